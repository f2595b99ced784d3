"""Pooling nearby observations, which bounds the work at a node however dense they are."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike

from pcanen.geometry.localization import Localization
from pcanen.geometry.locations import Locations
from pcanen.geometry.metric import wrapped
from pcanen.kernels.local_weights import STRIP, scale_rows
from pcanen.kernels.runtime import threaded
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, Indices
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.settings import pool_width
from pcanen.update.letkf.taper import Places, Taper

_POOLS_PER_LEVEL = 4  # between two levels of the lattice
_scaled: WeakKeyDictionary[ObsSpace, Array] = WeakKeyDictionary()


class Plane(NamedTuple):
    """`pools` of observations that are all at one `level`, which may be NaN, and have one vertical radius."""

    level: float
    inverse_radius: float
    pools: "Pools"

    def weight_at(self, level: float) -> float:
        """The square of the vertical taper."""
        taper = self.pools.taper
        distance = abs(float(np.nan_to_num(wrapped(np.array(level - self.level), taper.vertical_period))))
        distance *= self.inverse_radius
        return math.exp(-(distance**2)) if distance <= taper.reach else 0.0


@dataclass(frozen=True, eq=False)
class Pools:
    """Observations sorted into pools. Those of a pool keep their own values, but share the taper at its centre.

    Attributes:
        rows: the kernels' [y, d] for each observation, flat.
        order, starts: pool k has the observations `order[starts[k] : starts[k + 1]]`.
        places: the centres.
        inverse_radii: (2, pools), as `taper` takes them.
        selections: the pools that may change a variable. Variables that the same pools change share an entry.
        selection_of: each variable's place in `selections`, and last that of the rows of no one variable.
        levels: each observation's own, if the pools are whole columns. `at_level` then brings in the vertical taper.
        planes: further observations, which are in none of these pools.
    """

    members: int
    rows: Array
    order: Indices
    starts: Indices
    places: Places
    taper: Taper
    inverse_radii: Array
    selections: list[Indices]
    selection_of: Indices
    levels: Array | None = None
    planes: tuple[Plane, ...] = ()

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.starts)

    @property
    def table(self) -> Array:
        """`rows` as (observations, members + 1)."""
        return self.rows[:-STRIP].reshape(-1, self.members + 1)

    @cached_property
    def traces(self) -> Array:
        """Each pool's sum of y.y, which bounds the eigenvalues of S."""
        scaled = self.table[:, :-1]
        return np.add.reduceat(np.einsum("km,km->k", scaled, scaled, dtype=np.float64)[self.order], self.starts[:-1])

    def find_batches(self, nodes: Places, selection: int) -> list[tuple[Indices, Indices]]:
        """Compact batches of the nodes, each with the pools of a selection that may reach it."""
        chosen = self.selections[selection]
        if len(chosen) == len(self.counts):
            return self.taper.find_batches(nodes, self.places, self.inverse_radii)
        batches = self.taper.find_batches(nodes, self.places.take(chosen), self.inverse_radii[:, chosen])
        return [(batch, chosen[near]) for batch, near in batches]

    def evaluate_tapers(self, nodes: Places, near: Indices, dtype: DTypeLike) -> Array:
        """The squares of the tapers of the pools `near`, (nodes, near)."""
        inverse_radii = self.inverse_radii.take(near, axis=1)
        return self.taper.evaluate_squares(nodes, self.places.take(near), inverse_radii, dtype)

    def list_rows(self, near: Indices) -> Indices:
        """The observations of the pools `near`, one pool after another."""
        counts = self.counts[near]
        return self.order[np.arange(counts.sum()) + np.repeat(self.starts[near] - np.cumsum(counts) + counts, counts)]

    def in_precision(self, near: Indices, dtype: DTypeLike) -> tuple[Array, Indices, Indices, Indices]:
        """`rows`, `order`, `starts` and `near`. For another precision, they are of a copy of only the pools `near`."""
        if self.rows.dtype == dtype:
            return self.rows, self.order, self.starts, near
        chosen = self.table[self.list_rows(near)]
        rows = np.zeros(chosen.size + STRIP, dtype)
        rows[:-STRIP] = chosen.ravel()
        return rows, np.arange(len(chosen)), np.append(0, np.cumsum(self.counts[near])), np.arange(len(near))

    def take_rows(self, chosen: Booleans) -> "Pools":
        """Only the observations `order[chosen]`, and the pools that have any."""
        owners = np.repeat(np.arange(len(self.counts)), self.counts)[chosen]
        pools, kept = self._regroup(self.order[chosen], owners)
        return replace(pools, selections=[np.flatnonzero(np.isin(kept, some)) for some in self.selections])

    def _regroup(self, order: Indices, owners: Indices) -> tuple["Pools", Indices]:
        """The observations `order`, each in its pool of the sorted `owners`; and the old numbers of those pools."""
        kept, firsts = np.unique(owners, return_index=True)
        places, inverse_radii = self.places.take(kept), self.inverse_radii[:, kept]
        starts = np.append(firsts, len(owners))
        return replace(self, order=order, starts=starts, places=places, inverse_radii=inverse_radii), kept

    def at_level(self, level: float, nears: list[Indices]) -> tuple["Pools", list[Indices]]:
        """The pools in `nears` as nodes on one level see them, and `nears` in their new numbers.

        A Gaussian is the product of a vertical and a horizontal one. So each row is given its vertical taper here,
        and a whole profile is one term of a node's sum. Rows that do not reach the level are left out.
        """
        if self.levels is None or math.isnan(level) or not len(self.order):
            return self, nears
        wanted = np.unique(np.concatenate(nears))
        rows, owners = self.list_rows(wanted), np.repeat(wanted, self.counts[wanted])
        gaps = np.nan_to_num(wrapped(self.levels[rows] - level, self.taper.vertical_period))
        distances = np.abs(gaps) * self.inverse_radii[1, owners]
        reached = distances <= self.taper.reach
        rows, tapers = rows[reached], np.exp(-(distances[reached, None] ** 2) / 2)

        width = self.members + 1
        tapered = np.zeros(len(rows) * width + STRIP, self.rows.dtype)
        np.multiply(self.table[rows], tapers, out=tapered[:-STRIP].reshape(-1, width))
        pools, kept = self._regroup(np.arange(len(rows)), owners[reached])
        numbers = np.full(len(self.counts), -1)
        numbers[kept] = np.arange(len(kept))
        return replace(pools, rows=tapered, levels=None), [numbers[near][numbers[near] >= 0] for near in nears]

    def split_by_selection(self, variables: Indices) -> list[tuple[int, Indices]]:
        """Each selection that changes any of `variables`, with their places in that array."""
        numbers = self.selection_of[variables]
        return [(number, np.flatnonzero(numbers == number)) for number in np.unique(numbers).tolist()]


def pool_observations(
    space: ObsSpace,
    localization: Localization,
    *,
    exact: bool,
    large: bool = False,
    groups: Array | None = None,
    few_levels: bool = False,
) -> Pools:
    """Pool the observations that are close, and have the same localization and the same group.

    If `exact`, only those are pooled whose tapers are the same, such as the rows of one station. `large` asks
    for the radii of the large scales. `few_levels` says that many nodes will share each level.
    """
    by_reach = space.by_reach(localization) or [(np.arange(0), localization)]
    reaches = [_widen(reach) if large else reach for _, reach in by_reach]
    if np.isnan(space.locations.levels).all():  # then a vertical radius changes nothing
        reaches = [reach.with_radius(reach.radius, math.inf) for reach in reaches]
    taper, locations = Taper.of(*reaches), space.locations
    in_columns = few_levels and not exact and taper.gaussian and math.isfinite(taper.vertical_radius)
    orders, beginnings = [], []
    for (rows, _), reach in zip(by_reach, reaches, strict=True):
        keys = _find_keys(locations[rows], reach.with_radius(reach.radius, math.inf) if in_columns else reach, exact)
        order, begins = _sort_by(keys if groups is None else [*keys, groups[rows]])
        orders.append(rows[order])
        beginnings.append(begins)
    order = np.concatenate(orders)
    starts = np.append(np.flatnonzero(np.concatenate(beginnings)), len(order))
    reach_of = np.repeat(np.arange(len(reaches)), [np.count_nonzero(begins) for begins in beginnings])

    columns = zip(locations.positions.T, taper.metric.periods, strict=False)
    centres = np.stack([_find_centres(values[order], starts, period) for values, period in columns], axis=1)
    levels = np.full(len(centres), np.nan) if in_columns else _find_centres(locations.levels[order], starts, 0.0)
    places = taper.place(centres, levels, None if groups is None else groups[order[starts[:-1]]])
    inverse_radii = (1 / np.array([(reach.radius, reach.vertical_radius) for reach in reaches])).T.take(reach_of, 1)

    variables = np.append(np.arange(len(space.grid.variables)), -1)
    changes = np.stack([reach.may_change(variables) for reach in reaches], axis=1)
    distinct, selection_of = np.unique(changes, axis=0, return_inverse=True)
    selections = [np.flatnonzero(allowed[reach_of]) for allowed in distinct]
    pools = _scale_rows(space), order, starts, places, taper, inverse_radii, selections, selection_of.ravel()
    return Pools(space.members, *pools, locations.levels if in_columns else None)


def _widen(localization: Localization) -> Localization:
    assert localization.large is not None
    return localization.with_radius(localization.large[1].radius)


def _find_keys(locations: Locations, localization: Localization, exact: bool) -> list[Array]:
    """Columns in which the rows of one pool are equal."""
    grid, taper = localization.grid, Taper.of(localization)
    lattice = Lattice.of(grid, taper, 1 if exact else pool_width(grid, taper.radius), exact=exact)
    keys = list(locations.positions.T)
    if lattice.spacing[0]:
        nodes = lattice.around(locations.positions)
        keys = [np.take_along_axis(nodes.corners, nodes.shares.argmax(axis=1)[:, None], axis=1)[:, 0]]
    if math.isfinite(taper.vertical_radius):
        thickness = lattice.level_spacing / _POOLS_PER_LEVEL
        slabs = np.floor(locations.levels / thickness) if thickness else locations.levels
        keys.append(np.nan_to_num(slabs, nan=np.inf))
    return keys


def _sort_by(keys: list[Array]) -> tuple[Indices, Booleans]:
    """The order that sorts the rows, and where in it a new pool begins."""
    order = np.lexsort(keys)
    begins = np.arange(len(order)) == 0
    for key in keys:
        begins[1:] |= key[order[1:]] != key[order[:-1]]
    return order, begins


def _scale_rows(space: ObsSpace) -> Array:
    """HA and the innovations in units of the errors. Cross-validation pools one space again and again."""
    if space not in _scaled:
        obs_anomalies = np.ascontiguousarray(space.obs_anomalies)
        for dtype in (obs_anomalies.dtype, np.float64):  # a tiny error can take a row beyond single precision
            rows = _scaled[space] = np.zeros(len(space) * (space.members + 1) + STRIP, dtype)
            threaded(scale_rows, len(space), obs_anomalies, space.innovation, space.variance, rows, grain=2**12)
            if np.isfinite(rows).all():
                break
    return _scaled[space]


def _find_centres(values: Array, starts: Array, period: float) -> Array:
    """The mean of each pool's values, taken the short way round."""
    counts = np.diff(starts)
    firsts = values[starts[:-1]]
    offsets = wrapped(values - np.repeat(firsts, counts), period)
    return firsts + np.add.reduceat(offsets, starts[:-1]) / counts
