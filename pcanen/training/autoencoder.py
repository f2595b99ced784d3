"""Training an autoencoder on patches cut at random from a library (the paper's section 4.1)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from zlib import crc32

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from pcanen.ensemble.library import Climate, Library
from pcanen.geometry.grid import Grid
from pcanen.networks.autoencoder import Autoencoder, posterior
from pcanen.networks.kept_states import SINGLES, keep_states
from pcanen.networks.layers import kernel_sizes
from pcanen.networks.modules import build
from pcanen.networks.network import LayerOrder, Network, steps_before
from pcanen.networks.paper import latent_size
from pcanen.support.arrays import Indices, Singles
from pcanen.support.errors import PcanenError, finite, one_of, positive, require_memory, whole
from pcanen.support.streams import Stream, generator
from pcanen.training.loop import Course, Trainer, fit
from pcanen.training.noise_shape import as_trained, with_noise_shape

_POOL_STEPS = 100  # steps between reads of a library that is too big to hold
_KEPT_STATES = 100  # the default number of static members
_SAMPLE_VALUES = 2**19  # in the validation sample, and in each batch encoded for the latent covariance


def train_autoencoder(library: Library, settings: Mapping[str, Any], seed: int, folder: Path | None) -> Network:
    """Train by a `network` config. With a `folder`, keep checkpoints there and resume from them."""
    grid = library.grid
    usual = settings.get("lines" if len(grid.horizontal) == 1 else "planes", {})
    settings = {
        key: usual.get(key) if value is None else value
        for key, value in settings.items()
        if not isinstance(value, Mapping)
    }
    architecture, window = _architecture(settings, grid)
    # This has no part in the descent, so it stays out of the record, and a checkpoint resumes under any value.
    noise_power = finite("noise_power", settings.pop("noise_power"), least=0)
    start = _start(settings.pop("start"), architecture | {"seasonal": bool(settings["seasonal"])}, grid)
    steps, batch = whole("steps", settings["steps"]), whole("batch", settings["batch"])
    require_memory("a batch", 400.0 * batch * math.prod(window) * grid.stacked_shape[0], "lower batch or window")
    every = math.ceil(steps / whole("checkpoints", settings["checkpoints"]))
    training, validation = library.split(finite("validation", settings["validation"], least=0))
    climate = start.climate if start else Climate.fit(library, training, seasonal=bool(settings["seasonal"]))
    patches = _Sampler(library, climate, training, window)
    sample_size = max(8, _SAMPLE_VALUES // (math.prod(window) * grid.stacked_shape[0]))
    held_out = _Sampler(library, climate, validation, window).draw(sample_size, generator(seed, Stream.VALIDATION))

    module = as_trained(start) if start else build(architecture, whole("seed", seed, 0))
    units = climate.scale.ravel()
    weight = units if settings["error_unit"] is None else 1 / positive("error_unit", settings["error_unit"])
    record = {
        **settings,
        "seed": seed,
        "patch_shape": list(window),
        "library": [len(library), crc32(held_out[0].tobytes())],
    }
    if start:
        record["start"] = {"checksum": start.checksum, "training": start.training}
    skipped = steps_before(record)  # so that it sees new batches
    latents = (batch, *module.latent_shape(window))
    kept_count = SINGLES.count_runs(min(len(library), _KEPT_STATES), grid)
    kept = keep_states(SINGLES, library, climate, np.linspace(0, len(library) - 1, kept_count).round().astype(np.intp))

    def next_batch(trainer: Trainer) -> tuple[Singles, ...]:
        step = skipped + trainer.step
        rng = generator(seed, Stream.TRAINING, step, 0)
        drawn = patches.draw(batch, rng, generator(seed, Stream.TRAINING, step // _POOL_STEPS, 1))
        return *drawn, rng.standard_normal(latents, np.float32)

    def scores(trainer: Trainer) -> dict[str, float]:
        error = _reconstruction_error(trainer.module, *held_out, units if len(grid.variables) == 1 else 1.0)
        return {"reconstruction_error": float(error)}

    def network(trainer: Trainer) -> Network:
        trained = Network.trained(architecture, trainer.module, grid, climate, trainer.training)
        trained = replace(trained, tensors=trained.tensors | kept)
        draw = partial(patches.draw, sample_size, generator(seed, Stream.VALIDATION, 1))
        return with_noise_shape(trained, draw, noise_power)

    return fit(Course(module, partial(_loss, weight=weight), steps, every, record, next_batch, scores, network), folder)


def _start(given: Any, wanted: Mapping[str, Any], grid: Grid) -> Network | None:
    """The network to train further, if it fits."""
    if given is None:
        return None
    start = Network.load(given)
    start.require("conv", "paper")
    for key, trained in (start.architecture | {"seasonal": bool(start.training.get("seasonal"))}).items():
        if trained != wanted.get(key):
            raise PcanenError(
                f"{start.name} has {key}={trained}, not {wanted.get(key)}; give the settings that it was trained with"
            )
    start.check(grid)
    if start.match_layers(grid.layers) != LayerOrder():
        raise PcanenError(f"{start.name} has the library's layers in another order; give them in its own")
    return start


def _architecture(settings: Mapping[str, Any], grid: Grid) -> tuple[dict[str, Any], tuple[int, ...]]:
    """The module's arguments, and the shape of a training patch."""
    channels, *sizes = grid.stacked_shape
    common = {
        "kind": one_of("an autoencoder's kind", settings["kind"], ("conv", "paper")),
        "variational": bool(settings["variational"]),
    }
    if settings["kind"] == "paper":
        count = whole("patches", settings["patches"])
        if len(sizes) > 1 or channels > 1 or grid.mask is not None:
            raise PcanenError("the paper's network takes one unmasked one-dimensional field; use network=conv_vae")
        if sizes[0] % (2 * count):
            fits = [p for p in range(1, 65) if sizes[0] % (2 * p) == 0]
            raise PcanenError(
                f"patches={count} does not cut {sizes[0]} cells into patches of even size; these do: {fits}"
            )
        patch = sizes[0] // count
        require_memory("the paper's network", 250.0 * patch**2, "raise patches, or use network=conv_vae")
        decoder = one_of("decoder", settings["decoder"], ("convolutional", "transposed"))
        return common | {"patch": patch, "latents": latent_size(patch), "decoder": decoder}, (patch,)

    numbers = {key: whole(key, settings[key]) for key in ("stride", "latents", "encoder_width", "decoder_width")}
    kernels = {key: kernel_sizes(key, settings[key]) for key in ("encoder_sizes", "decoder_sizes")}
    stride = numbers["stride"]
    window = tuple(math.ceil(min(whole("window", settings["window"]), size) / stride) * stride for size in sizes)
    shape = {"dimensions": len(sizes), "channels": channels, "masked": grid.mask is not None}
    return common | shape | numbers | kernels, window


class _Sampler:
    """Standardised patches at random offsets in random states, and their masks, both channels last."""

    def __init__(self, library: Library, climate: Climate, rows: Indices, window: tuple[int, ...]) -> None:
        self.library, self.climate, self.rows, self.window = library, climate, rows, window
        grid = library.grid
        mask = np.zeros(grid.shape, bool) if grid.mask is None else grid.mask
        self.mask = np.moveaxis(mask.reshape(grid.stacked_shape), 0, -1)
        self.pooled = np.empty(0, np.intp)

    def draw(
        self, count: int, rng: np.random.Generator, pool_rng: np.random.Generator | None = None
    ) -> tuple[Singles, Singles]:
        """`pool_rng` picks which states to hold, if they do not all fit."""
        rows = self.rows
        if len(rows) > self.library.block:
            rows = np.sort((pool_rng or rng).choice(rows, self.library.block, replace=False))
        if not np.array_equal(rows, self.pooled):
            standardised = np.moveaxis(self.library.anomalies(rows, self.climate) / self.climate.scale, 1, -1)
            self.pooled, self.pool = rows, np.where(self.mask, 0, standardised)
        cells = []
        for axis, length in zip(self.library.grid.horizontal, self.window, strict=True):
            size = axis.values.size
            along = rng.integers(size if axis.period else max(size - length, 0) + 1, size=(count, 1)) + np.arange(
                length
            )
            cells.append(along % size if axis.period else np.minimum(along, size - 1))
        index = (cells[0],) if len(cells) == 1 else (cells[0][:, :, None], cells[1][:, None])
        states = rng.integers(len(rows), size=(count, *(1,) * len(cells)))
        return self.pool[(states, *index)], self.mask[index].astype(np.float32)


def _loss(module: Autoencoder, batch: tuple[jax.Array, jax.Array, jax.Array], weight: Any) -> jax.Array:
    """Half the summed squared error plus, for a VAE, the Kullback-Leibler term; per value, not per patch."""
    patches, masks, noise = batch
    latents, divergence = module.bottleneck(module.features(module.inputs(patches, masks))), jnp.zeros(())
    if module.variational:
        mean, log_variance = posterior(latents)
        divergence = 0.5 * jnp.sum(mean**2 + jnp.exp(log_variance) - log_variance - 1)
        latents = mean + jnp.exp(log_variance / 2) * noise
    error = (module.decode(latents) - patches) * (1 - masks) * weight
    return (0.5 * jnp.sum(error**2) + divergence) / patches.size


@nnx.jit
def _reconstruction_error(module: Autoencoder, patches: Any, masks: Any, units: Any) -> jax.Array:
    """The paper's RE: the root mean square of d(e(x)) - x."""
    error = (module.decode(module.encode(module.inputs(patches, masks))) - patches) * (1 - masks) * units
    return jnp.sqrt(jnp.sum(error**2) / jnp.sum(1 - masks))
