"""A run's results as a dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array

FIELDS = ("forecast", "analysis", "spread")
COUNTS = ("observations_used", "observations_skipped")
BY_VARIABLE = ("innovation_mean", "innovation_rms")
CHOICES = {  # of `Analysis.details`, with what holds where a method has none
    "radius": np.nan,
    "vertical_radius": np.inf,
    "inflation": 1.0,
    "additive_inflation": 0.0,
    "weight": np.nan,
    "innovation_ratio": np.nan,
}


def row(analysis: Analysis, grid: Grid) -> dict[str, Any]:
    """What is kept of one cycle."""
    fields = (grid.restore(field) for field in (analysis.forecast, analysis.mean, analysis.spread))
    used = int(np.sum(analysis.flags == Flag.USED))
    kept = dict(zip(FIELDS + COUNTS, (*fields, used, len(analysis.flags) - used), strict=True))
    kept |= {name: float(analysis.details.get(name, default)) for name, default in CHOICES.items()}
    if analysis.lagged:
        kept |= {"smoothed": analysis.lagged[0].state, "smoothed_spread": analysis.lagged[0].spread}
    return kept | {name: np.array(list(analysis.details[name].values()), float) for name in BY_VARIABLE}


def align_smoothed(columns: Any, last: Analysis | None) -> None:
    """Move each smoothed analysis, in place, from the row of the cycle that ended its smoothing to its own.

    `columns` are arrays or a file's variables. The `last` analysis has those whose smoothing has not ended.
    """
    if last is None or not last.lagged:
        return
    ended = len(columns["smoothed"]) - len(last.lagged)
    for cycle in range(ended):
        for name in ("smoothed", "smoothed_spread"):
            columns[name][cycle] = columns[name][cycle + len(last.lagged) - 1]
    for cycle, earlier in enumerate(last.lagged, ended):
        columns["smoothed"][cycle], columns["smoothed_spread"][cycle] = earlier.state, earlier.spread


def stack(rows: list[dict[str, Any]]) -> dict[str, Array]:
    return {name: np.array([entry[name] for entry in rows]) for name in (rows[0] if rows else ())}


def dataset(columns: Mapping[str, Array], grid: Grid, dt: float, attrs: Mapping[str, Any]) -> xr.Dataset:
    """`columns` holds arrays by cycle: fields on the grid, or one number a cycle or a variable."""
    cycles = np.arange(len(next(iter(columns.values()), ())))
    coordinates: dict[str, Any] = {"cycle": cycles, "time": ("cycle", dt * cycles)}
    coordinates |= {axis.name: axis.values for axis in grid.axes}
    if grid.layers:
        coordinates["layer"] = [str(layer) for layer in grid.layers]
    variables = {name: (("cycle", *grid.dims)[: values.ndim], values) for name, values in columns.items()}
    variables |= {name: (("cycle", "variable"), columns[name]) for name in BY_VARIABLE if name in columns}
    coordinates["variable"] = list(grid.variables)
    return xr.Dataset(variables, coordinates, dict(attrs))


def typical_seconds(seconds: list[float]) -> float:
    """The mean time of a cycle, without the first two: they compile the analysis and the model."""
    return float(np.mean(seconds[2:] or seconds[-1:] or [np.nan]))
