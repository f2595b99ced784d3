"""The multiscale Lorenz-96 tendency, h N_S(x) + J T' N_L(T x) - x + F, without an FFT.

Row k of T is row 0 moved k blocks along, and row 0, as a K x J matrix, has low numerical rank:
T[k, b J + j] = sum_r U[b - k, r] V[r, j]. So T is a thin product within each block followed by a
small circulant, and so is its transpose. The factors stay in the first-level cache.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import MANY_REGISTERS, aligned, load, store, total, zeros
from .runtime import kernel

Array = NDArray[np.float64]
WIDTH = 8
_WIDE = 2 * WIDTH if MANY_REGISTERS else WIDTH


def factorize(K: int, J: int, tolerance: float) -> Array:
    """Pack [rank, V', U twice, J U, V] for `tendency`, dropping what is under `tolerance` of T's norm.

    Rows are padded with zeros to a multiple of `WIDTH`.
    """
    spectrum = np.arange(K * J // 2 + 1) <= K // 2
    left, values, right = np.linalg.svd(np.fft.irfft(spectrum, K * J).reshape(K, J), full_matrices=False)
    rank = int(np.sum(values > tolerance * values[0]))
    U, V = left[:, :rank] * values[:rank], right[:rank]
    factors = V.T, np.tile(U, (2, 1)), J * U, V
    padded = [np.pad(factor, ((0, 0), (0, -factor.shape[1] % WIDTH))).ravel() for factor in factors]
    parts = [np.full(WIDTH, float(rank)), *padded]
    return np.concatenate(parts, out=aligned(sum(map(len, parts)), U.ravel()))


@kernel
def _padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@kernel
def _columns(
    left: Array, stride: int, right: Array, out: Array, shape: tuple[int, int, int, int], j: int, zero: Any
) -> None:
    """The columns of `_product` from j on that fit in the lanes `zero`, six rows in registers at once."""
    out_stride, rows, depth, columns = shape
    last = rows - 1
    for i0 in range(0, rows, 6):
        i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
        i4, i5 = min(i0 + 4, last), min(i0 + 5, last)
        s0 = s1 = s2 = s3 = s4 = s5 = zero
        for p in range(depth):
            row = load(right, p * columns + j, zero)
            s0 = s0 + left[np.uintp(i0 * stride + p)] * row
            s1 = s1 + left[np.uintp(i1 * stride + p)] * row
            s2 = s2 + left[np.uintp(i2 * stride + p)] * row
            s3 = s3 + left[np.uintp(i3 * stride + p)] * row
            s4 = s4 + left[np.uintp(i4 * stride + p)] * row
            s5 = s5 + left[np.uintp(i5 * stride + p)] * row
        store(out, i0 * out_stride + j, s0)
        store(out, i1 * out_stride + j, s1)
        store(out, i2 * out_stride + j, s2)
        store(out, i3 * out_stride + j, s3)
        store(out, i4 * out_stride + j, s4)
        store(out, i5 * out_stride + j, s5)


@kernel
def _product(
    left: Array, stride: int, right: Array, out: Array, out_stride: int, rows: int, depth: int, columns: int
) -> None:
    """out[i, :] = sum_p left[i stride + p] right[p, :].

    Columns go last to first, so that padding which runs into the next row of `out` is overwritten.
    """
    shape, end = (out_stride, rows, depth, columns), columns
    while end % _WIDE:
        end -= WIDTH
        _columns(left, stride, right, out, shape, end, zeros(out, WIDTH))
    for j in range(end - _WIDE, -1, -_WIDE):
        _columns(left, stride, right, out, shape, j, zeros(out, _WIDE))


@kernel
def _circulant(twice: Array, moments: Array, out: Array, K: int, columns: int) -> None:
    """out[k] = sum_b twice[K + b - k, :] . moments[b, :], six values of k at once."""
    for k0 in range(0, K, 6):
        k1, k2, k3 = min(k0 + 1, K - 1), min(k0 + 2, K - 1), min(k0 + 3, K - 1)
        k4, k5 = min(k0 + 4, K - 1), min(k0 + 5, K - 1)
        s0 = s1 = s2 = s3 = s4 = s5 = zeros(out, WIDTH)
        for j in range(0, K * columns, WIDTH):
            row = load(moments, j, WIDTH)
            s0 = s0 + load(twice, (K - k0) * columns + j, WIDTH) * row
            s1 = s1 + load(twice, (K - k1) * columns + j, WIDTH) * row
            s2 = s2 + load(twice, (K - k2) * columns + j, WIDTH) * row
            s3 = s3 + load(twice, (K - k3) * columns + j, WIDTH) * row
            s4 = s4 + load(twice, (K - k4) * columns + j, WIDTH) * row
            s5 = s5 + load(twice, (K - k5) * columns + j, WIDTH) * row
        out[k0], out[k1], out[k2] = total(s0), total(s1), total(s2)
        out[k3], out[k4], out[k5] = total(s3), total(s4), total(s5)


@kernel
def workspace(factors: Array, K: int, J: int) -> Array:
    """Scratch for `tendency`."""
    return aligned(K * _padded(int(factors[0])) + 3 * _padded(K) + K * J + WIDTH, factors)


@kernel
def tendency(x: Array, out: Array, factors: Array, K: int, J: int, h: float, F: float, work: Array) -> None:
    """The tendency of one state."""
    size, rank = K * J, int(factors[0])
    wide_rank, wide_K = _padded(rank), _padded(K)
    Vt = factors[WIDTH:]
    twice = Vt[J * wide_rank :]
    U = twice[2 * K * wide_rank :]
    V = U[K * wide_rank :]
    large, moments, field = work, work[3 * wide_K :], work[3 * wide_K + K * wide_rank :]
    advection = work[wide_K:]

    # X = T x: each block's moments, and their dot product with U moved k blocks along.
    _product(x, J, Vt, moments, wide_rank, K, J, wide_rank)
    _circulant(twice, moments, large, K, wide_rank)

    # N_L(X), stored backwards and twice, so that each row of the circulant is one contiguous slice.
    before, previous, current = large[K - 2 if K > 1 else 0], large[K - 1], large[0]
    for k in range(K):
        following = large[k + 1 if k + 1 < K else 0]
        advection[K - 1 - k] = advection[2 * K - 1 - k] = previous * (following - before)
        before, previous, current = previous, current, following
    _product(advection, 1, U, moments, wide_rank, K, K, wide_rank)  # rows come out last block first
    for b in range(K // 2):
        for r in range(0, wide_rank, WIDTH):
            low, high = b * wide_rank + r, (K - 1 - b) * wide_rank + r
            swap = load(moments, low, WIDTH)
            store(moments, low, load(moments, high, WIDTH))
            store(moments, high, swap)
    _product(moments, wide_rank, V, field, J, K, rank, _padded(J))

    for i in range(size - 3):
        out[i + 1] = field[i + 1] - h * x[i + 2] * (x[i + 3] - x[i]) - x[i + 1] + F
    for seam in range(-2, 1):
        i = seam % size
        out[i] = field[i] - h * x[(i + 1) % size] * (x[(i + 2) % size] - x[i - 1]) - x[i] + F


@kernel
def tendencies(
    start: int, stop: int, states: Array, out: Array, factors: Array, K: int, J: int, h: float, F: float
) -> None:
    """Tendencies of rows `start:stop` of `states`, which is (members, K J)."""
    work = workspace(factors, K, J)
    for member in range(start, stop):
        tendency(states[member], out[member], factors, K, J, h, F, work)


@kernel
def lone_tendency(x: Array, out: Array, factors: Array, K: int, J: int, h: float, F: float) -> bool:
    """`tendency` with its own scratch, and whether `x` is finite: a second call from Python would cost a tenth more."""
    tendency(x, out, factors, K, J, h, F, workspace(factors, K, J))
    return bool(np.isfinite(out[0])) or all_finite(x)  # T mixes every point into every other


@kernel
def all_finite(values: Array) -> bool:
    """Whether a flat array holds no NaN and no infinity."""
    poison = 0.0
    for i in range(values.size):
        poison += values[i] * 0.0
    return poison == 0.0
