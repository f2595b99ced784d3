"""Keeping xarray from importing large packages that an analysis does not use.

xarray imports Dask and Pint if they are installed, only to ask whether an array is one of theirs. That takes about a
second, a fifth of a small analysis, and xarray has no setting against it. So a command that has its process to itself
hides them, unless its settings show that something may need them.
"""

import re
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import entry_points
from importlib.util import find_spec
from typing import Any

from omegaconf import DictConfig, OmegaConf

from pcanen.files.readers import ENTRY_POINTS

_NAMING_CODE = ("method.source", "method.source_settings", "method.checks")
_DOTTED_NAME = re.compile(r"\w[.:][^\W\d]")
_hidden: set[str] = set()


class _HidingFinder(PathFinder):
    """Python's own finder, to which a hidden package is one that was never installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in _hidden:
            return None
        return super().find_spec(fullname, path, target)


def hide_optional_packages() -> None:
    _hidden.update(("dask", "distributed"))
    if find_spec("cf_units"):  # or else Pint converts the units
        _hidden.add("pint")
    sys.meta_path[:] = [_HidingFinder if finder is PathFinder else finder for finder in sys.meta_path]


def reveal_if_needed(config: DictConfig) -> None:
    """A cluster needs Dask. A user's code and another package's reader may need anything."""
    if not _hidden:
        return
    on_cluster = any(config.get(key) is not None for key in ("workers", "scheduler"))
    names_code = any(_DOTTED_NAME.search(str(OmegaConf.select(config, key))) for key in _NAMING_CODE)
    if on_cluster or names_code or entry_points(group=ENTRY_POINTS):
        _hidden.clear()
