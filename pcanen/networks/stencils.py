"""Finite differences, restriction and prolongation of fields (batch, rows, columns, channels)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp


class Edges(NamedTuple):
    """What lies beyond a field. Where it is neither a seam nor a pole, it is zero.

    Attributes:
        periodic: whether each axis wraps.
        poles: whether there is a pole before the first row, and after the last.

    A tripolar grid's fold is a wall.
    """

    periodic: tuple[bool, ...] = (False, False)
    poles: tuple[bool, bool] = (False, False)


WALLS = Edges()


def differences(fields: jax.Array, geometry: jax.Array, edges: Edges, across_pole: jax.Array) -> list[jax.Array]:
    """The centred first difference along each axis, and then the second.

    First differences are multiplied by the first two channels of `geometry`, the inverse widths of the cells.
    The row beyond a pole is the nearest row half a turn away, times `across_pole`, since vectors change sign there.
    """
    first, second = [], []
    for axis, wraps in enumerate(edges.periodic, 1):
        start, end = _part(fields, axis, 0, 1), _part(fields, axis, -1, None)
        outside = [end, start] if wraps else [jnp.zeros_like(start), jnp.zeros_like(end)]
        for side, row in enumerate((start, end)):
            if axis == 1 and edges.poles[side]:
                outside[side] = across_pole * jnp.roll(row, row.shape[2] // 2, axis=2)
        behind = jnp.concatenate([outside[0], _part(fields, axis, 0, -1)], axis)
        ahead = jnp.concatenate([_part(fields, axis, 1, None), outside[1]], axis)
        first.append((ahead - behind) * geometry[..., axis - 1 : axis])
        second.append(ahead + behind - 2 * fields)
    return first + second


def coarsen(fields: jax.Array, factor: int) -> jax.Array:
    """The means over squares of `factor` cells a side. The last row and column fill up an incomplete square."""
    batch, rows, columns, channels = fields.shape
    fields = jnp.pad(fields, [(0, 0), (0, -rows % factor), (0, -columns % factor), (0, 0)], "edge")
    squares = fields.reshape(batch, fields.shape[1] // factor, factor, -1, factor, channels)
    corners = (squares[:, :, row, :, column] for row in range(factor) for column in range(factor))
    return jnp.asarray(sum(corners)) / factor**2


def refine(fields: jax.Array, shape: tuple[int, ...], edges: Edges) -> jax.Array:
    """Bilinear interpolation back to the `shape` that `coarsen` halved."""
    for axis, (wraps, size) in enumerate(zip(edges.periodic, shape, strict=True), 1):
        start, end = _part(fields, axis, 0, 1), _part(fields, axis, -1, None)
        behind = jnp.concatenate([end if wraps else start, _part(fields, axis, 0, -1)], axis)
        ahead = jnp.concatenate([_part(fields, axis, 1, None), start if wraps else end], axis)
        halves = jnp.stack([0.75 * fields + 0.25 * behind, 0.75 * fields + 0.25 * ahead], axis + 1)
        fields = _part(halves.reshape(*fields.shape[:axis], -1, *fields.shape[axis + 1 :]), axis, 0, size)
    return fields


def _part(fields: jax.Array, axis: int, start: int, stop: int | None) -> jax.Array:
    return fields[(slice(None),) * axis + (slice(start, stop),)]
