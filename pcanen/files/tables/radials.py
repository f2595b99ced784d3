"""Velocities along a bearing, such as a radar's radial currents."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.matching import column_meaning
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.ranking import Match
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, warn

_ROUNDING = 1e-3  # the share of a radial's variance that rounding may put across its bearing
_VECTOR_LABELS = ("", "velocity", "current", "uv")
_AWAY = "direction_of_radial_vector_away_from_instrument"
_TOWARD = "direction_of_radial_vector_toward_instrument"


def bearing_column(sheet: Sheet) -> Hashable | None:
    if sheet.says("bearing"):
        return sheet.stated("bearing")
    candidates = [sheet.column_for("bearing"), *sheet.with_attribute("standard_name", _AWAY, _TOWARD)]
    return next((column for column in candidates if column is not None), None)


def _degrees(sheet: Sheet, column: Hashable) -> Floats:
    scale = sheet.scaling(column, sheet.units(column), "degrees", "bearings")[0]
    return sheet.measurements(column) * scale


def match_vector(sheet: Sheet, forecast: Forecast, label: str, selected: Booleans) -> Match | None:
    """Rows that have a bearing and name no component observe the forecast's vector, if it has just one."""
    if label.lower() not in _VECTOR_LABELS:
        return None
    components = [name for name in forecast.grid.variables if forecast.is_component(name)]
    if len(components) != 2 or (column := bearing_column(sheet)) is None:
        return None
    has_bearings = not np.isnan(_degrees(sheet, column)[selected]).all()
    return Match(Meaning("radial"), components[0]) if has_bearings else None


def add_bearings(
    sheet: Sheet, forecast: Forecast, rows: Rows, selected: Booleans, column: Hashable, match: Match
) -> None:
    """Give each row that observes a vector along a bearing the direction in which its value is positive."""
    is_radial = "radial current" in match.observed.quantities
    is_stated = sheet.stated("bearing") is not None
    if not (is_radial or is_stated or forecast.is_component(match.variable)):
        if heading_key(column) == "value":
            _warn_of_unused_bearings(sheet, selected, match.variable)
        return
    bearings = bearing_column(sheet)
    if bearings is None:
        if is_radial:
            mend = sheet.hint(bearing="COLUMN")
            raise PcanenError(f"{sheet.owner}: {column} is a radial velocity, but no column gives its bearing; {mend}")
        return
    if match.observed.direction and not is_stated:
        return
    degrees = _degrees(sheet, bearings)
    points_inward = sheet.attribute(bearings, "standard_name") == _TOWARD
    if not is_stated and points_inward != ("toward_instrument" in match.observed.standard_name):
        degrees += 180
    rows.set_extra("bearing", selected, degrees[selected] % 360)
    if is_radial or is_stated:  # such a row must not be taken for a whole component
        rows.values[selected & np.isnan(degrees)] = np.nan
    sheet.notes.append(f"{column} is the velocity along {bearings}")


def _warn_of_unused_bearings(sheet: Sheet, selected: Booleans, variable: str) -> None:
    if (column := bearing_column(sheet)) is None:
        return
    codes, labels = sheet.labels(column)
    if any(labels[code].lower() not in ("", "nan") for code in np.unique(codes[selected])):
        warn(
            f"{sheet.owner}: {column} is not used for {variable or 'the state'}, which is no component of a vector; "
            f"if it is only a ship's course, {sheet.hint(bearing=False)}"
        )


def check_components(sheet: Sheet, forecast: Forecast, matches: Mapping[Hashable, Match | None]) -> None:
    """Keep a bearing from applying to a wide table that has both components of a vector.

    Refuses components that always point along the bearing: they are the parts of a radial, and not the current.
    """
    variables = {column: match.variable for column, match in matches.items() if match}
    components = [column for column, variable in variables.items() if forecast.is_component(variable)]
    if len(components) < 2 or sheet.says("bearing") or (column := bearing_column(sheet)) is None:
        return
    components.sort(key=lambda name: not any(kind.endswith(" x") for kind in column_meaning(sheet, name).quantities))
    east, north = (sheet.measurements(name) for name in components[:2])
    angles = np.radians(_degrees(sheet, column))
    across = east * np.cos(angles) - north * np.sin(angles)
    known = ~np.isnan(across)
    if np.sum(across[known] ** 2) < _ROUNDING * np.sum(east[known] ** 2 + north[known] ** 2):
        mend = sheet.hint(value="COLUMN", bearing=str(column), observes=variables[components[0]])
        raise PcanenError(
            f"{sheet.owner}: {components[0]} and {components[1]} always point along {column}, so they are the parts "
            f"of a radial velocity and not the whole; to name the radial's column, {mend}"
        )
    sheet.description = replace(sheet.description, bearing=False)
