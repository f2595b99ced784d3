"""A trained emulator, applied to states in their own units: whole, or a tile at a time."""

import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pcanen.ensemble.store import cell_by_cell, set_aside
from pcanen.geometry.grid import Grid
from pcanen.networks.maps import dilated_maps, multigrid_maps
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Indices, Singles

if TYPE_CHECKING:
    from pcanen.networks.emulator import Constants
    from pcanen.networks.stencils import Edges

_GROUP_VALUES = 2**17  # a processor moves states in groups of about this many hidden values
_HIDDEN_COPIES, _STATE_COPIES = 10, 16  # that a pass holds at once


class Window(NamedTuple):
    """A tile with its halo. Along each horizontal axis, `cells` has the grid's indices, and `tile` the tile's place."""

    cells: tuple[Indices, ...]
    tile: tuple[slice, ...]
    wraps: tuple[bool, ...]

    def cut(self, fields: Array) -> Array:
        """The window's part of `fields`, (..., *horizontal)."""
        for axis, cells in enumerate(self.cells, fields.ndim - len(self.cells)):
            unbroken = (np.diff(cells) == 1).all()
            fields = fields[(slice(None),) * axis + (slice(cells[0], cells[-1] + 1) if unbroken else cells,)]
        return np.array(fields, order="C")


class Stepper:
    """Moves states on `grid` by passes of `network`."""

    def __init__(self, network: Network, grid: Grid) -> None:
        from pcanen.networks.layers import flatten

        self._grid, self._climate, self._module = grid, network.climate, network.module
        self._order = network.match_layers(grid.layers)
        self._wet = grid.wet[self._order.to_network]
        self._assemble, self._weights = flatten(network.module)
        if "geometry" in network.tensors:
            maps = multigrid_maps(network.tensors["geometry"], network.climate, network.mask)
        else:
            maps = dilated_maps(network.climate, network.mask, network.module.edges.periodic, grid.stacked_shape)
        self._maps = cell_by_cell(np.asarray, maps)  # large ones wait on disk
        self._change, self._width = network.tensors["change"], network.architecture["width"]
        self._highest = network.tensors.get("highest_wavenumbers")
        self._on_devices: dict[Any, Constants] = {}  # those of the whole grid

    def __call__(
        self, states: Array, passes: int = 1, window: Window | None = None, drivers: Singles | None = None
    ) -> Singles:
        """`states`, (count, *grid.shape), after `passes` passes. One that blows up may hold NaN.

        With a `window`, they are (count, layers, *window), and after one pass they are right on its tile.
        `drivers` are the maps of a network that has any, cut alike.
        """
        mean, scale, wet = self._climate.mean(None), self._climate.scale, self._wet
        if window is not None:
            mean, wet = window.cut(np.broadcast_to(mean, wet.shape)), window.cut(wet)
        drivers = np.empty((1, 0, *wet.shape[1:]), np.float32) if drivers is None else drivers
        with np.errstate(over="ignore", invalid="ignore"):
            standard = (states.reshape(-1, *wet.shape)[:, self._order.to_network] - mean).astype(np.float32, copy=False)
            standard *= wet / scale
            self._move_on_devices(standard, passes, window, drivers)
            standard *= scale * wet
            standard += mean * wet
        return standard[:, self._order.to_grid].reshape(states.shape)

    def _move_on_devices(self, standard: Singles, passes: int, window: Window | None, drivers: Singles) -> None:
        """Overwrite standardised states. All of JAX's devices work at once, each on a batch of its own."""
        import jax

        from pcanen.networks.emulator import apply_passes

        devices, edges = jax.local_devices(), self._find_edges(window)
        size, group = self._plan_batches(len(standard), math.prod(standard.shape[2:]))
        constants = self._on_devices if window is None else {}

        def start(first: int, device: Any) -> jax.Array:
            if device not in constants:
                constants[device] = jax.device_put(self._cut_constants(window), device)
            rows: Any = slice(first, first + size)
            if first + size > len(standard):  # a short batch would compile again
                rows = np.arange(first, first + size) % len(standard)
            states, maps = jax.device_put((standard[rows], drivers[rows] if len(drivers) > 1 else drivers), device)
            return apply_passes(self._assemble, group, edges, constants[device], states, passes, maps)

        firsts = range(0, len(standard), size)
        for turn in range(0, len(firsts), len(devices)):
            together = firsts[turn : turn + len(devices)]
            for first, moved in zip(together, list(map(start, together, devices)), strict=True):
                batch = standard[first : first + size]
                batch[...] = np.moveaxis(np.asarray(moved)[: len(batch)], -1, 1)

    def _plan_batches(self, count: int, columns: int) -> tuple[int, int]:
        """How many of `count` states a device is given at once, and how many of those it works on together."""
        import jax

        from pcanen.networks import devices

        share = math.ceil(count / jax.local_device_count())
        if (room := devices.measure_device_room()) is None:
            most = max(1, int(_GROUP_VALUES / (columns * self._hidden_values)))
            return share, max(group for group in range(1, min(most, share) + 1) if share % group == 0)
        most = max(1, room // self.measure_work(columns))
        size = math.ceil(share / math.ceil(share / most))
        return size, size

    @property
    def _hidden_values(self) -> float:
        """For each column of the grid."""
        return float(self._width / self._module.stride ** len(self._grid.horizontal))

    def measure_work(self, columns: int) -> int:
        """About how many bytes it takes to move one state of so many `columns`."""
        layers = self._grid.stacked_shape[0]
        return math.ceil(4 * columns * (_HIDDEN_COPIES * self._hidden_values + _STATE_COPIES * layers))

    def _cut_constants(self, window: Window | None) -> "Constants":
        from pcanen.networks.emulator import Constants

        wet, maps, highest = self._wet, self._maps, self._highest
        if window is not None:
            wet, maps = window.cut(wet), maps[np.ix_(*window.cells)]
            set_aside(self._maps)
            highest = highest[window.cells[0]] if highest is not None and window.wraps[-1] else None
        highest = np.empty(0, np.intp) if highest is None else highest
        rows = np.flatnonzero(highest < wet.shape[-1] // 2)
        return Constants(self._weights, maps, np.moveaxis(wet, 0, -1) * self._change.ravel(), rows, highest[rows])

    def _find_edges(self, window: Window | None) -> "Edges":
        from pcanen.networks.stencils import Edges

        edges: Edges = self._module.edges
        if window is None:
            return edges
        at_ends = window.cells[0][0] == 0, window.cells[0][-1] == self._grid.stacked_shape[1] - 1
        first, last = (bool(pole and end and window.wraps[-1]) for pole, end in zip(edges.poles, at_ends, strict=True))
        return Edges(window.wraps, (first, last))

    def cut_into_tiles(self, room: int) -> list[tuple[slice, ...]]:
        """The fewest tiles of about equal sides whose windows take at most `room` bytes to move.

        No side is cut shorter than twice the halo, since a smaller tile would be nearly all halo.
        """
        sizes, halo, step = self._grid.stacked_shape[1:], self._module.halo, self._module.alignment
        counts = [1] * len(sizes)
        while True:
            sides = [step * math.ceil(size / count / step) for size, count in zip(sizes, counts, strict=True)]
            lengths = (side + 2 * halo * (count > 1) for side, count in zip(sides, counts, strict=True))
            if self.measure_work(math.prod(lengths)) <= room or max(sides) <= 4 * halo:
                break
            counts[int(np.argmax(sides))] += 1
        spans = (
            [slice(start, min(start + side, size)) for start in range(0, size, side)]
            for size, side in zip(sizes, sides, strict=True)
        )
        return list(itertools.product(*spans))

    def window(self, tile: tuple[slice, ...]) -> Window:
        """The cells that one pass needs in order to move those of `tile`. Near a pole, they go right round."""
        module, sizes = self._module, self._grid.stacked_shape[1:]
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
