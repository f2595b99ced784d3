"""The configs in `conf/` as plain dictionaries, for callers who are not inside a Hydra command.

They are read with OmegaConf alone: Hydra's global state may belong to the caller's own application.
"""

from collections.abc import Mapping
from copy import deepcopy
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from pkgutil import resolve_name
from typing import Any

import numpy as np

from pcanen.support.errors import PcanenError, first_line, one_of


def options(group: str) -> list[str]:
    names = (entry.name for entry in (files("pcanen.conf") / group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml") and name[0] != "_")


def load(group: str, name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The config `group/name`, with `overrides`, each of which must be one of its settings."""
    return _override(_read(group, one_of(group, name, options(group))), overrides, name)


def verbatim(name: str) -> Any:
    """The file `name`.yaml as it is written."""
    return deepcopy(_parse(name))


@cache
def _parse(name: str) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.to_container(OmegaConf.create(files("pcanen.conf").joinpath(f"{name}.yaml").read_text("utf-8")))


def import_named(setting: str, name: str) -> Any:
    """The object that a setting names as `module.object`."""
    try:
        return resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise PcanenError(
            f"{setting} names {name}, which cannot be imported ({first_line(error)}); put its module on PYTHONPATH"
        ) from None


def _read(group: str, name: str) -> dict[str, Any]:
    written = verbatim(f"{group}/{name}")
    settings: dict[str, Any] = {}
    for parent in written.pop("defaults", ["_self_"]):
        settings |= written if parent == "_self_" else _read(group, parent)
    return settings


def _override(settings: dict[str, Any], overrides: Mapping[str, Any], owner: str) -> dict[str, Any]:
    for key, value in overrides.items():
        if key not in settings:
            close = get_close_matches(key, settings, 1)
            mend = f"did you mean {close[0]}?" if close else f"it has {', '.join(settings)}"
            raise PcanenError(f"{owner} has no setting {key!r}; {mend}")
        if isinstance(settings[key], dict) and isinstance(value, Mapping):
            value = _override(settings[key], value, key)
        settings[key] = (
            value.item() if isinstance(value, np.generic) else list(value) if isinstance(value, tuple) else value
        )
    return settings
