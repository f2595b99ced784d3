"""How the truth of a twin experiment is observed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcanen.arrays import Floats
from pcanen.errors import finite, positive
from pcanen.observations.table import Observations

Observe = Callable[[Floats, np.random.Generator], Observations]
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ObservingNetwork:
    """Observes every `every`-th cell with error `variance`; if `random`, as many at new places each cycle.

    `every` need not be whole. With `shift`, the cells move along together by a new random number, less
    than `every`, each cycle. Any callable `(truth, rng) -> Observations` can stand in for this class.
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
