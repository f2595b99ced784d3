"""The distance between two members, in one pass over memory."""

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
