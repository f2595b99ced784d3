"""`pcanen analyze` on one core, from files to files, beside EnKF-C if the folder of its programs is given.

    python -m bench.enkf_c [A B C B10] [--enkf-c FOLDER] [--data FOLDER]

Both do EnOI with the same 50 members and observations, and solve at every third column. B10 needs 10 GB of disk.
"""

import argparse
import os
import shutil
import tempfile
from functools import reduce
from pathlib import Path

import pandas as pd

from bench.synthetic import METRES, RADIUS, Cost, Ocean, measure

CASES = {
    "A": Ocean(side=500, levels=1, members=50, observations=10_000),
    "B": Ocean(side=200, levels=30, members=50, observations=10_000),
    "C": Ocean(side=500, levels=1, members=50, observations=200_000),
    "B10": Ocean(side=632, levels=30, members=50, observations=100_000),
}
_SUPPORT = 3.5  # of EnKF-C's taper, in Gaussian radii
_LONG_RUN = 20.0  # seconds; such a run is not repeated


def run_pcanen(ocean: Ocean, data: Path, work: Path) -> tuple[Cost, Path]:
    return measure(ocean.command(data, work / "out"), work), work / "out" / "analysis.nc"


def run_enkf_c(ocean: Ocean, data: Path, work: Path, programs: Path) -> tuple[Cost, Path]:
    _write_for_enkf_c(ocean, data, work)
    stages = [["enkf_prep", "--no-superobing", "--no-thinning"], ["enkf_calc"], ["enkf_update"]]
    costs = [measure([str(programs / name), "main.prm", *options], work) for name, *options in stages]
    return reduce(Cost.then, costs), work / "bg_temp.nc.analysis"


def _write_for_enkf_c(ocean: Ocean, data: Path, work: Path) -> None:
    """It takes a file for each member and variable, observations in NetCDF, and five files of settings."""
    members = ocean.folder(data) / "members"
    if not (members / "grid.nc").exists():
        for member in range(ocean.members):
            for name, field in ocean.state(2 + member).items():
                ocean.save(members / f"mem{member + 1:03}_{name}.nc", {name: field})
        with ocean.create(members / "grid.nc", []) as grid:
            grid.createVariable("levels", "i4", ("lat", "lon"))[:] = ocean.levels
            grid.createVariable("floor", "f4", ("lat", "lon"))[:] = METRES * ocean.levels
    for name, field in ocean.forecast().items():
        ocean.save(work / f"bg_{name}.nc", {name: field})
    table = pd.read_csv(ocean.table(data), usecols=["lat", "lon", "value", "error_sd"]).assign(time=0.0).to_xarray()
    table["time"].attrs["units"] = "days since 2000-01-01"
    table.to_netcdf(work / "table.nc", encoding={name: {"_FillValue": None} for name in table})

    parts = {"MODEL": "model.prm", "GRID": "grid.prm", "OBSTYPES": "types.prm", "OBS": "obs.prm"}
    method = {"MODE": "ENOI", "LOCRAD": _SUPPORT * RADIUS, "STRIDE": 3, "ENSDIR": members, "BGDIR": "."}
    horizontal = {"NAME": "square", "DATA": members / "grid.nc", "XVARNAME": "lon", "YVARNAME": "lat"}
    levels = {"VTYPE": "z", "ZVARNAME": "depth", "NUMLEVELSVARNAME": "levels", "DEPTHVARNAME": "floor"}
    reader = {"PRODUCT": "table", "TYPE": "SST", "READER": "scattered", "FILE": "table.nc"}
    columns = {"PARAMETER VARNAME": "value", "PARAMETER ESTDNAME": "error_sd", "PARAMETER ZVALUE": 0}
    settings = {
        "main": ({"TIME": "0 days since 2000-01-01"} | parts | method).items(),
        "model": [("NAME", "ocean"), *(("VAR", name) for name in ocean.variables)],
        "grid": (horizontal | (levels if ocean.levels > 1 else {"VTYPE": "none"})).items(),
        "types": {"NAME": "SST", "ISSURFACE": "yes", "VAR": "temp"}.items(),
        "obs": (reader | columns).items(),
    }
    for name, entries in settings.items():
        (work / f"{name}.prm").write_text("".join(f"{key} = {value}\n" for key, value in entries))


def compare(name: str, data: Path, programs: Path | None, repeats: int) -> None:
    """Print the best of `repeats` runs of each program. They take turns, so both meet the same machine."""
    ocean, work = CASES[name], data / "work"
    ocean.write(data)
    runners = {"pcanen": lambda: run_pcanen(ocean, data, work)}
    if programs is not None:
        runners["EnKF-C"] = lambda: run_enkf_c(ocean, data, work, programs)
    costs: dict[str, list[Cost]] = {program: [] for program in runners}
    scores = {}
    for repeat in range(repeats):
        for program, run in runners.items():
            if repeat < 1 + (program == "pcanen") or min(costs[program]).cpu < _LONG_RUN:  # ours may first compile
                shutil.rmtree(work, ignore_errors=True)
                work.mkdir()
                cost, analysis = run()
                costs[program].append(cost)
                scores[program] = ocean.score(analysis)
    for program, own in costs.items():
        best, (surface, everywhere) = min(own), scores[program]
        figures = f"{best.cpu:.1f} s | {best.wall:.1f} s | {best.peak:.0f} MB | {surface:.4f} | {everywhere:.4f}"
        print(f"| {name} | {program} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["A", "B", "C"], help=f"any of {', '.join(CASES)}")
    parser.add_argument("--enkf-c", type=Path, help="the folder of enkf_prep, enkf_calc and enkf_update")
    parser.add_argument("--data", type=Path, help="where to keep the inputs for another run")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    programs = options.enkf_c and options.enkf_c.resolve()
    if programs and not (programs / "enkf_calc").exists():
        parser.error(f"{programs} has no enkf_calc")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| case | program | CPU | clock | peak memory | RMSE at the surface | everywhere |\n" + "| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases:
            compare(name, (options.data or Path(scratch)).resolve(), programs, options.repeats)


if __name__ == "__main__":
    main()
