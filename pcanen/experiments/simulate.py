"""Free runs of a model: states on its attractor, and libraries of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import positive, require_memory, whole
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.models.checked import Model, advance
from pcanen.progress import track
from pcanen.streams import Stream, generator


def spun_up(model: Model, grid: Grid, rng: np.random.Generator, spin_up: float, dt: float, count: int) -> NDArray[Any]:
    """`count` states that have run for `spin_up`, in steps of about `dt`, from standard normal noise."""
    states = rng.standard_normal((count, *grid.shape))
    steps = round(spin_up / dt)
    for _ in range(steps):
        states = advance(model, grid, states, spin_up / steps, "the spin-up")
    return states


def simulate(
    model: Model,
    grid: Grid,
    *,
    trajectories: int = 40,
    states: int = 200,
    interval: float = 0.25,
    spin_up: float,
    seed: int,
) -> Library:
    """A library of `states` states, `interval` apart, from each of several independent runs."""
    count = whole("trajectories", trajectories) * whole("states", states)
    require_memory("the library", 4.0 * count * grid.size, "lower trajectories or states")
    interval = positive("interval", interval)
    current = spun_up(model, grid, generator(seed, Stream.LIBRARY), spin_up, interval, trajectories)
    library = np.empty((trajectories, states, *grid.shape), np.float32)
    for index in track(range(states), "Simulating"):
        library[:, index] = current = advance(model, grid, current, interval, f"state {index} of the library")
    return Library(grid, library.reshape(count, *grid.shape), np.arange(count) // states)
