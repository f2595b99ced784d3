"""One analysis, from the forecasts and the observations as given to the result and its diagnostics."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import InDoublePrecision, Joined, hold_if_small, split_off_mean
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import Store, cell_by_cell, set_aside, stretches
from pcanen.geometry.localization import Localization
from pcanen.methods import covariance, lagged
from pcanen.methods.adaptive import bias, model_error
from pcanen.methods.adaptive.cross_validation import CrossValidation
from pcanen.methods.adaptive.divergence import watch_divergence
from pcanen.methods.adaptive.hybrid_weight import check_weight
from pcanen.methods.adaptive.spread import needs_variances
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.carrying import limit_forecasts, relax
from pcanen.methods.obs_diagnostics import (
    average_innovations,
    count_rows,
    cross_validate,
    diagnose_rows,
    measure_influence,
)
from pcanen.methods.options import Options
from pcanen.methods.parts import FORECASTS, Part, Slot
from pcanen.methods.radii import choose_radii, localization_so_far
from pcanen.methods.sampling.factors import find_factors
from pcanen.methods.screening import screen
from pcanen.methods.sources.protocol import Context, Draw, MovingSource, TiledSource, carries_members, network_of
from pcanen.methods.tuning import Tuner
from pcanen.networks.network import Network
from pcanen.observations.climatology import Climatology
from pcanen.observations.qc.limits import limit_background_variance
from pcanen.observations.qc.robust_weight import weighted_variance
from pcanen.observations.space import ObsSpace
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, whole
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Update, check_localization
from pcanen.update.serial import SerialUpdate

_SMALLEST, _LARGEST = 1e-14, 1e16  # sizes whose squares float32 can hold


@dataclass(kw_only=True, eq=False, repr=False)
class Method(Options):
    """Every method is the mean of its true forecasts, some anomalies and one update. They differ only in their parts.

    Attributes:
        library: what the model has been seen to do, which limits the checks and `spread="auto"`. Without one,
            the climate that the method's network keeps serves.
        settings: what a result records of the method.
    """

    library: Any = None

    def set_up(self, localization: Localization, parts: Sequence[Part], forecasts: int) -> None:
        """What a subclass's constructor ends with. Several true `forecasts` are one more part, before `parts`."""
        self.localization = check_localization(localization)
        self.grid = localization.grid
        self.parts: Sequence[Part] = [replace(part, weight=check_weight(part.weight)) for part in parts]
        self.check_options(
            self.grid, streams=all(isinstance(part.source, TiledSource | MovingSource) for part in parts)
        )
        self.forecasts_per_cycle = whole("forecasts", forecasts)
        self.library = None if self.library is None else Library.of(self.library, self.grid)
        self.settings = self.describe(type(self).__name__, localization)
        self.rebuild: Any = None  # makes a preset again, from other defaults

    @property
    def network(self) -> Network | None:
        """The network behind the members, if there is one."""
        return next(filter(None, (network_of(part.source) for part in self.parts)), None)

    @property
    def carries_members(self) -> bool:
        """Whether the next cycle reads this one's anomalies. The model itself carries the true forecasts."""
        return any(carries_members(part.source) for part in self.parts)

    @property
    def moves_members(self) -> bool:
        """Whether the model or an emulator takes members from each analysis to the next."""
        return self.forecasts_per_cycle > 1 or self._moving is not None

    def analyze(
        self,
        forecasts: Array,
        observations: Observations,
        *,
        rng: np.random.Generator,
        previous: Analysis | None = None,
        season: float | None = None,
        elapsed: float | None = None,
        cycles: int = 1,
        keep_members: bool = True,
        diagnose: bool = False,
    ) -> Analysis:
        """`update_background` for `forecasts`, (count, *shape), zero in masked cells. The rest is as in `Context`."""
        background = Background(Store(forecasts), season, elapsed, cycles)
        return self.update_background(
            background, observations, previous, rng, keep_members=keep_members, diagnose=diagnose
        )

    def update_background(
        self,
        background: Background,
        observations: Observations,
        previous: Analysis | None,
        rng: np.random.Generator,
        *,
        keep_members: bool,
        diagnose: bool,
    ) -> Analysis:
        """One analysis.

        Args:
            keep_members: False lets the update skip the members that the next cycle does not need.
            diagnose: adds `Analysis.rows`, the errors at withheld observations, and degrees of freedom for signal.
        """
        memory = dict(previous.memory) if previous else {}
        context = Context(self.members, rng, previous, background.season, memory, background.elapsed, background.cycles)
        mean, draws = self._split_forecasts(background.forecasts)

        # The observations alone.
        set_aside()
        space = screen(observations, mean, background, self.grid, self._climatology, self, memory)

        # The members, and the checks that need them.
        set_aside()
        draws |= self._draw_members(mean, background, space, context)
        mean, space = _shift_mean(mean, space, [draw.shift for draw in draws.values()])
        uncorrected, static = mean, [*draws.values()][-1].anomalies
        correction = model_error.correct(mean, static, background, space, memory) if self.model_error else None
        mean, space = _shift_mean(mean, space, [correction])
        going_on = [FORECASTS, *(part.name for part in self.parts if carries_members(part.source))]
        sizes = len(draws) > 1 or needs_variances(self.spread, self.grid)
        parts, space = covariance.observe(_ready(draws, mean, space), going_on, space, mean, sizes=sizes)
        weights = [part.weight for part in self.parts][FORECASTS not in draws :]
        localization = localization_so_far(self.localization, self, memory)
        tuner = Tuner(self, parts, weights, localization, memory, rng)
        space = self._check_innovations(space, mean, tuner)

        # The covariance, and the biases that it shows.
        tuning = tuner.tune(space)
        prior, space, slots = covariance.join(parts, tuning, space, mean, rng)
        prior = replace(prior, anomalies=hold_if_small(prior.anomalies))
        parts = [replace(part, obs_anomalies=np.empty(0)) for part in parts]
        del tuner  # and with it the parts' own HA
        space, offsets = bias.estimate_bias(space, localization, bias.BiasState.load(memory), rng)
        offsets.store(memory)

        # The update, from the rows that are left, each with its robust weight.
        used = space[space.used]
        assimilated = replace(used, variance=weighted_variance(used.variance, used.ensemble_variance, used.weights))
        validation = CrossValidation(assimilated, self.localization, serial=not self.local, rng=rng)
        moved = all(draws[name].moved for name in slots)
        radius_from = choose_radii(validation, prior.anomalies, self, memory, moved=moved)
        keep = max((slot.stop for name, slot in slots.items() if keep_members or name in going_on), default=0)
        earlier = lagged.still_present(previous.lagged if previous else (), slots)
        factors = (
            find_factors(prior.anomalies, assimilated, validation.localization) if self.sampling_correction else None
        )
        prior = replace(prior, others=[lagged.join(one, slots, self.grid) for one in earlier], gain_factors=factors)
        update = self._choose_update(blended=len(slots) > 1 and not slots.keys() <= set(going_on))
        posterior = update(prior, assimilated, validation.localization, keep)

        if self.model_error and len(used):
            target = partial(model_error.find_target, mean, posterior.mean, correction, used)
            model_error.learn(uncorrected, target, background, self.grid, memory, rng)

        # The members that go on.
        set_aside()
        posterior = relax(posterior, prior, self.relaxation)
        if FORECASTS in slots and "auto" in (self.spread, self.inflation):
            posterior = limit_forecasts(posterior, parts, tuning, slots[FORECASTS], self)
        for name, slot in slots.items() if self.parts and self.parts[0].name else ():
            slot.store(memory, name)

        details = (
            posterior.details
            | count_rows(space)
            | average_innovations(used)
            | watch_divergence(used, self.spread, memory)
        )
        details |= _describe(parts, tuning, validation.localization) | {"radius_from": radius_from}
        if factors is not None:
            details["increment_kept"] = factors.summary()
        if self.model_error:
            details["model_error_share"] = float(model_error.shares(memory).max())
        if offsets.offsets:
            details["bias"] = offsets.summary()
        rows = None
        if diagnose:
            withheld, skill = cross_validate(validation, used.variance)
            details |= skill | measure_influence(validation)
            rows = diagnose_rows(space, assimilated, mean, posterior.mean, withheld)
        return Analysis(
            forecast=mean,
            mean=posterior.mean,
            members=posterior.members,
            spread=posterior.spread,
            precision=assimilated.precision_on_grid() if len(posterior.members) else np.empty(0),
            flags=space.as_given().flags,
            memory=memory,
            lagged=tuple(lagged.split(*pair, slots) for pair in zip(earlier, posterior.others, strict=True)),
            correction=correction,
            rows=rows,
            details=details,
        )

    def each_start(self, analysis: Analysis) -> Iterator[Array]:
        """The states to forecast from, one after another."""
        slot = Slot.load(analysis.memory, FORECASTS) if self.parts else Slot(0, len(analysis.members), 1.0)
        if slot is None:
            return iter([analysis.mean])
        return (
            _add_anomaly(analysis.mean, anomaly, slot.scale) for anomaly in analysis.members[slot.start : slot.stop]
        )

    def anomalies_to_score(self, analysis: Analysis) -> Array:
        """The members that stand for the analysis's uncertainty, in scores such as the CRPS."""
        slot = Slot.load(analysis.memory, self._moving.name) if self._moving else None
        return analysis.anomalies if slot is None else slot.members_of(analysis).array

    @property
    def _moving(self) -> Part | None:
        return next((part for part in self.parts if isinstance(part.source, MovingSource)), None)

    @cached_property
    def _climatology(self) -> Climatology | None:
        origin = self.network.climate_on(self.grid) if self.library is None and self.network else self.library
        return None if origin is None else Climatology(self.grid, origin)

    def _choose_update(self, *, blended: bool) -> Update:
        """Where static members are `blended` with others, the DEnKF is as accurate as the root, and much cheaper."""
        scheme = self.scheme or ("denkf" if blended and self.update == "auto" else None)
        return LocalUpdate(self.stride, scheme=scheme) if self.local else SerialUpdate()

    def _split_forecasts(self, forecasts: Store) -> tuple[Array, dict[str, Draw]]:
        """Their mean, and their own part of the covariance. One forecast has none."""
        if len(forecasts) == 1 and not self.parts:
            raise PcanenError("the ESRF needs at least 2 forecasts, not 1; use enoi or hybrid")
        if len(forecasts) == 1 or (self.parts and not self.parts[0].name):
            return forecasts.array[0], {}
        mean, anomalies = split_off_mean(forecasts, self.grid)
        differ = (cell_by_cell(np.not_equal, other, forecasts.array[0]).any() for other in forecasts[1:])
        if self.parts and not any(differ):
            anomalies = Joined((anomalies,), (0.0,))  # copies of one restart, whose mean has only rounding errors
        return mean, {FORECASTS: Draw(anomalies, moved=True)}

    def _draw_members(self, mean: Array, background: Background, space: ObsSpace, context: Context) -> dict[str, Draw]:
        previous = context.previous
        if self._moving and previous and (slot := Slot.load(previous.memory, FORECASTS)):
            background = replace(background, starts=Store.of(self.each_start(previous), slot.stop - slot.start))
        context.memory.pop(f"rows_of_{FORECASTS}", None)
        return {
            part.name: part.draw(mean, background, space, context, self.grid, tiled=self.local) for part in self.parts
        }

    def _check_innovations(self, space: ObsSpace, mean: Array, tuner: Tuner) -> ObsSpace:
        """Judge the rows by the spread as it is known so far, and by the most that it could be."""
        if self.outlier_threshold is None and self.spread != "auto":
            return space
        known = self.spread != "auto" or not self.parts  # true forecasts bring their own
        space = limit_background_variance(tuner.stated_variance(space), mean, spread_is_known=known)
        return self.quality_control.check_innovations(space, spread_is_known=known)


def _add_anomaly(mean: Array, anomaly: Array, scale: float) -> Array:
    """A member, in memory, from an `anomaly` that is `scale` times its own."""
    member = np.empty(mean.shape, np.result_type(mean, anomaly))
    for part, centre, own in stretches(member, mean, anomaly):
        np.add(centre, own if scale == 1 else own / np.float32(scale), out=part)
    return member


def _shift_mean(mean: Array, space: ObsSpace, shifts: Sequence[Array | None]) -> tuple[Array, ObsSpace]:
    for shift in shifts:
        if shift is not None:
            mean = cell_by_cell(np.add, mean, shift)
            space = replace(space, background=space.background + space.operator.linear(shift.ravel()))
    return mean, space


def _ready(draws: dict[str, Draw], mean: Array, space: ObsSpace) -> dict[str, Draw]:
    """Each part in memory if it is small, and in float64 if float32 cannot hold a layer's or an error's square."""
    layers = mean.reshape(space.grid.stacked_shape[0], -1)
    sizes = np.concatenate([np.maximum(layers.max(axis=1), -layers.min(axis=1)), np.sqrt(space.variance)])
    if np.any((sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))):
        draws = {name: draw._replace(anomalies=InDoublePrecision((draw.anomalies,))) for name, draw in draws.items()}
    return {name: draw._replace(anomalies=hold_if_small(draw.anomalies)) for name, draw in draws.items()}


def _describe(
    parts: Sequence[covariance.Observed], tuning: covariance.Tuning, localization: Localization
) -> dict[str, Any]:
    """What was chosen, for `Analysis.details`."""
    details: dict[str, Any] = {"radius": localization.radius, "inflation": tuning.inflation}
    factors = np.sqrt(tuning.factors[-1][:-1]).tolist()
    details["spread_factors"] = dict(zip(localization.grid.variables, factors, strict=True))
    if math.isfinite(localization.vertical_radius):
        details["vertical_radius"] = localization.vertical_radius
    if tuning.pattern is not None:
        details["inflation_range"] = [
            float(tuning.inflation * end) for end in (tuning.pattern.min(), tuning.pattern.max())
        ]
    if len(parts) > 1:
        details["shares"] = {part.name: float(share) for part, share in zip(parts, tuning.shares, strict=True)}
        details |= {"weight": float(tuning.shares[1:].sum()), "additive_inflation": tuning.additive}
    for part in parts:
        details |= part.draw.details
    return details
