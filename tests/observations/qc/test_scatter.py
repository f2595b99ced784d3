"""Rows that their neighbours contradict, and extremes that their neighbours bear out."""

import numpy as np
import pytest

from pcanen import Observations, PcanenWarning
from tests.fields import GRID, analysed, enoi, rms, sample, smooth, world

pytestmark = pytest.mark.filterwarnings("ignore:.*deviations from")


@pytest.mark.parametrize(("share", "offset"), [(0.15, 2), (0.4, 2.5), (0.4, -1.5), (0.7, 3)])
@pytest.mark.filterwarnings("ignore:neighbouring")
def test_rows_that_share_an_offset_among_sound_ones_do_no_harm(share, offset):
    for rng in map(np.random.default_rng, range(5)):
        library, forecast, truth = world(rng)
        cells, values = sample(truth, 150, 0.1, rng)
        bad = np.arange(150) < 150 * share
        result = analysed(enoi(library, radius=4), forecast, Observations(cells, values + offset * bad, 0.01))
        assert rms(result.mean - truth) < rms(forecast - truth)
        assert abs(offset) < 2 or np.mean((result.flags != 0) == bad) > 0.95


@pytest.mark.parametrize("count", [60, 300])
def test_errors_far_under_the_scatter_are_raised_for_their_type_alone(count):
    for rng in map(np.random.default_rng, range(5)):
        library, forecast, truth = world(rng, skill=0.15)
        cells, values = np.hstack([sample(truth, count, 0.5, rng), sample(truth, 20, 0.05, rng)])
        types, errors = np.repeat(["floats", "buoys"], [count, 20]), np.repeat([0.002, 0.05], [count, 20])
        observations = Observations(cells.astype(int), values, errors**2, type=types)
        with pytest.warns(PcanenWarning, match="type floats differ by far more"):
            result = analysed(enoi(library, radius=4, merge=False), forecast, observations, diagnose=True)
        np.testing.assert_allclose(result.rows.error, errors)
        assert np.nanmedian(result.rows.error_used[:count]) == pytest.approx(0.5, rel=0.35)
        assert np.nanmedian(result.rows.error_used[count:]) == pytest.approx(0.05)
        assert rms(result.mean - truth) < rms(forecast - truth)


@pytest.mark.parametrize("width", [2.0, 1.4])
def test_true_errors_stay_even_if_the_forecast_is_rougher_than_the_members(width):
    for rng in map(np.random.default_rng, range(10)):
        library, forecast, _ = world(rng)
        observations = Observations(*sample(forecast + 0.5 * smooth(rng, 1, width)[0], 200, 0.05, rng), 0.05**2)
        checked, unchecked = (
            analysed(enoi(library, radius=4, checks=own), forecast, observations) for own in (["scatter"], [])
        )
        np.testing.assert_array_equal(checked.mean, unchecked.mean)


@pytest.mark.parametrize("size", [12, np.inf], ids=["a wake", "everywhere"])
def test_an_extreme_that_many_rows_see_is_analysed(size):
    row, column = np.indices(GRID.shape) - 10
    for rng in map(np.random.default_rng, range(4)):
        library, forecast, truth = world(rng)
        truth = truth - 10 * np.exp(-(row**2 + column**2) / size)
        result = analysed(enoi(library, radius=4), forecast, Observations(*sample(truth, 150, 0.1, rng), 0.01))
        assert np.count_nonzero(result.flags) <= 1
        assert rms(result.mean - truth) < 0.15 * rms(forecast - truth)


@pytest.mark.filterwarnings("ignore:no observation")
@pytest.mark.parametrize("fault", ["a patch with an edge", "one platform", "a fill value"])
def test_a_fault_is_no_extreme_however_many_rows_have_it(rng, fault):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 150, 0.1, rng)
    bad = cells < GRID.size / 3 if fault == "a patch with an edge" else cells >= 0
    values[bad] = 278 if fault == "a fill value" else values[bad] - 10
    platform = np.full(150, "ship") if fault == "one platform" else None
    result = analysed(enoi(library, radius=4), forecast, Observations(cells, values, 0.01, platform=platform))
    np.testing.assert_array_equal(result.flags != 0, bad)


def test_a_lone_spike_beyond_the_climate_is_no_extreme():
    for rng in map(np.random.default_rng, range(20)):
        library, forecast, truth = world(rng, skill=1)
        cells, values = sample(truth, 60, 0.1, rng)
        values[0] += 10
        result = analysed(enoi(library, radius=4), forecast, Observations(cells, values, 0.01))
        assert result.flags[0]
