"""The first stage: what the observations in reach of each node add up to, as the kernels' packed [S b]."""

from functools import cache

import numpy as np

from pcanen.kernels.local_weights import STRIP, add_tapered, sum_outer_products
from pcanen.support.arrays import Array
from pcanen.update.letkf.pools import Pools

_LONE_NODES, _LONE_ROWS = 6, 2**14  # up to these, a batch has too few nodes to gain by sharing outer products
_PRODUCT_BYTES = 2**21  # outer products held at once by a thread
_SINGLE_TRACE = 2.0**12  # of S, up to which single precision finds the weights to 1e-4


def choose_precision(trace: float, least: np.dtype) -> np.dtype:
    """`least` where S is small, and float64 where observations are dense or exact."""
    return least if trace <= _SINGLE_TRACE else np.dtype(np.float64)


def packed_size(members: int) -> int:
    return members * (members + 3) // 2


def sum_products(tapers: Array, pools: Pools, near: Array) -> Array:
    """The packed [S b] of each node: a blur of the pools' outer products, in `tapers`' type."""
    packed = packed_size(pools.members)
    if len(tapers) <= _LONE_NODES and len(tapers) * (count := count_most_in_reach(tapers, pools, near)) <= _LONE_ROWS:
        rows = taper_rows(tapers, pools, near, count)
        return pack(rows.mT @ rows, pools.members)
    most = max(64, _PRODUCT_BYTES // (tapers.itemsize * packed))
    products = np.empty(min(most, len(near)) * packed + STRIP, tapers.dtype)
    rows, order, starts, near = pools.in_precision(near, tapers.dtype)
    sums = np.zeros((len(tapers) + 3, packed + STRIP), tapers.dtype)
    for first in range(0, len(near), most):
        some = slice(first, first + most)
        sum_outer_products(rows, pools.members, order, starts, near[some], products)
        add_tapered(np.ascontiguousarray(tapers[:, some]), products, packed, sums)
    return sums[: len(tapers), :packed].copy()


def pack(systems: Array, size: int) -> Array:
    """The first `size` rows of each matrix, from the diagonal on."""
    return systems.reshape(len(systems), -1).take(_upper(size), axis=1)


@cache
def _upper(size: int) -> Array:
    return np.flatnonzero(np.triu(np.ones((size, size + 1))))


def count_most_in_reach(tapers: Array, pools: Pools, near: Array) -> int:
    return int(((tapers > 0) @ pools.counts[near]).max())


def taper_rows(tapers: Array, pools: Pools, near: Array, count: int) -> Array:
    """The rows t [y, d] that reach each node, (nodes, count, members + 1), filled up with zeros."""
    rows, by_row = pools.list_rows(near), np.repeat(tapers, pools.counts[near], axis=1)
    chosen = np.argsort(by_row == 0, axis=1, kind="stable")[:, :count]
    return pools.table[rows[chosen]] * np.sqrt(np.take_along_axis(by_row, chosen, axis=1), dtype=float)[..., None]
