"""The factors of levels, against a search of all paths, and in a sea whose depths go wrong less than they vary."""

import itertools

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import Grid, Observations
from pcanen.methods.adaptive import level_spread

SHAPE = 6, 16, 16
COLUMNS = 16 * 16


def test_the_best_path_is_the_best_of_all(rng):
    logs = np.log(level_spread._FACTORS)
    losses = 10 * rng.random((3, len(logs)))

    def loss_of(path):
        return losses[range(3), path].sum() + np.sum(np.diff(logs[list(path)]) ** 2) / (2 * level_spread._STEP**2)

    best = min(itertools.product(range(len(logs)), repeat=3), key=loss_of)
    path, loss = level_spread._find_best_path(losses)
    assert (tuple(path), loss) == (best, pytest.approx(loss_of(best)))


def analyse_a_sea(error_by_level, update, **settings):
    """The library varies alike at every level. The lowest level is not observed, and has the error of the next."""
    rng = np.random.default_rng(0)

    def draw(count):
        fields = gaussian_filter(rng.standard_normal((count, *SHAPE)), (0, 1, 1.5, 1.5), mode="wrap")
        return fields / fields.std()

    truth = np.reshape(error_by_level, (-1, 1, 1)) * draw(1)[0]
    cells = (COLUMNS * np.arange(5)[:, None] + rng.choice(COLUMNS, 80, replace=False)).ravel()
    rows = Observations(cells, rng.normal(truth.ravel()[cells], 0.3), 0.09)
    settings = {"members": 60, "radius": 3, "vertical_radius": 1, "spread": "auto", "update": update} | settings
    method = pcanen.preset("enoi", Grid(SHAPE), library=draw(60), **settings)
    analysis = method.analyze(np.zeros((1, *SHAPE)), rows, rng=rng)
    errors = np.sqrt(np.mean((analysis.mean - truth) ** 2, axis=(1, 2)))
    return errors, analysis.details.get("layer_spread_factors")


@pytest.mark.parametrize("update", ["serial", "local"])
def test_quiet_levels_get_less_of_the_observations_noise(update, monkeypatch):
    sizes = [1, 1, 0.5, 0.1, 0.05, 0.05]
    errors, factors = analyse_a_sea(sizes, update)
    assert factors[0] == 1
    assert factors[4] == factors[5] < 0.3
    monkeypatch.setattr("pcanen.methods.tuning.estimate_level_factors", lambda *_: None)
    with_one_factor, _ = analyse_a_sea(sizes, update)
    assert (errors[4:] < 0.6 * with_one_factor[4:]).all()
    assert errors[0] < 1.05 * with_one_factor[0]


def test_levels_are_left_alone_if_the_profile_is_right_or_the_spread_is_given():
    assert analyse_a_sea([0.7] * 6, "local")[1] is None
    assert analyse_a_sea([1, 1, 0.5, 0.1, 0.05, 0.05], "local", spread=0.5)[1] is None
