"""Long forecasts of the moist atmosphere:  python -m bench.jcm_forecast FOLDER [RUN ...]

FOLDER and RUN are as in bench.jcm. Each run cycles, and starts a long forecast every few cycles. `emulated` makes one,
and gets its uncertainty from `pcanen.forecast`. `esrf` runs every member. The table has the mean's error, the spread
over that error, and the CRPS, beside that of the mean alone, which is its absolute error.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pcanen
from bench.jcm import cycle, load_truth, moist, nature, settings_of

QUANTILES = (np.arange(20) + 0.5) / 20  # the CRPS is twice the mean of their pinball losses


def predict(result, steps: int) -> xr.Dataset:
    """The variables of `pcanen.forecast`, at the analysis and each step after it."""
    starts = result.members.values() or [result.analysis]
    runs = [xr.concat([start[moist.VARIABLES], moist.run(start, steps)], "time") for start in starts]
    if len(runs) == 1:
        return pcanen.forecast(runs[0], result, quantiles=QUANTILES)
    members = xr.concat(runs, "member")
    statistics = {
        "": members.mean("member"),
        "_spread": members.std("member", ddof=1),
        "_quantile": members.quantile(QUANTILES, "member", method="weibull", skipna=False),
    }
    return xr.Dataset({name + end: fields[name] for end, fields in statistics.items() for name in moist.VARIABLES})


def score(predicted: xr.Dataset, truth: xr.Dataset) -> list[dict]:
    """Means over the globe for each variable and lead time, in the units of `nature.rmse`."""
    rows, area = [], np.cos(np.radians(truth["lat"]))
    for name, unit in nature.ERRORS.items():
        error, misses = ((truth[name] - predicted[name + end]) / unit for end in ("", "_quantile"))
        losses = 2 * (misses * (predicted["quantile"] - (misses < 0))).mean("quantile")
        terms = {"square": error**2, "variance": (predicted[f"{name}_spread"] / unit) ** 2}
        terms |= {"crps": losses, "absolute": abs(error)}
        means = {key: term.weighted(area).mean(set(term.dims) - {"time"}).values for key, term in terms.items()}
        for step in range(error.sizes["time"]):
            rows.append({"variable": name, "hours": 6 * step} | {key: float(mean[step]) for key, mean in means.items()})
    return rows


def run_trial(folder: Path, run: str, seed: int, options: argparse.Namespace) -> list[dict]:
    cycles, steps = options.cycles, options.steps
    path = folder / "scores" / f"forecast {run} {seed} {cycles} {steps} {options.every}.json".replace("/", "_")
    if path.exists():
        return json.loads(path.read_text())
    settings, truth, rows = settings_of(folder, run), load_truth(folder, seed, cycles), []
    first = nature.first_forecasts(folder, truth, settings.pop("forecasts", 1), seed)
    last = cycles - steps - 1
    starts = range(last, last // 2 - 1, -options.every)
    observations = list(nature.observe_run(truth, seed))[: last + 1]
    for number, result in enumerate(cycle(folder, first, observations, **settings)):
        if number in starts:
            rows += score(predict(result, steps), truth.isel(time=slice(number, number + steps + 1)))
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(rows))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="with the archive that bench.jcm has made")
    parser.add_argument("runs", nargs="*", default=["emulated", "esrf"])
    parser.add_argument("--seed", type=int, default=0, help="of the first trial; tune from 100 up")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--cycles", type=int, default=200, help="of the truth; forecasts start in the second half")
    parser.add_argument("--steps", type=int, default=20, help="of six hours, in a forecast")
    parser.add_argument("--every", type=int, default=15, help="cycles from one forecast's start to the next")
    options = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", pcanen.PcanenWarning)
    print("| run | variable | lead, h | RMSE | spread over RMSE | CRPS | of the mean alone | change |")
    print("| --- " * 8 + "|")
    for run in options.runs:
        seeds = range(options.seed, options.seed + options.trials)
        rows = pd.DataFrame([row for seed in seeds for row in run_trial(options.folder, run, seed, options)])
        rows = rows[(rows["hours"] % 24 == 0) | (rows["hours"] == rows["hours"].max())]
        for (name, hours), mean in rows.groupby(["variable", "hours"], sort=False).mean().iterrows():
            spread = f"{mean.square**0.5:.3f} | {(mean.variance / mean.square) ** 0.5:.2f}"
            crps = f"{mean.crps:.3f} | {mean.absolute:.3f} | {mean.crps / mean.absolute - 1:+.0%}"
            print(f"| {run} | {name} | {hours} | {spread} | {crps} |", flush=True)


if __name__ == "__main__":
    main()
