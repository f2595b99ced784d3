"""The localization taper between observations and tiles of points, on any grid.

A tile is `TILE` consecutive points, and a block is one observation's taper on one tile. Points and
observations alike are arrays (3, count) of y, x and level: on the sphere, y and x are latitude and
longitude in degrees. A NaN level is at every level, and a point whose x is NaN is nowhere.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import kernel

Array = NDArray[Any]
TILE = 32  # neighbouring points that the update treats as one vector


@kernel
def _separation(difference: float, period: float, turns: float) -> float:
    """The short way round. `turns` is 1 / period, or 0 on a closed axis."""
    return difference - period * np.rint(difference * turns)


@kernel
def _sine(x: float) -> float:
    """Taylor's series, good to 1e-15 for |x| <= pi / 2. Unlike a call to the C library, it vectorises."""
    series = 1.0
    for n in (18, 16, 14, 12, 10, 8, 6, 4, 2):
        series = 1 - x * x * series * (1 / (n * (n + 1)))
    return x * series


@kernel
def boxes(points: Array) -> Array:
    """The lowest and highest coordinates in each node of a binary tree over the tiles: (nodes, 3, 2).

    Node 1 is the root, node n has children 2n and 2n + 1, and the second half of the nodes are the tiles.
    """
    tiles = points.shape[1] // TILE
    leaves = 1
    while leaves < tiles:
        leaves *= 2
    tree = np.empty((2 * leaves, 3, 2))
    tree[:, :, 0], tree[:, :, 1] = np.inf, -np.inf
    for axis in range(3):
        for tile in range(tiles):
            low, high = np.inf, -np.inf
            for point in range(tile * TILE, (tile + 1) * TILE):
                value = points[axis, point]
                if not np.isnan(points[1, point]):
                    low, high = (-1e300, 1e300) if np.isnan(value) else (min(low, value), max(high, value))
            tree[leaves + tile, axis, 0], tree[leaves + tile, axis, 1] = low, high
        for node in range(leaves - 1, 0, -1):
            tree[node, axis, 0] = min(tree[2 * node, axis, 0], tree[2 * node + 1, axis, 0])
            tree[node, axis, 1] = max(tree[2 * node, axis, 1], tree[2 * node + 1, axis, 1])
    return tree


@kernel
def candidates(tree: Array, sites: Array, reach: Array, periods: Array, owners: Array, tiles: Array) -> Array:
    """Count, for each observation, the tiles whose box is within `reach`, (3, observations), along every axis.

    The pairs go into `owners` and `tiles` while there is room, sorted by tile and then by observation.
    Each node keeps those of its parent's observations that reach it.
    """
    leaves, count = len(tree) // 2, sites.shape[1]
    depths = int(np.log2(leaves)) + 2
    near, sizes = np.empty((depths, count), np.uint32), np.empty(depths, np.intp)
    near[0], sizes[0] = np.arange(count), count
    limited = [axis for axis in range(3) if np.isfinite(reach[axis]).any()]
    counts = np.zeros(count, np.intp)
    node, depth, filled = 1, 1, 0
    while node:
        source, kept = near[depth - 1], near[depth]
        size = sizes[depth - 1] if tree[node, 1, 0] <= tree[node, 1, 1] else 0
        if not limited:
            kept[:size] = source[:size]
        for axis in limited:
            middle = (tree[node, axis, 1] + tree[node, axis, 0]) / 2
            half = (tree[node, axis, 1] - tree[node, axis, 0]) / 2
            period, turns = periods[axis], 1 / periods[axis] if periods[axis] else 0.0
            positions, reaches, survivors = sites[axis], reach[axis], np.uintp(0)
            for index in range(np.uintp(size)):
                k = kept[survivors] = source[index]
                survivors += np.uintp(not abs(_separation(positions[k] - middle, period, turns)) > half + reaches[k])
            source, size = kept, np.intp(survivors)
        sizes[depth] = size
        if size and node < leaves:
            node, depth = 2 * node, depth + 1
            continue
        for index in range(size):
            counts[kept[index]] += 1
        if filled + size <= owners.size:
            for index in range(size):
                owners[filled + index], tiles[filled + index] = kept[index], node - leaves
        filled += size
        while node % 2:  # climb out of finished subtrees
            node, depth = node // 2, depth - 1
        node += node > 0
    return counts


@kernel
def by_observation(owners: Array, tiles: Array, counts: Array) -> tuple[Array, Array]:
    """The pairs from `candidates`, sorted by observation instead."""
    places = np.cumsum(counts) - counts
    sorted_owners, sorted_tiles = np.empty_like(owners), np.empty_like(tiles)
    for pair in range(owners.size):
        k = owners[pair]
        sorted_owners[places[k]], sorted_tiles[places[k]] = k, tiles[pair]
        places[k] += 1
    return sorted_owners, sorted_tiles


@kernel
def exponents(
    points: Array, sites: Array, periods: Array, scales: Array, sphere: float, cutoff: float, blocks: tuple[Array, ...]
) -> int:
    """Fill in -(distance / radius)^2 / 2 for each of `blocks`, which are owners, tiles and (blocks, TILE) values.

    `scales` is 1 / radius along each axis, or 0 to pass over it. `sphere` is the sphere's radius, or 0.
    Beyond `cutoff` radii the value is -inf, and a block with no other is dropped. Returns how many are left.
    """
    owners, tiles, values = blocks
    limit = cutoff**2 * (1 + 1e-12)
    ys, xs, zs = points[0], points[1], points[2]
    turns = np.where(periods > 0, 1 / periods, 0.0)
    y_period, x_period, z_period = periods[0], periods[1], periods[2]
    y_turns, x_turns, z_turns = turns[0], turns[1], turns[2]
    y_scale, x_scale, z_scale = scales[0], scales[1], scales[2]
    half_degree, diameter = np.pi / 360, 2 * sphere * x_scale
    farthest = np.sin(np.sqrt(limit) / diameter) ** 2 if np.sqrt(limit) < diameter * np.pi / 2 else 2.0
    squares = np.empty(TILE)
    kept = 0
    for block in range(owners.size):
        k, first = owners[block], np.uintp(tiles[block] * TILE)
        y, x, z = sites[0, k], sites[1, k], sites[2, k]
        if sphere:
            ring = _sine((90 - abs(y)) * 2 * half_degree)
            for j in range(np.uintp(TILE)):
                along = _sine(_separation(ys[first + j] - y, y_period, y_turns) * half_degree)
                across = _sine(_separation(xs[first + j] - x, x_period, x_turns) * half_degree)
                squares[j] = along**2 + ring * _sine((90 - abs(ys[first + j])) * 2 * half_degree) * across**2
            for j in range(np.uintp(TILE)):
                near = squares[j] <= farthest
                squares[j] = (diameter * np.arcsin(np.sqrt(min(abs(squares[j]), 1.0)))) ** 2 if near else np.inf
        else:
            for j in range(np.uintp(TILE)):
                squares[j] = (_separation(xs[first + j] - x, x_period, x_turns) * x_scale) ** 2
            if y_scale:
                for j in range(np.uintp(TILE)):
                    squares[j] += (_separation(ys[first + j] - y, y_period, y_turns) * y_scale) ** 2
        if z_scale:
            for j in range(np.uintp(TILE)):
                vertical = (_separation(zs[first + j] - z, z_period, z_turns) * z_scale) ** 2
                squares[j] += vertical if vertical > 0 else 0.0
        within = 0
        for j in range(np.uintp(TILE)):
            values[np.uintp(kept), j] = -0.5 * squares[j] if squares[j] <= limit else -np.inf
            within += squares[j] <= limit
        owners[kept], tiles[kept] = k, tiles[block]
        kept += within > 0
    return kept


@kernel
def gaspari_cohn(values: Array) -> None:
    """Turn flat `exponents` into equation 4.10 of Gaspari and Cohn (1999), with the Gaussian's curvature at 0."""
    for index in range(values.size):
        r = np.sqrt(-0.6 * values[index])  # in half-widths
        inner = 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
        outer = 4 - 2 / (3 * r) + r * (-5 + r * (5 / 3 + r * (5 / 8 + r * (-1 / 2 + r / 12))))
        values[index] = inner if r <= 1 else max(0.0, outer) if r < 2 else 0.0
