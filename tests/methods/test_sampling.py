"""The correction for sampling error, on libraries whose true correlations are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import pcanen

SHAPE = (16, 48)
GRID = pcanen.Grid((2, *SHAPE), periodic=True, layers=[("seen", None, ""), ("other", None, "")])


def smooth(count, seed, memory=0.0):
    """Fields of unit variance. Each keeps the share `memory` of the last."""
    raw = np.random.default_rng(seed).standard_normal((count + 100, *SHAPE))
    fields = gaussian_filter(lfilter([1], [1, -memory], raw, axis=0)[100:], (0, 2, 2), mode="wrap")
    return fields / fields.std()


def analyse(seen, other, cells=None, **settings):
    """The last state is the truth, the forecast is zero, and the others are the library."""
    states = np.stack([seen, other], axis=1)
    cells = np.random.default_rng(0).choice(seen[0].size, 150, replace=False) if cells is None else cells
    settings = {"radius": 4, "spread": None, "outlier_threshold": None} | settings
    method = pcanen.preset("enoi", GRID, library=states[:-1], **settings)
    observations = pcanen.Observations(cells, states[-1].ravel()[cells], 0.01)
    return method.analyze(np.zeros((1, *GRID.shape)), observations, rng=np.random.default_rng(0))


@pytest.mark.parametrize(("count", "memory"), [(10, 0), (40, 0), (100, 0.9), (300, 0.97)])
def test_an_unrelated_variable_gets_no_increment(count, memory):
    for seed in range(5):
        states = smooth(count + 1, seed, memory), smooth(count + 1, 50 + seed, memory)
        corrected, plain = analyse(*states), analyse(*states, sampling_correction=False)
        assert np.abs(plain.mean[1]).max() > 0.1
        assert not corrected.mean[1].any()
        np.testing.assert_array_equal(corrected.mean[0], plain.mean[0])


@pytest.mark.parametrize("kind", ["in place", "by its slope", "by one pattern"])
def test_a_related_variable_keeps_its_gain(kind):
    seen, slope = smooth(101, 0), np.gradient(smooth(101, 0), axis=2)
    if kind == "by one pattern":
        seen = 0.2 * seen + np.random.default_rng(1).standard_normal((101, 1, 1)).clip(-2, 2)
        seen[-1] += 2
    other = (slope / slope.std() if kind == "by its slope" else -seen) + 0.3 * smooth(101, 1)
    corrected, plain = (analyse(seen, other, sampling_correction=on).mean[1] - other[-1] for on in (True, False))
    assert np.mean(corrected**2) < min(1.15 * np.mean(plain**2), 0.5 * np.mean(other[-1] ** 2))


def test_one_observation_corrects_a_related_variable():
    seen = smooth(61, 0)
    states, cell = (seen, 0.7 * seen + 0.7 * smooth(61, 1)), np.array([400])
    corrected, plain = (analyse(*states, cell, sampling_correction=on).mean[1] for on in (True, False))
    assert 0.9 < corrected.ravel()[400] / plain.ravel()[400] <= 1


def test_a_variable_is_corrected_only_around_its_own_rows():
    size = np.prod(SHAPE)
    cells = np.concatenate([np.arange(0, size, 5), size + np.arange(5, size, 2 * SHAPE[1])])
    states = smooth(41, 0), smooth(41, 1)
    corrected, plain = (analyse(*states, cells, sampling_correction=on).mean[1] for on in (True, False))
    np.testing.assert_allclose(corrected[:, 2:9], plain[:, 2:9], atol=1e-6)
    assert np.abs(corrected[:, 22:36]).max() < 1e-3 < np.abs(plain[:, 22:36]).mean()


@pytest.mark.parametrize("update", ["serial", "local"])
def test_unrelated_members_keep_their_anomalies_and_inflation(update):
    members = np.stack([smooth(20, 0), smooth(20, 1)], axis=1)
    observations = pcanen.Observations(np.arange(0, 700, 5), np.zeros(140), 0.01)
    method = pcanen.preset("esrf", GRID, members=20, radius=4, spread=None, inflation=1.21, update=update)
    analysis = method.analyze(members, observations, rng=np.random.default_rng(0))
    np.testing.assert_allclose(analysis.anomalies[:, 1], 1.1 * (members - members.mean(axis=0))[:, 1], atol=1e-5)
    np.testing.assert_allclose(analysis.spread, analysis.anomalies.std(axis=0, ddof=1), atol=1e-5)
    assert analysis.details["increment_kept"] == {"seen": 1, "other": 0}
