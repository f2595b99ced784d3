"""The one or two bands of scales that an update has, each with its own taper, nodes and observations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, Joined, Tile, in_whole_columns, whole_tile
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.scales import Scales
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task, run_tasks
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.planes import split_off_planes
from pcanen.update.letkf.pools import Pools, pool_observations
from pcanen.update.letkf.settings import default_stride
from pcanen.update.letkf.weights import node_values, solve_weights
from pcanen.update.protocol import Prior
from pcanen.update.two_scales import split_space

_WEIGHT_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class LongWaves:
    """The large scales of an ensemble, as `Anomalies`. Only their `coarse` samples are held."""

    grid: Grid
    scales: Scales
    coarse: Array

    @classmethod
    def of(cls, anomalies: Anomalies, scales: Scales) -> "LongWaves":
        return cls(anomalies.grid, scales, _coarsen_members(anomalies, scales))

    @property
    def members(self) -> int:
        return len(self.coarse)

    def read(self, layers: slice, tile: Tile) -> Array:
        waves = self.scales.refine(self.coarse[:, layers], tile)
        if self.grid.mask is not None:
            waves[:, self.grid.mask.reshape(self.grid.stacked_shape)[layers, *tile]] = 0
        return waves


@dataclass(frozen=True, eq=False)
class Band:
    """Scales that are analysed together."""

    stride: int | Array
    lattice: Lattice
    pools: Pools

    @classmethod
    def of(cls, space: ObsSpace, localization: Localization, stride: int | None, *, large: bool = False) -> "Band":
        grid, exact = localization.grid, stride == 1
        pools = pool_observations(space, localization, exact=exact, large=large, few_levels=True)
        vertical_radius = min(localization.vertical_radius, pools.taper.vertical_radius)
        cells = stride or default_stride(grid, pools.taper.radius, vertical_radius)
        return cls(cells, Lattice.of(grid, pools.taper, cells, exact=exact), split_off_planes(pools, grid))


def split_into_bands(
    prior: Prior, space: ObsSpace, localization: Localization, waves: LongWaves | None, stride: int | None
) -> tuple[Band, ...]:
    """One band, or the prior's long `waves` and then the rest, which are taken as uncorrelated.

    To the large scales, small-scale error is more observation noise. The small scales get what is left of
    the innovations. A `stride` above 1 is for the small scales only.
    """
    if waves is None:
        return (Band.of(space, localization, stride),)
    scaled = Joined((waves,), (1.0 if prior.scales is None else prior.scales,))
    for_large, for_small = split_space(space, prior.mean, scaled)

    large = Band.of(for_large, localization, 1 if stride == 1 else None, large=True)
    for_small = replace(for_small, background=space.background + _observe_increment(large, for_large))
    return large, Band.of(for_small, localization, stride)


def _observe_increment(band: Band, space: ObsSpace) -> Array:
    """A band's increment at every observation."""
    increment, locations = np.zeros(len(space)), space.locations
    node_bytes = 8 * node_values(band.pools.members, symmetric=False)
    waiting = [
        (selection, rows[np.argsort(locations.positions[rows, 0], kind="stable")])
        for selection, rows in band.pools.split_by_selection(locations.variables)
    ]
    while waiting:
        selection, rows = waiting.pop()
        nodes = band.lattice.around(locations.positions[rows], locations.levels[rows])
        if node_bytes * len(nodes.positions) > _WEIGHT_BYTES and len(rows) > 1:
            waiting += [(selection, half) for half in np.array_split(rows, 2)]
            continue
        weights = solve_weights(nodes, band.pools, selection, np.float64, scheme=None)
        obs_anomalies = np.ascontiguousarray(space.obs_anomalies[:, None, rows], np.float64)
        increment[rows] = weights.apply(obs_anomalies, np.arange(len(rows)), keep=0).increment[0]
    return increment


def _coarsen_members(anomalies: Anomalies, scales: Scales) -> Array:
    """(members, layers, *coarse). Long waves span the grid, so whole layers are read."""
    grid = anomalies.grid
    layers = grid.stacked_shape[0]
    runs = [slice(0, layers)]
    if not in_whole_columns(anomalies):
        runs = pieces.runs(grid, np.arange(layers), pieces.PIECE_BYTES * layers // (4 * anomalies.members * grid.size))
    tasks = [Task(run, whole_tile(grid)) for run in runs]
    return np.concatenate(
        [part for _, part in run_tasks(_coarsen_piece, anomalies, scales, tasks, "Splitting scales")], 1
    )


def _coarsen_piece(anomalies: Any, scales: Scales, task: Task) -> Array:
    piece = pieces.read(anomalies, task.layers, task.tile)
    return scales.coarsen(piece.reshape(*piece.shape[:2], *pieces.shape_of(task.tile)))
