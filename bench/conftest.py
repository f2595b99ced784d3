"""Timing by pytest-benchmark, and the tables that the run ends with."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rich import box
from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_limits

from bench.synthetic import THREAD_SETTINGS, pin_to_cores

ROOT = Path(__file__).parents[1]
GUARD = 0.6  # a job fails below this share of its reference speed
_TABLES = pytest.StashKey[dict]()


def pytest_addoption(parser):
    parser.addoption("--against", help="the commit to time against; by default the last that changed bench/work.py")


def pytest_configure():
    """Every job and baseline gets one core. XLA would otherwise take them all, whatever the others are given."""
    os.environ.update(dict.fromkeys((*THREAD_SETTINGS, "PJRT_NPROC"), "1"))
    threadpool_limits(1)
    pin_to_cores()


@pytest.fixture(scope="session")
def seconds():
    """The median time of each job so far, by name."""
    return {}


@pytest.fixture
def timed(benchmark, seconds):
    """Times a `Work` after a first run that compiles it, and returns that run's result."""

    def measure(name, work, rounds=None):
        result = work.run()
        if benchmark.disabled:
            return benchmark(lambda: result)
        time.sleep(0.3)  # the last job's BLAS threads stop spinning
        if rounds:
            benchmark.pedantic(work.run, rounds=rounds)
        else:
            benchmark(work.run)
        seconds[name] = benchmark.stats.stats.median / work.count
        return result

    return measure


@pytest.fixture
def times(seconds):
    """The times of the named jobs. Skips the test if they were not timed in this run."""

    def look_up(*names):
        if not all(name in seconds for name in names):
            pytest.skip("not timed in this run")
        return [seconds[name] for name in names]

    return look_up


@pytest.fixture(scope="session")
def peak_memory():
    """The peak resident bytes of a fresh process that does one job."""
    return lambda name: int(subprocess.check_output([sys.executable, "-m", "bench.work", name], cwd=ROOT))


@pytest.fixture
def report(request):
    """Adds a row, given as headings and cells, to one of the closing tables."""
    tables = request.config.stash.setdefault(_TABLES, {})
    return lambda title, row: tables.setdefault(title, []).append(row)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    console = Console(width=160, color_system=None)
    for title, rows in config.stash.get(_TABLES, {}).items():
        table = Table(*rows[0], box=box.MARKDOWN)
        for row in rows:
            table.add_row(*row.values())
        with console.capture() as capture:
            console.print(table)
        terminalreporter.write(f"\n{title}\n{capture.get()}")
