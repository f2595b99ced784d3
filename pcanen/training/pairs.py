"""Which states of a library follow one another."""

from dataclasses import dataclass

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.support.arrays import Floats, Indices
from pcanen.support.errors import PcanenError

_JITTER = 0.12  # months differ in length by up to 11%


@dataclass(frozen=True, eq=False)
class Succession:
    """A library's unbroken stretches, and the time between their states, if it has times.

    `stretches` numbers each row's. A new one starts with each trajectory, and after each gap in time.
    """

    stretches: Indices
    step: float | None

    @classmethod
    def of(cls, library: Library) -> "Succession":
        follows, step = np.ones(max(len(library) - 1, 0), bool), None
        if library.trajectories is not None:
            follows = np.diff(library.trajectories) == 0
        if library.times is not None:
            gaps = np.diff(library.times)
            follows &= gaps > 0
            if follows.any():
                step = _commonest(gaps[follows])
                follows &= np.abs(gaps - step) <= _JITTER * step
        return cls(np.concatenate([[0], np.cumsum(~follows)]), step)

    def firsts(self, lag: int) -> Indices:
        """The rows that have another state `lag` steps on, with none missing between."""
        return np.flatnonzero(self.stretches[lag:] == self.stretches[:-lag])


def split_pairs(
    firsts: Indices, lag: int, fraction: float, seasons: Floats | None, name: str
) -> tuple[Indices, Indices]:
    """The first rows of pairs to train and to validate on, which share no state.

    The latter are the last `fraction` of the pairs: of each quarter of the year, if the states have `seasons`.
    """
    quarters = np.zeros(len(firsts)) if seasons is None else np.floor(4 * seasons[firsts]) % 4
    by_quarter = [firsts[quarters == quarter] for quarter in np.unique(quarters)]
    held = [rows[len(rows) - round(fraction * len(rows)) :] for rows in by_quarter]
    validation = np.unique(np.concatenate([*held, firsts[-1:]]))
    unseen = np.union1d(validation, validation + lag)
    training = firsts[~np.isin(firsts, unseen) & ~np.isin(firsts + lag, unseen)]
    if not len(training):
        raise PcanenError(
            f"{name} has {len(firsts)} pairs of states {lag} step apart within one run, too few to train and "
            "validate an emulator; give more consecutive states, evenly spaced in time"
        )
    return training, validation


def _commonest(gaps: Floats) -> float:
    """The typical gap in the largest group of nearly equal ones."""
    gaps = np.sort(gaps)
    ends = np.searchsorted(gaps, gaps * (1 + _JITTER), side="right")
    start = int(np.argmax(ends - np.arange(len(gaps))))
    return float(np.median(gaps[start : ends[start]]))
