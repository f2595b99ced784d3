"""What an ensemble source is."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcanen.geometry.interpolation import Sites


@dataclass(frozen=True, eq=False)
class Rows:
    """What became of each observation given, in its own units. A value that does not apply is NaN.

    Attributes:
        innovation, residual: the observation minus the forecast, and minus the analysis.
        deviation: the forecast's predicted error there. An innovation should be hypot(deviation, error).
        error: the error that the row brought.
        error_used: the error that it was given in effect, after merging and softening.
        withheld: the observation minus an analysis that saw neither it nor its neighbours, for a sample.
        sites: where each row is on the grid.
    """

    innovation: NDArray[np.float64]
    residual: NDArray[np.float64]
    deviation: NDArray[np.float64]
    error: NDArray[np.float64]
    error_used: NDArray[np.float64]
    withheld: NDArray[np.float64]
    sites: Sites


@dataclass(frozen=True, eq=False)
class Analysis:
    """One cycle's result. Fields have the grid's shape, and are zero in masked cells.

    Attributes:
        forecast, mean: the state before and after the update.
        anomalies: the members after the update, minus `mean`: (members, *shape), or (0, *shape) if not kept.
        spread: their standard deviation.
        precision: 1 / error variance, summed over the observations at each cell; empty if `anomalies` is.
        flags: for each observation given, 0 if it was used, or why it was not.
        memory: what the source and the method noted for the next cycle.
        rows: each observation's diagnostics, if they were asked for.
        details: what the method chose and measured, ready for JSON. Neither it nor `rows` is needed to resume.
    """

    forecast: NDArray[Any]
    mean: NDArray[Any]
    anomalies: NDArray[Any]
    spread: NDArray[Any]
    precision: NDArray[Any]
    flags: NDArray[np.int8]
    memory: dict[str, NDArray[Any]]
    rows: Rows | None = None
    details: dict[str, Any] = field(default_factory=dict)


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
    memory: dict[str, NDArray[Any]] = field(default_factory=dict)
    elapsed: float | None = None
    cycles: int = 1


class Source(Protocol):
    """Makes members for a forecast. Two things are optional.

    `carries_members = False` promises never to read `context.previous.anomalies`, which then need not be kept.
    A method `tiled(forecast, context) -> Anomalies` gives the local update the members a piece at a time.
    """

    def __call__(self, forecast: NDArray[Any], context: Context, /) -> ArrayLike:
        """Members, (context.members, *grid.shape). Only their differences from their own mean matter."""
