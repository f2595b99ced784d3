"""The nodes at which weights are found, and the interpolation from them to any position.

Nodes are laid out in space, not along the grid's indices. So a mesh, a fold or a staggered variable needs
nothing of its own, and since a node is only a position, it does not matter if it is on land.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.metric import EARTH_RADIUS, Metric
from pcanen.kernels.local_lattice import find_corners, locate_nodes, number_keys
from pcanen.kernels.runtime import threaded
from pcanen.support.arrays import Array, Indices
from pcanen.update.letkf.taper import Taper

_KM_PER_DEGREE = math.radians(EARTH_RADIUS)
_LEVELS_PER_RADIUS = 2
_NO_LEVEL = 2**30


class Nodes(NamedTuple):
    """Place k blends the nodes `corners[k]` by `shares[k]`. The nodes are at `positions` and `levels`."""

    positions: Array
    levels: Array
    corners: Array
    shares: Array

    @classmethod
    def at(cls, positions: Array, levels: Array | float) -> "Nodes":
        """Each place as its own node."""
        count = len(positions)
        return cls(positions, np.full(count, levels, np.float64), np.arange(count)[:, None], np.ones((count, 1)))

    def on_levels(self, levels: Array) -> "Nodes":
        """These nodes on each of `levels`. A place has its corners, with their whole shares, on each in turn."""
        count = len(self.positions)
        corners = np.hstack([self.corners + number * count for number in range(len(levels))])
        positions = np.tile(self.positions, (len(levels), 1))
        return Nodes(positions, np.repeat(levels, count), corners, np.tile(self.shares, len(levels)))

    def find_among(self, others: "Nodes") -> Indices:
        """For each node, the number of the same node in `others`, or -1."""
        return find_rows(*(np.column_stack([nodes.positions, nodes.levels]) for nodes in (self, others)))


def find_rows(wanted: Array, table: Array) -> Indices:
    """For each row of `wanted`, the number of the same row in `table`, or -1."""
    keys = np.ascontiguousarray(np.concatenate([table, wanted]))
    whole_rows = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
    _, firsts, numbers = np.unique(whole_rows, return_index=True, return_inverse=True)
    found = firsts[numbers[len(table) :]]
    return np.where(found < len(table), found, -1)


@dataclass(frozen=True)
class Lattice:
    """Rows of evenly spaced nodes, from `origin`, at most `spacing` apart along each coordinate.

    On the sphere the rows are circles of latitude, with fewer nodes toward the poles. With a spacing
    of 0 every place is its own node, and with an infinite one there is a single node. Places whose levels
    differ are also interpolated between levels that are `level_spacing` apart.
    """

    metric: Metric
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    level_spacing: float

    @classmethod
    def of(cls, grid: Grid, taper: Taper, stride: float | Array, *, exact: bool = False) -> "Lattice":
        """Nodes `stride` cells of average size apart, which may differ by axis. If `exact`, no level is skipped."""
        first = tuple(np.zeros(1, np.intp) for _ in grid.stacked_shape[1:])
        origin = tuple(grid.centre.positions_at(first)[0].tolist())
        cells = math.inf if math.isinf(taper.radius) else 0 if np.all(stride == 1) else stride
        spacing = cells * np.broadcast_to(grid.steps, len(origin))
        exact = exact and math.isfinite(taper.vertical_radius)
        level_spacing = 0.0 if exact else taper.vertical_radius / _LEVELS_PER_RADIUS
        return cls(grid.metric, origin, tuple(spacing.tolist()), level_spacing)

    def around(self, positions: Array, levels: Array | float = math.nan) -> Nodes:
        """The nodes that `positions` (count, coordinates) are interpolated from. `levels` is one, or one each."""
        count = len(positions)
        if math.isinf(self.level_spacing):
            levels = math.nan
        stacked = isinstance(levels, np.ndarray)
        if stacked and not self.level_spacing:
            return Nodes.at(positions, levels)
        if not self.spacing[0]:
            nodes, _, corners, shares = Nodes.at(positions, math.nan)
        elif math.isinf(self.spacing[0]):
            nodes, corners, shares = np.array([self.origin]), np.zeros((count, 1), np.intp), np.ones((count, 1))
        else:
            nodes, corners, shares = self._find_corners(positions)
        flat = Nodes(nodes, np.full(len(nodes), math.nan if stacked else levels), corners, shares)
        return self._stack_levels(flat, np.asarray(levels, np.float64)) if stacked else flat

    def choose_levels(self, levels: Array) -> Array:
        """Of sorted `levels`, the fewest between which the rest are interpolated: none across over `level_spacing`."""
        chosen = [levels[0]]
        for level, following in zip(levels[1:], [*levels[2:], math.inf], strict=False):
            if following - chosen[-1] > self.level_spacing:
                chosen.append(level)
        return np.array(chosen)

    def _find_corners(self, positions: Array) -> tuple[Array, Array, Array]:
        count, coordinates = positions.shape
        plane = np.zeros((count, 2))
        plane[:, -coordinates:] = positions
        layout, spherical = self._layout(), self.metric.spherical
        keys, shares = np.empty((count, 4), np.int64), np.empty((count, 4))
        threaded(find_corners, count, plane, layout, spherical, keys, shares, grain=2**13)
        corners, distinct = number_keys(keys.ravel())
        return locate_nodes(distinct, layout, spherical)[:, -coordinates:], corners.reshape(count, 4), shares

    def _stack_levels(self, flat: Nodes, levels: Array) -> Nodes:
        """Each corner of `flat` as two, at the lattice's levels on either side of `levels`."""
        place = np.nan_to_num(levels / self.level_spacing, nan=_NO_LEVEL)
        sides = np.stack([np.floor(place), np.ceil(place)], axis=1)
        second = place - sides[:, 0]
        shares = np.stack([1 - second, second], axis=1)[:, :, None] * flat.shares[:, None]
        keys = sides.astype(np.int64)[:, :, None] * len(flat.positions) + flat.corners[:, None]
        corners, distinct = number_keys(keys.ravel())
        level, node = np.divmod(distinct, max(len(flat.positions), 1))
        heights = np.where(level == _NO_LEVEL, np.nan, level * self.level_spacing)
        shape = len(levels), 2 * flat.corners.shape[1]
        return Nodes(flat.positions[node], heights, corners.reshape(shape), shares.reshape(shape))

    def _layout(self) -> Array:
        """The origin, spacing and period of the rows, and of the nodes along a row. A line is one row."""
        if self.metric.spherical:
            between_rows, along_equator = np.divide(self.spacing, _KM_PER_DEGREE)
            rows = -90.0, 180 / math.ceil(180 / between_rows), 0.0
            return np.array([rows, (0.0, along_equator, self.metric.periods[1])])
        axes = list(zip(self.origin, self.spacing, self.metric.periods, strict=False))
        return np.array([(0.0, 1.0, 0.0), *axes][-2:])
