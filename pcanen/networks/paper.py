"""The autoencoders of Yang and Grooms (2021), appendix A, as in the authors' code.

That code differs from the appendix in two ways: the encoder's last max-pool is absent, and the
decoder's last layer is linear.
"""

import math
from itertools import pairwise

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.autoencoder import Autoencoder
from pcanen.networks.layers import Convolution

FILTERS = 27


class Transposed(nnx.Module):
    """A transposed convolution of size 3 and "same" padding: out[stride i + k] += x[i] kernel[k]."""

    def __init__(self, inputs: int, outputs: int, stride: int, *, rngs: nnx.Rngs) -> None:
        self.stride = stride
        initial = nnx.initializers.variance_scaling(stride, "fan_in", "normal")
        self.kernel = nnx.Param(initial(rngs.params(), (3, inputs, outputs)))
        self.bias = nnx.Param(jnp.zeros(outputs))

    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.kernel[...]
        if self.stride == 1:
            return jax.lax.conv_transpose(x, kernel[::-1], (1,), "SAME") + self.bias[...]
        # Even and odd outputs side by side, which spares multiplying by inserted zeros.
        previous = jnp.concatenate([kernel[2], jnp.zeros_like(kernel[2])], axis=-1)
        current = jnp.concatenate([kernel[0], kernel[1]], axis=-1)
        pairs = jax.lax.conv_general_dilated(
            x, jnp.stack([previous, current]), (1,), [(1, 0)], dimension_numbers=("NHC", "HIO", "NHC")
        )
        return pairs.reshape(len(x), 2 * x.shape[1], -1) + self.bias[...]


def elu(x: jax.Array) -> jax.Array:
    """The same as `jax.nn.elu`, but by `exp`, which costs a fraction of `expm1` on a CPU."""
    return jnp.where(x > 0, x, jnp.exp(jnp.minimum(x, 0)) - 1)


class PaperAutoencoder(Autoencoder):
    """Convolutions around a dense bottleneck of ceil(patch / 6) latents, for patches of one size.

    A patch that 4 does not divide (1/32 of the paper's domain) takes the shallower encoder and decoder.
    `decoder` is "convolutional" for the appendix's decoders 1 and 2, or "transposed" for 3 and 4.
    """

    def __init__(self, *, patch: int, latents: int, variational: bool, decoder: str, rngs: nnx.Rngs) -> None:
        deep = patch % 4 == 0
        self.stride, self.patch, self.latents = 4 if deep else 2, patch, latents
        self.variational, self.masked = variational, False
        self.reach, self.working_values = 4, 3 * FILTERS
        sites = patch // self.stride

        filters = [1, 3, 9, *[FILTERS] * (5 if deep else 3)]
        self.pooled = (2, 4) if deep else (2,)
        self.encoder = nnx.List([Convolution(inputs, outputs, 3, rngs=rngs) for inputs, outputs in pairwise(filters)])
        self.narrow = nnx.LinearGeneral((sites, FILTERS), latents * (1 + variational), axis=(1, 2), rngs=rngs)
        self.narrow.kernel[...] *= 0.1
        self.widen = nnx.LinearGeneral(latents, (sites, FILTERS), rngs=rngs)

        def level(inputs: int, outputs: int) -> nnx.Module:
            if decoder == "transposed":
                return Transposed(inputs, outputs, 1, rngs=rngs)
            return Convolution(inputs, outputs, 3, rngs=rngs)

        layers: list[nnx.Module] = [Transposed(FILTERS, FILTERS, 2, rngs=rngs)] if deep else []
        if deep and decoder == "convolutional":
            layers.append(level(FILTERS, FILTERS))
        self.extra_elu = len(layers) if decoder == "transposed" else None
        self.decoder = nnx.List([*layers, Transposed(FILTERS, 9, 2, rngs=rngs), level(9, 9), level(9, 1)])

    def features(self, patches: jax.Array) -> jax.Array:
        x = patches
        for index, layer in enumerate(self.encoder):
            x = layer(x)
            if index in self.pooled:  # ELU is monotonic, so pooling first gives the same at half the cost
                pairs = x.reshape(len(x), -1, 2 * FILTERS)
                x = jnp.maximum(pairs[..., :FILTERS], pairs[..., FILTERS:])
            x = elu(x)
        return x

    def bottleneck(self, features: jax.Array) -> jax.Array:
        return self.narrow(features)

    def decode(self, latents: jax.Array) -> jax.Array:
        x = self.widen(latents)
        for index, layer in enumerate(self.decoder):
            x = layer(elu(elu(x)) if index == self.extra_elu else elu(x))
        return x

    def latent_shape(self, window: tuple[int, ...]) -> tuple[int, ...]:
        return (self.latents,)


def latent_size(patch: int) -> int:
    """The paper's choice: a sixth of the patch, except for its global network."""
    return 492 if patch == 2624 else math.ceil(patch / 6)
