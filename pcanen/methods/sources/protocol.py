"""What an ensemble source is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pcanen.ensemble.anomalies import Anomalies, InMemory
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.networks.network import Network
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, PcanenError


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
    """Makes members for a forecast. These are optional:

    - `carries_members = False` promises never to read `context.previous.anomalies`, which then need not be kept.
    - A method `tiled`, as in `TiledSource`.
    - A class method `from_settings(settings, grid, library, seed)` builds the source when a config names it.
    """

    def __call__(self, forecast: Array, context: Context, /) -> ArrayLike:
        """Members, (context.members, *grid.shape). Only their differences from their own mean matter."""


@runtime_checkable
class TiledSource(Source, Protocol):
    def tiled(self, forecast: Array, context: Context, /) -> Anomalies:
        """The same members, less their mean, for the local update to read a piece at a time."""


class Draw(NamedTuple):
    """A source's members for one cycle.

    Attributes:
        moved: whether a model or an emulator has moved them from the last analysis, so that they have their own size.
        shift: what is to be added to the forecast.
        missed: of an emulator, the share of the true forecast's change that it has lately missed.
        details: what is reported in `Analysis.details`.
    """

    anomalies: Anomalies
    moved: bool = False
    shift: Array | None = None
    missed: float | None = None
    details: Mapping[str, Any] = MappingProxyType({})


@runtime_checkable
class MovingSource(Source, Protocol):
    def draw(self, forecast: Array, background: Background, space: ObsSpace, context: Context, /) -> Draw:
        """The same members, with what their motion shows. `space` has the innovations of `forecast`."""


def draw_from(
    source: Source,
    forecast: Array,
    background: Background,
    space: ObsSpace,
    context: Context,
    grid: Grid,
    *,
    tiled: bool,
) -> Draw:
    """The members of any kind of source. With `tiled`, one that can makes them only as they are read."""
    if isinstance(source, MovingSource):
        return source.draw(forecast, background, space, context)
    if tiled and isinstance(source, TiledSource):
        return Draw(source.tiled(forecast, context))
    return Draw(InMemory(grid, draw_anomalies(source, forecast, context, grid)))


def carries_members(source: Source) -> bool:
    return bool(getattr(source, "carries_members", True))


def network_of(source: Source) -> Network | None:
    network = getattr(source, "network", None)
    return network if isinstance(network, Network) else None


def draw_anomalies(source: Source, forecast: Array, context: Context, grid: Grid) -> Array:
    """The source's members, checked and centred."""
    result = source(forecast.copy(), context)
    try:
        members = grid.states("the source's result", result)
    except PcanenError as error:
        raise DivergenceError(str(error)) from None
    if len(members) != context.members:
        raise PcanenError(f"the source returned {len(members)} members; it must return {context.members}")
    anomalies = members - members[0]  # exact for equal members, and accurate for a large mean in float32
    anomalies -= anomalies.mean(axis=0)
    return anomalies
