"""The point stencil: interpolation between each variable's own points, which respects the mask."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.geometry import mesh
from pcanen.geometry.axis import Stencil, canonical, product
from pcanen.geometry.description import KINDS
from pcanen.geometry.fills import is_huge_fill
from pcanen.geometry.grid import Grid
from pcanen.geometry.horizontal import Given, place_horizontally
from pcanen.geometry.levels import at_columns
from pcanen.geometry.locations import Locations
from pcanen.observations.flags import Flag
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError

_TYPICAL_LATITUDE = 30.0  # for the weight of sea water, on a grid that has no latitudes
_POSITION_FILLS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32767, -32768, 99999)
_BEARINGS = {"east": 90.0, "north": 0.0}


class _Stencils(NamedTuple):
    """Some observations, over the state's flat cells. `unplaced` rows lack a position."""

    cells: Indices
    weights: Floats
    positions: Floats
    levels: Floats
    outside: Booleans
    unplaced: Booleans


def interpolate(
    grid: Grid, coordinates: Given, variables: Indices, direction: Array | None = None, bearing: Floats | None = None
) -> tuple[LinearOperator, Locations, Array]:
    """The operator, the locations and the flags of points at `known_coordinates`.

    A row with a `bearing`, or a `direction` on a grid that is turned, measures a vector's component toward it.
    A row whose nearest cell is masked has no weights.
    """
    count, names = len(variables), list(grid.variables)
    variables, plain = variables.copy(), variables >= 0
    parts: list[tuple[Indices, _Stencils]] = []
    for pair in grid.vectors + grid.compass_vectors:
        in_pair = np.isin(variables, [names.index(name) for name in pair if name is not None])
        angles = np.full(count, np.nan) if bearing is None else np.where(in_pair, bearing, np.nan)
        for component, (towards, angle) in zip(pair, _BEARINGS.items(), strict=True) if direction is not None else ():
            rows = in_pair & (direction == towards) & np.isnan(angles)
            if component is None or not _along_the_compass(grid, pair):
                angles[rows] = angle
            if component is not None:
                variables[rows] = names.index(component)
        if len(turned := np.flatnonzero(~np.isnan(angles))):
            parts.append((turned, _towards(grid, pair, angles[turned], _select(coordinates, turned))))
            plain[turned] = False
    if bearing is not None and (scalar := plain & ~np.isnan(bearing)).any():
        name = names[variables[scalar][0]] or "the state"
        raise PcanenError(f"a bearing needs a vector, and {name} is no part of one; analyse both of its components")

    for surface in dict.fromkeys(grid.surfaces.values()):
        numbers = [number for number, name in enumerate(names) if grid.surfaces[name] is surface]
        on_surface = np.flatnonzero(plain & np.isin(variables, numbers))
        if not on_surface.size:
            continue
        stencil, positions = place_horizontally(surface, grid.centre, _select(coordinates, on_surface), len(on_surface))
        for number in np.unique(variables[on_surface]):
            among = np.flatnonzero(variables[on_surface] == number)
            columns = Stencil(stencil.cells[among], stencil.weights[among], stencil.outside[among])
            given = _select(coordinates, on_surface[among])
            parts.append((on_surface[among], _between_levels(grid, names[number], columns, positions[among], given)))

    stencils = _join(parts, count, len(grid.metric.periods))
    operator = LinearOperator.from_stencil(stencils.cells, stencils.weights, grid.size)
    flags = np.zeros(count, np.int8)
    if grid.mask is not None:
        flags[~stencils.weights.any(axis=1)] = Flag.MASKED
    flags[stencils.outside] = Flag.OUTSIDE
    flags[stencils.unplaced] = Flag.MISSING
    flags[variables < 0] = Flag.UNKNOWN_VARIABLE
    nearest = stencils.cells[np.arange(count), np.abs(stencils.weights).argmax(axis=1)]
    return operator, Locations(stencils.positions, stencils.levels, variables, nearest), flags


def locate(grid: Grid, coordinates: Mapping[str, Floats]) -> tuple[Locations, Array]:
    """The locations and flags of rows that need a position only to be localized. They measure no variable."""
    given = known_coordinates(grid, coordinates)
    count = len(next(iter(given.values())))
    columns, positions = place_horizontally(grid.centre, grid.centre, given, count)
    nearest = np.take_along_axis(columns.cells, columns.weights.argmax(axis=1)[:, None], axis=1)[:, 0]
    cells = np.ravel_multi_index(np.unravel_index(nearest, grid.centre.shape), grid.stacked_shape[1:])
    locations = Locations(positions, np.full(count, np.nan), np.full(count, -1), cells)

    layered = [name for name in grid.elevation.fields if len(grid.variables[name]) > 1]
    name = max(layered, key=lambda name: grid.surfaces[name] is grid.centre, default=None)
    if name is not None and given.keys() & {*KINDS, canonical(grid.verticals[name].vertical.name)}:
        in_depth = interpolate(grid, given, np.full(count, list(grid.variables).index(name)))
        levels = np.where(in_depth[2] == Flag.MISSING, np.nan, in_depth[1].levels)
        locations = replace(locations, levels=levels)
    return locations, np.where(np.isnan(positions).any(axis=1), Flag.MISSING, Flag.USED).astype(np.int8)


def known_coordinates(grid: Grid, coordinates: Mapping[str, Floats]) -> dict[str, Floats]:
    """The coordinates by canonical name, with NaN for a fill value that is no position on the grid."""
    if not coordinates:
        raise PcanenError(f"the observations have no coordinates; give some of {list(grid.coordinate_units)}")
    axes = [axis for surface in grid.surfaces.values() for axis in surface.axes]
    axes += [levels.axis for levels in grid.verticals.values()]
    known = {}
    for name, values in coordinates.items():
        name = canonical(name)
        ranges = [axis.extent for axis in axes if canonical(axis.name) == name]
        if name == "pressure":
            ranges.append((0.0, np.inf))
        fills = [fill for fill in _POSITION_FILLS if not any(low <= fill <= high for low, high in ranges)]
        missing = is_huge_fill(values)
        missing |= np.isin(np.where(np.abs(values) < 1e6, values, 0).astype(np.float32), np.array(fills, np.float32))
        if name in ("lat", "lon"):
            missing |= np.abs(values) >= 720
        known[name] = np.where(missing, np.nan, values)
    return known


def variable_numbers(grid: Grid, variable: Array | None, count: int, vectors: Booleans | None = None) -> Indices:
    """Each row's place in `grid.variables`, or -1. An unnamed row among `vectors` measures the grid's only vector."""
    names, default = list(grid.variables), grid.default_variable
    pairs = grid.vectors + grid.compass_vectors
    if vectors is not None and vectors.any() and len(pairs) == 1:
        component = next(name for name in pairs[0] if name is not None)
        variable = np.full(count, default or "") if variable is None else variable
        variable = np.where(vectors & np.isin(variable, ("", default or "")), component, variable)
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


def _select(given: Given, rows: Indices) -> Given:
    return {name: values[rows] for name, values in given.items()}


def _between_levels(grid: Grid, name: str, columns: Stencil, positions: Floats, given: Given) -> _Stencils:
    """One variable's observations, from their stencil over its own horizontal points."""
    surface, layers, count = grid.surfaces[name], grid.variables[name], len(positions)
    vertical = Stencil(np.zeros((count, 1), np.intp), np.ones((count, 1)), np.zeros(count, bool))
    unplaced, elevation = np.asarray(np.isnan(positions).any(axis=1)), np.full(count, np.nan)
    if name in grid.verticals:
        levels = grid.verticals[name]
        wet = columns.weights * surface.sea.ravel()[columns.cells]
        over_land = wet.max(axis=1) < columns.weights.max(axis=1) - 1e-9
        lat = np.nan_to_num(positions[:, 0]) if grid.spherical else np.full(count, _TYPICAL_LATITUDE)
        on_own_axis = given.get(canonical(levels.vertical.name))
        vertical, on_axis, missing = levels.bracket(
            on_own_axis, _physical_levels(grid, given), columns._replace(weights=wet), lat
        )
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
    return _Stencils(cells, weights, positions, elevation, outside, unplaced)


def _physical_levels(grid: Grid, given: Given) -> dict[str, Floats]:
    """Depth and height in m, and pressure in Pa. One that is also an axis's name is given in that axis's units."""
    physical = {kind: given[kind] for kind in KINDS if kind in given}
    for kind in list(physical):
        namesakes = [levels for levels in grid.verticals.values() if canonical(levels.vertical.name) == kind]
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
    if pair in grid.compass_vectors:
        return True
    surfaces = [grid.surfaces[name] for name in pair if name is not None]
    angles = [surface.angle for surface in (*surfaces, grid.centre) if surface.angle is not None]
    if angles:
        return not any((np.abs(angle) > 1e-6).any() for angle in angles)
    return grid.spherical and all(surface.rectilinear is not None for surface in surfaces)


def _towards(grid: Grid, pair: tuple[Any, Any], bearing: Floats, given: Given) -> _Stencils:
    """Rows of H for east sin(bearing) + north cos(bearing), with each component at its own points.

    On a grid that is turned by an angle a, east = u cos a - v sin a, and north = u sin a + v cos a.
    """
    stored = " and ".join(name for name in pair if name is not None)
    words = {angle: f"{name}ward" for name, angle in _BEARINGS.items()}.get(bearing[0], "along a bearing")
    problem = f"the observations are {words}, but the grid holds {stored} along its own axes"
    if (
        grid.mesh
        and pair in grid.vectors
        and all(grid.surfaces[name].angle is not None for name in pair if name is not None)
    ):
        return _towards_on_mesh(grid, pair, bearing, given)
    if None in pair:
        raise PcanenError(f"{problem}, without the other component; analyse both, or observe along the grid")
    count = len(bearing)
    components, wet = [], np.ones(count, bool)
    for name, quarter_turns in zip(pair, (0, 1), strict=True):
        surface = grid.surfaces[name]
        columns, positions = place_horizontally(surface, grid.centre, given, count)
        stencils = _between_levels(grid, name, columns, positions, given)
        turn: Array
        if pair in grid.compass_vectors:
            turn = np.ones(1)
        elif surface.angle is not None:  # corner by corner, since the grid may turn right round between them
            levels = stencils.cells.shape[1] // columns.cells.shape[1]
            turn = np.tile(np.exp(1j * surface.angle.ravel()[columns.cells]), levels)
        elif grid.centre.angle is not None:
            around = place_horizontally(grid.centre, grid.centre, given, count)[0]
            turns = np.nan_to_num(np.exp(1j * grid.centre.angle.ravel()[around.cells])) * around.weights
            turn = np.exp(1j * np.angle(turns.sum(axis=1, keepdims=True)))
        elif _along_the_compass(grid, pair):
            turn = np.ones(1)
        else:
            raise PcanenError(f"{problem} and gives no angle; add the grid's angle, or observe along the grid")
        axis = turn * 1j**quarter_turns  # the component's direction, as east + i north
        shares = axis.real * np.sin(np.radians(bearing))[:, None] + axis.imag * np.cos(np.radians(bearing))[:, None]
        components.append(stencils._replace(weights=np.nan_to_num(stencils.weights * shares)))
        wet &= stencils.weights.any(axis=1)
    u, v = components
    cells, weights = np.hstack([u.cells, v.cells]), np.hstack([u.weights, v.weights]) * wet[:, None]
    return _Stencils(cells, weights, u.positions, u.levels, u.outside | v.outside, u.unplaced | v.unplaced)


def _towards_on_mesh(grid: Grid, pair: tuple[Any, Any], bearing: Floats, given: Given) -> _Stencils:
    """The same from components whose direction differs from one point to the next. One such variable is enough."""
    turns = {name: quarter * np.pi / 2 for quarter, name in enumerate(pair) if name is not None}
    around, positions = place_horizontally(grid.centre, grid.centre, given, len(bearing))
    components = [(grid.surfaces[name], np.asarray(grid.surfaces[name].angle) + turn) for name, turn in turns.items()]
    found = mesh.toward(components, np.nan_to_num(positions), np.radians(90 - bearing))
    parts = []
    for name, (mean, factors) in zip(turns, found, strict=True):
        part = _between_levels(grid, name, mean._replace(outside=around.outside), positions, given)
        parts.append(part._replace(weights=part.weights * np.tile(factors, part.cells.shape[1] // factors.shape[1])))
    wet = np.all([part.weights.any(axis=1) for part in parts], axis=0)
    cells, weights = np.hstack([part.cells for part in parts]), np.hstack([part.weights for part in parts])
    outside = np.any([part.outside for part in parts], axis=0)
    return parts[0]._replace(cells=cells, weights=weights * wet[:, None], outside=outside)


def _join(parts: list[tuple[Indices, _Stencils]], count: int, coordinates: int) -> _Stencils:
    """All rows in their order, with as many corners as the widest. A row in no part has no weights."""
    if len(parts) == 1 and len(parts[0][0]) == count:
        return parts[0][1]
    corners = max((part.cells.shape[1] for _, part in parts), default=2)
    stencil = np.zeros((count, corners), np.intp), np.zeros((count, corners))
    positions = np.full((count, coordinates), np.nan), np.full(count, np.nan)
    joined = _Stencils(*stencil, *positions, np.zeros(count, bool), np.zeros(count, bool))
    for rows, part in parts:
        joined.cells[rows] = part.cells[:, :1]
        joined.cells[rows, : part.cells.shape[1]], joined.weights[rows, : part.cells.shape[1]] = part[:2]
        for field, values in zip(joined[2:], part[2:], strict=True):
            field[rows] = values
    return joined
