"""`Store`, the one type that knows whether members are in memory or on disk."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from pcanen.ensemble import disk
from pcanen.support.arrays import Array

MEMORY_BYTES = 2**25  # an ensemble up to this size stays in memory
PIECE_BYTES = 2**23  # copied at once, where all members are needed side by side


@dataclass(frozen=True, eq=False)
class Store:
    """Members, (count, ...). A large ensemble waits on disk, and only the part that is worked on takes memory.

    Every method does the same in both places. `array` is for handing members to a user, or one of them to a writer:
    whatever is read through it stays in memory.
    """

    array: Array

    @classmethod
    def zeros(cls, shape: Sequence[int], dtype: DTypeLike) -> Self:
        is_large = math.prod(shape) * np.dtype(dtype).itemsize > MEMORY_BYTES
        return cls(disk.allocate(tuple(shape), dtype) if is_large else np.zeros(shape, dtype))

    @classmethod
    def of(cls, members: Iterable[Array], count: int, spare: "Store | None" = None) -> "Store":
        """`count` members that are made one after another. They get the first one's precision.

        They overwrite those of `spare`, if it has their shape and precision.
        """
        return cls.of_batches((member[None] for member in members), count, spare)

    @classmethod
    def of_batches(cls, batches: Iterable[Array], count: int, spare: "Store | None" = None) -> "Store":
        store, start = cls(np.empty(0, np.float32)), 0
        for batch in batches:
            if not start:
                shape = count, *batch.shape[1:]
                store = spare or store
                if (store.shape, store.dtype) != (shape, batch.dtype):
                    store = cls.zeros(shape, batch.dtype)
            store[start : start + len(batch)].write(batch)
            start += len(batch)
            del batch  # before the next is made
        return store

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> "Store":
        """A part, by slices or whole numbers, that shares its values with this store."""
        return Store(self.array[index])

    def reshape(self, *shape: int) -> "Store":
        return Store(self.array.reshape(shape))

    def __iter__(self) -> Iterator[Array]:
        return self.each(range(len(self)))

    def each(self, numbers: Iterable[int]) -> Iterator[Array]:
        """The members with these `numbers`, which may be changed in place. Only one takes memory at a time."""
        for number in numbers:
            yield self.array[number]
            disk.release(self.array[number])

    def batches(self) -> Iterator[Array]:
        """As many members at a time as may be in memory, as (count, ...). They too may be changed in place."""
        return (member[None] for member in self) if disk.holds(self.array) else iter([self.array])

    def member(self, number: int) -> Array:
        """A copy in memory."""
        return self.load([number])[0]

    def load(self, numbers: Sequence[int] | None = None) -> Array:
        """A copy in memory of a few members, or of a small part of each."""
        numbers = range(len(self)) if numbers is None else numbers
        copy = np.empty((len(numbers), *self.shape[1:]), self.dtype)
        for place, member in enumerate(self.each(numbers)):
            copy[place] = member
        return copy

    def write(self, values: Array) -> None:
        disk.put(self.array, values)

    def take(self, numbers: Sequence[int]) -> "Store":
        return Store.of(self.each(numbers), len(numbers)) if len(numbers) else self[:0]

    def map(self, function: Callable[[Array], Array]) -> "Store":
        """New members: `function` of each batch."""
        if not disk.holds(self.array):
            return Store(function(self.array))
        return Store.of_batches(map(function, self.batches()), len(self))

    def multiply(self, factors: Array) -> None:
        """Multiply each member in place."""
        self._combine(np.multiply, factors)

    def _combine(self, operation: np.ufunc, field: Array) -> None:
        if not disk.holds(self.array):
            operation(self.array, field, out=self.array)
            return
        for member in self.array:
            for part, own in stretches(member, field):
                disk.put(part, operation(part, own))

    def mean(self, dtype: DTypeLike | None = None) -> Array:
        if not disk.holds(self.array):
            return np.asarray(self.array.mean(axis=0, dtype=dtype))
        return self._average(np.asarray, len(self), dtype or self.dtype)

    def _average(self, term: Callable[[Array], Array], count: int, dtype: DTypeLike) -> Array:
        """The sum of each member's `term`, over `count`."""
        result = Store.zeros(self.shape[1:], dtype).array
        parts = [(result, self)]
        if self.array[0].flags.c_contiguous:  # a stretch of the sum stays in the cache
            rows, width = self.reshape(len(self), -1), PIECE_BYTES // 8
            spans = [slice(start, start + width) for start in range(0, result.size, width)]
            parts = [(result.ravel()[span], rows[:, span]) for span in spans]
        for part, members in parts:
            sums = np.zeros(part.shape)
            for member in members:
                sums += term(member)
            disk.put(part, sums / count)
        return result

    def centre(self) -> Array:
        """Subtract the members' mean in place, and return it."""
        mean = self.mean(np.float64)
        self._combine(np.subtract, mean)
        return mean

    def variance(self) -> Array:
        """Of members that are centred."""
        if disk.holds(self.array):
            return self._average(np.square, len(self) - 1, self.dtype)
        return np.asarray(np.einsum("m...,m...->...", self.array, self.array) / (len(self) - 1))

    def across(self, function: Callable[[Array], Array], count: int) -> "Store":
        """New members by a `function` that needs all members of a cell, from (members, cells) to (count, cells)."""
        rows = self.reshape(len(self), -1)
        results = Store.zeros((count, rows.shape[1]), self.dtype)
        width = max(1, PIECE_BYTES // (max(len(self), count) * self.dtype.itemsize))
        for start in range(0, rows.shape[1], width):
            cells = slice(start, start + width)
            results[:, cells].write(function(rows[:, cells].load()))
        return results.reshape(count, *self.shape[1:])


def cell_by_cell(function: Callable[..., Array], *fields: Any) -> Array:
    """`function` of `fields`, which broadcast to the first. A large result waits on disk, and is made in stretches."""
    if fields[0].nbytes <= MEMORY_BYTES:
        return function(*fields)
    return Store.of_batches(itertools.starmap(function, stretches(*fields)), len(fields[0])).array


def stretches(first: Array, *others: Array) -> Iterator[tuple[Array, ...]]:
    """Views along the first axis of `first`, and of `others` that broadcast to it. Those on disk then leave memory."""
    count = min(math.ceil(first.nbytes / PIECE_BYTES), len(first))
    fields = first, *(own if np.shape(own) == first.shape else np.broadcast_to(own, first.shape) for own in others)
    for parts in [fields] if count == 1 else zip(*(np.array_split(field, count) for field in fields), strict=True):
        yield parts
        disk.release(*parts)


def set_aside(*fields: Array) -> None:
    """Let those of `fields` that wait on disk leave memory. With none, between two stages of work, it is all such."""
    if fields:
        disk.release(*fields)
    else:
        disk.release_all()
