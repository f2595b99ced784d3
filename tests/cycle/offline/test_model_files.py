"""Whole analyses of model files, and `pcanen inspect`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pcanen
from pcanen import PcanenError
from tests.files.model_files import EAST, NORTH, island, mom6, nemo, points, regular, roms, shaken, slope, wrf
from tests.helpers import TINY

ENOI = {"method": "enoi", "radius": 25, "spread": 1.0}
MODELS = {
    "roms": (roms, ["temp", "u", "v"], {"depth": 60.0}),
    "nemo": (nemo, ["tn", "un", "vn"], {"depth": 60.0}),
    "mom6": (mom6, ["Temp", "u", "v"], {"depth": 60.0}),
    "wrf": (wrf, ["T", "U", "V"], {"height": 400.0}),
}


def twin(forecast, names, level, count=30, lat_lon=None):
    """A library, a truth like one more of its states, and exact observations of the first variable alone."""
    states = shaken(forecast, names, count + 1)
    time = forecast[names[0]].dims[0]
    truth = states.isel({time: [count]})
    lat, lon = points() if lat_lon is None else lat_lon
    error = (truth[names[0]].values - forecast[names[0]].values).reshape(-1, *lat.shape)[0]
    table = pd.DataFrame({"lat": lat[~island()], "lon": lon[~island()], "variable": names[0], **level})
    values = slope(table.lat, table.lon, sum(level.values())) + error[~island()]
    return states.isel({time: slice(count)}), truth, table.assign(value=values, error_sd=0.1)[::2]


def gain(analysis, forecast, truth, name):
    before, after = (np.sqrt(np.mean((data[name].values - truth[name].values) ** 2)) for data in (forecast, analysis))
    return after / before


@pytest.mark.parametrize("model", MODELS)
def test_staggered_variables_are_analysed_together_and_the_rest_is_unchanged(command, model):
    make, names, level = MODELS[model]
    forecast = make()
    lat_lon = np.meshgrid(forecast.lath, forecast.lonh, indexing="ij") if model == "mom6" else None
    library, truth, table = twin(forecast, names, level, lat_lon=lat_lon)
    forecast.to_netcdf("f.nc"), library.to_netcdf("l.nc"), table.to_csv("o.csv", index=False)
    command("analyze", "forecast=f.nc", "library=l.nc", "observations=o.csv", "method=enoi", "out=a")
    before, after = (xr.load_dataset(path, decode_cf=False) for path in ("f.nc", "a/analysis.nc"))
    xr.testing.assert_identical(after.drop_vars(names), before.drop_vars(names))
    for name in names:
        assert gain(after, forecast, truth, name) < 0.6
        np.testing.assert_array_equal(after[name] == 0, before[name] == 0)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("method", ["anenoi", "pcanenoi", "emulated"])
def test_every_method_runs_on_a_curvilinear_staggered_grid_with_land(method):
    forecast, names = roms().isel(s_rho=[2, 3]), ["temp", "u", "v"]
    library, truth, table = twin(forecast, names, {"depth": 20.0})
    chosen = {"members": 20, "radius": 25}
    if method == "pcanenoi":
        least = {"encoder_sizes": [1, 1], "decoder_sizes": [1, 1], "steps": 60, "checkpoints": 1, "stride": 2}
        chosen["network"] = pcanen.train(library=library, **TINY | least)
    elif method == "emulated":
        chosen["network"] = pcanen.train("emulator", library=library, steps=5, width=8, dilations=[1], checkpoints=1)
    result = pcanen.analyze(forecast, table, library, method, **chosen)
    for name in names:
        assert gain(result.analysis, forecast, truth, name) < 0.8
        np.testing.assert_array_equal(result.analysis[name] == 0, forecast[name] == 0)
    if "network" in chosen:  # it remembers land that only the library's zeros show
        alone = pcanen.analyze(forecast.drop_vars("mask_rho"), table, None, method, **chosen)
        np.testing.assert_array_equal(alone.analysis.temp == 0, forecast.temp == 0)


def test_library_methods_run_on_a_mesh_and_networks_refuse(rng):
    lat, lon = points()
    flat = xr.Dataset({"temp": (("time", "y", "x"), slope(lat, lon)[None])}, {"time": regular().time})
    library, truth, table = twin(flat, ["temp"], {})
    order = rng.permutation(lat.size)

    def mesh(data):
        coordinates = {"lat": ("node", lat.ravel()[order], NORTH), "lon": ("node", lon.ravel()[order], EAST)}
        values = data.temp.values.reshape(-1, lat.size)[:, order]
        return xr.Dataset({"temp": (("time", "node"), values)}, {"time": data.time, **coordinates})

    for method in ("enoi", "anenoi"):
        result = pcanen.analyze(mesh(flat), table, mesh(library), method, members=20, radius=25)
        assert gain(result.analysis, mesh(flat), mesh(truth), "temp") < 0.5
    with pytest.raises(PcanenError, match="mesh"):
        pcanen.train(library=mesh(library), **TINY)


def two_dimensional(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    coordinates = {"nav_lat": (("j", "i"), lat.values, NORTH), "nav_lon": (("j", "i"), lon.values, EAST)}
    return data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i").assign_coords(coordinates)


def with_land(value, **attributes):
    return lambda data: data.assign(temp=data.temp.fillna(value).assign_attrs(attributes))


LAND = {
    "nan": lambda data: data,
    "zero": with_land(0),
    "default fill": with_land(9.969209968386869e36),
    "valid range": with_land(-99, valid_min=-5.0),
    "mask": lambda data: with_land(7)(data).assign(mask_rho=data.temp[0, 0].notnull().reset_coords(drop=True) * 1),
}
ORDERS = {
    "as is": lambda data: data,
    "north first": lambda data: data.isel(lat=slice(None, None, -1)),
    "bottom first": lambda data: data.isel(depth=slice(None, None, -1)),
    "a turn east": lambda data: data.assign_coords(lon=("lon", data.lon.values + 360, EAST)),
}
COORDINATES = {
    "axes": lambda data: data,
    "lat(y)": lambda data: data.swap_dims(lat="y", lon="x"),
    "2-D": two_dimensional,
}


@pytest.fixture(scope="module")
def plain():
    forecast = regular(("depth", [5, 50, 150], {"units": "m"}))
    lat_lon = np.meshgrid(forecast.lat, forecast.lon, indexing="ij")
    library, _, table = twin(forecast, ["temp"], {"depth": 60.0}, 12, lat_lon)
    forecast, library = forecast.where(~island()), library.where(~island())
    table = table.assign(lat=table.lat + 0.012, lon=table.lon + 0.02)
    return forecast, table, library, pcanen.analyze(forecast, table, library, **ENOI).increment


@settings(max_examples=12, phases=[Phase.generate])
@given(*(st.sampled_from(list(forms)) for forms in (LAND, ORDERS, COORDINATES)), st.permutations(range(4)))
def test_the_same_field_stored_another_way_gives_the_same_analysis(plain, land, order, coordinates, axes):
    def stored(data):
        data = COORDINATES[coordinates](ORDERS[order](data))
        return data.transpose(*(data.temp.dims[axis] for axis in axes))

    forecast, table, library, increment = plain
    forecast = stored(LAND[land](forecast))
    result = pcanen.analyze(forecast, table, stored(LAND[land](library)), **ENOI)
    found = result.analysis.temp.values - forecast.temp.values
    np.testing.assert_allclose(np.nan_to_num(found), stored(increment).temp.fillna(0), atol=1e-4)


def test_inspect_says_how_a_forecast_a_library_and_observations_are_understood(command):
    library, _, table = twin(roms(), ["temp", "u"], {"depth": 60.0})
    library.temp[3] = np.nan
    roms().to_netcdf("f.nc"), library.to_netcdf("l.nc"), table.to_csv("o.csv", index=False)
    said = command("inspect", "f.nc").out
    for words in ("curvilinear, 10 eta_rho x 12 xi_rho, 5.56 km", "4 of s_rho", "10% land: temp (Celsius)"):
        assert words in said
    assert "2020-03-01" in said
    assert "left out, static: Cs_r, angle, h, mask_rho" in said
    for said in (command("inspect", "l.nc").out, command("inspect", "f.nc", "library=l.nc").out):
        assert "29 states" in said
        assert "left out, the same in every state: v, zeta" in said
        assert "state 3 (2020-01-04) of library l.nc: temp is missing everywhere" in said
    assert "54 rows" in command("inspect", "o.csv").out
    command("inspect", "none.nc", refused="none.nc is not a file")
