"""How long the commands take to start, with warm caches."""

import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from bench.units import duration
from bench.work import Work

MOST_SECONDS = {"python -c 'import pcanen'": 1.6, "pcanen --help": 1.6, "pcanen twin cycles=1": 8.3}


@pytest.mark.parametrize("command", MOST_SECONDS)
def test_start_up(timed, times, report, tmp_path, command):
    program, *arguments = shlex.split(command)
    if "twin" in arguments:
        arguments.append("overwrite=true")
    line = [Path(sys.executable).with_name(program), *arguments]
    timed(command, Work(partial(subprocess.check_output, line, cwd=tmp_path)), rounds=5)
    (seconds,) = times(command)
    report("Start-up", {"command": f"`{command}`", "time": duration(seconds)})
    assert seconds < MOST_SECONDS[command]
