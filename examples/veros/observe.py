"""The stand-in for the real ocean's instruments. A real run has neither of the first two steps.

python observe.py sample TRUTH.h5 OBSERVATIONS.csv   surface temperatures, the streamfunction, and profiles
python observe.py score TRUTH.h5 STATE.h5 ...        each state's RMS errors
python observe.py weather SEED FIRST LAST FORCING.nc  the weather that drove a run between two days, as a model logs it
"""

import sys
from functools import cache

import h5py
import numpy as np
import pandas as pd
import xarray as xr

ARCHIVE = "archive.snapshot.nc"
ERRORS = {"temp": 0.05, "salt": 0.01, "psi": 2e5}  # of a profile's levels, and of the streamfunction in m3/s
SURFACE_ERROR = 0.2
SURFACE_ROWS, STREAMFUNCTION_ROWS, PROFILES = 300, 150, 30
NAMES = {"xt": "lon", "xu": "lon", "yt": "lat", "yu": "lat", "zt": "height"}


@cache
def first_snapshot():
    with xr.open_dataset(ARCHIVE, decode_times=False) as snapshots:
        return snapshots[["temp", "salt", "u", "v", "psi"]].isel(Time=0, drop=True).load()


def read(restart):
    """The current time level of a restart, on the archive's coordinates, with NaN on land."""
    state = first_snapshot().copy(deep=True)
    with h5py.File(restart) as file:
        core = file["core"]
        for name, field in state.items():
            field.values = np.where(field.isnull(), np.nan, core[name][2:-2, 2:-2, ..., core["tau"][()]].T)
        return state.assign_attrs(step=round(core["time"][()] / 43200))


def draw(field, count, error, places, rng):
    """Noisy rows at every level of `count` sea columns, which the generator `places` picks."""
    rows = field.to_dataframe("value").dropna().reset_index().rename(columns=NAMES)
    rows = rows.merge(rows[["lat", "lon"]].drop_duplicates().sample(count, random_state=places))
    noise = rng.normal(0, error, len(rows))
    return rows.assign(value=rows.value + noise, variable=field.name, error_sd=error)


def sample(truth):
    """New places each cycle. Temperature and salinity come from the same floats."""
    rng = np.random.default_rng(truth.step)
    floats = rng.integers(2**32)
    tables = [
        draw(truth.temp.isel(zt=[-1]), SURFACE_ROWS, SURFACE_ERROR, rng, rng),
        draw(truth.psi, STREAMFUNCTION_ROWS, ERRORS["psi"], rng, rng),
        *(draw(truth[name], PROFILES, ERRORS[name], np.random.default_rng(floats), rng) for name in ("temp", "salt")),
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.assign(depth=-table.pop("height"))


def weather(seed, first_day, last_day):
    """The anomalies of wind, heat and fresh water on each day."""
    import channel  # here, since it imports Veros

    days = np.arange(first_day, last_day + 1.0)
    patterns = np.array([channel.weather(seed, day * channel.DAY)[:, 2:-2, 2:-2] for day in days], np.float32)
    names = "eastward_stress", "northward_stress", "heat", "fresh_water"
    fields = {name: (("Time", "yt", "xt"), patterns[:, number].swapaxes(1, 2)) for number, name in enumerate(names)}
    snapshot = first_snapshot()
    return xr.Dataset(fields, {"Time": ("Time", days, {"units": "days"}), "yt": snapshot.yt, "xt": snapshot.xt})


def score(truth, path):
    errors = np.sqrt(((read(path) - truth) ** 2).mean())
    return f"{path}: RMS error " + ", ".join(f"{name} {float(error):.3g}" for name, error in errors.items())


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["sample", truth, out]:
            sample(read(truth)).to_csv(out, index=False)
        case ["score", truth, *paths]:
            print(*(score(read(truth), path) for path in paths), sep="\n")
        case ["weather", seed, first, last, out]:
            weather(int(seed), int(first), int(last)).to_netcdf(out)
        case _:
            sys.exit(__doc__)
