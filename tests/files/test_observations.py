"""Observation files as their producers distribute them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcanen import Grid, PcanenError
from pcanen.files.cf.roles import Roles
from pcanen.files.observations import read_observations
from pcanen.files.readers.overview import describe_observations, is_observations
from pcanen.geometry.description import Placement, Points, Vertical
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.support.errors import PcanenWarning

pytestmark = pytest.mark.filterwarnings("error::pcanen.support.errors.PcanenWarning")

AXES = {"lat": [0.0, 40], "lon": [0.0, 40]}
DEPTHS = [5.0, 100, 1000, 2000]


def model(levels=None, points=None, vectors=(), **variables):
    """A grid and file. Each variable is its units, or its units and standard name."""
    described = {name: (item, "") if isinstance(item, str) else item for name, item in variables.items()}
    vertical, values = levels or (None, [None])
    layers = [(name, level, units) for name, (units, _) in described.items() for level in values]
    placements = {name: Placement(points, vertical) for name in variables}
    axes = None if points else AXES
    grid = Grid((len(layers), 2, 2), coordinates=axes, layers=layers, placements=placements, vectors=vectors)
    dataset = xr.Dataset({name: ((), 0, {"standard_name": standard}) for name, (_, standard) in described.items()})
    file = SimpleNamespace(
        dataset=dataset,
        roles=Roles(dataset),
        times=lambda: None,
        aliases={},
        position={},
        cartesian_axes={},
    )
    file.times = lambda: None
    return grid, file


SEA = Vertical("deptht", "m", depth=DEPTHS), DEPTHS
SST = model(sst="K")
OCEAN = model(SEA, thetao=("degC", "sea_water_temperature"), so="1e-3")


@pytest.fixture
def read(tmp_path):
    def reader(content, forecast=SST, **options):
        if isinstance(content, str):
            (tmp_path / "o.csv").write_text(content, "utf-8")
            content = tmp_path / "o.csv"
        elif isinstance(content, xr.Dataset):
            content.to_netcdf(tmp_path / "o.nc")
            content = tmp_path / "o.nc"
        found = read_observations(content, *forecast, **options)
        flags = [Flag(flag).name.lower() for flag in place(found.observations, forecast[0]).flags]
        assert len(flags) == len(found.table)
        item = found.observations
        return SimpleNamespace(**vars(found) | vars(item) | {"flags": flags, "errors": np.sqrt(item.variance)})

    return reader


def points(**variables):
    count = len(next(iter(variables.values()))[0])
    place = {"lat": ("obs", np.full(count, 10.0)), "lon": ("obs", np.full(count, 20.0))}
    return xr.Dataset(place | {name: ("obs", *item) for name, item in variables.items()})


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon,value (degF),error_sd\n10,20,68,0.9\n-999,20,-999,1\n",
        "lat,lon,value [°F],error_sd [K]\n10,20,68,0.5\n1,2,,\n",
        "lat,lon,value,error_sd\ndegrees_north,degrees_east,degree_F,degree_F\n10,20,68,0.9\n1,2,NaN,NaN\n",
        "lat,lon,value,error_sd,units\n10,20,68,0.9,F\n1,2,,,K\n",
        "latitude (degrees_north),longitude (degrees_east),sst (degree_C),sst_error (mK)\n10,20,20,500\n1,2,,\n",
        "lat_deg,lon_deg,sst_c,error_sd\n10,20,20,0.5\n1,2,,\n",
        points(value=([68, np.nan], {"units": "degF"}), error_sd=([0.9, 1],)),
    ],
    ids=range(7),
)
def test_units_convert_values_in_full_and_errors_by_scale(read, content):
    found = read(content)
    assert (found.values[0], found.errors[0]) == pytest.approx((293.15, 0.5))
    assert found.flags == ["used", "missing"]
    assert any("converted" in note for note in found.notes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lat,lon,value (m/s),error_sd\n1,2,3,1\n", "value.* in m/s but the forecast has sst in K"),
        ("lat,lon,value,error_sd (%)\n1,2,3,1\n", "error_sd.* in %, is no error of sst"),
        ("lat (km),lon,value,error_sd\n1,2,3,1\n", "lat.* in km"),
        ("lat,lon,value (K),error_sd\ndeg,deg,degC,K\n1,2,3,1\n", "in both degC and K"),
        (points(value=([1.0], {"units": "widgets"}), error_sd=([1.0],)), "'widgets' is not a known unit"),
    ],
    ids=range(5),
)
def test_units_that_cannot_be_converted_are_refused(read, content, words):
    with pytest.raises(PcanenError, match=words):
        read(content)


def test_a_remark_in_brackets_is_no_reason_to_refuse(read):
    with pytest.warns(PcanenWarning, match="taken to be the same"):
        assert read("lat (WGS84),lon,value (corrected),error_sd (1 sigma)\n1,2,290,1\n").values == [290]


def test_a_units_row_may_look_like_numbers(read):
    text = "lat,lon,value,error_sd\ndegrees_north,degrees_east,1e-3,1e-3\n1,2,35,0.1\n"
    assert read(text, model(sss="1")).values.tolist() == [35]


def test_coordinates_are_converted(read):
    air = model((Vertical("plev", "Pa", pressure=[85000, 50000]), [85000, 50000]), ta="K")
    found = read(f"lat (rad),lon (degrees_west),plev (hPa),value,error_sd\n{np.pi / 6},340,700,270,1\n", air)
    assert {name: item[0] for name, item in found.coordinates.items()} == pytest.approx(
        {"lat": 30, "lon": -340, "plev": 70000}
    )
    assert (found.table["lon"][0], found.table["input_lon (degrees_west)"][0]) == (-340, 340)
    with pytest.warns(PcanenWarning, match="taken to be in hPa"):
        assert read("lat,lon,pressure,value,error_sd\n1,2,700,270,1\n", air).coordinates["pressure"] == [70000]


def test_a_depth_in_decibars_is_a_pressure(read):
    found = read("lat,lon,depth (dbar),thetao,error_sd\n30,2,10000,2,1\n", OCEAN)
    assert found.coordinates["depth"] == pytest.approx([9712.653], abs=1e-3)  # UNESCO's check value


def test_a_wide_table_gives_a_row_for_each_variable(read):
    text = "lat,lon,depth,temperature,salinity,salinity_error,oxygen\n1,2,50,12,35,0.01,200\n1,2,90,11,,,190\n"
    found = read(text, OCEAN, error_sd={"thetao": 0.2})
    assert found.variable.tolist() == found.table["variable"].tolist() == ["thetao", "so"] * 2
    np.testing.assert_array_equal(found.values, [12, 35, 11, np.nan])
    assert found.errors[:3] == pytest.approx([0.2, 0.01, 0.2])
    assert found.table["oxygen"].tolist() == ["200", "200", "190", "190"]
    assert found.profile.tolist() == [0] * 4


def test_a_variable_with_levels_needs_a_vertical_column(read):
    with pytest.raises(PcanenError, match=r"o\.csv has no column 'deptht' or 'depth', but so has levels"):
        read("lat,lon,so\n1,2,35\n", OCEAN, error_sd=1)


def test_one_error_cannot_serve_two_units(read):
    with pytest.raises(PcanenError, match="one error_sd for thetao and so"):
        read("lat,lon,depth,thetao,so,error_sd\n1,2,50,12,35,0.1\n", OCEAN)


def test_error_sd_gives_and_floors_errors_and_a_row_without_one_is_flagged(read):
    text = "lat,lon,value,error_sd\n1,2,290,0.1\n1,3,290,0.9\n1,4,290,\n1,5,290,-999\n"
    assert read(text, error_sd=0.5).errors == pytest.approx([0.5, 0.9, 0.5, 0.5])
    with pytest.warns(PcanenWarning, match="2 observations have no error"):
        assert read(text).flags == ["used", "used", "no_error", "no_error"]
    for wrong in (-1, {"salt": 1}, {"sst": "much"}):
        with pytest.raises(PcanenError, match="error_sd"):
            read(text, error_sd=wrong)


def test_a_surface_value_meets_the_top_level_and_a_profile_meets_a_surface_field(read):
    found = read("lat,lon,sst\n1,2,20\n", OCEAN, error_sd=1)
    assert (found.variable[0], found.coordinates["deptht"][0], found.flags) == ("thetao", 5, ["used"])
    assert read("lat,lon,depth,temp (C)\n1,2,4,20\n1,2,300,9\n", error_sd=1).flags == ["used", "outside"]
    assert read("lat,lon,pressure (hPa),sst\n1,2,1030,290\n", error_sd=1).flags == ["used"]


def test_the_airs_temperature_is_not_the_seas(read):
    buoy = points(temp=([20.0], {"standard_name": "sea_water_temperature"}))
    with pytest.raises(PcanenError, match="no column 'value' or 'temp'"):
        read(buoy, model(temp=("degC", "air_temperature")), error_sd=1)


@pytest.mark.parametrize(
    ("heading", "cells", "bad"),
    [
        ("qc", "1 2 3 4 0 8 9", "0011001"),
        ("sst_qc", "1.0 4.0 NaN", "010"),
        ("SST_FLAG_W", "2 3 6 5", "0101"),
        ("quality_level", "5 4 3 2 1 0", "001111"),
        ("Quality Flag", "good BAD suspect pass probably-bad", "01101"),
        ("position_qc", "1 4", "01"),
        ("rejected", "False True", "01"),
        ("good", "1 0", "01"),
        ("wind_qc", "1 4", "00"),
        ("flag", "used outlier Panama", "000"),
    ],
)
def test_qc_conventions(read, heading, cells, bad):
    text = f"lat,lon,sst,{heading}\n" + "".join(f"1,{row},290,{cell}\n" for row, cell in enumerate(cells.split()))
    assert read(text, error_sd=1).flags == [("used", "bad_qc")[int(digit)] for digit in bad]


def test_zeros_and_ones_are_not_guessed_but_cf_meanings_settle_them(read):
    with pytest.raises(PcanenError, match="could mean either"):
        read("lat,lon,sst,qc\n1,2,290,0\n1,3,290,1\n", error_sd=1)
    values = [290.0] * 3, {"ancillary_variables": "status"}
    for marks in ({"flag_values": [0, 1, 2]}, {"flag_masks": [2, 1, 4]}):
        status = [0, 1, 2], marks | {"flag_meanings": "fine failed_range_test daytime"}
        assert read(points(sst=values, status=status), error_sd=1).flags == ["used", "bad_qc", "used"]


def test_a_long_tables_qc_column_speaks_of_its_own_variable(read):
    text = "lat,lon,depth,variable,value,error_sd,TEMP_QC\n1,2,9,thetao,9,1,4\n1,2,9,so,35,1,4\n1,2,9,chl,1,,1\n"
    assert read(text, OCEAN).flags == ["bad_qc", "used", "unknown_variable"]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("time", "2020-02-13T06:30:00Z"),
        ("time (UTC)", "2020-02-13 08:30+02:00"),
        ("Date", "13/02/2020 06:30"),
        ("Date", "2/13/2020 6:30 AM"),
        ("datetime", "13.02.2020 06:30"),
        ("timestamp", "202002130630"),
        ("time", "2020-02-13_06:30:00"),
        ("time", "13 Feb 2020 06:30"),
        ("time (hours since 2020-02-12)", "30.5"),
        ("date,time", "2020/02/13,06:30"),
        ("year,month,day,hour,minute", "2020,2,13,6,30"),
    ],
)
def test_times(read, heading, cell):
    times = read(f"lat,lon,sst,{heading}\n1,2,290,{cell}\n1,3,290,\n", error_sd=1, need_times=True).times
    assert times[0] == np.datetime64("2020-02-13T06:30") and np.isnat(times[1])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("date", "01/02/2020"), ("date", "01/02/20"), ("time", "43862"), ("time", "06:30"), ("time (LST)", "2020-02-01")],
)
def test_doubtful_times_are_not_guessed(read, heading, cell):
    text = f"lat,lon,sst,{heading}\n1,2,290,{cell}\n"
    with pytest.raises(PcanenError, match=r"o\.csv"):
        read(text, error_sd=1, need_times=True)
    with pytest.warns(PcanenWarning, match="times are not used"):
        assert read(text, error_sd=1).times is None


def test_the_heading_or_another_row_settles_the_order_of_day_and_month(read):
    assert read("lat,lon,sst,date (mm/dd/yyyy)\n1,2,290,01/02/2020\n", error_sd=1).times == np.datetime64("2020-01-02")
    both = read("lat,lon,sst,date\n1,2,290,01/02/2020\n1,2,290,13/02/2020\n", error_sd=1)
    assert both.times[0] == np.datetime64("2020-02-01")


def argo():
    """Four profiles of three levels: real time, delayed, adjusted with a bad position, and with a bad date."""
    both, shape = ("N_PROF", "N_LEVELS"), (4, 3)

    def letters(*rows):
        return np.array([list(row) for row in rows], "S1").squeeze()

    def measured(name, raw, adjusted, attributes, raw_qc, adjusted_qc):
        adjusted = np.where(letters(*adjusted_qc) == b"1", adjusted, np.nan)
        return {
            name: (both, np.broadcast_to(raw, shape), attributes),
            f"{name}_QC": (both, letters(*raw_qc)),
            f"{name}_ADJUSTED": (both, adjusted, attributes),
            f"{name}_ADJUSTED_QC": (both, letters(*adjusted_qc)),
            f"{name}_ADJUSTED_ERROR": (both, 0 * adjusted + 0.5),
        }

    good, later = ["111"] * 4, ["   ", "111", "111", "111"]
    water = {"standard_name": "sea_water_temperature", "units": "degree_Celsius"}
    dataset = xr.Dataset(
        measured("PRES", [9.0, 99, 999], [10.0, 100, 1000], {"units": "decibar"}, ["114", *good[1:]], later)
        | measured("TEMP", 11.0, 10.0, water, ["141", "441", "111", "111"], ["   ", "141", "111", "111"])
        | measured("PSAL", 36.0, 35.0, {"standard_name": "sea_water_salinity", "units": "psu"}, good, later)
        | {
            "PLATFORM_NUMBER": ("N_PROF", np.array(["5900001 "] * 4, "S8")),
            "CYCLE_NUMBER": ("N_PROF", [1, 2, 3, 4]),
            "DATA_MODE": ("N_PROF", letters("RDAD")),
            "LATITUDE": ("N_PROF", [30.0] * 4),
            "LONGITUDE": ("N_PROF", [20.0] * 4),
            "POSITION_QC": ("N_PROF", letters("1141")),
            "JULD": ("N_PROF", 25567.5 + np.arange(4), {"units": "days since 1950-01-01 00:00:00 UTC"}),
            "JULD_QC": ("N_PROF", letters("1814")),
            "PROFILE_TEMP_QC": ("N_PROF", letters("BBAA")),
        }
    )
    for item in dataset.values():
        item.encoding = {"_FillValue": 99999.0} if item.dtype.kind == "f" else {}
    return dataset


@pytest.mark.parametrize("form", ["file", "erddap"])
def test_argo_follows_the_data_mode_and_every_qc_flag(read, form):
    source = argo()
    if form == "erddap":
        table = xr.decode_cf(source).to_dataframe().rename(columns=str.lower).rename(columns={"juld": "time"})
        source = table.map(lambda cell: cell.decode() if isinstance(cell, bytes) else cell).to_csv(index=False)
    found = read(source, OCEAN, error_sd=0.1)
    flags, values = np.reshape(found.flags, (4, 3, 2)), found.values.reshape(4, 3, 2)
    assert flags[0].tolist() == [["used", "used"], ["bad_qc", "used"], ["bad_qc", "bad_qc"]]
    assert flags[1].tolist() == [["used", "used"], ["bad_qc", "used"], ["used", "used"]]
    assert (flags[2:] == "bad_qc").all()
    assert values[:2, 0].tolist() == [[11, 36], [10, 35]]
    assert found.errors.reshape(4, 6)[:2, 0] == pytest.approx([0.1, 0.5])
    assert found.coordinates["pressure"].reshape(4, 6)[:2, 0].tolist() == [9e4, 1e5]
    assert found.times[6] == np.datetime64("2020-01-02T12:00")
    assert set(found.platform) == {"5900001"}
    assert found.profile.tolist() == np.repeat(range(4), 6).tolist()


def test_in_situ_temperature_becomes_the_models_or_is_said_not_to(read):
    def deep(**variables):
        return read(argo(), model(SEA, **variables), error_sd=0.1).values.reshape(4, 3, -1)[1, 2]

    potential = 10 - 1000 * 1.208e-4  # Bryden's (1973) lapse rate at 10 C, salinity 35 and 500 dbar
    assert deep(thetao="K") == pytest.approx(potential + 273.15, abs=2e-3)
    assert deep(heat=("degC", "sea_water_potential_temperature")) == pytest.approx(potential, abs=2e-3)
    assert deep(bigthetao="degC") - deep(thetao="degC") == pytest.approx(-0.009, abs=4e-3)
    assert deep(salt=("g/kg", "sea_water_absolute_salinity")) == pytest.approx(35.165, abs=0.02)
    with pytest.warns(PcanenWarning, match="TEMP is in-situ temperature, and is used as it is"):
        assert deep(temp="degC") == 10


@pytest.mark.parametrize("ragged", ["contiguous", "indexed"])
def test_ragged_profiles(read, ragged):
    link = {
        "contiguous": ("profile", [2, 1], {"sample_dimension": "obs"}),
        "indexed": ("obs", [0, 0, 1], {"instance_dimension": "profile"}),
    }[ragged]
    dataset = xr.Dataset(
        {
            "link": link,
            "name": ("profile", ["a", "b"], {"cf_role": "profile_id"}),
            "north": ("profile", [10.0, 30], {"units": "degrees_north"}),
            "east": ("profile", [5.0, 6], {"standard_name": "longitude"}),
            "z": ("obs", [-1000.0, -5000, -700], {"positive": "up", "units": "cm"}),
            "salinity": ("obs", [35.0, 36, 99], {"valid_max": 45.0}),
        }
    )
    found = read(dataset, OCEAN, error_sd=0.1)
    assert found.coordinates["lat"].tolist() == [10, 10, 30]
    assert found.coordinates["height"] == pytest.approx([-10, -50, -7])
    assert (found.flags, found.profile.tolist()) == (["used", "used", "missing"], [0, 0, 1])


@pytest.mark.parametrize("gridded", [False, True])
def test_ghrsst_swaths_and_grids(read, gridded):
    dims = ("time", "lat", "lon") if gridded else ("time", "nj", "ni")
    lat, lon = np.meshgrid([10.0, 11], [20.0, 21], indexing="ij")
    positions = {"lat": lat[:, 0], "lon": lon[0]} if gridded else {"lat": (dims[1:], lat), "lon": (dims[1:], lon)}
    skin = {"units": "kelvin", "standard_name": "sea_surface_skin_temperature", "valid_min": np.int16(-200)}
    dataset = xr.Dataset(
        {
            "sea_surface_temperature": (dims, [[[290.0, 291], [292, 260]]], skin),
            "sses_bias": (dims, np.full((1, 2, 2), 0.25), {"units": "kelvin"}),
            "sses_standard_deviation": (dims, np.full((1, 2, 2), 0.4), {"units": "kelvin"}),
            "sst_dtime": (dims, [[[0, 60], [120, 180]]], {"units": "second"}),
            "quality_level": (dims, np.array([[[5, 4], [3, 5]]], "i1")),
        },
        positions | {"time": [np.datetime64("2020-01-01", "ns")]},
    )
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 273.15, "_FillValue": -32768}
    dataset["sea_surface_temperature"].encoding = packing
    found = read(dataset, model(tos="degC"))
    assert found.flags == ["used", "used", "bad_qc", "missing"]
    assert (found.values[1], found.errors[1]) == pytest.approx((291 - 0.25 - 273.15, 0.4))
    assert (found.coordinates["lat"][1], found.coordinates["lon"][1]) == (10, 21)
    assert found.times[1] == np.datetime64("2020-01-01T00:01")


def test_eastward_and_northward_velocities_are_rotated_or_refused(read):
    turned = Points({"y": [0, 1], "x": [0, 1]}, [[0, 1], [0, 1]], [[1, 1], [0, 0]], angle=np.full((2, 2), np.pi / 2))
    forecast = model(None, turned, [("u", "v")], u=("m/s", "sea_water_x_velocity_at_u_location"), v=("m/s", "speed"))
    state = np.stack([np.full((2, 2), 3.0), np.full((2, 2), 4.0)])  # x points north, so y points west
    long = "lat,lon,variable,value\n.5,.5,eastward_sea_water_velocity,1\n.5,.5,v_north,2\n.5,.5,u,3\n"
    for text, expected in (("lat,lon,u_east,v_north\n.5,.5,1,2\n", [-4, 3]), (long, [-4, 3, 3])):
        operator = place(read(text, forecast, error_sd=1).observations, forecast[0]).operator
        assert operator(state.ravel()) == pytest.approx(expected)
    with pytest.warns(PcanenWarning, match="u is taken along the grid"):
        assert read("lat,lon,u\n.5,.5,1\n", forecast, error_sd=1).direction is None
    with pytest.raises(PcanenError, match="which way u points"):
        read("lat,lon,u_east\n.5,.5,1\n", model(None, turned, u="m/s"), error_sd=1)


def test_several_files_of_different_kinds_make_one_table(read, tmp_path):
    argo().to_netcdf(tmp_path / "in_a.nc")
    (tmp_path / "in_b.csv").write_text("lat,lon,sst,ship\n1,2,20,Fram\n3,4,21,Fram\n")
    found = read(tmp_path / "in_*", OCEAN, error_sd=0.1)
    assert found.flags[-2:] == ["used"] * 2 and len(found.flags) == 26
    assert found.platform[[0, -1]].tolist() == ["5900001", "Fram"]
    assert found.profile[-3:].tolist() == [3, 4, 5] and np.isnat(found.times[-1])


def test_a_table_with_no_rows_is_read(read):
    assert read("lat,lon,depth,time,temp,psal,qc\n", OCEAN, error_sd=1).flags == []
    assert read(pd.DataFrame(columns=["lat", "lon", "value", "error_sd"])).flags == []


def test_a_file_is_described_without_a_forecast(tmp_path):
    argo().to_netcdf(tmp_path / "argo.nc")
    text = "\n".join(describe_observations(tmp_path / "argo.nc"))
    assert "2020-01-01T12:00 to 2020-01-04T12:00" in text and "5900001" in text
    assert "TEMP 10 to 10 (degree_Celsius)" in text and "2 usable; left out: 9 bad_qc, 1 no_error" in text
    assert is_observations(tmp_path / "argo.nc")
    assert not is_observations(xr.Dataset({"sst": (("lat", "lon"), np.ones((2, 2)))}, AXES))
