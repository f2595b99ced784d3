"""A variable's levels, and the two on either side of an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcanen.geometry.axis import Stencil, canonical, checked_axis
from pcanen.geometry.description import KINDS, Vertical
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats

_BATCH_VALUES = 2**21
_LONE_METRES, _LONE_SHARE = 10.0, 0.025  # how far a single level without bounds reaches


def sea_depth(pressure: Floats, lat: Floats) -> Floats:
    """Depth in m at a sea pressure in Pa, in a standard ocean (Fofonoff and Millard 1983, UNESCO 44)."""
    decibars = pressure / 1e4
    sine = np.sin(np.radians(lat)) ** 2
    gravity = 9.780318 * (1 + sine * (5.2788e-3 + 2.36e-5 * sine)) + 1.092e-6 * decibars
    return np.polyval([-1.82e-15, 2.279e-10, -2.2512e-5, 9.72659, 0], decibars) / gravity


def sea_pressure(depth: Floats, lat: Floats) -> Floats:
    """The inverse of `sea_depth`."""
    pressure = 1e4 * depth
    for _ in range(4):
        pressure = pressure + 1e4 * (depth - sea_depth(pressure, lat))
    return pressure


class Levels:
    """A `Vertical` with its values, over a variable's horizontal `shape`.

    Attributes:
        axis: the variable's own vertical coordinate.
        known: depth, height or pressure, each (levels, 1), or (levels, cells) where columns differ.
    """

    def __init__(self, vertical: Vertical, values: Floats, shape: tuple[int, ...], periodic: bool = False) -> None:
        self.vertical = vertical
        self.axis = checked_axis(vertical.name, values, periodic, vertical.bounds)
        given = {kind: getattr(vertical, kind) for kind in KINDS if getattr(vertical, kind) is not None}
        name = canonical(vertical.name)
        if not given and name in ("depth", "height") and not vertical.units and (values >= 0).all():
            given = {name: values}
        self.known = {kind: self._columns(kind, column, len(values), shape) for kind, column in given.items()}
        self._limits = None if vertical.limits is None else self._columns("limits", vertical.limits, 2, shape)
        if len(values) == 1 and self.axis.ends is None:
            scale = abs(self.scale(next(iter(self.known), "")) or 0)
            metres = _LONE_METRES / scale if scale and "pressure" not in self.known else 1e-6
            reach = max(_LONE_SHARE * abs(values[0]), metres)
            self.axis = self.axis._replace(ends=(values[0] - reach, values[0] + reach))

    def _columns(self, kind: str, given: Any, count: int, shape: tuple[int, ...]) -> Array:
        values = floats(f"the {kind} of {self.vertical.name}", given)
        if values.shape not in ((count,), (count, *shape)):
            raise PcanenError(
                f"the {kind} of {self.vertical.name} has shape {values.shape}; give ({count},) or {(count, *shape)}"
            )
        return values.reshape(count, -1)

    @property
    def downward(self) -> bool:
        """Whether the axis's own values rise toward the ground or the sea floor."""
        for kind, levels in self.known.items():
            if change := np.nansum(levels[-1] - levels[0]) * (self.axis.values[-1] - self.axis.values[0]):
                return bool(change > 0) != (kind == "height")
        return self.vertical.positive == "down"

    def scale(self, kind: str) -> float | None:
        """The factor from the axis's own values to `kind`, if one factor does it."""
        if kind not in self.known or self.known[kind].shape[1] > 1:
            return None
        values, known = self.axis.values, self.known[kind][:, 0]
        largest = np.abs(values).argmax()
        scale = float(known[largest] / values[largest]) if values[largest] else 1.0
        return scale if scale and np.allclose(scale * values, known, rtol=1e-5) else None

    def measured(self, kind: str) -> Array | None:
        """The levels as `kind`, (levels, 1 or cells), if they are known so."""
        opposite = {"depth": "height", "height": "depth"}.get(kind, "")
        if kind not in self.known and opposite in self.known:
            return -self.known[opposite]
        return self.known.get(kind)

    def bracket(
        self, axis_values: Floats | None, physical: Mapping[str, Floats], columns: Stencil, lat: Floats
    ) -> tuple[Stencil, Floats, Booleans]:
        """The levels around each observation, its value on this axis if known, and whether it has no position.

        A row is placed by `axis_values`, its value of this axis, or else by the first of `physical` that it
        has. `columns` is its horizontal stencil. A single level takes rows that have no position.
        """
        count = len(lat)
        stencil = Stencil(np.zeros((count, 2), np.intp), np.tile([1.0, 0.0], (count, 1)), np.zeros(count, bool))
        on_axis, unplaced = np.full(count, np.nan), np.ones(count, bool)

        def fill(rows: Any, found: Stencil, values: Floats | float) -> None:
            stencil.cells[rows], stencil.weights[rows], stencil.outside[rows] = found
            on_axis[rows], unplaced[rows] = values, False

        if axis_values is not None:
            fill(~np.isnan(axis_values), *self.axis.bracket(axis_values[~np.isnan(axis_values)]))
        usable = self._convertible(physical, lat)
        for kind, values in usable:
            rows = np.flatnonzero(unplaced & ~np.isnan(values))
            if (scale := self.scale(kind)) is not None and self._limits is None:
                fill(rows, *self.axis.bracket(values[rows] / scale))
                continue
            for batch in np.array_split(rows, 1 + len(rows) * len(self.axis.values) // _BATCH_VALUES):
                fill(batch, self._between(kind, values[batch], columns.cells[batch], columns.weights[batch]), np.nan)
        if len(self.axis.values) == 1:
            return stencil, on_axis, np.zeros(count, bool)
        if axis_values is None and not usable:
            names = " or ".join(map(repr, dict.fromkeys([self.vertical.name, *self.known])))
            raise PcanenError(f"the observations have no {names}, but the grid has levels; add that coordinate")
        return stencil, on_axis, unplaced

    def _convertible(self, physical: Mapping[str, Floats], lat: Floats) -> list[tuple[str, Floats]]:
        """The observations' positions as kinds that the levels have: first those that need no conversion."""
        usable = [(kind, physical[kind]) for kind in self.known if kind in physical]
        for given, kind in (("height", "depth"), ("depth", "height")):
            if given in physical and kind in self.known:
                usable.append((kind, -physical[given]))
        if "pressure" in physical and "depth" in self.known:
            usable.append(("depth", sea_depth(physical["pressure"], lat)))
        elif "pressure" in physical and "height" in self.known and np.nanmean(self.known["height"]) < 0:
            usable.append(("height", -sea_depth(physical["pressure"], lat)))
        if "depth" in physical and list(self.known) == ["pressure"]:
            usable.append(("pressure", sea_pressure(physical["depth"], lat)))
        return usable

    def _between(self, kind: str, targets: Floats, cells: Indices, weights: Floats) -> Stencil:
        """Interpolate the levels to each observation's column, and place it among them."""
        column = at_columns(self.known[kind], cells, weights)
        size, rows = column.shape[1], np.arange(len(targets))
        if size == 1:
            lower, share = np.zeros(len(rows), np.intp), np.zeros(len(rows))
            reach = np.maximum(_LONE_SHARE * np.abs(column[:, 0]), _LONE_METRES)
            outside = ~(np.abs(targets - column[:, 0]) <= reach)
        else:
            place = _place(column, targets)
            lower = np.clip(np.floor(np.nan_to_num(place)), 0, size - 2).astype(np.intp)
            share = np.clip(np.nan_to_num(place) - lower, 0, 1)
            first, last = np.sort(_place(np.tile(self.axis.values, (2, 1)), np.array(self.axis.extent)))
            outside = ~((place >= first - 1e-9) & (place <= last + 1e-9))
        if self._limits is not None and kind == next(iter(self.known)):
            limits = np.sort(at_columns(self._limits, cells, weights), axis=1)
            outside = _beyond_limits(kind, targets, limits, outside)
        levels = np.stack([lower, np.minimum(lower + 1, size - 1)], axis=1)
        return Stencil(levels, np.stack([1 - share, share], axis=1), outside)


def _beyond_limits(kind: str, targets: Floats, limits: Floats, otherwise: Booleans) -> Booleans:
    """Whether each target is past its column's ends. Depth 0 is the sea surface, wherever the tide has put it."""
    low = np.minimum(limits[:, 0], 0) if kind == "depth" else limits[:, 0]
    rounding = 1e-6 * np.abs(limits).max(axis=1)
    beyond = (targets < low - rounding) | (targets > limits[:, 1] + rounding)
    return np.where(np.isnan(limits).any(axis=1), otherwise, beyond)


def at_columns(field: Array, cells: Indices, weights: Floats) -> Floats:
    """`field`, (levels, 1 or cells), at stencils over its cells: (positions, levels). NaN corners are passed over."""
    if field.shape[1] == 1:
        return np.broadcast_to(field[:, 0].astype(np.float64), (len(cells), len(field)))
    total, share = np.zeros((2, len(cells), len(field)))
    for corner, weight in zip(cells.T, weights.T, strict=True):
        values = field[:, corner].T
        known = np.isfinite(values)
        total += np.where(known, values, 0) * weight[:, None]
        share += known * weight[:, None]
    return total / np.where(share > 0, share, np.nan)


def _place(columns: Floats, targets: Floats) -> Floats:
    """Each target's fractional index in its row of `columns`, continued in a line beyond the known levels."""
    rows = np.arange(len(targets))
    known = np.isfinite(columns)
    first = known.argmax(axis=1)
    last = columns.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    sign = np.where(columns[rows, last] < columns[rows, first], -1.0, 1.0)
    passed = (sign[:, None] * columns <= (sign * targets)[:, None]).sum(axis=1)
    lower = np.minimum(np.maximum(first + passed - 1, first), np.maximum(last - 1, 0))
    below, above = columns[rows, lower], columns[rows, lower + 1]
    return lower + (targets - below) / np.where(above != below, above - below, np.inf)
