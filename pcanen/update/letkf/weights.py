"""The second stage: the weights at nodes. `kernels/local_weights.py` has the equations."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcanen.kernels.local_fields import transform
from pcanen.kernels.local_weights import BLOCK, STRIP, solve, sum_outer_products
from pcanen.kernels.runtime import for_each, one_blas_thread, threaded
from pcanen.support.arrays import Array, Indices
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.pools import Pools
from pcanen.update.letkf.schemes import HALF_GAIN, TRIANGULAR, PartialFractions, expand_inverse_root

_LONE_NODES, _LONE_ROWS = 6, 2**14  # up to these, a batch has too few nodes to gain by sharing outer products
_PRODUCT_BYTES = 2**21  # outer products held at once by a thread
_THREAD_WORK = 2**22  # multiply-adds that repay waking a thread
_SINGLE_TRACE = 2.0**12  # of S, up to which single precision finds the weights to 1e-4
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

    def apply(self, anomalies: Array, columns: Array, keep: int) -> Fields:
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


def solve_weights(
    around: Nodes, pools: Pools, selection: int, dtype: DTypeLike, *, scheme: str | None, groups: Array | None = None
) -> Weights:
    """The weights from one of the pools' selections. `groups` has one entry a node.

    Sums and solutions are in `dtype` where S is small, and in float64 where observations are dense or exact. With
    no `scheme` the weights are triangular. They give the Kalman filter's increment and spread at the least cost,
    but no members that are fit to forecast from.
    """
    symmetric = scheme is not None
    members, nodes = pools.members, pools.taper.place(around.positions, around.levels, groups)
    heights, size = _heights(members, symmetric), node_values(members, symmetric=symmetric)
    matrices = _allocate_aligned(len(nodes.points) * size, dtype).reshape(-1, size)
    tolerance = max(float(np.finfo(matrices.dtype).eps), 1e-13)

    def fill(found: tuple[Indices, Indices]) -> None:
        batch, near = found
        tapers = pools.evaluate_tapers(nodes.take(batch), near, dtype)
        trace = float((tapers @ pools.traces[near]).max())
        if not trace <= _SINGLE_TRACE:
            tapers = tapers.astype(np.float64, copy=False)
        fractions = HALF_GAIN if symmetric else TRIANGULAR
        if scheme == "etkf":
            fractions = expand_inverse_root(trace, tolerance)
        if symmetric:
            in_reach = _count_most_in_reach(tapers, pools, near)
            if 0 < in_reach <= _FEW * members:
                matrices[batch] = _solve_few(_taper_rows(tapers, pools, near, in_reach), fractions)
                return
        solve(_sum_products(tapers, pools, near), *fractions, batch, matrices, heights, members)

    with one_blas_thread():
        for_each(fill, pools.find_batches(nodes, selection))
    return Weights(around, matrices, heights)


def _allocate_aligned(size: int, dtype: DTypeLike) -> Array:
    """An empty array in which no vector straddles two lines. NumPy's allocator, unlike Numba's, asks for huge pages."""
    spare = np.empty(size + 16, dtype)
    return spare[(-spare.ctypes.data % 64) // spare.itemsize :][:size]


def _sum_products(tapers: Array, pools: Pools, near: Array) -> Array:
    """The packed [S b] of each node: a blur of the pools' outer products, as one matrix product in `tapers`' type."""
    packed = pools.members * (pools.members + 3) // 2
    if not len(near):
        return np.zeros((len(tapers), packed), tapers.dtype)
    if len(tapers) <= _LONE_NODES and len(tapers) * (count := _count_most_in_reach(tapers, pools, near)) <= _LONE_ROWS:
        rows = _taper_rows(tapers, pools, near, count)
        return _pack(rows.mT @ rows, pools.members)
    most = max(64, _PRODUCT_BYTES // (tapers.itemsize * packed))
    products = np.empty(min(most, len(near)) * packed + STRIP, tapers.dtype)
    rows = pools.single_rows if tapers.dtype == np.float32 else pools.rows

    def sum_from(first: int) -> Array:
        some = near[first : first + most]
        sum_outer_products(rows, pools.members, pools.order, pools.starts, some, products)
        return tapers[:, first : first + most] @ products[: len(some) * packed].reshape(-1, packed)

    sums = sum_from(0)
    for first in range(most, len(near), most):
        sums += sum_from(first)
    return sums


def _pack(systems: Array, size: int) -> Array:
    """The first `size` rows of each matrix, from the diagonal on."""
    return systems.reshape(len(systems), -1).take(_upper(size), axis=1)


@cache
def _upper(size: int) -> Array:
    return np.flatnonzero(np.triu(np.ones((size, size + 1))))


def _count_most_in_reach(tapers: Array, pools: Pools, near: Array) -> int:
    return int(((tapers > 0) @ pools.counts[near]).max())


def _taper_rows(tapers: Array, pools: Pools, near: Array, count: int) -> Array:
    """The rows t [y, d] that reach each node, (nodes, count, members + 1), filled up with zeros."""
    counts = pools.counts[near]
    rows = np.arange(counts.sum()) + np.repeat(pools.starts[near] - np.cumsum(counts) + counts, counts)
    by_row = np.repeat(tapers, counts, axis=1)
    chosen = np.argsort(by_row == 0, axis=1, kind="stable")[:, :count]
    table = pools.rows[:-STRIP].reshape(-1, pools.members + 1)
    return (
        table[pools.order[rows[chosen]]] * np.sqrt(np.take_along_axis(by_row, chosen, axis=1), dtype=float)[..., None]
    )


def _solve_few(rows: Array, fractions: PartialFractions) -> Array:
    """The symmetric weights again, in the space of the observations, where Y holds the tapered rows and G = Y Y'.

    w = Y' (I + G)^-1 d / sqrt(N - 1);   T = I - Y' [sum share / shift (G + shift I)^-1] Y
    """
    nodes, count, members = len(rows), rows.shape[1], rows.shape[2] - 1
    obs_anomalies, innovation = rows[..., :members], rows[..., members:]
    system = _pack(np.concatenate([obs_anomalies @ obs_anomalies.mT, innovation], axis=2), count)
    blocks = np.empty((nodes, node_values(count, symmetric=True)))
    _, shifts, shares = fractions
    solve(system, 0.0, shifts, -shares / shifts, np.arange(nodes), blocks, _heights(count, True), members)
    small = blocks.reshape(nodes, -1, count, BLOCK).swapaxes(1, 2).reshape(nodes, count, -1)

    right = np.zeros((nodes, count, BLOCK * len(_heights(members, True))))
    right[..., 0] = small[..., 0]
    right[..., members:0:-1] = np.ascontiguousarray(small[..., count:0:-1]) @ obs_anomalies
    weights = obs_anomalies.mT @ right
    weights[:, np.arange(members), members - np.arange(members)] += 1
    return weights.reshape(nodes, members, -1, BLOCK).swapaxes(1, 2).reshape(nodes, -1)
