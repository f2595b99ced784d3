"""Each built-in model's own experiment, which fills in whatever `twin`, `simulate` and `train` are not given."""

from dataclasses import dataclass
from typing import Any

from pcanen.geometry.grid import Grid
from pcanen.models.atmosphere import Atmosphere
from pcanen.models.double_gyre import DoubleGyre
from pcanen.models.observing import Observe, ObservingNetwork, Stations


@dataclass(frozen=True)
class Experiment:
    """Times are the model's own.

    Attributes:
        cycles, dt: the length of a twin, and the time between its analyses.
        settling: the first one in so many cycles is left out of the scores.
        spin_up: how long a run takes to forget how it began.
        trajectories, states, interval: the runs of a library, the states of each, and the time between them.
        stations: how many columns are observed whole, with the variance of `observe` and in place of its cells.
        start: the first forecast's error as a share of the climate's anomalies, or "cold" for an unrelated state.
        scored: the variable that the headline scores are of, weighted by area. None takes every cell alike.
        memory: the time after which a run's weather is unrelated, where a spin-up for each member costs too much.
    """

    cycles: int
    dt: float
    settling: int
    spin_up: float
    observe: ObservingNetwork
    trajectories: int
    states: int
    interval: float
    stations: int | None = None
    start: float | str = "cold"
    scored: str | None = None
    memory: float | None = None

    def observing(self, grid: Grid) -> Observe:
        return self.observe if self.stations is None else Stations(grid, self.stations, self.observe.variance)


# Yang and Grooms (2021), section 4.1.2
LORENZ96 = Experiment(
    cycles=365,
    dt=0.2,
    settling=5,
    spin_up=9.0,
    observe=ObservingNetwork(every=4, variance=0.5),
    trajectories=40,
    states=200,
    interval=0.25,
)

# Sakov and Oke (2008), as DAPPER sets it up: 300 of the 16,641 nodes, on tracks that move like a satellite's
DOUBLE_GYRE = Experiment(
    cycles=300,
    dt=5.0,
    settling=3,
    spin_up=5000.0,
    observe=ObservingNetwork(every=55.47, variance=4.0, shift=True),
    trajectories=1,
    states=3500,
    interval=5.0,
    memory=250.0,
)

# Radiosondes every six hours, with errors of 1 m/s, 1 K and 1 hPa, and a library of two years
ATMOSPHERE = Experiment(
    cycles=240,
    dt=6.0,
    settling=3,
    spin_up=2880.0,
    observe=ObservingNetwork(variance=1.0),
    trajectories=1,
    states=2920,
    interval=6.0,
    stations=120,
    start=0.2,
    scored="u",
    memory=120.0,
)

BY_MODEL: dict[type, Experiment] = {DoubleGyre: DOUBLE_GYRE, Atmosphere: ATMOSPHERE}


def experiment_of(model: Any) -> Experiment:
    """A user's own model gets the paper's experiment."""
    return next((experiment for kind, experiment in BY_MODEL.items() if isinstance(model, kind)), LORENZ96)
