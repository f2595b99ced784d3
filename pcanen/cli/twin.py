"""`pcanen twin`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from pcanen.cli.cache import compute_once, simulate_library
from pcanen.cli.job import Job
from pcanen.cycle.online.runs import FIELDS
from pcanen.cycle.online.twin import check_schedule, check_start, twin
from pcanen.ensemble.library import Library
from pcanen.files.archive import Archive
from pcanen.files.netcdf import write_dataset
from pcanen.geometry.grid import Grid
from pcanen.methods.build import from_settings
from pcanen.methods.method import Method
from pcanen.methods.presets import needs_library
from pcanen.models.nature import nature_run
from pcanen.models.observing import Observe, ObservingNetwork, Stations
from pcanen.models.scores import summarize
from pcanen.reports.runs import Run
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, whole
from pcanen.support.streams import Stream, generator

_LIBRARY_SEED = 100


def execute(job: Job) -> None:
    settings = job.settings
    model = job.build_model()
    first_seed = whole("seed", settings["seed"], 0)
    count = whole("trials", settings["trials"])
    schedule = {key: settings[key] for key in ("cycles", "dt", "burn_in", "spin_up")}
    check_schedule(model, model.grid, **schedule)
    start = check_start(model, settings["start"])
    observe = _build_observing_network(settings["observe"], model)
    true_model = job.build_model(**settings["truth"])
    method = from_settings(settings["method"], model.grid, _prepare_library(job, model))
    progress = job.out.keep_progress()

    def run_trial(number: int) -> xr.Dataset:
        seed = first_seed + number
        truth = _simulate_truth(job, true_model, model.grid, seed)
        return twin(model, method, seed=seed, observe=observe, truth=truth, start=start, **schedule)

    trials = [_score_trial(job, progress, number, run_trial) for number in range(count)]
    if settings["figures"]:
        from pcanen.reports import assimilation, style

        style.save(assimilation.draw_errors_and_ranks({method.settings["name"]: trials}), job.begin() / "twin.png")
    summary = summarize(trials) | _describe_network(method)
    job.finish(summary)
    _print_summary(job, method, summary)


def _score_trial(job: Job, progress: Path, number: int, run_trial: Callable[[int], xr.Dataset]) -> xr.Dataset:
    """A trial without its states: from its file if it has finished, or else run now and written."""
    path = progress / f"trial-{number}.nc"
    if path.exists():
        trial = xr.load_dataset(path)
    else:
        try:
            trial = run_trial(number)
        except DivergenceError as error:
            if error.partial is not None:
                _write_trial(job, path.with_name(f"trial-{number}-diverged.nc"), error.partial)
            raise DivergenceError(f"trial {number}: {error}") from None
        _write_trial(job, path, trial)
    return trial.drop_vars([*FIELDS, "truth"], errors="ignore")


def _simulate_truth(job: Job, true_model: Any, grid: Grid, seed: int) -> Array:
    settings = job.settings
    schedule = settings["cycles"], settings["dt"], settings["spin_up"]

    def compute() -> dict[str, Array]:
        return {"truth": nature_run(true_model, grid, *schedule, generator(seed, Stream.TRUTH))}

    key = [settings["model"] | settings["truth"], *schedule, seed]
    return compute_once(job.cache, "truth", key, compute)["truth"]


def _print_summary(job: Job, method: Method, summary: dict[str, Any]) -> None:
    print(
        f"{method.settings['name']}: RMSE {Run(job.folder, summary).score}, spread {summary['spread']:.3f}, "
        f"forecasts a cycle {method.forecasts_per_cycle}, {1e3 * summary['seconds_per_cycle']:.1f} ms a cycle; "
        f"results in {job.folder}"
    )
    if by_variable := summary.get("rmse_by_variable"):
        print("RMSE by variable: " + ", ".join(f"{name} {score:.3g}" for name, score in by_variable.items()))


def _build_observing_network(settings: dict[str, Any], model: Any) -> Observe:
    if settings["stations"] is None:
        return ObservingNetwork(**{key: settings[key] for key in ("every", "variance", "random", "shift")})
    layout = Stations.layout if settings["layout"] is None else settings["layout"]
    return Stations(model.grid, settings["stations"], settings["variance"], layout, settings["random"])


def _prepare_library(job: Job, model: Any) -> Library | None:
    if job.settings["library"] is not None:
        return Library.of(Archive(job.settings["library"]).library(), model.grid)
    return simulate_library(job, model, _LIBRARY_SEED) if needs_library(job.settings["method"]) else None


def _write_trial(job: Job, path: Path, trial: xr.Dataset) -> None:
    fields = [name for name in (*FIELDS, "truth") if name in trial]
    if job.settings["fields"]:
        trial = trial.assign({name: trial[name].astype("float32") for name in fields})
    else:
        trial = trial.drop_vars(fields)
    write_dataset(path, trial.assign_attrs(truth_model=str(job.settings["truth"])))


def _describe_network(method: Method) -> dict[str, Any]:
    network = method.network
    if network is None:
        return {}
    last = network.training["history"][-1]
    return {
        "network_checksum": network.checksum,
        "network_design": network.design,
        "reconstruction_error": last.get("reconstruction_error"),
    }
