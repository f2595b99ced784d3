"""How costly a forecast must be before a one-forecast method beats an equally accurate ESRF on the clock.

With forecasts of cost c, the method takes a + c a cycle and an ESRF of N members takes b + N c.
"""

import pytest

from bench.units import duration
from bench.work import cycle, forecast
from pcanen.support.settings import verbatim

# The members of a two-scale ESRF that is as accurate, read off the curve in docs/accuracy.md.
EQUALS = {"enoi": 2, "anenoi": 2, "canenoi": 3, "pcanenoi": 4, "pcanenoi_ae": 3, "pcanenoi_paper": 4, "learned": 15}
EQUALS["emulated"] = 70


def test_time_forecast(timed):
    timed("toy forecast", forecast())


@pytest.mark.parametrize("preset", EQUALS)
def test_time_analysis(timed, preset):
    timed((preset, "analysis"), cycle(preset, cycles=10, free_model=True), rounds=3)


@pytest.mark.parametrize("members", sorted(set(EQUALS.values())))
def test_time_small_esrf(timed, members):
    tuned = verbatim("sweep/esrf_size")["tuned"]["two"]
    settings = tuned[{2: "n3", 3: "n3", 4: "n5", 15: "n10", 70: "n100"}[members]] | {
        "wavelength": tuned["wavelength"],
        "members": members,
    }
    timed((members, "analysis"), cycle("esrf", free_model=True, **settings), rounds=3)


@pytest.mark.parametrize("preset", EQUALS)
def test_break_even(times, report, preset):
    members = EQUALS[preset]
    ours, theirs, toy = times((preset, "analysis"), (members, "analysis"), "toy forecast")
    cost = max(ours - theirs, 0) / (members - 1)
    row = {"method": f"`{preset}`", "its analysis": duration(ours), "equal ESRF": f"{members} members"}
    row |= {"that analysis": duration(theirs), "break-even forecast": duration(cost)}
    report("Break-even", row | {"in Lorenz-96 forecasts": f"{cost / toy:.0f}"})
    assert cost < 0.25  # so any model this slow is better off with one forecast
