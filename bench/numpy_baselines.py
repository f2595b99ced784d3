"""What a competent NumPy and SciPy user would write. DAPPER's environment imports this too, so pcanen is not used."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.integrate import solve_ivp

Array = NDArray[Any]
K, J, H, F = 41, 64, 0.5, 8.0


def tendency(x: Array) -> Array:
    large = irfft(rfft(x)[: K // 2 + 1], K) / J
    ring = np.concatenate([large[-2:], large, large[:1]])
    coupling = irfft(J * rfft(ring[1:-2] * (ring[3:] - ring[:-3])), K * J)
    ring = np.concatenate([x[-1:], x, x[:2]])
    return coupling - H * ring[2:-1] * (ring[3:] - ring[:-3]) - x + F


def forecast(x: Array, dt: float) -> Array:
    return np.asarray(solve_ivp(lambda _, y: tendency(y), (0, dt), x, "RK45", rtol=1e-4, atol=1e-4).y[:, -1])


def serial_update(
    mean: Array, anomalies: Array, indices: Array, values: Array, variance: float, radius: float
) -> tuple[Array, Array]:
    """Touches only the points within 4.5 radii, with each point's members contiguous, in their own precision."""
    mean, points = mean.copy(), anomalies.T.copy()
    offsets = np.arange(-int(4.5 * radius), int(4.5 * radius) + 1)
    taper = (np.exp(-0.5 * (offsets / radius) ** 2) / (len(anomalies) - 1)).astype(points.dtype)
    for index, value in zip(indices, values, strict=True):
        first, last = index + offsets[0], index + offsets[-1]
        window = slice(first, last + 1) if first >= 0 and last < len(mean) else (index + offsets) % len(mean)
        seen = points[index].copy()
        total = float(seen @ seen) / (len(seen) - 1) + variance
        gain = taper * (points[window] @ seen) / total
        mean[window] += gain * float(value - mean[index])
        points[window] -= np.outer(gain, seen / (1 + math.sqrt(variance / total)))
    return mean, points.T
