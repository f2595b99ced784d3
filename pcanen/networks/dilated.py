"""The emulator of a line or a ring, and of any grid in format 2: gated, dilated convolutions."""

import itertools
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.layers import GatedStack, fold, unfold
from pcanen.networks.stencils import Edges

_FILTER_REACH = 2  # cells
_SHORT_WAVE_GAIN = 3.0  # the short waves of a ring are much weaker than the whole state


class DilatedEmulator(nnx.Module):
    """Gated convolutions over sites of `stride` cells a side, beside a linear filter of each layer.

    The filter damps noise at the grid's scale, so that the convolutions need not carry it. On a ring, the
    waves longer than `wavelength` have convolutions of their own, whose width and sizes are in `coarse`.
    States are (batch, *space, channels), in deviations of the climate.

    Args:
        maps: how many fixed fields tell the network where it is.
        drivers: how many more follow them, and may differ from state to state: see `Drivers`.
        dilations: the gap between the taps of each gated block, in sites.
        periodic: whether each axis wraps.
    """

    def __init__(
        self,
        *,
        periodic: list[bool],
        channels: int,
        maps: int,
        stride: int,
        width: int,
        dilations: list[int],
        wavelength: float | None,
        coarse: dict[str, Any] | None,
        drivers: int = 0,
        rngs: nnx.Rngs,
    ) -> None:
        dimensions = len(periodic)
        outputs = channels * stride**dimensions
        inputs = (channels + maps + drivers) * stride**dimensions + (2 * channels if coarse else 0)
        sizes = [3] * (len(dilations) + 2)
        self.fine = GatedStack(inputs, outputs, width, sizes, dimensions, dilations=dilations, gain=0.01, rngs=rngs)
        self.filter = nnx.Param(jnp.zeros(((2 * _FILTER_REACH + 1) ** dimensions, channels)))
        if coarse:
            self.coarse = GatedStack(2 * channels, channels, coarse["width"], coarse["sizes"], rngs=rngs)
        self.edges, self.stride, self.wavelength = Edges(tuple(periodic)), stride, wavelength
        self.alignment, self.needs_whole_rings = stride, wavelength is not None
        self.halo = self.fine.reach * stride  # how many cells away a value still counts

    def __call__(self, states: jax.Array, maps: jax.Array, edges: Edges) -> jax.Array:
        """The change of whole `states`. `maps` is (batch or 1, *space, maps)."""
        extend = partial(self._extend, periodic=edges.periodic)
        inside = [
            slice(self.halo * wraps, self.halo * wraps + size)
            for wraps, size in zip(edges.periodic, states.shape[1:-1], strict=True)
        ]
        maps = extend(maps).repeat(len(states) // len(maps), axis=0)
        if self.wavelength is None:
            return self.on_windows(extend(states), maps)[:, *inside]
        long_waves, long_change = self._long_waves(states, self.wavelength)
        short_waves = extend(_SHORT_WAVE_GAIN * (states - long_waves))
        setting = extend(jnp.concatenate([long_waves, long_change], axis=-1))
        at_sites = setting[:, self.stride // 2 :: self.stride]
        return long_change + self.on_windows(short_waves, maps, at_sites)[:, *inside]

    def on_windows(self, windows: jax.Array, maps: jax.Array, *at_sites: jax.Array) -> jax.Array:
        """The change over `windows` of whole sites, with zeros assumed beyond them. `maps` are cut alike."""
        inputs = jnp.concatenate([fold(windows, self.stride), fold(maps, self.stride), *at_sites], axis=-1)
        return unfold(self.fine(inputs), self.stride) + self._apply_filter(windows)

    def _extend(self, fields: jax.Array, periodic: tuple[bool, ...]) -> jax.Array:
        """Whole sites: a periodic axis is wrapped by the halo, and a closed one is filled up with zeros."""
        for axis, wraps in enumerate(periodic, 1):
            halo = self.halo * wraps
            widths = [(0, 0)] * fields.ndim
            widths[axis] = (halo, halo + -fields.shape[axis] % self.stride)
            fields = jnp.pad(fields, widths, "wrap" if wraps else "constant")
        return fields

    def _long_waves(self, rings: jax.Array, wavelength: float) -> tuple[jax.Array, jax.Array]:
        """The long waves of `rings`, and their change, which also depends on the energy of the short ones."""
        size, reach = rings.shape[1], self.coarse.reach
        points = 2 * int(size / wavelength) + 1
        sampled = _resample(rings, points)
        long_waves = _resample(sampled, size)
        energy = _resample((rings - long_waves) ** 2, points)
        inputs = jnp.pad(jnp.concatenate([sampled, energy], axis=-1), [(0, 0), (reach, reach), (0, 0)], "wrap")
        return long_waves, _resample(self.coarse(inputs)[:, reach : reach + points], size)

    def _apply_filter(self, windows: jax.Array) -> jax.Array:
        space = windows.shape[1:-1]
        padded = jnp.pad(windows, [(0, 0), *[(_FILTER_REACH, _FILTER_REACH)] * len(space), (0, 0)])
        total = jnp.zeros_like(windows)
        for tap, starts in enumerate(itertools.product(range(2 * _FILTER_REACH + 1), repeat=len(space))):
            shifted = padded[:, *(slice(start, start + size) for start, size in zip(starts, space, strict=True))]
            # Taps act on differences from the centre, so that each is felt by the short waves alone.
            total += self.filter[tap] * (shifted if set(starts) == {_FILTER_REACH} else shifted - windows)
        return total

    def operations(self, sizes: tuple[int, ...]) -> float:
        """The multiplications and additions in the fine convolutions, for one state, halos left out."""
        kernels = [layer.kernel for layer in (self.fine.stem, *self.fine.blocks, self.fine.head)]
        return 2.0 * sum(math.prod(kernel.shape) for kernel in kernels) * math.prod(sizes) / self.stride ** len(sizes)


def _resample(rings: jax.Array, points: int) -> jax.Array:
    """The waves that both samplings can hold, at `points` evenly spaced points of each ring."""
    kept = (min(points, rings.shape[1]) + 1) // 2
    return jnp.fft.irfft(jnp.fft.rfft(rings, axis=1, norm="forward")[:, :kept], points, axis=1, norm="forward")
