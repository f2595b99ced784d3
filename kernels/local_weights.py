"""The local analysis in member space (Hunt et al. 2007), for a batch of nodes.

An observation is a row [y, d]: its N members' anomalies over sqrt((N - 1) R), then its innovation over
sqrt(R). With t its taper at a node,

    S = sum t^2 y y';   b = sum t^2 y d;   w = (I + S)^-1 b / sqrt(N - 1);   T'T = (I + S)^-1

A cell with anomalies x gets the increment w.x and the anomalies T x. [S b] is packed: the part of each
row from the diagonal on, one row after another.

A node's weights are the rows of [w; T], with those of T from last to first, in blocks of `BLOCK` rows. A block is
stored by columns, so that each member has one vector in it, and ends at its last column that is not zero:
`heights` has the number of columns of each. A triangular T so takes half the room, and half the work.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, zeros
from .runtime import kernel

Array = NDArray[Any]
STRIP = 32  # neighbours in a row that are treated as one vector; arrays have this much to spare at their end
BLOCK = 16
_LINE = 8  # float64 numbers in a cache line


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
def _eliminate(packed: Array, shift: float, work: Array) -> None:
    """With L L' = S + shift I, fill `work` with [L', L^-1 b, L^-1], by rows.

    Row i matters only from column i to column N + 1 + i, so just that window is worked on, from the cache
    line in which it starts. `work` must be zero beyond each window, and stays so.
    """
    members, width = work.shape
    first = 0
    for i in range(members):
        base = i * width
        begin, end = i - i % _LINE, i + members + 2
        for j in range(begin, end, STRIP):
            store(work, base + j, zeros(work, STRIP))
        for j in range(np.uintp(members + 1 - i)):
            work[np.uintp(i), np.uintp(i) + j] = packed[np.uintp(first) + j]
        first += members + 1 - i
        work[i, members + 1 + i] = 1
        scale = 0.0
        for j in range(begin, end, STRIP):
            strip = load(work, base + j, STRIP)
            for k in range(i):
                strip = strip - work[np.uintp(k), np.uintp(i)] * load(work, k * width + j, STRIP)
            if j == begin:
                store(work, base + j, strip)
                scale = 1 / np.sqrt(max(work[i, i], 0.0) + shift)  # only rounding can make that negative
            store(work, base + j, strip * scale)


@kernel
def _add_inverse(work: Array, share: float, total: Array) -> None:
    """Add `share` times the lower triangle of (L L')^-1 to `total`."""
    members, width = work.shape
    inverse = members + 1
    for k in range(members):
        for j in range(0, k + 1, STRIP):
            strip = zeros(work, STRIP)
            for i in range(k, members):
                strip = strip + work[np.uintp(i), np.uintp(inverse + k)] * load(work, i * width + inverse + j, STRIP)
            place = k * total.shape[1] + j
            store(total, place, load(total, place, STRIP) + strip * share)


@kernel
def _store_blocks(mean: Array, matrix: Array, first: int, heights: Array, out: Array) -> None:
    """Lay out w, and the T that starts at column `first` of `matrix`, as a node's weights."""
    members = len(matrix)
    base = np.uintp(0)
    for block, height in enumerate(heights):
        for lane in range(BLOCK):
            i = members - block * BLOCK - lane
            place = base + np.uintp(lane)
            for k in range(np.uintp(height)):
                if i == members:
                    out[place] = mean[k]
                else:
                    out[place] = matrix[np.uintp(i), np.uintp(first) + k] if i >= 0 else 0.0
                place += np.uintp(BLOCK)
        base += np.uintp(height * BLOCK)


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
    """Fill `weights[nodes]` from each node's packed [S b] in `sums`. `ensemble` is the N in w.

    With no `shifts`, T is the triangular L^-1, which is the cheapest that gives the right spread.
    Otherwise it is the symmetric matrix constant I + sum share (S + shift I)^-1.
    """
    members = heights[0]
    width = (2 * members + STRIP + 2 * _LINE) // _LINE * _LINE
    work = aligned(members * width, sums).reshape(members, width)
    work[:] = 0
    root = np.empty((members, members + STRIP))
    mean = np.empty(members + STRIP)
    for index, node in enumerate(nodes):
        _eliminate(sums[index], 1.0, work)
        for j in range(0, members, STRIP):
            strip = zeros(work, STRIP)
            for i in range(j, members):
                strip = strip + work[i, members] * load(work, i * width + members + 1 + j, STRIP)
            store(mean, j, strip * (1 / np.sqrt(ensemble - 1)))
        if not shifts.size:
            _store_blocks(mean, work, members + 1, heights, weights[node])
            continue
        root[:] = 0
        for point in range(shifts.size):
            if point or shifts[point] != 1:  # or `work` has that factor already
                _eliminate(sums[index], shifts[point], work)
            _add_inverse(work, shares[point], root)
        for k in range(members):
            root[k, k] += constant
            for i in range(k):
                root[i, k] = root[k, i]
        _store_blocks(mean, root, 0, heights, weights[node])


@kernel
def scale_rows(start: int, stop: int, obs_anomalies: Array, innovation: Array, variance: Array, rows: Array) -> None:
    """Fill flat `rows` with [y, d] for observations `start:stop`, from `obs_anomalies` (members, observations)."""
    members = len(obs_anomalies)
    for row in range(start, stop):
        scale = 1 / np.sqrt((members - 1) * variance[row])
        for m in range(members):
            rows[row * (members + 1) + m] = scale * obs_anomalies[m, row]
        rows[row * (members + 1) + members] = innovation[row] / np.sqrt(variance[row])
