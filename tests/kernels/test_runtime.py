"""Jobs side by side."""

import threading

import pytest

from pcanen.kernels import runtime


@pytest.fixture
def eight_threads():
    token = runtime._allowed.set(8)
    yield
    runtime._allowed.reset(token)


def test_jobs_run_side_by_side_share_the_threads_and_come_back_in_order(eight_threads):
    together = threading.Barrier(4, timeout=30)

    def job(number):
        together.wait()
        return number, runtime.thread_count()

    assert list(runtime.map_in_threads(job, range(12))) == [(number, 2) for number in range(12)]


def test_a_failing_job_raises_and_the_far_ones_never_start(eight_threads):
    started = []

    def job(number):
        started.append(number)
        return 1 / number

    with pytest.raises(ZeroDivisionError):
        list(runtime.map_in_threads(job, range(100)))
    assert max(started) < 8
