"""Keeping a cycled ensemble's spread up: inflation from the innovations, and relaxation to the prior spread.

Adaptive inflation is one factor for the whole state, which all the rows set within a few cycles, times a pattern
over the columns, which follows the rows nearby more slowly.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pcanen.ensemble.store import multiply_members
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive.memory import Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Singles, group_means, ratio, totals
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.taper import Taper

_FIRST_DEVIATION, _DRIFT = 0.5, 0.01  # of the factor at first, and of its change in a cycle
_PATTERN_DEVIATION = 0.15  # of the pattern's error before each cycle
_DAMPING = 0.98  # of the pattern's departure from 1, in each cycle
_LEAST, _MOST = 1.0, 4.0
_NODE_SPACING = 1.2  # radii: linear interpolation to and from such nodes smooths about as the local update's taper does


@dataclass(frozen=True)
class InflationState(Stored):
    """The factor with the variance of its estimate, and the pattern: a number for each column, or none if all are 1."""

    inflation: Floats
    inflation_pattern: Singles = field(default_factory=lambda: np.empty(0, np.float32))

    @classmethod
    def first(cls) -> "InflationState":
        return cls(np.array([1.0, _FIRST_DEVIATION**2]))

    @property
    def factor(self) -> float:
        return float(self.inflation[0])

    def pattern_at(self, space: ObsSpace) -> Array:
        if not self.inflation_pattern.size:
            return np.ones(len(space))
        return self.inflation_pattern[space.locations.cells % space.grid.layer_size]


def estimate_inflation(
    space: ObsSpace, ensemble_variance: Floats, localization: Localization, state: InflationState
) -> InflationState:
    """The state after this cycle's innovations. `ensemble_variance` is B before inflation.

    The factor times the pattern is kept from 1 to 4.
    """
    inflation = _estimate_factor(space, state.pattern_at(space) * ensemble_variance, state)
    if math.isinf(localization.radius):
        return InflationState(inflation)
    pattern = _estimate_pattern(space, inflation[0] * ensemble_variance, localization, state)
    return InflationState(inflation, pattern.clip(_LEAST / inflation[0], _MOST / inflation[0]).astype(np.float32))


def _estimate_factor(space: ObsSpace, ensemble_variance: Floats, state: InflationState) -> Floats:
    """A scalar Kalman filter (Li, Kalnay and Miyoshi 2009), on the measurement sum w (d^2 - R) / sum w B.

    The weight w is b / (b + R)^2, with b the mean B of the row's variable, which also cancels the units.
    """
    factor, uncertainty = state.inflation
    uncertainty += _DRIFT**2
    used = space.used
    quantities, variance, ensemble_variance = space.quantities[used], space.variance[used], ensemble_variance[used]
    typical = factor * group_means(quantities, ensemble_variance)[quantities]
    weight = typical / (typical + variance) / (typical + variance)
    if (coverage := weight @ ensemble_variance) > 0:
        measured = weight @ (space.innovation[used] ** 2 - variance) / coverage
        expected = max(factor, min(measured, _MOST)) * ensemble_variance + variance
        noise = 2 * np.sum((weight * expected) ** 2) / coverage**2
        gain = uncertainty / (uncertainty + noise)
        factor = np.clip(factor + gain * (measured - factor), _LEAST, _MOST)
        uncertainty *= 1 - gain
    return np.array([factor, uncertainty])


def _estimate_pattern(
    space: ObsSpace, ensemble_variance: Floats, localization: Localization, state: InflationState
) -> Floats:
    """The Gaussian approach of Miyoshi (2011), at each column, with the damping of Anderson (2009).

    With the taper t, p = sum t and b = sum t B / R, the rows nearby measure a as (sum t d^2 / R - p) / b, with the
    variance 2 (a b + p)^2 / (p b^2). That is averaged with the last estimate, each by its precision.
    """
    before = np.ones(space.grid.layer_size)
    if state.inflation_pattern.size:
        before += _DAMPING * (state.inflation_pattern - 1)
    terms = [np.ones(len(space)), ensemble_variance / space.variance, space.innovation**2 / space.variance]
    count, signal, squares = _sum_nearby(space, localization, [term * space.used for term in terms])
    precision = ratio(count * signal**2, 2 * (before * signal + count) ** 2)
    gain = precision / (precision + _PATTERN_DEVIATION**-2)
    return before + gain * (ratio(squares - count, signal) - before)


def _sum_nearby(space: ObsSpace, localization: Localization, terms: list[Floats]) -> list[Floats]:
    """At each column, the tapered sum of each of `terms`: spread onto a coarse lattice, and interpolated back."""
    grid, rows = space.grid, len(space)
    stride = max(_NODE_SPACING * localization.radius / float(np.mean(grid.steps)), 1.01)
    lattice = Lattice.of(grid, Taper.of(localization), stride)
    nodes = lattice.around(np.concatenate([space.locations.positions, grid.columns.reshape(grid.layer_size, -1)]))
    peak = (2 / 3) ** space.locations.positions.shape[1]  # the mean weight of a row at its own position
    sums = []
    for term in terms:
        at_nodes = totals(
            nodes.corners[:rows].ravel(), (nodes.shares[:rows] * term[:, None]).ravel(), len(nodes.positions)
        )
        sums.append(np.einsum("kc,kc->k", at_nodes[nodes.corners[rows:]], nodes.shares[rows:]) / peak)
    return sums


def relax_to_prior_spread(prior: Array, posterior: Array, relaxation: float) -> Array:
    """RTPS (Whitaker and Hamill 2012): the `posterior` spread, taken that share of the way back to the `prior`."""
    return posterior + relaxation * (prior - posterior)


def rescale_anomalies(anomalies: Array, spread: Array, wanted: Array) -> Array:
    """`anomalies` that have `spread`, with the `wanted` one in its place. On disk, they are overwritten."""
    return multiply_members(anomalies, ratio(wanted, spread).astype(anomalies.dtype))
