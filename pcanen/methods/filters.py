"""The two plain methods: EnOI with any source, and the ensemble square-root filter."""

import math
from typing import Any

import numpy as np

from pcanen.arrays import Array
from pcanen.ensemble import Anomalies
from pcanen.errors import DivergenceError, PcanenError
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.kernels.members import BLOCK, join, split
from pcanen.kernels.runtime import threaded
from pcanen.library import Library
from pcanen.methods.method import Method as Method
from pcanen.methods.method import Prior as Prior
from pcanen.observations.table import Located
from pcanen.results.analysis import Analysis
from pcanen.sources.protocol import Context, Source

_GRAIN = 2**16  # values that repay waking a thread


class EnOI(Method):
    """Ensemble optimal interpolation: one forecast a cycle, and members from `source`.

    The members are centred on their own mean, scaled, and attached to the forecast.

    Args:
        source: a callable `(forecast, context) -> members`.
        options: `spread`, `inflation`, `outlier_threshold`, and the other keywords of `Method`.
    """

    def __init__(self, source: Source, localization: Localization, *, members: int, **options: Any) -> None:
        self.streams = hasattr(source, "tiled")
        super().__init__(localization, members=members, **options)
        if not callable(source):
            raise PcanenError(f"source must be a callable (forecast, context) -> members, not {type(source).__name__}")
        self.source = source
        self.carries_members = getattr(source, "carries_members", True)
        library = getattr(source, "library", None)
        self.library = library if isinstance(library, Library) else None

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        if self.local and self.streams:
            tiled: Anomalies = self.source.tiled(forecasts[0], context)  # type: ignore[attr-defined]
            return Prior(forecasts[0], tiled)
        return Prior(forecasts[0], anomalies_of(self.source, forecasts[0], context, self.grid))


class ESRF(Method):
    """The ensemble square-root filter: every member is forecast by the model.

    `options` are `inflation`, `relaxation`, `outlier_threshold`, and the other keywords of `Method`. The
    anomalies are updated in float32. An analysis takes as many forecasts as it is given, from two up.
    """

    carries_members = False  # the model carries them

    def __init__(self, localization: Localization, *, members: int, **options: Any) -> None:
        super().__init__(localization, members=members, **options)
        self.forecasts_per_cycle = self.members

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        if len(forecasts) < 2:
            raise PcanenError(f"the ESRF needs at least 2 forecasts, not {len(forecasts)}; use enoi or hybrid")
        rows = np.ascontiguousarray(forecasts, np.result_type(forecasts, np.float32)).reshape(len(forecasts), -1)
        mean, anomalies = np.empty(self.grid.size), np.empty(rows.shape, np.float32)
        threaded(split, math.ceil(mean.size / BLOCK), rows, mean, anomalies, grain=1 + _GRAIN // (BLOCK * len(rows)))
        return Prior(mean.reshape(self.grid.shape), anomalies.reshape(forecasts.shape))

    def starts(self, analysis: Analysis) -> Array:
        anomalies = analysis.anomalies.reshape(len(analysis.anomalies), -1)
        members = np.empty(anomalies.shape)
        threaded(join, len(members), analysis.mean.ravel(), anomalies, members, grain=1 + _GRAIN // self.grid.size)
        return members.reshape(analysis.anomalies.shape)


def anomalies_of(source: Source, forecast: Array, context: Context, grid: Grid) -> Array:
    """The source's members, checked and centred."""
    members = source(forecast.copy(), context)
    try:
        members = grid.states("the source's result", members)
    except PcanenError as error:
        raise DivergenceError(str(error)) from None
    if len(members) != context.members:
        raise PcanenError(f"the source returned {len(members)} members; it must return {context.members}")
    anomalies = members - members[0]  # exact for equal members, and accurate for a large mean in float32
    anomalies -= anomalies.mean(axis=0)
    return anomalies
