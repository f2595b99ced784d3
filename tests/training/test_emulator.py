import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import Grid, Network, PcanenError, PcanenWarning
from pcanen.library import Climate, Library
from pcanen.networks.stepper import Stepper
from pcanen.results.analysis import Analysis
from pcanen.sources.emulated import EmulatedMembers
from pcanen.sources.protocol import Context
from pcanen.sources.smoothing import harmless_smoothing, roughness
from pcanen.training import windows
from pcanen.training.loop import Trainer
from pcanen.training.pairs import Succession

TINY = {"width": 8, "dilations": [1], "steps": 120, "batch": 4, "checkpoints": 2, "learning_rate": 1e-2, "patterns": 6}
SHAPE = (2, 9, 13)


def drift(states):
    """Two variables of very different sizes, carried east at different speeds."""
    return np.stack([np.roll(states[..., 0, :, :], 1, -1), np.roll(states[..., 1, :, :], 2, -1)], axis=-3)


def fields(count, rng):
    noise = gaussian_filter(rng.standard_normal((count, *SHAPE)), (0, 0, 1, 1), mode="wrap")
    return np.array([290, 0])[:, None, None] + noise * np.array([3, 0.01])[:, None, None]


@pytest.fixture(scope="module")
def channel():
    """A curvilinear channel of odd sizes, with a coast."""
    y, x = np.indices(SHAPE[1:])
    mask = np.broadcast_to(y == 0, SHAPE)
    coordinates = {"lat": 2.0 * y + np.sin(2 * np.pi * x / 13), "lon": 360 * x / 13}
    return Grid(SHAPE, (False, True), mask, coordinates, layers=[("temp", None, "K"), ("u", None, "m/s")])


@pytest.fixture(scope="module")
def archive(channel):
    """Unrelated pairs of states, 6 apart in time, with a gap after each."""
    first = fields(100, np.random.default_rng(0))
    states = np.stack([first, drift(first)], axis=1).reshape(-1, *SHAPE)
    return Library(channel, states, times=(100.0 * np.arange(100)[:, None] + [0, 6]).ravel())


@pytest.fixture(scope="module")
def network(archive):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PcanenWarning)
        return pcanen.train("emulator", library=archive, stride=2, **TINY)


def analysis_of(members):
    mean = members.mean(axis=0)
    return Analysis(mean, mean, members - mean, members.std(axis=0), np.zeros(mean.shape), np.zeros(0, np.int8), {})


def test_it_learns_the_dynamics_and_says_how_well(network, channel, rng):
    states = channel.states("states", fields(30, rng))
    moved = Stepper(network, channel)(states)
    unexplained = np.mean((moved - drift(states)) ** 2, (0, 2, 3)) / np.mean((drift(states) - states) ** 2, (0, 2, 3))
    assert unexplained.max() < 0.05
    assert 1 - network.training["scores"]["explained"] == pytest.approx(unexplained.mean(), rel=0.4)
    assert not moved[:, channel.mask].any()


def test_a_cycle_may_be_several_steps_of_the_archive(network, channel, rng):
    members, source = channel.states("members", fields(30, rng)), EmulatedMembers(channel, network, smoothing=0)
    context = Context(30, rng, analysis_of(members), elapsed=12.0)
    twice = Stepper(network, channel)(members, 2)
    np.testing.assert_allclose(source(members[0], context), twice, atol=1e-3)
    assert np.std((twice - drift(drift(members)))[:, 1]) < 0.3 * members[:, 1].std()

    # Seconds between dates say nothing about model time, so there the cycles are counted.
    dated = replace(context, elapsed=172_800.0, season=0.5, cycles=2)
    np.testing.assert_allclose(source(members[0], dated), twice, atol=1e-3)
    with pytest.raises(PcanenError, match="does not fit a cycle of 9"):
        source(members[0], replace(context, elapsed=9.0))


@pytest.mark.parametrize(("elapsed", "seasons", "passes"), [(86400, None, 4), (1, None, 1), (1, (364 / 365, 0), 4)])
def test_a_dated_archive_fits_a_cycle_in_seconds_or_between_dates(network, channel, rng, elapsed, seasons, passes):
    six_hourly = replace(network, training=network.training | {"span": 21600, "dated": True})
    members, source = channel.states("members", fields(30, rng)), EmulatedMembers(channel, six_hourly, smoothing=0)
    first = Context(30, rng, season=seasons and seasons[0])
    source(members[0], first)
    second = Context(30, rng, analysis_of(members), seasons and seasons[1], first.memory, elapsed=elapsed)
    np.testing.assert_allclose(source(members[0], second), Stepper(network, channel)(members, passes), atol=1e-3)


def test_a_network_refuses_other_land_and_other_positions(network, channel, tmp_path):
    network.save(tmp_path / "weights")
    loaded = Network.load(tmp_path / "weights")
    np.testing.assert_array_equal(loaded.mask, channel.mask)
    loaded.check(channel.with_mask(channel.mask | (np.arange(13) == 4)))
    with pytest.raises(PcanenError, match="no data in 26 cells"):
        loaded.check(channel.with_mask(None))
    lat, lon = np.moveaxis(channel.columns, -1, 0)
    with pytest.raises(PcanenError, match="different latitudes and longitudes"):
        loaded.check(Grid(SHAPE, (False, True), channel.mask, {"lat": lat + 1, "lon": lon}, layers=channel.layers))
    with pytest.raises(PcanenError, match=r"is for periodic=\[False, True\]"):
        loaded.check(Grid(SHAPE, False, channel.mask, layers=channel.layers))
    with pytest.raises(PcanenError, match="is an emulator, not an autoencoder"):
        pcanen.ConstructedAnalogs(channel, loaded, patches=1, noise=1)


@pytest.mark.parametrize("kind", ["emulator", "conv_vae"])
def test_a_mesh_is_refused(kind, rng):
    mesh = Grid(20, coordinates={"lat": rng.uniform(0, 9, 20), "lon": rng.uniform(0, 9, 20)})
    with pytest.raises(PcanenError, match="is a mesh"):
        pcanen.train(kind, library=rng.standard_normal((30, 20)), grid=mesh)


def test_unrelated_states_draw_a_warning_and_training_resumes(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "POOL_BYTES", 4 * 11 * 40)  # an archive too big to hold
    arguments = {"library": rng.standard_normal((80, 11)), "grid": Grid(11), **TINY | {"steps": 20}}
    descend = Trainer.descend
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Trainer, "descend", lambda self, batch: descend(self, batch) if self.step < 15 else 1 / 0)
        pcanen.train("emulator", out=tmp_path, **arguments)
    with pytest.warns(PcanenWarning, match="too far apart"):
        resumed, unbroken = (pcanen.train("emulator", out=out, **arguments) for out in (tmp_path, None))
    assert resumed.checksum == unbroken.checksum


@given(st.lists(st.booleans(), min_size=40, max_size=40), st.integers(1, 3), st.sampled_from([0.25, 86400.0]))
def test_pairs_never_span_a_gap_or_two_runs(kept, lag, step):
    numbers = np.flatnonzero([True] * 45 + kept)
    runs = (numbers >= 20).astype(np.intp)
    succession = Succession.of(Library(Grid(2), np.zeros((len(numbers), 2)), runs, times=numbers * step))
    rows = range(len(numbers) - lag)
    expected = [row for row in rows if numbers[row + lag] - numbers[row] == lag and runs[row + lag] == runs[row]]
    assert (succession.firsts(lag).tolist(), succession.step) == (expected, step)
    training, validation = succession.split(lag, 0.1, "library")
    assert training.max() + lag < validation.min()


def test_months_follow_one_another_and_too_few_pairs_are_refused():
    months = np.delete(np.arange("2001-01", "2003-01", dtype="M8[M]"), 7).astype("M8[s]").astype(float)
    assert Succession.of(Library(Grid(2), np.zeros((23, 2)), times=months)).firsts(1).tolist() == [
        *range(6),
        *range(7, 22),
    ]
    with pytest.raises(PcanenError, match="has 0 pairs"):
        pcanen.train("emulator", library=Library(Grid(2), np.zeros((9, 2)), np.arange(9)))


@pytest.mark.parametrize("periodic", [False, True])
def test_windows_count_every_cell_but_none_beside_a_cut(periodic, rng):
    cells = np.arange(1, 41, dtype=np.float32)
    library = Library(Grid(40, periodic), np.stack([cells, 2 * cells]))
    climate = Climate(np.zeros((1, 1, 40), np.float32), np.ones((1, 1), np.float32))
    cutter = windows.Windows(library, climate, np.arange(1), 1, maps=cells[:, None], lengths=(12,), margin=3)
    states, maps, successors, weights = (part[..., 0] for part in cutter.draw(300, rng, rng))
    np.testing.assert_array_equal([maps, successors / 2], [states, states])
    assert set(states[weights > 0]) == set(cells)
    for window, place in np.argwhere(weights):
        around = states[window, place] + np.arange(-3, 4)
        needed = (around - 1) % 40 + 1 if periodic else around[(around >= 1) & (around <= 40)]
        assert set(needed) <= set(states[window])


@pytest.fixture
def ring(rng):
    """A grid, a library, and members."""
    return Grid(30, True), 5 + 2 * rng.standard_normal((50, 30)), 5 + 0.1 * rng.standard_normal((12, 30))


def test_a_callable_moves_the_members_and_its_bias_drops_out(ring, rng):
    grid, library, members = ring
    source = EmulatedMembers(grid, lambda state, dt: np.roll(state, int(dt)) + 1000, library)
    context = Context(12, rng, analysis_of(members), elapsed=3.0)
    np.testing.assert_allclose(source(members[0], context), np.roll(members, 3, axis=1) + 1000)
    assert context.memory["replaced"] == 0
    by_cycle = EmulatedMembers(grid, lambda state: np.roll(state, 1), library)
    np.testing.assert_allclose(by_cycle(members[0], replace(context, cycles=2)), np.roll(members, 2, axis=1))
    with pytest.raises(PcanenError, match="give library"):
        EmulatedMembers(grid, lambda state, dt: state)


def test_the_mean_is_corrected_by_what_a_forecast_from_the_mean_leaves_out(ring, rng):
    """The mean of squares exceeds the square of the mean by the variance, whatever the emulator's bias."""
    grid, library, members = ring
    context = Context(12, rng, analysis_of(members))
    EmulatedMembers(grid, lambda state: state**2 / 10 - 17, library, correct_mean=True)(members[0], context)
    np.testing.assert_allclose(context.memory["shift"], members.var(axis=0) / 10)
    EmulatedMembers(grid, lambda state: state**2 / 10 - 17, library)(members[0], context)
    assert "shift" not in context.memory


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
    calls = iter(range(12))

    def model(state, dt):
        call = next(calls)
        if call == 5:
            raise pcanen.DivergenceError("too fast")
        return state * {1: np.nan, 8: 1e6}.get(call, 1)

    context = Context(12, rng, analysis_of(members), memory={"replaced_in_all": np.array(4)})
    moved = EmulatedMembers(grid, model, library, dt=1)(members[0], context)
    assert (context.memory["replaced"], context.memory["replaced_in_all"]) == (3, 7)
    np.testing.assert_allclose(np.delete(moved, [1, 5, 8], 0), np.delete(members, [1, 5, 8], 0))
    assert np.std(moved[[1, 5, 8]] - 5) == pytest.approx(0.1, rel=0.3)

    with pytest.warns(PcanenWarning, match="start afresh"):
        moved = EmulatedMembers(grid, lambda state, dt: state * np.inf, library, dt=1)(members[0], context)
    assert context.memory["replaced"] == 12
    assert np.std(moved - members[0]) == pytest.approx(2, rel=0.2)


def test_smoothing_damps_each_wave_as_its_formula_says_and_spares_rough_models(channel, rng):
    grid, (y, x) = Grid((8, 12), True), np.indices((8, 12))
    wave = np.cos(2 * np.pi * (y / 8 + 3 * x / 12))[None, None]
    expected = ((np.sin(np.pi / 8) ** 2 + np.sin(np.pi / 4) ** 2) / 2) ** 2
    np.testing.assert_allclose(roughness(wave, grid), expected * wave, atol=1e-6)
    assert harmless_smoothing(rng.standard_normal((6, 1, 8, 12)), grid) < 0.02
    assert harmless_smoothing(np.stack([0 * x, np.cos(2 * np.pi * x / 12)])[:, None], grid) == 1

    by_coast = roughness(channel.states("noise", rng.standard_normal((1, *SHAPE))), channel)
    assert not by_coast[0, channel.mask].any()
    np.testing.assert_allclose(by_coast.sum(axis=(2, 3)), 0, atol=1e-6)
