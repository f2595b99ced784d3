"""BUFR, DART's obs_seq and NDBC's text, each written as its producer writes it."""

import gzip
import sys

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcanen import PcanenError
from tests.files.observing import HERE, field, forecast, read

SURFACE = forecast(t2m=field(280, "K"), msl=field(1e5, "Pa"), sst=field(15, "degC"))


def aloft():
    state = forecast(t=field(250, "K", "air_temperature"), u=field(10, "m s-1", "eastward_wind"))
    return state.expand_dims(plev=[200.0, 500, 850], axis=1).assign_coords(
        plev=("plev", [200.0, 500, 850], {"units": "hPa"})
    )


def by_variable(found, name):
    rows = (found.variable == name) & ~found.missing
    return found.values[rows].tolist()


def test_the_latest_reports_of_buoys(tmp_path):
    (tmp_path / "latest_obs.txt").write_text(
        "#STN     LAT      LON  YYYY MM DD hh mm WDIR   PRES  ATMP  WTMP\n"
        "#text    deg      deg   yr mo day hr mn degT    hPa  degC  degC\n"
        "04101  33.00   -37.00  2020 02 10 00 50 190   999.0    MM  21.4\n"
        "ABCD1  35.50   -33.50  2020 02 09 23 00  MM  1028.3  -1.5    MM\n"
    )
    found = read(SURFACE, tmp_path / "latest_obs.txt", error_sd=1)
    assert by_variable(found, "msl") == pytest.approx([99900, 102830])
    assert by_variable(found, "t2m") == pytest.approx([271.65])
    assert by_variable(found, "sst") == [21.4]
    assert found.flags.count("used") == 4 and set(found.platform) == {"04101", "ABCD1"}
    assert [str(time)[:16] for time in np.unique(found.times)] == ["2020-02-09T23:00", "2020-02-10T00:50"]


@pytest.mark.parametrize(
    ("header", "clock"),
    [("#YY  MM DD hh mm WDIR   PRES", "1998 02 10 06 00"), ("YY MM DD hh  WD    BAR", "98 02 10 06")],
)
def test_a_buoys_yearly_file_marks_gaps_by_nines(tmp_path, header, clock):
    lines = [f"{header}  WVHT  WTMP", f"{clock}  99  999.0 99.00 999.0", f"{clock} 999 9999.0  1.25   9.9"]
    (tmp_path / "41001h1998.txt.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    buoy = {"files": tmp_path / "41001h1998.txt.gz", "lat": 33, "lon": -37, "error_sd": 1}
    found = read(SURFACE, {"buoy": buoy})
    assert (by_variable(found, "msl"), by_variable(found, "sst")) == ([99900], [9.9])
    assert found.table["WDIR"].dropna().unique().tolist() == [99]
    assert found.table["WVHT"].dropna().unique().tolist() == [1.25]
    assert str(found.times[0]).startswith("1998-02-10T06")


def test_mm_is_missing_in_any_table_and_still_a_unit(tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon,ssh\ndeg,deg,mm\n33,-37,MM\n35,-33,250\n")
    found = read(forecast(ssh=field(0, "m")), tmp_path / "a.csv", error_sd=1)
    assert found.flags == ["missing", "used"] and found.values[1] == pytest.approx(0.25)


def obs_seq(rows):
    """As `write_obs_seq` does. A row is (type, value, variance, mark, level, kind of level, the type's own lines)."""
    types = {name: 60 + number for number, name in enumerate(dict.fromkeys(row[0] for row in rows))}
    lines = [" obs_sequence", "obs_type_definitions", f"{len(types):12}"]
    lines += [f"{number:12} {name:31}" for name, number in types.items()]
    lines += [
        "  num_copies:            2  num_qc:            2",
        f"  num_obs: {len(rows):12}  max_num_obs: {len(rows):12}",
    ]
    lines += [f"{name:64}" for name in ("observation", "prior ensemble mean", "Data QC", "DART quality control")]
    lines += [f"  first:            1  last: {len(rows):12}"]
    days = (pd.Timestamp("2020-02-10").toordinal() - pd.Timestamp("1701-01-01").toordinal()) + 36524
    for number, (name, value, variance, mark, level, kind, *own) in enumerate(rows, 1):
        lines += [f" OBS {number:12}", *(f"  {copy:.16E}" for copy in (value, -888888, mark, 7))]
        lines += [f"{number - 1 or -1:12}{number + 1:12}{-1:12}", "obdef", "loc3d"]
        lines += [f"  {np.radians(323):.15f}  {np.radians(33):.15f}  {level:.10f}  {kind}", "kind", f"{types[name]:12}"]
        lines += [*own, f" {3600 * number:6} {days:10}", f"   {variance}"]
    return "\n".join(lines) + "\n"


def test_an_obs_seq_of_the_air(tmp_path):
    rows = [
        ("RADIOSONDE_TEMPERATURE", 251.5, 0.25, 1, 50000, 2),
        ("GPSRO_REFRACTIVITY", 90, 1, 0, 9000, 3, "gpsroref       1", " 0.0 0.0 0.0 0.0 0.0 0.0 0.0 GPSREF"),
        ("ACARS_U_WIND_COMPONENT", 12, 4, 0, 25000, 2),
        ("ACARS_U_WIND_COMPONENT", 99, 4, 15, 25000, 2),
        ("RADIOSONDE_TEMPERATURE", -888888, 1, 1, 50000, 2),
    ]
    (tmp_path / "obs_seq.final").write_text(obs_seq(rows))
    found = read(aloft(), tmp_path / "obs_seq.final")
    assert found.flags == ["used", "unknown_variable", "used", "bad_qc", "missing"]
    assert (found.values - found.background)[[0, 2]] == pytest.approx([1.5 - 0.09, 2 - 0.09])
    assert found.errors[[0, 2]].tolist() == [0.5, 2] and found.type[2] == "ACARS_U_WIND_COMPONENT"
    assert [str(time)[:13] for time in found.times[:2]] == ["2020-02-10T01", "2020-02-10T02"]


@pytest.mark.parametrize(("salinity", "variance", "depth"), [(0.035, 1e-8, 50), (35, 0.01, -50)])
def test_an_obs_seq_of_the_sea_as_pop_and_roms_have_it(tmp_path, salinity, variance, depth):
    rows = [("FLOAT_SALINITY", salinity, variance, 0, depth, 3), ("XBT_TEMPERATURE", 15, 0.04, 0, depth, 3)]
    (tmp_path / "obs_seq.out").write_text(obs_seq(rows))
    found = read(
        forecast(salt=field(35, "psu", layered=True), temp=field(15, "degC", layered=True)), tmp_path / "obs_seq.out"
    )
    assert found.values - found.background == pytest.approx([-0.04, -0.04])
    assert found.errors == pytest.approx([0.1, 0.2])


def message(category, descriptors, values, replications=()):
    """One BUFR message of 10 February 2020, from ecCodes's own encoder."""
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    eccodes.codes_set(handle, "dataCategory", category)
    if replications:
        eccodes.codes_set_array(handle, "inputDelayedDescriptorReplicationFactor", replications)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    place = {"latitude": 33.0, "longitude": -37.0}
    for key, value in ({"year": 2020, "month": 2, "day": 10, "hour": 6, "minute": 0} | place | values).items():
        eccodes.codes_set(handle, key if "#" in key else f"#1#{key}", value)
    eccodes.codes_set(handle, "pack", 1)
    encoded = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return encoded


def test_bufr_stations_in_the_old_and_the_new_template(tmp_path):
    old = {"blockNumber": 3, "stationNumber": 894, "airTemperatureAt2M": 282.4, "pressureReducedToMeanSeaLevel": 101550}
    new = {"blockNumber": 8, "stationNumber": 1, "airTemperature": 275.15, "pressureReducedToMeanSeaLevel": 99000}
    messages = message(0, [307005], old), message(0, [307080], new | {"latitude": 35.0, "pressure": 85000}, [1, 1])
    (tmp_path / "synop").write_bytes(b"\x01\r\r\n001\r\r\nISMD01 EGRR 100600\r\r\n" + b"".join(messages))
    found = read(SURFACE, tmp_path / "synop", error_sd=1)
    assert found.flags == ["used"] * 4 and found.platform.tolist() == ["03894", "03894", "08001", "08001"]
    assert by_variable(found, "t2m") == pytest.approx([282.4, 275.15])
    assert by_variable(found, "msl") == [101550, 99000]
    assert str(found.times[0]).startswith("2020-02-10T06")


def test_bufr_of_a_drifting_sonde_and_an_aircraft(tmp_path):
    levels = {"#1#pressure": 85000, "#1#airTemperature": 270.0, "#2#pressure": 50000, "#2#airTemperature": 252.0}
    levels["#2#latitudeDisplacement"] = 0.5
    handle = [301001, 301011, 301012, 301021]
    sonde = message(2, [*handle, 101002, 303054], levels | {"blockNumber": 8, "stationNumber": 508})
    aircraft = message(4, [1006, *handle[1:], 7010, 12101], {"flightLevel": 11784, "airTemperature": 217.0})
    (tmp_path / "upper.bufr").write_bytes(sonde + aircraft)
    found = read(aloft(), tmp_path / "upper.bufr", variables=["t"], error_sd=1)
    assert found.values == pytest.approx([270, 252, 217])
    assert found.table["pressure"].tolist() == pytest.approx([85000, 50000, 20000], abs=5)
    assert found.coordinates["lat"] == pytest.approx([33, 33.5, 33])
    assert found.profile[0] == found.profile[1] != found.profile[2]


def test_bufr_of_a_float(tmp_path):
    levels = {"waterPressure": 504000, "oceanographicWaterTemperature": 288.15, "salinity": 35.2}
    (tmp_path / "a.bufr").write_bytes(message(31, [1087, 301011, 301012, 301021, 7065, 22045, 22064], levels))
    found = read(
        forecast(salt=field(35, "psu", layered=True), temp=field(15, "degC", layered=True)),
        tmp_path / "a.bufr",
        error_sd=1,
    )
    assert found.values == pytest.approx([15, 35.2]) and found.background == pytest.approx([15.04, 35.04], abs=1e-3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"GRIB\0\0\0\x02" + bytes(60), "is GRIB"),
        (b"\x01\r\r\n001\r\r\nHTXA50 EGRR 100000\r\r\nGRIB\0\0\0\x02" + bytes(60), "is GRIB"),
        (b"BUFR\0\0\x40\x04" + bytes(range(1, 53)) + b"7777", "is BUFR"),
        (b"\x0c\0\0\0obs_sequence\x0c\0\0\0", "obs_seq, is binary"),
        (obs_seq([("XBT_TEMPERATURE", 1, 1, 0, 5, 3)] * 2).encode()[:-190], "obs_seq, .*cut short"),
        (obs_seq([("XBT_TEMPERATURE", 1, 1, 0, 5, 3)] * 2).encode()[:-12], "obs_seq, .*cut short"),
        (b"#YY  MM DD hh mm WTMP\n2020 02 10 00 00 9.9\n2020 02 10", "line 3, does not have 6 fields"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, capfd, content, words):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(PcanenError, match=words):
        read(SURFACE, tmp_path / "a.dat", error_sd=1)
    assert not capfd.readouterr().err


def test_bufr_without_its_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pdbufr", None)
    (tmp_path / "a").write_bytes(message(0, [307005], {}))
    with pytest.raises(PcanenError, match=r"pcanen\[bufr\]"):
        read(SURFACE, tmp_path / "a")


def test_inspect_tells_a_track_from_a_mesh_and_names_grib(command, tmp_path):
    times, places = pd.date_range("2020-01-01", periods=3), {name: ("n", values) for name, values in HERE.items()}
    xr.Dataset({"sst": ("n", [1.0, 2, 3])}, places | {"time": ("n", times)}).to_netcdf("track.nc")
    xr.Dataset({"sst": (("time", "n"), np.eye(3) + 1)}, places | {"time": times}).to_netcdf("mesh.nc")
    assert command("inspect", "track.nc").out.startswith("observations: 3 rows")
    assert "observations:" not in command("inspect", "mesh.nc").out
    (tmp_path / "gfs.f000").write_bytes(b"GRIB\0\0\0\x02" + bytes(60))
    command("inspect", "gfs.f000", refused="is GRIB")


def test_winds_of_bufr_and_buoys_observe_their_components(tmp_path):
    state = forecast(u10=field(0, "m s-1"), v10=field(0, "m s-1"))
    (tmp_path / "a.bufr").write_bytes(message(0, [307005], {"windDirectionAt10M": 270, "windSpeedAt10M": 5.0}))
    (tmp_path / "a.txt").write_text("#STN LAT LON YYYY MM DD hh mm WDIR WSPD\n1 33 -37 2020 02 10 06 00 270 5.0\n")
    for name in ("a.bufr", "a.txt"):
        found = read(state, tmp_path / name, error_sd=1)
        assert dict(zip(found.variable, found.values, strict=True)) == pytest.approx({"u10": 5, "v10": 0}, abs=1e-9)
