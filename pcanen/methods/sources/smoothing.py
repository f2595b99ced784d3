"""Damping the shortest waves in moving members, which nothing in a library teaches an emulator to do."""

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.networks.kept_states import PAIRS, read_standardised
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Booleans

_HARMLESS = 0.005  # the most that a chosen smoothing changes the library's own changes, as a share of their size


def roughness(fields: Array, wet: Booleans, grid: Grid) -> Array:
    """The squared Laplacian of `fields`, (..., layers, *horizontal), scaled to equal them at the shortest wave.

    `wet` is that of those layers. Nothing flows through a wall or a coast, so masked cells stay zero and each basin
    keeps its sum.
    """
    open_faces = {}
    for axis, coordinate in enumerate(grid.horizontal, -len(grid.horizontal)):
        open_faces[axis] = wet & np.roll(wet, -1, axis)
        if not coordinate.period:
            np.moveaxis(open_faces[axis], axis, 0)[-1] = False

    def laplacian(values: Array) -> Array:
        total = np.zeros_like(values)
        for axis, is_open in open_faces.items():
            flux = np.roll(values, -1, axis)
            flux -= values
            flux *= is_open
            total += flux
            total -= np.roll(flux, 1, axis)
        return total

    return np.asarray(laplacian(laplacian(fields)) / (4 * len(grid.horizontal)) ** 2)


def harmless_smoothing(patterns: Array, grid: Grid) -> Array:
    """For each layer, the strongest smoothing up to 1 that spares a library's changes: (layers, 1, ...).

    `patterns` are some of its states, (count, layers, *horizontal), followed by a later state for each.
    A model that keeps its own fields smooth gets the most, and one that is rough at the grid's scale next to none.
    """
    earlier, later = np.split(patterns.astype(np.float32), 2)
    changes = later - earlier
    others = (0, *range(2, patterns.ndim))
    size = np.sqrt(np.square(changes).sum(others, keepdims=True))[0]
    rough = np.sqrt(np.square(roughness(changes, grid.wet, grid)).sum(others, keepdims=True))[0]
    return np.minimum(_HARMLESS * size / np.maximum(rough, 1e-30), 1).astype(np.float32)


def default_smoothing(network: Network, grid: Grid) -> Array | float:
    """What `smoothing=auto` is. A network with no sample of its library has it stored, from format 4 on."""
    if (patterns := read_standardised(PAIRS, network, grid)) is not None:
        return harmless_smoothing(patterns, grid)
    stored = network.tensors.get("smoothing")
    return 0.0 if stored is None else stored[network.match_layers(grid.layers).to_grid]
