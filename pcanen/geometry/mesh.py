"""Placing positions on a mesh: a line of cells that may lie anywhere, with no list of neighbours."""

from itertools import combinations

import numpy as np

from pcanen.geometry.axis import Stencil
from pcanen.geometry.metric import unit_vectors
from pcanen.geometry.surface import LONE_CELL
from pcanen.support.arrays import Floats

_NEIGHBOURS = 8
_BATCH = 2**15
_SAMPLE = 20_000
_EDGE, _GAP = 0.75, 2.0  # in spacings: how far a cell reaches beyond the mesh's edge, and across a gap within it


def mean_spacing(vectors: Floats) -> float:
    """The mean chord from a cell to its three nearest neighbours, on the unit sphere."""
    from scipy.spatial import cKDTree

    points = vectors[np.isfinite(vectors[:, 0])]
    if len(points) < 2:
        return 0.0
    ranks = list(range(2, min(4, len(points)) + 1))
    return float(cKDTree(points, balanced_tree=False).query(points[:: 1 + len(points) // _SAMPLE], ranks)[0].mean())


def stencil(vectors: Floats, positions: Floats) -> Stencil:
    """Linear interpolation in a small triangle of cells around each finite (lat, lon), or else the nearest cell.

    The triangle is the one whose corners are nearest, weighted by their shares, which is Delaunay's.
    """
    from scipy.spatial import cKDTree

    known = np.flatnonzero(np.isfinite(vectors[:, 0]))
    points = vectors[known]
    tree = cKDTree(points, balanced_tree=False)
    ranks = list(range(1, min(_NEIGHBOURS, len(points)) + 1))
    parts = []
    for batch in np.array_split(positions, 1 + len(positions) // _BATCH):
        targets = unit_vectors(batch)
        distances, near = tree.query(targets, ranks)
        spacing = tree.query(points[near[:, :2]], [min(4, len(points))])[0].max(axis=(1, 2))
        spacing = spacing if len(points) > 1 else np.radians(LONE_CELL)
        eastward = unit_vectors(batch * [0, 1] + [0, 90])
        east, north = (np.einsum("knc,kc->nk", points[near], axis) for axis in (eastward, np.cross(targets, eastward)))
        corners, weights, enclosed = _triangles(east, north)
        outside = distances[:, 0] > np.where(enclosed, _GAP, _EDGE) * spacing + 1e-7
        parts.append((known[np.take_along_axis(near, corners, axis=1)], weights, outside))
    return Stencil(*map(np.concatenate, zip(*parts, strict=True)))


def _triangles(east: Floats, north: Floats) -> tuple[np.ndarray, Floats, np.ndarray]:
    """Among points (neighbours, positions) about the origin: three that enclose it, their weights, and if any do."""
    count = east.shape[1]
    corners, weights = np.zeros((count, 3), np.intp), np.tile([1.0, 0.0, 0.0], (count, 1))
    least = np.full(count, np.inf)
    squares = east**2 + north**2
    for triangle in map(list, combinations(range(len(east)), 3)):
        after, last = np.roll(triangle, -1), np.roll(triangle, -2)
        areas = east[after] * north[last] - east[last] * north[after]
        total = areas.sum(axis=0)
        shares = areas / np.where(np.abs(total) > 1e-9 * squares[triangle[2]], total, np.nan)
        spread = (shares * squares[triangle]).sum(axis=0)
        better = (shares.min(axis=0) > -1e-9) & (spread < least * (1 - 1e-9))
        corners[better], weights[better], least[better] = triangle, shares.T[better], spread[better]
    weights[weights < 1e-7] = 0
    return corners, weights / weights.sum(axis=1, keepdims=True), np.isfinite(least)
