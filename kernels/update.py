"""The serial square-root update of Whitaker and Hamill (2002), with the taper on the gain.

For each observation in turn, with y = H X, s = y.y / (N - 1), innovation d and error variance R:

    gain = taper * X'y / ((N - 1)(s + R));   mean += gain d;   X -= y gain' / (1 + sqrt(R / (s + R)))

Only the observed points feed back into y and d. So `sweep` runs the recursion on those alone and
records what each observation does, and `replay` then applies that to the whole state, one tile of
points at a time and on any number of threads. A tile is (members + 1, TILE), the last row being the
mean's increment: it stays in the first-level cache, and a row of it is a few vector registers.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import aligned, load, store, zeros
from .runtime import kernel
from .taper import TILE

Array = NDArray[Any]


@kernel
def sweep(
    anomalies: Array,
    support: Array,
    operator: tuple[Array, Array, Array],
    innovation: Array,
    variance: Array,
    blocks: tuple[Array, Array, Array],
    seen: Array,
    steps: Array,
) -> None:
    """Fill `seen` (observations, members) with each y, and `steps` (observations, members + 1).

    An observation adds steps[k, m] * taper * X'y to row m of a tile. `support` lists the observed
    points; `operator` (sparse rows of H) and `blocks` (owners, tiles, tapers) count along that list.
    A tile is left alone once the last observation that reads it has passed.
    """
    members = len(anomalies)
    starts, columns, weights = operator
    owners, tiles, tapers = blocks
    span = (members + 1) * TILE
    state = aligned((support.size + TILE - 1) // TILE * span, anomalies)
    state[:] = 0
    for m in range(members):
        for j in range(np.uintp(support.size)):
            state[np.uintp(j // TILE * span + m * TILE + j % TILE)] = anomalies[m, np.uintp(support[j])]
    last_read = np.zeros(len(state) // span, np.intp)
    for k in range(innovation.size):
        for entry in range(starts[k], starts[k + 1]):
            last_read[columns[entry] // TILE] = k

    block = 0
    for k in range(innovation.size):
        y, step, residual = seen[k], steps[k], innovation[k]
        for entry in range(starts[k], starts[k + 1]):
            column = state[columns[entry] // TILE * span + columns[entry] % TILE :]
            for m in range(members):
                y[m] += weights[entry] * column[np.uintp(m * TILE)]
            residual -= weights[entry] * column[members * TILE]
        total = 0.0
        for m in range(members):
            total += np.float64(y[m]) ** 2
        total += (members - 1) * variance[k]
        shrink = -1 / (total * (1 + np.sqrt((members - 1) * variance[k] / total)))
        for m in range(members):
            step[m] = shrink * y[m]
        step[members] = residual / total

        while block < owners.size and owners[block] == k:
            if last_read[tiles[block]] <= k:
                block += 1
                continue
            base = tiles[block] * span
            even = odd = zeros(state, TILE)
            for m in range(0, members - 1, 2):
                even = even + y[np.uintp(m)] * load(state, base + m * TILE, TILE)
                odd = odd + y[np.uintp(m + 1)] * load(state, base + (m + 1) * TILE, TILE)
            if members % 2:
                even = even + y[members - 1] * load(state, base + (members - 1) * TILE, TILE)
            gain = (even + odd) * load(tapers, block * TILE, TILE)
            for m in range(members + 1):
                store(state, base + m * TILE, load(state, base + m * TILE, TILE) + step[m] * gain)
            block += 1


@kernel
def replay(
    start: int,
    stop: int,
    anomalies: Array,
    out: Array,
    mean: Array,
    schedule: tuple[Array, Array, Array],
    seen: Array,
    steps: Array,
) -> None:
    """Update tiles `start:stop` of `anomalies` (members, points) into `out`, and of `mean` in place.

    `schedule` is the blocks sorted by tile: where each tile's begin, their observations, their tapers.
    One pass over the members applies an observation and forms X'y for the next.
    """
    members, size = anomalies.shape
    begins, owners, tapers = schedule
    tile = aligned((members + 1) * TILE, anomalies)
    tile[:] = 0
    for index in range(start, stop):
        first = index * TILE
        width = min(TILE, size - first)
        for m in range(members):
            if width == TILE:
                store(tile, m * TILE, load(anomalies, m * size + first, TILE))
            else:
                for j in range(width):
                    tile[m * TILE + j] = anomalies[m, first + j]

        increment = gain = zeros(tile, TILE)
        previous = 0
        for block in range(begins[index], begins[index + 1]):
            k = owners[block]
            product = zeros(tile, TILE)
            for m in range(members):
                row = load(tile, m * TILE, TILE) + steps[np.uintp(previous), m] * gain
                store(tile, m * TILE, row)
                product = product + seen[np.uintp(k), m] * row
            gain = product * load(tapers, block * TILE, TILE)
            increment = increment + steps[k, members] * gain
            previous = k

        store(tile, members * TILE, increment)
        for j in range(width):
            mean[first + j] += tile[members * TILE + j]
        for m in range(members):
            row = load(tile, m * TILE, TILE) + steps[previous, m] * gain
            if width == TILE:
                store(out, m * size + first, row)
            else:
                store(tile, m * TILE, row)
                for j in range(width):
                    out[m, first + j] = tile[m * TILE + j]
