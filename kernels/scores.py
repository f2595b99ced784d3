"""Sorting an ensemble at every point, for its scores.

A sorting network makes the same comparisons at each point, so a block of points is sorted together, in
vector registers and without a transpose.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, total
from .runtime import kernel
from .shuffles import ordered

_BLOCK = 64  # points


@kernel
def _sort_rows(block: NDArray[Any], count: int) -> None:
    """Batcher's merge exchange (Knuth, algorithm 5.2.2M) on the `count` rows of a flat block."""
    top = 1
    while 2 * top < count:
        top *= 2
    p = top
    while p > 0:
        q, r, distance = top, 0, p
        while distance > 0:
            for i in range(count - distance):
                if i & p == r:
                    low, high = load(block, i * _BLOCK, _BLOCK), load(block, (i + distance) * _BLOCK, _BLOCK)
                    low, high = ordered(low, high)
                    store(block, i * _BLOCK, low)
                    store(block, (i + distance) * _BLOCK, high)
            distance, q, r = q - p, q // 2, p
        p //= 2


@kernel
def sorted_sums(anomalies: NDArray[Any], error: NDArray[Any]) -> tuple[float, NDArray[np.float64], NDArray[np.intp]]:
    """Three sums over the points, of the members (members, points) less `error`.

    They are the magnitudes, the values in rising order, and how often each number of members is negative.
    """
    members, points = anomalies.shape
    magnitude, rising, ranks = 0.0, np.zeros(members), np.zeros(members + 1, np.intp)
    block, below = aligned(members * _BLOCK, error), np.empty(_BLOCK, np.int32)
    for start in range(0, points, _BLOCK):
        width = min(_BLOCK, points - start)
        block[:] = 0
        below[:] = 0
        for member in range(members):
            for j in range(width):
                difference = anomalies[member, np.uintp(start + j)] - error[np.uintp(start + j)]
                block[np.uintp(member * _BLOCK + j)] = difference
                below[j] += difference < 0
                magnitude += abs(difference)
        _sort_rows(block, members)
        for member in range(members):
            rising[member] += total(load(block, member * _BLOCK, _BLOCK))
        for j in range(width):
            ranks[below[j]] += 1
    return magnitude, rising, ranks
