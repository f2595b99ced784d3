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
from .runtime import inlined, kernel

Array = NDArray[np.float64]
Model = tuple[Array, int, int, float, float]  # factors, K, J, h, F
MARGIN = WIDTH
LANES = 4 * WIDTH if MANY_REGISTERS else 2 * WIDTH


def factorize(K: int, J: int, tolerance: float) -> Array:
    """Pack [rank, V', J V, U's tables], dropping what is under `tolerance` of T's norm. Rows are padded with zeros."""
    spectrum = np.arange(K * J // 2 + 1) <= K // 2
    left, values, right = np.linalg.svd(np.fft.irfft(spectrum, K * J).reshape(K, J), full_matrices=False)
    rank = int(np.sum(values > tolerance * values[0]))
    U, V = left[:, :rank] * values[:rank], right[:rank]

    def padded(factor: Array, multiple: int) -> Array:
        return np.pad(factor, ((0, 0), (0, -factor.shape[1] % multiple)))

    parts = [np.full(WIDTH, float(rank)), padded(V.T, WIDTH), padded(J * V, LANES), circulant.tables(padded(U, WIDTH))]
    packed = aligned_in_python(sum(part.size for part in parts), V)
    return np.concatenate([part.ravel() for part in parts], out=packed)


@kernel
def _padded(size: int, multiple: int) -> int:
    return (size + multiple - 1) // multiple * multiple


@kernel
def ring_size(model: Model) -> int:
    return MARGIN + _padded(model[1] * model[2], LANES) + LANES + MARGIN


@kernel
def workspace(model: Model) -> Array:
    """Scratch for `large_scales`, whose result is at its start."""
    factors, K = model[0], model[1]
    columns = _padded(int(factors[0]), WIDTH)
    return aligned((K + OVERRUN) * columns + 2 * _padded(K, WIDTH) + circulant.scratch_size(K, columns), factors)


@kernel
def close_ring(rings: Array, at: int, size: int) -> None:
    """Repeat the ends of the state that starts at `at`."""
    rings[at - 1], rings[at + size], rings[at + size + 1] = rings[at + size - 1], rings[at], rings[at + 1 % size]


@kernel
def _moments(rings: Array, at: int, factors: Array, out: Array, K: int, J: int, columns: int) -> None:
    """out[b, :] = V x[b, :], seven blocks at once."""
    for j in range(0, columns, WIDTH):
        for b in range(0, K, 7):
            x0, x1, x2 = at + b * J, at + min(b + 1, K - 1) * J, at + min(b + 2, K - 1) * J
            x3, x4 = at + min(b + 3, K - 1) * J, at + min(b + 4, K - 1) * J
            x5, x6 = at + min(b + 5, K - 1) * J, at + min(b + 6, K - 1) * J
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = zeros(out, WIDTH)
            for p in range(J):
                row = load(factors, WIDTH + p * columns + j, WIDTH)
                s0, s1 = s0 + rings[np.uintp(x0 + p)] * row, s1 + rings[np.uintp(x1 + p)] * row
                s2, s3 = s2 + rings[np.uintp(x2 + p)] * row, s3 + rings[np.uintp(x3 + p)] * row
                s4, s5 = s4 + rings[np.uintp(x4 + p)] * row, s5 + rings[np.uintp(x5 + p)] * row
                s6 = s6 + rings[np.uintp(x6 + p)] * row
            place = b * columns + j
            for own in (s0, s1, s2, s3, s4, s5, s6):
                store(out, place, own)
                place += columns


@kernel
def large_scales(rings: Array, at: int, model: Model, work: Array) -> None:
    """Leave in `work` the weight that each row of J V has in each block of J T' N_L(T x)."""
    factors, K, J, _, _ = model
    rank = int(factors[0])
    columns = _padded(rank, WIDTH)
    table = factors[WIDTH + J * columns + rank * _padded(J, LANES) :]
    large = work[(K + OVERRUN) * columns :]
    advection, scratch = large[_padded(K, WIDTH) :], large[2 * _padded(K, WIDTH) :]

    _moments(rings, at, factors, work, K, J, columns)
    circulant.gather(table, work, large, K, columns, scratch)
    before, previous, current = large[K - 2 if K > 1 else 0], large[K - 1], large[0]
    for k in range(K):
        following = large[k + 1 if k + 1 < K else 0]
        advection[k] = previous * (following - before)
        before, previous, current = previous, current, following
    circulant.spread(table, advection, work, K, columns, scratch)


@inlined
def slope(rings: Array, at: int, block: int, j: int, model: Model, work: Array) -> Any:
    """The tendency of `LANES` points, from point j of `block` on, once `large_scales` has filled `work`."""
    factors, _, J, h, F = model
    rank = int(factors[0])
    columns, i = _padded(rank, WIDTH), at + block * J + j
    advection = load(rings, i + 1, LANES) * (load(rings, i + 2, LANES) - load(rings, i - 1, LANES))
    total = F - load(rings, i, LANES) - h * advection
    for r in range(rank):
        row = load(factors, WIDTH + J * columns + r * _padded(J, LANES) + j, LANES)
        total = total + work[np.uintp(block * columns + r)] * row
    return total


@kernel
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
def lone_tendency(x: Array, out: Array, factors: Array, K: int, J: int, h: float, F: float) -> bool:
    """One state's tendency, and whether `x` is finite: a second call from Python would cost a tenth more."""
    tendencies(0, 1, x.reshape(1, -1), out.reshape(1, -1), (factors, K, J, h, F))
    return bool(np.isfinite(out[0])) or all_finite(x)  # T mixes every point into every other


@kernel
def all_finite(values: Array) -> bool:
    """Whether a flat array holds no NaN and no infinity."""
    poison = 0.0
    for i in range(values.size):
        poison += values[i] * 0.0
    return poison == 0.0
