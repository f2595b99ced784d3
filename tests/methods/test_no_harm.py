"""With its defaults, no method leaves a variable or a level much worse than the free run."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import pcanen
from tests.helpers import TINY

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")

METHODS = ["enoi", "anenoi", "esrf", "hybrid", "emulated", "pcanenoi", "canenoi", "pcanenoi_ae", "pcanenoi_paper"]
CYCLES, CELLS = 60, 96
LAYERS = [("temp", 0.0, "K"), ("temp", 50.0, "K"), ("temp", 500.0, "K"), ("salt", 0.0, ""), ("salt", 500.0, "")]
GRID = pcanen.Grid((len(LAYERS), CELLS), periodic=True, layers=LAYERS, vertical="depth")
MEAN, SIZE = np.array([[288, 285, 280, 35, 34.5], [1, 0.7, 0.2, 0.2, 0.05]])[..., None]
MEMORY = np.array([0.9, 0.93, 0.99, 0.98, 0.995])[:, None]  # of an anomaly, over a cycle


def model(state, dt=1, drift=0.0):
    """The upper levels are carried along, and all are damped."""
    anomaly = state - MEAN
    anomaly[:2] = np.roll(anomaly[:2], 1, axis=1)
    return MEAN + MEMORY * anomaly + drift * SIZE * (1 - MEMORY)


def weather(rng):
    """Anomalies like the climate's. Only the upper two levels are related."""
    fields = gaussian_filter1d(rng.standard_normal(GRID.shape), 3, mode="wrap") * np.sqrt(6 * np.sqrt(np.pi))
    fields[1] = 0.8 * fields[0] + 0.6 * fields[1]
    return SIZE * fields


def nature(count, rng):
    states = [MEAN + weather(rng)]
    while len(states) < count:
        states.append(model(states[-1]) + np.sqrt(1 - MEMORY**2) * weather(rng))
    return np.array(states)


def observe(truths, rng):
    """One to three layers, over a half or more of the ring, with a gap of ten cycles and others at random."""
    layers = rng.choice(len(LAYERS), rng.integers(1, 4), replace=False)
    reach, gap = rng.integers(CELLS // 2, CELLS + 1), rng.integers(5, 45)
    for number, truth in enumerate(truths):
        cells = np.concatenate([CELLS * layer + rng.choice(reach, 16, replace=False) for layer in layers])
        errors = 0.2 * SIZE.ravel()[cells // CELLS]
        is_missing = gap <= number < gap + 10 or rng.random() < 0.2
        yield None if is_missing else pcanen.Observations(cells, rng.normal(truth.ravel()[cells], errors), errors**2)


@pytest.fixture(scope="module")
def library():
    return nature(400, np.random.default_rng(99))


@pytest.fixture(scope="module")
def autoencoder(library):
    return pcanen.train("conv_vae", library=library, grid=GRID, window=32, **TINY)


def errors_over_the_free_runs(name, settings, library, seed, related=1):
    """For each layer, over the last twenty cycles. `related` is the second level's bias over the first's."""
    rng = np.random.default_rng(seed)
    truths, drift = nature(CYCLES, rng), rng.choice([-1.0, 1.0], (len(LAYERS), 1))
    drift[1] = related * drift[0]
    method = pcanen.preset(name, GRID, library=library, **settings)
    spread = 0.3 * np.array([weather(rng) for _ in range(method.forecasts_per_cycle)])
    free = [truths[0] + 0.3 * weather(rng)]
    first = free[0] + spread - spread.mean(axis=0)
    while len(free) < CYCLES:
        free.append(model(free[-1], drift=drift))

    first = first if len(first) > 1 else first[0]
    run = pcanen.assimilate(lambda state, dt: model(state, drift=drift), method, first, observe(truths, rng), 1, seed)
    ours, unaided = (np.square(own - truths)[-20:].mean(axis=(0, 2)) for own in (run.analysis.values, free))
    return np.sqrt(ours / unaided)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(METHODS)))
def test_no_layer_ends_worse_than_the_free_run(library, request, name, seed):
    """`learned` is left out, since it takes only one field."""
    settings = {"emulated": {"network": model}, "esrf": {"members": 20}}.get(name, {})
    if "canenoi" in name:
        settings = {"network": request.getfixturevalue("autoencoder")}
    ratios = errors_over_the_free_runs(name, settings, library, seed)
    assert ratios.max() < 1.1
    assert ratios.min() < 0.9


@pytest.mark.xfail(strict=True, reason="a real correlation carries the observed level's bias to the other")
def test_a_related_level_with_the_opposite_bias_ends_no_worse(library):
    assert errors_over_the_free_runs("enoi", {}, library, 6, related=-1).max() < 1.1
