"""The analysis at the observations' own locations only, which costs little and needs no fields."""

import math
from typing import NamedTuple

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array
from pcanen.update.letkf.lattice import Nodes
from pcanen.update.letkf.pools import pool_observations
from pcanen.update.letkf.weights import node_values, solve_weights

_WEIGHT_BYTES = 2**26
_LEAST_SAMPLE, _MOST_SAMPLE = 100, 300
_SAMPLE_WORK = 300 * 50**2  # rows times the square of the members


class AtObservations(NamedTuple):
    """The analysis less the forecast, and its error variance, at some observations."""

    increment: Array
    variance: Array


def analyze_at_observations(
    space: ObsSpace,
    localization: Localization,
    rows: Array,
    groups: Array | None = None,
    radius: float | None = None,
    stride: int | None = None,
) -> AtObservations:
    """The one-scale analysis at the observations `rows`, each a node of its own.

    Args:
        groups: a whole number for every observation. Each row is analysed without those of its own group.
        radius: in place of the localization's. A type that has a radius keeps it.
        stride: as in `LocalUpdate`, 1 gives every observation its own taper.
    """
    rows = np.arange(len(space))[rows]
    increment, variance = np.zeros((2, len(rows)))
    if not len(rows):
        return AtObservations(increment, variance)
    if radius is not None:
        localization = localization.with_radius(radius)
    locations, dtype = space.locations, space.obs_anomalies.dtype
    pools = pool_observations(space, localization, exact=stride == 1, groups=groups)
    for selection, chosen in pools.split_by_selection(locations.variables[rows]):
        count = math.ceil(8 * node_values(pools.members, symmetric=False) * len(chosen) / _WEIGHT_BYTES)
        for part in np.array_split(chosen[np.argsort(locations.positions[rows[chosen], 0], kind="stable")], count):
            batch = rows[part]
            nodes = Nodes.at(locations.positions[batch], locations.levels[batch])
            withheld = None if groups is None else groups[batch]
            weights = solve_weights(nodes, pools, selection, dtype, scheme=None, groups=withheld)
            obs_anomalies = np.ascontiguousarray(space.obs_anomalies[:, None, batch], dtype)
            analysis = weights.apply(obs_anomalies, np.arange(len(batch)), keep=0)
            increment[part], variance[part] = analysis.increment[0], analysis.spread[0] ** 2
    return AtObservations(increment, variance)


def degrees_of_freedom(space: ObsSpace, localization: Localization, among: Array | None = None) -> float:
    """The trace of HK: the sum over observations of the analysis's variance there over their own.

    `among` has the rows to sum over, if not all. With many, it is estimated from a sample of them.
    """
    rows = np.arange(len(space)) if among is None else among
    count, sample = len(rows), np.clip(_SAMPLE_WORK // space.members**2, _LEAST_SAMPLE, _MOST_SAMPLE)
    if count > sample:  # steps of the golden ratio are evenly spread, and in tune with no period in a table
        rows = rows[(np.arange(sample) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(np.intp)]
    shares = analyze_at_observations(space, localization, rows).variance / space.variance[rows]
    return float(shares.sum() * count / max(len(rows), 1))
