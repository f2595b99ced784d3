"""Figures of twin experiments and of sweeps over them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

from pcanen.reports.runs import Run, group_runs
from pcanen.reports.style import escape, make_panels
from pcanen.support.arrays import Floats

_ESRF_STYLES = {"esrf": {"color": "k"}, "esrf, two scales": {"color": "0.45", "linestyle": "--"}}


def draw_errors_and_ranks(methods: Mapping[str, Sequence[xr.Dataset]]) -> Figure:
    """Each method's analysis error and spread by cycle, and its rank histogram, averaged over trials."""
    figure, (series, ranks) = make_panels(1, 2, width_ratios=[2, 1])
    for name, trials in methods.items():
        error, spread, counts = (
            np.mean([trial[key].values for trial in trials], axis=0)
            for key in ("analysis_error", "rms_spread", "rank_histogram")
        )
        (line,) = series.plot(error, label=escape(name), linewidth=1.2, marker="o" if len(error) < 3 else None)
        series.plot(spread, color=line.get_color(), linestyle=":", linewidth=1)
        ranks.stairs(counts * len(counts), np.linspace(0, 1, len(counts) + 1), baseline=None, color=line.get_color())
    series.set(xlabel="cycle", ylabel="RMS error (solid), spread (dotted)", ylim=(0, None))
    series.legend(frameon=False, ncols=2)
    ranks.axhline(1, color="0.6", linewidth=0.8)
    ranks.set(xlabel="rank of the truth among the members", ylabel="frequency (flat is 1)", ylim=(0, None))
    return figure


def draw_sweep(runs: Sequence[Run], settings: Sequence[str]) -> Figure:
    """RMSE against each swept setting: every job, and a line through the best of each method."""
    figure, panels = make_panels(1, len(settings), sharey=True)
    methods = group_runs(runs, lambda run: run.method)
    for axes, setting in zip(panels, settings, strict=True):
        for number, (name, group) in enumerate(methods.items()):
            jobs = [run for run in group if run.has_number(setting)]
            colour = f"C{number}"
            axes.plot([run.settings[setting] for run in jobs], [run.rmse for run in jobs], ".", color=colour, alpha=0.4)
            _plot_best(axes, jobs, lambda run, key=setting: run.settings[key], color=colour, label=escape(name))
        axes.set_xlabel(_label_setting(setting))
    panels[0].set_ylabel("analysis RMSE")
    panels[0].legend(frameon=False)
    return figure


def draw_parameter_grid(runs: Sequence[Run], columns: str, rows: str, pages: str | None = None) -> Figure:
    """RMSE over two settings, with a panel for each value of a third. A cell shows its best job."""
    across, down = (sorted({run.settings[name] for run in runs}) for name in (columns, rows))
    groups = sorted(group_runs(runs, lambda run: run.settings[pages] if pages else 0).items())
    tall = math.ceil(len(groups) / 3)
    wide = math.ceil(len(groups) / tall)
    figure, panels = make_panels(tall, wide, height=tall * (1.1 + 0.45 * len(down)), width=1.2 + 3.3 * wide)
    best = min(run.rmse for run in runs)
    poor = float(np.quantile([run.rmse for run in runs], 0.9))
    for axes, (value, group) in zip(panels, groups, strict=False):
        table = np.full((len(down), len(across)), np.nan)
        for run in sorted(group, key=lambda run: -run.rmse):
            table[down.index(run.settings[rows]), across.index(run.settings[columns])] = run.rmse
        image = _plot_table(axes, table, best, poor)
        axes.set_xticks(range(len(across)), [f"{tick:g}" for tick in across])
        axes.set_yticks(range(len(down)), [f"{tick:g}" for tick in down])
        axes.set(xlabel=_label_setting(columns), ylabel=_label_setting(rows))
        if pages:
            axes.set_title(f"{_label_setting(pages)} = {value:g}")
    for spare in panels[len(groups) :]:
        spare.set_visible(False)
    figure.colorbar(image, ax=panels, label="analysis RMSE", extend="max")
    return figure


def _plot_table(axes: Any, table: Floats, best: float, poor: float) -> Any:
    """Colour each cell by its RMSE, and write that in it."""
    image = axes.imshow(table, origin="lower", aspect="auto", cmap="viridis_r", vmin=best, vmax=poor)
    for row, column in np.argwhere(np.isfinite(table)):
        rmse = table[row, column]
        colour = "k" if rmse <= (best + poor) / 2 else "w"
        weight = "bold" if rmse == best else "normal"
        axes.text(column, row, f"{rmse:#.3g}", ha="center", va="center", size=8, color=colour, weight=weight)
    return image


def draw_against_reconstruction(runs: Sequence[Run]) -> Figure:
    """The paper's figure 10: a better autoencoder gives a better analysis."""
    figure, (axes,) = make_panels(width=7)
    for name, group in group_runs(runs, _label_design).items():
        _plot_best(axes, group, lambda run: run.summary["reconstruction_error"], label=escape(name))
    axes.set(xlabel="reconstruction error", ylabel="analysis RMSE")
    axes.legend(frameon=False, loc="upper left")
    return figure


def draw_against_forecasts(runs: Sequence[Run]) -> Figure:
    """What each method makes of its forecasts: ensembles and hybrids as curves, one-forecast methods as levels."""
    figure, (axes,) = make_panels(height=4.6, width=8)
    families = group_runs(runs, _name_family)
    curves = {name: group for name, group in families.items() if max(map(_count_forecasts, group)) > 1}
    levels = [_find_best(group) for name, group in families.items() if name not in curves]
    colours = (f"C{number}" for number in range(len(levels), len(families)))
    for name, group in sorted(curves.items()):
        style = _ESRF_STYLES.get(name) or {"color": next(colours)}
        _plot_best(axes, group, _count_forecasts, label=escape(name), **style)

    counts = sorted(set(map(_count_forecasts, runs)))
    axes.set(xscale="log", yscale="log", xlabel="model forecasts per cycle", ylabel="analysis RMSE")
    _plot_levels(axes, sorted(levels, key=lambda run: run.rmse), counts[-1])
    axes.set_xticks(counts)
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)) if high > 4 * low else MaxNLocator(7))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    if curves:
        figure.legend(frameon=False, loc="outside upper center", ncols=min(len(curves), 3))
    return figure


def _plot_levels(axes: Any, runs: Sequence[Run], most_forecasts: int) -> None:
    """A labelled horizontal line for each of the one-forecast `runs`, which are in order of RMSE."""
    for number, run in enumerate(runs):
        axes.plot(1, run.rmse, "o", color=f"C{number}")
        axes.hlines(run.rmse, 1, most_forecasts, color=f"C{number}", linewidth=0.6, alpha=0.5)
    low, high = axes.get_ylim()
    height = 0.0
    for number, run in enumerate(runs):
        height = max(run.rmse, height * (high / low) ** 0.04)  # labels of near ties must not collide
        label = f"{escape(_name_family(run))} {run.rmse:.2f}"
        axes.text(0.92, height, label, color=f"C{number}", ha="right", va="center", size=9)
    if runs:
        axes.set_xlim(most_forecasts**-0.33, None)


def draw_truth_error_and_spread(fields: xr.Dataset) -> Figure:
    """Maps of one cycle's `truth`, `analysis` and `spread`, on their first level. Error and spread share a scale."""
    *levels, rows, columns = fields["truth"].dims
    fields = fields.isel(dict.fromkeys(levels, 0))
    error = fields["analysis"] - fields["truth"]
    reach = float(abs(fields["truth"]).max())
    size = float(abs(error).quantile(0.999))
    signed = bool(fields["truth"].min() < 0)
    maps = {
        "truth": (fields["truth"], {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}),
        "analysis minus truth": (error, {"cmap": "RdBu_r", "vmin": -size, "vmax": size}),
        "spread": (fields["spread"], {"cmap": "Reds", "vmin": 0, "vmax": max(size, float(fields["spread"].max()))}),
    }
    figure, panels = make_panels(1, 3, height=3.1, sharex=True, sharey=True)
    for axes, (title, (field, colours)) in zip(panels, maps.items(), strict=True):
        figure.colorbar(axes.pcolormesh(fields[columns], fields[rows], field, **colours), shrink=0.9)
        axes.set(title=title, xlabel=escape(columns))
    panels[0].set_ylabel(escape(rows))
    return figure


def _label_setting(setting: str) -> str:
    return escape(setting.removeprefix("method."))


def _label_design(run: Run) -> str:
    design = str(run.summary.get("network_design", run.method))
    patches = run.settings.get("method.patches")
    return f"{design}, p = {patches}" if patches else design


def _count_forecasts(run: Run) -> int:
    return int(run.summary["forecasts_per_cycle"])


def _name_family(run: Run) -> str:
    """The curve that a job belongs to."""
    if run.method == "hybrid":
        return f"hybrid with {run.settings['method.source']}"
    if run.method == "esrf" and run.settings.get("method.wavelength"):
        return "esrf, two scales"
    return run.method


def _find_best(runs: Sequence[Run]) -> Run:
    return min(runs, key=lambda run: run.rmse)


def _plot_best(axes: Any, runs: Sequence[Run], position: Any, **style: Any) -> None:
    """A line through the best job at each `position(run)`, with its standard error."""
    groups = group_runs(runs, position)
    places = sorted(groups)
    best = [_find_best(groups[place]) for place in places]
    errors = [run.summary["rmse_se"] or 0 for run in best]
    axes.errorbar(places, [run.rmse for run in best], errors, marker="o", markersize=4, **style)
