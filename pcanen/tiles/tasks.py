"""Running one function on every piece of an ensemble: on threads here, or on the current Dask client."""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

from pcanen.ensemble.anomalies import Anomalies, Tile, is_thread_safe
from pcanen.kernels.runtime import map_in_threads, one_thread
from pcanen.support.errors import PcanenError
from pcanen.support.installations import check_installations
from pcanen.support.progress import track
from pcanen.tiles import pieces

PAUSE_SECONDS = 30.0  # for which all workers may stay paused


class Task(NamedTuple):
    """A piece to work on, and whatever else only it needs."""

    layers: slice
    tile: Tile
    extra: Any = None


Work = Callable[[Any, Any, Task], Any]  # (anomalies, what all tasks share, task) -> result


def current_client() -> Any:
    """The Dask client that the user has open, or None. Dask is not imported to find out."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:
        return None  # a task that waited for other tasks could hold the only thread that can run them
    try:
        return distributed.default_client()
    except ValueError:
        return None


def parallel_tasks() -> int:
    """How many tasks can run at once."""
    client = current_client()
    return 1 if client is None else max(1, sum(client.nthreads().values()))


def share_gpu() -> None:
    """Have JAX take a card's memory as it needs it. By default each process claims most of it when JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def run_tasks(
    work: Work, anomalies: Anomalies, shared: Any, tasks: list[Task], description: str
) -> Iterator[tuple[Task, Any]]:
    """Each task and its result, in order. A worker is sent its own piece of those members that are arrays."""
    if current_client() is None:
        each = partial(work, anomalies, shared)
        side_by_side = len(tasks) > 1 and is_thread_safe(anomalies)
        done = map_in_threads(each, tasks) if side_by_side else (each(task) for task in tasks)
        results = _with_progress(done, len(tasks), description)
    else:
        held = pieces.list_arrays(anomalies)
        jobs = ((task, [pieces.Cut.of(part, task.layers, task.tile) for part in held]) for task in tasks)
        common = work, pieces.remove_arrays(anomalies), shared
        results = run_each(_work_on_cuts, common, jobs, len(tasks), description)
    with closing(results):
        yield from zip(tasks, results, strict=True)


def _work_on_cuts(common: tuple[Work, Any, Any], job: tuple[Task, list[pieces.Cut]]) -> Any:
    (work, hollow, shared), (task, cuts) = common, job
    return work(pieces.restore_arrays(hollow, list(cuts)), shared, task)


def run_each(
    function: Callable[[Any, Any], Any], shared: Any, jobs: Iterable[Any], count: int, description: str
) -> Generator[Any, None, None]:
    """`function(shared, job)` for each of `count` jobs, in order, with a progress bar if there are several.

    Jobs are taken from `jobs` only a few ahead of their results, so each may be large.
    """
    client = current_client()
    if client is None or not count:
        results = (function(shared, job) for job in jobs)
    else:
        results = _run_on_dask(client, function, shared, iter(jobs), count)
    return _with_progress(results, count, description)


def _with_progress(results: Generator[Any, None, None], count: int, description: str) -> Generator[Any, None, None]:
    with closing(results):
        for _ in track(range(count), description) if count > 1 else range(count):
            yield next(results)


def _run_on_dask(client: Any, function: Callable[..., Any], shared: Any, jobs: Iterator[Any], count: int) -> Any:
    """Submit a few jobs ahead of the one awaited, so that results and pieces do not pile up.

    What the jobs share is itself a task, and not scattered: the scheduler can then make it again when the
    only worker that held it dies.
    """
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    def submit(runner: Callable[..., Any], content: Any, *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(runner, _Sealed(content), *arguments, pure=False)

    running: list[Any] = []
    try:
        check_installations(client)
        common = submit(_keep, (function, shared))
        for _ in range(count):
            ahead = 3 * parallel_tasks() - len(running)
            running += (submit(_run, job, common) for job in itertools.islice(jobs, max(ahead, 0)))
            _await(client, running[0])
            check_installations(client)  # of workers that have joined since
            yield running.pop(0).result()
    except KilledWorker:
        raise PcanenError("Dask workers died again and again on one tile; give each worker more memory") from None
    except (CancelledError, CommClosedError) as error:
        raise PcanenError("the Dask scheduler was lost, or the work was cancelled; start it and run again") from error


def _await(client: Any, future: Any) -> None:
    """Dask pauses a worker that is short of memory, and what JAX holds is never freed, so the pause may never end."""
    from distributed import wait

    looks = 0
    while looks < 3:
        with suppress(TimeoutError):
            wait(future, timeout=PAUSE_SECONDS / 3)
            return
        statuses = client.run_on_scheduler(_list_statuses)
        looks = looks + 1 if set(statuses) == {"paused"} else 0
    raise PcanenError("every Dask worker has paused for want of memory; give each more, or use fewer workers")


def _list_statuses(dask_scheduler: Any) -> list[str]:
    return [worker.status.name for worker in dask_scheduler.workers.values()]


class _Sealed:
    """An argument that Dask passes on as it is, without looking through it for keys and tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _keep(common: _Sealed) -> _Sealed:
    return common


def _run(job: _Sealed, common: _Sealed) -> Any:
    function, shared = common.content
    share_gpu()
    with one_thread():
        return function(shared, job.content)
