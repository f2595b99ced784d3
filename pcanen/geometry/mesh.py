"""Placing positions on a mesh: a line of cells that may lie anywhere, with no list of neighbours."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pcanen.geometry import kriging
from pcanen.geometry.axis import Stencil
from pcanen.geometry.metric import unit_vectors
from pcanen.geometry.surface import LONE_CELL, Surface
from pcanen.support.arrays import Floats

_NEIGHBOURS = 8
_COMPONENTS = 12  # from which a vector is put together
_BATCH = 2**15
_SAMPLE = 20_000
_EDGE, _GAP = 0.75, 2.0  # in spacings: how far a cell reaches beyond the mesh's edge, and across a gap within it


def mean_spacing(vectors: Floats) -> float:
    """The mean distance from one of these Cartesian points to its three nearest neighbours."""
    from scipy.spatial import cKDTree

    points = vectors[np.isfinite(vectors[:, 0])]
    if len(points) < 2:
        return 0.0
    ranks = list(range(2, min(4, len(points)) + 1))
    return float(cKDTree(points, balanced_tree=False).query(points[:: 1 + len(points) // _SAMPLE], ranks)[0].mean())


def stencil(vectors: Floats, positions: Floats) -> Stencil:
    """Linear interpolation in a small triangle of cells around each finite position, or else the nearest cell.

    The cells are unit vectors, with positions as (lat, lon); or both are (y, x) on a plane.
    The triangle is the one whose corners are nearest, weighted by their shares, which is Delaunay's.
    """
    from scipy.spatial import cKDTree

    known = np.flatnonzero(np.isfinite(vectors[:, 0]))
    points = vectors[known]
    tree = cKDTree(points, balanced_tree=False)
    ranks = list(range(1, min(_NEIGHBOURS, len(points)) + 1))
    parts, is_plane = [], points.shape[1] == 2
    for batch in np.array_split(positions, 1 + len(positions) // _BATCH):
        targets = batch if is_plane else unit_vectors(batch)
        distances, near = tree.query(targets, ranks)
        spacing = tree.query(points[near[:, :2]], [min(4, len(points))])[0].max(axis=(1, 2))
        spacing = spacing if len(points) > 1 else np.radians(LONE_CELL)
        if is_plane:
            north, east = (points[near] - targets[:, None]).T
        else:
            axes = kriging.directions(batch, 0), kriging.directions(batch, np.pi / 2)
            east, north = (np.einsum("knc,kc->nk", points[near], axis) for axis in axes)
        corners, weights, enclosed = _triangles(east, north)
        outside = distances[:, 0] > np.where(enclosed, _GAP, _EDGE) * spacing + 1e-7
        parts.append((known[np.take_along_axis(near, corners, axis=1)], weights, outside))
    return Stencil(*map(np.concatenate, zip(*parts, strict=True)))


def toward(
    components: Sequence[tuple[Surface, Floats]], positions: Floats, angles: Floats
) -> list[tuple[Stencil, Floats]]:
    """How a vector's component at `angles` follows from components that each have their own points and directions.

    Those lie along the edges of a cubed sphere's cells, or across the edges of a mesh. Each of `components` is a
    surface and its angles. For each, the result is a mean of its nearest cells, and a factor on each weight.
    """
    from scipy.spatial import cKDTree

    targets, means, points, axes = unit_vectors(positions), [], [], []
    for surface, own_angles in components:
        vectors = unit_vectors(surface.positions)
        ranks = list(range(1, min(_COMPONENTS // len(components), len(vectors)) + 1))
        distances, near = cKDTree(vectors, balanced_tree=False).query(targets, ranks)
        weights = (distances + 1e-2 * distances[:, -1:] + 1e-12) ** -2
        means.append(Stencil(near, weights / weights.sum(axis=1, keepdims=True), np.zeros(len(near), bool)))
        points.append(vectors[near])
        axes.append(kriging.directions(surface.positions, own_angles)[near])
    found = kriging.weights(np.hstack(points), targets, np.hstack(axes), kriging.directions(positions, angles))
    shares = np.split(found, np.cumsum([mean.cells.shape[1] for mean in means[:-1]], dtype=int), axis=1)
    return [(mean, share / mean.weights) for mean, share in zip(means, shares, strict=True)]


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
