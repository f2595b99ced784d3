"""Starting a local Dask cluster, or joining one that is running."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pcanen.errors import PcanenError, first_line, require_memory, warn, whole

CONNECT_SECONDS = 5.0
_WORKER_BYTES = 4e8  # the least that one needs


@contextmanager
def cluster(workers: int | None = None, scheduler: str | None = None) -> Iterator[Any]:
    """A Dask client that the local update uses within the block; or None, if neither argument is given.

    Args:
        workers: start this many processes of one thread each, which only this machine can reach.
        scheduler: the address of a running scheduler, such as tcp://host:8786. It is left running.
    """
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise PcanenError("workers starts a cluster and scheduler joins one; give only one of them")
    if workers is not None:
        workers = whole("workers", workers)
        require_memory(f"workers={workers}", _WORKER_BYTES * workers, "lower workers")
    elif not isinstance(scheduler, str) or not scheduler.strip():
        raise PcanenError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}")
    try:
        import distributed
    except ImportError:
        raise PcanenError("workers and scheduler need Dask; pip install 'dask[distributed]'") from None

    with ExitStack() as stack:
        if workers is None:
            yield stack.enter_context(_joined(distributed, str(scheduler)))
            return
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pcanen-", ignore_cleanup_errors=True))
        yield stack.enter_context(distributed.Client(stack.enter_context(_started(distributed, workers, scratch))))


def _started(distributed: Any, workers: int, scratch: str) -> Any:
    import dask.config
    from distributed.system import MEMORY_LIMIT

    try:
        with dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}):
            return distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=MEMORY_LIMIT // workers,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=scratch,
                silence_logs=logging.ERROR,
            )
    except RuntimeError as error:
        raise PcanenError(
            f"the Dask workers did not start ({first_line(error)}); each imports your script, "
            "so put its work under `if __name__ == '__main__':`"
        ) from None


def _joined(distributed: Any, address: str) -> Any:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise PcanenError(
            f"cannot reach a Dask scheduler at {address} ({first_line(error)}); "
            "check that it runs there, or use workers=N for a cluster on this machine"
        ) from None
    if not client.nthreads():
        warn(f"the Dask scheduler at {address} has no workers yet; the analysis will wait for them")
    return client
