"""Cutting a grid into tiles, and an ensemble into the pieces that are read at once."""

import itertools
import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import (
    Anomalies,
    Composite,
    InMemory,
    OnDisk,
    Tile,
    in_whole_columns,
    in_whole_layers,
    is_thread_safe,
    spread_of,
)
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array

PIECE_BYTES = 2**25 - 2**20  # members read at once; malloc reuses blocks under 32 MiB, and maps larger ones afresh
WEIGHT_BYTES = 2**25 - 2**22  # the weights of a tile
COLUMN_BYTES = 2**27  # a piece and its weights, where all layers are made together; small tiles are mostly halo
LAYER_BYTES = 2**28  # a piece, where layers are best read whole; their weights get four times this
_reading = threading.Lock()  # a user's source need not be safe on two of a worker's threads


class Budget(NamedTuple):
    """The bytes that a piece of an ensemble and the weights of a tile may take."""

    piece: int
    weights: int
    whole_columns: bool
    whole_layers: bool

    @classmethod
    def of(cls, anomalies: Anomalies) -> "Budget":
        if in_whole_columns(anomalies):
            return cls(COLUMN_BYTES, COLUMN_BYTES, whole_columns=True, whole_layers=False)
        if in_whole_layers(anomalies):
            return cls(LAYER_BYTES, 4 * LAYER_BYTES, whole_columns=False, whole_layers=True)
        return cls(PIECE_BYTES, WEIGHT_BYTES, whole_columns=False, whole_layers=False)


def shape_of(tile: Tile) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in tile)


def tiles(shape: tuple[int, ...], most: int, least_rows: int = 1) -> list[Tile]:
    """Tiles of about equal size, and of at most about `most` columns.

    They are bands of whole rows, which are contiguous in a file, unless those would be under half of `least_rows` high.
    """
    most = max(1, most)
    if len(shape) == 1:
        return [(span,) for span in _cut_evenly(shape[0], most)]
    rows, least_rows = most // shape[1], min(least_rows, shape[0], math.isqrt(most))
    rows = rows if 2 * rows >= least_rows else least_rows
    return list(itertools.product(_cut_evenly(shape[0], rows), _cut_evenly(shape[1], most // rows)))


def _cut_evenly(size: int, most: int) -> list[slice]:
    count = math.ceil(size / most)
    return [slice(size * index // count, size * (index + 1) // count) for index in range(count)]


def runs(grid: Grid, layers: Array, most: int) -> list[slice]:
    """Sorted `layers` as slices of at most `most` neighbours. A slice is of one variable, so it is one read."""
    breaks = (np.diff(layers) > 1) | (np.diff(grid.layer_variables[layers]) != 0)
    stretches = np.split(layers, np.flatnonzero(breaks) + 1) if len(layers) else []
    most = max(1, most)
    return [
        slice(first, min(first + most, int(stretch[-1]) + 1))
        for stretch in stretches
        for first in range(stretch[0], stretch[-1] + 1, most)
    ]


def cut_into_pieces(anomalies: Anomalies, layers: Array) -> tuple[list[slice], list[Tile]]:
    """Runs that cover `layers`, and tiles, such that each pair of them fits the budget."""
    grid = anomalies.grid
    count, *shape = grid.stacked_shape
    budget = Budget.of(anomalies)
    most = budget.piece // (4 * anomalies.members)
    if budget.whole_columns:
        return [slice(0, count)], tiles(tuple(shape), most // count, least_rows=256)
    at_once = min(most, PIECE_BYTES // (4 * anomalies.members)) // grid.layer_size
    return runs(grid, layers, at_once), tiles(tuple(shape), most)


def read(anomalies: "Anomalies | Cut", layers: slice, tile: Tile) -> Array:
    """A piece as (members, layers, columns)."""
    with nullcontext() if is_thread_safe(anomalies) else _reading:
        piece = anomalies.read(layers, tile)
    return piece.reshape(*piece.shape[:2], -1)


def measure_spread(anomalies: Anomalies) -> Array:
    """The members' standard deviation, (*grid.shape), from one piece at a time."""
    grid = anomalies.grid
    if isinstance(anomalies, InMemory):
        return spread_of(anomalies.values)
    spread = Store.zeros(grid.stacked_shape, np.float64)
    for layers, tile in itertools.product(*cut_into_pieces(anomalies, np.arange(len(spread)))):
        spread[layers, *tile].write(spread_of(read(anomalies, layers, tile)).reshape(-1, *shape_of(tile)))
    return spread.array.reshape(grid.shape)


@dataclass(frozen=True, eq=False)
class Cut:
    """The `layers` and `tile` of an ensemble, in memory. Reads must lie within them."""

    values: Array
    layers: slice
    tile: Tile

    @classmethod
    def of(cls, anomalies: Any, layers: slice, tile: Tile) -> "Cut":
        piece = read(anomalies, layers, tile)
        return cls(piece.reshape(*piece.shape[:2], *shape_of(tile)), layers, tile)

    @property
    def members(self) -> int:
        return len(self.values)

    def read(self, layers: slice, tile: Tile) -> Array:
        pairs = zip((layers, *tile), (self.layers, *self.tile), strict=True)
        return self.values[:, *(slice(span.start - held.start, span.stop - held.start) for span, held in pairs)]


def list_arrays(anomalies: Anomalies) -> list[InMemory | OnDisk]:
    """The parts of an ensemble that are arrays. A worker is sent only its own piece of those."""
    if isinstance(anomalies, Composite):
        return [array for part in anomalies.parts for array in list_arrays(part)]
    return [anomalies] if isinstance(anomalies, InMemory | OnDisk) else []


def remove_arrays(anomalies: Anomalies) -> Any:
    """The ensemble with None for each of its arrays."""
    if isinstance(anomalies, Composite):
        return replace(anomalies, parts=tuple(map(remove_arrays, anomalies.parts)))
    return None if isinstance(anomalies, InMemory | OnDisk) else anomalies


def restore_arrays(hollow: Any, cuts: list[Cut]) -> Any:
    """The inverse of `remove_arrays`. It uses up `cuts`."""
    if isinstance(hollow, Composite):
        return replace(hollow, parts=tuple(restore_arrays(part, cuts) for part in hollow.parts))
    return cuts.pop(0) if hollow is None else hollow
