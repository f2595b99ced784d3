"""A covariance blended from several ensembles (Hamill and Snyder 2000), as one ensemble for the one update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.adaptive.hybrid_weight import Weight, checked_weight, current_weights, learn, shares_of
from pcanen.adaptive.spread import Variances
from pcanen.arrays import Array
from pcanen.ensemble import centre
from pcanen.errors import PcanenError, whole
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.filters import anomalies_of
from pcanen.methods.method import Method, Prior
from pcanen.observations.table import Located
from pcanen.results.analysis import Analysis
from pcanen.sources.protocol import Context, Source

EMULATED = "emulated"  # the name of a part whose source is `EmulatedMembers`
_FORECASTS = "forecasts"
_LEAST_SHARE = 1e-8  # a part with no share is still updated, so that its members can go on


@dataclass(frozen=True)
class Part:
    """`members` from `source`. `weight` is the share of this part and all later ones, against the part before."""

    name: str
    source: Source
    members: int
    weight: Weight = "auto"


class Blend(Method):
    """The mean of `forecasts` true forecasts, with their covariance and that of each of `parts`.

    With two parts, P = (1 - weight) P_first + weight P_second. Each is first scaled to the mean variance of
    the first, so a weight changes the shape of P, and `spread` and `inflation` set its size. One forecast
    has no covariance, and is no part. It takes the emulated members' correction of the mean instead.
    Forecasts that are all alike have no share, and their analyses are perturbed by the source's members.

    The update moves all members. Each source then finds its own, and its own memory, in `context.previous`.
    """

    def __init__(
        self, parts: Sequence[Part], localization: Localization, *, forecasts: int = 1, **options: Any
    ) -> None:
        self.forecasts_per_cycle = whole("forecasts", forecasts)
        members = sum(whole("members", part.members, least=2) for part in parts)
        super().__init__(localization, members=members + (forecasts if forecasts > 1 else 0), **options)
        self.parts = [replace(part, weight=checked_weight(part.weight)) for part in parts]
        self.carries_members = any(getattr(part.source, "carries_members", True) for part in parts)

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        mean, memory = forecasts.mean(axis=0), context.memory
        ensembles = {part.name: self._members_of(part, mean, context) for part in self.parts}
        given = [part.weight for part in self.parts]
        shift = memory.pop(f"{EMULATED}.shift", 0.0)
        alike = len(forecasts) > 1 and bool((forecasts == forecasts[0]).all())
        if len(forecasts) == 1:
            mean, given = mean + shift, given[1:]
        elif alike:  # copies of one restart would stay alike for ever
            seeds = _mixtures(ensembles[self.parts[0].name], len(forecasts), context.rng)
            ensembles, given[0] = {_FORECASTS: seeds} | ensembles, 1.0
        else:
            ensembles = {_FORECASTS: centre(forecasts.copy()).astype(np.float32)} | ensembles
        parts = _of_one_size(list(ensembles.values()), self.grid, first=int(alike))

        if "auto" in given:
            so_far = shares_of(current_weights(given, memory))
            near = self.localization.with_radius(float(memory.get("radius", self.localization.radius)))
            learn(parts, so_far, forecast=mean, located=located, localization=near, rng=context.rng, memory=memory)
        weights = current_weights(given, memory)
        shares = _among_those_with_spread(shares_of(weights), parts)

        details: dict[str, Any] = {"shares": dict(zip(ensembles, shares.tolist(), strict=True))}
        if weights:
            details["weight"] = weights[0]
        if f"{EMULATED}.replaced" in memory:
            details["replaced_members"] = int(memory[f"{EMULATED}.replaced"])
        return Prior(mean, _joined(dict(zip(ensembles, parts, strict=True)), shares, memory), details)

    def starts(self, analysis: Analysis) -> Array:
        if f"rows_of_{_FORECASTS}" not in analysis.memory:
            return analysis.mean[None]
        if len(analysis.anomalies) == 0:
            raise PcanenError("the forecasts' own analyses need the members; analyze with keep_members=True")
        return np.asarray(analysis.mean + _carried(analysis, _FORECASTS))

    def _members_of(self, part: Part, forecast: Array, context: Context) -> Array:
        """Call a part's source as if it were the only one."""
        prefix = f"{part.name}."
        memory = {
            key.removeprefix(prefix): context.memory.pop(key) for key in list(context.memory) if key.startswith(prefix)
        }
        previous = context.previous
        if previous is not None:
            reads = getattr(part.source, "carries_members", True) and f"rows_of_{part.name}" in previous.memory
            own = _carried(previous, part.name) if reads else previous.anomalies[:0]
            previous = replace(previous, anomalies=own, memory=dict(memory))
        own_context = replace(context, members=part.members, previous=previous, memory=memory)
        anomalies = anomalies_of(part.source, forecast, own_context, self.grid)
        context.memory.update({prefix + key: value for key, value in memory.items()})
        return anomalies.astype(np.float32, copy=False)


def _joined(parts: dict[str, Array], shares: Array, memory: dict[str, Array]) -> Array:
    """One ensemble whose covariance is the blend. `memory` notes where each part is, and by what it was multiplied."""
    joined = np.empty((sum(map(len, parts.values())), *next(iter(parts.values())).shape[1:]), np.float32)
    memory.pop(f"rows_of_{_FORECASTS}", None)
    start = 0
    for (name, members), share in zip(parts.items(), shares, strict=True):
        stop = start + len(members)
        scale = np.sqrt(max(share, _LEAST_SHARE) * (len(joined) - 1) / (len(members) - 1))
        np.multiply(members, np.float32(scale), out=joined[start:stop])
        memory[f"rows_of_{name}"], memory[f"scale_of_{name}"] = np.array([start, stop]), np.array(scale)
        start = stop
    return joined


def _mixtures(anomalies: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` centred draws with the covariance of `anomalies`."""
    weights = rng.standard_normal((count, len(anomalies))) / np.sqrt(len(anomalies) - 1)
    return centre(np.tensordot(weights.astype(np.float32), anomalies, 1))


def _carried(analysis: Analysis, name: str) -> Array:
    """One part's anomalies after the update, as they would be with the whole covariance to themselves."""
    start, stop = analysis.memory[f"rows_of_{name}"]
    return np.asarray(analysis.anomalies[start:stop] / np.float32(analysis.memory[f"scale_of_{name}"]))


def _of_one_size(parts: list[Array], grid: Grid, *, first: int) -> list[Array]:
    """Scale each part to the variance of the first that has any, counting from `first`.

    One factor serves all variables, which keeps the part's own balance: the geometric mean of their ratios.
    """
    variances = [Variances.of(part, grid).by_variable() for part in parts]
    wanted = next((own for own in variances[first:] if own.any()), variances[0])
    scaled = []
    for part, own in zip(parts, variances, strict=True):
        both = (own > 0) & (wanted > 0)
        ratio = np.exp(np.log(wanted[both] / own[both]).mean()) if both.any() else 1.0
        scaled.append(part if ratio == 1 else part * np.float32(np.sqrt(ratio)))
    return scaled


def _among_those_with_spread(shares: Array, parts: list[Array]) -> Array:
    """Members that are all alike leave their share to the others."""
    usable = shares * [part[0].any() or part.any() for part in parts]
    return np.asarray(usable / usable.sum() if usable.any() else shares)
