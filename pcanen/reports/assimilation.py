"""Figures of twin experiments and of sweeps over them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter, ScalarFormatter

from pcanen.reports.runs import Run, grouped
from pcanen.reports.style import panels, plain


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
        own.set_xlabel(plain(setting.removeprefix("method.")))
    axes[0].set_ylabel("analysis RMSE")
    axes[0].legend(frameon=False)
    return figure


def against_reconstruction(runs: Sequence[Run]) -> Figure:
    """The paper's figure 10: a better autoencoder gives a better analysis."""
    figure, (axes,) = panels(width=7)
    for (name, patches), group in grouped(runs, lambda run: (run.method, run.settings["method.patches"])).items():
        label = plain(name) + (f", p = {patches}" if patches else "")
        _best_line(axes, group, lambda run: run.summary["reconstruction_error"], label=label)
    axes.set(xlabel="reconstruction error", ylabel="analysis RMSE")
    axes.legend(frameon=False)
    return figure


def against_forecasts(runs: Sequence[Run]) -> Figure:
    """What each method makes of its forecasts: the ESRF as a curve, and each one-forecast method as a level."""
    figure, (axes,) = panels(height=4.6, width=8)
    ensembles = [run for run in runs if run.summary["forecasts_per_cycle"] > 1]
    for two_scales, group in grouped(ensembles, lambda run: run.settings["method.wavelength"] is not None).items():
        style = {"label": "esrf, two scales", "linestyle": "--"} if two_scales else {"label": "esrf"}
        _best_line(
            axes,
            group,
            lambda run: run.summary["forecasts_per_cycle"],
            color="0.45" if two_scales else "k",
            **style,
        )
    single = grouped([run for run in runs if run not in ensembles], lambda run: run.method)
    height, most = 0.0, max(run.summary["forecasts_per_cycle"] for run in runs)
    for number, best in enumerate(
        sorted((min(group, key=lambda run: run.rmse) for group in single.values()), key=lambda run: run.rmse)
    ):
        height = max(best.rmse, 1.09 * height)  # labels of near ties must not collide
        axes.plot(1, best.rmse, "o", color=f"C{number}")
        axes.hlines(best.rmse, 1, most, color=f"C{number}", linewidth=0.6, alpha=0.5)
        axes.text(
            0.9,
            height,
            f"{plain(best.method)} {best.rmse:.2f}",
            color=f"C{number}",
            ha="right",
            va="center",
            size=9,
        )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="model forecasts per cycle",
        ylabel="analysis RMSE",
        xlim=(0.22, None),
    )
    axes.set_xticks(sorted({run.summary["forecasts_per_cycle"] for run in runs}))
    axes.xaxis.set_minor_locator(FixedLocator([]))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    if ensembles:
        axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.85))
    return figure


def _best_line(axes: Any, runs: Sequence[Run], position: Any, **style: Any) -> None:
    best = [min(group, key=lambda run: run.rmse) for _, group in sorted(grouped(runs, position).items())]
    errors = [run.summary["rmse_se"] or 0 for run in best]
    axes.errorbar(
        [position(run) for run in best], [run.rmse for run in best], errors, marker="o", markersize=4, **style
    )
