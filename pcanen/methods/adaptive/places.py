"""Smooth functions of a column's place, for a regression. They have no step at a seam or a pole."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Floats, Indices, ratio

_DEGREE = 8


@dataclass(frozen=True, eq=False)
class PlaceBasis:
    """Each column's `coordinates` from -1 to 1, which of them go right round, and the cosine of its latitude or 1."""

    coordinates: Floats
    wraps: tuple[bool, ...]
    rings: Floats

    @classmethod
    def of(cls, grid: Grid) -> Self:
        positions = np.nan_to_num(grid.columns.reshape(grid.layer_size, -1))
        coordinates, wraps = zip(*map(_scale, positions.T, grid.metric.periods), strict=True)
        rings = np.cos(np.radians(positions[:, 0])) if grid.spherical else np.ones(len(positions))
        return cls(np.column_stack(coordinates), wraps, rings)

    def functions_at(self, columns: Indices) -> Floats:
        """(columns, functions): products of a wave or a polynomial along each coordinate, from the broadest on."""
        each = zip(self.coordinates[columns].T, self.wraps, strict=True)
        along = np.stack([_waves(own, self.rings[columns]) if wraps else _polynomials(own) for own, wraps in each], 1)
        degrees = sorted(itertools.product(range(_DEGREE + 1), repeat=len(self.wraps)), key=sum)
        degrees = [degree for degree in degrees if sum(degree) <= _DEGREE]
        return np.asarray(along[:, np.arange(len(self.wraps)), degrees].prod(axis=-1))


def _scale(values: Floats, period: float) -> tuple[Floats, bool]:
    """A coordinate with a `period` is cut at its widest gap, unless that is too narrow for the functions to resolve."""
    if period:
        ordered = np.unique(values % period)
        gaps = np.diff(ordered, prepend=ordered[-1] - period)
        if gaps.max() <= period / _DEGREE:
            return 2 * (values % period) / period - 1, True
        values = (values % period - ordered[gaps.argmax()]) % period
    return 2 * ratio(values - values.min(), np.ptp(values, keepdims=True)) - 1, False


def _polynomials(coordinate: Floats) -> Floats:
    return np.asarray(legvander(coordinate, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1))


def _waves(coordinate: Floats, rings: Floats) -> Floats:
    """1, and then each harmonic's cosine and sine, which fade toward the poles."""
    phases = np.pi * np.outer(coordinate, np.arange(1, _DEGREE // 2 + 1))
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(coordinate), -1)
    return np.column_stack([np.ones(len(coordinate)), np.sqrt(2) * rings[:, None] * waves])
