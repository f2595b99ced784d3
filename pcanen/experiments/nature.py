"""The truth of a twin experiment, and the first forecasts, which know nothing of it."""

from functools import lru_cache

import numpy as np

from pcanen.arrays import Array
from pcanen.experiments.observing import Observe as Observe
from pcanen.experiments.observing import ObservingNetwork as ObservingNetwork
from pcanen.experiments.simulate import spun_up
from pcanen.geometry.grid import Grid
from pcanen.models.checked import Model, advance
from pcanen.models.double_gyre import DoubleGyre
from pcanen.progress import track
from pcanen.streams import Stream, generator

_EDDY_TIME = 250.0  # after which the gyre's eddies are somewhere else


def nature_run(model: Model, grid: Grid, cycles: int, dt: float, spin_up: float, rng: np.random.Generator) -> Array:
    """The truth at each cycle, (cycles, *grid.shape)."""
    truth = np.empty((cycles, *grid.shape))
    truth[:1] = spun_up(model, grid, rng, spin_up, dt, 1)
    for index in track(range(1, cycles), "Truth"):
        truth[index] = advance(model, grid, truth[index - 1 : index], dt, f"cycle {index} of the truth")[0]
    return truth


def first_forecasts(model: Model, grid: Grid, seed: int, spin_up: float, dt: float, count: int) -> Array:
    """`count` unrelated states on the model's attractor."""
    if isinstance(model, DoubleGyre):
        return np.stack([_along_one_run(model, seed, spin_up, dt, index) for index in range(count)])
    return spun_up(model, grid, generator(seed, Stream.FIRST_FORECAST), spin_up, dt, count)


@lru_cache(maxsize=256)  # the jobs of a sweep share them
def _along_one_run(model: DoubleGyre, seed: int, spin_up: float, dt: float, index: int) -> Array:
    """A spin-up for each member would cost more than the experiment."""
    if index == 0:
        return np.asarray(spun_up(model, model.grid, generator(seed, Stream.FIRST_FORECAST), spin_up, dt, 1)[0])
    return model(_along_one_run(model, seed, spin_up, dt, index - 1), _EDDY_TIME)
