"""`pcanen twin`."""

from typing import Any

import xarray as xr

from pcanen.cli.cache import cached, simulated_library
from pcanen.cli.job import Job
from pcanen.errors import DivergenceError, whole
from pcanen.experiments.nature import nature_run
from pcanen.experiments.observing import Observe, ObservingNetwork, Stations
from pcanen.experiments.results import FIELDS
from pcanen.experiments.scores import summarize
from pcanen.experiments.twin import check_schedule, check_start, twin
from pcanen.files.archive import Archive
from pcanen.files.netcdf import write_dataset
from pcanen.library import Library
from pcanen.methods.filters import Method
from pcanen.methods.hybrid import needs_library, network_of
from pcanen.methods.presets import from_settings
from pcanen.reports import assimilation
from pcanen.reports.runs import Run
from pcanen.reports.style import save
from pcanen.streams import Stream, generator

_LIBRARY_SEED = 100


def execute(job: Job) -> None:
    settings, model = job.settings, job.model()
    seeds = range(whole("seed", settings["seed"], 0), settings["seed"] + whole("trials", settings["trials"]))
    schedule = {key: settings[key] for key in ("cycles", "dt", "burn_in", "spin_up")}
    check_schedule(model, model.grid, **schedule)
    start = check_start(model, settings["start"])
    observe, true_model = _observing(settings["observe"], model), job.model(**settings["truth"])
    method = from_settings(settings["method"], model.grid, _library(job, model))
    job.begin()

    def truth(seed: int) -> Any:
        how = settings["cycles"], settings["dt"], settings["spin_up"]
        key = [settings["model"] | settings["truth"], *how, seed]
        rng = generator(seed, Stream.TRUTH)
        return cached(job.cache, "truth", key, lambda: {"truth": nature_run(true_model, model.grid, *how, rng)})[
            "truth"
        ]

    runs = []
    for number, seed in enumerate(seeds):
        path = job.folder / f"trial-{number}.nc"
        if path.exists():
            run = xr.load_dataset(path)
        else:
            try:
                run = twin(model, method, seed=seed, observe=observe, truth=truth(seed), start=start, **schedule)
            except DivergenceError as error:
                if error.partial is not None:
                    write_dataset(path.with_name(f"trial-{number}-diverged.nc"), _stored(error.partial, job))
                raise DivergenceError(f"trial {number}: {error}") from None
            write_dataset(path, _stored(run, job))
        runs.append(run.drop_vars([*FIELDS, "truth"], errors="ignore"))
    save(assimilation.errors_and_ranks({method.settings["name"]: runs}), job.folder / "twin.png")
    summary = summarize(runs) | _network_facts(method)
    job.finish(summary)
    print(
        f"{method.settings['name']}: RMSE {Run(job.folder, summary).score}, spread {summary['spread']:.3f}, "
        f"forecasts a cycle {method.forecasts_per_cycle}, {1e3 * summary['seconds_per_cycle']:.1f} ms a cycle; "
        f"results in {job.folder}"
    )
    if by_variable := summary.get("rmse_by_variable"):
        print("RMSE by variable: " + ", ".join(f"{name} {score:.3g}" for name, score in by_variable.items()))


def _observing(settings: dict[str, Any], model: Any) -> Observe:
    if settings["stations"] is None:
        return ObservingNetwork(**{key: settings[key] for key in ("every", "variance", "random", "shift")})
    layout = Stations.layout if settings["layout"] is None else settings["layout"]
    return Stations(model.grid, settings["stations"], settings["variance"], layout, settings["random"])


def _library(job: Job, model: Any) -> Library | None:
    if job.settings["library"] is not None:
        return Library.of(Archive(job.settings["library"]).library(), model.grid)
    return simulated_library(job, model, _LIBRARY_SEED) if needs_library(job.settings["method"]) else None


def _stored(run: xr.Dataset, job: Job) -> xr.Dataset:
    fields = [name for name in (*FIELDS, "truth") if name in run]
    run = run.assign({name: run[name].astype("float32") for name in fields})
    return (run if job.settings["fields"] else run.drop_vars(fields)).assign_attrs(
        truth_model=str(job.settings["truth"])
    )


def _network_facts(method: Method) -> dict[str, Any]:
    network = network_of(method)
    if network is None:
        return {}
    last = network.training["history"][-1]
    return {
        "network_checksum": network.checksum,
        "network_design": network.design,
        "reconstruction_error": last.get("reconstruction_error"),
    }
