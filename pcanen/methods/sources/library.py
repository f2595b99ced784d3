"""Members taken from a library of states: EnOI and AnEnOI (the paper's section 2.1.2)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.ensemble.library import Climate, Library
from pcanen.geometry.grid import Grid
from pcanen.methods.sources.mixtures import annual_cycle, pick_states
from pcanen.methods.sources.protocol import Context
from pcanen.support.arrays import Array, Indices, Singles
from pcanen.support.errors import PcanenError, whole
from pcanen.support.streams import Stream, generator


def draw_rows(count: int, members: int, seed: int) -> Indices:
    """EnOI's draw: `members` of `count` rows, in order."""
    return np.sort(generator(seed, Stream.LIBRARY, 0).permutation(count)[:members])


class _FromLibrary:
    carries_members = False

    def __init__(self, grid: Grid, library: Any, *, seasonal: bool = False) -> None:
        self._grid, self._seasonal = grid, seasonal
        self.library = Library.of(library, grid)
        self._rows = np.arange(len(self.library))

    def check(self, members: int) -> None:
        if len(self.library) < members:
            name, count = self.library.name, len(self.library)
            raise PcanenError(f"{name} has {count} states, fewer than members={members}; add states or lower members")

    def tiled(self, forecast: Array, context: Context) -> Anomalies:
        cycle = annual_cycle(self.library) if self._seasonal else None
        return pick_states(self._grid, self.library, self._choose_rows(forecast, context), cycle)

    def _choose_rows(self, forecast: Array, context: Context) -> Indices:
        """The rows of the library that are the members."""
        raise NotImplementedError

    @cached_property
    def _climate(self) -> Climate:
        return Climate.fit(self.library, self._rows, seasonal=self._seasonal)

    def _read(self, rows: Indices) -> Singles:
        states = self.library.anomalies(rows, self._climate) if self._seasonal else self.library.read(rows)
        return states.reshape(len(rows), *self._grid.shape)


class LibraryDraw(_FromLibrary):
    """The same members in every cycle: a draw, fixed by `seed`, from `library`, an array (count, *grid.shape).

    `seasonal` removes the annual cycle first, from a library with dates.

    >>> grid = pcanen.Grid(40)
    >>> source = pcanen.LibraryDraw(grid, np.random.default_rng(0).normal(size=(200, 40)))
    >>> method = pcanen.EnOI(source, pcanen.Localization(grid, radius=3), members=20, spread=0.5)
    """

    def __init__(self, grid: Grid, library: Any, *, seasonal: bool = False, seed: int = 0) -> None:
        super().__init__(grid, library, seasonal=seasonal)
        self._seed = whole("seed", seed, 0)
        self._drawn = np.empty(0, np.float32)

    def __call__(self, forecast: Array, context: Context) -> Singles:
        if len(self._drawn) != context.members:
            self._drawn = self._read(self._choose_rows(forecast, context))
        return self._drawn

    def _choose_rows(self, forecast: Array, context: Context) -> Indices:
        self.check(context.members)
        return draw_rows(len(self.library), context.members, self._seed)


class NearestAnalogs(_FromLibrary):
    """The states of `library` nearest the forecast, in Euclidean distance with each layer standardised.

    Trees do not help in thousands of dimensions, so the search is one matrix-vector product. A library
    too big to hold is read a block at a time.

    >>> grid = pcanen.Grid(40)
    >>> source = pcanen.NearestAnalogs(grid, np.random.default_rng(0).normal(size=(200, 40)))
    >>> method = pcanen.EnOI(source, pcanen.Localization(grid, radius=3), members=20, spread=0.5)
    """

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], grid: Grid, library: Library, seed: int) -> Self:
        source = cls(grid, library, seasonal=settings["seasonal"])
        source.check(settings["members"])
        return source

    def __call__(self, forecast: Array, context: Context) -> Singles:
        return self._read(self._choose_rows(forecast, context))

    def _choose_rows(self, forecast: Array, context: Context) -> Indices:
        self.check(context.members)
        climate = self._climate
        target = ((forecast.reshape(self._grid.stacked_shape) - climate.mean(context.season)) / climate.scale).ravel()
        blocks = self._held or map(self._standardise, self.library.blocks(self._rows))
        distances = np.concatenate([norms - 2 * (states @ target.astype(np.float32)) for states, norms in blocks])
        return np.sort(np.argpartition(distances, context.members - 1)[: context.members])

    @cached_property
    def _held(self) -> list[tuple[Singles, Singles]]:
        fits = len(self.library) <= 4 * self.library.block
        return [self._standardise(rows) for rows in self.library.blocks(self._rows)] if fits else []

    def _standardise(self, rows: Indices) -> tuple[Singles, Singles]:
        states = (self.library.anomalies(rows, self._climate) / self._climate.scale).reshape(len(rows), -1)
        return states, np.einsum("ij,ij->i", states, states)
