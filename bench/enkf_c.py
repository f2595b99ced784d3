"""`pcanen analyze` on one core, from files to files, beside EnKF-C if the folder of its programs is given.

    python -m bench.enkf_c [A B C B10] [--ensemble] [--enkf-c FOLDER] [--data FOLDER] [--cores 1]

Both have the same 50 members and observations. They do EnOI or, with --ensemble, update every member and write its
file. pcanen runs with its defaults, and "alike", with EnKF-C's settings and no map. B10 needs 10 GB of disk for EnOI,
and 35 GB for the ensemble.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import astuple
from functools import partial, reduce
from pathlib import Path

import pandas as pd

from bench.synthetic import METRES, RADIUS, Cost, Ocean, measure, pin_to_cores

CASES = {
    "A": Ocean(side=500, levels=1, members=50, observations=10_000),
    "B": Ocean(side=200, levels=30, members=50, observations=10_000),
    "C": Ocean(side=500, levels=1, members=50, observations=200_000),
    "B10": Ocean(side=632, levels=30, members=50, observations=100_000),
}
_SUPPORT = 3.5  # of EnKF-C's taper, in Gaussian radii
_ALIKE = {"sampling_correction": "false"}  # with those of `Ocean.command`, these are EnKF-C's settings
_ENOI = {"`enoi`, defaults": ("enoi", None), "`enoi`, alike": ("enoi", _ALIKE)}
_ENSEMBLE = {
    "`esrf`, defaults": ("esrf", None),
    "`esrf`, alike": ("esrf", _ALIKE | {"scheme": "denkf"}),
    "`hybrid`, defaults": ("hybrid", None),
}


def run_pcanen(
    ocean: Ocean, data: Path, work: Path, method: str, settings: dict[str, str] | None, cores: int = 1
) -> tuple[Cost, list[Path]]:
    """The cost, and the files whose mean is the analysis. Without `settings`, the method has its defaults."""
    patterns = {"enoi": ["library.nc"], "esrf": ["ensemble/*"], "hybrid": ["library.nc", "ensemble/*"]}[method]
    _read_once(path for pattern in patterns for path in ocean.folder(data).glob(pattern))
    job = data, work / "out", method
    command = ocean.default_command(*job) if settings is None else [*ocean.command(*job, **settings), "figures=false"]
    cost = measure(command, work, cores)
    return cost, sorted(work.glob("out/analysis.nc" if method == "enoi" else "out/members/*.nc"))


def run_enkf_c(ocean: Ocean, data: Path, work: Path, programs: Path, *, ensemble: bool) -> tuple[Cost, list[Path]]:
    _write_for_enkf_c(ocean, data, work, ensemble=ensemble)
    _read_once(work.glob("mem*.nc"))
    stages = [["enkf_prep", "--no-superobing", "--no-thinning"], ["enkf_calc"], ["enkf_update"]]
    costs = [measure([str(programs / name), "main.prm", *options], work) for name, *options in stages]
    return reduce(Cost.then, costs), sorted(work.glob("*_temp.nc.analysis"))


def _read_once(paths: Iterable[Path]) -> None:
    """Each program finds its members in the system's cache, whichever ran before it."""
    for path in paths:
        with path.open("rb") as file:
            while file.read(2**22):
                pass


def _write_for_enkf_c(ocean: Ocean, data: Path, work: Path, *, ensemble: bool) -> None:
    """It takes a file for each member and variable, observations in NetCDF, and five files of settings."""
    members, forecast = ocean.folder(data) / ("forecasts" if ensemble else "members"), ocean.forecast()
    if not (members / "grid.nc").exists():
        for number in range(ocean.members):
            for name, field in (ocean.member(number, forecast) if ensemble else ocean.state(2 + number)).items():
                ocean.save(members / f"mem{number + 1:03}_{name}.nc", {name: field})
        with ocean.create(members / "grid.nc", []) as grid:
            grid.createVariable("levels", "i4", ("lat", "lon"))[:] = ocean.levels
            grid.createVariable("floor", "f4", ("lat", "lon"))[:] = METRES * ocean.levels
    for path in members.glob("mem*.nc"):  # it writes each analysis beside its member
        (work / path.name).symlink_to(path)
    for name, field in forecast.items():
        ocean.save(work / f"bg_{name}.nc", {name: field})
    table = pd.read_csv(ocean.table(data), usecols=["lat", "lon", "value", "error_sd"]).assign(time=0.0).to_xarray()
    table["time"].attrs["units"] = "days since 2000-01-01"
    table.to_netcdf(work / "table.nc", encoding={name: {"_FillValue": None} for name in table})

    parts = {"MODEL": "model.prm", "GRID": "grid.prm", "OBSTYPES": "types.prm", "OBS": "obs.prm"}
    method = {"MODE": "ENKF" if ensemble else "ENOI", "LOCRAD": _SUPPORT * RADIUS, "STRIDE": 3, "ENSDIR": "."}
    method |= {"SCHEME": "DENKF"} if ensemble else {"BGDIR": "."}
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


def compare(name: str, data: Path, options: argparse.Namespace) -> pd.DataFrame:
    """The best of several runs of each program. They take turns, so all meet the same machine."""
    ocean, work = CASES[name], data / f"work-{name}"
    ocean.write(data)
    if options.ensemble:
        ocean.write_ensemble(data)
    variants = _ENSEMBLE if options.ensemble else _ENOI
    run = partial(run_pcanen, ocean, data, work, cores=options.cores)
    runners = {program: partial(run, *variant) for program, variant in variants.items()}
    if options.enkf_c is not None:
        runners["EnKF-C"] = partial(run_enkf_c, ocean, data, work, options.enkf_c.resolve(), ensemble=options.ensemble)
    costs: dict[str, list[Cost]] = {program: [] for program in runners if program not in options.skip}
    scores = {}
    for _ in range(options.repeats):
        for program, runs in costs.items():
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            cost, analyses = runners[program]()
            runs.append(cost)
            scores[program] = ocean.score(*analyses)
    shutil.rmtree(work)
    rows = [(name, program, *astuple(min(runs)), *scores[program]) for program, runs in costs.items()]
    return pd.DataFrame(rows, columns=["case", "program", "cpu", "wall", "peak", "surface", "everywhere"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["A", "B", "C"], help=f"any of {', '.join(CASES)}")
    parser.add_argument("--enkf-c", type=Path, help="the folder of enkf_prep, enkf_calc and enkf_update")
    parser.add_argument("--data", type=Path, help="where to keep the inputs for another run")
    parser.add_argument("--ensemble", action="store_true", help="update every member")
    parser.add_argument("--cores", type=int, default=1, help="that pcanen may use")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--skip", nargs="*", default=[], help="programs to leave out, as the table names them")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if options.enkf_c and not (options.enkf_c / "enkf_calc").exists():
        parser.error(f"{options.enkf_c} has no enkf_calc")
    pin_to_cores(options.cores)
    print("| case | program | CPU | clock | peak memory | RMSE at the surface | everywhere |\n" + "| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        data = (options.data or Path(scratch)).resolve()
        for name in options.cases:
            for row in compare(name, data, options).itertuples():
                cost = f"{row.cpu:.1f} s | {row.wall:.1f} s | {row.peak:.0f} MB"
                print(f"| {name} | {row.program} | {cost} | {row.surface:.4f} | {row.everywhere:.4f} |", flush=True)


if __name__ == "__main__":
    main()
