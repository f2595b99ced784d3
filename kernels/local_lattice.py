"""Interpolation between the rows of a lattice, and along each row.

`layout` is (2, 3): the origin, spacing and period of the rows, and of the nodes along a row. A period is
cut into equal steps. On the sphere the spacing along a row is the equator's. A node's key holds its row
in the upper 32 bits, and its place along the row in the lower.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
_HALF = 2**31
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _step(spacing: float, period: float) -> float:
    return period / max(1.0, np.ceil(period / spacing - 1e-9)) if period > 0 else spacing


@kernel
def _row(row: int, layout: Array, spherical: bool) -> tuple[float, float]:
    """A row's position, and the step between its nodes."""
    position = layout[0, 0] + row * _step(layout[0, 1], layout[0, 2])
    shrink = max(np.cos(np.radians(position)), 1e-12) if spherical else 1.0
    return position, _step(layout[1, 1] / shrink, layout[1, 2])


@kernel
def _bracket(offset: float, step: float, period: float) -> tuple[int, int, float]:
    """The nodes on either side, and the share of the second. At a node, both are that node."""
    place = offset / step
    lower = int(np.floor(place + 1e-9))
    share = place - lower if place - lower > 1e-9 else 0.0
    upper = lower + (share > 0)
    if period > 0:
        count = int(np.rint(period / step))
        lower, upper = lower % count, upper % count
    return lower, upper, share


@kernel
def find_corners(
    start: int, stop: int, positions: Array, layout: Array, spherical: bool, keys: Array, shares: Array
) -> None:
    """Fill `keys` and `shares`, both (positions, 4), for `positions[start:stop]`."""
    between_rows = _step(layout[0, 1], layout[0, 2])
    rows, steps = (_HALF, _HALF), (0.0, 0.0)
    for k in range(start, stop):
        below, above, up = _bracket(positions[k, 0] - layout[0, 0], between_rows, layout[0, 2])
        if (below, above) != rows:
            rows = below, above
            steps = _row(below, layout, spherical)[1], _row(above, layout, spherical)[1]
        for side in range(2):
            left, right, along = _bracket(positions[k, 1] - layout[1, 0], steps[side], layout[1, 2])
            share = up if side else 1 - up
            keys[k, 2 * side], shares[k, 2 * side] = (rows[side] << 32) + left, share * (1 - along)
            keys[k, 2 * side + 1], shares[k, 2 * side + 1] = (rows[side] << 32) + right, share * along


@kernel
def locate_nodes(keys: Array, layout: Array, spherical: bool) -> Array:
    positions = np.empty((keys.size, 2))
    for k, key in enumerate(keys):
        row = (key + _HALF) >> 32
        positions[k, 0], step = _row(row, layout, spherical)
        positions[k, 1] = layout[1, 0] + (key - (row << 32)) * step
    return positions


@kernel
def number_keys(keys: Array) -> tuple[Array, Array]:
    """Number the distinct `keys` as they first appear: each key's number, and each number's key.

    A hash table does it ten times as fast as sorting. Neighbours share corners, so most keys repeat the
    fourth before them, and need no look-up.
    """
    changes = 4
    for k in range(4, keys.size):
        changes += keys[k] != keys[k - 4]
    bits = int(np.log2(changes)) + 2
    table = np.full(1 << bits, -1, np.int32)
    numbers, distinct = np.empty(keys.size, np.intp), np.empty(changes, np.int64)
    count = 0
    for k, key in enumerate(keys):
        if k >= 4 and key == keys[k - 4]:
            numbers[k] = numbers[k - 4]
            continue
        slot = np.intp(np.uint64(key) * _GOLDEN >> np.uint64(64 - bits))
        while table[slot] >= 0 and distinct[table[slot]] != key:
            slot = (slot + 1) & (table.size - 1)
        if table[slot] < 0:
            table[slot], distinct[count] = count, key
            count += 1
        numbers[k] = table[slot]
    return numbers, distinct[:count]
