"""The paper's autoencoders again, by kernels that suit a processor.

With 27 channels or fewer, XLA spends more time on copies and activations than on products. The results here are those
of `paper.py` to rounding. Arrays are as in `kernels/convolution.py`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcanen.kernels.convolution import BATCH, apply_elu, convolve
from pcanen.kernels.lanes import aligned_in_python
from pcanen.kernels.runtime import for_each
from pcanen.networks.paper import FILTERS, Layer, PaperAutoencoder
from pcanen.support.arrays import Array, Indices, Singles


class _Filter(NamedTuple):
    """`weights` is (outputs, taps * inputs). The first tap is `offset` points from the one that it makes."""

    weights: Singles
    bias: Singles
    offset: int

    @classmethod
    def of(cls, kernel: Array, bias: Array, offset: int = 0) -> "_Filter":
        return cls(np.array(kernel.reshape(-1, bias.size).T, np.float32, order="C"), np.array(bias).ravel(), offset)


def _list_filters(layer: Layer) -> list[_Filter]:
    """One filter, or for a stride of 2 those of the even and of the odd points."""
    kernel, bias = np.asarray(layer.kernel[...]), np.asarray(layer.bias[...])
    if layer.stride == 1:
        return [_Filter.of(kernel[::-1] if layer.transposed else kernel, bias, -1)]
    return [_Filter.of(kernel[::-2], bias, -1), _Filter.of(kernel[1], bias)]


def _allocate(points: int, channels: int) -> Singles:
    """(points + 2, channels, BATCH), with a point of zeros at either end."""
    like = np.empty(0, np.float32)
    padded = aligned_in_python((points + 2) * channels * BATCH, like).reshape(-1, channels, BATCH)
    padded[0] = padded[-1] = 0
    return padded


def _apply_layer(filters: list[_Filter], padded: Singles) -> Singles:
    points, inputs, outputs = len(padded) - 2, padded.shape[1], filters[0].bias.size
    out = _allocate(len(filters) * points, outputs)
    for phase, (weights, bias, offset) in enumerate(filters):
        convolve(padded[1 + offset :], inputs, weights, bias, points, out[1 + phase :], len(filters) * outputs)
    return out


def _in_batches(function: Callable[[Indices], Singles], shape: tuple[int, ...]) -> Singles:
    """An array with a row for each patch. `function` takes `BATCH` patches' numbers, and gives (..., BATCH)."""
    results = np.empty(shape, np.float32)

    def fill(start: int) -> None:
        batch = np.minimum(np.arange(start, start + BATCH), len(results) - 1)
        results[start : start + BATCH] = np.moveaxis(function(batch), -1, 0)[: len(results) - start]

    for_each(fill, range(0, len(results), BATCH))
    return results


class PaperOnCpu:
    """The two halves of a `PaperAutoencoder`, with the weights that it has now. Patches have no axis of channels."""

    def __init__(self, module: PaperAutoencoder) -> None:
        assert module.narrow.bias is not None and module.widen.bias is not None
        kernel, bias = np.asarray(module.narrow.kernel[...]), np.asarray(module.narrow.bias[...])
        self._narrow = _Filter.of(kernel[..., : module.latents], bias[: module.latents])  # the means alone
        kernel, bias = np.asarray(module.widen.kernel[...]), np.asarray(module.widen.bias[...])
        self._widen = _Filter.of(kernel.swapaxes(1, 2), bias.T)
        self._encoder = [_list_filters(layer) for layer in module.encoder]
        self._decoder = [_list_filters(layer) for layer in module.decoder]
        self._module = module

    def features(self, patches: Singles) -> Singles:
        """(patches, sites, channels)."""
        sites = patches.shape[1] // self._module.stride
        return _in_batches(lambda batch: self._encode_batch(patches[batch].T), (len(patches), sites, FILTERS))

    def features_of_lines(self, lines: Singles) -> Singles:
        """The same for a few long lines, which are cut up to fill a batch. Sites in reach of their ends are wrong."""
        stride, reach = self._module.stride, self._module.reach
        sites, stretches = lines.shape[1] // stride, math.ceil(BATCH / len(lines))
        length = math.ceil(sites / stretches)
        cells = stride * (length * np.arange(stretches)[:, None] - reach) + np.arange(stride * (length + 2 * reach))
        features = self.features(lines.take(cells, axis=1, mode="clip").reshape(-1, cells.shape[1]))
        return features[:, reach:-reach].reshape(len(lines), -1, FILTERS)[:, :sites]

    def decode(self, features: Singles, sites: Indices, noise: Singles) -> Singles:
        """d(latent mean + noise), where patch k has the `features` (rows, channels) at `sites[k]`, and `noise[k]`."""

        def decode_batch(batch: Indices) -> Singles:
            side_by_side = np.ascontiguousarray(features.take(sites[batch].T, axis=0).swapaxes(1, 2))
            return self._decode_batch(side_by_side, noise[batch].T)

        return _in_batches(decode_batch, (len(sites), sites.shape[1] * self._module.stride))

    def _encode_batch(self, points: Singles) -> Singles:
        x = _allocate(len(points), 1)
        x[1:-1, 0] = points
        for index, filters in enumerate(self._encoder):
            x = _apply_layer(filters, x)
            if index in self._module.pooled:
                fine, x = x[1:-1], _allocate(len(x) // 2 - 1, FILTERS)
                np.maximum(fine[::2], fine[1::2], out=x[1:-1])
            apply_elu(x)
        return x[1:-1]

    def _decode_batch(self, features: Singles, noise: Singles) -> Singles:
        latents, x = _allocate(1, len(noise))[1:-1], _allocate(*features.shape[:2])
        convolve(features, 0, self._narrow.weights, self._narrow.bias, 1, latents, 0)
        latents += noise
        convolve(latents, 0, self._widen.weights, self._widen.bias, 1, x[1:], 0)
        for index, filters in enumerate(self._decoder):
            for _ in range(2 if index == self._module.extra_elu else 1):
                apply_elu(x)
            x = _apply_layer(filters, x)
        return x[1:-1, 0]
