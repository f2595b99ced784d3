"""The order of a library's states: which record of which file holds each, at what time and in which run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pcanen.files.dates import seconds_of
from pcanen.files.state_file import StateFile
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError, warn


@dataclass(frozen=True, eq=False)
class Series:
    """The states of one variable: for each, its place in `files`, its record there, and its time and run."""

    files: tuple[StateFile, ...]
    file_numbers: Indices
    records: Indices
    times: Array | None
    runs: Indices

    @classmethod
    def of(cls, files: Sequence[StateFile]) -> "Series":
        """Run by run, oldest first. Members are runs, and so are files that cover the same times over again."""
        file_numbers = np.repeat(np.arange(len(files)), [file.count for file in files])
        records = np.concatenate([np.arange(file.count) for file in files])
        runs = np.concatenate([_runs_in(file) for file in files])
        times = _join_times([file.times() for file in files])
        if times is None:
            return cls(tuple(files), file_numbers, records, None, runs).select(np.argsort(runs, kind="stable"))
        seconds = seconds_of(times)
        repeats = _count_earlier_equals(runs, seconds)
        if 2 * np.count_nonzero(repeats) >= len(repeats):
            if times.dtype.kind == "f" and not np.ptp(seconds):  # a counter that nobody set
                return cls(tuple(files), file_numbers, records, None, runs)
            runs = np.unique(runs * len(runs) + repeats, return_inverse=True)[1]
        order = np.lexsort((seconds, runs))
        same_state = (np.diff(seconds[order]) == 0) & (np.diff(runs[order]) == 0)
        written_again = same_state & (np.diff(file_numbers[order]) != 0)  # as a restarted run writes its first state
        return cls(tuple(files), file_numbers, records, times, runs).select(order[np.append(True, ~written_again)])

    def select(self, rows: Indices) -> "Series":
        times = None if self.times is None else self.times[rows]
        return Series(self.files, self.file_numbers[rows], self.records[rows], times, self.runs[rows])

    def keys(self) -> list[tuple[int, float, int]]:
        """What a state shares with the same state of another variable."""
        seconds = np.zeros(len(self.runs)) if self.times is None else seconds_of(self.times)
        repeats = _count_earlier_equals(self.runs, seconds)
        return list(zip(self.runs.tolist(), seconds.tolist(), repeats.tolist(), strict=True))


def _runs_in(file: StateFile) -> Indices:
    trajectories = file.dataset.variables.get("trajectory")
    if trajectories is not None and trajectories.shape == (file.count,):
        _, first_rows, numbers = np.unique(trajectories.values, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first_rows))[numbers]
    members = file.members()
    return np.zeros(file.count, np.intp) if members is None else members


def _join_times(times_by_file: Sequence[Array | None]) -> Array | None:
    """The files' times together, if all have times of one kind."""
    known = [times for times in times_by_file if times is not None]
    kinds = {(times.dtype.kind, getattr(times.flat[0], "calendar", "")) for times in known}
    return np.concatenate(known) if len(known) == len(times_by_file) and len(kinds) == 1 else None


def _count_earlier_equals(runs: Indices, seconds: Floats) -> Indices:
    """For each state, how many before it have the same run and time."""
    return np.asarray(pd.Series(runs).groupby([runs, seconds], dropna=False).cumcount())


def match_series(by_variable: Mapping[str, Series], label: str) -> dict[str, Series]:
    """The states that every variable has, when the variables are in separate files."""
    if len(set(by_variable.values())) == 1:
        return dict(by_variable)
    counts = {name: len(series.runs) for name, series in by_variable.items()}
    if _join_times([series.times for series in by_variable.values()]) is None:
        if len(set(counts.values())) > 1:
            raise PcanenError(f"{label} has no times to match its variables' states by, {counts}; give it times")
        return dict(by_variable)

    rows = {name: {key: row for row, key in enumerate(series.keys())} for name, series in by_variable.items()}
    shared = [key for key in next(iter(rows.values())) if all(key in keys for keys in rows.values())]
    if not shared and _differ_only_in_stamps(list(by_variable.values())):
        warn(f"the variables of {label} are stamped with times that differ by under a step, and are matched in order")
        return dict(by_variable)
    if not shared:
        raise PcanenError(f"{label} has {', '.join(by_variable)} at no time in common; choose some with variables=")
    if len(shared) < max(counts.values()):
        warn(f"only {len(shared)} states of {label} have all of its variables, {counts}; the others are left out")
    return {name: series.select(np.array([rows[name][key] for key in shared])) for name, series in by_variable.items()}


def _differ_only_in_stamps(all_series: Sequence[Series]) -> bool:
    """Whether the states are the same but for their time stamps, as a day's mean and its last hour are."""
    if not all(np.array_equal(series.runs, all_series[0].runs) for series in all_series):
        return False
    seconds = np.array([seconds_of(series.times) for series in all_series if series.times is not None])
    steps = np.diff(np.unique(seconds[0]))
    return bool(steps.size and np.ptp(seconds, axis=0).max() < steps.min())
