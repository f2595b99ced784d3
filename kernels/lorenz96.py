"""The multiscale Lorenz-96 tendency, h N_S(x) + J T' N_L(T x) - x + F, without an FFT of the state.

Row k of T is row 0 moved k blocks along, and row 0, as a K x J matrix, has low numerical rank:
T[k, b J + j] = sum_r U[b - k, r] V[r, j]. So T is a thin product within each block followed by a
small circulant, and so is its transpose.

Kernels work on rings: flat arrays with a state from `MARGIN` on, its ends repeated beyond it, and room for a
vector to run over. What runs over the end of one block is overwritten by the next.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import circulant
from .circulant import OVERRUN, WIDTH
from .lanes import MANY_REGISTERS, aligned, aligned_in_python, load, store, zeros
from .runtime import inlined, kernel, uncounted
from .shuffles import slide

Array = NDArray[np.float64]
Model = tuple[Array, int, int, float, float, int]  # factors, K, J, h, F, rank
LANES = 4 * WIDTH if MANY_REGISTERS else 2 * WIDTH
MARGIN = LANES
_LAST = LANES - 1
_GROUP = 7  # rows of V in one unrolled sum: all of them, at the default tolerance


def factorize(K: int, J: int, tolerance: float) -> tuple[Array, int]:
    """Pack [V', J V, U's tables], dropping what is under `tolerance` of T's norm, and give the rank that is left.

    All are padded with zeros. J V is stored `LANES` columns at a time.
    """
    spectrum = np.arange(K * J // 2 + 1) <= K // 2
    left, values, right = np.linalg.svd(np.fft.irfft(spectrum, K * J).reshape(K, J), full_matrices=False)
    rank = int(np.sum(values > tolerance * values[0]))
    U, V = left[:, :rank] * values[:rank], right[:rank]

    def padded(factor: Array, multiple: int) -> Array:
        return np.pad(factor, ((0, 0), (0, -factor.shape[1] % multiple)))

    rows = padded(padded(J * V.T, _GROUP).T, LANES)
    pieces = np.stack(np.split(rows, rows.shape[1] // LANES, axis=1))
    parts = [padded(V.T, WIDTH), pieces, circulant.tables(padded(U, WIDTH))]
    packed = aligned_in_python(sum(part.size for part in parts), V)
    return np.concatenate([part.ravel() for part in parts], out=packed), rank


@kernel
def _padded(size: int, multiple: int) -> int:
    return (size + multiple - 1) // multiple * multiple


@kernel
def ring_size(model: Model) -> int:
    """The last `WIDTH` keeps rings from lying a multiple of `LANES` apart, where they could share cache sets."""
    return MARGIN + _padded(model[1] * model[2], LANES) + LANES + MARGIN + WIDTH


@kernel
def _layout(K: int, columns: int) -> tuple[int, int, int]:
    """Where a workspace has the ring of large scales, their advection, and the circulants' scratch."""
    start = (K + OVERRUN) * columns + WIDTH
    length = _padded(K, WIDTH) + WIDTH
    return start, start + length, start + 2 * length


@kernel
def workspace(model: Model) -> Array:
    """Scratch for `large_scales`, whose result is at its start."""
    factors, K, _, _, _, rank = model
    columns = _padded(rank, WIDTH)
    _, _, scratch_at = _layout(K, columns)
    work = aligned(scratch_at + circulant.scratch_size(K, columns), factors)
    work[:] = 0
    return work


@uncounted
def close_ring(rings: Array, at: int, size: int) -> None:
    """Repeat two points from each end of the state that starts at `at`."""
    rings[at - 1], rings[at + size] = rings[at + size - 1], rings[at]
    rings[at - 2], rings[at + size + 1] = rings[at + size - 2], rings[at + 1]


@uncounted
def _moments(rings: Array, at: int, factors: Array, out: Array, K: int, J: int, columns: int) -> None:
    """out[b, :] = V x[b, :], seven blocks at once."""
    for j in range(0, columns, WIDTH):
        for b in range(0, K, 7):
            x0, x1, x2 = at + b * J, at + min(b + 1, K - 1) * J, at + min(b + 2, K - 1) * J
            x3, x4 = at + min(b + 3, K - 1) * J, at + min(b + 4, K - 1) * J
            x5, x6 = at + min(b + 5, K - 1) * J, at + min(b + 6, K - 1) * J
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = zeros(out, WIDTH)
            for p in range(J):
                row = load(factors, p * columns + j, WIDTH)
                s0, s1 = s0 + rings[np.uintp(x0 + p)] * row, s1 + rings[np.uintp(x1 + p)] * row
                s2, s3 = s2 + rings[np.uintp(x2 + p)] * row, s3 + rings[np.uintp(x3 + p)] * row
                s4, s5 = s4 + rings[np.uintp(x4 + p)] * row, s5 + rings[np.uintp(x5 + p)] * row
                s6 = s6 + rings[np.uintp(x6 + p)] * row
            place = b * columns + j
            for sums in (s0, s1, s2, s3, s4, s5, s6):
                store(out, place, sums)
                place += columns


@uncounted
def large_scales(rings: Array, at: int, model: Model, work: Array) -> None:
    """Leave in `work` the weight that each row of J V has in each block of J T' N_L(T x)."""
    factors, K, J, _, _, rank = model
    columns = _padded(rank, WIDTH)
    table = factors[J * columns + _padded(rank, _GROUP) * _padded(J, LANES) :]
    start, advection_at, scratch_at = _layout(K, columns)
    large, advection, scratch = work[start:], work[advection_at:], work[scratch_at:]

    _moments(rings, at, factors, work, K, J, columns)
    circulant.gather(table, work, large, K, columns, scratch)
    close_ring(work, start, K)
    for k in range(start, start + K, WIDTH):
        change = load(work, k + 1, WIDTH) - load(work, k - 2, WIDTH)
        store(advection, k - start, load(work, k - 1, WIDTH) * change)
    circulant.spread(table, advection, work, K, columns, scratch)


@inlined
def slope(rings: Array, at: int, block: int, j: int, model: Model, work: Array) -> Any:
    """The tendency of `LANES` points, from point j of `block` on, once `large_scales` has filled `work`."""
    factors, _, J, h, F, rank = model
    columns, i = _padded(rank, WIDTH), at + block * J + j
    before, here, after = load(rings, i - LANES, LANES), load(rings, i, LANES), load(rings, i + LANES, LANES)
    advection = slide(here, after, 1) * (slide(here, after, 2) - slide(before, here, _LAST))
    total = F - here - h * advection
    rows = J * columns + j * _padded(rank, _GROUP)
    for first in range(0, rank, _GROUP):
        for r in range(_GROUP):
            weight = work[np.uintp(block * columns + first + r)]
            total = total + weight * load(factors, rows + (first + r) * LANES, LANES)
    return total


@uncounted
def tendency(rings: Array, at: int, out: int, model: Model, work: Array) -> None:
    """Put the tendency of the closed ring at `at` into the one at `out`."""
    K, J = model[1], model[2]
    large_scales(rings, at, model, work)
    for block in range(K):
        for j in range(0, J, LANES):
            store(rings, out + block * J + j, slope(rings, at, block, j, model, work))


@kernel
def tendencies(start: int, stop: int, states: Array, out: Array, model: Model) -> None:
    """Tendencies of rows `start:stop` of `states`, which is (members, K J)."""
    size, length = states.shape[1], ring_size(model)
    rings, work = aligned(2 * length, model[0]), workspace(model)
    for member in range(start, stop):
        for i in range(size):
            rings[np.uintp(MARGIN + i)] = states[member, i]
        close_ring(rings, MARGIN, size)
        tendency(rings, MARGIN, length + MARGIN, model, work)
        for i in range(size):
            out[member, i] = rings[np.uintp(length + MARGIN + i)]


@kernel
def lone_tendency(x: Array, out: Array, factors: Array, K: int, J: int, h: float, F: float, rank: int) -> bool:
    """One state's tendency, and whether `x` is finite: a second call from Python would cost a tenth more."""
    tendencies(0, 1, x.reshape(1, -1), out.reshape(1, -1), (factors, K, J, h, F, rank))
    return bool(np.isfinite(out[0])) or all_finite(x)  # T mixes every point into every other


@kernel
def all_finite(values: Array) -> bool:
    """Whether a flat array holds no NaN and no infinity."""
    poison = 0.0
    for i in range(values.size):
        poison += values[i] * 0.0
    return poison == 0.0
