"""Sums over the many observations that share one level, as those of a satellite do.

Their vertical taper is one number for each level of nodes. So they are summed once for all levels.
"""

import math
from dataclasses import replace

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.kernels.runtime import for_each
from pcanen.support.arrays import Array, Indices
from pcanen.update.letkf.lattice import find_rows
from pcanen.update.letkf.pools import Plane, Pools
from pcanen.update.letkf.sums import choose_precision, packed_size, sum_products
from pcanen.update.letkf.taper import Places

_LEAST_SHARE = 0.3  # of all rows; each plane's sums take about as much memory as the weights of a level


def split_off_planes(pools: Pools, grid: Grid) -> Pools:
    """The same observations, with those of each crowded level as a `Plane`."""
    if pools.levels is None:
        return pools
    cells = 2 * pools.taper.reach * pools.taper.radius / np.broadcast_to(grid.steps, pools.places.positions.shape[1])
    in_reach = min(1.0, float(cells.prod()) / grid.layer_size)  # of the grid, from one node
    fewest = max(_LEAST_SHARE * len(pools.order), pools.members / in_reach)
    levels, inverse_radii = pools.levels[pools.order], np.repeat(pools.inverse_radii[1], pools.counts)

    planes, left = [], np.ones(len(levels), bool)
    distinct, counts = np.unique(levels, return_counts=True)
    for level in distinct[counts >= fewest].tolist():
        chosen = np.isnan(levels) if math.isnan(level) else levels == level
        inverse_radius = float(np.quantile(inverse_radii[chosen], 0.5, method="lower"))
        chosen &= inverse_radii == inverse_radius
        planes.append(Plane(level, inverse_radius, pools.take_rows(chosen)))
        left &= ~chosen
    return replace(pools.take_rows(left), planes=tuple(planes)) if planes else pools


class PlaneSums:
    """A plane's [S b] and the trace of S, on its own level, at the nodes that have lately been asked for."""

    def __init__(self, plane: Plane, selection: int, dtype: np.dtype) -> None:
        self.plane, self._selection, self._dtype = plane, selection, dtype
        self._positions = np.empty((0, plane.pools.places.positions.shape[1]))
        self.sums, self.traces = np.empty((0, packed_size(plane.pools.members)), dtype), np.empty(0)

    def cover(self, positions: Array) -> Indices:
        """Sum at those of `positions` that are new, and return the place of each in `sums` and `traces`."""
        found = find_rows(positions, self._positions)
        if (found >= 0).all():
            return found
        kept = found[found >= 0] if len(self._positions) > 2 * len(positions) else slice(None)
        new = positions[found < 0]
        sums, traces = self._sum_at(self.plane.pools.taper.place(new, np.full(len(new), np.nan)))
        self._positions = np.concatenate([self._positions[kept], new])
        self.sums, self.traces = np.concatenate([self.sums[kept], sums]), np.concatenate([self.traces[kept], traces])
        return find_rows(positions, self._positions)

    def _sum_at(self, nodes: Places) -> tuple[Array, Array]:
        pools = self.plane.pools
        traces, parts = np.zeros(len(nodes.points)), []

        def sum_batch(job: tuple[Indices, Indices]) -> None:
            batch, near = job
            tapers = pools.evaluate_tapers(nodes.take(batch), near, self._dtype)
            traces[batch] = tapers @ pools.traces[near]
            precision = choose_precision(traces[batch].max(), self._dtype)
            parts.append((batch, sum_products(tapers.astype(precision, copy=False), pools, near)))

        for_each(sum_batch, [job for job in pools.find_batches(nodes, self._selection) if len(job[1])])
        sums = np.zeros((len(traces), self.sums.shape[1]), choose_precision(traces.max(), self._dtype))
        for batch, part in parts:
            sums[batch] = part
        return sums, traces
