"""`pcanen train`."""

from pcanen.cli.cache import simulated_library
from pcanen.cli.job import Job
from pcanen.errors import PcanenError
from pcanen.files.archive import Archive
from pcanen.reports import training
from pcanen.reports.style import save
from pcanen.training.train import Simulation, from_settings


def execute(job: Job) -> None:
    settings, model, library = job.settings, job.model(), None
    if settings["network"]["kind"] == "errors":
        if settings["library"] is not None:
            raise PcanenError("network=learned trains against a model, not a library; drop library, or choose conv_vae")
    elif settings["library"] is None:
        interval = settings["dt"] if settings["network"]["kind"] == "emulator" else None
        library = simulated_library(job, model, settings["seed"], interval=interval)
    else:
        library = Archive(settings["library"], settings["variables"]).library(settings["periodic"])
    job.begin()
    simulation = Simulation(model, model.grid, None, settings["dt"], settings["spin_up"])
    network = from_settings(settings["network"], library, settings["seed"], job.folder, simulation)
    network.save(job.folder / "network.safetensors")
    save(training.curves({"": network}), job.folder / "loss.png")
    last = network.training["history"][-1]
    kept = network.training.get("scores", last)  # an emulator keeps the weights that validated best
    scores = {name: value for name, value in kept.items() if name not in ("step", "seconds")}
    job.finish(last | scores)
    listed = ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in scores.items())
    print(f"{last['step']:,} steps in {last['seconds']:.0f} s: {listed}")
    if "explained" in scores:
        print(f"On states that it did not train on, it explains {scores['explained']:.1%} of a step's change")
    print(f"The network is {job.folder / 'network.safetensors'}")
