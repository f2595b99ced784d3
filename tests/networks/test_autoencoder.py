import json
import pickle
from dataclasses import replace
from itertools import pairwise
from unittest import mock

import jax
import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import pcanen
from pcanen import ConstructedAnalogs, Grid, Network, PcanenError
from pcanen.ensemble import library as library_module
from pcanen.ensemble.anomalies import InMemory
from pcanen.ensemble.library import Climate, Library
from pcanen.geometry.patches import Patches
from pcanen.methods.sources.protocol import Context
from pcanen.networks.autoencoder import posterior
from pcanen.networks.modules import build, tensors_of
from pcanen.networks.network import SHIPPED, steps_before
from pcanen.networks.paper import Layer, latent_size
from pcanen.networks.tiles import TiledAnalogs
from pcanen.training.loop import Trainer
from pcanen.training.noise_shape import as_trained, cholesky_factor, with_noise_shape

from ..helpers import TINY


@pytest.fixture(scope="module")
def forecast():
    return pcanen.MultiscaleL96()(np.random.default_rng(3).standard_normal(2624), 9.0)


def members_of(source, forecast, count=20):
    return source(forecast, Context(count, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("name", "size", "periodic", "count"),
    [
        ("conv_vae", 2624, True, 4),
        ("conv_vae", 1001, True, 3),
        ("conv_vae", 1001, False, 3),
        ("paper_vae", 2624, True, 8),
    ],
)
def test_members_equal_plain_flax_on_every_patch(forecast, name, size, periodic, count):
    grid, network, state = Grid(size, periodic), Network.load(name), forecast[:size]
    module, mean, scale = network.module, network.climate.terms.item(), network.climate.scale.item()
    patches = Patches(grid, count, 30, stride=module.stride)
    cut = patches.cut(np.float32((state[None] - mean) / scale))
    noise = np.random.default_rng(0).standard_normal(
        (30 * patches.count, *module.latent_shape(patches.window)), np.float32
    )
    with jax.default_matmul_precision("float32"):
        plain = jax.jit(lambda x: module.decode(module.encode(x) + 0.3 * noise))(cut.reshape(-1, *cut.shape[2:]))
    expected = mean + scale * patches.join(np.asarray(plain).reshape(cut.shape))[:, 0]
    for budget in (1.0, 3e-6 * size):  # whole, with shared encoding; and in uneven chunks
        source = ConstructedAnalogs(grid, network, patches=count, noise=0.3, memory_gb=budget)
        np.testing.assert_allclose(members_of(source, state, 30), expected, atol=2e-3)


def test_overlap_leaves_the_mean_and_the_spread_alone(forecast):
    sources = (ConstructedAnalogs(Grid(2624, True), "conv_vae", patches=8, noise=0.5, overlap=own) for own in (0, 200))
    cut, blended = (members_of(source, forecast + 0) for source in sources)
    assert blended.var(axis=0).mean() == pytest.approx(cut.var(axis=0).mean(), rel=0.1)
    assert np.std(blended.mean(axis=0) - cut.mean(axis=0)) < 0.4


@pytest.mark.parametrize(
    ("name", "size", "periodic", "layout"),
    [
        ("conv_vae", 701, True, {"patches": 1}),
        ("conv_vae", 701, False, {"patches": 2, "overlap": 40}),
        ("paper_ae", 656, True, {"patches": 4}),
    ],
)
def test_members_made_by_tile_equal_those_made_at_once(forecast, name, size, periodic, layout):
    source = ConstructedAnalogs(Grid(size, periodic), name, noise=0.3, **layout)
    assert_tiles_agree(source, forecast[:size], [(slice(*ends),) for ends in pairwise([0, 90, 181, 270, size])])


@pytest.mark.parametrize("layout", [{"patches": 1}, {"patches": [2, 3], "overlap": 4}])
def test_tiles_of_a_plane_with_land_have_wide_enough_halos(layout, rng):
    shape = (2, 45, 51)
    grid = Grid(shape, (False, False, True), rng.random(shape) < 0.1)
    sizes = {"encoder_width": 4, "encoder_sizes": [3, 1], "decoder_width": 4, "decoder_sizes": [3, 3]}
    architecture = {"kind": "conv", "dimensions": 2, "channels": 2, "masked": True, "variational": True, **sizes}
    architecture |= {"stride": 2, "latents": 3}
    climate = Climate(np.ones((1, *shape), np.float32), np.float32([[[1]], [[5]]]))
    network = Network.trained(architecture, build(architecture, 0), grid, climate, {})
    source = ConstructedAnalogs(grid, network, noise=0.5, **layout)
    tiles = [(slice(row, row + 5), slice(column, column + 6)) for row, column in [(0, 0), (19, 23), (40, 45), (33, 8)]]
    assert_tiles_agree(source, rng.standard_normal(shape), tiles)


def assert_tiles_agree(source, state, tiles):
    at_once, by_tile = np.random.default_rng(0), np.random.default_rng(0)
    held = source.tiled(state, Context(4, at_once))
    with mock.patch("pcanen.methods.sources.constructed.HOLD_BYTES", 0):
        tiled = pickle.loads(pickle.dumps(source.tiled(state, Context(4, by_tile))))
    assert (type(held), type(tiled)) == (InMemory, TiledAnalogs)
    assert at_once.random() == by_tile.random()
    for tile in tiles:
        expected = held.read(slice(None), tile)
        np.testing.assert_allclose(tiled.read(slice(None), tile), expected, atol=2e-4 * np.abs(expected).max())


def test_a_run_compiles_its_network_once(forecast, caplog):
    method = pcanen.preset("pcanenoi", Grid(200, True), members=6)
    with jax.log_compiles():
        pcanen.assimilate(lambda state, dt: state, method, forecast[:200], [pcanen.Observations([0], [1], 1)] * 4)
    assert sum("Compiling jit(_from_" in record.message for record in caplog.records) == 1


@pytest.mark.parametrize("decoder", ["convolutional", "transposed"])
@pytest.mark.parametrize(("patch", "latents"), [(2624, 492), (656, 110), (328, 55), (164, 28), (82, 14)])
def test_the_papers_networks_have_the_appendixs_layers(patch, latents, decoder):
    from flax import nnx

    architecture = {
        "kind": "paper",
        "patch": patch,
        "latents": latent_size(patch),
        "variational": True,
        "decoder": decoder,
    }
    module = nnx.eval_shape(lambda: build(architecture, 0))
    deep = patch != 82
    sites = patch // (4 if deep else 2)
    assert [layer.kernel.shape[-1] for layer in module.encoder] == [3, 9, 27, 27, 27] + [27, 27] * deep
    leading = [27, 27] if decoder == "convolutional" else [27]
    assert [layer.kernel.shape[-1] for layer in module.decoder] == [*leading * deep, 9, 9, 1]
    assert (module.narrow.kernel.shape, module.widen.kernel.shape) == ((sites, 27, 2 * latents), (latents, 27, sites))
    assert nnx.eval_shape(lambda own: own.decode(own.encode(np.ones((2, patch, 1)))), module).shape == (2, patch, 1)


@pytest.mark.parametrize("stride", [1, 2])
def test_transposed_convolution_scatters_its_kernel(stride, rng):
    from flax import nnx

    layer, x = Layer(2, 3, transposed=True, stride=stride, rngs=nnx.Rngs(0)), rng.standard_normal((1, 5, 2))
    full = np.zeros((5 * stride + 2, 3))
    for i in range(5):
        full[stride * i : stride * i + 3] += x[0, i] @ np.asarray(layer.kernel[...])
    np.testing.assert_allclose(layer(np.float32(x).T).T[0], full[2 - stride :][: 5 * stride], atol=1e-5)


def test_a_singular_covariance_has_a_cholesky_factor(rng):
    for count in (4, 50):
        samples = rng.standard_normal((count, 2)) @ rng.standard_normal((2, 6))
        samples[:, 1] = 7
        factor = cholesky_factor(samples)
        np.testing.assert_array_equal(factor, np.tril(factor))
        np.testing.assert_allclose(factor @ factor.T, np.cov(samples.T), atol=1e-5)


def test_training_learns_and_resumes_to_the_same_weights(small, states, tmp_path, monkeypatch):
    monkeypatch.setattr(library_module, "BLOCK_BYTES", 60 * 4 * 144)  # a library too big to hold
    arguments = {"library": states, "grid": small.grid, "window": 32, **TINY}
    whole = pcanen.train("conv_ae", **arguments)
    assert whole.training["history"][-1]["reconstruction_error"] < 0.7 * states.std()

    descend = Trainer.descend
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Trainer, "descend", lambda self, batch: descend(self, batch) if self.step < 70 else 1 / 0)
        pcanen.train("conv_ae", out=tmp_path, **arguments)
    with pytest.raises(PcanenError, match="another learning_rate"):
        pcanen.train("conv_ae", out=tmp_path, **arguments | {"learning_rate": 1e-3})
    pcanen.train("conv_ae", out=tmp_path, **arguments)
    assert Network.load(tmp_path / "network.safetensors").checksum == whole.checksum
    with pytest.raises(PcanenError, match="holds a trained network"):
        pcanen.train("conv_ae", out=tmp_path, **arguments)

    # The noise is r_z L eps, in independent tiles where a patch is longer than a training patch.
    source = ConstructedAnalogs(small.grid, whole, patches=2, noise=0.5)
    noise = source._draw(5000, Patches(small.grid, 2, 2, stride=8), np.random.default_rng(0)).reshape(10_000, 18)
    factor = whole.tensors["latent_factor"].reshape(8, 8)
    expected = np.kron(np.eye(3), 0.25 * factor @ factor.T)[:18, :18]
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=0.06 * expected.max())


@pytest.mark.parametrize("name", ["conv_vae", "paper_vae"])
@pytest.mark.usefixtures("full_precision")
def test_noise_power_changes_the_latents_units_and_no_reconstruction(forecast, name):
    shipped = Network.load(name)
    module = as_trained(shipped)
    plain = replace(shipped, tensors=shipped.tensors | tensors_of(module))
    patches = np.float32(forecast.reshape(8, 328, 1) - 1) / 3.5
    scaled = with_noise_shape(plain, lambda: (patches, 0 * patches), 0.75)

    means, log_variances = jax.jit(lambda: posterior(module.bottleneck(module.features(patches))))()
    deviations = np.exp(np.reshape(log_variances, (-1, means.shape[-1])).mean(axis=0) / 2)
    units = np.clip((deviations / np.median(deviations)) ** 0.75, 1 / 3, 3)
    assert units.min() < 0.5
    np.testing.assert_allclose(jax.jit(scaled.module.encode)(patches) * units, means, atol=1e-3)
    np.testing.assert_allclose(jax.jit(scaled.module.decode)(means / units), jax.jit(module.decode)(means), atol=1e-3)
    for key, weights in tensors_of(as_trained(scaled)).items():
        np.testing.assert_allclose(weights, plain.tensors[key], atol=1e-5)


def test_a_network_with_its_latents_in_the_units_of_the_loss_gets_little_noise():
    shipped = Network.load("paper_vae")
    plain = replace(shipped, tensors={key: own for key, own in shipped.tensors.items() if key != "latent_units"})
    methods = [pcanen.preset("pcanenoi_paper", Grid(656, True), network=own) for own in (shipped, plain)]
    assert [method.source.noise for method in methods] == [0.36, 0.07]


def test_training_further_starts_where_the_network_was(small, states):
    arguments = {"library": states, "grid": small.grid, "window": 32, **TINY}
    first = pcanen.train(**arguments)
    further = pcanen.train(start=first, **arguments | {"steps": 2, "learning_rate": 1e-9})
    assert steps_before(further.training) == TINY["steps"]
    assert np.ptp(first.tensors["latent_units"]) > 0.1
    for key, tensor in first.tensors.items():
        np.testing.assert_allclose(further.tensors[key], tensor, atol=1e-4)


def test_training_further_needs_the_same_architecture(small, states):
    with pytest.raises(PcanenError, match="has encoder_width=64, not 8"):
        pcanen.train(library=states, grid=small.grid, start="conv_vae", **TINY)
    with pytest.raises(PcanenError, match="not an autoencoder"):
        pcanen.train(library=states, grid=small.grid, start="emulator", **TINY)


def test_a_nan_loss_stops_training_at_its_step(small, states):
    with pytest.raises(pcanen.DivergenceError, match=r"at step \d;"):
        pcanen.train(library=states, grid=small.grid, **TINY | {"learning_rate": 1e20})


def test_the_papers_network_trains_and_names_the_sizes_that_fit(small, states):
    with pytest.raises(PcanenError, match=r"these do: \[1, 2, 3, 4, 6"):
        pcanen.train("paper_vae", library=states, grid=small.grid, patches=5)
    network = pcanen.train("paper_vae", library=states, grid=small.grid, patches=8, steps=100, batch=8, checkpoints=2)
    assert network.training["history"][-1]["reconstruction_error"] < 0.7 * states.std()


def test_validation_shares_no_trajectory_or_stretch_with_training(small, states):
    training, validation = Library(small.grid, states, np.arange(200) % 10).split(0.2)
    assert set(validation % 10) == {8, 9}
    assert set(training % 10) == set(range(8))
    np.testing.assert_array_equal(Library(small.grid, states).split(0.25)[1], np.arange(150, 200))


def test_shipped_weights_are_small_and_say_how_they_were_made():
    paths = list(SHIPPED.iterdir())
    assert sum(path.stat().st_size for path in paths) < 15e6
    assert all(Network.load(path).training["seed"] >= 100 for path in paths)


def test_a_network_keeps_the_format_that_it_was_trained_in(tmp_path):
    Network.load("conv_vae").save(tmp_path / "copy")
    assert pickle.loads(pickle.dumps(Network.load(tmp_path / "copy"))).format_version == 1


def test_damaged_weights_are_refused(tmp_path):
    good, path = SHIPPED / "conv_vae.safetensors", tmp_path / "weights.safetensors"
    raw = good.read_bytes()
    with safe_open(good, "numpy") as file:
        metadata = file.metadata()

    def rewritten(**changes):
        return lambda: save_file(
            load_file(good), path, metadata | {key: json.dumps(own) for key, own in changes.items()}
        )

    for write, words in [
        (lambda: path.write_bytes(raw[: len(raw) // 2]), "not a whole"),
        (lambda: path.write_bytes(pickle.dumps({})), "not a whole"),
        (lambda: save_file({"x": np.zeros(1)}, path), "something else"),
        (lambda: path.write_bytes(raw[:-100] + bytes(100)), "checksum"),
        (rewritten(format_version=99), "upgrade"),
        (rewritten(training=None), "lacks"),
        (rewritten(architecture=json.loads(metadata["architecture"]) | {"latents": 5}), "own architecture"),
    ]:
        write()
        with pytest.raises(PcanenError, match=words):
            pcanen.preset("pcanenoi", Grid(64, True), network=path)
