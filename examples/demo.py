"""Four methods on one truth of the standard experiment. `make demo` runs this."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Column, Table

import pcanen


def main() -> None:
    model = pcanen.MultiscaleL96()
    library = model(np.random.default_rng(100).standard_normal((100, model.grid.size)), 9.0)
    methods = {
        "EnOI": pcanen.preset("enoi", model.grid, library=library),
        "p-cAnEnOI": pcanen.preset("pcanenoi", model.grid),
        "learned": pcanen.preset("learned", model.grid),
        "ESRF": pcanen.preset("esrf", model.grid),
    }
    headings = ("RMSE", "spread", "forecasts a cycle", "ms a cycle")
    table = Table("method", *(Column(heading, justify="right") for heading in headings), box=None)
    figure = Figure((8, 4), layout="constrained")
    axes = figure.subplots()
    for name, method in methods.items():
        run = pcanen.twin(model, method, cycles=365, seed=0)
        scores = f"{run.rmse:.2f}", f"{run.mean_spread:.2f}", str(run.forecasts_per_cycle)
        table.add_row(name, *scores, f"{1e3 * run.seconds_per_cycle:.1f}")
        axes.plot(run.analysis_error, label=name, linewidth=1.2)
    axes.set(xlabel="cycle", ylabel="RMS error of the analysis", ylim=(0, None))
    figure.legend(frameon=False, ncols=4, loc="outside upper center")

    path = Path("runs/demo.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    Console().print(table)
    print(f"The figure is {path}")


if __name__ == "__main__":
    main()
