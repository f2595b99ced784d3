"""Starting a local Dask cluster, or joining one that is running."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pcanen.support.errors import PcanenError, first_line, require_memory, warn, whole
from pcanen.support.installations import check_installations
from pcanen.support.memory import measure_free_memory
from pcanen.tiles.tasks import share_gpu

CONNECT_SECONDS = 5.0
_WORKER_BYTES = 4e8  # the least that one needs


@contextmanager
def cluster(workers: int | None = None, scheduler: str | None = None) -> Iterator[Any]:
    """A Dask client that the emulator and the local update use within the block; or None, if neither argument is given.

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

    share_gpu()  # this process may train a network, on the card that the workers then need
    with ExitStack() as stack:
        if workers is None:
            client = stack.enter_context(_connect(distributed, str(scheduler)))
            stack.enter_context(client.as_current())
            _await_worker(client, str(scheduler))
            yield client
            return
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pcanen-", ignore_cleanup_errors=True))
        local_cluster = stack.enter_context(_start_cluster(distributed, workers, scratch))
        yield stack.enter_context(distributed.Client(local_cluster))


def _start_cluster(distributed: Any, workers: int, scratch: str) -> Any:
    import dask.config

    try:
        with dask.config.set(
            {"distributed.worker.multiprocessing-method": "spawn", "distributed.worker.memory.pause": False}
        ):
            return distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=measure_free_memory() // workers,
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


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # or a failed one stays
    except (OSError, ValueError, TypeError) as error:
        raise PcanenError(
            f"cannot reach a Dask scheduler at {address} ({first_line(error)}); "
            "check that it runs there, or use workers=N for a cluster on this machine"
        ) from None


def _await_worker(client: Any, address: str) -> None:
    """Check the cluster before any long work, and wait for a first worker, so that there is one to check."""
    check_installations(client)
    if not client.nthreads():
        warn(f"the Dask scheduler at {address} has no workers yet; the analysis will wait for them")
        client.wait_for_workers(1)
        check_installations(client)
