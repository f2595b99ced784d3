"""Scoring an ensemble against the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pcanen.geometry.cells import relative_areas
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Floats, Indices

# Each score's name, and the series by cycle of which it is the mean after the burn-in.
SCORES = {
    "rmse": "analysis_error",
    "forecast_rmse": "forecast_error",
    "mean_spread": "rms_spread",
    "crps": "cycle_crps",
}


def root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def crps_and_ranks(anomalies: Array, error: Array) -> tuple[float, Indices]:
    """The mean continuous ranked probability score, and how often the truth has each rank among the members.

    `anomalies` is (members, points) and `error` is the truth minus the mean. The score is
    E|X - y| - E|X - X'| / 2, the second term from the sorted members.
    """
    members = len(anomalies)
    misses = np.subtract(anomalies.T, error[:, None], dtype=anomalies.dtype, order="C")
    misses.sort()
    weights = (2 * np.arange(members) - members + 1) / members**2
    crps = np.abs(misses).mean(dtype=np.float64) - misses.mean(axis=0, dtype=np.float64) @ weights
    return float(crps), np.bincount(np.count_nonzero(misses < 0, axis=1), minlength=members + 1)


class Scorer:
    """Scores fields on `grid`: those of the variable `scored`, weighted by area, or else all cells alike."""

    def __init__(self, grid: Grid, scored: str | None) -> None:
        wet = grid.wet.ravel()
        self._cells: Indices | slice = slice(None) if grid.mask is None else np.flatnonzero(wet)
        self._weights: Array | None = None
        self._variables: dict[str, tuple[Indices, Floats]] = {}
        if grid.layers:
            areas = np.broadcast_to(relative_areas(grid), grid.stacked_shape).ravel()
            variable_of_cell = grid.layer_variables.repeat(grid.layer_size)
            for number, name in enumerate(grid.variables):
                if len(cells := np.flatnonzero(wet & (variable_of_cell == number))):
                    self._variables[name] = cells, areas[cells] / areas[cells].mean()
        if scored in self._variables:
            self._cells, self._weights = self._variables[scored]
        self.variables = list(self._variables)

    def rms(self, field: Array) -> float:
        values = field.ravel()[self._cells]
        return root_mean_square(values if self._weights is None else values * np.sqrt(self._weights))

    def rms_by_variable(self, field: Array) -> list[float]:
        return [
            root_mean_square(field.ravel()[cells] * np.sqrt(weights)) for cells, weights in self._variables.values()
        ]

    def crps_and_ranks(self, anomalies: Array, error: Array) -> tuple[float, Indices]:
        members, miss = anomalies.reshape(len(anomalies), -1)[:, self._cells], error.ravel()[self._cells]
        if self._weights is None:
            return crps_and_ranks(members, miss)
        return crps_and_ranks(
            members * self._weights.astype(members.dtype), miss * self._weights
        )  # it is linear in both


def standard_error(values: Sequence[float]) -> float | None:
    """Of the mean of independent values. One value has none."""
    return float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else None


def summarize(trials: Sequence[xr.Dataset]) -> dict[str, Any]:
    """Each score's mean over independent trials, and its standard error."""
    summary: dict[str, Any] = {}
    for name in SCORES:
        values, key = [float(trial[name]) for trial in trials], name.removeprefix("mean_")
        summary[key] = float(np.mean(values))
        summary[f"{key}_se"] = standard_error(values)
    if "rmse_by_variable" in trials[0]:
        means = np.mean([trial.rmse_by_variable.values for trial in trials], axis=0)
        summary["rmse_by_variable"] = dict(zip(trials[0]["variable"].values.tolist(), means.tolist(), strict=True))
    return summary | {
        "forecasts_per_cycle": int(trials[0].forecasts_per_cycle),
        "seconds_per_cycle": float(np.mean([trial.seconds_per_cycle for trial in trials])),
        "trial_rmse": [float(trial.rmse) for trial in trials],
        "rank_histogram": np.mean([trial.rank_histogram.values for trial in trials], axis=0).round(6).tolist(),
    }
