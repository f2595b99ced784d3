"""The robust weight: a row that is kept, but is far from the forecast, counts for less."""

from dataclasses import replace

import numpy as np

from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, Floats, ratio

K = 2.0  # no single row moves the state by more than this many deviations
MANY_OUTLIERS = 0.1  # with no more than this share of them, the rows that are left are taken to be sound


def robust_weight(space: ObsSpace, threshold: float) -> ObsSpace:
    """Give each row the share of its Kalman gain that it keeps: its K-factor, times the chance that it is sound."""
    distance = np.abs(space.innovation) / np.sqrt(space.background_variance + space.variance)
    reliability, quantities = np.ones(len(space)), space.quantities
    for quantity in np.unique(quantities[space.flags == Flag.OUTLIER]):
        rows = (quantities == quantity) & (space.flags != Flag.MONITORED)
        reliability[rows] = _estimate_reliability(distance[rows], ~space.used[rows], threshold)
    return replace(space, weights=reliability * k_factor(space.innovation, space.background_variance, space.variance))


def k_factor(innovation: Floats, background_variance: Floats, variance: Floats) -> Floats:
    """(B + R) / sqrt((B + R)^2 + B e / K^2), where e = max(d^2 - K^2 (B + R), 0).

    This is the K-factor of Sakov and Sandery (2017), who have d^2 for e. So here a row within K deviations keeps
    all its weight, and none moves the state by more than K sqrt(B).
    """
    total = background_variance + variance
    excess = np.maximum(innovation**2 / total - K**2, 0)
    return (1 + background_variance / total * excess / K**2) ** -0.5


def _estimate_reliability(distance: Floats, outliers: Booleans, threshold: float) -> Floats:
    """The probability that each row has no gross error, from its `distance` to the forecast in deviations.

    Sound rows are Gaussian and gross errors are flat (Lorenc and Hammon 1988). The flat density is that of the
    `outliers`, in the stretch beyond the threshold where they lie thickest.
    """
    if outliers.mean() <= MANY_OUTLIERS:
        return np.where(outliers, 0.0, 1.0)
    beyond = np.maximum(np.sort(distance[outliers]) - threshold, threshold)
    gross_density = np.max(np.arange(1, len(beyond) + 1) / (2 * beyond))
    sound_count = max(np.sum(~outliers) - 2 * threshold * gross_density, np.sum(~outliers) / 2)
    sound_density = sound_count * np.exp(-(np.minimum(distance, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
    return ratio(sound_density, sound_density + gross_density) * ~outliers


def weighted_variance(variance: Floats, ensemble_variance: Floats, weights: Floats) -> Floats:
    """The R that gives a row the share `weights` of its gain B / (B + R)."""
    return variance + (ensemble_variance + variance) * (1 / np.maximum(weights, 1e-6) - 1)
