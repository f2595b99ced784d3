"""Each observation's buddies: six neighbours on its own layer."""

from functools import cached_property

import numpy as np

from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, Floats, Indices

COUNT = 6
_EACH_SIDE = 16  # candidates along the curve
_SAMPLE = 5000  # rows that a statistic is taken from
_TOGETHER = 0.7
_BITS = 12  # of each coordinate


class Neighbours:
    """The nearest of the rows around each one on a Z-order curve, which takes one sort however many there are.

    Only the rows `among`, if that is given, have neighbours or are any, and only those of the same number in `kinds`.
    """

    def __init__(self, space: ObsSpace, among: Booleans | None = None, kinds: Indices | int = 0) -> None:
        self._positions, self._metric = space.locations.positions, space.grid.metric
        layers = space.layers * (len(space.obs_types) + 1) + kinds
        self._layers = layers if among is None else np.where(among, layers, -1)

    def of(self, rows: Indices) -> tuple[Indices, Booleans]:
        """Each row's neighbours, (rows, 6), nearest first, and which exist. An instrument is not its own buddy."""
        order, ranks = self._curve
        places = ranks[rows, None] + np.arange(-_EACH_SIDE, _EACH_SIDE + 1)
        candidates = order[places.clip(0, len(order) - 1)]
        squares = sum((axis[candidates] - axis[rows, None]) ** 2 for axis in self._points.T)
        exist = (places >= 0) & (places < len(order)) & (self._layers[candidates] == self._layers[rows, None])
        squares = np.where(exist & (squares > 0), squares, np.inf)
        nearest = np.argsort(squares, axis=1, kind="stable")[:, :COUNT]
        return np.take_along_axis(candidates, nearest, 1), np.isfinite(np.take_along_axis(squares, nearest, 1))

    def lie_together(self, rows: Indices, marked: Booleans) -> bool:
        """Whether those of `rows` that are `marked` keep together, as in an event, and do not lie at random.

        It counts the pairs of neighbours of which just one is marked, against what chance would give (Moran 1948).
        """
        share = marked[rows].mean()
        rows = rows[:: 1 + len(rows) // _SAMPLE]
        neighbours, exist = self.of(rows)
        mixed = np.sum(exist & (marked[neighbours] != marked[rows, None]))
        return bool(mixed <= _TOGETHER * 2 * share * (1 - share) * exist.sum())

    def are_alike(self, rows: Indices, values: Floats) -> bool:
        """Whether the `values` of `rows` are much closer to their nearest neighbours' than to any others of them."""
        rows = rows[:: 1 + len(rows) // _SAMPLE]
        neighbours, counted = (column[:, 0] for column in self.of(rows))
        if not counted.any():
            return False
        unrelated = np.random.default_rng(0).permutation(rows)
        steps = np.abs(values[rows] - values[neighbours])[counted]
        return bool(steps.mean() < 0.7 * np.abs(values[rows] - values[unrelated]).mean())

    @cached_property
    def _points(self) -> Floats:
        return self._metric.embedded(self._positions)

    @cached_property
    def _curve(self) -> tuple[Indices, Indices]:
        """The rows along the curve, and each row's place on it."""
        order = np.lexsort([_z_order(self._points), self._layers])
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        return order, ranks


def _z_order(points: Floats) -> Indices:
    """The bits of the coordinates, interleaved."""
    dimensions, steps = points.shape[1], np.arange(2**_BITS)
    spaced = sum(((steps >> bit) & 1) << (bit * dimensions) for bit in range(_BITS))
    low, width = points.min(axis=0), np.ptp(points, axis=0).max() or 1
    whole = ((points - low) * ((2**_BITS - 1) / width)).astype(np.intp)
    return np.asarray(spaced)[whole] @ (1 << np.arange(dimensions))
