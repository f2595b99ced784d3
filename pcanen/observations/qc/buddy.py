"""The buddy check: do the neighbours agree? A forecast's error is smooth, and an instrument's is its own."""

from dataclasses import replace

import numpy as np

from pcanen.observations.flags import Flag
from pcanen.observations.qc.blacklist import find_cause
from pcanen.observations.qc.limits import largest_at_a_row
from pcanen.observations.qc.neighbours import COUNT, Neighbours
from pcanen.observations.qc.robust_weight import MANY_OUTLIERS, K
from pcanen.observations.space import ObsSpace, number_labels
from pcanen.support.arrays import Booleans, Floats

_MOST_EXTREME = 3.0  # times the threshold, in deviations of the climate
_GRADUAL = 0.15  # of an extreme row's innovation, which the sound rows beside it reach


def buddy_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Keep a large innovation that the neighbours share.

    As in the adaptive buddy check of Dee et al. (2001), the tolerance follows the local innovations. Where half of
    a row's six neighbours have an innovation of at least s, with its sign, B + R is raised to s^2. A row that an
    earlier check rejected is judged again by that B, so an event that the forecast missed is kept. Many outliers
    that lie at random among sound rows are no event, and cannot vouch for each other.
    """
    checked = space.flags != Flag.MONITORED
    neighbours = Neighbours(space, among=checked)
    extreme = _find_extremes(space, neighbours, threshold)
    candidates = space.used | (space.rejected_by == "background") | extreme
    deviation = np.sqrt(space.background_variance + space.variance)
    scores = space.innovation / deviation
    suspects = ~space.used | (np.abs(scores) > K)
    shared = deviation * _shared_scores(np.where(candidates, scores, 0), neighbours, extreme)

    for quantity in np.unique(space.quantities[candidates & ~space.used]):
        rows = np.flatnonzero(checked & (space.quantities == quantity))
        if np.mean(~space.used[rows]) > MANY_OUTLIERS and not neighbours.lie_together(rows, suspects):
            shared[rows] = 0

    largest = np.where(np.isin(space.quantities, space.quantities[extreme]), np.inf, largest_at_a_row(space))
    variance = np.maximum(space.background_variance, np.minimum(shared**2 - space.variance, largest))
    near_enough = space.innovation**2 <= threshold**2 * (variance + space.variance)
    return replace(space.accept(candidates & near_enough), background_variance=variance)


def _shared_scores(scores: Floats, neighbours: Neighbours, extreme: Booleans) -> Floats:
    """For each large innovation, in deviations: the size that half of its neighbours reach, up to its own.

    Between `extreme` rows, at the peak of an event, it is the greatest that any reaches.
    """
    rows = np.flatnonzero(np.abs(scores) > K)
    shared = np.zeros(len(scores))
    if len(rows):
        near, exist = neighbours.of(rows)
        agreeing = exist * scores[near] * np.sign(scores[rows, None])
        at_peak = extreme[rows] & (exist & extreme[near]).any(axis=1)
        sizes = np.where(at_peak, agreeing.max(axis=1), np.sort(agreeing, axis=1)[:, COUNT // 2])
        shared[rows] = sizes.clip(0, np.abs(scores[rows]))
    return shared


def _find_extremes(space: ObsSpace, neighbours: Neighbours, threshold: float) -> Booleans:
    """The rows that failed the gross check, if they look like an event that the library has never seen.

    An event fades into the sound rows around it, if there are any, where a fault makes a jump. It is seen by more
    than one platform, and no change of units or fill value explains it.
    """
    extreme, failed = np.zeros(len(space), bool), space.rejected_by == "gross"
    if space.climate is None or not failed.any():
        return extreme
    possible = failed & (space.innovation**2 < (_MOST_EXTREME * threshold) ** 2 * space.climate.wide_variance)
    for quantity in np.unique(space.quantities[possible]):
        own = possible & (space.quantities == quantity)
        rows = np.flatnonzero(own)
        near, exist = neighbours.of(rows)
        edges = (space.innovation[near] / space.innovation[rows, None])[exist & ~own[near]]
        has_witness = space.platforms is None or number_labels(space.platforms[near[exist]]).any()
        is_event = has_witness and find_cause(space, own)[1] is None
        extreme[rows] = is_event and (not len(edges) or _GRADUAL < np.median(edges) < 1 / _GRADUAL)
    return extreme
