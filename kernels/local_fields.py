"""The two passes over an ensemble's fields: members at the observations, and weights times members."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, zeros
from .local_weights import STRIP
from .runtime import kernel

Array = NDArray[Any]
_TOGETHER = 4  # layers that share one pass over a column's weights


@kernel
def interpolate(start: int, stop: int, fields: Array, cells: Array, weights: Array, out: Array) -> None:
    """Fill `out` (members, rows) with H x, for members `start:stop` of `fields` (members, cells)."""
    for m in range(start, stop):
        field = fields[m]
        for row in range(len(cells)):
            total = 0.0
            for corner in range(cells.shape[1]):
                total += weights[row, corner] * field[np.uintp(cells[row, corner])]
            out[m, row] = total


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
            for j in range(0, size, STRIP):
                strip = shares[corner] * load(weights, corners[corner] * size + j, STRIP)
                store(out, j, strip + load(out, j, STRIP) if corner else strip)
        return
    for first in range(0, corners.size, 4):
        a, b, c, d = corners[first], corners[first + 1], corners[first + 2], corners[first + 3]
        p, q, r, s = shares[first], shares[first + 1], shares[first + 2], shares[first + 3]
        for j in range(0, size, STRIP):
            strip = p * load(weights, a * size + j, STRIP) + q * load(weights, b * size + j, STRIP)
            strip = strip + r * load(weights, c * size + j, STRIP) + s * load(weights, d * size + j, STRIP)
            store(out, j, strip + load(out, j, STRIP) if first else strip)


@kernel
def _times_four(fields: Array, first: int, column: int, matrix: Array, out: Array) -> None:
    """Four rows of `out`: the column's members in the layers from `first`, times `matrix`."""
    members, last = len(fields), fields.shape[1] - 1
    width = matrix.size // members
    a, b = np.uintp(first), np.uintp(min(first + 1, last))
    c, d = np.uintp(min(first + 2, last)), np.uintp(min(first + 3, last))
    for j in range(0, width, STRIP):
        p = q = r = s = zeros(matrix, STRIP)
        for m in range(members):
            strip = load(matrix, m * width + j, STRIP)
            p = p + fields[m, a, column] * strip
            q = q + fields[m, b, column] * strip
            r = r + fields[m, c, column] * strip
            s = s + fields[m, d, column] * strip
        store(out, j, p)
        store(out, width + j, q)
        store(out, 2 * width + j, r)
        store(out, 3 * width + j, s)


@kernel
def _times_one(fields: Array, layer: int, column: int, matrix: Array, out: Array) -> None:
    members = len(fields)
    width = matrix.size // members
    for j in range(0, width, STRIP):
        total = zeros(matrix, STRIP)
        for m in range(members):
            total = total + fields[m, np.uintp(layer), column] * load(matrix, m * width + j, STRIP)
        store(out, j, total)


@kernel
def transform(
    start: int,
    stop: int,
    fields: Array,
    columns: Array,
    corners: Array,
    shares: Array,
    weights: Array,
    increment: Array,
    spread: Array,
    anomalies: Array,
) -> None:
    """Apply the weights to `columns[start:stop]` of `fields` (members, layers, all columns).

    Each column blends the `weights` (nodes, members, width) of its `corners`, once for all its layers, into
    a matrix that stays in the first-level cache. `increment` and `spread` are (layers, all columns), and
    `anomalies` is like `fields`, or has no members if they are not wanted.
    """
    members, layers, _ = fields.shape
    width = weights.shape[2]
    matrix = aligned(members * width, weights)
    product = aligned(_TOGETHER * width, weights)
    for index in range(start, stop):
        column = np.uintp(columns[index])
        _blend(weights, corners[index], shares[index], matrix)
        for first in range(0, layers, _TOGETHER):
            if first + 1 < layers:
                _times_four(fields, first, column, matrix, product)
            else:
                _times_one(fields, first, column, matrix, product)
            for layer in range(first, min(first + _TOGETHER, layers)):
                new = np.uintp((layer - first) * width)
                squares = 0.0
                for m in range(np.uintp(members)):
                    squares += np.float64(product[new + m]) ** 2
                increment[layer, column] = product[new + np.uintp(members)]
                spread[layer, column] = np.sqrt(squares / (members - 1))
                for m in range(len(anomalies)):
                    anomalies[m, layer, column] = product[new + np.uintp(m)]
