"""The result of one analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.ensemble.store import Store
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class ObsDiagnostics:
    """What became of each observation given, in its own units. A value that does not apply is NaN.

    Attributes:
        innovation, residual: the observation minus the forecast, and minus the analysis.
        deviation: the forecast's predicted error there. An innovation should be hypot(deviation, error).
        error: the error that the row brought.
        error_used: the error that it was given in effect, after superobs and the robust weight.
        withheld: the observation minus an analysis that saw neither it nor its neighbours, for a sample.
        space: the observations as they were given, with their locations, types and operator.
    """

    innovation: Floats
    residual: Floats
    deviation: Floats
    error: Floats
    error_used: Floats
    withheld: Floats
    space: ObsSpace


@dataclass(frozen=True, eq=False)
class Lagged:
    """An analysis that later observations go on correcting.

    Attributes:
        time: as in `Background`.
        state, spread: in the model's own variables, with NaN on its own day's land.
        members: its anomalies, by the name of their part; none once it is final.
        increment: what an update has just found for `state`, in the variables of the analysis.
    """

    time: float | None
    state: Array
    spread: Array
    members: Mapping[str, Store]
    increment: Array | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """One cycle's result. Fields have the grid's shape, and are zero in masked cells.

    Attributes:
        forecast, mean: the state before and after the update.
        members: those after the update, minus `mean`: (members, *shape), or (0, *shape) if not kept.
        spread: their standard deviation.
        precision: 1 / error variance, summed over the observations at each cell; empty if `members` is.
        flags: for each observation given, 0 if it was used, or why it was not.
        memory: what the source and the method noted for the next cycle.
        lagged: for a smoother, the last few analyses, oldest first. `step` ends them with this one.
        correction: what was added to the forecast for the model's error, if anything was.
        rows: each observation's diagnostics, if they were asked for.
        details: what the method chose and measured, ready for JSON. A run resumes without these last three.
    """

    forecast: Array
    mean: Array
    members: Store
    spread: Array
    precision: Array
    flags: NDArray[np.int8]
    memory: dict[str, Array]
    lagged: tuple[Lagged, ...] = ()
    correction: Array | None = None
    rows: ObsDiagnostics | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def anomalies(self) -> Array:
        """`members` as an array."""
        return self.members.array
