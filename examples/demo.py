"""The main methods on one truth of each built-in model. `make demo` runs this."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Column, Table

import pcanen
from pcanen.models.simulate import simulate
from pcanen.reports.assimilation import draw_truth_error_and_spread

FOLDER = Path("runs")


def compare(title: str, model: Any, methods: Mapping[str, Any], **schedule: int) -> dict[str, xr.Dataset]:
    """Run each method on the same truth and observations, and print their scores."""
    headings = ("RMSE", "spread", "forecasts a cycle", "ms a cycle")
    table = Table(title, *(Column(heading, justify="right") for heading in headings), box=None)
    runs = {}
    for name, method in methods.items():
        run = runs[name] = pcanen.twin(model, method, seed=0, **schedule)
        scores = f"{run.rmse:.2f}", f"{run.mean_spread:.2f}", str(run.forecasts_per_cycle)
        table.add_row(name, *scores, f"{1e3 * run.seconds_per_cycle:.1f}")
    Console().print(table, "")
    return runs


def lorenz96() -> dict[str, xr.Dataset]:
    model = pcanen.MultiscaleL96()
    library = simulate(model, model.grid, trajectories=100, states=1, seed=100)
    methods = {
        "EnOI": pcanen.preset("enoi", model.grid, library=library),
        "p-cAnEnOI": pcanen.preset("pcanenoi", model.grid),
        "emulated": pcanen.preset("emulated", model.grid),
        "ESRF": pcanen.preset("esrf", model.grid),
    }
    return compare("Lorenz-96", model, methods, cycles=200, burn_in=73)


def double_gyre() -> dict[str, xr.Dataset]:
    model = pcanen.DoubleGyre()
    library = simulate(model, model.grid, states=1000, seed=100)
    methods = {
        "EnOI": pcanen.preset("enoi", model.grid, library=library),
        "emulated": pcanen.preset("emulated", model.grid),
        "ESRF": pcanen.preset("esrf", model.grid),
    }
    return compare("double gyre", model, methods, cycles=120, burn_in=60)


def errors(experiments: Mapping[str, Mapping[str, xr.Dataset]]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    colours = {"EnOI": "C0", "p-cAnEnOI": "C1", "emulated": "C2", "ESRF": "k"}
    for axes, (title, runs) in zip(figure.subplots(1, len(experiments)), experiments.items(), strict=True):
        for name, run in runs.items():
            axes.plot(run.analysis_error, label=name, color=colours[name], linewidth=1.2)
        axes.set(title=title, xlabel="cycle", ylabel="RMS error of the analysis", ylim=(0, 3))
    figure.legend(handles=figure.axes[0].lines, frameon=False, ncols=4, loc="outside upper center")
    return figure


def main() -> None:
    experiments = {"Lorenz-96": lorenz96(), "double gyre": double_gyre()}
    maps = draw_truth_error_and_spread(experiments["double gyre"]["emulated"].isel(cycle=-1))
    maps.suptitle("The double gyre from one forecast a cycle, with emulated members")
    FOLDER.mkdir(exist_ok=True)
    errors(experiments).savefig(FOLDER / "demo.png", dpi=110)
    maps.savefig(FOLDER / "gyre.png", dpi=110)
    print(f"The figures are {FOLDER / 'demo.png'} and {FOLDER / 'gyre.png'}")


if __name__ == "__main__":
    main()
