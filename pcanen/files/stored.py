"""Reading any part of a library's states from its files."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from pcanen.files.cf.state_vector import StateVector
from pcanen.files.dates import format_time, seasons_of, seconds_of
from pcanen.files.series import Series
from pcanen.support.arrays import Array, Floats, Indices, Singles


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
        return any(series.files[0].vector.fields[name].in_large_chunks for name, series in self.series.items())

    @property
    def thread_safe(self) -> bool:
        """Whole layers would take too much memory, if several threads each held some."""
        return not self.whole_layers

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
        series = self.series[name]
        when = "" if series.times is None else f" ({format_time(series.times[row])})"
        return f"state {series.records[row]}{when} of {series.files[series.file_numbers[row]].label}"

    def blocks(
        self, name: str, rows: Indices, window: tuple[slice, ...] = (), *, masked: bool = True
    ) -> Iterator[tuple[Indices, Array]]:
        """One variable's `window` at `rows`, a few states at a time, with their places in `rows`."""
        series = self.series[name]
        file_numbers = series.file_numbers[rows]
        for file in np.unique(file_numbers):
            places = np.flatnonzero(file_numbers == file)
            for part, values in series.files[file].blocks(name, series.records[rows[places]], window, masked=masked):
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
            target, source = (tuple(slices) for slices in zip(*overlaps, strict=True))
            if all(cut.stop > cut.start for cut in target):
                for places, values in self.blocks(name, rows, source, masked=masked):
                    yield (places, *target), values


def _overlap(wanted: range, held: slice) -> tuple[slice, slice]:
    """The part of `wanted` that lies in `held`: its place in `wanted`, and its place in `held`."""
    start = held.start or 0
    first, last = (len(range(wanted.start, min(end, wanted.stop), wanted.step)) for end in (start, held.stop))
    inside = wanted[first:last]
    return slice(first, last), slice(inside.start - start, inside.stop - start, inside.step)
