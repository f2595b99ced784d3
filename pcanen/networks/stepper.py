"""A trained emulator, applied to states in their own units."""

import math

import numpy as np

from pcanen.arrays import Array, Booleans, Singles
from pcanen.geometry.grid import Grid
from pcanen.library import Climate
from pcanen.networks.network import Network

_MEAN_MAPS = 4  # the most layers whose mean the network is shown
_GROUP_VALUES = 2**17  # states are moved in groups of about this many hidden values


class Stepper:
    """Moves states on `grid` by passes of `network`."""

    def __init__(self, network: Network, grid: Grid) -> None:
        from pcanen.networks.layers import flatten

        self._grid, self._climate = grid, network.climate
        self._assemble, self._weights = flatten(network.module)
        self._maps = fixed_maps(network.climate, network.mask, network.module.periodic, grid.stacked_shape)
        self._change = network.tensors["change"]
        self._wet = wet_cells(grid)
        sites = math.prod(grid.stacked_shape[1:]) / network.module.stride ** len(network.module.periodic)
        self._largest_group = max(1, int(_GROUP_VALUES / (sites * network.architecture["width"])))

    def __call__(self, states: Array, passes: int = 1) -> Singles:
        """`states`, (count, *grid.shape), after `passes` passes. One that blows up may hold NaN."""
        from pcanen.networks.emulator import changes

        mean, scale = self._climate.mean(None), self._climate.scale
        group = max(size for size in range(1, self._largest_group + 1) if len(states) % size == 0)
        with np.errstate(over="ignore", invalid="ignore"):
            standard = (states.reshape(-1, *self._grid.stacked_shape) - mean).astype(np.float32, copy=False)
            standard *= self._wet / scale
            for _ in range(passes):
                change = np.asarray(changes(self._assemble, group, self._weights, standard, self._maps))
                standard += change * (self._change * self._wet)
            standard *= scale
            standard += mean * self._wet
        return standard.reshape(states.shape)


def wet_cells(grid: Grid) -> Singles:
    """1 where there is data and 0 elsewhere, (layers, *horizontal)."""
    wet = np.ones(grid.shape, np.float32) if grid.mask is None else (~grid.mask).astype(np.float32)
    return wet.reshape(grid.stacked_shape)


def fixed_maps(climate: Climate, mask: Booleans | None, periodic: tuple[bool, ...], shape: tuple[int, ...]) -> Singles:
    """What tells the network where it is, (*horizontal, maps). A ring with one climate throughout has none.

    They are the share of the column that holds data, which is zero beyond a wall; the position along each
    closed axis; and the climate's mean in a few layers, which the states have had taken off.
    """
    layers, *sizes = shape
    if climate.terms.shape[-1] < sizes[-1]:
        return np.zeros((*sizes, 0), np.float32)
    wet = np.ones(shape, bool) if mask is None else ~mask
    maps = [wet.mean(axis=0)]
    places = np.meshgrid(*(np.linspace(-1, 1, size) for size in sizes), indexing="ij")
    maps += [place for place, wraps in zip(places, periodic, strict=True) if not wraps]
    for layer in np.linspace(0, layers - 1, min(layers, _MEAN_MAPS)).astype(int):
        mean = climate.mean(None)[layer].astype(np.float64)
        values = mean[wet[layer]] if wet[layer].any() else np.zeros(1)
        maps.append(wet[layer] * (mean - values.mean()) / max(values.std(), climate.scale[layer].item()))
    return np.stack(maps, axis=-1, dtype=np.float32)
