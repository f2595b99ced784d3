"""One coordinate axis, and the cells on either side of a position along it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcanen.support.arrays import Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats

_ALIASES = {"latitude": "lat", "lats": "lat", "longitude": "lon", "long": "lon", "lons": "lon", "lng": "lon"}


def canonical(name: str) -> str:
    """One spelling for a coordinate's name: lower case, with `lat` and `lon` for their synonyms."""
    name = name.strip().lower()
    return _ALIASES.get(name, name)


class Stencil(NamedTuple):
    """The cells that give the value at each position, and their weights: both (positions, corners)."""

    cells: Indices
    weights: Floats
    outside: Booleans


class Axis(NamedTuple):
    """Monotonic coordinates along one axis.

    `period` is 0 on a closed axis. `ends` is the lowest and highest position that its cells cover, if
    that is not half a step beyond the end cells. On an `angular` axis, positions 360 apart are the same.
    """

    name: str
    values: Floats
    period: float
    ends: tuple[float, float] | None = None
    angular: bool = False

    def rising(self) -> tuple[float, Floats]:
        """The sign that makes the values rise, and the values times it."""
        sign = -1.0 if self.values[-1] < self.values[0] else 1.0
        return sign, sign * self.values

    @property
    def step(self) -> float:
        """The mean distance between cells; 0 for a single cell."""
        return float(np.ptp(self.values)) / max(self.values.size - 1, 1)

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and highest position that the cells cover."""
        if self.ends is not None:
            return self.ends
        values = np.sort(self.values)
        if values.size == 1:
            rounding = 1e-6 * max(abs(values[0]), 1)
            return values[0] - rounding, values[0] + rounding
        return values[0] - (values[1] - values[0]) / 2, values[-1] + (values[-1] - values[-2]) / 2

    def matches(self, values: Floats) -> bool:
        """Whether `values` are the same coordinates, to a hundredth of a cell."""
        if values.shape != self.values.shape:
            return False
        difference = values - self.values
        if self.angular:
            difference = (difference + 180) % 360 - 180
        step = np.abs(np.diff(self.values)).min() if values.size > 1 else 1e-3
        return bool(np.abs(difference).max() <= step / 100)

    def resize(self, size: int) -> "Axis":
        """The axis continued at its last step to `size` cells."""
        if size == self.values.size:
            return self
        last_step = self.values[-1] - self.values[-2] if self.values.size > 1 else 1.0
        added = self.values[-1] + last_step * np.arange(1, size - self.values.size + 1)
        return self._replace(values=np.append(self.values, added), ends=None)

    def bracket(self, given: Floats) -> tuple[Stencil, Floats]:
        """The two cells around each of the positions `given`, and those positions in the axis's own range."""
        sign, values = self.rising()
        size = values.size
        positions = sign * np.where(np.isnan(given), self.values[0], given)
        outside = np.isnan(given)
        if self.angular:
            west = (values[0] + values[-1]) / 2 - 180
            positions = west + (positions - west) % 360
        if not self.period:
            low, high = self.extent
            outside |= (sign * positions < low) | (sign * positions > high)
        else:
            if self.angular and self.period < 360:  # a channel is periodic, but is still somewhere
                gap = self.period - (values[-1] - values[0])
                outside |= (positions < values[0] - gap) | (positions > values[-1] + gap)
            positions = values[0] + (positions - values[0]) % self.period
            values = np.append(values, max(values[0] + self.period, values[-1]))
        place = np.interp(positions, values, np.arange(values.size))
        lower = np.floor(place).astype(np.intp)
        share = place - lower
        upper = (lower + 1) % size if self.period else np.minimum(lower + 1, size - 1)
        stencil = Stencil(np.stack([lower % size, upper], axis=1), np.stack([1 - share, share], axis=1), outside)
        return stencil, np.where(np.isnan(given), np.nan, sign * positions)


def checked_axis(
    name: str, given: ArrayLike, periodic: bool = False, bounds: ArrayLike | None = None, angular: bool = False
) -> Axis:
    """An axis from a user's coordinates. `bounds` is (cells, 2), as in CF."""
    values = floats(f"coordinate {name}", given).astype(np.float64)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise PcanenError(f"coordinate {name} must be a row of finite values; it has shape {values.shape}")
    angular = angular or canonical(name) == "lon"
    if angular:
        values = np.unwrap(values, period=360)
    steps = np.diff(values)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise PcanenError(f"coordinate {name} must rise or fall throughout; sort it and drop repeats")
    if canonical(name) == "lat" and np.abs(values).max() > 90.001:
        raise PcanenError(f"coordinate {name} must be in degrees, from -90 to 90")
    ends = None if bounds is None else _ends(name, values, bounds, angular)
    return Axis(name, values, _period(values, angular) if periodic else 0.0, ends, angular)


def _period(values: Floats, angular: bool) -> float:
    """One step more than the span. Longitudes that do not go right round are a channel of that length."""
    steps = np.abs(np.diff(values)) if values.size > 1 else np.ones(1)
    if angular and np.ptp(values) + 1.5 * steps.max() >= 360:
        return 360.0
    return float(np.ptp(values) + steps.mean())


def _ends(name: str, values: Floats, given: ArrayLike, angular: bool) -> tuple[float, float] | None:
    bounds = floats(f"the bounds of {name}", given)
    if bounds.shape != (values.size, 2):
        raise PcanenError(f"the bounds of {name} have shape {bounds.shape}; give ({values.size}, 2)")
    if not np.isfinite(bounds).all():
        return None
    offsets = bounds - values[:, None]
    if angular:
        offsets = np.where(np.abs(offsets) > 180, (offsets + 180) % 360 - 180, offsets)
    edges = np.append(values[:, None] + offsets, values)
    return float(edges.min()), float(edges.max())


def product(outer: Stencil, inner: Stencil, inner_size: int) -> Stencil:
    """The stencil over two axes together, as flat indices with `inner` varying fastest."""
    corners = outer.cells.shape[1] * inner.cells.shape[1]
    cells = outer.cells[:, :, None] * inner_size + inner.cells[:, None]
    weights = outer.weights[:, :, None] * inner.weights[:, None]
    return Stencil(cells.reshape(-1, corners), weights.reshape(-1, corners), outer.outside | inner.outside)
