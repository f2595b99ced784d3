"""The type of each row, and the settings that the analysis needs of each type."""

from typing import Any

import numpy as np
import pandas as pd

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet
from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array

Settings = dict[str, dict[str, Any]]  # by type, the keywords of `ObsType`


def name_types(sheet: Sheet, rows: Rows) -> Settings:
    """Give `rows` their column "type", and return the settings that their type states."""
    description = sheet.description
    stated = description.analysis_settings()
    names = np.full(len(rows), description.name, object) if description.name else _default_names(sheet, rows)
    rows.extras["type"] = names
    return {description.name: stated} if stated else {}


def with_library_means(rows: Rows, types: Settings) -> Settings:
    """The settings, with the library's mean for the types of anomalies.

    Anomalies that share a type with other rows become a type of their own, NAME_anomaly, since only they have a mean.
    """
    names, types = rows.extras["type"], dict(types)
    is_anomaly = rows.extras.get("is_anomaly", np.zeros(len(rows), bool))
    is_other = ~is_anomaly & (rows.flags != Flag.UNKNOWN_VARIABLE)
    for name in pd.unique(names[is_anomaly]):
        of_type = names == name
        new_name = f"{name}_anomaly" if (of_type & is_other).any() else name
        names[of_type & is_anomaly] = new_name
        types[new_name] = types.get(name, {}) | {"anomaly_from": "library"}
    return types


def sea_level_types(rows: Rows, types: Settings, forecast: Forecast) -> tuple[str, ...]:
    """The types whose rows all observe one height of the sea, but for those that state `bias` or `monitor`."""
    kinds = {"sea surface height", "sea level anomaly"}
    names, is_known = rows.extras["type"], rows.flags != Flag.UNKNOWN_VARIABLE
    found = []
    for variable in forecast.grid.variables:
        if forecast.meaning(variable).quantities & kinds and forecast.is_at_surface(variable):
            is_height = (rows.variables == variable) & (rows.extras.get("formula", "") == "")
            mixed = set(pd.unique(names[is_known & ~is_height]))
            found += [name for name in pd.unique(names[is_height]) if name not in mixed]
    return tuple(name for name in found if "bias" not in types.get(name, {}) and not types.get(name, {}).get("monitor"))


def _default_names(sheet: Sheet, rows: Rows) -> Array:
    """For a file that no type names: its column `type`, or else the variable, after the product if it is of one.

    No name comes from the file's own, since a type's bias is carried from one day's files to the next.
    """
    codes, variables = pd.factorize(rows.variables)
    prefix = f"{sheet.product}_" if sheet.product else ""
    names = np.array([f"{prefix}{variable or 'state'}" for variable in variables], object)[codes]
    if "bearing" in rows.extras:
        names[~np.isnan(rows.extras["bearing"])] = sheet.product or "radials"
    if (column := sheet.first("type")) is not None and len(sheet):
        codes, labels = sheet.labels(column)
        given = np.repeat(np.array(labels, object)[codes], len(rows) // len(sheet))
        names = np.where(given == "", names, given)
    return names
