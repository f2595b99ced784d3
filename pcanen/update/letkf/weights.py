"""The second stage: the weights at nodes. `kernels/local_weights.py` has the equations."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcanen.ensemble.anomalies import spread_of
from pcanen.kernels.local_fields import transform
from pcanen.kernels.local_weights import BLOCK, solve
from pcanen.kernels.runtime import for_each, one_blas_thread, threaded
from pcanen.support.arrays import Array, Booleans, Indices
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.planes import PlaneSums
from pcanen.update.letkf.pools import Pools
from pcanen.update.letkf.schemes import HALF_GAIN, TRIANGULAR, PartialFractions, expand_inverse_root
from pcanen.update.letkf.sums import choose_precision, count_most_in_reach, pack, packed_size, sum_products, taper_rows
from pcanen.update.letkf.taper import Places

_COPIED_VALUES = 2**21  # at once, from one sheet's weights to the next's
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

    @classmethod
    def unchanged(cls, anomalies: Array, keep: int, scales: Array) -> "Fields":
        """Where there is no gain."""
        return cls(np.zeros_like(scales), scales * spread_of(anomalies), scales * anomalies[:keep])


@dataclass(frozen=True, eq=False)
class Weights:
    """The kernels' weights at `nodes`, the `heights` of their blocks, and which nodes any observation `reaches`.

    `planes` keeps the sums that the nodes of another level can use again.
    """

    nodes: Nodes
    matrices: Array
    heights: Array
    reaches: Booleans
    symmetric: bool
    planes: list[PlaneSums]

    def apply(
        self,
        anomalies: Array,
        columns: Array,
        keep: int,
        level_shares: Array | None = None,
        factors: Array | None = None,
    ) -> Fields:
        """The third stage, on `anomalies` (members, layers, all columns). The nodes are around `columns`.

        Nodes from `Nodes.on_levels` need each layer's share of each level, (levels, layers). `factors`, (2, layers,
        all columns), multiplies each cell's gain, and its anomalies.
        """
        shape, dtype = anomalies.shape[1:], anomalies.dtype
        factors = np.ones((2, *shape), dtype) if factors is None else factors
        if not self.reaches.any():
            return Fields.unchanged(anomalies, keep, factors[1])
        level_shares = np.ones((1, shape[0])) if level_shares is None else np.ascontiguousarray(level_shares)
        make = np.empty if len(columns) == shape[1] else np.zeros
        statistics, kept = make((2, *shape), dtype), make((keep, *shape), dtype)
        grain = 1 + _THREAD_WORK // (self.matrices.shape[1] * (shape[0] + 4))
        blend = self.nodes.corners, self.nodes.shares.astype(dtype), level_shares, self.matrices, self.heights
        inputs = anomalies, factors, columns, *blend, self.symmetric
        threaded(transform, len(columns), *inputs, statistics, kept, grain=grain)
        return Fields(statistics[0], statistics[1], kept)

    def for_leading(self, count: int) -> "Weights":
        """Of symmetric weights, those for an ensemble in which all but the first `count` members are zero."""
        members, heights = int(self.heights[0]), _heights(count, symmetric=True)
        if count == members:
            return self
        rows = np.zeros(BLOCK * len(heights), np.intp)
        rows[1 : count + 1] = np.arange(members - count + 1, members + 1)
        block, lane = np.divmod(rows.reshape(-1, 1, BLOCK), BLOCK)
        places = (block * members + np.arange(count)[:, None]) * BLOCK + lane
        return replace(self, matrices=self.matrices.take(places.ravel(), axis=1), heights=heights)


class _Term(NamedTuple):
    """What a plane adds at some nodes: `weight` times the `rows` of its sums."""

    plane: PlaneSums
    weight: float
    rows: Indices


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

    With no `scheme` the weights are triangular. They give the Kalman filter's increment and spread at the least cost,
    but no members that are fit to forecast from.
    """
    members, nodes = pools.members, pools.taper.place(around.positions, around.levels, groups)
    symmetric = scheme is not None
    size = node_values(members, symmetric=symmetric)
    matrices = _allocate_aligned(len(nodes.points) * size, dtype).reshape(-1, size)
    planes = known.planes if known else [PlaneSums(plane, selection, matrices.dtype) for plane in pools.planes]
    weights = Weights(around, matrices, _heights(members, symmetric), np.zeros(len(matrices), bool), symmetric, planes)

    waiting = np.arange(len(matrices))
    if known is not None and np.isin(around.levels, known.nodes.levels).any():
        found = around.find_among(known.nodes)
        waiting, copied = waiting[found < 0], waiting[found >= 0]
        for some in np.array_split(copied, 1 + len(copied) * size // _COPIED_VALUES):
            matrices[some], weights.reaches[some] = known.matrices[found[some]], known.reaches[found[some]]

    def solve_among(alike: Indices) -> None:
        level, batches = nodes.levels[alike[0]], pools.find_batches(nodes.take(alike), selection)
        seen, nears = pools.at_level(level, [near for _, near in batches])
        in_reach = [(sums, weight) for sums in planes if (weight := sums.plane.weight_at(level))]
        terms = [_Term(sums, weight, sums.cover(nodes.positions[alike])) for sums, weight in in_reach]

        def solve_batch(number: int) -> None:
            batch = batches[number][0]
            own_terms = [term._replace(rows=term.rows[batch]) for term in terms]
            _solve_batch(weights, alike[batch], nodes.take(alike[batch]), seen, nears[number], scheme, own_terms)

        for_each(solve_batch, range(len(batches)))

    levels = np.zeros(len(waiting)) if pools.levels is None else np.nan_to_num(nodes.levels[waiting], nan=np.inf)
    with one_blas_thread():
        for level in np.unique(levels):
            solve_among(waiting[levels == level])
    return weights


def _solve_batch(
    weights: Weights, batch: Indices, nodes: Places, pools: Pools, near: Indices, scheme: str | None, terms: list[_Term]
) -> None:
    members, matrices = pools.members, weights.matrices
    traces = sum((weight * plane.traces[rows] for plane, weight, rows in terms), np.zeros(len(batch)))
    terms = terms if traces.any() else []
    if not (len(near) or terms):
        nothing = np.zeros((1, packed_size(members)), matrices.dtype)
        solve(nothing, *(HALF_GAIN if scheme else TRIANGULAR), batch[:1], matrices, weights.heights, members)
        matrices[batch[1:]] = matrices[batch[0]]
        return
    weights.reaches[batch] = True
    tapers = pools.evaluate_tapers(nodes, near, matrices.dtype)
    trace = float((traces + tapers @ pools.traces[near]).max())
    tapers = tapers.astype(choose_precision(trace, matrices.dtype), copy=False)
    fractions = HALF_GAIN if scheme else TRIANGULAR
    if scheme == "etkf":
        fractions = expand_inverse_root(trace, max(float(np.finfo(matrices.dtype).eps), 1e-13))
    if scheme and not terms and 0 < (in_reach := count_most_in_reach(tapers, pools, near)) <= _FEW * members:
        matrices[batch] = _solve_few(taper_rows(tapers, pools, near, in_reach), fractions)
        return
    parts = [np.multiply(plane.sums[rows], weight, dtype=tapers.dtype) for plane, weight, rows in terms]
    parts += [sum_products(tapers, pools, near)] if len(near) else []
    solve(reduce(np.add, parts), *fractions, batch, matrices, weights.heights, members)


def _allocate_aligned(size: int, dtype: DTypeLike) -> Array:
    """An empty array in which no vector straddles two lines. NumPy's allocator, unlike Numba's, asks for huge pages."""
    spare = np.empty(size + 16, dtype)
    return spare[(-spare.ctypes.data % 64) // spare.itemsize :][:size]


def _solve_few(rows: Array, fractions: PartialFractions) -> Array:
    """The symmetric weights again, in the space of the observations, where Y holds the tapered rows and G = Y Y'.

    w = Y' (I + G)^-1 d / sqrt(N - 1);   T = I - Y' [sum share / shift (G + shift I)^-1] Y
    """
    nodes, count, members = len(rows), rows.shape[1], rows.shape[2] - 1
    obs_anomalies, innovation = rows[..., :members], rows[..., members:]
    system = pack(np.concatenate([obs_anomalies @ obs_anomalies.mT, innovation], axis=2), count)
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
