"""Drawing fields with a given deviation at each point and given partial correlations between neighbours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import load, store
from .runtime import kernel

Array = NDArray[Any]
GROUP = 32  # members that advance together as one vector


@kernel
def synthesize(
    start: int, stop: int, deviation: Array, partial: Array, noise: Array, picks: Array, lead: int, out: Array
) -> None:
    """Run a normalised lattice filter along the grid, for groups `start:stop` of members.

    `partial[i, d]` is the correlation of points i and i - d - 1 given those between. Point i is driven
    by row `picks[i]` of `noise`, whose columns are the members, padded to a multiple of `GROUP`. Every
    stage is a rotation, so no value can overflow. A ring is entered `lead` points early.
    """
    members, size = out.shape
    order = partial.shape[1]
    cosine = np.sqrt(np.float32(1) - partial * partial)
    backward, row = np.empty((order + 1) * GROUP, np.float32), np.empty(GROUP, np.float32)
    for group in range(start, stop):
        backward[:] = 0
        for position in range(-lead, size):
            i = position % size if position < 0 else position
            forward = load(noise, picks[i] * noise.shape[1] + group * GROUP, GROUP)
            for d in range(order - 1, -1, -1):
                behind, sin, cos = (
                    load(backward, d * GROUP, GROUP),
                    partial[i, np.uintp(d)],
                    cosine[i, np.uintp(d)],
                )
                store(backward, (d + 1) * GROUP, cos * behind - sin * forward)
                forward = cos * forward + sin * behind
            store(backward, 0, forward)
            if position >= 0:
                store(row, 0, deviation[i] * forward)
                for m in range(min(GROUP, members - group * GROUP)):
                    out[np.uintp(group * GROUP + m), np.uintp(i)] = row[m]


@kernel
def lagged_products(anomalies: Array, periodic: bool, out: Array) -> None:
    """Add sum_m X[m, i] X[m, i - lag] to out[lag, i]."""
    size = anomalies.shape[1]
    for m in range(len(anomalies)):
        member = anomalies[m]
        for lag in range(min(len(out), size)):
            total, ahead = out[lag, lag:], member[lag:]
            for i in range(size - lag):
                total[i] += ahead[i] * member[i]
            for i in range(lag if periodic else 0):
                out[lag, i] += member[i] * member[i - lag]
