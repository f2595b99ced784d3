"""What an ensemble source is."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from pcanen.arrays import Array
from pcanen.results.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Context:
    """All that a source may use besides the forecast.

    Attributes:
        members: how many members to return.
        rng: this cycle's random numbers.
        previous: the last cycle's analysis, or None in the first cycle.
        season: the forecast's date as a fraction of the year, if it has one.
        memory: arrays that the source may read and replace. They reach the next cycle, even across a restart.
        elapsed: the time since `previous`, in the library's units (seconds, if it has dates); None if unknown.
        cycles: how many cycles have passed since `previous`: 2 after a missed one.
    """

    members: int
    rng: np.random.Generator
    previous: Analysis | None = None
    season: float | None = None
    memory: dict[str, Array] = field(default_factory=dict)
    elapsed: float | None = None
    cycles: int = 1


class Source(Protocol):
    """Makes members for a forecast. Two things are optional.

    `carries_members = False` promises never to read `context.previous.anomalies`, which then need not be kept.
    A method `tiled(forecast, context) -> Anomalies` gives the local update the members a piece at a time.
    """

    def __call__(self, forecast: Array, context: Context, /) -> ArrayLike:
        """Members, (context.members, *grid.shape). Only their differences from their own mean matter."""
