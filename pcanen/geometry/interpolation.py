"""The observation operator: interpolation between each variable's own points, which respects the mask."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcanen.arrays import Booleans, Floats, Indices
from pcanen.errors import PcanenError
from pcanen.geometry.axis import Stencil, canonical, product
from pcanen.geometry.description import KINDS
from pcanen.geometry.fills import is_huge_fill
from pcanen.geometry.grid import Grid
from pcanen.geometry.horizontal import Given, place_horizontally
from pcanen.geometry.levels import at_columns
from pcanen.geometry.sites import Sites as Sites

_TYPICAL_LATITUDE = 30.0  # for the weight of sea water, on a grid that has no latitudes
_POSITION_FILLS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32767, -32768, 99999)


class _Placed(NamedTuple):
    """Some observations, over the state's flat cells. `unplaced` rows lack a position."""

    cells: Indices
    weights: Floats
    positions: Floats
    levels: Floats
    outside: Booleans
    unplaced: Booleans


def at_indices(grid: Grid, indices: Indices) -> Sites:
    if indices.size and indices.max() >= grid.size:
        raise PcanenError(
            f"observation index {indices.max()} is out of range; the grid's run from 0 to {grid.size - 1}"
        )
    layer, *horizontal = np.unravel_index(indices, grid.stacked_shape)
    variables = grid.layer_variables[layer]
    positions = grid.centre.positions_at(tuple(horizontal))
    for number, surface in enumerate(grid.surfaces.values()):
        if surface is not grid.centre:
            rows = variables == number
            positions[rows] = surface.positions_at(tuple(index[rows] for index in horizontal))
    elevations = grid.elevations
    levels = elevations.ravel()[indices] if elevations.shape[1] > 1 else elevations[layer, 0]
    weights = np.ones(len(indices)) if grid.mask is None else np.where(grid.mask.ravel()[indices], 0.0, 1.0)
    return Sites(indices[:, None], weights[:, None], positions, levels.astype(np.float64, copy=False), variables)


def at_coordinates(
    grid: Grid,
    coordinates: Mapping[str, Floats],
    variable: NDArray[np.str_] | None,
    direction: NDArray[np.str_] | None = None,
) -> tuple[Sites, Booleans, Booleans]:
    """The sites, which lie outside the grid, and which lack a position.

    A site whose nearest cell is masked has no weights.
    """
    given = _known(grid, coordinates)
    if not given:
        raise PcanenError(f"the observations have no coordinates; give some of {list(grid.coordinate_units)}")
    count = len(next(iter(given.values())))
    variables = _variable_numbers(grid, variable, count)
    names = list(grid.variables)
    parts: list[tuple[Indices, _Placed]] = []
    plain = variables >= 0
    for pair in grid.vectors if direction is not None else ():
        members = np.isin(variables, [names.index(name) for name in pair if name is not None])
        for component, towards in zip(pair, ("east", "north"), strict=True):
            rows = np.flatnonzero(members & (direction == towards))
            if rows.size and (component is None or not _along_the_compass(grid, pair)):
                parts.append((rows, _rotated(grid, pair, towards, _rows(given, rows), len(rows))))
                plain[rows] = False
            if component is not None:
                variables[rows] = names.index(component)
    for surface in dict.fromkeys(grid.surfaces.values()):
        numbers = [number for number, name in enumerate(names) if grid.surfaces[name] is surface]
        rows = np.flatnonzero(plain & np.isin(variables, numbers))
        if rows.size:
            stencil, positions = place_horizontally(surface, grid.centre, _rows(given, rows), len(rows))
            for number in np.unique(variables[rows]):
                own = np.flatnonzero(variables[rows] == number)
                columns = Stencil(stencil.cells[own], stencil.weights[own], stencil.outside[own])
                parts.append(
                    (rows[own], _stacked(grid, names[number], columns, positions[own], _rows(given, rows[own])))
                )
    placed = _joined(parts, count, len(grid.metric.periods))
    return Sites(*placed[:4], variables), placed.outside, placed.unplaced


def _known(grid: Grid, coordinates: Mapping[str, Floats]) -> dict[str, Floats]:
    """The coordinates by canonical name, with NaN for a fill value that is no position on the grid."""
    axes = [axis for surface in grid.surfaces.values() for axis in surface.axes]
    axes += [levels.axis for levels in grid.verticals.values()]
    known = {}
    for name, values in coordinates.items():
        name = canonical(name)
        ranges = [axis.extent for axis in axes if canonical(axis.name) == name]
        ranges += [(0.0, np.inf)] * (name == "pressure")
        fills = [fill for fill in _POSITION_FILLS if not any(low <= fill <= high for low, high in ranges)]
        missing = is_huge_fill(values)
        missing |= np.isin(np.where(np.abs(values) < 1e6, values, 0).astype(np.float32), np.array(fills, np.float32))
        if name in ("lat", "lon"):
            missing |= np.abs(values) >= 720
        known[name] = np.where(missing, np.nan, values)
    return known


def _rows(given: Given, rows: Indices) -> Given:
    return {name: values[rows] for name, values in given.items()}


def _variable_numbers(grid: Grid, variable: NDArray[np.str_] | None, count: int) -> Indices:
    names, default = list(grid.variables), grid.default_variable
    if variable is None or names == [""]:
        if default is None:
            raise PcanenError(f"the state has several variables ({', '.join(names)}); give each observation's variable")
        return np.full(count, names.index(default), np.intp)
    numbers = {name.lower(): number for number, name in enumerate(names)}
    numbers |= {name: number for number, name in enumerate(names)}
    if len(names) == 1 or (default is not None and (np.char.strip(variable) == "").all()):
        numbers[""] = names.index(default or "")
    spellings, spelling_of = np.unique(variable, return_inverse=True)
    found = [numbers.get(name.strip(), numbers.get(name.strip().lower(), -1)) for name in spellings]
    return np.array(found, np.intp)[spelling_of]


def _stacked(grid: Grid, name: str, columns: Stencil, positions: Floats, given: Given) -> _Placed:
    """One variable's observations, from their stencil over its own horizontal points."""
    surface, layers, count = grid.surfaces[name], grid.variables[name], len(positions)
    vertical = Stencil(np.zeros((count, 1), np.intp), np.ones((count, 1)), np.zeros(count, bool))
    unplaced, elevation = np.asarray(np.isnan(positions).any(axis=1)), np.full(count, np.nan)
    if name in grid.verticals:
        levels = grid.verticals[name]
        wet = columns.weights * surface.sea.ravel()[columns.cells]
        over_land = wet.max(axis=1) < columns.weights.max(axis=1) - 1e-9
        lat = np.nan_to_num(positions[:, 0]) if grid.spherical else np.full(count, _TYPICAL_LATITUDE)
        own = given.get(canonical(levels.vertical.name))
        vertical, on_axis, missing = levels.bracket(own, _physical(grid, given), columns._replace(weights=wet), lat)
        if grid.elevation.varies:  # a column of land has no levels to be outside of
            vertical.outside[over_land] = False
        unplaced |= missing
        if name in grid.elevation.fields:
            elevation = on_axis * grid.elevation.factors.get(name, np.nan)
            rest = np.flatnonzero(np.isnan(elevation))
            for batch in np.array_split(rest, 1 + len(rest) * len(layers) // 2**21):
                column = at_columns(grid.elevation.fields[name], columns.cells[batch], wet[batch])
                around = np.nan_to_num(np.take_along_axis(column, vertical.cells[batch], axis=1))
                elevation[batch] = (around * vertical.weights[batch]).sum(axis=1)
        if not vertical.weights[:, 1].any():
            vertical = Stencil(vertical.cells[:, :1], vertical.weights[:, :1], vertical.outside)

    horizontal = grid.stacked_shape[1:]
    if surface.shape[-1] != horizontal[-1]:
        columns = columns._replace(
            cells=np.ravel_multi_index(np.unravel_index(columns.cells, surface.shape), horizontal)
        )
    cells, weights, outside = product(vertical._replace(cells=layers[vertical.cells]), columns, math.prod(horizontal))
    if grid.mask is not None:
        open_weights = weights * ~grid.mask.ravel()[cells]
        usable = open_weights.max(axis=1) >= weights.max(axis=1) - 1e-9
        weights = open_weights / np.where(usable, open_weights.sum(axis=1), np.inf)[:, None]
    return _Placed(cells, weights, positions, elevation, outside, unplaced)


def _physical(grid: Grid, given: Given) -> dict[str, Floats]:
    """Depth and height in m, and pressure in Pa. One that is also an axis's name is given in that axis's units."""
    physical = {kind: given[kind] for kind in KINDS if kind in given}
    for kind in list(physical):
        namesakes = [own for own in grid.verticals.values() if canonical(own.vertical.name) == kind]
        if any(canonical(axis.name) == kind for axis in grid.horizontal):
            del physical[kind]
        elif namesakes:
            scale = namesakes[0].scale(kind)
            if scale is not None:
                physical[kind] = physical[kind] * scale
            elif not namesakes[0].known:
                del physical[kind]
    return physical


def _along_the_compass(grid: Grid, pair: tuple[str | None, str | None]) -> bool:
    """Whether a vector's components point east and north already."""
    surfaces = [grid.surfaces[name] for name in pair if name is not None]
    angles = [own.angle for own in (*surfaces, grid.centre) if own.angle is not None]
    if angles:
        return not any((np.abs(angle) > 1e-6).any() for angle in angles)
    return grid.spherical and all(own.rectilinear is not None for own in surfaces)


def _rotated(grid: Grid, pair: tuple[Any, Any], towards: str, given: Given, count: int) -> _Placed:
    """Rows of H for east = u cos - v sin, or north = u sin + v cos, with each component at its own points."""
    stored = " and ".join(name for name in pair if name is not None)
    problem = f"the observations are {towards}ward, but the grid holds {stored} along its own axes"
    if None in pair:
        raise PcanenError(f"{problem}, without the other component; analyse both, or observe along the grid")
    components, wet = [], np.ones(count, bool)
    for name, phase in zip(pair, {"east": (0, 1), "north": (-1, 0)}[towards], strict=True):
        surface = grid.surfaces[name]
        columns, positions = place_horizontally(surface, grid.centre, given, count)
        placed = _stacked(grid, name, columns, positions, given)
        if surface.angle is not None:  # corner by corner, since the grid may turn right round between them
            turn = np.tile(
                np.exp(1j * surface.angle.ravel()[columns.cells]), placed.cells.shape[1] // columns.cells.shape[1]
            )
        elif grid.centre.angle is not None:
            around = place_horizontally(grid.centre, grid.centre, given, count)[0]
            turns = np.nan_to_num(np.exp(1j * grid.centre.angle.ravel()[around.cells])) * around.weights
            turn = np.exp(1j * np.angle(turns.sum(axis=1, keepdims=True)))
        else:
            raise PcanenError(f"{problem} and gives no angle; add the grid's angle, or observe along the grid")
        components.append(placed._replace(weights=np.nan_to_num(placed.weights * (turn * 1j**phase).real)))
        wet &= placed.weights.any(axis=1)
    u, v = components
    weights = np.hstack([u.weights, v.weights]) * wet[:, None]
    return _Placed(np.hstack([u.cells, v.cells]), weights, *u[2:4], u.outside | v.outside, u.unplaced | v.unplaced)


def _joined(parts: list[tuple[Indices, _Placed]], count: int, coordinates: int) -> _Placed:
    """All rows in their order, with as many corners as the widest. A row in no part has no weights."""
    if len(parts) == 1 and len(parts[0][0]) == count:
        return parts[0][1]
    corners = max((part.cells.shape[1] for _, part in parts), default=2)
    stencil = np.zeros((count, corners), np.intp), np.zeros((count, corners))
    positions = np.full((count, coordinates), np.nan), np.full(count, np.nan)
    joined = _Placed(*stencil, *positions, np.zeros(count, bool), np.zeros(count, bool))
    for rows, part in parts:
        joined.cells[rows] = part.cells[:, :1]
        joined.cells[rows, : part.cells.shape[1]], joined.weights[rows, : part.cells.shape[1]] = part[:2]
        for field, values in zip(joined[2:], part[2:], strict=True):
            field[rows] = values
    return joined
