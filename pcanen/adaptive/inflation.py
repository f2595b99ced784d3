"""Keeping a cycled ensemble's spread honest: inflation from the innovations, relaxation, and a watch."""

import numpy as np

from pcanen.arrays import Array, Floats, ratio
from pcanen.errors import warn
from pcanen.observations.table import Located

Memory = dict[str, Array]
_FIRST_DOUBT, _DRIFT = 0.5, 0.01  # deviations: of the inflation at first, and of its change in a cycle
_MOST_INFLATION = 4.0
_MOST_DEVIATIONS = 10.0  # that one innovation counts for
_LOST_AFTER = 8  # cycles in a row


def estimated_inflation(located: Located, innovation: Floats, seen: Floats, memory: Memory) -> float:
    """The factor on the covariance, tracked from cycle to cycle by a scalar Kalman filter, and kept from 1 to 4.

    Each cycle measures it as sum w (d^2 - R) / sum w B, where B is `seen`, the variance at each observation.
    The weight w is b / (b + R)^2, with b the mean B of the row's variable, which also cancels the units.
    """
    inflation, doubt = memory.get("inflation", (1.0, _FIRST_DOUBT**2))
    doubt += _DRIFT**2
    variable, variance = located.sites.variables, located.variance
    typical = inflation * ratio(np.bincount(variable, seen), np.bincount(variable))[variable]
    weight = typical / (typical + variance) / (typical + variance)
    if (coverage := weight @ seen) > 0:
        measured = weight @ (innovation**2 - variance) / coverage
        expected = max(inflation, min(measured, _MOST_INFLATION)) * seen + variance
        noise = 2 * np.sum((weight * expected) ** 2) / coverage**2
        gain = doubt / (doubt + noise)
        inflation = np.clip(inflation + gain * (measured - inflation), 1, _MOST_INFLATION)
        doubt *= 1 - gain
    memory["inflation"] = np.array([inflation, doubt])
    return float(inflation)


def relaxation_factors(before: Array, after: Array, relaxation: float) -> Array:
    """What takes the spread `after` an update that share of the way back (Whitaker and Hamill 2012)."""
    return (1 + relaxation * ratio(before - after, after)).astype(after.dtype)


def limiting_factors(background: Array, analysis: Array) -> Array:
    """What holds the `analysis` spread to the uninflated `background` spread, which only inflation can exceed."""
    return np.where(analysis > background, ratio(background, analysis), 1).astype(analysis.dtype)


def innovation_ratio(innovation: Floats, predicted: Floats) -> float:
    """The innovations' RMS, each in units of its `predicted` variance, so 1 if all is well."""
    return float(np.sqrt(np.minimum(innovation**2 / predicted, _MOST_DEVIATIONS**2).mean()))


def watch(size: float, limit: float, memory: Memory, mend: str) -> bool:
    """Whether the `innovation_ratio` has stayed above `limit`. The first time that it has, warn."""
    streak, warned = memory.get("lost", (0, 0))
    streak = streak + 1 if size > limit else 0
    lost = bool(streak >= _LOST_AFTER)
    if lost and not warned:
        warn(
            f"the filter has lost the truth: for {_LOST_AFTER} cycles the innovations have been far above what the "
            f"spread and the observations' errors predict, now {size:.1f} times; {mend}"
        )
    memory["lost"] = np.array([streak, warned or lost], np.int64)
    return lost
