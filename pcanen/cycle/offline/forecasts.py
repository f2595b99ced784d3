"""The forecasts of one analysis: one or an ensemble, at one time or several, in one file or many."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcanen.cycle.offline.member_faults import find_absent, find_faults
from pcanen.ensemble.store import Store
from pcanen.files.dates import seconds_of
from pcanen.files.inputs import Inputs, open_inputs
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, ratio
from pcanen.support.errors import PcanenError, warn
from pcanen.support.folders import named_paths


@dataclass(frozen=True)
class Member:
    """One forecast: its place in `Inputs.files`, and its records there, oldest first."""

    name: str
    file: int
    records: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The usable members, and by name why each of the others is left out.

    Attributes:
        states: (members, times, *grid.shape), with zeros on land.
        gaps: None, or where a member lacks a cell that others have. `states` has their mean there.
        times: one for each of the second axis of `states`, or None.
        in_library: whether one of the files is the library's too.
    """

    inputs: Inputs
    members: Sequence[Member]
    states: Store
    gaps: Store | None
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
    inputs = open_inputs(forecast, library, **options)
    members = [member for file in range(len(inputs.files)) for member in _members_in(inputs, file)]
    left_out = dict(inputs.unreadable) | _find_other_times(members, inputs)
    members = [member for member in members if member.name not in left_out]
    states = _states_of(members, inputs)
    if len(members) > 1 and (faults := find_faults(states, inputs.grid, same_gaps=inputs.same_gaps)):
        left_out |= {members[number].name: faults[number] for number in sorted(faults)}
        sound = [number for number in range(len(members)) if number not in faults]
        members, states = [members[number] for number in sound], states.take(sound)
    if len(members) + len(left_out) > 1:
        present = [member.name for member in members] + list(left_out)
        left_out |= dict.fromkeys(find_absent(present, expected), "it is missing")
    for name, reason in left_out.items():
        warn(f"member {name} is left out: {reason}")
    if not members:
        raise PcanenError("no member of the forecast is usable; run the model again")

    gaps = None if inputs.same_gaps else _fill_gaps(states, inputs.grid)
    first_file = inputs.files[members[0].file]
    if inputs.grid.mask is not None or not inputs.same_gaps:
        for member in states:
            if (checked := inputs.grid.states(first_file.label, member)) is not member:
                member[...] = checked
    times = first_file.times()
    return Forecasts(
        inputs=inputs,
        members=members,
        states=states,
        gaps=gaps,
        times=None if times is None else times[list(members[0].records)],
        left_out=left_out,
        in_library=bool(_resolve_paths(forecast) & _resolve_paths(library)),
    )


def _resolve_paths(given: Any) -> set[Path]:
    return {path.resolve() for path in named_paths(given)}


def _members_in(inputs: Inputs, file: int) -> list[Member]:
    name, state_file = inputs.views[file].name, inputs.files[file]
    times, member_numbers = state_file.times(), state_file.members()
    records = np.arange(state_file.count) if times is None else np.argsort(seconds_of(times), kind="stable")
    if member_numbers is None:
        return [Member(name, file, tuple(records.tolist()))]
    return [
        Member(f"{number} of {name}", file, tuple(records[member_numbers[records] == number].tolist()))
        for number in np.unique(member_numbers)
    ]


def _find_other_times(members: Sequence[Member], inputs: Inputs) -> dict[str, str]:
    """Members at other times than most, such as yesterday's file from a run that failed."""
    stamps = {}
    for member in members:
        times = inputs.files[member.file].times()
        stamps[member.name] = tuple("no time" if times is None else str(times[record]) for record in member.records)
    usual, count = Counter(stamps.values()).most_common(1)[0]
    if 2 * count <= len(members):
        raise PcanenError(f"the {len(members)} forecast files are for different times; give those of one time")
    odd = {name: stamp for name, stamp in stamps.items() if stamp != usual}
    return {name: f"it ends at {stamp[-1]}, and the others at {usual[-1]}" for name, stamp in odd.items()}


def _states_of(members: Sequence[Member], inputs: Inputs) -> Store:
    first_rows = np.cumsum([0, *(state_file.count for state_file in inputs.files)])
    rows = np.array([first_rows[member.file] + np.array(member.records) for member in members])
    in_order = np.array_equal(rows.ravel(), np.arange(len(inputs.states)))
    states = inputs.states if in_order else inputs.states.take(rows.ravel().tolist())
    return states.reshape(*rows.shape, *inputs.grid.shape)


def _fill_gaps(states: Store, grid: Grid) -> Store | None:
    """Give a member that lacks a cell the mean of those that have it, in place. Returns where, if anywhere.

    Its anomaly there is then zero, so the cell's mean and covariances come from the members that have it.
    """
    wet = grid.wet.reshape(grid.shape)

    def find_gaps(member: Array) -> Booleans:
        return np.asarray(np.isnan(member) & wet)

    if len(states) == 1 or not any(find_gaps(member).any() for member in states):
        return None
    total, count = np.zeros(states.shape[1:]), np.zeros(states.shape[1:], np.int32)
    for member in states:
        present = ~np.isnan(member)
        np.add(total, member, out=total, where=present)
        count += present
    gaps, mean = states.map(find_gaps), ratio(total, count)
    for member, missing in zip(states, gaps, strict=True):
        member[missing] = mean[missing]
    return gaps
