"""Rows that measure several layers at once: a mean over a range of depths, or a sum over categories or variables."""

from collections.abc import Sequence

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Floats, Indices, ratio, totals
from pcanen.support.errors import PcanenError

_BATCH_VALUES = 2**22


def top_level(grid: Grid, name: str) -> float:
    """The value, on its own vertical axis, of a variable's shallowest level, where it has the most sea."""
    levels = grid.verticals[name]
    depths = levels.measured("depth")
    return float(levels.axis.values[0 if depths is None else np.nanargmin(np.nanmean(depths, axis=1))])


def average_over_depths(grid: Grid, surface_rows: LinearOperator, top: Floats, bottom: Floats) -> LinearOperator:
    """Each row's horizontal weights, on the mean of each column from `top` to `bottom`, in m.

    A level counts by the thickness of its cell that lies within that range. The part of the range that is
    below the floor does not count, nor does a column that is wholly shallower.
    """
    rows, cells, weights = _entries(surface_rows)
    variables = grid.layer_variables[cells // grid.layer_size]
    parts = []
    for number in np.unique(variables):
        name = list(grid.variables)[number]
        layers, entries = grid.variables[name], np.flatnonzero(variables == number)
        for batch in np.array_split(entries, 1 + len(entries) * len(layers) // _BATCH_VALUES):
            columns = cells[batch] % grid.layer_size
            shallow, deep = _cell_edges(grid, name, columns)
            overlap = np.minimum(deep, bottom[rows[batch], None]) - np.maximum(shallow, top[rows[batch], None])
            thickness = np.where(overlap >= 0, overlap + 1e-12, 0)  # a layer of no thickness is the cell that holds it
            thickness *= grid.wet.reshape(-1, grid.layer_size)[layers, columns[:, None]]
            shares = ratio(thickness, thickness.sum(axis=1, keepdims=True))
            entry, level = np.nonzero(shares)
            new_cells = layers[level] * grid.layer_size + columns[entry]
            parts.append((rows[batch][entry], new_cells, weights[batch][entry] * shares[entry, level]))
    means = _assemble(parts, surface_rows)
    return means.scale(ratio(surface_rows.magnitudes, means.magnitudes))


def sum_over_levels(grid: Grid, surface_rows: LinearOperator) -> LinearOperator:
    """Each row's horizontal weights, on the sum of all its variable's levels."""
    rows, cells, weights = _entries(surface_rows)
    layers, columns = np.divmod(cells, grid.layer_size)
    parts = []
    for layer, number in enumerate(grid.layer_variables):
        entries = grid.layer_variables[layers] == number
        parts.append((rows[entries], layer * grid.layer_size + columns[entries], weights[entries]))
    return _assemble(parts, surface_rows)


def sum_over_variables(grid: Grid, first_rows: LinearOperator, names: Sequence[str]) -> LinearOperator:
    """Rows that measure the first of `names`, on the sum of them all."""
    rows, cells, weights = _entries(first_rows)
    layers, columns = np.divmod(cells, grid.layer_size)
    first = grid.variables[names[0]]
    levels = np.searchsorted(first, layers)
    parts = []
    for name in names:
        if grid.surfaces[name] is not grid.surfaces[names[0]] or len(grid.variables[name]) != len(first):
            raise PcanenError(f"sum_over adds {name} to {names[0]}, but they are not at the same points and levels")
        parts.append((rows, grid.variables[name][levels] * grid.layer_size + columns, weights))
    return _assemble(parts, first_rows)


def mean_levels(grid: Grid, operator: LinearOperator) -> Floats:
    """Each row's level in `grid.elevation`, as the mean over its cells, or NaN if they have none."""
    rows, cells, weights = _entries(operator)
    elevations = grid.elevations
    levels = elevations.ravel()[cells] if elevations.shape[1] > 1 else elevations[cells // grid.layer_size, 0]
    weights = np.abs(weights) * np.isfinite(levels)
    total = totals(rows, weights, len(operator))
    return totals(rows, weights * np.nan_to_num(levels), len(operator)) / np.where(total > 0, total, np.nan)


def _cell_edges(grid: Grid, name: str, columns: Indices) -> tuple[Floats, Floats]:
    """The depths of the top and the bottom of each of a variable's cells, both (columns, levels).

    They are the axis's bounds, if it has any. Otherwise they are halfway between levels, and the ends of a column
    are the sea surface and its floor, or as far below the last level as the edge above it is over it.
    """
    levels = grid.verticals.get(name)
    depths = None if levels is None else levels.measured("depth")
    if levels is None or depths is None:
        raise PcanenError(f"depth_top and depth_bottom need levels in depth, and {name or 'the grid'} has none")
    scale = levels.scale("depth") or -(levels.scale("height") or 0)
    if levels.vertical.bounds is not None and scale:
        bounds = np.sort(scale * np.asarray(levels.vertical.bounds, float), axis=1)
        return bounds[None, :, 0], bounds[None, :, 1]

    indices = np.unravel_index(columns, grid.stacked_shape[1:])
    points = np.ravel_multi_index(indices, grid.surfaces[name].shape)
    centres = depths[:, points if depths.shape[1] > 1 else [0]].T.astype(np.float64)
    order = np.argsort(np.nanmean(depths, axis=1))
    centres = centres[:, order]
    between = (centres[:, 1:] + centres[:, :-1]) / 2
    surface = np.minimum(centres[:, :1], 0)
    shallow = np.hstack([surface, between])
    floor = 2 * centres[:, -1:] - shallow[:, -1:]
    if levels.vertical.limits is not None and "depth" in levels.known and depths.shape[1] > 1:
        limits = np.asarray(levels.vertical.limits, float).reshape(2, -1)[:, points].T
        shallow[:, :1], floor = limits.min(axis=1, keepdims=True), limits.max(axis=1, keepdims=True)
    restored = np.argsort(order)
    return shallow[:, restored], np.hstack([between, floor])[:, restored]


def _entries(operator: LinearOperator) -> tuple[Indices, Indices, Floats]:
    """The row, cell and weight of each entry that has weight."""
    weighty = operator.weights != 0
    return operator.entry_rows[weighty], operator.cells[weighty].astype(np.intp), operator.weights[weighty]


def _assemble(parts: list[tuple[Array, Array, Array]], like: LinearOperator) -> LinearOperator:
    """An operator of the same shape as `like`, from lists of rows, cells and weights."""
    if not parts:
        return LinearOperator.empty(len(like), like.size)
    rows, cells, weights = map(np.concatenate, zip(*parts, strict=True))
    return LinearOperator.from_entries(rows, cells, weights, (len(like), like.size))
