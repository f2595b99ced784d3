"""The buddy check: do the neighbours agree? A forecast's error is smooth, and an instrument's is its own."""

from dataclasses import replace

import numpy as np

from pcanen.observations.flags import Flag
from pcanen.observations.qc.background_error import agrees_at_a_bound
from pcanen.observations.qc.limits import largest_at_a_row
from pcanen.observations.qc.neighbours import COUNT, Neighbours
from pcanen.observations.qc.robust_weight import MANY_OUTLIERS, K
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, Floats, Indices

_CLUSTERED = 0.3  # see `Neighbours.clustering`
_FEWEST_ROWS, _LEAST_SHARE, _MOST_SHARE = 10, 0.1, 0.6  # of a minority that agrees with the forecast
_APART = 4.5  # the others are this many times as far off


def buddy_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Keep a large innovation that the neighbours share, and reject those that they contradict.

    As in the adaptive buddy check of Dee et al. (2001), the tolerance follows the local innovations. Where half of
    a row's six neighbours have an innovation of at least s, with its sign, B + R is raised to s^2. A row that the
    background check rejected is judged again by that B, so an event that the forecast missed is kept.

    Many far-off rows that lie at random among sound ones are no event, and cannot vouch for each other. They are
    rejected even if they are the majority, which the background check cannot do, since the majority sizes its B.
    """
    checked = space.flags != Flag.MONITORED
    candidates = space.used | (space.rejected_by == "background")
    neighbours = Neighbours(space, among=checked)
    deviation = np.sqrt(space.background_variance + space.variance)
    scores = space.innovation / deviation
    suspects = (space.flags == Flag.OUTLIER) | (np.abs(scores) > K)

    shared = deviation * _shared_scores(np.where(candidates, scores, 0), neighbours)
    contradicted, quantities = np.zeros(len(space), bool), space.quantities
    for quantity in np.unique(quantities[candidates]):
        rows = np.flatnonzero(checked & (quantities == quantity))
        far = _find_far_majority(space, rows[candidates[rows]])
        if far.any() and neighbours.clustering(rows[candidates[rows]], far) < _CLUSTERED:
            contradicted |= far
            shared[rows] = 0
        elif np.mean(~space.used[rows]) > MANY_OUTLIERS and neighbours.clustering(rows, suspects) < _CLUSTERED:
            shared[rows] = 0

    local_variance = np.minimum(shared**2 - space.variance, largest_at_a_row(space))
    variance = np.maximum(space.background_variance, local_variance)
    near_enough = space.innovation**2 <= threshold**2 * (variance + space.variance)
    space = space.accept(candidates & near_enough).reject(contradicted, "buddy")
    return replace(space, background_variance=variance)


def _shared_scores(scores: Floats, neighbours: Neighbours) -> Floats:
    """For each large innovation, in deviations: the size that half of its neighbours reach, up to its own."""
    rows = np.flatnonzero(np.abs(scores) > K)
    shared = np.zeros(len(scores))
    if len(rows):
        near, exist = neighbours.of(rows)
        agreeing = exist * scores[near] * np.sign(scores[rows, None])
        shared[rows] = np.sort(agreeing, axis=1)[:, COUNT // 2].clip(0, np.abs(scores[rows]))
    return shared


def _find_far_majority(space: ObsSpace, rows: Indices) -> Booleans:
    """Those of `rows` that are far off, if a clear gap parts them from a minority that agrees with the forecast."""
    far = np.zeros(len(space), bool)
    rows = rows[(space.background_variance[rows] > 0) & ~agrees_at_a_bound(space)[rows]]
    sizes = space.innovation[rows] ** 2 / space.background_variance[rows]
    order = np.argsort(sizes)
    rows, sizes = rows[order], sizes[order]
    minorities = np.arange(max(_FEWEST_ROWS, int(_LEAST_SHARE * len(rows))), int(_MOST_SHARE * len(rows)))
    if not len(minorities):
        return far
    noise = space.variance[rows] / space.background_variance[rows]
    typical = np.maximum(np.cumsum(sizes), np.cumsum(noise))[minorities - 1] / minorities
    gaps = sizes[minorities + minorities // 10] / typical
    if gaps.max() >= _APART**2:
        far[rows] = sizes > _APART**2 * typical[gaps.argmax()]
    return far
