"""Which observations reach a node, and how strongly.

Horizontal places are Cartesian points (places, dimensions). Levels wrap if their period is above 0, and
a level of NaN is at no distance from any other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
_CHEAP_PAIRS = 1500  # of nodes and pools: a batch with no more is not worth halving
_SMALL_SINE = 0.12  # up to which a series gives the arcsine to 1e-14, in a loop that vectorises


@kernel
def _gap(a: float, b: float, period: float) -> float:
    gap = abs(a - b - period * np.rint((a - b) / period)) if period > 0 else abs(a - b)
    return gap if gap > 0 else 0.0


@kernel
def _bisect(points: Array, order: Array, axis: int, middle: float) -> int:
    """Bring those of `order` whose points are below `middle` to its front, and count them."""
    below = 0
    for index in range(order.size):
        if points[order[index], axis] < middle:
            order[index], order[below] = order[below], order[index]
            below += 1
    return below


@kernel
def split_into_batches(
    nodes: Array, pools: Array, scales: Array, reach: float, most: int
) -> tuple[Array, list[tuple[int, int, Array]]]:
    """Cut `nodes` into compact batches of at most `most`, by halving their box across its longest side.

    Returns an order of the nodes, and for each batch its start and stop in that order and the pools within
    `reach` of its box. A half looks only among the pools of the whole, so this is the neighbour search too.
    A pool's distance along each axis is multiplied by its `scales`, which are like `pools`.
    """
    dimensions = nodes.shape[1]
    order = np.arange(len(nodes))
    low, high = np.empty(dimensions), np.empty(dimensions)
    waiting = [(0, len(nodes), np.arange(len(pools)))][: len(nodes)]
    done = waiting[:0]
    while waiting:
        start, stop, among = waiting.pop()
        low[:], high[:] = np.inf, -np.inf
        for node in order[start:stop]:
            for axis in range(dimensions):
                low[axis], high[axis] = min(low[axis], nodes[node, axis]), max(high[axis], nodes[node, axis])
        near = np.empty_like(among)
        count = 0
        for pool in among:
            square = 0.0
            for axis in range(dimensions):
                gap = max(0.0, low[axis] - pools[pool, axis], pools[pool, axis] - high[axis])
                square += (gap * scales[pool, axis]) ** 2
            near[count] = pool
            count += square <= reach**2
        longest = 0
        for axis in range(dimensions):
            if high[axis] - low[axis] > high[longest] - low[longest]:
                longest = axis
        size = stop - start
        scattered = high[longest] - low[longest] > reach and size * count > _CHEAP_PAIRS
        if size <= most and not scattered:
            done.append((start, stop, near[:count].copy()))
            continue
        below = _bisect(nodes, order[start:stop], longest, (low[longest] + high[longest]) / 2)
        split = start + (below if 0 < below < size else size // 2)
        waiting.append((split, stop, near[:count]))
        waiting.append((start, split, near[:count]))
    return order, done


@kernel
def measure_arcs(nodes: Array, pools: Array, radius: float) -> Array:
    """Great-circle distances (nodes, pools) between points on a sphere of `radius`."""
    out = np.empty((len(nodes), len(pools)))
    x, y, z = pools[:, 0].copy(), pools[:, 1].copy(), pools[:, 2].copy()
    for n in range(len(nodes)):
        row, (a, b, c) = out[n], nodes[n]
        far = 0
        for p in range(len(pools)):
            row[p] = np.sqrt((x[p] - a) ** 2 + (y[p] - b) ** 2 + (z[p] - c) ** 2) * (0.5 / radius)
            far += row[p] > _SMALL_SINE
        if far:
            for p in range(len(pools)):
                row[p] = 2 * radius * np.arcsin(min(row[p], 1.0))
            continue
        for p in range(len(pools)):
            square = row[p] ** 2
            series = 35 / 1152 + square * (63 / 2816 + square * (231 / 13312))
            row[p] *= 2 * radius * (1 + square * (1 / 6 + square * (3 / 40 + square * (5 / 112 + square * series))))
    return out


@kernel
def square_in_radii(distances: Array, levels: tuple[Array, Array], period: float, inverse_radii: Array) -> None:
    """Replace horizontal `distances` (nodes, pools) by the square of the whole distance, in each pool's radii.

    `inverse_radii` is (2, pools): one over the horizontal radius, and one over the vertical.
    """
    across, down = inverse_radii[0], inverse_radii[1]
    levelled = False
    for inverse in down:  # with `any`, loading this kernel would import scipy.linalg
        levelled |= inverse > 0
    for n in range(len(distances)):
        row = distances[n]
        for p in range(row.size):
            row[p] = (row[p] * across[p]) ** 2
        for p in range(row.size if levelled else 0):
            row[p] += (_gap(levels[0][n], levels[1][p], period) * down[p]) ** 2
