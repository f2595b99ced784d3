"""Where a file's variables are understood to be. Each is a known function of position."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from pcanen import PcanenError, PcanenWarning
from pcanen.files.inputs import open_inputs
from pcanen.files.state_file import StateFile

from .model_files import EAST, NORTH, TURN, island, mom6, nemo, points, regular, roms, seen, shaken, slope, turned, wrf

LAT, LON = turned(np.array([5.3, 6.8, 7.5]), np.array([5.6, 8.1, 6.2]))
INSIDE = {"lat": np.array([1.12, 1.31]), "lon": np.array([10.13, 10.42])}


def croco():
    """No formula terms, and the stretching in global attributes."""
    data = roms()
    data.attrs = {"Cs_r": data.Cs_r.values, "sc_r": data.s_rho.values, "hc": 20.0, "VertCoordType": "NEW"}
    return data.drop_vars(["s_rho", "Cs_r", "hc", "Vtransform"])


def placeholders():
    """As some servers publish ROMS: u has as many columns as temp, and its coordinates are all zero."""
    data = roms().pad(xi_u=(0, 1), constant_values=0)
    return data.assign_coords(lat_u=data.lat_u.copy(data=np.zeros((10, 12))), lon_u=data.lon_u.fillna(0) * 0)


MODELS = {
    "roms": (roms, ["temp", "u", "v"], "depth"),
    "croco": (croco, ["temp", "u", "v"], "depth"),
    "roms without u's coordinates": (lambda: roms().drop_vars(["lat_u", "lon_u"]), ["temp", "u", "v"], "depth"),
    "roms with placeholders": (placeholders, ["temp", "u", "v"], "depth"),
    "nemo": (nemo, ["tn", "un", "vn"], "depth"),
    "wrf": (wrf, ["T", "U", "V"], "height"),
}


@pytest.mark.parametrize("model", MODELS)
def test_each_staggered_variable_is_at_its_own_points_and_levels(model, tmp_path):
    make, names, vertical = MODELS[model]
    make().to_netcdf(tmp_path / "f.nc")
    z = np.array([40.0, 75, 120]) + 200 * (vertical == "height")
    for name in names:
        values, _ = seen(tmp_path / "f.nc", variable=name, lat=LAT, lon=LON, **{vertical: z})
        np.testing.assert_allclose(values, slope(LAT, LON, z), atol=2e-3)


@pytest.mark.parametrize("name", ["Temp", "u", "v"])
def test_mom6_staggering_and_its_depths_that_claim_to_be_positive_up(name):
    values, _ = seen(mom6(), variable=name, depth=70, **INSIDE)
    np.testing.assert_allclose(values, slope(*INSIDE.values(), 70))


def test_rows_with_no_variable_go_to_the_only_one_on_cell_centres():
    assert open_inputs(mom6()).grid.default_variable == "Temp"
    assert open_inputs(nemo()).grid.default_variable == "tn"


def test_static_fields_and_bookkeeping_are_not_analysed():
    assert open_inputs(roms()).file.variables == ["temp", "u", "v", "zeta"]
    assert open_inputs(wrf()).file.variables == ["P", "PH", "T", "U", "V"]
    assert open_inputs(wrf(), variables=["HGT"]).file.variables == ["HGT"]
    inputs = open_inputs(roms(), shaken(roms(), ["temp", "u"]))
    assert inputs.file.variables == ["temp", "u"]
    assert inputs.notes["variables_left_out"] == dict.fromkeys(["v", "zeta"], "the same in every state")


def test_a_variable_on_another_grid_is_named_and_left():
    coarse = regular().isel(lat=slice(0, None, 2)).rename(lat="coarse", temp="rain")
    with pytest.warns(PcanenWarning, match="rain .* not on the grid of temp"):
        assert open_inputs(regular().merge(coarse)).file.variables == ["temp"]


def test_depth_runs_from_the_surface_to_the_floor_of_each_column():
    floor = 200 + 100 * (LON[0] - 10)
    _, flags = seen(roms(), variable="temp", lat=LAT[0], lon=LON[0], depth=[0, floor, floor + 5])
    assert flags == ["used", "used", "outside"]
    _, flags = seen(roms().isel(s_rho=[0, 1]), variable="temp", lat=LAT[0], lon=LON[0], depth=[0, 120])
    assert flags == ["outside", "used"]


def test_wrf_levels_by_pressure():
    values, _ = seen(wrf(), variable="T", lat=LAT, lon=LON, pressure=1e5 - 10 * 400)
    np.testing.assert_allclose(values, slope(LAT, LON, 400), atol=2e-3)


def test_a_nest_that_moves_is_placed_by_each_record_s_own_coordinates():
    data = wrf(times=3, drift=1.0)
    assert open_inputs(data).file.moves
    for record in range(3):
        values, _ = seen(data, variable="T", record=record, lat=LAT, lon=LON, height=400)
        np.testing.assert_allclose(values, slope(LAT, LON, 400), atol=2e-3)
    with warnings.catch_warnings(action="error", category=PcanenWarning):
        open_inputs(data, shaken(data.isel(Time=[0]), ["T"]))
    with pytest.warns(PcanenWarning, match="a grid that moves"):
        open_inputs(data, shaken(wrf(times=2, drift=7.0), ["T"]))


def test_a_network_of_the_first_format_gets_the_plain_axes_that_it_was_trained_on():
    old = SimpleNamespace(format_version=1, normalisation={"layers": [["temp", 0.0, ""]]})
    grid = open_inputs(roms(), shaken(roms(), ["temp"]), network=old).grid
    assert (grid.dims, grid.shape, grid.spherical) == (("layer", "xi_rho", "eta_rho"), (4, 12, 10), False)


@pytest.mark.parametrize("model", ["roms", "degrees", "wrf", "cosines"])
def test_eastward_and_northward_rows_are_turned(model):
    data, (x, y), z = (roms(), "uv", {"depth": 60}) if model in ("roms", "degrees") else (wrf(), "UV", {"height": 400})
    if model == "degrees":
        data["angle"] = np.degrees(data.angle).assign_attrs(units="degrees")
    if model == "cosines":
        data = data.assign(COSALPHA=data.MAPFAC_M * np.cos(TURN), SINALPHA=data.MAPFAC_M * np.sin(TURN))
        data.attrs = {}
    data[x], data[y] = data[x].copy(data=np.full(data[x].shape, 2.0)), data[y].copy(data=np.ones(data[y].shape))
    values, _ = seen(data, variable=[x, y], direction=["east", "north"], lat=LAT[:2], lon=LON[:2], **z)
    np.testing.assert_allclose(values, [2 * np.cos(TURN) - np.sin(TURN), 2 * np.sin(TURN) + np.cos(TURN)], atol=2e-3)


def test_eastward_rows_are_refused_by_name_without_an_angle():
    with pytest.raises(PcanenError, match="un"):
        seen(nemo(), variable="un", direction="east", lat=LAT, lon=LON, depth=50)


@pytest.mark.parametrize(
    ("attributes", "units", "x", "y"),
    [
        ({"grid_north_pole_latitude": 37.5, "grid_north_pole_longitude": 177.5}, "degrees", (358, 361), (-1, 1)),
        ({"standard_parallel": [30.0, 60.0], "longitude_of_central_meridian": -97.0}, "km", (900, 1000), (0, 80)),
    ],
)
def test_a_grid_mapping_gives_true_positions_and_own_coordinates_still_work(attributes, units, x, y):
    rotated = units == "degrees"
    names = ("grid_longitude", "grid_latitude") if rotated else ("projection_x_coordinate", "projection_y_coordinate")
    kind = "rotated_latitude_longitude" if rotated else "lambert_conformal_conic"
    attributes = attributes | {"grid_mapping_name": kind, "latitude_of_projection_origin": 40.0, "earth_radius": 6371e3}
    data = xr.Dataset({"crs": ((), 0, attributes)})
    for dim, ends, name in zip(("a", "b"), (x, y), names, strict=True):
        data.coords[dim] = dim, np.linspace(*ends, 9), {"standard_name": name, "units": units}
    data["temp"] = (data.a + 3 * data.b).drop_attrs(deep=False).assign_attrs(grid_mapping="crs")
    a, b = np.mean(x) + 0.3, np.mean(y) + 0.2
    if rotated:
        rlat, rlon, pole = np.radians([b, a, 37.5])
        lat = np.degrees(np.arcsin(np.sin(rlat) * np.sin(pole) + np.cos(rlat) * np.cos(rlon) * np.cos(pole)))
        lon = np.degrees(np.arcsin(np.cos(rlat) * np.sin(rlon) / np.cos(np.radians(lat)))) - 2.5
    else:
        cone = pyproj.Proj(proj="lcc", lat_1=30, lat_2=60, lat_0=40, lon_0=-97, R=6371e3)
        lon, lat = cone(1000 * a, 1000 * b, inverse=True)
    assert seen(data, lat=lat, lon=lon)[0] == pytest.approx(a + 3 * b, abs=5e-3)
    assert seen(data, a=a - 360 * rotated, b=b)[0] == pytest.approx(a + 3 * b)


def test_latitude_along_y_and_the_indices_both_work():
    data = regular().isel(lat=slice(None, None, -1)).swap_dims(lat="y", lon="x")
    np.testing.assert_allclose(seen(data, **INSIDE)[0], slope(*INSIDE.values()))
    assert seen(data, y=2, x=3)[0] == pytest.approx(data.temp.values[0, 2, 3])


def test_axis_attributes_beat_names_and_order():
    data = regular(("y", [500.0, 850], {"units": "hPa"})).rename(lat="q", lon="p")
    data.q.attrs, data.p.attrs = {"axis": "Y"}, {"axis": "X"}
    grid = open_inputs(data.transpose("p", "y", "time", "q")).grid
    assert (grid.dims, grid.vertical) == (("layer", "q", "p"), "y")


@pytest.mark.parametrize("form", ["plain", "radians", "faces"])
def test_a_mesh(form):
    lat, lon = (axis.ravel() for axis in points())
    if form == "faces":
        corners = np.arange(120).reshape(10, 12)[:-1, :-1].ravel()[:, None] + [1, 2, 14, 13]
        mesh = {"cf_role": "mesh_topology", "node_coordinates": "px py", "face_node_connectivity": "corners"}
        data = xr.Dataset({"mesh": ((), 0, mesh), "corners": (("face", "four"), corners, {"start_index": 1})})
        data = data.assign(px=("node", lon, EAST), py=("node", lat, NORTH))
        data["temp"] = "face", slope(*points(9, 11, 0.5, 0.5)).ravel(), {"mesh": "mesh", "location": "face"}
    else:
        convert, units = (np.radians, "rad") if form == "radians" else (np.array, "degrees")
        data = xr.Dataset({"latCell": ("n", convert(lat), {"units": units}), "temp": ("n", slope(lat, lon))})
        data["lonCell"] = "n", convert(lon), {"units": units}
    assert open_inputs(data).grid.mesh
    np.testing.assert_allclose(seen(data, lat=LAT, lon=LON)[0], slope(LAT, LON), atol=0.02)
    assert seen(data, lat=5.0, lon=10.0)[1] == ["outside"]


@pytest.mark.parametrize(
    ("levels", "position", "level"),
    [
        (("deptht", [5, 50, 150], {"units": "m", "positive": "down"}), {"depth": 70}, 70),
        (("z_l", [5, 50, 150], {"units": "meters"}), {"depth": 70}, 70),
        (("z_t", [500, 5000, 15000], {"units": "centimeters", "positive": "down"}), {"depth": 70}, 7000),
        (("Z", [-5, -50, -150], {"units": "m", "positive": "up"}), {"depth": 70}, -70),
        (("plev", [1000, 850, 500], {"units": "millibars"}), {"pressure": 70000}, 700),
        (("lev", [0.1, 1, 3], {"units": "km", "standard_name": "altitude"}), {"height": 2000}, 2),
    ],
)
def test_vertical_axes(levels, position, level):
    np.testing.assert_allclose(seen(regular(levels), **INSIDE, **position)[0], slope(*INSIDE.values(), level))


def test_levels_from_formulas_and_from_other_variables():
    numbers = regular(("k", [1, 2, 3], {"axis": "Z"}))
    surface = xr.full_like(numbers.temp.isel(k=0, drop=True), 1000.0).assign_attrs(units="hPa")

    def with_formula(standard, terms, **variables):
        attributes = {"standard_name": standard, "formula_terms": terms}
        return numbers.assign_coords(k=numbers.k.assign_attrs(attributes)).assign(variables)

    hybrid = {"a": ("k", [0.0, 100, 200], {"units": "hPa"}), "b": ("k", [1, 0.7, 0.3]), "ps": surface}
    hybrid = with_formula("atmosphere_hybrid_sigma_pressure_coordinate", "ap: a b: b ps: ps", **hybrid)
    floor = surface.isel(time=0, drop=True).assign_attrs(units="m")
    sigma = with_formula("ocean_sigma_coordinate", "sigma: s eta: e depth: H", s=("k", [-0.1, -0.5, -0.9]), H=floor)
    hills = {"a": ("k", [10.0, 200, 900]), "b": ("k", [1, 0.5, 0]), "ground": floor / 10}
    hills = with_formula("atmosphere_hybrid_height_coordinate", "a: a b: b orog: ground", **hills)
    row = numbers.assign_coords(above=("k", [10.0, 30, 90], {"standard_name": "height", "units": "m"}))
    field = numbers.assign_coords(z=(floor * numbers.k**2).assign_attrs(standard_name="altitude", units="m"))
    layers = numbers.assign(h=(surface * numbers.k).assign_attrs(long_name="Layer Thickness", units="m"))
    for data, position in [
        (hybrid, {"pressure": 65000}),
        (sigma, {"depth": 700}),
        (hills, {"height": 575}),
        (row, {"height": 60}),
        (field, {"height": 6500}),
        (layers, {"depth": 3250}),
    ]:
        values, _ = seen(data, variable="temp", **INSIDE, **position)
        np.testing.assert_allclose(values, slope(*INSIDE.values(), 2.5), rtol=1e-6)


def test_two_vertical_axes_and_bounds():
    data = regular(("depth", [10, 25, 35], {"units": "m", "bounds": "edges"}))
    data["edges"] = ("nv", "depth"), [[0.0, 20, 30], [20, 30, 60]]
    data["air"] = regular(("level", [1000, 500], {"units": "hPa"})).temp
    rows = {"depth": [1, 55, 65, np.nan], "level": [np.nan, np.nan, np.nan, 600]}
    values, flags = seen(data, variable=["temp"] * 3 + ["air"], lat=1.1, lon=10.1, **rows)
    assert flags == ["used", "used", "outside", "used"]
    assert values[3] == pytest.approx(slope(1.1, 10.1, 600))


@pytest.mark.parametrize("index", [[1], 1])
def test_an_axis_of_length_one_is_still_a_position(index):
    deep = regular(("depth", [0.5, 5, 100], {"units": "m"}))
    assert seen(deep.isel(depth=index), lat=1.1, lon=10.1, depth=[5, 2000])[1] == ["used", "outside"]
    assert seen(deep.isel(lat=index), lat=[1.05, 30], lon=10.1, depth=5)[1] == ["used", "outside"]
    with pytest.raises(PcanenError, match="temp at 5 against temp at 100"):
        open_inputs(deep.isel(depth=index), shaken(deep, ["temp"]).isel(depth=np.add(index, 1)))


def test_the_valid_time_is_the_time():
    def times(**coordinates):
        data = regular().isel(time=0, drop=True).assign_coords(coordinates)
        return StateFile(data, ["temp"], "it").times()

    start = (), np.datetime64("2010-01-01", "ns"), {"standard_name": "forecast_reference_time"}
    valid, lead = np.datetime64("2010-01-03", "ns"), ((), 48, {"standard_name": "forecast_period", "units": "hours"})
    assert times(time=start, valid_time=valid) == times(time=start, ahead=lead) == [valid]
    assert times(time=start) is None
    steps = regular().isel(time=0).expand_dims(step=pd.to_timedelta([6, 12], "h"), number=[0, 1, 2])
    file = StateFile(steps, ["temp"], "it")
    np.testing.assert_array_equal(file.times(), pd.to_datetime(["2020-03-01 06:00", "2020-03-01 12:00"] * 3))
    np.testing.assert_array_equal(file.members(), [0, 0, 1, 1, 2, 2])


@pytest.mark.parametrize("decode", [True, False])
def test_wrf_times_are_characters(tmp_path, decode):
    wrf(times=2).to_netcdf(tmp_path / "f.nc", format="NETCDF3_CLASSIC")
    with xr.open_dataset(tmp_path / "f.nc", decode_cf=decode) as data:
        found = StateFile(data, ["T"], "it").times()
    np.testing.assert_array_equal(found, pd.to_datetime(["2020-03-01 00:00", "2020-03-01 03:00"]))


def test_land_by_a_mask_reaches_the_faces_beside_it():
    data = roms()
    data["u"] = data.u + 7
    grid = open_inputs(data).grid
    np.testing.assert_array_equal(grid.mask[grid.variables["temp"][0]], island())
    np.testing.assert_array_equal(grid.mask[grid.variables["u"][0], :, :-1], island()[:, 1:] | island()[:, :-1])


def test_an_atmosphere_s_mask_is_land_only_for_a_field_that_is_blank_there():
    data = regular().assign(lsm=(("lat", "lon"), 1.0 * island(), {"standard_name": "land_binary_mask"}))
    grid = open_inputs(data.assign(sst=data.temp.where(~island(), 273.16))).grid
    np.testing.assert_array_equal(grid.mask, [island(), np.zeros_like(island())])
