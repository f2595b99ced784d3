"""Training an emulator on pairs of consecutive states."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from scipy.ndimage import uniform_filter

from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.library import Climate, Library
from pcanen.geometry.cells import relative_areas
from pcanen.geometry.grid import Grid
from pcanen.methods.sources.smoothing import harmless_smoothing
from pcanen.migrations.networks import NOISE_WITHOUT_BURSTS, emulator_as_begun
from pcanen.networks.emulator import Emulator
from pcanen.networks.kept_states import PAIRS, keep_states
from pcanen.networks.maps import dilated_maps, geometry_maps, multigrid_maps
from pcanen.networks.modules import build, tensors_of
from pcanen.networks.network import Network
from pcanen.networks.polar import highest_wavenumbers
from pcanen.support.arrays import Array, Booleans, Indices, Singles
from pcanen.support.errors import PcanenError, finite, positive, require_memory, warn, whole
from pcanen.support.streams import Stream, generator
from pcanen.training import sizing
from pcanen.training.drivers import ArchiveDrivers, keep_driven
from pcanen.training.loop import Course, Trainer, fit, stopped_record
from pcanen.training.noise import draw_burst, multiscale_noise
from pcanen.training.pairs import Succession, split_pairs
from pcanen.training.validation import judge
from pcanen.training.windows import Batch, Windows

_POOL_STEPS = 2000  # steps between reads of a library that is too big to hold
_SAMPLE_VALUES = 2**24  # read to measure how states change
_VALIDATION_BATCHES = 24
_MULTISCALE_NOISE = [0.07, 0.07, 0.04]
_BURSTS = 0.15  # the share of the batches that get a burst of noise
_SMALL_ERROR = 0.1  # of a step's change: the robust loss is quadratic below it, and linear above
_ACTIVITY_CELLS, _ACTIVITY_LIMITS = 3, (0.2, 2.5)
_BEST = "best/"  # starts the names under which a checkpoint keeps the weights that validated best


class Recipe(NamedTuple):
    """What differs between the designs.

    Attributes:
        weights, activity: as in `Windows`.
        noise, noise_unit: the size of the input's noise at each scale, and what that is a share of in each layer.
        tensors: what the network must keep to make `maps` again, and its filters.
    """

    architecture: dict[str, Any]
    maps: Singles
    weights: Singles | float
    activity: Singles | float
    noise: list[float]
    noise_unit: Array
    tensors: dict[str, Array]


def train_emulator(
    library: Library, forcing: Forcing, settings: Mapping[str, Any], seed: int, folder: Path | None
) -> Network:
    """Train by the `emulator` config, and judge the result. With a `folder`, keep checkpoints and resume from them."""
    succession, lag = Succession.of(library), whole("lag", settings["lag"])
    design, dated, bursts = sizing.choose_design(settings, library.grid), True, True
    if (stopped := stopped_record(folder)) is not None:
        begun, dated, bursts = emulator_as_begun(stopped)
        design = settings["design"] or begun
        settings = {**settings, **{key: settings[key] or stopped[key] for key in ("steps", "batch")}}
    if design == "multigrid" and bursts:
        settings = {**settings, "bursts": _BURSTS}
    length = succession.step and lag * succession.step
    firsts = keep_driven(library, succession.firsts(lag), length, forcing)
    fraction = finite("validation", settings["validation"], least=0)
    pairs = split_pairs(firsts, lag, fraction, library.seasons if dated else None, library.name)
    driven = ArchiveDrivers(library, firsts, length or 1.0, forcing, dated=dated)
    network = fit(_course(library, succession, pairs, design, driven, settings, seed), folder)
    verdict = judge(network, library, pairs[1], driven.maps, generator(seed, Stream.VALIDATION, 2))
    notes: dict[str, Any] = {"verdict": verdict}
    if library.paths and PAIRS.tensor not in network.tensors:  # the files then stand in for a sample
        notes["archive"] = list(library.paths)
    network = replace(network, training=network.training | notes)
    if not verdict["fit"]:
        warn(f"the emulator of {library.name} is {network.verdict}")
    return network


def _course(
    library: Library,
    succession: Succession,
    pairs: tuple[Indices, Indices],
    design: str,
    driven: ArchiveDrivers,
    settings: Mapping[str, Any],
    seed: int,
) -> Course:
    grid, lag, (training, validation) = library.grid, settings["lag"], pairs
    interval = succession.step if settings["interval"] is None else positive("interval", settings["interval"])
    climate = Climate.fit(library, np.union1d(training, training + lag))
    sample = _differences(library, climate, training, lag)
    change = _deviation(sample, library)
    kept_count = PAIRS.count_runs(whole("patterns", settings["patterns"]), grid)
    kept_rows = choose_pairs(library, climate, succession, kept_count)
    kept = {"change": change, **keep_states(PAIRS, library, climate, kept_rows)}
    recipe = (_multigrid_recipe if design == "multigrid" else _dilated_recipe)(settings, grid, climate, sample, kept)
    architecture, kept = recipe.architecture, kept | recipe.tensors | driven.tensors
    if driven.count:
        architecture["drivers"] = driven.count

    module = build(architecture, seed)
    plan = sizing.plan(settings, module, grid, len(training))
    require_memory("a batch", plan.batch_bytes, "lower batch or window")
    cuts: dict[str, Any] = {"lengths": plan.lengths, "margin": plan.margin, "overhang": plan.overhang}
    cuts |= {"drivers": driven.maps, "weights": recipe.weights, "activity": recipe.activity}
    windows: Callable[[Indices], Windows] = partial(Windows, library, climate, lag=lag, maps=recipe.maps, **cuts)
    unseen = windows(validation[:: math.ceil(len(validation) / (plan.batch * _VALIDATION_BATCHES))])
    seen, whole_states = windows(training), plan.lengths is None
    record = {key: value for key, value in settings.items() if not isinstance(value, Mapping) and key != "design"}
    record |= architecture | {"steps": plan.steps, "batch": plan.batch, "seed": seed}
    record |= {"span": interval and lag * interval, "dated": library.seasons is not None}
    if driven.dated:
        record["drivers"] = driven.record
    record |= {"library": [len(library), crc32(sample.tobytes())]}

    def batch(trainer: Trainer) -> Batch:
        rng = generator(seed, Stream.TRAINING, trainer.step, 0)
        clean = seen.draw(plan.batch, rng, generator(seed, Stream.TRAINING, trainer.step // _POOL_STEPS, 1))
        noise = multiscale_noise(clean.states.shape, recipe.noise, rng) * clean.activity * (clean.states != 0)
        noise *= draw_burst(settings.get("bursts", 0.0), rng)
        return clean._replace(states=clean.states + recipe.noise_unit.ravel() * noise)

    def scores(trainer: Trainer) -> dict[str, float]:
        rng, numbers = generator(seed, Stream.VALIDATION), range(_VALIDATION_BATCHES)  # the same batches each time
        held_out = (unseen.draw(plan.batch, rng, generator(seed, Stream.VALIDATION, 1)) for _ in numbers)
        found = _scores(trainer.module, held_out, change.ravel(), whole_states)
        if all(found["explained"] >= row["explained"] for row in trainer.history):
            trainer.extra = {_BEST + name: tensor for name, tensor in tensors_of(trainer.module).items()}
        return found

    def network(trainer: Trainer) -> Network:
        best = max(reversed(trainer.history), key=lambda row: row["explained"])
        latest = Network.trained(architecture, trainer.module, grid, climate, trainer.training | {"scores": best})
        weights = {name.removeprefix(_BEST): tensor for name, tensor in trainer.extra.items()}
        return replace(latest, tensors=latest.tensors | weights | kept)

    every = math.ceil(plan.steps / whole("checkpoints", settings["checkpoints"]))
    robust = "bursts" in settings and len(change) > 1
    loss = partial(_loss, change=change.ravel(), whole_states=whole_states, robust=robust)
    return Course(module, loss, plan.steps, every, record, batch, scores, network)


def _multigrid_recipe(
    settings: Mapping[str, Any], grid: Grid, climate: Climate, sample: Singles, kept: dict[str, Array]
) -> Recipe:
    """A library shows only balanced states. Noise that the successor lacks teaches the way back to them."""
    usual = _MULTISCALE_NOISE if "bursts" in settings else NOISE_WITHOUT_BURSTS
    given = usual if settings["multiscale_noise"] is None else settings["multiscale_noise"]
    if not isinstance(given, list) or not given:
        raise PcanenError(f"multiscale_noise must list a size for each scale, such as [0.2,0.2,0.1], not {given!r}")
    noise = [finite("each of multiscale_noise", size, least=0) for size in given]
    noise[0] = math.hypot(noise[0], finite("noise", settings["noise"], least=0))
    geometry = geometry_maps(grid).astype(np.float16)
    # By the root of the area, since small cells matter less to a score, but no less to stability.
    weights = np.sqrt(relative_areas(grid), dtype=np.float32)[..., None]
    architecture = sizing.multigrid_architecture(settings, grid, geometry.shape[-1])
    maps = multigrid_maps(geometry, climate, _mask(grid))
    tensors: dict[str, Array] = {"geometry": geometry, "highest_wavenumbers": highest_wavenumbers(grid)}
    if PAIRS.tensor not in kept:
        tensors["smoothing"] = harmless_smoothing(np.concatenate([np.zeros_like(sample), sample]), grid)
    return Recipe(architecture, maps, weights, _activity(sample / kept["change"], grid), noise, kept["change"], tensors)


def _dilated_recipe(
    settings: Mapping[str, Any], grid: Grid, climate: Climate, sample: Singles, kept: dict[str, Array]
) -> Recipe:
    """Weak white noise, and less in a model that is rough at the grid's scale, where it would damp what is real."""
    maps = dilated_maps(climate, _mask(grid), tuple(bool(axis.period) for axis in grid.horizontal), grid.stacked_shape)
    patterns = kept[PAIRS.tensor] if PAIRS.tensor in kept else np.concatenate([np.zeros_like(sample), sample])
    smoothing = harmless_smoothing(patterns, grid)
    unit = finite("noise", settings["noise"], least=0) * kept["change"] * smoothing
    architecture = sizing.dilated_architecture(settings, grid, maps.shape[-1], sample)
    return Recipe(architecture, maps, 1.0, 1.0, [1.0], unit, {} if PAIRS.tensor in kept else {"smoothing": smoothing})


def _activity(changes: Array, grid: Grid) -> Singles:
    """The root mean square of `changes` around each cell, (*horizontal, layers).

    Noise in proportion to it does not drown the quiet regions, where an analysis has much of its error.
    """
    around = 1, _ACTIVITY_CELLS, _ACTIVITY_CELLS
    squares, wet = (uniform_filter(field, around) for field in (np.square(changes).mean(axis=0), 1.0 * grid.wet))
    activity = np.sqrt(np.maximum(squares, 0) / np.maximum(wet, 1e-3)).clip(*_ACTIVITY_LIMITS)
    return np.ascontiguousarray(np.moveaxis(activity, 0, -1), np.float32)


def _mask(grid: Grid) -> Booleans | None:
    return None if grid.mask is None else grid.mask.reshape(grid.stacked_shape)


def _errors(module: Emulator, batch: Batch, change: Any, whole_states: bool) -> jax.Array:
    """The predicted change less the true one, in deviations of the climate."""
    states, maps = jnp.asarray(batch.states), jnp.asarray(batch.maps)
    predicted = module(states, maps, module.edges) if whole_states else module.on_windows(states, maps)
    return states + change * predicted - batch.successors


def _loss(module: Emulator, batch: Batch, change: Any, whole_states: bool, robust: bool) -> jax.Array:
    """The mean error, with each layer in units of its usual change. Quiet cells count more.

    A root mean square is set by the few cells that convect, which no network predicts. The `robust` mean is not.
    A single layer does not convect, and its largest errors are those of its jets, which must be learned.
    """
    squares = (_errors(module, batch, change, whole_states) / change) ** 2 / batch.activity
    weight = jnp.maximum(batch.weights.sum(), 1)
    if robust:
        return (batch.weights * jnp.sqrt(squares + _SMALL_ERROR**2)).sum() / weight
    return jnp.sqrt((batch.weights * squares).sum() / weight + 1e-12)


@nnx.jit(static_argnums=3)
def _sums(module: Emulator, batch: Batch, change: Any, whole_states: bool) -> jax.Array:
    """For each layer, the summed squares of the error, of the change and of the successors."""
    parts = jnp.stack([_errors(module, batch, change, whole_states), batch.successors - batch.states, batch.successors])
    return (batch.weights * parts**2).reshape(3, -1, len(change)).sum(axis=1)


def _scores(module: Emulator, held_out: Iterable[Batch], change: Singles, whole_states: bool) -> dict[str, float]:
    """The share of the change's variance that is explained, and the error in deviations of the climate."""
    sums = [np.asarray(_sums(module, batch, change, whole_states)) for batch in held_out]
    errors, changes, successors = np.sum(sums, axis=0, dtype=float)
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
    cells = np.maximum(library.grid.wet.sum(space, keepdims=True), 1)
    squares = np.square(differences).mean(axis=0).sum(space, keepdims=True, dtype=np.float64)
    return np.sqrt(squares / cells).clip(1e-6).astype(np.float32)


def choose_pairs(library: Library, climate: Climate, succession: Succession, count: int) -> Indices:
    """The rows that stand in for the library later: states from all over it, then the state some steps after each.

    The two of a pair are far enough apart to differ by about half the climate's deviation.
    """
    lag = 1
    while count and len(succession.firsts(2 * lag)) >= count:
        differences = _differences(library, climate, _evenly(succession.firsts(lag), 16), lag)
        if np.mean(_deviation(differences, library) ** 2) > 0.16:
            break
        lag *= 2
    rows = _evenly(succession.firsts(lag), count)
    return np.concatenate([rows, rows + lag])
