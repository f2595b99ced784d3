"""Applying H to an ensemble, and keeping HA in step when the ensemble is scaled."""

from dataclasses import replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, Joined, Variances, read_all
from pcanen.observations.flags import COMPARED, Flag
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, Floats


def observe_members(
    space: ObsSpace, mean: Array, anomalies: Anomalies, *, variances: bool = False
) -> tuple[ObsSpace, Variances | None]:
    """The space with HA, and the members' `variances` if asked, which then take no second reading of them.

    A nonlinear H is applied to each whole member. HA is then the results less their mean, and that mean is the
    background (Houtekamer and Mitchell 2001). A row for which some member gives no number is missing.
    """
    obs_anomalies, sizes = observe_anomalies(space.operator.linear, anomalies, variances=variances)
    nonlinear = space.operator.nonlinear
    if not nonlinear.any():
        return replace(space, obs_anomalies=obs_anomalies), sizes

    operator, centre = space.operator[nonlinear], mean.astype(np.float64).ravel()
    equivalents = np.array([operator(centre + anomaly.ravel()) for anomaly in read_all(anomalies)])
    failed = np.zeros(len(space), bool)
    failed[nonlinear] = ~np.isfinite(equivalents).all(axis=0)
    equivalents[:, failed[nonlinear]] = space.background[failed]
    obs_anomalies[:, nonlinear] = equivalents - equivalents.mean(axis=0)
    background = space.background.copy()
    background[nonlinear] = equivalents.mean(axis=0)
    background = np.where(_has_equivalents(space), space.background, background)
    flags = np.where(failed & np.isin(space.flags, COMPARED), np.int8(Flag.MISSING), space.flags)
    return replace(space, obs_anomalies=obs_anomalies, background=background, flags=flags), sizes


def observe_forecasts(space: ObsSpace, mean: Array, anomalies: Anomalies) -> Floats:
    """HA of the true forecasts, from their own `equivalents` at the rows that have them."""
    obs_anomalies = observe_members(space, mean, anomalies)[0].obs_anomalies
    if space.equivalents is not None:
        rows = _has_equivalents(space)
        obs_anomalies[:, rows] = space.equivalents[:, rows] - space.equivalents[:, rows].mean(axis=0)
    return obs_anomalies


def scale_members(space: ObsSpace, mean: Array, anomalies: Anomalies, factors: Floats) -> ObsSpace:
    """The space for members whose variances are multiplied by `factors`. It takes over the old space's HA.

    `factors` has an entry for each variable, and one more for the rows of none. H is applied again only for the
    rows that no one factor describes: the nonlinear ones, and those that mix variables whose factors differ.
    """
    if (factors == 1).all():
        return space
    np.multiply(space.obs_anomalies, np.sqrt(factors)[space.locations.variables], out=space.obs_anomalies)
    space = replace(space)  # which forgets the cached variance
    again = space.operator.nonlinear
    if np.ptp(factors):
        again = again | _mixes_variables(space)
    if space.equivalents is not None and len(space.equivalents) > 1:
        again = again & ~_has_equivalents(space)
    if not again.any():
        return space

    scaled = Joined((anomalies,), (np.sqrt(factors)[space.grid.layer_variables],))
    observed = observe_members(space[again], mean, scaled)[0]
    background, flags = space.background.copy(), space.flags.copy()
    space.obs_anomalies[:, again], background[again], flags[again] = (
        observed.obs_anomalies,
        observed.background,
        observed.flags,
    )
    return replace(space, background=background, flags=flags)


def scale_cells(space: ObsSpace, factors: Array | None) -> ObsSpace:
    """The space for members whose variance is multiplied by `factors`, which vary slowly from cell to cell."""
    if factors is None:
        return space
    shape = space.grid.stacked_shape
    at_rows = np.broadcast_to(factors, shape)[np.unravel_index(space.locations.cells, shape)]
    np.multiply(space.obs_anomalies, np.sqrt(at_rows), out=space.obs_anomalies)
    return replace(space)


def _has_equivalents(space: ObsSpace) -> Booleans:
    return np.zeros(len(space), bool) if space.equivalents is None else ~np.isnan(space.equivalents[0])


def _mixes_variables(space: ObsSpace) -> Booleans:
    linear = space.operator.linear
    variables = space.grid.layer_variables[linear.cells // space.grid.layer_size]
    foreign = (variables != np.repeat(space.locations.variables, linear.counts)) & (linear.weights != 0)
    return linear.sum_rows(foreign) > 0
