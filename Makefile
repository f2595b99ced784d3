PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs veros wheel smoke smoke-newest smoke-lowest bench bench-once bench-gpu

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# DAPPER brings many packages and version pins, so it gets its own environment.
.venv-dapper/installed: bench/dapper/requirements.txt
	$(PYTHON) -m venv .venv-dapper
	.venv-dapper/bin/pip install --quiet --requirement $<
	touch $@

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python docs/.site/build.py
	@echo "To read it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/docs/site"

veros: .venv/installed
	.ci/veros

wheel: .venv/installed
	.ci/wheel

smoke: smoke-newest smoke-lowest

smoke-newest smoke-lowest: .venv/installed
	.ci/smoke $(@:smoke-%=%)

bench: .venv/installed .venv-dapper/installed
	$(BIN)/pytest bench --quiet --benchmark-quiet --benchmark-min-rounds 10 --benchmark-max-time 2

bench-once: .venv/installed .venv-dapper/installed
	$(BIN)/pytest bench --quiet --benchmark-disable

bench-gpu: .venv/installed
	@$(BIN)/python -m bench.gpu
