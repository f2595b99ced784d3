"""How an analysis's innovations compare with what its spread and the observations' errors predict."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid
from pcanen.geometry.sites import Sites
from pcanen.observations.table import Flag
from pcanen.results.analysis import Analysis

Record = dict[str, Any]

_MOST_PLATFORMS = 40
_BANDS = 8


def diagnostics(analysis: Analysis, sites: Sites, grid: Grid, platforms: Array | None = None) -> Record:
    """The `diagnostics` of a summary, from an analysis with its `rows`. `sites` and `platforms` cover every row.

    `by_variable`, `by_level` and `by_platform` list groups of rows. Each has its counts and, over the rows that
    were used, `innovation_mean`, `innovation_rms`, `predicted_rms`, `residual_rms`, and `ratio`: the RMS of
    innovation / hypot(forecast's deviation, error), which should be near 1. Of many platforms, those with the
    most rejections and the worst ratios are kept.
    """
    terms, names = _terms(analysis), list(grid.variables)
    variables = np.where(sites.variables >= 0, sites.variables, len(names))  # the last group is never listed
    sums = _sums(terms, variables, len(names))
    by_variable = [
        {"variable": name, "units": _units(grid, name), **_record(sums, number)}
        for number, name in enumerate(names)
        if sums["rows"][number]
    ]
    result = {"by_variable": by_variable, "by_level": _by_level(terms, variables, sites.levels, grid)}
    return {
        **result,
        **_by_platform(terms, variables, platforms, names),
        "levels": _level_name(grid),
        "withheld": analysis.details.get("withheld"),
        "degrees_of_freedom": analysis.details.get("degrees_of_freedom"),
    }


def _terms(analysis: Analysis) -> dict[str, Array]:
    """What each row adds to its group's sums."""
    rows = analysis.rows
    assert rows is not None
    used = analysis.flags == Flag.USED
    withheld = used & np.isfinite(rows.withheld)
    innovation = np.where(used, rows.innovation, 0)
    predicted = np.where(used, np.nan_to_num(rows.deviation) ** 2 + rows.error**2, 0)
    return {
        "rows": np.ones(len(used)),
        "used": used,
        "outliers": analysis.flags == Flag.OUTLIER,
        "outlier_innovation": np.where(analysis.flags == Flag.OUTLIER, rows.innovation, 0),
        "innovation": innovation,
        "innovation2": innovation**2,
        "predicted2": predicted,
        "error2": np.where(used, rows.error, 0) ** 2,
        "residual2": np.where(used, rows.residual, 0) ** 2,
        "ratio2": innovation**2 / np.where(predicted > 0, predicted, np.inf),
        "withheld": withheld,
        "withheld_forecast2": np.where(withheld, innovation, 0) ** 2,
        "withheld_analysis2": np.where(withheld, rows.withheld, 0) ** 2,
    }


def _sums(terms: dict[str, Array], groups: Array, count: int) -> dict[str, Array]:
    return {name: np.bincount(groups, term, count)[:count] for name, term in terms.items()}


def _record(sums: dict[str, Array], group: int) -> Record:
    own = {name: float(values[group]) for name, values in sums.items()}
    used, withheld = own["used"], own["withheld"]

    def mean(total: float, count: float) -> float | None:
        return total / count if count and math.isfinite(total) else None

    def root(total: float, count: float) -> float | None:
        return math.sqrt(max(total, 0) / count) if count and math.isfinite(total) else None

    return {
        **{name: int(own[name]) for name in ("rows", "used", "outliers")},
        "outlier_mean": mean(own["outlier_innovation"], own["outliers"]),
        "innovation_mean": mean(own["innovation"], used),
        **{f"{name}_rms": root(own[f"{name}2"], used) for name in ("innovation", "predicted", "error", "residual")},
        "spread_rms": root(own["predicted2"] - own["error2"], used),
        "ratio": root(own["ratio2"], used),
        "withheld": int(withheld),
        **{f"{name}_rms": root(own[f"{name}2"], withheld) for name in ("withheld_forecast", "withheld_analysis")},
    }


def _by_level(terms: dict[str, Array], variables: Array, levels: Array, grid: Grid) -> list[Record]:
    layered = [len(layers) > 1 and name in grid.elevation.fields for name, layers in grid.variables.items()]
    placed = np.array([*layered, False])[variables] & np.isfinite(levels) & (terms["used"] | terms["outliers"])
    if not placed.any():
        return []
    edges = band_edges(levels[placed].min(), levels[placed].max(), _level_kind(grid) in ("depth", "height"))
    bands, names = len(edges) - 1, list(grid.variables)
    band = np.searchsorted(edges[1:-1], levels, side="right")
    sums = _sums(terms, np.where(placed, variables * bands + band, len(names) * bands), len(names) * bands)
    return [
        {"variable": names[group // bands], "from": edges[group % bands], "to": edges[group % bands + 1]}
        | _record(sums, group)
        for group in np.flatnonzero(sums["rows"]).tolist()
    ]


def band_edges(low: float, high: float, widening: bool) -> list[float]:
    """Round numbers that span `low` to `high` in a few bands. Bands of depth or height widen away from 0."""
    if high <= low:
        return [float(low), float(high)]
    widening = widening and 0 <= low < high / 10
    power = math.floor(math.log10(high if widening else high - low))
    steps = [factor * 10.0**exponent for exponent in range(power - 3, power + 2) for factor in (1, 2, 5)]
    if widening:
        last = next(number for number, step in enumerate(steps) if step >= high)
        return [0.0, *steps[last - _BANDS + 1 : last + 1]]
    step = next(step for step in steps if step * _BANDS >= high - low)
    return [round(step * number, 12) for number in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _by_platform(terms: dict[str, Array], variables: Array, platforms: Array | None, names: list[str]) -> Record:
    if platforms is None or not len(platforms):
        return {"by_platform": [], "platforms": 0}
    codes, labels = pd.factorize(platforms)
    count = len(labels) * len(names)
    sums = _sums(terms, np.where(variables < len(names), codes * len(names) + variables, count), count)
    checked = sums["used"] + sums["outliers"]
    surprise = (sums["ratio2"] - sums["used"]) / np.sqrt(2 * sums["used"].clip(1))  # of a chi-squared, in deviations
    order = np.lexsort((-surprise, -sums["outliers"]))
    kept = order[checked[order] > 0][:_MOST_PLATFORMS].tolist()
    records = [
        {"platform": str(labels[group // len(names)]), "variable": names[group % len(names)], **_record(sums, group)}
        for group in kept
    ]
    return {"by_platform": records, "platforms": len(labels)}


def _units(grid: Grid, name: str) -> str:
    return grid.layers[grid.variables[name][0]].units if grid.layers else ""


def _level_kind(grid: Grid) -> str:
    """Depth, height or pressure, where `grid.elevation` is one of them; else the axis's name."""
    if not grid.elevation.fields:
        return ""
    levels = max((grid.verticals[name] for name in grid.elevation.fields), key=lambda own: len(own.axis.values))
    kind = next(iter(levels.known), "")
    return kind if kind and (grid.elevation.varies or (levels.scale(kind) or 0) > 0) else levels.vertical.name


def _level_name(grid: Grid) -> dict[str, str]:
    return {"name": _level_kind(grid), "units": grid.elevation.units}
