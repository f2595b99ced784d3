"""Training an emulator on pairs of consecutive states."""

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

from pcanen.arrays import Array, Indices, Singles
from pcanen.errors import finite, positive, require_memory, warn, whole
from pcanen.library import Climate, Library
from pcanen.networks.emulator import Emulator
from pcanen.networks.modules import build, tensors_of
from pcanen.networks.network import Network
from pcanen.networks.stepper import fixed_maps, wet_cells
from pcanen.sources.smoothing import harmless_smoothing
from pcanen.streams import Stream, generator
from pcanen.training import sizing
from pcanen.training.loop import Course, Trainer, fit
from pcanen.training.pairs import Succession
from pcanen.training.windows import Batch, Windows

_POOL_STEPS = 2000  # steps between reads of an archive that is too big to hold
_SAMPLE_VALUES = 2**24  # read to measure how states change
_PATTERN_VALUES, _FEWEST_PATTERNS = 2**27, 13  # a large grid keeps fewer pairs
_VALIDATION_BATCHES = 24
_TOO_FAR = 0.4  # an error with this share of the climate's variance is little better than knowing nothing
_BEST = "best/"  # starts the names under which a checkpoint keeps the weights that validated best


def train_emulator(library: Library, settings: Mapping[str, Any], seed: int, folder: Path | None) -> Network:
    """Train by the `emulator` config. With a `folder`, keep checkpoints there and resume from them."""
    network = fit(_course(library, settings, seed), folder)
    scores = network.training["scores"]
    if scores["error"] ** 2 > _TOO_FAR:
        warn(
            f"the states of {library.name} are too far apart to learn from: one step leaves an error of "
            f"{scores['error']:.0%} of the climate's deviation; store states more often, or use method=enoi"
        )
    elif scores["explained"] < 0:
        warn(
            f"the emulator of {library.name} predicts unseen states worse than no change would; "
            "give more states or raise steps, or use method=enoi"
        )
    return network


def _course(library: Library, settings: Mapping[str, Any], seed: int) -> Course:
    grid, lag = library.grid, whole("lag", settings["lag"])
    succession = Succession.of(library)
    training, validation = succession.split(lag, finite("validation", settings["validation"], least=0), library.name)
    interval = succession.step if settings["interval"] is None else positive("interval", settings["interval"])
    climate = Climate.fit(library, np.union1d(training, training + lag))
    sample = _differences(library, climate, training, lag)
    change = _deviation(sample, library)
    periodic = tuple(bool(axis.period) for axis in grid.horizontal)
    mask = None if grid.mask is None else grid.mask.reshape(grid.stacked_shape)
    maps = fixed_maps(climate, mask, periodic, grid.stacked_shape)

    architecture = sizing.architecture(settings, grid, maps.shape[-1], sample)
    module = build(architecture, seed)
    plan = sizing.plan(settings, module, grid, len(training))
    require_memory("a batch", plan.batch_bytes, "lower batch or window")
    windows = partial(Windows, library, climate, lag=lag, maps=maps, lengths=plan.lengths, margin=plan.margin)
    rng = generator(seed, Stream.VALIDATION)
    unseen = windows(validation[:: math.ceil(len(validation) / (plan.batch * _VALIDATION_BATCHES))])
    held_out = [unseen.draw(plan.batch, rng, generator(seed, Stream.VALIDATION, 1)) for _ in range(_VALIDATION_BATCHES)]
    seen = windows(training)
    kept = {"change": change, **_patterns(library, climate, succession, whole("patterns", settings["patterns"]))}
    # An archive shows only the attractor. Noise that the successor lacks teaches the way back to it. But in a
    # model that is itself rough at the grid's scale, it would teach the network to damp what is real.
    smoothness = harmless_smoothing(kept["patterns"], grid)
    noise = (finite("noise", settings["noise"], least=0) * change * smoothness).ravel()
    record = {key: own for key, own in settings.items() if not isinstance(own, Mapping)}
    record |= architecture | {"steps": plan.steps, "batch": plan.batch, "seed": seed}
    record |= {"span": interval and lag * interval, "dated": library.seasons is not None}
    record |= {"library": [len(library), crc32(sample.tobytes())]}

    def batch(trainer: Trainer) -> Batch:
        rng = generator(seed, Stream.TRAINING, trainer.step, 0)
        clean = seen.draw(plan.batch, rng, generator(seed, Stream.TRAINING, trainer.step // _POOL_STEPS, 1))
        kicks = rng.standard_normal(clean.states.shape, np.float32) * (clean.states != 0)
        return clean._replace(states=clean.states + noise * kicks)

    def scores(trainer: Trainer) -> dict[str, float]:
        found = _scores(trainer.module, held_out, change.ravel())
        if all(found["explained"] >= row["explained"] for row in trainer.history):
            trainer.extra = {_BEST + name: tensor for name, tensor in tensors_of(trainer.module).items()}
        return found

    def network(trainer: Trainer) -> Network:
        best = max(reversed(trainer.history), key=lambda row: row["explained"])
        latest = Network.trained(architecture, trainer.module, grid, climate, trainer.training | {"scores": best})
        weights = {name.removeprefix(_BEST): tensor for name, tensor in trainer.extra.items()}
        return replace(latest, tensors=latest.tensors | weights | kept)

    every = math.ceil(plan.steps / whole("checkpoints", settings["checkpoints"]))
    return Course(module, partial(_loss, change=change.ravel()), plan.steps, every, record, batch, scores, network)


def _errors(module: Emulator, batch: Batch, change: Any) -> jax.Array:
    """The predicted change less the true one, in deviations of the climate."""
    states, maps = jnp.asarray(batch.states), jnp.asarray(batch.maps)
    predicted = module.on_windows(states, maps) if module.wavelength is None else module(states, maps)
    return states + change * predicted - batch.successors


def _loss(module: Emulator, batch: Batch, change: Any) -> jax.Array:
    """The root mean square error, with each layer in units of its usual change."""
    squares = batch.weights * (_errors(module, batch, change) / change) ** 2
    return jnp.sqrt(squares.sum() / jnp.maximum(batch.weights.sum(), 1) + 1e-12)


@nnx.jit
def _sums(module: Emulator, batch: Batch, change: Any) -> jax.Array:
    """For each layer, the summed squares of the error, of the change and of the successors."""
    parts = jnp.stack([_errors(module, batch, change), batch.successors - batch.states, batch.successors])
    return (batch.weights * parts**2).reshape(3, -1, len(change)).sum(axis=1)


def _scores(module: Emulator, held_out: list[Batch], change: Singles) -> dict[str, float]:
    """The share of the change's variance that is explained, and the error in deviations of the climate."""
    errors, changes, successors = np.sum([_sums(module, batch, change) for batch in held_out], axis=0, dtype=float)
    unexplained = np.sum(errors / change**2) / max(np.sum(changes / change**2), 1e-30)
    return {"explained": float(1 - unexplained), "error": math.sqrt(errors.sum() / max(successors.sum(), 1e-30))}


def _evenly(rows: Indices, count: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(np.intp)]


def _differences(library: Library, climate: Climate, firsts: Indices, lag: int) -> Singles:
    """A sample of changes over `lag` steps, (count, layers, *horizontal), in deviations of the climate."""
    rows = _evenly(firsts, int(np.clip(_SAMPLE_VALUES // library.grid.size, 4, 200)))
    return (library.read(rows + lag) - library.read(rows)) / climate.scale


def _deviation(differences: Singles, library: Library) -> Singles:
    """The root mean square of each layer, (layers, 1, ...). A layer that never changes gets a tiny one."""
    space = tuple(range(1, differences.ndim - 1))
    cells = np.maximum(wet_cells(library.grid).sum(space, keepdims=True), 1)
    squares = np.square(differences).mean(axis=0).sum(space, keepdims=True, dtype=np.float64)
    return np.sqrt(squares / cells).clip(1e-6).astype(np.float32)


def _patterns(library: Library, climate: Climate, succession: Succession, count: int) -> dict[str, Array]:
    """What stands in for the library later: states from all over it, then the state some steps after each.

    The two of a pair are far enough apart to differ by about half the climate's deviation.
    """
    count, lag = min(count, max(_FEWEST_PATTERNS, _PATTERN_VALUES // (2 * library.grid.size))), 1
    while len(succession.firsts(2 * lag)) >= count:
        differences = _differences(library, climate, _evenly(succession.firsts(lag), 16), lag)
        if np.mean(_deviation(differences, library) ** 2) > 0.16:
            break
        lag *= 2
    rows = _evenly(succession.firsts(lag), count)
    standard = library.anomalies(np.concatenate([rows, rows + lag]), climate) * wet_cells(library.grid) / climate.scale
    return {"patterns": standard.clip(-6e4, 6e4).astype(np.float16)}
