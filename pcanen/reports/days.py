"""What a report says about analyses that follow one another."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcanen.arrays import Array, Floats
from pcanen.reports.page import Alert, Section, number
from pcanen.reports.runs import Run
from pcanen.reports.style import panels, plain

_MOST_VARIABLES, _MOST_MARKERS = 4, 60
_CHOICES = {"radius": "radius", "weight": "static share", "inflation": "inflation", "degrees_of_freedom": "DFS"}


def in_order(runs: Sequence[Run]) -> list[Run] | None:
    """The runs by time, or else by cycle. None unless there are several, and no two are at the same."""
    for key in ("time", "cycle"):
        values = [run.summary.get(key) for run in runs]
        if None not in values and len(set(values)) == len(runs) > 1:
            return [runs[place] for place in np.argsort(_axis(runs, key)[0])]
    return None


def sections(days: Sequence[Run]) -> Iterator[Section]:
    first, last = (run.summary.get("time") or run.name for run in (days[0], days[-1]))
    alerts = []
    if lost := [run.name for run in days if run.summary.get("analysis", {}).get("lost")]:
        alerts.append(f"In {len(lost)} analyses, from {lost[0]}, the run had lost the truth.")
    if missed := sum(run.summary.get("missed_cycles", 0) for run in days):
        alerts.append(f"Cycles that were missed, and bridged: {missed}.")
    note = (
        f"{len(days)} analyses, from {first} to {last}. The ratio of innovations to their prediction should be near 1."
    )
    yield Section("Days", note, _table(days), alerts=alerts, folded=len(days) > 12)
    note = "Innovations should stay near their predicted size. If they grow while the spread does not, the run is lost."
    yield Section("Innovations and spread", note, figure=_innovations(days))
    yield Section("Rejections", "The observations of each analysis, and those left out.", figure=_rejections(days))
    choices = {label: _series(days, "analysis", key) for key, label in _CHOICES.items()}
    if changing := {label: own for label, own in choices.items() if len(set(own[np.isfinite(own)])) > 1}:
        note = "What each analysis chose for itself. DFS is the degrees of freedom for signal."
        yield Section("Choices over time", note, figure=_choices(days, changing))


def _axis(days: Sequence[Run], key: str = "time") -> tuple[Array, str]:
    """Where each day is plotted, and the axis's label: dates, the model's time, or else a count."""
    values = [run.summary.get(key) for run in days]
    if key == "cycle" or None in values or len(set(values)) < len(days):
        return np.array([run.summary.get("cycle") for run in days]), "cycle"
    try:
        return np.array(values, float), "model time"
    except ValueError:
        pass
    try:
        dates = np.array(values, "datetime64[s]")
        if dates.min() > np.datetime64("0002"):
            return dates, ""
    except ValueError:  # 30 February
        pass
    return np.argsort(np.argsort(np.array(values, str))), "analysis"


def _series(days: Sequence[Run], *keys: str) -> Floats:
    """One number from each summary, NaN where it has none. In a list, a key picks that variable's record."""

    def found(value: Any) -> float:
        for key in keys:
            listed = {own["variable"]: own for own in value} if isinstance(value, list) else value
            value = (listed or {}).get(key)
        return value if isinstance(value, int | float) else np.nan

    return np.array([found(run.summary) for run in days], float)


def _table(days: Sequence[Run]) -> list[list[str]]:
    ratios = _series(days, "analysis", "innovation_ratio")
    before, after = (_series(days, "analysis", "withheld", f"{own}_rms") for own in ("forecast", "analysis"))
    rows = [["folder", "time", "observations", "used", "outliers", "ratio", "change in withheld misfit"]]
    for run, ratio, change in zip(days, ratios, after / np.where(before > 0, before, np.nan) - 1, strict=True):
        counts = [number(run.summary["observations"][flag]) for flag in ("total", "used", "outlier")]
        scores = ["" if np.isnan(ratio) else number(ratio), "" if np.isnan(change) else f"{change:+.0%}"]
        marked = [Alert(own) if bad else own for own, bad in zip(scores, (ratio > 2, change > 0), strict=True)]
        rows.append([run.name, run.summary.get("time") or "", *counts, *marked])
    return rows


def _timeline(days: Sequence[Run], rows: int, height: float) -> tuple[Figure, Any, Array, dict[str, Any]]:
    """Panels on one time axis, the days' places along it, and a style for their lines."""
    figure, axes = panels(rows, 1, height=0.9 + height * rows, sharex=True)
    places, label = _axis(days)
    axes[-1].set_xlabel(label)
    if places.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2)
        axes[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif places.dtype.kind == "i":
        axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure, axes, places, {"linewidth": 1.2, "marker": "." if len(days) <= _MOST_MARKERS else None}


def _innovations(days: Sequence[Run]) -> Figure:
    names = list(dict.fromkeys(name for run in days for name in run.summary["variables"]))
    names.sort(key=lambda name: -np.nansum(_series(days, "variables", name, "observations_used")))
    observed = [name for name in names if np.isfinite(_series(days, "variables", name, "innovation_rms")).any()]
    shown = (observed or names)[:_MOST_VARIABLES]
    figure, axes, places, style = _timeline(days, len(shown), 2.4)
    lines = {
        "innovation_rms": {"label": "RMS innovation", "color": "C0"},
        "predicted_rms": {"label": "predicted", "color": "C0", "linestyle": "--"},
        "innovation_mean": {"label": "mean innovation", "color": "C1"},
        "spread_rms": {"label": "forecast's spread there", "color": "C4"},
    }
    for own, name in zip(axes, shown, strict=True):
        own.axhline(0, color="0.8", linewidth=0.8)
        for key, line in lines.items():
            own.plot(places, _series(days, "diagnostics", "by_variable", name, key), **style | line)
        spread = _series(days, "variables", name, "spread_rms")
        own.plot(places, spread, **style, label="analysis's spread everywhere", color="C2")
        records = (record for run in days for record in run.summary.get("diagnostics", {}).get("by_variable", []))
        units = next((record["units"] for record in records if record["variable"] == name), "")
        own.set_ylabel(plain(f"{name} ({units})" if units else name))
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=5, fontsize=9)
    return figure


def _rejections(days: Sequence[Run]) -> Figure:
    figure, (counts, shares), places, style = _timeline(days, 2, 1.7)
    total = _series(days, "observations", "total")
    counts.plot(places, total, color="0.6", label="given", **style)
    counts.plot(places, _series(days, "observations", "used"), color="k", label="used", **style)
    colours = cycle(["C0", "C1", "C2", "C4", "C5", "C6", "C9"])
    flags = dict.fromkeys(flag for run in days for flag, count in run.summary["observations"].items() if count)
    for flag in dict.fromkeys(["outlier", *(own for own in flags if own not in ("total", "used"))]):
        left_out = np.nan_to_num(_series(days, "observations", flag))
        colour = "C3" if flag == "outlier" else next(colours)
        shares.plot(places, 100 * left_out / total.clip(1), label=flag, color=colour, clip_on=False, **style)
    counts.set(ylabel="observations", ylim=(0, 1.1 * max(total.max(), 1)))
    shares.set(ylabel="% left out", ylim=(0, max(shares.get_ylim()[1], 1)))
    for own in (counts, shares):
        own.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
    return figure


def _choices(days: Sequence[Run], series: dict[str, Floats]) -> Figure:
    figure, axes, places, style = _timeline(days, len(series), 1.2)
    for own, (label, values) in zip(axes, series.items(), strict=True):
        own.plot(places, values, **style)
        own.set_ylabel(label)
    return figure
