"""The noise on an emulator's input, from which it learns the way back to the attractor."""

from collections.abc import Sequence

import numpy as np

from pcanen.support.arrays import Singles

_BURST_OCTAVES = 1.0, 4.5


def draw_burst(chance: float, rng: np.random.Generator) -> float:
    """A factor on one batch's noise: 1, or by that `chance` from 2 to 23.

    A cold start takes members far from the attractor, and an emulator that has seen only weak noise blows up there.
    One that sees strong noise in every batch also damps the small differences that should grow.
    """
    return float(2 ** rng.uniform(*_BURST_OCTAVES)) if rng.random() < chance else 1.0


def multiscale_noise(shape: tuple[int, ...], sizes: Sequence[float], rng: np.random.Generator) -> Singles:
    """The sum over k of white noise of deviation `sizes[k]` on every 2^k-th cell, interpolated to `shape`.

    `shape` is (batch, *space, channels).
    """
    batch, *space, channels = shape
    noise = sizes[0] * rng.standard_normal(shape, np.float32)
    if len(sizes) == 1:
        return noise
    coarse = multiscale_noise((batch, *(size // 2 + 2 for size in space), channels), sizes[1:], rng)
    for axis, size in enumerate(space, 1):
        nearest = 1 + np.arange(size) // 2
        second = np.minimum(nearest + np.where(np.arange(size) % 2, 1, -1), coarse.shape[axis] - 1)
        coarse = 0.75 * coarse.take(nearest, axis) + 0.25 * coarse.take(second, axis)
    return noise + coarse
