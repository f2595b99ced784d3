"""`smooth=N` on a linear model, against the Kalman smoother's own equations."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcanen
from pcanen.ensemble import store

SIZE, MEMBERS, CYCLES, VARIANCE = 6, 9, 6, 0.2
SEEN = np.array([0, 3])
MODEL = 0.6 * np.eye(SIZE) + 0.5 * np.roll(np.eye(SIZE), 1, axis=0)
RNG = np.random.default_rng(0)
FIRST, LIBRARY, VALUES = (RNG.normal(size=shape) for shape in ((MEMBERS, SIZE), (12, SIZE), (CYCLES, 2)))
PLAIN = {"radius": math.inf, "spread": None, "inflation": 1.0, "outlier_threshold": None, "scheme": "etkf"}
START = np.datetime64("2020-01-01", "ns")


def model(state, dt):
    return MODEL @ state


def kalman_smoother(last):
    """The mean and deviation at every cycle up to `last`, from all the observations up to then at once."""
    powers = [np.linalg.matrix_power(MODEL, cycle) for cycle in range(last + 1)]
    operator, covariance = np.vstack([power[SEEN] for power in powers]), np.cov(FIRST.T)
    gain = (
        covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + VARIANCE * np.eye(len(operator)))
    )
    mean = FIRST.mean(axis=0) + gain @ (VALUES[: last + 1].ravel() - operator @ FIRST.mean(axis=0))
    covariance = covariance - gain @ operator @ covariance
    return [(power @ mean, np.sqrt(np.diag(power @ covariance @ power.T))) for power in powers]


def assimilate(smooth, name="esrf", model=model, update="serial", **options):
    method = pcanen.preset(name, pcanen.Grid(SIZE), library=LIBRARY, members=MEMBERS, update=update, **PLAIN)
    cycles = [pcanen.Observations(SEEN, values, VARIANCE) for values in VALUES]
    initial = FIRST if name == "esrf" else FIRST[0]
    return pcanen.assimilate(model, method, initial, cycles, smooth=smooth, **options)


@pytest.mark.parametrize(("update", "lag"), [("serial", 1), ("local", 2), ("serial", 20)])
def test_it_is_the_kalman_smoother(update, lag):
    run = assimilate(lag, update=update)
    for cycle in range(CYCLES):
        mean, deviation = kalman_smoother(min(cycle + lag, CYCLES - 1))[cycle]
        np.testing.assert_allclose(run.smoothed[cycle], mean, atol=2e-5)
        np.testing.assert_allclose(run.smoothed_spread[cycle], deviation, atol=2e-5)
    np.testing.assert_array_equal(run.analysis, assimilate(0, update=update).analysis)


def test_a_streamed_run_that_was_stopped_gives_the_same(tmp_path):
    calls = iter(range(3 * MEMBERS))

    def failing(state, dt):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return model(state, dt)

    with pytest.raises(KeyboardInterrupt):
        assimilate(2, model=failing, out=tmp_path)
    with pytest.raises(pcanen.PcanenError, match="other inputs"):
        assimilate(1, out=tmp_path)
    with assimilate(2, out=tmp_path) as resumed:
        xr.testing.assert_allclose(
            resumed[["smoothed", "smoothed_spread"]], assimilate(2)[["smoothed", "smoothed_spread"]]
        )


def test_a_method_that_carries_no_members_refuses():
    with pytest.raises(pcanen.PcanenError, match="enoi has none; use emulated"):
        assimilate(1, "enoi")
    with pytest.raises(pcanen.PcanenError, match="enoi has none; use emulated"):
        pcanen.analyze(as_dataset(FIRST[0], 0), table(0), library(), smooth=1)
    with pytest.raises(pcanen.PcanenError, match="smooth must be"):
        assimilate(-1)


def as_dataset(state, day):
    time = [START + np.timedelta64(day, "D")]
    return xr.Dataset({"h": (("time", "x"), state[None])}, {"time": time, "x": np.arange(float(SIZE))})


def library():
    return xr.concat([as_dataset(state, day - 50) for day, state in enumerate(LIBRARY)], "time")


def table(day):
    return pd.DataFrame({"x": SEEN, "value": VALUES[day], "error_sd": math.sqrt(VARIANCE)})


def write_members(folder, states, day, dated=False):
    folder = folder / f"forecasts{day}"
    folder.mkdir()
    for number, state in states.items():
        as_dataset(state, day).to_netcdf(folder / f"{f'day{day}_' * dated}member{number}.nc")
    return folder / "*.nc"


def members_of(result):
    return np.array([member.h.values[0] for member in result.members.values()])


def test_on_files_a_later_day_holds_the_smoothed_ones_and_changes_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MEMORY_BYTES", 0)
    states, previous = FIRST, None
    for day in range(4):
        forecasts, out = write_members(tmp_path, dict(enumerate(states)), day, dated=True), tmp_path / f"day{day}"
        before = {path: path.read_bytes() for path in tmp_path.glob("day*/**/*") if path.is_file()}
        result = pcanen.analyze(forecasts, table(day), previous=previous, smooth=2, out=out, figures=False, **PLAIN)
        assert all(path.read_bytes() == content for path, content in before.items())
        states, previous = members_of(result) @ MODEL.T, out
    assert not (tmp_path / "day0" / "smoothed.nc").exists()
    smoothed = xr.load_dataset(previous / "smoothed.nc")
    np.testing.assert_array_equal(smoothed.time, START + np.array([1, 2], "timedelta64[D]"))
    assert smoothed.lag.values.tolist() == [2, 1]
    means, deviations = zip(*kalman_smoother(3)[1:3], strict=True)
    np.testing.assert_allclose(smoothed.h, means, atol=2e-5)
    np.testing.assert_allclose(smoothed.h_spread, deviations, atol=2e-5)


def increment_by(before, after, share, result):
    """The covariance through time, times R^-1 (y - H x), which is the same as (H P H' + R)^-1 d whatever P is."""
    residuals = VALUES[1] - result.analysis.h.values[0, SEEN]
    return share * np.cov(before.T, after[:, SEEN].T)[:SIZE, SIZE:] @ residuals / VARIANCE


@pytest.mark.parametrize("update", ["serial", "local"])
def test_static_members_have_no_covariance_through_time(update):
    settings = PLAIN | {"method": "hybrid", "weight": 0.4, "smooth": 1, "update": update}
    first = pcanen.analyze([as_dataset(state, 0) for state in FIRST], table(0), library(), **settings)
    forecasts = members_of(first) @ MODEL.T
    second = pcanen.analyze(
        [as_dataset(state, 1) for state in forecasts], table(1), library(), previous=first, **settings
    )
    expected = first.analysis.h.values[0] + increment_by(members_of(first), forecasts, 0.6, second)
    np.testing.assert_allclose(second.smoothed.h[0], expected, atol=2e-5)


def test_emulated_members_smooth_too():
    settings = PLAIN | {"method": "emulated", "network": model, "members": 8, "weight": 0.25, "smooth": 1}
    settings |= {"correct_mean": False, "relaxation": 0}
    first = pcanen.analyze(as_dataset(FIRST[0], 0), table(0), library(), **settings)
    forecast = as_dataset(MODEL @ first.analysis.h.values[0], 1)
    second = pcanen.analyze(forecast, table(1), library(), previous=first, **settings)
    [members] = first.carried.analysis.lagged[-1].members.values()
    before = members.array[:, 0]
    expected = increment_by(before, before @ MODEL.T, 0.75, second)
    found = (second.smoothed.h[0] - first.analysis.h[0]).values
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.filterwarnings("ignore:member")
@pytest.mark.parametrize("dated", [False, True])
def test_the_members_are_matched_when_one_fails(tmp_path, dated):
    first = pcanen.analyze(write_members(tmp_path, dict(enumerate(FIRST)), 0, dated), table(0), smooth=1, **PLAIN)
    kept = np.delete(np.arange(MEMBERS), 4)
    before = members_of(first)[kept]
    forecasts = write_members(tmp_path, dict(zip(kept, before @ MODEL.T, strict=True)), 1, dated)
    second = pcanen.analyze(forecasts, table(1), previous=first, smooth=1, **PLAIN)
    expected = first.analysis.h.values[0] + increment_by(before, before @ MODEL.T, 1, second)
    np.testing.assert_allclose(second.smoothed.h[0], expected, atol=2e-5)


def test_smoothed_states_keep_within_their_bounds():
    free, bounded = assimilate(2), assimilate(2, bounds={"": (-0.1, None)})
    assert free.smoothed.min() < -0.2
    assert bounded.smoothed.min() == pytest.approx(-0.1)
