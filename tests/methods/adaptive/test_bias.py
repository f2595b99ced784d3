"""Offsets of types and platforms."""

import math
import tracemalloc

import numpy as np
import pytest

from pcanen import EnOI, Localization, Observations, PcanenError
from pcanen.cycle.offline.diagnostics import diagnostics
from pcanen.observations.flags import Flag
from tests.fields import GRID, analysed, enoi, rms, sample, smooth, world


def test_the_offset_and_the_state_are_the_augmented_kalman_filters(rng):
    members, truth = smooth(rng, 30), smooth(rng, 1)[0]
    cells, values = sample(truth, 40, 0.3, rng)
    biased = np.arange(40) < 25
    kinds = {"type": np.where(biased, "satellite", "buoy"), "types": {"satellite": {"bias": "auto"}}}
    method = EnOI(lambda *_: members, Localization(GRID, math.inf), members=30)
    result = analysed(method, 0 * truth, Observations(cells, values + 2 * biased, 0.09, **kinds))

    covariance = np.cov(members.reshape(30, -1).T)[:, cells]
    weights = np.linalg.solve(
        covariance[cells] + 1e6 * np.outer(biased, biased) + 0.09 * np.eye(40), values + 2 * biased
    )
    assert result.details["bias"]["satellite"]["offset"] == pytest.approx(1e6 * biased @ weights, rel=1e-4)
    np.testing.assert_allclose(result.mean.ravel(), covariance @ weights, atol=1e-4)


def test_platforms_offsets_are_carried_and_sharpen_though_one_is_far_beyond_the_gross_check(rng):
    library, forecast, _ = world(rng)
    method, previous, errors = enoi(library, radius=3), None, []
    offsets, platforms = np.array([0.5, -30.0, 0.0]), np.repeat([0, 1, 2], 60)
    kinds = {"type": np.where(platforms < 2, "sst", "buoy"), "types": {"sst": {"bias": "platform"}}}
    for _ in range(6):
        truth = forecast + 0.5 * smooth(rng, 1)[0] + 0.3  # the forecast is biased too, which the buoys show
        cells, values = sample(truth, 180, 0.1, rng)
        observations = Observations(cells, values + offsets[platforms], 0.01, platform=platforms, **kinds)
        previous = analysed(method, forecast, observations, previous=previous)
        errors.append(previous.details["bias"]["sst/0"]["error"])
    found = [previous.details["bias"][name]["offset"] for name in ("sst/0", "sst/1")]
    np.testing.assert_allclose(found, offsets[:2], atol=0.05)
    assert errors[-1] < 0.6 * errors[0]
    assert rms(previous.mean - truth) < 0.3 * rms(forecast - truth)


def test_a_bias_by_platform_needs_platforms(rng):
    library, forecast, _ = world(rng)
    with pytest.raises(PcanenError, match="name no platform"):
        analysed(enoi(library), forecast, Observations([0], [1.0], 1, type="a", types={"a": {"bias": "platform"}}))


def test_a_monitored_type_changes_nothing_and_each_type_is_diagnosed(rng):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 90, 0.1, rng)
    names = np.repeat(["buoy", "ship", "trial"], 30)
    types = {"ship": {"error_factor": 3}, "trial": {"monitor": True}}
    method = enoi(library, radius=math.inf, spread=None, outlier_threshold=None)
    result = analysed(method, forecast, Observations(cells, values, 0.01, type=names, types=types), diagnose=True)
    variance = np.repeat([0.01, 0.09], 30)
    without = analysed(method, forecast, Observations(cells[:60], values[:60], variance))
    np.testing.assert_allclose(result.mean, without.mean)
    assert (result.flags[60:] == Flag.MONITORED).all()

    buoy, ship, trial = diagnostics(result)["by_type"]
    covariance = np.cov(library.reshape(40, -1)[:, cells[:60]].T)
    influence = np.diag(np.linalg.solve(covariance + np.diag(variance), covariance))
    freedom = [record["degrees_of_freedom"] for record in (buoy, ship, trial)]
    np.testing.assert_allclose(freedom, [influence[:30].sum(), influence[30:].sum(), 0], rtol=1e-3)
    assert (trial["used"], trial["monitored"]) == (0, 30)
    assert trial["residual_rms"] == pytest.approx(rms(values[60:] - result.mean.ravel()[cells[60:]]))


def days(rng, offsets, surges, buoys):
    """For each day of a satellite with that offset: its estimate, and the analysis's error."""
    library, forecast, _ = world(rng)
    method, previous, found = enoi(library, radius=4), None, []
    kinds = {"type": np.repeat(["satellite", "buoy"], [200, buoys]), "types": {"satellite": {"bias": "auto"}}}
    for offset, surge in zip(offsets, surges, strict=True):
        truth = forecast + 0.5 * smooth(rng, 1)[0] + surge
        cells, values = sample(truth, 200 + buoys, 0.1, rng)
        values[:200] += offset
        previous = analysed(method, forecast, Observations(cells, values, 0.01, **kinds), previous=previous)
        found.append((previous.details["bias"]["satellite"]["offset"], rms(previous.mean - truth)))
    return np.transpose(found)


@pytest.mark.filterwarnings("ignore:.*deviations from|no observation")
@pytest.mark.parametrize(("before", "after", "buoys"), [(1, 0, 15), (0, -2, 15), (1, 40, 15), (3, 0, 0)])
def test_an_offset_that_changes_is_followed_within_two_cycles(rng, before, after, buoys):
    offsets, errors = days(rng, [before] * 6 + [after] * 2, [0] * 8, buoys)
    assert offsets[-1] == pytest.approx(after, abs=0.1 if buoys else 0.3)
    assert errors.max() < 0.6


@pytest.mark.parametrize(("surges", "buoys"), [([0, 0, 0, 4, 4, 0, 0], 0), ([4, 0, 4, 4, 0], 15)])
def test_a_surge_is_drawn_in_and_not_taken_for_an_offset(rng, surges, buoys):
    _, errors = days(rng, [1] * len(surges), surges, buoys)
    assert (errors < 0.3 + 0.15 * np.array(surges)).all()


def test_memory_grows_in_proportion_to_the_platforms(rng):
    library, forecast, truth = world(rng)
    method, peaks = enoi(library, radius=4, members=10), []
    for count in (700, 2800):
        cells, kinds = rng.integers(truth.size, size=count), {"type": "a", "types": {"a": {"bias": "platform"}}}
        observations = Observations(cells, rng.normal(truth.ravel()[cells]), 1, platform=np.arange(count), **kinds)
        tracemalloc.start()
        assert len(analysed(method, forecast, observations).details["bias"]) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4 * peaks[0]
