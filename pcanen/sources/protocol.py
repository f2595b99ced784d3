"""What an ensemble source is."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Analysis:
    """One cycle's result. Fields have the grid's shape, and are zero in masked cells.

    Attributes:
        forecast, mean: the state before and after the update.
        anomalies: the members after the update, minus `mean`: (members, *shape).
        spread: their standard deviation.
        precision: 1 / error variance, summed over the observations at each cell.
        flags: for each observation given, 0 if it was used, or why it was not.
        memory: what the source and the method noted for the next cycle.
    """

    forecast: NDArray[Any]
    mean: NDArray[Any]
    anomalies: NDArray[Any]
    spread: NDArray[Any]
    precision: NDArray[Any]
    flags: NDArray[np.int8]
    memory: dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Context:
    """All that a source may use besides the forecast.

    Attributes:
        members: how many members to return.
        rng: this cycle's random numbers.
        previous: the last cycle's analysis, or None in the first cycle.
        season: the forecast's date as a fraction of the year, if it has one.
        memory: arrays that the source may read and replace. They reach the next cycle, even across a restart.
    """

    members: int
    rng: np.random.Generator
    previous: Analysis | None = None
    season: float | None = None
    memory: dict[str, NDArray[Any]] = field(default_factory=dict)


class Source(Protocol):
    def __call__(self, forecast: NDArray[Any], context: Context, /) -> ArrayLike:
        """Members, (context.members, *grid.shape). Only their differences from their own mean matter."""
