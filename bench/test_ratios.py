"""Each kernel beside its baseline, and a floor under their ratio."""

import subprocess
from functools import cache

import numpy as np
import pytest

import pcanen
from bench.conftest import ROOT
from bench.units import duration
from bench.work import WORK, Work

# Our job: its baseline, and a floor. Ratios differ by a factor of two between processors, so the floor
# is about a third of the usual ratio; test_slowdown.py is the finer guard.
ROWS = {
    "tendency": ("NumPy FFT", 2.5),
    "forecast": ("SciPy solve_ivp", 5),
    "serial update, fixed": ("NumPy float64, fixed", 5),
    "serial update, moving": ("NumPy float64, moving", 4),
    "serial update, moving, both float32": ("NumPy float32, moving", 3),
    "serial update, moving, both float64": ("NumPy float64, moving", 2),
    "esrf cycle": ("DAPPER cycle", 17),
    "members, conv": ("plain Flax, conv", 0.7),
    "members, paper": ("plain Flax, paper", 0.8),
    "learned cycle": ("esrf cycle", 0.5),
}
# The largest difference from the baseline's answer. Two forecasts agree only as well as their tolerance makes them.
AGREEMENT = {"tendency": 1e-10, "forecast": 0.2, "members, conv": 1e-3, "members, paper": 1e-3}
AGREEMENT |= {name: 1e-10 if name.endswith("float64") else 1e-4 for name in ROWS if name.startswith("serial update")}


@cache
def work(name):
    return WORK[name]()


@pytest.mark.parametrize("name", [name for name in WORK if not name.endswith("analysis")])
def test_time(timed, name):
    timed(name, work(name))


def test_time_dapper(timed, seconds):
    """It runs in a process of its own, and reports its processor time."""
    python = ROOT / ".venv-dapper/bin/python"
    if not python.exists():
        pytest.skip("`make bench` installs DAPPER")
    tuned = pcanen.preset("esrf", pcanen.MultiscaleL96().grid).settings
    settings = [str(tuned[key]) for key in ("members", "radius", "inflation")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    clock = []
    with subprocess.Popen([python, "-m", "bench.dapper.cycle", *settings], cwd=ROOT, **pipes) as dapper:

        def cycle():
            print(file=dapper.stdin, flush=True)
            clock.append(float(dapper.stdout.readline().removeprefix("ready")))

        assert any(line.startswith("ready") for line in dapper.stdout)
        timed("DAPPER cycle", Work(cycle), rounds=9)
    if len(clock) > 1:
        seconds["DAPPER cycle"] = float(np.median(np.diff(clock)))


@pytest.mark.parametrize("name", AGREEMENT)
def test_same_answer(name):
    ours, theirs = (np.vstack(WORK[job]().run()) for job in (name, ROWS[name][0]))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=AGREEMENT[name])


@pytest.mark.parametrize("name", ROWS)
def test_ratio(times, report, name):
    baseline, floor = ROWS[name]
    product = f"matrix product, {work(name).precision}"
    ours, theirs, best = times(name, baseline, product)
    rate, most = work(name).flops / ours, work(product).flops / best
    row = {"work": name, "time": duration(ours), "baseline": baseline, "its time": duration(theirs)}
    row |= {"ratio": f"{theirs / ours:.3g}x"}
    row["share of matmul"] = f"{rate / most:.0%} of {most / 1e9:.0f} GFLOP/s" if rate else ""
    report("Against baselines", row)
    assert theirs / ours > floor, f"{name} should be over {floor}x on any processor"
