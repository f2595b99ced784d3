"""Stored numbers: what is missing is what netCDF4 masks, and what is written reads back as data."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pcanen import PcanenError, PcanenWarning
from pcanen.files.changed_copy import GroupChange, write_changed_copy
from pcanen.files.inputs import open_inputs
from pcanen.files.netcdf import open_dataset
from pcanen.files.state_file import StateFile

from .model_files import EAST, NORTH, mom6, regular

FIRST = np.zeros(1, np.intp)


def store(path, raw, form="NETCDF4", **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in zip(("lat", "lon"), raw.shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = np.arange(size)
        temp = file.createVariable("temp", raw.dtype, ("lat", "lon"), fill_value=attributes.pop("_FillValue", None))
        temp.setncatts({"units": "K"} | attributes)
        temp.set_auto_maskandscale(False)
        temp[:] = raw
    return path


def by_netcdf4(path):
    with netCDF4.Dataset(path) as file:
        return file["temp"][:].astype(np.float64).filled(np.nan)


@st.composite
def storages(draw):
    """Stored numbers that include every special one, and attributes for them."""
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "i4", "f4", "f8"])))
    ends = [np.iinfo(dtype).min, np.iinfo(dtype).max] if dtype.kind != "f" else [-9999, 1e20]
    attributes = {}
    for key in ("_FillValue", "missing_value"):
        if draw(st.booleans()):
            attributes[key] = dtype.type(draw(st.sampled_from([*ends, 50, 10, 100])))
    if draw(st.booleans()):
        attributes |= {"scale_factor": draw(st.sampled_from([0.01, -2.0])), "add_offset": 270.0}
    attributes |= draw(
        st.sampled_from([{}, {"valid_range": np.array([10, 100], dtype)}, {"valid_min": dtype.type(10)}])
    )
    special = [0, 9, 10, 50, 100, 101, ends[0]]
    special += [ends[1]] * (dtype.kind != "f") + [netCDF4.default_fillvals[dtype.str[1:]]] * (len(attributes) == 0)
    return np.array([*special, *range(20, 44 - len(special))], dtype).reshape(4, 6), attributes


@given(storages(), st.booleans())
def test_what_is_missing_is_what_netcdf4_masks(tmp_path_factory, storage, decode):
    path = store(tmp_path_factory.mktemp("read") / "f.nc", storage[0], **storage[1])
    with open_dataset(path, "forecast", decode=decode) as data:
        np.testing.assert_allclose(StateFile(data, ["temp"], "it").read(FIRST)[0, 0], by_netcdf4(path), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@given(storages(), st.sampled_from([-1e12, -300, -30, 0.4, 20, 300, 1e12]))
def test_no_value_wraps_or_becomes_a_hole(tmp_path_factory, storage, steps):
    folder = tmp_path_factory.mktemp("write")
    before = by_netcdf4(store(folder / "f.nc", storage[0], **storage[1]))
    step = abs(storage[1].get("scale_factor", 1))
    file = StateFile(open_dataset(folder / "f.nc", "forecast"), ["temp"], "it")
    analysis = file.write(before[None] + steps * step)
    analysis.to_netcdf(folder / "saved.nc")
    write_changed_copy(folder / "copy.nc", folder / "f.nc", [GroupChange(file.dataset, analysis, ["temp"])])
    for name in ("saved.nc", "copy.nc"):
        after = by_netcdf4(folder / name)
        np.testing.assert_array_equal(np.isnan(after), np.isnan(before))
        moved = (np.sign(steps) * (after - before) / step)[np.isfinite(before)]
        assert -0.01 <= moved.min() <= moved.max() <= 1.0001 * abs(steps) + 2.01
        assert abs(steps) < 1 or np.median(moved) > 5


def test_clipping_is_counted(tmp_path):
    store(tmp_path / "f.nc", np.full((2, 3), 32000, "i2"), scale_factor=0.001)
    with pytest.warns(PcanenWarning, match="6 values of temp .* to 32.767"):
        written = open_inputs(tmp_path / "f.nc").file.write(np.full((1, 2, 3), 40.0))
    np.testing.assert_allclose(written.temp, 32.767)


def test_unsigned_bytes(tmp_path):
    raw = np.array([[10, 200, 255]], "u1").view("i1")
    store(tmp_path / "f.nc", raw, "NETCDF3_CLASSIC", _Unsigned="true", _FillValue=-1)
    inputs = open_inputs(tmp_path / "f.nc")
    np.testing.assert_array_equal(inputs.states[0, 0], [[10, 200, np.nan]])
    with pytest.warns(PcanenWarning):
        after = inputs.file.write(inputs.states.member(0) + 130)
    write_changed_copy(tmp_path / "a.nc", tmp_path / "f.nc", [GroupChange(inputs.file.dataset, after, ["temp"])])
    np.testing.assert_array_equal(by_netcdf4(tmp_path / "a.nc"), [[140, 254, np.nan]])


@pytest.mark.parametrize("valid", [[185.16, 331.16], [200.0, 330.0]])
def test_a_packed_field_whose_valid_range_is_in_its_own_units(tmp_path, valid):
    raw = np.array([[-3000, 0, 1000, 2000, 20000]], "i2")
    inputs = open_inputs(store(tmp_path / "f.nc", raw, scale_factor=0.01, add_offset=280.0, valid_range=valid))
    np.testing.assert_allclose(inputs.states[0, 0], [[250, 280, 290, 300, np.nan]])
    assert inputs.file.bounds()["temp"] == pytest.approx(valid)


def test_huge_values_are_data_and_huge_fills_are_not():
    data = regular()
    data.temp[0, 0, :4] = [1.05e19, 2.5e25, 1e20, 9.969209968386869e36]
    np.testing.assert_array_equal(open_inputs(data).grid.mask[0, 0, :5], [0, 0, 1, 1, 0])


@pytest.mark.parametrize(
    ("attributes", "offset", "expected"),
    [
        ({"standard_name": "sea_ice_area_fraction", "units": "%"}, 0, (0, 100)),
        ({"standard_name": "lwe_thickness_of_precipitation_amount"}, 0, (0, np.inf)),
        ({"standard_name": "sea_ice_thickness", "valid_max": 30}, 0, (0, 30)),
        ({"standard_name": "tendency_of_sea_ice_thickness"}, 0, None),
        ({"standard_name": "sea_ice_thickness"}, -21, None),
        ({"standard_name": "sea_water_temperature"}, 0, None),
    ],
)
def test_bounds(attributes, offset, expected):
    data = regular()
    data["temp"] = (data.temp + offset).assign_attrs(attributes)
    assert open_inputs(data).file.bounds().get("temp") == expected


def test_only_the_changed_record_and_its_stale_attributes_change(tmp_path):
    data = xr.concat([mom6(), mom6()], "Time")
    data.Temp.attrs |= {"actual_range": [0.0, 30.0], "long_name": "heat"}
    data.to_netcdf(tmp_path / "f.nc", format="NETCDF3_64BIT")
    inputs = open_inputs(tmp_path / "f.nc")
    state = inputs.states.member(0).copy()
    state[inputs.grid.variables["Temp"]] += 1
    after = inputs.file.write(state, [0])
    write_changed_copy(
        tmp_path / "a.nc", tmp_path / "f.nc", [GroupChange(inputs.file.dataset, after, inputs.file.variables)]
    )
    data.Temp[0] += 1
    data.Temp.attrs = {"long_name": "heat"}
    xr.testing.assert_identical(after, data)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc", decode_timedelta=False), data)


@pytest.mark.parametrize("overlap", [1, 2])
@pytest.mark.parametrize("curved", [False, True])
def test_columns_that_repeat_stay_equal(rng, overlap, curved):
    columns = np.arange(12 + overlap)
    data = regular(lon=-180.0 + 30 * columns)
    data["temp"] = data.temp.copy(data=data.temp.values[..., columns % 12])
    if curved:
        lat = data.lat.values[:, None] + np.sin(np.radians(data.lon.values))
        lon = np.broadcast_to(data.lon.values % 360, lat.shape)
        data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        data = data.assign_coords(nav_lat=(("j", "i"), lat, NORTH), nav_lon=(("j", "i"), lon, EAST))
    inputs = open_inputs(data)
    assert (inputs.grid.shape, inputs.grid.periodic) == ((1, 10, 12), (False, True))
    increment = rng.standard_normal(inputs.grid.shape)
    after = inputs.file.write(inputs.states.member(0) + increment).temp.values
    np.testing.assert_array_equal(after[..., :overlap], after[..., -overlap:])
    np.testing.assert_allclose(inputs.file.to_dataset(increment).temp, after - data.temp.values, atol=1e-12)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["Time"]])
def test_a_file_that_is_cut_by_any_amount_is_refused(tmp_path, form, unlimited):
    path = tmp_path / "f.nc"
    xr.concat([mom6(), mom6()], "Time").to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=unlimited)
    whole = path.read_bytes()
    open_dataset(path, "forecast").close()
    for length in (len(whole) - 1, 100, 0):
        path.write_bytes(whole[:length])
        with pytest.raises(PcanenError, match=r"f\.nc is not a readable NetCDF file"):
            open_dataset(path, "forecast")


def test_a_file_with_no_records_is_refused():
    with pytest.raises(PcanenError, match="empty along time"):
        open_inputs(regular().isel(time=slice(0)))


def test_a_fill_value_that_its_type_cannot_hold_does_not_stop_a_save(tmp_path):
    data = regular()
    data.temp.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": np.float32(1e37)}
    inputs = open_inputs(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        inputs.file.write(inputs.states.member(0) + 1).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_allclose(by_netcdf4(tmp_path / "a.nc"), data.temp + 1, atol=0.006)
