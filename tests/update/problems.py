"""Calling an update directly, about a mean of zero."""

import numpy as np

from pcanen.observations.members import observe_members
from pcanen.observations.space import ObsSpace
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Prior


def space_of(observations, anomalies):
    """The usable rows, with HA."""
    zero = np.zeros(anomalies.grid.shape)
    space = ObsSpace.of(observations, anomalies.grid, zero[None])
    return observe_members(space[space.used], zero, anomalies)[0]


def local_update(
    anomalies, space, localization, factors=None, stride=None, keep_members=False, tiles=None, scheme=None
):
    """The posterior, whose mean is the increment."""
    prior = Prior(np.zeros(anomalies.grid.shape), anomalies, factors)
    return LocalUpdate(stride, tiles, scheme)(prior, space, localization, anomalies.members if keep_members else 0)
