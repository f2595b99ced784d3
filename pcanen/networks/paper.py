"""The autoencoders of Yang and Grooms (2021), appendix A, as in the authors' code.

That code differs from the appendix in two ways: the encoder's last max-pool is absent, and the
decoder's last layer is linear.

These layers have too few channels to fill a vector register. So between them arrays are
(channels, points, batch), and a convolution is one matrix product, with three shifts before or after it.
"""

import math
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.autoencoder import Autoencoder

FILTERS = 27


def _product(kernel: jax.Array, copies: list[jax.Array], bias: jax.Array) -> jax.Array:
    """sum_k kernel[k]' copies[k] + bias, for a kernel (taps, inputs, outputs)."""
    stacked = jnp.concatenate(copies)
    out = kernel.reshape(len(stacked), -1).T @ stacked.reshape(len(stacked), -1) + bias[:, None]
    return out.reshape(-1, *stacked.shape[1:])


def _each_tap(kernel: jax.Array, x: jax.Array) -> jax.Array:
    """kernel[k]' x for each tap k, in one product."""
    out = kernel.transpose(0, 2, 1).reshape(-1, len(x)) @ x.reshape(len(x), -1)
    return out.reshape(len(kernel), -1, *x.shape[1:])


def _before(x: jax.Array) -> jax.Array:
    return jnp.pad(x[:, :-1], ((0, 0), (1, 0), (0, 0)))


def _after(x: jax.Array) -> jax.Array:
    return jnp.pad(x[:, 1:], ((0, 0), (0, 1), (0, 0)))


class Layer(nnx.Module):
    """A convolution of size 3 with "same" padding: out[i] = sum_k x[i + k - 1] kernel[k].

    If `transposed`, the kernel runs the other way; with stride 2, out[2 i + k] += x[i] kernel[k].
    """

    def __init__(self, inputs: int, outputs: int, *, transposed: bool = False, stride: int = 1, rngs: nnx.Rngs) -> None:
        self.transposed, self.stride = transposed, stride
        initial = nnx.initializers.variance_scaling(stride, "fan_in", "normal")
        self.kernel = nnx.Param(initial(rngs.params(), (3, inputs, outputs)))
        self.bias = nnx.Param(jnp.zeros(outputs))

    def __call__(self, x: jax.Array) -> jax.Array:
        kernel, bias = self.kernel[...], self.bias[...]
        if self.stride == 2:
            first, odd, last = _each_tap(kernel, x)
            pairs = jnp.stack([first + _before(last), odd], axis=2)
            return pairs.reshape(len(bias), -1, x.shape[2]) + bias[:, None, None]
        kernel = kernel[::-1] if self.transposed else kernel
        if len(bias) < len(x):  # the fewer channels are the ones to copy
            first, middle, last = _each_tap(kernel, x)
            return _before(first) + middle + _after(last) + bias[:, None, None]
        padded = jnp.pad(x, ((0, 0), (1, 1), (0, 0)))
        return _product(kernel, [padded[:, :-2], x, padded[:, 2:]], bias)


def elu(x: jax.Array) -> jax.Array:
    """The same as `jax.nn.elu`, but by `exp`, which costs a fraction of `expm1` on a CPU."""
    return jnp.where(x > 0, x, jnp.exp(jnp.minimum(x, 0)) - 1)


class PaperAutoencoder(Autoencoder):
    """Convolutions around a dense bottleneck of ceil(patch / 6) latents, for patches of one size.

    A patch that 4 does not divide (1/32 of the paper's domain) takes the shallower encoder and decoder.
    `decoder` is "convolutional" for the appendix's decoders 1 and 2, or "transposed" for 3 and 4.
    """

    def __init__(self, *, patch: int, latents: int, variational: bool, decoder: str, rngs: nnx.Rngs) -> None:
        deep, transposed = patch % 4 == 0, decoder == "transposed"
        self.stride, self.patch, self.latents = 4 if deep else 2, patch, latents
        self.variational, self.masked = variational, False
        self.reach, self.working_values = 4, 3 * FILTERS
        self.halo = patch
        sites = patch // self.stride

        filters = [1, 3, 9, *[FILTERS] * (5 if deep else 3)]
        self.pooled = (2, 4) if deep else (2,)
        self.encoder = nnx.List([Layer(inputs, outputs, rngs=rngs) for inputs, outputs in pairwise(filters)])
        self.narrow = nnx.LinearGeneral((sites, FILTERS), latents * (1 + variational), axis=(1, 2), rngs=rngs)
        self.narrow.kernel[...] *= 0.1
        self.widen = nnx.LinearGeneral(latents, (FILTERS, sites), rngs=rngs)

        layers = [Layer(FILTERS, FILTERS, transposed=True, stride=2, rngs=rngs)] if deep else []
        if deep and not transposed:
            layers.append(Layer(FILTERS, FILTERS, rngs=rngs))
        self.extra_elu = len(layers) if transposed else None
        layers.append(Layer(FILTERS, 9, transposed=True, stride=2, rngs=rngs))
        self.decoder = nnx.List([*layers, *(Layer(9, last, transposed=transposed, rngs=rngs) for last in (9, 1))])

    def features(self, patches: jax.Array) -> jax.Array:
        x = patches.T
        for index, layer in enumerate(self.encoder):
            x = layer(x)
            if index in self.pooled:  # ELU is monotonic, so pooling first gives the same at half the cost
                x = x.reshape(FILTERS, -1, 2, len(patches))
                x = jnp.maximum(x[:, :, 0], x[:, :, 1])
            x = elu(x)
        return x.T

    def bottleneck(self, features: jax.Array) -> jax.Array:
        return self.narrow(features)

    def latent_mean(self, features: jax.Array) -> jax.Array:
        assert self.narrow.bias is not None
        return jnp.tensordot(features, self.narrow.kernel[..., : self.latents], 2) + self.narrow.bias[: self.latents]

    def decode(self, latents: jax.Array) -> jax.Array:
        x = jnp.moveaxis(self.widen(latents), 0, -1)
        for index, layer in enumerate(self.decoder):
            x = layer(elu(elu(x)) if index == self.extra_elu else elu(x))
        return x.T

    def latent_shape(self, window: tuple[int, ...]) -> tuple[int, ...]:
        return (self.latents,)

    def latent_layers(self) -> tuple[Any, Any, int]:
        return self.narrow, self.widen, 0


def latent_size(patch: int) -> int:
    """The paper's choice: a sixth of the patch, except for its global network."""
    return 492 if patch == 2624 else math.ceil(patch / 6)
