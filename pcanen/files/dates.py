"""Dates in any calendar: as fractions of the year, as seconds, and in words."""

from datetime import timedelta
from typing import Any

import numpy as np

from pcanen.support.arrays import Array, Floats

_DAYS = {"360_day": 360.0, "noleap": 365.0, "365_day": 365.0, "all_leap": 366.0, "366_day": 366.0}


def seasons_of(dates: Array) -> Floats | None:
    """None if the values are not dates."""
    if dates.dtype.kind == "M":
        return (dates - dates.astype("datetime64[Y]")) / np.timedelta64(1, "D") / 365.25
    if dates.dtype.kind != "O" or not all(hasattr(date, "timetuple") for date in dates.flat):
        return None
    days = [date.timetuple().tm_yday - 1 + getattr(date, "hour", 0) / 24 for date in dates.flat]
    return np.reshape(days, dates.shape) / _DAYS.get(getattr(dates.flat[0], "calendar", ""), 365.25)


def seconds_of(dates: Array) -> Floats:
    """Seconds since 1970 in the dates' own calendar. Plain numbers, a model's time, stay as they are."""
    if dates.dtype.kind == "M":
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if dates.dtype.kind != "O":
        return dates.astype(np.float64)
    epoch = dates.flat[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return np.reshape([(date - epoch).total_seconds() for date in dates.flat], dates.shape)


def add_seconds(date: Any, seconds: float) -> Any:
    """A NumPy or a cftime date, moved by `seconds`."""
    span = timedelta(seconds=seconds)
    return date + (np.timedelta64(span) if isinstance(date, np.datetime64) else span)


def format_time(time: Any) -> str:
    """A date, to the minute unless it is midnight, or a model's time."""
    if isinstance(time, float | np.floating):
        return f"time {time:g}"
    words = str(time.astype("datetime64[s]")) if isinstance(time, np.datetime64) else time.isoformat()
    return words[:16].replace("T", " ").removesuffix(" 00:00")
