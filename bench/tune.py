"""The search that tuned every preset, baselines included, on seeds that are not reported.

python -m bench.tune esrf radius=4 inflation=1.15 --fixed members=10
python -m bench.tune enoi radius=6 spread=0.8 lag=16 --model double_gyre --forecast friction=2e-11
"""

import argparse
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from omegaconf import OmegaConf

import pcanen
from pcanen.methods.presets import needs_library
from pcanen.models.nature import nature_run
from pcanen.models.simulate import simulate
from pcanen.models.standard import experiment_of
from pcanen.support import settings as configs
from pcanen.support.streams import Stream, generator

FIRST_SEED = 100
_MODELS = {"multiscale_l96": pcanen.MultiscaleL96, "double_gyre": pcanen.DoubleGyre}
_STEPS = {"spread": 1.15, "lag": 2.0}  # the first factor by which a setting moves; the others move by 1.4


def search(score: Callable[..., float], start: Mapping[str, float], refinements: int = 1) -> dict[str, float]:
    """Move one setting at a time while `score(**settings)` falls; then again, with steps half as long."""
    known = cache(score)
    best = dict(start)
    for refinement in range(1 + refinements):
        before = None
        while best != before:
            before = best
            for name in start:
                factor = _STEPS.get(name, 1.4) ** 0.5**refinement
                for step in (factor, 1 / factor):
                    origin = best
                    while known(**best) > 1.002 * known(**(moved := _moved(best, name, step))):
                        best = moved
                    if best != origin:
                        break
    return best


def _moved(settings: dict[str, float], name: str, factor: float) -> dict[str, float]:
    if name == "lag":
        return settings | {name: max(1, round(settings[name] * factor))}
    neutral = 1 if name == "inflation" else 0
    return settings | {name: round(neutral + float(f"{(settings[name] - neutral) * factor:.2g}"), 6)}


def _settings(words: Sequence[str]) -> Any:
    return OmegaConf.to_container(OmegaConf.from_dotlist(list(words)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("method")
    parser.add_argument("start", nargs="+", help="the settings to search, with their first values")
    parser.add_argument("--fixed", nargs="*", default=[], help="other settings of the method")
    parser.add_argument("--model", choices=_MODELS, default="multiscale_l96")
    parser.add_argument("--forecast", nargs="*", default=[], help="where the model of forecasts and library differs")
    parser.add_argument("--observe", nargs="*", default=[], help="every, variance or random")
    parser.add_argument("--truth", nargs="*", default=[], help="where the truth's model differs, such as F=8.5")
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--cycles", type=int)
    parser.add_argument("--burn-in", type=int)
    parser.add_argument("--refinements", type=int, default=1)
    options = parser.parse_args()

    model, true_model = (_MODELS[options.model](**_settings(given)) for given in (options.forecast, options.truth))
    experiment, fixed = experiment_of(model), _settings(options.fixed)
    if needs_library(configs.load("method", options.method, fixed)):
        fixed["library"] = simulate(model, model.grid, seed=FIRST_SEED)
    cycles = options.cycles or experiment.cycles
    schedule = {"burn_in": options.burn_in, "observe": replace(experiment.observe, **_settings(options.observe))}
    truths = {
        seed: nature_run(
            true_model, model.grid, cycles, experiment.dt, experiment.spin_up, generator(seed, Stream.TRUTH)
        )
        for seed in range(FIRST_SEED, FIRST_SEED + options.trials)
    }

    def rmse(**settings: Any) -> float:
        method = pcanen.preset(options.method, model.grid, **fixed, **settings)
        try:
            runs = (pcanen.twin(model, method, cycles, seed, truth=truth, **schedule) for seed, truth in truths.items())
            value = float(np.mean([run.rmse for run in runs]))
        except pcanen.DivergenceError:
            value = math.inf
        print(f"{value:.3f}", settings, flush=True)
        return value

    print("best", search(rmse, _settings(options.start), options.refinements))


if __name__ == "__main__":
    main()
