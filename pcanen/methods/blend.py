"""A covariance blended from several ensembles (Hamill and Snyder 2000), as one ensemble for the one update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.ensemble import centre
from pcanen.errors import PcanenError, whole
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.observations import Located
from pcanen.methods.filters import anomalies_of
from pcanen.methods.method import Method, Prior
from pcanen.methods.spread import Variances
from pcanen.methods.weight import Weight, checked_weight, current_weights, learn, shares_of
from pcanen.sources.protocol import Analysis, Context, Source

Array = NDArray[Any]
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
    has no covariance, and is no part.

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
        ensembles = {_FORECASTS: centre(forecasts.copy()).astype(np.float32)} if len(forecasts) > 1 else {}
        for part in self.parts:
            ensembles[part.name] = self._members_of(part, mean, context)
        parts = _of_one_size(list(ensembles.values()), self.grid)

        weighed = self.parts[len(self.parts) + 1 - len(parts) :]
        given = [part.weight for part in weighed]
        if "auto" in given:
            so_far = shares_of(current_weights(given, memory))
            near = self.localization.with_radius(float(memory.get("radius", self.localization.radius)))
            learn(parts, so_far, forecast=mean, located=located, localization=near, rng=context.rng, memory=memory)
        weights = current_weights(given, memory)
        shares = _among_those_with_spread(shares_of(weights), parts)

        anomalies = np.empty((sum(map(len, parts)), *self.grid.shape), np.float32)
        start = 0
        memory.pop(f"rows_of_{_FORECASTS}", None)
        for name, members, share in zip(ensembles, parts, shares, strict=True):
            scale = np.sqrt(max(share, _LEAST_SHARE) * (len(anomalies) - 1) / (len(members) - 1))
            np.multiply(members, np.float32(scale), out=anomalies[start : start + len(members)])
            memory[f"rows_of_{name}"], memory[f"scale_of_{name}"] = np.array([start, start + len(members)]), scale[...]
            start += len(members)

        details: dict[str, Any] = {"shares": dict(zip(ensembles, shares.tolist(), strict=True))}
        if weights:
            details["weight"] = weights[0]
        if replaced := [int(count) for key, count in memory.items() if key.endswith(".replaced")]:
            details["replaced_members"] = sum(replaced)
        return Prior(mean, anomalies, details)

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


def _carried(analysis: Analysis, name: str) -> Array:
    """One part's anomalies after the update, as they would be with the whole covariance to themselves."""
    start, stop = analysis.memory[f"rows_of_{name}"]
    return np.asarray(analysis.anomalies[start:stop] / np.float32(analysis.memory[f"scale_of_{name}"]))


def _of_one_size(parts: list[Array], grid: Grid) -> list[Array]:
    """Scale each part to the variance of the first that has any.

    One factor serves all variables, which keeps the part's own balance: the geometric mean of their ratios.
    """
    variances = [Variances.of(part, grid).by_variable() for part in parts]
    wanted = next((own for own in variances if own.any()), variances[0])
    scaled = []
    for part, own in zip(parts, variances, strict=True):
        both = (own > 0) & (wanted > 0)
        ratio = np.exp(np.log(wanted[both] / own[both]).mean()) if both.any() else 1.0
        scaled.append(part if ratio == 1 else part * np.float32(np.sqrt(ratio)))
    return scaled


def _among_those_with_spread(shares: Array, parts: list[Array]) -> Array:
    """Members that are all alike, such as copies of one restart, leave their share to the others."""
    usable = shares * [part[0].any() or part.any() for part in parts]
    return np.asarray(usable / usable.sum() if usable.any() else shares)
