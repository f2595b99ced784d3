"""Arrays that are mapped onto a file in the temporary folder. `Store` makes them, for members and large states.

The file has no name, so it is gone when the array is, even if the process is killed. Any code gives the right answer
on such an array, but what it touches stays in memory until `release` is called.
"""

import math
import mmap
import os
import tempfile
import weakref
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import DTypeLike

from pcanen.kernels.allocator import give_back_freed_memory
from pcanen.support.arrays import Array
from pcanen.support.errors import require_memory, warn

_SHORTEST_WRITE = 2**13  # bytes that repay a call to the system
_MARGIN = 2**21  # a system maps up to this much around a page that is touched


class _ScratchFile(mmap.mmap):
    address: int
    descriptor: int


_open_files: weakref.WeakSet[_ScratchFile] = weakref.WeakSet()


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros. Room on the disk is reserved at once; where there is none, they are in memory after all."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not (size and hasattr(os, "posix_fallocate")):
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
    _open_files.add(mapping)
    return array


def _find_file(array: Array) -> _ScratchFile | None:
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, _ScratchFile) else None


def holds(array: Array) -> bool:
    return _find_file(array) is not None


def release(*views: Array) -> None:
    """Give back the memory of these parts of arrays on disk. Their values stay. Other arrays are passed over."""
    for view in views:
        if (file := _find_file(view)) is not None and view.size:
            low, high = (address - file.address for address in byte_bounds(view))
            start = max(low - _MARGIN, 0) // mmap.PAGESIZE * mmap.PAGESIZE
            file.madvise(mmap.MADV_DONTNEED, start, min(high + _MARGIN, len(file)) - start)


def release_all() -> None:
    """The same for every array on disk, and if there is any, for what the allocator holds."""
    for file in (files := list(_open_files)):
        file.madvise(mmap.MADV_DONTNEED)
    if files:
        give_back_freed_memory()


def put(target: Array, values: Array) -> None:
    """`target[...] = values`, for arrays of one shape. On disk it writes to the file, which spares a fault a page."""
    if (file := _find_file(target)) is None or not target.size:
        target[...] = values
        return
    leading = next(axes for axes in range(target.ndim + 1) if target[(0,) * axes].flags.c_contiguous)
    if target[(0,) * leading].nbytes < _SHORTEST_WRITE:
        for part, own in zip(target, values, strict=True) if leading else [(target, values)]:
            part[...] = own
            release(part)
        return
    start = target.ctypes.data - file.address
    for index in np.ndindex(target.shape[:leading]):
        offset = start + sum(at * stride for at, stride in zip(index, target.strides, strict=False))
        waiting = np.ascontiguousarray(values[index], target.dtype).data.cast("B")
        while waiting:
            written = os.pwrite(file.descriptor, waiting, offset)
            waiting, offset = waiting[written:], offset + written
