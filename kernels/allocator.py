"""When glibc's allocator hands memory back to the system. If it is soon needed again, each page costs a fault."""

import ctypes
import platform

import numpy as np

_LARGEST_REUSED = 30 * 2**20  # bytes; a block of 32 MB or more has no effect on the allocator
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def reuse_freed_arrays() -> None:
    """Once glibc has freed a block of some size, it keeps smaller ones for reuse. This block is never touched."""
    np.empty(_LARGEST_REUSED, np.uint8)


def give_back_freed_memory() -> None:
    """Hand over the freed blocks that lie between those in use, before work whose arrays are too large for them."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def keep_all_memory() -> None:
    """Reuse blocks of any size, such as XLA's for each step of training.

    This holds for the rest of the process, so only a command may ask for it.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    set_option = ctypes.CDLL(None).mallopt
    set_option(_M_ARENA_MAX, 1)  # the other threads' arenas cannot hold a large block
    set_option(_M_MMAP_MAX, 0)
    set_option(_M_TRIM_THRESHOLD, 2**31 - 1)
