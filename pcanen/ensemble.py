"""An ensemble's anomalies, read a piece at a time, so that they need never be all in memory."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid

Tile = tuple[slice, ...]  # a start and a stop along each horizontal axis of `grid.stacked_shape`
HOLD_BYTES = 2**27  # an ensemble up to this size is read once and kept


class Anomalies(Protocol):
    """Members less their mean. They may be sent to a Dask worker, so they hold no open file.

    A cell has the same values in whichever piece it is read, and however often. Where all layers are
    made together, as by a network, add the attribute `whole_columns = True`: every read is then of all
    layers, on smaller tiles. Where a part of a layer costs as much as all of it, as in a compressed file, add
    `whole_layers = True`, and tiles are few and large.
    """

    @property
    def grid(self) -> Grid: ...

    @property
    def members(self) -> int: ...

    def read(self, layers: slice, tile: Tile) -> Array:
        """(members, layers, *tile), centred, and zero in masked cells. The caller does not write to it."""


@dataclass(frozen=True, eq=False)
class InMemory:
    """Anomalies from an array (members, *grid.shape) that is already centred, and zero in masked cells."""

    grid: Grid
    values: Array

    @property
    def members(self) -> int:
        return len(self.values)

    def read(self, layers: slice, tile: Tile) -> Array:
        return self.values.reshape(self.members, *self.grid.stacked_shape)[:, layers, *tile]


@dataclass(frozen=True, eq=False)
class Joined:
    """The members of several ensembles, one after another, as in a hybrid.

    Each part is multiplied by its entry in `scales`: one number, or one for each layer.
    """

    parts: tuple[Anomalies, ...]
    scales: tuple[float | Array, ...]

    @property
    def grid(self) -> Grid:
        return self.parts[0].grid

    @property
    def members(self) -> int:
        return sum(part.members for part in self.parts)

    @property
    def whole_columns(self) -> bool:
        return any(in_whole_columns(part) for part in self.parts)

    @property
    def whole_layers(self) -> bool:
        return any(in_whole_layers(part) for part in self.parts)

    def read(self, layers: slice, tile: Tile) -> Array:
        pieces = []
        for part, scale in zip(self.parts, self.scales, strict=True):
            piece = part.read(layers, tile)
            by_layer = np.asarray(scale[layers] if np.ndim(scale) else scale, piece.dtype)  # type: ignore[index]
            pieces.append(piece * by_layer.reshape(-1, *[1] * len(tile)))
        return np.concatenate(pieces)


def in_whole_columns(anomalies: Anomalies) -> bool:
    return bool(getattr(anomalies, "whole_columns", False))


def in_whole_layers(anomalies: Anomalies) -> bool:
    return bool(getattr(anomalies, "whole_layers", False))


def whole_tile(grid: Grid) -> Tile:
    return tuple(slice(0, size) for size in grid.stacked_shape[1:])


def read_all(anomalies: Anomalies) -> Array:
    """(members, *grid.shape)."""
    grid = anomalies.grid
    values = anomalies.read(slice(0, grid.stacked_shape[0]), whole_tile(grid))
    return values.reshape(anomalies.members, *grid.shape)


def held_if_small(anomalies: Anomalies) -> Anomalies:
    """The same anomalies, in memory if they are small, which saves reading or making them twice."""
    if isinstance(anomalies, InMemory) or 4 * anomalies.members * anomalies.grid.size > HOLD_BYTES:
        return anomalies
    return InMemory(anomalies.grid, read_all(anomalies))


def centre(members: Array) -> Array:
    """Subtract the mean over the first axis, in place."""
    members[1:] -= members[0]  # exact for equal members, and accurate for a large mean in float32
    members[0] = 0
    members -= members.mean(axis=0)
    return members
