"""Calling a user's model, and checking what comes back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.models.double_gyre import DoubleGyre
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import DivergenceError, PcanenError

Model = Callable[[Floats, float], Any]


def advance(model: Model, grid: Grid, states: Array, dt: float, when: str) -> Floats:
    """Forecast each of `states`, (count, *grid.shape).

    A user's model gets one state at a time: a float64 copy that it may overwrite, NaN in masked cells.
    """
    try:
        if isinstance(model, MultiscaleL96 | DoubleGyre):
            return model(states, dt)
        forecasts = np.empty(states.shape)
        for index, state in enumerate(states):
            forecasts[index] = grid.state("its result", model(np.array(grid.restore(state), np.float64), dt))
        return forecasts
    except PcanenError as error:
        raise DivergenceError(f"the model failed in {when}: {error}") from None
