"""The localization taper around each observation, and its packing into tiles for the update."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
TILE = 32  # neighbouring points that the update treats as one vector
EARTH_RADIUS = 6371.0  # km


@kernel
def _gaspari_cohn(r: float) -> float:
    """Gaspari and Cohn (1999), equation 4.10, for r in half-widths."""
    if r <= 1:
        return 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    return max(0.0, 4 - 2 / (3 * r) + r * (-5 + r * (5 / 3 + r * (5 / 8 + r * (-1 / 2 + r / 12)))))


@kernel
def _separation(a: float, b: float, period: float) -> float:
    return a - b - period * np.rint((a - b) / period) if period > 0 else a - b


@kernel
def footprints(
    vertical: Array,
    positions: Array,
    windows: Array,
    axes: tuple[Array, Array],
    periods: tuple[float, float],
    spherical: bool,
    radius: float,
    cutoff: float,
    gaussian: bool,
    starts: Array,
    points: Array,
    tapers: Array,
) -> None:
    """Fill the sparse rows `starts`, `points`, `tapers` with each observation's taper within `cutoff` radii.

    `vertical` (observations, layers) is the squared vertical distance in radii. `positions` is
    (observations, 2) and `windows` (observations, 2, 2) has the first index and the length of the
    stretch of each horizontal axis that is in reach. Both kinds of distance split into a term a row
    and a term a column.
    """
    ys, xs = axes
    across = np.empty(xs.size)
    filled = starts[0] = 0
    for k in range(len(positions)):
        y, x = positions[k, 0], positions[k, 1]
        first_row, rows, first_column, columns = (
            windows[k, 0, 0],
            windows[k, 0, 1],
            windows[k, 1, 0],
            windows[k, 1, 1],
        )
        for c in range(columns):
            dx = _separation(xs[(first_column + c) % xs.size], x, periods[1])
            across[c] = np.sin(np.radians(dx) / 2) ** 2 if spherical else (dx / radius) ** 2
        for layer in range(vertical.shape[1]):
            for r in range(rows if vertical[k, layer] <= cutoff**2 else 0):
                row = (first_row + r) % ys.size
                dy = _separation(ys[row], y, periods[0])
                along = np.sin(np.radians(dy) / 2) ** 2 if spherical else (dy / radius) ** 2
                shrink = np.cos(np.radians(ys[row])) * np.cos(np.radians(y)) if spherical else 1.0
                for c in range(columns):
                    square = along + shrink * across[c]
                    if spherical:
                        square = (2 * EARTH_RADIUS / radius * np.arcsin(np.sqrt(min(abs(square), 1.0)))) ** 2
                    square += vertical[k, layer]
                    if square <= cutoff**2:
                        column = first_column + c - (xs.size if first_column + c >= xs.size else 0)
                        points[filled] = (layer * ys.size + row) * xs.size + column
                        tapers[filled] = np.exp(-square / 2) if gaussian else _gaspari_cohn(np.sqrt(0.3 * square))
                        filled += 1
        starts[k + 1] = filled


@kernel
def pack(starts: Array, points: Array, tapers: Array) -> tuple[Array, Array, Array]:
    """Group sparse rows into blocks of `TILE` columns, leaving out negative `points`.

    Returns each block's observation, its tile, and its tapers (blocks, TILE), in observation order.
    """
    count = 0
    for k in range(starts.size - 1):
        tile = -1
        for entry in range(starts[k], starts[k + 1]):
            if points[entry] >= 0 and points[entry] // TILE != tile:
                tile = points[entry] // TILE
                count += 1
    owners, tiles = np.empty(count, np.intp), np.empty(count, np.intp)
    packed = np.zeros((count, TILE), tapers.dtype)
    block = -1
    for k in range(starts.size - 1):
        tile = -1
        for entry in range(starts[k], starts[k + 1]):
            if points[entry] >= 0:
                if points[entry] // TILE != tile:
                    tile = points[entry] // TILE
                    block += 1
                    owners[block], tiles[block] = k, tile
                packed[block, points[entry] % TILE] = tapers[entry]
    return owners, tiles, packed
