"""When observations count, and where a variable must stay."""

import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen import PcanenError, PcanenWarning

AXES = {"lat": np.arange(4.0), "lon": np.arange(5.0)}
PLAIN = {"method": "enoi", "radius": np.inf, "spread": 1.0, "outlier_threshold": None, "merge": False, "lag": None}


def fields(values, times, **attrs):
    """Fields that are the same everywhere, so that one observation's gain has a closed form."""
    values = np.reshape(values, (-1, 1, 1)) * np.ones((4, 5))
    return xr.Dataset({"c": (("time", "lat", "lon"), values, attrs)}, {"time": times, **AXES})


def library(**attrs):
    return fields(0.5 + 0.1 * np.random.default_rng(0).standard_normal(20), pd.date_range("2000", periods=20), **attrs)


def rows(values, **columns):
    return pd.DataFrame({"lat": 1.0, "lon": 2.0, "value": values, "error_sd": 1.0, **columns})


HOURS = pd.date_range("2020-06-01", periods=4, freq="6h")


def test_each_row_meets_the_forecast_at_its_nearest_time():
    forecast = fields([1.0, 2.0, 3.0, 4.0], HOURS)
    given = rows([1.25, 3.75], time=["2020-06-01T02:00", "2020-06-01T10:00"])
    result = pcanen.analyze(forecast, given, library(), **PLAIN)
    np.testing.assert_allclose(result.observations.innovation, [0.25, 0.75])
    np.testing.assert_allclose(result.observations.value, given.value)
    gained = (0.25 + 0.75) / 3  # two observations and the forecast, all of variance 1
    np.testing.assert_allclose(result.analysis.c[:, 0, 0], [1 + gained, 2, 3 + gained, 4 + gained], atol=1e-5)
    assert result.summary["time"] == "2020-06-01T18:00:00"  # the model restarts from the last record


@pytest.mark.parametrize(
    ("units", "column"),
    [
        ({}, {"time": [0.3, 1.8]}),
        ({"units": "hours"}, {"time": [0.3, 1.8]}),
        ({"units": "hours"}, {"time (min)": [18, 108]}),
    ],
)
def test_plain_times_meet_a_forecast_without_dates(units, column):
    forecast = fields([1.0, 2.0, 3.0, 4.0], ("time", np.arange(4.0), units))
    result = pcanen.analyze(forecast, rows([1.25, 3.75], **column), library(), **PLAIN)
    np.testing.assert_allclose(result.observations.innovation, [0.25, 0.75])


def test_rows_without_times_meet_the_last_state():
    with pytest.warns(PcanenWarning, match="holds 4 states .* the last is analysed"):
        result = pcanen.analyze(fields([1.0, 2.0, 3.0, 4.0], HOURS), rows([5.0]), library(), **PLAIN)
    np.testing.assert_allclose(result.analysis.c[:, 0, 0], [1, 2, 3, 4.5], atol=1e-5)


@pytest.mark.parametrize("window", ["12h", "0.5d", "720 min", pd.Timedelta(hours=12)])
def test_rows_beyond_the_window_are_flagged_and_change_nothing(window):
    given = rows([2.0, 9.0, 9.0, 9.0], time=["2020-05-31T12:00", "2020-06-01T12:01", "2019-06-01T00:00", None])
    result = pcanen.analyze(fields(1.0, HOURS[:1]), given, library(), window=window, **PLAIN)
    assert result.observations.flag.tolist() == ["used", "outside_window", "outside_window", "missing"]
    np.testing.assert_allclose(result.analysis.c, 1.5, atol=1e-5)


@pytest.mark.parametrize("kind", [cftime.DatetimeNoLeap, cftime.Datetime360Day])
def test_dates_are_read_in_the_forecasts_calendar(kind):
    given = rows([2.0, 2.0], time=["2020-06-01T05:00", "2020-06-03T00:00"])
    result = pcanen.analyze(fields(1.0, [kind(2020, 6, 1)]), given, library(), window="6h", **PLAIN)
    assert result.observations.flag.tolist() == ["used", "outside_window"]


def used_hours(hours, forecast=HOURS[:1], step="1D", **options):
    """Which of the rows at `hours` after the first of HOURS are used, and the result."""
    given = rows(np.full(len(hours), 1.5), time=HOURS[0] + pd.to_timedelta(hours, "h"))
    states = library().assign_coords(time=pd.date_range("2000", periods=20, freq=step) if step else np.arange(20))
    result = pcanen.analyze(fields(np.ones(len(forecast)), forecast), given, states, **PLAIN | options)
    assert set(result.observations.flag) <= {"used", "outside_window"}
    return np.array(hours)[result.observations.flag == "used"].tolist(), result


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"step": "6h"}, range(-3, 3)),
        ({}, range(-12, 12)),
        ({"step": "YS"}, range(-12, 12)),
        ({"step": None}, range(-12, 12)),
        ({"forecast": HOURS}, range(-3, 21)),
        ({"forecast": HOURS, "step": "1h"}, range(-3, 21)),
        ({"window": "inf"}, range(-40, 40)),
    ],
)
def test_the_window_is_one_cycle_long_by_default(options, expected):
    used, result = used_hours(range(-40, 40), **options)
    assert used == list(expected)
    assert result.summary["observations"].get("outside_window", 0) == 80 - len(expected)


def test_the_window_follows_the_run_and_no_row_is_used_twice():
    used, previous = [], None
    for time in HOURS:
        hours, previous = used_hours(range(-40, 40), [time], previous=previous)
        used.append(hours)
    assert used == [list(range(-12, 12)), [], [12, 13, 14], list(range(15, 21))]


def test_one_cycles_rows_count_on_either_side_but_not_from_another_day():
    with warnings.catch_warnings():
        warnings.simplefilter("error", PcanenWarning)
        assert used_hours([-23, -1])[0] == [-23, -1]
        assert used_hours([0, 23])[0] == [0, 23]
    with pytest.warns(PcanenWarning, match="all 2 observations are 12h or more .* window=inf"):
        assert used_hours([30, 31])[0] == []


def test_rows_that_no_window_can_choose_among_are_refused():
    forecast, given = fields(1.0, HOURS[:1]), rows([2.0, 2.1], time=["2020-06-01", "2020-09-01"])
    with pytest.raises(PcanenError, match=r"span 92 days.*window=inf"):
        pcanen.analyze(forecast.drop_vars("time"), given, library(), **PLAIN)
    assert pcanen.analyze(forecast.drop_vars("time"), given, library(), window="inf", **PLAIN).summary["cycle"] == 0
    with pytest.raises(PcanenError, match=r"no sure date.*time: false"):
        pcanen.analyze(forecast, given.assign(time=["noon", "night"]), library(), **PLAIN)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 12}, "with its unit"),
        ({"window": "12"}, "with its unit"),
        ({"window": "-1h"}, "with its unit"),
        ({"window": "12h"}, "no time column"),
        ({"bounds": [0, 1]}, "must map"),
        ({"bounds": {"ice": [0, 1]}}, "names 'ice'"),
        ({"bounds": {"c": [1, 0]}}, "low,high"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(PcanenError, match=words):
        pcanen.analyze(fields(1.0, HOURS[:1]), rows([2.0]), library(), **PLAIN | options)


@pytest.mark.parametrize(
    ("attrs", "bounds", "value", "limit"),
    [
        ({"valid_range": [0.0, 1.0]}, None, 1.9, 1),
        ({"standard_name": "sea_ice_area_fraction", "units": "1"}, None, 1.9, 1),
        ({"standard_name": "sea_ice_thickness", "units": "m"}, None, -1.9, 0),
        ({}, {"c": [0.25, None]}, -0.9, 0.25),
    ],
)
def test_a_variable_stays_within_its_bounds(attrs, bounds, value, limit):
    forecast = fields(0.75, HOURS[:1], **attrs)
    result = pcanen.analyze(forecast, rows([value]), library(**attrs), bounds=bounds, **PLAIN)
    np.testing.assert_array_equal(result.analysis.c, limit)
    np.testing.assert_allclose(result.increment.c, limit - 0.75)
    assert result.observations.residual[0] == pytest.approx(value - limit)
    assert result.summary["bounded"] == {"c": 20}


def test_the_command_takes_bounds_and_a_window(command):
    fields(0.75, HOURS[:1]).to_netcdf("f.nc")
    library().to_netcdf("l.nc")
    rows([1.0], time="2020-06-01").assign(error_sd=0.05).to_csv("o.csv", index=False)
    files = "forecast=f.nc", "observations=o.csv", "library=[l.nc]", "method=enoi", "method.radius=inf"
    output = command("analyze", *files, "bounds={c:[0,0.8]}", "window=12h", "out=a")
    assert "20 values were held" in output.out
    np.testing.assert_array_equal(xr.load_dataset("a/analysis.nc").c, 0.8)


def test_the_last_record_is_left_alone_only_if_it_is_far_from_every_row():
    forecast = fields([1.0, 2.0], pd.to_datetime(["2020-06-01", "2020-06-20"]))
    with pytest.warns(PcanenWarning, match="last record is 19 days after"):
        result = pcanen.analyze(forecast, rows([2.0], time="2020-06-01"), library(), **PLAIN)
    np.testing.assert_allclose(result.analysis.c[:, 0, 0], [1.5, 2], atol=1e-5)


def test_a_time_mean_meets_the_mean_of_the_records_in_its_span():
    given = rows([3.5], time_start="2020-06-01T05:00", time_end="2020-06-01T12:00")
    result = pcanen.analyze(fields([1.0, 2.0, 3.0, 4.0], HOURS), given, library(), **PLAIN)
    np.testing.assert_allclose(result.observations.innovation, 1)


def test_each_member_is_met_at_the_rows_time():
    """The members' order turns round between the two records, so the last moves against the innovation."""
    members = [fields([1 + sign, 5 - sign], HOURS[:2]) for sign in (-1.0, 0.0, 1.0)]
    settings = {"radius": np.inf, "inflation": 1.0, "outlier_threshold": None}
    result = pcanen.analyze(members, rows([2.0], time="2020-06-01T00:00"), method="esrf", **settings)
    np.testing.assert_allclose(result.analysis.c[-1], 4.5, atol=1e-5)


def test_a_row_on_the_edge_of_two_windows_counts_once():
    noon = rows([2.0, 3.0], time="2020-06-01T12:00")
    first = pcanen.analyze(fields(1.0, HOURS[:1]), noon[:1], library(), window="12h", **PLAIN)
    tomorrow = fields(1.0, HOURS[:1] + pd.Timedelta(days=1))
    second = pcanen.analyze(tomorrow, noon, library(), window="12h", previous=first, **PLAIN)
    assert [*first.observations.flag, *second.observations.flag] == ["used", "outside_window", "used"]


def test_a_monthly_cycle_runs_on_a_daily_library():
    months, previous = pd.date_range("2020-06", periods=3, freq="MS"), None
    with pytest.warns(PcanenWarning, match="taken as the length of a cycle"):
        for month in months:
            previous = pcanen.analyze(fields(1.0, [month]), rows([2.0]), library(), previous=previous, **PLAIN)
    assert (previous.summary["cycle"], previous.summary["missed_cycles"]) == (2, 0)
