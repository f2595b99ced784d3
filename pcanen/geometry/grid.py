"""The grid that states live on."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcanen.errors import PcanenError, floats, whole
from pcanen.kernels.taper import EARTH_RADIUS

_ALIASES = {"latitude": "lat", "lats": "lat", "longitude": "lon", "long": "lon", "lons": "lon", "lng": "lon"}
_DEFAULT_NAMES = ("z", "y", "x")


def canonical(name: str) -> str:
    """One spelling for a coordinate's name: lower case, with `lat` and `lon` for their synonyms."""
    name = name.strip().lower()
    return _ALIASES.get(name, name)


def same_units(one: str, other: str) -> bool:
    """Whether two unit strings agree, allowing for spelling. Units that are not stated agree with any."""

    def plain(units: str) -> str:
        units = re.sub(r"[\s_.*^°]|deg(rees?)?", "", units.lower())
        return {"celsius": "c", "kelvin": "k", "ms-1": "m/s", "meters": "m", "metres": "m"}.get(units, units)

    return not (one and other) or plain(one) == plain(other)


class Layer(NamedTuple):
    """One horizontal field of a state. `level` is None for a variable without a vertical axis."""

    variable: str
    level: float | None = None
    units: str = ""

    def __str__(self) -> str:
        level = "" if self.level is None else f" at {self.level:g}"
        return f"{self.variable}{level} in {self.units or 'no units'}"

    def matches(self, other: "Layer") -> bool:
        levels = np.array([self.level, other.level], float)
        level = np.allclose(levels[0], levels[1], rtol=1e-5, equal_nan=True)
        return self.variable == other.variable and level and same_units(self.units, other.units)


class Axis(NamedTuple):
    """Monotonic coordinates along one axis, and its period, which is 0 on a closed axis."""

    name: str
    values: NDArray[np.float64]
    period: float

    def rising(self) -> tuple[float, NDArray[np.float64]]:
        """The sign that makes the values rise, and the values times it."""
        sign = -1.0 if self.values[-1] < self.values[0] else 1.0
        return sign, sign * self.values

    def matches(self, values: NDArray[np.float64]) -> bool:
        """Whether `values` are the same coordinates, to a hundredth of a cell."""
        if values.shape != self.values.shape:
            return False
        difference = values - self.values
        if canonical(self.name) == "lon":
            difference = (difference + 180) % 360 - 180
        step = np.abs(np.diff(self.values)).min() if values.size > 1 else 1e-3
        return bool(np.abs(difference).max() <= step / 100)


class Grid:
    """A rectangular grid of one, two or three dimensions.

    Args:
        shape: the shape of a state. With three dimensions, the first is vertical.
        periodic: whether each axis wraps, or one answer for all.
        mask: booleans of the grid's shape, True at cells that hold no data (land), as in `numpy.ma`.
        coordinates: the values along each axis by name, in the order of the axes; by default `z`, `y`
            and `x`, counted in cells. With `lat` and `lon`, in degrees, as the last two, distances are
            great-circle and in km.
        layers: for several variables, a `(variable, level, units)` for each index of the first axis.
            `coordinates` and `periodic` then describe the other axes only.
        vertical: the name that observations give the levels of `layers`.
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        periodic: bool | Sequence[bool] = False,
        mask: ArrayLike | None = None,
        coordinates: Mapping[str, ArrayLike] | None = None,
        *,
        layers: Sequence[tuple[str, float | None, str]] | None = None,
        vertical: str = "level",
    ) -> None:
        self.shape = tuple(whole("each size in shape", size) for size in np.atleast_1d(shape).tolist())
        self.size = math.prod(self.shape)
        self.layers = None if layers is None else tuple(Layer(*layer) for layer in layers)
        if not 1 + (layers is not None) <= len(self.shape) <= 3:
            raise PcanenError(f"shape {self.shape} must have 1 to 3 axes, and at least 2 with layers")
        if self.layers is not None and len(self.layers) != self.shape[0]:
            raise PcanenError(f"{len(self.layers)} layers do not fit shape {self.shape}; give {self.shape[0]}")
        sizes = self.shape[layers is not None :]
        if np.ndim(periodic) and np.shape(periodic) != (len(sizes),):
            raise PcanenError(f"periodic={periodic!r} does not fit {len(sizes)} axes; give one value for each")
        self.periodic = tuple(bool(wraps) for wraps in np.broadcast_to(periodic, len(sizes)))
        self.located = coordinates is not None
        if coordinates is None:
            coordinates = dict(zip(_DEFAULT_NAMES[-len(sizes) :], map(np.arange, sizes), strict=True))
        if not isinstance(coordinates, Mapping) or len(coordinates) != len(sizes):
            raise PcanenError(f"coordinates must map {len(sizes)} axis names to their values")
        names = [canonical(name) for name in coordinates]
        self.spherical = names[-2:] == ["lat", "lon"]
        if {"lat", "lon"} <= set(names) and not self.spherical:
            raise PcanenError(f"the axes are {list(coordinates)}; put latitude and then longitude last")
        self.axes = tuple(
            _axis(name, values, size, wraps)
            for (name, values), size, wraps in zip(coordinates.items(), sizes, self.periodic, strict=True)
        )
        self.mask = _mask(mask, self.shape)
        self.vertical, self.vertical_period = vertical, 0.0
        self.levels = np.array([layer.level for layer in self.layers or [Layer("")]], np.float64)
        if len(self.axes) == 3:
            self.vertical, self.levels, self.vertical_period = self.axes[0]
        for own in self.variables.values():
            if len(own) > 1:
                _axis(self.vertical, self.levels[own], len(own), periodic=False)

    def __repr__(self) -> str:
        return f"Grid({self.shape}, periodic={self.periodic}{', masked' * (self.mask is not None)})"

    @property
    def horizontal(self) -> tuple[Axis, ...]:
        """The one or two axes that are cut into patches."""
        return self.axes[-2:]

    @cached_property
    def stacked_shape(self) -> tuple[int, ...]:
        """(layers, *horizontal sizes): levels and variables are the channels of a network."""
        sizes = tuple(axis.values.size for axis in self.horizontal)
        return (self.size // math.prod(sizes), *sizes)

    @property
    def steps(self) -> list[float]:
        """The mean distance between cells along each horizontal axis."""
        steps = [float(np.ptp(axis.values)) / max(axis.values.size - 1, 1) or 1.0 for axis in self.horizontal]
        if not self.spherical:
            return steps
        shrink = float(np.cos(np.radians(self.horizontal[0].values)).mean())
        return [math.radians(steps[0]) * EARTH_RADIUS, math.radians(steps[1]) * EARTH_RADIUS * shrink]

    @property
    def dims(self) -> tuple[str, ...]:
        return ("layer",) * (self.layers is not None) + tuple(axis.name for axis in self.axes)

    @cached_property
    def variables(self) -> dict[str, NDArray[np.intp]]:
        """The indices in `stacked_shape[0]` of each variable. A grid without layers has one, unnamed."""
        names = np.array([layer.variable for layer in self.layers or [Layer("")] * self.stacked_shape[0]])
        return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}

    @cached_property
    def layer_variables(self) -> NDArray[np.intp]:
        """For each index in `stacked_shape[0]`, its variable's place in `variables`."""
        numbers = np.empty(self.stacked_shape[0], np.intp)
        for number, own in enumerate(self.variables.values()):
            numbers[own] = number
        return numbers

    def state(self, name: str, values: Any) -> NDArray[Any]:
        """One checked state, with zeros in masked cells."""
        array = floats(name, values)
        if array.shape != self.shape:
            raise PcanenError(f"{name} has shape {array.shape} but the grid has shape {self.shape}")
        return self._cleaned(name, array)

    def states(self, name: str, values: Any) -> NDArray[Any]:
        """A checked array of states, (count, *shape), with zeros in masked cells."""
        array = floats(name, values)
        if array.shape[1:] != self.shape:
            wanted = ", ".join(map(str, self.shape))
            raise PcanenError(f"{name} has shape {array.shape} but states on the grid need (count, {wanted})")
        return self._cleaned(name, array)

    def restore(self, values: NDArray[Any]) -> NDArray[Any]:
        """`values` with NaN in masked cells."""
        return values if self.mask is None else np.where(self.mask, np.nan, values)

    def _cleaned(self, name: str, array: NDArray[Any]) -> NDArray[Any]:
        if self.mask is not None:
            array = np.where(self.mask, 0, array)
        if not np.isfinite(array).all():
            where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
            raise PcanenError(f"{name} is NaN or infinite at index {where}; mend it, or mask that cell")
        return array


def _axis(name: str, given: ArrayLike, size: int, periodic: bool) -> Axis:
    values = floats(f"coordinate {name}", given).astype(np.float64)
    if values.shape != (size,) or not np.isfinite(values).all():
        raise PcanenError(f"coordinate {name} must be {size} finite values; it has shape {values.shape}")
    longitude = canonical(name) == "lon"
    if longitude:
        values = np.unwrap(values, period=360)
    steps = np.diff(values)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise PcanenError(f"coordinate {name} must rise or fall throughout; sort it and drop repeats")
    if canonical(name) == "lat" and np.abs(values).max() > 90.001:
        raise PcanenError(f"coordinate {name} must be in degrees, from -90 to 90")
    if not periodic:
        return Axis(name, values, 0.0)
    span = np.ptp(values) + (np.abs(steps).mean() if size > 1 else 1.0)
    return Axis(name, values, 360.0 if longitude else float(span))


def _mask(given: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    if given is None:
        return None
    mask = np.asarray(given)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise PcanenError(f"mask must be booleans of shape {shape}, not {mask.dtype} of shape {mask.shape}")
    if mask.all():
        raise PcanenError("mask hides every cell; True marks the cells that hold no data")
    return mask.astype(bool, order="C") if mask.any() else None
