"""Sea level on another datum, the members' own equivalents, and observations from Python."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import pcanen
from pcanen import PcanenError
from tests.files.observing import LAT, LON, field, forecast, library, plane

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")

SEA = forecast(zos=field(0, "m"))
EXACT = {"method": "esrf", "radius": np.inf, "inflation": 1, "spread": None, "sampling_correction": False}


def heights(offset):
    rng = np.random.default_rng(0)
    lat, lon = rng.choice(LAT, 80), rng.choice(LON, 80)
    values = plane(lat, lon) + offset + 0.02 * rng.normal(size=80)
    return pd.DataFrame({"lat": lat, "lon": lon, "value": values, "error_sd": 0.02})


def analyse(observations, state=SEA, **settings):
    return pcanen.analyze(state, observations, library(SEA), "enoi", radius=300, **settings)


def test_another_datum_is_estimated_reported_and_kept():
    first = analyse(heights(0.5))
    assert first.summary["analysis"]["bias"]["zos"]["offset"] == pytest.approx(0.5, abs=0.02)
    assert any("another datum" in text for text in first.summary["warnings"])
    assert abs(first.increment.zos).max() < 0.05
    second = analyse(heights(0.5).iloc[:3], SEA.assign_coords(time=SEA.time + np.timedelta64(1, "D")), previous=first)
    assert abs(second.observations["innovation"]).max() < 0.08


def test_an_offset_that_the_model_could_have_or_that_is_stated_away_is_no_datum():
    assert "bias" not in analyse(heights(0.04)).summary["analysis"]
    assert "bias" not in analyse({"gauges": {"files": heights(0.5), "bias": False}}).summary["analysis"]


def test_the_command_prints_each_type_and_its_bias(command):
    SEA.to_netcdf("f.nc")
    library(SEA).to_netcdf("l.nc")
    heights(0.5).to_csv("o.csv", index=False)
    types = "observations={altimeter:{files:o.csv,bias:auto}}"
    printed = command("analyze", "forecast=f.nc", "library=l.nc", "method=enoi", types, "out=a").out
    assert "Type altimeter: 80 used" in printed and "Bias of altimeter: +0." in printed


@pytest.mark.parametrize("broken", [None, 3])
def test_equivalents_follow_the_numbers_of_the_members_that_are_used(tmp_path, broken):
    shifts = np.random.default_rng(1).normal(size=11)
    for number, shift in enumerate(shifts, 1):
        forecast(sst=field(15 + shift)).to_netcdf(tmp_path / f"mem{number}.nc")
    if broken:
        (tmp_path / f"mem{broken}.nc").write_bytes(b"")
    row = {"lat": [33.0], "lon": -37.0, "value": 1.0, "error_sd": 1.0}
    rows = pd.DataFrame(row | {f"hofx_{number}": 2 * shift for number, shift in enumerate(shifts, 1)})
    used = np.delete(shifts, broken - 1) if broken else shifts
    gain = 2 * used.var(ddof=1) / (4 * used.var(ddof=1) + 1)
    result = pcanen.analyze(str(tmp_path / "mem*.nc"), rows, **EXACT)
    assert result.increment.sst.values == pytest.approx(gain * (1 - 2 * used.mean()), abs=1e-5)
    with pytest.raises(PcanenError, match="equivalents of 9 members, but there are 11"):
        pcanen.analyze(str(tmp_path / "mem*.nc"), rows.drop(columns=["hofx_10", "hofx_11"]), **EXACT)


def test_analyze_takes_observations_from_python():
    members = [forecast(sst=field(15 + shift)) for shift in (-1.0, 0, 1)]
    size = len(LAT) * len(LON)
    mean = pcanen.Observations.through(sparse.csr_array(np.full((1, size), 1 / size)), [16.0], 1.0, type="basin")
    result = pcanen.analyze(members, mean, **EXACT)
    assert result.increment.sst.values == pytest.approx((16 - float(members[1].sst.mean())) / 2, abs=1e-5)
    assert result.observations[["value", "type", "flag"]].values.tolist() == [[16, "basin", "used"]]


def test_their_times_are_counted_from_the_forecasts_last():
    earlier = SEA.assign(zos=SEA.zos + 0.1).assign_coords(time=SEA.time - np.timedelta64(6, "h"))
    rows = pcanen.Observations.at({"lat": [30.0, 30], "lon": [-40.0, -40]}, [0.1, 0.05], 0.01, time=[-6 * 3600, 0])
    result = analyse(rows, xr.concat([earlier, SEA], "time"))
    assert result.observations["innovation"].tolist() == pytest.approx([0, 0.05], abs=1e-6)


@pytest.mark.parametrize("radars", [1, 2])
def test_radials_of_two_radars_give_the_current_and_those_of_one_draw_a_warning(radars):
    shifts = [(0.1, 0.1), (0.1, -0.1), (-0.1, 0.1), (-0.1, -0.1)]
    members = [forecast(u=field(east, "m/s"), v=field(north, "m/s")) for east, north in shifts]
    rows = pd.concat(heights(0).assign(bearing=bearing) for bearing in (90, 30)[:radars])
    angles, background = np.radians(rows["bearing"]), plane(rows["lat"], rows["lon"])
    rows["value"] = (background + 0.05) * np.sin(angles) + (background - 0.08) * np.cos(angles)
    result = pcanen.analyze(members, rows, **EXACT)
    increments = [float(result.increment[name].mean()) for name in "uv"]
    assert increments == pytest.approx([0.05, -0.08 if radars == 2 else 0], abs=1e-3)
    assert any("across the beams" in text for text in result.summary["warnings"]) == (radars == 1)


def test_a_tables_time_mean_and_a_types_sum_reach_the_operator():
    earlier = SEA.assign(zos=SEA.zos + 0.1).assign_coords(time=SEA.time - np.timedelta64(6, "h"))
    row = pd.DataFrame({"lat": [30.0], "lon": -40.0, "value": 0.07, "error_sd": 0.1})
    mean = row.assign(time_start="2020-02-09T18:00", time_end="2020-02-10T00:00")
    assert analyse(mean, xr.concat([earlier, SEA], "time")).observations["innovation"][0] == pytest.approx(0.02)
    members = [forecast(small=field(0.01 + shift), large=field(0.02 + shift)) for shift in (-0.005, 0.005)]
    total = pcanen.analyze(members, {"total": {"files": row, "sum_over": ["small", "large"]}}, **EXACT)
    assert total.observations["innovation"][0] == pytest.approx(0.04)
