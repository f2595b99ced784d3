"""All that one analysis is asked to do, from Python or the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import xarray as xr

from pcanen.support import settings as configs

AUTO = "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The arguments of `analyze`, with the method's settings in full.

    `training` is the config of a network to train if the method needs one and names none; None for the default.
    """

    forecast: Any
    observations: Any
    library: Any
    forcing: Any
    method: Mapping[str, Any]
    training: Mapping[str, Any] | None
    layout: Any
    variables: Sequence[str] | None
    periodic: Sequence[str] | None
    decimal: str | None
    error_sd: Any
    window: Any
    bounds: Any
    transform: Any
    previous: Any
    smooth: int
    workers: int | None
    scheduler: str | None
    seed: int

    def with_preset(self, name: str) -> "Request":
        """The request for `method=auto`, once the preset is chosen."""
        given = {key: value for key, value in self.method.items() if key != "name"}
        return replace(self, method=method_settings(name, given))


def method_settings(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The preset `name` with `overrides`. Until `auto` has become a preset, it has only those."""
    return {**overrides, "name": AUTO} if name == AUTO else configs.load("method", name, overrides)


def name_input(given: Any) -> Any:
    """An argument as a folder records it, with an object in memory named by its type."""
    if isinstance(given, list | tuple):
        return [name_input(entry) for entry in given]
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset | xr.DataTree):
        return {key: name_input(entry) for key, entry in given.items()}
    return given if given is None or isinstance(given, str | Path | int | float | timedelta) else type(given).__name__
