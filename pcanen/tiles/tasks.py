"""Running one function on every piece of an ensemble: here, or on the current Dask client."""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from pcanen.ensemble import Anomalies, Tile
from pcanen.errors import PcanenError
from pcanen.installations import check_installations
from pcanen.kernels.runtime import one_thread
from pcanen.progress import track
from pcanen.tiles import pieces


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


def run_tasks(
    work: Work, anomalies: Anomalies, shared: Any, tasks: list[Task], description: str
) -> Iterator[tuple[Task, Any]]:
    """Each task and its result, in order, with a progress bar if there are several."""
    client = current_client()
    if client is None or not tasks:
        results = (work(anomalies, shared, task) for task in tasks)
    else:
        results = _run_on_dask(client, work, anomalies, shared, tasks)
    numbers = range(len(tasks))
    try:
        for number in track(numbers, description) if len(tasks) > 1 else numbers:
            yield tasks[number], next(results)
    finally:
        results.close()


def _run_on_dask(client: Any, work: Work, anomalies: Anomalies, shared: Any, tasks: list[Task]) -> Any:
    """Submit a few tasks ahead of the one awaited, so that results and pieces do not pile up.

    What the tasks share is itself a task, and not scattered: the scheduler can then make it again when the
    only worker that held it dies.
    """
    from distributed import KilledWorker, wait
    from distributed.comm import CommClosedError

    held = pieces.list_arrays(anomalies)

    def submit(function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(function, _Sealed(*arguments[:1]), *arguments[1:], pure=False)

    def start(task: Task) -> Any:
        cuts = [pieces.Cut.of(part, task.layers, task.tile) for part in held]
        return submit(_run, (task, cuts), common)

    running: list[Any] = []
    try:
        check_installations(client)
        common = submit(_keep, (work, pieces.remove_arrays(anomalies), shared))
        waiting = iter(tasks)
        for _ in tasks:
            ahead = 3 * parallel_tasks() - len(running)
            running += map(start, itertools.islice(waiting, max(ahead, 0)))
            wait(running[0])
            check_installations(client)  # of workers that have joined since
            yield running.pop(0).result()
    except KilledWorker:
        raise PcanenError("Dask workers died again and again on one tile; give each worker more memory") from None
    except (CancelledError, CommClosedError) as error:
        raise PcanenError("the Dask scheduler was lost, or the work was cancelled; start it and run again") from error


class _Sealed:
    """An argument that Dask passes on as it is, without looking through it for keys and tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _keep(common: _Sealed) -> _Sealed:
    return common


def _run(share: _Sealed, common: _Sealed) -> Any:
    task, cuts = share.content
    work, hollow, shared = common.content
    with one_thread():
        return work(pieces.restore_arrays(hollow, list(cuts)), shared, task)
