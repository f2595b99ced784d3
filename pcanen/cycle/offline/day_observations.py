"""One day's observations, read and fitted to its forecasts."""

import copy
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pcanen.cycle.offline.datum import allow_for_datums
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.cycle.offline.request import Request
from pcanen.cycle.offline.timing import check_window, is_dated
from pcanen.files.dates import seconds_of
from pcanen.files.observations import ObservationTable, read_observations
from pcanen.geometry.metric import unit_vectors
from pcanen.methods.adaptive.bias import BiasState
from pcanen.observations.flags import Flag
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn

_NEIGHBOURS = 6
_LEAST_CROSSING = 30.0  # degrees: the usual limit for combining two radars' radials into a vector
_FEWEST_CROSSED = 0.25  # one radar's beams diverge this much only close to it


def read_day(request: Request, forecasts: Forecasts, biases: BiasState) -> ObservationTable:
    """`biases` has what earlier cycles have found of each type's offset."""
    has_records, window = forecasts.states.shape[1] > 1, check_window(request.window)
    if isinstance(request.observations, Observations):
        if request.error_sd is not None:
            raise PcanenError("error_sd is for files and tables; give pcanen.Observations their variance instead")
        given = _as_table(request.observations, forecasts)
    else:
        given = read_observations(
            request.observations,
            forecasts.inputs.grid,
            forecasts.inputs.file,
            decimal=request.decimal,
            error_sd=request.error_sd,
            need_times=is_dated(forecasts.times) and (has_records or (None if window is None else window < np.inf)),
            undated=forecasts.times is not None and not is_dated(forecasts.times) and has_records,
        )
    observations = _match_members(given.observations, forecasts, is_listed=isinstance(request.forecast, list | tuple))
    _warn_of_parallel_beams(observations)
    return replace(given, observations=allow_for_datums(observations, given.sea_levels, forecasts, biases))


def _as_table(observations: Observations, forecasts: Forecasts) -> ObservationTable:
    """Observations from Python, whose times are counted from the forecast's last."""
    columns = {"variable": observations.variable, "value": observations.values}
    columns |= {"error_sd": np.sqrt(observations.variance), "type": observations.type}
    given = {name: column for name, column in columns.items() if column is not None}
    table = ObservationTable(observations, pd.DataFrame((observations.coordinates or {}) | given))
    valid = forecasts.times
    has_dates = valid is not None and valid.dtype.kind == "M"
    if valid is None or not (has_dates or len(valid) > 1):
        return table

    def on_axis(seconds: Array) -> Array:
        if has_dates:
            return np.asarray(valid[-1] + pd.to_timedelta(seconds, "s").to_numpy(), "datetime64[us]")
        return seconds_of(valid)[-1] + seconds

    if observations.time_start is not None and observations.time_end is not None:
        table = replace(table, time_spans=(on_axis(observations.time_start), on_axis(observations.time_end)))
    if observations.time is None:
        return table
    times = on_axis(observations.time)
    return replace(table, times=times) if has_dates else replace(table, model_times=times)


def _match_members(observations: Observations, forecasts: Forecasts, *, is_listed: bool) -> Observations:
    """The observations with one row of equivalents for each member that is used.

    Equivalents are numbered as a list of forecasts is ordered, or else by the numbers in the members' names:
    mem2 comes before mem10, though a glob sorts them the other way.
    """
    equivalents, used = observations.equivalents, [member.name for member in forecasts.members]
    if equivalents is None or len(used) == 1 or (is_listed and len(equivalents) == len(used)):
        return observations
    everyone = used if len(equivalents) == len(used) else [*used, *forecasts.left_out]
    if len(equivalents) != len(everyone):
        raise PcanenError(
            f"the observations have the equivalents of {len(equivalents)} members, but there are {len(everyone)} "
            "forecasts; give one for each, or give their type equivalents: false"
        )
    numbered = sorted(everyone, key=_by_numbers)
    picks = [numbered.index(name) for name in used]
    if is_listed and picks != sorted(picks):
        raise PcanenError(
            f"member {next(iter(forecasts.left_out))} is left out, and it is not clear which equivalents are its; "
            "list the forecasts in the order of the numbers in their names"
        )
    result = copy.copy(observations)
    result.equivalents = equivalents[picks]
    return result


def _warn_of_parallel_beams(observations: Observations) -> None:
    """One radar does not see the current across its beams, and no withheld radial can show an error there."""
    coordinates = observations.coordinates or {}
    if observations.bearing is None or not {"lat", "lon"} <= coordinates.keys():
        return
    positions = np.stack([coordinates["lat"], coordinates["lon"]], axis=1)
    is_radial = np.isfinite(observations.bearing + positions.sum(axis=1)) & ~observations.missing
    rows = np.flatnonzero(is_radial & (observations.flags == Flag.USED))
    if len(rows) <= _NEIGHBOURS:
        return
    from scipy.spatial import cKDTree

    points, angles = unit_vectors(positions[rows]), np.radians(observations.bearing[rows])
    neighbours = cKDTree(points).query(points, 1 + _NEIGHBOURS)[1]
    is_crossed = (np.abs(np.sin(angles[neighbours] - angles[:, None])) > np.sin(np.radians(_LEAST_CROSSING))).any(
        axis=1
    )
    if is_crossed.mean() < _FEWEST_CROSSED:
        warn(
            f"only {is_crossed.mean():.0%} of the radial velocities have a neighbour along another bearing, so the "
            "current across the beams is not observed, and its error may grow; add another radar if there is one"
        )


def _by_numbers(name: str) -> list[str | int]:
    """A key that sorts by file and then by the member within it, with digits as numbers."""
    member, _, file = name.rpartition(" of ")
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", f"{file} {member}")]
