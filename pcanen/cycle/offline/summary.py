"""What became of each observation, and an analysis's scores."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pcanen.cycle.offline.diagnostics import diagnostics
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array
from pcanen.support.errors import warn

_ALWAYS_COUNTED = (Flag.USED, Flag.MISSING, Flag.OUTSIDE, Flag.MASKED, Flag.OUTLIER, Flag.UNKNOWN_VARIABLE)


def annotate_table(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """The table with what became of each row. A column of the user's with one of those names is kept."""
    rows = analysis.rows
    assert rows is not None
    names = [Flag(number).name.lower() for number in range(max(Flag) + 1)]
    added = {
        "innovation": rows.innovation,
        "residual": rows.residual,
        "flag": pd.Categorical.from_codes(analysis.flags, names).remove_unused_categories(),
        "forecast_sd": rows.deviation,
        "error_used": rows.error_used,
    }
    return table.rename(columns={name: f"input_{name}" for name in added}).assign(**added)


def score_analysis(analysis: Analysis, increment: Array, notes: tuple[str, ...], grid: Grid) -> dict[str, Any]:
    """The part of `summary.json` that judges the analysis."""
    assert analysis.rows is not None
    tally = np.bincount(analysis.flags, minlength=len(Flag))
    counts = {flag.name.lower(): int(tally[flag]) for flag in Flag if tally[flag] or flag in _ALWAYS_COUNTED}
    meant = len(analysis.flags) - tally[[Flag.MISSING, Flag.OUTSIDE_WINDOW, Flag.BAD_QC, Flag.MONITORED]].sum()
    if 0 < counts["used"] < meant / 2:
        warn(f"only {counts['used']} of {len(analysis.flags)} observations were used; see their flags")
    return {
        "observations": {"total": len(analysis.flags), **counts},
        "variables": _by_variable(analysis, increment, grid),
        "analysis": analysis.details,
        "diagnostics": diagnostics(analysis),
        "observation_notes": notes,
    }


def _by_variable(analysis: Analysis, increment: Array, grid: Grid) -> dict[str, dict[str, Any]]:
    rows = analysis.rows
    assert rows is not None
    result = {}
    for number, (name, layers) in enumerate(grid.variables.items()):
        used = (analysis.flags == Flag.USED) & (rows.space.locations.variables == number)
        count = int(used.sum())
        cells = int(grid.wet_counts[layers].sum())
        result[name] = {
            "observations_used": count,
            "innovation_rms": _root_mean([rows.innovation[used]], count),
            "residual_rms": _root_mean([rows.residual[used]], count),
            "increment_rms": _root_mean(Store(increment).each(layers), cells),
            "spread_rms": _root_mean(Store(analysis.spread).each(layers), cells),
        }
    return result


def _root_mean(parts: Iterable[Array], count: int) -> float | None:
    """The root mean square of `count` values, which are in `parts` among zeros."""
    squares = sum(np.square(part, dtype=np.float64).sum() for part in parts)
    return float(np.sqrt(squares / count)) if count else None
