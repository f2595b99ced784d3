"""Adaptive inflation in space, and that no method's spread runs away where nothing is observed."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pcanen
from pcanen import Grid, Observations
from pcanen.methods.adaptive import inflation
from tests.fields import rms, smooth, starts

RING = Grid(200, periodic=True)
pytestmark = pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")


def half_wrong_run(seed, update="local"):
    """The members and the truth are each shaken at random, but in the west the truth is shaken five times as hard."""
    rng = np.random.default_rng(seed)
    method = pcanen.preset("esrf", RING, members=20, radius=6, spread=None, update=update)
    members, truth, previous, errors = smooth(rng, 20, 3, (200,)), smooth(rng, 1, 3, (200,))[0], None, []
    for _ in range(80):
        previous = method.analyze(
            members, Observations(np.arange(200), rng.normal(truth, 0.3), 0.09), rng=rng, previous=previous
        )
        errors.append(previous.mean - truth)
        members = 0.9 * starts(method, previous) + 0.1 * smooth(rng, 20, 3, (200,))
        truth = 0.9 * truth + np.repeat([0.5, 0.1], 100) * smooth(rng, 1, 3, (200,))[0]
    return rms(errors[30:]), previous.details["inflation"] * previous.memory["inflation_pattern"]


@pytest.mark.parametrize("update", ["serial", "local"])
def test_inflation_finds_where_the_model_is_wrong_and_beats_one_factor(update, monkeypatch):
    error, field = half_wrong_run(0, update)
    assert field[20:80].mean() > 1.6 * field[120:180].mean()
    monkeypatch.setattr(inflation, "_PATTERN_DEVIATION", 1e-9)
    assert error < 0.96 * half_wrong_run(0, update)[0]


@settings(max_examples=16, phases=[Phase.generate])
@given(
    st.sampled_from(["esrf", "hybrid", "emulated", "enoi"]),
    st.tuples(st.integers(0, 2), st.integers(1, 24)),
    st.sets(st.integers(0, 29), max_size=25),
    st.integers(0, 10**6),
)
def test_no_spread_runs_away_whatever_is_unobserved(name, observed, blind_days, seed):
    """A damped model that lacks the truth's forcing, with only some levels and columns observed on some days."""
    rng, shape = np.random.default_rng(seed), (3, 8, 24)
    grid = Grid(shape)

    def draw(count):
        return smooth(rng, 3 * count, 2, shape[1:]).reshape(count, *shape)

    def model(state, dt):
        return 0.97 * state

    library, truth, cycles = draw(40), draw(1)[0], []
    seen = np.arange(grid.size).reshape(shape)[: observed[0] + 1, :, : observed[1]].ravel()
    for day in range(30):
        cells = rng.choice(seen, min(len(seen), 30), replace=False)
        cycles.append(None if day in blind_days else Observations(cells, rng.normal(truth.ravel()[cells], 0.1), 0.01))
        truth = model(truth, 1) + 0.24 * draw(1)[0]
    chosen = {
        "esrf": {"members": 12},
        "hybrid": {"forecasts": 4, "members": 12},
        "emulated": {"network": model, "members": 12, "static_members": 12},
        "enoi": {"members": 40, "spread": "auto"},
    }[name]
    method = pcanen.preset(name, grid, library=library, radius=3, **chosen)
    count = method.forecasts_per_cycle
    run = pcanen.assimilate(model, method, draw(count) if count > 1 else np.zeros(shape), cycles, dt=1)
    found, climate = (
        np.sqrt(np.square(spread).reshape(-1, 3, 8, 2, 12).mean(axis=(2, 4)))  # on each half of each level
        for spread in (run.spread.values, library.std(axis=0, ddof=1))
    )
    assert (found / climate).max() < 1.5
