"""A radix-2 Fourier transform for use inside kernels, which cannot call NumPy's.

Data are two flat arrays, real and imaginary, of (points, series). A spectrum stays in bit-reversed order, since
all that is done with it is to multiply it by another and transform it back.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import load, store, zeros
from .runtime import kernel

Array = NDArray[np.float64]
_WIDTH = 4


def twiddles(points: int, series: int) -> Array:
    """For each stage, the longest first: its cosines and then its sines, repeated for each series."""
    halves = points >> np.arange(1, points.bit_length())
    angles = [np.repeat(-np.pi * np.arange(half) / half, series) for half in halves]
    return np.concatenate([part(angle) for angle in angles for part in (np.cos, np.sin)])


def bit_reversed(points: int) -> NDArray[np.intp]:
    """The wavenumber at each place in a spectrum."""
    return np.arange(points).reshape((2,) * (points.bit_length() - 1)).T.ravel()


@kernel
def _split(real: Array, imaginary: Array, size: int, run: int, turns: Array, at: int, zero: Any, width: int) -> None:
    """(a, b) -> (a + b, (a - b) w), for values `run` apart."""
    for start in range(0, size, 2 * run):
        for j in range(0, run, width):
            a, b = start + j, start + j + run
            cosine, sine = load(turns, at + j, zero), load(turns, at + run + j, zero)
            a_real, a_imaginary = load(real, a, zero), load(imaginary, a, zero)
            b_real, b_imaginary = load(real, b, zero), load(imaginary, b, zero)
            store(real, a, a_real + b_real)
            store(imaginary, a, a_imaginary + b_imaginary)
            store(real, b, (a_real - b_real) * cosine - (a_imaginary - b_imaginary) * sine)
            store(imaginary, b, (a_real - b_real) * sine + (a_imaginary - b_imaginary) * cosine)


@kernel
def _merge(real: Array, imaginary: Array, size: int, run: int, turns: Array, at: int, zero: Any, width: int) -> None:
    """Twice the inverse of `_split`."""
    for start in range(0, size, 2 * run):
        for j in range(0, run, width):
            a, b = start + j, start + j + run
            cosine, sine = load(turns, at + j, zero), load(turns, at + run + j, zero)
            a_real, a_imaginary = load(real, a, zero), load(imaginary, a, zero)
            b_real = load(real, b, zero) * cosine + load(imaginary, b, zero) * sine
            b_imaginary = load(imaginary, b, zero) * cosine - load(real, b, zero) * sine
            store(real, a, a_real + b_real)
            store(imaginary, a, a_imaginary + b_imaginary)
            store(real, b, a_real - b_real)
            store(imaginary, b, a_imaginary - b_imaginary)


@kernel
def forward(real: Array, imaginary: Array, points: int, series: int, turns: Array) -> None:
    """Transform in place. `turns` is `twiddles(points, series)`."""
    size = points * series
    run = size // 2
    while run >= series:
        at = 2 * (size - 2 * run)
        if run % _WIDTH:
            _split(real, imaginary, size, run, turns, at, zeros(real, 1), 1)
        else:
            _split(real, imaginary, size, run, turns, at, zeros(real, _WIDTH), _WIDTH)
        run //= 2


@kernel
def backward(real: Array, imaginary: Array, points: int, series: int, turns: Array) -> None:
    """The inverse of `forward`, times `points`."""
    size, run = points * series, series
    while run < size:
        at = 2 * (size - 2 * run)
        if run % _WIDTH:
            _merge(real, imaginary, size, run, turns, at, zeros(real, 1), 1)
        else:
            _merge(real, imaginary, size, run, turns, at, zeros(real, _WIDTH), _WIDTH)
        run *= 2
