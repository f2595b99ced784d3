"""The weights of one tile, and their product with its members, a few layers at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array
from pcanen.ensemble import Tile
from pcanen.geometry.grid import Grid
from pcanen.geometry.surface import Surface
from pcanen.tiles import pieces
from pcanen.tiles.tasks import Task
from pcanen.update.letkf.bands import Band
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.weights import Fields, Weights, node_values


@dataclass(frozen=True, eq=False)
class Plan:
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
    """Layers that are at the same points and, as far as the taper can tell, at the same level."""

    layers: Array
    surface: Surface
    level: Array | float  # for each of the tile's columns, if it follows the terrain


def update_tile(anomalies: Any, plan: Plan, task: Task) -> Fields:
    """The analysis in a tile, as (layers, *tile)."""
    shape = pieces.shape_of(task.tile)
    if plan.budget.whole_columns:
        anomalies = pieces.Cut.of(anomalies, task.layers, task.tile)
    out = None
    for sheet in _sheets(plan, task.tile):
        for layers, columns, part in _update_sheet(anomalies, plan, sheet, task.tile):
            if out is None and layers == task.layers:
                out = part
                continue
            out = out or Fields.zeros(len(part.anomalies), (task.layers.stop, math.prod(shape)), part.spread.dtype)
            for whole, own in zip(out, part, strict=True):
                whole[..., layers, columns] = own[..., columns]
    assert out is not None
    return Fields(*(own.reshape(*own.shape[:-1], *shape) for own in out))


def _sheets(plan: Plan, tile: Tile) -> Iterator[_Sheet]:
    grid = plan.grid
    levelled = math.isfinite(plan.bands[0].taper.vertical_radius)
    flat: dict[tuple[Surface, float | None], list[int]] = {}
    for name, layers in grid.variables.items():
        for layer in layers:
            level = grid.elevation_of(layer) if levelled else np.array(math.nan)
            if level.ndim:
                yield _Sheet(np.array([layer]), grid.surfaces[name], level[tile].ravel())
            else:
                flat.setdefault((grid.surfaces[name], None if np.isnan(level) else float(level)), []).append(layer)
    for (surface, common), sharing in flat.items():
        yield _Sheet(np.sort(sharing), surface, math.nan if common is None else common)


def _update_sheet(anomalies: Any, plan: Plan, sheet: _Sheet, tile: Tile) -> Iterator[tuple[slice, Any, Fields]]:
    """The analysis of each run of layers, with the tile's flat columns that it holds."""
    size = math.prod(pieces.shape_of(tile))
    runs = pieces.runs(plan.grid, sheet.layers, _multiple_of_four(plan.budget.piece // (4 * plan.members * size)))
    shares = list(_affordable(plan, sheet, tile, _sea_columns(plan.grid, sheet, tile)))
    for columns, nodes in shares:
        weights: list[Weights] = []
        for layers in runs:
            piece = pieces.read(anomalies, layers, tile)
            weights = weights or [
                band.weights(own, piece.dtype, scheme=plan.scheme) for band, own in zip(plan.bands, nodes, strict=True)
            ]
            part = _times(plan, weights, piece, columns, layers, tile)
            if (plan.scales[layers] != 1).any():
                for own in part:
                    own *= plan.scales[layers, None].astype(own.dtype)
            yield layers, columns if len(shares) > 1 else slice(None), part


def _multiple_of_four(layers: int) -> int:
    """The kernel takes layers four at a time."""
    return layers - layers % 4 or layers


def _sea_columns(grid: Grid, sheet: _Sheet, tile: Tile) -> Array:
    if grid.mask is None:
        return np.arange(math.prod(pieces.shape_of(tile)))
    land = grid.mask.reshape(grid.stacked_shape)[:, *tile]
    return np.flatnonzero(~land[sheet.layers].all(axis=0))


def _affordable(plan: Plan, sheet: _Sheet, tile: Tile, columns: Array) -> Iterator[tuple[Array, list[Nodes]]]:
    """`columns` with their nodes in each band; in parts, if they need far more nodes than was foreseen.

    That happens where cells are much larger than average, or on a mesh whose cells are in no order.
    """
    within = np.unravel_index(columns, pieces.shape_of(tile))
    positions = sheet.surface.positions_at(tuple(index + own.start for index, own in zip(within, tile, strict=True)))
    levels = sheet.level[columns] if isinstance(sheet.level, np.ndarray) else sheet.level
    nodes = [band.lattice.around(positions, levels) for band in plan.bands]
    needed = plan.node_bytes * sum(len(own.positions) for own in nodes)
    if needed <= 1.5 * plan.budget.weights or len(columns) == 1:
        yield columns, nodes
        return
    for half in np.array_split(np.argsort(positions[:, 0], kind="stable"), 2):
        yield from _affordable(plan, sheet, tile, np.sort(columns[half]))


def _times(plan: Plan, weights: list[Weights], piece: Array, columns: Array, layers: slice, tile: Tile) -> Fields:
    """The sum of the analyses of each band of scales."""
    if len(weights) == 1:
        return weights[0].times(piece, columns, plan.keep)
    waves = plan.bands[0].waves
    assert waves is not None
    long = waves.read(layers, tile).reshape(piece.shape).astype(piece.dtype, copy=False)
    large = weights[0].times(long, columns, keep=plan.members)
    small = weights[1].times(piece - long, columns, keep=plan.members)
    anomalies = np.add(large.anomalies, small.anomalies, out=small.anomalies)
    spread = np.sqrt(np.einsum("m...,m...->...", anomalies, anomalies) / (plan.members - 1))
    return Fields(large.increment + small.increment, spread, anomalies[: plan.keep])
