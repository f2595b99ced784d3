import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import Grid, Network, PcanenError, PcanenWarning
from pcanen.ensemble.library import Climate, Library
from pcanen.methods.sources.emulated import EmulatedMembers
from pcanen.methods.sources.smoothing import default_smoothing
from pcanen.networks.kept_states import PAIRS
from pcanen.networks.stepper import Stepper
from pcanen.support import settings as configs
from pcanen.training import sizing, validation, windows
from pcanen.training.loop import Trainer
from pcanen.training.noise import draw_burst, multiscale_noise
from pcanen.training.pairs import Succession, split_pairs

from ..emulators import SHAPE, TINY, drift, fields
from ..stored import recipes


@pytest.fixture
def channel(drift_grid):
    return drift_grid


@pytest.fixture
def network(drift_emulator):
    return drift_emulator


def undriven(library):
    return lambda row: np.empty((*library.grid.stacked_shape[1:], 0), np.float32)


def test_it_learns_the_dynamics_and_says_how_well(network, channel, rng):
    states = channel.states("states", fields(30, rng))
    moved = Stepper(network, channel)(states)
    unexplained = np.mean((moved - drift(states)) ** 2, (0, 2, 3)) / np.mean((drift(states) - states) ** 2, (0, 2, 3))
    assert unexplained.max() < 0.05
    assert 1 - network.training["scores"]["explained"] == pytest.approx(unexplained.mean(), rel=0.4)
    assert not moved[:, channel.mask].any()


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


def test_a_mesh_is_refused_by_an_autoencoder(rng):
    mesh = Grid(20, coordinates={"lat": rng.uniform(0, 9, 20), "lon": rng.uniform(0, 9, 20)})
    with pytest.raises(PcanenError, match="is a mesh"):
        pcanen.train("conv_vae", library=rng.standard_normal((30, 20)), grid=mesh)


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
    training, validation = split_pairs(succession.firsts(lag), lag, 0.1, None, "library")
    assert training.max() < validation.min()
    assert not {*training, *(training + lag)} & {*validation, *(validation + lag)}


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
    maps = {"maps": cells[:, None], "drivers": undriven(library)}
    cutter = windows.Windows(library, climate, np.arange(1), 1, **maps, lengths=(12,), margin=3)
    states, maps, successors, weights = (part[..., 0] for part in cutter.draw(300, rng, rng)[:4])
    np.testing.assert_array_equal([maps, successors / 2], [states, states])
    assert set(states[weights > 0]) == set(cells)
    for window, place in np.argwhere(weights):
        around = states[window, place] + np.arange(-3, 4)
        needed = (around - 1) % 40 + 1 if periodic else around[(around >= 1) & (around <= 40)]
        assert set(needed) <= set(states[window])


@pytest.fixture(scope="module")
def multigrid(drift_archive):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PcanenWarning)
        return pcanen.train("emulator", library=drift_archive, **TINY | {"dilations": None, "blocks": 2, "levels": 1})


def test_on_a_plane_the_default_design_learns_to_move_states_and_to_shed_noise(multigrid, channel, rng):
    assert multigrid.architecture["design"] == "multigrid"
    assert multigrid.verdict.startswith("fit to use")
    states, stepper = channel.states("states", fields(30, rng)), Stepper(multigrid, channel)
    moved, others = stepper(states), (0, 2, 3)
    assert (np.mean((moved - drift(states)) ** 2, others) / np.mean((drift(states) - states) ** 2, others)).max() < 0.1
    assert not moved[:, channel.mask].any()
    noise = 0.1 * multigrid.climate.scale * rng.standard_normal(states.shape) * ~channel.mask
    assert (np.std(stepper(states + noise) - moved, others) < 0.9 * np.std(noise, others)).all()


def test_an_emulator_that_amplifies_short_waves_is_unfit_and_draws_a_warning(multigrid, drift_archive, rng, tmp_path):
    """The fault is a sharpening, which smooth states hardly show."""
    sharpening = multigrid.tensors["weights/filter"] - np.float32([0, 0, 0, 0.6, 0.6])[:, None]
    faulty = replace(multigrid, tensors=multigrid.tensors | {"weights/filter": sharpening})
    verdict = validation.judge(faulty, drift_archive, np.arange(180, 200, 2), undriven(drift_archive), rng)
    assert not verdict["fit"]
    replace(faulty, training=faulty.training | {"verdict": verdict}).save(tmp_path / "weights")
    with pytest.warns(PcanenWarning, match="is unfit to use"):
        EmulatedMembers(drift_archive.grid, tmp_path / "weights")


def test_a_large_grid_trains_on_windows_and_is_judged_on_a_tile(rng, monkeypatch):
    monkeypatch.setattr(validation, "_MOST_COLUMNS", 200)
    first = gaussian_filter(rng.standard_normal((40, 30, 34)), (0, 2, 2), mode="wrap")
    pairs = np.stack([first, np.roll(first, 1, axis=-1)], axis=1)
    settings = TINY | {"dilations": None, "blocks": 1, "levels": 0, "window": 12}
    network = pcanen.train("emulator", library=pairs, grid=Grid((30, 34), (False, True)), **settings)
    assert network.training["scores"]["explained"] > 0.85
    assert network.training["verdict"]["fit"]


def test_a_training_that_format_2_stopped_keeps_its_design_though_the_default_is_another(tmp_path):
    shutil.copytree(Path(recipes.__file__).with_name("format2") / "emulator_stopped", tmp_path, dirs_exist_ok=True)
    by_default = recipes.EMULATOR | {"dilations": None}
    with pytest.raises(PcanenError, match="from training with another dilations"):  # than the dilated design's default
        pcanen.train("emulator", library=recipes.sea()[2], out=tmp_path, **by_default)
    assert sizing.choose_design(configs.load("network", "emulator", by_default), Grid((4, 6))) == "multigrid"


def test_bursts_of_noise_are_rare_and_even_in_their_logarithm(rng):
    octaves = np.log2([draw_burst(0.15, rng) for _ in range(20_000)])
    assert np.mean(octaves > 0) == pytest.approx(0.15, abs=0.01)
    np.testing.assert_allclose(np.quantile(octaves[octaves > 0], [0, 0.5, 1]), [1, 2.75, 4.5], atol=0.1)


def test_noise_has_the_variance_of_its_scales(rng):
    """Bilinear interpolation from every other cell keeps (5/8)^2 of the variance, and correlates neighbours."""
    noise = multiscale_noise((8, 41, 60, 3), [0.3, 1.0], rng)
    assert noise.var() == pytest.approx(0.09 + (5 / 8) ** 2, rel=0.05)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) == pytest.approx(5 / 8 * 15 / 32, rel=0.06)


@pytest.mark.parametrize("lengths", [(5, 6), (12, 17)])
def test_windows_read_from_the_archive_are_those_cut_from_held_states(drift_archive, lengths, monkeypatch):
    """They cross the seam, and reach past the walls."""
    firsts = np.arange(0, 40, 2)
    climate = Climate.fit(drift_archive, firsts)
    maps = {"maps": np.ones((*SHAPE[1:], 1), np.float32), "drivers": undriven(drift_archive)}

    def draw():
        source = windows.Windows(drift_archive, climate, firsts, 1, **maps, lengths=lengths, margin=1)
        return source.draw(12, np.random.default_rng(1), np.random.default_rng(2))

    held = draw()
    monkeypatch.setattr(windows, "POOL_BYTES", 0)
    monkeypatch.delattr(Library, "read")
    for streamed_part, held_part in zip(draw(), held, strict=True):
        np.testing.assert_allclose(streamed_part, held_part, atol=1e-6)


def test_the_emulator_of_a_large_grid_keeps_no_states_and_asks_for_the_library(drift_archive, rng, monkeypatch):
    grid = drift_archive.grid
    assert [PAIRS.count_runs(40, Grid(size)) for size in (1000, 500_000, 1_000_000)] == [40, 16, 0]
    monkeypatch.setattr("pcanen.training.emulator.PAIRS", PAIRS._replace(values=grid.size))
    monkeypatch.setattr("pcanen.training.emulator.judge", lambda *_: {"fit": True, "reason": "not cycled"})
    network = pcanen.train("emulator", library=drift_archive, stride=2, **TINY | {"steps": 2})
    assert max(tensor.size for name, tensor in network.tensors.items() if tensor.shape[-2:] == SHAPE[1:]) == grid.size
    with pytest.raises(PcanenError, match=r"keeps no sample of its library.*give library"):
        pcanen.preset("emulated", grid, network=network)
    assert 0 < default_smoothing(network, grid).min() <= 1
    method, rows = (
        pcanen.preset("emulated", grid, network=network, library=drift_archive),
        pcanen.Observations([20], [290.0], 1.0),
    )
    forecasts = grid.states("forecasts", fields(1, rng))
    second = method.analyze(forecasts, rows, rng=rng, previous=method.analyze(forecasts, rows, rng=rng))
    assert second.details["replaced_members"] == 0


@pytest.mark.filterwarnings("ignore:the emulator of")
def test_a_layer_that_varies_in_a_few_cells_does_not_spoil_the_training(rng, monkeypatch):
    """The first layer drifts. The second is still, but for rare bursts of some fifty of its deviations."""
    start = gaussian_filter(rng.standard_normal((24, 200)), 2, mode="wrap")
    drifting = np.stack([np.roll(start, step, axis=1)[:, :24] for step in range(120)])
    bursts = (rng.random(drifting.shape) < 4e-4) + 1e-3 * drifting
    archive = {"library": np.stack([drifting, bursts], axis=1), "grid": Grid((2, 24, 24))}
    monkeypatch.setattr("pcanen.training.emulator.judge", lambda *arguments: {"fit": True})

    network = pcanen.train("emulator", **archive, steps=80, batch=3, width=16, blocks=2, levels=0, checkpoints=2)
    moved = Stepper(network, archive["grid"])(archive["library"][:-1])[:, 0]
    missed = np.mean((moved - drifting[1:]) ** 2) / np.mean((drifting[:-1] - drifting[1:]) ** 2)
    assert missed < 0.07
