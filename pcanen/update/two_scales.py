"""What both updates need to analyse the large scales and then the small, which are taken as uncorrelated."""

from dataclasses import replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.locations import Locations
from pcanen.geometry.scales import Scales
from pcanen.observations.members import observe_members
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, totals


def split_space(space: ObsSpace, mean: Array, large: Anomalies) -> tuple[ObsSpace, ObsSpace]:
    """The space for the `large` scales of the members, and that for the rest of them.

    To the large scales, small-scale error is more observation noise.
    """
    large_at_rows = np.nan_to_num(observe_members(space, mean, large)[0].obs_anomalies)
    for_small = replace(space, obs_anomalies=space.obs_anomalies - large_at_rows)
    for_large = replace(space, obs_anomalies=large_at_rows, variance=space.variance + for_small.ensemble_variance)
    return for_large, for_small


def observe_increment(space: ObsSpace, mean: Array, increment: Array) -> Floats:
    """H(x + increment) - H(x)."""
    if not space.operator.nonlinear.any():
        return space.operator(increment.ravel())
    return np.nan_to_num(space.operator((mean + increment).ravel()) - space.operator(mean.ravel()))


def coarsen_space(space: ObsSpace, scales: Scales) -> ObsSpace:
    """The space on the coarse grid. Plain averages of the state that are in one coarse cell become one row there."""
    coarse, linear = scales.coarse, space.operator.linear
    cells = scales.nearest(space.locations.cells)
    if not space.is_linear:
        return replace(space, grid=coarse, locations=replace(space.locations, cells=cells))

    plain = linear.is_average
    keys = np.where(
        plain, cells * len(space.obs_types) + space.types, coarse.size * len(space.obs_types) + np.arange(len(space))
    )
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    precision = totals(groups, 1 / space.variance)
    operator = LinearOperator.at_cells(cells[firsts], coarse.size)
    if len(others := np.flatnonzero(~plain[firsts])):
        fine = linear[firsts[others]]
        moved = LinearOperator.from_rows(fine.counts, scales.nearest(fine.cells), fine.weights, coarse.size)
        operator = operator.replace_rows(others, moved)
    return replace(
        space[firsts],
        grid=coarse,
        operator=operator,
        locations=Locations.of_cells(coarse, cells[firsts]),
        values=totals(groups, space.innovation / space.variance) / precision,
        variance=1 / precision,
        background=np.zeros(len(firsts)),
    )
