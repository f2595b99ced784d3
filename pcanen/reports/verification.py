"""What a report says about the scores of `verify`."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pcanen.reports import levels
from pcanen.reports.page import Alert, Section
from pcanen.reports.style import add_legend_above, choose_evenly, escape, make_grid_of_panels, make_panels
from pcanen.reports.text import format_number, with_units

Summary = Mapping[str, Any]

_MOST_LEADS, _MOST_MARKERS, _MOST_UNFOLDED = 4, 40, 25
_HOURS = [1.2, 2.4, 3, 4.8, 6]  # between ticks, times a power of ten
_CURVES: dict[str, dict[str, Any]] = {
    "rmse": {"label": "RMSE", "color": "C0"},
    "spread": {"label": "spread", "color": "C0", "linestyle": "--", "fillstyle": "none"},
    "reference_rmse": {"label": "reference's RMSE", "color": "C3"},
    "reference_spread": {"label": "its spread", "color": "C3", "linestyle": "--", "fillstyle": "none"},
    "crps": {"label": "CRPS", "color": "C2"},
    "bias": {"label": "bias", "color": "C1"},
    "persistence_rmse": {"label": "persistence's RMSE", "color": "0.55"},
}
_COLUMNS = {
    "count": "values",
    "bias": "bias",
    "rmse": "RMSE",
    "spread": "spread",
    "spread_ratio": "spread / error",
    "crps": "CRPS",
    "persistence_rmse": "persistence's RMSE",
}
_COMPARED = {"rmse": "RMSE", "reference_rmse": "reference's"}
_AGAINST = {
    "truth": "The errors are against the truth, weighted by area.",
    "observations": "The errors are against the observations, whose own errors count as spread in spread / error.",
    "innovations": "The errors are those of each day's forecast, against the observations that it was then given.",
}


def read_table(path: Path) -> pd.DataFrame:
    """A region may be named NA."""
    return pd.read_csv(path, keep_default_na=False, na_values="", dtype=dict.fromkeys(["region", "time"], str))


def tabulate_overall(scores: pd.DataFrame, summary: Summary) -> list[list[list[str]]]:
    """The whole domain and all levels at a few leads: the scores, and then any comparison with the reference."""
    overall, is_compared = _select_leads(_select_overall(scores)), "rmse_difference" in scores
    return [_tabulate(overall, summary, ["variable"], compared) for compared in (False, True)[: 1 + is_compared]]


def build_sections(scores: pd.DataFrame, series: pd.DataFrame, summary: Summary) -> Iterator[Section]:
    note = f"{summary['account']} {_AGAINST[summary['against']]} A positive bias is a forecast too high."
    overall, *comparison = tabulate_overall(scores, summary)
    yield Section("Scores", note, overall, alerts=summary["warnings"])
    pooled, leads = _select_leads(scores[scores["level"].isna()]), sorted(scores["lead"].unique())
    if comparison:
        note = (
            "The change from the reference, with its 95% confidence interval. The run is better only where the whole "
            "bar is left of zero. One bar in twenty misses zero by chance. An interval needs at least four times."
        )
        yield Section("Against the reference", note, comparison[0], _draw_changes(pooled, summary))
    if len(leads) > 1:
        note = "The spread should be near the RMSE, and the RMSE below that of persistence."
        yield Section("By lead time", note, figure=_draw_by_lead(_select_overall(scores), summary))

    lead = next((lead for lead in leads if lead > 0), leads[0])
    at_lead = f"At a lead of {_format_lead(lead, summary)}, over the whole domain."
    layered = scores[scores["level"].notna() & (scores["region"] == "all") & (scores["lead"] == lead)]
    if len(layered):
        rows = _tabulate(layered, summary, ["variable", "level"])
        yield Section("By level", at_lead, rows, _draw_by_level(layered, summary), folded=True)
    if len(regional := pooled[pooled["region"] != "all"]):
        note = "scores.csv has every region at every level and lead."
        rows = _tabulate(regional, summary, ["region", "variable"])
        yield Section("By region", note, rows, folded=len(rows) > _MOST_UNFOLDED)
    if (series := series[series["lead"] == lead])["time"].nunique() > 1:
        yield Section("Over time", f"{at_lead} skip= leaves out a spin-up.", figure=_draw_over_time(series, summary))


def _select_overall(scores: pd.DataFrame) -> pd.DataFrame:
    return scores[scores["level"].isna() & (scores["region"] == "all")]


def _select_leads(scores: pd.DataFrame) -> pd.DataFrame:
    return scores[scores["lead"].isin(choose_evenly(sorted(scores["lead"].unique()), _MOST_LEADS))]


def _label(variable: str, summary: Summary) -> str:
    return with_units(variable, summary["variables"][variable]["units"])


def _format_lead(lead: float, summary: Summary) -> str:
    return f"{lead:g} {summary['lead_units']}".strip()


def _tabulate(scores: pd.DataFrame, summary: Summary, keys: list[str], compared: bool = False) -> list[list[str]]:
    columns = _COMPARED if compared else {name: words for name, words in _COLUMNS.items() if scores[name].notna().any()}
    changes = ["rmse", "crps"] if compared else []
    headings = [*keys, with_units("lead", summary["lead_units"]), *columns.values()]
    rows = [[*headings, *(f"change in {name.upper()} (95% interval)" for name in changes)]]
    for record in scores.to_dict("records"):
        names = {"variable": _label(record["variable"], summary), "level": f"{record['level']:.4g}"}
        row = [*(names.get(key, record[key]) for key in keys), f"{record['lead']:g}"]
        row += ["" if math.isnan(record[name]) else format_number(record[name]) for name in columns]
        rows.append([*row, *(_describe_change(record, name) for name in changes)])
    return rows


def _find_change(record: Any, score: str) -> list[Any]:
    """The difference and the ends of its interval, in per cent of the reference's score."""
    reference = np.where(record[f"reference_{score}"] > 0, record[f"reference_{score}"], np.nan)
    return [100 * record[f"{score}_{part}"] / reference for part in ("difference", "low", "high")]


def _describe_change(record: Any, score: str) -> str:
    change, low, high = _find_change(record, score)
    if math.isnan(low):
        return "" if math.isnan(change) else f"{change:+.1f}%"
    words = f"{change:+.1f}% ({low:+.1f} to {high:+.1f})"
    return Alert(f"{words} worse") if low > 0 else f"{words} better" if high < 0 else words


def _list_curves(scores: pd.DataFrame) -> dict[str, dict[str, Any]]:
    names = [name for name in _CURVES if name in scores and scores[name].notna().any()]
    return {name: _CURVES[name] | {"linewidth": 1.2, "markersize": 3.5} for name in names}


def _draw_by_lead(scores: pd.DataFrame, summary: Summary) -> Figure:
    figure, panels = make_grid_of_panels(scores["variable"].nunique(), height=2.7)
    curves = _list_curves(scores)
    for axes, (variable, rows) in zip(panels, scores.groupby("variable"), strict=True):
        axes.axhline(0, color="0.85", linewidth=0.8)
        for name, style in curves.items():
            axes.plot(rows["lead"], rows[name], marker="o" if len(rows) <= _MOST_MARKERS else None, **style)
        axes.set_xlabel(with_units("lead", summary["lead_units"]))
        axes.set_title(escape(_label(variable, summary)), loc="left", size=10)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=_HOURS if summary["lead_units"] else None))
    add_legend_above(figure, panels[0], min(len(curves), 4 * len(panels)))
    return figure


def _draw_by_level(scores: pd.DataFrame, summary: Summary) -> Figure:
    figure, panels = make_grid_of_panels(scores["variable"].nunique(), height=3.6)
    curves = _list_curves(scores)
    for axes, (variable, rows) in zip(panels, scores.groupby("variable"), strict=True):
        axes.axvline(0, color="0.85", linewidth=0.8)
        for name, style in curves.items():
            axes.plot(rows[name], range(len(rows)), marker="o", **style)
        axes.set_xlabel(escape(_label(variable, summary)))
        axes.xaxis.set(major_locator=MaxNLocator(2 if len(panels) > 2 else 5), major_formatter="{x:g}")
        levels.mark_levels(axes, rows["level"].tolist(), summary["variables"][variable]["levels"])
    add_legend_above(figure, panels[0], min(len(curves), 4 * len(panels)))
    return figure


def _draw_over_time(series: pd.DataFrame, summary: Summary) -> Figure:
    times, count = list(dict.fromkeys(series["time"])), series["variable"].nunique()
    figure, panels = make_panels(count, 1, height=0.9 + 1.7 * count, sharex=True)
    curves = _list_curves(series)
    for axes, (variable, rows) in zip(panels, series.groupby("variable"), strict=True):
        places = pd.Index(times).get_indexer(rows["time"])
        for name, style in curves.items():
            axes.plot(places, rows[name], marker="o" if len(times) <= _MOST_MARKERS else None, **style)
        axes.set_ylim(0, None)
        axes.set_title(escape(_label(variable, summary)), loc="left", size=10)
    names = dict(enumerate(map(escape, times)))
    panels[-1].xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda place, _: names.get(place, "")))
    add_legend_above(figure, panels[0], len(curves))
    return figure


def _draw_changes(scores: pd.DataFrame, summary: Summary) -> Figure:
    """A row for each variable and region, with a bar for each lead."""
    leads = sorted(scores["lead"].unique())
    scores = scores.sort_values("variable", kind="stable")
    labels = scores["variable"].where(scores["region"] == "all", scores["variable"] + ", " + scores["region"])
    places, names = pd.factorize(labels)
    figure, (axes,) = make_panels(height=1.2 + (0.2 + 0.09 * len(leads)) * len(names), width=8)
    axes.axvline(0, color="0.3", linewidth=0.8)
    for number, lead in enumerate(leads):
        rows = (scores["lead"] == lead).to_numpy()
        change, _, high = _find_change(scores[rows], "rmse")
        heights = places[rows] + 0.7 * ((number + 0.5) / len(leads) - 0.5)
        axes.errorbar(change, heights, xerr=high - change, fmt="o", markersize=4, label=_format_lead(lead, summary))
    axes.set_yticks(range(len(names)), map(escape, names))
    axes.set(xlabel="% change in RMSE", ylim=(len(names) - 0.5, -0.5))
    axes.legend(title="lead", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
