"""From an architecture's description to its Flax module, and between modules and named arrays."""

import json
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from pcanen.networks.autoencoder import ConvAutoencoder
from pcanen.networks.emulator import build_emulator
from pcanen.networks.error_model import ErrorModel
from pcanen.networks.paper import PaperAutoencoder
from pcanen.support.arrays import Array

_KINDS: dict[str, Callable[..., Any]] = {
    "conv": ConvAutoencoder,
    "paper": PaperAutoencoder,
    "errors": ErrorModel,
    "emulator": build_emulator,
}


def build(architecture: Mapping[str, Any], seed: int) -> Any:
    arguments = dict(architecture)
    return _KINDS[arguments.pop("kind")](**arguments, rngs=nnx.Rngs(seed))


def _name(path: tuple[Any, ...]) -> str:
    return "/".join(["weights", *(str(part.key) for part in path[:-1])])


def tensors_of(module: nnx.Module) -> dict[str, Array]:
    return {_name(path): np.asarray(value) for path, value in jax.tree.leaves_with_path(nnx.state(module))}


@cache
def _outline(architecture: str) -> Any:
    """The graph and the weights' shapes. Finding them takes as long as a cycle on a small grid."""
    return nnx.split(nnx.eval_shape(lambda: build(json.loads(architecture), 0)))


def restore(architecture: Mapping[str, Any], tensors: Mapping[str, Array]) -> Any:
    """The module with the given weights, built without drawing initial ones."""
    graph, shapes = _outline(json.dumps(architecture))

    def weight(path: tuple[Any, ...], expected: Any) -> jax.Array:
        stored = tensors[_name(path)]
        if stored.shape != expected.shape:
            raise ValueError(f"{_name(path)} has shape {stored.shape}, not {expected.shape}")
        return jax.device_put(stored.astype(jnp.float32))

    return nnx.merge(graph, jax.tree.map_with_path(weight, shapes))
