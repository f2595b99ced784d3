"""Scoring an ensemble against the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pcanen.arrays import Array, Indices
from pcanen.kernels.scores import sorted_sums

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
    members, points = anomalies.shape
    magnitude, rising, ranks = sorted_sums(np.ascontiguousarray(anomalies), error.astype(anomalies.dtype))
    weights = (2 * np.arange(members) - members + 1) / members**2
    return float(magnitude / members - rising @ weights) / points, ranks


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
    return summary | {
        "forecasts_per_cycle": int(trials[0].forecasts_per_cycle),
        "seconds_per_cycle": float(np.mean([trial.seconds_per_cycle for trial in trials])),
        "trial_rmse": [float(trial.rmse) for trial in trials],
        "rank_histogram": np.mean([trial.rank_histogram.values for trial in trials], axis=0).round(6).tolist(),
    }
