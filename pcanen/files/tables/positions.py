"""The columns that say where a row is, in the coordinates and units that the grid takes."""

import re
from collections.abc import Hashable

import numpy as np

from pcanen import units
from pcanen.arrays import Booleans, Floats
from pcanen.errors import PcanenError, warn
from pcanen.files.tables.argo import best_values
from pcanen.files.tables.matching import Forecast
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.geometry.description import KINDS
from pcanen.geometry.levels import sea_depth
from pcanen.geometry.metric import wrapped
from pcanen.observations.table import is_missing

NAMES = {
    "lat": ("lat", "nav_lat", "precise_lat"),
    "lon": ("lon", "nav_lon", "precise_lon"),
    "depth": ("depth", "deph", "depth_adjusted"),
    "height": ("height", "altitude", "alt", "z"),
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
_COMPASS = re.compile(r"(?:(?:decimal )?(?:deg(?:rees?)?|°)[ _.]*)?(?:(n|e|north|east)|(s|w|south|west))")
_MOST_HECTOPASCALS = 1100
_LONE_DEGREES = 0.125


def usual_column(sheet: Sheet, kind: str) -> Hashable | None:
    """The column of latitude, longitude, depth, height or pressure, by its name or else by CF's attributes."""
    key = next((key for key in NAMES[kind] if sheet.named(key)), None)
    found = [sheet.only(kind, *(NAMES[kind] if key is None else [key]))]
    found += sheet.with_attribute("standard_name", *_STANDARD_NAMES[kind])
    if kind in ("lat", "lon"):
        point = "north" if kind == "lat" else "east"
        found += sheet.with_attribute("units", f"degrees_{point}", f"degree_{point}")
    elif kind != "pressure":
        signed = sheet.with_attribute("positive", "down" if kind == "depth" else "up")
        found += [column for column in signed if units.convertible(sheet.units(column), "m")]
    return next((column for column in found if column is not None), None)


def position_columns(sheet: Sheet, forecast: Forecast) -> dict[str, Hashable]:
    """The column for each of the grid's own coordinates that has one. The horizontal must be there."""
    grid, columns = forecast.grid, {}
    own = {axis.name for surface in grid.surfaces.values() for axis in surface.axes}
    own |= {levels.vertical.name for levels in grid.verticals.values()}
    for name in grid.coordinate_units:
        key = heading_key(name)
        if key in ("lat", "lon") or name in own:
            others = [heading_key(other) for other, meant in forecast.aliases.items() if meant == name]
            column = sheet.only(name, key) if sheet.named(key) else sheet.first(*others) or sheet.only(name, key)
            if column is None and key in ("lat", "lon"):
                column = usual_column(sheet, key)
            if column is not None:
                columns[name] = column
    choices = [[axis.name for axis in surface.axes] for surface in grid.surfaces.values()]
    for surface in grid.surfaces.values():  # along a section, the coordinate that stands still may be left out
        choices.append([axis.name for axis in surface.axes if len(axis.values) > 1])
    if grid.spherical:
        choices.insert(0, [name for name in grid.coordinate_units if heading_key(name) in ("lat", "lon")][:2])
    if not any(set(names) <= set(columns) for names in choices):
        absent = next(name for name in choices[0] if name not in columns)
        raise PcanenError(f"{sheet.owner} has no column {absent!r}, only {listed(sheet)}; add or rename it")
    return columns


def listed(sheet: Sheet) -> str:
    return ", ".join(map(str, sheet.columns[:30])) + ", ..." * (len(sheet.columns) > 30)


def coordinates(
    sheet: Sheet, forecast: Forecast, columns: dict[str, Hashable], taken: set[Hashable]
) -> tuple[dict[str, Floats], list[Hashable]]:
    """Each row's position for `Observations.at`, and the columns that gave it. `taken` holds measured values."""
    grid, wanted = forecast.grid, forecast.grid.coordinate_units
    axes = {levels.vertical.name for levels in grid.verticals.values()}
    found = {}
    for name, column in columns.items():
        if heading_key(name) in ("lat", "lon"):
            found[name] = degrees(sheet, column)
        elif name in axes:
            upward = str(forecast.attributes.get(name, {}).get("positive", "")).lower()
            levels = next(own.axis.values for own in grid.verticals.values() if own.vertical.name == name)
            assumed = _other_pressure(sheet, column, wanted[name], levels)
            found[name] = _vertical(sheet, column, name, wanted[name], upward, assumed)
            if heading_key(name) == "depth":
                found[name] = _under_water(sheet, column, found[name], levels)
        else:
            scale, offset = sheet.scaling(column, sheet.units(column), wanted[name], name)
            found[name] = sheet.numbers(column) * scale + offset
    used = list(columns.values())
    if not axes or (axes <= set(found) and not np.isnan([found[name] for name in axes]).all(axis=0).any()):
        return found, used  # every row has its level
    for name in (name for name in wanted if heading_key(name) in KINDS and name not in found):
        kind = heading_key(name)
        column = usual_column(sheet, kind)
        if column is None or column in taken or column in used or not _is_vertical(sheet, column, kind, forecast):
            continue
        target = wanted[name] or KINDS[kind]
        upward = {"depth": "down", "height": "up"}.get(kind, "")
        assumed = _assumed_pressure(sheet, column, forecast) if kind == "pressure" else KINDS[kind]
        found[name] = _vertical(sheet, column, name, target, upward, assumed)
        if kind == "depth" and any("depth" in levels.known for levels in grid.verticals.values()):
            found[name] = _under_water(sheet, column, found[name], np.ones(1))
        used.append(column)
    return found, used


def _under_water(sheet: Sheet, column: Hashable, depths: Floats, levels: Floats) -> Floats:
    """`depths` with the sign of `levels`, if all have the other: a depth is below the surface, however it is signed."""
    sign = -1.0 if levels.mean() < 0 else 1.0
    if (sign * depths > 0).any() or not (sign * depths < -1).any() or (sign * levels < 0).any():
        return depths
    if sign > 0:
        warn(f"{sheet.owner}: no {column} is positive, so they are taken as depths below the surface")
    return -depths


def _other_pressure(sheet: Sheet, column: Hashable, wanted: str, levels: Floats) -> str:
    """The units of a column along a pressure axis, if it states none and its numbers cannot be in the axis's."""
    if sheet.units(column) or not units.known(wanted):
        return ""
    values = best_values(sheet, column)
    values, assumed = values[~is_missing(values)], ""
    if values.size and units.same_units(wanted, "Pa") and values.max() <= _MOST_HECTOPASCALS < levels.max():
        assumed = "hPa" if values.max() < levels.min() / 2 or values.max() >= 500 else ""
    elif values.size and units.same_units(wanted, "hPa") and np.median(values) > 2 * _MOST_HECTOPASCALS:
        assumed = "Pa"
    if assumed:
        warn(f"{sheet.owner}: {column} states no units and is taken to be in {assumed}; head it '{column} ({assumed})'")
    return assumed


def elsewhere(sheet: Sheet, forecast: Forecast) -> Booleans:
    """The rows that are far from a forecast whose latitude and longitude are scalars."""
    far = np.zeros(len(sheet), bool)
    for kind, own in forecast.position.items():
        if (column := usual_column(sheet, kind)) is not None:
            far |= np.abs(wrapped(degrees(sheet, column) - own)) > _LONE_DEGREES
    return far


def restated(
    sheet: Sheet, forecast: Forecast, columns: dict[str, Hashable], found: dict[str, Floats]
) -> dict[str, Floats]:
    """The horizontal coordinates that a table's own columns would not show: converted, or under unusual names."""
    axes = {levels.vertical.name for levels in forecast.grid.verticals.values()}
    usual = set(map(heading_key, [*columns, *forecast.aliases]))

    def shown(name: str, column: Hashable) -> bool:
        return heading_key(column) in usual and np.array_equal(found[name], sheet.numbers(column), equal_nan=True)

    return {name: found[name] for name, column in columns.items() if name not in axes and not shown(name, column)}


def degrees(sheet: Sheet, column: Hashable) -> Floats:
    """Degrees north or east. Under a heading of degrees west, numbers that carry their own signs keep them."""
    values, given = sheet.numbers(column), sheet.units(column)
    if compass := _COMPASS.fullmatch(given.lower()):
        return -values if compass[2] and not (values[np.abs(values) < 720] < 0).any() else values
    if not units.known(given):  # a datum, perhaps
        return values
    return values * sheet.scaling(column, given, "degrees", "its positions")[0]


def sea_depths(sheet: Sheet) -> Floats | None:
    """Each row's depth in m, from depths or sea pressures, whatever the grid; None if the sheet has neither."""
    depth, pressure = usual_column(sheet, "depth"), usual_column(sheet, "pressure")
    if depth is None and (pressure is None or _is_air_pressure(sheet, pressure)):
        return None
    if depth is not None:
        return np.abs(_vertical(sheet, depth, "depth", "m", "down", "m"))
    return _vertical(sheet, pressure, "depth", "m", "", "dbar")


def _vertical(sheet: Sheet, column: Hashable, name: str, wanted: str, upward: str, assumed: str = "") -> Floats:
    """A column as the coordinate `name` in the units `wanted`, whose `positive` attribute is `upward`."""
    values, given = best_values(sheet, column), sheet.units(column) or assumed
    values[is_missing(values)] = np.nan
    if heading_key(name) == "depth" and not units.same_units(given, wanted or "m") and units.convertible(given, "Pa"):
        lat = usual_column(sheet, "lat")
        latitudes = np.full(len(sheet), 45.0) if lat is None else degrees(sheet, lat)
        values, given = sea_depth(values * units.conversion(given, "Pa")[0], latitudes), "m"
    elif {upward, sheet.attribute(column, "positive").lower()} == {"up", "down"}:
        values = -values
    scale, offset = sheet.scaling(column, given, wanted, name)
    return values * scale + offset


def _is_vertical(sheet: Sheet, column: Hashable, kind: str, forecast: Forecast) -> bool:
    """Whether a column can place rows among levels, and is not a station's altitude or a buoy's barometer."""
    verticals = forecast.grid.verticals.values()
    if kind == "pressure" and not any("pressure" in levels.known for levels in verticals):
        layered = any(len(levels.axis.values) > 1 for levels in verticals)
        return not _is_air_pressure(sheet, column) or (layered and not sheet.units(column))
    if kind == "height" and heading_key(column) != "height":
        return any(len(levels.axis.values) > 1 for levels in verticals)
    return True


def _is_air_pressure(sheet: Sheet, column: Hashable) -> bool:
    said = sheet.attribute(column, "standard_name") + heading_key(column)
    decibars = units.known(sheet.units(column)) and units.same_units(sheet.units(column), "dbar")
    return not ("sea_water" in said or decibars or sheet.is_argo)


def _assumed_pressure(sheet: Sheet, column: Hashable, forecast: Forecast) -> str:
    """The units of a pressure that states none: decibars in the sea, and in the air whichever its size allows."""
    levels = next((own for own in forecast.grid.verticals.values() if "pressure" in own.known), None)
    if sheet.units(column) or levels is None or sheet.is_argo:
        return "dbar"
    own = levels.vertical.units
    if units.known(own) and units.same_units(own, "dbar"):
        return own
    assumed = "Pa" if (sheet.numbers(column) > _MOST_HECTOPASCALS).any() else "hPa"
    if not (units.known(own) and units.same_units(own, assumed)):
        warn(f"{sheet.owner}: {column} states no units and is taken to be in {assumed}; head it '{column} ({assumed})'")
    return assumed
