"""Rows at their own times, on a model that turns a ring by one cell in each unit of time."""

import math

import numpy as np
import pytest

import pcanen
from pcanen import ESRF, EnOI, Grid, Localization, Observations, PcanenError
from tests.observations.operators.test_placing import kalman

RING = Grid(24, periodic=True)


def turn(state, dt):
    assert dt == pytest.approx(round(dt))
    return np.roll(state, round(dt), axis=-1)


@pytest.mark.parametrize("update", ["serial", "local"])
@pytest.mark.parametrize("records", [None, 4])
@pytest.mark.filterwarnings("ignore:no observation")
def test_each_row_meets_each_member_at_its_time(rng, update, records):
    """A row at time t is of the cell that t later is in that place, so the answer is the Kalman filter's there."""
    initial, cells, values = rng.standard_normal((9, 24)), np.array([3, 9, 15, 20]), rng.standard_normal(4)
    nan = np.nan
    spans = {"time_start": [nan, nan, nan, -3], "time_end": [nan, nan, nan, -2]}
    observations = Observations(cells, values, 0.2, time=[-3, 0, 1, nan], **spans)
    method = ESRF(Localization(RING, math.inf), members=9, update=update)
    run = pcanen.assimilate(turn, method, initial, [None, observations], dt=4, records=records)

    members = turn(initial, 4)
    equivalents = np.column_stack([members[:, [6, 9, 14]], members[:, [23, 22]].mean(axis=1)])
    mean, variance = kalman(members, equivalents, observations)
    np.testing.assert_allclose(run.analysis[1], mean, atol=1e-5)
    np.testing.assert_allclose(run.spread[1] ** 2, variance, atol=1e-5)


@pytest.mark.filterwarnings("ignore:no observation")
def test_one_forecast_gives_the_first_guess_at_the_appropriate_time():
    pair = np.outer([1, -1], np.ones(24)) / math.sqrt(2)
    method = EnOI(lambda *_: pair, Localization(RING, math.inf), members=2)
    run = pcanen.assimilate(turn, method, np.arange(24.0), [None, Observations([10], [10.0], 1.0, time=-3)], dt=4)
    np.testing.assert_allclose(run.analysis[1] - run.forecast[1], (10 - 9) / 2)


def test_too_many_different_times_ask_for_records():
    observations = Observations(np.zeros(200), np.arange(200), 1.0, time=np.linspace(-1, 0, 200))
    with pytest.raises(PcanenError, match=r"200 different times.*set records"):
        pcanen.assimilate(turn, ESRF(Localization(RING, 3), members=2), np.eye(2, 24), [observations], dt=1)
