"""The guard on emulated members: where their spread outgrows the climate's, states of the climate take over.

An analysis holds members in check only where there are observations, and only at the scales that those resolve.
Anywhere else an emulator's noise can grow unseen, until the update puts it into the model. The one true
forecast is a second witness, since it shows in every cycle what the emulator should have done to the analysis.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.ndimage import uniform_filter

from pcanen.ensemble.store import change_members, in_batches, multiply_members
from pcanen.geometry.grid import Grid
from pcanen.methods.sources.smoothing import roughness
from pcanen.support.arrays import Array, Booleans, Singles, ratio

_MOST_VARIANCE = 4.0  # over the climate's, which is only a sample
_ASTRAY, _MOST_MISSED = 0.7, 2.0  # of the variance of the true forecast's change: in a region, and as a layer counts
_REGION = 5  # cells along each axis over which variances are averaged
_QUIETEST = 0.05  # of a layer's mean variance: the least that any region is allowed
_STILL = 1e-8  # of a layer's mean variance: a cell with less has only rounding errors
_ROUGH_MEMBERS = 8  # that short waves are measured on; an instability shows in all of them


class Guard:
    """Compares members with `climate`, anomalies (count, *grid.shape), in each region and variable.

    It looks at their whole variance, and at that of their shortest waves, where an instability shows first.
    """

    def __init__(self, grid: Grid, climate: Array) -> None:
        self._grid = grid
        cells = np.maximum(grid.wet_counts, 1).reshape(-1, *[1] * len(grid.horizontal))
        variances = self._variances(climate)
        means = variances.sum(axis=tuple(range(2, variances.ndim)), keepdims=True) / cells
        self._units = ratio(np.ones(1), means).astype(np.float32)  # a layer that never varies is not judged
        floors = np.reshape([_QUIETEST, 1.0], (2, *[1] * (variances.ndim - 1))) * (means > 0) * grid.wet
        self._allowed = np.maximum(self._by_region(variances * self._units), self._by_region(floors))
        still = grid.wet & (means[0] > 0) & (variances[0] * self._units[0] < _STILL)
        self._varies = ~still.reshape(grid.shape) if still.any() else None

    def hold_still(self, departures: Array) -> Array:
        """`departures`, (count, *grid.shape), with none in the cells of a layer where the climate never varies.

        Such cells hold a boundary condition, such as the streamfunction along a coast. An emulator keeps it only
        roughly, and an increment there would drive a flow through the wall. Departures on disk are overwritten.
        """
        return departures if self._varies is None else multiply_members(departures, self._varies)

    def __call__(
        self, anomalies: Array, draw: Callable[[], Array], astray: Booleans | bool = False
    ) -> tuple[Array, float]:
        """`anomalies` with those of the climate, from `draw`, in their place where they have outgrown it.

        They also take over in the columns that are `astray`.
        Those are scaled to the members' usual size elsewhere. The share of the columns that changed comes second.
        Anomalies on disk are overwritten.
        """
        excess = ratio(self._by_region(self._variances(anomalies) * self._units), self._allowed)
        columns = self._grid.wet.any(axis=0)
        outgrown = ((excess > _MOST_VARIANCE).any(axis=(0, 1)) | astray) & columns
        if not outgrown.any():
            return anomalies, 0.0
        sound = excess[0].max(axis=0)[columns & ~outgrown]
        size = np.sqrt(min(np.median(sound), 1)) if len(sound) else 1.0
        widened = self._smooth(np.asarray(outgrown, np.float32)) > 1e-3
        taken = self._smooth(widened).clip(0, 1)  # whole where it is outgrown
        kept = (1 - taken) ** 2
        added, stacked = size * np.sqrt(1 - kept**2), (-1, *self._grid.stacked_shape)
        ensembles = anomalies.reshape(stacked), draw().reshape(stacked)
        mixed = change_members(lambda members, climate: kept * members + added * climate, *ensembles)
        return mixed.reshape(anomalies.shape).astype(anomalies.dtype, copy=False), float(outgrown.sum() / columns.sum())

    def compare(self, change: Array, emulated_change: Array) -> tuple[float, Booleans]:
        """How well the emulator moved the analysis, against what the true forecast did to it.

        The first result is the share of the change's variance that it missed, in the median layer. The second is
        the columns where it missed most of it. A bias of a whole layer does not count.
        """
        wet, space = self._grid.wet, tuple(range(1, len(self._grid.stacked_shape)))
        cells = np.maximum(wet.sum(space, keepdims=True), 1)
        fields = np.stack([emulated_change - change, change]).reshape(2, *wet.shape).astype(np.float64)
        squares = np.stack([(wet * (field - field.sum(space, keepdims=True) / cells)) ** 2 for field in fields])
        missed, whole = (square.sum(space, keepdims=True) / cells for square in squares)
        shares = np.minimum(missed / np.maximum(whole, 1e-300), _MOST_MISSED)[(missed > 0) | (whole > 0)]
        regional_miss, regional_change = self._by_region(squares * ratio(np.ones(1), whole))
        usual = self._by_region((wet * (whole > 0))[None])[0]
        astray = (regional_miss > _ASTRAY * np.maximum(regional_change, usual) + 1e-6).any(axis=0)
        return float(np.median(shares)) if len(shares) else 0.0, astray

    def _variances(self, anomalies: Array) -> Array:
        """Of all waves and of the short ones, (2, layers, *horizontal)."""
        stacked = anomalies.reshape(-1, *self._grid.stacked_shape)
        short_waves = (roughness(batch, self._grid) for batch in in_batches(stacked[:_ROUGH_MEMBERS]))
        return np.stack([self._mean_square(in_batches(stacked)), self._mean_square(short_waves)])

    def _mean_square(self, batches: Iterable[Array]) -> Array:
        total, count = np.zeros(self._grid.stacked_shape), 0
        for batch in batches:
            total += np.einsum("m...,m...->...", batch, batch, dtype=np.float64)
            count += len(batch)
        return total / count

    def _by_region(self, variances: Array) -> Singles:
        """Summed over each variable's layers, and smoothed: (2, variables, *horizontal)."""
        sums = [variances[:, layers].sum(axis=1) for layers in self._grid.variables.values()]
        return self._smooth(np.stack(sums, axis=1))

    def _smooth(self, fields: Array) -> Singles:
        modes = ["wrap" if axis.period else "nearest" for axis in self._grid.horizontal]
        axes = tuple(range(fields.ndim - len(modes), fields.ndim))
        return np.asarray(uniform_filter(fields.astype(np.float64), _REGION, mode=modes, axes=axes), np.float32)
