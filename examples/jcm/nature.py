"""What a user of the moist atmosphere would have: an archive of the model, its ground, and observations of a truth.

python examples/jcm/nature.py FOLDER      writes archive/*.nc, two years of states, and ground.nc
"""

import sys
from pathlib import Path

import moist
import numpy as np
import pandas as pd
import xarray as xr
from rich.progress import track

ERRORS = dict(zip(moist.VARIABLES, [1.0, 1.0, 1.0, 1e-3, 1e-3], strict=True))  # 1 m/s, 1 K, 1 g/kg and 1 hPa
SONDES, BAROMETERS = 150, 400
MOIST_LEVELS = 4  # the lowest, on which a sonde measures humidity
FIRST_ERROR, POOL, SEASON = 0.3, 41, 120  # of an anomaly among so many states, up to so many steps from the date
SPIN_UP, PARTING = 480, 160  # steps: from rest to the climate, and for a truth to part from the archive


def write_archive(folder, months=24, spin_up=SPIN_UP):
    """One file a month from January 2001, and the ground beside them."""
    (folder / "archive").mkdir(parents=True, exist_ok=True)
    moist.ground().to_netcdf(folder / "ground.nc")
    first = np.datetime64("2001-01")
    state = moist.run(moist.at_rest(first - (spin_up + 1) * moist.STEP), spin_up).isel(time=[-1])
    for month in track(first + np.arange(months), "Running the archive"):
        states = moist.run(state, (np.datetime64(month + 1, "h") - np.datetime64(month, "h")) // moist.STEP)
        states.to_netcdf(folder / "archive" / f"{month}.nc")
        state = states.isel(time=[-1])


def archived(folder, date, year):
    """The archive's state on the day of the year of `date`, in `year`, dated `date`."""
    then = pd.Timestamp(date).replace(year=year)
    with xr.open_dataset(folder / "archive" / f"{then:%Y-%m}.nc") as month:
        return month.sel(time=[then]).load().assign_coords(time=[np.datetime64(date, "ns")])


def make_truth(folder, date, steps, seed, physics="usual"):
    """A run from `date` that left the archive forty days before, with noise of 1 K."""
    state = archived(folder, np.datetime64(date) - (PARTING + 1) * moist.STEP, 2001)
    state["temperature"] += np.random.default_rng(seed).normal(size=state["temperature"].shape)
    return moist.run(state, PARTING + steps, physics).isel(time=slice(PARTING, None))


def place_stations(truth, seed):
    """A row for each value that is measured. Stations are at cell centres, and mostly on northern land."""
    rng = np.random.default_rng([seed, 1])
    cells = moist.ground()["land"].to_dataframe().reset_index()
    area = np.cos(np.radians(cells["lat"]))
    odds = area * np.where(cells["land"] < 0.5, 0.015, np.where(cells["lat"] > 20, 1.0, 0.3))

    def choose(kind, count, odds):
        chosen = cells.iloc[rng.choice(len(cells), count, replace=False, p=odds / odds.sum())]
        return chosen[["lon", "lat"]].assign(type=kind, platform=[f"{kind}_{cell}" for cell in chosen.index])

    levels = truth["level"].values
    measured = [(name, level) for name in moist.COLUMNS[:3] for level in levels]
    measured += [("specific_humidity", level) for level in levels[:MOIST_LEVELS]]
    sondes = choose("sonde", SONDES, odds).merge(pd.DataFrame(measured, columns=["variable", "level"]), "cross")
    barometers = choose("barometer", BAROMETERS, odds + 0.06 * area).assign(variable=moist.PRESSURE)  # and ships
    stations = pd.concat([sondes, barometers], ignore_index=True)
    return stations.assign(error_sd=stations["variable"].map(ERRORS))


def observe(state, stations, rng):
    """The reports at the time of `state`: of barometers, and at 00 and 12 UTC of sondes."""
    time = state.indexes["time"][0]
    reports = stations[(stations["type"] == "barometer") | (time.hour % 12 == 0)].assign(time=time, value=np.nan)
    for name, rows in reports.groupby("variable"):
        field = state[name].squeeze("time")
        places = {axis: xr.DataArray(rows[axis].to_numpy()) for axis in field.dims}
        reports.loc[rows.index, "value"] = rng.normal(field.sel(places, method="nearest"), rows["error_sd"])
    return reports


def observe_run(truth, seed):
    """A table for each time of `truth`. The seed also places the stations."""
    stations, rng = place_stations(truth, seed), np.random.default_rng([seed, 2])
    return (observe(truth.isel(time=[number]), stations, rng) for number in range(truth.sizes["time"]))


def first_forecasts(folder, truth, count, seed):
    """Forecasts whose mean is wrong by a share of a seasonal anomaly, and which differ from it by as much."""
    start, rng = truth.isel(time=[0]), np.random.default_rng([seed, 3])
    date = start["time"].values[0]
    steps = rng.choice(np.arange(-SEASON, SEASON), POOL, replace=False)
    pool = [archived(folder, date + step * moist.STEP, 2001 + number % 2) for number, step in enumerate(steps)]
    pool = xr.concat([state.assign_coords(time=[date]) for state in pool], "member")
    anomalies = FIRST_ERROR * (pool - pool.mean("member"))
    spread = anomalies.isel(member=slice(1, count + 1))
    members = start + anomalies.isel(member=0) + spread - spread.mean("member")
    members["specific_humidity"] = members["specific_humidity"].clip(0)
    return [start.copy(data=dict(members.isel(member=number).data_vars)) for number in range(count)]


def rmse(state, truth):
    """The error of each variable, weighted by area, in m/s, m/s, K, g/kg and hPa."""
    area = np.cos(np.radians(truth["lat"].values))
    squares = {name: np.square(state[name].values - truth[name].values) for name in moist.VARIABLES}
    return {name: np.sqrt(np.average(square, -1, area).mean()) / ERRORS[name] for name, square in squares.items()}


if __name__ == "__main__":
    write_archive(Path(sys.argv[1]))
