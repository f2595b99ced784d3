"""What a file says of its times' zone, and of the cells that its values are statistics over."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcanen import PcanenError
from tests.files.observing import HERE, field, forecast, plane, points, read, suggested_type

SST = forecast(sst=field(15, "degC"))
NOON = np.datetime64("2020-02-10T12:00")


def table(**columns):
    return pd.DataFrame(HERE | {"value": 15.0, "error_sd": 0.1} | columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"datetime": "2020-02-10 06:00", "tz_cd": "CST"},
        {"time": ["2020-02-10 07:00", "2020-02-10 17:30", "2020-02-10 12:00Z"], "tz": ["EST", "+05:30", "PST"]},
        {"time": pd.Timestamp("2020-02-10 13:00"), "timezone": "Europe/Oslo"},
        {"time": "2020-02-10 08:30", "utc_offset": -3.5},
        {"time (UTC+2)": "2020-02-10 14:00"},
        {"date": "2020-02-10", "time (PST)": "04:00"},
        {"time_jst": "2020-02-10 21:00"},
        {"local_time": "2020-02-10 13:00", "time_zone": "CET"},
        {"time": ["2020-02-10 07:00 EST", "10 Feb 2020 13:00 CET", "2020-02-10 12:00 UTC"]},
        {"time_utc": "2020-02-10 12:00", "timezone": "Asia/Tokyo"},
        {"time": 1581336000, "timezone": "Asia/Tokyo"},
        {"year": 2020, "month": 2, "day": 10, "hour": 2, "tz": "HST"},
        {"time": "10/02/2020 12:00"},
        {"time": "02/10/2020 12:00"},
    ],
)
def test_times_become_utc(columns):
    assert (read(SST, table(**columns), need_times=True).times == NOON).all()


def test_a_local_time_is_refused_until_its_zone_is_stated():
    given = table(local_time=["2020-02-10 13:00", "2020-07-10 14:00", "2020-02-10 13:00"])
    with pytest.raises(PcanenError, match="zone 'local'") as refusal:
        read(SST, given, need_times=None)
    times = read(SST, suggested_type(refusal.value, files=given)).times
    assert pd.DatetimeIndex(times).hour.tolist() == [12] * 3


@pytest.mark.parametrize(("units", "hour"), [("hours since 2020-02-10", 3), ("hours since 2020-02-10T00:00Z", 12)])
def test_an_attribute_gives_the_zone_of_units_that_name_none(tmp_path, units, hour):
    given = points(sst=[15.0] * 3, time=([12] * 3, {"units": units})).assign_attrs(time_zone="Asia/Tokyo")
    given.to_netcdf(tmp_path / "o.nc")
    assert pd.DatetimeIndex(read(SST, tmp_path / "o.nc", error_sd=1).times).hour.tolist() == [hour] * 3


def gridded(cell_methods):
    axes = {"time": (0.0, [0, 24]), "depth": (20.0, [0, 100]), "lat": (35.0, [33, 37]), "lon": (-33.0, [-35, -31])}
    given = xr.Dataset({"temp": (list(axes), [[[[15.0]]]], {"cell_methods": cell_methods})})
    for name, (middle, ends) in axes.items():
        given = given.assign_coords({name: (name, [middle], {"bounds": f"{name}_bnds"})})
        given[f"{name}_bnds"] = (name, "nv"), [ends]
    given.time.attrs["units"] = "hours since 2020-02-10"
    return given


def test_a_mean_is_taken_over_the_bounds_that_its_methods_name(tmp_path):
    state = forecast(temp=field(15, "degC", layered=True))
    gridded("time: mean (interval: 1 hour) depth: mean area: mean where sea").to_netcdf(tmp_path / "o.nc")
    found = read(state, tmp_path / "o.nc", error_sd=1)
    assert [str(end[0])[:13] for end in found.time_spans] == ["2020-02-10T00", "2020-02-11T00"]
    assert np.pi * found.footprint**2 == pytest.approx(16 * 111.2**2 * np.cos(np.radians(35)), rel=1e-3)
    depth = (27.5 * 5 + 72.5 * 50) / 100
    assert found.background == pytest.approx(15 + plane(35, -33) - 0.001 * depth, abs=1e-3)
    point = read(state, gridded("time: point depth: mean"), error_sd=1)
    assert (point.time_spans, point.footprint, point.depth_bottom) == (None, None, 100)


def test_a_maximum_is_compared_only_with_a_maximum():
    given = gridded("time: maximum").squeeze("depth", drop=True).drop_vars("depth_bnds")
    with pytest.raises(PcanenError, match="temp is a maximum over time") as refusal:
        read(forecast(temp=field(15)), given, error_sd=1)
    assert read(forecast(temp=field(15)), suggested_type(refusal.value, files=given), error_sd=1).flags == ["used"]
    assert read(forecast(temp=field(15, cell_methods="time: maximum")), given, error_sd=1).flags == ["used"]
