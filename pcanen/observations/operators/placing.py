"""From observations as they were given to their operator and their locations on a grid."""

import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pcanen.geometry.axis import canonical
from pcanen.geometry.grid import Grid
from pcanen.geometry.locations import Locations
from pcanen.observations.flags import Flag
from pcanen.observations.operators import columns, points
from pcanen.observations.operators.footprints import widen_to_footprints
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.operators.nonlinear import NonlinearOperator, StateFunction
from pcanen.observations.operators.protocol import Operator
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Booleans, Floats, Indices, totals
from pcanen.support.errors import PcanenError
from pcanen.support.formulas import Formula


class Placed(NamedTuple):
    """Observations on a grid. Rows may be merged only if they have the same number in `kinds`, and not -1."""

    operator: Operator
    locations: Locations
    flags: Array
    kinds: Indices


def place(observations: Observations, grid: Grid) -> Placed:
    """The operator of every observation, where it is, and its flag."""
    if not isinstance(observations, Observations):
        raise PcanenError(f"observations must be pcanen.Observations, not {type(observations).__name__}")
    for name, obs_type in observations.types.items():
        obs_type.check(name, grid)
    if observations.parts:
        placed = _concatenate([place(part, grid) for part in observations.parts], grid)
    elif callable(observations.operator):
        placed = _place_function(observations, grid)
    elif observations.operator is not None:
        placed = _place_matrix(observations, grid)
    elif observations.coordinates is None:
        placed = _place_indices(observations, grid)
    elif observations.formula is not None:
        placed = _place_formulas(observations, grid)
    else:
        placed = _place_coordinates(observations, grid)
    flags = np.where(observations.missing, np.int8(Flag.MISSING), placed.flags)
    monitored = observations.flags == Flag.MONITORED
    given_first = (observations.flags != Flag.USED) & ~(monitored & (flags != Flag.USED))
    return placed._replace(flags=np.where(given_first, observations.flags, flags))


def _place_indices(observations: Observations, grid: Grid) -> Placed:
    cells = observations.indices
    if cells.size and cells.max() >= grid.size:
        raise PcanenError(f"observation index {cells.max()} is out of range; the grid's run from 0 to {grid.size - 1}")
    flags = np.zeros(len(cells), np.int8)
    if grid.mask is not None:
        flags[grid.mask.ravel()[cells]] = Flag.MASKED
    kinds = np.zeros(len(cells), np.intp)
    return Placed(LinearOperator.at_cells(cells, grid.size), Locations.of_cells(grid, cells), flags, kinds)


def _place_coordinates(observations: Observations, grid: Grid) -> Placed:
    """Interpolate to each position, and then widen the rows that measure more than a point."""
    count = len(observations)
    variables = points.variable_numbers(grid, observations.variable, count, _rows_with(observations.bearing, count))
    sums = _rows_by_sum(observations)
    for summed, rows in sums.items():
        if not isinstance(summed, str):
            variables[rows] = list(grid.variables).index(summed[0])
    layer_means = _rows_with(observations.depth_top, count)
    whole_columns = layer_means.copy()
    for summed, rows in sums.items():
        if isinstance(summed, str):
            _check_summed_axis(grid, summed, variables[rows])
            whole_columns[rows] = True

    coordinates = points.known_coordinates(grid, observations.coordinates or {})
    coordinates = _at_top_level(grid, coordinates, variables, whole_columns)
    operator, locations, flags = points.interpolate(
        grid, coordinates, variables, observations.direction, observations.bearing
    )

    if observations.footprint is not None:
        rows = np.flatnonzero((observations.footprint > 0) & (flags == Flag.USED))
        if len(rows):
            wide = widen_to_footprints(grid, operator[rows], locations.positions[rows], observations.footprint[rows])
            operator = operator.replace_rows(rows, wide)
    if len(rows := np.flatnonzero(layer_means & (flags == Flag.USED))):
        assert observations.depth_top is not None and observations.depth_bottom is not None
        means = columns.average_over_depths(
            grid, operator[rows], observations.depth_top[rows], observations.depth_bottom[rows]
        )
        operator = operator.replace_rows(rows, means)
        locations.levels[rows] = columns.mean_levels(grid, means)
        locations.cells[rows] = means.heaviest_cells(locations.cells[rows])
        flags[rows[means.magnitudes == 0]] = Flag.MASKED
    for summed, rows in sums.items():
        if isinstance(summed, str):
            operator = operator.replace_rows(rows, columns.sum_over_levels(grid, operator[rows]))
            locations.levels[rows] = np.nan
        else:
            operator = operator.replace_rows(rows, columns.sum_over_variables(grid, operator[rows], summed))

    placed = Placed(operator, locations, flags, _number_kinds(observations))
    return _with_model_equivalents(placed, observations, grid)


def _place_formulas(observations: Observations, grid: Grid) -> Placed:
    """Each variable of a formula is interpolated to its rows, which are located as the first of them is."""
    assert observations.formula is not None
    count = len(observations)
    formulas = {text: Formula(text) for text in np.unique(observations.formula).tolist() if text}
    rows = {text: observations.formula == text for text in formulas}
    by_position = []  # the rows as observations of each formula's first variable, then of its second, and so on
    for position in range(max((len(formula.names) for formula in formulas.values()), default=1)):
        given = copy.copy(observations)
        names = np.full(count, grid.default_variable or "") if given.variable is None else given.variable
        for text, formula in formulas.items():
            names = np.where(rows[text], formula.names[position % len(formula.names)], names)
        given.variable = names
        by_position.append(_place_coordinates(given, grid))

    first, functions = by_position[0], []
    for text, formula in formulas.items():
        operators = {name: own.operator[rows[text]] for name, own in zip(formula.names, by_position, strict=False)}
        picks = np.where(rows[text], np.cumsum(rows[text]) - 1, -1)
        functions.append(StateFunction(partial(_apply_formula, formula, operators), int(rows[text].sum()), picks))
    derived = np.flatnonzero(observations.formula != "")
    first.flags[derived] = np.max([own.flags[derived] for own in by_position], axis=0)
    first.kinds[derived] = -1
    linear = first.operator.linear.replace_rows(derived, LinearOperator.empty(len(derived), grid.size))
    return first._replace(operator=NonlinearOperator(grid, linear, tuple(functions)))


def _apply_formula(formula: Formula, operators: dict[str, Operator], state: Array) -> Floats:
    cells = np.nan_to_num(state).ravel()
    return formula({name: operator(cells) for name, operator in operators.items()})


def _rows_with(column: Floats | None, count: int) -> Booleans:
    return np.zeros(count, bool) if column is None else ~np.isnan(column)


def _rows_by_sum(observations: Observations) -> dict[str | tuple[str, ...], Indices]:
    """The rows that measure a sum, by what they sum over."""
    names: dict[str | tuple[str, ...], list[str]] = {}
    for name, obs_type in observations.types.items():
        if obs_type.sum_over is not None:
            names.setdefault(obs_type.sum_over, []).append(name)
    types = np.asarray(observations.type)
    return {summed: np.flatnonzero(np.isin(types, sharing)) for summed, sharing in names.items()}


def _check_summed_axis(grid: Grid, axis: str, variables: Indices) -> None:
    for number in np.unique(variables[variables >= 0]):
        name = list(grid.variables)[number]
        has = grid.verticals[name].vertical.name if name in grid.verticals else None
        if has is None or canonical(has) != canonical(axis):
            mend = f"its axis is {has}" if has else "it has one layer; list the variables to add, as in [a, b]"
            raise PcanenError(f"sum_over is {axis}, which {name or 'the state'} lacks: {mend}")


def _at_top_level(grid: Grid, coordinates: dict[str, Floats], variables: Indices, rows: Booleans) -> dict[str, Floats]:
    """The coordinates, with `rows` put on their variable's top level, whence they reach down its column."""
    coordinates = dict(coordinates)
    for number in np.unique(variables[rows & (variables >= 0)]):
        name = list(grid.variables)[number]
        if name in grid.verticals:
            axis = canonical(grid.verticals[name].vertical.name)
            moved = rows & (variables == number)
            coordinates[axis] = np.where(moved, columns.top_level(grid, name), coordinates.get(axis, np.nan))
    return coordinates


def _number_kinds(observations: Observations) -> Indices:
    """A number that rows share if they have the same bearing and the same layer."""
    described = [observations.bearing, observations.depth_top, observations.depth_bottom]
    kinds = np.zeros(len(observations), np.intp)
    for column in (column for column in described if column is not None):
        distinct, numbers = np.unique(column, return_inverse=True)
        kinds = np.unique(kinds * len(distinct) + numbers, return_inverse=True)[1]
    return kinds


def _with_model_equivalents(placed: Placed, observations: Observations, grid: Grid) -> Placed:
    """A row whose equivalents the model computed needs only a position, even if the state lacks its quantity."""
    if observations.equivalents is None or observations.coordinates is None:
        return placed
    rows = np.flatnonzero((placed.flags == Flag.UNKNOWN_VARIABLE) & ~np.isnan(observations.equivalents[0]))
    if len(rows):
        coordinates = {name: values[rows] for name, values in observations.coordinates.items()}
        found, placed.flags[rows] = points.locate(grid, coordinates)
        for name in ("positions", "levels", "cells"):
            getattr(placed.locations, name)[rows] = getattr(found, name)
        placed.kinds[rows] = -1
    return placed


def _place_matrix(observations: Observations, grid: Grid) -> Placed:
    matrix = observations.operator
    if matrix.shape[1] != grid.size:
        raise PcanenError(f"operator has {matrix.shape[1]} columns, but the grid has {grid.size} cells; give as many")
    operator = LinearOperator.from_matrix(matrix)
    locations = _locate_middles(grid, operator)
    flags = np.zeros(len(operator), np.int8)
    if observations.coordinates is not None:
        stated, flags = points.locate(grid, observations.coordinates)
        levels = np.where(np.isnan(stated.levels), locations.levels, stated.levels)
        locations = replace(locations, positions=stated.positions, levels=levels)
    if grid.mask is not None:
        flags[operator.sum_rows(grid.mask.ravel()[operator.cells]) > 0] = Flag.MASKED
    flags[operator.counts == 0] = Flag.OUTSIDE
    return Placed(operator, locations, flags, np.full(len(operator), -1))


def _locate_middles(grid: Grid, operator: LinearOperator) -> Locations:
    """Each row at the one of its cells that is nearest their weighted mean, and at their mean level."""
    rows, weights = operator.entry_rows, np.abs(operator.weights)
    entries = Locations.of_cells(grid, operator.cells.astype(np.intp))
    cartesian = grid.metric.embedded(entries.positions)
    middles = np.stack([totals(rows, weights * axis, len(operator)) for axis in cartesian.T], axis=1)
    squares = np.square(cartesian - middles[rows] / operator.magnitudes[rows, None]).sum(axis=1)
    nearness = LinearOperator.from_rows(operator.counts, operator.cells, 1 / (1 + squares), grid.size)
    locations = Locations.of_cells(grid, nearness.heaviest_cells(np.zeros(len(operator), np.intp)))
    mixed = operator.sum_rows(entries.variables != locations.variables[rows]) > 0
    variables = np.where(mixed, -1, locations.variables)
    return replace(locations, levels=columns.mean_levels(grid, operator), variables=variables)


def _place_function(observations: Observations, grid: Grid) -> Placed:
    assert observations.coordinates is not None
    count = len(observations)
    locations, flags = points.locate(grid, observations.coordinates)
    if observations.variable is not None or len(grid.variables) == 1:
        locations = replace(locations, variables=points.variable_numbers(grid, observations.variable, count))
        flags[locations.variables < 0] = Flag.UNKNOWN_VARIABLE
    function = StateFunction(observations.operator, count, np.arange(count))
    operator = NonlinearOperator(grid, LinearOperator.empty(count, grid.size), (function,))
    return Placed(operator, locations, flags, np.full(count, -1))


def _concatenate(parts: list[Placed], grid: Grid) -> Placed:
    linear = LinearOperator.concatenate([part.operator.linear for part in parts])
    functions, kinds, start = [], [], 0
    for part in parts:
        stop = start + len(part.flags)
        for function in part.operator.functions if isinstance(part.operator, NonlinearOperator) else ():
            picks = np.pad(function.picks, (start, len(linear) - stop), constant_values=-1)
            functions.append(replace(function, picks=picks))
        kinds.append(np.where(part.kinds < 0, -1, part.kinds + start))
        start = stop
    return Placed(
        NonlinearOperator(grid, linear, tuple(functions)) if functions else linear,
        Locations.concatenate([part.locations for part in parts]),
        np.concatenate([part.flags for part in parts]),
        np.concatenate(kinds),
    )
