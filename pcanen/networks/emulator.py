"""Networks that predict how a state changes in one step of its library, and their compiled passes."""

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
    """The dilated design goes unnamed in its architecture."""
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
    assemble: Assemble,
    group: int,
    edges: Edges,
    constants: Constants,
    states: jax.Array,
    passes: int,
    drivers: jax.Array,
) -> jax.Array:
    """Standardised `states`, (count, layers, *space), after all `passes`, for which they stay on their device.

    `drivers` is (count or 1, maps, *space). States are moved `group` at a time, so that a processor's work stays in its
    cache. The result has its layers last: XLA would fuse a transposition with the network's last sums, which doubles
    the time of a pass on a large grid.
    """
    module = assemble(constants.weights)
    polar_filter = partial(filter_rows, rows=constants.polar_rows, highest=constants.highest)

    def move_group(members: jax.Array, own_drivers: jax.Array = drivers) -> jax.Array:
        fixed = jnp.broadcast_to(constants.maps, (len(own_drivers), *constants.maps.shape))
        maps = jnp.concatenate([fixed, jnp.moveaxis(own_drivers, 1, -1)], axis=-1)

        def one_pass(_: int, members: jax.Array) -> jax.Array:
            return polar_filter(members + constants.change * module(members, maps, edges))

        return jax.lax.fori_loop(0, passes, one_pass, polar_filter(jnp.moveaxis(members, 1, -1)), unroll=passes == 1)

    by_state = (states, drivers) if len(drivers) > 1 else (states,)
    groups = [fields.reshape(len(states) // group, group, *fields.shape[1:]) for fields in by_state]
    with jax.default_matmul_precision(PRECISION):
        moved = jax.lax.map(lambda arguments: move_group(*arguments), groups)
    return moved.reshape(-1, *moved.shape[2:])


def filter_rows(fields: jax.Array, rows: jax.Array, highest: jax.Array) -> jax.Array:
    """`fields`, (batch, rows, columns, channels), without the wavenumbers above `highest` in each of `rows`."""
    if not len(rows):
        return fields
    columns = fields.shape[2]
    kept = jnp.arange(columns // 2 + 1) <= highest[:, None]
    waves = jnp.fft.rfft(fields[:, rows], axis=2) * kept[..., None]
    return fields.at[:, rows].set(jnp.fft.irfft(waves, columns, axis=2))
