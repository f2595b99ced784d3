"""An ensemble's mean and anomalies, and the distances between its members, each in one pass over memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
BLOCK = 256  # points whose members stay in cache between two loops over them


@kernel
def split(start: int, stop: int, members: Array, mean: Array, anomalies: Array) -> None:
    """Fill `mean` and `anomalies` from `members`, (count, points), over blocks `start:stop`."""
    for block in range(start, stop):
        first, last = np.uintp(block * BLOCK), np.uintp(min((block + 1) * BLOCK, mean.size))
        for i in range(first, last):
            mean[i] = 0
        for member in range(len(members)):
            for i in range(first, last):
                mean[i] += members[member, i]
        for i in range(first, last):
            mean[i] /= len(members)
        for member in range(len(members)):
            for i in range(first, last):
                anomalies[member, i] = members[member, i] - mean[i]


@kernel
def sum_square_differences(one: Array, other: Array, counted: Array) -> float:
    """Over the `counted` points of two flat members, where neither is NaN."""
    total = 0.0
    for i in range(one.size):
        square = np.float64(one[i] - other[i]) ** 2
        total += square if counted[i] & (square > 0) else 0.0
    return total
