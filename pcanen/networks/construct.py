"""Encoding, perturbing and decoding every patch of every member in one compiled call."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pcanen.geometry.patches import Patches
from pcanen.networks.autoencoder import Autoencoder
from pcanen.networks.devices import PRECISION, measure_device_room
from pcanen.networks.layers import Assemble, flatten
from pcanen.support.arrays import Array

_CACHE_BYTES = 1.1e7  # a CPU decodes members in groups whose working arrays are about this big
_flattened = lru_cache(maxsize=1)(flatten)


@partial(jax.jit, static_argnums=(0, 1))
def _from_patches(
    assemble: Assemble, group: int, weights: list[jax.Array], patches: jax.Array, noise: jax.Array
) -> jax.Array:
    module = assemble(weights)
    with jax.default_matmul_precision(PRECISION):
        return _over_members(lambda patch, kick: module.decode(module.encode(patch) + kick), group, patches, noise)


@partial(jax.jit, static_argnums=(0, 1))
def _decode_from_shared(
    assemble: Assemble,
    group: int,
    weights: list[jax.Array],
    phases: jax.Array,
    edges: jax.Array,
    sites: jax.Array,
    noise: jax.Array,
) -> jax.Array:
    module = assemble(weights)
    with jax.default_matmul_precision(PRECISION):
        parts = module.features(phases), module.features(edges)
        table = jnp.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])
        return _over_members(
            lambda rows, kick: module.decode(module.latent_mean(table[rows]) + kick), group, sites, noise
        )


def _over_members(function: Callable[..., jax.Array], group: int, *arrays: jax.Array) -> jax.Array:
    """`function` of a batch of patches, vmapped over members, or else looped over `group` members at a time.

    A group is one batch: a member axis outside the paper's layers would cost each of them a transposed copy.
    """
    if group >= len(arrays[0]):
        return jax.vmap(function)(*arrays)
    batches = [array.reshape(len(array) // group, -1, *array.shape[2:]) for array in arrays]
    decoded = jax.lax.map(lambda batch: function(*batch), batches)
    return decoded.reshape(*arrays[0].shape[:2], *decoded.shape[2:])


def decode_in_batches(module: Autoencoder, patches: Array, noise: Array, most: int) -> Array:
    """d(e(patch) + noise) for any number of patches. Batches have few sizes, so that few are compiled."""
    assemble, weights = _flattened(module)
    room = measure_device_room() or _CACHE_BYTES
    cached = max(1, int(room / (4 * module.working_values * math.prod(patches.shape[1:-1]))))
    size = 2 ** int(math.log2(min(most, cached, max(1, len(patches) // 4))))

    def batch(values: Array, start: int) -> Array:
        return values.take(np.arange(start, start + size), axis=0, mode="clip")[None]

    starts = range(0, len(patches), size)
    decoded = [_from_patches(assemble, 1, weights, batch(patches, start), batch(noise, start)) for start in starts]
    return np.concatenate(decoded, axis=1)[0, : len(patches)]


class Constructor:
    """d(e(patch) + noise) for a run of members, on whatever devices JAX has.

    On a line, a patch's features away from its edges depend only on where it starts within a stride. So
    the state is encoded once for each such phase, and only the two ends of each patch separately.
    """

    def __init__(self, module: Autoencoder, patches: Patches, chunk: int) -> None:
        self._assemble, self._weights = flatten(module)
        self._patches = patches
        devices = jax.local_devices()
        self._devices = len(devices)
        self._sharding = NamedSharding(Mesh(np.array(devices), ("members",)), PartitionSpec("members"))
        self.chunk = max(chunk // self._devices, 1) * self._devices
        members = len(patches.axes[0].indices)
        self._rows = min(self.chunk, math.ceil(members / self._devices) * self._devices)
        self._group = self._rows
        if self._devices == 1 and devices[0].platform == "cpu":
            each = 4 * module.working_values * patches.count * math.prod(patches.window)
            self._group = max(
                n for n in range(1, self._rows + 1) if n == 1 or (self._rows % n == 0 and n * each <= _CACHE_BYTES)
            )
        self._shared = _shared_maps(module, patches) if self._devices == 1 and chunk >= members else None

    def __call__(self, state: Array, noise: Array, members: slice) -> Array:
        """`state` is (channels, *horizontal), standardised; `noise` is (members, patches, *latent shape)."""
        if self._shared is not None:
            phases, edges, sites = self._shared
            return np.asarray(
                _decode_from_shared(
                    self._assemble, self._group, self._weights, state.T[phases], state.T[edges], sites, noise
                )
            )
        batch = self._patches.cut(state, members), noise
        if len(noise) < self._rows:  # a short last chunk would compile again
            batch = jax.tree.map(lambda x: np.resize(x, (self._rows, *x.shape[1:])), batch)
        if self._devices > 1:
            batch = jax.device_put(batch, self._sharding)
        return np.asarray(_from_patches(self._assemble, self._group, self._weights, *batch))[: len(noise)]


def _shared_maps(module: Autoencoder, patches: Patches) -> tuple[Array, Array, jax.Array] | None:
    """The cells of each phase and of each patch's two ends, and each patch's sites among their features.

    None where sharing would not pay.
    """
    if len(patches.window) > 1:
        return None
    cells, size = patches.axes[0].indices, patches.shape[1]
    stride, reach, length = module.stride, module.reach, patches.window[0]
    margin, count = 2 * reach * stride, length // stride
    starts = cells[..., 0]
    offsets, phase = np.unique(starts % stride, return_inverse=True)
    phases = (offsets[:, None] + np.arange((starts.max() // stride + count) * stride)) % size
    if not reach or length > size or phases.size + starts.size * 2 * margin >= cells.size:
        return None
    edges = np.concatenate([cells[..., :margin], cells[..., -margin:]], axis=-1).reshape(starts.size, -1)
    sites = (phase.reshape(starts.shape) * (phases.shape[1] // stride) + starts // stride)[..., None] + np.arange(count)
    edge_sites = phases.size // stride + np.arange(starts.size * 4 * reach).reshape(*starts.shape, -1)
    sites[..., :reach], sites[..., -reach:] = edge_sites[..., :reach], edge_sites[..., -reach:]
    return phases, edges, jax.device_put(sites.astype(np.int32))
