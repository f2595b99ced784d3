"""The second stage: the weights at nodes. `kernels/local_weights.py` has the equations."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcanen.arrays import Array
from pcanen.kernels.local_fields import transform
from pcanen.kernels.local_taper import batches
from pcanen.kernels.local_weights import BLOCK, STRIP, outer_products, solve
from pcanen.kernels.runtime import for_each, one_blas_thread, threaded
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.pools import Pools
from pcanen.update.letkf.schemes import HALF_GAIN, TRIANGULAR, PartialFractions, expand_inverse_root
from pcanen.update.letkf.taper import Taper

_BATCH_NODES = 192
_LONE_NODES, _LONE_ROWS = 6, 2**14  # up to these, a batch has too few nodes to gain by sharing outer products
_PRODUCT_BYTES = 2**21  # outer products held at once by a thread
_THREAD_WORK = 2**22  # multiply-adds that repay waking a thread
_FEW = 0.6  # observations in reach for each member, up to which their own space is the cheaper


class Fields(NamedTuple):
    """An analysis: `increment` and `spread` are (layers, columns). `anomalies` has the members that are kept."""

    increment: Array
    spread: Array
    anomalies: Array

    @classmethod
    def zeros(cls, members: int, shape: tuple[int, ...], dtype: DTypeLike) -> "Fields":
        return cls(np.zeros(shape, dtype), np.zeros(shape, dtype), np.zeros((members, *shape), dtype))


@dataclass(frozen=True, eq=False)
class Weights:
    """The kernels' weights at `nodes`, and the `heights` of their blocks."""

    nodes: Nodes
    matrices: Array
    heights: Array

    def times(self, anomalies: Array, columns: Array, keep: int) -> Fields:
        """The third stage, on `anomalies` (members, layers, all columns). The nodes are around `columns`."""
        layers = anomalies.shape[1]
        out = Fields.zeros(keep, anomalies.shape[1:], anomalies.dtype)
        shares = self.nodes.shares.astype(anomalies.dtype)
        grain = 1 + _THREAD_WORK // (self.matrices.shape[1] * (layers + 4))
        blend = self.nodes.corners, shares, self.matrices, self.heights
        threaded(transform, len(columns), anomalies, columns, *blend, *out, grain=grain)
        return out


def node_values(members: int, *, symmetric: bool) -> int:
    """How many numbers the weights of one node take."""
    return BLOCK * int(_heights(members, symmetric).sum())


def _heights(members: int, symmetric: bool) -> Array:
    firsts = np.arange(0, members + 1, BLOCK)
    return np.full(len(firsts), members) if symmetric else np.minimum(members + 1 - firsts, members)


def weights_at(
    around: Nodes, pools: Pools, taper: Taper, dtype: DTypeLike, *, scheme: str | None, groups: Array | None = None
) -> Weights:
    """Sums and solutions are in float64, whatever `dtype` they are kept in. `groups` has one entry a node.

    With no `scheme` the weights are triangular. They give the Kalman filter's increment and spread at the least
    cost, but no members that are fit to forecast from.
    """
    symmetric = scheme is not None
    members, nodes = pools.members, taper.places(around.positions, around.levels, groups)
    heights, size = _heights(members, symmetric), node_values(members, symmetric=symmetric)
    matrices = _on_a_cache_line(len(nodes.points) * size, dtype).reshape(-1, size)
    order, found = batches(*taper.for_search(nodes, pools.places), taper.reach * (1 + 1e-9), _BATCH_NODES)
    tolerance = max(float(np.finfo(matrices.dtype).eps), 1e-13)

    def fill(batch: tuple[int, int, Array]) -> None:
        start, stop, near = batch
        own = order[start:stop]
        tapers = taper.squared(nodes.take(own), pools.places.take(near))
        fractions = HALF_GAIN if symmetric else TRIANGULAR
        if scheme == "etkf":
            fractions = expand_inverse_root(float((tapers @ pools.traces[near]).max()), tolerance)
        if symmetric:
            in_reach = _most_in_reach(tapers, pools, near)
            if 0 < in_reach <= _FEW * members:
                matrices[own] = _solve_few(_tapered_rows(tapers, pools, near, in_reach), fractions)
                return
        solve(_sums(tapers, pools, near), *fractions, own, matrices, heights, members)

    with one_blas_thread():
        for_each(fill, found)
    return Weights(around, matrices, heights)


def _on_a_cache_line(size: int, dtype: DTypeLike) -> Array:
    """An empty array in which no vector straddles two lines. NumPy's allocator, unlike Numba's, asks for huge pages."""
    spare = np.empty(size + 16, dtype)
    return spare[(-spare.ctypes.data % 64) // spare.itemsize :][:size]


def _sums(tapers: Array, pools: Pools, near: Array) -> Array:
    """The packed [S b] of each node: a blur of the pools' outer products, as one matrix product."""
    packed = pools.members * (pools.members + 3) // 2
    if not len(near):
        return np.zeros((len(tapers), packed))
    if len(tapers) <= _LONE_NODES and len(tapers) * (count := _most_in_reach(tapers, pools, near)) <= _LONE_ROWS:
        rows = _tapered_rows(tapers, pools, near, count)
        return _packed(rows.mT @ rows, pools.members)
    most = max(64, _PRODUCT_BYTES // (8 * packed))
    products = np.empty(min(most, len(near)) * packed + STRIP)

    def part(first: int) -> Array:
        some = near[first : first + most]
        outer_products(pools.rows, pools.members, pools.order, pools.starts, some, products)
        return tapers[:, first : first + most] @ products[: len(some) * packed].reshape(-1, packed)

    sums = part(0)
    for first in range(most, len(near), most):
        sums += part(first)
    return sums


def _packed(systems: Array, size: int) -> Array:
    """The first `size` rows of each matrix, from the diagonal on."""
    return systems.reshape(len(systems), -1).take(_upper(size), axis=1)


@cache
def _upper(size: int) -> Array:
    return np.flatnonzero(np.triu(np.ones((size, size + 1))))


def _most_in_reach(tapers: Array, pools: Pools, near: Array) -> int:
    return int(((tapers > 0) @ pools.counts[near]).max())


def _tapered_rows(tapers: Array, pools: Pools, near: Array, count: int) -> Array:
    """The rows t [y, d] that reach each node, (nodes, count, members + 1), filled up with zeros."""
    counts = pools.counts[near]
    rows = np.arange(counts.sum()) + np.repeat(pools.starts[near] - np.cumsum(counts) + counts, counts)
    by_row = np.repeat(tapers, counts, axis=1)
    chosen = np.argsort(by_row == 0, axis=1, kind="stable")[:, :count]
    table = pools.rows[:-STRIP].reshape(-1, pools.members + 1)
    return table[pools.order[rows[chosen]]] * np.sqrt(np.take_along_axis(by_row, chosen, axis=1))[..., None]


def _solve_few(rows: Array, fractions: PartialFractions) -> Array:
    """The symmetric weights again, in the space of the observations, where Y holds the tapered rows and G = Y Y'.

    w = Y' (I + G)^-1 d / sqrt(N - 1);   T = I - Y' [sum share / shift (G + shift I)^-1] Y
    """
    nodes, count, members = len(rows), rows.shape[1], rows.shape[2] - 1
    seen, innovation = rows[..., :members], rows[..., members:]
    system = _packed(np.concatenate([seen @ seen.mT, innovation], axis=2), count)
    blocks = np.empty((nodes, node_values(count, symmetric=True)))
    _, shifts, shares = fractions
    solve(system, 0.0, shifts, -shares / shifts, np.arange(nodes), blocks, _heights(count, True), members)
    small = blocks.reshape(nodes, -1, count, BLOCK).swapaxes(1, 2).reshape(nodes, count, -1)

    right = np.zeros((nodes, count, BLOCK * len(_heights(members, True))))
    right[..., 0] = small[..., 0]
    right[..., members:0:-1] = np.ascontiguousarray(small[..., count:0:-1]) @ seen
    weights = seen.mT @ right
    weights[:, np.arange(members), members - np.arange(members)] += 1
    return weights.reshape(nodes, members, -1, BLOCK).swapaxes(1, 2).reshape(nodes, -1)
