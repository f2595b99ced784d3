"""How the truth of a twin experiment is observed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcanen.geometry.cells import relative_areas
from pcanen.geometry.grid import Grid
from pcanen.observations.table import Observations
from pcanen.support.arrays import Floats, Indices
from pcanen.support.errors import PcanenError, finite, positive, whole

Observe = Callable[[Floats, np.random.Generator], Observations]
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ObservingNetwork:
    """Observes every `every`-th cell with error `variance`; if `random`, as many at new places each cycle.

    `every` need not be whole. With `shift`, the cells move along together by a new random number, less
    than `every`, each cycle. Any callable `(truth, rng) -> Observations` can stand in for this class.

    >>> len(pcanen.ObservingNetwork(every=4)(np.zeros(40), np.random.default_rng(0)))
    10
    """

    every: float = 4
    variance: float = 0.5
    random: bool = False
    shift: bool = False

    def __post_init__(self) -> None:
        finite("every", self.every, least=1)
        positive("variance", self.variance)

    def __call__(self, truth: Floats, rng: np.random.Generator) -> Observations:
        flat = truth.ravel()
        cells = np.flatnonzero(~np.isnan(flat))
        count = math.ceil(len(cells) / self.every - _ROUNDING)
        if self.random:
            chosen = np.sort(rng.choice(cells, count, replace=False))
        else:
            offset = rng.integers(min(int(self.every), len(cells))) if self.shift else 0
            places = (np.arange(count) * self.every + _ROUNDING).astype(np.intp) + offset
            chosen = cells[places[places < len(cells)]]
        return Observations(chosen, flat[chosen] + self.variance**0.5 * rng.standard_normal(len(chosen)), self.variance)


@dataclass(frozen=True)
class Stations:
    """Observes every layer of `count` columns of `grid`, with error `variance` in each variable's own units.

    The columns are drawn in proportion to their area: once, from the seed `layout`, or if `random` anew each cycle.

    >>> grid = pcanen.Grid((3, 10, 12))
    >>> len(pcanen.Stations(grid, count=5)(np.zeros(grid.shape), np.random.default_rng(0)))
    15
    """

    grid: Grid
    count: int = 120
    variance: float = 1.0
    layout: int = 5
    random: bool = False

    def __post_init__(self) -> None:
        positive("variance", self.variance)
        whole("layout", self.layout, 0)
        columns = np.count_nonzero(self.grid.wet.any(axis=0))
        if whole("stations", self.count) > columns:
            raise PcanenError(f"{self.count} stations do not fit in the grid's {columns} columns; give fewer")

    def __call__(self, truth: Floats, rng: np.random.Generator) -> Observations:
        cells = self.cells(rng if self.random else np.random.default_rng(self.layout))
        errors = self.variance**0.5 * rng.standard_normal(len(cells))
        return Observations(cells, truth.ravel()[cells] + errors, self.variance)

    def cells(self, rng: np.random.Generator) -> Indices:
        """The flat indices of the cells in one draw of stations."""
        wet = self.grid.wet.reshape(-1, self.grid.layer_size)
        areas = relative_areas(self.grid).ravel() * wet.any(axis=0)
        chosen = np.zeros(len(areas), bool)
        chosen[rng.choice(len(areas), self.count, replace=False, p=areas / areas.sum())] = True
        return np.flatnonzero(wet & chosen)
