"""What the learned source knows about a forecast's error, as a network's inputs.

All of it is on hand in an operational system: the forecast, the last analysis, its increment and its
ensemble's statistics, and where observations were. The current observations are not used.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pcanen.geometry.grid import Grid
from pcanen.geometry.scales import Scales
from pcanen.kernels.lattice import lagged_products
from pcanen.methods.sources.protocol import Context
from pcanen.support.arrays import Array

_LAGS = (1, 2, 3, 4)
_FLOOR = 1e-3  # in climatological deviations: keeps logarithms finite


class Predictors:
    """Inputs (points, features) for each scale: the grid itself, then, with a `wavelength`, its large scales."""

    def __init__(self, grid: Grid, wavelength: float | None, mean: float, scale: float) -> None:
        self.grid, self.mean, self.scale = grid, mean, scale
        self.scales = None if wavelength is None else Scales(grid, wavelength)
        self.counts = [9 + len(_LAGS)] if self.scales is None else [11 + len(_LAGS), 10 + len(_LAGS)]
        self._nearest = None if self.scales is None else self.scales.nearest(np.arange(grid.size))

    def split(self, field: Array) -> list[Array]:
        """A field's part at each scale."""
        field = field.ravel()
        if self.scales is None:
            return [field]
        coarse = self.scales.coarsen(field)
        return [field - self.scales.refine(coarse), coarse]

    def __call__(self, forecast: Array, context: Context) -> list[Array]:
        last = context.previous
        if last is None:
            fields, precision = np.stack([forecast, forecast, forecast]), np.zeros(forecast.size)
        else:
            fields, precision = np.stack([forecast, last.mean, last.forecast]), last.precision.ravel() * self.scale**2
        fields = ((fields.reshape(3, -1) - self.mean) / self.scale).astype(np.float32)
        anomalies = None if last is None else last.anomalies.reshape(-1, forecast.size)
        fine, spread = self._columns(0, fields, anomalies, precision, context.memory)
        if self.scales is None or self._nearest is None:
            return [np.stack(fine, axis=1, dtype=np.float32)]

        fields = self.scales.coarsen(fields)
        anomalies = None if anomalies is None else self.scales.coarsen(anomalies)
        coarse, large_spread = self._columns(
            1, fields, anomalies, np.bincount(self._nearest, precision), context.memory
        )
        fine += list(self.scales.refine(np.stack([fields[0], _take_logarithm(large_spread)])))
        coarse.append(_take_logarithm(np.sqrt(np.bincount(self._nearest, spread**2) / np.bincount(self._nearest))))
        return [np.stack(columns, axis=1, dtype=np.float32) for columns in (fine, coarse)]

    def _columns(
        self, scale: int, fields: Array, anomalies: Array | None, precision: Array, memory: dict[str, Array]
    ) -> tuple[list[Array], Array]:
        """One scale's inputs, and the last analysis's spread there. With no analysis yet, it is the climate's."""
        forecast, analysis, background = fields
        size, periodic = len(forecast), self.grid.periodic[0]
        covariances = np.zeros((1 + len(_LAGS), size), np.float32)
        if anomalies is None:
            covariances[0] = 1
        else:
            lagged_products(anomalies, periodic, covariances)
            covariances /= (len(anomalies) - 1) * self.scale**2
        variance = covariances[0] + _FLOOR**2
        spread, increment = np.sqrt(variance), analysis - background
        correlations = [covariances[lag] / (spread * np.roll(spread, lag)) for lag in _LAGS]

        # Increments should be as big as the variance that they remove. Where they are bigger, and have
        # been for some cycles, the spread is too small or the model is wrong.
        before = memory.get(f"deviation{scale}", spread)
        now = np.stack([increment**2, precision * variance * before**2])
        sums = memory[f"surprise{scale}"] = 0.8 * memory.get(f"surprise{scale}", 0) + now
        nearby = uniform_filter1d(sums, min(9 if scale else 33, size), mode="wrap" if periodic else "nearest")
        nearby, overall = (np.abs(values) + _FLOOR**2 for values in (nearby, sums.mean(axis=1)))
        columns = [forecast, analysis, np.arcsinh(increment / spread), np.arcsinh(10 * increment)]
        columns += [_take_logarithm(spread), _take_logarithm(before), np.arcsinh(4 * precision * variance)]
        columns += [np.log(nearby[0] / nearby[1]) / 2, np.full(size, np.log(overall[0] / overall[1]) / 2)]
        return columns + correlations, spread


def _take_logarithm(spread: Array) -> Array:
    return np.log(spread + _FLOOR) + 2.5
