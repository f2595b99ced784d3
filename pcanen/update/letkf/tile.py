"""The weights of one tile, and their product with the members of each ensemble, a few layers at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Tile, spread_of
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task
from pcanen.update.gain_factors import GainFactors
from pcanen.update.letkf.bands import Band, LongWaves
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.mosaic import Mosaic
from pcanen.update.letkf.sheets import Sheet, find_sheets
from pcanen.update.letkf.weights import Fields, Weights, node_values, solve_weights

_WORTH_JOINING = 16  # layers, up to which sharing the interpolation of the weights repays a copy of the members


class Target(NamedTuple):
    """What is wanted of one ensemble.

    Attributes:
        keep: how many of the members, from the first on, are returned.
        waves: its large scales, if there are two bands.
        scales, pattern: as in `Prior`.
    """

    keep: int
    waves: LongWaves | None
    scales: Array | None = None
    pattern: Array | None = None


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """What every tile needs besides the members.

    `scheme` is None if the members themselves are not needed: neither to keep, nor to add those of two bands.
    """

    grid: Grid
    bands: tuple[Band, ...]
    targets: tuple[Target, ...]
    scheme: str | None
    budget: pieces.Budget
    gain_factors: GainFactors | None

    @property
    def members(self) -> int:
        return self.bands[0].pools.members

    @property
    def node_bytes(self) -> int:
        return 4 * node_values(self.members, symmetric=self.scheme is not None)


def update_tile(joined: Any, problem: LocalProblem, task: Task) -> list[Mosaic]:
    """Put the analysis of each of `joined.parts` into its mosaic in `task.extra`, or into one of just this tile."""
    tile, ensembles = task.tile, joined.parts
    mosaics = task.extra or [Mosaic(task.layers.stop, tile) for _ in ensembles]
    if problem.budget.whole_columns:
        ensembles = [pieces.Cut.of(ensemble, task.layers, tile) for ensemble in ensembles]
    solver = _Solver(problem)
    for sheet in find_sheets(problem.grid, problem.bands[0], tile):
        parts = list(_find_nodes(problem, sheet, tile, _find_wet_columns(problem.grid, sheet, tile)))
        for columns, nodes_by_band in parts:
            solver.move_to(nodes_by_band, sheet.selection)
            for ensemble, target, mosaic in zip(ensembles, problem.targets, mosaics, strict=True):
                for runs in _group_layers(problem, sheet, tile):
                    for layers, fields in _update_layers(ensemble, target, solver, sheet, runs, tile, columns):
                        mosaic.put(fields, layers, tile, columns if len(parts) > 1 else None)
                    del fields  # before the next are made
    return mosaics


class _Solver:
    """Each band's weights for one sheet after another. The first members that are read show their precision."""

    def __init__(self, problem: LocalProblem) -> None:
        self.problem, self._selection = problem, -1
        self._dtype: np.dtype | None = None
        self._nodes: Sequence[Nodes] = ()
        self._solved: Sequence[Weights | None] = ()
        self._by_members: dict[int, list[Weights]] = {}

    def move_to(self, nodes_by_band: Sequence[Nodes], selection: int) -> None:
        if selection != self._selection:
            self._solved = [None] * len(nodes_by_band)
        self._nodes, self._selection, self._by_members = nodes_by_band, selection, {}

    def precision_for(self, piece: Array) -> np.dtype:
        self._dtype = piece.dtype if self._dtype is None else self._dtype
        return self._dtype

    def weights_for(self, piece: Array) -> list[Weights]:
        problem = self.problem
        if not self._by_members:
            self._solved = self._by_members[problem.members] = [
                solve_weights(nodes, band.pools, self._selection, piece.dtype, scheme=problem.scheme, known=known)
                for band, nodes, known in zip(problem.bands, self._nodes, self._solved, strict=True)
            ]
        if len(piece) not in self._by_members:
            whole = self._by_members[problem.members]
            self._by_members[len(piece)] = [weights.for_leading(len(piece)) for weights in whole]
        return self._by_members[len(piece)]


def _group_layers(problem: LocalProblem, sheet: Sheet, tile: Tile) -> list[list[slice]]:
    """The sheet's layers as runs that are each one read, in groups that are updated together."""
    most = problem.budget.piece // (4 * problem.members * math.prod(pieces.shape_of(tile)))
    runs = pieces.runs(problem.grid, sheet.layers, most - most % 4 or most)  # the kernel takes four at a time
    return [runs] if len(sheet.layers) <= min(most, _WORTH_JOINING) else [[run] for run in runs]


def _find_wet_columns(grid: Grid, sheet: Sheet, tile: Tile) -> Array:
    if grid.mask is None:
        return np.arange(math.prod(pieces.shape_of(tile)))
    return np.flatnonzero(grid.wet[:, *tile][sheet.layers].any(axis=0))


def _find_nodes(problem: LocalProblem, sheet: Sheet, tile: Tile, columns: Array) -> Iterator[tuple[Array, list[Nodes]]]:
    """`columns` with their nodes in each band; in parts, if they need far more nodes than was foreseen.

    That happens where cells are much larger than average, or on a mesh whose cells are in no order.
    """
    within = np.unravel_index(columns, pieces.shape_of(tile))
    indices = tuple(index + span.start for index, span in zip(within, tile, strict=True))
    positions = sheet.surface.positions_at(indices)
    nodes_by_band = [sheet.find_nodes(band.lattice, positions, columns) for band in problem.bands]
    needed = problem.node_bytes * sum(len(nodes.positions) for nodes in nodes_by_band)
    if needed <= 1.5 * problem.budget.weights or len(columns) == 1:
        yield columns, nodes_by_band
        return
    for half in np.array_split(np.argsort(positions[:, 0], kind="stable"), 2):
        yield from _find_nodes(problem, sheet, tile, np.sort(columns[half]))


def _update_layers(
    ensemble: Any, target: Target, solver: _Solver, sheet: Sheet, runs: list[slice], tile: Tile, columns: Array
) -> Iterator[tuple[slice, Fields]]:
    """The analysis of each of `runs`, which is the sum of those of each band of scales."""
    layers = np.r_[*runs]
    piece, shares = _read(ensemble, runs, tile), sheet.level_shares[:, np.searchsorted(sheet.layers, layers)]
    piece = piece.astype(solver.precision_for(piece), copy=False)
    factors = _find_factors(solver.problem, target, layers, tile, piece.dtype)
    if not factors[0].any():
        fields = Fields.unchanged(piece, target.keep, factors[1])
    elif target.waves is None:
        fields = solver.weights_for(piece)[0].apply(piece, columns, target.keep, shares, factors)
    else:
        weights = solver.weights_for(piece)
        long = _read(target.waves, runs, tile).astype(piece.dtype, copy=False)
        large = weights[0].apply(long, columns, len(piece), shares, factors)
        small = weights[1].apply(piece - long, columns, len(piece), shares, factors)
        anomalies = np.add(large.anomalies, small.anomalies, out=small.anomalies)
        fields = Fields(large.increment + small.increment, spread_of(anomalies), anomalies[: target.keep])
    for run in runs:
        first = int(np.searchsorted(layers, run.start))
        yield run, Fields(*(field[..., first : first + run.stop - run.start, :] for field in fields))


def _find_factors(problem: LocalProblem, target: Target, layers: Array, tile: Tile, dtype: np.dtype) -> Array:
    """As `Weights.apply` takes them. The update is linear in each cell, so its members may be scaled last."""
    factors = np.ones((2, len(layers), math.prod(pieces.shape_of(tile))), dtype)
    if problem.gain_factors is not None:
        factors[0] = problem.gain_factors.read(layers, tile)
    if target.scales is not None:
        factors[1] = target.scales[layers, None]
    if target.pattern is not None:
        pattern = np.broadcast_to(target.pattern, problem.grid.stacked_shape)[:, *tile][layers]
        factors[1] *= np.sqrt(pattern.reshape(len(layers), -1), dtype=dtype)
    return factors


def _read(ensemble: Any, runs: list[slice], tile: Tile) -> Array:
    if len(runs) == 1:
        return pieces.read(ensemble, runs[0], tile)
    joined, start = np.empty(0), 0
    for run in runs:
        part = pieces.read(ensemble, run, tile)
        if not start:
            joined = np.empty((len(part), len(np.r_[*runs]), part.shape[2]), part.dtype)
        joined[:, start : start + part.shape[1]] = part
        start += part.shape[1]
        del part  # before the next is read
    return joined
