"""Cycling on files: `previous=`, and ensembles of forecasts."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import PcanenError, PcanenWarning
from pcanen.ensemble.library import Library
from pcanen.files.archive import Archive
from pcanen.files.dates import seasons_of, seconds_of
from pcanen.files.library_files import LibraryFiles

SHAPE = (8, 12)
LAND = np.zeros(SHAPE, bool)
LAND[0, :2] = True
AXES = {"y": np.arange(8.0), "x": np.arange(12.0)}
GRID = pcanen.Grid(SHAPE, (False, True), LAND, AXES)
START, DAY = np.datetime64("2021-03-01"), np.timedelta64(1, "D")
SETTINGS = {"members": 10, "radius": 2.5, "spread": "auto", "outlier_threshold": 5, "update": "serial"}
OWN = {"enoi": {"selection": "draw", "lag": None, "band": None}, "emulated": {"static_members": 8}, "hybrid": {}}


def model(state, dt=1.0):
    return np.where(LAND, np.nan, 0.95 * np.roll(np.nan_to_num(state), 1, axis=-1))


def waves(count, seed):
    noise = np.random.default_rng(seed).standard_normal((count, *SHAPE))
    return np.where(LAND, np.nan, 5 * gaussian_filter(noise, (0, 1.5, 1.5), mode="wrap"))


def dataset(states, day=0):
    states = np.reshape(states, (-1, *SHAPE))
    coordinates = {"time": START + DAY * (day + np.arange(len(states))), "y": AXES["y"]}
    coordinates["x"] = ("x", AXES["x"], {"periodic": "true"})
    return xr.Dataset({"h": (("time", "y", "x"), states, {"units": "m"})}, coordinates)


def free_run(count, seed):
    kicks = waves(count, seed)
    states = [kicks[0]]
    for kick in kicks[1:]:
        states.append(model(states[-1]) + 0.3 * kick)
    return np.array(states)


ARCHIVE, TRUTH = free_run(60, 100), free_run(20, 0)
LIBRARY = dataset(ARCHIVE, -60)


def table(day):
    rng = np.random.default_rng(day)
    y, x = np.unravel_index(rng.choice(np.flatnonzero(~LAND), 20, replace=False), SHAPE)
    return pd.DataFrame({"y": y, "x": x, "value": rng.normal(TRUTH[day, y, x], 0.2), "error_sd": 0.2})


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def analyse(day, previous=None, forecast=None, method="enoi", **options):
    forecast = dataset(waves(1, day + 50), day) if forecast is None else forecast
    return pcanen.analyze(forecast, table(day % 20), LIBRARY, method, previous=previous, **SETTINGS | options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def emulator():
    return pcanen.train("emulator", library=LIBRARY, steps=60, width=8, dilations=[1], checkpoints=1)


@pytest.fixture
def kill(monkeypatch):
    """Stops the program just before the `count`th file from now would take its place."""
    replace, left = Path.replace, [-1]

    def replacing(scratch, path):
        left[0] -= 1
        if left[0] == -1:
            raise KeyboardInterrupt
        return replace(scratch, path)

    monkeypatch.setattr(Path, "replace", replacing)
    return lambda count: left.__setitem__(0, count)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("name", OWN)
def test_twenty_days_through_files_equal_a_run_in_memory_despite_kills(name, kill, request):
    settings = SETTINGS | OWN[name] | ({"network": request.getfixturevalue("emulator")} if name == "emulated" else {})
    count = 3 if name == "hybrid" else 1
    forecasts = waves(count, 7)
    days = [table(day) for day in range(20)]
    given = [pcanen.Observations.at({"y": own.y, "x": own.x}, own.value, own.error_sd**2) for own in days]
    library = Library(GRID, ARCHIVE, seasons=seasons_of(LIBRARY.time.values), times=seconds_of(LIBRARY.time.values))
    method = pcanen.preset(name, GRID, library=library, **settings, **({"forecasts": count} if count > 1 else {}))
    expected = pcanen.assimilate(model, method, forecasts.squeeze(), given, dt=1.0, dates=START + DAY * np.arange(20))

    killed = 0
    for day in range(20):
        for number, state in enumerate(forecasts):
            dataset(state, day).to_netcdf(f"f{number}.nc")
        options = settings | {"previous": f"day{day - 1}" if day else None, "out": f"day{day}"}
        kill(day - 1)  # each day at a later file, until a day has too few
        try:
            pcanen.analyze("f*.nc", days[day], LIBRARY, name, **options)
        except KeyboardInterrupt:
            killed += 1
            pcanen.analyze("f*.nc", days[day], LIBRARY, name, **options)
        kill(-1)
        found = xr.load_dataset(f"day{day}/analysis.nc").h[0]
        np.testing.assert_allclose(found, expected.analysis[day], atol=2e-4)
        files = sorted(Path(f"day{day}").glob("members/*.nc" if count > 1 else "analysis.nc"))
        forecasts = [model(xr.load_dataset(path).h[0].values) for path in files]
    assert 7 <= killed < 19
    assert summary("day19")["cycle"] == 19
    np.testing.assert_allclose(xr.load_dataset("day19/spread.nc").h.squeeze(), expected.spread[19], atol=2e-4)


def test_the_command_carries_on_as_python_does_and_a_rerun_changes_nothing(command):
    LIBRARY.to_netcdf("l.nc")
    arguments = ["analyze", "forecast=f.nc", "observations=o.csv", "library=l.nc", "method=enoi", "method.radius=2"]
    result = None
    for day in range(2):
        dataset(waves(1, day), day).to_netcdf("f.nc")
        table(day).to_csv("o.csv", index=False)
        command(*arguments, f"previous={'day0' if day else 'null'}", f"out=day{day}")
        result = pcanen.analyze("f.nc", "o.csv", "l.nc", "enoi", radius=2, previous=result)
        xr.testing.assert_equal(xr.load_dataset(f"day{day}/analysis.nc"), result.analysis.load())
    assert not result.analysis.equals(pcanen.analyze("f.nc", "o.csv", "l.nc", "enoi", radius=2).analysis)

    before = contents("day0")
    command(*arguments, "previous=day0", "out=day1", "overwrite=true")
    xr.testing.assert_equal(xr.load_dataset("day1/analysis.nc"), result.analysis)
    command(*arguments, "previous=day0", "out=day0", "overwrite=true", refused="a folder of its own")
    assert contents("day0") == before


def test_a_previous_analysis_of_something_else_is_refused():
    analyse(1, out="a", previous=analyse(0))
    today = dataset(waves(1, 0), 2)
    for call, words in [
        (lambda: analyse(1, "a"), "not later"),
        (lambda: analyse(0, "a"), "not later"),
        (lambda: analyse(13, "a"), "12 cycles later"),
        (lambda: analyse(2, "a", method="anenoi"), "method=enoi, not anenoi"),
        (lambda: analyse(2, "absent"), "no finished analysis"),
        (lambda: analyse(2, today), "must be the last analysis"),
    ]:
        with pytest.raises(PcanenError, match=words):
            call()
    for change, words in [
        (lambda own: own.isel(y=slice(7)), "shape"),
        (lambda own: own.assign_coords(y=own.y + 0.5), "other coordinates"),
        (lambda own: own.rename(h="u"), "h in m against u in m"),
        (lambda own: own.where(own.y < 6), "other land"),
    ]:
        with pytest.raises(PcanenError, match=f"another grid.*{words}"):
            pcanen.analyze(change(today), table(2), change(LIBRARY), "enoi", previous="a")
    Path("a/summary.json").unlink()
    with pytest.raises(PcanenError, match="no finished analysis"):
        analyse(2, "a")


def test_a_missed_day_is_bridged_by_moving_the_members_twice():
    elapsed = []

    def mover(state, dt):
        assert state.shape == SHAPE
        elapsed.append(dt)
        return model(state)

    first = analyse(0, method="emulated", network=mover)
    with pytest.warns(PcanenWarning, match="1 missed cycle is bridged"):
        second = analyse(2, first, method="emulated", network=mover)
    assert (second.summary["missed_cycles"], second.summary["time"]) == (1, "2021-03-03T00:00:00")
    assert set(elapsed) == {2 * 86400}
    assert analyse(3, second, method="emulated", network=mover).summary["missed_cycles"] == 0


def test_a_daily_cycle_on_a_six_hourly_archive_misses_nothing():
    library = LIBRARY.assign_coords(time=pd.date_range("2020", periods=60, freq="6h"))
    result = None
    for day in range(2):
        result = pcanen.analyze(dataset(waves(1, day), day), table(day), library, "enoi", radius=2, previous=result)
    assert result.summary["missed_cycles"] == 0


def test_a_users_source_sees_a_lone_field_as_assimilate_shows_it():
    shapes = []

    def source(forecast, context):
        shapes.append((forecast.shape, context.previous and context.previous.anomalies.shape))
        return np.nan_to_num(waves(context.members, 3))

    analyse(1, analyse(0, method="hybrid", source=source), method="hybrid", source=source)
    assert shapes == [(SHAPE, None), (SHAPE, (10, *SHAPE))]


def test_a_network_that_a_run_trained_carries_on(command):
    LIBRARY.to_netcdf("l.nc")
    table(0).to_csv("o.csv", index=False)
    arguments = "analyze", "forecast=f.nc", "observations=o.csv", "method=emulated", "method.radius=2"
    tiny = "network.steps=60", "network.width=8", "network.dilations=[1]", "network.checkpoints=1"
    dataset(waves(1, 0), 0).to_netcdf("f.nc")
    command(*arguments, *tiny, "library=l.nc", "out=a")
    dataset(waves(1, 1), 1).to_netcdf("f.nc")
    command(*arguments, "previous=a", "out=b")
    assert (
        summary("b")["settings"]["method"]["network_checksum"] == pcanen.Network.load("a/network.safetensors").checksum
    )
    members = summary("a")["settings"]["method"]["members"]
    command(*arguments, "previous=a", "method.members=7", "out=c", refused=f"method.members={members}, not 7")


def write_members(states, pattern="members/mem{:02}.nc", day=0):
    for number, state in enumerate(states, start=1):
        path = Path(pattern.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        dataset(state, day).assign(clock=number).assign_attrs(title=f"run {number}").to_netcdf(path)


def kalman(states, rows):
    """The Kalman filter's mean and covariance for the ensemble's own covariance."""
    members = np.nan_to_num(states).reshape(len(states), -1)
    cells = np.ravel_multi_index((rows.y, rows.x), SHAPE)
    covariance = np.cov(members.T)
    gain = np.linalg.solve(covariance[np.ix_(cells, cells)] + np.diag(rows.error_sd**2), covariance[cells]).T
    mean = members.mean(axis=0)
    return mean + gain @ (rows.value - mean[cells]), covariance - gain @ covariance[cells]


EXACT = {"method": "esrf", "radius": np.inf, "inflation": 1.0, "outlier_threshold": None}
EXACT |= {"spread": None, "sampling_correction": False}


def test_each_member_is_analysed_in_a_copy_of_its_own_file(command):
    states = waves(6, 1)
    write_members(states, "run{}/restart.nc")
    table(0).to_csv("o.csv", index=False)
    exact = "method=esrf", "method.radius=inf", "method.inflation=1", "method.outlier_threshold=null"
    exact += "method.spread=null", "method.sampling_correction=false"
    command("analyze", "forecast=run*/restart.nc", "observations=o.csv", *exact, "method.relaxation=0", "out=a")
    found = [xr.load_dataset(f"a/members/run{number}/restart.nc") for number in range(1, 7)]
    assert [(own.title, int(own.clock)) for own in found] == [(f"run {n}", n) for n in range(1, 7)]
    members = np.nan_to_num([own.h.values.ravel() for own in found])
    mean, covariance = kalman(states, table(0))
    np.testing.assert_allclose(members.mean(axis=0), mean, atol=1e-4)
    np.testing.assert_allclose(np.cov(members.T), covariance, atol=1e-4)
    np.testing.assert_allclose(np.nan_to_num(xr.load_dataset("a/analysis.nc").h.values.ravel()), mean, atol=1e-4)


@pytest.mark.parametrize("dimension", ["member", "number", "realization"])
def test_a_member_dimension_gives_what_files_give(dimension):
    states = waves(5, 1)
    write_members(states)
    xr.concat(map(dataset, states), dimension).transpose("y", dimension, ...).to_netcdf("all.nc")
    expected = pcanen.analyze("members/*.nc", table(0), **EXACT).members
    pcanen.analyze("all.nc", table(0), **EXACT, out="a")
    found = xr.load_dataset("a/members/all.nc").h
    for number, own in enumerate(expected.values()):
        np.testing.assert_allclose(found.isel({dimension: number}).transpose(*own.h.dims), own.h, atol=1e-6)


def overwrite(values):
    def spoil(path):
        with netCDF4.Dataset(path, "a") as file:
            file["h"][0, 4:6] = values

    return spoil


FAULTS = {
    "absent": (Path.unlink, "missing"),
    "empty": (lambda path: path.write_bytes(b""), "NetCDF|empty"),
    "no record": (lambda path: dataset(waves(1, 0)).isel(time=slice(0)).to_netcdf(path), "no state|no record"),
    "NaN": (overwrite(np.nan), "blew up"),
    "huge": (overwrite(1e4), "blew up"),
    "yesterday's": (lambda path: dataset(waves(1, 0), -1).to_netcdf(path), "ends at 2021-02-28"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_member_is_named_and_left_out(fault):
    states = waves(6, 1)
    write_members(states)
    spoil, words = FAULTS[fault]
    spoil(Path("members/mem03.nc"))
    with pytest.warns(PcanenWarning, match=f"member mem03.nc is left out: .*({words})"):
        result = pcanen.analyze("members/*.nc", table(0), **EXACT, out="a")
    mean, _ = kalman(np.delete(states, 2, axis=0), table(0))
    np.testing.assert_allclose(np.nan_to_num(result.analysis.h.values.ravel()), mean, atol=1e-4)
    assert list(summary("a")["forecasts"]["left_out"]) == ["mem03.nc"]
    assert sorted(path.name for path in Path("a/members").iterdir()) == [f"mem0{n}.nc" for n in (1, 2, 4, 5, 6)]


def test_a_last_member_that_is_gone_is_known_from_the_day_before():
    write_members(waves(4, 1))
    first = analyse(0, forecast="members/*.nc", method="hybrid")
    shutil.rmtree("members")
    write_members(waves(3, 2), day=1)
    with pytest.warns(PcanenWarning, match="mem04.nc is left out: it is missing"):
        assert len(analyse(1, first, "members/*.nc", "hybrid").members) == 3


def test_forecasts_that_do_not_suit_the_method_or_the_folder_are_refused():
    write_members(waves(4, 1))
    before = contents(".")
    for call, words in [
        (lambda: analyse(0, forecast="members/*.nc"), "method=hybrid, emulated or esrf"),
        (lambda: pcanen.analyze("members/mem01.nc", table(0), **EXACT), "needs an ensemble"),
        (lambda: pcanen.analyze(["members/mem01.nc", "members/*.nc"], table(0), **EXACT), "each member once"),
        (lambda: pcanen.analyze("members/*.nc", table(0), **EXACT, out=".", overwrite=True), "is an input"),
    ]:
        with pytest.raises(PcanenError, match=words):
            call()
    assert contents(".") == before


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("in_files", [False, True])
def test_a_loop_in_memory_reads_its_library_once_unless_that_changes(in_files, monkeypatch):
    library = LIBRARY + 20
    library.to_netcdf("library.nc")
    reads = []
    for owner, name in ((LibraryFiles, "__init__"), (Archive, "check"), (Library, "part"), (Library, "read")):
        method = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, method=method, **more: reads.append(method) or method(*given, **more)
        )

    def analyse_after(previous, day, library):
        reads.clear()
        forecast, rows = dataset(20 + TRUTH[0], day), table(day).assign(value=lambda rows: rows.value + 20)
        source = "library.nc" if in_files else library
        return pcanen.analyze(forecast, rows, source, previous=previous, members=10)

    first = analyse_after(None, 0, library)
    assert reads
    second = analyse_after(first, 1, library)
    assert not reads
    library = library.isel(time=slice(30))
    library.to_netcdf("library.nc")
    assert not analyse_after(first, 1, library).analysis.equals(second.analysis)
