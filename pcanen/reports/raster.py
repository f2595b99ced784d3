"""Which cell of a grid each pixel of a map shows. The cost follows the pixels, however many cells there are."""

import math

import numpy as np

from pcanen.arrays import Floats, Indices
from pcanen.geometry.axis import Axis
from pcanen.geometry.metric import degrees_of, unit_vectors, wrapped
from pcanen.geometry.repair import widened
from pcanen.geometry.surface import Surface
from pcanen.reports.projection import View

_MOST_CELLS = 80_000


def outline(surface: Surface) -> Floats:
    """Positions, (count, 2), that span the surface's cells."""
    if surface.rectilinear is not None:
        lines = [np.linspace(*_extent(axis, surface.spherical), 73) for axis in surface.rectilinear]
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    vectors = (surface.vectors[_thinned(surface)] if surface.mesh else _corners(surface)).reshape(-1, 3)
    return degrees_of(vectors[np.isfinite(vectors[:, 0])])


def cells_shown(surface: Surface, view: View) -> Indices:
    """For each pixel, a flat index among the surface's own cells, or -1 where there is none."""
    if surface.rectilinear is not None:
        rows, columns = map(_nearest, surface.rectilinear, view.centres())
        return np.where((rows < 0) | (columns < 0), -1, rows * surface.shape[1] + columns)
    cells = np.arange(math.prod(surface.shape)).reshape(surface.shape)[_thinned(surface)].ravel()
    if surface.mesh:
        shown = _nearest_points(surface, view)
    else:
        cells = cells[widened(surface.vectors[_thinned(surface)])[1].ravel()]
        shown = _painted(_corners(surface), view)
    return np.where(shown < 0, -1, cells[shown])


def _extent(axis: Axis, spherical: bool) -> tuple[float, float]:
    low, high = axis.extent
    return (max(low, -90), min(high, 90)) if spherical and not axis.angular else (low, high)


def _nearest(axis: Axis, positions: Floats) -> Indices:
    if not (axis.angular and axis.period == 360):
        axis = axis._replace(period=0.0)
    stencil = axis.bracket(positions.ravel())[0]
    nearest = np.where(stencil.weights[:, 0] >= 0.5, stencil.cells[:, 0], stencil.cells[:, 1])
    return np.where(stencil.outside, -1, nearest).reshape(positions.shape)


def _thinned(surface: Surface) -> tuple[slice, ...]:
    stride = math.ceil((math.prod(surface.shape) / _MOST_CELLS) ** (1 / len(surface.shape)))
    return tuple(slice(None, None, min(stride, max(size // 2, 1))) for size in surface.shape)


def _corners(surface: Surface) -> Floats:
    """The thinned cells' corners, (rows + 1, columns + 1, 3), midway between their centres."""
    padded = np.pad(
        widened(surface.vectors[_thinned(surface)])[0], ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd"
    )
    rows = padded[1:] + padded[:-1]
    return rows[:, 1:] + rows[:, :-1]


def _painted(corners: Floats, view: View) -> Indices:
    """Fill each quadrilateral, a row of pixels at a time, between where its sides cross that row."""
    pixels = view.pixels(degrees_of(corners))
    quads = np.stack([pixels[:-1, :-1], pixels[:-1, 1:], pixels[1:, 1:], pixels[1:, :-1]]).reshape(4, -1, 2)
    drawn = np.flatnonzero(np.isfinite(quads).all(axis=(0, 2)))
    rows, columns = quads[:, drawn, 0], quads[:, drawn, 1]
    columns = columns[0] + wrapped(columns - columns[0], view.turn)

    quad, row = _runs(rows.min(axis=0), rows.max(axis=0))
    left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
    for side in range(4):
        (top, bottom), (start, end) = ((own[side - 1, quad], own[side, quad]) for own in (rows, columns))
        share = (row + 0.5 - top) / np.where(bottom != top, bottom - top, np.nan)
        crossing = np.where((share >= 0) & (share <= 1), start + share * (end - start), np.nan)
        left, right = np.fmin(left, crossing), np.fmax(right, crossing)
    crossed = left <= right
    run, column = _runs(left[crossed], right[crossed])
    row, cell = row[crossed][run], drawn[quad[crossed]][run]
    if view.turn:
        column = np.floor((column + 0.5) % view.turn).astype(np.intp)

    shown = np.full(view.size, -1)
    inside = (row >= 0) & (row < view.size[0]) & (column >= 0) & (column < view.size[1])
    shown[row[inside], column[inside]] = cell[inside]
    return shown


def _runs(lows: Floats, highs: Floats) -> tuple[Indices, Indices]:
    """Every pixel whose centre lies from a low to its high: the number of that pair, and the pixel."""
    firsts = np.ceil(lows - 0.5).astype(np.intp)
    counts = np.maximum(np.floor(highs - 0.5).astype(np.intp) - firsts + 1, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners]


def _nearest_points(surface: Surface, view: View) -> Indices:
    """On a mesh, the nearest of the thinned cells to every other pixel, if one is near."""
    from scipy.spatial import cKDTree

    points = surface.vectors[_thinned(surface)]
    known = np.flatnonzero(np.isfinite(points[:, 0]))
    tree = cKDTree(points[known], balanced_tree=False)
    spacing = tree.query(points[known], [min(4, len(known))])[0][:, 0]
    targets = unit_vectors(np.stack(np.broadcast_arrays(*view.centres()), axis=-1)[::2, ::2])
    distance, nearest = tree.query(targets, distance_upper_bound=spacing.max())
    nearest = np.minimum(nearest, len(known) - 1)
    shown = np.where(distance <= spacing[nearest], known[nearest], -1)
    return shown.repeat(2, axis=0).repeat(2, axis=1)[: view.size[0], : view.size[1]]
