"""The sizes of a grid's cells, and whether they close in on a pole."""

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Floats

_POLAR_GAP = 2.2  # the widest ring of cells that counts as a pole, in spacings of the rows


def cell_widths(grid: Grid) -> Floats:
    """Each column's mean distance to its neighbours along each axis, (axes, *horizontal). A lone cell's is 1."""
    widths = np.ones((len(grid.horizontal), *grid.stacked_shape[1:]))
    for axis, size in enumerate(grid.stacked_shape[1:]):
        if size > 1:
            columns = np.moveaxis(grid.columns, axis, 0)
            gaps = grid.metric.distance(columns[1:], columns[:-1])
            means = (np.concatenate([gaps[:1], gaps]) + np.concatenate([gaps, gaps[-1:]])) / 2
            widths[axis] = np.moveaxis(means, 0, axis)
    return widths


def relative_areas(grid: Grid) -> Floats:
    """Each column's area over the mean area, (*horizontal). The cells of a mesh count alike."""
    areas = np.ones(grid.stacked_shape[1:]) if grid.mesh else cell_widths(grid).prod(axis=0)
    return np.asarray(areas / areas.mean())


def find_poles(grid: Grid) -> tuple[bool, bool]:
    """Whether the first row, and the last, of a grid that goes round the sphere closes in on a pole."""
    if not grid.spherical or len(grid.horizontal) != 2 or not grid.horizontal[1].period or grid.stacked_shape[1] < 2:
        return False, False
    rows, inner_rows = grid.columns[[0, -1]], grid.columns[[1, -2]]
    across = grid.metric.distance(rows, np.roll(rows, rows.shape[1] // 2, axis=1)).max(axis=1)
    first, last = (across < _POLAR_GAP * grid.metric.distance(rows, inner_rows).min(axis=1)).tolist()
    return (first, last) if grid.metric.periods[1] == 360 else (False, False)
