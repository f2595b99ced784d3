"""Observed temperature and salinity on the scales that an ocean model uses.

The conversions are those of TEOS-10 (IOC, SCOR and IAPSO 2010), by the `gsw` package.
"""

from collections.abc import Hashable

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.matching import column_meaning
from pcanen.files.tables.positions import degrees_or_nan, usual_column
from pcanen.files.tables.quality import QualityControl
from pcanen.files.tables.ranking import Match, Rank
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet
from pcanen.files.tables.types import as_list
from pcanen.files.tables.vertical import sea_depths
from pcanen.geometry.levels import sea_pressure
from pcanen.support import units
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, warn

_USUAL_SALINITY = 35.0  # where none was measured; an error of 1 moves a potential temperature 0.001 K at 1000 m
_REFERENCE_RATIO = 35.16504 / 35  # absolute over practical salinity, in water of the standard composition
_DENSITY = "1026 kg m-3"  # the usual reference of ocean models; the upper ocean is within 0.5% of it
_DEEP_METRES = 200.0  # below this, in-situ and potential temperature differ by more than a float's error
_TYPICAL_LATITUDE = 45.0
_SALINITIES = {"sea salinity", "sea surface salinity"}
_SALINITY_SCALES = ("practical", "absolute")
_TEMPERATURE_SCALES = ("in-situ", "potential", "conservative")


def convert(
    sheet: Sheet,
    forecast: Forecast,
    quality: QualityControl,
    rows: Rows,
    present: Booleans,
    column: Hashable,
    match: Match,
) -> None:
    """Bring rows of salinity or temperature to the model's scale. Other rows stay as they are."""
    observed, model = match.observed.quantities, forecast.meaning(match.variable).quantities
    if not model and match.is_stated and sheet.says("model_holds"):
        model = observed
    is_salinity = observed & _SALINITIES or units.is_practical_salinity(sheet.units(column))
    if is_salinity and model & _SALINITIES:
        _convert_salinity(sheet, forecast, rows, present, column, match)
    elif "sea temperature" in observed & model:
        _convert_temperature(sheet, forecast, quality, rows, present, column, match)


def density_factor(sheet: Sheet, forecast: Forecast, given: str, wanted: str, variable: str) -> float | None:
    """The factor between an amount in a kilogram of sea water and one in a volume, if those are the two units."""
    if "kg" not in (given + wanted).lower() or units.convertible(given, wanted):
        return None
    meanings = [forecast.meaning(name) for name in forecast.grid.variables]
    names = [own.standard_name for own in (*meanings, *(column_meaning(sheet, column) for column in sheet.columns))]
    is_sea = any("sea_water" in name for name in names) or any(meaning.is_salinity for meaning in meanings)
    if is_sea or forecast.has_depths(variable) or usual_column(sheet, "depth") is not None:
        for source, target in ((f"{_DENSITY} ({given})", wanted), (given, f"{_DENSITY} ({wanted})")):
            if units.convertible(source, target):
                return units.conversion(source, target)[0]
    return None


def _model_scale(sheet: Sheet, forecast: Forecast, variable: str, scales: tuple[str, ...]) -> str:
    """Which of `scales` the model holds: by the type, or by what the variable or its layout says."""
    if stated := [scale for scale in as_list(sheet.description.model_holds) if scale in scales]:
        return str(stated[0])
    return forecast.meaning(variable).scale


def _salinity_scale_of_units(stated: str) -> str:
    return "practical" if units.is_practical_salinity(stated) else ""


def _convert_salinity(
    sheet: Sheet, forecast: Forecast, rows: Rows, present: Booleans, column: Hashable, match: Match
) -> None:
    """Absolute salinity is about 0.17 g/kg more than practical salinity, far more than a CTD's error."""
    variable, model_units = match.variable, forecast.units(match.variable)
    held = _model_scale(sheet, forecast, variable, _SALINITY_SCALES) or _salinity_scale_of_units(model_units)
    given = match.observed.scale or _salinity_scale_of_units(sheet.units(column))
    if given == held or (not given and (held == "practical" or match.rank == Rank.SAME_NAME)):
        return
    if not given:
        mend = sheet.hint(value=str(column), observes=variable, standard_name="sea_water_practical_salinity")
        raise PcanenError(
            f"{sheet.owner}: {column} could be practical or absolute salinity, and {variable} is absolute; {mend}"
        )
    if not held:
        doubt = f"{sheet.owner}: {column} is {given} salinity, and {variable} could be practical or absolute (TEOS-10)"
        if given == "absolute" and match.rank != Rank.SAME_NAME:
            raise PcanenError(f"{doubt}; {sheet.hint(model_holds='practical')}")
        if given == "practical" and (not units.stated(model_units) or "kg" in model_units):
            warn(f"{doubt}; it is used as it is, and to have it converted, {sheet.hint(model_holds='absolute')}")
        return
    depths = sea_depths(sheet)
    depths = np.zeros(len(rows)) if depths is None else depths
    position = depths[present], degrees_or_nan(sheet, "lat")[present], degrees_or_nan(sheet, "lon")[present]
    rows.shift_to(present, salinity(rows.values[present], held, *position))
    sheet.notes.append(f"{column} was converted from {given} to {held} salinity, for {variable}")


def _convert_temperature(
    sheet: Sheet,
    forecast: Forecast,
    quality: QualityControl,
    rows: Rows,
    present: Booleans,
    column: Hashable,
    match: Match,
) -> None:
    """Instruments measure in-situ temperature. A column under the model's own name is on the model's scale."""
    variable = match.variable
    held = _model_scale(sheet, forecast, variable, _TEMPERATURE_SCALES)
    is_on_model_scale = match.rank == Rank.SAME_NAME and not (match.observed.standard_name or match.observed.long_name)
    given = held if is_on_model_scale else match.observed.scale or (held if match.rank == Rank.SAME_NAME else "in-situ")
    if given == held or (depths := sea_depths(sheet)) is None:
        return
    model_units = forecast.units(variable) or sheet.units(column) or "degC"
    if not held or not units.convertible(model_units, "degC"):
        if (depths[present] > _DEEP_METRES).any():
            warn(
                f"{sheet.owner}: {column} is {given} temperature, and is used as it is; if {variable} is potential "
                f"temperature (0.1 K less at 1000 m), {sheet.hint(model_holds='potential')}"
            )
        return
    scale, offset = units.conversion(model_units, "degC")
    lat = np.nan_to_num(degrees_or_nan(sheet, "lat"), nan=_TYPICAL_LATITUDE)
    water = depths[present], lat[present], _good_salinities(sheet, quality)[present]
    celsius = temperature(rows.values[present] * scale + offset, given, held, *water)
    rows.shift_to(present, (celsius - offset) / scale)
    sheet.notes.append(f"{column} was converted from {given} to {held} temperature, for {variable}")


def _good_salinities(sheet: Sheet, quality: QualityControl) -> Floats:
    """Those of the same rows, if the sheet has any."""
    for column in sheet.columns:
        if "sea salinity" in column_meaning(sheet, column).quantities:
            return np.where(quality.marked_rows(column), np.nan, sheet.numbers(column))
    return np.full(len(sheet), np.nan)


def temperature(celsius: Floats, given: str, wanted: str, depth: Floats, lat: Floats, practical: Floats) -> Floats:
    """From one of "in-situ", "potential" and "conservative" to another. `practical` is the salinity, or NaN."""
    import gsw

    decibars = sea_pressure(depth, lat) / 1e4
    absolute = _REFERENCE_RATIO * np.where((practical >= 0) & (practical < 50), practical, _USUAL_SALINITY)
    with np.errstate(invalid="ignore", over="ignore"):
        if given == "in-situ":
            conservative = gsw.CT_from_t(absolute, celsius, decibars)
        else:
            conservative = gsw.CT_from_pt(absolute, celsius) if given == "potential" else celsius
        if wanted == "in-situ":
            converted = gsw.t_from_CT(absolute, conservative, decibars)
        else:
            converted = gsw.pt_from_CT(absolute, conservative) if wanted == "potential" else conservative
    return np.where((celsius > -12) & (celsius < 80), converted, celsius)  # a wild value must stay one


def salinity(values: Floats, wanted: str, depth: Floats, lat: Floats, lon: Floats) -> Floats:
    """To "absolute" salinity from practical, or back. Without a position the composition is the standard one."""
    import gsw

    formula, ratio = (
        (gsw.SA_from_SP, _REFERENCE_RATIO) if wanted == "absolute" else (gsw.SP_from_SA, 1 / _REFERENCE_RATIO)
    )
    located = (np.abs(lat) <= 90) & (np.abs(lon) <= 720) & np.isfinite(depth) & (values >= 0)
    converted = np.full(len(values), np.nan)
    decibars = sea_pressure(depth[located], lat[located]) / 1e4
    converted[located] = formula(values[located], decibars, lon[located], lat[located])
    return np.where(np.isnan(converted), ratio * values, converted)
