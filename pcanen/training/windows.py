"""An emulator's batches: windows cut from pairs of consecutive states."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcanen.ensemble.library import Climate, Library
from pcanen.support.arrays import Booleans, Indices, Singles

POOL_BYTES = 2**29  # a library up to this size is held whole
_FEWEST_POOLED = 256  # where the pool would have room for fewer states, each window is read from the library


class Batch(NamedTuple):
    """Windows of states, of the maps, of the states' successors, of each value's weight, and of its activity.

    All are (batch, *window, channels). States are in deviations of the climate.
    """

    states: Singles
    maps: Singles
    successors: Singles
    weights: Singles
    activity: Singles


class Cut(NamedTuple):
    """Along one axis, each window's cells, which of them exist, and which are far enough from a cut to count."""

    cells: Indices
    inside: Booleans
    counted: Booleans


class Windows:
    """Draws windows from the pairs that start at the rows `firsts` and end `lag` rows on.

    Small states are held, as many as fit. Of large ones only the windows are read, unless the library is in
    chunks so large that a window costs as much as a state.

    Args:
        maps: the fixed ones, (*horizontal, maps).
        drivers: gives those that follow them, for the pair that starts at a row.
        lengths: a window's cells along each axis, or None for whole states.
        margin: how many cells beside a cut are left out of the loss, since the network cannot see past it.
        overhang: whether a window may reach a little past a wall, so that sites fall on the cells in every way.
        weights: each column's weight in the scores, (*horizontal, 1).
        activity: each cell's usual change over its layer's, (*horizontal, layers).
    """

    def __init__(
        self,
        library: Library,
        climate: Climate,
        firsts: Indices,
        lag: int,
        *,
        maps: Singles,
        drivers: Callable[[int], Singles],
        lengths: tuple[int, ...] | None,
        margin: int,
        overhang: bool = True,
        weights: Singles | float = 1.0,
        activity: Singles | float = 1.0,
    ) -> None:
        self._library, self._climate, self._firsts, self._lag = library, climate, firsts, lag
        self._maps, self._drivers, self._lengths, self._margin = maps, drivers, lengths, margin
        self._wet = np.ascontiguousarray(np.moveaxis(library.grid.wet, 0, -1), np.float32)
        self._weights, self._overhang = self._wet * weights, overhang
        self._activity = np.broadcast_to(np.float32(activity), self._wet.shape)
        self._columns = np.argwhere(self._wet.any(axis=-1))
        self._capacity = max(2, POOL_BYTES // (4 * library.grid.size))
        self._fits = len(np.union1d(firsts, firsts + lag)) <= self._capacity
        self._streams = lengths is not None and self._capacity < _FEWEST_POOLED and not library.whole_layers
        self._pooled = self._rows = np.empty(0, np.intp)

    def draw(self, count: int, rng: np.random.Generator, pool_rng: np.random.Generator) -> Batch:
        """`pool_rng` picks which pairs to hold, if they do not all fit."""
        if not self._streams:
            self._hold(self._firsts if self._fits else np.sort(pool_rng.choice(self._firsts, self._capacity // 2)))
        firsts = rng.choice(self._firsts if self._streams else self._pooled, count)
        pairs = np.stack([firsts, firsts + self._lag])
        if self._lengths is None:
            states, successors = self._pool[np.searchsorted(self._rows, pairs)]
            maps = np.stack([np.concatenate([self._maps, self._drivers(first)], axis=-1) for first in firsts.tolist()])
            return Batch(states, maps, successors, np.broadcast_to(self._weights, states.shape), self._activity)

        centres = self._columns[rng.integers(len(self._columns), size=count)]
        cuts = [self._cut(axis, centres[:, axis], rng) for axis in range(len(self._lengths))]
        windows = [
            self._window(pairs[:, index], [Cut(*(part[index] for part in cut)) for cut in cuts])
            for index in range(count)
        ]
        return Batch(*map(np.stack, zip(*windows, strict=True)))

    def _window(self, pair: Indices, cuts: list[Cut]) -> Batch:
        def cut_from(field: Singles) -> Singles:
            for axis, cut in enumerate(cuts):
                field = field.take(cut.cells, axis)
            return field * inside

        inside = math.prod(np.ix_(*(cut.inside.astype(np.float32) for cut in cuts), np.ones(1, np.float32)))
        counted = math.prod(np.ix_(*(cut.counted.astype(np.float32) for cut in cuts), np.ones(1, np.float32)))
        if self._streams:
            state, successor = self._read(pair, [cut.cells for cut in cuts]) * cut_from(self._wet)
        else:
            state, successor = (cut_from(self._pool[row]) for row in np.searchsorted(self._rows, pair))
        return Batch(
            state,
            np.concatenate([cut_from(self._maps), cut_from(self._drivers(int(pair[0])))], axis=-1),
            successor,
            cut_from(self._weights) * counted,
            cut_from(self._activity) + 1 - inside,
        )

    def _read(self, rows: Indices, cells: list[Indices]) -> Singles:
        """The states in `rows` at `cells` along each axis, standardised: (rows, *window, layers)."""
        means = np.broadcast_to(self._climate.mean(None), self._library.grid.stacked_shape)

        def gather(tile: tuple[slice, ...]) -> Singles:
            """`tile` has the spans along the first axes. A window that crosses a seam has two along that axis."""
            if len(tile) == len(cells):
                return self._library.part(rows, slice(None), tile) - means[:, *tile]
            needed, places = np.unique(cells[len(tile)], return_inverse=True)
            runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1)
            parts = [gather((*tile, slice(int(run[0]), int(run[-1]) + 1))) for run in runs]
            return np.concatenate(parts, 2 + len(tile)).take(places, 2 + len(tile))

        return np.moveaxis(gather(()) / self._climate.scale, 1, -1)

    def _cut(self, axis: int, centres: Indices, rng: np.random.Generator) -> Cut:
        assert self._lengths is not None
        size, length = self._wet.shape[axis], self._lengths[axis]
        along = np.arange(length)
        past_start, before_end = along >= self._margin, along < length - self._margin
        starts = centres[:, None] - length // 2
        if self._library.grid.horizontal[axis].period:
            everywhere = np.ones((len(centres), length), bool)
            return Cut((starts + along) % size, everywhere, everywhere & past_start & before_end)
        overhang = rng.integers(max(length - size, 2) + 1, size=starts.shape) if self._overhang else 0 * starts
        starts = -overhang if length >= size else np.clip(starts, -overhang, size - length + overhang)
        cells = starts + along
        counted = (past_start | (starts <= 0)) & (before_end | (starts + length >= size))
        return Cut(np.clip(cells, 0, size - 1), (cells >= 0) & (cells < size), counted)

    def _hold(self, firsts: Indices) -> None:
        if np.array_equal(firsts, self._pooled):
            return
        self._pooled, self._rows = firsts, np.union1d(firsts, firsts + self._lag)
        self._pool = np.empty((len(self._rows), *self._wet.shape), np.float32)
        for block in self._library.blocks(np.arange(len(self._rows))):
            standard = self._library.anomalies(self._rows[block], self._climate) / self._climate.scale
            self._pool[block] = np.moveaxis(standard, 1, -1) * self._wet
