"""The truth of a twin experiment, and its first forecasts."""

from functools import lru_cache
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.models.checked import Model, advance
from pcanen.models.simulate import spin_up_states
from pcanen.models.standard import experiment_of
from pcanen.support.arrays import Array
from pcanen.support.progress import track
from pcanen.support.streams import Stream, generator


def nature_run(model: Model, grid: Grid, cycles: int, dt: float, spin_up: float, rng: np.random.Generator) -> Array:
    """The truth at each cycle, (cycles, *grid.shape)."""
    truth = np.empty((cycles, *grid.shape))
    truth[:1] = spin_up_states(model, grid, rng, spin_up, dt, 1)
    for index in track(range(1, cycles), "Truth"):
        truth[index] = advance(model, grid, truth[index - 1 : index], dt, f"cycle {index} of the truth")[0]
    return truth


def first_forecasts(model: Model, grid: Grid, seed: int, spin_up: float, dt: float, count: int) -> Array:
    """`count` unrelated states on the model's attractor."""
    if experiment_of(model).memory is not None:
        return np.stack([_along_one_run(model, seed, spin_up, dt, index) for index in range(count)])
    return spin_up_states(model, grid, generator(seed, Stream.FIRST_FORECAST), spin_up, dt, count)


def forecasts_near(truth: Array, error: float, unrelated: Array) -> Array:
    """First forecasts whose mean misses `truth`, and which differ, by `error` times the climate's anomalies.

    `unrelated` are states of the climate: two for the mean's error, and then one for each forecast.
    """
    first, second, members = unrelated[0], unrelated[1], unrelated[2:]
    return np.asarray(truth + error * ((first - second) / np.sqrt(2) + members - members.mean(axis=0)))


@lru_cache(maxsize=256)  # the jobs of a sweep share them
def _along_one_run(model: Any, seed: int, spin_up: float, dt: float, index: int) -> Array:
    """A spin-up for each member would cost more than the experiment."""
    if index == 0:
        return np.asarray(spin_up_states(model, model.grid, generator(seed, Stream.FIRST_FORECAST), spin_up, dt, 1)[0])
    return np.asarray(model(_along_one_run(model, seed, spin_up, dt, index - 1), experiment_of(model).memory))
