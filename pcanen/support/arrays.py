"""Names for the kinds of array in use, and the sums that statistics by group keep needing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Booleans = NDArray[np.bool_]


def totals(groups: Indices, values: Array, count: int = 0) -> Floats:
    """The sum of `values` in each group, for at least `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def ratio(numerator: Array, denominator: Array) -> Floats:
    """`numerator / denominator`, and 0 where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def group_means(groups: Indices, values: Array) -> Floats:
    """The mean of `values` in each group, and 0 for an empty one."""
    return ratio(totals(groups, values), np.bincount(groups))


def group_medians(groups: Indices, values: Array, count: int = 0) -> Floats:
    """The median of `values` in each group, for at least `count` groups, and 0 for an empty one."""
    counts, ordered = np.bincount(groups, minlength=count), np.append(values[np.lexsort([values, groups])], 0)
    starts = np.cumsum(counts) - counts
    return np.where(counts > 0, (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2, 0)
