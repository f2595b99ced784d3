"""The scores on the atmosphere.

    python -m bench.atmosphere FOLDER [RUN ...] [--seed 0] [--trials 4]

A RUN is a method's name from `METHODS`, and then any settings of the experiment or of the method, all in one
argument: "emulated dt=12 start=cold", "enoi truth=wrong", "esrf10 radius=900 cycles=120". `network` may name one of
`NETWORKS`, which is then trained, or one of `SPOILED`. The library, the networks, the truths and each trial's scores
are kept in FOLDER, so a command that is repeated runs only what is missing.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

import pcanen
from bench.defaults import as_analyze
from pcanen.cli.cache import compute_once
from pcanen.ensemble.library import Library
from pcanen.methods.method import Method
from pcanen.models.nature import first_forecasts, forecasts_near, nature_run
from pcanen.models.scores import Scorer, standard_error
from pcanen.models.simulate import simulate
from pcanen.models.standard import ATMOSPHERE
from pcanen.networks.stepper import Stepper
from pcanen.support.settings import load, verbatim
from pcanen.support.streams import Stream, generator

_GENERAL = load("method", "emulated", {})  # the settings on a grid that has no tuned preset
UNTUNED = {key: _GENERAL[key] for key in verbatim("on_model/atmosphere_emulated") if key != "network"}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {  # a preset, and where it differs from conf/on_model
    "esrf20": ("esrf", {}),
    "emulated": ("emulated", {}),
    "default": ("emulated", UNTUNED),
    "esrf10": ("esrf", {"members": 10, "radius": 1000, "inflation": 1.08}),
    "hybrid": ("hybrid", {}),
    "enoi": ("enoi", {}),
    "pcanenoi": ("pcanenoi", {"network": "autoencoder", "radius": 1500}),  # otherwise as in `analyze`
    "esrf5": ("esrf", {"members": 5, "radius": 550, "inflation": 1.08}),
}
NETWORKS: dict[str, tuple[str, str, dict[str, Any]]] = {  # the kind, the archive's physics, and the training's settings
    "autoencoder": ("conv_vae", "right", {}),
    "fresh": ("emulator", "right", {}),
    "undertrained": ("emulator", "right", {"steps": 200}),
    "other_physics": ("emulator", "wrong", {"steps": 2000}),
}
SPOILED = {"frozen": None, "damping": 0.5, "amplifying": 1.3}  # the factor on the shipped emulator's anomalies
EXPERIMENT = {"cycles": ATMOSPHERE.cycles, "burn_in": None, "dt": ATMOSPHERE.dt, "start": "near", "truth": "right"}
EXPERIMENT["model"] = "right"  # the static members are always of the right physics
PHYSICS = {"right": {}, "wrong": {"friction": 1.5, "contrast": 70.0}}
MODEL = pcanen.Atmosphere()
TRAINING_SEED, UNRELATED_STATES, WRONG_STATES = 100, 22, 730


@cache
def library(folder: Path) -> Library:
    """That of `pcanen simulate model=atmosphere`."""
    path = folder / "library.npy"
    if not path.exists():
        np.save(path, simulate(MODEL, MODEL.grid, seed=TRAINING_SEED).states)
    states = np.load(path)
    return Library(MODEL.grid, states, times=ATMOSPHERE.interval * np.arange(len(states)))


def trained_network(folder: Path, name: str) -> Path:
    path = folder / f"{name}.safetensors"
    if not path.exists():
        kind, physics, settings = NETWORKS[name]
        if physics == "right":
            archive = library(folder)
        else:
            model = pcanen.Atmosphere(**PHYSICS[physics])
            states = simulate(model, MODEL.grid, states=WRONG_STATES, seed=TRAINING_SEED).states
            archive = Library(MODEL.grid, states, times=ATMOSPHERE.interval * np.arange(len(states)))
        pcanen.train(kind, library=archive, seed=TRAINING_SEED, **settings).save(path)
    return path


def spoil(factor: float | None) -> Callable[[np.ndarray], np.ndarray]:
    """An emulator that leaves states as they are, or that multiplies their departures from the climate by `factor`."""
    if factor is None:
        return lambda state: state
    network = pcanen.Network.load("emulator_atmosphere")
    step, mean = Stepper(network, MODEL.grid), network.climate.mean(None)
    return lambda state: mean + factor * (step(state[None])[0] - mean)


def build_method(folder: Path, preset: str, settings: dict[str, Any]) -> Method:
    if settings.get("network") in NETWORKS:
        settings = settings | {"network": str(trained_network(folder, settings["network"]))}
    elif settings.get("network") in SPOILED:
        settings = settings | {"network": spoil(SPOILED[settings["network"]])}
    if preset == "pcanenoi":
        return as_analyze(preset, library(folder), vertical_radius=None, **settings)
    return pcanen.preset(preset, MODEL.grid, library=library(folder), **settings)


def true_states(folder: Path, physics: str, seed: int, cycles: int, dt: float) -> np.ndarray:
    """Those of `pcanen twin`, from a run that experiments of other lengths share."""
    every = round(dt / ATMOSPHERE.dt)
    length = max(every * cycles, ATMOSPHERE.cycles)
    schedule = length, ATMOSPHERE.dt, ATMOSPHERE.spin_up, generator(seed, Stream.TRUTH)

    def run() -> dict[str, np.ndarray]:
        return {"truth": nature_run(pcanen.Atmosphere(**PHYSICS[physics]), MODEL.grid, *schedule).astype(np.float32)}

    return compute_once(folder, "truth", [physics, seed, length], run)["truth"][::every][:cycles].astype(np.float64)


def unrelated_states(folder: Path) -> np.ndarray:
    schedule = TRAINING_SEED, ATMOSPHERE.spin_up, ATMOSPHERE.dt, UNRELATED_STATES
    return compute_once(folder, "states", schedule, lambda: {"states": first_forecasts(MODEL, MODEL.grid, *schedule)})[
        "states"
    ]


def run_trial(folder: Path, run: str, seed: int) -> dict[str, Any]:
    name, *words = run.split()
    preset, settings = METHODS[name]
    settings = settings | OmegaConf.to_container(OmegaConf.from_dotlist(words))
    case = {key: settings.pop(key, default) for key, default in EXPERIMENT.items()}
    method = build_method(folder, preset, settings)
    truth, count = true_states(folder, case["truth"], seed, case["cycles"], case["dt"]), method.forecasts_per_cycle
    unrelated = unrelated_states(folder)[: count + 2]
    start = unrelated[:count] if case["start"] == "cold" else forecasts_near(truth[0], ATMOSPHERE.start, unrelated)
    model = pcanen.Atmosphere(**PHYSICS[case["model"]])
    rng, observe = generator(seed, Stream.OBSERVATIONS), ATMOSPHERE.observing(MODEL.grid)
    observations = [observe(state, rng) for state in truth]
    started = time.process_time()
    try:  # `twin` gives the same scores, but also updates the static members, for its CRPS
        result = pcanen.assimilate(model, method, start if count > 1 else start[0], observations, case["dt"], seed)
    except pcanen.PcanenError as error:
        return {"failure": str(error)}
    seconds = (time.process_time() - started) / len(truth)

    scorer = Scorer(MODEL.grid, ATMOSPHERE.scored)
    burn_in = len(truth) // ATMOSPHERE.settling if case["burn_in"] is None else case["burn_in"]
    errors = np.array([scorer.rms_by_variable(error) for error in result.analysis.values - truth])
    scores = dict(zip(scorer.variables, errors[burn_in:].mean(axis=0).tolist(), strict=True))
    spread = float(np.mean([scorer.rms(field) for field in result.spread.values[burn_in:]]))
    sixths = [round(float(part.mean()), 3) for part in np.array_split(errors[:, 0], 6)]
    return scores | {"spread": spread, "forecasts": count, "seconds": seconds, "sixths": sixths}


def scores_of(folder: Path, run: str, seeds: range) -> list[dict[str, Any]]:
    trials = []
    for seed in seeds:
        path = folder / f"{run.replace(' ', ',').replace('/', '_')}-{seed}.json"
        if not path.exists():
            path.write_text(json.dumps(run_trial(folder, run, seed)))
        trials.append(json.loads(path.read_text()))
    return trials


def describe(run: str, trials: list[dict[str, Any]]) -> str:
    if failures := [trial["failure"] for trial in trials if "failure" in trial]:
        return f"{run}: {len(failures)} of {len(trials)} trials failed: {failures[0]}"
    means = {key: np.mean([trial[key] for trial in trials], axis=0) for key in trials[0]}
    error = standard_error([trial["u"] for trial in trials])
    others = ", ".join(f"{key} {means[key]:.3f}" for key in ("v", "T", "ps", "spread", "seconds"))
    wind = f"{means['u']:.3f}" + ("" if error is None else f" ± {error:.3f}")
    return f"{run}: u {wind}, {others}; u in each sixth of the run {means['sixths'].round(3).tolist()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", default=list(METHODS))
    parser.add_argument("--seed", type=int, default=0, help="of the first truth; tune from 100 up")
    parser.add_argument("--trials", type=int, default=4)
    options = parser.parse_intermixed_args()

    options.folder.mkdir(parents=True, exist_ok=True)
    for run in options.runs:
        trials = scores_of(options.folder, run, range(options.seed, options.seed + options.trials))
        print(describe(run, trials), flush=True)


if __name__ == "__main__":
    main()
