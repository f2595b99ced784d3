"""Pooling nearby observations, which bounds the work at a node however dense they are."""

import math
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.metric import wrapped
from pcanen.kernels.local_weights import STRIP, scaled_rows
from pcanen.kernels.runtime import threaded
from pcanen.observations.space import ObsSpace
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.settings import pool_width
from pcanen.update.letkf.taper import Places, Taper

_POOLS_PER_LEVEL = 3  # between two levels of the lattice
_scaled: WeakKeyDictionary[ObsSpace, Array] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Pools:
    """Observations sorted into pools. Those of a pool keep their own values, but share the taper at its centre.

    Attributes:
        rows: the kernels' [y, d] for each observation, flat.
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


def pool_observations(space: ObsSpace, taper: Taper, *, exact: bool, groups: Array | None = None) -> Pools:
    """Pool the observations that are close, for this taper, and of the same group.

    If `exact`, only those are pooled whose tapers are the same, such as the rows of one station.
    """
    grid = space.grid
    lattice = Lattice.of(grid, taper, 1 if exact else pool_width(grid, taper.radius))
    locations = space.locations
    keys = list(locations.positions.T)
    if lattice.spacing[0]:
        nodes = lattice.around(locations.positions)
        keys = [np.take_along_axis(nodes.corners, nodes.shares.argmax(axis=1)[:, None], axis=1)[:, 0]]
    if math.isfinite(taper.vertical_radius):
        thickness = lattice.level_spacing / _POOLS_PER_LEVEL
        keys.append(
            np.nan_to_num(np.floor(locations.levels / thickness) if thickness else locations.levels, nan=np.inf)
        )
    if groups is not None:
        keys.append(groups)
    order = np.lexsort(keys)
    begins = np.arange(len(order)) == 0
    for key in keys:
        begins[1:] |= key[order[1:]] != key[order[:-1]]
    starts = np.append(np.flatnonzero(begins), len(order))

    columns = zip(locations.positions.T, taper.metric.periods, strict=False)
    centres = np.stack([_centres(values[order], starts, period) for values, period in columns], axis=1)
    levels = _centres(locations.levels[order], starts, 0.0)
    places = taper.places(centres, levels, None if groups is None else groups[order[starts[:-1]]])
    return Pools(space.members, _scale_rows(space), order, starts, places)


def _scale_rows(space: ObsSpace) -> Array:
    """HA and the innovations in units of the errors. Cross-validation pools one space again and again."""
    if space not in _scaled:
        rows = _scaled[space] = np.zeros(len(space) * (space.members + 1) + STRIP)
        obs_anomalies = np.ascontiguousarray(space.obs_anomalies, np.float64)
        threaded(scaled_rows, len(space), obs_anomalies, space.innovation, space.variance, rows, grain=2**12)
    return _scaled[space]


def _centres(values: Array, starts: Array, period: float) -> Array:
    """The mean of each pool's values, taken the short way round."""
    counts = np.diff(starts)
    firsts = values[starts[:-1]]
    offsets = wrapped(values - np.repeat(firsts, counts), period)
    return firsts + np.add.reduceat(offsets, starts[:-1]) / counts
