"""Products with a circulant whose entries are rows, U[b - k, :], and with its transpose.

Up to `LARGEST_DIRECT` rows, the sums are taken as they stand. Beyond that they are convolutions by an FFT, padded to
a power of two, in which the second half of a row is the imaginary part of the first.
"""

import numpy as np
from numpy.typing import NDArray

from . import fourier
from .lanes import load, store, total, zeros
from .runtime import kernel, uncounted

Array = NDArray[np.float64]
WIDTH = 8  # a row's length is a multiple of this
LARGEST_DIRECT = 120
_HALF = WIDTH // 2
OVERRUN = 6  # rows past the last that `spread` may write


@kernel
def _points(K: int) -> int:
    """The length of a transform in which a convolution over K rows does not wrap."""
    points = 1
    while points < 2 * K - 1:
        points *= 2
    return points


@kernel
def scratch_size(K: int, columns: int) -> int:
    return 0 if K <= LARGEST_DIRECT else _points(K) * (columns + 2)


def tables(U: Array) -> Array:
    """What `gather` and `spread` need to know of U, (K, columns): U repeated, or else its spectrum and the twiddles."""
    K, series = len(U), U.shape[1] // 2
    if K <= LARGEST_DIRECT:
        return U[np.arange(2 * K + OVERRUN) % K].ravel()
    points, lags = _points(K), np.arange(1 - K, K)
    padded = np.zeros((points, series), complex)
    padded[lags] = U[lags, :series] + 1j * U[lags, series:]
    spectrum = np.fft.fft(padded, axis=0, norm="forward")[fourier.bit_reversed(points)].ravel()
    return np.concatenate([spectrum.real, spectrum.imag, fourier.twiddles(points, series), fourier.twiddles(points, 1)])


@uncounted
def gather(table: Array, rows: Array, out: Array, K: int, columns: int, scratch: Array) -> None:
    """out[k] = sum_b U[b - k, :] . rows[b, :]."""
    if K > LARGEST_DIRECT:
        _gather_by_fft(table, rows, out, K, columns // 2, scratch)
        return
    for k0 in range(0, K, 6):
        k1, k2, k3 = min(k0 + 1, K - 1), min(k0 + 2, K - 1), min(k0 + 3, K - 1)
        k4, k5 = min(k0 + 4, K - 1), min(k0 + 5, K - 1)
        s0 = s1 = s2 = s3 = s4 = s5 = zeros(out, WIDTH)
        for j in range(0, K * columns, WIDTH):
            row = load(rows, j, WIDTH)
            s0 = s0 + load(table, (K - k0) * columns + j, WIDTH) * row
            s1 = s1 + load(table, (K - k1) * columns + j, WIDTH) * row
            s2 = s2 + load(table, (K - k2) * columns + j, WIDTH) * row
            s3 = s3 + load(table, (K - k3) * columns + j, WIDTH) * row
            s4 = s4 + load(table, (K - k4) * columns + j, WIDTH) * row
            s5 = s5 + load(table, (K - k5) * columns + j, WIDTH) * row
        out[k0], out[k1], out[k2] = total(s0), total(s1), total(s2)
        out[k3], out[k4], out[k5] = total(s3), total(s4), total(s5)


@uncounted
def spread(table: Array, values: Array, out: Array, K: int, columns: int, scratch: Array) -> None:
    """out[b, :] = sum_k U[b - k, :] values[k]."""
    if K > LARGEST_DIRECT:
        _spread_by_fft(table, values, out, K, columns // 2, scratch)
        return
    for j in range(0, columns, WIDTH):
        for b in range(0, K, 7):
            # Each step of k moves the seven rows of U along by one, so only one is loaded.
            first = (K + b) * columns + j
            u0, u1 = load(table, first, WIDTH), load(table, first + columns, WIDTH)
            u2, u3 = load(table, first + 2 * columns, WIDTH), load(table, first + 3 * columns, WIDTH)
            u4, u5 = load(table, first + 4 * columns, WIDTH), load(table, first + 5 * columns, WIDTH)
            u6 = load(table, first + 6 * columns, WIDTH)
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = zeros(out, WIDTH)
            for k in range(K):
                value = values[np.uintp(k)]
                s0, s1, s2, s3 = s0 + value * u0, s1 + value * u1, s2 + value * u2, s3 + value * u3
                s4, s5, s6 = s4 + value * u4, s5 + value * u5, s6 + value * u6
                u1, u2, u3, u4, u5, u6 = u0, u1, u2, u3, u4, u5
                u0 = load(table, first - (k + 1) * columns, WIDTH)
            at = b * columns + j
            for row in (s0, s1, s2, s3, s4, s5, s6):
                store(out, at, row)
                at += columns


@kernel
def _parts(table: Array, scratch: Array, points: int, series: int) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Room for the rows' spectrum and for one series', real and imaginary, and the twiddles of each."""
    size = points * series
    many, one = table[2 * size :], table[4 * size - 2 * series :]
    return scratch[:size], scratch[size : 2 * size], scratch[2 * size :], scratch[2 * size + points :], many, one


@kernel
def _gather_by_fft(table: Array, rows: Array, out: Array, K: int, series: int, scratch: Array) -> None:
    points = _points(K)
    real, imaginary, one_real, one_imaginary, many, one = _parts(table, scratch, points, series)
    for b in range(K):
        for j in range(0, series, _HALF):
            store(real, b * series + j, load(rows, 2 * b * series + j, _HALF))
            store(imaginary, b * series + j, load(rows, (2 * b + 1) * series + j, _HALF))
    for i in range(K * series, points * series, _HALF):
        store(real, i, zeros(real, _HALF))
        store(imaginary, i, zeros(real, _HALF))
    fourier.forward(real, imaginary, points, series, many)
    for wave in range(points):
        sum_real = sum_imaginary = zeros(real, _HALF)
        for i in range(wave * series, (wave + 1) * series, _HALF):
            u_real, u_imaginary = load(table, i, _HALF), load(table, points * series + i, _HALF)
            sum_real = sum_real + load(real, i, _HALF) * u_real + load(imaginary, i, _HALF) * u_imaginary
            sum_imaginary = sum_imaginary + load(imaginary, i, _HALF) * u_real - load(real, i, _HALF) * u_imaginary
        one_real[wave], one_imaginary[wave] = total(sum_real), total(sum_imaginary)
    fourier.backward(one_real, one_imaginary, points, 1, one)
    for k in range(K):
        out[k] = one_real[k]


@kernel
def _spread_by_fft(table: Array, values: Array, out: Array, K: int, series: int, scratch: Array) -> None:
    points = _points(K)
    real, imaginary, one_real, one_imaginary, many, one = _parts(table, scratch, points, series)
    for k in range(points):
        one_real[k], one_imaginary[k] = values[k] if k < K else 0.0, 0.0
    fourier.forward(one_real, one_imaginary, points, 1, one)
    for wave in range(points):
        for i in range(wave * series, (wave + 1) * series, _HALF):
            u_real, u_imaginary = load(table, i, _HALF), load(table, points * series + i, _HALF)
            store(real, i, one_real[wave] * u_real - one_imaginary[wave] * u_imaginary)
            store(imaginary, i, one_real[wave] * u_imaginary + one_imaginary[wave] * u_real)
    fourier.backward(real, imaginary, points, series, many)
    for b in range(K):
        for j in range(0, series, _HALF):
            store(out, 2 * b * series + j, load(real, b * series + j, _HALF))
            store(out, (2 * b + 1) * series + j, load(imaginary, b * series + j, _HALF))
