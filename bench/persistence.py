"""`emulated` with its defaults against a tuned `enoi`, on real series with damped persistence as the forecast.

python -m bench.persistence FOLDER [--series slp air hadisst] [--steps N]

The emulator learns the real dynamics and the forecast has none, which is the case that `weight=auto` is for.
`enoi` is tuned on an earlier stretch of each series. `emulated` takes its radius, and nothing else.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import pcanen
from bench.series import Series, load
from bench.tune import FIRST_SEED, search

MEMBERS = 100
SNAPSHOTS = ({"lag": None}, {"lag": 1})


def enoi(series: Series, **settings: Any) -> Any:
    return pcanen.preset("enoi", series.grid, library=series.library, members=MEMBERS, selection="leading", **settings)


def tuned_enoi(series: Series) -> dict[str, Any]:
    """The best radius and spread, on states or on their differences."""
    start = {"radius": float(f"{6 * np.mean(series.grid.steps):.2g}"), "spread": 0.6}

    def score(**settings: Any) -> float:
        return series.score(enoi(series, **settings), FIRST_SEED)

    found = [
        kind | search(lambda kind=kind, **tuning: score(**kind, **tuning), start, refinements=0) for kind in SNAPSHOTS
    ]
    return min(found, key=lambda settings: score(**settings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--series", nargs="+", default=["slp", "air", "hadisst"])
    parser.add_argument("--steps", type=int, help="of the emulator's training, in place of its default")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--networks", type=Path, default=Path("runs/persistence"), help="where emulators are kept")
    options = parser.parse_args()

    for name in options.series:
        series, tuned = load(name, options.folder), tuned_enoi(load(name, options.folder, tuning=True))
        network = options.networks / f"{name}-{options.steps or 'default'}" / "network.safetensors"
        if not network.exists():
            length = {} if options.steps is None else {"steps": options.steps}
            pcanen.train("emulator", library=series.library, out=network.parent, **length)
        given = {"network": network, "library": series.library, "radius": tuned["radius"]}
        methods = {
            "enoi": enoi(series, **tuned),
            "emulated": pcanen.preset("emulated", series.grid, **given),
            "emulated, weight=0": pcanen.preset("emulated", series.grid, weight=0, **given),
        }
        print(name, tuned)
        for label, method in methods.items():
            scores = [series.score(method, seed) for seed in range(options.trials)]
            error = np.std(scores, ddof=1) / len(scores) ** 0.5
            print(f"  {label:<20} {np.mean(scores):.3f} ± {error:.3f}", flush=True)


if __name__ == "__main__":
    main()
