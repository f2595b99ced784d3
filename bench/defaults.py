"""How near `analyze`'s defaults come to the best in hindsight:  python -m bench.defaults FOLDER [NAME ...]

FOLDER holds the series that bench/series.py lists. NAME is one of them, or gyre. Each row of the table is a cycling run
with the settings that `pcanen analyze method=enoi` takes, and the same with the radius and spread searched on the very
truths that score it. `--tuning` uses earlier stretches and other seeds, on which the defaults were chosen, and
`--members` compares the kinds of static members instead.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import pcanen
from bench import series
from bench.tune import FIRST_SEED, search
from pcanen.cycle.offline.request import method_settings
from pcanen.ensemble.library import Library
from pcanen.methods.build import from_settings
from pcanen.methods.filters import EnOI
from pcanen.methods.method import Method
from pcanen.models.nature import first_forecasts, nature_run
from pcanen.models.simulate import simulate
from pcanen.models.standard import DOUBLE_GYRE
from pcanen.support.streams import Stream, generator

TRIALS, GYRE_TRIALS = 3, 2
MEMBERS: dict[str, dict[str, Any]] = {
    "draw": {"selection": "draw", "lag": None},
    "leading": {"lag": None},
    "lag=1": {"lag": 1},
    "lag=8": {"lag": 8},
    "band=[2,12]": {"lag": None, "band": [2, 12]},
    "lag=auto": {},
}


class Case(NamedTuple):
    """`score` is a method's error, averaged over the trials. The search starts from `radius` and `spread`."""

    library: Library
    score: Callable[[Method], float]
    radius: float
    spread: float
    network: Callable[[], Any]


def real_case(name: str, folder: str, tuning: bool) -> Case:
    data = series.load(name, folder, tuning=tuning)
    seeds = range(tuning * FIRST_SEED, tuning * FIRST_SEED + TRIALS)

    def score(method: Method) -> float:
        return float(np.mean([data.score(method, seed) for seed in seeds]))

    radius = 4000 if name == "hadisst" else 1000
    return Case(data.library, score, radius, 0.6, lambda: pcanen.train(library=data.library, seed=FIRST_SEED))


def gyre_case(tuning: bool) -> Case:
    model, experiment = pcanen.DoubleGyre(), DOUBLE_GYRE
    runs = []
    for seed in range(tuning * (FIRST_SEED + 1), tuning * (FIRST_SEED + 1) + GYRE_TRIALS):
        truth = nature_run(
            model, model.grid, experiment.cycles, experiment.dt, experiment.spin_up, generator(seed, Stream.TRUTH)
        )
        rng = generator(seed, Stream.OBSERVATIONS)
        first = first_forecasts(model, model.grid, seed, experiment.spin_up, experiment.dt, 1)[0]
        runs.append((seed, truth, first, [experiment.observe(state.copy(), rng) for state in truth]))

    def score(method: Method) -> float:
        errors = []
        for seed, truth, first, observations in runs:
            analyses = pcanen.assimilate(model, method, first, observations, experiment.dt, seed).analysis.values
            errors.append(
                np.sqrt(np.mean((analyses - truth) ** 2, axis=(1, 2)))[
                    experiment.cycles // experiment.settling :
                ].mean()
            )
        return float(np.mean(errors))

    return Case(simulate(model, model.grid, seed=FIRST_SEED), score, 5.6, 0.8, lambda: "conv_vae_gyre")


def as_analyze(name: str, library: Library, **settings: Any) -> Method:
    members = min(100, len(library)) if name == "enoi" else 100
    return from_settings(method_settings(name, {"members": members} | settings), library.grid, library)


def hindsight(case: Case, default: Method) -> tuple[float, dict[str, float]]:
    """The least error with a fixed radius and spread, the default's members, and no check, since no row is bad."""
    assert isinstance(default, EnOI)

    @cache
    def score(radius: float, spread: float) -> float:
        localization = default.localization.with_radius(radius)
        return case.score(EnOI(default.source, localization, members=default.members, spread=spread))

    best = search(score, {"radius": case.radius, "spread": case.spread})
    return score(**best), best


def default_row(case: Case) -> list[str]:
    default = as_analyze("enoi", case.library)
    error, (least, best) = case.score(default), hindsight(case, default)
    unchecked = case.score(as_analyze("enoi", case.library, outlier_threshold=None))
    found = f"{least:.3f} at {best['radius']:g}, {best['spread']:g}"
    return [f"{error:.3f}", found, f"{error / least - 1:+.1%}", f"{unchecked / least - 1:+.1%}"]


def network_row(case: Case) -> list[str]:
    return [f"{case.score(as_analyze('pcanenoi', case.library, network=case.network(), weight=0)):.3f}"]


def members_row(case: Case) -> list[str]:
    return [f"{case.score(as_analyze('enoi', case.library, **settings)):.3f}" for settings in MEMBERS.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", default=[*series.FILES, "gyre"])
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--members", action="store_true")
    parser.add_argument("--only", choices=["enoi", "pcanenoi"], help="just that method's columns")
    options = parser.parse_args()

    parts = {
        "enoi": (["enoi", "best in hindsight, at radius, spread", "excess", "with no check"], default_row),
        "pcanenoi": (["pcanenoi"], network_row),
    }
    chosen = [part for name, part in parts.items() if options.only in (None, name)]
    if options.members:
        chosen = [(list(MEMBERS), members_row)]
    print("| series |", " | ".join(heading for headings, _ in chosen for heading in headings), "|")
    warnings.simplefilter("ignore", pcanen.PcanenWarning)
    for name in options.names:
        case = gyre_case(options.tuning) if name == "gyre" else real_case(name, options.folder, options.tuning)
        print(f"| {name} |", " | ".join(cell for _, row in chosen for cell in row(case)), "|", flush=True)


if __name__ == "__main__":
    main()
