"""What moved members lack of the innovations' variance: as a share q of static members to add, or as a factor.

One estimator finds both. Each is one number for the whole state, which all the rows set within a few cycles, and a
pattern over the columns, which follows the rows nearby more slowly.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive.memory import Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Singles, group_means, ratio, totals
from pcanen.update.letkf.lattice import Lattice
from pcanen.update.letkf.taper import Taper

_FIRST_DEVIATION, _DRIFT = 0.5, 0.01  # of the factor at first, and of its change in a cycle
_PATTERN_DEVIATION = 0.15  # of the pattern's error before each cycle
_DAMPING = 0.98  # of the pattern's departure from 1, in each cycle
_LEAST, MOST = 1.0, 4.0
_UNRESOLVED = 0.04  # of R: a shortfall that the stated errors are not exact enough to show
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
        return self.inflation_pattern[space.grid.column_of(space.locations.cells)]


@dataclass(frozen=True)
class AdditiveState(Stored):
    """q with the variance of its estimate, and what each column has lately needed beyond it."""

    additive: Floats
    additive_pattern: Singles = field(default_factory=lambda: np.empty(0, np.float32))

    @classmethod
    def first(cls) -> "AdditiveState":
        return cls(np.array([0.0, _FIRST_DEVIATION**2]))

    @property
    def share(self) -> float:
        return float(self.additive[0])

    @property
    def by_column(self) -> Array | None:
        """q at each column, if any needs more than the rest beyond the estimate's noise."""
        beyond_noise = self.additive_pattern - 2 * _PATTERN_DEVIATION
        return np.clip(self.share + beyond_noise, self.share, 1) if (beyond_noise > 0).any() else None


def estimate_additive(
    space: ObsSpace, moved: Floats, static: Floats, localization: Localization, state: AdditiveState
) -> AdditiveState:
    """q, from 0 to 1, by the variances at the rows of the `moved` members and of the `static` ones.

    Innovations also hold errors that no member should carry, such as those of convection. Noise that answered them
    would build up wherever nothing is observed, so a small shortfall gets none.
    """
    additive = _track(space, moved + _UNRESOLVED * space.variance, static, state.additive, (0, 1))
    if math.isinf(localization.radius):
        return AdditiveState(additive)
    before = _DAMPING * state.additive_pattern if state.additive_pattern.size else 0.0
    pattern = _estimate_pattern(space, moved + additive[0] * static, static, localization, before)
    return AdditiveState(additive, pattern.clip(0, 1 + 2 * _PATTERN_DEVIATION).astype(np.float32))


def estimate_inflation(
    space: ObsSpace, ensemble_variance: Floats, localization: Localization, state: InflationState
) -> InflationState:
    """The state after this cycle's innovations. `ensemble_variance` is B before inflation.

    The factor times the pattern is kept from 1 to 4.
    """
    inflation = _track(space, 0, state.pattern_at(space) * ensemble_variance, state.inflation, (_LEAST, MOST))
    if math.isinf(localization.radius):
        return InflationState(inflation)
    before = 1 + _DAMPING * (state.inflation_pattern - 1) if state.inflation_pattern.size else 1.0
    pattern = _estimate_pattern(space, 0, inflation[0] * ensemble_variance, localization, before)
    return InflationState(inflation, pattern.clip(_LEAST / inflation[0], MOST / inflation[0]).astype(np.float32))


def _track(space: ObsSpace, known: Floats | float, unit: Floats, state: Floats, limits: tuple[float, float]) -> Floats:
    """The next estimate of a in E[d^2] = R + known + a unit, and its variance: Li, Kalnay and Miyoshi (2009).

    It is a scalar Kalman filter on the measurement sum w (d^2 - R - known) / sum w unit. The weight w is u / (b + R)^2,
    with u and b the means of `unit` and of the whole B over the row's variable, which also cancels the units.
    """
    estimate, uncertainty = state
    uncertainty += _DRIFT**2
    used = space.used
    quantities, variance, unit = space.quantities[used], space.variance[used], unit[used]
    known = np.broadcast_to(known, len(space))[used]
    typical = group_means(quantities, known + estimate * unit)[quantities] + variance
    weight = group_means(quantities, unit)[quantities] / typical / typical
    if (coverage := weight @ unit) > 0:
        measured = weight @ (space.innovation[used] ** 2 - variance - known) / coverage
        expected = np.clip(measured, estimate, limits[1]) * unit + known + variance
        noise = 2 * np.sum((weight * expected) ** 2) / coverage**2
        gain = uncertainty / (uncertainty + noise)
        estimate = np.clip(estimate + gain * (measured - estimate), *limits)
        uncertainty *= 1 - gain
    return np.array([estimate, uncertainty])


def _estimate_pattern(
    space: ObsSpace, known: Floats | float, unit: Floats, localization: Localization, before: Array | float
) -> Floats:
    """The a of `_track` at each column: the Gaussian approach of Miyoshi (2011). Anderson (2009) damps `before`.

    With the taper t, p = sum t, k = sum t (R + known) / R and b = sum t unit / R, the rows nearby measure a as
    (sum t d^2 / R - k) / b, with the variance 2 (a b + k)^2 / (p b^2). That and `before` are averaged by precision.
    """
    terms = [
        np.ones(len(space)),
        *(term / space.variance for term in (space.variance + known, unit, space.innovation**2)),
    ]
    count, rest, signal, squares = _sum_nearby(space, localization, [term * space.used for term in terms])
    precision = ratio(count * signal**2, 2 * (before * signal + rest) ** 2)
    gain = precision / (precision + _PATTERN_DEVIATION**-2)
    return np.asarray(before + gain * (ratio(squares - rest, signal) - before))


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
