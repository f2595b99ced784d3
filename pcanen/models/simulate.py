"""Free runs of a model: states on its attractor, and libraries of them."""

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.models.atmosphere import Atmosphere
from pcanen.models.checked import Model, advance
from pcanen.models.double_gyre import DoubleGyre
from pcanen.models.standard import experiment_of
from pcanen.support.arrays import Array
from pcanen.support.errors import finite, positive, require_memory, whole
from pcanen.support.progress import track
from pcanen.support.streams import Stream, generator


def spin_up_states(model: Model, grid: Grid, rng: np.random.Generator, spin_up: float, dt: float, count: int) -> Array:
    """`count` states that have run for `spin_up`, in steps of about `dt`, from standard normal noise.

    The double gyre and the atmosphere have their own first states instead.
    """
    if isinstance(model, DoubleGyre | Atmosphere):
        states = np.stack([model.start(rng) for _ in range(count)])
    else:
        states = rng.standard_normal((count, *grid.shape))
    steps = round(spin_up / dt)
    for _ in range(steps):
        states = advance(model, grid, states, spin_up / steps, "the spin-up")
    return states


def simulate(
    model: Model,
    grid: Grid,
    *,
    trajectories: int | None = None,
    states: int | None = None,
    interval: float | None = None,
    spin_up: float | None = None,
    seed: int,
) -> Library:
    """A library of `states` states, `interval` apart, from each of several independent runs.

    What is not given comes from the model's own experiment. Each run's times start from zero.
    """
    standard = experiment_of(model)
    trajectories = whole("trajectories", standard.trajectories if trajectories is None else trajectories)
    states = whole("states", standard.states if states is None else states)
    interval = positive("interval", standard.interval if interval is None else interval)
    spin_up = finite("spin_up", standard.spin_up if spin_up is None else spin_up, least=0)
    count = trajectories * states
    require_memory("the library", 4.0 * count * grid.size, "lower trajectories or states")

    current = spin_up_states(model, grid, generator(seed, Stream.LIBRARY), spin_up, interval, trajectories)
    library = np.empty((trajectories, states, *grid.shape), np.float32)
    for index in track(range(states), "Simulating"):
        library[:, index] = current = advance(model, grid, current, interval, f"state {index} of the library")
    runs, steps = np.divmod(np.arange(count), states)
    return Library(grid, library.reshape(count, *grid.shape), runs, times=interval * steps)
