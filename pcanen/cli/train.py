"""`pcanen train`."""

from dataclasses import replace
from typing import Any

from pcanen.cli.cache import simulate_library
from pcanen.cli.job import Job
from pcanen.ensemble.library import Library
from pcanen.files.archive import Archive
from pcanen.files.forcing import open_forcing
from pcanen.files.views.view import View
from pcanen.support.errors import PcanenError
from pcanen.training.train import Simulation, from_settings


def execute(job: Job) -> None:
    settings = job.settings
    model = job.build_model()
    library, view = _prepare_library(job, model)
    forcing = open_forcing(settings["forcing"], model.grid if library is None else library.grid, view) or None
    progress = job.out.keep_progress(trains=True)
    simulation = Simulation(model, model.grid, None, settings["dt"], settings["spin_up"])
    network = from_settings(settings["network"], library, settings["seed"], progress, simulation, forcing)
    network.save(job.begin() / "network.safetensors")
    if settings["figures"]:
        from pcanen.reports import style, training

        style.save(training.draw_curves({"": network}), job.begin() / "loss.png")
    last = network.training["history"][-1]
    kept = network.training.get("scores", last)  # an emulator keeps the weights that validated best
    scores = {name: value for name, value in kept.items() if name not in ("step", "seconds")}
    job.finish(last | scores | {key: network.training[key] for key in ("verdict",) if key in network.training})
    listed = ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in scores.items())
    print(f"{last['step']:,} steps in {last['seconds']:.0f} s: {listed}")
    if "explained" in scores:
        print(f"On states that it did not train on, it explains {scores['explained']:.1%} of a step's change")
    if network.verdict:
        print(f"It is {network.verdict}")
    print(f"The network is {job.folder / 'network.safetensors'}")


def _prepare_library(job: Job, model: Any) -> tuple[Library | None, View | None]:
    """The library, and the first of its files."""
    settings = job.settings
    if settings["network"]["kind"] == "errors":
        if settings["library"] is not None:
            raise PcanenError("network=learned trains against a model, not a library; drop library, or choose conv_vae")
        return None, None
    if settings["library"] is not None:
        archive = Archive(settings["library"], settings["variables"], layout=settings["layout"])
        library = archive.library(settings["periodic"])
        simulated = list(library.grid.variables) == ["state"] and library.grid.stacked_shape == model.grid.shape
        if simulated and model.grid.layers:  # `simulate` writes the model's layers as one array
            library = replace(library, grid=model.grid)
        return library, archive.views[0]
    interval = settings["dt"] if settings["network"]["kind"] == "emulator" else None
    return simulate_library(job, model, settings["seed"], interval=interval), None
