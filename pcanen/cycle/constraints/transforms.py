"""Variables that are not analysed as they are stored: amounts in logarithms, and directions on the circle."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import Store, cell_by_cell
from pcanen.files.cf.limits import is_direction, turn_in
from pcanen.geometry.grid import Grid
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError
from pcanen.support.formulas import Formula

_LEAST_AMOUNT = 1e-3  # of the median: smaller amounts, and zeros, count as this
_RESTORING = 0.02  # the least increment of a logarithm that replaces a clipped zero in full
_SELDOM = 0.1  # the share of past states in which a cell may be zero, if a zero there is to count as clipped
_MOST_NEGATIVE = 0.05  # the share of an amount's values that a model's numerics may explain


@dataclass(frozen=True, eq=False)
class Logarithm:
    """A lognormal amount (Fletcher and Zupanski 2006). Values below `least` count as `least`.

    Where the library is seldom zero, a forecast's zero is a model's clipping, and its logarithm would be a huge
    innovation. There it counts as `stand_in`, the forecasts' nearest positive value. Elsewhere `stand_in` is `least`.

    An observation y with the error s becomes log y, with the variance log(1 + s^2 / y^2). One that is not positive
    counts as half its error, as is usual below a limit of detection.
    """

    name: str
    layers: slice
    least: float
    stand_in: Array

    def encode(self, values: Array, window: Any = ...) -> Array:
        return np.log(np.where(values < self.least, self.stand_in[window], values))

    def add(self, forecast: Array, increment: Array) -> Array:
        growth = np.expm1(increment)
        grown = forecast + growth * np.where(growth > 0, np.maximum(forecast, self.least), forecast.clip(0))
        was_clipped = (forecast < self.least) & (self.stand_in > self.least)
        restored = np.minimum(np.square(increment / _RESTORING), 1)  # none where no observation reaches
        return np.where(was_clipped, forecast + restored * (self.stand_in * (1 + growth) - forecast), grown)

    def subtract(self, analysis: Array, forecast: Array) -> Array:
        return analysis - forecast

    def average(self, members: Store) -> Array:
        return members.mean()

    def decode_spread(self, spread: Array, mean: Array) -> Array:
        """To first order."""
        return spread * np.abs(mean)

    def encode_rows(self, values: Floats, variance: Floats, operator: LinearOperator, grid: Grid) -> tuple[Floats, ...]:
        """A row that sums n cells is taken as n times their mean."""
        cells = np.maximum(operator.magnitudes, 1)
        values = np.maximum(np.where(values > 0, values, np.sqrt(variance) / 2), self.least)
        return cells * np.log(values / cells), cells**2 * np.log1p(variance / values**2)

    def describe(self) -> str:
        return f"{self.name} is analysed in logarithms"


@dataclass(frozen=True, eq=False)
class Direction:
    """An angle that is stored from `start` to `start + turn`.

    Members, library and observations are moved by whole turns to within half a turn of `reference`, the forecasts'
    circular mean. Differences are then the short way round, and the analysis is wrapped back.
    """

    name: str
    layers: slice
    turn: float
    start: float
    reference: Array

    def encode(self, values: Array, window: Any = ...) -> Array:
        return values - self.turn * np.round((values - self.reference[window]) / self.turn)

    def add(self, forecast: Array, increment: Array) -> Array:
        wrapped = np.mod(forecast + increment - self.start, self.turn)
        return np.where(increment == 0, forecast, self.start + np.where(wrapped < self.turn, wrapped, 0))

    def subtract(self, analysis: Array, forecast: Array) -> Array:
        difference = analysis - forecast
        return difference - self.turn * np.round(difference / self.turn)

    def average(self, members: Store) -> Array:
        first = members.member(0)
        return self.add(first, self.subtract(_circular_mean(members, self.turn), first))

    def decode_spread(self, spread: Array, mean: Array) -> Array:
        return spread

    def encode_rows(self, values: Floats, variance: Floats, operator: LinearOperator, grid: Grid) -> tuple[Floats, ...]:
        """Between cells on both sides of the cut, the reference is interpolated as a unit vector."""

        def observe(field: Array) -> Floats:
            state = np.zeros(grid.stacked_shape)
            state[self.layers] = field
            return operator(state.ravel())

        radians = self.reference * (2 * np.pi / self.turn)
        on_circle = np.arctan2(observe(np.sin(radians)), observe(np.cos(radians))) * (self.turn / (2 * np.pi))
        return observe(self.reference) + self.subtract(values, on_circle), variance

    def describe(self) -> str:
        return f"{self.name} is analysed on the circle"


Transform = Logarithm | Direction


@dataclass(frozen=True, eq=False)
class Transforms:
    """The changes of variable of one analysis. States are (..., *grid.shape), with zeros on land."""

    grid: Grid
    each: Sequence[Transform] = ()

    @property
    def logarithms(self) -> list[str]:
        return [transform.name for transform in self.each if isinstance(transform, Logarithm)]

    def encode(self, states: Array) -> Array:
        """States in the variables of the analysis."""
        return self._apply("encode", states, states) if self.each else states

    def decode(self, analyses: Array, encoded_forecasts: Array, forecasts: Array) -> Array:
        """Analyses in the stored variables. A cell with no increment gets its forecast's very value."""
        return self._apply("add", analyses, forecasts, analyses - encoded_forecasts) if self.each else analyses

    def subtract(self, analysis: Array, forecast: Array) -> Array:
        return self._apply("subtract", cell_by_cell(np.subtract, analysis, forecast), analysis, forecast)

    def average(self, members: Store) -> Array:
        return self._apply("average", members.mean(), members)

    def decode_spread(self, spread: Array, mean: Array) -> Array:
        return self._apply("decode_spread", spread, spread, mean)

    def _apply(self, method: str, otherwise: Array, *arguments: Array | Store) -> Array:
        """`otherwise`, with the layers of each transform replaced by its `method` of those of `arguments`."""
        result = otherwise.copy() if self.each else otherwise
        for transform in self.each:
            cells: Any = (..., transform.layers, *[slice(None)] * (len(self.grid.shape) - 1))
            values = getattr(transform, method)(*(argument[cells] for argument in arguments))
            result[cells] = np.where(self.grid.wet[transform.layers], values, 0)
        return result

    def encode_library(self, library: Library | None) -> Library | None:
        if library is None or not self.each:
            return library
        return replace(library, states=_EncodedStates(library, self.each))

    def encode_values(self, observations: Observations) -> Observations:
        """The observations with their values and errors in the variables of the analysis."""
        encoded = copy.copy(observations)
        for transform, rows, operator in self._rows_of(observations):
            encoded.values, encoded.variance = encoded.values.copy(), encoded.variance.copy()
            given = observations.values[rows], observations.variance[rows]
            encoded.values[rows], encoded.variance[rows] = transform.encode_rows(*given, operator, self.grid)
        return encoded

    def encode_equivalents(self, observations: Observations) -> Observations:
        """The same for the equivalents that the model computed."""
        if observations.equivalents is None:
            return observations
        encoded = copy.copy(observations)
        encoded.equivalents = equivalents = observations.equivalents.copy()
        for transform, rows, operator in self._rows_of(observations):
            given = equivalents[:, rows]
            values = transform.encode_rows(given, np.zeros(rows.sum()), operator, self.grid)[0]
            equivalents[:, rows] = np.where(np.isnan(given), np.nan, values)
        return encoded

    def _rows_of(self, observations: Observations) -> Iterator[tuple[Transform, Booleans, LinearOperator]]:
        if not self.each or not len(observations):
            return
        for name in self.logarithms:
            _refuse_linear_rows(observations, name)
        placed = place(observations, self.grid)
        usable = ~observations.missing & (placed.operator.linear.counts > 0)
        for transform in self.each:
            rows = usable & (placed.locations.variables == list(self.grid.variables).index(transform.name))
            if rows.any():
                if isinstance(transform, Logarithm):
                    _refuse_anomalies(observations, rows, transform.name)
                yield transform, rows, placed.operator.linear[rows]


@dataclass(frozen=True, eq=False)
class _EncodedStates:
    """A library's states, transformed as they are read."""

    library: Library
    transforms: Sequence[Transform]

    @property
    def whole_layers(self) -> bool:
        return self.library.whole_layers

    @property
    def thread_safe(self) -> bool:
        return self.library.thread_safe

    def __len__(self) -> int:
        return len(self.library)

    def __getitem__(self, rows: Indices) -> Array:
        return self.part(rows, slice(None), ())

    def part(self, rows: Indices, layers: slice, tile: tuple[slice, ...]) -> Array:
        values = self.library.part(rows, layers, tile)
        for place_read, layer in enumerate(range(self.library.grid.stacked_shape[0])[layers]):
            for transform in self.transforms:
                if transform.layers.start <= layer < transform.layers.stop:
                    window = (layer - transform.layers.start, *tile)
                    values[:, place_read] = transform.encode(values[:, place_read], window)
        return values


def build_logarithm(name: str, evidence: Evidence) -> Logarithm:
    values = evidence.sample(name)[:, evidence.wet(name)]
    if np.mean(values < 0) > _MOST_NEGATIVE or not (values > 0).any():
        raise PcanenError(f"{name} is often negative, or never positive; drop it from transform")
    layers = evidence.layers(name)
    least = float(np.float32(_LEAST_AMOUNT * np.median(values[values > 0])))
    shape = (-1, *evidence.grid.stacked_shape[1:])
    mean = evidence.forecasts[:, layers].mean().reshape(shape)
    is_seldom_zero = (np.mean(evidence.past_sample(name) < least, axis=0) < _SELDOM).reshape(shape)
    nearest = np.stack([_nearest_above(level, least) for level in mean])
    return Logarithm(name, layers, least, np.where(is_seldom_zero, nearest, least).astype(evidence.forecasts.dtype))


def _nearest_above(field: Array, least: float) -> Array:
    from scipy.ndimage import distance_transform_edt

    cells = distance_transform_edt(field < least, return_distances=False, return_indices=True)
    return np.maximum(field[tuple(cells)], least)


def build_direction(name: str, turn: float, evidence: Evidence) -> Direction:
    """Angles are written from 0 to a turn, unless the states have some below 0."""
    layers = evidence.layers(name)
    start = -turn / 2 if evidence.sample(name).min() < 0 else 0.0
    direction = Direction(name, layers, turn, start, np.empty(0))
    reference = direction.average(evidence.forecasts[:, layers]).astype(evidence.forecasts.dtype)
    return replace(direction, reference=reference.reshape(-1, *evidence.grid.stacked_shape[1:]))


def find_turn(name: str, evidence: Evidence) -> float | None:
    """A full turn in a variable's units, if its description or its values show that it is a direction."""
    meaning, turn = evidence.file.meaning(name), turn_in(evidence.file.units(name))
    if turn is None:
        return None
    least, most = evidence.forecast_ranges[name]
    if least < -0.501 * turn or most > 1.001 * turn:
        return None
    if is_direction(f"{meaning.standard_name} {meaning.long_name} {name}"):
        return turn
    if not 0.9 * turn < most - least < 1.001 * turn:
        return None
    # A field that wraps jumps by nearly a turn between neighbours, and seldom by half of one.
    wet = evidence.wet(name)
    steps = np.abs(np.diff(evidence.sample(name)))[:, wet[:, 1:] & wet[:, :-1]] / turn
    return turn if np.sum(steps > 0.85) > 2 * np.sum((steps > 0.3) & (steps < 0.7)) + 5 else None


def _circular_mean(members: Store, turn: float) -> Array:
    if len(members) == 1:
        return members.member(0)
    resultant = sum(np.exp(1j * (2 * np.pi / turn) * member) for member in members)
    return np.asarray(np.angle(resultant) * (turn / (2 * np.pi)))


def _refuse_linear_rows(observations: Observations, name: str) -> None:
    if any(part.operator is not None for part in observations.parts or [observations]):
        raise PcanenError(f"an operator of your own would see the logarithm of {name}; drop transform, or give points")
    for part in observations.parts or [observations]:
        for text in () if part.formula is None else filter(None, np.unique(part.formula).tolist()):
            if name.lower() in map(str.lower, Formula(text).names):
                raise PcanenError(f"the formula {text} would see the logarithm of {name}; drop transform")


def _refuse_anomalies(observations: Observations, rows: Booleans, name: str) -> None:
    for type_name, obs_type in observations.types.items():
        if obs_type.anomaly_from is not None and observations.type is not None and type_name in observations.type[rows]:
            raise PcanenError(f"type {type_name} is an anomaly of {name}, and has no logarithm; drop transform")
