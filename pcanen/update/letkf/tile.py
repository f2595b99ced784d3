"""The weights of one tile, and their product with its members, a few layers at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Tile, spread_of
from pcanen.geometry.grid import Grid
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task
from pcanen.update.letkf.bands import Band
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.mosaic import Mosaic
from pcanen.update.letkf.weights import Fields, Weights, node_values, solve_weights


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """What every tile needs besides the members.

    Attributes:
        scales: multiplies each layer's anomalies.
        keep: how many of the members, from the first on, are returned.
        scheme: None if the members themselves are not needed: neither to keep, nor to add those of two bands.
    """

    grid: Grid
    members: int
    bands: tuple[Band, ...]
    scales: Array
    keep: int
    scheme: str | None
    budget: pieces.Budget

    @property
    def node_bytes(self) -> int:
        return 4 * node_values(self.members, symmetric=self.scheme is not None)


class _Sheet(NamedTuple):
    """Layers that share their weights.

    They are at the same points and, as far as the taper can tell, at the same level, and the same `selection`
    of the observations may change them.
    """

    layers: Array
    surface: Surface
    level: Array | float  # for each of the tile's columns, if it follows the terrain
    selection: int


def update_tile(anomalies: Any, problem: LocalProblem, task: Task) -> Mosaic:
    """Put a tile's analysis into the mosaic `task.extra`, or if there is none, into one of just this tile."""
    mosaic = task.extra or Mosaic(task.layers.stop, task.tile)
    if problem.budget.whole_columns:
        anomalies = pieces.Cut.of(anomalies, task.layers, task.tile)
    for sheet in _find_sheets(problem, task.tile):
        _update_sheet(anomalies, problem, sheet, task.tile, mosaic)
    return mosaic


def _find_sheets(problem: LocalProblem, tile: Tile) -> Iterator[_Sheet]:
    grid, pools = problem.grid, problem.bands[0].pools
    levelled = math.isfinite(pools.taper.vertical_radius)
    flat: dict[tuple[Surface, float | None, int], list[int]] = {}
    for variable, (name, layers) in enumerate(grid.variables.items()):
        surface, selection = grid.surfaces[name], int(pools.selection_of[variable])
        for layer in layers:
            level = grid.elevation_of(layer) if levelled else np.array(math.nan)
            if level.ndim:
                yield _Sheet(np.array([layer]), surface, level[tile].ravel(), selection)
            else:
                flat.setdefault((surface, None if np.isnan(level) else float(level), selection), []).append(layer)
    for (surface, common, selection), sharing in flat.items():
        yield _Sheet(np.sort(sharing), surface, math.nan if common is None else common, selection)


def _update_sheet(anomalies: Any, problem: LocalProblem, sheet: _Sheet, tile: Tile, mosaic: Mosaic) -> None:
    """Read, update and store a run of layers at a time."""
    size = math.prod(pieces.shape_of(tile))
    at_once = _round_down_to_four(problem.budget.piece // (4 * problem.members * size))
    runs = pieces.runs(problem.grid, sheet.layers, at_once)
    shares = list(_find_nodes(problem, sheet, tile, _find_wet_columns(problem.grid, sheet, tile)))
    for columns, nodes_by_band in shares:
        weights: list[Weights] = []
        for layers in runs:
            piece = pieces.read(anomalies, layers, tile)
            weights = weights or [
                solve_weights(nodes, band.pools, sheet.selection, piece.dtype, scheme=problem.scheme)
                for band, nodes in zip(problem.bands, nodes_by_band, strict=True)
            ]
            part = _apply_weights(problem, weights, piece, columns, layers, tile)
            if (problem.scales[layers] != 1).any():
                for field in part:
                    field *= problem.scales[layers, None].astype(field.dtype)
            mosaic.put(part, layers, tile, columns if len(shares) > 1 else None)
            del piece, part  # before the next are made


def _round_down_to_four(layers: int) -> int:
    """The kernel takes layers four at a time."""
    return layers - layers % 4 or layers


def _find_wet_columns(grid: Grid, sheet: _Sheet, tile: Tile) -> Array:
    if grid.mask is None:
        return np.arange(math.prod(pieces.shape_of(tile)))
    return np.flatnonzero(grid.wet[:, *tile][sheet.layers].any(axis=0))


def _find_nodes(
    problem: LocalProblem, sheet: _Sheet, tile: Tile, columns: Array
) -> Iterator[tuple[Array, list[Nodes]]]:
    """`columns` with their nodes in each band; in parts, if they need far more nodes than was foreseen.

    That happens where cells are much larger than average, or on a mesh whose cells are in no order.
    """
    within = np.unravel_index(columns, pieces.shape_of(tile))
    indices = tuple(index + span.start for index, span in zip(within, tile, strict=True))
    positions = sheet.surface.positions_at(indices)
    levels = sheet.level[columns] if isinstance(sheet.level, np.ndarray) else sheet.level
    nodes_by_band = [band.lattice.around(positions, levels) for band in problem.bands]
    needed = problem.node_bytes * sum(len(nodes.positions) for nodes in nodes_by_band)
    if needed <= 1.5 * problem.budget.weights or len(columns) == 1:
        yield columns, nodes_by_band
        return
    for half in np.array_split(np.argsort(positions[:, 0], kind="stable"), 2):
        yield from _find_nodes(problem, sheet, tile, np.sort(columns[half]))


def _apply_weights(
    problem: LocalProblem, weights: list[Weights], piece: Array, columns: Array, layers: slice, tile: Tile
) -> Fields:
    """The sum of the analyses of each band of scales."""
    if len(weights) == 1:
        return weights[0].apply(piece, columns, problem.keep)
    waves = problem.bands[0].waves
    assert waves is not None
    long = waves.read(layers, tile).reshape(piece.shape).astype(piece.dtype, copy=False)
    large = weights[0].apply(long, columns, keep=problem.members)
    small = weights[1].apply(piece - long, columns, keep=problem.members)
    anomalies = np.add(large.anomalies, small.anomalies, out=small.anomalies)
    return Fields(large.increment + small.increment, spread_of(anomalies), anomalies[: problem.keep])
