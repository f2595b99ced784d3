"""Which float, buoy or ship a row is from, and which profile."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pcanen.files.tables.sheet import Sheet
from pcanen.files.tables.types import as_list
from pcanen.support.arrays import Array, Indices

_PLATFORMS = (
    "platform platform_number platform_id platform_code platform_name wmo wmo_id wmo_platform_code float float_id "
    "station station_id station_name buoy buoy_id ship call_sign callsign trajectory instrument sensor"
)
_PROFILES = ("profile", "profile_id", "profile_number", "cast", "cast_id", "sounding", "cycle_number")


def platform_column(sheet: Sheet) -> Hashable | None:
    if sheet.says("platform"):
        return sheet.stated("platform")
    by_role = sheet.with_attribute("cf_role", "trajectory_id", "timeseries_id")
    return sheet.first(*_PLATFORMS.split()) or next(iter(by_role), None)


def read_platforms(sheet: Sheet) -> Array | None:
    """Each row's platform as text, "" where it has none."""
    if (column := platform_column(sheet)) is None:
        return None
    codes, labels = sheet.labels(column)
    return np.array(labels, str)[codes]


def _profile_columns(sheet: Sheet) -> list[Hashable]:
    if sheet.says("profile"):
        return [sheet.require("profile", name) for name in as_list(sheet.description.profile)]
    return sheet.with_attribute("cf_role", "profile_id")[:1] or as_list(sheet.first(*_PROFILES))


def number_profiles(sheet: Sheet, places: Sequence[Array]) -> Indices | None:
    """A number for each profile: by the sheet's own ids, else by `places`, which the rows of one have in common.

    None if no two rows share one.
    """
    columns = _profile_columns(sheet)
    if not columns and not places:
        return None
    keys = [sheet.labels(column)[0] for column in [*as_list(platform_column(sheet)), *columns]]
    if columns:
        codes, labels = sheet.labels(columns[0])
        keys.append(np.where(np.array(labels)[codes] == "", np.arange(len(sheet)), -1))  # a row with no id is alone
    else:
        keys += places
    numbers = np.zeros(len(sheet), np.intp)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers if numbers.max(initial=0) + 1 < len(sheet) else None
