"""`forecast` with a linear model as its own emulator, whose members' covariance is known in closed form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen.cli.main import main
from tests.fields import smooth
from tests.stored import recipes

SHAPE, START = (6, 8), np.datetime64("2020-03-01", "ns")
DAY = np.timedelta64(1, "D")
STATES = smooth(np.random.default_rng(0), 64, 1.0, SHAPE)
LAND = np.arange(48).reshape(SHAPE) == 0
SETTINGS = {"method": "emulated", "members": 20, "radius": 300, "correct_mean": False}
NO_NOISE = {"weight": 0, "spread": None}


def model(state):
    """A shift that passes the land by, and damps."""
    return 0.9 * np.roll(np.nan_to_num(state), 1, axis=1) * (np.arange(6) > 0)[:, None]


def as_dataset(states, days):
    coordinates = {"time": START + DAY * np.array(days), "lat": np.arange(6.0)[::-1], "lon": np.arange(8.0)}
    values = np.where(LAND, np.nan, states)
    return xr.Dataset({"h": (("time", "lat", "lon"), values, {"units": "m"})}, coordinates)


def emulator(state):
    return model(state[::-1])[::-1]  # a file's rows are put in rising order


def run_from(state, days, first=2):
    states = [state]
    while len(states) <= max(days):
        states.append(model(states[-1]))
    return as_dataset([states[day] for day in days], first + np.array(days))


def cycle(library, last_out=None, **settings):
    """Three days. The truth has noise that the model lacks. Returns the last analysis and its forecast."""
    rng, previous, truth, state = np.random.default_rng(1), None, STATES[60], STATES[61]
    for day in range(3):
        table = as_dataset(truth[None], [day]).h[0].to_dataframe("value").dropna().reset_index()[::2]
        table["value"] += rng.normal(0, 0.1, len(table))
        forecast, out = as_dataset(state[None], [day]), last_out if day == 2 else None
        options = SETTINGS | settings | {"error_sd": 0.1, "previous": previous, "out": out, "figures": False}
        previous = pcanen.analyze(forecast, table, library, network=emulator, **options)
        truth, state = model(truth) + 0.3 * STATES[62 + day % 2], model(previous.analysis.h.values[0])
    return previous, forecast.h.values[0]


@pytest.fixture(scope="module")
def library():
    return as_dataset(STATES[:60], np.arange(-70, -10))


@pytest.fixture(scope="module")
def day(library):
    return cycle(library, smooth=1, **NO_NOISE)


def members_at(day, leads):
    """The analysis's own members, each run by the model."""
    [anomalies] = day[0].carried.analysis.lagged[-1].members.values()
    members = day[0].analysis.h.values + anomalies.array[:, 0, ::-1]
    return xr.concat([run_from(member, leads).h for member in members], "member")


@pytest.mark.parametrize("leads", [[0, 1, 2, 3], [1, 4]])
def test_the_statistics_are_those_of_the_members_run_by_the_model(day, leads):
    run = run_from(day[0].analysis.h.values[0], leads)
    found = pcanen.forecast(run, day[0], quantiles=[0.25, 0.8], thresholds={"h": [0.1, -0.2]})
    members = members_at(day, leads)
    np.testing.assert_allclose(found.h, run.h, atol=1e-6)
    np.testing.assert_allclose(found.h_spread, members.std("member", ddof=1, skipna=False), atol=1e-5)
    quantiles = members.quantile([0.25, 0.8], "member", method="weibull", skipna=False)
    np.testing.assert_allclose(found.h_quantile, quantiles.transpose("time", ...), atol=1e-5)
    chance = (members > 0.1).mean("member").where(~LAND[None])
    np.testing.assert_allclose(found.h_above.sel(h_threshold=0.1), chance, atol=1e-6)
    np.testing.assert_array_equal(found.time, run.time)
    assert found.forecast_reference_time == START + 2 * DAY


def test_the_noise_of_cycling_is_added_in_every_cycle_whatever_is_stored(library):
    last, _ = cycle(library)
    assert last.summary["analysis"]["additive_inflation"] > 0
    start = last.analysis.h.values[0]
    every, few = (pcanen.forecast(run_from(start, leads), last).h_spread for leads in ([0, 1, 2, 3], [0, 3]))
    np.testing.assert_allclose(few, every[[0, 3]], atol=1e-5)
    variance = (every[:, 1:] ** 2).mean(["lat", "lon"]).values
    added = variance[1:] - 0.81 * variance[:-1]

    nothing = pd.DataFrame({"lat": [2], "lon": [2], "value": np.nan, "error_sd": 1})
    with pytest.warns(pcanen.PcanenWarning, match="no observation is usable"):
        cycled = pcanen.analyze(
            run_from(start, [1]), nothing, library, network=emulator, previous=last, smooth=1, **SETTINGS
        )
    [members] = cycled.carried.analysis.lagged[-1].members.values()
    in_cycling = members.variance()[0, :-1].mean() - 0.81 * variance[0]
    assert added.min() > 0
    assert added.mean() == pytest.approx(in_cycling, rel=0.5)  # each is one draw of twenty members


@pytest.mark.parametrize("leads", [[0, 1], [1, 2]])
def test_a_run_from_another_state_is_refused(day, leads):
    with pytest.raises(pcanen.PcanenError, match="follows the state that previous corrected"):
        pcanen.forecast(run_from(day[1], leads), day[0])
    with pytest.raises(pcanen.PcanenError, match="is far from where previous leads"):
        pcanen.forecast(run_from(5 * STATES[3], leads), day[0])


def test_other_mistakes_are_refused(day, library):
    start = day[0].analysis.h.values[0]
    run = run_from(start, [1, 2])
    enoi = pcanen.analyze(
        run.isel(time=[0]), pd.DataFrame({"lat": [2], "lon": [2], "value": 0, "error_sd": 1}), library, radius=300
    )
    earlier = run.assign_coords(forecast_reference_time=START)
    for forecast, previous, options, message in [
        (run, enoi, {}, "needs the members of an analysis by method=emulated"),
        (earlier, day[0], {}, "starts before previous"),
        (run_from(start, [0, 1], first=0), day[0], {}, "ends no later than"),
        ([run, run], day[0], {}, "several states for one time"),
        (run, day[0], {"quantiles": [50]}, "between 0 and 1"),
        (run, day[0], {"thresholds": {"rain": 1}}, "a variable in thresholds must be"),
    ]:
        with pytest.raises(pcanen.PcanenError, match=message):
            pcanen.forecast(forecast, previous, **options)


def test_from_a_folder_to_a_folder_that_verify_reads(library, tmp_path):
    library.to_netcdf(tmp_path / "library.nc")
    last, _ = cycle(tmp_path / "library.nc", tmp_path / "day", bounds={"h": (-1, np.inf)})
    run = run_from(last.analysis.h.values[0], [0, 1, 2])
    for lead in range(3):
        run.isel(time=[lead]).to_netcdf(tmp_path / f"run{lead}.nc")
    assert main(["forecast", f"forecast={tmp_path}/run*.nc", f"previous={tmp_path}/day", f"out={tmp_path}/out"]) != 0
    options = {"network": emulator, "thresholds": {"h": 0}, "out": tmp_path / "out"}
    pcanen.forecast(tmp_path / "run*.nc", tmp_path / "day", **options)
    found = xr.load_dataset(tmp_path / "out" / "forecast.nc")
    xr.testing.assert_allclose(found, pcanen.forecast(run, last, thresholds={"h": 0}))
    assert found.h_quantile.min() == -1
    assert {path.name for path in (tmp_path / "out" / "maps").iterdir()} == {
        "h_spread.png",
        "h_quantile.png",
        "h_above_0.png",
    }
    scores = pcanen.verify(tmp_path / "out" / "forecast.nc", truth=run + 0.5).scores
    assert sorted(set(scores.lead)) == [0, 24, 48]
    np.testing.assert_allclose(scores.rmse, 0.5, rtol=1e-5)
    assert (scores.spread > 0).all()


@pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")
def test_the_command_finds_the_network_and_the_library_of_the_day(command):
    forecast, table, library = recipes.sea()
    library.to_netcdf("library.nc")
    network = Path(recipes.__file__).parent / "format3" / "emulator.safetensors"
    settings = {"network": network, "members": 6, "radius": 200, "figures": False}
    start = pcanen.analyze(forecast, table, "library.nc", out="day", **settings).analysis
    xr.concat([start.assign_coords(time=start.time + lead * DAY) for lead in range(3)], "time").to_netcdf("run.nc")
    name = next(iter(start.data_vars))
    arguments = "forecast", "forecast=run.nc", "previous=day", f"thresholds={{{name}:[0]}}", "figures=false"
    assert "RMS spread" in command(*arguments, "out=outlook").out
    found = xr.load_dataset("outlook/forecast.nc")
    assert found.sizes["time"] == 3
    assert found[f"{name}_spread"].min() >= 0 < found[f"{name}_spread"][-1].max()
    Path("library.nc").unlink()
    command(*arguments, "out=again", refused="give library")
