"""No emulator, however bad, and no wrong model may make `emulated` worse than the EnOI that it falls back on."""

import numpy as np
import pytest

import pcanen
from pcanen import Grid, Observations

SIZE, DT, CYCLES = 120, 0.05, 200
RING = Grid(SIZE, periodic=True)
AHEAD, BEHIND, TWO_BEHIND = (np.roll(np.arange(SIZE), shift) for shift in (-1, 1, 2))


def lorenz96(state, dt=DT, forcing=8.0):
    def tendency(x):
        return (x[AHEAD] - x[TWO_BEHIND]) * x[BEHIND] - x + forcing

    return state + dt * tendency(state + dt / 2 * tendency(state + dt / 3 * tendency(state)))


def run_freely(count, seed, forcing=8.0):
    state, states = np.random.default_rng(seed).standard_normal(SIZE), []
    for _ in range(200 + count):
        states.append(state := lorenz96(state, forcing=forcing))
    return np.array(states[200:])


EMULATORS = {
    "perfect": lorenz96,
    "frozen": lambda state, dt: state,
    "of other physics": lambda state, dt: lorenz96(state[::-1])[::-1],
    "damping": lambda state, dt: 0.5 * lorenz96(state),
    "amplifying": lambda state, dt: 1.6 * lorenz96(state),
    "unstable in short waves": lambda state, dt: lorenz96(state) + 0.3 * (2 * state - state[AHEAD] - state[BEHIND]),
    "unstable in one place": lambda state, dt: lorenz96(state) * np.where(np.arange(SIZE) < 12, 2.0, 1.0),
    "frozen in one place": lambda state, dt: np.where(np.arange(SIZE) < 12, state, lorenz96(state)),
    "blowing up": lambda state, dt: state * np.inf,
}


def score(name, forcing=8.0, **settings):
    """Every point is observed, but for a gap at the start of the ring."""
    truth, rng = run_freely(CYCLES, 0, forcing), np.random.default_rng(1)
    observed = np.arange(3, SIZE)
    observations = [Observations(observed, rng.normal(state[observed]), 1.0) for state in truth]
    library = run_freely(1000, 100)
    method = pcanen.preset(name, RING, library=library, radius=2.5, **settings)
    run = pcanen.assimilate(lorenz96, method, library[0], observations, DT)
    return float(np.sqrt(((run.analysis - truth) ** 2).mean("x"))[CYCLES // 4 :].mean())


@pytest.fixture(scope="module")
def baseline():
    return score("enoi")


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("kind", EMULATORS)
def test_a_bad_emulator_does_no_harm_and_a_good_one_keeps_its_gain(kind, baseline):
    assert score("emulated", network=EMULATORS[kind], members=20) < (0.6 if kind == "perfect" else 1.05) * baseline


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_a_wrong_model_does_not_run_away():
    assert score("emulated", 12.0, network=lorenz96, members=20) < 1.05 * score("enoi", 12.0)
