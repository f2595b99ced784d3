"""The moist atmosphere of examples/jcm, through `analyze`:  python -m bench.jcm FOLDER [RUN ...]

A RUN is a name below, which settings of `analyze` may follow, as in "emulated members=72". With `smooth=N` a second
row has the smoother's errors. With `truth=other` the truth has other physics than the model. Each seed is a truth in
another season, with other stations. What FOLDER already holds is not made again.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

import pcanen

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples" / "jcm"))
import moist
import nature
from cycle import cycle

STARTS = ["2003-02-10", "2003-07-01", "2003-04-15", "2003-10-10"]
SETTLING = 0.4  # of the cycles, which are not scored
RUNS = {  # `network` is the config that is trained with its defaults
    "esrf": {"method": "esrf", "forecasts": 20},
    "tuned": {
        "method": "esrf",
        "forecasts": 20,
        "radius": 1700,
        "vertical_radius": 0.3,
        "inflation": 1.05,
    },
    "ten": {"method": "esrf", "forecasts": 10, "radius": 1100, "vertical_radius": 0.3, "inflation": 1.05},
    "emulated": {"network": "emulator"},
    "enoi": {},
    "pcanenoi": {"network": "conv_vae"},
}
REPORTED = "radius", "inflation", "additive_inflation", "weight", "unexplained_change", "innovation_ratio"


def train(folder: Path, kind: str) -> Path:
    network = folder / kind / "network.safetensors"
    if not network.exists():
        forcing = folder / "ground.nc" if kind == "emulator" else None
        pcanen.train(kind, library=folder / "archive/*.nc", forcing=forcing, out=network.parent)
    return network


def load_truth(folder: Path, seed: int, cycles: int, physics: str = "usual") -> xr.Dataset:
    path = folder / f"truth_{seed}_{cycles}_{physics}.nc"
    if not path.exists():
        nature.make_truth(folder, STARTS[seed % len(STARTS)], cycles, seed, physics).to_netcdf(path)
    return xr.load_dataset(path)


def settings_of(folder: Path, run: str) -> dict:
    name, *words = run.split()
    settings = RUNS[name] | {key: yaml.safe_load(value) for key, value in (word.split("=") for word in words)}
    if settings.get("network") in ("emulator", "conv_vae"):
        settings["network"] = train(folder, settings["network"])
    return settings


def run_trial(folder: Path, run: str, seed: int, cycles: int) -> list[dict]:
    """For each cycle: the errors, the processor's seconds with the forecasts, and what the method chose."""
    path = folder / "scores" / f"{run} {seed} {cycles}.json".replace("/", "_")
    if path.exists():
        return json.loads(path.read_text())
    settings = settings_of(folder, run)
    truth = load_truth(folder, seed, cycles, settings.pop("truth", "usual"))
    first = nature.first_forecasts(folder, truth, settings.pop("forecasts", 1), seed)
    observations = list(nature.observe_run(truth, seed))

    rows, started = [], time.process_time()
    for number, result in enumerate(cycle(folder, first, observations, **settings)):
        seconds, chosen = time.process_time() - started, result.summary["analysis"]
        errors = nature.rmse(result.analysis, truth.isel(time=[number]))
        rows.append(errors | {"seconds": seconds} | {key: chosen[key] for key in REPORTED if key in chosen})
        if result.smoothed is not None and result.smoothed["lag"][0] == settings["smooth"]:
            then = number - settings["smooth"]
            rows[then]["smoothed"] = nature.rmse(result.smoothed.isel(time=[0]), truth.isel(time=[then]))
        if number % 20 == 19:
            figures = ", ".join(f"{key} {np.mean([row[key] for row in rows[-10:]]):.3g}" for key in rows[-1])
            print(f"{run}, seed {seed}, cycle {number + 1}: {figures}", file=sys.stderr, flush=True)
        started = time.process_time()
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(rows, default=float))
    return rows


def describe(run: str, trials: list[list[dict]]) -> str:
    """A row of the table: the mean over the trials, and for the wind its standard error."""
    keys = [*moist.VARIABLES, "seconds"]
    scores = np.array([[[row[key] for key in keys] for row in rows] for rows in trials])
    scores = scores[:, round(SETTLING * scores.shape[1]) :].mean(axis=1)
    cells = [f"{score:.3f}" for score in scores.mean(axis=0)]
    if len(trials) > 1:
        cells[0] += f" ± {scores[:, 0].std(ddof=1) / np.sqrt(len(trials)):.3f}"
    return f"| {run} | {len(trials)} | {' | '.join(cells)} |"


def only_smoothed(rows: list[dict]) -> list[dict]:
    """The cycles that have been smoothed in full, with those errors in place of the filter's."""
    return [row | row["smoothed"] for row in rows if "smoothed" in row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", default=["tuned", "emulated"], help=", ".join(RUNS))
    parser.add_argument("--seed", type=int, default=0, help="of the first trial; tune from 100 up")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--cycles", type=int, default=200)
    arguments = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", pcanen.PcanenWarning)
    if not (arguments.folder / "archive" / "2002-12.nc").exists():
        nature.write_archive(arguments.folder)
    print("| run | truths | u, m/s | v, m/s | T, K | q, g/kg | ps, hPa | seconds a cycle |")
    print("| --- " * 8 + "|")
    for run in arguments.runs:
        seeds = range(arguments.seed, arguments.seed + arguments.trials)
        trials = [run_trial(arguments.folder, run, seed, arguments.cycles) for seed in seeds]
        print(describe(run, trials), flush=True)
        if only_smoothed(trials[0]):
            print(describe(f"{run}, smoothed", [only_smoothed(rows) for rows in trials]), flush=True)


if __name__ == "__main__":
    main()
