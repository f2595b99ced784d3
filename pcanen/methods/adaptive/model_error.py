"""`model_error=auto`: the model's error over a cycle, learned from the increments.

An increment holds the model's error with its sign reversed (Leith 1978; Danforth et al. 2007). One ridge regression for
all columns, with forgetting, predicts it from the forecast's own column, its place and the season. Increments also hold
the forecast's random error, which harms a model that is right. And they spread a true bias to variables and levels
that do not have it. So each layer of the prediction counts only as far as it has predicted that layer's later
innovations, as `mean_correction.py` finds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.ensemble.store import Store, cell_by_cell
from pcanen.geometry.cells import relative_areas
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.mean_correction import CorrectionState, borne_out
from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.methods.adaptive.places import PlaceBasis
from pcanen.methods.background import Background
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Indices, ratio
from pcanen.tiles.pieces import measure_spread

_PREFIX = "model_error."
_RETAINED = 0.97  # of the sums, from cycle to cycle
_RIDGE = 5e-3  # as a share of a feature's variance
_UNCONFIRMED = 0.25  # of a correction, which is not learned again in a cell that is not observed
_SAMPLE = 4096  # columns that are learned from in a cycle, or predicted at once


@dataclass(frozen=True)
class ModelError(Stored):
    """Each layer's mean and deviation when it first varied, and the running sums X'X and X'Y of the regression."""

    model_error_scales: Floats
    model_error_features: Floats
    model_error_targets: Floats

    @classmethod
    def first(cls, forecast: Array, grid: Grid) -> Self:
        return cls(np.zeros((2, len(grid.wet))), np.empty(0), np.empty(0)).with_scales(forecast, grid)

    def with_scales(self, forecast: Array, grid: Grid) -> Self:
        """A layer that has been uniform so far, as in a model that starts from rest, takes those of this `forecast`."""
        scales = self.model_error_scales.copy()
        layers = np.flatnonzero((scales[1] == 0) & (grid.wet_counts > 0)).tolist()
        for number, layer in zip(layers, Store(forecast.reshape(grid.wet.shape)).each(layers), strict=True):
            values = layer[grid.wet[number]].astype(np.float64)
            scales[:, number] = values.mean(), values.std()
        return replace(self, model_error_scales=scales)

    def predict(self, forecast: Array, season: float | None, grid: Grid) -> Array | None:
        """What to add to a `forecast` over one cycle, or None before anything is learned."""
        gram = self.model_error_features
        if not gram.size:
            return None
        weights = np.linalg.solve(gram + _RIDGE * np.diag(gram).max() * np.eye(len(gram)), self.model_error_targets)
        places, change = PlaceBasis.of(grid), Store.zeros(grid.shape, forecast.dtype).array
        for columns in _batches(grid):
            features = self._features(forecast, season, grid, columns, places)
            _by_column(change, grid)[columns] = features @ weights * _by_column(grid.wet, grid)[columns]
        return change

    def learn(
        self, forecast: Array, increment: Array, season: float | None, grid: Grid, rng: np.random.Generator
    ) -> Self:
        """A cycle counts by the inverse of its increment's variance, so that a cold start is soon outweighed."""
        columns = np.flatnonzero(_by_column(grid.wet, grid).any(axis=1))
        if len(columns) > _SAMPLE:
            columns = rng.choice(columns, _SAMPLE, replace=False)
        targets = _by_column(increment, grid)[columns].astype(np.float64)
        size = np.median(ratio(np.square(targets).mean(axis=0), self.model_error_scales[1] ** 2))
        if not size > 0:
            return self
        features = self._features(forecast, season, grid, columns, PlaceBasis.of(grid))
        weighted = features.T * relative_areas(grid).ravel()[columns] / size
        sums = weighted @ features, weighted @ targets
        if self.model_error_features.size:
            sums = sums[0] + _RETAINED * self.model_error_features, sums[1] + _RETAINED * self.model_error_targets
        return replace(self, model_error_features=sums[0], model_error_targets=sums[1])

    def _features(
        self, forecast: Array, season: float | None, grid: Grid, columns: Indices, places: PlaceBasis
    ) -> Floats:
        mean, deviation = self.model_error_scales
        column = ratio(_by_column(forecast, grid)[columns] - mean, deviation) * _by_column(grid.wet, grid)[columns]
        place = places.functions_at(columns)
        phase = np.zeros(1) if season is None else np.exp(2j * np.pi * np.array([season]))
        broad = place[:, : 1 + grid.columns.shape[-1]]
        return np.hstack([column, place, phase.real * broad, phase.imag * broad])


def correct(
    forecast: Array, members: Anomalies, background: Background, space: ObsSpace, memory: Memory
) -> Array | None:
    """What to add to the `forecast`, whose innovations are in `space`. It fades where the `members` agree."""
    state = ModelError.load(memory)
    change = None if state is None else state.predict(forecast, background.season, space.grid)
    if change is None:
        return None
    change *= background.cycles
    _fade_where_members_agree(change, members)
    borne_out(change, space, memory, _PREFIX, by_layer=True)
    by_layer = shares(memory)
    if not by_layer.any():
        return None
    for layer, share in zip(Store(change.reshape(space.grid.wet.shape)), by_layer, strict=True):
        layer *= share
    return change


def _fade_where_members_agree(change: Array, members: Anomalies) -> None:
    """Scale `change`, in place, by the members' spread over its layer's mean, where that is under 1.

    A streamfunction is fixed along a coast. A change that ended there in a step would be a jet.
    """
    grid = members.grid
    layers, spreads = (Store(field.reshape(grid.wet.shape)) for field in (change, measure_spread(members)))
    for layer, spread, count in zip(layers, spreads, grid.wet_counts, strict=True):
        layer *= np.minimum(ratio(count * spread, spread.sum()), 1)


def shares(memory: Memory) -> Floats:
    """How far each layer's error s counts: the fall in the innovations' squares that it would have given, over s^2."""
    return np.asarray(np.maximum(2 * (CorrectionState.load(memory, _PREFIX) or CorrectionState()).share - 1, 0))


def find_target(forecast: Array, analysis: Array, correction: Array | None, used: ObsSpace) -> Array:
    """What the model's own forecast lacked: the increment, and the `correction` that `forecast` has already had.

    Members spread a bias to cells that do not have it, and no observation takes it back there (Dee 2005). Corrections
    would add up without end, as they do over a year in a moist atmosphere, so only observed cells keep all of theirs.
    """
    if correction is None:
        return cell_by_cell(np.subtract, analysis, forecast)
    kept = 1 - _UNCONFIRMED
    target = cell_by_cell(lambda new, old, added: new - old + kept * added, analysis, forecast, correction)
    observed = np.unique(used.locations.cells)
    target.flat[observed] += _UNCONFIRMED * correction.flat[observed]
    return target


def learn(
    forecast: Array,
    target: Callable[[], Array],
    background: Background,
    grid: Grid,
    memory: Memory,
    rng: np.random.Generator,
) -> None:
    """`forecast` is the model's own. A first one did not start from an analysis, so it teaches nothing."""
    state = ModelError.load(memory)
    if state is None:
        state = ModelError.first(forecast, grid)
    else:
        each_cycle = target() if background.cycles == 1 else target() / background.cycles
        state = state.with_scales(forecast, grid).learn(forecast, each_cycle, background.season, grid, rng)
    state.store(memory)


def _by_column(field: Array, grid: Grid) -> Array:
    return field.reshape(-1, grid.layer_size).T


def _batches(grid: Grid) -> Iterator[Indices]:
    return iter(np.array_split(np.arange(grid.layer_size), math.ceil(grid.layer_size / _SAMPLE)))
