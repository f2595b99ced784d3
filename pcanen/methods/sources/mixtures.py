"""Members that are weighted sums of a library's states, and so can be read from disk a piece at a time."""

from dataclasses import dataclass

import numpy as np

from pcanen.ensemble.anomalies import Tile, centre
from pcanen.ensemble.library import BLOCK_BYTES, Library
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Floats, Indices, Singles


@dataclass(frozen=True, eq=False)
class _OfLibrary:
    """Anomalies that are read as their library is."""

    grid: Grid
    library: Library

    @property
    def whole_layers(self) -> bool:
        return self.library.whole_layers

    @property
    def thread_safe(self) -> bool:
        return self.library.thread_safe


@dataclass(frozen=True, eq=False)
class Picked(_OfLibrary):
    """The anomalies of the states in `rows` about their own mean."""

    rows: Indices

    @property
    def members(self) -> int:
        return len(self.rows)

    def read(self, layers: slice, tile: Tile) -> Singles:
        return _without_land(centre(self.library.part(self.rows, layers, tile)), self, layers, tile)


@dataclass(frozen=True, eq=False)
class Mixed(_OfLibrary):
    """`weights` (members, states) times the library. The rows and the columns of `weights` sum to zero."""

    weights: Floats

    @property
    def members(self) -> int:
        return len(self.weights)

    def read(self, layers: slice, tile: Tile) -> Singles:
        rows = np.flatnonzero(self.weights.any(axis=0))
        origin = self.library.part(rows[:1], layers, tile)  # taken off first: a large mean would cost float32 digits
        total = np.zeros((self.members, origin.size), np.float32)
        held = max(1, BLOCK_BYTES // 2 // origin.nbytes)
        for start in range(1, len(rows), held):
            block = rows[start : start + held]
            states = self.library.part(block, layers, tile)
            states -= origin
            total += self.weights[:, block].astype(np.float32) @ states.reshape(len(block), -1)
        return _without_land(total.reshape(self.members, *origin.shape[1:]), self, layers, tile)


def annual_cycle(library: Library) -> Floats:
    """An orthonormal basis (states, terms) of the mean and the first annual harmonics, over the library's dates."""
    return np.linalg.qr(library.annual_harmonics(np.arange(len(library))))[0]


def mix_states(grid: Grid, library: Library, weights: Floats, cycle: Floats | None) -> Mixed:
    """The anomalies of `weights` times the states, from which `cycle`, an `annual_cycle`, is first removed."""
    weights = weights - weights.mean(axis=0)
    if cycle is not None:
        weights -= weights @ cycle @ cycle.T
    return Mixed(grid, library, weights)


def pick_states(grid: Grid, library: Library, rows: Indices, cycle: Floats | None) -> Picked | Mixed:
    """The anomalies of the states in `rows`, likewise."""
    if cycle is None:
        return Picked(grid, library, rows)
    return mix_states(grid, library, np.equal.outer(rows, np.arange(len(library))).astype(np.float64), cycle)


def _without_land(values: Singles, owner: _OfLibrary, layers: slice, tile: Tile) -> Singles:
    """The method's grid may mask more than the library's."""
    grid = owner.grid
    if grid.mask is not None and grid.mask is not owner.library.grid.mask:
        np.copyto(values, 0, where=grid.mask.reshape(grid.stacked_shape)[layers, *tile])
    return values
