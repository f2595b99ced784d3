"""Area means: what an instrument with a wide footprint measures."""

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.surface import Surface
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Floats, Indices, ratio, totals

_BATCH_PAIRS = 2**21  # of a row and a cell, searched at once
_FEWEST_CELLS = 2  # a footprint that holds fewer is finer than the grid, and stays a point


def widen_to_footprints(grid: Grid, points: LinearOperator, positions: Floats, radii: Floats) -> LinearOperator:
    """Each row of `points` as the mean over the wet cells within its radius, weighted by their areas.

    A row keeps its weight on each layer, so its interpolation between levels, or its turning of a vector, holds
    across the footprint. There are so many weights that they are kept in single precision.
    """
    searches = {surface: _Search(grid, surface) for surface in set(grid.surfaces.values())}
    by_variable = [searches[surface] for surface in grid.surfaces.values()]
    cells_each = 1 + np.prod([np.minimum(2 * radii / step, grid.layer_size) for step in grid.steps], axis=0)
    batch_of = (np.cumsum(cells_each) // _BATCH_PAIRS).astype(np.intp)
    edges = [0, *(np.flatnonzero(np.diff(batch_of)) + 1), len(points)]
    batches = map(slice, edges[:-1], edges[1:])
    return LinearOperator.concatenate(
        [_widen_batch(grid, by_variable, points[rows], positions[rows], radii[rows]) for rows in batches]
    )


class _Search:
    """Finds the columns of one surface that are near given positions."""

    def __init__(self, grid: Grid, surface: Surface) -> None:
        from scipy.spatial import cKDTree

        self._metric = grid.metric
        self._positions = surface.positions.reshape(-1, surface.positions.shape[-1])
        self._tree = cKDTree(grid.metric.embedded(self._positions), balanced_tree=False)
        self._areas = self._measure_areas(surface)
        self._columns = np.arange(grid.layer_size).reshape(grid.stacked_shape[1:])[surface.window].ravel()

    def __call__(self, positions: Floats, radii: Floats) -> tuple[Indices, Indices, Floats]:
        """Each pair of a position and a column within its radius, and that column's area."""
        from scipy.spatial import cKDTree

        tree = cKDTree(self._metric.embedded(positions), balanced_tree=False)
        reach = radii * (1 + 1e-9)
        pairs = tree.sparse_distance_matrix(self._tree, reach.max(), output_type="ndarray")
        pairs = pairs[pairs["v"] <= reach[pairs["i"]]]
        rows, points = pairs["i"], pairs["j"]
        within = self._metric.distance(positions[rows], self._positions[points]) <= reach[rows]
        return rows[within], self._columns[points[within]], self._areas[points[within]]

    def _measure_areas(self, surface: Surface) -> Floats:
        """From the steps between neighbours; on a mesh, from the distance to the three nearest."""
        points = self._tree.data
        if surface.mesh:
            return np.asarray(self._tree.query(points, [min(4, len(points))])[0][:, 0] ** 2 + 1e-30)
        lattice = points.reshape(*surface.shape, -1)
        steps = [np.gradient(lattice, axis=axis) for axis, size in enumerate(surface.shape) if size > 1]
        gram = np.einsum("a...c,b...c->...ab", steps, steps) if steps else np.ones((len(points), 1, 1))
        return np.sqrt(np.abs(np.linalg.det(gram))).ravel() + 1e-30


def _widen_batch(
    grid: Grid, searches: list[_Search], points: LinearOperator, positions: Floats, radii: Floats
) -> LinearOperator:
    shape = len(points), grid.stacked_shape[0]
    on_layers = LinearOperator.from_entries(points.entry_rows, points.cells // grid.layer_size, points.weights, shape)
    weighty = on_layers.weights != 0
    entries = on_layers.entry_rows[weighty], on_layers.cells[weighty], on_layers.weights[weighty]
    search_of = np.array([searches.index(search) for search in searches])[grid.layer_variables[entries[1]]]

    wet, too_fine = grid.wet.reshape(shape[1], -1), np.zeros(len(points), bool)
    rows, cells, weights = [np.empty(0, np.intp)], [np.empty(0, np.intp)], [np.empty(0)]
    for number in np.unique(search_of):
        row, layer, weight = (values[search_of == number] for values in entries)
        pair, column, area = searches[number](positions[row], radii[row])
        in_sea = wet[layer[pair], column]
        pair, column, area = pair[in_sea], column[in_sea], area[in_sea]
        too_fine[row[np.bincount(pair, minlength=len(row)) < _FEWEST_CELLS]] = True
        rows.append(row[pair])
        cells.append(layer[pair].astype(np.intp) * grid.layer_size + column)
        weights.append(area * ratio(weight, totals(pair, area, len(row)))[pair])

    entries = np.concatenate(rows), np.concatenate(cells), np.concatenate(weights, dtype=np.float32)
    footprints = LinearOperator.from_entries(*entries, (len(points), grid.size))
    fine_rows = np.flatnonzero(too_fine)
    return footprints.replace_rows(fine_rows, points[fine_rows]) if len(fine_rows) else footprints
