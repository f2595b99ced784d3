"""The double gyre as an outside model: it knows nothing of assimilation, and only reads and writes files.

`python ocean.py` writes the files that docs/tutorial.md starts from, in the working directory.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pcanen

MODEL = pcanen.DoubleGyre()
CYCLE = 5.0  # the model's time units that are called a day here
DAY = np.timedelta64(1, "D")
TODAY = np.datetime64("2030-01-01")
SPIN_UP_DAYS = 1000
OBSERVED_CELLS, ERROR = 300, 2.0


def run(before: str | Path, after: str | Path) -> None:
    """Advance a restart file by one day."""
    psi = xr.load_dataset(before).psi
    as_field(MODEL(psi.values, CYCLE), psi.time.values[0] + DAY).to_netcdf(after)


def as_field(states: np.ndarray, first_day: np.datetime64) -> xr.DataArray:
    days = first_day + DAY * np.arange(len(states))
    cells = np.arange(129.0)
    coordinates = {"time": days, "y": ("y", cells, {"axis": "Y"}), "x": ("x", cells, {"axis": "X"})}
    return xr.DataArray(states.astype(np.float32), coordinates, ("time", "y", "x"), "psi")


def run_freely(days: int, seed: int) -> np.ndarray:
    states = [MODEL(MODEL.start(np.random.default_rng(seed)), SPIN_UP_DAYS * CYCLE)]
    while len(states) < days:
        states.append(MODEL(states[-1], CYCLE))
    return np.array(states)


def observe(psi: xr.DataArray, rng: np.random.Generator) -> pd.DataFrame:
    """Noisy values, at new places each day."""
    rows = psi.to_dataframe("value").sample(OBSERVED_CELLS, random_state=rng)
    return rows.assign(value=rng.normal(rows["value"], ERROR), error_sd=ERROR)


def write_inputs(library_days: int = 1000, days: int = 60) -> None:
    """The library, the truth and the first forecast are three unrelated runs."""
    as_field(run_freely(library_days, seed=0), TODAY - DAY * library_days).to_netcdf("library.nc")
    as_field(run_freely(1, seed=1), TODAY).to_netcdf("forecast.nc")
    truth = as_field(run_freely(days, seed=2), TODAY)
    truth.to_netcdf("truth.nc")
    Path("observations").mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for day, psi in enumerate(truth, start=1):
        observe(psi, rng).to_csv(f"observations/{day:02}.csv", float_format="%.3f")


if __name__ == "__main__":
    write_inputs()
