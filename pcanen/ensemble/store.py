"""Ensembles that wait on disk, so that only the part that is being worked on takes memory.

Such an ensemble is an ordinary array, mapped onto a file in the temporary folder. The file has no name, so it is
gone when the array is, even if the process is killed. Any code gives the right answer on the array, but what it
touches stays in memory until `release` is called. The functions here do that a member at a time.
"""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import DTypeLike

from pcanen.support.arrays import Array
from pcanen.support.errors import require_memory, warn

MEMORY_BYTES = 2**25  # an ensemble up to this size stays in memory
PIECE_BYTES = 2**23  # copied at once, where all members are needed side by side
_SHORTEST_WRITE = 2**13  # bytes that repay a call to the system
_MARGIN = 2**21  # a system maps up to this much around a page that is touched


class _ScratchFile(mmap.mmap):
    address: int
    descriptor: int


def is_large(shape: Sequence[int]) -> bool:
    """Whether an ensemble of this shape, in single precision, should wait on disk."""
    return 4 * math.prod(shape) > MEMORY_BYTES


def allocate(shape: tuple[int, ...], dtype: DTypeLike, *, on_disk: bool) -> Array:
    """Zeros. Room on the disk is reserved at once; where there is none, they are in memory after all."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not (on_disk and size and hasattr(os, "posix_fallocate")):
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile(prefix="pcanen-") as file:
            os.posix_fallocate(file.fileno(), 0, size)
            mapping = _ScratchFile(file.fileno(), size)
            mapping.descriptor = os.dup(file.fileno())
            weakref.finalize(mapping, os.close, mapping.descriptor)
    except OSError as error:
        problem = f"the temporary folder cannot take {size / 1e6:,.0f} MB of members ({error.strerror})"
        require_memory(f"{problem}, and holding them", size, "set TMPDIR to a folder with room")
        warn(f"{problem}, so they are held in memory; set TMPDIR to a folder with room")
        return np.zeros(shape, dtype)
    array = np.ndarray(shape, dtype, mapping)
    mapping.address = array.ctypes.data
    return array


def _find_file(array: Array) -> _ScratchFile | None:
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, _ScratchFile) else None


def is_on_disk(array: Array) -> bool:
    return _find_file(array) is not None


def release(*views: Array) -> None:
    """Give back the memory of these parts of arrays on disk. Their values stay. Other arrays are passed over."""
    for view in views:
        if (file := _find_file(view)) is not None and view.size:
            low, high = (address - file.address for address in byte_bounds(view))
            start = max(low - _MARGIN, 0) // mmap.PAGESIZE * mmap.PAGESIZE
            file.madvise(mmap.MADV_DONTNEED, start, min(high + _MARGIN, len(file)) - start)


def put(target: Array, values: Array) -> None:
    """`target[...] = values`, for arrays of one shape. On disk it writes to the file, which spares a fault a page."""
    if (file := _find_file(target)) is None or not target.size:
        target[...] = values
        return
    leading = next(axes for axes in range(target.ndim + 1) if target[(0,) * axes].flags.c_contiguous)
    if target[(0,) * leading].nbytes < _SHORTEST_WRITE:
        target[...] = values
        release(target)
        return
    start = target.ctypes.data - file.address
    for index in np.ndindex(target.shape[:leading]):
        offset = start + sum(at * stride for at, stride in zip(index, target.strides, strict=False))
        waiting = np.ascontiguousarray(values[index], target.dtype).data.cast("B")
        while waiting:
            written = os.pwrite(file.descriptor, waiting, offset)
            waiting, offset = waiting[written:], offset + written


def each(members: Array, numbers: Sequence[int] | None = None) -> Iterator[Array]:
    """The members, or those with these `numbers`, each released when the next is taken."""
    for number in range(len(members)) if numbers is None else numbers:
        yield members[number]
        release(members[number])


def join_batches(batches: Iterable[Array], count: int, *, on_disk: bool) -> Array:
    """One array of `count` members, which are made a batch after another. It has the first batch's precision."""
    joined, start = np.empty(0), 0
    for batch in batches:
        if not start:
            joined = allocate((count, *batch.shape[1:]), batch.dtype, on_disk=on_disk)
        put(joined[start : start + len(batch)], batch)
        start += len(batch)
    return joined


def stack_members(members: Iterable[Array], count: int, *, on_disk: bool) -> Array:
    """One array of `count` members, which are made one after another."""
    return join_batches((member[None] for member in members), count, on_disk=on_disk)


def map_members(function: Callable[[Array], Array], members: Array) -> Array:
    """`function` of each member. The result is on disk if `members` is."""
    return stack_members(map(function, each(members)), len(members), on_disk=is_on_disk(members))


def take_members(members: Array, numbers: Sequence[int]) -> Array:
    if not len(numbers):
        return members[:0]
    return stack_members(each(members, numbers), len(numbers), on_disk=is_on_disk(members))


def load_members(members: Array, numbers: Sequence[int] | None = None) -> Array:
    """A copy in memory of a small part of each member."""
    copy = np.empty((len(members if numbers is None else numbers), *members.shape[1:]), members.dtype)
    for place, member in enumerate(each(members, numbers)):
        copy[place] = member
    return copy


def average_members(members: Array, dtype: DTypeLike | None = None) -> Array:
    """The mean over the first axis, in `dtype`. Members on disk are summed in float64."""
    if not is_on_disk(members):
        return np.asarray(members.mean(axis=0, dtype=dtype))
    mean = np.empty(members.shape[1:], dtype or members.dtype)
    stretches: list[tuple[Array, Array]] = [(mean, members)]
    if members[0].flags.c_contiguous:  # a stretch of the sum stays in the cache
        rows, width = members.reshape(len(members), -1), PIECE_BYTES // 8
        stretches = [(mean.ravel()[at : at + width], rows[:, at : at + width]) for at in range(0, mean.size, width)]
    for part, parts_of_members in stretches:
        sums = np.zeros(part.shape)
        for member in each(parts_of_members):
            sums += member
        part[...] = sums / len(members)
    return mean


def multiply_members(members: Array, factors: Array) -> Array:
    """The product. Members on disk are changed in place, so the caller must have no more use for them."""
    return change_members(lambda batch: batch * factors, members)


def in_batches(members: Array) -> Iterator[Array]:
    """Members in memory all at once, and those on disk one at a time. Each batch is (count, ...)."""
    return (member[None] for member in each(members)) if is_on_disk(members) else iter([members])


def change_members(function: Callable[..., Array], members: Array, *others: Array) -> Array:
    """`function` of each batch of `members`, and of the same batch of `others`. On disk, `members` is overwritten."""
    if not is_on_disk(members):
        return function(members, *others)
    for number in range(len(members)):
        batches = [ensemble[number : number + 1] for ensemble in (members, *others)]
        put(batches[0], function(*batches))
        release(*batches)
    return members


def across_members(function: Callable[[Array], Array], members: Array, count: int) -> Array:
    """A `function` that needs all members of a cell, from (members, cells) to (count, cells).

    On disk it takes some cells at a time, and the results are on disk too.
    """
    rows = members.reshape(len(members), -1)
    if not is_on_disk(members):
        return function(rows).reshape(-1, *members.shape[1:])
    results = allocate((count, rows.shape[1]), rows.dtype, on_disk=True)
    width = max(1, PIECE_BYTES // (max(len(rows), count) * rows.itemsize))
    for start in range(0, rows.shape[1], width):
        cells = slice(start, start + width)
        put(results[:, cells], function(load_members(rows[:, cells])))
    return results.reshape(-1, *members.shape[1:])
