"""A run's results as a dataset, with the record of how it was made."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid
from pcanen.observations.table import Flag
from pcanen.results.analysis import Analysis
from pcanen.storage import FORMAT_VERSION, plain

FIELDS = ("forecast", "analysis", "spread")
COUNTS = ("observations_used", "observations_skipped")
_CARRIED = ("forecast", "mean", "anomalies", "spread", "precision", "flags")


@cache
def versions() -> dict[str, str]:
    packages = ("pcanen", "numpy", "numba", "jax", "flax")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}


def provenance(settings: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF attributes that say what made a result."""
    return {
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(plain(settings)),
        "versions": json.dumps(versions()),
    }


def row(analysis: Analysis, grid: Grid) -> dict[str, Any]:
    """What is kept of one cycle."""
    fields = (grid.restore(field) for field in (analysis.forecast, analysis.mean, analysis.spread))
    used = int(np.sum(analysis.flags == Flag.USED))
    return dict(zip(FIELDS + COUNTS, (*fields, used, len(analysis.flags) - used), strict=True))


def tensors_of(analysis: Analysis) -> dict[str, Array]:
    """All of an analysis that the next cycle may read, by name."""
    carried = {name: getattr(analysis, name) for name in _CARRIED}
    return carried | {f"memory/{name}": value for name, value in analysis.memory.items()}


def analysis_from(tensors: Mapping[str, Array]) -> Analysis:
    """The inverse of `tensors_of`."""
    memory = {name.removeprefix("memory/"): own for name, own in tensors.items() if name.startswith("memory/")}
    carried: dict[str, Any] = {name: tensors[name] for name in _CARRIED}
    return Analysis(**carried, memory=memory)


def stack(rows: list[dict[str, Any]]) -> dict[str, Array]:
    return {name: np.array([own[name] for own in rows]) for name in (rows[0] if rows else ())}


def dataset(columns: Mapping[str, Array], grid: Grid, dt: float, attrs: Mapping[str, Any]) -> xr.Dataset:
    """`columns` holds arrays by cycle: fields on the grid, or one number a cycle."""
    cycles = np.arange(len(next(iter(columns.values()), ())))
    coordinates: dict[str, Any] = {"cycle": cycles, "time": ("cycle", dt * cycles)}
    coordinates |= {axis.name: axis.values for axis in grid.axes}
    if grid.layers:
        coordinates["layer"] = [str(layer) for layer in grid.layers]
    variables = {name: (("cycle", *grid.dims)[: values.ndim], values) for name, values in columns.items()}
    return xr.Dataset(variables, coordinates, dict(attrs))


def typical_seconds(seconds: list[float]) -> float:
    """The mean time of a cycle, without the first two: they compile the analysis and the model."""
    return float(np.mean(seconds[2:] or seconds[-1:] or [np.nan]))
