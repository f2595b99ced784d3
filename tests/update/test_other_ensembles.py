"""One update's weights, applied to other ensembles of the same members."""

import numpy as np
import pytest

from pcanen import Grid, Localization
from pcanen.ensemble import store
from pcanen.ensemble.anomalies import InMemory, centre, split_off_mean
from pcanen.tiles import pieces
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Prior
from pcanen.update.serial import SerialUpdate
from tests.update.letkf.test_analysis import problem, staggered
from tests.update.problems import space_of

TWO_SCALES = {"wavelength": 12, "large_radius": 9}


@pytest.mark.parametrize("scales", [{}, TWO_SCALES])
@pytest.mark.parametrize("update", [SerialUpdate(), LocalUpdate(), LocalUpdate(scheme="denkf")])
@pytest.mark.parametrize("leading", [5, 16, 20])
def test_another_ensemble_is_updated_as_an_unobserved_variable_would_be(update, leading, scales):
    alone, both = (
        Grid((1, 48), True, layers=[("a", None, "")]),
        Grid((2, 48), True, layers=[(name, None, "") for name in "ab"]),
    )
    anomalies, space, observations, _ = problem(alone, members=20)
    other = np.zeros_like(anomalies.values)
    other[:leading] = centre(np.random.default_rng(1).standard_normal((leading, 1, 48)))
    joined = InMemory(both, np.concatenate([anomalies.values, other], axis=1))
    expected = update(
        Prior(np.zeros(both.shape), joined), space_of(observations, joined), Localization(both, 6, **scales), 20
    )

    prior = Prior(np.zeros(alone.shape), anomalies, others=[InMemory(alone, other[:leading])])
    found = update(prior, space, Localization(alone, 6, **scales), 20)
    np.testing.assert_allclose(found.mean, expected.mean[:1], atol=1e-10)
    np.testing.assert_allclose(found.others[0].increment, expected.mean[1:], atol=1e-10)
    np.testing.assert_allclose(found.others[0].members.array, expected.members.array[:leading, 1:], atol=1e-10)


def test_a_transform_is_applied_later_by_tiles_to_members_on_disk(monkeypatch):
    grid = staggered()
    anomalies, space, *_ = problem(grid, dtype=np.float32)
    prior, localization = Prior(np.zeros(grid.shape), anomalies), Localization(grid, 330, vertical_radius=40)
    expected = LocalUpdate()(prior, space, localization, 7)
    monkeypatch.setattr(store, "MEMORY_BYTES", 0)
    on_disk = split_off_mean(store.Store.of(-2 * anomalies.values, 7), grid)[1]
    [change] = LocalUpdate(tiles=pieces.tiles((10, 12), 35)).solve(prior, space, localization).apply(on_disk)
    assert len(list(change.members.batches())) == 7
    np.testing.assert_allclose(change.increment, -2 * expected.mean, atol=1e-5)
    np.testing.assert_allclose(change.members.load(), -2 * expected.members.array, atol=1e-5)
