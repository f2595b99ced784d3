"""Constructing members the plain way: every patch through stock Flax layers, in one jitted call."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import nnx
from numpy.typing import NDArray

import pcanen
from pcanen.networks.paper import Layer, PaperAutoencoder

Array = NDArray[Any]


def _stock(layer: Layer) -> Any:
    kernel = layer.kernel[...]
    if layer.transposed:
        stock: Any = nnx.ConvTranspose(*kernel.shape[1:], (3,), (layer.stride,), rngs=nnx.Rngs(0))
    else:
        stock = nnx.Conv(*kernel.shape[1:], (3,), rngs=nnx.Rngs(0))
    stock.kernel[...], stock.bias[...] = kernel[::-1] if layer.transposed else kernel, layer.bias[...]
    return stock


def _paper(module: PaperAutoencoder) -> Callable[[jax.Array, jax.Array], jax.Array]:
    encoder, decoder = ([_stock(layer) for layer in layers] for layers in (module.encoder, module.decoder))

    def through(x: jax.Array, noise: jax.Array) -> jax.Array:
        for index, layer in enumerate(encoder):
            x = nnx.elu(layer(x))
            x = nnx.max_pool(x, (2,), (2,)) if index in module.pooled else x
        x = module.widen(module.narrow(x)[:, : module.latents] + noise).swapaxes(1, 2)
        for index, layer in enumerate(decoder):
            x = layer(nnx.elu(nnx.elu(x) if index == module.extra_elu else x))
        return x

    return through


def constructor(
    network: pcanen.Network, cells: Array, noise: float
) -> Callable[[Array, np.random.Generator], NDArray[np.float32]]:
    """`cells` (members, patches, length) says where each patch lies."""
    module, centre, scale = network.module, network.climate.terms.item(), network.climate.scale.item()
    paper = isinstance(module, PaperAutoencoder)
    through = jax.jit(_paper(module) if paper else lambda x, kick: module.decode(module.encode(x) + kick))
    patches, rows = cells.reshape(-1, cells.shape[-1], 1), np.arange(len(cells))[:, None, None]

    def construct(forecast: Array, rng: np.random.Generator) -> NDArray[np.float32]:
        kick = noise * rng.standard_normal((len(patches), *module.latent_shape(cells.shape[-1:])), np.float32)
        decoded = through(((forecast - centre) / scale).astype(np.float32)[patches], kick)
        members = np.empty((len(cells), len(forecast)), np.float32)
        members[rows, cells] = np.asarray(decoded).reshape(cells.shape) * scale + centre
        return members

    return construct
