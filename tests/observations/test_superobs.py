"""Merging the rows between the same grid points."""

import warnings

import numpy as np
import pytest

from pcanen import Observations
from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace
from pcanen.observations.superobs import merge_superobs
from tests.fields import GRID, analysed, enoi, rms, smooth, world

pytestmark = pytest.mark.filterwarnings("ignore:too few separate")


def swath(truth, count, rng):
    """Positions, and the truth there by SciPy."""
    from scipy.ndimage import map_coordinates

    at = rng.uniform([4, 4], [14, 14], (count, 2)).T
    return {"y": at[0], "x": at[1]}, map_coordinates(truth, at, order=1)


def test_a_merged_row_is_the_weighted_mean_of_its_parts(rng):
    state = smooth(rng, 1)[0]
    at, values = swath(state, 500, rng)
    variance = rng.uniform(0.5, 2, 500)
    merged = merge_superobs(ObsSpace.of(Observations.at(at, values + 1, variance), GRID, state))
    cell = np.floor(at["y"]) * 100 + np.floor(at["x"])
    assert len(merged) == len(np.unique(cell))
    np.testing.assert_allclose(merged.innovation, 1)
    np.testing.assert_allclose(merged.values - merged.operator(state.ravel()), 1)
    own = cell == cell[0]
    assert merged.values[0] == pytest.approx(np.average(values[own] + 1, weights=1 / variance[own]))
    assert merged.variance[0] == pytest.approx((1 + 0.01 * (own.sum() - 1)) / np.sum(1 / variance[own]))


@pytest.mark.parametrize("stated", [0.03, 0.32])
@pytest.mark.parametrize("count", [300, 10_000])
def test_a_swath_with_signal_finer_than_the_grid_does_no_harm(rng, stated, count):
    library, forecast, truth = world(rng)
    at, values = swath(truth, count, rng)
    waves = rng.normal(0, 2.5, (2, 40))
    fine = 0.3 * np.cos(np.column_stack([at["y"], at["x"]]) @ waves + 7 * rng.random(40)).sum(axis=1) / 20**0.5
    observations = Observations.at(at, values + fine + rng.normal(0, 0.03, count), stated**2)
    result = analysed(enoi(library), forecast, observations, diagnose=True)
    assert rms(result.mean - truth) < rms(forecast - truth)
    assert rms((result.mean - truth)[4:15, 4:15]) < 0.6 * rms((forecast - truth)[4:15, 4:15])
    assert result.details["merged"]["into"] <= 100
    assert np.mean(result.flags == Flag.USED) > 0.99


def test_merging_honest_rows_loses_little_even_where_the_grid_barely_resolves_the_field(rng):
    library, forecast, truth = world(rng)
    at, values = swath(truth, 400, rng)
    observations = Observations.at(at, rng.normal(values, 0.2), 0.04)
    merged, separate = (
        rms((analysed(enoi(library, merge=own, radius=6), forecast, observations).mean - truth)[4:15, 4:15])
        for own in (True, False)
    )
    assert merged < 1.1 * separate


def test_a_wild_pixel_spoils_no_other(rng):
    library, forecast, truth = world(rng)
    at, values = swath(truth, 2000, rng)
    values[::100] = 8888
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = analysed(enoi(library), forecast, Observations.at(at, values, 0.01))
    assert np.flatnonzero(result.flags).tolist() == list(range(0, 2000, 100))
