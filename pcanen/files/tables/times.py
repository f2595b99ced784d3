"""The time of each row, from dates as they are usually written. One that can be read two ways is not guessed."""

import re
import warnings
from collections.abc import Hashable
from datetime import datetime
from typing import Any

import cftime
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen.files.numbers import readings, tidy
from pcanen.files.tables import zones
from pcanen.files.tables.extents import check_span, span_columns
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.geometry.fills import is_missing
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError

Times = NDArray[np.datetime64]

NAMES = ("time", "datetime", "date_time", "timestamp", "time_utc", "datetime_utc", "obs_time", "valid_time", "juld")
_PARTS = {
    "year": ("year", "yyyy", "yr", "yy", "#yy", "#yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hh", "hr"),
    "minute": ("minute", "mn", "min"),
    "second": ("second", "sec"),
}
_TIME_WORDS = r"time|date|^(t|valid|utc)$|^yyyy"
_OTHER_TIMES = r"creat|updat|launch|deploy|ref|init|receiv|modif|process|calib|^time_(start|end)$"
_DATED = r"\s*(\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4})"
_UNIX_SECONDS = 1.9e9  # in 2030. Ten digits below it would be a year before 1900 as YYYYMMDDHH
_UNIT = "datetime64[us]"
_MEND = "write times as 2020-01-31T12:00:00Z"
_LENIENT: dict[str, Any] = {"utc": True, "errors": "coerce"}
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)? ?([ap]m|z|utc)?", re.IGNORECASE)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[ _T]?(\d\d)?(\d\d)?(\d\d)?Z?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ _T,]+(.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4})(?:[ _T,]+(.*))?")
_MONTH_NAMED = re.compile(r"(?=.*\b\d{4}(\b|T))(?=.*\b\d\d?(st|nd|rd|th)?\b(?!:)).*[A-Za-z]{3}.*")


def time_column(sheet: Sheet) -> Hashable | None:
    if sheet.says("time"):
        return sheet.stated("time")
    candidates = [sheet.first(*NAMES), *sheet.with_attribute("standard_name", "time"), sheet.first("date")]
    return next((column for column in candidates if column is not None), None) or _column_of_dates(sheet)


def _column_of_dates(sheet: Sheet) -> Hashable | None:
    """The one column under another name for a time, such as `Date/Time` or `report_timestamp`, that holds dates."""

    def holds_dates(column: Hashable) -> bool:
        cells = sheet.cells(column).dropna()
        return cells.dtype.kind == "M" or (len(cells) > 0 and bool(re.match(_DATED, str(cells.iloc[0]))))

    keys = {column: heading_key(column) for column in sheet.columns if sheet.columns.count(column) == 1}
    named = [column for column, key in keys.items() if re.search(_TIME_WORDS, key) and not re.search(_OTHER_TIMES, key)]
    found = list(filter(holds_dates, named))
    found = [column for column in found if "local" not in keys[column]] or found
    return found[0] if len(found) == 1 else None


def read_times(sheet: Sheet, model_units: str | None = None, near: Array | None = None) -> dict[str, Array]:
    """Those of "time", "time_start" and "time_end" that the sheet has. Refuses a column that it cannot be sure of.

    They are UTC, with NaT in empty cells. For a forecast that has no dates, `model_units` are those of its time
    axis, and plain numbers stay numbers: in seconds, if those units are known. A mean's time is its span's middle.
    Where either the day or the month may be first, the order that gives a date within a day of `near` is taken.
    """
    column = time_column(sheet) if sheet.says("time") else sheet.first("time", "t")
    times: Array | None = _read_model_times(sheet, column, model_units)
    if times is None:
        times = read_dates(sheet, near)
    if (columns := span_columns(sheet, "time_start", "time_end")) is None:
        return {} if times is None else {"time": times}
    ends: list[Any] = [_read_model_times(sheet, column, model_units) for column in columns]
    if any(numbers is None for numbers in ends):
        ends = read_span(sheet, columns, near)
    start, end = ends
    check_span(sheet, columns, start, end)
    middle = start + (end - start) / 2
    if times is not None and times.dtype == middle.dtype:
        middle = np.where(np.isnan(times), middle, times)
    return {"time": middle, "time_start": start, "time_end": end}


def read_span(sheet: Sheet, columns: tuple[Hashable, Hashable], near: Array | None = None) -> list[Times]:
    return [zones.to_utc(sheet, column, _parse_dates(sheet, column, near)) for column in columns]


def read_dates(sheet: Sheet, near: Array | None = None) -> Times | None:
    """From one column, from a date and a clock, or from a year, a month and so on."""
    if sheet.description.time is False:
        return None
    column = time_column(sheet)
    times = _from_parts(sheet) if column is None else _from_column(sheet, column, near)
    return None if times is None else zones.to_utc(sheet, column, times)


def _from_column(sheet: Sheet, column: Hashable, near: Array | None) -> Times:
    date = sheet.first("date")
    has_separate_date = date not in (None, column)
    if (clock := _parse_clock(sheet, column, compact=has_separate_date)) is not None:
        days = _parse_dates(sheet, date, near) if has_separate_date else _from_parts(sheet)
        if days is not None:
            return days.astype("datetime64[D]") + clock
    times = _parse_dates(sheet, column, near)
    if column == date and (hour := sheet.first(*_PARTS["hour"])) is not None:
        clock = _parse_clock(sheet, hour)
        minutes = 0 if (minute := sheet.first(*_PARTS["minute"])) is None else _numbers(sheet, minute)
        return times + (_spans(_numbers(sheet, hour) * 3600 + minutes * 60) if clock is None else clock)
    if (offset := sheet.stated("time_offset")) is not None:
        seconds = _numbers(sheet, offset) * sheet.scaling(offset, sheet.units(offset) or "s", "s", "time")[0]
        return times + _spans(np.nan_to_num(seconds))
    return times


def _read_model_times(sheet: Sheet, column: Hashable | None, model_units: str | None) -> Floats | None:
    if column is None or model_units is None or " since " in sheet.units(column):
        return None
    if sheet.cells(column).dtype.kind == "M" or np.isnan(numbers := _numbers(sheet, column)).all():
        return None
    if not model_units:
        return numbers
    return numbers * sheet.scaling(column, sheet.units(column) or model_units, "s", "time")[0]


def _parse_dates(sheet: Sheet, column: Hashable, near: Array | None) -> Times:
    cells, stated_units = sheet.cells(column), sheet.units(column)
    if cells.dtype.kind == "M":
        return _utc(pd.DatetimeIndex(cells))
    if " since " in stated_units:
        return _from_counts(sheet, column, stated_units)
    codes, labels = sheet.labels(column)
    if any(labels) and all(_is_unix_time(label) for label in labels if not _is_empty(label)):
        return _from_counts(sheet, column, "seconds since 1970-01-01")
    labels = [zones.split_zone(label)[0] for label in labels]
    texts = pd.Index(labels, object)
    times = _utc(pd.to_datetime(texts.where(texts.str.match(r"\d{4}-\d\d-\d\d")), format="ISO8601", **_LENIENT))
    others = [index for index in np.flatnonzero(np.isnat(times)) if not _is_empty(labels[index])]
    if others:
        times[others] = _parse_other_spellings(sheet, column, [labels[index] for index in others], near)
    if unread := [index for index in others if np.isnat(times[index])]:
        where, label = sheet.where(int(np.argmax(codes == unread[0]))), labels[unread[0]]
        is_count = _is_number(label)
        mend = sheet.hint(units={str(column): "seconds since 2000-01-01"}) if is_count else _MEND
        mend += "" if is_count else f", or to do without them, {sheet.hint(time=False)}"
        raise PcanenError(f"{where}: {column} is {label!r}, which is no sure date; {mend}")
    return times[codes]


def _is_unix_time(label: str) -> bool:
    return bool(re.fullmatch(r"1\d{9}(\.\d*)?", label)) and float(label) < _UNIX_SECONDS


def _is_number(label: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+", label)) and label.count(".") < 2


def _parse_other_spellings(sheet: Sheet, column: Hashable, labels: list[str], near: Array | None) -> Times:
    """Dates that are not ISO 8601. NaT for any that is not sure."""
    day_first = _day_first(labels, sheet.units(column))
    if day_first is None and near is not None:
        gaps = {order: np.abs(_parse_in_order(labels, order)[:, None] - near[[0, -1]]) for order in (True, False)}
        fitting = [order for order, gap in gaps.items() if (gap <= np.timedelta64(1, "D")).any()]
        day_first = fitting[0] if len(fitting) == 1 else None
    if day_first is None:
        raise PcanenError(
            f"{sheet.owner}: in {column}, such as {labels[0]!r}, either the day or the month may be first; "
            f"for dd/mm/yyyy or mm/dd/yyyy, {sheet.hint(units={str(column): 'dd/mm/yyyy'})}"
        )
    return _parse_in_order(labels, day_first)


def _parse_in_order(labels: list[str], day_first: bool) -> Times:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # pandas would only warn of a time zone that it drops
        try:
            return _utc(pd.to_datetime([_year_first(label, day_first) for label in labels], format="mixed", **_LENIENT))
        except Warning:
            return np.full(len(labels), "NaT", _UNIT)


def _day_first(labels: list[str], hint: str) -> bool | None:
    """The order in dates such as 01/02/2020: from the heading, else from any that can only be read one way."""
    if order := re.match(r"(d)d?\W?m|mm?\W?d", hint.lower()):
        return bool(order[1])
    matches = [match for label in labels if (match := _YEAR_LAST.fullmatch(label)) and int(match[1]) != int(match[3])]
    days = any(int(match[1]) > 12 or match[2] == "." for match in matches)
    months = any(int(match[3]) > 12 for match in matches)
    return None if matches and days == months else days


def _year_first(label: str, day_first: bool) -> str | None:
    """A spelling that has one reading, or None if the label is no whole date."""
    if match := _COMPACT.fullmatch(label):
        return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))
    if match := _YEAR_FIRST.fullmatch(label):
        year, month, day, rest = match.groups("")
    elif match := _YEAR_LAST.fullmatch(label):
        first, _, second, year, rest = match.groups("")
        day, month = (first, second) if day_first else (second, first)
    else:
        return label if _MONTH_NAMED.fullmatch(label) else None
    return f"{year}-{month:0>2}-{day:0>2} {rest}".strip() if int(month) <= 12 else None


def _from_counts(sheet: Sheet, column: Hashable, since: str) -> Times:
    """CF's `days since`. The epoch may also be a year and a day of the year, as in "2021 day 181"."""
    if ordinal := re.fullmatch(r"(.* since )(\d{4}) day (\d{1,3})", since):
        since = f"{ordinal[1]}{np.datetime64(ordinal[2], 'D') + np.timedelta64(int(ordinal[3]) - 1, 'D')}"
    counts = _numbers(sheet, column)
    try:
        epoch, next_day = cftime.date2num([datetime(1970, 1, 1), datetime(1970, 1, 2)], since, "standard")
        days = (np.where(is_missing(counts), np.nan, counts) - epoch) / (next_day - epoch)
        return np.datetime64("1970-01-01", "us") + _spans(np.round(days * 86_400, 3))
    except (ValueError, OverflowError):
        raise PcanenError(f"{sheet.owner} gives {column} in {since}, which has no dates; {_MEND}") from None


def _from_parts(sheet: Sheet) -> Times | None:
    columns = {part: sheet.first(*names) for part, names in _PARTS.items()}
    absent = [part for part in ("month", "minute") if columns[part] is None]
    columns |= dict(zip(absent, sheet.named("mm"), strict=False))  # NDBC's MM and mm
    of_year = sheet.first("doy", "day_of_year", "yday") if None in (columns["month"], columns["day"]) else None
    if columns["year"] is None or (of_year is None and None in (columns["month"], columns["day"])):
        return None
    parts = pd.DataFrame({part: _numbers(sheet, column) for part, column in columns.items() if column is not None})
    whole_dates = parts if of_year is None else parts.assign(month=1, day=1)
    times = _utc(pd.DatetimeIndex(pd.to_datetime(whole_dates, **_LENIENT)))
    if of_year is not None:
        times = times + _spans((_numbers(sheet, of_year) - 1) * 86_400)
    if (unread := np.isnat(times) & parts.notna().all(axis=1).to_numpy()).any():
        raise PcanenError(f"{sheet.where(int(unread.argmax()))}: its year, month and day are no date; {_MEND}")
    return times


def _parse_clock(sheet: Sheet, column: Hashable, *, compact: bool = False) -> NDArray[np.timedelta64] | None:
    """The time since midnight, if that is all the column holds. With `compact` it may be written as WOCE's 0630."""
    if sheet.cells(column).dtype.kind in ("M" if compact else "Mfiu"):
        return None
    codes, labels = sheet.labels(column)
    compact = compact and any(len(label) > 2 for label in labels)  # or they may be hours
    if compact and all(re.fullmatch(r"([01]?\d|2[0-3])?[0-5]\d|\d?", label) for label in labels):
        labels = [label and f"{int(label) // 100}:{int(label) % 100:02}" for label in labels]
    if not all(_CLOCK.fullmatch(label) or _is_empty(label) for label in labels):
        return None
    stamps = [f"2000-01-01 {label}" if _CLOCK.fullmatch(label) else None for label in labels]
    return (_utc(pd.to_datetime(stamps, format="mixed", **_LENIENT)) - np.datetime64("2000-01-01"))[codes]


def _numbers(sheet: Sheet, column: Hashable) -> Floats:
    cells = sheet.cells(column)
    if cells.dtype.kind == "m":
        return np.array(cells.dt.total_seconds(), np.float64)
    if cells.dtype.kind == "O":
        cells = cells.astype(str).str.replace(",", ".")
    return np.array(pd.to_numeric(cells, errors="coerce"), np.float64)


def _spans(seconds: Floats) -> NDArray[np.timedelta64]:
    return pd.to_timedelta(seconds, "s").to_numpy().astype("timedelta64[us]")


def _utc(times: pd.DatetimeIndex) -> Times:
    return (times if times.tz is None else times.tz_convert(None)).to_numpy().astype(_UNIT)


def _is_empty(label: str) -> bool:
    return label == "NaT" or any(value != value or value in (-999, -9999) for value in readings(tidy(label)).values())
