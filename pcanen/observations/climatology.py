"""What the library has seen at each observation. It limits the checks and `spread=auto`.

The variance at a cell is widened to cover its most extreme state and its neighbours, since a library is a sample.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.library import BLOCK_BYTES, Climate, Library
from pcanen.geometry.grid import Grid
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Booleans, Floats, Indices, totals

_EXCURSION = 3.0  # the farthest that a cell has been from its mean counts as at most this many deviations


class _LayerClimate(NamedTuple):
    """One layer, flat. H applies to the first three fields, and |H| to the two deviations."""

    mean: Array
    low: Array
    high: Array
    deviation: Array
    wide_deviation: Array


@dataclass(frozen=True, eq=False)
class ClimateAtRows:
    """The climate at some observations. It is NaN at a row that is not linear in the state.

    Attributes:
        mean, variance: the library's.
        wide_variance: that variance, widened for rare events, and to its neighbours' for displaced ones.
        at_bound: whether the forecast is at the library's least or greatest value, as on a dry day.
        no_skill_variance: for each layer of the state, the forecast's mean squared error if the truth were any
            state of the library; NaN for a layer that is not observed.
    """

    mean: Floats
    variance: Floats
    wide_variance: Floats
    at_bound: Booleans
    no_skill_variance: Floats

    def __getitem__(self, rows: Any) -> "ClimateAtRows":
        columns = self.mean, self.variance, self.wide_variance, self.at_bound
        mean, variance, wide_variance, at_bound = (column[rows] for column in columns)
        return ClimateAtRows(mean, variance, wide_variance, at_bound, self.no_skill_variance)

    def average(self, groups: Indices, shares: Floats, firsts: Indices) -> "ClimateAtRows":
        """The climate at each group's weighted mean, as in `Operator.average`."""
        return replace(self[firsts], mean=totals(groups, shares * self.mean))


class Climatology:
    """The climate of a library, read a layer at a time when first observed; or the one that a network keeps."""

    def __init__(self, grid: Grid, origin: Library | Climate) -> None:
        self._grid, self.origin = grid, origin
        self._kept: dict[int, Array] = origin.remember("climatology", None, dict) if isinstance(origin, Library) else {}

    def at(self, operator: LinearOperator, forecast: Array, season: float | None) -> ClimateAtRows:
        grid = self._grid
        layers = forecast.reshape(grid.stacked_shape[0], -1)
        at_rows = np.zeros((len(_LayerClimate._fields), len(operator)))
        no_skill_variance = np.full(len(layers), np.nan)
        for layer in np.flatnonzero(np.bincount(operator.cells[operator.weights != 0] // grid.layer_size)).tolist():
            fields = self._read_layer(layer, season)
            operator.add_stretch(fields, layer * grid.layer_size, 3, at_rows)
            climate = _LayerClimate(*fields)
            squares = np.square(layers[layer] - climate.mean, dtype=np.float64)
            squares += np.square(climate.deviation, dtype=np.float64)
            no_skill_variance[layer] = squares[grid.wet[layer].ravel()].mean()

        at_rows[:, operator.counts == 0] = np.nan
        mean, low, high, deviation, wide_deviation = at_rows
        background, margin = operator(forecast.ravel()), 1e-3 * deviation
        at_bound = (background <= low + margin) | (background >= high - margin)
        return ClimateAtRows(mean, deviation**2, wide_deviation**2, at_bound, no_skill_variance)

    def _read_layer(self, layer: int, season: float | None) -> Array:
        """The fields of a `_LayerClimate`, stacked."""
        if isinstance(self.origin, Climate):
            parts = self.origin.mean(season), self.origin.scale
            mean, scale = (np.broadcast_to(part, self._grid.stacked_shape)[layer].ravel() for part in parts)
            return np.array(_LayerClimate(mean, mean - 1e3 * scale, mean + 1e3 * scale, scale, scale), np.float32)
        if layer in self._kept:
            return self._kept[layer]
        fields = self._measure_layer(self.origin, layer)
        if (len(self._kept) + 1) * fields.nbytes <= BLOCK_BYTES:
            self._kept[layer] = fields
        return fields

    def _measure_layer(self, library: Library, layer: int) -> Array:
        count, wet = len(library), self._grid.wet[layer]
        first = library.part(np.zeros(1, np.intp), slice(layer, layer + 1))[0, 0]
        total, squares = np.zeros(wet.shape), np.zeros(wet.shape)
        low, high = np.zeros(wet.shape, np.float32), np.zeros(wet.shape, np.float32)
        at_once = max(1, BLOCK_BYTES // 8 // first.nbytes)
        for start in range(1, count, at_once):
            states = library.part(np.arange(start, min(start + at_once, count)), slice(layer, layer + 1))[:, 0]
            states -= first  # a large mean would cost float32 digits
            total += states.sum(axis=0)
            squares += np.einsum("s...,s...->...", states, states, dtype=np.float64)
            low, high = np.minimum(low, states.min(axis=0)), np.maximum(high, states.max(axis=0))
        mean = total / count
        variance = np.maximum(squares - count * mean**2, 0) / max(count - 1, 1)

        wide = np.maximum(variance, (np.maximum(high - mean, mean - low) / _EXCURSION) ** 2)
        if not self._grid.mesh:
            wide = np.maximum(wide, _sum_neighbours(wide * wet) / np.maximum(_sum_neighbours(wet.astype(float)), 1))
        climate = _LayerClimate(first + mean, first + low, first + high, np.sqrt(variance), np.sqrt(wide))
        return np.array(climate, np.float32).reshape(len(climate), -1)


def _sum_neighbours(field: Floats) -> Floats:
    """Each cell's sum with its neighbours."""
    for axis in range(field.ndim):
        before = np.moveaxis(field, axis, 0)
        total = before.copy()
        total[1:] += before[:-1]
        total[:-1] += before[1:]
        field = np.moveaxis(total, 0, axis)
    return field
