"""Adaptive integration of the multiscale Lorenz-96 model, by the 5(4) pair of Tsitouras (2011).

Each member chooses its own steps, so its forecast does not depend on the rest of the ensemble. One pass over the
state finishes a slope and forms the next stage from it; the last slope of a step is the first of the next.
All the states and slopes are rings in one array, and are known by where they start.
"""

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, larger, load, store, total, zeros
from .lorenz96 import LANES, MARGIN, Array, Model, close_ring, large_scales, ring_size, slope, tendency, workspace
from .runtime import kernel, next_ticket, uncounted

Places = NDArray[np.intp]
Pair = tuple[float, float]
SMALLEST_STEP = 1e-7  # far below any step on the attractor: the solution is blowing up
STATE, NEW, SPARE, SLOPE = range(4)  # what each of the places holds; there are seven slopes
_RINGS = SLOPE + 7
# Row s has the weights of the slopes in the stage that follows slope s. The last row gives the error.
_TABLEAU = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
    (
        *(-0.001780011052225777, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629),
        *(0.5823571654525552, -0.45808210592918697, 1 / 66),
    ),
)
_WEIGHTS = np.array([np.pad(row, (0, 7 - len(row))) for row in _TABLEAU])


@kernel
def storage(model: Model) -> tuple[Array, Places]:
    """The rings, and where each starts."""
    rings = aligned(_RINGS * ring_size(model), model[0])
    rings[:] = 0
    return rings, MARGIN + ring_size(model) * np.arange(_RINGS)


@uncounted
def _stage(
    rings: Array, places: Places, s: int, at: int, out: int, dt: float, model: Model, tolerances: Pair, work: Array
) -> None:
    """Slope s, of the ring at `at`, and into `out` the next stage, or after the last slope the error in tolerances."""
    K, J = model[1], model[2]
    rtol, atol = tolerances
    large_scales(rings, at, model, work)
    for block in range(K):
        for j in range(0, J, LANES):
            i = block * J + j
            latest = slope(rings, at, block, j, model, work)
            store(rings, places[SLOPE + s] + i, latest)
            mixed = _WEIGHTS[s, s] * latest
            for earlier in range(6):  # a constant count unrolls
                if earlier < s:
                    mixed = mixed + _WEIGHTS[s, earlier] * load(rings, places[SLOPE + earlier] + i, LANES)
            x = load(rings, places[STATE] + i, LANES)
            if s < 6:
                store(rings, out + i, x + dt * mixed)
            else:
                store(rings, out + i, dt * mixed / (atol + rtol * larger(x, load(rings, at + i, LANES))))
    close_ring(rings, out, K * J)


@uncounted
def step(rings: Array, places: Places, dt: float, model: Model, rtol: float, atol: float, work: Array) -> float:
    """One step from `STATE` to `NEW`, given the first slope. Returns the RMS error in units of the tolerance."""
    size, x, first = model[1] * model[2], places[STATE], places[SLOPE]
    at, out = places[SPARE], places[NEW]
    for i in range(0, size, LANES):
        store(rings, at + i, load(rings, x + i, LANES) + dt * _WEIGHTS[0, 0] * load(rings, first + i, LANES))
    close_ring(rings, at, size)
    for s in range(1, 7):
        _stage(rings, places, s, at, out, dt, model, (rtol, atol), work)
        at, out = out, at
    error, squares = places[SPARE], zeros(rings, LANES)
    store(rings, error + size, squares)  # nothing past the state may count
    for i in range(0, size, LANES):
        share = load(rings, error + i, LANES)
        squares = squares + share * share
    return np.sqrt(total(squares) / size)


@kernel
def _first_step(x: Array, slope: Array, rtol: float) -> float:
    """Twice the state's own time scale, shortened as a fifth-order method needs for this tolerance."""
    state, rate = 1.0, 1.0
    for i in range(x.size):
        state += x[i] ** 2
        rate += slope[i] ** 2
    return 2 * min(np.sqrt(state / rate), 0.5) * rtol**0.2


@kernel
def integrate(
    tickets: Places, states: Array, out: Array, duration: float, model: Model, rtol: float, atol: float
) -> None:
    """Advance the rows of `states` by `duration`. One that is not finite, or blows up, comes back as NaN."""
    size, work = states.shape[1], workspace(model)
    rings, places = storage(model)
    while True:
        member = next_ticket(tickets)
        if member >= len(states):
            return
        x = rings[places[STATE] :][:size]
        for i in range(size):
            x[i] = states[member, i]
        close_ring(rings, places[STATE], size)
        tendency(rings, places[STATE], places[SLOPE], model, work)
        remaining, proposed = duration, _first_step(x, rings[places[SLOPE] :], rtol)
        while remaining > 0 and proposed > SMALLEST_STEP:
            dt = remaining / np.ceil(remaining / proposed)  # equal steps: no sliver at the end
            error = step(rings, places, dt, model, rtol, atol, work)
            if error <= 1:
                remaining -= dt
                places[STATE], places[NEW] = places[NEW], places[STATE]
                places[SLOPE], places[SLOPE + 6] = places[SLOPE + 6], places[SLOPE]
            proposed = dt * (min(5.0, 0.9 * error**-0.2) if error < 1e3 else 0.2)
        poison = np.nan if remaining > 0 else 0.0 * rings[places[SLOPE]]  # T mixes all points
        x = rings[places[STATE] :]
        for i in range(size):
            out[member, i] = x[i] + poison
