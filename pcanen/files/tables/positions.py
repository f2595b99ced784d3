"""The columns that say where a row is, and its horizontal position in the coordinates that the grid takes."""

import re
from collections.abc import Hashable, Mapping

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.geometry.axis import canonical
from pcanen.geometry.description import PLANE
from pcanen.geometry.horizontal import place_horizontally
from pcanen.geometry.metric import EARTH_RADIUS, unit_vectors, wrapped
from pcanen.support import units
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError

NAMES = {
    "lat": ("lat", "nav_lat", "precise_lat"),
    "lon": ("lon", "nav_lon", "precise_lon"),
    "depth": ("depth", "deph", "depth_adjusted"),
    "height": ("height", "altitude", "alt", "z", "height_above_ground", "height_agl"),
    "pressure": (
        *("pressure", "pres", "pres_adjusted", "press", "ctdprs", "sea_water_pressure", "air_pressure"),
        *("plev", "pressure_level", "p"),
    ),
}
_STANDARD_NAMES = {
    "lat": ("latitude",),
    "lon": ("longitude",),
    "depth": ("depth", "depth_below_sea_surface", "depth_below_geoid"),
    "height": ("height", "altitude", "height_above_mean_sea_level"),
    "pressure": ("sea_water_pressure", "sea_water_pressure_due_to_sea_water", "air_pressure"),
}
_VERTICAL_KEYS = ("depth", "height", "height_above_ground", "pressure")
_COMPASS = re.compile(r"(?:(?:decimal )?(?:deg(?:rees?)?|°)[ _.]*)?(?:(n|e|north|east)|(s|w|south|west))")
_SINGLE_COLUMN_DEGREES = 0.125  # how far a row may be from a forecast that is one column
_SAME_PLACE_CELLS = 2  # how far a row's position may be from the cell that it names, on a grid of rows and columns


def usual_column(sheet: Sheet, kind: str) -> Hashable | None:
    """The column of latitude, longitude, depth, height or pressure: the type's, or by name, or by CF's attributes."""
    if kind == "depth" and sheet.description.depth == "surface":
        return None
    if kind == "height" and sheet.stated("height_above_ground") is not None:
        return sheet.stated("height_above_ground")
    if sheet.says(kind):
        return sheet.stated(kind)
    if kind in _VERTICAL_KEYS and states_level(sheet):
        return None
    key = next((key for key in NAMES[kind] if sheet.named(key)), None)
    candidates = [sheet.only(kind, *(NAMES[kind] if key is None else [key]))]
    candidates += sheet.with_attribute("standard_name", *_STANDARD_NAMES[kind])
    if kind in ("lat", "lon"):
        point = "north" if kind == "lat" else "east"
        candidates += sheet.with_attribute("units", f"degrees_{point}", f"degree_{point}")
    elif kind != "pressure":
        signed = sheet.with_attribute("positive", "down" if kind == "depth" else "up")
        candidates += [column for column in signed if units.convertible(sheet.units(column), "m")]
    return next((column for column in candidates if column is not None), None)


def states_level(sheet: Sheet) -> bool:
    """Whether the type gives the rows' level, so that no other column is taken for it."""
    settings = (getattr(sheet.description, key) for key in _VERTICAL_KEYS)
    return any(setting is not None and setting is not False for setting in settings)


def position_columns(sheet: Sheet, forecast: Forecast) -> dict[str, Hashable]:
    """The column for each of the grid's own coordinates that has one. The horizontal must be there."""
    grid = forecast.grid
    axes = {axis.name for surface in grid.surfaces.values() for axis in surface.axes} | forecast.vertical_axes
    stated = {
        forecast.aliases.get(name, name): column for name, column in (sheet.description.coordinates or {}).items()
    }
    if unknown := [name for name in stated if name not in grid.coordinate_units]:
        raise PcanenError(
            f"observation type {sheet.description.name}: the forecast has no coordinate {unknown[0]!r}; "
            f"choose from {', '.join(grid.coordinate_units)}"
        )
    columns: dict[str, Hashable | None] = {}
    for name in grid.coordinate_units:
        if name in stated:
            columns[name] = sheet.require(f"coordinate {name}", stated[name])
        elif heading_key(name) in ("lat", "lon") or name in axes or (name in PLANE and columns.get("lat") is None):
            columns[name] = _axis_column(sheet, forecast, name)
    found = {name: column for name, column in columns.items() if column is not None}
    _check_horizontal(sheet, forecast, found)
    return found


def _axis_column(sheet: Sheet, forecast: Forecast, name: str) -> Hashable | None:
    key = heading_key(name)
    if key in NAMES and sheet.says(key):
        return usual_column(sheet, key)
    if name in forecast.vertical_axes and states_level(sheet):
        return None
    aliases = [heading_key(alias) for alias, axis in forecast.aliases.items() if axis == name]
    column = None if sheet.named(key) else sheet.first(*aliases)
    column = column or sheet.only(name, key)
    return usual_column(sheet, key) if column is None and key in ("lat", "lon") else column


def _check_horizontal(sheet: Sheet, forecast: Forecast, columns: Mapping[str, Hashable]) -> None:
    grid = forecast.grid
    choices = [[axis.name for axis in surface.axes] for surface in grid.surfaces.values()]
    for surface in grid.surfaces.values():  # along a section, the coordinate that stands still may be left out
        choices.append([axis.name for axis in surface.axes if len(axis.values) > 1])
    if grid.centre.plane is not None:
        choices.insert(0, list(PLANE))
    if grid.spherical:
        choices.insert(0, [name for name in grid.coordinate_units if heading_key(name) in ("lat", "lon")][:2])
    if any(set(names) <= set(columns) for names in choices):
        return
    absent = [name for name in choices[0] if name not in columns]
    keys = {heading_key(name): "COLUMN" for name in absent}
    mend = sheet.hint(**keys) if grid.spherical else sheet.hint(coordinates=dict.fromkeys(absent, "COLUMN"))
    if not grid.spherical and usual_column(sheet, "lat") is not None:
        mend += ", or give the forecast its latitudes with layout='{grid: FILE}'"
    raise PcanenError(f"{sheet.owner} has no column {absent[0]!r}, only {sheet.listed()}; {mend}")


def horizontal_coordinates(sheet: Sheet, forecast: Forecast, columns: Mapping[str, Hashable]) -> dict[str, Floats]:
    coordinates = {}
    cartesian = {heading_key(name): name for name in forecast.cartesian_axes}
    for name, column in columns.items():
        if heading_key(name) in ("lat", "lon"):
            coordinates[name] = degrees(sheet, column)
        elif heading_key(column) in cartesian:
            coordinates[name] = _cell_numbers(sheet, forecast, column, cartesian[heading_key(column)])
        elif name not in forecast.vertical_axes:
            scale, offset = sheet.scaling(column, sheet.units(column), forecast.grid.coordinate_units[name], name)
            coordinates[name] = sheet.numbers(column) * scale + offset
    return coordinates


def _cell_numbers(sheet: Sheet, forecast: Forecast, column: Hashable, coordinate: str) -> Floats:
    """A Cartesian coordinate as fractional indices of its axis. Rows beyond it come to lie a whole cell outside."""
    scale, offset = sheet.scaling(
        column, sheet.units(column), str(forecast.attributes[coordinate].get("units", "")), coordinate
    )
    padded = np.pad(forecast.cartesian_axes[coordinate][1], 1, "reflect", reflect_type="odd")
    return np.interp(sheet.numbers(column) * scale + offset, padded, np.arange(len(padded)) - 1.0)


def degrees(sheet: Sheet, column: Hashable) -> Floats:
    """Degrees north or east. Under a heading of degrees west, numbers that carry their own signs keep them."""
    values, given = sheet.numbers(column), sheet.units(column)
    if compass := _COMPASS.fullmatch(given.lower()):
        is_signed = (values[np.abs(values) < 720] < 0).any()
        return -values if compass[2] and not is_signed else values
    if not units.known(given):  # a datum, perhaps
        return values
    return values * sheet.scaling(column, given, "degrees", "its positions")[0]


def degrees_or_nan(sheet: Sheet, kind: str) -> Floats:
    """Each row's "lat" or "lon", whatever the grid."""
    column = usual_column(sheet, kind)
    return np.full(len(sheet), np.nan) if column is None else degrees(sheet, column)


def far_from_single_column(sheet: Sheet, forecast: Forecast) -> Booleans:
    """The rows that are far from a forecast whose latitude and longitude are scalars."""
    far = np.zeros(len(sheet), bool)
    for kind, position in forecast.position.items():
        far |= np.abs(wrapped(degrees_or_nan(sheet, kind) - position)) > _SINGLE_COLUMN_DEGREES
    return far


def changed_coordinates(
    sheet: Sheet, forecast: Forecast, columns: Mapping[str, Hashable], coordinates: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The horizontal coordinates that a table's own columns would not show: converted, or under unusual names."""
    usual_keys = set(map(heading_key, [*columns, *forecast.aliases]))

    def is_shown(name: str) -> bool:
        is_same = np.array_equal(coordinates[name], sheet.numbers(columns[name]), equal_nan=True)
        return is_same and heading_key(columns[name]) in usual_keys

    return {name: values for name, values in coordinates.items() if not is_shown(name)}


def prefer_named_cells(forecast: Forecast, coordinates: dict[str, Floats]) -> Booleans:
    """Drop the latitude and longitude of rows that also name their cell, and return those whose cell is not there.

    A gauge lies on the reach that it names, though another reach's midpoint may be nearer. On a grid of rows and
    columns the cell must lie near the position, since a file's `x` and `y` may be its own and not the model's.
    """
    surface = forecast.grid.centre
    geographic = [name for name in coordinates if canonical(name) in ("lat", "lon")]
    count = len(next(iter(coordinates.values()), ()))
    axes = [axis for axis in surface.axes if axis.name in coordinates and axis.name not in geographic]
    if len(geographic) < 2 or len(axes) < len(surface.axes):
        return np.zeros(count, bool)
    names_cell = np.all([np.isin(coordinates[axis.name], axis.values) for axis in axes], axis=0)
    is_absent = np.zeros(count, bool)
    if surface.mesh:
        is_absent = ~names_cell & (coordinates[axes[0].name] >= 0)
    else:
        cells = {canonical(axis.name): coordinates[axis.name] for axis in axes}
        of_cell = place_horizontally(surface, surface, cells, count)[1]
        given = np.stack([coordinates[name] for name in sorted(geographic, key=canonical)], axis=1)
        distance = EARTH_RADIUS * np.linalg.norm(unit_vectors(of_cell) - unit_vectors(given), axis=1)
        names_cell &= distance <= _SAME_PLACE_CELLS * max(surface.steps)
    for name in geographic:
        coordinates[name] = np.where(names_cell, np.nan, coordinates[name])
    return is_absent
