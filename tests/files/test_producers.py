"""The same field and the same rows, as other producers write them. Each field is a known function of position."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from pcanen import Grid, PcanenError
from pcanen.ensemble.library import Library
from pcanen.files.archive import Archive
from pcanen.files.inputs import open_inputs
from pcanen.files.observations import read_observations
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
LAT, LON, DEPTHS = np.arange(10.0, 18), np.arange(20.0, 30), np.array([5.0, 25, 50, 100])
HERE = {"lat": [12.3], "lon": [21.2]}
START = np.datetime64("2020-02-10", "ns")
TURN = 0.5


def field(lat, lon, level=0.0):
    return 15 + 0.5 * lat + 15 * np.sin(np.radians(lon)) - 0.01 * level


def flat(name="temp", **attributes):
    values = ("lat", "lon"), field(LAT[:, None], LON), attributes
    return xr.Dataset({name: values}, {"lat": ("lat", LAT, NORTH), "lon": ("lon", LON, EAST)})


def layered(axis, stored, attributes, levels):
    """`levels` are the true ones, for the whole grid or for each column."""
    levels = levels if np.ndim(levels) == 3 else np.reshape(levels, (-1, 1, 1))
    values = (axis, "lat", "lon"), field(LAT[:, None], LON, levels)
    return flat().assign(temp=values).assign_coords({axis: (axis, stored, attributes)})


def turned(rows=0.0, columns=0.0):
    j, i = np.meshgrid(np.arange(8) + rows, np.arange(10) + columns, indexing="ij")
    return 10 + (i * np.sin(TURN) + j * np.cos(TURN)) / 2, 20 + (i * np.cos(TURN) - j * np.sin(TURN)) / 2


def archive(forecast, count=10):
    shifts = xr.DataArray(np.random.default_rng(0).normal(size=count), dims="time")
    with xr.set_options(keep_attrs=True):
        return (forecast + shifts).assign_coords(time=START + np.arange(count) * np.timedelta64(1, "D"))


def read(forecast, rows, library=None, **options):
    """What the forecast has at each row, the rows' flags, and the table."""
    inputs = open_inputs(forecast, library, **options)
    table = pd.DataFrame(rows if "temp" in rows else {"value": 20.0} | rows)
    given = read_observations(table, inputs.grid, inputs.file, error_sd=1.0, need_times=True)
    operator, _, flags, _ = place(given.observations, inputs.grid)
    return operator(np.nan_to_num(inputs.states[-1]).ravel()), [Flag(item).name.lower() for item in flags], given


def sees(forecast, rows, wanted, **options):
    values, flags, _ = read(forecast, rows, **options)
    assert set(flags) == {"used"}
    np.testing.assert_allclose(values, wanted, atol=0.01)


@pytest.mark.parametrize(
    ("names", "attributes", "store"),
    [
        (("Latitude", "Longitude"), (NORTH, EAST), lambda lat, lon: (lat, lon + 720)),
        (("gridlat_0", "gridlon_0"), ({}, {}), lambda *both: both),
        (
            ("phi", "lam"),
            [{"long_name": item, "units": "deg"} for item in ("latitude", "longitude")],
            lambda *both: both,
        ),
        (("latCell", "lonCell"), ({}, {}), lambda *both: np.radians(both).reshape(2, -1)),
    ],
)
def test_coordinates_under_other_names_and_units(names, attributes, store):
    stored = store(*turned())
    dims = ("m", "n")[: stored[0].ndim]
    coordinates = {name: (dims, *item) for name, *item in zip(names, stored, attributes, strict=True)}
    forecast = xr.Dataset({"temp": (dims, field(*turned()).reshape(stored[0].shape))}, coordinates)
    sees(forecast, HERE, field(12.3, 21.2))


CONE = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 25.0, "earth_radius": 6371229.0}
CONE |= {"longitude_of_central_meridian": 265.0, "latitude_of_projection_origin": 25.0}
POLE = {"grid_mapping_name": "rotated_latitude_longitude"}
POLE |= {"grid_north_pole_latitude": 37.5, "grid_north_pole_longitude": 177.5}


@pytest.mark.parametrize(
    ("true", "said", "axes", "step", "scale"),
    [
        (CONE | {"false_easting": 4e5}, CONE | {"false_easting": 400.0}, {"y": "km", "x": "km"}, 20, 1000),
        ("EPSG:3857", {"epsg_code": "EPSG:3857"}, {"y": "m", "x": "m"}, 1e4, 1),
        ("EPSG:3857", {"proj4_string": "+proj=webmerc +datum=WGS84"}, {"y": "m", "x": "m"}, 1e4, 1),
        (POLE, POLE, {"lat": "degrees", "lon": "degrees"}, 0.2, 1),
        (POLE, POLE, {"rlat": "degrees_north", "rlon": "degrees_east"}, 0.2, 1),
    ],
)
def test_grid_mappings(true, said, axes, step, scale):
    crs = pyproj.CRS.from_cf(true) if isinstance(true, dict) else pyproj.CRS(true)
    unproject = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True).transform
    values = step * np.arange(6.0)
    lon, lat = unproject(*np.meshgrid(values * scale, values * scale))
    coordinates = {name: (name, values, {"units": units}) for name, units in axes.items()}
    forecast = xr.Dataset({"temp": (tuple(axes), field(lat, lon)), "crs": ((), 0, said)}, coordinates)
    sees(forecast, {"lat": [lat[2, 3]], "lon": [lon[2, 3]]}, field(lat, lon)[2, 3])


def test_both_components_of_a_b_grid_are_at_its_corners():
    dims, centres, corners = ("nlat", "nlon"), turned(), turned(0.5, 0.5)
    fields = {"TEMP": field(*centres), "UVEL": field(*corners), "VVEL": field(*corners)}
    coordinates = dict(zip(("TLAT", "TLONG", "ULAT", "ULONG"), (*centres, *corners), strict=True))
    forecast = xr.Dataset(*({name: (dims, item) for name, item in part.items()} for part in (fields, coordinates)))
    sees(forecast, {"lat": 12.3, "lon": 21.2, "variable": list(fields)}, field(12.3, 21.2))


def test_mitgcm_has_its_faces_before_its_cells():
    fields = {"THETA": (("j", "i"), field(*turned())), "UVEL": (("j", "i_g"), field(*turned(0, -0.5)))}
    forecast = xr.Dataset(fields, {"YC": (("j", "i"), turned()[0], NORTH), "XC": (("j", "i"), turned()[1], EAST)})
    sees(forecast, {"lat": 12.3, "lon": 21.2, "variable": list(fields)}, field(12.3, 21.2))


@pytest.mark.parametrize(
    ("names", "standard", "angles", "labels"),
    [
        ("u v", "", {"angle": np.degrees(TURN)}, "zonal_velocity meridional_velocity"),
        ("ubar vbar", "", {"angle": TURN}, "ubar_eastward vbar_northward"),
        ("U10 V10", "", {"cosalpha": np.cos(TURN), "sinalpha": np.sin(TURN)}, "eastward_wind northward_wind"),
        ("a b", "sea_ice_{}_velocity", {"ANGLE": TURN}, "eastward_sea_ice_velocity northward_sea_ice_velocity"),
    ],
)
def test_vectors_are_turned(names, standard, angles, labels):
    (lat, lon), dims = turned(), ("y", "x")
    along = (0.7 + 0.2j) * np.exp(-1j * TURN)
    forecast = xr.Dataset(coords={"lat": (dims, lat), "lon": (dims, lon)})
    for name, axis, value in zip(names.split(), "xy", (along.real, along.imag), strict=True):
        forecast[name] = dims, np.full(lat.shape, value), {"standard_name": standard.format(axis)}
    forecast = forecast.assign({name: (dims, np.full(lat.shape, item)) for name, item in angles.items()})
    sees(forecast, {"lat": 12.3, "lon": 21.2, "variable": labels.split()}, [0.7, 0.2], variables=names.split())


PRESSURES = np.array([1000.0, 850, 500, 30])


@pytest.mark.parametrize(
    ("axis", "stored", "attributes", "row"),
    [
        ("depth", -DEPTHS, {"units": "m", "positive": "up"}, {"depth": 60}),
        ("Z", -DEPTHS, {"units": "m", "positive": "down"}, {"depth": 60}),
        ("lev", DEPTHS, {"units": "m"}, {"depth": 60}),
        ("z", DEPTHS, {"units": "m"}, {"height": 60}),
        ("deptht", DEPTHS, {"units": "m"}, {"depth": -60}),
        ("deptht", DEPTHS, {"units": "m"}, {"z": -60}),
        ("deptht", DEPTHS, {"units": "m"}, {"depth_meters": 60}),
        ("plev", 100 * PRESSURES, {"units": "Pa"}, {"plev": 600}),
        ("pressure", PRESSURES, {"units": "hPa"}, {"pressure": 60_000}),
        ("level", PRESSURES, {}, {"p (hPa)": 600}),
    ],
)
def test_levels_whatever_their_sign_and_units(axis, stored, attributes, row):
    levels, at = (DEPTHS, 60) if attributes.get("units") == "m" else (PRESSURES, 600)
    sees(layered(axis, stored, attributes, levels), HERE | row, field(12.3, 21.2, at))


def test_end_cells_reach_their_edges_and_the_surface():
    edged = layered("z_l", DEPTHS, {"units": "m", "edges": "z_i"}, DEPTHS).assign_coords(z_i=[0, 10, 40, 60, 300.0])
    assert read(edged, {"lat": 12, "lon": 21, "depth": [290, 310]})[1] == ["used", "outside"]
    for depths, flag in (([5.0, 10, 15], "used"), ([50.0, 60, 70], "outside")):
        assert read(layered("deptht", depths, {"units": "m"}, depths), HERE | {"depth": 0})[1] == [flag]


@pytest.mark.parametrize("producer", ["fvcom", "downward sigma", "mpas", "cam", "ecmwf"])
def test_levels_that_differ_between_columns(producer):
    shares = (np.arange(4) + 0.5) / 4
    bottom = 900 + 5 * LAT[:, None] + 0 * LON
    levels, row = shares[:, None, None] * bottom, {"depth": 600}
    forecast = layered("lev", np.arange(1.0, 5), {}, levels)
    if producer == "mpas":
        forecast["zMid"] = forecast.temp.dims, -levels, {"units": "m"}
    elif producer in ("fvcom", "downward sigma"):
        standard = "ocean_sigma/general_coordinate" if producer == "fvcom" else "ocean_sigma_coordinate"
        said = {"standard_name": standard, "formula_terms": "sigma: lev eta: zeta depth: h"}
        forecast = forecast.assign_coords(lev=("lev", -shares if producer == "fvcom" else shares, said))
        forecast["h"] = ("lat", "lon"), bottom
    else:
        surface = {"PS": 100 * bottom} if producer == "cam" else {"lnsp": np.log(100 * bottom)}
        forecast = layered("lev", np.arange(1.0, 5), {}, levels + 20)
        forecast = forecast.assign(hyam=("lev", np.full(4, 0.02 if producer == "cam" else 2e3)), hybm=("lev", shares))
        forecast = forecast.assign({name: (("lat", "lon"), item) for name, item in surface.items()})
        row = {"pressure (hPa)": 600}
    sees(forecast, HERE | row, field(12.3, 21.2, 600), variables=["temp"])


def test_scalar_coordinates_are_positions():
    forecast = layered("level", PRESSURES, {}, PRESSURES)
    assert read(forecast.isel(level=2), {"lat": 12, "lon": 21, "level": [500, 850]})[1] == ["used", "outside"]
    assert read(forecast.isel(lat=2, lon=2), {"lat": [12, 40], "lon": 22, "level": 600})[1] == ["used", "outside"]
    sees(flat().isel(lat=[2]), {"lon": [21.2]}, field(12, 21.2))
    with pytest.raises(PcanenError, match="levels"):
        open_inputs(forecast.isel(level=1), archive(forecast.isel(level=2)))


@pytest.mark.parametrize(("fill", "land"), [(-999, 1), (99_999, 1), (-1e10, 1), (2.0**100, 1), (-2, 0), (3e21, 0)])
def test_a_fill_that_is_not_declared(fill, land):
    forecast = flat()
    forecast.temp[:3, :3] = fill
    assert np.count_nonzero(open_inputs(forecast).grid.mask) == 9 * land


def test_zero_is_land_in_a_library_that_is_converted():
    forecast, library = flat(units="K"), archive(flat(units="degC"))
    forecast.temp.values += 273.15
    for item in (forecast, library):
        item.temp.loc[{"lat": LAT[:3], "lon": LON[:3]}] = 0
    assert np.count_nonzero(open_inputs(forecast, library).grid.mask) == 9


def test_a_file_of_bare_integers_is_analysed():
    assert open_inputs(flat().astype("i4")).file.variables == ["temp"]


@pytest.mark.parametrize(
    ("name", "attributes", "scale", "limits"),
    [
        ("tp", {"standard_name": "unknown", "long_name": "Total precipitation"}, 1, (0, np.inf)),
        ("aice", {"long_name": "ice area  (aggregate)"}, 1, (0, 1)),
        ("ice", {"long_name": "ice area", "units": "km2"}, 1, (0, np.inf)),
        ("x", {"standard_name": "sea_ice_area_fraction"}, 100, (0, 100)),
        ("x", {"standard_name": "volume_fraction_of_condensed_water_in_soil"}, 1, (0, 1)),
        ("ice_thickness", {}, 1, (0, np.inf)),
        ("u", {"long_name": "zonal wind speed"}, 1, None),
        ("u", {"long_name": "U-component of wind speed"}, 1, None),
    ],
)
def test_limits_follow_the_meaning(name, attributes, scale, limits):
    forecast = flat(name, **attributes)
    forecast[name].values[:] = scale * np.linspace(0.1, 0.9, 10)
    assert open_inputs(forecast).file.bounds().get(name) == limits


@pytest.mark.parametrize(
    ("units", "heading", "value"),
    [
        ("1", "temp (tenths)", 20),
        ("kg m-2 s-1", "temp (mm/day)", 2 * 86_400),
        ("m s-1", "temp (CM/S)", 200),
        ("m s-1", "temp_cm_s", 200),
        ("mol m-3", "temp (µM)", 2000),
        ("K", "temp_celsius", -271.15),
    ],
)
def test_units_of_a_heading(units, heading, value):
    inputs = open_inputs(flat(units=units))
    given = read_observations(pd.DataFrame(HERE | {heading: value}), inputs.grid, inputs.file, error_sd=1)
    np.testing.assert_allclose(given.observations.values, 2)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("tempQC", 1, 4),
        ("temperature_qc", 1, 4),
        ("temp_qartod_gross_range_flag", 1, 4),
        ("temp_WODflag", 0, 1),
        ("valid", True, False),
        ("qc_passed", 1, 0),
        ("blacklisted", 0, 1),
        ("status", "ok", "rejected"),
        ("qc", "P", "F"),
        ("qc", 1, "bad"),
    ],
)
def test_quality_columns(heading, good, bad):
    assert read(flat(), {"lat": 12, "lon": 21, "temp": 20, heading: [bad, good]})[1] == ["bad_qc", "used"]


@pytest.mark.parametrize(("good", "bad"), [(0, 1), (1, 0), (0, -1), (0, 128)])
def test_unknown_codes_are_refused(good, bad):
    with pytest.raises(PcanenError, match="could mean either"):
        read(flat(), {"lat": 12, "lon": 21, "qc": [good, bad, good]})


@pytest.mark.parametrize(
    ("codes", "said"),
    [
        ([0, 1], {"flag_values": [0, 1, 2], "flag_meanings": "accepted inversion gradient"}),
        ([0, 1], {"flag_values": [0, 1], "flag_meanings": "not_rejected rejected"}),
        ([0, 1], {"flag_values": [0, 1], "flag_meanings": "Good data, Bad data"}),
        (["G", "S"], {"flag_values": "G S", "flag_meanings": "good suspect"}),
        ([9, 10], {"flag_masks": [3, 3, 8], "flag_values": [1, 2, 8], "flag_meanings": "good bad night"}),
    ],
)
def test_flag_meanings(codes, said):
    inputs = open_inputs(flat())
    rows = xr.Dataset({"temp": ("n", [20.0, 20], {"ancillary_variables": "q"}), "q": ("n", codes, said)})
    given = read_observations(rows.assign(lat=12.0, lon=21.0), inputs.grid, inputs.file, error_sd=1)
    assert given.observations.flags.tolist() == [Flag.USED, Flag.BAD_QC]


@pytest.mark.parametrize(
    "columns",
    [
        {"DATE": 20200210, "TIME": 630},
        {"date": "2020-02-10", "hour": 6, "minute": 30},
        {"YY": 2020, "MM": 2, "DD": 10, "hh": 6, "mm": 30},
        {"year": 2020, "doy": 41, "hour": 6, "min": 30},
        {"time": 1581316200},
        {"time (hours since 1500-03-01)": 4557534.5},  # 1500-03-11 in our calendar
        {"report_timestamp": "2020-02-10 06:30", "date_updated": "2021-01-01"},
    ],
)
def test_times_of_rows(columns):
    assert read(flat(), HERE | columns)[2].times == np.datetime64("2020-02-10T06:30")


@pytest.mark.parametrize(
    "coordinates",
    [
        {"time": ((), 20200210.25, {"units": "day as %Y%m%d.%f"})},
        {"time": ((), 6.0, {"units": "Hours Since 2020-02-10"})},
        {"time": START, "step": np.timedelta64(6, "h")},
        {"time": START, "prediction_timedelta": ((), 6, {"units": "hours"})},
        {"initial_time": START, "forecast_time0": ((), 6, {"units": "hours"})},
    ],
)
def test_valid_times(coordinates):
    assert open_inputs(flat().assign_coords(coordinates)).file.times() == np.datetime64("2020-02-10T06")


@pytest.mark.parametrize(
    ("attributes", "date"),
    [
        ({"calendar_type": "NOLEAP"}, "2020-03-01"),
        ({"calendar_type": "THIRTY_DAY_MONTHS"}, "2020-02-30"),
        ({"calendar": "THIRTY_DAY_MONTHS"}, "2020-02-30"),
        ({"calendar_type": "JULIAN"}, "2020-02-29"),
    ],
)
def test_gfdls_calendars(attributes, date):
    forecast = flat().assign_coords(time=((), 59.0, {"units": "days since 2020-01-01"} | attributes))
    assert open_inputs(forecast).file.times()[0].isoformat()[:10] == date


@pytest.mark.parametrize("name", ["late", "lone", "lat_heat"])
def test_a_field_named_like_a_position_is_a_field(name):
    assert open_inputs(flat().assign({name: flat().temp})).file.variables == [name, "temp"]


def test_libraries_that_overlap_have_runs_or_differ_in_their_stamps():
    forecast = flat().assign(salt=flat().temp + 10)
    past = archive(forecast)
    later = past[["salt"]].assign_coords(time=past.time + np.timedelta64(12, "h"))
    wanted = open_inputs(forecast, past).library.states[np.arange(10)]
    for library in (iter([past.isel(time=slice(6)), past.isel(time=slice(5, None))]), [past[["temp"]], later]):
        states = open_inputs(forecast, library).library.states
        np.testing.assert_array_equal(states[np.arange(len(states))], wanted)
    runs = open_inputs(forecast, xr.concat([past, past + 1], "M")).library.trajectories
    assert runs.tolist() == [0] * 10 + [1] * 10


@pytest.mark.parametrize("dim", ["trajectory", "run", "simulation", None])
def test_runs_are_not_levels(dim):
    runs = np.random.default_rng(0).normal(size=(3, 6, 8)).astype(np.float32)
    library = Archive(xr.Dataset({"h": ((dim, "time", "x"), runs)})).library() if dim else Library.of(runs, Grid(8))
    np.testing.assert_array_equal(library.read(np.arange(18)).reshape(runs.shape), runs)
    assert library.trajectories.tolist() == np.repeat([0, 1, 2], 6).tolist()


@pytest.mark.parametrize(("count", "factor"), [(3, 1000), (30, 24), (30, 0.01), (30, 1)])
def test_a_state_of_rain_in_other_units(count, factor):
    rain = np.maximum(np.random.default_rng(1).normal(size=(count + 1, 8, 10)), 0)
    forecast = flat("pr").copy(data={"pr": rain[-1]})
    library = archive(forecast, count).transpose("time", ...).copy(data={"pr": rain[:-1]})
    library.pr[1] *= factor
    left_out = open_inputs(forecast, library).notes.get("states_left_out", {})
    assert [label[:7] for label in left_out] == ["state 1"] * (factor != 1)


def test_a_table_cut_in_its_last_row_is_refused(tmp_path):
    (tmp_path / "o.csv").write_text("lat,lon,error_sd,value\n12,21,0.5,26\n13,22")
    with pytest.raises(PcanenError, match="cut short in line 3"):
        read_observations(tmp_path / "o.csv", open_inputs(flat()).grid)
