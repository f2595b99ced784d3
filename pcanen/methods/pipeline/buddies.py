"""What an observation's neighbours say of it. A real error of the forecast is smooth, and is seldom seen by one row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcanen.arrays import Booleans, Floats, Indices
from pcanen.geometry.grid import Grid

_EACH_SIDE = 3
_BITS = 12  # of each coordinate
_LEAST_ROWS, _LEAST_SHARE, _MOST_SHARE = 10, 0.1, 0.6  # of a minority that agrees with the forecast
_APART = 4.5  # the others are this many times as far off


@dataclass(frozen=True, eq=False)
class Buddies:
    """Six neighbours for each row, on its own layer, found along a Z-order curve, which takes one sort."""

    grid: Grid
    positions: Floats
    layers: Indices

    def borne_out(self, scores: Floats) -> Floats:
        """The part of each of `scores`, innovations in deviations, that half of its neighbours share, in size."""
        rows = np.flatnonzero(np.abs(scores) > 1)
        neighbours, real = self._of(rows)
        agreeing = np.sort(real * scores[neighbours] * np.sign(scores[rows, None]), axis=1)[:, _EACH_SIDE]
        shared = np.zeros(len(scores))
        shared[rows] = agreeing.clip(0, np.abs(scores[rows]))
        return shared

    def contradicted(self, rows: Indices, innovation: Floats, variance: Floats, shape: Floats) -> Indices:
        """Those of `rows`, all of one variable, that are far off while a minority in their midst is not.

        A forecast that was really so wrong would miss that minority too. The two kinds must be well apart in
        |innovation| / sqrt(`shape`), and further apart than the observations' error `variance` explains.
        """
        sizes = innovation[rows] ** 2 / shape[rows]
        order = np.argsort(sizes)
        rows, sizes = rows[order], sizes[order]
        counts = np.arange(max(_LEAST_ROWS, int(_LEAST_SHARE * len(rows))), int(_MOST_SHARE * len(rows)))
        if not len(counts):
            return rows[:0]
        typical = np.maximum(np.cumsum(sizes), np.cumsum(variance[rows] / shape[rows]))[counts - 1] / counts
        apart = sizes[counts + counts // 10] / typical
        if apart.max() < _APART**2:
            return rows[:0]
        far = np.zeros(len(innovation), bool)
        far[rows] = sizes > _APART**2 * typical[apart.argmax()]
        neighbours, real = self._of(rows[~far[rows]])
        mingled = np.sum(far[neighbours] & real) > 0.7 * far[rows].mean() * real.sum()
        return rows[far[rows] & mingled]

    def smooth(self, rows: Indices, values: Floats) -> bool:
        """Whether the `values` of `rows` are much nearer their next neighbours' than to those of any other of them."""
        neighbours, real = (own[:, _EACH_SIDE] for own in self._of(rows))
        if not real.any():
            return False
        unrelated = np.random.default_rng(0).permutation(rows)
        steps = np.abs(values[rows] - values[neighbours])[real]
        return bool(steps.mean() < 0.7 * np.abs(values[rows] - values[unrelated]).mean())

    def _of(self, rows: Indices) -> tuple[Indices, Booleans]:
        """Each row's neighbours (rows, 6), and which of them count. An instrument cannot vouch for itself."""
        order, ranks = self._order
        places = ranks[rows, None] + np.concatenate([np.arange(-_EACH_SIDE, 0), np.arange(1, _EACH_SIDE + 1)])
        neighbours = order[places.clip(0, len(order) - 1)]
        real = (places >= 0) & (places < len(order)) & (self.layers[neighbours] == self.layers[rows, None])
        return neighbours, real & (self.positions[neighbours] != self.positions[rows, None]).any(axis=2)

    @cached_property
    def _order(self) -> tuple[Indices, Indices]:
        """The rows along the curve, and each row's place on it."""
        order = np.lexsort([_z_order(self.grid.metric.embedded(self.positions)), self.layers])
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
