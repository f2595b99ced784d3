"""A second day of `emulated` from files to files, beside EnOI, in one process and on two Dask workers of 3 GB each.

    python -m bench.emulated_files [B] [B10] [--on one dask] [--work FOLDER]

The model moves the whole ocean one cell east in a day. The emulator has the default architecture for the grid, and
learns that from pairs of states in a short training. Both methods have their defaults, and the same library, forecast
and observations. On Dask, the processor time is that of the command, the workers and the scheduler together.
B10 needs 35 GB of disk.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from bench.enkf_c import CASES
from bench.large import on_two_workers
from bench.synthetic import DEGREES, Cost, Ocean, measure, pin_to_cores
from pcanen.support.storage import read_json, read_tensors

_STEPS = 150  # of the training


def run_model(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.roll(field, 1, axis=-1) for name, field in state.items()}


def write_first_day(ocean: Ocean, work: Path) -> None:
    """A library of unrelated pairs of states, and the first forecast and observations."""
    with ocean.create(work / "library.nc", ocean.variables, ocean.members) as library:
        for row in range(0, ocean.members, 2):
            earlier = ocean.state(2 + row)
            library["time"][row : row + 2] = 2 * row, 2 * row + 1
            for name, later in run_model(earlier).items():
                library[name][row], library[name][row + 1] = earlier[name], later
    ocean.save(work / "forecast0.nc", ocean.forecast())
    ocean.observe().to_csv(work / "observations0.csv", index=False)


def write_second_day(ocean: Ocean, work: Path) -> None:
    analysis, table = xr.load_dataset(work / "first/analysis.nc"), ocean.observe(day=1)
    ocean.save(work / "forecast1.nc", run_model({name: analysis[name].to_numpy() for name in ocean.variables}))
    table.assign(lon=table.lon + DEGREES).to_csv(work / "observations1.csv", index=False)


def build_command(method: str, day: int, out: str) -> list[str]:
    command = [sys.executable, "-m", "pcanen", "analyze", f"method={method}", f"out={out}", "overwrite=true"]
    command += ["library=library.nc", f"forecast=forecast{day}.nc", f"observations=observations{day}.csv"]
    if method == "emulated":
        command += ["method.network=emulator/network.safetensors", *["previous=first"] * day]
    return command


def prepare(name: str, work: Path) -> None:
    """The emulator and the first day, unless `work` has them."""
    if not (work / "observations0.csv").exists():
        write_first_day(CASES[name], work)
    if not (work / "emulator/summary.json").exists():
        training = [sys.executable, "-m", "pcanen", "train", "network=emulator", "library=library.nc", "out=emulator"]
        cost = measure([*training, f"network.steps={_STEPS}", "network.checkpoints=1"], work)
        megabytes = (work / "emulator/network.safetensors").stat().st_size / 1e6
        report(name, f"training, to a file of {megabytes:.0f} MB", cost)
    if not (work / "first/summary.json").exists():
        report(name, "`emulated`, first day", measure(build_command("emulated", 0, "first"), work))
    write_second_day(CASES[name], work)


def compare(name: str, work: Path, places: list[str]) -> None:
    prepare(name, work)
    for folder in ("enoi", *places):
        shutil.rmtree(work / folder, ignore_errors=True)
    if "one" in places:
        enoi = build_command("enoi", 1, "enoi")
        report(name, "`enoi`", min(measure(enoi, work) for _ in range(2)))  # the first may compile
        cost = measure(build_command("emulated", 1, "one"), work)
        weight = read_json(work / "one/summary.json")["analysis"]["weight"]
        report(name, f"`emulated`, second day, with a static share of {weight:.2f}", cost)
    if "dask" in places:
        cost, worker_peak = on_two_workers(build_command("emulated", 1, "dask"), work)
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
    parser.add_argument("--work", type=Path, help="where to keep the inputs and the first day for another run")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    pin_to_cores()
    print("| case | work | CPU | peak memory of the command |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases:
            work = (options.work or Path(scratch)).resolve() / name
            work.mkdir(parents=True, exist_ok=True)
            compare(name, work, options.on)


if __name__ == "__main__":
    main()
