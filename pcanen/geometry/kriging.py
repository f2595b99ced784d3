"""Kriging from a few scattered points, which may each hold one component of a vector (Cressie 1993, chapter 3).

Points are Cartesian, as `Metric.embedded` gives them.
"""

import numpy as np

from pcanen.geometry.metric import unit_vectors
from pcanen.support.arrays import Floats

_LENGTH = 0.5  # of the covariance, in distances to the farthest of the points
_NUGGET = 1e-3  # so that points which coincide share their weight
_MEAN = 100.0  # the variance of the unknown mean, which makes a uniform field come back as it is
_BATCH = 2**12


def weights(points: Floats, targets: Floats, axes: Floats | None = None, wanted: Floats | None = None) -> Floats:
    """The weights (targets, k) of `points` (targets, k, coordinates) at `targets` (targets, coordinates).

    If the points hold a vector's components along the unit vectors `axes`, the result is its component along `wanted`.
    """
    if axes is None or wanted is None:
        axes, wanted = np.ones((*points.shape[:2], 1)), np.ones((len(targets), 1))
    found = np.empty(points.shape[:2])
    for start in range(0, len(targets), _BATCH):
        rows = slice(start, start + _BATCH)
        offsets = points[rows] - targets[rows, None]
        offsets /= _LENGTH * np.linalg.norm(offsets, axis=-1).max(axis=1).clip(1e-30)[:, None, None]
        among = _covariance(offsets[:, :, None] - offsets[:, None]) * (axes[rows] @ axes[rows].mT)
        with_target = _covariance(offsets)[..., None] * (axes[rows] @ wanted[rows, :, None])
        found[rows] = np.linalg.solve(among + _NUGGET * np.eye(points.shape[1]), with_target)[..., 0]
    return found


def _covariance(offsets: Floats) -> Floats:
    """Matérn's, of order 5/2."""
    distance = np.linalg.norm(offsets, axis=-1)
    return np.asarray(_MEAN + (1 + distance + distance**2 / 3) * np.exp(-distance))


def directions(positions: Floats, angles: Floats | float) -> Floats:
    """Unit vectors (count, 3) along the sphere at (lat, lon), at `angles` in radians anticlockwise from east."""
    east = unit_vectors(positions * [0, 1] + [0, 90])
    north = np.cross(unit_vectors(positions), east)
    return np.asarray(east * np.cos(angles)[..., None] + north * np.sin(angles)[..., None])
