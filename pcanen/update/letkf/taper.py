"""The weight of an observation at a node.

The taper multiplies an observation's anomalies and its innovation (Sakov and Bertino 2011), so its square
multiplies the precision. Against the serial update's taper on the gain, an accurate observation then reaches
further, and a noisy one less far.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcanen.geometry.localization import Localization
from pcanen.geometry.metric import EARTH_RADIUS, Metric
from pcanen.kernels.local_taper import measure_arcs, split_into_batches, square_in_radii
from pcanen.kernels.taper import gaspari_cohn
from pcanen.support.arrays import Array, Indices

_BATCH_NODES = 192
_MOST_OF_ALL = 0.6  # of the pairs of a node and a pool: with more in reach, small batches only repeat work


class Places(NamedTuple):
    """Nodes or pools. `points` are their positions as `Metric.embedded`; `groups` may be None."""

    positions: Array
    points: Array
    levels: Array
    groups: Array | None

    def take(self, rows: Array) -> "Places":
        groups = None if self.groups is None else self.groups[rows]
        return Places(self.positions[rows], self.points[rows], self.levels[rows], groups)


@dataclass(frozen=True)
class Taper:
    """The shape of a `Localization` on one scale. The taper ends at `reach` radii.

    Each type of observation may have other radii. `radius` and `vertical_radius` are the shortest of them, which
    set how far apart nodes may be. The methods take `inverse_radii`, (2, pools): one over each pool's horizontal
    radius, and one over its vertical radius.
    """

    metric: Metric
    radius: float
    vertical_radius: float
    vertical_period: float
    gaussian: bool
    reach: float

    @classmethod
    def of(cls, *localizations: Localization) -> "Taper":
        """The localizations differ only in their radii."""
        first = localizations[0]
        gaussian = first.taper == "gaussian"
        # The square of a Gaussian is cut where it is as small as the Gaussian is at its cutoff.
        reach = first.cutoff / math.sqrt(2) if gaussian else first.cutoff
        radius = min(localization.radius for localization in localizations)
        vertical_radius = min(localization.vertical_radius for localization in localizations)
        return cls(first.grid.metric, radius, vertical_radius, float(first.grid.vertical_period), gaussian, reach)

    def place(self, positions: Array, levels: Array, groups: Array | None = None) -> Places:
        return Places(positions, np.ascontiguousarray(self.metric.embedded(positions)), levels, groups)

    def find_batches(self, nodes: Places, pools: Places, inverse_radii: Array) -> list[tuple[Indices, Indices]]:
        """Compact batches of the nodes, each with the pools that may reach it.

        The search is among Cartesian points, which are no farther apart than the taper takes them to be.
        """
        axes = [0] * nodes.points.shape[1]
        node_points, pool_points = nodes.points, pools.points
        levelled = not (np.isnan(nodes.levels).any() or np.isnan(pools.levels).any())
        if levelled and math.isfinite(self.vertical_radius) and not self.vertical_period:
            axes.append(1)
            node_points = np.column_stack([node_points, nodes.levels])
            pool_points = np.column_stack([pool_points, pools.levels])
        units = 1 / np.array([self.radius, self.vertical_radius])[axes]
        scales = np.ascontiguousarray(inverse_radii[axes].T / np.where(units > 0, units, 1))
        reach = self.reach * (1 + 1e-9)
        order, batches = split_into_batches(node_points * units, pool_points * units, scales, reach, _BATCH_NODES)
        pairs = sum((stop - start) * len(near) for start, stop, near in batches)
        if pairs > _MOST_OF_ALL * len(order) * len(pool_points):
            everything = np.arange(len(pool_points))
            return [(batch, everything) for batch in np.array_split(order, math.ceil(len(order) / _BATCH_NODES / 2))]
        return [(np.sort(order[start:stop]), near) for start, stop, near in batches]

    def evaluate_squares(self, nodes: Places, pools: Places, inverse_radii: Array, dtype: DTypeLike) -> Array:
        """The taper's square, (nodes, pools). A node does not see the pools of its own group."""
        if self.metric.spherical and self.metric.periods[1] == 360:
            tapers = measure_arcs(nodes.points, pools.points, EARTH_RADIUS)
        else:
            tapers = self.metric.distance(nodes.positions[:, None], pools.positions[None])
        square_in_radii(tapers, (nodes.levels, pools.levels), self.vertical_period, inverse_radii)
        counted = tapers <= self.reach**2
        if nodes.groups is not None and pools.groups is not None:
            counted &= nodes.groups[:, None] != pools.groups
        if self.gaussian:
            tapers = np.exp(np.negative(tapers, dtype=dtype))
        else:
            gaspari_cohn(np.multiply(tapers, -0.5, out=tapers).ravel())
            tapers = np.square(tapers, dtype=dtype)
        return np.multiply(tapers, counted, out=tapers)
