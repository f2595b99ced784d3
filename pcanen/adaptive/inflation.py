"""Keeping a cycled ensemble's spread up: inflation from the innovations, and relaxation to the prior spread."""

from dataclasses import dataclass

import numpy as np

from pcanen.adaptive.memory import Stored
from pcanen.arrays import Array, Floats, group_means, ratio
from pcanen.observations.space import ObsSpace

_FIRST_DEVIATION, _DRIFT = 0.5, 0.01  # of the inflation at first, and of its change in a cycle
_MOST_INFLATION = 4.0


@dataclass(frozen=True)
class InflationState(Stored):
    """The factor on the covariance, and the variance of that estimate."""

    inflation: Floats

    @classmethod
    def first(cls) -> "InflationState":
        return cls(np.array([1.0, _FIRST_DEVIATION**2]))

    @property
    def factor(self) -> float:
        return float(self.inflation[0])


def estimate_inflation(space: ObsSpace, ensemble_variance: Floats, state: InflationState) -> InflationState:
    """Track the factor by a scalar Kalman filter (Li, Kalnay and Miyoshi 2009), and keep it from 1 to 4.

    Each cycle measures it as sum w (d^2 - R) / sum w B, where B is `ensemble_variance` before inflation. The
    weight w is b / (b + R)^2, with b the mean B of the row's variable, which also cancels the units.
    """
    factor, uncertainty = state.inflation
    uncertainty += _DRIFT**2
    used = space.used
    quantities, variance, ensemble_variance = space.quantities[used], space.variance[used], ensemble_variance[used]
    typical = factor * group_means(quantities, ensemble_variance)[quantities]
    weight = typical / (typical + variance) / (typical + variance)
    if (coverage := weight @ ensemble_variance) > 0:
        measured = weight @ (space.innovation[used] ** 2 - variance) / coverage
        expected = max(factor, min(measured, _MOST_INFLATION)) * ensemble_variance + variance
        noise = 2 * np.sum((weight * expected) ** 2) / coverage**2
        gain = uncertainty / (uncertainty + noise)
        factor = np.clip(factor + gain * (measured - factor), 1, _MOST_INFLATION)
        uncertainty *= 1 - gain
    return InflationState(np.array([factor, uncertainty]))


def relax_to_prior_spread(prior: Array, posterior: Array, relaxation: float) -> Array:
    """RTPS (Whitaker and Hamill 2012): the `posterior` spread, taken that share of the way back to the `prior`."""
    return posterior + relaxation * (prior - posterior)


def rescale_anomalies(anomalies: Array, spread: Array, wanted: Array) -> Array:
    """`anomalies` that have `spread`, with the `wanted` one in its place."""
    return anomalies * ratio(wanted, spread).astype(anomalies.dtype)
