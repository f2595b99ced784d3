"""Passes over an ensemble's fields: their size, and weights times members."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, zeros
from .local_weights import BLOCK
from .runtime import kernel

Array = NDArray[Any]
_TOGETHER = 4  # layers that share one pass over a column's weights
_GROUP = 16  # columns that are copied to the cache together: one line of each member's layer
_DEEPEST = 32  # layers of those


@kernel
def sum_squares(start: int, stop: int, fields: Array, out: Array) -> None:
    """Fill `out` (members, layers) with the sums of squares of `fields` (members, layers, columns)."""
    for m in range(start, stop):
        for layer in range(fields.shape[1]):
            total = 0.0
            for value in fields[m, layer]:
                total += np.float64(value) ** 2
            out[m, layer] = total


@kernel
def _blend(weights: Array, corners: Array, shares: Array, out: Array) -> None:
    """Interpolate the flat weights of a column's nodes. Four corners go in one pass."""
    size = out.size
    if corners.size % 4:
        for corner in range(corners.size):
            for j in range(0, size, BLOCK):
                strip = shares[corner] * load(weights, corners[corner] * size + j, BLOCK)
                store(out, j, strip + load(out, j, BLOCK) if corner else strip)
        return
    for first in range(0, corners.size, 4):
        a, b, c, d = corners[first], corners[first + 1], corners[first + 2], corners[first + 3]
        p, q, r, s = shares[first], shares[first + 1], shares[first + 2], shares[first + 3]
        for j in range(0, size, BLOCK):
            strip = p * load(weights, a * size + j, BLOCK) + q * load(weights, b * size + j, BLOCK)
            strip = strip + r * load(weights, c * size + j, BLOCK) + s * load(weights, d * size + j, BLOCK)
            store(out, j, strip + load(out, j, BLOCK) if first else strip)


@kernel
def _times_four(
    matrix: Array, heights: Array, vectors: Array, first: int, column: int, factors: Array, add: bool, out: Array
) -> None:
    """Fill `out[column, first : first + 4]` with the weights times `vectors[first : first + 4, :, column]`.

    Each layer is multiplied by its entry in `factors`. With `add`, what `out` holds is added.
    """
    width, layer, lane = out.shape[2], np.uintp(first), np.uintp(column)
    base, place = 0, (column * out.shape[1] + first) * width
    for height in heights:
        p = q = r = s = zeros(matrix, BLOCK)
        for m in range(np.uintp(height)):
            lanes = load(matrix, base, BLOCK)
            p = p + vectors[layer, m, lane] * lanes
            q = q + vectors[layer + np.uintp(1), m, lane] * lanes
            r = r + vectors[layer + np.uintp(2), m, lane] * lanes
            s = s + vectors[layer + np.uintp(3), m, lane] * lanes
            base += BLOCK
        p, q, r, s = p * factors[first], q * factors[first + 1], r * factors[first + 2], s * factors[first + 3]
        if add:
            p, q = p + load(out, place, BLOCK), q + load(out, place + width, BLOCK)
            r, s = r + load(out, place + 2 * width, BLOCK), s + load(out, place + 3 * width, BLOCK)
        store(out, place, p)
        store(out, place + width, q)
        store(out, place + 2 * width, r)
        store(out, place + 3 * width, s)
        place += BLOCK


@kernel
def _times_one(weights: Array, heights: Array, corners: Array, shares: Array, vectors: Array, out: Array) -> None:
    """Fill `out[:, 0]` from a lone layer, which does not repay a blend: each column's corners multiply it, in fours."""
    size, first_row = weights.shape[1], 0
    for block, height in enumerate(heights):  # neighbours find a block of their corners in the cache
        for column in range(len(corners)):
            total = zeros(weights, BLOCK)
            for first in range(0, corners.shape[1], 4):
                a, b, c, d = corners[column, first : first + 4]
                p = q = r = s = zeros(weights, BLOCK)
                for m in range(height):
                    value, at = vectors[0, np.uintp(m), np.uintp(column)], (first_row + m) * BLOCK
                    p = p + value * load(weights, a * size + at, BLOCK)
                    q = q + value * load(weights, b * size + at, BLOCK)
                    r = r + value * load(weights, c * size + at, BLOCK)
                    s = s + value * load(weights, d * size + at, BLOCK)
                total = total + shares[column, first] * p + shares[column, first + 1] * q
                total = total + shares[column, first + 2] * r + shares[column, first + 3] * s
            store(out, column * out.shape[1] * out.shape[2] + block * BLOCK, total)
        first_row += height


@kernel
def _gather(fields: Array, top: int, layers: int, group: Array, vectors: Array) -> None:
    """Copy `layers` from `top` on, at the columns `group`, to `vectors` (layers, members, `_GROUP`)."""
    for m in range(len(fields)):
        for layer in range(layers):
            for lane in range(group.size):
                vectors[layer, m, lane] = fields[m, np.uintp(top + layer), np.uintp(group[lane])]


@kernel
def _scatter(products: Array, members: int, top: int, layers: int, group: Array, out: tuple[Array, ...]) -> None:
    """Put `products` (`_GROUP`, layers, rows of the weights) into the increment, the spread and the anomalies."""
    increment, spread, anomalies = out
    for layer in range(layers):
        at = np.uintp(top + layer)
        for lane in range(group.size):
            squares = 0.0
            for slot in range(np.uintp(1), np.uintp(members + 1)):
                squares += np.float64(products[lane, layer, slot]) ** 2
            increment[at, np.uintp(group[lane])] = products[lane, layer, 0]
            spread[at, np.uintp(group[lane])] = np.sqrt(squares / (members - 1))
        for m in range(len(anomalies)):
            for lane in range(group.size):
                anomalies[m, at, np.uintp(group[lane])] = products[lane, layer, np.uintp(members - m)]


@kernel
def transform(
    start: int,
    stop: int,
    fields: Array,
    columns: Array,
    corners: Array,
    shares: Array,
    level_shares: Array,
    weights: Array,
    heights: Array,
    increment: Array,
    spread: Array,
    anomalies: Array,
) -> None:
    """Apply the weights to `columns[start:stop]` of `fields` (members, layers, all columns).

    Each column blends the `weights` of its `corners`, once for all its layers, into a matrix that stays in
    the first-level cache. `increment` and `spread` are (layers, all columns), and `anomalies` is like
    `fields`, with only the leading members that are wanted. A column's values lie far apart in those, so they
    are copied in and out a group of columns at a time.

    The corners are those of one level, or of one level after another. `level_shares`, (levels, layers), has each
    layer's share of each.
    """
    members, depth, _ = fields.shape
    levels = len(level_shares)
    each = corners.shape[1] // levels
    held = min(_DEEPEST, depth + -depth % _TOGETHER)
    matrix = aligned(weights.shape[1], weights)
    vectors = aligned(held * members * _GROUP, weights).reshape(held, members, _GROUP)
    vectors[:] = 0
    factors = np.zeros((levels, held), weights.dtype)
    products = aligned(_GROUP * (held + 1) * heights.size * BLOCK, weights).reshape(_GROUP, held + 1, -1)
    for top in range(0, depth, held):
        layers = min(held, depth - top)
        for level in range(levels):
            for layer in range(layers):
                factors[level, layer] = level_shares[level, top + layer]
        for index in range(start, stop, _GROUP):
            end = min(index + _GROUP, stop)
            group = columns[index:end]
            _gather(fields, top, layers, group, vectors)
            if layers == 1 and levels == 1 and each % 4 == 0:
                _times_one(weights, heights, corners[index:end], shares[index:end], vectors, products)
            else:
                for lane in range(group.size):
                    for level in range(levels):
                        low, high = level * each, (level + 1) * each
                        _blend(weights, corners[index + lane, low:high], shares[index + lane, low:high], matrix)
                        for first in range(0, layers, _TOGETHER):
                            _times_four(matrix, heights, vectors, first, lane, factors[level], level > 0, products)
            _scatter(products, members, top, layers, group, (increment, spread, anomalies))
