"""A localization's taper, laid out in blocks for the serial update."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.locations import Locations
from pcanen.geometry.metric import EARTH_RADIUS
from pcanen.kernels import taper as kernels
from pcanen.kernels.taper import TILE
from pcanen.support.arrays import Array, Floats, Indices

_BATCH_ENTRIES = 2**23  # observation-point pairs held at once
_USUAL_TILES = 16  # in reach of an observation; if there are more, the search is run again with room for them


class Blocks(NamedTuple):
    """Observation `owners[b]` has the taper `tapers[b]`, (TILE,), on the points of tile `tiles[b]`."""

    owners: Indices
    tiles: Indices
    tapers: Array


@dataclass(frozen=True, eq=False)
class Points:
    """`count` points as (y, x, level), padded to whole tiles, and the tree of boxes around the tiles.

    A point whose x is NaN is out of every observation's reach.
    """

    count: int
    coordinates: Floats
    tree: Floats

    @classmethod
    def of(cls, coordinates: Floats) -> "Points":
        count = coordinates.shape[1]
        padded = np.zeros((3, math.ceil(count / TILE) * TILE))
        padded[:, :count], padded[1, count:] = coordinates, np.nan
        return cls(count, padded, kernels.boxes(padded))

    @classmethod
    def of_state(cls, localization: Localization) -> "Points":
        """The cells that hold data and that the localization may change."""
        grid = localization.grid
        kept = _state_points.setdefault(grid, {})
        if localization.changes not in kept:
            layers = np.zeros((3, grid.stacked_shape[0], grid.layer_size))
            for name, surface in grid.surfaces.items():
                positions = grid.columns_of(surface).reshape(grid.layer_size, -1).T
                layers[2 - len(positions) : 2, grid.variables[name]] = positions[:, None]
            layers[2] = grid.elevations
            layers[1][~grid.wet.reshape(layers.shape[1:])] = np.nan
            layers[1][~localization.may_change(grid.layer_variables)] = np.nan
            kept[localization.changes] = cls.of(layers.reshape(3, -1))
        return kept[localization.changes]

    @classmethod
    def of_observations(cls, locations: Locations, localization: Localization) -> "Points":
        coordinates = _coordinates_of(locations)
        coordinates[1, ~localization.may_change(locations.variables)] = np.nan
        return cls.of(coordinates)

    @property
    def tiles(self) -> int:
        return int(self.coordinates.shape[1]) // TILE

    def take(self, indices: Indices) -> "Points":
        return Points.of(self.coordinates[:, indices])


_state_points: WeakKeyDictionary[Grid, dict[tuple[str, ...] | None, Points]] = WeakKeyDictionary()


def _coordinates_of(locations: Locations) -> Floats:
    coordinates = np.zeros((3, len(locations)))
    coordinates[2 - locations.positions.shape[1] : 2], coordinates[2] = locations.positions.T, locations.levels
    return coordinates


class Tapers:
    """The taper around each of `locations`."""

    def __init__(self, localization: Localization, locations: Locations, dtype: np.dtype[Any]) -> None:
        grid = localization.grid
        self.dtype, self.state = dtype, Points.of_state(localization)
        self._taper, self._cutoff = localization.taper, localization.cutoff
        self._sphere = EARTH_RADIUS if grid.spherical else 0.0
        self._centres = _coordinates_of(locations)
        self._periods = np.array((0.0, *grid.metric.periods, grid.vertical_period)[-3:])
        radii = np.array([localization.radius, localization.radius, localization.vertical_radius])
        radii[0] = radii[0] if locations.positions.shape[1] == 2 else math.inf
        radii[2] = radii[2] if grid.elevation.fields else math.inf
        self._scales = 1 / radii
        self._reach = np.repeat(localization.cutoff * (1 + 1e-9) * radii[:, None], len(locations), axis=1)
        if grid.spherical:
            self._reach[0], self._reach[1] = _reach_in_degrees(self._centres[0], self._reach[0, 0])

    def batches(self, more: Points | None = None) -> list[slice]:
        """Consecutive batches of observations, each with few enough blocks to hold, on the state and on `more`."""
        everything, most = slice(0, self._centres.shape[1]), max(_BATCH_ENTRIES // TILE, 1)
        targets = [self.state] if more is None else [self.state, more]
        if everything.stop * sum(points.count for points in targets) <= _BATCH_ENTRIES:
            return [everything]
        counts = np.sum([self._search(points, everything, room=0)[2] for points in targets], axis=0)
        edges = [0, *(np.flatnonzero(np.diff(np.cumsum(counts) // most)) + 1), len(counts)]
        return list(map(slice, edges[:-1], edges[1:]))

    def by_tile(self, rows: slice, points: Points) -> Blocks:
        """The blocks of some observations on the tiles of `points`, sorted by tile."""
        return self._blocks(points, rows, *self._candidates(points, rows)[:2])

    def by_observation(self, rows: slice, points: Points) -> Blocks:
        """The same, sorted by observation."""
        return self._blocks(points, rows, *kernels.by_observation(*self._candidates(points, rows)))

    def _candidates(self, points: Points, rows: slice) -> tuple[Indices, Indices, Indices]:
        """The pairs of an observation and a tile that may be in reach, and each one's count of them."""
        owners, tiles, counts = self._search(points, rows, _USUAL_TILES * (rows.stop - rows.start))
        total = counts.sum()
        return (owners[:total], tiles[:total], counts) if total <= len(owners) else self._search(points, rows, total)

    def _search(self, points: Points, rows: slice, room: int) -> tuple[Indices, Indices, Indices]:
        owners, tiles = np.empty((2, room), np.intp)
        centres, reach = (np.ascontiguousarray(array[:, rows]) for array in (self._centres, self._reach))
        return owners, tiles, kernels.candidates(points.tree, centres, reach, self._periods, owners, tiles)

    def _blocks(self, points: Points, rows: slice, owners: Indices, tiles: Indices) -> Blocks:
        centres = np.ascontiguousarray(self._centres[:, rows])
        blocks = owners, tiles, np.empty((len(owners), TILE), self.dtype)
        kept = kernels.exponents(
            points.coordinates, centres, self._periods, self._scales, self._sphere, self._cutoff, blocks
        )
        owners, tiles, tapers = (array[:kept] for array in blocks)
        if self._taper == "gaussian":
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
