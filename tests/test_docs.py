"""The manual's examples run."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

import pcanen

DOCS = Path(__file__).parents[1] / "docs"


def run_examples(page, monkeypatch):
    """Run a page's Python blocks as one module, and give its names."""
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("".join(blocks), vars(module))
    return vars(module)


def test_every_exported_name_exists_and_is_documented():
    reference = (DOCS / "python.md").read_text("utf-8")
    assert [name for name in pcanen.__all__ if not getattr(pcanen, name).__doc__ or f"`{name}" not in reference] == []


def test_the_python_manual_runs(monkeypatch):
    names = run_examples("python.md", monkeypatch)
    assert abs(names["run"].analysis[-1] - names["truths"][-1]).max() < 0.3


@pytest.mark.parametrize("page", ["architecture.md", "operators.md"])
def test_a_pages_examples_run_and_meet_their_own_assertions(page, monkeypatch):
    run_examples(page, monkeypatch)
