"""The local update of a whole ensemble, a tile at a time."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, Tile, make_room, whole_tile
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.observations.space import ObsSpace
from pcanen.support.errors import PcanenError
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task, current_client, parallel_tasks, run_tasks
from pcanen.update.letkf.bands import Band, split_into_bands
from pcanen.update.letkf.mosaic import Mosaic
from pcanen.update.letkf.settings import DEFAULT_SCHEME, check_stride
from pcanen.update.letkf.tile import LocalProblem, update_tile
from pcanen.update.letkf.weights import Fields
from pcanen.update.protocol import Posterior, Prior, warn_of_no_update

_RESULT_BYTES = 2**27  # of one tile, as a worker sends it back
_TILES_PER_WORKER = 4
_LAYERS_AT_ONCE = 16  # over which the cost of interpolating a column's weights is spread
_STRETCH = 2**14  # columns: HDF5 reads 64 kB of a layer, however little is asked for


@dataclass(frozen=True)
class LocalUpdate:
    """The local ensemble transform Kalman filter (Hunt et al. 2007), with interpolated weights (Yang et al. 2009).

    Attributes:
        stride: the cells between nodes. With 1, every column is solved with every observation's own taper.
            By default it follows the radius.
        tiles: a partition of the columns. The result does not depend on it, beyond rounding.
        scheme: how the members are transformed: "etkf" or "denkf", as in `schemes.py`.
    """

    stride: int | None = None
    tiles: list[Tile] | None = None
    scheme: str | None = None

    def __call__(self, prior: Prior, space: ObsSpace, localization: Localization, keep: int) -> Posterior:
        grid, members = localization.grid, prior.anomalies.members
        scales = np.ones(grid.stacked_shape[0]) if prior.scales is None else prior.scales
        bands = split_into_bands(prior, space, localization, scales, check_stride(self.stride))
        scheme = (self.scheme or DEFAULT_SCHEME) if keep or len(bands) > 1 else None
        problem = LocalProblem(grid, members, bands, scales, keep, scheme, pieces.Budget.of(prior.anomalies))
        fields = _update_tiles(prior.anomalies, problem, self.tiles or _choose_tiles(problem))

        increment, spread = fields.increment.reshape(grid.shape), fields.spread.reshape(grid.shape)
        kept = Store(fields.anomalies.reshape(-1, *grid.shape))
        if prior.pattern is not None:  # the update is linear in each cell
            by_column = np.broadcast_to(np.sqrt(prior.pattern), grid.stacked_shape).reshape(grid.shape)
            increment, spread = increment * by_column, spread * by_column
            kept.multiply(by_column)
        if not len(space) or not spread.any():
            warn_of_no_update(space)
        details = {"update": "local", "stride": np.asarray(bands[-1].stride).tolist()}
        mean = np.add(prior.mean, increment, out=increment if increment.dtype == prior.mean.dtype else None)
        return Posterior(mean, kept, spread, details)


def _update_tiles(anomalies: Anomalies, problem: LocalProblem, tiles: list[Tile]) -> Fields:
    """In this process each piece goes straight to its place. A worker sends back a whole tile."""
    layers = problem.grid.stacked_shape[0]
    whole = Mosaic(layers, whole_tile(problem.grid), partial(make_room, anomalies))
    tasks = [Task(slice(0, layers), tile, None if current_client() else whole) for tile in tiles]
    for task, mosaic in run_tasks(update_tile, anomalies, problem, tasks, "Updating"):
        if mosaic is not whole:
            whole.put(mosaic.fields, task.layers, task.tile)
    if not (np.isfinite(whole.fields.increment).all() and np.isfinite(whole.fields.spread).all()):
        raise PcanenError("the update overflowed; rescale the state, or give float64 anomalies")
    return whole.fields


def _choose_tiles(problem: LocalProblem) -> list[Tile]:
    """The largest tiles whose weights, members and results all fit their budgets, but some for every worker."""
    layers, *shape = problem.grid.stacked_shape
    budget, layer_bytes = problem.budget, 4 * problem.members
    weight_bytes = problem.node_bytes * sum(_nodes_per_column(problem.grid, band) for band in problem.bands)
    deep = max(1, min(layers, _LAYERS_AT_ONCE, budget.piece // (layer_bytes * _STRETCH)))
    if budget.whole_columns:
        deep = layers
    elif budget.whole_layers or math.isfinite(problem.bands[0].pools.taper.vertical_radius):
        deep = 1
    limits = [
        budget.weights / weight_bytes,
        budget.piece / (layer_bytes * deep),
    ]
    if current_client():
        limits.append(max(budget.piece, _RESULT_BYTES) / (layers * (8 + 4 * problem.keep)))
    if (workers := parallel_tasks()) > 1:
        limits.append(math.prod(shape) / (workers * (1 if budget.whole_layers else _TILES_PER_WORKER)))
    least_rows = 256 if budget.whole_columns else 8 * problem.bands[-1].stride  # edges are worked on twice
    return pieces.tiles(tuple(shape), math.ceil(min(limits)), least_rows)


def _nodes_per_column(grid: Grid, band: Band) -> float:
    dimensions = len(band.lattice.origin)
    return 1 / (grid.size if math.isinf(band.pools.taper.radius) else band.stride**dimensions)
