"""The weight of an observation at a node.

The taper multiplies an observation's anomalies and its innovation (Sakov and Bertino 2011), so its square
multiplies the precision. A radius then reaches about as far as it does on the gain of the serial update.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.localization import Localization
from pcanen.geometry.metric import EARTH_RADIUS, Metric
from pcanen.kernels.local_taper import arcs, square_gaspari_cohn, squares_in_radii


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
    """A `Localization` on one scale. The taper ends at `reach` radii."""

    metric: Metric
    radius: float
    vertical_radius: float
    vertical_period: float
    gaussian: bool
    reach: float

    @classmethod
    def of(cls, localization: Localization, radius: float | None = None) -> "Taper":
        grid = localization.grid
        gaussian = localization.taper == "gaussian"
        # The square of a Gaussian is cut where it is as small as the Gaussian is at its cutoff.
        reach = localization.cutoff / math.sqrt(2) if gaussian else localization.cutoff
        radius = localization.radius if radius is None else float(radius)
        return cls(grid.metric, radius, localization.vertical_radius, float(grid.vertical_period), gaussian, reach)

    def places(self, positions: Array, levels: Array, groups: Array | None = None) -> Places:
        return Places(positions, np.ascontiguousarray(self.metric.embedded(positions)), levels, groups)

    def for_search(self, nodes: Places, pools: Places) -> tuple[Array, Array]:
        """Both as Cartesian points in radii, no farther apart than the taper takes them to be."""
        points = [own.points / self.radius for own in (nodes, pools)]
        levelled = not (np.isnan(nodes.levels).any() or np.isnan(pools.levels).any())
        if levelled and math.isfinite(self.vertical_radius) and not self.vertical_period:
            heights = [own.levels / self.vertical_radius for own in (nodes, pools)]
            points = list(map(np.column_stack, zip(points, heights, strict=True)))
        return points[0], points[1]

    def squared(self, nodes: Places, pools: Places) -> Array:
        """(nodes, pools). A node does not see the pools of its own group."""
        if self.metric.spherical and self.metric.periods[1] == 360:
            tapers = arcs(nodes.points, pools.points, EARTH_RADIUS)
        else:
            tapers = self.metric.distance(nodes.positions[:, None], pools.positions[None])
        squares_in_radii(
            tapers, (nodes.levels, pools.levels), self.vertical_period, (self.radius, self.vertical_radius)
        )
        counted = tapers <= self.reach**2
        if nodes.groups is not None and pools.groups is not None:
            counted &= nodes.groups[:, None] != pools.groups
        if self.gaussian:
            np.exp(np.negative(tapers, out=tapers), out=tapers)
        else:
            square_gaspari_cohn(tapers.ravel())
        return np.multiply(tapers, counted, out=tapers)
