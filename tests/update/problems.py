"""Calling an update directly, about a mean of zero."""

import numpy as np

from pcanen.observations.members import observe_members
from pcanen.observations.space import ObsSpace
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Prior


def space_of(observations, anomalies):
    """The usable rows, with HA."""
    zero = np.zeros(anomalies.grid.shape)
    space = ObsSpace.of(observations, anomalies.grid, zero)
    return observe_members(space[space.used], zero, anomalies)[0]


def local_update(
    anomalies, space, localization, factors=None, stride=None, keep_members=False, tiles=None, scheme=None
):
    """The posterior, whose mean is the increment. `factors` are on each variable's variance."""
    scales = None if factors is None else np.sqrt(factors)[anomalies.grid.layer_variables]
    prior = Prior(np.zeros(anomalies.grid.shape), anomalies, scales)
    return LocalUpdate(stride, tiles, scheme)(prior, space, localization, anomalies.members if keep_members else 0)


def assert_same(posterior, expected, **tolerances):
    np.testing.assert_allclose(posterior.mean, expected.mean, **tolerances)
    np.testing.assert_allclose(posterior.members.array, expected.members.array, **tolerances)
    np.testing.assert_allclose(posterior.spread, expected.spread, **tolerances)
