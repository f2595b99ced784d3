"""Observations of the air as a model holds them: soundings as potential temperature, stations on the model's ground."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pcanen.files.tables import platforms, vertical
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.positions import degrees_or_nan, usual_column
from pcanen.files.tables.quantities import SCREEN_LEVEL_NAMES
from pcanen.files.tables.ranking import Match, Rank
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support import units
from pcanen.support.arrays import Array, Booleans, Floats
from pcanen.support.errors import PcanenError, warn

_KAPPA = 2 / 7  # R / c_p of dry air
_REFERENCE_PRESSURE = 1e5
_WRF_BASE_KELVIN = 300.0  # what WRF takes off its potential temperature
_MOST_VAPOUR = 0.1  # kg kg-1; a wilder value stays wild, for the checks to find
_LEAST_KELVIN = 150.0  # no air below the mesosphere is colder, and no perturbation in the troposphere as large

# The standard atmosphere (ICAO 1993): T = 288.15 K - 6.5 K/km z, and p ~ T^(g / R lapse rate)
_LAPSE_RATE = 6.5
_SEA_LEVEL_KELVIN = 288.15
_BAROMETRIC_POWER = 5.25588

_ELEVATIONS = ("station_elevation", "elev", "station_height", "station_altitude", "altitude", "alt")
_LEVELS_ALOFT = (92_500, 85_000, 70_000)  # the standard pressures that a station might also have
_LEAST_STATION_PRESSURE, _HIGHEST_STATION = 50_000.0, 6000.0
_STATION_RANGES = {"pressure": 10_000.0, "height": 100.0}  # one station's do not vary by more


def convert(sheet: Sheet, forecast: Forecast, rows: Rows, present: Booleans, column: Hashable, match: Match) -> None:
    """Bring rows of temperature, humidity or surface pressure to what the model holds. Other rows stay as they are."""
    model = forecast.meaning(match.variable).quantities
    if forecast.meaning(match.variable).of_the_air and not _may_be_a_current(forecast, match):
        check_kind_of_level(sheet, forecast, present, column, match)
    if match.rank == Rank.BY_CONVERSION and "humidity" in match.observed.of_the_air:
        _convert_humidity(sheet, forecast, rows, present, column, match)
    elif "air potential temperature" in model:
        _to_potential_temperature(sheet, forecast, rows, present, column, match)
    elif forecast.is_at_surface(match.variable):
        if model == {"air temperature"} or sheet.says("lapse_rate"):
            _to_model_ground(sheet, forecast, rows, present, column, match, is_pressure=False)
        elif model == {"surface pressure"}:
            _to_model_ground(sheet, forecast, rows, present, column, match, is_pressure=True)


def _may_be_a_current(forecast: Forecast, match: Match) -> bool:
    """A name such as u is a wind's and a current's alike."""
    both = forecast.meaning(match.variable), match.observed
    return all({"sea current x", "sea current y"} & meaning.quantities for meaning in both)


def check_kind_of_level(sheet: Sheet, forecast: Forecast, present: Booleans, column: Hashable, match: Match) -> None:
    """Refuse soundings that their name matched to a variable at 2 or 10 m, and stations that it matched to levels."""
    if match.is_stated or match.rank == Rank.SAME_NAME or match.observed.key in SCREEN_LEVEL_NAMES:
        return
    variable, grid = match.variable, forecast.grid
    if forecast.is_at_surface(variable):
        places_by_height = variable in grid.verticals and usual_column(sheet, "height") is not None
        model = forecast.meaning(variable)
        may_be_one_layer = not (variable in grid.verticals or model.key in SCREEN_LEVEL_NAMES)  # of a barotropic model
        may_be_one_layer = may_be_one_layer and "temperature" not in model.of_the_air
        if not (places_by_height or may_be_one_layer) and _is_aloft(sheet, present):
            mend = sheet.hint(value=str(column), observes="VARIABLE")
            raise PcanenError(
                f"{sheet.owner}: {column} is measured aloft, but {variable} is at the surface; "
                f"to name the variable on levels that it observes, {mend}"
            )
        return
    kinds = forecast.meaning(variable).of_the_air
    alike = [name for name in grid.variables if forecast.meaning(name).of_the_air & kinds]
    at_surface = [name for name in alike if forecast.is_at_surface(name)]
    gives_model_level = bool(sheet.named(heading_key(grid.verticals[variable].vertical.name)))
    if at_surface and not gives_model_level and not _is_aloft(sheet, present):
        mend = sheet.hint(value=str(column), observes=at_surface[0])
        raise PcanenError(f"{sheet.owner}: {column} could be {at_surface[0]} or {variable}; {mend}")


def _is_aloft(sheet: Sheet, present: Booleans) -> bool:
    """Whether the rows' levels are none that stations on the ground could have."""
    pressures, height = vertical.air_pressures(sheet), usual_column(sheet, "height")
    levels = {} if pressures is None else {"pressure": pressures[present]}
    if height is not None:
        levels["height"] = vertical.convert_level(sheet, height, "height", "m", "up", "m")[present]
        is_from_ground = vertical.is_above_ground(sheet, height)
        highest: Floats | float = _STATION_RANGES["height"] if is_from_ground else _HIGHEST_STATION
        if (found := _station_elevations(sheet)) and found[0] != height:
            highest = np.fmin(highest, found[1][present] + _STATION_RANGES["height"])
        if (levels["height"] > highest).any():
            return True
    if pressures is not None:
        known = levels["pressure"][levels["pressure"] > 0]
        if (known < _LEAST_STATION_PRESSURE).any() or (known.size and np.isin(known, _LEVELS_ALOFT).mean() > 0.5):
            return True
    places: list[list[Array]] = [[degrees_or_nan(sheet, kind)[present] for kind in ("lat", "lon")]]
    if (names := platforms.read_platforms(sheet)) is not None:
        places.append([pd.Series(names[present]).mask(names[present] == "").to_numpy()])
    for kind, values in levels.items():
        for place in places:
            by_place = pd.Series(values).groupby(place)
            if ((by_place.max() - by_place.min()) > _STATION_RANGES[kind]).any():
                return True
    return False


def _to_potential_temperature(
    sheet: Sheet, forecast: Forecast, rows: Rows, present: Booleans, column: Hashable, match: Match
) -> None:
    """theta = T (1000 hPa / p)^(R / c_p), less 300 K where the model holds WRF's perturbation."""
    variable, observed = match.variable, match.observed
    base = _WRF_BASE_KELVIN if "perturbation" in forecast.meaning(variable).long_name else 0.0
    if "air temperature" in observed.quantities and match.rank != Rank.SAME_NAME:
        pressures = vertical.air_pressures(sheet)
        if pressures is None:
            mend = sheet.hint(pressure="COLUMN")
            raise PcanenError(f"{sheet.owner}: {column} needs a pressure to become potential temperature; {mend}")
        factor = (_REFERENCE_PRESSURE / np.where(pressures > 0, pressures, np.nan)[present]) ** _KAPPA
        rows.rescale(present, factor, -base)
        rows.errors[present] *= factor
        sheet.notes.append(f"{column} was converted to potential temperature, for {variable}")
    elif base and "air potential temperature" in observed.quantities and "perturbation" not in observed.long_name:
        rows.rescale(present, 1.0, -base)
        sheet.notes.append(f"{base:g} K was subtracted from {column}, for {variable}")
    elif base and np.percentile(rows.values[present], 5) > _LEAST_KELVIN:
        mend = sheet.hint(value=str(column), observes=variable, standard_name="air_temperature")
        raise PcanenError(
            f"{sheet.owner}: {column} is too large to be {variable}, which is potential temperature less {base:g} K; "
            f"to say what it is, {mend}"
        )


def _convert_humidity(
    sheet: Sheet, forecast: Forecast, rows: Rows, present: Booleans, column: Hashable, match: Match
) -> None:
    """The mixing ratio is q / (1 - q), where q is the specific humidity."""
    model_units = forecast.units(match.variable)
    per_unit = units.conversion(model_units, "1")[0] if units.convertible(model_units, "1") else 1.0
    sign = -1 if "air specific humidity" in match.observed.quantities else 1
    factor = 1 / (1 + sign * np.clip(per_unit * rows.values[present], 0, _MOST_VAPOUR))
    rows.rescale(present, factor, 0.0)
    rows.errors[present] *= factor**2
    (held,) = match.observed.converts_to
    sheet.notes.append(f"{column} was converted to {held.removeprefix('air ')}, for {match.variable}")


def _station_elevations(sheet: Sheet) -> tuple[Hashable, Floats] | None:
    column = sheet.column_for("elevation", *_ELEVATIONS)
    if column is None and not sheet.says("elevation"):
        column = next(iter(sheet.with_attribute("standard_name", "surface_altitude", "altitude")), None)
    if column is None:
        return None
    scale = sheet.scaling(column, sheet.units(column), "m", "its terrain")[0]
    return column, sheet.measurements(column) * scale


def _to_model_ground(
    sheet: Sheet,
    forecast: Forecast,
    rows: Rows,
    present: Booleans,
    column: Hashable,
    match: Match,
    *,
    is_pressure: bool,
) -> None:
    """Move a station's temperature or pressure from its elevation to the model's ground, in a standard atmosphere."""
    lapse_rate = sheet.description.lapse_rate
    if lapse_rate == 0 or (found := _station_elevations(sheet)) is None:
        return
    elevation_column, elevations = found
    ground = forecast.ground_altitude(match.variable, rows.coordinates)
    if ground is None:
        warn(
            f"{sheet.owner}: {column} is not corrected for {elevation_column}, since the forecast has no terrain; "
            f"add a field with the standard_name surface_altitude to it, or {sheet.hint(elevation=False)}"
        )
        return
    known = present & np.isfinite(ground - elevations)
    rise = (ground - elevations)[known]
    if is_pressure:
        station_kelvin = _SEA_LEVEL_KELVIN - _LAPSE_RATE / 1000 * elevations[known]
        moved = rows.values[known] * (1 - _LAPSE_RATE / 1000 * rise / station_kelvin) ** _BAROMETRIC_POWER
    else:
        model_units = forecast.units(match.variable)
        per_kelvin = units.conversion("K", model_units)[0] if units.convertible("K", model_units) else 1.0
        moved = rows.values[known] - per_kelvin * (lapse_rate or _LAPSE_RATE) / 1000 * rise
    rows.shift_to(known, moved)
    farthest = np.abs(rise).max(initial=0)
    sheet.notes.append(f"{column} was moved from {elevation_column} to the model's ground, by up to {farthest:.0f} m")
