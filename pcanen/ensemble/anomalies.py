"""An ensemble's anomalies, read a piece at a time, so that they need never be all in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from pcanen.ensemble import disk
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, Floats, ratio
from pcanen.support.errors import require_memory

Tile = tuple[slice, ...]  # a start and a stop along each horizontal axis of `grid.stacked_shape`
HOLD_BYTES = 2**27  # an ensemble up to this size is read once and kept
_ROUNDING = 1e-8  # of a layer's mean variance


class Anomalies(Protocol):
    """Members less their mean. They may be sent to a Dask worker, so they hold no open file.

    A cell has the same values in whichever piece it is read, and however often. Where all layers are
    made together, as by a network, add the attribute `whole_columns = True`: every read is then of all
    layers, on smaller tiles. Where a part of a layer costs as much as all of it, as in a compressed file, add
    `whole_layers = True`, and tiles are few and large. With `on_disk = True`, the updated members go to disk.
    With `thread_safe = True`, several tiles are read and worked on at once.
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

    thread_safe = True

    @property
    def members(self) -> int:
        return len(self.values)

    def read(self, layers: slice, tile: Tile) -> Array:
        return self.values.reshape(self.members, *self.grid.stacked_shape)[:, layers, *tile]


@dataclass(frozen=True, eq=False)
class OnDisk:
    """The anomalies, in float32, of `states` (members, *grid.shape) that wait on disk, about their `mean`."""

    grid: Grid
    states: Store
    mean: Array

    on_disk = thread_safe = True

    @property
    def members(self) -> int:
        return len(self.states)

    def read(self, layers: slice, tile: Tile) -> Array:
        shape = self.grid.stacked_shape
        mean = self.mean.reshape(shape)[layers, *tile]
        piece = np.empty((self.members, *mean.shape), np.float32)
        for number, state in enumerate(self.states.reshape(-1, *shape)[:, layers, *tile]):
            np.subtract(state, mean, out=piece[number])
        disk.release(mean)
        return piece


@dataclass(frozen=True, eq=False)
class Composite:
    """Anomalies that are made from those of `parts` when they are read, so that no part is copied."""

    parts: tuple[Anomalies, ...]

    @property
    def grid(self) -> Grid:
        return self.parts[0].grid

    @property
    def whole_columns(self) -> bool:
        return any(in_whole_columns(part) for part in self.parts)

    @property
    def whole_layers(self) -> bool:
        return any(in_whole_layers(part) for part in self.parts)

    @property
    def on_disk(self) -> bool:
        return any(_waits_on_disk(part) for part in self.parts)

    @property
    def thread_safe(self) -> bool:
        return all(is_thread_safe(part) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Joined(Composite):
    """The members of several ensembles, one after another, as in a hybrid.

    Each part is multiplied by its entry in `scales`: one number, or one for each layer.
    """

    scales: tuple[float | Array, ...]

    @classmethod
    def of(cls, parts: Sequence[Anomalies], scales: Sequence[float | Array]) -> "Joined":
        """A part that is itself joined gives its own parts, which spares a copy at each read."""
        pairs: list[tuple[Anomalies, float | Array]] = []
        for part, scale in zip(parts, scales, strict=True):
            inner = part if isinstance(part, Joined) else Joined((part,), (1.0,))
            pairs += zip(inner.parts, [scale * own for own in inner.scales], strict=True)
        return cls(*zip(*pairs, strict=True))

    @property
    def members(self) -> int:
        return sum(part.members for part in self.parts)

    def read(self, layers: slice, tile: Tile) -> Array:
        joined, start = np.empty(0, np.float32), 0
        for part, scale in zip(self.parts, self.scales, strict=True):
            piece = part.read(layers, tile)
            if not start:
                joined = np.empty((self.members, *piece.shape[1:]), piece.dtype)
            joined = joined.astype(np.result_type(joined, piece), copy=False)
            by_layer = np.asarray(scale[layers] if np.ndim(scale) else scale, piece.dtype)  # type: ignore[index]
            np.multiply(piece, by_layer.reshape(-1, *[1] * len(tile)), out=joined[start : start + len(piece)])
            start += len(piece)
            del piece  # before the next is read
        return joined


@dataclass(frozen=True, eq=False)
class ByColumn(Composite):
    """One ensemble times `scales`, which broadcast to (layers, *horizontal)."""

    scales: Array

    @property
    def members(self) -> int:
        return self.parts[0].members

    def read(self, layers: slice, tile: Tile) -> Array:
        piece = self.parts[0].read(layers, tile)
        return np.asarray(
            piece * np.broadcast_to(self.scales, self.grid.stacked_shape)[layers, *tile].astype(piece.dtype)
        )


@dataclass(frozen=True, eq=False)
class Summed(Composite):
    """The sum of each part times its `weights`: a number, or a matrix (members, the part's members)."""

    weights: tuple[float | Array, ...]

    @property
    def members(self) -> int:
        first = self.weights[0]
        return len(first) if isinstance(first, np.ndarray) else self.parts[0].members

    def read(self, layers: slice, tile: Tile) -> Array:
        def weigh(part: Anomalies, weights: float | Array) -> Array:
            piece = part.read(layers, tile)
            factors = np.asarray(weights, piece.dtype)
            return np.tensordot(factors, piece, 1) if factors.ndim else factors * piece

        total = weigh(self.parts[0], self.weights[0])
        for part, weights in zip(self.parts[1:], self.weights[1:], strict=True):
            total += weigh(part, weights)
        return total


@dataclass(frozen=True, eq=False)
class Variances:
    """An ensemble's size. `squares` has, for each layer, the sum of the squares of all its anomalies."""

    grid: Grid
    squares: Floats
    members: int

    @classmethod
    def of(cls, anomalies: Array, grid: Grid) -> "Variances":
        layers = anomalies.reshape(len(anomalies), grid.stacked_shape[0], -1)
        squares = np.einsum("mlc,mlc->lc", layers, layers).sum(axis=1, dtype=np.float64)
        return cls(grid, squares, len(anomalies))

    def by_variable(self) -> Floats:
        """The variance averaged over each variable's unmasked cells."""
        variables = self.grid.layer_variables
        counts = np.maximum(np.bincount(variables, self.grid.wet_counts), 1)
        return np.bincount(variables, self.squares) / counts / (self.members - 1)

    def factors_to_reach(self, wanted: Floats) -> Floats:
        """What gives each variable the mean variance `wanted`, which has one entry a layer, or NaN to skip it."""
        known, variables = ~np.isnan(wanted), self.grid.layer_variables
        have = np.bincount(variables, self.squares * known) / (self.members - 1)
        want = np.bincount(variables, np.where(known, wanted * self.grid.wet_counts, 0))
        return np.where(have > 0, ratio(want, have), np.inf)


@dataclass(frozen=True, eq=False)
class InDoublePrecision(Composite):
    """Its one part, read in float64."""

    @property
    def members(self) -> int:
        return self.parts[0].members

    def read(self, layers: slice, tile: Tile) -> Array:
        return self.parts[0].read(layers, tile).astype(np.float64)


def split_off_mean(states: Store, grid: Grid) -> tuple[Array, Anomalies]:
    """The mean of `states`, and their anomalies in float32. The states are not changed."""
    on_disk = disk.holds(states.array)
    mean = states.mean(None if on_disk else np.float64)
    if states.dtype == np.float64:  # the sum's rounding would give equal members a spread, which `auto` scales up
        first = states.member(0)
        np.copyto(mean, first, where=np.abs(mean - first) <= len(states) * np.finfo(float).eps * np.abs(first))
    if on_disk:
        return mean, OnDisk(grid, states, mean)
    return mean, InMemory(grid, np.subtract(states.array, mean, out=np.empty(states.shape, np.float32)))


def make_room(anomalies: Anomalies, shape: tuple[int, ...], dtype: DTypeLike) -> Store:
    """Zeros for the updated members of `anomalies`, on disk if those are."""
    if _waits_on_disk(anomalies):
        return Store(disk.allocate(shape, dtype))
    mend = "lower members, or use a method that does not carry them on, such as enoi"
    require_memory(f"keeping {shape[0]} members", 4.0 * math.prod(shape), mend)
    return Store(np.zeros(shape, dtype))


def in_whole_columns(anomalies: Anomalies) -> bool:
    return bool(getattr(anomalies, "whole_columns", False))


def in_whole_layers(anomalies: Anomalies) -> bool:
    return bool(getattr(anomalies, "whole_layers", False))


def is_thread_safe(anomalies: object) -> bool:
    return bool(getattr(anomalies, "thread_safe", False))


def _waits_on_disk(anomalies: Anomalies) -> bool:
    return bool(getattr(anomalies, "on_disk", False))


def whole_tile(grid: Grid) -> Tile:
    return tuple(slice(0, size) for size in grid.stacked_shape[1:])


def read_all(anomalies: Anomalies) -> Array:
    """(members, *grid.shape)."""
    grid = anomalies.grid
    values = anomalies.read(slice(0, grid.stacked_shape[0]), whole_tile(grid))
    return values.reshape(anomalies.members, *grid.shape)


def hold_if_small(anomalies: Anomalies) -> Anomalies:
    """The same anomalies, in memory if they are small, which saves reading or making them twice."""
    if (
        isinstance(anomalies, InMemory)
        or _waits_on_disk(anomalies)
        or 4 * anomalies.members * anomalies.grid.size > HOLD_BYTES
    ):
        return anomalies
    return InMemory(anomalies.grid, read_all(anomalies))


def centre(members: Array) -> Array:
    """Subtract the mean over the first axis, in place."""
    members[1:] -= members[0]  # exact for equal members, and accurate for a large mean in float32
    members[0] = 0
    members -= members.mean(axis=0)
    return members


def spread_of(anomalies: Array) -> Array:
    """The standard deviation of centred members, (members, ...)."""
    return np.sqrt(np.einsum("m...,m...->...", anomalies, anomalies) / (len(anomalies) - 1))


def find_varying(variance: Array, grid: Grid) -> Booleans:
    """The cells that are not held fixed, as the streamfunction along a coast is, but for rounding.

    Nothing may change the others, or water would flow through the wall. A layer that never varies is not judged.
    """
    layers = variance.reshape(len(grid.wet), -1)
    return np.asarray(layers >= _ROUNDING * layers.mean(axis=1, keepdims=True)).reshape(grid.shape)
