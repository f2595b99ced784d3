"""Compilation and threading, shared by all kernels.

Kernels release the GIL and run on plain Python threads rather than Numba's threading layers: those
either abort after a fork or are not reentrant, and their idle workers spin on cores that XLA needs.
"""

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from .cache import KernelCache

_JOBS_AT_ONCE = 4  # each holds its own arrays, and needs the interpreter between two kernels
_allowed: ContextVar[int | None] = ContextVar("threads", default=None)
# The fast-math flags leave out those that would let LLVM drop a NaN check.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of other kernels' inner loops, which LLVM would find too big to inline."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def uncounted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that makes no array, and so can skip the atomic counting of references to those it is given."""
    return kernel(function, _nrt=False)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where a folder is writable."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or the source cannot be read
        compiled._cache = KernelCache(function)  # what `cache=True` does, with another class
    return compiled


def thread_count() -> int:
    """Follow `NUMBA_NUM_THREADS` and `numba.set_num_threads`, without starting a threading layer."""
    if allowed := _allowed.get():
        return allowed
    try:
        numba.threading_layer()
    except ValueError:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


@contextmanager
def one_thread() -> Iterator[None]:
    """Run kernels on the calling thread alone, where something else shares out the cores."""
    before = _allowed.set(1)
    try:
        yield
    finally:
        _allowed.reset(before)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[Any]:
    """For small matrix products: BLAS threads spin after them, on cores that the kernels need."""
    return _blas().limit(limits=1)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="pcanen")


def threaded(function: Callable[..., None], count: int, *arguments: Any, grain: int = 1) -> None:
    """Call `function(start, stop, *arguments)` over `range(count)`, at least `grain` items a thread.

    Items must be independent, which makes the result the same on any number of threads.
    """
    threads = min(thread_count(), count // grain) if count >= 2 * grain else 1
    edges = [count * i // threads for i in range(threads + 1)]
    others = [_pool(os.getpid()).submit(function, edges[i], edges[i + 1], *arguments) for i in range(1, threads)]
    function(0, edges[1], *arguments)
    for other in others:
        other.result()


def _next_ticket(_: Any, tickets: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = context.make_array(tickets)(context, builder, values[0]).data
        return builder.atomic_rmw("add", counter, context.get_constant(tickets.dtype, 1), "monotonic")

    return tickets.dtype(tickets), generate


next_ticket: Any = intrinsic(_next_ticket)  # in a kernel of `by_ticket`: 0, 1, 2, ..., each to one thread only


def by_ticket(function: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call `function(tickets, *arguments)` on each thread. It takes its `count` items by `next_ticket(tickets)`.

    So a thread that wakes late, or has a slower core, takes fewer.
    """
    tickets = np.zeros(1, np.intp)
    threaded(lambda *_: function(tickets, *arguments), count)


def for_each(function: Callable[[Any], None], items: Iterable[Any]) -> None:
    """Call `function` on independent `items` of unequal cost: each thread takes the next when it is free."""
    waiting = list(items)[::-1]

    def work(*_: int) -> None:
        while True:
            try:
                item = waiting.pop()
            except IndexError:
                return
            function(item)

    try:
        threaded(work, len(waiting))
    finally:
        waiting.clear()


def map_in_threads(function: Callable[[Any], Any], jobs: Iterable[Any]) -> Generator[Any, None, None]:
    """`function` of each job, in order. A few run at once, so one reads while another sums, and share the threads."""
    count = min(thread_count(), _JOBS_AT_ONCE)
    share, waiting = thread_count() // count, iter(jobs)
    if count == 1:
        yield from map(function, waiting)
        return

    def run(job: Any) -> Any:
        _allowed.set(share)
        return function(job)

    running: deque[Future[Any]] = deque()
    with _blas().limit(limits=share), ThreadPoolExecutor(count, thread_name_prefix="pcanen-job") as pool:
        try:
            while True:
                ahead = itertools.islice(waiting, 2 * count - len(running))
                running.extend(pool.submit(copy_context().run, run, job) for job in ahead)
                if not running:
                    return
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
