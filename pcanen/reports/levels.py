"""Innovations on each of the grid's levels, from the `by_level` records of one analysis or of many."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcanen.geometry.grid import Grid
from pcanen.reports.style import add_legend_above, escape, make_grid_of_panels
from pcanen.reports.text import with_units
from pcanen.support.arrays import Array

Record = Mapping[str, Any]

_MOST_TICKS = 16
_DOWNWARD = ("depth", "pressure")  # for a summary of format 3, which does not say
_PROFILES: dict[str, dict[str, Any]] = {
    "innovation_rms": {"label": "RMS innovation", "color": "C0", "marker": "o"},
    "predicted_rms": {"label": "predicted", "color": "C0", "linestyle": "--", "marker": "o", "fillstyle": "none"},
    "residual_rms": {"label": "RMS residual", "color": "C2", "marker": "."},
    "innovation_mean": {"label": "mean innovation", "color": "C1", "marker": "."},
}


def locate(record: Record) -> float:
    """A record's level. One that lacks it covers a band of levels, and stands at the band's middle."""
    return float(record.get("level", (record["from"] + record["to"]) / 2))


def label_level(record: Record) -> str:
    if "level" in record:
        return _format_level(record["level"])
    return f"{record['from']:g} to {record['to']:g}"


def label_axis(coordinate: Record) -> str:
    """`coordinate` is the `levels` of the diagnostics."""
    name = f"mean {coordinate['name']} of the level" if coordinate.get("averaged") else coordinate["name"]
    return with_units(name, coordinate["units"])


def pool(records: Sequence[Record]) -> list[Record]:
    """The records of many analyses as one for each variable and level, with each used row weighted alike."""
    groups: dict[tuple[str, float], list[Record]] = {}
    for record in records:
        if record["used"]:
            groups.setdefault((record["variable"], locate(record)), []).append(record)
    pooled: list[Record] = []
    for (variable, level), group in sorted(groups.items()):
        counts = [record["used"] for record in group]
        merged = {**group[0], "variable": variable, "level": level, "used": sum(counts)}
        for key in _PROFILES:
            values = np.array([record[key] for record in group], float)
            if key.endswith("_rms"):
                merged[key] = math.sqrt(np.average(values**2, weights=counts))
            else:
                merged[key] = float(np.average(values, weights=counts))
        pooled.append(merged)
    return pooled


def draw_profiles(records: Sequence[Record], coordinate: Record, units: Mapping[str, str]) -> Figure:
    """For each variable, the innovations and their predicted size. Levels are evenly spaced."""
    variables = list(dict.fromkeys(record["variable"] for record in records))
    levels = sorted(set(map(locate, records)))
    figure, panels = make_grid_of_panels(len(variables), height=3.9, sharey=True)
    for axes, variable in zip(panels, variables, strict=True):
        profile = [record for record in records if record["variable"] == variable and record["used"]]
        places = [levels.index(locate(record)) for record in profile]
        axes.axvline(0, color="0.8", linewidth=0.8)
        for key, style in _PROFILES.items():
            axes.plot([record[key] for record in profile], places, linewidth=1.2, markersize=4, **style)
        axes.set_xlabel(escape(with_units(variable, units.get(variable))))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    mark_levels(panels[0], levels, coordinate)
    add_legend_above(figure, panels[0], len(_PROFILES))
    return figure


def draw_layers(grid: Grid, state: Array) -> Figure:
    """The mean and the RMS on each level, for each variable that has levels."""
    layers = np.ma.array(state.reshape(grid.wet.shape), mask=~grid.wet).reshape(len(grid.wet), -1)
    figure, panels = make_grid_of_panels(len(grid.verticals), height=3.9)
    for axes, name in zip(panels, grid.verticals, strict=True):
        own = grid.variables[name]
        axes.axvline(0, color="0.8", linewidth=0.8)
        axes.plot(layers[own].mean(axis=1), grid.levels[own], "o-", markersize=4, label="mean")
        axes.plot(np.sqrt(np.square(layers[own]).mean(axis=1)), grid.levels[own], "s-", markersize=4, label="RMS")
        axes.set(title=escape(name), ylabel=escape(grid.vertical))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_inverted(grid.verticals[name].downward)
    add_legend_above(figure, panels[0], 2)
    return figure


def mark_levels(axes: Any, levels: Sequence[float], coordinate: Record) -> None:
    places = range(0, len(levels), math.ceil(len(levels) / _MOST_TICKS))
    axes.set_yticks(places, [_format_level(levels[place]) for place in places])
    axes.set_ylabel(escape(label_axis(coordinate)))
    if coordinate.get("downward", coordinate["name"] in _DOWNWARD):
        axes.invert_yaxis()


def _format_level(level: float) -> str:
    return f"{level:.0f}" if abs(level) >= 1000 else f"{level:.4g}"
