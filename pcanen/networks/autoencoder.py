"""What every autoencoder offers, and the `conv` autoencoder."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from pcanen.networks.layers import GatedStack, fold, unfold


def posterior(code: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The means and log-variances in a VAE's bottleneck."""
    mean, log_variance = jnp.split(code, 2, axis=-1)
    return mean, log_variance - 4  # little noise at first, or the decoder learns to ignore the latents


class Autoencoder(nnx.Module):
    """Patches are (batch, *space, channels). Encoding is split in two so that patches can share work.

    `features` must be convolutional: one site for every `stride` points, each affected by the patch's
    edge only within `reach` sites of it. `patch` is the only size that fits, or None if any does.
    `working_values` is about how many numbers a pass holds for each cell. A decoded cell depends on
    nothing more than `halo` cells beyond its own site.
    """

    stride: int
    reach: int
    halo: int
    patch: int | None
    variational: bool
    masked: bool
    working_values: float

    def features(self, patches: jax.Array) -> jax.Array:
        raise NotImplementedError

    def bottleneck(self, features: jax.Array) -> jax.Array:
        """Latent means, followed along the last axis by their log-variances if `variational`."""
        raise NotImplementedError

    def decode(self, latents: jax.Array) -> jax.Array:
        raise NotImplementedError

    def latent_shape(self, window: tuple[int, ...]) -> tuple[int, ...]:
        raise NotImplementedError

    def latent_layers(self) -> tuple[Any, Any, int]:
        """The layer that makes the latents, the one that reads them, and their axis in the kernel of the second."""
        raise NotImplementedError

    def inputs(self, patches: jax.Array, masks: jax.Array) -> jax.Array:
        return jnp.concatenate([patches, masks], axis=-1) if self.masked else patches

    def latent_mean(self, features: jax.Array) -> jax.Array:
        code = self.bottleneck(features)
        return jnp.split(code, 2, axis=-1)[0] if self.variational else code

    def encode(self, patches: jax.Array) -> jax.Array:
        return self.latent_mean(self.features(patches))


class ConvAutoencoder(Autoencoder):
    """Gated convolutions over sites of `stride` points a side, with `latents` values a site.

    Nothing is tied to a position, so one set of weights serves every patch size. Shifted members share
    the encoder's work but not the decoder's, so the decoder is the narrower. If `masked`, the encoder
    takes a second set of channels that is 1 in masked cells.
    """

    def __init__(
        self,
        *,
        dimensions: int,
        channels: int,
        masked: bool,
        variational: bool,
        stride: int,
        latents: int,
        encoder_width: int,
        encoder_sizes: list[int],
        decoder_width: int,
        decoder_sizes: list[int],
        rngs: nnx.Rngs,
    ) -> None:
        site = channels * stride**dimensions
        self.encoder = GatedStack(
            site * (1 + masked),
            latents * (1 + variational),
            encoder_width,
            encoder_sizes,
            dimensions,
            rngs=rngs,
        )
        self.decoder = GatedStack(latents, site, decoder_width, decoder_sizes, dimensions, rngs=rngs)
        self.stride, self.reach, self.patch = stride, self.encoder.reach, None
        self.halo = stride * (self.encoder.reach + self.decoder.reach)
        self.working_values = 5 * max(encoder_width, decoder_width) / stride**dimensions
        self.latents, self.variational, self.masked = latents, variational, masked

    def features(self, patches: jax.Array) -> jax.Array:
        return self.encoder(fold(patches, self.stride))

    def bottleneck(self, features: jax.Array) -> jax.Array:
        return features

    def decode(self, latents: jax.Array) -> jax.Array:
        return unfold(self.decoder(latents), self.stride)

    def latent_shape(self, window: tuple[int, ...]) -> tuple[int, ...]:
        return (*(size // self.stride for size in window), self.latents)

    def latent_layers(self) -> tuple[Any, Any, int]:
        return self.encoder.head, self.decoder.stem, -2
