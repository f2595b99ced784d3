"""Independent random streams from one seed.

Each purpose has its own stream, so a library or a training run never replays a twin experiment's
truth, whatever the seeds, and a method's draws never move the observations.
"""

from enum import IntEnum

import numpy as np

from pcanen.support.errors import whole


class Stream(IntEnum):
    TRUTH = 0
    OBSERVATIONS = 1
    FIRST_FORECAST = 2
    MEMBERS = 3
    LIBRARY = 4
    TRAINING = 5
    TRAINING_TWINS = 6
    VALIDATION = 7


def generator(seed: int, stream: Stream, *counters: int) -> np.random.Generator:
    """Counters (a cycle, a round) give a resumed run the draws of an unbroken one."""
    return np.random.default_rng(np.random.SeedSequence(whole("seed", seed, 0), spawn_key=(stream, *counters)))
