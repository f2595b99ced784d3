"""Observation times: which of the forecast's records each row meets, and which rows are too far from any."""

import contextlib
import copy
import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.ensemble.library import Library
from pcanen.files.dates import seconds_of
from pcanen.observations.flags import COMPARED, Flag
from pcanen.observations.operators.window import Window, match_records
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Booleans, Floats
from pcanen.support.errors import PcanenError, warn

if TYPE_CHECKING:
    from pcanen.cycle.offline.carried import Clock

DAY = 86_400.0
_LONGEST_LIKELY_CYCLE = 31 * DAY


class RowTimes(NamedTuple):
    """The rows' dates, or numbers on the time axis of a forecast that has no dates. Any column may be None."""

    times: Array | None
    starts: Array | None = None
    ends: Array | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """When the analysis is.

    Attributes:
        observations: with their times, and the forecasts' equivalents where those are not at the analysis.
        analysed: the number of the record that is analysed.
        records: all the records that get the increment, which end with that one.
        on_the_edge: a mark of each row that was used, and that the next window may have too.
        notes: what the window left out, in words.
    """

    observations: Observations
    analysed: int
    records: list[int]
    on_the_edge: Array
    notes: tuple[str, ...] = ()


def check_window(window: Any, name: str = "window") -> float | None:
    """`window` in seconds."""
    if window is None:
        return None
    if isinstance(window, str | float) and str(window) == "inf":
        return np.inf
    seconds = np.nan
    bare_number = isinstance(window, str) and not any(letter.isalpha() or letter == ":" for letter in window)
    if isinstance(window, str | datetime.timedelta | np.timedelta64) and not bare_number:
        with contextlib.suppress(ValueError):
            in_days = isinstance(window, str) and window.endswith("d")
            seconds = pd.Timedelta(str(window).replace("d", "D") if in_days else window).total_seconds()
    if not seconds >= 0:
        raise PcanenError(f"{name} must be a length of time with its unit, such as 12h or 3d, not {window!r}")
    return float(seconds)


def is_dated(times: Array | None) -> bool:
    return times is not None and times.dtype.kind in "MO"


def estimate_cycle(times: Array | None, library: Library | None, last: "Clock | None") -> float | None:
    """A cycle's length in seconds: as the run has had it, or else the library's step, if that could be one."""
    if last is not None and last.dated and last.seconds is not None and times is not None and is_dated(times):
        elapsed = seconds_of(times)[-1] - last.seconds
        if elapsed > 0:
            return float(min(elapsed, last.step or elapsed))
    step = None if library is None or library.seasons is None else step_of(library)
    return step if step is not None and step <= _LONGEST_LIKELY_CYCLE else None


def step_of(library: Library | None) -> float | None:
    """The usual time between the library's states."""
    if library is None or library.times is None:
        return None
    steps = np.diff(np.unique(library.times))
    return float(np.median(steps)) if steps.size else None


def schedule_rows(
    observations: Observations,
    row_times: RowTimes,
    forecasts: Forecasts,
    *,
    window: float | None,
    cycle_length: float | None,
    assimilated: Array | None,
) -> Schedule:
    """Compare each row with the forecasts at its own time.

    Args:
        window: how far from its nearest record a row may be, in seconds. None takes one cycle's rows.
        cycle_length: the usual time between analyses, in seconds.
        assimilated: the last analysis's `on_the_edge`. Those rows are not used twice.
    """
    last = forecasts.states.shape[1] - 1
    reach, no_marks = max(DAY, cycle_length or 0.0), np.empty(0, np.uint64)
    known = [column for column in row_times if column is not None and not pd.isna(column).all()]
    plain = bool(known) and not is_dated(known[0])
    is_limited = window not in (None, np.inf)
    if plain and is_limited:
        raise PcanenError("window is set, but the forecast has no date; add it, or drop window")
    if not plain and not (known and is_dated(forecasts.times)):
        _check_untimed(bool(known), forecasts, windowed=is_limited and len(observations) > 0)
        if known and window is None and (span := _span_of(known[0])) > 2 * reach:
            raise PcanenError(
                f"the observations span {span / DAY:.3g} days, and the forecast has no date to choose among them; "
                "give one cycle's, or set window=inf to use them all"
            )
        return Schedule(observations, last, [last], no_marks)

    assert forecasts.times is not None
    valid, missing = seconds_of(forecasts.times), np.full(len(observations), np.nan)
    times, starts, ends = (
        missing if column is None else column if plain else in_calendar(column, forecasts.times) for column in row_times
    )
    times = np.where(np.isnan(starts), times, (starts + ends) / 2)
    observations = copy.copy(observations)
    observations.time, observations.time_start, observations.time_end = times, starts, ends
    first_met, last_met = match_records(observations, valid)
    lead = times - np.where(last_met > first_met, np.clip(times, valid[0], valid[-1]), valid[first_met])

    flags = observations.flags = observations.flags.copy()
    open_rows = np.isin(flags, COMPARED) & ~observations.missing
    if window is None:
        late, beyond, notes = _take_one_cycle(times, lead, open_rows, valid, 0.0 if plain else cycle_length or DAY)
        early = open_rows
    else:
        early, late, beyond, notes = open_rows & (lead == -window), lead == window, np.abs(lead) > window, ()
    repeated = np.zeros(len(flags), bool)
    if assimilated is not None and len(assimilated):
        repeated[early] = np.isin(_mark_rows(observations, early), assimilated)
    flags[(open_rows & beyond) | repeated] = Flag.OUTSIDE_WINDOW
    on_the_edge = _mark_rows(observations, open_rows & late & (repeated | (flags == Flag.USED)))
    if is_limited or last > 0:
        flags[open_rows & np.isnan(times)] = Flag.MISSING

    used = open_rows & (flags == Flag.USED)
    records = _choose_records(first_met[used], last_met[used], valid, np.inf if plain else reach)
    observations.time, observations.time_start, observations.time_end = (
        column - valid[records[-1]] for column in (times, starts, ends)
    )
    if last > 0:
        equivalents = Window(observations, first_met, last_met, records[-1], forecasts.grid_at)
        for record in filter(equivalents.needs, range(last + 1)):
            equivalents.add(record, forecasts.states[:, record])
        observations = equivalents.finish()
    return Schedule(observations, records[-1], records, on_the_edge, notes)


def _take_one_cycle(
    times: Floats, lead: Floats, open_rows: Booleans, valid: Floats, length: float
) -> tuple[Booleans, Booleans, tuple[str, ...]]:
    """The rows that the next cycle may meet too, those beyond this one, and a note of them.

    The window is a cycle long, with the records in its middle, and reaches at least halfway from one to the next.
    Rows that fit within a cycle beside a single record are that cycle's, whether they come before it or after.
    """
    gap = float(np.diff(valid).max(initial=0))
    half = max(length - (valid[-1] - valid[0]), gap) / 2
    leads = lead[open_rows & ~np.isnan(lead)]
    if not leads.size or (len(valid) == 1 and np.ptp(leads) <= length and np.abs(leads).max() < length):
        half = np.inf
    beyond = (np.abs(lead) > half) | (times >= valid[-1] + half)
    reach = f"{half / 3600:.3g}h" if length else "half a step"
    note = f"{np.sum(open_rows & beyond)} observations are {reach} or more from the forecast's time, and are left out"
    if leads.size and (beyond | np.isnan(lead))[open_rows].all():
        warn(f"all {note}; check their times, or set window=inf to use them all")
    return times > valid[-1] - gap / 2, beyond, (note,) if (open_rows & beyond).any() else ()


def _choose_records(first_met: Array, last_met: Array, valid: Floats, reach: float) -> list[int]:
    """The records that rows meet, and the file's last, which the model restarts from, unless it is far later."""
    opened = np.bincount(first_met, minlength=len(valid) + 1) - np.bincount(last_met + 1, minlength=len(valid) + 1)
    met, last = np.flatnonzero(np.cumsum(opened)).tolist(), len(valid) - 1
    if met and (gap := valid[last] - valid[met[-1]]) > reach:
        warn(f"the forecast's last record is {gap / DAY:.3g} days after any observation, so it is left as it is")
        return list(met)
    return sorted({*met, last})


def _mark_rows(observations: Observations, rows: Booleans | Array) -> Array:
    """A hash of each row's time, value and position."""
    assert observations.time is not None
    columns = [
        observations.time,
        observations.values,
        *(column for _, column in sorted((observations.coordinates or {}).items())),
    ]
    table = pd.DataFrame({number: column[rows] for number, column in enumerate(columns)})
    return np.asarray(pd.util.hash_pandas_object(table, index=False), np.uint64)


def _check_untimed(rows_are_dated: bool, forecasts: Forecasts, *, windowed: bool) -> None:
    """Say that the last state is taken, unless the call shows that something else was meant."""
    count, owner = forecasts.states.shape[1], forecasts.inputs.file.label
    lack = "the forecast has no date" if rows_are_dated else "the observations have no time column"
    if windowed:
        raise PcanenError(f"window is set, but {lack}; add it, or drop window")
    if count > 1 and forecasts.in_library:
        raise PcanenError(f"{owner} is part of the library and holds {count} states; give the forecast's own file")
    if count > 1:
        warn(f"{owner} holds {count} states and {lack}, so the last is analysed")


def _span_of(times: Array) -> float:
    return float((np.nanmax(times) - np.nanmin(times)) / np.timedelta64(1, "s"))


def in_calendar(times: Array, like: Array) -> Array:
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
