"""Local times as UTC, by the zone that a type, a heading, an attribute or a column gives."""

import re
from collections.abc import Hashable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pcanen.files.tables.positions import degrees_or_nan
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support.arrays import Array, Booleans, Floats
from pcanen.support.errors import PcanenError

ZONE_NAMES = ("time_zone", "timezone", "tz", "tz_cd", "utc_offset", "gmt_offset")
HOURS: dict[str, tuple[float, ...]] = {  # ahead of UTC. Of several zones with one name, the row's longitude tells
    **dict.fromkeys(["Z", "UT", "UTC", "GMT", "WET"], (0,)),
    **{"WEST": (1,), "CET": (1,), "CEST": (2,), "EET": (2,), "EEST": (3,), "BST": (1, 6), "IST": (1, 5.5)},
    **{"JST": (9,), "KST": (9,), "AWST": (8,), "ACST": (9.5,), "AEST": (10,), "AEDT": (11,), "NZST": (12,)},
    **{"NZDT": (13,), "AST": (-4, 3), "ADT": (-3,), "EST": (-5, 10), "EDT": (-4,), "CST": (-6, 8), "CDT": (-5,)},
    **{"MST": (-7,), "MDT": (-6,), "PST": (-8, 8), "PDT": (-7,), "AKST": (-9,), "AKDT": (-8,), "HST": (-10,)},
}
_LOCAL = ("local", "lst", "ldt", "lt")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(\d\d?(?:\.\d+)?):?(\d\d)?")
_IN_HEADING = re.compile(r"local.*|l[sd]?t|[a-z]{1,3}[sde]t|(utc|gmt) ?[+-] ?\d.*|[a-z]{4,}/[a-z_/]{3,}", re.IGNORECASE)
_OWN_ZONE = r"1[0-8]\d{8}(\.\d*)?|.*\d:\d\d(?::[\d.]+)? ?(?:[AP]M )?(?:Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)"


def to_utc(sheet: Sheet, column: Hashable | None, times: Array) -> Array:
    """`times`, which were read from `column` as if in UTC. Unix times, and those that name their own offset, stay."""
    if (found := _find_zones(sheet, column)) is None:
        return times
    codes, zones = found
    is_local = ~_has_own_zone(sheet, column) & ~np.isnat(times)
    hours = np.zeros(len(times))
    for code in np.unique(codes[is_local]):
        rows = is_local & (codes == code)
        hours[rows] = _count_hours(sheet, zones[code], times, rows)
    if hours.any():
        sheet.notes.append(f"{column or 'the time'} was converted to UTC from {', '.join(filter(None, zones[:5]))}")
    return np.asarray(times - np.rint(3600 * hours).astype("timedelta64[s]"))


def split_zone(label: str) -> tuple[str, str]:
    """A time that ends with a zone's name, such as 17:00 CST, as the two."""
    rest, _, last = label.rpartition(" ")
    return (rest, last) if last in HOURS else (label, "")


def _find_zones(sheet: Sheet, column: Hashable | None) -> tuple[Array, list[str]] | None:
    """Each row's place in a list of zones."""
    everywhere, stated = np.zeros(len(sheet), np.intp), sheet.description.time_zone
    if stated is not None:
        return (everywhere, [str(stated)]) if (named := sheet.find(str(stated))) is None else sheet.labels(named)
    in_heading = ""
    if column is not None:
        if sheet.cells(column).dtype.kind not in "Mfiu":
            codes, labels = sheet.labels(column)
            if any(ends := [split_zone(label)[1] for label in labels]):
                places, zones = pd.factorize(np.array(ends, object))
                return places[codes], list(zones)
        if zone := sheet.attribute(column, "time_zone"):
            return everywhere, [zone]
        words = [*heading_key(column).split("_"), sheet.units(column).lower()]
        in_heading = sheet.units(column) if _IN_HEADING.fullmatch(sheet.units(column)) else ""
        in_heading = in_heading or next((word for word in words if word.upper() in HOURS or word in _LOCAL), "")
    if in_heading and not in_heading.lower().startswith(_LOCAL):
        return everywhere, [in_heading]
    if (named := sheet.first(*ZONE_NAMES)) is not None:
        return sheet.labels(named)
    return (everywhere, [in_heading]) if in_heading else None


def _has_own_zone(sheet: Sheet, column: Hashable | None) -> Booleans:
    if column is None or " since " in sheet.units(column):
        return np.zeros(len(sheet), bool)
    cells = sheet.cells(column)
    if cells.dtype.kind == "M":
        return np.full(len(sheet), cells.dt.tz is not None)
    codes, labels = sheet.labels(column)
    return np.array([re.fullmatch(_OWN_ZONE, label) is not None for label in labels], bool)[codes]


def _count_hours(sheet: Sheet, zone: str, times: Array, rows: Booleans) -> Floats | float:
    """By which a zone is ahead of UTC, at some rows."""
    if not zone:
        return 0.0
    if (offset := _OFFSET.fullmatch(zone.upper())) and float(offset[2]) <= 14:
        return float(offset[1] + "1") * (float(offset[2]) + float(offset[3] or 0) / 60)
    if (choices := np.array(HOURS.get(zone.upper(), ()))).size == 1:
        return float(choices[0])
    if choices.size and not np.isnan(lon := degrees_or_nan(sheet, "lon")[rows]).all():
        return np.asarray(choices[np.cos(np.radians(lon[:, None] - 15 * choices)).argmax(axis=1)])
    try:
        local = pd.DatetimeIndex(times[rows])
        zoned = local.tz_localize(ZoneInfo(zone), ambiguous=np.zeros(len(local), bool), nonexistent="shift_forward")
    except (KeyError, ValueError, OSError):
        mend = sheet.hint(time_zone="Europe/Oslo")
        raise PcanenError(f"{sheet.owner} has times in the zone {zone!r}, which is unclear; {mend}") from None
    return np.asarray((local - zoned.tz_convert(None)).total_seconds() / 3600)
