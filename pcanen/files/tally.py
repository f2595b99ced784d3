"""What one pass over a library keeps of each variable: counts by cell, extremes by state, and a sample."""

import math
from collections.abc import Sequence

import numpy as np

from pcanen.support.arrays import Array, Booleans, Indices

_PIECE_VALUES, _CHUNKED_PIECE_VALUES = 2**20, 2**24  # of one state, read at once
_SAMPLE_CELLS, _SAMPLE_VALUES = 4000, 2**21  # kept of each variable: of each state, and in all
_GOLDEN_FRACTION = 0.6180339887  # its multiples spread evenly, and follow no period of a grid


class Tally:
    """What the pass keeps of one variable, whose block has `shape`.

    Attributes:
        missing, zeros: for each cell, in how many states it is so. `offsets` are what a change of units makes of zero.
        present, lowest, highest: for each state, how many cells have data, and their extremes.
        sample: (states, cells), the values at the flat indices `sampled`.
        changes: whether any state differs from the first.
    """

    def __init__(self, shape: tuple[int, ...], count: int, offsets: Sequence[float] = ()) -> None:
        self.offsets = offsets
        size, counter = math.prod(shape), np.min_scalar_type(count)
        self.shape, self.changes = shape, False
        self.missing, self.zeros = np.zeros(shape, counter), np.zeros(shape, counter)
        self.present = np.zeros(count, np.intp)
        self.lowest, self.highest = np.full(count, np.nan), np.full(count, np.nan)
        kept = min(size, _SAMPLE_CELLS, max(64, _SAMPLE_VALUES // count))
        self.sampled = np.arange(size) if kept == size else _spread_cells(kept, size)
        self.sample = np.full((count, len(self.sampled)), np.nan)
        self._first: dict[int, Array] = {}

    def is_zero(self, values: Array) -> Booleans:
        zeros = values == 0
        for offset in self.offsets:
            zeros |= values == offset
        return zeros

    def pieces(self, chunked: bool) -> list[slice]:
        step = max(1, (_CHUNKED_PIECE_VALUES if chunked else _PIECE_VALUES) // math.prod(self.shape[1:]))
        return [slice(start, start + step) for start in range(0, self.shape[0], step)]

    def add(self, rows: Indices, levels: slice, values: Array) -> None:
        """Count `values`, (len(rows), levels, *horizontal), with NaN where missing."""
        flat = values.reshape(len(rows), -1)
        lowest, absent = flat.min(axis=1), np.zeros(len(rows), np.intp)
        if np.isnan(lowest).any():
            gaps = np.isnan(values)
            self.missing[levels] += gaps.sum(axis=0, dtype=self.missing.dtype)
            lowest, absent = np.fmin.reduce(flat, axis=1), np.array([np.count_nonzero(state) for state in gaps])
        highest = np.fmax.reduce(flat, axis=1)
        if (self.offsets or ((lowest <= 0) & (highest >= 0)).any()) and (zeros := self.is_zero(values)).any():
            self.zeros[levels] += zeros.sum(axis=0, dtype=self.zeros.dtype)
        self.present[rows] += flat.shape[1] - absent
        self.lowest[rows], self.highest[rows] = np.fmin(self.lowest[rows], lowest), np.fmax(self.highest[rows], highest)
        places = self.sampled - levels.start * math.prod(self.shape[1:])
        inside = np.flatnonzero((places >= 0) & (places < flat.shape[1]))
        self.sample[rows[:, None], inside] = flat[:, places[inside]]
        for state in () if self.changes else flat[~np.isnan(highest)]:
            if not np.array_equal(self._first.setdefault(levels.start, state), state, equal_nan=True):
                self.changes, self._first = True, {}
                break

    def remove(self, levels: slice, values: Array) -> None:
        """Take states out of the counts of each cell."""
        self.missing[levels] -= np.isnan(values).sum(axis=0, dtype=self.missing.dtype)
        self.zeros[levels] -= self.is_zero(values).sum(axis=0, dtype=self.zeros.dtype)


def _spread_cells(count: int, size: int) -> Indices:
    return np.unique((np.arange(count) * _GOLDEN_FRACTION % 1 * size).astype(np.intp))
