"""Floors and ceilings: those that are stated, and those that the forecasts and the library show."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.support.arrays import Array, Booleans

_SAME = 1e-6  # of a variable's range
_PILE = 5  # times as many values on a floor as on any of the values just above it
_VALUES_ABOVE = 5
_FEWEST_ON_A_FLOOR = 10
_SHARE_OF_STATES = 0.25  # that must touch a floor. Snow and ice are seasonal.


@dataclass(frozen=True, eq=False)
class Bounds:
    """A stated range. Unless it holds `always`, a forecast that is beyond it is not moved further out, nor back."""

    name: str
    layers: slice
    wet: Booleans
    low: float
    high: float
    always: bool = False

    kind = "bounds"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def is_met(self, analysis: Array) -> bool:
        """Whether it is plain that no repair is needed."""
        values = analysis[self.layers]
        above = math.isinf(self.low) or values.min() >= self.low
        return bool(above and (math.isinf(self.high) or values.max() <= self.high))

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        values, before = analysis[self.layers], forecast[self.layers]
        low = self.low if self.always else np.minimum(before, self.low)
        high = self.high if self.always else np.maximum(before, self.high)
        np.copyto(values, np.clip(values, low, high), where=self.wet)

    def describe(self) -> str:
        return f"{self.name} stays from {self.low:g} to {self.high:g}"


@dataclass(frozen=True, eq=False)
class LearnedLimit:
    """A floor (`side` 1) or a ceiling (-1) that no forecast and no state of the library passes.

    It is a value that the variable rests on, or else zero, for a quantity that may not have a sign. The least value
    of an ordinary field is neither, so such a field can leave the range of its library. The limit is sought only
    once an analysis passes all the forecasts.
    """

    name: str
    side: int
    evidence: Evidence

    @property
    def kind(self) -> str:
        return "floor" if self.side > 0 else "ceiling"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def low(self) -> float:
        return self._limit if self.side > 0 and self._candidates else -math.inf

    @property
    def high(self) -> float:
        return -self._limit if self.side < 0 and self._candidates else math.inf

    def is_met(self, analysis: Array) -> bool:
        """Whether no repair is needed, which is far cheaper to find out than to make one."""
        values = analysis[self.evidence.layers(self.name)]
        least = self.side * self.evidence.extreme_of(self.name, values, self.side)
        if least >= self._least_of(self.evidence.forecast_ranges[self.name]):
            return True
        return not (least < max(self._candidates, default=-math.inf) and math.isfinite(self._limit))

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        if self.is_met(analysis):
            return
        layers, wet = self.evidence.layers(self.name), self.evidence.wet(self.name)
        limit = np.minimum(self.side * forecast[layers], self._limit)
        np.copyto(analysis[layers], self.side * limit, where=wet & (self.side * analysis[layers] < limit))

    def describe(self) -> str:
        """Nothing, unless a repair has found a limit."""
        limit = vars(self).get("_limit", math.inf)
        return f"{self.name} has a {self.kind} at {self.side * limit + 0:g}" if math.isfinite(limit) else ""

    def _least_of(self, ends: tuple[float, float]) -> float:
        return min(self.side * end for end in ends)

    @cached_property
    def _candidates(self) -> list[float]:
        """The floors of `side` times the variable that a sample suggests."""
        evidence, name, wet = self.evidence, self.name, self.evidence.wet(self.name)
        ends = self.side * evidence.sampled_ranges(name)
        least, most = float(ends.min()), float(ends.max())
        highest_floor = least + 2 * _SAME * (most - least)  # with room for rounding
        within = np.less_equal if self.side > 0 else np.greater_equal
        places = np.flatnonzero(ends.min(axis=1) <= highest_floor).tolist()
        touching = (evidence.sampled_state(name, place) for place in places)
        near = sum(np.count_nonzero(wet & within(state, self.side * highest_floor)) for state in touching)
        candidates = []
        if near >= _FEWEST_ON_A_FLOOR and rests_on_least(self.side * _take_cells(evidence.sample(name), wet)):
            candidates.append(least)
        if least >= 0 and most > 0 and not evidence.is_signed(name):
            candidates.append(0.0)
        return candidates

    @cached_property
    def _limit(self) -> float:
        """The highest candidate that all the states respect."""
        ends = self.evidence.whole_range(self.name)
        least, rounding = self._least_of(ends), _SAME * max(ends[1] - ends[0], abs(self._least_of(ends)))
        respected = [floor for floor in self._candidates if least >= floor - (rounding if floor else 0)]
        if not respected:
            return -math.inf
        # The library is read in single precision, so a forecast that touches the floor knows it better.
        in_forecasts = self._least_of(self.evidence.forecast_ranges[self.name])
        return in_forecasts if 0 < abs(in_forecasts - max(respected)) <= 1e-7 * abs(in_forecasts) else max(respected)


def _take_cells(states: Array, cells: Booleans) -> Array:
    """`states[:, cells]`, but with each state contiguous."""
    return states.reshape(len(states), -1).compress(cells.ravel(), axis=1)


def rests_on_least(values: Array) -> bool:
    """Whether `values`, (states, cells), pile up on their least, in cells that leave it at other times.

    A coarsely stored field has ties at every value, and a fixed boundary never leaves its value: neither is a floor.
    """
    least = values.min()
    width = _SAME * (values.max() - least)
    on_floor = values <= least + width
    leaves = ~on_floor.all(axis=0)
    on_floor, values = _take_cells(on_floor, leaves), _take_cells(values, leaves)
    count = int(on_floor.sum())
    if count < _FEWEST_ON_A_FLOOR or on_floor.any(axis=1).sum() < max(2, _SHARE_OF_STATES * len(values)):
        return False
    above = values[~on_floor]
    for _ in range(_VALUES_ABOVE):
        if not above.size:
            return False
        tied = above <= above.min() + width
        if count < _PILE * tied.sum():
            return False
        above = above[~tied]
    return True
