"""What an analysis starts from, besides the observations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.store import Store
from pcanen.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Background:
    """The true forecasts, when they are for, and what drove them there. Only the forecasts must be known.

    Attributes:
        forecasts: (count, *grid.shape), zero in masked cells.
        season, elapsed, cycles: as in `Context`.
        time: that of the forecasts, in seconds since 1970 if they have a `season`, and else in the model's own unit.
        interval: the time since the last analysis in that unit, which the model's own `elapsed` need not be in.
        start_date: the date of the last analysis.
        limits: gives the least and the greatest value that each layer may have, (2, layers).
        starts: the states that the forecasts started from, if there are several.
    """

    forecasts: Store
    season: float | None = None
    elapsed: float | None = None
    cycles: int = 1
    time: float | None = None
    interval: float | None = None
    start_date: Any = None
    forcing: Forcing | None = None
    limits: Callable[[], Floats] | None = None
    starts: Store | None = None
