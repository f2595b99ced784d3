"""Calling a user's model, and checking what comes back."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.models.double_gyre import DoubleGyre
from pcanen.models.lorenz96 import MultiscaleL96
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import DivergenceError, PcanenError

Model = Callable[..., Any]  # (state, dt), or (state, dt, date)


def takes_date(model: Model) -> bool:
    try:
        return "date" in inspect.signature(model).parameters
    except ValueError:  # it has no signature
        return False


def needs_date(model: Model) -> bool:
    return takes_date(model) and inspect.signature(model).parameters["date"].default is inspect.Parameter.empty


def advance(model: Model, grid: Grid, states: Array, dt: float, when: str, date: Any = None) -> Floats:
    """Forecast each of `states`, (count, *grid.shape).

    A user's model gets one state at a time: a float64 copy that it may overwrite, NaN in masked cells. If it
    has a parameter `date`, it gets the date of that state too.
    """
    try:
        if isinstance(model, MultiscaleL96 | DoubleGyre):
            return model(states, dt)
        if date is not None and takes_date(model):
            model = partial(model, date=date)
        forecasts = np.empty(states.shape)
        for index, state in enumerate(states):
            forecasts[index] = grid.state("its result", model(np.array(grid.restore(state), np.float64), dt))
        return forecasts
    except PcanenError as error:
        raise DivergenceError(f"the model failed in {when}: {error}") from None
