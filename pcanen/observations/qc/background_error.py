"""B for the checks: the forecast's error variance at each row, with the members' pattern and the innovations' size."""

from dataclasses import replace

import numpy as np

from pcanen.observations.qc.limits import MARGIN, largest_at_a_row
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, Floats, group_means, ratio

CHI_SQUARE_MEDIAN = 0.4549
_FEWEST_ROWS = 5  # fewer cannot outvote a bad one
_FEWEST_ON_A_LAYER = 10
_SMALL_SAMPLE = 20  # rows whose median is doubled, since that of few may be far too low
_CHANCE_MEMBERS = 5  # among this many members, a quiet spot may well be chance
_USUAL_RANGE = 2.5  # deviations of the library


def estimate_background_variance(space: ObsSpace, *, spread_is_known: bool) -> ObsSpace:
    """Scale `space.background_variance`, the method's own B, so that the median innovation agrees with it.

    A median is not moved by a few gross errors. Each variable has its own factor, and so has a level that is worse
    forecast than the rest. The result is never more than the library allows, and never less than the method's own
    B if its spread is known. With too few rows for a median, it is the known B, or else the climate's variance.
    """
    pattern, largest = _raise_quiet_spots(space), largest_at_a_row(space)
    variance = pattern.copy()
    if space.climate is not None and not spread_is_known:
        variance = np.where(np.isfinite(largest), largest / MARGIN, pattern)

    implied = ratio(space.innovation**2 / CHI_SQUARE_MEDIAN - space.variance, pattern)
    informative = space.used & (pattern > 0) & ~agrees_at_a_bound(space)
    quantities, layers = space.quantities, space.layers
    for quantity in np.flatnonzero(np.bincount(quantities[informative]) >= _FEWEST_ROWS):
        rows = quantities == quantity
        sample = np.flatnonzero(rows & informative)
        factor = np.quantile(implied[sample], 0.5, method="lower") * (1 + _SMALL_SAMPLE / len(sample))
        factors = np.full(layers.max() + 1, factor)
        for layer in np.flatnonzero(np.bincount(layers[sample]) >= _FEWEST_ON_A_LAYER):
            factors[layer] = max(factor, np.median(implied[sample[layers[sample] == layer]]))
        variance[rows] = factors[layers[rows]] * pattern[rows]

    least = np.maximum(pattern if spread_is_known else 0, _stray_variance(space))
    return replace(space, background_variance=np.maximum(np.minimum(variance, largest), least))


def agrees_at_a_bound(space: ObsSpace) -> Booleans:
    """Rows such as a dry gauge under a dry forecast, which say nothing of how wrong the forecast is elsewhere."""
    if space.climate is None:
        return np.zeros(len(space), bool)
    return space.climate.at_bound & (space.innovation**2 < 4 * space.variance)


def _raise_quiet_spots(space: ObsSpace) -> Floats:
    """The members' variance, or more where it is small by chance: the library's pattern, or a share of the mean."""
    variance, layers = space.background_variance, space.layers
    typical = group_means(layers, variance)[layers]
    if space.climate is None:
        return np.maximum(variance, typical * min(_CHANCE_MEMBERS / space.members, 1))
    typical_climate = group_means(layers, space.climate.variance)[layers]
    return np.fmax(variance, space.climate.wide_variance * ratio(typical, typical_climate))


def _stray_variance(space: ObsSpace) -> Floats:
    """A forecast outside the library's range, as in a cold start, is that far wrong if a row pulls it back."""
    if space.climate is None:
        return np.zeros(len(space))
    anomaly = space.background - space.climate.mean
    stray = np.maximum(np.abs(anomaly) - _USUAL_RANGE * np.sqrt(space.climate.variance), 0)
    return np.where(space.innovation * anomaly < 0, stray**2, 0)
