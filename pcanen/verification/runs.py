"""The forecasts of a run by valid time and lead time, from files or from a folder of days. They are read on demand."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.store import Store
from pcanen.files.cf.fields import make_field
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.times import lead_times
from pcanen.files.dates import format_time, seconds_of
from pcanen.files.inputs import Inputs, name_sources, open_inputs
from pcanen.files.land import blank_undeclared_fills
from pcanen.files.layouts.catalogue import load_layout
from pcanen.files.library_files import expand
from pcanen.files.netcdf import is_zarr
from pcanen.files.state_file import Reference, StateFile
from pcanen.files.views.grouping import open_forecast_views
from pcanen.files.views.positions import add_positions, open_grid_file
from pcanen.files.views.view import View
from pcanen.geometry.grid import Grid
from pcanen.reports.runs import Run, find_runs
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn
from pcanen.support.progress import track

_SPREAD = "_spread"
_ANGLES = r"deg(rees?)?([_ ]?t(rue)?)?|rad(ians?)?"


class When(NamedTuple):
    """In seconds, or in the model's own time if it has no dates."""

    valid: float
    lead: float

    @property
    def start(self) -> float:
        return round(self.valid - self.lead, 6)


class Record(NamedTuple):
    file: StateFile
    number: int

    def read(self) -> Array:
        state = self.file.read(np.array([self.number]))[0]
        blank_undeclared_fills(self.file.vector, state)
        return state


@dataclass(eq=False)
class Forecast:
    """One start's states at one valid `time`. With a `spread`, their mean is that of a normal distribution."""

    time: Any
    spread: Record | None = None
    members: list[Record] = field(default_factory=list)

    @property
    def label(self) -> str:
        return format_time(self.time)

    def read(self) -> Store:
        states = Store.of((member.read() for member in self.members), len(self.members))
        return states if self.spread is None else Store(states.mean()[None])

    def grid(self, like: Inputs) -> Grid:
        """Levels follow the free surface or the surface pressure, and a nest may move."""
        file, number = self.members[0]
        changes = file.moves or like.grid.elevation.varies
        return file.grid(like.grid.mask, like.periodic, number) if changes else like.grid


Forecasts = dict[When, Forecast]


def find_days(source: Any) -> list[Run]:
    """The finished analyses in `source`, if it is one or more folders."""
    folders = [Path(entry) for entry in expand(source) if isinstance(entry, str | Path)]
    if not folders or not all(folder.is_dir() and not is_zarr(folder) for folder in folders):
        return []
    days = [run for folder in folders for run in find_runs(folder) if run.summary["command"] == "analyze" and run.done]
    if not days:
        raise PcanenError(f"{source} holds no analysis; give a folder of days, or a pattern of NetCDF files")
    times = [run.summary.get("time") or run.summary.get("cycle") for run in days]
    if len(set(times)) < len(days):
        raise PcanenError(f"{source} holds several analyses of one time; give the folder of one run")
    return days


class Source:
    """The files of one argument of `verify`, opened."""

    def __init__(self, source: Any, layout: Any) -> None:
        self.days = find_days(source)
        if self.days:
            folders = [run.folder for run in self.days]
            self.views = [_open_views(folder / "analysis.nc", layout)[0] for folder in folders]
            self._spreads = [_open_views(folder / "spread.nc", None)[0] for folder in folders]
        else:
            self.views = _open_views(source, layout)

    @property
    def variables(self) -> list[str]:
        """Beside a variable that has a spread, those named after it are its statistics."""
        roles = self._spreads[0].roles if self.days else self.views[0].roles
        names = candidates(roles)
        uncertain = [name for name in names if name + _SPREAD in roles.variables]
        stems = tuple(f"{name}_" for name in uncertain)
        names = [name for name in names if name in uncertain or not name.startswith(stems)]
        return [name for name in names if roles.records(name)] or names

    def index(self, like: Inputs, lead: float | None = None) -> Forecasts:
        """Records with the same start and valid time are members. A file's first record is by default its start."""
        forecasts: Forecasts = {}
        grid_file = open_grid_file(self.views[0])
        for number in track(range(len(self.views)), "Opening the forecasts"):
            file = _describe(add_positions(self.views[number], grid_file, required=False), like)
            records = self._index_day(file, number, like) if self.days else _index_file(file, lead)
            for record, time, record_lead, spread in records:
                valid = float(seconds_of(np.array([time]))[0])
                when = When(round(valid, 6), round(record_lead, 6))
                forecasts.setdefault(when, Forecast(time, spread)).members.append(Record(file, record))
        return dict(sorted(forecasts.items()))

    def _index_day(self, file: StateFile, day: int, like: Inputs) -> Iterator[tuple[int, Any, float, Record]]:
        """A day's file may hold earlier records besides the analysis. Days with no time are counted by cycle."""
        spread = Record(_as_spread(_describe(self._spreads[day], like), ""), 0)
        times, analysed = file.times(), spread.file.times()
        if times is None:
            members = file.members()
            records = [file.count - 1] if members is None else np.flatnonzero(np.diff(members, append=-1)).tolist()
            time = float(self.days[day].summary.get("cycle", 0))
        else:
            time = times.max() if analysed is None or analysed[0] not in times else analysed[0]
            records = np.flatnonzero(times == time).tolist()
        return ((record, time, 0.0, spread) for record in records)


def open_grid(sources: Sequence[Source], variables: Sequence[str] | None, library: Any, **options: Any) -> Inputs:
    """The first forecast, with the variables that all the sources have. It gives the grid, the land and the units."""
    first = sources[0].views[0]
    names = [variables] if isinstance(variables, str) else list(variables or ())
    names = names or [name for name in sources[0].variables if all(is_field(s.views[0].roles, name) for s in sources)]
    if angles := [name for name in names if re.fullmatch(_ANGLES, _units_of(first, name))]:
        warn(f"{', '.join(angles)} is an angle, and is not scored")
    if not (names := [name for name in names if name not in angles]):
        raise PcanenError(f"{first.label} has {sources[0].variables}, and none is in all the other files; check them")
    return open_inputs(list(first.sources.values()), library, variables=names, **options)


def _units_of(view: View, name: str) -> str:
    return str(view.dataset[name].attrs.get("units", "")).strip().lower() if name in view.dataset else ""


def _open_views(source: Any, layout: Any) -> list[View]:
    views, unreadable = open_forecast_views(name_sources(source), load_layout(layout))
    for name, reason in unreadable.items():
        warn(f"{name} is left out: {reason}")
    return views


def _describe(view: View, like: Inputs) -> StateFile:
    first = like.file
    return StateFile(view.roles, first.variables, view.label, like=Reference(first.vector, first.label, first))


def _index_file(file: StateFile, lead: float | None) -> Iterator[tuple[int, Any, float, Record | None]]:
    times, members = file.times(), file.members()
    if times is None:
        times = np.arange(float(file.count)) % (file.count if members is None else np.sum(members == 0))
    leads = lead_times(file.roles, file.records) if lead is None else np.full(file.count, lead)
    if leads is None:
        leads = seconds_of(times) - seconds_of(times).min()
    has_spread = all(name + _SPREAD in file.roles.variables for name in file.variables)
    spread = _as_spread(file, _SPREAD) if has_spread else None
    for record in range(file.count):
        yield record, times[record], float(leads[record]), None if spread is None else Record(spread, record)


def _as_spread(file: StateFile, suffix: str) -> StateFile:
    """The file with each variable read from that with the `suffix`. A spread's units convert with no offset."""
    fields = {
        name: replace(make_field(file.roles, name + suffix, own.subgrid, own.level), conversion=(own.conversion[0], 0))
        for name, own in file.vector.fields.items()
    }
    spread = copy.copy(file)
    spread.vector = StateVector(fields)
    return spread


def by_valid_time(forecasts: Forecasts) -> dict[float, Forecast]:
    """At each valid time, the one with the shortest lead."""
    return {when.valid: forecasts[when] for when in sorted(forecasts, reverse=True)}
