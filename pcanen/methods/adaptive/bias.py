"""Observation bias: an offset for a type or a platform, estimated against the types that have none.

With X marking each row's offset, the innovations are d = X b + e, where e has the covariance S = HPH' + R. Each
cycle adds X' S^-1 X to the information on b, and moves b by generalised least squares. That is the Kalman filter
of a bias beside the state (Dee 2005). Unbiased rows nearby show the forecast's own error, and so anchor b.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.kernels.runtime import one_blas_thread
from pcanen.methods.adaptive.blocks import gaussian_taper, neighbourhoods
from pcanen.methods.adaptive.memory import Memory
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, Indices
from pcanen.support.errors import PcanenError

_PREFIX = "bias/"
_ROWS = 1500  # of the biased rows, and of the others, that a cycle's estimate rests on
_FEWEST_OF_AN_OFFSET = 10
_BLOCK_ROWS = 750
_RETAINED = 0.95  # of the information, from one cycle to the next, so that an offset can drift


class Offset(NamedTuple):
    value: float
    information: float  # 1 / the variance of its error


@dataclass(frozen=True)
class BiasState:
    """The offsets by name: that of a type, or `type/platform`."""

    offsets: dict[str, Offset]

    @classmethod
    def load(cls, memory: Memory) -> "BiasState":
        keys = [key for key in memory if key.startswith(_PREFIX)]
        return cls({key.removeprefix(_PREFIX): Offset(*memory[key].tolist()) for key in keys})

    def store(self, memory: Memory) -> None:
        memory.update({_PREFIX + name: np.array(offset) for name, offset in self.offsets.items()})

    def summary(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {"offset": value, "error": information**-0.5 if information else None}
            for name, (value, information) in self.offsets.items()
        }


def remove_known_bias(space: ObsSpace, state: BiasState) -> tuple[ObsSpace, BiasState]:
    """Take each offset off its rows. One that is not yet known starts as their median innovation, for the checks."""
    names, groups = _group_rows(space)
    if not names:
        return space, state
    offsets = dict(state.offsets)
    for number, name in enumerate(names):
        if name not in offsets or not offsets[name].information:
            offsets[name] = Offset(float(np.median(space.innovation[groups == number])), 0.0)
    return _subtract(space, np.array([offsets[name].value for name in names]), groups), BiasState(offsets)


def estimate_bias(
    space: ObsSpace, localization: Localization, state: BiasState, rng: np.random.Generator
) -> tuple[ObsSpace, BiasState]:
    """Correct the offsets by what is left in the innovations, and take the correction off too."""
    names, groups = _group_rows(space)
    if not names:
        return space, state
    rows = _sample_rows(space, groups, len(names), rng)
    today, evidence = np.zeros((len(names), len(names))), np.zeros(len(names))
    with one_blas_thread():
        for block in neighbourhoods(space.locations[rows], localization, _BLOCK_ROWS):
            part = space[rows[block]]
            error = np.sqrt(part.variance)
            scaled = part.obs_anomalies / (error * np.sqrt(part.members - 1))
            covariance = gaussian_taper(part.locations, localization) * (scaled.T @ scaled) + np.eye(len(part))
            design = np.equal.outer(groups[rows[block]], np.arange(len(names))) / error[:, None]
            weighted = np.linalg.solve(covariance, design)
            today += weighted.T @ design
            evidence += weighted.T @ (part.innovation / error)

    before = np.array([state.offsets[name] for name in names])
    information = today + np.diag(_RETAINED * before[:, 1])
    known = np.diag(information) > 0
    covariance = np.linalg.inv(information[known][:, known])
    corrections, informations = np.zeros((2, len(names)))
    corrections[known], informations[known] = covariance @ evidence[known], 1 / np.diag(covariance)
    after = map(Offset, (before[:, 0] + corrections).tolist(), informations.tolist())
    return _subtract(space, corrections, groups), BiasState(state.offsets | dict(zip(names, after, strict=True)))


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
