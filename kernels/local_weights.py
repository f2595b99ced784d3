"""The local analysis in member space (Hunt et al. 2007), for a batch of nodes.

An observation is a row [y, d]: its N members' anomalies over sqrt((N - 1) R), then its innovation over
sqrt(R). With t its taper at a node,

    S = sum t^2 y y';   b = sum t^2 y d;   w = (I + S)^-1 b / sqrt(N - 1);   T'T = (I + S)^-1

A cell with anomalies x gets the increment w.x and the anomalies T x. [S b] is packed: the part of each
row from the diagonal on, one row after another.

A node's weights are the rows of [w; T], with those of T from last to first, in blocks of `BLOCK` rows. A block is
stored by columns, so that each member has one vector in it, and ends at its last column that is not zero:
`heights` has the number of columns of each. A triangular T so takes half the room, and half the work.

`_NODES` nodes are solved at once, one in each lane of a vector. So their matrices are (rows, columns, nodes).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import MANY_REGISTERS, aligned, load, store, zeros
from .runtime import inlined, kernel
from .shuffles import repeat

Array = NDArray[Any]
STRIP = 32  # neighbours in a row that are treated as one vector; arrays have this much to spare at their end
BLOCK = 16
_NODES = 8  # solved side by side
_WIDE = STRIP if MANY_REGISTERS else STRIP // 2  # of the sums of each of four nodes, which stay in registers
_COLUMNS = STRIP // _NODES  # of each node's matrix, in one strip


@kernel
def sum_outer_products(rows: Array, members: int, order: Array, starts: Array, pools: Array, out: Array) -> None:
    """Fill flat `out` with the packed sum of y [y, d]' over each of `pools`, which are stretches of `order`.

    A strip may run past its row's end, into places that the next row then overwrites.
    """
    length = members + 1
    filled = 0
    for pool in pools:
        for i in range(members):
            for j in range(i, length, STRIP):
                total = zeros(rows, STRIP)
                for place in range(np.uintp(starts[pool]), np.uintp(starts[pool + 1])):
                    row = order[place] * length
                    total = total + rows[np.uintp(row + i)] * load(rows, row + j, STRIP)
                store(out, filled + j - i, total)
            filled += length - i


@kernel
def add_tapered(tapers: Array, products: Array, packed: int, sums: Array) -> None:
    """Add `tapers` (nodes, pools) times the flat `products` to `sums`, whose rows and columns have room to spare.

    Nodes go four at a time, and pass over the pools that reach none of them.
    """
    (nodes, pools), width = tapers.shape, sums.shape[1]
    fours = (nodes + 3) // 4
    factors, starts = np.zeros((fours, pools + 1, 4), sums.dtype), np.empty((fours, pools + 1), np.intp)
    counts = np.zeros(fours, np.intp)
    for four in range(fours):
        count = 0
        for pool in range(pools):
            reaches = False
            for node in range(min(4, nodes - 4 * four)):
                factors[four, count, node] = tapers[4 * four + node, pool]
                reaches |= factors[four, count, node] != 0
            starts[four, count] = pool * packed
            count += reaches
        counts[four] = count
    for j in range(0, packed, _WIDE):
        for four in range(np.uintp(fours)):
            at = 4 * np.intp(four) * width + j
            p, q = load(sums, at, _WIDE), load(sums, at + width, _WIDE)
            r, s = load(sums, at + 2 * width, _WIDE), load(sums, at + 3 * width, _WIDE)
            for k in range(np.uintp(counts[four])):
                strip = load(products, starts[four, k] + j, _WIDE)
                p, q = p + factors[four, k, 0] * strip, q + factors[four, k, 1] * strip
                r, s = r + factors[four, k, 2] * strip, s + factors[four, k, 3] * strip
            store(sums, at, p)
            store(sums, at + width, q)
            store(sums, at + 2 * width, r)
            store(sums, at + 3 * width, s)


@inlined
def _at(matrices: Array, row: int, column: int) -> int:
    """An element's flat offset."""
    return int((row * matrices.shape[1] + column) * _NODES)


@inlined
def _dot(left: Array, column: int, right: Array, first: int, start: int, stop: int) -> Any:
    """The sum over the rows k in `start:stop` of left[k, column] times the strip of right[k] from column `first`."""
    strip = zeros(left, STRIP)
    for k in range(start, stop):
        factor = repeat(load(left, _at(left, k, column), _NODES), STRIP)
        strip = strip + factor * load(right, _at(right, k, first), STRIP)
    return strip


@kernel
def _factorize(packed: Array, shift: float, factor: Array, inverse: Array) -> None:
    """With L L' = S + shift I, fill `factor` with [L', L^-1 b] and `inverse` with L^-1, a row at a time.

    `inverse` must be zero above its diagonal, and stays so.
    """
    members = len(factor)
    pivots = np.empty(_NODES, factor.dtype)  # one over L's diagonal
    first = 0
    for i in range(members):
        for j in range(i, members + 1, _COLUMNS):
            strip = load(packed, (first + j - i) * _NODES, STRIP) - _dot(factor, i, factor, j, 0, i)
            if j == i:
                store(factor, _at(factor, i, i), strip)
                for node in range(_NODES):
                    pivots[node] = 1 / np.sqrt(max(factor[i, i, node], 0.0) + shift)  # rounding can make it negative
            store(factor, _at(factor, i, j), strip * repeat(load(pivots, 0, _NODES), STRIP))
        first += members + 1 - i
        scales = repeat(load(pivots, 0, _NODES), STRIP) * -1.0
        for j in range(0, i, _COLUMNS):
            store(inverse, _at(inverse, i, j), _dot(factor, i, inverse, j, j, i) * scales)
        store(inverse, _at(inverse, i, i), load(pivots, 0, _NODES))


@kernel
def _add_inverse(inverse: Array, members: int, share: float, total: Array) -> None:
    """Add `share` times the lower triangle of (L L')^-1 to `total`."""
    for k in range(members):
        for j in range(0, k + 1, _COLUMNS):
            place = _at(total, k, j)
            store(total, place, load(total, place, STRIP) + _dot(inverse, k, inverse, j, k, members) * share)


@kernel
def _find_offsets(solution: Array, heights: Array, symmetric: bool) -> Array:
    """Where each of a node's weights is in `solution`, whose rows are T's lower triangle, then w, then zeros."""
    members = heights[0]
    offsets = np.empty(len(heights) * members * BLOCK, np.uintp)
    filled = 0
    for block, height in enumerate(heights):
        for k in range(height):
            for lane in range(BLOCK):
                i = members - block * BLOCK - lane
                if i < 0:
                    offsets[filled] = _at(solution, members + 1, 0)
                else:
                    offsets[filled] = _at(solution, k, i) if symmetric and k > i else _at(solution, i, k)
                filled += 1
    return offsets[:filled]


@kernel
def _make_matrices(rows: int, columns: int, like: Array) -> Array:
    """Zeros, with room for a strip that runs past the end of a row."""
    flat = aligned(rows * (columns + _COLUMNS) * _NODES, like)
    flat[:] = 0
    return flat.reshape(rows, columns + _COLUMNS, _NODES)


@kernel
def solve(
    sums: Array,
    constant: float,
    shifts: Array,
    shares: Array,
    nodes: Array,
    weights: Array,
    heights: Array,
    ensemble: int,
) -> None:
    """Fill `weights[nodes]` from each node's packed [S b] in `sums`, in their precision. `ensemble` is the N in w.

    With no `shifts`, T is the triangular L^-1, which is the cheapest that gives the right spread.
    Otherwise it is the symmetric matrix constant I + sum share (S + shift I)^-1.
    """
    members, symmetric = heights[0], shifts.size > 0
    packed = _make_matrices(1, sums.shape[1], sums)[0]
    factor, inverse = _make_matrices(members, members + 1, sums), _make_matrices(members + 2, members, sums)
    solution = _make_matrices(members + 2, members, sums) if symmetric else inverse
    offsets, flat = _find_offsets(solution, heights, symmetric), solution.reshape(-1)
    for first in range(0, len(nodes), _NODES):
        count = min(_NODES, len(nodes) - first)
        for node in range(count):
            for j in range(sums.shape[1]):
                packed[j, node] = sums[first + node, j]
        _factorize(packed, 1.0, factor, inverse)
        if symmetric:
            flat[:] = 0
        for j in range(0, members, _COLUMNS):
            mean = _dot(factor, members, inverse, j, j, members) * (1 / np.sqrt(ensemble - 1))
            store(solution, _at(solution, members, j), mean)
        for point in range(shifts.size):
            if point or shifts[point] != 1:  # or `inverse` is of that factor already
                _factorize(packed, shifts[point], factor, inverse)
            _add_inverse(inverse, members, shares[point], solution)
        for k in range(members if symmetric else 0):
            store(solution, _at(solution, k, k), load(solution, _at(solution, k, k), _NODES) + constant)
        for start in range(0, offsets.size, BLOCK):
            for node in range(count):
                target = np.uintp(nodes[first + node])
                for place in range(np.uintp(start), np.uintp(start + BLOCK)):
                    weights[target, place] = flat[offsets[place] + np.uintp(node)]


@kernel
def scale_rows(start: int, stop: int, obs_anomalies: Array, innovation: Array, variance: Array, rows: Array) -> None:
    """Fill flat `rows` with [y, d] for observations `start:stop`, from `obs_anomalies` (members, observations)."""
    members = len(obs_anomalies)
    for row in range(start, stop):
        scale = 1 / np.sqrt((members - 1) * variance[row])
        for m in range(members):
            rows[row * (members + 1) + m] = scale * obs_anomalies[m, row]
        rows[row * (members + 1) + members] = innovation[row] / np.sqrt(variance[row])
