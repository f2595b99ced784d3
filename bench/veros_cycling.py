"""Thirty cycles of Veros against its free run:  python -m bench.veros_cycling FOLDER [RUN ...]

A RUN is enoi, emulated, hybrid or esrf, which settings of `analyze` may follow, as in "emulated members=72". The model,
the observations and the layout are those of examples/veros. Each forecast has its own weather, unlike the truth's.
Each cycle goes through Veros's restart files, but one process serves them all, to spare the start-up.
What FOLDER already holds is not made again. A truth with twenty members needs 45 GB of disk while it runs.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

import pcanen

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "veros"
ARCHIVE = "archive.snapshot.nc"
CYCLES, CYCLE_DAYS, LEAD_DAYS = 30, 5, 100
FORECASTS = {"free": 1, "enoi": 1, "emulated": 1, "hybrid": 4, "esrf": 20}
ARCHIVE_WEATHER, MEMBERS_WEATHER, ARCHIVE_END = 100, 10_000, 2500  # two seeds, and a day
UNITS = {"temp": ("K", 1), "salt": ("g/kg", 1), "u": ("cm/s", 100), "v": ("cm/s", 100), "psi": ("Sv", 1e-6)}
ROUNDING = 1e-13  # of the squared buoyancy frequency, in 1/s2


@cache
def example():
    """The example's modules. Veros reads its backend from the environment as it is imported."""
    os.environ.update(VEROS_BACKEND="jax", VEROS_LOGLEVEL="error", VEROS_HDF5_GZIP_COMPRESSION="false")
    sys.path.insert(0, str(EXAMPLE))
    import channel
    import observe

    return channel, observe


class Model:
    """What examples/veros/run.sh does, in this process.

    Veros traces its kernels anew when any setting changes, so every restart passes through the same two names.
    """

    def __init__(self) -> None:
        self.scratch = tempfile.TemporaryDirectory(dir=Path.cwd())
        self.start, self.end = Path(self.scratch.name, "start.h5"), Path(self.scratch.name, "end.h5")
        self.start.symlink_to(Path("archive_end.h5").resolve())
        names = {"restart_input_filename": str(self.start), "restart_output_filename": str(self.end)}
        self.veros = example()[0].Channel(override=names)
        self.veros.setup()

    def load(self, path: Path) -> None:
        from veros.restart import read_restart

        self.start.unlink()
        self.start.symlink_to(path.resolve())
        read_restart(self.veros.state)
        self.veros.refresh(self.veros.state)

    def run(self, weather: int, days: int, end: Path) -> None:
        from veros.restart import write_restart

        self.veros.seed, state = weather, self.veros.state
        for _ in range(round(days * 86400 / state.settings.dt_tracer)):
            self.veros.step(state)
        write_restart(state, force=True)
        end.parent.mkdir(parents=True, exist_ok=True)
        self.end.rename(end)


model = cache(Model)


@cache
def archive() -> xr.Dataset:
    """In memory, so that it is decompressed only once."""
    return xr.load_dataset(ARCHIVE, decode_times=False)


def advance(weather: int, days: int, start: Path, end: Path) -> Path:
    if not end.exists():
        model().load(start)
        model().run(weather, days, end)
    return end


def stratification(restart: Path) -> np.ndarray:
    """The squared buoyancy frequency as Veros itself computes it, (x, y, interfaces)."""
    model().load(restart)
    variables = model().veros.state.variables
    return np.array(variables.Nsqr[2:-2, 2:-2, :-1, variables.tau])


def count_made_unstable(forecast: Path, analysis: Path) -> int:
    worse = stratification(analysis) < np.minimum(stratification(forecast), 0) - ROUNDING
    return int(worse.any(axis=2).sum())


def make_archive() -> None:
    run = ["sh", str(EXAMPLE / "run.sh"), str(ARCHIVE_WEATHER)]
    if not Path("archive_end.h5").exists():
        subprocess.run([*run, "500", "", "spun_up.h5"], check=True)
        subprocess.run([*run, "2000", "spun_up.h5", "archive_end.h5", "-s", "identifier", "archive"], check=True)


def train_emulator() -> Path:
    network = Path("emulator/network.safetensors")
    if not Path("emulator/summary.json").exists():
        example()[1].weather(ARCHIVE_WEATHER, 500, ARCHIVE_END).to_netcdf("weather.nc")
        train = [
            "train",
            "network=emulator",
            f"library={ARCHIVE}",
            "forcing=weather.nc",
            "periodic=[xt]",
            f"layout={EXAMPLE / 'layout.yaml'}",
            "out=emulator",
        ]
        subprocess.run([sys.executable, "-m", "pcanen", *train], check=True)
    return network


@cache
def forcing(weather: int) -> xr.Dataset:
    return example()[1].weather(weather, ARCHIVE_END + LEAD_DAYS, ARCHIVE_END + LEAD_DAYS + CYCLES * CYCLE_DAYS)


def free_run(weather: int, cycle: int) -> Path:
    """The restart of a run that nothing corrects. It leaves the archive's end `LEAD_DAYS` before cycle 0."""
    path = Path(f"weather{weather}/{cycle:02}.h5")
    if cycle == 0:
        return advance(weather, LEAD_DAYS, Path("archive_end.h5"), path)
    return advance(weather, CYCLE_DAYS, free_run(weather, cycle - 1), path)


def squared_errors(restarts: list[Path], truth: xr.Dataset) -> dict[str, list[float]]:
    """Of the restarts' mean, for each variable and level."""
    mean = sum(example()[1].read(restart) for restart in restarts) / len(restarts)
    squares = {name: ((mean[name] - truth[name]) ** 2).values.reshape(-1, *mean[name].shape[-2:]) for name in UNITS}
    return {name: np.nanmean(values, axis=(1, 2)).tolist() for name, values in squares.items()}


def analyse(run: str, weather: int, forecasts: list[Path], truth: xr.Dataset, out: Path, previous: Any) -> Any:
    """The next cycle's `previous`. `weather` is that of the first forecast."""
    if not (out / "summary.json").exists():
        method, *words = run.split()
        settings = {"network": train_emulator(), "forcing": forcing(weather)} if method == "emulated" else {}
        settings |= {key: yaml.safe_load(value) for key, value in (word.split("=") for word in words)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pcanen.PcanenWarning)  # each day's summary keeps them
            return pcanen.analyze(
                forecasts if len(forecasts) > 1 else forecasts[0],
                example()[1].sample(truth),
                archive(),
                method,
                layout=EXAMPLE / "layout.yaml",
                previous=previous,
                out=out,
                figures=False,
                **settings,
            )
    return out


def run_cycles(run: str, seed: int) -> list[dict]:
    """For each cycle, the squared errors of the forecast and the analysis, and the columns made unstable."""
    folder = Path(f"seed{seed}/{run}")
    if (folder / "scores.json").exists():
        return json.loads((folder / "scores.json").read_text())
    weathers = [10 * seed + 1, *(MEMBERS_WEATHER + np.arange(1, FORECASTS[run.split()[0]])).tolist()]
    starts, previous, scores = [free_run(weather, 0) for weather in weathers], None, []
    for cycle in range(1, CYCLES + 1):
        truth = example()[1].read(free_run(10 * seed, cycle))
        if run == "free":
            starts = forecasts = [free_run(weathers[0], cycle)]
            unstable = 0
        else:
            ends = [folder / "forecasts" / f"{cycle:02}" / f"member{weather}.h5" for weather in weathers]
            forecasts = [advance(*job) for job in zip(weathers, [CYCLE_DAYS] * len(ends), starts, ends, strict=True)]
            out = folder / "days" / f"{cycle:02}"
            previous = analyse(run, weathers[0], forecasts, truth, out, previous)
            starts = [out / "members" / path.name for path in ends] if len(ends) > 1 else [out / "analysis.nc"]
            unstable = count_made_unstable(forecasts[0], starts[0])
        errors = {"forecast": squared_errors(forecasts, truth), "analysis": squared_errors(starts, truth)}
        scores.append(errors | {"unstable": unstable})
        print(f"{run}: cycle {cycle} of {CYCLES}", file=sys.stderr, flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scores.json").write_text(json.dumps(scores))
    for restarts in [folder / "forecasts", *folder.glob("days/*/members")]:
        shutil.rmtree(restarts, ignore_errors=True)
    return scores


def by_level(scores: list[dict], stage: str, variable: str) -> np.ndarray:
    """The mean squared error over all cycles."""
    return np.mean([cycle[stage][variable] for cycle in scores], axis=0)


def worst_level(scores: list[dict], baseline: list[dict]) -> tuple[float, str]:
    """The largest ratio of RMS errors, among all variables and levels of both the forecasts and the analyses."""
    depths = -example()[1].first_snapshot().zt.values
    ratios = [
        (np.sqrt(ratio), variable if variable == "psi" else f"{variable} at {depths[level]:,.0f} m")
        for stage in ("forecast", "analysis")
        for variable in UNITS
        for level, ratio in enumerate(by_level(scores, stage, variable) / by_level(baseline, stage, variable))
    ]
    return max(ratios)


def print_table(runs: list[str], seeds: range) -> None:
    """The errors are means over the truths, and the worst level is that of any."""
    headings = [f"{variable}, {units}" for variable, (units, _) in UNITS.items()]
    rows = [["run", "forecasts", *headings, "worst level, against the free run", "columns made unstable"]]
    rows.append(["---"] * len(rows[0]))
    for run in ["free", *runs]:
        trials = [run_cycles(run, seed) for seed in seeds]
        errors = [
            scale * np.mean([np.sqrt(by_level(scores, "analysis", variable).mean()) for scores in trials])
            for variable, (_, scale) in UNITS.items()
        ]
        worst = max(worst_level(run_cycles(run, seed), run_cycles("free", seed)) for seed in seeds)
        harm = ["{:.2f}, {}".format(*worst), str(sum(cycle["unstable"] for scores in trials for cycle in scores))]
        figures = [str(FORECASTS[run.split()[0]]), *(f"{error:.3g}" for error in errors)]
        rows.append([run, *figures, *(["", ""] if run == "free" else harm)])
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", default=["enoi", "emulated", "esrf"])
    parser.add_argument("--seed", type=int, default=0, help="of the first truth; tune from 100 up")
    parser.add_argument("--trials", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    make_archive()
    print_table(arguments.runs, range(arguments.seed, arguments.seed + arguments.trials))


if __name__ == "__main__":
    main()
