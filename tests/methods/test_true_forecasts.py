"""`spread=auto` on an ensemble of true forecasts."""

import numpy as np
import pytest

import pcanen

GRID = pcanen.Grid(60)


def analyse(members, observations):
    method = pcanen.preset("esrf", GRID, members=len(members), radius=5)
    return method.analyze(members, observations, rng=np.random.default_rng(0))


def test_equal_members_are_not_given_a_spread_by_rounding(rng):
    state = 15 + rng.standard_normal(60)
    with pytest.warns(pcanen.PcanenWarning, match="no spread"):
        analysis = analyse(np.tile(state, (10, 1)), pcanen.Observations(np.arange(60), state + 0.5, 0.01))
    np.testing.assert_array_equal(analysis.mean, state)


def test_rows_within_the_members_spread_are_used_where_it_is_far_larger_than_elsewhere(rng):
    usual, cells = np.repeat([200.0, 1, 2], 20), np.arange(2, 60, 3)
    members = usual * np.repeat(1 + 0.2 * rng.standard_normal((40, 3)), 20, axis=1)
    truth = usual * np.repeat([1.2, 0.8, 1.25], 20)
    analysis = analyse(members, pcanen.Observations(cells, truth[cells], (0.03 * truth[cells]) ** 2))
    np.testing.assert_allclose(analysis.mean, truth, rtol=0.05)
