"""`pcanen analyze method=esrf` beside the ETKF of NEDAS, on case A of `bench.enkf_c`: one core, from files to files.

    python -m bench.nedas --python PYTHON [--data FOLDER] [--side CELLS] [--limit SECONDS]

PYTHON is that of an environment with `pip install "NEDAS[jit]==1.3.2"`. Both programs update every member and write
its file. pcanen has its defaults. NEDAS has EnKF-C's taper and no inflation. It solves at every cell or, for less, on
a grid three times as coarse, from which it interpolates the increments.

NEDAS compiles its kernels anew in each process. So each program also runs on a tiny ocean, and the table gives the CPU
time with and without that start-up.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench.enkf_c import _SUPPORT, CASES, _read_once, run_pcanen
from bench.synthetic import RADIUS, Cost, Ocean, measure, pin_to_cores

_ADAPTER = Path(__file__).resolve().parent / "nedas_case" / "analyze.py"
_TINY = Ocean(side=20, levels=1, members=50, observations=16)


def run_nedas(ocean: Ocean, data: Path, work: Path, python: Path, limit: int, stride: int) -> tuple[Cost, list[Path]]:
    """The cost, and the analysis's members. A run fails after `limit` seconds on the clock."""
    ensemble = ocean.folder(data) / "ensemble"
    _read_once(ensemble.iterdir())
    command = ["timeout", "--verbose", limit, python, _ADAPTER, ensemble, ocean.table(data), _SUPPORT * RADIUS, stride]
    return measure(list(map(str, command)), work), sorted(work.glob("members/*.nc"))


def trial(runner: Callable[..., tuple[Cost, list[Path]]], ocean: Ocean, data: Path) -> tuple[Cost, float]:
    """The cost and the RMSE of one run in an empty folder."""
    ocean.write(data)
    ocean.write_ensemble(data)
    with tempfile.TemporaryDirectory(dir=data) as work:
        cost, analyses = runner(ocean, data, Path(work))
        return cost, ocean.score(*analyses)[0]


def main() -> None:
    case = CASES["A"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--python", type=Path, required=True, help="of the environment that has NEDAS")
    parser.add_argument("--data", type=Path, help="where to keep the inputs for another run")
    parser.add_argument("--side", type=int, default=case.side, help="in cells; observations keep their density")
    parser.add_argument("--limit", type=int, default=300, help="seconds on the clock for a run of NEDAS")
    options = parser.parse_args()
    if not (python := shutil.which(options.python)):
        parser.error(f"{options.python} is not a program")
    pin_to_cores()
    ocean = replace(case, side=options.side, observations=round(case.observations * (options.side / case.side) ** 2))
    pcanen = partial(run_pcanen, method="esrf", settings=None)
    nedas = partial(run_nedas, python=Path(python).absolute(), limit=options.limit)
    programs = [
        {"`esrf`, defaults": pcanen},
        {"NEDAS, coarse grid": partial(nedas, stride=3), "NEDAS, every cell": partial(nedas, stride=1)},
    ]
    print("| program | CPU | without start-up | peak memory | RMSE |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        data = (options.data or Path(scratch)).resolve()
        trial(pcanen, _TINY, data)  # it caches its kernels
        for variants in programs:
            start_up, _ = trial(next(iter(variants.values())), _TINY, data)
            for name, runner in variants.items():
                cost, error = trial(runner, ocean, data)
                times = f"{cost.cpu:.1f} s | {cost.cpu - start_up.cpu:.1f} s"
                print(f"| {name} | {times} | {cost.peak:.0f} MB | {error:.4f} |", flush=True)


if __name__ == "__main__":
    main()
