"""Keeping xarray from importing large packages that an analysis does not use.

xarray imports Dask and Pint if they are installed, only to ask whether an array is one of theirs. That takes about a
second, a fifth of a small analysis, and xarray has no setting against it. So a command that has its process to itself
hides them, unless its settings show that something may need them.
"""

import re
import sys
from importlib.metadata import entry_points
from importlib.util import find_spec

from omegaconf import DictConfig, OmegaConf

from pcanen.files.readers import ENTRY_POINTS

_NAMING_CODE = ("method.source", "method.source_settings", "method.checks")
_DOTTED_NAME = re.compile(r"\w[.:][^\W\d]")
_hidden: list[str] = []


def hide_optional_packages() -> None:
    """Make them look absent: Python refuses to import a name whose entry in `sys.modules` is None."""
    names = ["dask", "distributed"]
    if find_spec("cf_units"):  # or else Pint converts the units
        names.append("pint")
    _hidden.extend(name for name in names if name not in sys.modules)
    sys.modules.update(dict.fromkeys(_hidden))  # type: ignore[arg-type]


def reveal_if_needed(config: DictConfig) -> None:
    """A cluster needs Dask. A user's code and another package's reader may need anything."""
    if not _hidden:
        return
    on_cluster = any(config.get(key) is not None for key in ("workers", "scheduler"))
    names_code = any(_DOTTED_NAME.search(str(OmegaConf.select(config, key))) for key in _NAMING_CODE)
    if on_cluster or names_code or entry_points(group=ENTRY_POINTS):
        while _hidden:
            del sys.modules[_hidden.pop()]
