"""Each observation's buddies: six neighbours on its own layer."""

from functools import cached_property

import numpy as np

from pcanen.arrays import Booleans, Floats, Indices
from pcanen.observations.space import ObsSpace

EACH_SIDE = 3
_BITS = 12  # of each coordinate


class Neighbours:
    """The rows before and after each one along a Z-order curve, which takes one sort however many there are.

    Only the rows `among`, if that is given, have neighbours or are any.
    """

    def __init__(self, space: ObsSpace, among: Booleans | None = None) -> None:
        self._positions, self._metric = space.locations.positions, space.grid.metric
        self._layers = space.layers if among is None else np.where(among, space.layers, -1)

    def of(self, rows: Indices) -> tuple[Indices, Booleans]:
        """Each row's neighbours, (rows, 6), and which of them count. An instrument cannot vouch for itself."""
        order, ranks = self._curve
        steps = np.concatenate([np.arange(-EACH_SIDE, 0), np.arange(1, EACH_SIDE + 1)])
        places = ranks[rows, None] + steps
        neighbours = order[places.clip(0, len(order) - 1)]
        counted = (places >= 0) & (places < len(order)) & (self._layers[neighbours] == self._layers[rows, None])
        elsewhere = (self._positions[neighbours] != self._positions[rows, None]).any(axis=2)
        return neighbours, counted & elsewhere

    def clustering(self, rows: Indices, marked: Booleans) -> float:
        """How far those of `rows` that are `marked` keep together: 0 if they lie at random, and 1 if wholly apart.

        It is the join-count statistic of Moran (1948): one less the pairs of neighbours of which just one is
        marked, over the number that chance would give.
        """
        neighbours, counted = self.of(rows)
        mixed = np.sum(counted & (marked[neighbours] != marked[rows, None]))
        share = marked[rows].mean()
        by_chance = 2 * share * (1 - share) * counted.sum()
        return float(1 - mixed / by_chance) if by_chance else 0.0

    def are_alike(self, rows: Indices, values: Floats) -> bool:
        """Whether the `values` of `rows` are much nearer their next neighbours' than to those of any other of them."""
        neighbours, counted = (column[:, EACH_SIDE] for column in self.of(rows))
        if not counted.any():
            return False
        unrelated = np.random.default_rng(0).permutation(rows)
        steps = np.abs(values[rows] - values[neighbours])[counted]
        return bool(steps.mean() < 0.7 * np.abs(values[rows] - values[unrelated]).mean())

    @cached_property
    def _curve(self) -> tuple[Indices, Indices]:
        """The rows along the curve, and each row's place on it."""
        order = np.lexsort([_z_order(self._metric.embedded(self._positions)), self._layers])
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
