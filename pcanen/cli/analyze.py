"""`pcanen analyze`."""

from pcanen import settings as configs
from pcanen.cli.job import Job
from pcanen.experiments.analyze import run
from pcanen.files.delimited import write_csv
from pcanen.files.netcdf import open_dataset, write_changed_copy
from pcanen.library import Library
from pcanen.networks.network import Network
from pcanen.reports import maps
from pcanen.reports.style import save


def execute(job: Job) -> None:
    settings, begun = job.settings, False

    def train(library: Library) -> Network:
        from pcanen.networks.train_autoencoder import train_autoencoder

        nonlocal begun
        job.begin()
        begun = True
        train_autoencoder(library, settings["network"], settings["seed"], job.folder).save(
            job.folder / "network.safetensors"
        )
        return Network.load(job.folder / "network.safetensors")

    method = {key: settings["method"][key] for key in configs.load("method", settings["method"]["name"], {})}
    keys = ("forecast", "observations", "library", "variables", "periodic", "decimal", "seed")
    result = run(**{key: settings[key] for key in keys}, settings=method, train=train)
    if not begun:
        job.begin()
    with open_dataset(settings["forecast"], "forecast") as forecast:
        names = list(result.summary["variables"])
        write_changed_copy(job.folder / "analysis.nc", settings["forecast"], forecast, result.analysis, names)
    write_csv(job.folder / "observations.csv", result.observations)
    save(maps.increments(result.increment, result.observations), job.folder / "increment.png")
    job.finish(result.summary | {"settings": job.recorded | result.summary["settings"]})

    counts = result.summary["observations"]
    skipped = ", ".join(f"{count} {flag}" for flag, count in counts.items() if count and flag not in ("total", "used"))
    print(f"Used {counts['used']} of {counts['total']} observations" + f" (skipped: {skipped})" * bool(skipped))
    for name, scores in result.summary["variables"].items():
        if scores["observations_used"]:
            print(f"{name}: RMS misfit {scores['innovation_rms']:.3g} before, {scores['residual_rms']:.3g} after")
    print(f"The analysis is {job.folder / 'analysis.nc'}")
