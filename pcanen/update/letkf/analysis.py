"""The local update of a whole ensemble, a tile at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array
from pcanen.ensemble import Anomalies, Tile
from pcanen.errors import PcanenError, require_memory
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.update.letkf import pieces
from pcanen.update.letkf.bands import Band, bands_of
from pcanen.update.letkf.evidence import Evidence
from pcanen.update.letkf.settings import checked_stride
from pcanen.update.letkf.tasks import Task, parallel_tasks, run_tasks
from pcanen.update.letkf.tile import Plan, update_tile
from pcanen.update.letkf.weights import Fields

_RESULT_BYTES = 2**27  # of one tile
_TILES_PER_WORKER = 4
_LAYERS_AT_ONCE = 16  # over which the cost of interpolating a column's weights is spread
_STRETCH = 2**14  # columns: HDF5 reads 64 kB of a layer, however little is asked for


class Updated(NamedTuple):
    """The analysis less the forecast, its spread, and its anomalies if they were kept; zero in masked cells."""

    increment: Array
    spread: Array
    anomalies: Array | None
    stride: int


def update(
    anomalies: Anomalies,
    evidence: Evidence,
    localization: Localization,
    factors: Array | None = None,
    stride: int | None = None,
    keep_members: bool = False,
    tiles: list[Tile] | None = None,
) -> Updated:
    """The local ensemble transform Kalman filter, with interpolated weights (Yang et al. 2009).

    Args:
        factors: on each variable's variance. `evidence.seen` must already have them.
        stride: the cells between nodes. With 1, every column is solved with every observation's own taper.
            By default it follows the radius.
        keep_members: whether the anomalies are wanted, which takes longer, and room for them all.
        tiles: a partition of the columns. The result does not depend on it, beyond rounding.
    """
    grid, members = localization.grid, anomalies.members
    layers = grid.stacked_shape[0]
    if keep_members:
        mend = "lower members, or use a method that does not carry them on, such as enoi"
        require_memory(f"keeping {members} members", 4.0 * members * grid.size, mend)
    scales = np.ones(layers) if factors is None else np.sqrt(factors)[grid.layer_variables]
    bands = bands_of(anomalies, evidence, localization, scales, checked_stride(stride))
    plan = Plan(grid, members, bands, scales, keep_members, pieces.Budget.of(anomalies))
    tasks = [Task(slice(0, layers), tile) for tile in tiles or _tiles(plan)]

    whole = None
    for task, part in run_tasks(update_tile, anomalies, plan, tasks, "Updating"):
        if not (np.isfinite(part.increment).all() and np.isfinite(part.spread).all()):
            raise PcanenError("the update overflowed; rescale the state, or give float64 anomalies")
        if len(tasks) == 1:
            whole = part
            continue
        whole = whole or Fields.zeros(len(part.anomalies), grid.stacked_shape, part.increment.dtype)
        for everywhere, here in zip(whole, part, strict=True):
            window: tuple[Any, ...] = ..., *task.tile
            everywhere[window] = here
    assert whole is not None
    kept = whole.anomalies.reshape(members, *grid.shape) if keep_members else None
    return Updated(whole.increment.reshape(grid.shape), whole.spread.reshape(grid.shape), kept, bands[-1].stride)


def _tiles(plan: Plan) -> list[Tile]:
    """The largest tiles whose weights, members and results all fit their budgets, but some for every worker."""
    layers, *shape = plan.grid.stacked_shape
    budget, layer_bytes = plan.budget, 4 * plan.members
    weight_bytes = plan.node_bytes * sum(_nodes_per_column(plan.grid, band) for band in plan.bands)
    deep = max(1, min(layers, _LAYERS_AT_ONCE, budget.piece // (layer_bytes * _STRETCH)))
    if budget.whole_columns:
        deep = layers
    elif budget.whole_layers or math.isfinite(plan.bands[0].taper.vertical_radius):
        deep = 1
    limits = [
        budget.weights / weight_bytes,
        budget.piece / (layer_bytes * deep),
        max(budget.piece, _RESULT_BYTES) / (layers * (8 + layer_bytes * plan.keep_members)),
    ]
    if (workers := parallel_tasks()) > 1:
        limits.append(math.prod(shape) / (workers * (1 if budget.whole_layers else _TILES_PER_WORKER)))
    least_rows = 256 if budget.whole_columns else 8 * plan.bands[-1].stride  # edges are worked on twice
    return pieces.tiles(tuple(shape), math.ceil(min(limits)), least_rows)


def _nodes_per_column(grid: Grid, band: Band) -> float:
    dimensions = len(band.lattice.origin)
    return 1 / (grid.size if math.isinf(band.taper.radius) else band.stride**dimensions)
