"""B for the checks: the forecast's error variance at each row, with the members' pattern and the innovations' size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcanen.arrays import Booleans, Floats, Indices, group_means, ratio
from pcanen.observations.flags import Flag
from pcanen.observations.qc.limits import MARGIN
from pcanen.observations.qc.off import OFF
from pcanen.observations.qc.robust_weight import MANY_OUTLIERS, estimate_reliability
from pcanen.observations.space import ObsSpace

CHI_SQUARE_MEDIAN = 0.4549
_FEWEST_ROWS = 5  # fewer cannot outvote a bad one
_FEWEST_ON_A_LAYER = 10
_USUAL_RANGE = 2.5  # deviations of the library
_CHANCE_MEMBERS = 5  # among this many members, a quiet spot may well be chance
_ROUNDS = 8


class _Sample(NamedTuple):
    """Rows to size B by. B is a factor times `pattern`, held between `least` and `most`."""

    squares: Floats  # of the innovations
    variance: Floats
    pattern: Floats
    least: Floats
    most: Floats
    informative: Booleans
    rejected: Booleans
    layers: Indices

    def bound(self, variance: Floats) -> Floats:
        return np.maximum(np.minimum(variance, self.most), self.least)


def estimate_background_variance(space: ObsSpace, threshold: float, *, spread_is_known: bool) -> ObsSpace:
    """Size `space.background_variance`, the method's own B, so that the median innovation agrees with it.

    A median is not moved by a few gross errors. The result is never above `space.largest_variance`, and never below
    the method's own B if its spread is known. Each variable has a factor of its own.
    """
    pattern = _raise_quiet_spots(space)
    least, most = pattern * spread_is_known, space.largest_variance
    informative = space.used & (pattern > 0)
    without_a_median = pattern
    if (climate := space.climate) is not None:
        known = ~np.isnan(climate.mean)
        anomaly = space.background - climate.mean
        if "homeward" not in OFF:
            stray = np.maximum(np.abs(anomaly) - _USUAL_RANGE * np.sqrt(climate.variance), 0)
            least = np.fmax(least, stray**2 * (space.innovation * anomaly < 0))
        if "most_widest" not in OFF:
            most = np.fmax(most, MARGIN * climate.wide_variance)
        if "resting" not in OFF:
            informative &= ~(climate.at_bound & (space.innovation**2 < 4 * space.variance))
        if not spread_is_known and "otherwise" not in OFF:
            without_a_median = np.where(known, most / MARGIN, pattern)

    rejected = space.flags == Flag.OUTLIER
    sample = _Sample(space.innovation**2, space.variance, pattern, least, most, informative, rejected, space.layers)
    variance, quantities = sample.bound(without_a_median), space.quantities
    for quantity in np.flatnonzero(np.bincount(quantities[informative]) >= _FEWEST_ROWS):
        rows = (quantities == quantity) & (space.flags != Flag.MONITORED)
        variance[rows] = _fit_variance(
            sample if rows.all() else _Sample(*(column[rows] for column in sample)), threshold
        )
    return replace(space, background_variance=variance)


def _raise_quiet_spots(space: ObsSpace) -> Floats:
    """The members' variance, or more where the library varies and they by chance do not."""
    variance, layers = space.background_variance, space.layers
    typical = group_means(layers, variance)[layers]
    if "quiet" in OFF:
        return variance
    if space.climate is None:
        return (
            variance
            if "quiet_members" in OFF
            else np.maximum(variance, typical * min(_CHANCE_MEMBERS / space.members, 1))
        )
    typical_climate = group_means(layers, space.climate.variance)[layers]
    return np.fmax(variance, space.climate.wide_variance * ratio(typical, typical_climate))


def _fit_variance(sample: _Sample, threshold: float) -> Floats:
    """B for one variable's rows. The factor comes from a median, taken again without the rows that it rejects."""
    squares, variance, pattern = sample[:3]
    implied = ratio(squares / CHI_SQUARE_MEDIAN - variance, pattern)
    rows = np.flatnonzero(sample.informative)
    rows = rows[np.argsort(implied[rows])]
    say = np.ones(len(pattern)) if "say" in OFF else np.minimum(pattern / pattern[rows].mean(), 1)
    undetectable = 0 if "undetectable" in OFF else np.median(variance[rows] / pattern[rows]) / 4
    polluted = sample.rejected.mean() > MANY_OUTLIERS and sample.rejected.sum() > 1 and "polluted" not in OFF
    doubt = 1 if polluted or "doubt" in OFF else 1 + 20 / len(rows)

    reliability, factor = np.ones(len(pattern)), np.inf
    for _ in range(1 if "rounds" in OFF else _ROUNDS):
        votes = np.cumsum(say[rows] * reliability[rows])
        before, factor = factor, doubt * max(implied[rows[np.searchsorted(votes, votes[-1] / 2)]], undetectable)
        if factor > 0.98 * before:
            break
        distance = np.sqrt(squares / (sample.bound(factor * pattern) + variance))
        reliability = estimate_reliability(distance, sample.rejected | (distance > threshold), threshold)

    if "mean" not in OFF:
        weight = reliability[rows] / (variance[rows] + factor * pattern[rows].mean()) ** 2
        factor = max(factor, float(ratio(weight @ (squares - variance)[rows], weight @ pattern[rows])))
    factors = np.full(sample.layers.max() + 1, factor)
    if np.ptp(sample.layers) and np.mean(reliability == 0) < 0.5 and "layers" not in OFF:
        for layer in np.flatnonzero(np.bincount(sample.layers[rows]) >= _FEWEST_ON_A_LAYER):
            factors[layer] = max(factor, float(np.median(implied[rows[sample.layers[rows] == layer]])))
    return sample.bound(factors[sample.layers] * pattern)
