"""The emulator of a plane or a globe: a U-shaped stack of gated finite differences."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.layers import fold, unfold
from pcanen.networks.stencils import WALLS, Edges, coarsen, differences, refine

_TAPS = 4  # a value, its two first differences, and its Laplacian
_LAYER_TAPS = 5  # a value, and its first and second difference along each axis
_KNEE = 6.0  # deviations, beyond which the input is compressed
_COARSE_BLOCKS = 2  # on each coarse level


class Dense(nnx.Module):
    """A linear map of the channels, without a bias."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0, *, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(gain / math.sqrt(inputs) * jax.random.normal(rngs.params(), (inputs, outputs)))

    def __call__(self, x: jax.Array) -> jax.Array:
        flat = x.reshape(-1, x.shape[-1]) @ self.kernel[...]
        return flat.reshape(*x.shape[:-1], -1)


class Stencil(nnx.Module):
    """A linear map of each site's channels, their first differences and their Laplacian."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0, *, rngs: nnx.Rngs) -> None:
        self.mix = Dense(_TAPS * inputs, outputs, gain, rngs=rngs)
        self.across_pole = nnx.Param(jnp.zeros(inputs))

    def __call__(self, hidden: jax.Array, geometry: jax.Array, edges: Edges) -> jax.Array:
        north, east, north_second, east_second = differences(hidden, geometry, edges, self.across_pole[...])
        return self.mix(jnp.concatenate([hidden, north, east, (north_second + east_second) / 2], axis=-1))


class Block(nnx.Module):
    """h + a tanh(b) / 2, where a is linear in h and its differences, and b in h alone: the form of advection."""

    def __init__(self, width: int, places: int, *, rngs: nnx.Rngs) -> None:
        self.value = Stencil(width, width, rngs=rngs)
        self.gate = Dense(width, width, rngs=rngs)
        self.place = Dense(places, 2 * width, 0.5, rngs=rngs)

    def __call__(self, hidden: jax.Array, geometry: jax.Array, edges: Edges) -> jax.Array:
        value_bias, gate_bias = jnp.split(self.place(geometry), 2, axis=-1)
        return hidden + 0.5 * (self.value(hidden, geometry, edges) + value_bias) * jnp.tanh(
            self.gate(hidden) + gate_bias
        )


class MultigridEmulator(nnx.Module):
    """Blocks on sites of `stride` cells a side, with coarser levels between their two halves to carry fast waves.

    The change of each layer has two parts. One is linear in the last hidden field. The other is the layer's own
    value and differences, times coefficients that the hidden field sets, as a wind does. So layers are advected
    even where they outnumber the hidden channels, and the cost grows in proportion to their number.
    States are (batch, rows, columns, channels), in deviations of the climate.

    Args:
        periodic, poles: as in `Edges`.
        places: how many of the maps describe the geometry. One for each channel follows them.
        drivers: how many more come last, and may differ from state to state: see `Drivers`.
        blocks, levels: how many blocks the finest level has, and how many coarser levels there are.
    """

    needs_whole_rings = False

    def __init__(
        self,
        *,
        periodic: list[bool],
        poles: list[bool],
        channels: int,
        places: int,
        stride: int,
        width: int,
        blocks: int,
        levels: int,
        drivers: int = 0,
        rngs: nnx.Rngs,
    ) -> None:
        def stack(count: int) -> nnx.List:
            return nnx.List([Block(width, places + drivers, rngs=rngs) for _ in range(count)])

        site_values = channels * stride**2
        self.stem = Dense(site_values, width, rngs=rngs)
        self.background = Dense((places + channels + drivers) * stride**2, width, 0.3, rngs=rngs)
        self.before, self.after = stack(blocks // 2), stack(blocks - blocks // 2)
        self.coarse = nnx.List([stack(_COARSE_BLOCKS) for _ in range(levels)])
        self.head = Stencil(width, site_values, 0.01, rngs=rngs)
        self.coefficients = Dense(width, _LAYER_TAPS * site_values, 0.01, rngs=rngs)
        self.filter = nnx.Param(jnp.zeros((_LAYER_TAPS, channels)))
        self.across_pole = nnx.Param(jnp.zeros(channels))

        self.edges, self.stride, self.places = Edges(tuple(periodic), (poles[0], poles[1])), stride, places
        self.alignment = stride * 2**levels  # the cells of the coarsest site, along each axis
        reach = stride * (blocks + 1 + (_COARSE_BLOCKS + 1) * (2 ** (levels + 1) - 2))
        self.halo = self.alignment * math.ceil(reach / self.alignment)  # how many cells away a value still counts

    def __call__(self, states: jax.Array, maps: jax.Array, edges: Edges) -> jax.Array:
        """The change of whole `states`. `maps` is (batch or 1, rows, columns, maps)."""
        sizes = states.shape[1:3]
        # The sites of every level meet at a seam only if they divide the axis. Otherwise it is wrapped by the halo.
        halos = [
            self.halo if wraps and size % self.alignment else 0
            for wraps, size in zip(edges.periodic, sizes, strict=True)
        ]
        widths = [(0, 0), *((halo, halo) for halo in halos), (0, 0)]
        periodic = tuple(wraps and not halo for wraps, halo in zip(edges.periodic, halos, strict=True))
        edges = Edges(periodic, edges.poles if periodic[1] else (False, False))
        change = self.on_windows(jnp.pad(states, widths, "wrap"), jnp.pad(maps, widths, "wrap"), edges)
        return change[:, *(slice(halo, halo + size) for halo, size in zip(halos, sizes, strict=True))]

    def on_windows(self, windows: jax.Array, maps: jax.Array, edges: Edges = WALLS) -> jax.Array:
        """The change over `windows`, by default with zeros assumed beyond them. `maps` are cut alike."""
        _, rows, columns, _ = windows.shape
        to_whole_sites = [(0, 0), (0, -rows % self.stride), (0, -columns % self.stride), (0, 0)]
        windows, maps = jnp.pad(_compress_tails(windows), to_whole_sites), jnp.pad(maps, to_whole_sites)
        cells = jnp.concatenate([maps[..., : self.places], maps[..., self.places + windows.shape[-1] :]], axis=-1)
        sites = coarsen(cells, self.stride)

        hidden = self.stem(fold(windows, self.stride)) + self.background(fold(maps, self.stride))
        for block in self.before:
            hidden = block(hidden, sites, edges)
        if len(self.coarse):
            hidden += _coarse_correction(list(self.coarse), hidden, sites, edges)
        for block in self.after:
            hidden = block(hidden, sites, edges)

        change = unfold(self.head(hidden, sites, edges), self.stride)
        taps = windows, *differences(windows, cells, edges, self.across_pole[...])
        coefficients = jnp.split(self.coefficients(hidden), _LAYER_TAPS, axis=-1)
        for tap, coefficient, constant in zip(taps, coefficients, self.filter[...], strict=True):
            change += (constant + unfold(coefficient, self.stride)) * tap
        return change[:, :rows, :columns]

    def operations(self, sizes: tuple[int, ...]) -> float:
        """The multiplications and additions in the matrix products, for one state, halos left out."""

        def weights(*parts: nnx.Module) -> int:
            return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves([nnx.state(part) for part in parts]))

        fine = weights(self.stem, self.before, self.after, self.head, self.coefficients)
        coarse = sum(weights(blocks) / 4**level for level, blocks in enumerate(self.coarse, 1))
        return 2.0 * (fine + coarse) * math.prod(sizes) / self.stride**2


def _compress_tails(states: jax.Array) -> jax.Array:
    """`states`, growing only as a logarithm beyond `_KNEE`.

    A layer that varies in few places, as where water sinks, has values of tens of deviations there. The network
    multiplies its inputs by each other, and with such values its training diverges.
    """
    core = jnp.clip(states, -_KNEE, _KNEE)
    return core + jnp.sign(states) * jnp.log1p(jnp.abs(states - core)) / 2


def _coarse_correction(
    levels: Sequence[Sequence[Block]], fine: jax.Array, geometry: jax.Array, edges: Edges
) -> jax.Array:
    """What the blocks on each coarser level add to `fine`."""
    start, geometry = coarsen(fine, 2), coarsen(geometry, 2)
    hidden = start
    for block in levels[0]:
        hidden = block(hidden, geometry, edges)
    if len(levels) > 1:
        hidden += _coarse_correction(levels[1:], hidden, geometry, edges)
    return refine(hidden - start, fine.shape[1:3], edges)
