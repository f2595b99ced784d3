"""One lock around the NetCDF and HDF5 libraries, which crash when two threads enter them at once."""

import threading
from contextlib import ContextDecorator


class _ProcessLock(ContextDecorator):
    """A re-entrant lock that a lazy array can take to another process, where it becomes that process's lock."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def acquire(self, blocking: bool = True) -> bool:
        return self._lock.acquire(blocking)

    def release(self) -> None:
        self._lock.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "netcdf_lock"


netcdf_lock = _ProcessLock()
