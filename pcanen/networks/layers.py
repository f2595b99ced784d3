"""Layers that the convolutional networks share. Arrays are (batch, *space, channels)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.support.errors import PcanenError

Assemble = Callable[[list[jax.Array]], Any]


class Convolution(nnx.Module):
    """A convolution of odd `size` with "same" zero padding, in one or two dimensions; taps are `dilation` apart."""

    def __init__(
        self, inputs: int, outputs: int, size: int, dimensions: int = 1, *, gain: float = 1.0, rngs: nnx.Rngs
    ) -> None:
        initial = nnx.initializers.variance_scaling(gain**2, "fan_in", "normal")
        self.kernel = nnx.Param(initial(rngs.params(), (*(size,) * dimensions, inputs, outputs)))
        self.bias = nnx.Param(jnp.zeros(outputs))

    def __call__(self, x: jax.Array, dilation: int = 1) -> jax.Array:
        kernel = self.kernel[...]
        if kernel.shape[0] == 1:
            return x @ kernel.reshape(kernel.shape[-2:]) + self.bias[...]
        space = "HW"[: x.ndim - 2]
        layout = (f"N{space}C", f"{space}IO", f"N{space}C")
        strides, gaps = (1,) * len(space), (dilation,) * len(space)
        return jax.lax.conv_general_dilated(x, kernel, strides, "SAME", None, gaps, layout) + self.bias[...]


class GatedStack(nnx.Module):
    """A convolution to `width` channels, residual blocks x + a tanh(b) / 2, and a convolution out.

    `sizes` has the kernel size of each of those, in order, and `dilations` the gap between each block's taps.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        width: int,
        sizes: list[int],
        dimensions: int = 1,
        *,
        dilations: list[int] | None = None,
        gain: float = 0.1,
        rngs: nnx.Rngs,
    ) -> None:
        self.dilations = tuple(dilations or [1] * (len(sizes) - 2))
        self.reach = sum(size // 2 * gap for size, gap in zip(sizes, (1, *self.dilations, 1), strict=True))
        self.stem = Convolution(inputs, width, sizes[0], dimensions, rngs=rngs)
        self.blocks = nnx.List([Convolution(width, 2 * width, size, dimensions, rngs=rngs) for size in sizes[1:-1]])
        self.head = Convolution(width, outputs, sizes[-1], dimensions, gain=gain, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        x = self.stem(x)
        for block, dilation in zip(self.blocks, self.dilations, strict=True):
            value, gate = jnp.split(block(x, dilation), 2, axis=-1)
            x = x + 0.5 * value * jnp.tanh(gate)
        return self.head(x)


def fold(x: jax.Array, stride: int) -> jax.Array:
    """Move each `stride` points along every spatial axis into the channels."""
    if x.ndim == 3:
        return x.reshape(len(x), x.shape[1] // stride, -1)
    batch, rows, columns, _ = x.shape
    tiles = x.reshape(batch, rows // stride, stride, columns // stride, -1)
    return tiles.swapaxes(2, 3).reshape(batch, rows // stride, columns // stride, -1)


def unfold(x: jax.Array, stride: int) -> jax.Array:
    """The inverse of `fold`."""
    if x.ndim == 3:
        return x.reshape(len(x), x.shape[1] * stride, -1)
    batch, rows, columns, _ = x.shape
    tiles = x.reshape(batch, rows, columns, stride, -1)
    return tiles.swapaxes(2, 3).reshape(batch, rows * stride, columns * stride, -1)


@cache
def _assembler(graph: Any, tree: Any) -> Assemble:
    return lambda weights: nnx.merge(graph, jax.tree.unflatten(tree, weights))


def flatten(module: nnx.Module) -> tuple[Assemble, list[jax.Array]]:
    """A function that rebuilds the module from a list of weights, and that list.

    Modules of one architecture get the same function, so as a static argument of `jax.jit` it compiles
    once and hashes at no cost, where a module's graph takes milliseconds on every call.
    """
    graph, state = nnx.split(module)
    weights, tree = jax.tree.flatten(state)
    return _assembler(graph, tree), weights


def kernel_sizes(name: str, sizes: Any) -> list[int]:
    """A checked `sizes` setting for `GatedStack`."""
    listed = list(sizes) if isinstance(sizes, list | tuple) else []
    if len(listed) < 2 or not all(isinstance(size, int) and size > 0 and size % 2 for size in listed):
        raise PcanenError(f"{name} must list at least two odd kernel sizes, such as [3,3,1], not {sizes!r}")
    return listed
