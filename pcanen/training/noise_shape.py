"""What a trained autoencoder keeps about the noise that makes its members."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from flax import nnx

from pcanen.networks.autoencoder import Autoencoder, posterior
from pcanen.networks.modules import tensors_of
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Singles

Draw = Callable[[], tuple[Singles, Singles]]  # standardised training patches, and their masks
_MOST_CHANGE = 3.0  # in a unit: with much less noise in a latent, no analysis could correct what it carries


def with_noise_shape(network: Network, draw: Draw, power: float) -> Network:
    """A plain autoencoder gains `latent_factor`, and a VAE's latents get new units unless `power` is 0."""
    if not network.module.variational:
        return replace(network, tensors=network.tensors | {"latent_factor": _latent_factor(network.module, draw)})
    if not power:
        return network
    units = _latent_units(network.module, *draw(), power)
    tensors = network.tensors | tensors_of(_in_units(network.module, units)) | {"latent_units": units}
    return replace(network, tensors=tensors, training=network.training | {"noise_power": power})


def as_trained(network: Network) -> Autoencoder:
    """A copy of the module, with its latents back in the units of the loss."""
    units = network.tensors.get("latent_units")
    return nnx.clone(network.module) if units is None else _in_units(network.module, 1 / units)


def _in_units(module: Autoencoder, units: Array) -> Autoencoder:
    """A copy of a VAE whose latent means are counted in `units`. It reconstructs as before."""
    module = nnx.clone(module)
    maker, reader, axis = module.latent_layers()
    outputs = np.concatenate([units, np.ones_like(units)])  # the log-variances stay
    maker.kernel[...] /= outputs
    maker.bias[...] /= outputs
    reader.kernel[...] *= np.moveaxis(np.array(units, ndmin=reader.kernel.ndim), -1, axis)
    return module


@nnx.jit
def _bottleneck(module: Autoencoder, patches: Any, masks: Any) -> jax.Array:
    return module.bottleneck(module.features(module.inputs(patches, masks)))


def _latent_units(module: Autoencoder, patches: Singles, masks: Singles, power: float) -> Singles:
    """Each latent's usual posterior deviation, over that of the median latent, to this `power`.

    The encoder is surest of the latents that carry most variance, such as those of the longest waves. A forecast
    is sure of them too, so in the units of the loss, white noise would put the spread in the wrong place.

    Reconstructions do not change. On a plane the default power is 0, since the double gyre gains nothing from it.
    """
    log_variance = np.asarray(posterior(_bottleneck(module, patches, masks))[1], np.float64)
    weights = None
    if module.masked:  # sites on land say nothing
        sites = masks[:, *[slice(module.stride // 2, None, module.stride)] * (masks.ndim - 2)]
        weights = (sites == 0).any(axis=-1).ravel() + 1e-9
    deviation = np.exp(np.average(log_variance.reshape(-1, log_variance.shape[-1]), 0, weights) / 2)
    return np.asarray(np.clip((deviation / np.median(deviation)) ** power, 1 / _MOST_CHANGE, _MOST_CHANGE), np.float32)


def _latent_factor(module: Autoencoder, draw: Draw) -> Singles:
    """The Cholesky factor of the latents' covariance over training patches, as (*latent shape, latent size)."""
    codes = np.concatenate([np.asarray(_bottleneck(module, *draw())) for _ in range(4)])
    return cholesky_factor(codes.reshape(len(codes), -1)).reshape(*codes.shape[1:], -1)


def cholesky_factor(samples: Array) -> Singles:
    """A lower-triangular L with L L' the covariance of the rows, even a singular one.

    It comes from a QR factorisation of the centred samples, which never divides by a pivot.
    """
    count, size = samples.shape
    centred = (samples - samples.mean(axis=0, dtype=np.float64)) / math.sqrt(count - 1)
    upper: Any = np.linalg.qr(np.pad(centred, ((0, max(size - count, 0)), (0, 0))), mode="r")
    return (upper.T * np.where(np.diag(upper) < 0, -1, 1)).astype(np.float32)
