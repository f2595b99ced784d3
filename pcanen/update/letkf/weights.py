"""The second stage: the weights at nodes. `kernels/local_weights.py` has the equations."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcanen.ensemble.anomalies import spread_of
from pcanen.kernels.local_fields import transform
from pcanen.kernels.local_weights import BLOCK, STRIP, solve, sum_outer_products
from pcanen.kernels.runtime import for_each, one_blas_thread, threaded
from pcanen.support.arrays import Array, Booleans, Indices
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.pools import Pools
from pcanen.update.letkf.schemes import HALF_GAIN, TRIANGULAR, PartialFractions, expand_inverse_root
from pcanen.update.letkf.taper import Places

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
    """The kernels' weights at `nodes`, the `heights` of their blocks, and which nodes any observation `reaches`."""

    nodes: Nodes
    matrices: Array
    heights: Array
    reaches: Booleans

    def apply(self, anomalies: Array, columns: Array, keep: int, level_shares: Array | None = None) -> Fields:
        """The third stage, on `anomalies` (members, layers, all columns). The nodes are around `columns`.

        Nodes from `Nodes.on_levels` need each layer's share of each level, (levels, layers).
        """
        layers = anomalies.shape[1]
        if not self.reaches.any():
            spread = spread_of(anomalies)
            return Fields(np.zeros_like(spread), spread, anomalies[:keep].copy())
        level_shares = np.ones((1, layers)) if level_shares is None else np.ascontiguousarray(level_shares)
        out = Fields.zeros(keep, anomalies.shape[1:], anomalies.dtype)
        shares = self.nodes.shares.astype(anomalies.dtype)
        grain = 1 + _THREAD_WORK // (self.matrices.shape[1] * (layers + 4))
        blend = self.nodes.corners, shares, level_shares, self.matrices, self.heights
        threaded(transform, len(columns), anomalies, columns, *blend, *out, grain=grain)
        return out

    def for_leading(self, count: int) -> "Weights":
        """Of symmetric weights, those for an ensemble in which all but the first `count` members are zero."""
        members, heights = int(self.heights[0]), _heights(count, symmetric=True)
        if count == members:
            return self
        rows = np.zeros(BLOCK * len(heights), np.intp)
        rows[1 : count + 1] = np.arange(members - count + 1, members + 1)
        block, lane = np.divmod(rows.reshape(-1, 1, BLOCK), BLOCK)
        places = (block * members + np.arange(count)[:, None]) * BLOCK + lane
        return Weights(self.nodes, self.matrices.take(places.ravel(), axis=1), heights, self.reaches)


def node_values(members: int, *, symmetric: bool) -> int:
    """How many numbers the weights of one node take."""
    return BLOCK * int(_heights(members, symmetric).sum())


def _heights(members: int, symmetric: bool) -> Array:
    firsts = np.arange(0, members + 1, BLOCK)
    return np.full(len(firsts), members) if symmetric else np.minimum(members + 1 - firsts, members)


def solve_weights(
    around: Nodes,
    pools: Pools,
    selection: int,
    dtype: DTypeLike,
    *,
    scheme: str | None,
    groups: Array | None = None,
    known: Weights | None = None,
) -> Weights:
    """The weights from one of the pools' selections. `groups` has one entry a node. `known` nodes are not solved again.

    Sums and solutions are in `dtype` where S is small, and in float64 where observations are dense or exact. With
    no `scheme` the weights are triangular. They give the Kalman filter's increment and spread at the least cost,
    but no members that are fit to forecast from.
    """
    members, nodes = pools.members, pools.taper.place(around.positions, around.levels, groups)
    size = node_values(members, symmetric=scheme is not None)
    matrices = _allocate_aligned(len(nodes.points) * size, dtype).reshape(-1, size)
    weights = Weights(around, matrices, _heights(members, scheme is not None), np.zeros(len(matrices), bool))

    waiting = np.arange(len(matrices))
    if known is not None and np.isin(around.levels, known.nodes.levels).any():
        found = around.find_among(known.nodes)
        waiting, copied = waiting[found < 0], waiting[found >= 0]
        for some in np.array_split(copied, 1 + len(copied) * size // _PRODUCT_BYTES):
            matrices[some], weights.reaches[some] = known.matrices[found[some]], known.reaches[found[some]]

    def solve_among(alike: Indices) -> None:
        batches = pools.find_batches(nodes.take(alike), selection)
        seen, nears = pools.at_level(nodes.levels[alike[0]], [near for _, near in batches])
        jobs = [(alike[batch], near) for (batch, _), near in zip(batches, nears, strict=True)]
        for_each(lambda job: _solve_batch(weights, job[0], nodes.take(job[0]), seen, job[1], scheme), jobs)

    levels = np.zeros(len(waiting)) if pools.levels is None else np.nan_to_num(nodes.levels[waiting], nan=np.inf)
    with one_blas_thread():
        for level in np.unique(levels):
            solve_among(waiting[levels == level])
    return weights


def _solve_batch(
    weights: Weights, batch: Indices, nodes: Places, pools: Pools, near: Indices, scheme: str | None
) -> None:
    members, matrices = pools.members, weights.matrices
    if not len(near):
        nothing = np.zeros((1, members * (members + 3) // 2), matrices.dtype)
        solve(nothing, *(HALF_GAIN if scheme else TRIANGULAR), batch[:1], matrices, weights.heights, members)
        matrices[batch[1:]] = matrices[batch[0]]
        return
    weights.reaches[batch] = True
    tapers = pools.evaluate_tapers(nodes, near, matrices.dtype)
    trace = float((tapers @ pools.traces[near]).max())
    if not trace <= _SINGLE_TRACE:
        tapers = tapers.astype(np.float64, copy=False)
    fractions = HALF_GAIN if scheme else TRIANGULAR
    if scheme == "etkf":
        fractions = expand_inverse_root(trace, max(float(np.finfo(matrices.dtype).eps), 1e-13))
    if scheme and 0 < (in_reach := _count_most_in_reach(tapers, pools, near)) <= _FEW * members:
        matrices[batch] = _solve_few(_taper_rows(tapers, pools, near, in_reach), fractions)
    else:
        solve(_sum_products(tapers, pools, near), *fractions, batch, matrices, weights.heights, members)


def _allocate_aligned(size: int, dtype: DTypeLike) -> Array:
    """An empty array in which no vector straddles two lines. NumPy's allocator, unlike Numba's, asks for huge pages."""
    spare = np.empty(size + 16, dtype)
    return spare[(-spare.ctypes.data % 64) // spare.itemsize :][:size]


def _sum_products(tapers: Array, pools: Pools, near: Array) -> Array:
    """The packed [S b] of each node: a blur of the pools' outer products, as one matrix product in `tapers`' type."""
    packed = pools.members * (pools.members + 3) // 2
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
    rows, by_row = pools.list_rows(near), np.repeat(tapers, pools.counts[near], axis=1)
    chosen = np.argsort(by_row == 0, axis=1, kind="stable")[:, :count]
    table = pools.rows[:-STRIP].reshape(-1, pools.members + 1)
    return table[rows[chosen]] * np.sqrt(np.take_along_axis(by_row, chosen, axis=1), dtype=float)[..., None]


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
