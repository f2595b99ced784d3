"""Convolutions with few channels, for a batch of `BATCH` patches that lie side by side in a vector.

Activations are (points * channels, BATCH), with a point's channels together. The inputs of one point of a
convolution are then consecutive rows, and a dense layer is a convolution with one point.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import load, store, zeros
from .runtime import kernel
from .shuffles import ordered

Array = NDArray[Any]
BATCH = 32
_HALVINGS = 4
_SERIES = tuple(1 / math.factorial(n) for n in range(5, 0, -1))


@kernel
def convolve(inputs: Array, step: int, weights: Array, bias: Array, points: int, out: Array, out_step: int) -> None:
    """out[p * out_step + o] = bias[o] + sum_k weights[o, k] inputs[p * step + k], three outputs at a time."""
    outputs, window = weights.shape
    for point in range(points):
        for first in range(0, outputs, 3):
            a, b, c = np.uintp(first), np.uintp(min(first + 1, outputs - 1)), np.uintp(min(first + 2, outputs - 1))
            p, q, r = zeros(out, BATCH) + bias[a], zeros(out, BATCH) + bias[b], zeros(out, BATCH) + bias[c]
            for k in range(window):
                row = load(inputs, (point * step + k) * BATCH, BATCH)
                p = p + weights[a, np.uintp(k)] * row
                q = q + weights[b, np.uintp(k)] * row
                r = r + weights[c, np.uintp(k)] * row
            store(out, (point * out_step + np.intp(a)) * BATCH, p)
            store(out, (point * out_step + np.intp(b)) * BATCH, q)
            store(out, (point * out_step + np.intp(c)) * BATCH, r)


@kernel
def apply_elu(values: Array) -> None:
    """Replace each negative x of float32 `values`, (..., BATCH), by exp(x) - 1.

    That is a short series for x / 16, doubled by e^2x - 1 = (e^x - 1)(e^x + 1). Unlike a call to `exp`, it vectorises.
    """
    zero = zeros(values, BATCH)
    for i in range(0, values.size, BATCH):
        negative, positive = ordered(load(values, i, BATCH), zero)
        x = ordered(negative, zero - 17.0)[1] * 0.5**_HALVINGS
        series = zero
        for coefficient in _SERIES:
            series = series * x + coefficient
        series = series * x
        for _ in range(_HALVINGS):
            series = series * (series + 2.0)
        store(values, i, positive + series)
