"""Each built-in model's own experiment, which fills in whatever `twin`, `simulate` and `train` are not given."""

from dataclasses import dataclass
from typing import Any

from pcanen.experiments.observing import ObservingNetwork
from pcanen.models.double_gyre import DoubleGyre


@dataclass(frozen=True)
class Experiment:
    """Times are the model's own.

    Attributes:
        cycles, dt: the length of a twin, and the time between its analyses.
        settling: the first one in so many cycles is left out of the scores.
        spin_up: how long a run takes to forget how it began.
        trajectories, states, interval: the runs of a library, the states of each, and the time between them.
    """

    cycles: int
    dt: float
    settling: int
    spin_up: float
    observe: ObservingNetwork
    trajectories: int
    states: int
    interval: float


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
)


def experiment_of(model: Any) -> Experiment:
    """A user's own model gets the paper's experiment."""
    return DOUBLE_GYRE if isinstance(model, DoubleGyre) else LORENZ96
