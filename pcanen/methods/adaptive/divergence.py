"""Watching for filter divergence: innovations that stay far above what the spread and the errors predict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Indices
from pcanen.support.errors import warn

_MOST_DEVIATIONS = 10.0  # that one innovation counts for
_LOST_AFTER = 8  # cycles in a row
_LIMIT, _LIMIT_WITH_A_FIXED_SPREAD = 2.0, 5.0  # a spread that is tuned for the least error can be far below that error
_NO_SPREAD = 1e-3  # of the observations' error variance


@dataclass(frozen=True)
class DivergenceState(Stored):
    """How many cycles in a row have been over the limit, and whether the run has warned of it."""

    lost: Indices

    @property
    def has_diverged(self) -> bool:
        return bool(self.lost[0] >= _LOST_AFTER)


def innovation_ratio(space: ObsSpace) -> float:
    """The RMS of d / sqrt(B + R), which is 1 if all is well."""
    squares = space.innovation**2 / (space.ensemble_variance + space.variance)
    return float(np.sqrt(np.minimum(squares, _MOST_DEVIATIONS**2).mean()))


def watch_divergence(used: ObsSpace, spread: object, memory: Memory) -> dict[str, Any]:
    """Compare the innovations with what the spread and the errors predict, and warn if they stay apart."""
    if not len(used):
        return {}
    ratio = innovation_ratio(used)
    _warn_of_no_spread(used, ratio)
    state = count_lost_cycles(ratio, spread, DivergenceState.load(memory))
    state.store(memory)
    return {"innovation_ratio": ratio, "lost": state.has_diverged}


def count_lost_cycles(ratio: float, spread: object, state: DivergenceState | None) -> DivergenceState:
    """Count the cycles in which the `innovation_ratio` is too high. The first time that they are too many, warn."""
    streak, warned = (0, 0) if state is None else state.lost
    limit = _LIMIT if spread in (None, "auto") else _LIMIT_WITH_A_FIXED_SPREAD
    streak = streak + 1 if ratio > limit else 0
    if streak >= _LOST_AFTER and not warned:
        mend = "raise inflation or members, or lower radius" if spread is None else "raise spread, or check the model"
        warn(
            f"the filter has lost the truth: for {_LOST_AFTER} cycles the innovations have been far above what the "
            f"spread and the observations' errors predict, now {ratio:.1f} times; {mend}"
        )
    return DivergenceState(np.array([streak, warned or streak >= _LOST_AFTER], np.int64))


def _warn_of_no_spread(space: ObsSpace, ratio: float) -> None:
    """Members that are nearly alike correct nothing, however far off the forecast is."""
    if ratio > _LIMIT and 0 < np.max(space.ensemble_variance / space.variance) < _NO_SPREAD:
        warn(
            "the ensemble has next to no spread at the observations, so it cannot correct the forecast; "
            "start from members that differ, or use method=hybrid with a library"
        )
