"""The size of members, and the distance between two, in one pass over memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]


@kernel
def sum_square_differences(one: Array, other: Array, counted: Array) -> float:
    """Over the `counted` points of two flat members, where neither is NaN."""
    total = 0.0
    for i in range(one.size):
        square = np.float64(one[i] - other[i]) ** 2
        total += square if counted[i] & (square > 0) else 0.0
    return total


@kernel
def sum_squares(start: int, stop: int, fields: Array, out: Array) -> None:
    """Fill `out` (members, layers) with the sums of squares of `fields` (members, layers, columns)."""
    for m in range(start, stop):
        for layer in range(fields.shape[1]):
            total = 0.0
            for column in range(fields.shape[2]):
                total += np.float64(fields[m, layer, column]) ** 2
            out[m, layer] = total
