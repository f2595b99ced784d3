"""A localization's taper, laid out in blocks for the serial update."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pcanen.arrays import Array, Floats, Indices
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.metric import EARTH_RADIUS
from pcanen.geometry.sites import Sites
from pcanen.kernels import taper as kernels
from pcanen.kernels.taper import TILE

_BATCH_ENTRIES = 2**23  # observation-point pairs held at once
_USUAL_TILES = 16  # in reach of a site; if there are more, the search is run again with room for them


class Blocks(NamedTuple):
    """Observation `owners[b]` has the taper `tapers[b]`, (TILE,), on the points of tile `tiles[b]`."""

    owners: Indices
    tiles: Indices
    tapers: Array


class _Tiled(NamedTuple):
    """Points as (y, x, level), padded to whole tiles, and the tree of boxes around the tiles."""

    points: Floats
    tree: Floats


_whole_states: WeakKeyDictionary[Grid, _Tiled] = WeakKeyDictionary()


def _whole_state(grid: Grid) -> _Tiled:
    if grid not in _whole_states:
        points = _nowhere(grid.size)
        layers = points[:, : grid.size].reshape(3, grid.stacked_shape[0], -1)
        for name, surface in grid.surfaces.items():
            positions = grid.columns_of(surface).reshape(layers.shape[2], -1).T
            layers[2 - len(positions) : 2, grid.variables[name]] = positions[:, None]
        layers[2] = grid.elevations
        if grid.mask is not None:
            layers[1][grid.mask.reshape(layers.shape[1:])] = np.nan
        _whole_states[grid] = _Tiled(points, kernels.boxes(points))
    return _whole_states[grid]


def _nowhere(count: int) -> Floats:
    points = np.zeros((3, math.ceil(count / TILE) * TILE))
    points[1, count:] = np.nan
    return points


class Tapers:
    """The taper around each of `sites`."""

    def __init__(self, localization: Localization, sites: Sites, dtype: np.dtype[Any]) -> None:
        grid = localization.grid
        self._localization, self.dtype, self._state = localization, dtype, _whole_state(grid)
        self._sites = np.zeros((3, len(sites)))
        self._sites[2 - sites.positions.shape[1] : 2], self._sites[2] = sites.positions.T, sites.levels
        self._periods = np.array((0.0, *grid.metric.periods, grid.vertical_period)[-3:])
        radii = np.array([localization.radius, localization.radius, localization.vertical_radius])
        radii[0] = radii[0] if sites.positions.shape[1] == 2 else math.inf
        radii[2] = radii[2] if grid.elevation.fields else math.inf
        self._scales = 1 / radii
        self._reach = np.repeat(localization.cutoff * (1 + 1e-9) * radii[:, None], len(sites), axis=1)
        if grid.spherical:
            self._reach[0], self._reach[1] = _reach_in_degrees(self._sites[0], self._reach[0, 0])

    def batches(self) -> list[slice]:
        """Consecutive batches of sites, each with few enough blocks to hold."""
        everything, most = slice(0, self._sites.shape[1]), max(_BATCH_ENTRIES // TILE, 1)
        if everything.stop * self._state.points.shape[1] <= _BATCH_ENTRIES:
            return [everything]
        counts = self._search(self._state, everything, room=0)[2]
        edges = [0, *(np.flatnonzero(np.diff(np.cumsum(counts) // most)) + 1), len(counts)]
        return list(map(slice, edges[:-1], edges[1:]))

    def on_state(self, rows: slice) -> Blocks:
        """The blocks of some sites on the state's tiles, sorted by tile."""
        return self._blocks(self._state, rows, *self._candidates(self._state, rows)[:2])

    def on_cells(self, rows: slice, cells: Indices) -> Blocks:
        """The blocks of some sites on tiles of the flat indices `cells`, sorted by observation."""
        points = _nowhere(len(cells))
        np.take(self._state.points, cells, axis=1, out=points[:, : len(cells)])
        tiled = _Tiled(points, kernels.boxes(points))
        return self._blocks(tiled, rows, *kernels.by_observation(*self._candidates(tiled, rows)))

    def _candidates(self, tiled: _Tiled, rows: slice) -> tuple[Indices, Indices, Indices]:
        """The pairs of a site and a tile that may be in reach, and each site's count of them."""
        owners, tiles, counts = self._search(tiled, rows, _USUAL_TILES * (rows.stop - rows.start))
        total = counts.sum()
        return (owners[:total], tiles[:total], counts) if total <= len(owners) else self._search(tiled, rows, total)

    def _search(self, tiled: _Tiled, rows: slice, room: int) -> tuple[Indices, Indices, Indices]:
        owners, tiles = np.empty((2, room), np.intp)
        sites, reach = (np.ascontiguousarray(own[:, rows]) for own in (self._sites, self._reach))
        return owners, tiles, kernels.candidates(tiled.tree, sites, reach, self._periods, owners, tiles)

    def _blocks(self, tiled: _Tiled, rows: slice, owners: Indices, tiles: Indices) -> Blocks:
        localization = self._localization
        sites = np.ascontiguousarray(self._sites[:, rows])
        blocks = owners, tiles, np.empty((len(owners), TILE), self.dtype)
        sphere = EARTH_RADIUS * localization.grid.spherical
        kept = kernels.exponents(tiled.points, sites, self._periods, self._scales, sphere, localization.cutoff, blocks)
        owners, tiles, tapers = (own[:kept] for own in blocks)
        if localization.taper == "gaussian":
            np.exp(tapers, out=tapers)
        else:
            kernels.gaspari_cohn(tapers.ravel())
        return Blocks(owners, tiles, tapers)


def _reach_in_degrees(latitudes: Floats, reach: float) -> tuple[float, Floats]:
    """How far `reach` km can lead in latitude, and in longitude from each of `latitudes`."""
    angle = min(reach / EARTH_RADIUS, math.pi)
    over_pole = np.abs(latitudes) + math.degrees(angle) >= 90
    ratio = np.minimum(math.sin(angle) / np.maximum(np.cos(np.radians(latitudes)), 1e-12), 1)
    return math.degrees(angle), np.where(over_pole, 180.0, np.degrees(np.arcsin(ratio)))
