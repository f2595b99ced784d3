"""No emulator, however bad, and no wrong model may make `emulated` worse than the EnOI that it falls back on."""

import numpy as np
import pytest
from pcanen.methods.sources.guard import Guard

import pcanen
from pcanen import Grid, Observations, PcanenWarning
from pcanen.methods.adaptive.mean_correction import CorrectionState, weigh_correction
from pcanen.methods.sources.emulated import EmulatedMembers
from pcanen.methods.sources.protocol import Context
from pcanen.observations.space import ObsSpace

from .test_emulated import analysis_of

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


def enoi(forcing=8.0):
    return score(
        "enoi", forcing, selection="leading", lag="auto", spread="auto", outlier_threshold=5, members=100, merge=True
    )


@pytest.fixture(scope="module")
def baseline():
    return enoi()


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("kind", EMULATORS)
def test_a_bad_emulator_does_no_harm_and_a_good_one_keeps_its_gain(kind, baseline):
    assert score("emulated", network=EMULATORS[kind], members=20) < (0.6 if kind == "perfect" else 1.05) * baseline


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_a_wrong_model_does_not_run_away():
    assert score("emulated", 12.0, network=lorenz96, members=20) < 1.05 * enoi(12.0)


def test_the_climate_takes_over_only_where_members_outgrow_it(rng):
    grid = Grid((2, 20, 30), (False, True), layers=[("heat", None, "K"), ("salt", None, "")])
    units = np.array([100, 0.01])[:, None, None]
    climate, members = (size * units * rng.standard_normal((30, *grid.shape)) for size in (1, 0.1))
    guard = Guard(grid, climate)
    assert guard(members, lambda: climate) == (members, 0)

    members[:, 1, 8:11, :3] *= 100
    mended, share = guard(members, lambda: climate)
    assert 9 / 600 < share < 60 / 600
    np.testing.assert_array_equal(mended[..., 10:20], members[..., 10:20])
    np.testing.assert_allclose(mended[..., 8:11, :3], 0.1 * climate[..., 8:11, :3], rtol=0.1)


def test_short_waves_are_caught_long_before_the_whole_variance_is_and_the_run_says_so(rng):
    waves = np.exp(2j * np.pi * np.arange(SIZE) / 20)
    library = np.real(np.exp(2j * np.pi * rng.random((40, 1))) * waves)
    members = 0.01 * library[:10]
    source = EmulatedMembers(RING, lambda state: state + state[0] * (-1) ** np.arange(SIZE), library)
    context = Context(10, rng, analysis_of(members))
    with pytest.warns(PcanenWarning, match="static members take over"):
        source(members[0], context)
    assert context.memory["guarded"] == 1


@pytest.mark.parametrize(("true_share", "expected"), [(1, 1), (0.5, 0.5), (0, 0), (-1, 0)])
def test_the_mean_is_corrected_as_far_as_the_innovations_bear_out(true_share, expected, rng):
    state = CorrectionState()
    assert state.share == 0
    for _ in range(200):
        correction = 0.2 * rng.standard_normal(SIZE)
        observations = Observations(np.arange(SIZE), rng.normal(true_share * correction), 1.0)
        state = weigh_correction(ObsSpace.of(observations, RING, np.zeros((1, SIZE))), correction, state)
    assert state.share == pytest.approx(expected, abs=0.12)


def test_a_boundary_that_the_archive_holds_fixed_gets_no_increment_from_a_sloppy_emulator(rng):
    library = rng.standard_normal((40, 12))
    library[:, 0] = 3.0

    def leaky(state, dt):
        return 0.9 * state + 0.1 * np.roll(state, -1)

    settings = {"network": leaky, "members": 10, "radius": 3, "correct_mean": True}
    method = pcanen.preset("emulated", pcanen.Grid(12), library=library, **settings)
    rows = pcanen.Observations([1, 2], [1.0, -1.0], 0.1)
    run = pcanen.assimilate(lambda state, dt: state, method, library[0], [rows] * 4, dt=1)
    np.testing.assert_allclose(run.analysis.values[:, 0], 3.0, atol=1e-5)
    assert abs(run.analysis.values[-1, 1] - 1) < 0.3
