"""The guard against slowdowns: each job, timed in turns with the same job in an earlier commit.

Both run on this machine at the same time, so neither the processor nor its load decides the result.
"""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from bench.conftest import GUARD, ROOT
from bench.test_ratios import ROWS
from bench.units import duration

JOBS = [name for name in ROWS if not name.endswith("both float32")] + ["pcanenoi cycle"]
TURNS = 20


@pytest.fixture(scope="session")
def earlier(request, tmp_path_factory):
    """A folder that holds the earlier commit."""
    if request.config.getoption("benchmark_disable"):
        pytest.skip("not timed in this run")
    if not (ROOT / ".git").exists():
        pytest.skip("there is no history to compare with")
    last_change = ["git", "log", "-1", "--format=%H", "--", "bench/work.py"]
    commit = request.config.getoption("against") or subprocess.check_output(last_change, cwd=ROOT, text=True).strip()
    folder = tmp_path_factory.mktemp("earlier")
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def server(name, folder):
    command = [sys.executable, "-P", ROOT / "bench/serve.py", name]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def best_time(process):
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


@pytest.mark.parametrize("name", JOBS)
def test_no_slower_than_before(earlier, report, name):
    with ExitStack() as stack:
        processes = [stack.enter_context(server(name, folder)) for folder in (earlier, ROOT)]
        assert [process.stdout.readline() for process in processes] == ["ready\n"] * 2, "a commit lacks this job"
        turns = [[best_time(process) for process in processes] for _ in range(TURNS)]
    before, now = map(min, zip(*turns, strict=True))
    ratio = {"speed": f"{before / now:.2f}x"}
    report("Against the earlier commit", {"work": name, "then": duration(before), "now": duration(now)} | ratio)
    assert before / now > GUARD, f"{name} takes {now / before:.2f} times as long as it did"
