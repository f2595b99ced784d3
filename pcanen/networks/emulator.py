"""Networks that predict how a state changes in one step of its archive, and their compiled passes."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pcanen.networks.devices import PRECISION
from pcanen.networks.dilated import DilatedEmulator
from pcanen.networks.layers import Assemble
from pcanen.networks.multigrid import MultigridEmulator
from pcanen.networks.stencils import Edges

Emulator = DilatedEmulator | MultigridEmulator


def build_emulator(*, design: str = "dilated", **arguments: Any) -> Emulator:
    """Networks of format 2 name no design."""
    return MultigridEmulator(**arguments) if design == "multigrid" else DilatedEmulator(**arguments)


class Constants(NamedTuple):
    """What a pass needs besides the states.

    Attributes:
        maps: (*space, maps).
        change: the unit of the network's result in each cell, (*space, layers). It is zero on land.
        polar_rows, highest: the rows that the polar filter acts on, and the highest wavenumber that each keeps.
    """

    weights: list[Any]
    maps: Any
    change: Any
    polar_rows: Any
    highest: Any


@partial(jax.jit, static_argnums=(0, 1, 2, 5))
def apply_passes(
    assemble: Assemble, group: int, edges: Edges, constants: Constants, states: jax.Array, passes: int
) -> jax.Array:
    """Standardised `states`, (count, layers, *space), after all `passes`, for which they stay on their device.

    They are moved `group` at a time, so that a processor's work stays in its cache. The result has its layers last:
    XLA would fuse a transposition with the network's last sums, which doubles the time of a pass on a large grid.
    """
    module = assemble(constants.weights)
    polar_filter = partial(filter_rows, rows=constants.polar_rows, highest=constants.highest)

    def one_pass(_: int, members: jax.Array) -> jax.Array:
        return polar_filter(members + constants.change * module(members, constants.maps, edges))

    def move_group(members: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, passes, one_pass, polar_filter(jnp.moveaxis(members, 1, -1)), unroll=passes == 1)

    with jax.default_matmul_precision(PRECISION):
        moved = jax.lax.map(move_group, states.reshape(-1, group, *states.shape[1:]))
    return moved.reshape(-1, *moved.shape[2:])


def filter_rows(fields: jax.Array, rows: jax.Array, highest: jax.Array) -> jax.Array:
    """`fields`, (batch, rows, columns, channels), without the wavenumbers above `highest` in each of `rows`."""
    if not len(rows):
        return fields
    columns = fields.shape[2]
    kept = jnp.arange(columns // 2 + 1) <= highest[:, None]
    waves = jnp.fft.rfft(fields[:, rows], axis=2) * kept[..., None]
    return fields.at[:, rows].set(jnp.fft.irfft(waves, columns, axis=2))
