"""Adaptive Dormand-Prince 5(4) integration of the multiscale Lorenz-96 model.

Each member chooses its own steps, so its forecast does not depend on the rest of the ensemble.
A stage is one pass over the state; the last slope of a step is the first of the next.
"""

import numpy as np

from .lanes import aligned
from .lorenz96 import Array, tendency, workspace
from .runtime import kernel

Model = tuple[Array, int, int, float, float]  # factors, K, J, h, F
SMALLEST_STEP = 1e-7  # far below any step on the attractor: the solution is blowing up


@kernel
def step(x: Array, new: Array, k: Array, dt: float, model: Model, rtol: float, atol: float, work: Array) -> float:
    """One step from `x` to `new`, given the slope k[0]. Returns the RMS error in units of the tolerance."""
    factors, K, J, h, F = model
    k1, k2, k3, k4, k5, k6, k7 = k[0], k[1], k[2], k[3], k[4], k[5], k[6]
    size = x.size
    for i in range(size):
        new[i] = x[i] + dt / 5 * k1[i]
    tendency(new, k2, factors, K, J, h, F, work)
    for i in range(size):
        new[i] = x[i] + dt * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    tendency(new, k3, factors, K, J, h, F, work)
    for i in range(size):
        new[i] = x[i] + dt * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    tendency(new, k4, factors, K, J, h, F, work)
    for i in range(size):
        slope = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i]
        new[i] = x[i] + dt * slope
    tendency(new, k5, factors, K, J, h, F, work)
    for i in range(size):
        slope = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i]
        new[i] = x[i] + dt * (slope - 5103 / 18656 * k5[i])
    tendency(new, k6, factors, K, J, h, F, work)
    for i in range(size):
        slope = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i] - 2187 / 6784 * k5[i]
        new[i] = x[i] + dt * (slope + 11 / 84 * k6[i])
    tendency(new, k7, factors, K, J, h, F, work)
    total = 0.0
    for i in range(size):
        error = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i] - 17253 / 339200 * k5[i]
        error += 22 / 525 * k6[i] - 1 / 40 * k7[i]
        total += (error / (atol + rtol * max(abs(x[i]), abs(new[i])))) ** 2
    return dt * np.sqrt(total / size)


@kernel
def _first_step(x: Array, slope: Array, rtol: float) -> float:
    """The state's own time scale, shortened as a fifth-order method needs for this tolerance."""
    state, rate = 1.0, 1.0
    for i in range(x.size):
        state += x[i] ** 2
        rate += slope[i] ** 2
    return min(np.sqrt(state / rate), 0.5) * rtol**0.2


@kernel
def integrate(
    start: int, stop: int, states: Array, out: Array, duration: float, model: Model, rtol: float, atol: float
) -> None:
    """Advance rows `start:stop` of `states` by `duration`. A member that blows up comes back as NaN."""
    factors, K, J, h, F = model
    size = K * J
    work, k = workspace(factors, K, J), aligned(7 * size, factors).reshape(7, size)
    x, new = aligned(size, factors), aligned(size, factors)
    for member in range(start, stop):
        for i in range(size):
            x[i] = states[member, i]
        tendency(x, k[0], factors, K, J, h, F, work)
        remaining, proposed = duration, _first_step(x, k[0], rtol)
        while remaining > 0 and proposed > SMALLEST_STEP:
            dt = remaining / np.ceil(remaining / proposed)  # equal steps: no sliver at the end
            error = step(x, new, k, dt, model, rtol, atol, work)
            if error <= 1:
                remaining -= dt
                x, new = new, x
                for i in range(size):
                    k[0, i] = k[6, i]
            proposed = dt * (min(5.0, 0.9 * error**-0.2) if error < 1e3 else 0.2)
        poison = np.nan if remaining > 0 else 0.0
        for i in range(size):
            out[member, i] = x[i] + poison
