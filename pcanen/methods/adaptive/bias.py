"""Observation bias: an offset for a type or a platform, estimated against the types that have none.

With X marking each row's offset, the innovations are d = X b + e, where e has the covariance S = HPH' + R. Each cycle
measures b by generalised least squares, and a Kalman filter weighs that against the earlier cycles (Dee 2005).
Unbiased rows nearby show the forecast's own error, and so anchor b.

Two variances are matched to the innovations (Dee 1995). S gains an error that all rows share, if their mean is beyond
chance, so a surge is left to the state. And an offset that is still beyond chance has changed, and is learned afresh.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.kernels.runtime import one_blas_thread
from pcanen.methods.adaptive.blocks import gaussian_taper, neighbourhoods
from pcanen.methods.adaptive.memory import Memory
from pcanen.observations.flags import Flag
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, Indices, group_medians, ratio, totals
from pcanen.support.errors import PcanenError

_PREFIX, _COMPARED = "bias/", "compared/"
_ROWS = 1500  # of the biased rows, and of the others, that a cycle's estimate rests on
_FEWEST_OF_AN_OFFSET = 10
_BLOCK_ROWS = 750
_DRIFT = 0.01  # the variance of an offset's change in a cycle, over that of the cycle's measurement
_BEYOND_CHANCE = 9.0  # variances


class Offset(NamedTuple):
    value: float
    information: float  # 1 / the variance of its error
    rival: float = math.nan  # what its rows last showed, if the checks rejected them


@dataclass(frozen=True)
class BiasState:
    """The offsets by name: that of a type, or `type/platform`. `compared` has each type's count of rows so far."""

    offsets: dict[str, Offset]
    compared: dict[str, int]

    @classmethod
    def load(cls, memory: Memory) -> "BiasState":
        offsets, compared = (
            {key.removeprefix(prefix): array.tolist() for key, array in memory.items() if key.startswith(prefix)}
            for prefix in (_PREFIX, _COMPARED)
        )
        return cls({name: Offset(*numbers) for name, numbers in offsets.items()}, compared)

    def store(self, memory: Memory) -> None:
        memory.update({_PREFIX + name: np.array(offset) for name, offset in self.offsets.items()})
        memory.update({_COMPARED + name: np.array(count) for name, count in self.compared.items()})

    def summary(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {"offset": value, "error": information**-0.5 if information else None}
            for name, (value, information, _) in self.offsets.items()
        }

    def of(self, names: list[str]) -> Floats:
        """The fields of those offsets, (3, names)."""
        return np.array([self.offsets.get(name, Offset(0.0, 0.0)) for name in names]).T

    def with_offsets(self, names: list[str], *fields: Floats) -> "BiasState":
        offsets = map(Offset, *(field.tolist() for field in fields))
        return replace(self, offsets=self.offsets | dict(zip(names, offsets, strict=True)))


def remove_known_bias(space: ObsSpace, state: BiasState) -> tuple[ObsSpace, BiasState]:
    """Take each offset off its rows.

    One that is not yet known, or whose rows bear out its rival, starts as their median innovation, for the checks.
    That is counted from the median of the unbiased rows.
    """
    counts = zip(space.obs_types, np.bincount(space.types, minlength=len(space.obs_types)).tolist(), strict=True)
    compared = {name: state.compared.get(name, 0) + count for name, count in counts if name}
    state = replace(state, compared=state.compared | compared)
    names, groups = _group_rows(space)
    if not names:
        return space, state
    biased, anchors, layers = groups >= 0, (groups < 0) & space.used, space.layers
    usual = group_medians(layers[anchors], space.innovation[anchors], layers.max() + 1)
    usual[np.bincount(layers[anchors], minlength=len(usual)) < 3] = 0  # fewer cannot outvote a bad one
    medians = group_medians(groups[biased], (space.innovation - usual[layers])[biased])
    values, information, rivals = state.of(names)
    afresh = (information == 0) | (np.abs(medians - rivals) < np.abs(medians - values))
    values = np.where(afresh, medians, values)
    return _subtract(space, values, groups), state.with_offsets(names, values, information * ~afresh)


def estimate_bias(
    space: ObsSpace, localization: Localization, state: BiasState, rng: np.random.Generator
) -> tuple[ObsSpace, BiasState]:
    """Correct the offsets by what is left in the innovations, and take the correction off too."""
    names, groups = _group_rows(space)
    if not names:
        return space, state
    values, information, _ = state.of(names)
    rows, sums = _sample_rows(space, groups, len(names), rng), np.zeros((2, len(names)))
    with one_blas_thread():
        for block in neighbourhoods(space.locations[rows], localization, _BLOCK_ROWS):
            own = groups[rows[block]]
            sums[:, np.unique(own[own >= 0])] += _measure(space[rows[block]], own, values, localization)
    today, measured = sums[0], ratio(sums[1], sums[0])

    information = information / (1 + _DRIFT * ratio(information, today))
    has_changed = measured**2 * today * information > _BEYOND_CHANCE * (today + information)
    information = today + np.where(has_changed, 0, information)
    corrections = ratio(today, information) * measured

    biased = groups >= 0
    rejected = 2 * totals(groups[biased], space.flags[biased] == Flag.OUTLIER) > np.bincount(groups[biased])
    rivals = np.where(rejected, values + group_medians(groups[biased], space.innovation[biased]), np.nan)
    return _subtract(space, corrections, groups), state.with_offsets(names, values + corrections, information, rivals)


def _measure(block: ObsSpace, groups: Indices, values: Floats, localization: Localization) -> Floats:
    """For each offset in the block: its information, and that times its correction."""
    error = np.sqrt(block.variance)
    scaled = block.obs_anomalies / (error * np.sqrt(block.members - 1))
    covariance = gaussian_taper(block.locations, localization) * (scaled.T @ scaled) + np.eye(len(block))

    # The shared error is the least that the rows need, whether they still have their offsets or those have ended.
    alike = np.equal.outer(block.quantities, np.unique(block.quantities)) / error[:, None]
    averages = alike / np.sum(alike**2, axis=0)
    means = np.array([block.innovation, block.innovation + np.append(values, 0)[groups]]) / error @ averages
    by_chance = np.sum(averages * (covariance @ averages), axis=0)
    shared = np.maximum(np.min(means**2, axis=0) - _BEYOND_CHANCE * by_chance, 0)
    covariance += (alike * shared) @ alike.T

    design = np.equal.outer(groups, np.unique(groups[groups >= 0])) / error[:, None]
    weighted = np.linalg.solve(covariance, design)
    errors = np.linalg.inv(weighted.T @ design)
    corrections = errors @ (weighted.T @ (block.innovation / error))
    return np.array([np.ones(len(errors)), corrections]) / np.diag(errors)


def _group_rows(space: ObsSpace) -> tuple[list[str], Indices]:
    """The names of the offsets that the rows have, and each row's place among them, or -1."""
    names: list[str] = []
    groups = np.full(len(space), -1)
    for number, (name, obs_type) in enumerate(space.obs_types.items()):
        if obs_type.bias is None or not (rows := space.types == number).any():
            continue
        if obs_type.bias != "platform":
            groups[rows] = len(names)
            names.append(name)
            continue
        if space.platforms is None:
            raise PcanenError(f"type {name} has bias=platform, but its rows name no platform; add them, or bias=auto")
        platforms, numbers = np.unique(space.platforms[rows].astype(str), return_inverse=True)
        groups[rows] = len(names) + numbers
        names += [f"{name}/{platform}" for platform in platforms]
    return names, groups


def _sample_rows(space: ObsSpace, groups: Indices, count: int, rng: np.random.Generator) -> Indices:
    """Some of each offset's rows, and some of the unbiased ones. A monitored type's offset is estimated too."""
    sound = (space.rejected_by == "") & (space.used | (groups >= 0))
    rows = rng.permutation(np.flatnonzero(sound))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    ranks = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
    return np.sort(rows[ranks < np.where(groups[rows] < 0, _ROWS, max(_ROWS // count, _FEWEST_OF_AN_OFFSET))])


def _subtract(space: ObsSpace, offsets: Floats, groups: Indices) -> ObsSpace:
    return replace(space, values=space.values - np.append(offsets, 0)[groups])
