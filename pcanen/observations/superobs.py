"""Superobs: the observations that lie between the same grid points, merged into one."""

from dataclasses import replace

import numpy as np

from pcanen.geometry.locations import Locations
from pcanen.geometry.metric import wrapped
from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace, number_labels
from pcanen.support.arrays import Array, Floats, Indices, ratio, totals

_SHARED = 0.01  # of a row's error variance is taken to be common to a cell, however many rows it has
_SPOT = 8  # rows whose interpolation weights agree to one part in this many are at one spot
_LEAST_PAIRS = 10  # at one spot, to measure the noise by
_WILD = 10.0  # a cell whose scatter is this many times the usual answers for it alone


def merge_superobs(space: ObsSpace) -> ObsSpace:
    """One row for each set of cells: the mean of the values and of the rows of H, weighted by 1 / R.

    Rows of different types, bearings or layers stay apart, and an outlier stays alone. With n rows of
    variance R in a cell, the mean's error variance is

        R (noise / n + (structure + 0.01) (1 - 1 / n))

    Both terms are measured on each layer, in units of R. `noise`, at least 1, is the scatter of innovations at
    one spot, which averages out. `structure` is what more they scatter across a cell. That is signal finer than
    the grid, or error that neighbours share, and does not average out.
    """
    labels = _label_mergeable(space)
    firsts, groups = _number_keys(space.operator.linear.hash_rows(labels))
    if len(firsts) == len(space):
        return space
    precision = 1 / space.variance
    total = totals(groups, precision)
    shares = precision / total[groups]

    merged = space[firsts]
    spots = space.operator.linear.hash_rows(labels, _SPOT)
    strata = np.unique(
        (merged.layers * len(space.obs_types) + merged.types) * len(Flag) + merged.flags, return_inverse=True
    )[1]
    noise, structure = _measure_scatter(space.innovation, precision, groups, spots, strata)
    common = (structure + _SHARED) * (np.bincount(groups) - 1)

    def mean(column: Floats) -> Floats:
        return totals(groups, shares * column)

    operator = space.operator.average(groups, shares, firsts)
    locations = _average_locations(space, groups, shares, firsts)
    merged = replace(
        merged,
        operator=operator,
        locations=replace(locations, cells=operator.linear.heaviest_cells(locations.cells)),
        values=mean(space.values),
        variance=(noise + common) / total,
        background=mean(space.background),
        times=None if space.times is None else mean(space.times),
        equivalents=None if space.equivalents is None else np.array([mean(row) for row in space.equivalents]),
        climate=None if space.climate is None else space.climate.average(groups, shares, firsts),
    )
    return space.reduce_to(merged, groups)


def _label_mergeable(space: ObsSpace) -> Indices:
    """A number that rows share if they may be merged, provided that they weigh the same cells."""
    columns = [space.kinds, space.types, space.locations.variables, space.flags]
    if space.equivalents is not None:
        columns.append(np.isnan(space.equivalents[0]))
    by_platform = np.array([obs_type.bias == "platform" for obs_type in space.obs_types.values()])
    if by_platform.any() and space.platforms is not None:
        columns.append(number_labels(space.platforms) * by_platform[space.types])
    labels = np.zeros(len(space), np.intp)
    for column in columns:
        labels = labels * (int(column.max(initial=0)) + 2) + column + 1
    alone = (space.kinds < 0) | (space.flags == Flag.OUTLIER)
    return np.where(alone, -1 - np.arange(len(space)), labels)


def _measure_scatter(
    innovation: Floats, precision: Floats, groups: Indices, spots: Array, strata: Indices
) -> tuple[Floats, Floats]:
    """Each group's `noise` and `structure`, pooled over its stratum: the groups of its layer and type."""
    squares, freedom = _chi_squares(innovation, precision, groups)
    within = ratio(squares, freedom)
    tame = within <= _WILD * max(float(np.median(within[freedom > 0])), 1)

    def pool(values: Floats, of_strata: Indices) -> Floats:
        return totals(of_strata, values, strata.max() + 1)[strata]

    pooled_freedom = pool(freedom * tame, strata)
    across = ratio(pool(squares * tame, strata), pooled_freedom)
    crowded = np.flatnonzero((freedom > 0)[groups] & tame[groups])
    firsts, spot = _number_keys(spots[crowded])
    spot_squares, spot_freedom = _chi_squares(innovation[crowded], precision[crowded], spot)
    spot_strata = strata[groups[crowded[firsts]]]
    pairs = pool(spot_freedom, spot_strata)
    measured = pairs >= _LEAST_PAIRS
    noise = np.where(measured, ratio(pool(spot_squares, spot_strata), pairs), 1)
    two_errors = 2 * np.sqrt(2 / np.maximum(np.where(measured, pairs, pooled_freedom), 1))
    noise = np.minimum(noise * (1 + two_errors), across)
    structure = np.where(tame, across, within) - noise

    # A lone row keeps its own error, unless most rows of its layer are merged and show that error to be too small.
    dense = 2 * pool(freedom, strata) > pool(freedom + 1.0, strata)
    return np.maximum(np.where(freedom > 0, noise, across * dense), 1), structure


def _chi_squares(innovation: Floats, precision: Floats, groups: Indices) -> tuple[Floats, Floats]:
    """Each group's chi-square about its own mean, and its degrees of freedom."""
    mean = np.bincount(groups, precision * innovation) / np.bincount(groups, precision)
    return totals(groups, precision * (innovation - mean[groups]) ** 2), totals(groups, np.ones(len(groups))) - 1


def _average_locations(space: ObsSpace, groups: Indices, shares: Floats, firsts: Indices) -> Locations:
    def mean(values: Floats, period: float) -> Floats:
        """Taken the short way across a seam."""
        return values[firsts] + np.bincount(groups, shares * wrapped(values - values[firsts][groups], period))

    locations, grid = space.locations, space.grid
    positions = np.stack(list(map(mean, locations.positions.T, grid.metric.periods)), axis=1)
    return replace(locations[firsts], positions=positions, levels=mean(locations.levels, grid.vertical_period))


def _number_keys(keys: Array) -> tuple[Indices, Indices]:
    """The first row with each key, in the rows' order, and each row's place in that list."""
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    is_first = np.zeros(len(keys), bool)
    is_first[firsts] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[firsts][groups]
