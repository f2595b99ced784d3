"""The forecasts of one analysis: one or an ensemble, at one time or several, in one file or many."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcanen.arrays import Array
from pcanen.errors import PcanenError, warn
from pcanen.files.dates import seconds_of
from pcanen.files.inputs import Inputs, open_inputs
from pcanen.files.netcdf import describe, open_dataset
from pcanen.folders import matching_paths, named_paths
from pcanen.geometry.grid import Grid

_BLOWN_UP = 10.0  # times as far from the ensemble's median as the typical member


@dataclass(frozen=True)
class Member:
    """One forecast: its file's place in `Inputs.files`, and its records there, oldest first."""

    name: str
    file: int
    records: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The usable members, and by name why each of the others is left out.

    `states` is (members, times, *grid.shape), with zeros on land. `times` has one entry for each of its
    second axis, or is None. `file_names` are the files' paths from the folder that holds them all.
    `in_library` says that one of the files is the library's too.
    """

    inputs: Inputs
    sources: Sequence[Any]
    file_names: Sequence[str]
    members: Sequence[Member]
    states: Array
    times: Array | None
    left_out: dict[str, str]
    in_library: bool

    @property
    def ensemble(self) -> bool:
        return len(self.members) + len(self.left_out) > 1

    def grid_at(self, time: int) -> Grid:
        return self.inputs.grid_at(self.members[0].records[time])

    def season_at(self, time: int) -> float | None:
        first = self.members[0]
        seasons = self.inputs.files[first.file].seasons()
        return None if seasons is None else float(seasons[first.records[time]])


def open_forecasts(forecast: Any, library: Any, *, expected: Sequence[str] = (), **options: Any) -> Forecasts:
    """`forecast` is a path, a glob, an xarray object or a list of those. `expected` names last cycle's members."""
    named = _named_sources(forecast)
    left_out = _unreadable(named) if len(named) > 1 else {}
    readable = {name: source for name, source in named.items() if name not in left_out}
    if not readable:
        raise PcanenError(f"no forecast can be read: {next(iter(left_out.values()))}")
    inputs = open_inputs(list(readable.values()), library, **options)

    members = [member for file, name in enumerate(readable) for member in _members_in(inputs, file, name)]
    left_out |= _out_of_step(members, inputs)
    members = [member for member in members if member.name not in left_out]
    states = _states_of(members, inputs)
    if len(members) > 1:
        left_out |= _broken(members, states, inputs.grid)
        usable = [member.name not in left_out for member in members]
        members, states = [member for member in members if member.name not in left_out], states[usable]
    if len(members) + len(left_out) > 1:
        present = [member.name for member in members] + list(left_out)
        left_out |= dict.fromkeys(_absent(present, expected), "it is missing")
    for name, reason in left_out.items():
        warn(f"member {name} is left out: {reason}")
    if not members:
        raise PcanenError("no member of the forecast is usable; run the model again")

    state_file = inputs.files[members[0].file]
    flat = inputs.grid.states(state_file.label, states.reshape(-1, *inputs.grid.shape))
    times = state_file.times()
    return Forecasts(
        inputs=inputs,
        sources=list(readable.values()),
        file_names=list(readable),
        members=members,
        states=flat.reshape(states.shape),
        times=None if times is None else times[list(members[0].records)],
        left_out=left_out,
        in_library=bool(_files_of(forecast) & _files_of(library)),
    )


def _files_of(given: Any) -> set[Path]:
    return {path.resolve() for path in named_paths(given)}


def _named_sources(forecast: Any) -> dict[str, Any]:
    """Each file by its path from the folder that holds them all, so that run1/restart.nc keeps its run."""
    sources: list[Any] = []
    for given in forecast if isinstance(forecast, list | tuple) else [forecast]:
        sources += (matching_paths(given) if isinstance(given, str | Path) else None) or [given]
    if not sources:
        raise PcanenError("forecast is an empty list; give at least one file")
    if not all(isinstance(source, str | Path) for source in sources):
        return {f"{number}.nc": source for number, source in enumerate(sources)}
    paths = [Path(os.path.abspath(source)) for source in sources]  # noqa: PTH100 (a link keeps its own name)
    root = os.path.commonpath([path.parent for path in paths])
    names = [path.relative_to(root).as_posix() for path in paths]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise PcanenError(f"forecast lists {name} {count} times; give each member once")
    return dict(zip(names, sources, strict=True))


def _unreadable(named: dict[str, Any]) -> dict[str, str]:
    """Files that a model did not finish: absent, cut short, or with no record."""
    reasons = {}
    for name, source in named.items():
        try:
            dataset = open_dataset(source, "forecast")
        except PcanenError as error:
            reasons[name] = str(error)
        else:
            if not dataset.data_vars or any(own.ndim > 1 and not own.size for own in dataset.data_vars.values()):
                reasons[name] = f"{describe(source, 'forecast')} holds no state"
    return reasons


def _members_in(inputs: Inputs, file: int, name: str) -> list[Member]:
    state_file = inputs.files[file]
    times, numbers = state_file.times(), state_file.members()
    order = np.arange(state_file.count) if times is None else np.argsort(seconds_of(times), kind="stable")
    if numbers is None or len(np.unique(numbers)) == 1:
        return [Member(name, file, tuple(order.tolist()))]
    labels = numbers[order]
    return [Member(f"{own} of {name}", file, tuple(order[labels == own].tolist())) for own in np.unique(numbers)]


def _out_of_step(members: Sequence[Member], inputs: Inputs) -> dict[str, str]:
    """Members at other times than most, such as yesterday's file from a run that failed."""

    def valid_times(member: Member) -> tuple[str, ...]:
        times = inputs.files[member.file].times()
        return tuple("no time" if times is None else str(times[record]) for record in member.records)

    stamps = [valid_times(member) for member in members]
    usual, count = Counter(stamps).most_common(1)[0]
    if 2 * count <= len(members):
        raise PcanenError(f"the {len(members)} forecast files are for different times; give those of one time")
    odd = {member.name: own for member, own in zip(members, stamps, strict=True) if own != usual}
    return {name: f"it ends at {own[-1]}, and the others at {usual[-1]}" for name, own in odd.items()}


def _states_of(members: Sequence[Member], inputs: Inputs) -> Array:
    starts = np.cumsum([0, *(state_file.count for state_file in inputs.files)])
    rows = np.array([starts[member.file] + np.array(member.records) for member in members])
    in_order = np.array_equal(rows.ravel(), np.arange(len(inputs.states)))
    return inputs.states.reshape(*rows.shape, *inputs.grid.shape) if in_order else inputs.states[rows]


def _broken(members: Sequence[Member], states: Array, grid: Grid) -> dict[str, str]:
    """Members with holes where the others have values, or far from the others in some variable."""
    sea = np.ones(grid.shape, bool) if grid.mask is None else ~grid.mask
    reasons = {}
    for member, own in zip(members, states, strict=True):
        if holes := int(np.sum(sea & ~np.isfinite(own).all(axis=0))):
            reasons[member.name] = f"it blew up, with {holes} values that are missing or not finite"
    whole = [number for number, member in enumerate(members) if member.name not in reasons]
    if len(whole) < 3:  # two cannot outvote each other
        return reasons
    for variable, layers in grid.variables.items():
        values = np.array([states[number, -1, layers][sea[layers]] for number in whole])
        if values.size:
            median = np.median(values, axis=0)
            distances = np.array([np.sqrt(np.mean(np.square(own - median, dtype=np.float64))) for own in values])
            typical = np.sort(distances)[len(distances) // 2]
            field_size = np.std(median, dtype=np.float64) / _BLOWN_UP  # a member this close has not blown up
            for number in np.flatnonzero((distances > _BLOWN_UP * typical) & (distances > field_size)):
                if typical > 0 or distances[number] > _BLOWN_UP * np.abs(median).max() > 0:
                    far = f"{distances[number]:.3g} from the others, which differ by {typical:.3g}"
                    reasons[members[whole[number]].name] = f"it blew up: its {variable} is {far}"
    return reasons


def _absent(present: Sequence[str], expected: Sequence[str]) -> list[str]:
    """Names that last cycle had, if names stay the same from cycle to cycle, and gaps in the numbering."""
    absent = [name for name in expected if name not in present] if set(present) <= set(expected) else []
    series: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in present:
        for digits in re.finditer(r"\d+", name):
            series[name[: digits.start()], name[digits.end() :]].append(digits[0])
    for (before, after), spelled in series.items():
        numbers = {int(own) for own in spelled}
        if len(spelled) == len(present) and max(numbers) - min(numbers) < 1.5 * len(numbers):
            width = min(map(len, spelled))
            gaps = sorted(set(range(min(numbers), max(numbers))) - numbers)
            absent += [f"{before}{number:0{width}}{after}" for number in gaps]
    return list(dict.fromkeys(absent))
