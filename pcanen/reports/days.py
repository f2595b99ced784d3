"""What a report says about analyses that follow one another."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pcanen.reports import levels
from pcanen.reports.page import Alert, Section
from pcanen.reports.runs import Run
from pcanen.reports.style import add_legend_above, escape, make_panels
from pcanen.reports.text import format_number, format_time, with_units
from pcanen.support.arrays import Array, Floats

_MOST_MARKERS = 60
_MOST_UNFOLDED = 12
_FAR_RATIO = 2.0
_INNOVATIONS = {
    "innovation_rms": {"label": "RMS innovation", "color": "C0"},
    "predicted_rms": {"label": "predicted", "color": "C0", "linestyle": "--"},
    "innovation_mean": {"label": "mean innovation", "color": "C1"},
    "spread_rms": {"label": "forecast's spread there", "color": "C4"},
}


class _TimeAxis(NamedTuple):
    """Where each day is plotted. `names` labels the places 0, 1, ... with dates that Matplotlib's calendar lacks."""

    places: Array
    label: str
    names: Sequence[str] = ()


def sort_by_time(runs: Sequence[Run]) -> list[Run] | None:
    """The runs by time, or else by cycle. None unless there are several, and no two are at the same."""
    if len(runs) < 2 or not (_are_distinct(runs, "time") or _are_distinct(runs, "cycle")):
        return None
    return [runs[place] for place in np.argsort(_lay_out_time(runs).places)]


def build_sections(days: Sequence[Run]) -> Iterator[Section]:
    first, last = (format_time(run.summary.get("time")) or run.name for run in (days[0], days[-1]))
    note = f"{len(days)} analyses, from {first} to {last}. "
    note += "The ratio of innovations to their prediction should be near 1."
    yield Section("Days", note, _tabulate(days), alerts=_list_alerts(days), folded=len(days) > _MOST_UNFOLDED)

    note = "Innovations should stay near their predicted size. If they grow while the spread does not, the run is lost."
    yield Section("Innovations and spread", note, figure=_draw_innovations(days))
    yield from _build_level_section(days)
    yield Section("Rejections", "The observations of each analysis, and those left out.", figure=_draw_rejections(days))
    if repairs := _collect_repairs(days):
        note = "The columns in which each analysis was repaired, to keep the state physical."
        yield Section("Repairs over time", note, figure=_draw_repairs(days, repairs))
    if choices := _collect_changing_choices(days):
        note = "What each analysis chose for itself. DFS is the degrees of freedom for signal."
        yield Section("Choices over time", note, figure=_draw_choices(days, choices))


def _build_level_section(days: Sequence[Run]) -> Iterator[Section]:
    layered = [run for run in days if run.diagnostics.get("by_level")]
    records = levels.pool([record for run in layered for record in run.diagnostics["by_level"]])
    if records:
        figure = levels.draw_profiles(records, layered[-1].diagnostics["levels"], _collect_units(days))
        yield Section("Innovations by level", "Over all the analyses, on the levels of the grid.", figure=figure)


def _are_distinct(runs: Sequence[Run], key: str) -> bool:
    values = {run.summary.get(key) for run in runs}
    return None not in values and len(values) == len(runs)


def _lay_out_time(days: Sequence[Run]) -> _TimeAxis:
    """By date, by the model's time, or else by cycle."""
    if not _are_distinct(days, "time"):
        return _TimeAxis(np.array([run.summary.get("cycle") for run in days]), "cycle")
    times = [run.summary["time"] for run in days]
    try:
        return _TimeAxis(np.array(times, float), "model time")
    except ValueError:
        pass
    try:
        dates = np.array(times, "datetime64[s]")
        if dates.min() > np.datetime64("0002"):  # Matplotlib has no year 0 for its margin
            return _TimeAxis(dates, "")
    except ValueError:  # 30 February
        pass
    ordered = sorted(times)
    return _TimeAxis(np.searchsorted(ordered, times), "", [format_time(time) for time in ordered])


def _collect_series(days: Sequence[Run], *keys: str) -> Floats:
    """One number from each summary, NaN where it has none. In a list, a key picks that variable's record."""

    def look_up(value: Any) -> float:
        for key in keys:
            if isinstance(value, list):
                value = {record["variable"]: record for record in value}
            value = (value or {}).get(key)
        return value if isinstance(value, int | float) else np.nan

    return np.array([look_up(run.summary) for run in days], float)


def _collect_units(days: Sequence[Run]) -> dict[str, str]:
    return {name: units for run in days for name, units in run.units.items()}


def _collect_changing_choices(days: Sequence[Run]) -> dict[str, Floats]:
    labels = {
        "radius": with_units("radius", days[-1].distance_units),
        "weight": "static share",
        "inflation": "inflation",
        "degrees_of_freedom": "DFS",
    }
    choices = {label: _collect_series(days, "analysis", key) for key, label in labels.items()}
    return {label: values for label, values in choices.items() if len(set(values[np.isfinite(values)])) > 1}


def _collect_repairs(days: Sequence[Run]) -> dict[str, Floats]:
    """The share of the columns that each repair touched, in per cent."""
    shares: dict[str, Floats] = {}
    for day, run in enumerate(days):
        for repair in run.summary.get("repairs", ()):
            series = shares.setdefault(f"{repair['variable']}, {repair['kind']}", np.zeros(len(days)))
            series[day] = 100 * repair["columns"] / repair["of_columns"]
    return shares


def _list_alerts(days: Sequence[Run]) -> list[str]:
    alerts = []
    if lost := [run.name for run in days if run.summary.get("analysis", {}).get("lost")]:
        alerts.append(f"In {len(lost)} analyses, from {lost[0]}, the run had lost the truth.")
    if missed := sum(run.summary.get("missed_cycles", 0) for run in days):
        alerts.append(f"Cycles that were missed, and bridged: {missed}.")
    return alerts


def _tabulate(days: Sequence[Run]) -> list[list[str]]:
    ratios = _collect_series(days, "analysis", "innovation_ratio")
    before = _collect_series(days, "analysis", "withheld", "forecast_rms")
    after = _collect_series(days, "analysis", "withheld", "analysis_rms")
    changes = after / np.where(before > 0, before, np.nan) - 1
    rows = [["folder", "time", "observations", "used", "outliers", "ratio", "change in withheld misfit"]]
    for run, ratio, change in zip(days, ratios, changes, strict=True):
        row = [run.name, format_time(run.summary.get("time"))]
        row += [format_number(run.summary["observations"][flag]) for flag in ("total", "used", "outlier")]
        ratio_text = "" if np.isnan(ratio) else format_number(ratio)
        row.append(Alert(ratio_text) if ratio > _FAR_RATIO else ratio_text)
        change_text = "" if np.isnan(change) else f"{change:+.0%}"
        row.append(Alert(change_text) if change > 0 else change_text)
        rows.append(row)
    return rows


def _make_timeline(days: Sequence[Run], rows: int, height: float) -> tuple[Figure, Any, Array]:
    """Panels on one time axis, and the days' places along it."""
    figure, panels = make_panels(rows, 1, height=0.9 + height * rows, sharex=True)
    time = _lay_out_time(days)
    axis = panels[-1].xaxis
    axis.set_label_text(time.label)
    if time.places.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2)
        axis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif time.names:
        names = dict(enumerate(map(escape, time.names)))
        axis.set_major_locator(MaxNLocator(6, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda place, _: names.get(place, "")))
    elif time.places.dtype.kind == "i":
        axis.set_major_locator(MaxNLocator(integer=True))
    return figure, panels, time.places


def _plot_series(axes: Any, places: Array, values: Floats, **style: Any) -> None:
    """The line joins the days that have a value, since a type may report only every other cycle."""
    known = np.isfinite(values)
    axes.plot(
        places[known], values[known], linewidth=1.2, marker="." if len(places) <= _MOST_MARKERS else None, **style
    )


def _choose_variables(days: Sequence[Run]) -> list[str]:
    """The observed variables, the most observed first; or, if nothing was observed, the first."""
    names = dict.fromkeys(name for run in days for name in run.summary["variables"])
    counts = {name: np.nansum(_collect_series(days, "variables", name, "observations_used")) for name in names}
    observed = sorted((name for name in names if counts[name]), key=lambda name: -counts[name])
    return observed or list(names)[:1]


def _draw_innovations(days: Sequence[Run]) -> Figure:
    variables = _choose_variables(days)
    units = _collect_units(days)
    figure, panels, places = _make_timeline(days, len(variables), 2.4 if len(variables) < 4 else 1.8)
    for axes, name in zip(panels, variables, strict=True):
        axes.axhline(0, color="0.8", linewidth=0.8)
        for key, style in _INNOVATIONS.items():
            _plot_series(axes, places, _collect_series(days, "diagnostics", "by_variable", name, key), **style)
        spread = _collect_series(days, "variables", name, "spread_rms")
        _plot_series(axes, places, spread, label="analysis's spread everywhere", color="C2")
        axes.set_title(escape(with_units(name, units.get(name))), loc="left", size=10)
    add_legend_above(figure, panels[0], len(_INNOVATIONS) + 1)
    return figure


def _draw_rejections(days: Sequence[Run]) -> Figure:
    figure, (counts, shares), places = _make_timeline(days, 2, 1.7)
    total = _collect_series(days, "observations", "total")
    _plot_series(counts, places, total, color="0.6", label="given")
    _plot_series(counts, places, _collect_series(days, "observations", "used"), color="k", label="used")
    counts.set(ylabel="observations", ylim=(0, 1.1 * max(total.max(), 1)))

    present = [flag for run in days for flag, count in run.summary["observations"].items() if count]
    flags = [flag for flag in dict.fromkeys(["outlier", *present]) if flag not in ("total", "used")]
    colours = cycle(["C0", "C1", "C2", "C4", "C5", "C6", "C9"])
    for flag in flags:
        percent = 100 * np.nan_to_num(_collect_series(days, "observations", flag)) / total.clip(1)
        colour = "C3" if flag == "outlier" else next(colours)
        _plot_series(shares, places, percent, label=flag, color=colour, clip_on=False)
    shares.set(ylabel="% left out", ylim=(0, max(shares.get_ylim()[1], 1)))
    for axes in (counts, shares):
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    return figure


def _draw_repairs(days: Sequence[Run], repairs: dict[str, Floats]) -> Figure:
    figure, (axes,), places = _make_timeline(days, 1, 1.7)
    for label, shares in repairs.items():
        _plot_series(axes, places, shares, label=escape(label))
    axes.set(ylabel="% of columns", ylim=(0, None))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    return figure


def _draw_choices(days: Sequence[Run], choices: dict[str, Floats]) -> Figure:
    figure, panels, places = _make_timeline(days, len(choices), 1.2)
    for axes, (label, values) in zip(panels, choices.items(), strict=True):
        _plot_series(axes, places, values)
        axes.set_ylabel(label)
    return figure
