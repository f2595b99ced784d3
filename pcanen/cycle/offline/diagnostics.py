"""How an analysis's innovations compare with what its spread and the observations' errors predict."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array, Booleans

Record = dict[str, Any]

_MOST_PLATFORMS = 40
_SAMPLED_COLUMNS = 10_000


def diagnostics(analysis: Analysis) -> Record:
    """The `diagnostics` of a summary, from an analysis with its `rows`.

    `by_variable`, `by_type`, `by_level` and `by_platform` list groups of rows. Each has its counts and, over the
    rows that were used (or a type's monitored ones),
    `innovation_mean`, `innovation_rms`, `predicted_rms`, `residual_rms`, and `ratio`: the RMS of
    innovation / hypot(forecast's deviation, error), which should be near 1. Of many platforms, those with the
    most rejections and the worst ratios are kept. A record of `by_level` has one `level` of the grid, and the span
    `from` and `to` that is nearest to it.
    """
    assert analysis.rows is not None
    space = analysis.rows.space
    grid, locations = space.grid, space.locations
    terms, names = _terms(analysis, analysis.flags == Flag.USED), list(grid.variables)
    variables = np.where(locations.variables >= 0, locations.variables, len(names))  # the last group is never listed
    sums = _sums(terms, variables, len(names))
    by_variable = [
        {"variable": name, "units": _units(grid, name), **_record(sums, number)}
        for number, name in enumerate(names)
        if sums["rows"][number]
    ]
    result = {"by_variable": by_variable, "by_level": _by_level(terms, variables, locations.levels, grid)}
    return {
        **result,
        "by_type": _by_type(analysis, terms),
        **_by_platform(terms, variables, space.platforms, names),
        "levels": _describe_levels(grid),
        "units": {name: _units(grid, name) for name in names},
        "distance_units": "km" if grid.spherical else "",
        "withheld": analysis.details.get("withheld"),
        "degrees_of_freedom": analysis.details.get("degrees_of_freedom"),
    }


def _terms(analysis: Analysis, used: Booleans) -> dict[str, Array]:
    """What each row adds to its group's sums."""
    rows = analysis.rows
    assert rows is not None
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
    total = {name: float(values[group]) for name, values in sums.items()}
    used, withheld = total["used"], total["withheld"]

    def mean(total: float, count: float) -> float | None:
        return total / count if count and math.isfinite(total) else None

    def root(total: float, count: float) -> float | None:
        return math.sqrt(max(total, 0) / count) if count and math.isfinite(total) else None

    return {
        **{name: int(total[name]) for name in ("rows", "used", "outliers")},
        "outlier_mean": mean(total["outlier_innovation"], total["outliers"]),
        "innovation_mean": mean(total["innovation"], used),
        **{f"{name}_rms": root(total[f"{name}2"], used) for name in ("innovation", "predicted", "error", "residual")},
        "spread_rms": root(total["predicted2"] - total["error2"], used),
        "ratio": root(total["ratio2"], used),
        "withheld": int(withheld),
        **{f"{name}_rms": root(total[f"{name}2"], withheld) for name in ("withheld_forecast", "withheld_analysis")},
    }


def _by_type(analysis: Analysis, terms: dict[str, Array]) -> list[Record]:
    """A record for each type, with its degrees of freedom for signal, and its offsets if they are estimated."""
    assert analysis.rows is not None
    space, monitored = analysis.rows.space, analysis.flags == Flag.MONITORED
    if monitored.any():
        terms = _terms(analysis, monitored | (analysis.flags == Flag.USED))
    count, variables = len(space.obs_types), list(space.grid.variables)
    sums = _sums(terms | {"monitored": monitored}, space.types, count)
    freedom, offsets = (analysis.details.get(key, {}) for key in ("degrees_of_freedom_by_type", "bias"))
    records = []
    for number, name in enumerate(space.obs_types):
        record = _record(sums, number) | {"monitored": int(sums["monitored"][number])}
        record["used"] -= record["monitored"]
        observed = np.flatnonzero(np.bincount(space.locations.variables[space.types == number] + 1)[1:])
        bias = {key: offset for key, offset in offsets.items() if key == name or key.startswith(f"{name}/")}
        described = {"type": name, "variables": [variables[index] for index in observed]}
        records.append(described | record | {"degrees_of_freedom": freedom.get(name), "bias": bias})
    return records


def _by_level(terms: dict[str, Array], variables: Array, positions: Array, grid: Grid) -> list[Record]:
    """A record for each variable and level of the grid that has rows. A row counts on the level nearest to it."""
    checked = np.isfinite(positions) & (terms["used"] | terms["outliers"])
    records = []
    for number, (name, layers) in enumerate(grid.variables.items()):
        rows = np.flatnonzero(checked & (variables == number))
        if len(layers) == 1 or name not in grid.elevation.fields or not len(rows):
            continue
        levels = _average_levels(grid, name)
        midpoints = (levels[1:] + levels[:-1]) / 2
        edges = [min(levels[0], positions[rows].min()), *midpoints, max(levels[-1], positions[rows].max())]
        nearest = np.searchsorted(midpoints, positions[rows], side="right")
        sums = _sums({key: term[rows] for key, term in terms.items()}, nearest, len(levels))
        for index in np.flatnonzero(sums["rows"]).tolist():
            place = {"level": float(levels[index]), "from": float(edges[index]), "to": float(edges[index + 1])}
            records.append({"variable": name, **place, **_record(sums, index)})
    return records


def _average_levels(grid: Grid, name: str) -> Array:
    """A variable's levels in `grid.elevation`, rising. Where they differ between columns, each is its mean at sea."""
    field = grid.elevation.fields[name]
    if field.shape[1] > 1:
        columns = np.flatnonzero(grid.surfaces[name].sea)
        field = field[:, columns[:: 1 + len(columns) // _SAMPLED_COLUMNS]]
    known = np.isfinite(field).any(axis=1)
    return np.unique(np.nanmean(field[known], axis=1, dtype=np.float64))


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


def _describe_levels(grid: Grid) -> Record:
    """`grid.elevation` is named depth, height or pressure if it is one of them, and otherwise after the axis."""
    described = {"name": "", "units": grid.elevation.units, "averaged": grid.elevation.varies}
    if not grid.elevation.fields:
        return described
    levels = max((grid.verticals[name] for name in grid.elevation.fields), key=lambda levels: len(levels.axis.values))
    kind = next(iter(levels.known), "")
    if kind and (grid.elevation.varies or (levels.scale(kind) or 0) > 0):
        return described | {"name": kind, "downward": kind != "height"}
    return described | {"name": levels.vertical.name, "downward": levels.downward}
