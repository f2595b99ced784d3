"""`verify`, against the same scores in plain NumPy."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, signal, stats

import pcanen
from pcanen import PcanenError, PcanenWarning
from pcanen.reports.runs import find_runs
from pcanen.reports.sections import build_sections
from pcanen.verification.scores import Errors, find_margin
from tests.helpers import soundings

LAT, LON, DEPTH = np.arange(-60.0, 61, 15), np.arange(0.0, 360, 30), [5.0, 100.0]
DAYS, DAY = pd.date_range("2020-01-01", periods=10), pd.Timedelta("1D")
REGIONS = {"tropics": {"lat": [-20, 20]}, "NA": {"lat": [30, 60], "lon": [-60, 0]}}


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, len(DEPTH), len(LAT), len(LON)))


def states(values, times, **coordinates):
    """Temperature with an island. `values` may have members first."""
    values = np.array(values)
    values[..., 4, 3:5] = np.nan
    dims = ("member", "time", "depth", "lat", "lon")[-values.ndim :]
    axes = {"time": times, "depth": ("depth", DEPTH, {"units": "m"}), "lat": LAT, "lon": LON}
    return xr.Dataset({"temp": (dims, values, {"units": "degC"})}, axes | coordinates)


TRUTH = states(15 + noise(0, len(DAYS)), DAYS)


def run(starts=6, members=(), size=1.0, seed=1):
    """A forecast of three days from each start, with an error that grows."""
    growth = size * np.array([0.2, 0.5, 1])[:, None, None, None]
    return [
        states(TRUTH.temp.values[day : day + 3] + growth * (0.3 + noise([seed, day], *members, 3)), DAYS[day : day + 3])
        for day in range(starts)
    ]


def row(scores, lead, region="all", level=None):
    at_level = scores["level"].isna() if level is None else scores["level"] == level
    ((_, found),) = scores[(scores["lead"] == lead) & (scores["region"] == region) & at_level].iterrows()
    return found


def by_area(values, where=True):
    weights = np.cos(np.radians(LAT))[:, None] * where * np.isfinite(values)
    return np.nansum(weights * values) / weights.sum()


def test_an_ensemble_against_a_truth():
    forecasts = run(members=[5])
    scores = pcanen.verify(forecasts, truth=TRUTH, regions=REGIONS).scores
    members = np.stack([forecast.temp.values[:, 2] for forecast in forecasts], axis=1)
    true = TRUTH.temp.values[2:8]
    error, variance = members.mean(axis=0) - true, members.var(axis=0, ddof=1)
    crps = abs(members - true).mean(axis=0) - abs(members - members[:, None]).mean(axis=(0, 1)) / 2
    persistence = np.array([forecast.temp.values[:, 0].mean(axis=0) for forecast in forecasts]) - true
    atlantic = (LAT[:, None] >= 30) & ((LON >= 300) | (LON == 0))
    deep = np.array([False, True])[:, None, None]
    for region, level, where in [
        ("all", None, True),
        ("tropics", 100, deep & (abs(LAT[:, None]) < 20)),
        ("NA", None, atlantic),
    ]:
        found = row(scores, 48, region, level)
        expected = {"bias": by_area(error, where), "rmse": by_area(error**2, where) ** 0.5}
        expected |= {"spread": by_area(variance, where) ** 0.5, "crps": by_area(crps, where)}
        expected |= {"persistence_rmse": by_area(persistence**2, where) ** 0.5}
        expected |= {"spread_ratio": expected["spread"] / expected["rmse"], "times": 6}
        assert dict(found[list(expected)]) == pytest.approx(expected, rel=2e-3)  # areas are of great circles
        assert found["count"] == (np.isfinite(error) & where).sum()
    assert len(scores) == 3 * 3 * 3


def test_members_and_leads_in_files_of_their_own_are_the_same_forecasts(tmp_path):
    forecasts = run(starts=2, members=[2])
    for day, member, lead in np.ndindex(2, 2, 3):
        piece = forecasts[day].isel(member=member, time=[lead]).assign_coords(forecast_reference_time=DAYS[day])
        piece.to_netcdf(tmp_path / f"{member}_{lead}_{day}.nc")
    kelvin = TRUTH.assign(temp=(TRUTH.temp + 273.15).assign_attrs(units="K")).isel(lat=slice(None, None, -1))
    found = pcanen.verify(str(tmp_path / "*.nc"), truth=kelvin).scores
    pd.testing.assert_frame_equal(found, pcanen.verify(forecasts, truth=TRUTH).scores)


def test_a_mean_and_a_spread_are_a_normal_distribution():
    forecast = run(starts=1)[0].isel(time=[1, 2]).assign_coords(forecast_reference_time=DAYS[0])
    forecast["temp_spread"] = (0 * forecast.temp + 0.7).assign_attrs(units="degC")
    forecast["temp_quantile"] = forecast.temp.expand_dims(quantile=[0.1, 0.9])
    scores = pcanen.verify(forecast, truth=TRUTH).scores
    error = (forecast.temp - TRUTH.temp).values[1]
    z = error / 0.7
    crps = 0.7 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert set(scores["variable"]) == {"temp"} and set(scores["lead"]) == {24, 48}
    assert row(scores, 48)[["spread", "crps"]].tolist() == pytest.approx([0.7, by_area(crps)], rel=2e-3)
    persistence = by_area((TRUTH.temp.values[0] - TRUTH.temp.values[2]) ** 2) ** 0.5
    assert row(scores, 48)["persistence_rmse"] == pytest.approx(persistence, rel=2e-3)


def test_the_normal_crps_is_its_integral():
    x = np.linspace(-12, 12, 240_001)
    integral = integrate.trapezoid((stats.norm.cdf(x, 0.8, 1.5) - (x >= 0)) ** 2, x)
    assert Errors.of_gaussian(np.array([0.8, -2]), np.array([1.5, 0])).crps == pytest.approx([integral, 2], abs=1e-4)


def test_observations_meet_the_forecast_of_their_time():
    rng, forecasts = np.random.default_rng(3), run(starts=3, members=[3])
    table = pd.DataFrame({"lat": rng.uniform(16, 60, 200), "lon": rng.uniform(0, 330, 200), "depth": 5.0})
    days = rng.integers(0, 7, 200)
    table = table.assign(time=DAYS[days] + pd.Timedelta("5h"), value=rng.normal(15, size=200))
    strays = pd.DataFrame({"lat": [0, 85, 30], "lon": 90, "depth": 5, "time": DAYS[1], "value": [1, 1, np.nan]})
    verified = pcanen.verify(forecasts, pd.concat([table, strays]), initial=TRUTH, error_sd=0.5)

    def at(field, rows):
        return field.isel(depth=0).interp(lat=xr.Variable("n", rows.lat), lon=xr.Variable("n", rows.lon)).values

    met = [table[days == day + 1] for day in range(3)]
    members = np.hstack([at(forecast.temp.isel(time=1), rows) for forecast, rows in zip(forecasts, met, strict=True)])
    persisted = np.hstack([at(TRUTH.temp[day], rows) for day, rows in enumerate(met)])
    values = pd.concat(met).value.to_numpy()
    error, variance = members.mean(axis=0) - values, members.var(axis=0, ddof=1).mean()
    expected = {"count": len(values), "bias": error.mean(), "rmse": np.mean(error**2) ** 0.5, "spread": variance**0.5}
    expected["spread_ratio"] = (variance + 0.25) ** 0.5 / expected["rmse"]
    expected["persistence_rmse"] = np.mean((persisted - values) ** 2) ** 0.5
    assert dict(row(verified.scores, 24, level=5)[list(expected)]) == pytest.approx(expected)
    unmet = int(np.sum(days > 4))
    fates = {"scored": 200 - unmet, "that meet no forecast": unmet, "masked": 1, "outside": 1, "missing": 1}
    assert verified.summary["values"] == fates
    assert f"{unmet} that meet no forecast" in verified.summary["account"]
    with pytest.raises(PcanenError, match="runs from 2020-01-01 to 2020-01-05, but no observation is near"):
        pcanen.verify(forecasts, table, window="4h")


def test_two_runs_are_compared_on_what_both_have():
    ours, theirs = run(starts=8), run(starts=7, size=1.1, seed=2)
    theirs[3].temp[1, 0, 0, 0] = np.nan
    verified = pcanen.verify(ours, truth=TRUTH, reference=theirs, skip=1)
    errors = np.array([[(own.temp - TRUTH.temp).values[1] for own in each[1:7]] for each in (ours, theirs)])
    errors[0, 2, 0, 0, 0] = np.nan
    rmse = [by_area(each**2) ** 0.5 for each in errors]
    # The delta method, and the one cosine that six times allow
    squares = np.array([[by_area(error**2) for error in each] for each in errors])
    series = squares[0] / (2 * rmse[0]) - squares[1] / (2 * rmse[1])
    margin = stats.t.ppf(0.975, 1) * abs(series @ np.cos(np.pi * (np.arange(6) + 0.5) / 6)) * 2**0.5 / 6
    found = row(verified.scores, 24)
    assert found[["rmse", "reference_rmse"]].tolist() == pytest.approx(rmse, rel=2e-3)
    assert found["rmse_high"] - found["rmse_difference"] == pytest.approx(margin, rel=0.03)
    assert found["rmse_low"] + found["rmse_high"] == pytest.approx(2 * (found["rmse"] - found["reference_rmse"]))
    assert "1 where a forecast is missing, 3 states that the reference lacks" in verified.summary["account"]


@pytest.mark.parametrize(("correlation", "least"), [(0, 0.93), (0.8, 0.89)])
def test_intervals_hold_the_mean_of_correlated_series(correlation, least):
    series = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(1000, 150)))[:, 50:]
    covered = np.mean([abs(one.mean()) < find_margin(one) for one in series])
    assert least < covered < 0.97


def test_a_stated_lead_and_a_calendar_of_360_days():
    times = xr.date_range("2020-02-29", periods=3, calendar="360_day", use_cftime=True)
    truth = TRUTH.isel(time=slice(3)).assign_coords(time=times)
    verified = pcanen.verify(truth + 2, truth=truth, lead="24h", variables=["temp"])
    assert row(verified.scores, 24)[["times", "bias", "crps"]].tolist() == pytest.approx([3, 2, 2])
    assert verified.series["time"].tolist() == ["2020-02-29", "2020-02-30", "2020-03-01"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"truth": None}, "give observations or truth"),
        ({"observations": "a.csv"}, "both given"),
        ({"truth": TRUTH.isel(time=[9])}, "the truth is for 2020-01-10"),
        ({"truth": TRUTH.rename(temp="salt")}, "none is in all"),
        ({"truth": TRUTH.assign_coords(lat=LAT + 5)}, "lat"),
        ({"reference": run()[5]}, "share none"),
        ({"truth": [TRUTH, TRUTH + 1]}, "2 files for 2020-01"),
        ({"skip": 1}, "skip leaves no forecast"),
        ({"lead": 24}, "lead must be a length of time"),
        ({"regions": {"a": {"x": [0, 1]}}}, "choose from lat, lon"),
        ({"regions": {"a": {"lat": 3}}}, "two ends"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(PcanenError, match=words):
        pcanen.verify(run(starts=1), **{"truth": TRUTH} | settings)


def test_an_empty_region_is_named():
    with pytest.warns(PcanenWarning, match="region pole has nothing"):
        pcanen.verify(run(starts=1), truth=TRUTH, regions={"pole": {"lat": [80, 90]}})


@pytest.fixture(scope="module")
def cycled(ocean, tmp_path_factory):
    """Five months of two runs. The forecasts of the second are further off, and it gets its rows in another order."""
    folder, truth = tmp_path_factory.mktemp("cycled"), ocean[["temp", "ssh"]].isel(time=slice(44, None))
    results = {"near": [], "far": []}
    for month in range(5):
        true = truth.isel(time=[month])
        table = soundings(true.isel(time=0)).assign(time=true.time.values[0])
        for (name, days), share, order in zip(results.items(), (0.3, 0.6), (1, -1), strict=True):
            forecast = true.copy(data={key: (1 - share) * true[key] + share * ocean[key].values[month] for key in true})
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PcanenWarning)
                settings = {
                    "radius": 2000,
                    "outlier_threshold": None,
                    "figures": False,
                    "out": folder / name / str(month),
                }
                days.append(pcanen.analyze(forecast, table[::order], ocean.isel(time=slice(44)), **settings))
    return folder, truth, results


def test_days_are_scored_by_their_innovations(cycled):
    folder, _, results = cycled
    scores = pcanen.verify(folder / "near", reference=folder / "far", skip=1).scores
    near, far = (pd.concat([day.observations for day in days[1:]]) for days in results.values())
    expected = {"count": 160, "bias": -near.innovation.mean(), "rmse": np.mean(near.innovation**2) ** 0.5}
    expected |= {"spread": np.mean(near.forecast_sd**2) ** 0.5, "reference_rmse": np.mean(far.innovation**2) ** 0.5}
    assert dict(row(scores, 30.5 * 24)[list(expected)]) == pytest.approx(expected, rel=1e-5)


def test_days_are_analyses_against_a_truth_or_rows_that_they_did_not_use(cycled):
    folder, truth, results = cycled
    found = row(pcanen.verify(folder / "near", truth=truth, variables=["ssh"]).scores, 0)
    analyses, spreads = (
        xr.concat([getattr(day, key).ssh for day in results["near"]], "time") for key in ("analysis", "spread")
    )
    weights = np.cos(np.radians(truth.lat))
    fields = analyses - truth.ssh, spreads, analyses.shift(time=1) - truth.ssh
    expected = [float((field**2).weighted(weights).mean()) ** 0.5 for field in fields]
    assert found[["rmse", "spread", "persistence_rmse"]].tolist() == pytest.approx(expected, rel=2e-3)

    table = soundings(truth.isel(time=2), 55).assign(time=truth.time.values[2])
    assert pcanen.verify(folder / "near", table).summary["values"] == {"scored": 15, "assimilated": 40}
    with pytest.raises(PcanenError, match=r"40 assimilated.*give neither"):
        pcanen.verify(folder / "near", table[:40])
    with pytest.raises(PcanenError, match="several analyses of one time"):
        pcanen.verify(folder)


def test_the_command_writes_a_table_and_a_report(cycled, command):
    folder, truth, _ = cycled
    truth.to_netcdf("truth.nc")
    arguments = "verify", folder / "near", f"reference={folder / 'far'}", "truth=truth.nc", "out=scores"
    printed = command(*arguments, "regions={NA:{lat:[0,40]}}").out
    assert printed.startswith("Scored 5 states at") and "temp (degC)" in printed
    assert set(pd.read_csv("scores/scores.csv", keep_default_na=False)["region"]) == {"all", "NA"}
    assert Path("scores/report.html").read_text("utf-8").count("<img") == 3
    sections = {section.title: section for section in build_sections(find_runs(Path("scores")))}
    assert sections["By region"].rows[1][:2] == ["NA", "ssh (m)"]
    assert sections["By level"].figure.axes[0].yaxis_inverted()
    command(*arguments, refused="holds an earlier result")
