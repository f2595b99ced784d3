"""Training the learned source on the errors of its own twin experiments.

Each round cycles new twins with the network as it stands, then descends on their forecast errors. So
the network learns the errors that it will itself produce.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from pcanen.cycle.online.cycling import Calendar, cycle
from pcanen.ensemble.library import Climate
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.filters import EnOI
from pcanen.methods.sources.learned import LearnedErrors, require_line
from pcanen.methods.sources.predictors import Predictors
from pcanen.models.checked import Model
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.models.nature import nature_run
from pcanen.models.observing import Observe, ObservingNetwork
from pcanen.models.simulate import spin_up_states
from pcanen.networks.error_model import ErrorModel, loss
from pcanen.networks.layers import kernel_sizes
from pcanen.networks.modules import build
from pcanen.networks.network import Network
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, PcanenError, finite, positive, whole
from pcanen.support.streams import Stream, generator
from pcanen.training.loop import Course, Trainer, fit

_GUIDED_ROUNDS = 3  # the innovations set the spread in these, since the network's own means little yet
_LOST = 2.0  # an error this many climatological deviations is worse than no analysis, and ends a twin
_KEPT_POINTS = 3_000_000  # of each scale, the newest, to train on


class _Round(NamedTuple):
    """What a round's twins leave: a way to draw batches, and their median error."""

    batch: Callable[[], Any]
    rmse: float


@dataclass(frozen=True)
class _Twins:
    """The experiments that make the training data. A case is an observing network and a drift of the truth."""

    model: Model
    grid: Grid
    cases: list[tuple[Observe, float]]
    dt: float
    spin_up: float
    cycles: int
    seed: int

    def truth(self, *counters: int, drift: float = 0.0) -> Array:
        def drifting(state: Array, dt: float) -> Array:
            return self.model(state, dt) + drift * dt

        rng = generator(self.seed, Stream.TRAINING_TWINS, *counters)
        return nature_run(drifting if drift else self.model, self.grid, self.cycles, self.dt, self.spin_up, rng)

    def samples(self, number: int, method: EnOI, predictors: Predictors) -> tuple[list[Array], float]:
        """Twin `number`: for each scale (cycles, points, inputs + error), and the RMSE of its second half."""
        observe, drift = self.cases[number % len(self.cases)]
        truth = self.truth(number, 0, drift=drift)
        rng = generator(self.seed, Stream.TRAINING_TWINS, number, 1)
        first = spin_up_states(self.model, self.grid, rng, self.spin_up, self.dt, 1)
        observations = [observe(self.grid.restore(state), rng) for state in truth]
        rows, errors = [], []
        try:
            analyses = cycle(self.model, method, first, observations, Calendar(self.dt), int(rng.integers(2**32)))
            for state, analysis in zip(truth, analyses, strict=True):
                parts = predictors.split((state - analysis.forecast) / predictors.scale)
                rows.append([np.column_stack([analysis.memory[f"inputs{i}"], part]) for i, part in enumerate(parts)])
                errors.append(np.sqrt(np.mean((state - analysis.mean) ** 2)))
                if errors[-1] > _LOST * predictors.scale:
                    break
        except DivergenceError:  # an early network may blow the model up; the cycles before that still teach
            if len(rows) < 2:
                raise
        return [np.array(column, np.float16) for column in zip(*rows, strict=True)], float(
            np.mean(errors[len(errors) // 2 :])
        )


def train_learned(
    model: Model,
    grid: Grid,
    observing: list[Observe] | None,
    dt: float,
    spin_up: float,
    settings: Mapping[str, Any],
    seed: int,
    folder: Path | None,
) -> Network:
    """Train by the `learned` config. With a `folder`, keep checkpoints there and resume from them."""
    require_line(grid)
    rounds, steps, runs, cycles = (whole(key, settings[key]) for key in ("rounds", "steps_per_round", "runs", "cycles"))
    cases = [(observe, 0.0) for observe in observing] if observing else [_case(case) for case in settings["cases"]]
    twins = _Twins(model, grid, cases, positive("dt", dt), finite("spin_up", spin_up, 0), cycles, seed)
    free_run = twins.truth()
    values = free_run if grid.mask is None else free_run[:, ~grid.mask]
    climate = Climate(np.full((1, 1, 1), values.mean(), np.float32), np.full((1, 1), values.std() or 1, np.float32))

    wavelength = settings["wavelength"]
    if wavelength == "auto":
        wavelength = 2 * model.J if isinstance(model, MultiscaleL96) and model.J > 1 else None
    analysis = {"radius": settings["radius"], "wavelength": wavelength, "large_radius": None}
    if wavelength is not None:
        analysis["large_radius"] = settings["large_radius"] or 4 * positive("wavelength", wavelength)
    localization = Localization(grid, **analysis)
    predictors = Predictors(grid, wavelength, climate.terms.item(), climate.scale.item())
    by_scale = [settings["fine"], settings["coarse"]][: len(predictors.counts)]
    scales = [_stack(count, scale_settings) for count, scale_settings in zip(predictors.counts, by_scale, strict=True)]
    architecture = {"kind": "errors", "scales": scales, "wavelength": wavelength}

    observed = [observe(grid.restore(free_run[0]), generator(seed, Stream.VALIDATION)).values for observe, _ in cases]
    record = {**settings, **analysis, "dt": dt, "spin_up": spin_up, "seed": seed}
    record |= {"model": crc32(free_run.tobytes()), "observing": crc32(np.concatenate(observed).tobytes())}
    if observing:
        del record["cases"]

    def network(trainer: Trainer) -> Network:
        return Network.trained(architecture, trainer.module, grid, climate, trainer.training)

    @lru_cache(maxsize=1)
    def begin_round(trainer: Trainer, index: int) -> _Round:
        spread = "auto" if index < min(_GUIDED_ROUNDS, rounds / 2) else None
        method = EnOI(LearnedErrors(grid, network(trainer)), localization, members=settings["members"], spread=spread)
        results = [twins.samples(index * runs + run, method, predictors) for run in range(runs)]
        for scale in range(len(scales)):
            older = [trainer.extra[f"samples{scale}"]] if index else []
            kept = np.concatenate([*older, *(samples[scale] for samples, _ in results)])
            trainer.extra[f"samples{scale}"] = kept[-max(_KEPT_POINTS // kept.shape[1], runs * cycles) :]
        rng = generator(seed, Stream.TRAINING, index)
        cut = partial(_batch, trainer.module, trainer.extra, grid, by_scale, rng)
        return _Round(cut, float(np.median([rmse for _, rmse in results])))

    def batch(trainer: Trainer) -> Any:
        return begin_round(trainer, len(trainer.history)).batch()

    def scores(trainer: Trainer) -> dict[str, float]:
        return {"rmse": begin_round(trainer, len(trainer.history)).rmse}

    return fit(Course(build(architecture, seed), loss, rounds * steps, steps, record, batch, scores, network), folder)


def _case(case: Mapping[str, Any]) -> tuple[Observe, float]:
    if not isinstance(case, Mapping) or set(case) - {"every", "variance", "random", "drift"}:
        raise PcanenError(f"each of cases may set every, variance, random and drift, not {case!r}")
    arguments = dict(case)
    drift = finite("drift", arguments.pop("drift", 0.0))
    return ObservingNetwork(**arguments), drift


def _stack(inputs: int, scale_settings: Mapping[str, Any]) -> dict[str, Any]:
    numbers = {key: whole(key, scale_settings[key]) for key in ("width", "order")}
    return {"inputs": inputs, "sizes": kernel_sizes("sizes", scale_settings["sizes"]), **numbers}


def _batch(
    module: ErrorModel,
    samples: Mapping[str, Array],
    grid: Grid,
    settings: list[Any],
    rng: np.random.Generator,
) -> list[tuple[Array, Array, Array]]:
    """Random windows of each scale: inputs with the network's margins, errors, and which errors count."""
    batch = []
    for scale, scale_settings in enumerate(settings):
        data = samples[f"samples{scale}"]
        size, count = data.shape[1], whole("batch", scale_settings["batch"])
        reach, order, length = (
            module.stacks[scale].reach,
            module.orders[scale],
            min(whole("window", scale_settings["window"]), size),
        )
        starts = rng.integers(size, size=(count, 1))
        if not grid.periodic[0]:
            starts = np.clip(starts - length // 2, 0, size - length)
        cells = starts + np.arange(-order - reach, length + reach)
        inside = (cells >= 0) | grid.periodic[0]
        cells = cells % size if grid.periodic[0] else np.clip(cells, 0, size - 1)
        if grid.mask is not None and scale == 0:
            inside &= ~grid.mask.ravel()[cells]
        windows = data[rng.integers(len(data), size=(count, 1)), cells].astype(np.float32)
        core = slice(reach, cells.shape[1] - reach)
        batch.append((windows[..., :-1], (windows[..., -1] * inside)[:, core], inside[:, core].astype(np.float32)))
    return batch
