"""The limit on what `spread=auto` adds to the true forecasts of a hybrid.

One factor serves all of a variable's cells. The observations take it back only where they are strong, as at the sea's
surface, so elsewhere the forecasts' differences would grow with every cycle. A few forecasts correlate such cells with
the observations by chance, and each analysis would then add noise of that growing size.
"""

import numpy as np

from pcanen.ensemble.anomalies import scale_variables
from pcanen.ensemble.store import each
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Floats, ratio

_REGROWTH = 1 / 3  # of the source's spread, to which forecasts that have collapsed may be brought back


def largest_forecast_spread(forecasts: Array, blended: Array, share: float, grid: Grid, factors: Floats) -> Array:
    """At each cell, the spread that the `forecasts` came with, or a part of the source's if that is more.

    They have that `share` of the `blended` variance. `spread=auto` multiplies each variable's variance by its factor.
    """
    source = np.sqrt(np.maximum(blended**2 - share * forecasts**2, 0) / max(1 - share, 0.01))
    return np.maximum(forecasts, _REGROWTH * scale_variables(source[None], grid, factors)[0])


def limit_spread(anomalies: Array, limit: Array) -> None:
    """Shrink `anomalies` in place, at the cells where their spread is over `limit`."""
    spread = np.sqrt(sum(np.square(member) for member in each(anomalies)) / (len(anomalies) - 1))
    shrinkage = np.minimum(ratio(limit, spread), 1).astype(anomalies.dtype)
    for member in each(anomalies):
        member *= shrinkage
