"""Libraries in all their forms, read in parts, and checked."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pcanen import PcanenError, PcanenWarning
from pcanen.files.archive import Archive
from pcanen.files.cf.field import Field
from pcanen.files.inputs import open_inputs

from .model_files import island, mom6, nemo, regular, roms, shaken

ALL = np.arange(12)


@pytest.fixture(scope="module")
def forecast():
    data = regular(("depth", [5, 50], {"units": "m"}))
    return data.assign(salt=(data.temp.isel(depth=0, drop=True) + 15).assign_attrs(units="psu"))


@pytest.fixture(scope="module")
def library(forecast):
    return shaken(forecast, ["temp", "salt"])


def stacked(library):
    return np.concatenate([library.salt.values[:, None], library.temp.values], axis=1)


def nested(library, folder):
    for index, stretch in enumerate([slice(7, None), 6, slice(6)]):
        (folder / str(index) / "deep").mkdir(parents=True)
        library.isel(time=stretch).to_netcdf(folder / str(index) / "deep" / "a.nc")
    return folder / "**" / "*.nc"


def by_variable(library, folder):
    parts = [
        library[[name]].isel(time=days) for name, cut in (("temp", 4), ("salt", 9)) for days in np.split(ALL, [cut])
    ]
    for index, part in enumerate(parts):
        part.to_netcdf(folder / f"{index}.nc")
    return [folder / f"{index}.nc" for index in (3, 0, 2, 1)]


def zarr(library, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        library.to_zarr(folder / "l.zarr")
    return folder / "l.zarr"


def versions(library, _):
    recent = library.time > library.time[8]
    return xr.concat([library.where(~recent), library.where(recent)], pd.Index([1, 5], name="expver"))


def other_units(library, _):
    late = library.isel(time=slice(5, None))
    late["temp"], late.salt.attrs = (late.temp + 273.15).assign_attrs(units="kelvin"), {"units": "1e-3"}
    return [library.isel(time=slice(5)), late]


def negative_levels(library, _):
    return library.assign_coords(depth=(-library.depth).assign_attrs(units="m", positive="up")).rename(depth="z")


FORMS = [nested, by_variable, zarr, versions, other_units, negative_levels]


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_states_and_times(forecast, library, form, tmp_path):
    found = open_inputs(forecast, form(library, tmp_path)).library
    np.testing.assert_allclose(found.read(ALL), stacked(library), rtol=1e-5)
    np.testing.assert_array_equal(found.times, 1577836800 + 86400 * ALL)


def test_a_file_a_variable_without_a_forecast(library, tmp_path):
    found = Archive(by_variable(library, tmp_path)).library()
    np.testing.assert_allclose(found.read(ALL), stacked(library), rtol=1e-6)


def test_variables_are_matched_by_time(forecast, library):
    with pytest.warns(PcanenWarning, match="only 10 states"):
        found = open_inputs(forecast, [library[["temp"]].isel(time=ALL[1:]), library[["salt"]].isel(time=ALL[:-1])])
    np.testing.assert_allclose(found.library.read(ALL[:10]), stacked(library)[1:-1], rtol=1e-6)


@pytest.mark.parametrize("apart", [False, True])
def test_members_come_run_by_run(forecast, library, apart):
    runs = [library.isel(time=days).assign_coords(time=library.time[:4]) for days in np.split(ALL, 3)]
    source = runs if apart else xr.concat(runs, "number").transpose("time", "number", ...)
    found = open_inputs(forecast, source).library
    np.testing.assert_allclose(found.read(ALL), stacked(library), rtol=1e-6)
    np.testing.assert_array_equal(found.trajectories, ALL // 4)


def test_a_library_with_bare_arrays_takes_the_forecast_s_positions():
    library = shaken(roms(), ["temp", "u"])
    bare = xr.Dataset({name: (("n", *library[name].dims[1:]), library[name].values) for name in ("temp", "u")})
    np.testing.assert_array_equal(*(open_inputs(roms(), source).library.read(ALL) for source in (bare, library)))


def test_a_library_somewhere_else_is_refused():
    library = shaken(roms(), ["temp"])
    with pytest.raises(PcanenError, match="different latitudes and longitudes"):
        open_inputs(roms(), library.assign_coords(lat_rho=library.lat_rho.copy(data=library.lat_rho + 0.01)))


@pytest.fixture(scope="module")
def staggered(tmp_path_factory):
    """In two files, stored backwards and transposed, and sent as it would be to a worker."""
    library, folder = shaken(mom6(), ["Temp", "u", "v"]), tmp_path_factory.mktemp("parts")
    library["Temp"] = library.Temp.where(~island())
    expected = np.zeros((12, 9, 11, 13), np.float32)
    for index, name in enumerate(["Temp", "u", "v"]):
        rows, columns = library[name].shape[2:]
        expected[:, 3 * index : 3 * index + 3, :rows, :columns] = library[name].fillna(0)
    library = library.isel(lath=slice(None, None, -1)).roll(lonh=5, roll_coords=True).transpose("lonq", "Time", ...)
    library.isel(Time=slice(5)).to_netcdf(folder / "a.nc"), library.isel(Time=slice(5, 12)).to_netcdf(folder / "b.nc")
    return pickle.loads(pickle.dumps(open_inputs(mom6(), folder / "*.nc").library)), expected


def slices(size):
    return st.builds(slice, st.none() | st.integers(0, size), st.none() | st.integers(0, size), st.sampled_from([1, 2]))


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@given(st.lists(st.integers(0, 11), max_size=8), slices(9), slices(11), slices(13))
def test_a_part_is_that_part_of_the_states(staggered, rows, layers, down, across):
    library, expected = staggered
    rows = np.array(rows, np.intp)
    np.testing.assert_array_equal(library.part(rows, layers, (down, across)), expected[rows][:, layers, down, across])


def test_opening_reads_a_library_once_and_a_part_reads_no_more_than_itself(forecast, library, monkeypatch):
    sizes, values = [], Field._values
    monkeypatch.setattr(Field, "_values", lambda *given: (read := values(*given), sizes.append(read.size))[0])
    found = open_inputs(forecast, library).library
    assert sum(sizes) == stacked(library).size + stacked(forecast).size
    sizes.clear()
    found.part(ALL[::2], slice(1, 2), (slice(2, 5), slice(4)))
    assert sum(sizes) == 6 * 3 * 4


FAULTS = {
    "missing everywhere": lambda state: state * np.nan,
    "mostly missing": lambda state: np.where(np.arange(12) < 8, np.inf, state),
    "noise": lambda state: state + 30 * np.random.default_rng(0).standard_normal(state.shape),
    "a spike": lambda state: np.where(state == state.max(), 9999, state),
    "kelvin": lambda state: state + 273.15,
    "zeros": lambda state: state * 0,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_state_is_named_and_left_out(forecast, library, fault):
    spoiled = library.copy(deep=True)
    spoiled.temp[7] = FAULTS[fault](spoiled.temp.values[7])
    with pytest.warns(PcanenWarning, match=r"state 7 \(2020-01-08\) of the library is left out: its temp"):
        inputs = open_inputs(forecast, spoiled)
    assert inputs.grid.mask is None
    np.testing.assert_allclose(inputs.library.read(ALL[:-1]), np.delete(stacked(library), 7, 0), rtol=1e-6)
    with pytest.warns(PcanenWarning):
        undated = Archive(spoiled.drop_vars("time")).library()
    np.testing.assert_array_equal(undated.trajectories, [0] * 7 + [1] * 4)


def test_the_forecast_tells_which_part_of_a_library_is_in_other_units(forecast, library):
    spoiled = library.copy(deep=True)
    spoiled.temp[:7] += 273.15
    with pytest.warns(PcanenWarning):
        found = open_inputs(forecast, spoiled).library
    np.testing.assert_allclose(found.read(ALL[: len(found)]), stacked(library)[7:], rtol=1e-6)


@given(
    st.integers(0, 1000),
    st.sampled_from(["normal", "lognormal", "rain", "seasons", "trend", "two"]),
    st.integers(8, 60),
)
def test_no_sound_state_is_left_out(seed, kind, count):
    rng = np.random.default_rng(seed)
    waves = shaken(regular(), ["temp"], count, seed)
    values = waves.temp.values - regular().temp.values + 0.5 * rng.standard_normal((count, 1, 1))
    days = np.arange(count)[:, None, None]
    fields = {"normal": values, "lognormal": np.exp(values), "rain": np.maximum(values - 1, 0) ** 2}
    fields |= {"seasons": 288 + 0.3 * values + 10 * np.sin(days / 9), "trend": 0.1 * values + days}
    fields["two"] = 15 + 0.3 * values + 8 * (days % 2)
    assert len(Archive(waves.assign(temp=waves.temp.copy(data=fields[kind]))).library()) == count


def test_zero_in_every_state_is_land_but_not_an_ice_free_sea_or_a_wall(rng):
    library = shaken(nemo(), ["tn", "un"])
    edges = rng.uniform(5, 9, (12, 1, 1))
    library["ice"] = ("t", "y", "x"), np.clip(np.arange(10)[:, None] - edges, 0, 1) * np.ones(12)
    library["psi"] = ("t", "y", "x"), np.pad(rng.standard_normal((12, 8, 10)), ((0, 0), (1, 1), (1, 1)))
    grid = open_inputs(library.isel(t=[0]), library).grid
    for name in ("tn", "un", "ice"):
        np.testing.assert_array_equal(grid.mask[grid.variables[name][-1]], island())
    assert not Archive(library, "psi").library().grid.mask


def test_an_ensemble_shows_its_zeros_to_be_land_without_a_library():
    members = shaken(nemo(), ["tn"], 4)[["tn", "nav_lat", "nav_lon"]].drop_vars("t").rename(t="member")
    np.testing.assert_array_equal(open_inputs(members).grid.mask[0], island())


def test_a_part_is_never_the_user_s_own_array_and_compressed_layers_are_read_whole(forecast, library, tmp_path):
    singles = library[["temp"]].astype("float32")
    singles.to_netcdf(tmp_path / "plain.nc"), singles.to_netcdf(tmp_path / "zip.nc", encoding={"temp": {"zlib": True}})
    for source, whole in ((singles, False), (tmp_path / "plain.nc", False), (tmp_path / "zip.nc", True)):
        found = open_inputs(forecast, source).library
        found.part(ALL)[:] = 0
        np.testing.assert_array_equal(found.part(ALL), library.temp.astype("float32"))
        assert found.whole_layers == whole


@pytest.mark.parametrize(("scale", "offset"), [(1, 273.15), (100, 0), (0.01, 0)])
def test_a_whole_library_in_unstated_units_draws_a_warning(forecast, library, scale, offset):
    with pytest.warns(PcanenWarning, match="temp of the library runs from .* different units"):
        open_inputs(forecast, library.assign(temp=(scale * library.temp + offset).drop_attrs(deep=False)))


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
def test_anomalies_and_nameless_arrays_are_libraries_too(forecast, library):
    assert len(open_inputs(forecast, library - library.mean("time")).library) == 12
    found = open_inputs(xr.DataArray(forecast.salt.values[0]), xr.DataArray(library.salt.values)).library
    np.testing.assert_allclose(found.read(ALL)[:, 0], library.salt.transpose("time", "lon", "lat"), rtol=1e-6)


def test_each_file_s_coordinates_are_checked(forecast, library):
    days = [library.isel(time=[day]) for day in range(4)]
    for moved, words in [({"lat": library.lat + 1}, "different lat"), ({"depth": [5, 60]}, "temp at 60")]:
        with pytest.raises(PcanenError, match=words):
            open_inputs(forecast, [*days[:3], days[3].assign_coords(moved)])
