"""Observation times: which of the forecast's times each row meets, and which rows are too far from any."""

import contextlib
import copy
import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pcanen.arrays import Array
from pcanen.errors import PcanenError, warn
from pcanen.files.dates import seconds_of
from pcanen.observations.table import Flag, Observations, place
from pcanen.offline.forecasts import Forecasts

DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class Timed:
    """`observations` as if all were made at the forecast's time number `at`. `met` lists the times that rows met."""

    observations: Observations
    at: int
    met: list[int]


def checked_window(window: Any) -> float | None:
    """`window` in seconds."""
    if window is None:
        return None
    seconds = np.nan
    bare_number = isinstance(window, str) and not any(letter.isalpha() or letter == ":" for letter in window)
    if isinstance(window, str | datetime.timedelta | np.timedelta64) and not bare_number:
        with contextlib.suppress(ValueError):
            in_days = isinstance(window, str) and window.endswith("d")
            seconds = pd.Timedelta(str(window).replace("d", "D") if in_days else window).total_seconds()
    if not seconds >= 0:
        raise PcanenError(f"window must be a length of time with its unit, such as 12h or 3d, not {window!r}")
    return float(seconds)


def is_dated(times: Array | None) -> bool:
    return times is not None and times.dtype.kind in "MO"


def meet(
    observations: Observations, times: Array | None, forecasts: Forecasts, *, window: float | None, step: float | None
) -> Timed:
    """Compare each row with the forecast at its nearest time (first guess at the appropriate time).

    `times` has the rows' dates, or numbers on the axis of a forecast that has none. `window` is how far from that
    nearest time a row may be, and `step` the usual time between analyses, both in seconds.
    """
    count = forecasts.states.shape[1]
    usual_reach = max(DAY, step or 0.0)
    plain = times is not None and not is_dated(times)
    dated_rows = None if times is None or plain or np.isnat(times).all() else times
    if plain and window is not None:
        raise PcanenError("window is set, but the forecast has no date; add it, or drop window")
    if not plain and (dated_rows is None or not is_dated(forecasts.times)):
        _without_common_times(dated_rows, forecasts, windowed=window is not None and len(observations) > 0)
        if dated_rows is not None and (span := _span(dated_rows)) > 2 * usual_reach:
            warn(f"the observations' times span {span / DAY:.3g} days, and all count; keep one cycle's")
        return Timed(observations, count - 1, [count - 1])

    assert forecasts.times is not None and times is not None
    valid = seconds_of(forecasts.times)
    seconds = times if plain else _in_calendar(times, forecasts.times)
    nearest = np.searchsorted((valid[1:] + valid[:-1]) / 2, seconds)
    apart = np.abs(seconds - valid[nearest])
    observations = copy.copy(observations)
    flags = observations.flags = observations.flags.copy()
    open_rows = (flags == Flag.USED) & ~observations.missing
    if window is not None:
        flags[open_rows & (apart > window)] = Flag.OUTSIDE_WINDOW
    elif plain:
        if far := int(np.sum(open_rows & (apart > np.diff(valid).max()))):
            warn(f"{far} observations are more than a step from the forecast's times, and count; check their units")
    elif far := int(np.sum(open_rows & (apart > usual_reach))):
        days = np.nanmax(apart[open_rows]) / DAY
        warn(f"{far} observations are dated up to {days:.3g} days from the forecast's time; set window, such as 12h")
    if window is not None or count > 1:
        flags[open_rows & np.isnan(seconds)] = Flag.MISSING

    met = np.unique(nearest[open_rows & (flags == Flag.USED)]).tolist() or [count - 1]
    if len(met) > 1:
        _move_to_last(observations, nearest, met, forecasts)
    return Timed(observations, met[-1], met)


def _without_common_times(dated_rows: Array | None, forecasts: Forecasts, *, windowed: bool) -> None:
    """Say that the last state is taken, unless the call shows that something else was meant."""
    count, owner = forecasts.states.shape[1], forecasts.inputs.file.label
    lack = "the observations have no time column" if dated_rows is None else "the forecast has no date"
    if windowed:
        raise PcanenError(f"window is set, but {lack}; add it, or drop window")
    if count > 1 and forecasts.in_library:
        raise PcanenError(f"{owner} is part of the library and holds {count} states; give the forecast's own file")
    if count > 1:
        warn(f"{owner} holds {count} states and {lack}, so the last is analysed")


def _span(times: Array) -> float:
    return float((np.nanmax(times) - np.nanmin(times)) / np.timedelta64(1, "s"))


def _move_to_last(observations: Observations, nearest: Array, met: list[int], forecasts: Forecasts) -> None:
    """Add to each value what the forecast gains there between the row's time and the last that is met."""

    def expected(time: int) -> tuple[Array, Array]:
        sites, flags = place(observations, forecasts.grid_at(time))
        return sites.observe(forecasts.states[:, time].mean(axis=0, dtype=np.float64).ravel()), flags

    values = observations.values.copy()
    last, _ = expected(met[-1])
    for time in met[:-1]:
        then, flags = expected(time)
        own = nearest == time
        values[own] += np.where(flags == Flag.USED, last - then, 0)[own]
        observations.flags[own] = flags[own]
    observations.values = values


def _in_calendar(times: Array, like: Array) -> Array:
    """Dates as `seconds_of` counts them in the calendar of `like`. A day that it lacks becomes the month's last."""
    seconds = (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    if like.dtype.kind == "M":
        return seconds
    known = ~np.isnat(times)
    days, day_of = np.unique(times[known].astype("datetime64[D]"), return_inverse=True)
    midnights = np.empty(len(days), object)
    for index, day in enumerate(days.tolist()):
        first = like[0].replace(year=day.year, month=day.month, day=1, hour=0, minute=0, second=0, microsecond=0)
        midnights[index] = first.replace(day=min(day.day, first.daysinmonth))
    seconds[known] = seconds_of(midnights)[day_of] + seconds[known] % DAY
    return seconds
