"""A library's states in files: which record of which file holds each, and reading any part of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from pcanen.arrays import Array, Floats, Indices, Singles
from pcanen.errors import PcanenError, warn
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.dates import seasons_of, seconds_of, written
from pcanen.files.state_file import StateFile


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
        runs = np.concatenate([_runs(file) for file in files])
        times = _joined([file.times() for file in files])
        if times is None:
            return cls(tuple(files), file_numbers, records, None, runs).select(np.argsort(runs, kind="stable"))
        seconds = seconds_of(times)
        repeats = _earlier_equals(runs, seconds)
        if 2 * np.count_nonzero(repeats) >= len(repeats):
            if times.dtype.kind == "f" and not np.ptp(seconds):  # a counter that nobody set
                return cls(tuple(files), file_numbers, records, None, runs)
            runs = np.unique(runs * len(runs) + repeats, return_inverse=True)[1]
        order = np.lexsort((seconds, runs))
        again = (np.diff(seconds[order]) == 0) & (np.diff(runs[order]) == 0) & (np.diff(file_numbers[order]) != 0)
        kept = order[np.append(True, ~again)]  # a restarted run writes its first state once more
        return cls(tuple(files), file_numbers, records, times, runs).select(kept)

    def select(self, rows: Indices) -> "Series":
        times = None if self.times is None else self.times[rows]
        return replace(
            self, file_numbers=self.file_numbers[rows], records=self.records[rows], times=times, runs=self.runs[rows]
        )

    def keys(self) -> list[tuple[int, float, int]]:
        """What a state shares with the same state of another variable."""
        seconds = np.zeros(len(self.runs)) if self.times is None else seconds_of(self.times)
        return list(
            zip(self.runs.tolist(), seconds.tolist(), _earlier_equals(self.runs, seconds).tolist(), strict=True)
        )


def _runs(file: StateFile) -> Indices:
    stated = file.dataset.variables.get("trajectory")
    if stated is not None and stated.shape == (file.count,):
        _, first, numbers = np.unique(stated.values, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[numbers]
    members = file.members()
    return np.zeros(file.count, np.intp) if members is None else members


def _joined(times: Sequence[Array | None]) -> Array | None:
    """The files' times together, if all have times of one kind."""
    known = [own for own in times if own is not None]
    kinds = {(own.dtype.kind, getattr(own.flat[0], "calendar", "")) for own in known}
    return np.concatenate(known) if len(known) == len(times) and len(kinds) == 1 else None


def _earlier_equals(runs: Indices, seconds: Floats) -> Indices:
    """For each state, how many before it have the same run and time."""
    order = np.lexsort((seconds, runs))
    fresh = np.append(True, (np.diff(runs[order]) != 0) | (np.diff(seconds[order]) != 0))
    places = np.arange(len(order))
    counts = np.empty(len(order), np.intp)
    counts[order] = places - np.maximum.accumulate(np.where(fresh, places, 0))
    return counts


def matched(series: Mapping[str, Series], label: str) -> dict[str, Series]:
    """The states that every variable has, when the variables are in files of their own."""
    if len(set(series.values())) == 1:
        return dict(series)
    counts = {name: len(own.runs) for name, own in series.items()}
    if any(own.times is None for own in series.values()):
        if len(set(counts.values())) > 1:
            raise PcanenError(f"{label} has no times to match its variables' states by, {counts}; give it times")
        return dict(series)
    rows = {name: {key: row for row, key in enumerate(own.keys())} for name, own in series.items()}
    shared = [key for key in next(iter(rows.values())) if all(key in own for own in rows.values())]
    if not shared and _in_step(list(series.values())):
        warn(f"the variables of {label} are stamped with times that differ by under a step, and are matched in order")
        return dict(series)
    if not shared:
        raise PcanenError(f"{label} has {', '.join(series)} at no time in common; choose some with variables=")
    if len(shared) < max(counts.values()):
        warn(f"only {len(shared)} states of {label} have all of its variables, {counts}; the others are left out")
    return {name: own.select(np.array([rows[name][key] for key in shared])) for name, own in series.items()}


def _in_step(series: Sequence[Series]) -> bool:
    """Whether the states are the same but for their stamps, as a day's mean and its last hour are."""
    if any(own.times is None or not np.array_equal(own.runs, series[0].runs) for own in series):
        return False
    seconds = np.array([seconds_of(own.times) for own in series if own.times is not None])
    steps = np.diff(np.unique(seconds[0]))
    return bool(steps.size and np.ptp(seconds, axis=0).max() < steps.min())


class StoredStates:
    """Reads states of `shape` by row, as an array does. It holds no values, and can be sent to another process.

    `on_disk` says that no dataset is in memory.
    """

    def __init__(self, series: Mapping[str, Series], vector: StateVector, *, on_disk: bool) -> None:
        self.on_disk = on_disk
        self.series = {name: series[name] for name in vector.fields}
        self.shape, self.cells = vector.shape, {name: vector.cells(name) for name in vector.fields}
        self._padded = any(field.subgrid.shape != vector.shape[1:] for field in vector.fields.values())
        self._first = next(iter(self.series.values()))

    def __len__(self) -> int:
        return len(self._first.runs)

    @property
    def whole_layers(self) -> bool:
        return any(own.files[0].vector.fields[name].in_large_chunks for name, own in self.series.items())

    @property
    def runs(self) -> Indices:
        return self._first.runs

    @property
    def times(self) -> Array | None:
        return self._first.times

    @property
    def seconds(self) -> Floats | None:
        return None if self.times is None else seconds_of(self.times)

    @property
    def seasons(self) -> Floats | None:
        return None if self.times is None else seasons_of(self.times)

    def describe_state(self, row: int, name: str) -> str:
        """A state of variable `name`, as its user would find it."""
        own = self.series[name]
        when = "" if own.times is None else f" ({written(own.times[row])})"
        return f"state {own.records[row]}{when} of {own.files[own.file_numbers[row]].label}"

    def blocks(
        self, name: str, rows: Indices, window: tuple[slice, ...] = (), *, masked: bool = True
    ) -> Iterator[tuple[Indices, Array]]:
        """One variable's `window` at `rows`, a few states at a time, with their places in `rows`."""
        own = self.series[name]
        file_numbers = own.file_numbers[rows]
        for file in np.unique(file_numbers):
            places = np.flatnonzero(file_numbers == file)
            for part, values in own.files[file].blocks(name, own.records[rows[places]], window, masked=masked):
                yield places[part], values

    def __getitem__(self, rows: Indices) -> Singles:
        """Whole states, with NaN where missing."""
        return self.part(rows, slice(None), (), masked=True)

    def part(self, rows: Indices, layers: slice, tile: tuple[slice, ...], *, masked: bool = False) -> Singles:
        """`self[rows][:, layers, *tile]`, as a new array. Missing cells hold anything, unless `masked`."""
        cuts = [layers, *tile, slice(None), slice(None)]
        window = [range(size)[cells] for size, cells in zip(self.shape, cuts, strict=False)]
        shape = (len(rows), *map(len, window))
        pieces = self._pieces(np.asarray(rows, np.intp), window, masked)
        first = next(pieces, None)
        if first is not None and self.on_disk and first[1].shape == shape and first[1].flags.writeable:
            with np.errstate(over="ignore"):  # a fill value in double precision
                return np.ascontiguousarray(first[1], np.float32)  # nothing else holds it, so a copy is spared
        result = np.full(shape, np.nan, np.float32) if self._padded else np.empty(shape, np.float32)
        for place, values in chain([first] if first else [], pieces):
            with np.errstate(over="ignore"):
                result[place] = values
        return result

    def _pieces(self, rows: Indices, window: Sequence[range], masked: bool) -> Iterator[tuple[Any, Array]]:
        """The blocks that make up `window` at `rows`, each with its place there."""
        for name, cells in self.cells.items():
            overlaps = [_overlap(wanted, held) for wanted, held in zip(window, cells, strict=True)]
            target, source = (tuple(own) for own in zip(*overlaps, strict=True))
            if all(own.stop > own.start for own in target):
                for places, values in self.blocks(name, rows, source, masked=masked):
                    yield (places, *target), values


def _overlap(wanted: range, held: slice) -> tuple[slice, slice]:
    """The part of `wanted` that lies in `held`: its place in `wanted`, and its place in `held`."""
    start = held.start or 0
    first, last = (len(range(wanted.start, min(end, wanted.stop), wanted.step)) for end in (start, held.stop))
    inside = wanted[first:last]
    return slice(first, last), slice(inside.start - start, inside.stop - start, inside.step)
