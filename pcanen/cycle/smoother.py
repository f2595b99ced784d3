"""`smooth=N`, the lagged ensemble Kalman smoother: each update also corrects the N analyses before it."""

from dataclasses import replace

import numpy as np

from pcanen.cycle.constraints.rules import Rules
from pcanen.ensemble.store import Store
from pcanen.geometry.halo import with_equal_halo
from pcanen.methods.analysis import Analysis, Lagged
from pcanen.methods.lagged import moved_members
from pcanen.methods.method import Method
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, whole


def check_smooth(smooth: int, name: str, *, has_moved_members: bool) -> int:
    if whole("smooth", smooth, 0) and not has_moved_members:
        raise PcanenError(
            f"smooth needs members that are carried from cycle to cycle, and {name} has none; "
            "use emulated, hybrid or esrf, or drop smooth"
        )
    return int(smooth)


def within_lag(previous: Analysis | None, smooth: int) -> Analysis | None:
    """`previous`, with only the analyses that today's update is to correct."""
    return previous and replace(previous, lagged=previous.lagged[-smooth:] if smooth else ())


def carry_on(
    method: Method, rules: Rules, analysis: Analysis, state: Array, time: float | None, smooth: int
) -> Analysis:
    """`analysis`, with the earlier ones corrected, and its own mean `state` after them."""
    lagged = [_add_increment(earlier, rules, state) for earlier in analysis.lagged]
    if len(lagged) == smooth:
        lagged[0] = replace(lagged[0], members={})  # it is final
    spread, restore = rules.transforms.decode_spread(analysis.spread, state), method.grid.restore
    today = Lagged(time, restore(state.copy()), restore(spread), moved_members(method.parts, analysis))
    return replace(analysis, lagged=(*lagged, today))


def _add_increment(earlier: Lagged, rules: Rules, today: Array) -> Lagged:
    """Through today's constraints. A cell that has dried or flooded since stays as it was."""
    assert earlier.increment is not None
    transforms, grid = rules.transforms, rules.transforms.grid
    wet = np.isfinite(earlier.state) & grid.wet.reshape(grid.shape)
    state = np.where(wet, earlier.state, today)
    before = transforms.encode(state)
    after = with_equal_halo(grid, before, before + np.where(wet, earlier.increment, 0).astype(before.dtype))
    smoothed = np.ascontiguousarray(transforms.decode(after, before, state))
    rules.repair(Store(smoothed[None, None]), Store(state[None, None]))

    parts = earlier.members.values()
    variance = sum((len(part) - 1) * part.variance() for part in parts) / sum(len(part) - 1 for part in parts)
    spread = transforms.decode_spread(np.sqrt(variance), smoothed)
    return Lagged(
        earlier.time, np.where(wet, smoothed, earlier.state), np.where(wet, spread, earlier.spread), earlier.members
    )
