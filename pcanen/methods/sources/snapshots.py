"""What stands in for a forecast's error: a library's states, their differences, or a band of their periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError, whole


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Snapshot k is the sum over j of `factors[j]` times state `firsts[k] + offsets[j]`."""

    firsts: Indices
    offsets: Indices
    factors: Floats

    def __len__(self) -> int:
        return len(self.firsts)

    def of(self, states: Array) -> Array:
        """The snapshots (len(self), values) of `states` (count, values)."""
        total = np.zeros((len(self), states.shape[1]), states.dtype)
        for offset, factor in zip(self.offsets, self.factors.tolist(), strict=True):
            total += factor * states[self.firsts + offset]
        return total

    def on_states(self, weights: Floats, count: int) -> Floats:
        """Weights on the snapshots (members, len(self)), as weights on the `count` states."""
        total = np.zeros((len(weights), count))
        for offset, factor in zip(self.offsets, self.factors, strict=True):
            total[:, self.firsts + offset] += factor * weights
        return total


def states(library: Library) -> Snapshots:
    return Snapshots(np.arange(len(library)), np.zeros(1, np.intp), np.ones(1))


def differences(library: Library, lag: int) -> Snapshots:
    """(x[t + lag] - x[t]) / sqrt(2), which has the states' own variance once they are unrelated."""
    return Snapshots(_unbroken(library, lag), np.array([0, lag]), np.array([-1, 1]) / np.sqrt(2))


def band_pass(library: Library, short: int, long: int) -> Snapshots:
    """The mean of `short` consecutive states, less the mean of the `long` around them."""
    factors = np.full(long, -1 / long)
    start = (long - short) // 2
    factors[start : start + short] += 1 / short
    return Snapshots(_unbroken(library, long - 1), np.arange(long), factors)


def check_band(band: Any) -> tuple[int, int]:
    if isinstance(band, str) or not isinstance(band, Sequence) or len(band) != 2:
        raise PcanenError(f"band must be two numbers of states, such as [3,30], not {band!r}")
    short = whole("the first number of band", band[0])
    return short, whole("the second number of band", band[1], least=short + 1)


def _unbroken(library: Library, steps: int) -> Indices:
    """The states that are followed by `steps` more, with no gap in time and no change of trajectory."""
    joined = np.ones(max(len(library) - 1, 0), bool)
    if library.trajectories is not None:
        joined &= np.diff(library.trajectories) == 0
    if library.times is not None and joined.any():
        intervals = np.diff(library.times)
        usual = np.quantile(intervals[joined], 0.5, method="lower")
        joined &= np.abs(intervals - usual) < usual / 4  # months differ by a tenth
    stretch = np.concatenate([[0], np.cumsum(~joined)])
    firsts = np.arange(max(len(library) - steps, 0))
    return firsts[stretch[firsts] == stretch[firsts + steps]]
