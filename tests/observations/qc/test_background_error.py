"""Each rule that shapes the checks' B, on the sound rows that would be rejected without it."""

import numpy as np
import pytest

import pcanen
from pcanen import EnOI, Grid, Localization, Observations
from pcanen.observations.flags import Flag
from tests.fields import GRID, analysed, enoi, sample, smooth, world


def rejected(method, forecast, truth, count, error, rng):
    observations = Observations(*sample(truth, count, error, rng), error**2)
    return analysed(method, forecast, observations).flags == Flag.OUTLIER


def test_the_median_of_few_rows_is_not_trusted():
    lost = []
    for rng in map(np.random.default_rng, range(100)):
        library, forecast, truth = world(rng)
        lost.append(rejected(enoi(library, radius=4), forecast, truth, 6, 0.02, rng))
    assert np.mean(lost) < 0.01


def test_a_level_that_is_worse_forecast_than_the_rest_keeps_its_rows(rng):
    library = np.stack([smooth(rng, 41) for _ in range(4)], axis=1)
    truth = library[0] + smooth(rng, 4) * np.array([0.03, 0.03, 0.03, 1])[:, None, None]
    assert not rejected(enoi(library[1:], Grid((4, 20, 24)), radius=4), library[0], truth, 160, 0.02, rng).any()


@pytest.mark.parametrize("name", ["esrf", "enoi"])
def test_a_spot_where_three_members_agree_by_chance_keeps_its_rows(rng, name):
    lost = 0
    for _ in range(10):
        states = smooth(rng, 44)
        if name == "esrf":
            method, forecasts = pcanen.preset(name, GRID, members=3, radius=3, outlier_threshold=5), states[:3]
        else:
            method, forecasts = enoi(states[4:], radius=3, members=3, selection="draw"), states[:1]
        observations = Observations(*sample(states[3], 100, 0.02, rng), 0.02**2)
        lost += np.sum(method.analyze(forecasts, observations, rng=rng).flags == Flag.OUTLIER)
    assert lost <= 1


def test_rare_and_displaced_showers_are_mostly_kept():
    """The library's variance is widened for both, and B may reach that."""
    shares = []
    for rng in map(np.random.default_rng, range(100, 116)):
        fields = smooth(rng, 42)
        fields[41] = 0.8 * fields[40] + 0.6 * fields[41]
        rain = 12 * np.maximum(fields - 1.5, 0)
        cells, values = sample(rain[41], 300, 0.0, rng)
        result = analysed(enoi(rain[:40], radius=4), rain[40], Observations(cells, values, 0.2**2))
        shares.append(np.sum(result.flags == Flag.OUTLIER) / max(np.sum(values > 0), 1))
    assert np.mean(shares) < 0.08


def test_too_few_rows_to_size_the_members_are_judged_by_the_climate(rng):
    library, forecast, truth = world(rng)
    faint = 0.01 * smooth(rng, 20)
    method = EnOI(
        lambda *_: faint, Localization(GRID, 4), members=20, spread="auto", outlier_threshold=5, library=library
    )
    assert not rejected(method, forecast, truth, 3, 0.02, rng).any()
