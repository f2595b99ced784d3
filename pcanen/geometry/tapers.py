"""A localization's taper, laid out in blocks for the serial update."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pcanen.geometry.axis import Floats
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.metric import EARTH_RADIUS
from pcanen.geometry.sites import Sites
from pcanen.kernels import taper as kernels
from pcanen.kernels.taper import TILE

Indices = NDArray[np.intp]
_BATCH_ENTRIES = 2**23  # observation-point pairs held at once


class Blocks(NamedTuple):
    """Observation `owners[b]` has the taper `tapers[b]`, (TILE,), on the points of tile `tiles[b]`."""

    owners: Indices
    tiles: Indices
    tapers: NDArray[Any]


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

    def batches(self) -> Iterator[tuple[slice, Indices, Indices]]:
        """For consecutive batches of sites small enough to hold, the owners and tiles to give `on_state`."""
        everything, most = slice(0, self._sites.shape[1]), max(_BATCH_ENTRIES // TILE, 1)
        room = min(most, everything.stop * self._state.points.shape[1] // TILE)
        owners, tiles, counts = self._candidates(self._state, everything, room)
        if counts.sum() <= room:
            yield everything, owners, tiles
            return
        edges = [0, *(np.flatnonzero(np.diff(np.cumsum(counts) // most)) + 1), len(counts)]
        for rows in map(slice, edges[:-1], edges[1:]):
            owners, tiles, _ = self._candidates(self._state, rows, counts[rows].sum())
            yield rows, owners, tiles

    def on_state(self, rows: slice, owners: Indices, tiles: Indices) -> Blocks:
        """The blocks of one of `batches` on the state's tiles, sorted by tile."""
        return self._blocks(self._state, rows, owners, tiles)

    def on_cells(self, rows: slice, cells: Indices) -> Blocks:
        """The blocks of some sites on tiles of the flat indices `cells`, sorted by observation."""
        points = _nowhere(len(cells))
        np.take(self._state.points, cells, axis=1, out=points[:, : len(cells)])
        tiled = _Tiled(points, kernels.boxes(points))
        owners, tiles, counts = self._candidates(tiled, rows, 16 * (rows.stop - rows.start))
        if counts.sum() > len(owners):
            owners, tiles, counts = self._candidates(tiled, rows, counts.sum())
        return self._blocks(tiled, rows, *kernels.by_observation(owners, tiles, counts))

    def _candidates(self, tiled: _Tiled, rows: slice, room: int) -> tuple[Indices, Indices, Indices]:
        """The pairs of a site and a tile that may be in reach, if there is room for all, and each site's count."""
        owners, tiles = np.empty((2, room), np.intp)
        sites, reach = (np.ascontiguousarray(own[:, rows]) for own in (self._sites, self._reach))
        counts = kernels.candidates(tiled.tree, sites, reach, self._periods, owners, tiles)
        total = counts.sum()
        return owners[:total], tiles[:total], counts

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
