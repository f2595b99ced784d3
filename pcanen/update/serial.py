"""The localized serial update, on one scale or two."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.arrays import Array, Floats
from pcanen.errors import PcanenError, floats, warn
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites, at_indices
from pcanen.geometry.localization import Localization
from pcanen.geometry.scales import Scales
from pcanen.kernels.runtime import threaded
from pcanen.kernels.taper import TILE
from pcanen.kernels.update import replay, sweep
from pcanen.observations.table import Located, Observations, locate
from pcanen.update.serial_plan import plans

_THREAD_WORK = 2**22  # multiply-adds that repay waking a thread


def serial_update(
    mean: ArrayLike,
    anomalies: ArrayLike,
    observations: Observations,
    localization: Localization | None = None,
) -> tuple[Floats, Array]:
    """Assimilate observations one at a time, by the square-root filter of Whitaker and Hamill (2002).

    `mean` has the grid's shape and `anomalies`, the members minus their mean, (members, *shape). Returns
    new arrays of both; float32 anomalies stay float32 and take half the time. Without localization the
    result is the Kalman filter's for the ensemble's covariance.

    >>> mean, anomalies = serial_update([0.0], [[1.0], [-1.0]], Observations([0], [3.0], 1.0))
    >>> mean.round(6)
    array([2.])
    """
    if localization is None:
        localization = Localization(Grid(floats("mean", mean).shape), math.inf)
    grid = grid_of(localization)
    mean, anomalies = grid.state("mean", mean), grid.states("anomalies", anomalies)
    if len(anomalies) < 2:
        raise PcanenError(f"anomalies has {len(anomalies)} member; a covariance needs at least 2")
    mean, anomalies = update(mean, anomalies, locate(observations, grid), localization)
    return grid.restore(mean), grid.restore(anomalies)


def grid_of(localization: Localization) -> Grid:
    if not isinstance(localization, Localization):
        raise PcanenError(f"localization must be a pcanen.Localization, not {type(localization).__name__}")
    return localization.grid


def update(mean: Array, anomalies: Array, located: Located, localization: Localization) -> tuple[Array, Array]:
    """`serial_update` on arrays that are already checked, with zeros in masked cells."""
    if not len(located) or not (anomalies[0].any() or anomalies.any()):
        cause = "the ensemble has no spread" if len(located) else "no observation is usable"
        warn(f"{cause}, so the analysis is the forecast")
        return mean.astype(np.float64), anomalies.copy()
    scheme = _one_scale if localization.large is None else _two_scales
    increment, anomalies = scheme(anomalies, located.sites, located.innovation(mean), located.variance, localization)
    if not np.isfinite(increment).all():
        raise PcanenError("the update overflowed; rescale the state, or give float64 anomalies")
    return mean + increment, anomalies


def _one_scale(
    anomalies: Array, sites: Sites, innovation: Array, variance: Array, localization: Localization
) -> tuple[Array, Array]:
    """The mean's increment, and the new anomalies."""
    members = len(anomalies)
    source = anomalies.reshape(members, -1)
    out, increment = np.empty_like(source), np.zeros(source.shape[1])
    tiles = math.ceil(increment.size / TILE)
    for plan in plans(localization, sites, source.dtype):
        residual = innovation[plan.rows] - (sites[plan.rows].observe(increment) if plan.rows.start else 0)
        seen = np.zeros((len(residual), members), out.dtype)
        steps = np.empty((len(residual), members + 1), out.dtype)
        given = plan.support, plan.operator, residual, variance[plan.rows], plan.blocks
        jobs = [partial(sweep, source, *given, seen, steps)] + [plan.schedule] * (not plan.is_complete)
        threaded(_run, len(jobs), jobs, grain=1 if members * plan.entries > _THREAD_WORK else 2)
        schedule = plan.schedule()
        grain = 1 + tiles * _THREAD_WORK // (2 * members * schedule[2].size + out.size)
        threaded(replay, tiles, source, out, increment, schedule, seen, steps, grain=grain)
        source = out
    return increment.reshape(anomalies.shape[1:]), out.reshape(anomalies.shape)


def _run(start: int, stop: int, jobs: Sequence[Callable[[], Any]]) -> None:
    for job in jobs[start:stop]:
        job()


def _two_scales(
    anomalies: Array, sites: Sites, innovation: Array, variance: Array, localization: Localization
) -> tuple[Array, Array]:
    """Update the large scales and then the small, taking the two as uncorrelated.

    To the large scales, small-scale error is more observation noise. They are updated on a coarse grid,
    where the observations in each cell merge into one, so the wide radius costs little.
    """
    assert localization.large is not None
    scales, wide = localization.large
    mask = localization.grid.mask
    coarse = scales.coarsen(anomalies)
    small = scales.refine(coarse)
    np.subtract(anomalies, small, out=small)

    seen = sites.observe(small.reshape(len(small), -1))
    noise = variance + np.einsum("mk,mk->k", seen, seen) / (len(small) - 1)
    large_increment, coarse = _one_scale(coarse, *on_coarse_grid(scales, sites, innovation, noise), wide)

    large_increment = scales.refine(large_increment)
    residual = innovation - sites.observe(large_increment.ravel())
    increment, anomalies = _one_scale(small, sites, residual, variance, localization)
    increment += large_increment
    anomalies += scales.refine(coarse)
    if mask is not None:
        increment[mask], anomalies[:, mask] = 0, 0
    return increment, anomalies


def on_coarse_grid(scales: Scales, sites: Sites, innovation: Array, variance: Array) -> tuple[Sites, Array, Array]:
    """The sites, innovations and variances with those in each coarse cell merged. Rotated rows stay apart."""
    plain = ~sites.rotated
    cells, cell_of = np.unique(scales.nearest(sites.nearest[plain]), return_inverse=True)
    precision = np.bincount(cell_of, 1 / variance[plain])
    merged = np.bincount(cell_of, innovation[plain] / variance[plain]) / precision
    if plain.all():
        return at_indices(scales.coarse, cells), merged, 1 / precision
    rotated = sites[~plain]
    corners = rotated.cells.shape[1]
    coarse = replace(
        at_indices(scales.coarse, np.append(cells, scales.nearest(rotated.nearest))),
        cells=np.vstack([np.repeat(cells[:, None], corners, axis=1), scales.nearest(rotated.cells)]),
        weights=np.vstack([np.repeat(np.eye(1, corners), len(cells), axis=0), rotated.weights]),
    )
    return coarse, np.append(merged, innovation[~plain]), np.append(1 / precision, variance[~plain])
