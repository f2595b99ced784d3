"""The serial square-root update of Whitaker and Hamill (2002), with the taper on the gain. It is the paper's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.ensemble.anomalies import InMemory, read_all, spread_of, whole_tile
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.kernels.runtime import threaded
from pcanen.kernels.taper import TILE
from pcanen.kernels.update import replay, sweep
from pcanen.observations.members import observe_members
from pcanen.observations.space import ObsSpace
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, floats
from pcanen.update import two_scales
from pcanen.update.gain_factors import GainFactors
from pcanen.update.protocol import Change, Posterior, Prior, check_localization, warn_of_no_update
from pcanen.update.serial_plan import Schedule, plan_batches

_Updated = tuple[Array, Array]  # the mean's increment, and the new anomalies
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

    >>> mean, anomalies = pcanen.serial_update([0.0], [[1.0], [-1.0]], pcanen.Observations([0], [3.0], 1.0))
    >>> mean.round(6)
    array([2.])
    """
    if localization is None:
        localization = Localization(Grid(floats("mean", mean).shape), math.inf)
    grid = check_localization(localization).grid
    mean, anomalies = grid.state("mean", mean), grid.states("anomalies", anomalies)
    if len(anomalies) < 2:
        raise PcanenError(f"anomalies has {len(anomalies)} member; a covariance needs at least 2")
    space = ObsSpace.of(observations, grid, mean)
    for name, obs_type in space.obs_types.items():
        if obs_type.bias or isinstance(obs_type.anomaly_from, str):
            raise PcanenError(f"type {name} needs a bias or a library's mean, which only a method has; use a preset")
    space = space[space.used]
    if not space.is_linear or localization.large is not None:
        space = observe_members(space, mean, InMemory(grid, anomalies))[0]
    [(increment, anomalies)] = _update(mean, [anomalies], space[space.used], localization)
    return grid.restore(mean + increment), grid.restore(anomalies)


class SerialUpdate:
    """Each observation in turn updates the members, and so what the later observations see. All members are held."""

    def __call__(self, prior: Prior, space: ObsSpace, localization: Localization, keep: int) -> Posterior:
        anomalies = prior.scale_field(read_all(prior.anomalies))
        ensembles = [anomalies, *(_fill_up(read_all(other), anomalies) for other in prior.others)]
        updated = _update(prior.mean, ensembles, space, localization)
        if prior.gain_factors is not None:
            _scale_gain(prior.gain_factors, ensembles, updated)
        (increment, anomalies), *updated = updated
        others = [
            Change(change, Store(members[: other.members]), spread_of(members[: other.members]))
            for other, (change, members) in zip(prior.others, updated, strict=True)
        ]
        return Posterior(prior.mean + increment, Store(anomalies), spread_of(anomalies), {"update": "serial"}, others)


def _scale_gain(factors: GainFactors, ensembles: list[Array], updated: list[_Updated]) -> None:
    """Take each cell of `updated` back toward `ensembles`, in place."""
    layers = np.flatnonzero(factors.at_nodes.min(axis=1) < 1)
    kept, flat = factors.read(layers, whole_tile(factors.grid)), (len(factors.at_nodes), factors.grid.layer_size)
    for before, (increment, after) in zip(ensembles, updated, strict=True):
        old, new = before.reshape(-1, *flat), after.reshape(-1, *flat)
        increment.reshape(flat)[layers] *= kept
        for layer, share in zip(layers.tolist(), kept, strict=True):
            new[:, layer] = share * new[:, layer] + (1 - share) * old[:, layer]


def _fill_up(leading: Array, like: Array) -> Array:
    members = np.zeros_like(like, order="C")
    members[: len(leading)] = leading
    return members


def _update(mean: Array, ensembles: list[Array], space: ObsSpace, localization: Localization) -> list[_Updated]:
    """The first of `ensembles` is observed. The others are more of the same state, at the same places."""
    if not len(space) or not (ensembles[0][0].any() or ensembles[0].any()):
        warn_of_no_update(space)
        return [(np.zeros(mean.shape), anomalies.copy()) for anomalies in ensembles]
    if localization.large is None:
        updated = _update_one_scale(ensembles, space, localization)
    else:
        updated = _update_two_scales(mean, ensembles, space, localization)
    if not all(np.isfinite(increment).all() for increment, _ in updated):
        raise PcanenError("the update overflowed; rescale the state, or give float64 anomalies")
    return updated


def _update_one_scale(ensembles: list[Array], space: ObsSpace, localization: Localization) -> list[_Updated]:
    """A linear H is applied to the members as they change.

    For any other, HA is updated beside the state, as if each row were one more cell at its location (Anderson 2001).
    """
    (members, *shape), dtype = ensembles[0].shape, ensembles[0].dtype
    states = [anomalies.reshape(members, -1) for anomalies in ensembles]
    new_states, increments = [np.empty_like(state) for state in states], np.zeros((len(states), states[0].shape[1]))
    joined = None if space.is_linear else np.array(space.obs_anomalies, dtype, order="C")
    joined_increment = np.zeros(len(space))
    for plan in plan_batches(space, localization, dtype):
        innovation = space.innovation[plan.rows]
        if joined is not None:
            innovation = innovation - joined_increment[plan.rows]
        elif states is new_states:
            innovation = innovation - space.operator[plan.rows](increments[0])
        obs_anomalies = np.zeros((len(innovation), members), dtype)
        steps = np.empty((len(innovation), members + 1), dtype)
        observed = plan.support, plan.operator, innovation, space.variance[plan.rows], plan.blocks
        jobs = [partial(sweep, states[0] if joined is None else joined, *observed, obs_anomalies, steps), plan.on_state]
        shared_out = members * plan.entries > _THREAD_WORK and not plan.is_complete
        threaded(_run_jobs, len(jobs), jobs, grain=1 if shared_out else 2)
        for state, new_state, increment in zip(states, new_states, increments, strict=True):
            _replay(state, new_state, increment, plan.on_state(), obs_anomalies, steps)
        if joined is not None and not plan.is_last:
            _replay(joined, joined, joined_increment, plan.on_observations(), obs_anomalies, steps)
        states = new_states
    return [
        (increment.reshape(shape), state.reshape(members, *shape))
        for increment, state in zip(increments, new_states, strict=True)
    ]


def _run_jobs(start: int, stop: int, jobs: Sequence[Callable[[], Any]]) -> None:
    for job in jobs[start:stop]:
        job()


def _replay(
    before: Array, after: Array, increment: Array, schedule: Schedule, obs_anomalies: Array, steps: Array
) -> None:
    """Apply a batch's recorded steps to the anomalies `before`, (members, points)."""
    tiles = math.ceil(increment.size / TILE)
    grain = 1 + tiles * _THREAD_WORK // (2 * len(before) * schedule.tapers.size + after.size)
    threaded(replay, tiles, before, after, increment, tuple(schedule), obs_anomalies, steps, grain=grain)


def _update_two_scales(
    mean: Array, ensembles: list[Array], space: ObsSpace, localization: Localization
) -> list[_Updated]:
    """Update the large scales on a coarse grid, where the wide radius costs little, and then the small scales."""
    assert localization.large is not None
    scales, wide = localization.large
    grid = localization.grid
    coarse = [scales.coarsen(anomalies) for anomalies in ensembles]
    large = [scales.refine(waves) for waves in coarse]
    for_large, for_small = two_scales.split_space(space, mean, InMemory(grid, large[0]))
    small = [np.subtract(anomalies, waves, out=waves) for anomalies, waves in zip(ensembles, large, strict=True)]

    on_coarse = _update_one_scale(coarse, two_scales.coarsen_space(for_large, scales), wide)
    large_increments = [scales.refine(increment) for increment, _ in on_coarse]
    explained = two_scales.observe_increment(space, mean, large_increments[0])
    updated = _update_one_scale(small, replace(for_small, background=space.background + explained), localization)
    for (increment, anomalies), large_increment, (_, waves) in zip(updated, large_increments, on_coarse, strict=True):
        increment += large_increment
        anomalies += scales.refine(waves)
        if grid.mask is not None:
            increment[grid.mask], anomalies[:, grid.mask] = 0, 0
    return updated
