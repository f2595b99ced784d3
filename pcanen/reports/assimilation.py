"""Figures of twin experiments and of sweeps over them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

from pcanen.reports.runs import Run, grouped
from pcanen.reports.style import panels, plain

_ESRF_STYLES = {"esrf": {"color": "k"}, "esrf, two scales": {"color": "0.45", "linestyle": "--"}}


def errors_and_ranks(methods: Mapping[str, Sequence[xr.Dataset]]) -> Figure:
    """Each method's analysis error and spread by cycle, and its rank histogram, averaged over trials."""
    figure, (series, ranks) = panels(1, 2, width_ratios=[2, 1])
    for name, trials in methods.items():
        error, spread, counts = (
            np.mean([trial[key].values for trial in trials], axis=0)
            for key in ("analysis_error", "rms_spread", "rank_histogram")
        )
        (line,) = series.plot(error, label=plain(name), linewidth=1.2, marker="o" if len(error) < 3 else None)
        series.plot(spread, color=line.get_color(), linestyle=":", linewidth=1)
        ranks.stairs(counts * len(counts), np.linspace(0, 1, len(counts) + 1), baseline=None, color=line.get_color())
    series.set(xlabel="cycle", ylabel="RMS error (solid), spread (dotted)", ylim=(0, None))
    series.legend(frameon=False, ncols=2)
    ranks.axhline(1, color="0.6", linewidth=0.8)
    ranks.set(xlabel="rank of the truth among the members", ylabel="frequency (flat is 1)", ylim=(0, None))
    return figure


def parameter_sweep(runs: Sequence[Run], settings: Sequence[str]) -> Figure:
    """RMSE against each swept setting: every job, and a line through the best of each method."""
    figure, axes = panels(1, len(settings), sharey=True)
    for own, setting in zip(axes, settings, strict=True):
        for number, (name, group) in enumerate(grouped(runs, lambda run: run.method).items()):
            group = [run for run in group if run.numeric(setting)]
            own.plot(
                [run.settings[setting] for run in group],
                [run.rmse for run in group],
                ".",
                color=f"C{number}",
                alpha=0.4,
            )
            _best_line(own, group, lambda run, key=setting: run.settings[key], color=f"C{number}", label=plain(name))
        own.set_xlabel(_short(setting))
    axes[0].set_ylabel("analysis RMSE")
    axes[0].legend(frameon=False)
    return figure


def parameter_grid(runs: Sequence[Run], columns: str, rows: str, pages: str | None = None) -> Figure:
    """RMSE over two settings, with a panel for each value of a third. A cell shows its best job."""
    across, down = (sorted({run.settings[name] for run in runs}) for name in (columns, rows))
    groups = sorted(grouped(runs, lambda run: run.settings[pages] if pages else 0).items())
    tall = math.ceil(len(groups) / 3)
    wide = math.ceil(len(groups) / tall)
    figure, axes = panels(tall, wide, height=tall * (1.1 + 0.45 * len(down)), width=1.2 + 3.3 * wide)
    best, worst = min(run.rmse for run in runs), float(np.quantile([run.rmse for run in runs], 0.9))
    for own, (value, group) in zip(axes, groups, strict=False):
        table = np.full((len(down), len(across)), np.nan)
        for run in sorted(group, key=lambda run: -run.rmse):
            table[down.index(run.settings[rows]), across.index(run.settings[columns])] = run.rmse
        image = own.imshow(table, origin="lower", aspect="auto", cmap="viridis_r", vmin=best, vmax=worst)
        for row, column in np.argwhere(np.isfinite(table)):
            rmse = table[row, column]
            colour, weight = "k" if rmse <= (best + worst) / 2 else "w", "bold" if rmse == best else "normal"
            own.text(column, row, f"{rmse:#.3g}", ha="center", va="center", size=8, color=colour, weight=weight)
        own.set_xticks(range(len(across)), [f"{tick:g}" for tick in across])
        own.set_yticks(range(len(down)), [f"{tick:g}" for tick in down])
        own.set(xlabel=_short(columns), ylabel=_short(rows), title=f"{_short(pages)} = {value:g}" if pages else "")
    for spare in axes[len(groups) :]:
        spare.set_visible(False)
    figure.colorbar(image, ax=axes, label="analysis RMSE", extend="max")
    return figure


def against_reconstruction(runs: Sequence[Run]) -> Figure:
    """The paper's figure 10: a better autoencoder gives a better analysis."""
    figure, (axes,) = panels(width=7)
    for name, group in grouped(runs, _design).items():
        _best_line(axes, group, lambda run: run.summary["reconstruction_error"], label=plain(name))
    axes.set(xlabel="reconstruction error", ylabel="analysis RMSE")
    axes.legend(frameon=False, loc="upper left")
    return figure


def against_forecasts(runs: Sequence[Run]) -> Figure:
    """What each method makes of its forecasts: ensembles and hybrids as curves, one-forecast methods as levels."""
    figure, (axes,) = panels(height=4.6, width=8)
    families = grouped(runs, _family)
    curves = {name: group for name, group in families.items() if max(map(_forecasts, group)) > 1}
    levels = [min(group, key=lambda run: run.rmse) for name, group in families.items() if name not in curves]
    colours = (f"C{number}" for number in range(len(levels), len(families)))
    for name, group in sorted(curves.items()):
        _best_line(axes, group, _forecasts, label=plain(name), **_ESRF_STYLES.get(name) or {"color": next(colours)})

    counts = sorted(set(map(_forecasts, runs)))
    axes.set(xscale="log", yscale="log", xlabel="model forecasts per cycle", ylabel="analysis RMSE")
    for number, best in enumerate(sorted(levels, key=lambda run: run.rmse)):
        axes.plot(1, best.rmse, "o", color=f"C{number}")
        axes.hlines(best.rmse, 1, counts[-1], color=f"C{number}", linewidth=0.6, alpha=0.5)
    low, high = axes.get_ylim()
    height = 0.0
    for number, best in enumerate(sorted(levels, key=lambda run: run.rmse)):
        height = max(best.rmse, height * (high / low) ** 0.04)  # labels of near ties must not collide
        label = f"{plain(_family(best))} {best.rmse:.2f}"
        axes.text(0.92, height, label, color=f"C{number}", ha="right", va="center", size=9)
    axes.set_xlim(counts[-1] ** -0.33 if levels else None, None)
    axes.set_xticks(counts)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)) if high > 4 * low else MaxNLocator(7))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    if curves:
        figure.legend(frameon=False, loc="outside upper center", ncols=min(len(curves), 3))
    return figure


def truth_error_and_spread(fields: xr.Dataset) -> Figure:
    """Maps of one cycle's `truth`, `analysis` and `spread`, on their first level. Error and spread share a scale."""
    *levels, rows, columns = fields["truth"].dims
    fields = fields.isel(dict.fromkeys(levels, 0))
    error = fields["analysis"] - fields["truth"]
    reach, size = float(abs(fields["truth"]).max()), float(abs(error).quantile(0.999))
    signed = bool(fields["truth"].min() < 0)
    maps = {
        "truth": (fields["truth"], {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}),
        "analysis minus truth": (error, {"cmap": "RdBu_r", "vmin": -size, "vmax": size}),
        "spread": (fields["spread"], {"cmap": "Reds", "vmin": 0, "vmax": max(size, float(fields["spread"].max()))}),
    }
    figure, axes = panels(1, 3, height=3.1, sharex=True, sharey=True)
    for own, (title, (field, colours)) in zip(axes, maps.items(), strict=True):
        figure.colorbar(own.pcolormesh(fields[columns], fields[rows], field, **colours), shrink=0.9)
        own.set(title=title, xlabel=plain(columns))
    axes[0].set_ylabel(plain(rows))
    return figure


def _short(setting: str) -> str:
    return plain(setting.removeprefix("method."))


def _design(run: Run) -> str:
    patches = run.settings.get("method.patches")
    return str(run.summary.get("network_design", run.method)) + (f", p = {patches}" if patches else "")


def _forecasts(run: Run) -> int:
    return int(run.summary["forecasts_per_cycle"])


def _family(run: Run) -> str:
    """The curve that a job belongs to."""
    if run.method == "hybrid":
        return f"hybrid with {run.settings['method.source']}"
    return "esrf, two scales" if run.method == "esrf" and run.settings.get("method.wavelength") else run.method


def _best_line(axes: Any, runs: Sequence[Run], position: Any, **style: Any) -> None:
    best = [min(group, key=lambda run: run.rmse) for _, group in sorted(grouped(runs, position).items())]
    errors = [run.summary["rmse_se"] or 0 for run in best]
    axes.errorbar(
        [position(run) for run in best], [run.rmse for run in best], errors, marker="o", markersize=4, **style
    )
