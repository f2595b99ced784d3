"""The search that tuned every preset, baselines included, on seeds that are not reported.

python -m bench.tune esrf radius=4 inflation=1.15 --fixed members=10
"""

import argparse
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from omegaconf import OmegaConf

import pcanen
from pcanen.experiments.simulate import simulate
from pcanen.methods.presets import LIBRARY_SOURCES

FIRST_SEED = 100
_STEPS = {"spread": 1.15}  # the first factor by which a setting moves; the others move by 1.4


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
                for own in (factor, 1 / factor):
                    origin = best
                    while known(**best) > 1.002 * known(**(moved := _moved(best, name, own))):
                        best = moved
                    if best != origin:
                        break
    return best


def _moved(settings: dict[str, float], name: str, factor: float) -> dict[str, float]:
    neutral = 1 if name == "inflation" else 0
    return settings | {name: round(neutral + float(f"{(settings[name] - neutral) * factor:.2g}"), 6)}


def _settings(words: Sequence[str]) -> Any:
    return OmegaConf.to_container(OmegaConf.from_dotlist(list(words)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("method")
    parser.add_argument("start", nargs="+", help="the settings to search, with their first values")
    parser.add_argument("--fixed", nargs="*", default=[], help="other settings of the method")
    parser.add_argument("--observe", nargs="*", default=[], help="every, variance or random")
    parser.add_argument("--truth", nargs="*", default=[], help="where the truth's model differs, such as F=8.5")
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--cycles", type=int, default=365)
    parser.add_argument("--burn-in", type=int)
    parser.add_argument("--refinements", type=int, default=1)
    options = parser.parse_args()

    model, fixed = pcanen.MultiscaleL96(), _settings(options.fixed)
    if options.method in LIBRARY_SOURCES:
        fixed["library"] = simulate(model, model.grid, spin_up=9.0, seed=FIRST_SEED)
    schedule = {"burn_in": options.burn_in, "observe": pcanen.ObservingNetwork(**_settings(options.observe))}
    schedule["truth"] = pcanen.MultiscaleL96(**_settings(options.truth))

    def rmse(**settings: Any) -> float:
        method = pcanen.preset(options.method, model.grid, **fixed, **settings)
        seeds = range(FIRST_SEED, FIRST_SEED + options.trials)
        try:
            value = float(np.mean([pcanen.twin(model, method, options.cycles, s, **schedule).rmse for s in seeds]))
        except pcanen.DivergenceError:
            value = math.inf
        print(f"{value:.3f}", settings, flush=True)
        return value

    print("best", search(rmse, _settings(options.start), options.refinements))


if __name__ == "__main__":
    main()
