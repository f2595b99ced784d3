"""A covariance blended from several ensembles (Hamill and Snyder 2000), as one ensemble for the one update."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.adaptive.hybrid_weight import (
    Weight,
    WeightState,
    check_weight,
    current_weights,
    estimate_weights,
    shares_of,
)
from pcanen.adaptive.memory import Memory
from pcanen.arrays import Array, Floats
from pcanen.ensemble import InMemory, Variances, centre
from pcanen.errors import whole
from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.method import Method
from pcanen.networks.network import Network
from pcanen.observations.members import observe_forecasts, observe_members
from pcanen.observations.space import ObsSpace
from pcanen.results.analysis import Analysis
from pcanen.sources.protocol import Context, Source, carries_members, draw_anomalies, network_of
from pcanen.update.protocol import Prior

_FORECASTS = "forecasts"
_LEAST_SHARE = 1e-8  # a part with no share is still updated, so that its members can go on


@dataclass(frozen=True)
class Part:
    """`members` from `source`. `weight` is the share of this part and all later ones, against the part before."""

    name: str
    source: Source
    members: int
    weight: Weight = "auto"


class Slot(NamedTuple):
    """Where a part's members are in the joined ensemble, and what they were multiplied by."""

    start: int
    stop: int
    scale: float

    @classmethod
    def load(cls, memory: Memory, name: str) -> "Slot | None":
        if f"rows_of_{name}" not in memory:
            return None
        start, stop = memory[f"rows_of_{name}"].tolist()
        return cls(start, stop, float(memory[f"scale_of_{name}"]))

    def store(self, memory: Memory, name: str) -> None:
        memory[f"rows_of_{name}"], memory[f"scale_of_{name}"] = np.array([self.start, self.stop]), np.array(self.scale)

    def members_of(self, analysis: Analysis) -> Array:
        """The part's anomalies after the update, as they would be with the whole covariance to themselves."""
        return np.asarray(analysis.anomalies[self.start : self.stop] / np.float32(self.scale))


@dataclass(eq=False, repr=False)
class Blend(Method):
    """The mean of `forecasts` true forecasts, with their covariance and that of each of `parts`.

    With two parts, P = (1 - weight) P_first + weight P_second. Each is first scaled to the mean variance of
    the first, so a weight changes the shape of P, and `spread` and `inflation` set its size. One forecast
    has no covariance, and is no part. It takes a source's correction of the mean instead, if there is one.
    Forecasts that are all alike have no share, and their analyses are perturbed by the source's members.

    After the update, each source finds its own members, and its own memory, in `context.previous`.
    """

    parts: Sequence[Part]
    localization: Localization
    _: KW_ONLY
    forecasts: int = 1
    members: int = field(init=False)

    def __post_init__(self) -> None:
        self.forecasts_per_cycle = whole("forecasts", self.forecasts)
        self.members = sum(whole("members", part.members, least=2) for part in self.parts)
        self.members += self.forecasts if self.forecasts > 1 else 0
        self.set_up(self.localization)
        self.parts = [replace(part, weight=check_weight(part.weight)) for part in self.parts]
        self.carries_members = any(carries_members(part.source) for part in self.parts)

    @property
    def network(self) -> Network | None:
        return next(filter(None, (network_of(part.source) for part in self.parts)), None)

    def prior(self, forecasts: Array, context: Context, space: ObsSpace) -> Prior:
        mean, memory = forecasts.mean(axis=0), context.memory
        ensembles = {part.name: self._draw_part(part, mean, context) for part in self.parts}
        given = [part.weight for part in self.parts]
        shift = memory.pop(f"{self.parts[0].name}.shift", None)
        alike = len(forecasts) > 1 and bool((forecasts == forecasts[0]).all())
        if len(forecasts) == 1:
            given = given[1:]
        elif alike:  # copies of one restart would stay alike for ever
            seeds = _draw_mixtures(ensembles[self.parts[0].name], len(forecasts), context.rng)
            ensembles, given[0], shift = {_FORECASTS: seeds} | ensembles, 1.0, None
        else:
            ensembles, shift = {_FORECASTS: centre(forecasts.copy()).astype(np.float32)} | ensembles, None
        if shift is not None:
            mean = mean + shift
        ensembles = _scale_to_one_size(ensembles, self.grid, first=int(alike))

        at_rows = {
            name: self._observe_part(members, mean, space, name == _FORECASTS and not alike)
            for name, members in ensembles.items()
        }
        if shift is not None:
            space = replace(space, background=space.background + space.operator.linear(shift.ravel()))
        weights = self._choose_weights(given, list(at_rows.values()), space, context)
        shares = _give_to_those_with_spread(shares_of(weights), list(ensembles.values()))
        slots = _lay_out(ensembles, shares)
        memory.pop(f"rows_of_{_FORECASTS}", None)
        for name, slot in slots.items():
            slot.store(memory, name)

        details: dict[str, Any] = {"shares": dict(zip(ensembles, shares.tolist(), strict=True))}
        if weights:
            details["weight"] = weights[0]
        if (replaced := memory.get(f"{self.parts[0].name}.replaced")) is not None:
            details["replaced_members"] = int(replaced)
        going_on = [_FORECASTS, *(part.name for part in self.parts if carries_members(part.source))]
        return Prior(
            mean,
            InMemory(self.grid, _join(ensembles, slots)),
            obs_anomalies=_join(at_rows, slots),
            shift=shift,
            carried=max((slots[name].stop for name in going_on if name in slots), default=0),
            details=details,
        )

    def starts(self, analysis: Analysis) -> Array:
        slot = Slot.load(analysis.memory, _FORECASTS)
        return analysis.mean[None] if slot is None else np.asarray(analysis.mean + slot.members_of(analysis))

    def _draw_part(self, part: Part, forecast: Array, context: Context) -> Array:
        """Call a part's source as if it were the only one."""
        prefix = f"{part.name}."
        keys = [key for key in context.memory if key.startswith(prefix)]
        memory = {key.removeprefix(prefix): context.memory.pop(key) for key in keys}
        previous = context.previous
        if previous is not None:
            slot = Slot.load(previous.memory, part.name) if carries_members(part.source) else None
            members = previous.anomalies[:0] if slot is None else slot.members_of(previous)
            previous = replace(previous, anomalies=members, memory=dict(memory))
        alone = replace(context, members=part.members, previous=previous, memory=memory)
        anomalies = draw_anomalies(part.source, forecast, alone, self.grid)
        context.memory.update({prefix + key: value for key, value in memory.items()})
        return anomalies.astype(np.float32, copy=False)

    def _observe_part(self, members: Array, mean: Array, space: ObsSpace, are_forecasts: bool) -> Floats:
        anomalies = InMemory(self.grid, members)
        if are_forecasts:
            return observe_forecasts(space, mean, anomalies)
        return observe_members(space, mean, anomalies)[0].obs_anomalies

    def _choose_weights(
        self, given: Sequence[Weight], at_rows: list[Floats], space: ObsSpace, context: Context
    ) -> list[float]:
        state = WeightState.load(context.memory)
        if "auto" in given:
            so_far = shares_of(current_weights(given, state))
            state = estimate_weights(at_rows, so_far, space, self.localization_so_far(context), state, context.rng)
            if state is not None:
                state.store(context.memory)
        return current_weights(given, state)


def _lay_out(ensembles: dict[str, Array], shares: Floats) -> dict[str, Slot]:
    """The slots of one ensemble whose covariance is the blend."""
    total, start, slots = sum(map(len, ensembles.values())), 0, {}
    for (name, members), share in zip(ensembles.items(), shares, strict=True):
        scale = np.sqrt(max(share, _LEAST_SHARE) * (total - 1) / (len(members) - 1))
        slots[name] = Slot(start, start + len(members), float(scale))
        start += len(members)
    return slots


def _join(ensembles: dict[str, Array], slots: dict[str, Slot]) -> Array:
    first = next(iter(ensembles.values()))
    joined = np.empty((sum(map(len, ensembles.values())), *first.shape[1:]), first.dtype)
    for name, (start, stop, scale) in slots.items():
        np.multiply(ensembles[name], np.float32(scale), out=joined[start:stop])
    return joined


def _draw_mixtures(anomalies: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` centred draws with the covariance of `anomalies`."""
    weights = rng.standard_normal((count, len(anomalies))) / np.sqrt(len(anomalies) - 1)
    return centre(np.tensordot(weights.astype(np.float32), anomalies, 1))


def _scale_to_one_size(ensembles: dict[str, Array], grid: Grid, *, first: int) -> dict[str, Array]:
    """Scale each ensemble to the variance of the first that has any, counting from `first`.

    One factor serves all variables, which keeps the ensemble's own balance: the geometric mean of their ratios.
    """
    variances = [Variances.of(members, grid).by_variable() for members in ensembles.values()]
    wanted = next((variance for variance in variances[first:] if variance.any()), variances[0])
    scaled = {}
    for (name, members), variance in zip(ensembles.items(), variances, strict=True):
        both = (variance > 0) & (wanted > 0)
        factor = np.exp(np.log(wanted[both] / variance[both]).mean()) if both.any() else 1.0
        scaled[name] = members if factor == 1 else members * np.float32(np.sqrt(factor))
    return scaled


def _give_to_those_with_spread(shares: Floats, ensembles: list[Array]) -> Floats:
    """Members that are all alike leave their share to the others."""
    usable = shares * [members[0].any() or members.any() for members in ensembles]
    return np.asarray(usable / usable.sum() if usable.any() else shares)
