"""`pcanenoi` against `enoi` on real series, both with the settings of `analyze`.

python -m bench.static_share FOLDER [NAME ...] [--steps N] [--trials 3]

FOLDER holds the series that bench/series.py lists.
"""

import argparse
import warnings

import numpy as np

import pcanen
from bench import series
from bench.defaults import as_analyze
from bench.tune import FIRST_SEED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", default=list(series.FILES))
    parser.add_argument("--steps", type=int, help="of the autoencoder's training, in place of its default")
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_intermixed_args()

    warnings.simplefilter("ignore", pcanen.PcanenWarning)
    for name in options.names:
        data = series.load(name, options.folder)
        length = {} if options.steps is None else {"steps": options.steps}
        network = pcanen.train(library=data.library, seed=FIRST_SEED, **length)
        methods = as_analyze("enoi", data.library), as_analyze("pcanenoi", data.library, network=network)
        enoi, pcanenoi = (np.mean([data.score(method, seed) for seed in range(options.trials)]) for method in methods)
        print(f"{name}: enoi {enoi:.3f}, pcanenoi {pcanenoi:.3f}, {pcanenoi / enoi - 1:+.1%}", flush=True)


if __name__ == "__main__":
    main()
