"""The nodes' weights, interpolated to each column and applied to its members."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, prefetch, root, store, zeros
from .local_weights import BLOCK
from .runtime import inlined, kernel, uncounted
from .shuffles import SQUARE, transpose

Array = NDArray[Any]
_Block = tuple[int, int, int]  # its first row in a node's weights, its height, and a column's corners on each level
_Place = tuple[int, int, int]  # a column, a layer and a block
_TOGETHER = 4  # layers that share one pass over a column's weights
_GROUP = SQUARE  # columns that are copied to the cache together: one line of each member's layer
_DEEPEST = 32  # layers of those


@inlined
def _offset(array: Array, i: int, j: int, k: int) -> int:
    """The flat offset of `array[i, j, k]`, whose last axis has no gaps."""
    return int((i * array.strides[0] + j * array.strides[1]) // array.itemsize + k)


@inlined
def _fetch_ahead(fields: Array, m: int, top: int, layers: int, column: int) -> None:
    for layer in range(top, top + layers if m < len(fields) else top):
        prefetch(fields, _offset(fields, m, layer, column))


@inlined
def _blend(weights: Array, corners: Array, shares: Array, column: int, level: int, block: _Block, out: Array) -> None:
    """Interpolate one block of the weights of a column's nodes on one level. Four corners go in one pass."""
    size, (first_row, height, each) = weights.shape[1], block
    base, low = first_row * BLOCK, level * each
    if each % 4:
        for corner in range(low, low + each):
            for j in range(0, height * BLOCK, BLOCK):
                strip = shares[column, corner] * load(weights, corners[column, corner] * size + base + j, BLOCK)
                store(out, j, strip + load(out, j, BLOCK) if corner > low else strip)
        return
    for k in range(low, low + each, 4):
        a, b = corners[column, k] * size + base, corners[column, k + 1] * size + base
        c, d = corners[column, k + 2] * size + base, corners[column, k + 3] * size + base
        p, q, r, s = shares[column, k], shares[column, k + 1], shares[column, k + 2], shares[column, k + 3]
        for j in range(0, height * BLOCK, BLOCK):
            strip = p * load(weights, a + j, BLOCK) + q * load(weights, b + j, BLOCK)
            strip = strip + r * load(weights, c + j, BLOCK) + s * load(weights, d + j, BLOCK)
            store(out, j, strip + load(out, j, BLOCK) if k > low else strip)


@inlined
def _times_four(
    matrices: tuple[Array, Array], shift: int, height: int, between: Array, vectors: Array, at: _Place, out: Array
) -> None:
    """Sum the products of two matrices with four layers of a column, each by its share in `between`, (2, layers).

    The second matrix takes the members from `shift` on. Eight sums at once keep the processor busy.
    """
    (lower, upper), (column, first, block) = matrices, at
    lane, layer, width = np.uintp(column), np.uintp(first), out.shape[2]
    second, third, fourth = layer + np.uintp(1), layer + np.uintp(2), layer + np.uintp(3)
    p = q = r = s = t = u = v = w = zeros(lower, BLOCK)
    for row in range(height):
        low, m = load(lower, row * BLOCK, BLOCK), np.uintp(row)
        up, n = load(upper, (row + shift) * BLOCK, BLOCK), np.uintp(row + shift)
        p, t = p + vectors[lane, layer, m] * low, t + vectors[lane, layer, n] * up
        q, u = q + vectors[lane, second, m] * low, u + vectors[lane, second, n] * up
        r, v = r + vectors[lane, third, m] * low, v + vectors[lane, third, n] * up
        s, w = s + vectors[lane, fourth, m] * low, w + vectors[lane, fourth, n] * up
    place = (column * out.shape[1] + first) * width + block * BLOCK
    store(out, place, p * between[0, first] + t * between[1, first])
    store(out, place + width, q * between[0, first + 1] + u * between[1, first + 1])
    store(out, place + 2 * width, r * between[0, first + 2] + v * between[1, first + 2])
    store(out, place + 3 * width, s * between[0, first + 3] + w * between[1, first + 3])


@uncounted
def _times_many(
    weights: Array,
    heights: Array,
    around: tuple[Array, Array],
    between: Array,
    levels: int,
    layers: int,
    vectors: Array,
    blended: tuple[Array, Array],
    ahead: tuple[Array, Array, int, int],
    out: Array,
) -> None:
    """Fill `out` (columns, layers, rows of the weights) from `vectors` (columns, layers, members).

    Meanwhile it prefetches by `ahead`: the fields, the new anomalies, the first layer, and this group's first column.
    """
    (corners, shares), (fields, anomalies, top, left) = around, ahead
    (lower, upper), first_row = blended, 0
    for number in range(heights.size):  # neighbours find a block of their corners in the cache
        height = heights[number]
        block, half = (first_row, height, corners.shape[1] // levels), (height + 1) // 2
        store(lower, height * BLOCK, zeros(lower, BLOCK))  # one level's matrix is taken in halves, which may be unequal
        for column in range(len(corners)):
            _fetch_ahead(fields, number * BLOCK + column, top, layers, left + 2 * _GROUP - 1)
            _fetch_ahead(anomalies, number * BLOCK + column, top, layers, left + _GROUP - 1)
            _blend(weights, corners, shares, column, 0, block, lower)
            if levels > 1:
                _blend(weights, corners, shares, column, 1, block, upper)
            for first in range(0, layers, _TOGETHER):
                if levels > 1:
                    _times_four((lower, upper), 0, height, between, vectors, (column, first, number), out)
                else:
                    _times_four((lower, lower), half, half, between, vectors, (column, first, number), out)
        first_row += height


@kernel
def _times_one(weights: Array, heights: Array, corners: Array, shares: Array, lines: Array, out: Array) -> None:
    """Fill `out[:, 0]` from a lone layer, which does not repay a blend: each column's corners multiply it, in fours."""
    size, first_row = weights.shape[1], 0
    for block, height in enumerate(heights):  # neighbours find a block of their corners in the cache
        for column in range(len(corners)):
            total = zeros(weights, BLOCK)
            for first in range(0, corners.shape[1], 4):
                a, b, c, d = corners[column, first : first + 4]
                p = q = r = s = zeros(weights, BLOCK)
                for m in range(height):
                    value, at = lines[0, np.uintp(m), np.uintp(column)], (first_row + m) * BLOCK
                    p = p + value * load(weights, a * size + at, BLOCK)
                    q = q + value * load(weights, b * size + at, BLOCK)
                    r = r + value * load(weights, c * size + at, BLOCK)
                    s = s + value * load(weights, d * size + at, BLOCK)
                total = total + shares[column, first] * p + shares[column, first + 1] * q
                total = total + shares[column, first + 2] * r + shares[column, first + 3] * s
            store(out, column * out.shape[1] * out.shape[2] + block * BLOCK, total)
        first_row += height


@inlined
def _is_unbroken(group: Array) -> bool:
    return bool(group.size == _GROUP and group[-1] - group[0] == _GROUP - 1)


@uncounted
def _gather(fields: Array, top: int, layers: int, group: Array, lines: Array) -> None:
    """Copy `layers` from `top` on, at the columns `group`, to `lines` (layers, members or more, `_GROUP`)."""
    in_a_row = _is_unbroken(group) and fields.strides[2] == fields.itemsize
    for m in range(len(fields)):
        for layer in range(layers):
            if in_a_row:
                line = load(fields, _offset(fields, m, top + layer, group[0]), _GROUP)
                store(lines, _offset(lines, layer, m, 0), line)
                continue
            for lane in range(group.size):
                lines[layer, m, lane] = fields[m, np.uintp(top + layer), np.uintp(group[lane])]


@uncounted
def _write_line(line: Any, group: Array, fields: Array, m: int, layer: int, spare: Array) -> None:
    """Put a vector into `fields[m, layer, group]`."""
    if _is_unbroken(group):
        store(fields, _offset(fields, m, layer, group[0]), line)
        return
    store(spare, 0, line)
    for lane in range(group.size):
        fields[m, layer, np.uintp(group[lane])] = spare[lane]


@uncounted
def _finish(
    updated: Array,
    lines: Array,
    factors: Array,
    layer: int,
    at: int,
    members: int,
    symmetric: bool,
    group: Array,
    out: tuple[Array, Array],
    spare: Array,
) -> None:
    """Give a `layer` of `lines` its share of `updated` (rows of the weights, `_GROUP`), and write it to layer `at`.

    A triangular matrix gives no members to blend, so the spread itself goes that share of the way.
    """
    statistics, anomalies = out
    kept = load(factors, _offset(factors, layer, 0, 0), _GROUP)
    scale = load(factors, _offset(factors, layer, 1, 0), _GROUP)
    of_new, of_old = scale * kept, scale * (1.0 - kept)
    new_squares = old_squares = zeros(lines, _GROUP)
    for m in range(members):
        new = of_new * load(updated, (members - m) * _GROUP, _GROUP)
        old = of_old * load(lines, _offset(lines, layer, m, 0), _GROUP)
        if symmetric:
            new = new + old
        else:
            old_squares = old_squares + old * old
        new_squares = new_squares + new * new
        if m < len(anomalies):
            _write_line(new, group, anomalies, m, at, spare)
    spread = root(new_squares / (members - 1.0)) + root(old_squares / (members - 1.0))
    _write_line(of_new * load(updated, 0, _GROUP), group, statistics, 0, at, spare)
    _write_line(spread, group, statistics, 1, at, spare)


@kernel
def _make_zeros(shape: tuple[int, int, int], like: Array) -> Array:
    flat = aligned(shape[0] * shape[1] * shape[2], like)
    flat[:] = 0
    return flat.reshape(shape)


@kernel
def transform(
    start: int,
    stop: int,
    fields: Array,
    factors: Array,
    columns: Array,
    corners: Array,
    shares: Array,
    level_shares: Array,
    weights: Array,
    heights: Array,
    symmetric: bool,
    statistics: Array,
    anomalies: Array,
) -> None:
    """Apply the weights to the sorted `columns[start:stop]` of `fields` (members, layers, all columns).

    Each column blends the `weights` of its `corners`, once for all its layers, into a matrix that stays in
    the first-level cache. A column's values lie far apart, so they are copied in and out a group of columns at a time.

    `factors` and `statistics` are (2, layers, all columns). The first has the factor on each cell's gain, and then that
    on its anomalies. The second gets the increment and the spread. `anomalies` is like `fields`, with only the leading
    members that are wanted. The corners are those of one level, or of one and then of a second. `level_shares`,
    (levels, layers), has each layer's share of each.
    """
    members, depth, _ = fields.shape
    levels, width = len(level_shares), heights.size * BLOCK
    each = corners.shape[1] // levels
    held = min(_DEEPEST, depth + -depth % _TOGETHER)
    blended = aligned(width * BLOCK, weights), aligned(width * BLOCK, weights)
    lines, vectors = _make_zeros((held, width, _GROUP), weights), _make_zeros((_GROUP, held + 1, width), weights)
    products, updated = _make_zeros((_GROUP, held + 1, width), weights), aligned(width * _GROUP, weights)
    own_factors, spare = _make_zeros((held, 2, _GROUP), weights), aligned(_GROUP, weights)
    between, apart = np.ones((2, held), weights.dtype), (held + 1) * width
    for top in range(0, depth, held):
        layers = min(held, depth - top)
        for level in range(levels):
            for layer in range(layers):
                between[level, layer] = level_shares[level, top + layer]
        for index in range(start, stop, _GROUP):
            end = min(index + _GROUP, stop)
            group = columns[index:end]
            _gather(fields, top, layers, group, lines)
            _gather(factors, top, layers, group, own_factors)
            if layers == 1 and levels == 1 and each % 4 == 0:
                _times_one(weights, heights, corners[index:end], shares[index:end], lines, products)
            else:
                for row in range(0, layers * width, SQUARE):
                    transpose(lines, row * _GROUP, _GROUP, vectors, row, apart)
                around, ahead = (corners[index:end], shares[index:end]), (fields, anomalies, top, np.intp(group[0]))
                _times_many(weights, heights, around, between, levels, layers, vectors, blended, ahead, products)
            for layer in range(layers):
                for row in range(0, width, SQUARE):
                    transpose(products, layer * width + row, apart, updated, row * _GROUP, _GROUP)
                out = statistics, anomalies
                _finish(updated, lines, own_factors, layer, top + layer, members, symmetric, group, out, spare)
