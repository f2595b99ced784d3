"""The double gyre as an outside program: it knows nothing of assimilation, and only reads and writes files.

python ocean.py start DAYS         archive.nc, a long free run; truth.nc and restart.nc, two unrelated states
python ocean.py run IN.nc OUT.nc   advances a restart file by one day
python ocean.py observe TRUTH.nc OBSERVATIONS.csv
python ocean.py score TRUTH.nc ANALYSIS.nc
"""

import sys

import numpy as np
import xarray as xr

import pcanen

MODEL = pcanen.DoubleGyre()
CYCLE = 5.0  # the model's time units that are called a day here
DAY = np.timedelta64(1, "D")
TODAY = np.datetime64("2030-01-01")
ERROR = 2.0


def save(path: str, states: np.ndarray, first_day: np.datetime64) -> None:
    days = first_day + DAY * np.arange(len(states))
    cells = np.arange(129.0)
    coordinates = {"time": days, "y": ("y", cells, {"axis": "Y"}), "x": ("x", cells, {"axis": "X"})}
    xr.Dataset({"psi": (("time", "y", "x"), states.astype(np.float32))}, coordinates).to_netcdf(path)


def start(days: str) -> None:
    archived, truth, guess = (MODEL(MODEL.start(np.random.default_rng(seed)), 300 * CYCLE) for seed in range(3))
    states = [archived]
    while len(states) < int(days):
        states.append(MODEL(states[-1], CYCLE))
    save("archive.nc", np.array(states), TODAY - DAY * len(states))
    save("truth.nc", truth[None], TODAY)
    save("restart.nc", guess[None], TODAY)


def run(before: str, after: str) -> None:
    psi = xr.load_dataset(before).psi
    save(after, MODEL(psi.values, CYCLE), psi.time.values[0] + DAY)


def observe(truth: str, table: str) -> None:
    """300 noisy values, at new places each day."""
    psi = xr.load_dataset(truth).psi
    rng = np.random.default_rng((psi.time.values[0] - TODAY) // DAY)
    rows = psi.to_dataframe("value").sample(300, random_state=rng)
    rows["value"] += rng.normal(0, ERROR, len(rows))
    rows.assign(error_sd=ERROR).to_csv(table, float_format="%.3f")


def score(truth: str, analysis: str) -> None:
    error = xr.load_dataset(analysis).psi - xr.load_dataset(truth).psi
    print(f"{error.time.values[0].astype('datetime64[D]')}: RMS error {np.sqrt((error**2).mean()):.2f}")


if __name__ == "__main__":
    {"start": start, "run": run, "observe": observe, "score": score}[sys.argv[1]](*sys.argv[2:])
