"""The buddy check: do the neighbours agree? A forecast's error is smooth, and an instrument's is its own."""

from dataclasses import replace

import numpy as np

from pcanen.arrays import Booleans, Floats, Indices
from pcanen.observations.flags import Flag
from pcanen.observations.qc.limits import MARGIN
from pcanen.observations.qc.neighbours import EACH_SIDE, Neighbours
from pcanen.observations.qc.off import OFF
from pcanen.observations.qc.robust_weight import MANY_OUTLIERS
from pcanen.observations.space import ObsSpace

_CLUSTERED = 0.3  # see `Neighbours.clustering`
_FEWEST_ROWS, _LEAST_SHARE, _MOST_SHARE = 10, 0.1, 0.6  # of a minority that agrees with the forecast
_APART = 4.5  # the others are this many times as far off


def buddy_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Keep a large innovation that the neighbours share, and reject those that they contradict.

    As in the adaptive buddy check of Dee et al. (2001), the tolerance follows the local innovations. Where half of
    a row's six neighbours have an innovation of at least s, with its sign, B + R is raised to s^2. A row that the
    background check rejected is judged again by that B, so an event that the forecast missed is kept.

    Far-off rows that lie at random among sound ones are no event. They cannot vouch for each other, and they are
    rejected even if they are the majority, by which the background check would size B.
    """
    judged = space.used | (space.rejected_by == "background")
    neighbours = Neighbours(space, space.flags != Flag.MONITORED)
    shared = _shared_innovation(space, neighbours, judged)
    contradicted = np.zeros(len(space), bool)
    for quantity in np.unique(space.quantities[judged]):
        rows = np.flatnonzero((space.quantities == quantity) & (space.flags != Flag.MONITORED))
        outliers = ~space.used
        if (
            outliers[rows].mean() > MANY_OUTLIERS
            and "guard" not in OFF
            and neighbours.clustering(rows, outliers) < _CLUSTERED
        ):
            shared[rows] = 0
        if "contradicted" not in OFF:
            far = _find_far_majority(space, rows[judged[rows]])
            if far.any() and neighbours.clustering(rows[judged[rows]], far) < _CLUSTERED:
                contradicted |= far
                shared[rows] = 0

    most = (
        space.largest_variance
        if space.climate is None
        else np.fmax(space.largest_variance, MARGIN * space.climate.wide_variance)
    )
    local = np.minimum(shared**2 - space.variance, most)
    variance = np.maximum(space.background_variance, local)
    near_enough = space.innovation**2 <= threshold**2 * (variance + space.variance)
    space = space.accept(judged & near_enough).reject(contradicted, "buddy")
    return replace(space, background_variance=variance)


def _shared_innovation(space: ObsSpace, neighbours: Neighbours, judged: Booleans) -> Floats:
    """The size of innovation that half of each row's neighbours reach, up to its own."""
    deviation = np.sqrt(space.background_variance + space.variance)
    scores = np.where(judged, space.innovation / deviation, 0)
    rows = np.flatnonzero(np.abs(scores) > 1)
    shared = np.zeros(len(space))
    if len(rows) and "shared" not in OFF:
        near, counted = neighbours.of(rows)
        agreeing = counted * scores[near] * np.sign(scores[rows, None])
        shared[rows] = np.sort(agreeing, axis=1)[:, EACH_SIDE].clip(0, np.abs(scores[rows]))
    return shared * deviation


def _find_far_majority(space: ObsSpace, rows: Indices) -> Booleans:
    """Those of `rows` that are far off, if a clear gap parts them from a minority that agrees with the forecast."""
    far = np.zeros(len(space), bool)
    rows = rows[space.background_variance[rows] > 0]
    if space.climate is not None and "resting" not in OFF:
        rows = rows[~(space.climate.at_bound & (space.innovation**2 < 4 * space.variance))[rows]]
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
