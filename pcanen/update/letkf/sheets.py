"""The layers that share their nodes, in an order in which each sheet can reuse weights of the one before."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Tile
from pcanen.geometry.grid import Grid
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array, Indices
from pcanen.update.letkf.bands import Band
from pcanen.update.letkf.lattice import Lattice, Nodes


class Sheet(NamedTuple):
    """Sorted `layers` that are at the same points, and that the same `selection` of the observations may change.

    Attributes:
        levels: the one or two that the nodes are on. Or, if they follow the terrain, the layers' own in each column.
        level_shares: each layer's share of the nodes on each level, (levels, layers).
    """

    layers: Indices
    surface: Surface
    selection: int
    levels: Array
    level_shares: Array
    follows_terrain: bool = False

    def find_nodes(self, lattice: Lattice, positions: Array, columns: Indices) -> Nodes:
        if self.follows_terrain:
            return lattice.around(positions, self.levels[columns])
        return lattice.around(positions).on_levels(self.levels)


def find_sheets(grid: Grid, band: Band, tile: Tile) -> Iterator[Sheet]:
    levelled = math.isfinite(band.pools.taper.vertical_radius)
    flat: dict[tuple[Surface, int], dict[int, float]] = {}
    following: dict[tuple[int, int], list[tuple[Surface, int]]] = {}
    for variable, (name, layers) in enumerate(grid.variables.items()):
        surface, selection = grid.surfaces[name], int(band.pools.selection_of[variable])
        follows = levelled and grid.elevation_of(layers[0]).ndim
        for number, layer in enumerate(layers.tolist()):
            if follows:
                following.setdefault((selection, number), []).append((surface, layer))
            else:
                flat.setdefault((surface, selection), {})[layer] = float(
                    grid.elevation_of(layer) if levelled else "nan"
                )

    for (surface, selection), level_of in flat.items():
        layers = np.array(sorted(level_of))
        levels = np.array([level_of[layer] for layer in layers])
        for among, node_levels, shares in _group_by_level(levels, band.lattice):
            yield Sheet(layers[among], surface, selection, node_levels, shares)
    for (selection, _), alike in sorted(following.items()):
        for surface, layer in alike:
            levels = grid.elevation_of(layer)[tile].ravel()
            yield Sheet(np.array([layer]), surface, selection, levels, np.ones((1, 1)), follows_terrain=True)


def _group_by_level(levels: Array, lattice: Lattice) -> Iterator[tuple[Indices, Array, Array]]:
    """The layers that have no level, and then those from each level of the nodes back to the one before."""
    if len(among := np.flatnonzero(np.isnan(levels))):
        yield among, np.full(1, np.nan), np.ones((1, len(among)))
    if len(among) == len(levels):
        return
    before = -math.inf
    for level in lattice.choose_levels(np.unique(levels[~np.isnan(levels)])):
        among = np.flatnonzero((before < levels) & (levels <= level))
        if (levels[among] == level).all():
            yield among, np.array([level]), np.ones((1, len(among)))
        else:
            share = (levels[among] - before) / (level - before)
            yield among, np.array([before, level]), np.stack([1 - share, share])
        before = level
