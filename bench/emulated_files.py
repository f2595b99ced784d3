"""A second day of `emulated` from files to files, beside EnOI, in one process and on two Dask workers of 3 GB each.

    python -m bench.emulated_files [B] [B10] [--on one dask] [--data FOLDER] [--work FOLDER]

The emulator has the default architecture for the grid, but is trained for three steps, which costs the same to
apply. Both days have the same forecast and observations. Both methods have their defaults. On Dask,
the processor time is that of the command, the workers and the scheduler together. B10 needs 30 GB of disk.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from bench.enkf_c import CASES
from bench.large import on_two_workers
from bench.synthetic import Cost, Ocean, measure
from pcanen.support.storage import read_tensors


def build_command(ocean: Ocean, data: Path, work: Path, out: str) -> list[str]:
    return [*ocean.default_command(data, work / out, "emulated"), "method.network=emulator/network.safetensors"]


def prepare(name: str, data: Path, work: Path) -> None:
    """The emulator and the first day, unless `work` has them."""
    ocean = CASES[name]
    ocean.write(data)
    if not (work / "emulator/summary.json").exists():
        training = [sys.executable, "-m", "pcanen", "train", "network=emulator", "out=emulator"]
        training += [f"library='{ocean.folder(data) / 'library.nc'}'", "network.steps=3", "network.checkpoints=1"]
        cost = measure(training, work)
        megabytes = (work / "emulator/network.safetensors").stat().st_size / 1e6
        report(name, f"training, to a file of {megabytes:.0f} MB", cost)
    if not (work / "first/summary.json").exists():
        report(name, "`emulated`, first day", measure(build_command(ocean, data, work, "first"), work))


def compare(name: str, data: Path, work: Path, places: list[str]) -> None:
    ocean = CASES[name]
    prepare(name, data, work)
    for folder in ("enoi", *places):
        shutil.rmtree(work / folder, ignore_errors=True)
    if "one" in places:
        enoi = [*ocean.default_command(data, work / "enoi", "enoi"), "overwrite=true"]
        report(name, "`enoi`", min(measure(enoi, work) for _ in range(2)))  # the first may compile
        second_day = [*build_command(ocean, data, work, "one"), "previous=first"]
        report(name, "`emulated`, second day", measure(second_day, work))
    if "dask" in places:
        cost, worker_peak = on_two_workers([*build_command(ocean, data, work, "dask"), "previous=first"], work)
        report(name, f"the same on Dask, with {worker_peak:,.0f} MB in a worker", cost)
    if len(places) > 1:
        print(f"\nOn {name}, the two differ by at most {measure_difference(work / 'one', work / 'dask'):.1e}.\n")


def measure_difference(one: Path, other: Path) -> float:
    """The largest, in the analysis and in any carried member."""
    analyses = [xr.load_dataset(folder / "analysis.nc") for folder in (one, other)]
    differences = [float(abs(analyses[0] - analyses[1]).to_array().max())]
    for path in (one / "carried").iterdir():
        chunks = [read_tensors(folder / "carried" / path.name, "members")[0]["anomalies"] for folder in (one, other)]
        differences.append(float(np.abs(chunks[0] - chunks[1]).max()))
    return max(differences)


def report(case: str, work: str, cost: Cost) -> None:
    print(f"| {case} | {work} | {cost.cpu:.1f} s | {cost.peak:,.0f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["B"], help=f"any of {', '.join(CASES)}")
    parser.add_argument("--on", nargs="*", choices=["one", "dask"], default=["one", "dask"], help="where to run")
    parser.add_argument("--data", type=Path, help="where to keep the inputs for another run")
    parser.add_argument("--work", type=Path, help="where to keep the emulator and the first day for another run")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| case | work | CPU | peak memory of the command |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases:
            work = (options.work or Path(scratch)).resolve() / name
            work.mkdir(parents=True, exist_ok=True)
            compare(name, (options.data or Path(scratch)).resolve(), work, options.on)


if __name__ == "__main__":
    main()
