from dataclasses import replace

import numpy as np
import pytest

import pcanen
from pcanen import Grid, PcanenError, PcanenWarning
from pcanen.ensemble.anomalies import read_all
from pcanen.ensemble.store import Store
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.sources.emulated import EmulatedMembers
from pcanen.methods.sources.protocol import Context
from pcanen.methods.sources.smoothing import harmless_smoothing, roughness
from pcanen.networks.stepper import Stepper
from pcanen.observations.space import ObsSpace
from tests.emulators import SHAPE, drift, fields


@pytest.fixture
def channel(drift_grid):
    return drift_grid


@pytest.fixture
def network(drift_emulator):
    return drift_emulator


def analysis_of(members):
    mean = members.mean(axis=0)
    return Analysis(mean, mean, Store(members - mean), members.std(axis=0), 0 * mean, np.zeros(0, np.int8), {})


def draw(source, forecast, context, **times):
    """What a method gets from the source, on a cycle with no observation."""
    background = Background(Store(forecast[None]), context.season, context.elapsed, context.cycles, **times)
    space = ObsSpace.of(pcanen.Observations([], [], 1.0), source.library.grid, forecast)
    return source.draw(forecast, background, space, context)


def assert_same_anomalies(members, expected, atol=1e-6):
    np.testing.assert_allclose(members - members.mean(axis=0), expected - expected.mean(axis=0), atol=atol)


def close_members(grid, rng):
    """They vary much less than the climate, which therefore leaves them alone."""
    states = fields(31, rng)
    return grid.states("members", 0.7 * states[0] + 0.3 * states[1:])


def test_a_cycle_may_be_several_steps_of_the_archive(network, channel, rng):
    members, source = close_members(channel, rng), EmulatedMembers(channel, network, smoothing=0)
    context = Context(30, rng, analysis_of(members), elapsed=12.0)
    twice = Stepper(network, channel)(members, 2)
    assert_same_anomalies(source(members[0], context), twice, atol=1e-3)
    assert np.std((twice - drift(drift(members)))[:, 1]) < 0.3 * members[:, 1].std()

    # Seconds between dates say nothing about model time, so there the cycles are counted.
    dated = replace(context, elapsed=172_800.0, season=0.5, cycles=2)
    assert_same_anomalies(source(members[0], dated), twice, atol=1e-3)
    with pytest.raises(PcanenError, match="does not fit a cycle of 9"):
        source(members[0], replace(context, elapsed=9.0))


@pytest.mark.parametrize(
    ("elapsed", "season", "interval", "passes"), [(86400, None, 86400, 4), (1, None, 1, 1), (1, 0.0, 86400, 4)]
)
def test_a_dated_archive_fits_a_cycle_in_seconds_or_between_dates(
    network, channel, rng, elapsed, season, interval, passes
):
    six_hourly = replace(network, training=network.training | {"span": 21600, "dated": True})
    members, source = close_members(channel, rng), EmulatedMembers(channel, six_hourly, smoothing=0)
    drawn = draw(source, members[0], Context(30, rng, analysis_of(members), season, elapsed=elapsed), interval=interval)
    assert_same_anomalies(read_all(drawn.anomalies), Stepper(network, channel)(members, passes), atol=1e-3)


@pytest.fixture
def ring(rng):
    """A grid, a library, and members."""
    return Grid(30, True), 5 + 2 * rng.standard_normal((50, 30)), 5 + 0.1 * rng.standard_normal((12, 30))


def test_a_callable_moves_the_members_and_its_bias_drops_out(ring, rng):
    grid, library, members = ring
    source = EmulatedMembers(grid, lambda state, dt: np.roll(state, int(dt)) + 1000, library)
    context = Context(12, rng, analysis_of(members), elapsed=3.0)
    assert_same_anomalies(source(members[0], context), np.roll(members, 3, axis=1))
    by_cycle = EmulatedMembers(grid, lambda state: np.roll(state, 1), library)
    assert_same_anomalies(by_cycle(members[0], replace(context, cycles=2)), np.roll(members, 2, axis=1))
    with pytest.raises(PcanenError, match="give library"):
        EmulatedMembers(grid, lambda state, dt: state)


def test_the_mean_is_corrected_by_what_a_forecast_from_the_mean_leaves_out(ring, rng):
    """The mean of squares exceeds the square of the mean by the variance, whatever the emulator's bias."""
    grid, library, members = ring

    def shift(**settings):
        source = EmulatedMembers(grid, lambda state: state**2 / 10 - 17, library, **settings)
        return draw(source, members.mean(axis=0) ** 2 / 10, Context(12, rng, analysis_of(members))).shift

    np.testing.assert_allclose(shift(correct_mean=True), members.var(axis=0) / 10)
    assert not shift().any()


def test_a_cold_start_can_remove_a_forecast_far_from_the_climate(ring):
    grid, library, _ = ring
    method = pcanen.preset("emulated", grid, network=lambda state: state, library=library, radius=9, weight=0)
    given = pcanen.Observations(np.arange(0, 30, 3), np.full(10, 5.0), 0.1)
    analysis = pcanen.assimilate(lambda state, dt: state, method, np.full(30, 12.0), [given]).analysis
    assert abs(float(analysis.mean()) - 5) < 1


@pytest.mark.parametrize("count", [20, 200])
def test_a_cold_start_has_the_climates_spread(ring, rng, count):
    grid, library, members = ring
    cold = EmulatedMembers(grid, lambda state, dt: state, library)(members[0], Context(count, rng))
    assert cold.shape == (count, 30)
    assert np.sqrt(cold.var(axis=0, ddof=1).mean()) == pytest.approx(2, rel=0.1)


def test_members_that_blow_up_are_replaced_and_counted(ring, rng):
    grid, library, members = ring
    calls = iter(range(13))  # the mean moves last

    def model(state, dt):
        call = next(calls)
        if call == 5:
            raise pcanen.DivergenceError("too fast")
        return state * {1: np.nan, 8: 1e6}.get(call, 1)

    context = Context(12, rng, analysis_of(members))
    drawn = draw(EmulatedMembers(grid, model, library, dt=1), members[0], context)
    moved = read_all(drawn.anomalies)
    assert drawn.details["replaced_members"] == 3
    assert_same_anomalies(np.delete(moved, [1, 5, 8], 0), np.delete(members, [1, 5, 8], 0))
    assert np.std(moved[[1, 5, 8]]) == pytest.approx(0.1, rel=0.3)

    with pytest.warns(PcanenWarning, match="start afresh"):
        drawn = draw(EmulatedMembers(grid, lambda state, dt: state * np.inf, library, dt=1), members[0], context)
    assert drawn.details["replaced_members"] == 12
    assert np.std(read_all(drawn.anomalies)) == pytest.approx(2, rel=0.2)


def test_smoothing_damps_each_wave_as_its_formula_says_and_spares_rough_models(channel, rng):
    grid, (y, x) = Grid((8, 12), True), np.indices((8, 12))
    wave = np.cos(2 * np.pi * (y / 8 + 3 * x / 12))[None, None]
    expected = ((np.sin(np.pi / 8) ** 2 + np.sin(np.pi / 4) ** 2) / 2) ** 2
    np.testing.assert_allclose(roughness(wave, grid.wet, grid), expected * wave, atol=1e-6)
    assert harmless_smoothing(rng.standard_normal((6, 1, 8, 12)), grid) < 0.02
    assert harmless_smoothing(np.stack([0 * x, np.cos(2 * np.pi * x / 12)])[:, None], grid) == 1

    by_coast = roughness(channel.states("noise", rng.standard_normal((1, *SHAPE))), channel.wet, channel)
    assert not by_coast[0, channel.mask].any()
    np.testing.assert_allclose(by_coast.sum(axis=(2, 3)), 0, atol=1e-6)
