"""The local update of a whole ensemble, a tile at a time."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, Joined, Tile, make_room, whole_tile
from pcanen.ensemble.store import Store, cell_by_cell, set_aside
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.observations.space import ObsSpace
from pcanen.support.errors import PcanenError
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task, current_client, parallel_tasks, run_tasks
from pcanen.update.letkf.bands import Band, LongWaves, split_into_bands
from pcanen.update.letkf.mosaic import Mosaic
from pcanen.update.letkf.settings import DEFAULT_SCHEME, check_stride
from pcanen.update.letkf.tile import LocalProblem, Target, update_tile
from pcanen.update.letkf.weights import Fields
from pcanen.update.protocol import Change, Posterior, Prior, warn_of_no_update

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
        transform = self.solve(prior, space, localization)
        set_aside()
        (increment, members, spread), *others = transform.apply(prior.anomalies, *prior.others, keep=keep)
        if not len(space) or not any(batch.any() for batch in Store(spread).batches()):
            warn_of_no_update(space)
        details = {"update": "local", "stride": np.asarray(transform.bands[-1].stride).tolist()}
        return Posterior(cell_by_cell(np.add, prior.mean, increment), members, spread, details, others)

    def solve(self, prior: Prior, space: ObsSpace, localization: Localization) -> "Transform":
        waves = None if localization.large is None else LongWaves.of(prior.anomalies, localization.large[0])
        bands = split_into_bands(prior, space, localization, waves, check_stride(self.stride))
        return Transform(self, prior, bands, waves)


@dataclass(frozen=True, eq=False)
class Transform:
    """The weights that the observations give the members of `prior`, whose large scales are `waves`.

    All of them together would be larger than the ensemble. So each tile's are worked out as they are applied, and
    ensembles that are given in one call share that work.
    """

    update: LocalUpdate
    prior: Prior
    bands: tuple[Band, ...]
    waves: LongWaves | None

    def apply(self, *ensembles: Anomalies, keep: int | None = None) -> list[Change]:
        """Update ensembles of the same members, or of only the leading ones, the rest being zero.

        The prior's own anomalies get its scales and its pattern, and of them only the first `keep` are returned.
        """
        prior, grid = self.prior, self.prior.anomalies.grid
        own = Target(prior.anomalies.members if keep is None else keep, self.waves, prior.scales, prior.pattern)
        targets = tuple(own if ensemble is prior.anomalies else self._target(ensemble) for ensemble in ensembles)
        needs_members = self.waves is not None or any(target.keep for target in targets)
        scheme = (self.update.scheme or DEFAULT_SCHEME) if needs_members else None
        joined = Joined(ensembles, (1.0,) * len(ensembles))
        problem = LocalProblem(grid, self.bands, targets, scheme, pieces.Budget.of(joined), prior.gain_factors)

        tiles = self.update.tiles or _choose_tiles(problem)
        return [
            Change(increment.reshape(grid.shape), Store(members.reshape(-1, *grid.shape)), spread.reshape(grid.shape))
            for increment, spread, members in _update_tiles(joined, problem, tiles)
        ]

    def _target(self, ensemble: Anomalies) -> Target:
        return Target(ensemble.members, self.waves and LongWaves.of(ensemble, self.waves.scales))


def _update_tiles(joined: Joined, problem: LocalProblem, tiles: list[Tile]) -> list[Fields]:
    """In this process each piece goes straight to its place. A worker sends back a whole tile."""
    layers = problem.grid.stacked_shape[0]
    wholes = [Mosaic(layers, whole_tile(problem.grid), partial(make_room, ensemble)) for ensemble in joined.parts]
    tasks = [Task(slice(0, layers), tile, None if current_client() else wholes) for tile in tiles]
    for task, mosaics in run_tasks(update_tile, joined, problem, tasks, "Updating"):
        for whole, mosaic in zip(wholes, mosaics, strict=True):
            if mosaic is not whole:
                whole.put(mosaic.fields, task.layers, task.tile)
    batches = (batch for whole in wholes for field in whole.fields[:2] for batch in Store(field).batches())
    if not all(np.isfinite(batch).all() for batch in batches):
        raise PcanenError("the update overflowed; rescale the state, or give float64 anomalies")
    return [whole.fields for whole in wholes]


def _choose_tiles(problem: LocalProblem) -> list[Tile]:
    """The largest tiles whose weights, members and results all fit their budgets, but some for every worker."""
    layers, *shape = problem.grid.stacked_shape
    budget, layer_bytes = problem.budget, 4 * problem.members
    weight_bytes = problem.node_bytes * sum(_nodes_per_column(problem.grid, band) for band in problem.bands)
    stretch = _STRETCH // _levels_of_sheet(problem.bands[-1])  # two levels' weights need more layers to repay them
    deep = max(1, min(layers, _LAYERS_AT_ONCE, budget.piece // (layer_bytes * stretch)))
    if budget.whole_columns:
        deep = layers
    elif budget.whole_layers:
        deep = 1
    limits = [
        budget.weights / weight_bytes,
        budget.piece / (layer_bytes * deep),
    ]
    if current_client():
        limits.append(
            max(budget.piece, _RESULT_BYTES) / (layers * sum(8 + 4 * target.keep for target in problem.targets))
        )
    if (workers := parallel_tasks()) > 1:
        limits.append(math.prod(shape) / (workers * (1 if budget.whole_layers else _TILES_PER_WORKER)))
    least_rows = (
        256 if budget.whole_columns else 8 * math.ceil(np.max(problem.bands[-1].stride))
    )  # edges are worked on twice
    return pieces.tiles(tuple(shape), math.ceil(min(limits)), least_rows)


def _levels_of_sheet(band: Band) -> int:
    """The one or two levels that a sheet is between."""
    return 2 if 0 < band.lattice.level_spacing < math.inf else 1


def _nodes_per_column(grid: Grid, band: Band) -> float:
    cells = np.prod(np.broadcast_to(band.stride, len(band.lattice.origin)))
    return _levels_of_sheet(band) / (grid.size if math.isinf(band.pools.taper.radius) else float(cells))
