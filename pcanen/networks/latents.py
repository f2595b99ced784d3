"""The noise that is added to a patch's latents (the paper's section 3.2)."""

import math
from typing import Any

import numpy as np

from pcanen.kernels.runtime import one_blas_thread
from pcanen.networks.network import Network
from pcanen.support.arrays import Singles


def usual_noise(network: Network) -> float:
    """The paper's networks need far less noise, unless a `noise_power` has tamed the latents of their long waves."""
    if network.architecture["kind"] == "conv":
        return 0.7
    return 0.36 if "latent_units" in network.tensors else 0.07


def draw_latents(
    network: Network, noise: float, count: int, window: tuple[int, ...], rng: np.random.Generator
) -> Singles:
    """Noise for `count` patches, (count, *latent shape). A patch's does not depend on how many are drawn at once."""
    shape = network.module.latent_shape(window)
    factor = network.tensors.get("latent_factor")
    if factor is None:
        return noise * rng.standard_normal((count, *shape), np.float32)
    # The factor is for a training patch. A larger patch is tiled with independent draws.
    tile = factor.shape[:-1]
    repeats = [math.ceil(size / length) for size, length in zip(shape, tile, strict=True)]
    white = rng.standard_normal((count * math.prod(repeats), factor.shape[-1]), np.float32)
    with one_blas_thread():
        tiles = white @ (noise * factor.reshape(-1, factor.shape[-1])).T
    order = [0, *(axis + offset for axis in range(len(tile)) for offset in (1, 1 + len(tile)))]
    tiled = tiles.reshape(-1, *repeats, *tile).transpose(order).reshape(count, *np.multiply(repeats, tile))
    inside: Any = (..., *map(slice, shape))
    return np.asarray(tiled[inside])
