"""The one or two bands of scales that an update has, each with its own taper, nodes and observations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pcanen.arrays import Array
from pcanen.ensemble import Anomalies, Joined, Tile, in_whole_columns, whole_tile
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.scales import Scales
from pcanen.observations.space import ObsSpace
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task, run_tasks
from pcanen.update.letkf.lattice import Lattice, Nodes
from pcanen.update.letkf.pools import Pools, pool_observations
from pcanen.update.letkf.settings import default_stride
from pcanen.update.letkf.taper import Taper
from pcanen.update.letkf.weights import Weights, node_values, weights_at
from pcanen.update.protocol import Prior
from pcanen.update.two_scales import split_space

_WEIGHT_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class LongWaves:
    """The large scales of an ensemble, as `Anomalies`. Only their `coarse` samples are held."""

    grid: Grid
    scales: Scales
    coarse: Array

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
    """Scales that are analysed together: `waves`, or if that is None, all that no other band has."""

    taper: Taper
    stride: int
    lattice: Lattice
    pools: Pools
    waves: LongWaves | None = None

    @classmethod
    def of(cls, space: ObsSpace, grid: Grid, taper: Taper, stride: int | None) -> "Band":
        pools = pool_observations(space, taper, exact=stride == 1)
        stride = stride or default_stride(grid, taper.radius)
        return cls(taper, stride, Lattice.of(grid, taper, stride), pools)

    def weights(self, nodes: Nodes, dtype: DTypeLike, *, scheme: str | None) -> Weights:
        return weights_at(nodes, self.pools, self.taper, dtype, scheme=scheme)


def bands_of(
    prior: Prior, space: ObsSpace, localization: Localization, scales: Array, stride: int | None
) -> tuple[Band, ...]:
    """One band, or the large scales and then the small, which are taken as uncorrelated.

    To the large scales, small-scale error is more observation noise. The small scales get what is left of
    the innovations. A `stride` above 1 is for the small scales only.
    """
    grid, narrow = localization.grid, Taper.of(localization)
    if localization.large is None:
        return (Band.of(space, grid, narrow, stride),)
    split, wide = localization.large
    waves = LongWaves(grid, split, _coarsened(prior.anomalies, split))
    for_large, for_small = split_space(space, prior.mean, Joined((waves,), (scales,)))

    taper = replace(narrow, radius=wide.radius)
    large = replace(Band.of(for_large, grid, taper, 1 if stride == 1 else None), waves=waves)
    explained = _at_observations(large, for_large)
    for_small = replace(for_small, background=space.background + explained)
    return large, Band.of(for_small, grid, narrow, stride)


def _at_observations(band: Band, space: ObsSpace) -> Array:
    """A band's increment at every observation."""
    increment = np.zeros(len(space))
    waiting = [np.argsort(space.locations.positions[:, 0], kind="stable")] if len(space) else []
    while waiting:
        rows = waiting.pop()
        nodes = band.lattice.around(space.locations.positions[rows], space.locations.levels[rows])
        if (
            8 * node_values(band.pools.members, symmetric=False) * len(nodes.positions) > _WEIGHT_BYTES
            and len(rows) > 1
        ):
            waiting += np.array_split(rows, 2)
            continue
        weights = band.weights(nodes, np.float64, scheme=None)
        seen = np.ascontiguousarray(space.obs_anomalies[:, None, rows])
        increment[rows] = weights.times(seen, np.arange(len(rows)), keep=0).increment[0]
    return increment


def _coarsened(anomalies: Anomalies, scales: Scales) -> Array:
    """(members, layers, *coarse). Long waves span the grid, so whole layers are read."""
    grid = anomalies.grid
    layers = grid.stacked_shape[0]
    runs = [slice(0, layers)]
    if not in_whole_columns(anomalies):
        runs = pieces.runs(grid, np.arange(layers), pieces.PIECE_BYTES * layers // (4 * anomalies.members * grid.size))
    tasks = [Task(run, whole_tile(grid)) for run in runs]
    return np.concatenate([part for _, part in run_tasks(_coarsen, anomalies, scales, tasks, "Splitting scales")], 1)


def _coarsen(anomalies: Any, scales: Scales, task: Task) -> Array:
    piece = pieces.read(anomalies, task.layers, task.tile)
    return scales.coarsen(piece.reshape(*piece.shape[:2], *pieces.shape_of(task.tile)))
