"""The observations in member space, and their pooling, which bounds the work at a node however dense they are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.geometry.metric import wrapped
from pcanen.kernels.local_weights import STRIP, scaled_rows
from pcanen.kernels.runtime import threaded
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.settings import pool_width
from pcanen.update.letkf.taper import Places, Taper

_POOLS_PER_LEVEL = 3  # between two levels of the lattice


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the weights depend on.

    Attributes:
        sites: where the observations are.
        seen: the members' anomalies there, (members, rows), at the spread that the update is to use.
        innovation, variance: observation less forecast, and its error variance, (rows,).
    """

    sites: Sites
    seen: Array
    innovation: Array
    variance: Array

    def __len__(self) -> int:
        return len(self.innovation)

    @cached_property
    def rows(self) -> Array:
        """The kernels' [y, d] for each observation, flat."""
        rows = np.zeros(len(self) * (len(self.seen) + 1) + STRIP)
        seen = np.asarray(self.seen, np.float64)
        threaded(scaled_rows, len(self), seen, self.innovation, self.variance, rows, grain=2**12)
        return rows


@dataclass(frozen=True, eq=False)
class Pools:
    """Observations sorted into pools. Those of a pool keep their own values, but share the taper at its centre.

    Attributes:
        rows: as in `Evidence`.
        order, starts: pool k has the observations `order[starts[k] : starts[k + 1]]`.
        places: the centres.
    """

    members: int
    rows: Array
    order: Array
    starts: Array
    places: Places

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def traces(self) -> Array:
        """Each pool's sum of y.y, which bounds the eigenvalues of S."""
        seen = self.rows[:-STRIP].reshape(-1, self.members + 1)[:, :-1]
        return np.add.reduceat(np.einsum("km,km->k", seen, seen)[self.order], self.starts[:-1])


def pooled(evidence: Evidence, grid: Grid, taper: Taper, *, exact: bool, groups: Array | None = None) -> Pools:
    """Pool the observations that are close, for this taper, and of the same group. If `exact`, each is its own pool."""
    lattice = Lattice.of(grid, taper, 1 if exact else pool_width(grid, taper.radius))
    sites = evidence.sites
    nodes = lattice.around(sites.positions)
    keys = [np.take_along_axis(nodes.corners, nodes.shares.argmax(axis=1)[:, None], axis=1)[:, 0]]
    if math.isfinite(taper.vertical_radius):
        thickness = lattice.level_spacing / _POOLS_PER_LEVEL
        keys.append(np.nan_to_num(np.floor(sites.levels / thickness) if thickness else sites.levels, nan=np.inf))
    if groups is not None:
        keys.append(groups)
    order = np.lexsort(keys)
    begins = np.arange(len(order)) == 0
    for key in keys:
        begins[1:] |= key[order[1:]] != key[order[:-1]]
    starts = np.append(np.flatnonzero(begins), len(order))

    columns = zip(sites.positions.T, taper.metric.periods, strict=False)
    centres = np.stack([_centres(values[order], starts, period) for values, period in columns], axis=1)
    levels = _centres(sites.levels[order], starts, 0.0)
    places = taper.places(centres, levels, None if groups is None else groups[order[starts[:-1]]])
    return Pools(len(evidence.seen), evidence.rows, order, starts, places)


def _centres(values: Array, starts: Array, period: float) -> Array:
    """The mean of each pool's values, taken the short way round."""
    counts = np.diff(starts)
    firsts = values[starts[:-1]]
    offsets = wrapped(values - np.repeat(firsts, counts), period)
    return firsts + np.add.reduceat(offsets, starts[:-1]) / counts
