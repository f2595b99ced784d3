"""Members are left out for what is wrong with them, and not for differing. Their increments are written."""

import numpy as np
import pytest
import xarray as xr

import pcanen
from pcanen.cycle.offline.forecasts import open_forecasts
from tests.files.model_files import island, regular, shaken
from tests.files.restarts import ROW, analyse, change, plain_sea

TABLE = ROW.assign(value=22.0)
STORM = np.exp(-((np.arange(10)[:, None] - 5) ** 2 + (np.arange(12) - 6) ** 2) / 3)


def ensemble(count=8, scale=1.0):
    states = shaken(regular(), ["temp"], count)
    mean = regular().temp.values
    return [regular().copy(data={"temp": mean + scale * (state - mean)}) for state in states.temp.values]


def left_out(members):
    return list(open_forecasts(members, None).left_out)


@pytest.mark.filterwarnings("error::pcanen.PcanenWarning")
@pytest.mark.parametrize("fill", [np.nan, -999.0])
def test_a_cell_is_analysed_from_the_members_that_have_it(fill):
    members = ensemble()
    for number, member in enumerate(members[:6]):
        member.temp[0, 3 : 4 + number, 0] = fill
    result = pcanen.analyze(members, TABLE, method="esrf", radius=500, inflation=1.0)
    before = np.array([member.temp.values[0] for member in members])
    after = np.array([member.temp.values[0] for member in result.members.values()])
    wet = np.isfinite(before) & (before != fill)
    np.testing.assert_array_equal(after[~wet], before[~wet])

    observed, has_it = before[:, 4, 1], wet[:, 5, 0]
    anomalies = np.where(has_it, before[:, 5, 0] - before[has_it, 5, 0].mean(), 0)
    gain = np.cov(anomalies, observed)[0, 1] / (observed.var(ddof=1) + 0.01)
    assert result.increment.temp[0, 5, 0] == pytest.approx(gain * (22 - observed.mean()), rel=0.1)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_one_member_s_gap_is_dry_land_by_the_coast_and_a_fault_in_the_open_sea():
    members = [member.where(~island()) for member in ensemble()]
    members[1].temp[0, 3, :2] = np.nan
    members[4].temp[0, 7, 7] = np.nan
    members[6].temp[0, 4:] = np.inf
    assert left_out(members) == ["4.nc", "6.nc"]


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("shore", [True, False])
def test_gaps_that_several_members_have_are_sound(shore):
    members = ensemble()
    for number in range(4):
        members[number].temp[0, 1 + 2 * number, 0 if shore else 2 + 2 * number] = np.nan
    members[7].temp[0, 8, 3] = np.nan
    assert left_out(members) == (["7.nc"] if shore else [])


def test_land_may_change_from_day_to_day():
    forecast, library, _ = plain_sea()
    levels_seen, result = [], None

    def persistence(state, dt):
        levels_seen.append(state[0, 0])
        return state

    for day, land in enumerate([island(), island()[::-1]]):
        today = forecast.where(~land).assign_coords(time=forecast.time + np.timedelta64(day, "D"))
        settings = {"network": persistence, "members": 6, "radius": 25, "dt": 1.0, "previous": result}
        result = pcanen.analyze(today, TABLE, library, "emulated", **settings)
        np.testing.assert_array_equal(result.analysis.temp.isnull()[0], land)
    assert abs(result.increment.temp).max() < 2
    assert levels_seen[-1] == pytest.approx(20, abs=3)  # a cell that was dry starts from the forecast, and not from 0


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize(
    ("departure", "is_sound"),
    [
        (-8 * STORM, True),
        (8 * STORM * (-1) ** np.arange(12), False),  # an instability at the scale of the grid
        (5000 * STORM, False),
        (8, False),
    ],
    ids=["storm", "noise", "absurd", "offset"],
)
def test_a_storm_is_sound_and_a_blow_up_is_not(departure, is_sound):
    members = ensemble(scale=0.02)
    members[3].temp.values += departure
    assert left_out(members) == ([] if is_sound else ["3.nc"])


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_a_cloudburst_in_one_cell_is_sound_and_negative_rain_is_not():
    members = [member.copy(data={"temp": np.maximum(member.temp - regular().temp, 0) / 10}) for member in ensemble()]
    members[2].temp[0, 5, 5] = 40
    members[5].temp[0, 5, 5] = -40
    assert left_out(members) == ["5.nc"]


def test_the_increment_of_an_ensemble_is_its_mean_s_and_each_member_has_its_own(tmp_path):
    members = ensemble()
    result = pcanen.analyze(members, TABLE, method="esrf", radius=25, out=tmp_path, increment=True, figures=False)
    increments = [xr.load_dataset(tmp_path / f"increments/{number}.nc").temp for number in range(8)]
    np.testing.assert_allclose(increments[3], change(members[3], result.members["3.nc"], "temp"))
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "increment.nc").temp, np.mean(increments, axis=0), atol=1e-5)


def test_the_increment_of_a_packed_forecast_is_unpacked_and_has_no_other_field(tmp_path):
    forecast, library, increment = plain_sea()
    forecast["ice"] = forecast.temp / 100
    forecast.to_netcdf(tmp_path / "f.nc", encoding={"temp": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -1}})
    analyse(tmp_path / "f.nc", library, out=tmp_path / "a", increment=True, figures=False)
    found = xr.load_dataset(tmp_path / "a/increment.nc", mask_and_scale=False)
    assert list(found) == ["temp"]
    xr.testing.assert_equal(found.drop_vars("temp"), forecast.drop_vars(["temp", "ice"]))
    np.testing.assert_allclose(found.temp[0], increment, atol=2e-3)

    analyse(tmp_path / "f.nc", library, out=tmp_path / "a", overwrite=True, figures=False)
    assert not (tmp_path / "a/increment.nc").exists()


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("fill", [None, -999.0, 1e20])
def test_a_plain_file_is_written_as_by_the_general_way(tmp_path, fill):
    """Asking for the increment takes the general way. Three members lack two values."""
    members = ensemble()
    for member in members[1:4]:
        member.temp[0, 3:5, 0] = np.nan
    for number, member in enumerate(members):
        member.temp.attrs["actual_range"] = [0.0, 1.0]
        member.to_netcdf(tmp_path / f"m{number}.nc", encoding={"temp": {"_FillValue": fill, "dtype": "float32"}})
    for out, increment in (("plain", False), ("general", True)):
        options = {"out": tmp_path / out, "increment": increment, "figures": False}
        pcanen.analyze(str(tmp_path / "m*.nc"), TABLE, method="esrf", radius=500, **options)
    for name in ("analysis.nc", "members/m0.nc", "members/m1.nc"):
        plain, general = (xr.load_dataset(tmp_path / out / name, decode_cf=False) for out in ("plain", "general"))
        xr.testing.assert_identical(plain, general)
        assert "actual_range" not in plain.temp.attrs
