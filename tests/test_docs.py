"""The manual's examples run."""

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import pcanen

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
QUICK_TRAINING = ["network.steps=2", "network.width=8", "network.blocks=1", "network.levels=0"]
WITH_EXAMPLES = [name for name in pcanen.__all__ if not name.endswith(("Error", "Warning"))]


def find_blocks(page, language):
    blocks = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    return blocks


def find_commands(page):
    """The arguments of each `pcanen` command of a page."""
    lines = "".join(find_blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("pcanen ")]


def run_examples(page, monkeypatch):
    """Run a page's Python blocks as one module."""
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    exec("".join(find_blocks(page, "python")), vars(module))


def test_every_exported_name_has_a_docstring():
    assert [name for name in pcanen.__all__ if not getattr(pcanen, name).__doc__] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_every_exported_function_and_class_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner(verbose=False)
    for test in doctest.DocTestFinder().find(getattr(pcanen, name), name, globs={"np": np, "pcanen": pcanen}):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("page", ["architecture.md", "python.md"])
def test_a_pages_examples_run_and_meet_their_own_assertions(page, monkeypatch):
    run_examples(page, monkeypatch)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_the_tutorials_first_analysis_prints_what_the_page_shows_and_the_readmes_commands_run(command, capsys):
    example = runpy.run_path(str(ROOT / "examples/ostia.py"))
    months = example["load_months"]()
    example["write_inputs"](months)
    shown = find_blocks("tutorial.md", "text")

    _, analysis, _ = (command(*words) for words in find_commands("tutorial.md")[:3])
    assert analysis.out == shown[0]
    example["score"](months, ["enoi"])
    assert capsys.readouterr().out == shown[1]

    for words in find_commands("../README.md"):
        command(*words, *QUICK_TRAINING * (words[0] == "train"))
    assert Path("today/report/report.html").exists()
