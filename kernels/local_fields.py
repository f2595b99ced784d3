"""Passes over an ensemble's fields: their size, and weights times members."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, zeros
from .local_weights import BLOCK
from .runtime import kernel

Array = NDArray[Any]
_TOGETHER = 4  # layers that share one pass over a column's weights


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
def _times_four(matrix: Array, heights: Array, vectors: Array, out: Array) -> None:
    """Fill the four rows of `out` with a column's weights times the four columns of `vectors`."""
    width = out.shape[1]
    base = 0
    for block, height in enumerate(heights):
        p = q = r = s = zeros(matrix, BLOCK)
        for m in range(np.uintp(height)):
            lanes = load(matrix, base, BLOCK)
            p = p + vectors[m, 0] * lanes
            q = q + vectors[m, 1] * lanes
            r = r + vectors[m, 2] * lanes
            s = s + vectors[m, 3] * lanes
            base += BLOCK
        store(out, block * BLOCK, p)
        store(out, width + block * BLOCK, q)
        store(out, 2 * width + block * BLOCK, r)
        store(out, 3 * width + block * BLOCK, s)


@kernel
def transform(
    start: int,
    stop: int,
    fields: Array,
    columns: Array,
    corners: Array,
    shares: Array,
    weights: Array,
    heights: Array,
    increment: Array,
    spread: Array,
    anomalies: Array,
) -> None:
    """Apply the weights to `columns[start:stop]` of `fields` (members, layers, all columns).

    Each column blends the `weights` of its `corners`, once for all its layers, into a matrix that stays in
    the first-level cache. `increment` and `spread` are (layers, all columns), and `anomalies` is like
    `fields`, with only the leading members that are wanted.
    """
    members, layers, _ = fields.shape
    matrix = aligned(weights.shape[1], weights)
    vectors = np.zeros((members, _TOGETHER), weights.dtype)
    product = np.empty((_TOGETHER, heights.size * BLOCK), weights.dtype)
    for index in range(start, stop):
        column = np.uintp(columns[index])
        _blend(weights, corners[index], shares[index], matrix)
        for first in range(0, layers, _TOGETHER):
            count = np.uintp(min(_TOGETHER, layers - first))
            for lane in range(count):
                for m in range(np.uintp(members)):
                    vectors[m, lane] = fields[m, np.uintp(first) + lane, column]
            _times_four(matrix, heights, vectors, product)
            for lane in range(count):
                layer = np.uintp(first) + lane
                increment[layer, column] = product[lane, 0]
                squares = 0.0
                for slot in range(np.uintp(1), np.uintp(members + 1)):
                    squares += np.float64(product[lane, slot]) ** 2
                spread[layer, column] = np.sqrt(squares / (members - 1))
                for m in range(len(anomalies)):
                    anomalies[m, layer, column] = product[lane, np.uintp(members - m)]
