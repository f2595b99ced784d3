"""What the library has ever seen at each observation. It limits both the check and `spread=auto`."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array, Booleans, Floats
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.library import BLOCK_BYTES, Climate, Library

_EXCURSION = 3.0  # the farthest that a cell has been from its mean counts as at most this many deviations


class Fields(NamedTuple):
    """One layer of a climate, flat. `widest` is the deviation, widened for rare events and for displaced ones."""

    mean: Array
    deviation: Array
    widest: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Usual:
    """The climate at some observations.

    Attributes:
        mean, variance, widest: the library's mean and variance, and the variance widened as in `Fields`.
        offset: the forecast minus that mean.
        resting: whether the forecast is at the library's least or greatest value, as on a dry day.
        layer_ceilings: `ceiling`, averaged over each observed layer; NaN for the other layers.
    """

    mean: Floats
    variance: Floats
    widest: Floats
    offset: Floats
    resting: Booleans
    layer_ceilings: Floats

    @property
    def ceiling(self) -> Floats:
        """The forecast's error variance if it had no skill at all: if the truth were any state of the library."""
        return self.variance + self.offset**2

    def __getitem__(self, rows: Any) -> "Usual":
        return replace(self, **{name: own[rows] for name, own in vars(self).items() if name != "layer_ceilings"})


class Climatology:
    """The climate of a library, read a layer at a time when first observed; or the one that a network keeps."""

    def __init__(self, grid: Grid, origin: Library | Climate) -> None:
        self._grid, self.origin = grid, origin
        self._kept: dict[int, Fields] = {}

    def at(self, sites: Sites, forecast: Array, season: float | None) -> Usual:
        shape = self._grid.stacked_shape
        layers, places = np.divmod(sites.cells.ravel(), self._grid.size // shape[0])
        weighty = sites.weights.ravel() != 0
        corners = np.zeros((len(Fields._fields), len(layers)))
        layer_ceilings = np.full(shape[0], np.nan)
        for layer in np.flatnonzero(np.bincount(layers[weighty])).tolist():
            fields, own = self._fields(layer, season), np.flatnonzero(layers == layer)
            for corner, field in zip(corners, fields, strict=True):
                corner[own] = field[places[own]]
            offset = forecast.reshape(shape[0], -1)[layer] - fields.mean
            squares = np.square(offset, dtype=np.float64) + np.square(fields.deviation, dtype=np.float64)
            layer_ceilings[layer] = squares[self._wet(layer).ravel()].mean()

        cornered = Fields(*corners.reshape(len(corners), *sites.cells.shape))
        mean, low, high = (np.einsum("kc,kc->k", cornered[index], sites.weights) for index in (0, 3, 4))
        deviation, widest = (np.einsum("kc,kc->k", cornered[index], np.abs(sites.weights)) for index in (1, 2))
        expected, margin = sites.observe(forecast.ravel()), 1e-3 * deviation
        resting = (expected <= low + margin) | (expected >= high - margin)
        return Usual(mean, deviation**2, widest**2, expected - mean, resting, layer_ceilings)

    def _wet(self, layer: int) -> Booleans:
        grid = self._grid
        return (
            np.ones(grid.stacked_shape[1:], bool)
            if grid.mask is None
            else ~grid.mask.reshape(grid.stacked_shape)[layer]
        )

    def _fields(self, layer: int, season: float | None) -> Fields:
        shape = self._grid.stacked_shape
        if isinstance(self.origin, Climate):
            mean, scale = (
                np.broadcast_to(own, shape)[layer].ravel() for own in (self.origin.mean(season), self.origin.scale)
            )
            return Fields(mean, scale, scale, mean - 1e3 * scale, mean + 1e3 * scale)
        if layer in self._kept:
            return self._kept[layer]
        fields = self._measured(self.origin, layer)
        if (len(self._kept) + 1) * sum(field.nbytes for field in fields) <= BLOCK_BYTES:
            self._kept[layer] = fields
        return fields

    def _measured(self, library: Library, layer: int) -> Fields:
        count, wet = len(library), self._wet(layer)
        origin = library.part(np.zeros(1, np.intp), slice(layer, layer + 1))[0, 0]
        total, squares = np.zeros(wet.shape), np.zeros(wet.shape)
        low, high = np.zeros(wet.shape, np.float32), np.zeros(wet.shape, np.float32)
        held = max(1, BLOCK_BYTES // 8 // origin.nbytes)
        for start in range(1, count, held):
            states = library.part(np.arange(start, min(start + held, count)), slice(layer, layer + 1))[:, 0]
            states -= origin  # a large mean would cost float32 digits
            total += states.sum(axis=0)
            squares += np.einsum("s...,s...->...", states, states, dtype=np.float64)
            low, high = np.minimum(low, states.min(axis=0)), np.maximum(high, states.max(axis=0))
        mean = total / count
        variance = np.maximum(squares - count * mean**2, 0) / max(count - 1, 1)

        widest = np.maximum(variance, (np.maximum(high - mean, mean - low) / _EXCURSION) ** 2)
        if not self._grid.mesh:
            widest = np.maximum(widest, _around(widest * wet) / np.maximum(_around(wet.astype(float)), 1))
        widest *= (count + 1) / max(count - 3, 0.5)  # Student's t: a few states understate what can happen
        fields = origin + mean, np.sqrt(variance), np.sqrt(widest), origin + low, origin + high
        return Fields(*(field.astype(np.float32).ravel() for field in fields))


def _around(field: Floats) -> Floats:
    """Each cell's sum with its neighbours."""
    for axis in range(field.ndim):
        before = np.moveaxis(field, axis, 0)
        total = before.copy()
        total[1:] += before[:-1]
        total[:-1] += before[1:]
        field = np.moveaxis(total, 0, axis)
    return field
