"""When glibc's allocator hands memory back to the system. If it is soon needed again, each page costs a fault."""

import ctypes
import platform

_LARGEST_REUSED = 2**25  # bytes; the most that glibc allows
_KEPT_FREE = 2**27  # a few pieces of an ensemble
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8


def reuse_freed_arrays() -> None:
    """Keep the memory of one piece of an ensemble for the next. This holds for the rest of the process."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        set_option(_M_TRIM_THRESHOLD, _KEPT_FREE)
        set_option(_M_ARENA_MAX, 1)  # or each thread keeps its own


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
