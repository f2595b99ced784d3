"""A trained emulator, applied to states in their own units: whole, or a tile at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array, Indices, Singles
from pcanen.geometry.grid import Grid
from pcanen.networks.maps import dilated_maps, multigrid_maps
from pcanen.networks.network import Network
from pcanen.networks.polar import filter_rows

_GROUP_VALUES = 2**17  # states are moved in groups of about this many hidden values


class Window(NamedTuple):
    """A tile with its halo. Along each horizontal axis, `cells` has the grid's indices, and `tile` the tile's place."""

    cells: tuple[Indices, ...]
    tile: tuple[slice, ...]
    wraps: tuple[bool, ...]

    def cut(self, fields: Array) -> Array:
        """The window's part of `fields`, (..., *horizontal)."""
        index: Any = (..., *np.ix_(*self.cells))
        return np.asarray(fields[index])


class Stepper:
    """Moves states on `grid` by passes of `network`."""

    def __init__(self, network: Network, grid: Grid) -> None:
        from pcanen.networks.layers import flatten

        self._grid, self._climate, self._module = grid, network.climate, network.module
        self._assemble, self._weights = flatten(network.module)
        if "geometry" in network.tensors:
            self._maps = multigrid_maps(network.tensors["geometry"], network.climate, network.mask)
        else:
            self._maps = dilated_maps(network.climate, network.mask, network.module.edges.periodic, grid.stacked_shape)
        self._change, self._width = network.tensors["change"], network.architecture["width"]
        self._wet = grid.wet.astype(np.float32)
        self._highest = network.tensors.get("highest_wavenumbers")

    def __call__(self, states: Array, passes: int = 1, window: Window | None = None) -> Singles:
        """`states`, (count, *grid.shape), after `passes` passes. One that blows up may hold NaN.

        With a `window`, they are (count, layers, *window), and after one pass they are right on its tile.
        """
        from pcanen.networks.emulator import predict_changes
        from pcanen.networks.stencils import Edges

        mean, scale, wet, maps = self._climate.mean(None), self._climate.scale, self._wet, self._maps
        edges, highest = self._module.edges, self._highest
        if window is not None:
            mean, wet = window.cut(np.broadcast_to(mean, wet.shape)), window.cut(wet)
            maps, rows = maps[np.ix_(*window.cells)], window.cells[0]
            at_ends = rows[0] == 0, rows[-1] == self._wet.shape[1] - 1
            first, last = (
                bool(pole and end and window.wraps[-1]) for pole, end in zip(edges.poles, at_ends, strict=True)
            )
            edges = Edges(window.wraps, (first, last))
            highest = highest[rows] if highest is not None and window.wraps[-1] else None
        sites = math.prod(wet.shape[1:]) / self._module.stride ** (wet.ndim - 1)
        largest_group = max(1, int(_GROUP_VALUES / (sites * self._width)))
        group = max(size for size in range(1, min(largest_group, len(states)) + 1) if len(states) % size == 0)
        with np.errstate(over="ignore", invalid="ignore"):
            standard = (states.reshape(-1, *wet.shape) - mean).astype(np.float32, copy=False)
            standard *= wet / scale
            if highest is not None:
                filter_rows(standard, highest)
            for _ in range(passes):
                change = np.asarray(predict_changes(self._assemble, group, edges, self._weights, standard, maps))
                standard += change * (self._change * wet)
                if highest is not None:
                    filter_rows(standard, highest)
            standard *= scale * wet
            standard += mean * wet
        return standard.reshape(states.shape)

    def window(self, tile: tuple[slice, ...]) -> Window:
        """The cells that one pass needs in order to move those of `tile`. Near a pole, they go right round."""
        module, sizes = self._module, self._wet.shape[1:]
        halo, step = module.halo, module.alignment
        spans = [part.indices(size)[:2] for part, size in zip(tile, sizes, strict=True)]
        polar = np.zeros(sizes[0], bool) if self._highest is None else self._highest < sizes[-1] // 2
        polar[[0, -1]] |= module.edges.poles
        near_pole = polar[max(spans[0][0] - halo - step, 0) : spans[0][1] + halo + step].any()
        axes = []
        for (start, stop), size, wraps in zip(spans, sizes, module.edges.periodic, strict=True):
            first, last = step * (start // step) - halo, step * math.ceil(stop / step) + halo
            whole = wraps and bool(near_pole or module.needs_whole_rings or last - first >= size)
            if whole or not wraps:
                first, last = (0, size) if whole else (max(first, 0), min(last, size))
            axes.append((np.arange(first, last) % size, slice(start - first, stop - first), whole))
        return Window(*zip(*axes, strict=True))
