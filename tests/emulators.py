"""Made-up dynamics, and a small emulator of them."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import Grid, PcanenWarning
from pcanen.ensemble.library import Library

TINY = {"width": 8, "dilations": [1], "steps": 120, "batch": 4, "checkpoints": 2, "learning_rate": 1e-2, "patterns": 6}
SHAPE = (2, 9, 13)


def drift(states):
    """Two variables of very different sizes, carried east at different speeds."""
    return np.stack([np.roll(states[..., 0, :, :], 1, -1), np.roll(states[..., 1, :, :], 2, -1)], axis=-3)


def fields(count, rng):
    noise = gaussian_filter(rng.standard_normal((count, *SHAPE)), (0, 0, 1, 1), mode="wrap")
    return np.array([290, 0])[:, None, None] + noise * np.array([3, 0.01])[:, None, None]


@pytest.fixture(scope="session")
def drift_grid():
    """A curvilinear channel of odd sizes, with a coast."""
    y, x = np.indices(SHAPE[1:])
    mask = np.broadcast_to(y == 0, SHAPE)
    coordinates = {"lat": 2.0 * y + np.sin(2 * np.pi * x / 13), "lon": 360 * x / 13}
    return Grid(SHAPE, (False, True), mask, coordinates, layers=[("temp", None, "K"), ("u", None, "m/s")])


@pytest.fixture(scope="session")
def drift_archive(drift_grid):
    """Unrelated pairs of states, 6 apart in time, with a gap after each."""
    first = fields(100, np.random.default_rng(0))
    states = np.stack([first, drift(first)], axis=1).reshape(-1, *SHAPE)
    return Library(drift_grid, states, times=(100.0 * np.arange(100)[:, None] + [0, 6]).ravel())


@pytest.fixture(scope="session")
def drift_emulator(drift_archive):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PcanenWarning)
        warnings.filterwarnings("ignore", ".*share of short waves")  # the dilated design is not trained to shed them
        return pcanen.train("emulator", library=drift_archive, stride=2, **TINY)
