"""The gross check: is the value possible at all, by the climatology?"""

import numpy as np

from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Booleans, ratio

_FEWEST_REPEATS = 10


def gross_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Reject a row that is over `threshold` climatological deviations from both the climate's mean and the forecast.

    It is the climatology check of operational systems (Ingleby and Huddleston 2007). No other row has a say, so
    any number of bad ones fail. A good row passes however poor the forecast is. With no library, all rows pass.
    A stuck sensor's rows fail too.
    """
    if space.climate is None:
        return space
    nearer = np.minimum(np.abs(space.innovation), np.abs(space.values - space.climate.mean))
    impossible = nearer > threshold * np.sqrt(space.climate.wide_variance + space.variance)
    return space.reject(impossible | _find_stuck(space), "gross")


def _find_stuck(space: ObsSpace) -> Booleans:
    """Rows that repeat one value which is unusual where they are, while the other rows vary and fit far better.

    A dry day or full ice cover repeats too, but is what the library expects there.
    """
    assert space.climate is not None
    stuck, deviation = np.zeros(len(space), bool), np.sqrt(space.climate.variance)
    unusual = np.abs(space.values - space.climate.mean) > deviation
    misses = ratio(np.abs(space.innovation), deviation)
    for quantity in np.unique(space.quantities[space.used]):
        rows = space.used & (space.quantities == quantity)
        distinct, counts = np.unique(space.values[rows], return_counts=True)
        if len(counts) <= 5 or counts.max() < max(5 * np.sort(counts)[-2], _FEWEST_REPEATS, rows.sum() / 5):
            continue
        same = rows & (space.values == distinct[counts.argmax()])
        if unusual[same].mean() > 0.75 and np.median(misses[same]) > 2 * np.median(misses[rows & ~same]):
            stuck |= same
    return stuck
