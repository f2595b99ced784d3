"""What an ensemble source is."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.networks.network import Network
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
