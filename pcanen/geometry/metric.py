"""Horizontal distance: great-circle on the sphere, Euclidean otherwise, and the short way across a seam."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pcanen.support.arrays import Floats, Indices

EARTH_RADIUS = 6371.0  # km


def unit_vectors(positions: Floats) -> Floats:
    """(..., 2) latitudes and longitudes in degrees, as (..., 3) points on the unit sphere."""
    lat, lon = np.radians(positions[..., 0]), np.radians(positions[..., 1])
    ring = np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)], axis=-1)


def degrees_of(vectors: Floats) -> Floats:
    """The inverse of `unit_vectors`, for vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1))


def wrapped(differences: Floats, period: float = 360.0) -> Floats:
    """`differences` the short way round; unchanged if `period` is 0."""
    return differences - period * np.rint(differences / period) if period else differences


@dataclass(frozen=True)
class Metric:
    """Distances between positions (..., coordinates): km between (lat, lon) if `spherical`.

    `periods` has one entry a coordinate, 0 where it does not wrap. A longitude's is 360, or less in a channel.
    """

    spherical: bool
    periods: tuple[float, ...]

    def distance(self, one: Floats, other: Floats) -> Floats:
        """Between positions that broadcast against each other."""
        apart = [wrapped(one[..., axis] - other[..., axis], period) for axis, period in enumerate(self.periods)]
        if not self.spherical:
            return np.sqrt(sum(difference**2 for difference in apart))
        along, across = (np.sin(np.radians(difference) / 2) ** 2 for difference in apart)
        haversine = along + np.cos(np.radians(one[..., 0])) * np.cos(np.radians(other[..., 0])) * across
        return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))

    def embedded(self, positions: Floats) -> Floats:
        """Cartesian points, in the units of distance, that are never farther apart than the positions are.

        Over short distances the two agree, so boxes and trees of these points find all that is in reach.
        """
        if self.spherical and self.periods[1] == 360:
            return EARTH_RADIUS * unit_vectors(positions)
        if self.spherical:  # a channel: the sphere's wedge rolled up until its sides meet
            share = self.periods[1] / 360
            x, y, z = np.moveaxis(unit_vectors(positions / [1, share]), -1, 0)
            rest = math.sqrt(1 - share**2) * np.hypot(x, y)
            return EARTH_RADIUS * np.stack([share * x, share * y, z, rest], axis=-1)
        parts = []
        for values, period in zip(np.moveaxis(positions, -1, 0), self.periods, strict=True):
            radius = period / (2 * np.pi)
            parts += [radius * np.cos(values / radius), radius * np.sin(values / radius)] if period else [values]
        return np.stack(parts, axis=-1)

    def pairs(self, ones: Floats, others: Floats, reach: float) -> tuple[Indices, Indices, Floats]:
        """All pairs within `reach`, sorted: the index in `ones`, the index in `others`, and the distance."""
        from scipy.spatial import cKDTree

        near = cKDTree(self.embedded(others)).query_ball_point(self.embedded(ones), reach * (1 + 1e-9))
        first = np.repeat(np.arange(len(ones)), list(map(len, near)))
        second = np.fromiter(itertools.chain.from_iterable(near), np.intp, len(first))
        distance = self.distance(ones[first], others[second])
        within = distance <= reach
        return first[within], second[within], distance[within]
