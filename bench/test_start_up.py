"""How long the commands take to start, with warm caches."""

import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from bench.conftest import GUARD
from bench.units import duration
from bench.work import Work

TARGETS = {"python -c 'import pcanen'": 1, "pcanen --help": 1, "pcanen twin cycles=1": 5}


@pytest.mark.parametrize("command", TARGETS)
def test_start_up(timed, times, report, tmp_path, command):
    program, *arguments = shlex.split(command)
    arguments += ["overwrite=true"] * ("twin" in arguments)
    line = [Path(sys.executable).with_name(program), *arguments]
    timed(command, Work(partial(subprocess.check_output, line, cwd=tmp_path)), rounds=5)
    (seconds,) = times(command)
    report("Start-up", {"command": f"`{command}`", "time": duration(seconds), "target": f"{TARGETS[command]} s"})
    assert seconds < TARGETS[command] / GUARD
