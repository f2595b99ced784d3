"""The truth of a twin experiment, and how it is observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import positive, whole
from pcanen.experiments.simulate import spun_up
from pcanen.geometry.grid import Grid
from pcanen.geometry.observations import Observations
from pcanen.models.checked import Model, advance
from pcanen.progress import track

Observe = Callable[[NDArray[np.float64], np.random.Generator], Observations]


@dataclass(frozen=True)
class ObservingNetwork:
    """Observes every `every`-th cell with error `variance`; if `random`, as many at new places each cycle.

    Any callable `(truth, rng) -> Observations` can stand in for it.
    """

    every: int = 4
    variance: float = 0.5
    random: bool = False

    def __post_init__(self) -> None:
        whole("every", self.every)
        positive("variance", self.variance)

    def __call__(self, truth: NDArray[np.float64], rng: np.random.Generator) -> Observations:
        flat = truth.ravel()
        cells = np.flatnonzero(~np.isnan(flat))
        chosen = cells[:: self.every]
        if self.random:
            chosen = np.sort(rng.choice(cells, len(chosen), replace=False))
        return Observations(chosen, flat[chosen] + self.variance**0.5 * rng.standard_normal(len(chosen)), self.variance)


def nature_run(
    model: Model, grid: Grid, cycles: int, dt: float, spin_up: float, rng: np.random.Generator
) -> NDArray[Any]:
    """The truth at each cycle, (cycles, *grid.shape)."""
    truth = np.empty((cycles, *grid.shape))
    truth[:1] = spun_up(model, grid, rng, spin_up, dt, 1)
    for index in track(range(1, cycles), "Truth"):
        truth[index] = advance(model, grid, truth[index - 1 : index], dt, f"cycle {index} of the truth")[0]
    return truth
