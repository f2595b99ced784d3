"""Splitting fields into large and small scales."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcanen.geometry.description import Placement, Vertical
from pcanen.geometry.grid import Grid
from pcanen.geometry.levels import Levels
from pcanen.geometry.metric import degrees_of, unit_vectors
from pcanen.geometry.repair import filled
from pcanen.kernels.runtime import one_blas_thread
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError, positive

Chain = list[list[Array]]  # steps, each with a matrix for every horizontal axis


class Scales:
    """The waves longer than `wavelength` along each horizontal axis, and a coarse grid that resolves them.

    The waves are Fourier modes on a periodic axis and cosines on a closed one, taken over the cells as
    if evenly spaced. `coarse` has `oversampling` points for each. Fields are (..., *horizontal sizes).
    """

    def __init__(self, grid: Grid, wavelength: float, oversampling: int = 1) -> None:
        wavelength = positive("wavelength", wavelength)
        if grid.mesh:
            raise PcanenError("a mesh has no rows to split into scales; leave out wavelength and large_radius")
        self._down, self._up, self._waves, self._nearest = [], [], [], []
        all_places = []
        for axis, step in zip(grid.horizontal, grid.steps, strict=True):
            size, periodic = axis.values.size, bool(axis.period)
            if wavelength <= 2 * step and size > 1:
                raise PcanenError(
                    f"wavelength={wavelength:g} is under two cells of {axis.name}; raise it above {2 * step:.3g}"
                )
            waves = _waves(np.arange(size), size, wavelength / step, periodic)
            count = min(size, oversampling * len(waves))
            places = (np.arange(count) + 0.5) * size / count - 0.5
            sampled = _waves(places, size, wavelength / step, periodic)
            self._waves.append(waves)
            self._down.append(sampled)
            self._up.append(sampled.T * size / count)  # the sampled waves are still orthogonal
            self._nearest.append((2 * np.arange(size) + 1) * count // (2 * size))
            all_places.append(places)
        self._typed: dict[np.dtype[Any], tuple[Chain, Chain]] = {}
        self.grid = grid
        self.coarse = _coarse_grid(grid, all_places)

    def coarsen(self, fields: Array) -> Array:
        """The large scales of `fields`, sampled on the coarse grid."""
        return _along_axes(fields, self._chains(fields.dtype)[0])

    def refine(self, coarse: Array, tile: tuple[slice, ...] | None = None) -> Array:
        """Interpolate the large scales of coarse fields to the full grid, or to a `tile` of it."""
        amplitudes, waves = self._chains(coarse.dtype)[1]
        if tile is not None:
            waves = [matrix[:, part] for matrix, part in zip(waves, tile, strict=True)]
        return _along_axes(coarse, [amplitudes, waves])

    def _chains(self, dtype: np.dtype[Any]) -> tuple[Chain, Chain]:
        """Both go through the waves' amplitudes, which are fewer than the coarse cells."""
        if dtype not in self._typed:
            steps = [waves.T for waves in self._waves], self._down, self._up, self._waves
            typed = [[np.ascontiguousarray(matrix, dtype) for matrix in step] for step in steps]
            self._typed[dtype] = typed[:2], typed[2:]
        return self._typed[dtype]

    def nearest(self, cells: Indices) -> Indices:
        """The coarse cell nearest each of `cells`, both as flat indices."""
        layer, *indices = np.unravel_index(cells, self.grid.stacked_shape)
        coarse = [nearest[index] for nearest, index in zip(self._nearest, indices, strict=True)]
        return np.ravel_multi_index((layer, *coarse), self.coarse.stacked_shape)


def _coarse_grid(grid: Grid, places: list[Floats]) -> Grid:
    """The grid at fractional indices along each horizontal axis, with no mask, and every variable on centres."""
    coordinates: dict[str, Any] = {axis.name: axis.values for axis in grid.axes[: -len(places)]}
    for axis, along in zip(grid.rectilinear or grid.horizontal, places, strict=True):
        coordinates[axis.name] = np.interp(along, np.arange(axis.values.size), axis.values)
    if grid.rectilinear is None:
        vectors = unit_vectors(grid.columns)
        for along in places:  # along the first axis, which then goes second
            before, after = (
                vectors.take(index.astype(np.intp), 0, mode="clip") for index in (np.floor(along), np.ceil(along))
            )
            vectors = (before + (along % 1)[:, None, None] * (after - before)).swapaxes(0, 1)
        coordinates["lat"], coordinates["lon"] = np.moveaxis(degrees_of(vectors), -1, 0)
    placements = {
        name: Placement(None, _coarse_levels(levels, grid.surfaces[name].shape, places))
        for name, levels in grid.verticals.items()
    }
    shape = (*grid.shape[: -len(places)], *map(len, places))
    return Grid(
        shape, grid.periodic, None, coordinates, layers=grid.layers, vertical=grid.vertical, placements=placements
    )


def _coarse_levels(levels: Levels, shape: tuple[int, ...], places: list[Floats]) -> Vertical:
    """Where levels follow the terrain, those of the nearest column that has any."""
    nearest = np.ix_(
        *(np.clip(np.rint(along), 0, size - 1).astype(np.intp) for along, size in zip(places, shape, strict=True))
    )
    sampled: dict[str, Any] = {
        kind: np.moveaxis(filled(values.T.reshape(*shape, -1))[nearest], -1, 0)
        for kind, values in levels.known.items()
        if values.shape[1] > 1
    }
    return replace(levels.vertical, limits=None, **sampled)


def _waves(places: Array, size: int, wavelength: float, periodic: bool) -> Floats:
    """Orthonormal waves over `size` cells, (waves, places)."""
    length = size if periodic else 2 * size
    angles = 2 * np.pi / length * np.outer(np.arange(1, int(length / wavelength) + 1), places + 0.5)
    parts = [np.cos(angles), np.sin(angles)] if periodic else [np.cos(angles)]
    return np.concatenate([np.full((1, len(places)), 0.5**0.5), *parts]) * (2 / size) ** 0.5


def _along_axes(fields: Array, chain: Chain) -> Array:
    with one_blas_thread():
        for *rows, columns in chain:
            fields = (fields.reshape(-1, len(columns)) @ columns).reshape(*fields.shape[:-1], -1)
            fields = rows[0].T @ fields if rows else fields
    return fields
