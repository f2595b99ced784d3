"""Which float, buoy or ship a row is from, and which profile."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen.arrays import Array, Indices
from pcanen.files.tables.sheet import Sheet

_PLATFORMS = (
    "platform platform_number platform_id platform_code platform_name wmo wmo_id wmo_platform_code float float_id "
    "station station_id station_name buoy buoy_id ship call_sign callsign trajectory instrument sensor"
)
_PROFILES = ("profile", "profile_id", "profile_number", "cast", "cast_id", "sounding", "cycle_number")


def platform_column(sheet: Sheet) -> Hashable | None:
    roles = sheet.with_attribute("cf_role", "trajectory_id", "timeseries_id")
    return sheet.first(*_PLATFORMS.split()) or next(iter(roles), None)


def platforms(sheet: Sheet) -> NDArray[np.str_] | None:
    if (column := platform_column(sheet)) is None:
        return None
    codes, labels = sheet.labels(column)
    return np.array(labels, str)[codes]


def profiles(sheet: Sheet, places: Sequence[Array]) -> Indices | None:
    """A number for each profile: by the sheet's own ids, else by `places`, which the rows of one have in common."""
    column = next(iter(sheet.with_attribute("cf_role", "profile_id")), sheet.first(*_PROFILES))
    if column is None and not places:
        return None
    columns = [platform_column(sheet), column, sheet.first("direction") if sheet.is_argo else None]
    keys = [sheet.labels(own)[0] for own in columns if own is not None]
    if column is None:
        keys += places
    else:
        codes, labels = sheet.labels(column)
        keys.append(np.where(np.array(labels)[codes] == "", np.arange(len(sheet)), -1))  # a row with no id is alone
    numbers = np.zeros(len(sheet), np.intp)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers if numbers.max(initial=0) + 1 < len(sheet) else None
