"""Networks that predict how a state changes in one step of its archive, and their compiled pass."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from pcanen.networks.dilated import DilatedEmulator
from pcanen.networks.layers import Assemble
from pcanen.networks.multigrid import MultigridEmulator
from pcanen.networks.stencils import Edges

Emulator = DilatedEmulator | MultigridEmulator
PRECISION = "float32"  # of matrix products: members can differ by less than a GPU's TF32 resolves


def build_emulator(*, design: str = "dilated", **arguments: Any) -> Emulator:
    """Networks of format 2 name no design."""
    return MultigridEmulator(**arguments) if design == "multigrid" else DilatedEmulator(**arguments)


@partial(jax.jit, static_argnums=(0, 1, 2))
def predict_changes(
    assemble: Assemble, group: int, edges: Edges, weights: list[jax.Array], states: jax.Array, maps: jax.Array
) -> jax.Array:
    """The change of each of `states`, (count, layers, *space), `group` at a time, so that the work stays in cache."""
    module = assemble(weights)
    groups = jnp.moveaxis(states, 1, -1).reshape(-1, group, *states.shape[2:], states.shape[1])
    with jax.default_matmul_precision(PRECISION):
        changes = jax.lax.map(lambda members: module(members, maps, edges), groups)
    return jnp.moveaxis(changes.reshape(-1, *changes.shape[2:]), -1, 1)
