"""Rows that are anomalies, such as an altimeter's sea level, and the mean that they are measured from."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from pcanen.files.inputs import Inputs, open_inputs
from pcanen.files.netcdf import describe, open_dataset
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.matching import column_meaning
from pcanen.files.tables.positions import degrees_or_nan
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.ranking import Match, Rank
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations
from pcanen.support import units
from pcanen.support.arrays import Array, Booleans, Floats
from pcanen.support.errors import PcanenError


def is_anomaly(sheet: Sheet, forecast: Forecast, column: Hashable, match: Match) -> bool:
    """Whether the rows are anomalies of a variable that is not one: by the type, or by what the file calls them.

    Only sea level has a mean that can be assumed. Other products are anomalies from a climate of their own.
    """
    if sheet.says("anomaly_from"):
        return sheet.description.anomaly_from is not False
    observed, model = match.observed, forecast.meaning(match.variable)
    if "sea level anomaly" in observed.quantities:
        is_unknown_variable = match.is_stated and not model.quantities
        return match.rank == Rank.BY_CONVERSION or (is_unknown_variable and observed.key != model.key)
    if not _says_anomaly(observed) or _says_anomaly(model):
        return False
    if "sea surface height" in model.quantities or re.search("sea.(surface.height|level)", observed.long_name):
        return True
    raise PcanenError(
        f"{sheet.owner}: {column} is an anomaly, and {match.variable} is not; "
        f"to name its mean, or with false to say that it has none, {sheet.hint(anomaly_from='library')}"
    )


def _says_anomaly(meaning: Meaning) -> bool:
    if re.search(r"absolute|\bplus\b|\+", meaning.long_name):
        return False
    is_named = re.search(r"(^|_)(anom|ssha|ssta|sla)(?![a-z])", meaning.key)
    return bool(is_named) or "anomal" in f"{meaning.key} {meaning.standard_name} {meaning.long_name}"


def add_mean(sheet: Sheet, forecast: Forecast, rows: Rows, selected: Booleans, column: Hashable, match: Match) -> None:
    """Add the mean from a column or a file to the values, or else mark the rows for the library's mean."""
    stated, variable = sheet.description.anomaly_from, match.variable
    if isinstance(stated, Mapping):
        mean, flags = _mean_from_file(sheet, forecast, rows, stated, variable)
        rows.values[selected] += np.where(flags == Flag.USED, mean, 0)[selected]
        for flag in (Flag.OUTSIDE, Flag.MASKED):
            rows.leave_out(selected & (flags == flag) & ~np.isnan(rows.values), flag)
        source = describe(stated["file"], "mean")
    elif (mean_column := _mean_column(sheet)) is not None:
        given = sheet.units(mean_column) or sheet.units(column)
        scale, offset = sheet.scaling(mean_column, given, forecast.units(variable) or sheet.units(column), variable)
        mean = sheet.measurements(mean_column) * scale + offset
        rows.values[selected] += mean[selected]
        source = str(mean_column)
    else:
        rows.set_extra("is_anomaly", selected, True)
        sheet.notes.append(f"{column} is an anomaly, and is compared with {variable} less the library's mean")
        return
    if "equivalents" in rows.extras:
        rows.extras["equivalents"][selected] += mean[selected, None]
    sheet.notes.append(f"{column} is an anomaly, so {source} was added to it, for {variable}")


def _mean_column(sheet: Sheet) -> Hashable | None:
    stated = sheet.description.anomaly_from
    if stated is not None:
        return None if stated == "library" else sheet.require("anomaly_from", stated)
    means = [
        column for column in sheet.columns if "mean dynamic topography" in column_meaning(sheet, column).quantities
    ]
    if len(means) > 1:
        mend = sheet.hint(anomaly_from=str(means[0]))
        raise PcanenError(f"{sheet.owner} has a mean topography twice, as {means}; {mend}")
    return means[0] if means else None


def _mean_from_file(
    sheet: Sheet, forecast: Forecast, rows: Rows, stated: Mapping[str, Any], variable: str
) -> tuple[Floats, Array]:
    """A gridded mean at each row, and each row's flag on the mean's grid, which need not be the forecast's.

    A file with several records is averaged over them.
    """
    inputs = _open_mean(sheet, stated, variable)
    grid, name = inputs.grid, next(iter(inputs.grid.variables))
    coordinates = {key: values for key, values in rows.coordinates.items() if key in grid.coordinate_units}
    if grid.spherical and not np.isnan(lat := degrees_or_nan(sheet, "lat")).all():
        coordinates |= {"lat": lat, "lon": degrees_or_nan(sheet, "lon")}
    observations = Observations.at(coordinates, np.zeros(len(rows)), 1.0, name, footprint=rows.extras.get("footprint"))
    operator, _, flags, _ = place(observations, grid)
    mean = operator(np.nan_to_num(inputs.states.mean(np.float64)).ravel())
    given, wanted = Forecast(grid).units(name), forecast.units(variable)
    if not units.same_units(given, wanted) and not units.convertible(given, wanted):
        owner = describe(stated["file"], "mean")
        raise PcanenError(f"{owner} has {name} in {given}, but {variable} is in {wanted}; name another variable")
    scale, offset = units.conversion(given, wanted)
    return mean * scale + offset, flags


def _open_mean(sheet: Sheet, stated: Mapping[str, Any], variable: str) -> Inputs:
    """The mean's field: the one that the type names, or the observed variable, or a topography, or the only one."""
    dataset = open_dataset(stated["file"], "mean")
    fields = {str(name): field for name, field in dataset.data_vars.items() if field.ndim and field.dtype.kind in "fiu"}
    if "variable" in stated:
        names = [name for name in fields if name == stated["variable"]]
    else:
        heights = {"mean dynamic topography", "sea surface height"}
        names = [name for name in fields if name == variable]
        names = names or [
            name for name in fields if Meaning.of(heading_key(name), fields[name].attrs).quantities & heights
        ]
        names = names or list(fields)
    if len(names) != 1:
        path = str(stated["file"]) if not hasattr(stated["file"], "dims") else "FILE"
        mend = sheet.hint(anomaly_from={"file": path, "variable": next(iter(names or fields), "NAME")})
        raise PcanenError(
            f"{describe(stated['file'], 'mean')} has {', '.join(fields)}; to say which is the mean, {mend}"
        )
    return open_inputs(stated["file"], variables=names)
