"""The two plain methods: EnOI with any source, and the ensemble square-root filter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, InMemory, OnDisk
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import average_members, each, is_on_disk
from pcanen.geometry.localization import Localization
from pcanen.kernels.members import BLOCK, join, split
from pcanen.kernels.runtime import threaded
from pcanen.methods.analysis import Analysis
from pcanen.methods.method import Method
from pcanen.methods.sources.protocol import Context, Source, TiledSource, carries_members, draw_anomalies, network_of
from pcanen.networks.network import Network
from pcanen.observations.members import observe_forecasts
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError
from pcanen.update.protocol import Prior

_GRAIN = 2**16  # values that repay waking a thread


@dataclass(eq=False, repr=False)
class EnOI(Method):
    """Ensemble optimal interpolation: one forecast a cycle, and members from `source`.

    The members are centred on their own mean, scaled, and attached to the forecast.

    Args:
        source: a callable `(forecast, context) -> members`.
        localization: how far an observation reaches. It brings the grid.
        members: how many the source is asked for.
        spread, inflation, relaxation, outlier_threshold, checks, merge, update, stride, scheme: the settings of
            those names that every preset has. By default the members are used as they are, and no check runs.
        choose_radius, choose_vertical_radius: whether the data choose that radius, as with "auto" in a preset.
        library: past states, for the gross check and the limit on `spread="auto"`. By default, the source's.

    >>> def noise(forecast, context):
    ...     return context.rng.standard_normal((context.members, 40))
    >>> localization = pcanen.Localization(pcanen.Grid(40), radius=3)
    >>> pcanen.EnOI(noise, localization, members=10, spread=0.5).forecasts_per_cycle
    1
    """

    source: Source
    localization: Localization

    def __post_init__(self) -> None:
        if self.library is None and isinstance(library := getattr(self.source, "library", None), Library):
            self.library = library
        self.set_up(self.localization, streams=isinstance(self.source, TiledSource))
        if not callable(self.source):
            kind = type(self.source).__name__
            raise PcanenError(f"source must be a callable (forecast, context) -> members, not {kind}")
        self.carries_members = carries_members(self.source)

    @property
    def network(self) -> Network | None:
        return network_of(self.source)

    def prior(self, forecasts: Array, context: Context, space: ObsSpace) -> Prior:
        forecast, carried = forecasts[0], None if self.carries_members else 0
        if self.local and isinstance(self.source, TiledSource):
            return Prior(forecast, self.source.tiled(forecast, context), carried=carried)
        anomalies = draw_anomalies(self.source, forecast, context, self.grid)
        return Prior(forecast, InMemory(self.grid, anomalies), carried=carried)


@dataclass(eq=False, repr=False)
class ESRF(Method):
    """The ensemble square-root filter: every member is forecast by the model.

    The anomalies are updated in float32. An analysis takes as many forecasts as it is given, from two up. The
    arguments are those of `EnOI`, without the source.

    >>> pcanen.ESRF(pcanen.Localization(pcanen.Grid(40), radius=3), members=20, inflation=1.05).forecasts_per_cycle
    20
    """

    localization: Localization

    carries_members = False  # the model carries them

    def __post_init__(self) -> None:
        self.set_up(self.localization, streams=True)
        self.forecasts_per_cycle = self.members

    def prior(self, forecasts: Array, context: Context, space: ObsSpace) -> Prior:
        if len(forecasts) < 2:
            raise PcanenError(f"the ESRF needs at least 2 forecasts, not {len(forecasts)}; use enoi or hybrid")
        mean, anomalies = self._split(forecasts)
        if space.equivalents is None:
            return Prior(mean, anomalies)
        return Prior(mean, anomalies, obs_anomalies=observe_forecasts(space, mean, anomalies))

    def _split(self, forecasts: Array) -> tuple[Array, Anomalies]:
        if is_on_disk(forecasts):
            mean = average_members(forecasts)
            return mean, OnDisk(self.grid, forecasts, mean)
        rows = np.ascontiguousarray(forecasts, np.result_type(forecasts, np.float32)).reshape(len(forecasts), -1)
        flat_mean, departures = np.empty(self.grid.size), np.empty(rows.shape, np.float32)
        blocks, grain = math.ceil(self.grid.size / BLOCK), 1 + _GRAIN // (BLOCK * len(rows))
        threaded(split, blocks, rows, flat_mean, departures, grain=grain)
        return flat_mean.reshape(self.grid.shape), InMemory(self.grid, departures.reshape(forecasts.shape))

    def each_start(self, analysis: Analysis) -> Iterator[Array]:
        return (analysis.mean + anomaly for anomaly in each(analysis.anomalies))

    def starts(self, analysis: Analysis) -> Array:
        anomalies = analysis.anomalies.reshape(len(analysis.anomalies), -1)
        members = np.empty(anomalies.shape)
        threaded(join, len(members), analysis.mean.ravel(), anomalies, members, grain=1 + _GRAIN // self.grid.size)
        return members.reshape(analysis.anomalies.shape)
