"""The sizes of a grid's cells."""

import numpy as np

from pcanen.arrays import Floats
from pcanen.geometry.grid import Grid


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
