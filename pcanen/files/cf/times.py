"""The valid time of each of a dataset's records."""

import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pcanen.files.cf.roles import Roles, text
from pcanen.files.dates import seconds_of
from pcanen.files.layouts.lookup import find_number
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError
from pcanen.support.units import conversion, convertible

_DAY = 86_400
_PERIODS = r"step|lead_?(time)?|prediction_timedelta|forecast_(period|hour|time\d*)|fhour"
_FORECAST_START = r"forecast_reference_time|^(reftime|init(ial)?_time)\b"
_GRIB_STEPS = ("step", "prediction_timedelta")
_TEXT_DATE = r"\d{4}-\d\d-\d\d([_T ]\d\d(:\d\d){0,2})?"


_Candidates = dict[str, xr.Variable]  # by name


def valid_times(roles: Roles, records: Sequence[str]) -> Array | None:
    """One time for each record along the dimensions `records`: a date if there are any, or else a number.

    A forecast's reference time is when it began. It gives the valid time only with a period added.
    """
    found = _find_times(roles, records)
    times, reference, period = (_best(roles, found[kind]) for kind in ("valid", "reference", "period"))
    if period is not None:
        if reference is None and times is not None and set(period.dims) - set(times.dims):
            reference = times  # dates of the starts, and a lead time along another dimension
        elif reference is None and times is not None and _time_is_the_start(roles, found):
            reference, times = times, None
        if reference is not None and (times is None or times.ndim < len({*reference.dims, *period.dims})):
            times = _add_period(reference, period)
    if times is None and all(roles.of(dim) == "member" for dim in records):
        times = _stated_date(roles)
    if times is None:
        times = reference if reference is not None and reference.ndim else _best(roles, found["number"])
    if times is None:
        return None
    values = times.set_dims({dim: roles.sizes[dim] for dim in records}).transpose(*records).values.ravel()
    return None if values.dtype.kind != "O" and np.isnan(values).any() else values


def lead_times(roles: Roles, records: Sequence[str]) -> Array | None:
    """The seconds since each record's forecast began, if the dataset has a period or a `forecast_reference_time`.

    Other reference times may be the start of a whole simulation.
    """
    found, times = _find_times(roles, records), valid_times(roles, records)
    sizes = {dim: roles.sizes[dim] for dim in records}
    if (period := _best(roles, found["period"])) is not None:
        return np.asarray(period.set_dims(sizes).transpose(*records).values.ravel(), np.float64)
    for name, start in found["reference"].items():
        if times is not None and re.search(_FORECAST_START, f"{name} {text(roles.variables[name], 'standard_name')}"):
            return seconds_of(times) - seconds_of(start.set_dims(sizes).transpose(*records).values.ravel())
    return None


def _stated_date(roles: Roles) -> xr.Variable | None:
    """The date of a file with one time, from the numbers that its layout names."""
    rule = roles.layout.date
    if rule is None:
        return None
    year, month, day = (find_number(roles.dataset, part) for part in (rule.year, rule.month, rule.day))
    if digits := find_number(roles.dataset, rule.yyyymmdd):
        year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    if year is None or month is None or day is None:
        return None
    hhmm, hour, seconds, days = (
        find_number(roles.dataset, part) or 0 for part in (rule.hhmm, rule.hour, rule.seconds, rule.elapsed_days)
    )
    seconds += 3600 * hour + round(3600 * (hhmm // 100) + 60 * (hhmm % 100) + _DAY * days) % _DAY
    start = f"{int(year):04}-{int(month):02}-{int(day):02}"
    attributes = {"units": f"seconds since {start}", "calendar": rule.calendar}
    date = _decode_dates(xr.Variable((), seconds or _DAY * rule.ends_day, attributes))
    if date is None:
        raise PcanenError(
            f"a file is dated {start}, which the calendar {rule.calendar} does not have; "
            "state the model's, as in layout='{date: {calendar: 360_day}}'"
        )
    return date


def _find_times(roles: Roles, records: Sequence[str]) -> dict[str, _Candidates]:
    """The variables that hold a "valid" time, a "reference" time, a "period" or a plain "number"."""
    found: dict[str, _Candidates] = {"valid": {}, "reference": {}, "period": {}, "number": {}}
    for name in roles.stated:
        variable = roles.variables[name]
        dims = [dim for dim in roles.dims(name) if roles.sizes[dim] != 1]
        may_be_text = variable.dtype.kind in "SUO" and re.search("time|date$", name.lower())
        if may_be_text and (dates := _parse_text_dates(variable, records)) is not None:
            found["valid"] = {name: dates} | found["valid"]
        elif set(dims) <= set(records) and _is_time(roles, name):
            kind, values = _classify(name, variable.squeeze())
            if kind:
                found[kind][name] = values
    return found


def _best(roles: Roles, candidates: _Candidates) -> xr.Variable | None:
    def rank(name: str) -> tuple[int, bool, bool, bool]:
        declared = text(roles.variables[name], "standard_name") == "time"
        return candidates[name].ndim, name == "valid_time", declared, name in roles.sizes

    return candidates[max(candidates, key=rank)] if candidates else None


def time_units(roles: Roles) -> str:
    """The units of a model's time, if they are a length of time. `valid_times` gives it in seconds."""
    all_units = [text(roles.variables[name], "units") for name in roles.stated if _is_time(roles, name)]
    return next((units for units in all_units if " since " not in units and convertible(units, "s")), "")


def _time_is_the_start(roles: Roles, found: Mapping[str, _Candidates]) -> bool:
    """Whether `time` is the start, as it is beside a GRIB reader's `step`, though no attribute says so."""
    undeclared = list(found["valid"]) == ["time"] and not text(roles.variables["time"], "standard_name")
    return undeclared and any(name in _GRIB_STEPS and not roles.dims(name) for name in found["period"])


def _is_time(roles: Roles, name: str) -> bool:
    if roles.stated[name] == "time":
        return True
    is_axis = name in roles.sizes and roles.of(name) == "time"
    by_name = name.lower() in ("time", "valid_time") or re.fullmatch(_PERIODS, name.lower())
    return roles.variables[name].dtype.kind in "fiuO" and bool(is_axis or by_name)


def _classify(name: str, variable: xr.Variable) -> tuple[str, xr.Variable]:
    """What kind of time a variable holds, and its values as dates, seconds or plain numbers; "" if it holds none."""
    units, standard = text(variable, "units"), text(variable, "standard_name")
    if not variable.size:
        return "", variable
    if variable.dtype.kind == "m":
        seconds = xr.Variable(variable.dims, variable.values / np.timedelta64(1, "s"))
        return "number" if name.lower() == "time" else "period", seconds
    dates = _decode_dates(variable)
    if dates is not None:
        start = r"ref(erence)?_?time|time_?(ref|origin)|dstart|init|base_?time|start_?(time|date)"
        return "reference" if re.search(start, f"{name} {standard}".lower()) else "valid", dates
    if variable.dtype.kind not in "fiu":
        return "", variable
    timed = " since " not in units and convertible(units, "s")
    numbers = xr.Variable(
        variable.dims, variable.values.astype(np.float64) * (conversion(units, "s")[0] if timed else 1)
    )
    period = standard == "forecast_period" or re.fullmatch(_PERIODS, name.lower())
    if period and not timed and not variable.dims:
        return "", numbers
    return "period" if period and timed else "number", numbers


def _decode_dates(variable: xr.Variable) -> xr.Variable | None:
    values = variable.values
    if values.dtype.kind == "M" or (values.dtype.kind == "O" and hasattr(values.flat[0], "timetuple")):
        return xr.Variable(variable.dims, values)
    units = text(variable, "units").lower()
    if units == "day as %y%m%d.%f" and values.dtype.kind in "fiu":  # CDO's absolute time axis
        days = pd.to_datetime(values.ravel().astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
        dates = days.to_numpy().reshape(values.shape) + np.rint(values % 1 * _DAY).astype("timedelta64[s]")
        return xr.Variable(variable.dims, dates)
    if " since " not in units or values.dtype.kind not in "fiu":
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            attributes = variable.attrs | {"units": _units_in_lower_case(variable), "calendar": _calendar(variable)}
            loaded = xr.Variable(variable.dims, values, attributes)
            decoded = xr.decode_cf(xr.Dataset({"dates": loaded}))["dates"].variable.load()
    except (ValueError, OverflowError):  # times such as "months since" have no dates
        return None
    return decoded if decoded.dtype.kind in "MO" else None


def _calendar(variable: xr.Variable) -> str:
    """By CF's name. GFDL's models have an attribute and names of their own."""
    name = (text(variable, "calendar") or text(variable, "calendar_type") or "standard").lower()
    return {"thirty_day_months": "360_day", "no_leap": "noleap"}.get(name, name)


def _units_in_lower_case(variable: xr.Variable) -> str:
    return re.sub(r"(?i)^.* since ", lambda words: words[0].lower(), text(variable, "units"))


def _parse_text_dates(variable: xr.Variable, records: Sequence[str]) -> xr.Variable | None:
    """Dates that are written as text, as WRF's and MPAS's are, perhaps a character at a time."""
    values, dims = variable.values, variable.dims
    if values.dtype == "S1" and dims:
        values, dims = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0], dims[:-1]
    if not values.size or not isinstance(values.flat[0], str | bytes):
        return None
    words = [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in values.flat]
    if not all(re.fullmatch(_TEXT_DATE, word) for word in words):
        return None
    try:
        dates = np.array([word.replace("_", "T") for word in words], "datetime64[s]").reshape(values.shape)
    except ValueError:
        return None
    found = xr.Variable(dims, dates).squeeze()
    return found if set(found.dims) <= set(records) else None


def _add_period(reference: xr.Variable, period: xr.Variable) -> xr.Variable:
    sizes = dict(reference.sizes) | dict(period.sizes)
    starts, seconds = (term.set_dims(sizes).transpose(*sizes).values for term in (reference, period))
    lapses = np.rint(seconds).astype("timedelta64[s]")
    return xr.Variable(tuple(sizes), starts + (lapses.astype(object) if starts.dtype.kind == "O" else lapses))
