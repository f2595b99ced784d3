"""Each row's level: on the forecast's own axis, or as a depth, a height or a pressure."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.positions import degrees, usual_column
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.geometry.description import KINDS
from pcanen.geometry.fills import is_missing
from pcanen.geometry.levels import Levels, sea_depth
from pcanen.support import units
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError, warn

_MOST_HECTOPASCALS = 1100
_TYPICAL_LATITUDE = 45.0
_POSITIVE = {"depth": "down", "height": "up", "pressure": ""}


def vertical_coordinates(
    sheet: Sheet,
    forecast: Forecast,
    axis_columns: Mapping[str, Hashable],
    value_columns: Collection[Hashable],
    horizontal: Mapping[str, Floats],
) -> tuple[dict[str, Floats], list[Hashable]]:
    """The levels for `Observations.at`, and the columns that gave them."""
    axes = forecast.vertical_axes
    columns = {name: column for name, column in axis_columns.items() if name in axes}
    levels = {name: _along_axis(sheet, forecast, name, column) for name, column in columns.items()}
    every_row_has_one = axes <= set(levels) and not (axes and np.isnan(list(levels.values())).all(axis=0).any())
    for name, wanted in () if every_row_has_one else forecast.grid.coordinate_units.items():
        kind = heading_key(name)
        column = usual_column(sheet, kind) if kind in KINDS and name not in levels and name not in horizontal else None
        is_taken = column in value_columns or column in axis_columns.values() or column in columns.values()
        if column is not None and not is_taken and _is_level(sheet, forecast, column, kind):
            levels[name], columns[name] = _physical_level(sheet, forecast, column, name, wanted), column
    for name, column in columns.items():
        levels[name] = _on_model_datum(sheet, forecast, column, name, levels[name], horizontal)
    return levels, list(columns.values())


def _along_axis(sheet: Sheet, forecast: Forecast, name: str, column: Hashable) -> Floats:
    wanted = forecast.grid.coordinate_units[name]
    positive = str(forecast.attributes.get(name, {}).get("positive", "")).lower()
    axis = next(levels.axis.values for levels in forecast.grid.verticals.values() if levels.vertical.name == name)
    assumed = _units_on_pressure_axis(sheet, column, wanted, axis)
    values = convert_level(sheet, column, name, wanted, positive, assumed)
    return _sign_depths(sheet, column, values, axis) if heading_key(name) == "depth" else values


def _physical_level(sheet: Sheet, forecast: Forecast, column: Hashable, name: str, wanted: str) -> Floats:
    kind = heading_key(name)
    assumed = _pressure_units(sheet, forecast, column) if kind == "pressure" else KINDS[kind]
    values = convert_level(sheet, column, name, wanted or KINDS[kind], _POSITIVE[kind], assumed)
    if kind == "depth" and any(map(forecast.has_depths, forecast.grid.variables)):
        return _sign_depths(sheet, column, values, np.ones(1))
    return values


def convert_level(sheet: Sheet, column: Hashable, name: str, wanted: str, positive: str, assumed: str = "") -> Floats:
    """A column as the coordinate `name`, which has the units `wanted` and CF's attribute `positive`.

    `assumed` are the column's units if it states none.
    """
    values, given = sheet.numbers(column), sheet.units(column) or assumed
    values[is_missing(values)] = np.nan
    if heading_key(name) == "depth" and not units.same_units(given, wanted or "m") and units.convertible(given, "Pa"):
        lat = usual_column(sheet, "lat")
        latitudes = np.full(len(sheet), _TYPICAL_LATITUDE) if lat is None else degrees(sheet, lat)
        values, given = sea_depth(values * units.conversion(given, "Pa")[0], latitudes), "m"
    elif {positive, sheet.attribute(column, "positive").lower()} == {"up", "down"}:
        values = -values
    scale, offset = sheet.scaling(column, given, wanted, name)
    return values * scale + offset


def sea_depths(sheet: Sheet) -> Floats | None:
    """Each row's depth in m, from depths or sea pressures, whatever the grid; None if the sheet has neither."""
    depth, pressure = usual_column(sheet, "depth"), usual_column(sheet, "pressure")
    if depth is not None:
        return np.abs(convert_level(sheet, depth, "depth", "m", "down", "m"))
    if pressure is None or is_air_pressure(sheet, pressure):
        return None
    return convert_level(sheet, pressure, "depth", "m", "", "dbar")


def air_pressures(sheet: Sheet) -> Floats | None:
    """Each row's pressure in Pa, whatever the grid. Without units it is in hPa, unless some are too large for that."""
    column = usual_column(sheet, "pressure")
    if column is None or not is_air_pressure(sheet, column):
        return None
    return convert_level(sheet, column, "pressure", "Pa", "", _air_pressure_units(sheet, column))


def is_air_pressure(sheet: Sheet, column: Hashable) -> bool:
    names = sheet.attribute(column, "standard_name") + heading_key(column)
    return "sea_water" not in names and not _is_decibars(sheet.units(column))


def is_above_ground(sheet: Sheet, column: Hashable) -> bool:
    """Whether a height is from the ground, as CF's `height` is. A bare heading `height` is from sea level."""
    if sheet.stated("height_above_ground") == column:
        return True
    by_name = heading_key(column) in ("height_above_ground", "height_agl")
    return by_name or sheet.attribute(column, "standard_name") == "height"


def _on_model_datum(
    sheet: Sheet, forecast: Forecast, column: Hashable, name: str, values: Floats, horizontal: Mapping[str, Floats]
) -> Floats:
    """Heights from the ground or from sea level, whichever the model's levels are, where both sides say."""
    verticals = forecast.grid.verticals
    variable = next((key for key, levels in verticals.items() if _places_by_height(levels, name)), None)
    if variable is None:
        return values
    model_datum = _datum_of_levels(forecast, verticals[variable])
    is_altitude = "altitude" in (heading_key(column), sheet.attribute(column, "standard_name"))
    datum = "ground" if is_above_ground(sheet, column) else "sea level" if is_altitude else ""
    if not datum or not model_datum or datum == model_datum:
        return values
    ground = forecast.ground_altitude(variable, horizontal)
    if ground is None:
        raise PcanenError(
            f"{sheet.owner} gives {column} above the {datum}, but the forecast's levels are above the {model_datum} "
            "and it has no terrain; add a field with the standard_name surface_altitude to the forecast"
        )
    sheet.notes.append(f"{column} is above the {datum}, and was moved by the model's terrain")
    ground = ground * units.conversion("m", forecast.grid.coordinate_units[name])[0]
    return values + ground if datum == "ground" else values - ground


def _places_by_height(levels: Levels, name: str) -> bool:
    """Whether the coordinate `name` is a height among several levels in the air."""
    is_height = heading_key(name) == "height" or (name == levels.vertical.name and levels.scale("height") is not None)
    return is_height and len(levels.axis.values) > 1 and "height" in levels.known and "depth" not in levels.known


def _datum_of_levels(forecast: Forecast, levels: Levels) -> str:
    """What the model's heights are measured from: "ground", "sea level", or "" if its file does not say."""
    if levels.known["height"].shape[1] > 1:
        return "ground" if forecast.has_field("height") else "sea level"
    standard_name = forecast.attributes.get(levels.vertical.name, {}).get("standard_name")
    return {"height": "ground", "altitude": "sea level"}.get(str(standard_name), "")


def _sign_depths(sheet: Sheet, column: Hashable, depths: Floats, levels: Floats) -> Floats:
    """`depths` with the sign of `levels`, if all have the other: a depth is below the surface, however it is signed."""
    sign = -1.0 if levels.mean() < 0 else 1.0
    if (sign * depths > 0).any() or not (sign * depths < -1).any() or (sign * levels < 0).any():
        return depths
    if sign > 0:
        warn(f"{sheet.owner}: no {column} is positive, so they are taken as depths below the surface")
    return -depths


def _is_level(sheet: Sheet, forecast: Forecast, column: Hashable, kind: str) -> bool:
    """Whether a column can place rows among levels, and is not a station's altitude or a buoy's barometer."""
    verticals = forecast.grid.verticals.values()
    has_several_levels = any(len(levels.axis.values) > 1 for levels in verticals)
    if kind == "pressure" and not any("pressure" in levels.known for levels in verticals):
        return not is_air_pressure(sheet, column) or (has_several_levels and not sheet.units(column))
    if kind == "height" and heading_key(column) != "height":
        return has_several_levels
    return True


def _units_on_pressure_axis(sheet: Sheet, column: Hashable, wanted: str, axis: Floats) -> str:
    """The units of a column along a pressure axis, if it states none and its numbers cannot be in the axis's."""
    if sheet.units(column) or not units.known(wanted):
        return ""
    values = sheet.numbers(column)
    values, assumed = values[~is_missing(values)], ""
    if values.size and units.same_units(wanted, "Pa") and values.max() <= _MOST_HECTOPASCALS < axis.max():
        assumed = "hPa" if values.max() < axis.min() / 2 or values.max() >= 500 else ""
    elif values.size and units.same_units(wanted, "hPa") and np.median(values) > 2 * _MOST_HECTOPASCALS:
        assumed = "Pa"
    if assumed:
        _warn_of_assumed_units(sheet, column, assumed)
    return assumed


def _pressure_units(sheet: Sheet, forecast: Forecast, column: Hashable) -> str:
    """The units of a pressure that states none: decibars in the sea, and in the air whichever its size allows."""
    levels = next((levels for levels in forecast.grid.verticals.values() if "pressure" in levels.known), None)
    if sheet.units(column) or levels is None or _is_decibars(levels.vertical.units):
        return "dbar"
    assumed, axis_units = _air_pressure_units(sheet, column), levels.vertical.units
    if not (units.known(axis_units) and units.same_units(axis_units, assumed)):
        _warn_of_assumed_units(sheet, column, assumed)
    return assumed


def _air_pressure_units(sheet: Sheet, column: Hashable) -> str:
    return "Pa" if (sheet.measurements(column) > _MOST_HECTOPASCALS).any() else "hPa"


def _is_decibars(stated: str) -> bool:
    return units.known(stated) and units.same_units(stated, "dbar")


def _warn_of_assumed_units(sheet: Sheet, column: Hashable, assumed: str) -> None:
    mend = sheet.hint(units={str(column): assumed})
    warn(f"{sheet.owner}: {column} states no units and is taken to be in {assumed}; to state them, {mend}")
