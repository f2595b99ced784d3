"""The kernels' autoencoder against the paper's in JAX."""

import jax
import numpy as np
import pytest
from flax import nnx

from pcanen.kernels.convolution import apply_elu
from pcanen.networks.paper import FILTERS, PaperAutoencoder
from pcanen.networks.paper_on_cpu import PaperOnCpu


@pytest.mark.parametrize(("patch", "decoder"), [(12, "convolutional"), (12, "transposed"), (10, "transposed")])
def test_it_encodes_and_decodes_as_the_module_does(patch, decoder):
    rng = np.random.default_rng(0)
    module = PaperAutoencoder(patch=patch, latents=4, variational=True, decoder=decoder, rngs=nnx.Rngs(0))
    for layer in (module.narrow, module.widen, *module.encoder, *module.decoder):
        layer.bias[...] = rng.standard_normal(layer.bias.shape, np.float32)
    features, noise = rng.standard_normal((20, FILTERS), np.float32), rng.standard_normal((35, 4), np.float32)
    sites = rng.integers(20, size=(35, patch // module.stride))
    expected = jax.jit(lambda: module.decode(module.latent_mean(features[sites]) + noise))()
    np.testing.assert_allclose(PaperOnCpu(module).decode(features, sites, noise), expected[..., 0], atol=1e-5)

    lines = rng.standard_normal((3, 200), np.float32)
    expected, inner = jax.jit(lambda: module.features(lines[..., None]))(), np.s_[:, module.reach : -module.reach]
    np.testing.assert_allclose(PaperOnCpu(module).features(lines), expected, atol=1e-5)
    np.testing.assert_allclose(PaperOnCpu(module).features_of_lines(lines)[inner], expected[inner], atol=1e-5)


def test_the_elu_is_right_to_rounding():
    x = np.float32([*-np.geomspace(1e-20, 1e20, 512), *np.linspace(-20, 3, 511), np.nan])
    elu = x.copy()
    apply_elu(elu)
    np.testing.assert_allclose(elu, np.where(x > 0, x, np.expm1(np.minimum(x, 0, dtype=float))), rtol=1e-6)
