"""Time and memory at ten times the size."""

import math
import tracemalloc

import pytest

from bench.units import duration, gigabytes
from bench.work import WORK, cycle, forecast

MOST = 15  # times the cost for ten times the size; the slack is for leaving the caches
# With every 4th point observed there is no room for ten times as many, so that pair is on the large grid.
SIZES = {
    "standard": {},
    "state": {"J": 640},
    "members": {"members": 1000},
    "sparse": {"J": 640, "every": 40},
}
PAIRS = {"state": ("standard", "state"), "members": ("standard", "members"), "observations": ("sparse", "state")}
METHODS = ("esrf", "pcanenoi")
_allocated = {}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", METHODS)
def test_time(timed, method, size):
    work = cycle(method, cycles=4, **SIZES[size])
    timed((method, size), work, rounds=5)
    tracemalloc.start()
    work.run()
    _allocated[method, size] = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("grown", PAIRS)
@pytest.mark.parametrize("method", METHODS)
def test_growth_is_linear(times, report, method, grown):
    small, large = ((method, size) for size in PAIRS[grown])
    before, after = times(small, large)
    memory = _allocated[large] / _allocated[small]
    report(
        "At ten times the size",
        {
            "work": f"{method} cycle",
            "ten times the": grown,
            "time": f"{after / before:.1f}x",
            "arrays": f"{memory:.1f}x",
        },
    )
    assert max(after / before, memory) < MOST


@pytest.mark.parametrize(("K", "J"), [(41, 64), (411, 64), (41, 642), (4111, 64), (41, 6417)])
def test_time_forecast(timed, K, J):
    timed((K, J), forecast(K=K, J=J), rounds=10 if K * J > 10**5 else None)


@pytest.mark.parametrize(("K", "J"), [(411, 642), (4111, 6417)])
def test_growth_with_large_scales(times, report, K, J):
    """A state as large, but grown by J, has a linear cost and leaves the caches in the same way."""
    standard, by_K, by_J = times((41, 64), (K, 64), (41, J))
    logarithm = math.log(K) / math.log(41)
    row = {"K": f"{K:,}", "forecast": f"{by_K / standard:.1f}x", "K log K": f"{K / 41 * logarithm:.1f}x"}
    report("More large scales", row | {"as large a state, by J": f"{by_J / standard:.1f}x"})
    assert by_K / by_J < logarithm * MOST / 10


@pytest.mark.parametrize("name", ["316 x 316 analysis", "1000 x 1000 analysis"])
def test_time_plane(timed, name):
    before, after = timed(name, WORK[name](), rounds=2)
    assert after < before / 2


def test_a_million_cells(times, report, peak_memory):
    names = "316 x 316 analysis", "1000 x 1000 analysis"
    small, large = times(*names)
    peak = peak_memory(names[1])
    row = {"work": names[1], "time": duration(large), "against a tenth": f"{large / small:.1f}x"}
    report("A large grid", row | {"peak memory": gigabytes(peak)})
    assert large < min(120, 13 * small)
    assert peak < 3e9
