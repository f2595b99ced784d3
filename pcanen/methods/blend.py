"""A covariance blended from several ensembles (Hamill and Snyder 2000), as one ensemble for the one update."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import (
    HOLD_BYTES,
    Anomalies,
    InMemory,
    Joined,
    OnDisk,
    Summed,
    Variances,
    centre,
    read_all,
)
from pcanen.ensemble.store import average_members, each, is_on_disk, map_members
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive.carried_spread import CarriedState, Distrust, estimate_carried_factors
from pcanen.methods.adaptive.forecast_spread import largest_forecast_spread, limit_spread
from pcanen.methods.adaptive.hybrid_weight import (
    Weight,
    WeightState,
    check_weight,
    current_weights,
    discount_static,
    estimate_weights,
    least_source_share,
    shares_of,
)
from pcanen.methods.adaptive.mean_correction import CorrectionState, weigh_correction
from pcanen.methods.adaptive.memory import Memory
from pcanen.methods.adaptive.spread import largest_factors
from pcanen.methods.analysis import Analysis
from pcanen.methods.method import Method
from pcanen.methods.sources.protocol import Context, Source, TiledSource, carries_members, draw_anomalies, network_of
from pcanen.networks.network import Network
from pcanen.observations.members import observe_forecasts, observe_members
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import whole
from pcanen.tiles.pieces import measure_spread
from pcanen.update.protocol import Prior

_FORECASTS = "forecasts"
# What the first source remembers, and its name in the details
_REPORTED = {"replaced": "replaced_members", "guarded": "guarded_share", "unexplained": "unexplained_change"}
_SCHEME = "denkf"  # where the update is left to us: as accurate in a blend as the matrix root, and much cheaper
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
        members, scale = analysis.anomalies[self.start : self.stop], np.float32(self.scale)
        return map_members(lambda member: member / scale, members) if is_on_disk(members) else members / scale


class _Sized(NamedTuple):
    """A part's `anomalies`, which count `scale` times. `obs_anomalies` and `squares` already have that factor.

    `obs_anomalies` is for the linear rows, and `squares` is as in `Variances`.
    """

    anomalies: Anomalies
    scale: float
    obs_anomalies: Array
    squares: Floats

    @classmethod
    def of(cls, anomalies: Anomalies, space: ObsSpace) -> "_Sized":
        obs_anomalies, variances = observe_anomalies(space.operator.linear, anomalies, variances=True)
        assert variances is not None
        return cls(anomalies, 1.0, obs_anomalies, variances.squares)

    def times(self, factor: float) -> "_Sized":
        return _Sized(self.anomalies, factor * self.scale, factor * self.obs_anomalies, factor**2 * self.squares)

    def observe(self, space: ObsSpace, mean: Array, are_forecasts: bool) -> Array:
        """HA. The members are read again only for nonlinear rows, or beside the forecasts' own equivalents."""
        scaled = Joined((self.anomalies,), (self.scale,))
        if are_forecasts and space.equivalents is not None:
            return observe_forecasts(space, mean, scaled)
        if space.operator.nonlinear.any():
            return observe_members(space, mean, scaled)[0].obs_anomalies
        return self.obs_anomalies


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
        self.set_up(self.localization, streams=all(isinstance(part.source, TiledSource) for part in self.parts))
        if self.scheme is None and self.update == "auto":
            self.scheme = _SCHEME
        self.parts = [replace(part, weight=check_weight(part.weight)) for part in self.parts]
        self.carries_members = any(carries_members(part.source) for part in self.parts)

    @property
    def network(self) -> Network | None:
        return next(filter(None, (network_of(part.source) for part in self.parts)), None)

    def prior(self, forecasts: Array, context: Context, space: ObsSpace) -> Prior:
        mean, memory = average_members(forecasts), context.memory
        alike = len(forecasts) > 1 and all((forecast == forecasts[0]).all() for forecast in each(forecasts))
        is_large = is_on_disk(forecasts) if len(forecasts) > 1 else 4 * self.members * self.grid.size > HOLD_BYTES
        streamed = self.local and is_large
        ensembles = {part.name: self._draw_part(part, mean, context, streamed=streamed) for part in self.parts}
        given = [part.weight for part in self.parts]
        shift = self._correct_mean(space, context) if len(forecasts) == 1 else None
        memory.pop(f"{self.parts[0].name}.shift", None)
        carried = CarriedState.load(memory) if self._moves_members else None
        if self._moves_members:
            (carried or CarriedState.first()).store(memory)
        signs = (float(memory.get(f"{self.parts[0].name}.{key}", 0)) for key in ("unexplained", "guarded_lately"))
        distrust = Distrust() if carried is None else Distrust.of(carried, *signs)
        if len(forecasts) == 1:
            given = given[1:]
        elif alike:  # copies of one restart would stay alike for ever
            origin = ensembles[self.parts[0].name]
            seeds = Summed((origin,), (_draw_mixtures(len(forecasts), origin.members, context.rng),))
            ensembles, given[0] = {_FORECASTS: seeds} | ensembles, 1.0
        else:
            ensembles = {_FORECASTS: self._split_forecasts(forecasts, mean, streamed=streamed)} | ensembles
        if shift is not None:
            mean = mean + shift
        sized = _scale_to_one_size(ensembles, space, first=int(alike))
        if distrust.refreshed and len(sized) == 2:
            (name, members), (_, static) = sized.items()
            sized[name] = _refresh(members, static, distrust.refreshed, space, context.rng)

        at_rows = {name: part.observe(space, mean, name == _FORECASTS and not alike) for name, part in sized.items()}
        if shift is not None:
            space = replace(space, background=space.background + space.operator.linear(shift.ravel()))
        weights = self._choose_weights(given, list(at_rows.values()), space, context)
        if carried is not None and given and given[0] == "auto":
            weights[0] = max(discount_static(weights[0]), distrust.static)
        elif len(forecasts) > 1 and given[0] == "auto" and self.grid.stacked_shape[0] > 1:
            weights[0] = max(weights[0], least_source_share(len(forecasts)))
        shares = _give_to_those_with_spread(shares_of(weights), [part.squares for part in sized.values()])
        details: dict[str, Any] = {"shares": dict(zip(sized, shares.tolist(), strict=True))}
        if carried is not None and len(shares) == 2 and not shares[1] and not carries_members(self.parts[1].source):
            del sized[self.parts[1].name], at_rows[self.parts[1].name]  # which spares the update their cost
            shares = shares[:1]
        slots = _lay_out(at_rows, shares)
        memory.pop(f"rows_of_{_FORECASTS}", None)
        for name, slot in slots.items():
            slot.store(memory, name)

        if weights:
            details["weight"] = weights[0]
        for key, label in _REPORTED.items():
            if (value := memory.get(f"{self.parts[0].name}.{key}")) is not None:
                details[label] = value.item()
        if carried is not None:
            details["refreshed_share"] = distrust.refreshed
        going_on = [_FORECASTS, *(part.name for part in self.parts if carries_members(part.source))]
        scales = tuple(sized[name].scale * slot.scale for name, slot in slots.items())
        joined = Joined(tuple(part.anomalies for part in sized.values()), scales)
        squares = sum(sized[name].squares * slot.scale**2 for name, slot in slots.items())
        return Prior(
            mean,
            joined if streamed else InMemory(self.grid, read_all(joined)),
            obs_anomalies=_join(at_rows, slots),
            variances=Variances(self.grid, np.asarray(squares), joined.members),
            shift=shift,
            carried=max((slots[name].stop for name in going_on if name in slots), default=0),
            forecasts=None if alike else ensembles.get(_FORECASTS),
            details=details,
        )

    def limit_members(self, anomalies: Array, prior: Prior, blended: Array) -> None:
        if prior.forecasts is None or prior.factors is None or self.spread != "auto":
            return
        share, count = prior.details["shares"][_FORECASTS], prior.forecasts.members
        limit = largest_forecast_spread(measure_spread(prior.forecasts), blended, share, self.grid, prior.factors)
        limit *= _scale_of_part(share, count, prior.anomalies.members)
        limit_spread(anomalies[:count], limit)

    def estimate_spread(self, prior: Prior, space: ObsSpace, variances: Variances, context: Context) -> Floats:
        """Moving members keep their own size, and static ones are sized anew, as far as each has a share."""
        static = super().estimate_spread(prior, space, variances, context)
        state = CarriedState.load(context.previous.memory) if context.previous else None
        if state is None or not self._moves_members:
            return static
        factors, state = estimate_carried_factors(space, static, state)
        state.store(context.memory)
        factors = np.minimum(factors, np.maximum(largest_factors(space, variances), static))
        static_share = 1 - prior.details["shares"][self.parts[0].name]
        return np.asarray(factors ** (1 - static_share**2) * static ** (static_share**2))

    @property
    def _moves_members(self) -> bool:
        """Whether the only members that go on are those of the first source, as in `emulated`."""
        return self.forecasts_per_cycle == 1 and carries_members(self.parts[0].source)

    def _correct_mean(self, space: ObsSpace, context: Context) -> Array | None:
        """The first source's correction of the mean. Of one on trial, as much as earlier cycles have borne out."""
        shift, on_trial = (context.memory.get(f"{self.parts[0].name}.{key}") for key in ("shift", "shift_on_trial"))
        if shift is None or not on_trial:
            return shift
        state = CorrectionState.load(context.memory) or CorrectionState()
        weigh_correction(space, space.operator.linear(shift.ravel()), state).store(context.memory)
        return state.share * shift if state.share else None

    @property
    def scored_members(self) -> int:
        return self.parts[0].members if self._moves_members else self.members

    def anomalies_to_score(self, analysis: Analysis) -> Array:
        slot = Slot.load(analysis.memory, self.parts[0].name) if self._moves_members else None
        return analysis.anomalies if slot is None else slot.members_of(analysis)

    def starts(self, analysis: Analysis) -> Array:
        slot = Slot.load(analysis.memory, _FORECASTS)
        return analysis.mean[None] if slot is None else np.asarray(analysis.mean + slot.members_of(analysis))

    def each_start(self, analysis: Analysis) -> Iterator[Array]:
        if (slot := Slot.load(analysis.memory, _FORECASTS)) is None:
            return super().each_start(analysis)
        anomalies = each(analysis.anomalies[slot.start : slot.stop])
        return (analysis.mean + anomaly / np.float32(slot.scale) for anomaly in anomalies)

    def _draw_part(self, part: Part, forecast: Array, context: Context, *, streamed: bool) -> Anomalies:
        """Call a part's source as if it were the only one.

        If `streamed`, a source that can leaves its members on disk, and makes no more than its covariance needs.
        """
        prefix = f"{part.name}."
        keys = [key for key in context.memory if key.startswith(prefix)]
        memory = {key.removeprefix(prefix): context.memory.pop(key) for key in keys}
        previous = context.previous
        if previous is not None:
            slot = Slot.load(previous.memory, part.name) if carries_members(part.source) else None
            members = previous.anomalies[:0] if slot is None else slot.members_of(previous)
            previous = replace(previous, anomalies=members, memory=dict(memory))
        count = min(part.members, getattr(part.source, "distinct_members", part.members)) if streamed else part.members
        alone = replace(context, members=count, previous=previous, memory=memory)
        if streamed and isinstance(part.source, TiledSource):
            anomalies = part.source.tiled(forecast, alone)
        else:
            drawn = draw_anomalies(part.source, forecast, alone, self.grid)
            anomalies = InMemory(self.grid, drawn.astype(np.float32, copy=False))
        context.memory.update({prefix + key: value for key, value in memory.items()})
        return anomalies

    def _split_forecasts(self, forecasts: Array, mean: Array, *, streamed: bool) -> Anomalies:
        if streamed:
            return OnDisk(self.grid, forecasts, mean)
        return InMemory(self.grid, centre(forecasts.copy()).astype(np.float32))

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
        slots[name] = Slot(start, start + len(members), _scale_of_part(share, len(members), total))
        start += len(members)
    return slots


def _scale_of_part(share: float, members: int, total: int) -> float:
    """What gives `members` that `share` of the covariance of an ensemble of `total`."""
    return float(np.sqrt(max(share, _LEAST_SHARE) * (total - 1) / (members - 1)))


def _join(ensembles: dict[str, Array], slots: dict[str, Slot]) -> Array:
    first = next(iter(ensembles.values()))
    joined = np.empty((sum(map(len, ensembles.values())), *first.shape[1:]), first.dtype)
    for name, (start, stop, scale) in slots.items():
        np.multiply(ensembles[name], np.float32(scale), out=joined[start:stop])
    return joined


def _draw_mixtures(count: int, members: int, rng: np.random.Generator) -> Floats:
    """Weights (count, members) that give centred draws with the members' covariance."""
    return centre(rng.standard_normal((count, members)) / np.sqrt(members - 1))


def _refresh(members: _Sized, static: _Sized, share: float, space: ObsSpace, rng: np.random.Generator) -> _Sized:
    """`members` with that `share` of their covariance replaced by that of `static`."""
    mixtures = _draw_mixtures(members.anomalies.members, static.anomalies.members, rng)
    weights = (1 - share) ** 0.5 * members.scale, share**0.5 * static.scale * mixtures
    refreshed: Anomalies = Summed((members.anomalies, static.anomalies), weights)
    if isinstance(members.anomalies, InMemory):
        refreshed = InMemory(space.grid, read_all(refreshed))
    return _Sized.of(refreshed, space)


def _scale_to_one_size(ensembles: dict[str, Anomalies], space: ObsSpace, *, first: int) -> dict[str, _Sized]:
    parts = [_Sized.of(anomalies, space) for anomalies in ensembles.values()]
    sizes = [Variances(space.grid, part.squares, part.anomalies.members) for part in parts]
    scales = np.sqrt(_factors_to_one_size(sizes, first=first)).tolist()
    return {name: part.times(scale) for name, part, scale in zip(ensembles, parts, scales, strict=True)}


def _factors_to_one_size(sizes: Sequence[Variances], *, first: int) -> Floats:
    """What gives each ensemble the variance of the first that has any, counting from `first`.

    One factor serves all variables, which keeps the ensemble's own balance: the geometric mean of their ratios.
    """
    variances = [size.by_variable() for size in sizes]
    wanted = next((variance for variance in variances[first:] if variance.any()), variances[0])
    factors = np.ones(len(variances))
    for index, variance in enumerate(variances):
        if (both := (variance > 0) & (wanted > 0)).any():
            factors[index] = np.exp(np.log(wanted[both] / variance[both]).mean())
    return factors


def _give_to_those_with_spread(shares: Floats, squares: list[Floats]) -> Floats:
    """Members that are all alike leave their share to the others."""
    usable = shares * [by_layer.any() for by_layer in squares]
    return np.asarray(usable / usable.sum() if usable.any() else shares)
