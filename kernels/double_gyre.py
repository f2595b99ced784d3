"""The quasi-geostrophic double gyre on 129 x 129 nodes, in float32.

    q = lap(psi) - F psi
    dq/dt = -psi_x - r J(psi, q) - friction lap(lap(lap(psi))) - 2 pi sin(2 pi y)

A field is one flat array with rows of 128. Every field is zero on the walls, so a row's western wall
also serves as the eastern wall of the row before, and a stencil is one pass at fixed offsets.

q is inverted exactly: a sine transform along x, a tridiagonal solve along y for all waves at once,
and the transform back. Two symmetries of sin(pi k x / 128) cut each transform to four products of
size 32. Mirroring x changes its sign for even k alone, and mirroring k does so for even x alone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import MANY_REGISTERS, aligned, aligned_in_python, load, store, zeros
from .runtime import kernel
from .shuffles import interleave, reverse, unzip

Array = NDArray[np.float32]
Tables = tuple[Array, Array, Array]  # sines, pivots, wind

CELLS = 128
FROUDE = 1600.0  # F
ROSSBY = 1e-5  # r
_HALF, _QUARTER = CELLS // 2, CELLS // 4
_SIZE = (CELLS + 2) * CELLS  # a spare row, for the last node's north-eastern neighbour
_END = CELLS * CELLS  # the northern wall starts here
_LANES = 16
_BLOCK = 32 if MANY_REGISTERS else 16
_COURANT = 4.5  # brief peaks of 4 occur on the attractor, and do no harm
_MOST_SPLITS = 32


def tables() -> Tables:
    """Four (32, 32) sine matrices each way, the solve's pivots (129, 128), and the wind on each row."""
    odd = np.arange(1, CELLS // 2, 2)
    even = odd + 1
    forward = np.stack([np.sin(np.pi * np.outer(x, k) / CELLS) for k in (odd, even) for x in (odd, even)])
    backward = 2 / CELLS / CELLS**2 * forward.transpose(0, 2, 1)
    forward[1::2, -1] /= 2  # the middle node is its own mirror image, and so is counted twice
    backward[2:, -1] /= 2  # and so is the middle wave
    sines = np.concatenate([forward, backward])

    waves = np.concatenate([odd, CELLS - odd, even, CELLS - even])
    diagonal = 2 * np.cos(np.pi * waves / CELLS) - 4 - FROUDE / CELLS**2
    pivots = np.zeros((CELLS + 1, CELLS))
    for y in range(1, CELLS):
        pivots[y] = 1 / (diagonal - pivots[y - 1])

    wind = -2 * np.pi * np.sin(2 * np.pi * np.arange(CELLS + 1) / CELLS)
    return _on_cache_line(sines), _on_cache_line(pivots), _on_cache_line(wind)


def _on_cache_line(values: NDArray[Any]) -> Array:
    table: Array = aligned_in_python(values.size, np.empty(0, np.float32))
    table[:] = values.ravel()
    return table


@kernel
def _fields(count: int, like: Array) -> Array:
    fields = aligned(count * _SIZE, like)
    fields[:] = 0
    return fields.reshape(count, _SIZE)


@kernel
def _transform(field: Array, sines: Array, first: int, out: Array) -> None:
    """Multiply the quarters of each row by the four matrices from `first` on, four rows in registers at once."""
    for row in range(0, _END, 4 * CELLS):
        for quarter in range(4):
            start, matrix = row + quarter * _QUARTER, (first + quarter) * _QUARTER * _QUARTER
            for column in range(0, _QUARTER, _BLOCK):
                s0 = s1 = s2 = s3 = zeros(out, _BLOCK)
                for p in range(_QUARTER):
                    sine = load(sines, matrix + p * _QUARTER + column, _BLOCK)
                    s0 = s0 + field[np.uintp(start + p)] * sine
                    s1 = s1 + field[np.uintp(start + p + CELLS)] * sine
                    s2 = s2 + field[np.uintp(start + p + 2 * CELLS)] * sine
                    s3 = s3 + field[np.uintp(start + p + 3 * CELLS)] * sine
                store(out, start + column, s0)
                store(out, start + column + CELLS, s1)
                store(out, start + column + 2 * CELLS, s2)
                store(out, start + column + 3 * CELLS, s3)


@kernel
def _butterfly(field: Array) -> None:
    """Replace each pair of quarters of a row by their sum and their difference."""
    for i in range(CELLS, _END, 2 * _QUARTER):
        first, second = load(field, i, _QUARTER), load(field, i + _QUARTER, _QUARTER)
        store(field, i, first + second)
        store(field, i + _QUARTER, first - second)


@kernel
def _invert(q: Array, psi: Array, tables: Tables, folded: Array, waves: Array) -> None:
    """Solve lap(psi) - F psi = q.

    A folded row holds the symmetric part at odd nodes and at even nodes, and then the antisymmetric part.
    """
    sines, pivots, _ = tables
    for row in range(0, _END, CELLS):
        west, east = load(q, row + 1, _HALF), reverse(load(q, row + _HALF, _HALF))
        store(folded, row, unzip(west + east))
        store(folded, row + _HALF, unzip(west - east))
    _transform(folded, sines, 0, waves)
    _butterfly(waves)

    for i in range(CELLS, _END, _LANES):
        store(waves, i, (load(waves, i, _LANES) - load(waves, i - CELLS, _LANES)) * load(pivots, i, _LANES))
    for i in range(_END - CELLS - _LANES, CELLS - 1, -_LANES):
        store(waves, i, load(waves, i, _LANES) - load(pivots, i, _LANES) * load(waves, i + CELLS, _LANES))

    _butterfly(waves)
    _transform(waves, sines, 4, folded)
    for row in range(CELLS, _END, CELLS):
        symmetric, antisymmetric = load(folded, row, _HALF), load(folded, row + _HALF, _HALF)
        store(psi, row + 1, interleave(symmetric + antisymmetric))
        store(psi, row + _HALF, reverse(interleave(symmetric - antisymmetric)))


@kernel
def _laplacian(field: Array, i: int) -> Any:
    """The five-point Laplacian at the nodes from i on."""
    along = load(field, i - 1, _LANES) + load(field, i + 1, _LANES)
    across = load(field, i - CELLS, _LANES) + load(field, i + CELLS, _LANES)
    return float(CELLS**2) * (along + across - 4.0 * load(field, i, _LANES))


@kernel
def _jacobian(a: Array, b: Array, i: int) -> Any:
    """Arakawa's (1966) a_x b_y - a_y b_x at the nodes from i on, which conserves energy and enstrophy."""
    north, south = i + CELLS, i - CELLS
    n, ne, nw = load(a, north, _LANES), load(a, north + 1, _LANES), load(a, north - 1, _LANES)
    s, se, sw = load(a, south, _LANES), load(a, south + 1, _LANES), load(a, south - 1, _LANES)
    e, w = load(a, i + 1, _LANES), load(a, i - 1, _LANES)
    along = (s + se - n - ne) * load(b, i + 1, _LANES) + (n + nw - s - sw) * load(b, i - 1, _LANES)
    across = (e + ne - w - nw) * load(b, north, _LANES) + (w + sw - e - se) * load(b, south, _LANES)
    above = (e - n) * load(b, north + 1, _LANES) + (n - w) * load(b, north - 1, _LANES)
    below = (s - e) * load(b, south + 1, _LANES) + (w - s) * load(b, south - 1, _LANES)
    return CELLS**2 / 12 * (along + across + above + below)


@kernel
def _vorticity(psi: Array, q: Array) -> None:
    for i in range(CELLS, _END, _LANES):
        store(q, i, _laplacian(psi, i) - FROUDE * load(psi, i, _LANES))
    q[::CELLS] = 0


@kernel
def _tendency(psi: Array, q: Array, out: Array, friction: float, wind: Array, once: Array, twice: Array) -> None:
    """dq/dt. `once` and `twice` are scratch, for the Laplacian of psi and the Laplacian of that."""
    for i in range(0, _END, _LANES):
        store(once, i, load(q, i, _LANES) + FROUDE * load(psi, i, _LANES))
    for i in range(CELLS, _END, _LANES):
        store(twice, i, _laplacian(once, i))
    twice[::CELLS] = 0
    for y in range(1, CELLS):
        for i in range(y * CELLS, (y + 1) * CELLS, _LANES):
            beta = CELLS / 2 * (load(psi, i + 1, _LANES) - load(psi, i - 1, _LANES))
            store(out, i, wind[y] - beta - ROSSBY * _jacobian(psi, q, i) - friction * _laplacian(twice, i))
    out[::CELLS] = 0


@kernel
def _add(base: Array, factor: float, slope: Array, out: Array) -> None:
    for i in range(CELLS, _END, _LANES):
        store(out, i, load(base, i, _LANES) + factor * load(slope, i, _LANES))


@kernel
def _step(psi: Array, q: Array, dt: float, friction: float, tables: Tables, work: Array) -> None:
    """One classical Runge-Kutta step of q, and of the psi that goes with it."""
    slope, stage, total, first, second = work[0], work[1], work[2], work[3], work[4]
    wind = tables[2]
    _tendency(psi, q, slope, friction, wind, first, second)
    _add(q, dt / 6, slope, total)
    for reach, share in ((dt / 2, dt / 3), (dt / 2, dt / 3), (dt, dt / 6)):
        _add(q, reach, slope, stage)
        _invert(stage, psi, tables, first, second)
        _tendency(psi, stage, slope, friction, wind, first, second)
        _add(total, share, slope, total)
    _add(total, 0.0, slope, q)
    _invert(q, psi, tables, first, second)


@kernel
def _splits(psi: Array, dt: float) -> int:
    """Into how many parts a step must be cut for its fastest current: one on the attractor."""
    splits = 1
    while splits <= _MOST_SPLITS:
        limit = np.float32(2 * _COURANT * splits / (ROSSBY * CELLS**2 * dt))
        too_fast = 0
        for i in range(CELLS, _END):
            along = psi[np.uintp(i + 1)] - psi[np.uintp(i - 1)]
            across = psi[np.uintp(i + CELLS)] - psi[np.uintp(i - CELLS)]
            too_fast += not abs(along) + abs(across) <= limit
        if too_fast == 0:
            break
        splits *= 2
    return splits


@kernel
def _read(state: NDArray[np.float64], field: Array) -> None:
    for y in range(1, CELLS):
        for x in range(1, CELLS):
            field[np.uintp(y * CELLS + x)] = state[y, x]


@kernel
def _write(field: Array, state: NDArray[np.float64]) -> None:
    for y in range(CELLS + 1):
        for x in range(CELLS + 1):
            state[y, x] = field[np.uintp(y * CELLS + x)]


@kernel
def tendency(state: NDArray[np.float64], out: NDArray[np.float64], friction: float, tables: Tables) -> None:
    """dq/dt of one state, (129, 129)."""
    fields = _fields(5, tables[0])
    psi, q, slope = fields[0], fields[1], fields[2]
    _read(state, psi)
    _vorticity(psi, q)
    _tendency(psi, q, slope, friction, tables[2], fields[3], fields[4])
    _write(slope, out)


@kernel
def integrate(
    start: int,
    stop: int,
    states: NDArray[np.float64],
    out: NDArray[np.float64],
    steps: int,
    dt: float,
    friction: float,
    tables: Tables,
) -> None:
    """Advance members `start:stop` of `states`, (members, 129, 129). One that blows up comes back as NaN."""
    for member in range(start, stop):
        fields = _fields(7, tables[0])
        psi, q, work = fields[0], fields[1], fields[2:]
        _read(states[member], psi)
        _vorticity(psi, q)
        for _ in range(steps):
            splits = _splits(psi, dt)
            if splits > _MOST_SPLITS:
                psi[:] = np.nan
                break
            for _ in range(splits):
                _step(psi, q, dt / splits, friction, tables, work)
        _write(psi, out[member])
