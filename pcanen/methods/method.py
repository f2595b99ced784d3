"""One analysis, from the forecasts and the observations as given to the result and its diagnostics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import InDoublePrecision, InMemory, Variances, hold_if_small, read_all, scale_variables
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import average_members, multiply_members
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive import bias
from pcanen.methods.adaptive.cross_validation import CrossValidation
from pcanen.methods.adaptive.divergence import DivergenceState, innovation_ratio, warn_of_no_spread, watch_divergence
from pcanen.methods.adaptive.inflation import (
    InflationState,
    estimate_inflation,
    relax_to_prior_spread,
    rescale_anomalies,
)
from pcanen.methods.adaptive.level_spread import estimate_level_factors
from pcanen.methods.adaptive.radius import RadiusState, choose_radius, guess_radius
from pcanen.methods.adaptive.spread import SpreadState, estimate_factors, given_factors, needs_variances
from pcanen.methods.adaptive.vertical_radius import VerticalRadiusState, choose_vertical_radius, guess_vertical_radius
from pcanen.methods.analysis import Analysis
from pcanen.methods.obs_diagnostics import count_rows, cross_validate, diagnose_rows, measure_influence
from pcanen.methods.options import Options
from pcanen.methods.sources.protocol import Context
from pcanen.networks.network import Network
from pcanen.observations.climatology import Climatology
from pcanen.observations.members import observe_members, scale_cells, scale_members
from pcanen.observations.operators.streaming import measure_variances
from pcanen.observations.qc.limits import limit_background_variance, warn_of_a_flat_library
from pcanen.observations.qc.robust_weight import weighted_variance
from pcanen.observations.space import ObsSpace, number_labels
from pcanen.observations.superobs import merge_superobs
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError
from pcanen.tiles.pieces import measure_spread
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Posterior, Prior, Update, check_localization
from pcanen.update.serial import SerialUpdate

_SMALLEST, _LARGEST = 1e-14, 1e16  # sizes whose squares float32 can hold


@dataclass(kw_only=True, eq=False, repr=False)
class Method(Options):
    """Every method is a mean, some anomalies and one update. A subclass gives the first two, in `prior`.

    Attributes:
        library: what the model has been seen to do, which limits the checks and `spread="auto"`. Without one,
            the climate that the method's network keeps serves.
        settings: what a result records of the method.
    """

    library: Any = None

    forecasts_per_cycle = 1
    carries_members = True  # whether the next cycle reads this one's anomalies

    def set_up(self, localization: Localization, *, streams: bool = False) -> None:
        """What a subclass's constructor ends with."""
        self.localization = check_localization(localization)
        self.grid = localization.grid
        self.check_options(self.grid, streams=streams)
        self.library = None if self.library is None else Library.of(self.library, self.grid)
        self._climatology: Climatology | None = None
        self.settings: dict[str, Any] = {
            "name": type(self).__name__,
            "members": self.members,
            "radius": "auto" if self.choose_radius else localization.radius,
            "spread": self.spread,
            "inflation": self.inflation,
        }
        others = {"relaxation": self.relaxation, "merge": self.merge, "update": self.local and "local"}
        of_letkf = {"stride": self.stride, "scheme": self.scheme}
        self.settings |= {name: value for name, value in (others | of_letkf).items() if value}

    @property
    def network(self) -> Network | None:
        """The network behind the members, if there is one."""
        return None

    def prior(self, forecasts: Array, context: Context, space: ObsSpace) -> Prior:
        """The mean and its anomalies. `space` has had the gross check and its superobs, and has no HA yet."""
        raise NotImplementedError

    @property
    def scored_members(self) -> int:
        """How many members stand for the analysis's uncertainty, in scores such as the CRPS."""
        return self.members

    def anomalies_to_score(self, analysis: Analysis) -> Array:
        return analysis.anomalies

    def starts(self, analysis: Analysis) -> Array:
        """The states to forecast from, (forecasts, *shape)."""
        return analysis.mean[None]

    def each_start(self, analysis: Analysis) -> Iterator[Array]:
        """The same, one after another, for an ensemble that is too large to hold."""
        return iter(self.starts(analysis))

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
        groups: Array | None = None,
        platforms: Array | None = None,
    ) -> Analysis:
        """One analysis of `forecasts`, (count, *shape), which are zero in masked cells.

        Args:
            rng, previous, season, elapsed, cycles: as in `Context`.
            keep_members: False lets the update skip the members that the next cycle does not need.
            diagnose: adds `Analysis.rows`, the errors at withheld observations, and degrees of freedom for signal.
            groups, platforms: in place of the observations' own `profile` and `platform`.
        """
        memory = dict(previous.memory) if previous else {}
        context = Context(self.members, rng, previous, season, memory, elapsed, cycles)

        # The observations alone: H(x), their known bias, the gross check, and superobs.
        space = ObsSpace.of(observations, self.grid, forecasts)
        space = _with_labels(space, groups, platforms).drop_unusable()
        space = self._add_climate(space, forecasts, season)
        space, offsets = bias.remove_known_bias(space, bias.BiasState.load(memory))
        space = self.quality_control.check_values(space)
        if self.merge and len(space):
            space = merge_superobs(space)

        # The members: HA, the checks that need them, and their size.
        prior = _widen_if_needed(self.prior(forecasts, context, space), space)
        space, variances = self._observe_prior(prior, space)
        factors = given_factors(self.spread, self.grid, variances)
        space = self._check_innovations(space, prior, factors, context)
        factors, inflation = self._estimate_size(prior, space, variances, factors, context)
        prior = replace(prior, factors=inflation * factors[:-1])
        space = scale_members(space, prior.mean, prior.anomalies, inflation * factors)
        by_column = self._inflation_pattern(context)
        space = scale_cells(space, by_column)
        by_level = estimate_level_factors(space) if self._sizes_levels else None
        space = scale_cells(space, by_level)
        pattern = _multiply_patterns(by_column, by_level)
        space, offsets = bias.estimate_bias(space, self.localization_so_far(context), offsets, rng)
        offsets.store(memory)

        # The update, from the rows that are left, each with its robust weight.
        used = space[space.used]
        assimilated = replace(used, variance=weighted_variance(used.variance, used.ensemble_variance, used.weights))
        validation = CrossValidation(assimilated, self.localization, serial=not self.local, rng=rng)
        radius_from = self._choose_radii(validation, prior, context)
        localization, keep = validation.localization, self._members_to_keep(prior, keep_members)
        posterior = self._update(prior, assimilated, localization, keep, pattern)
        posterior = self._adjust_spread(posterior, prior, inflation, pattern, season)

        details = posterior.details | count_rows(space) | prior.details | self._watch(used, context)
        details |= {"radius": localization.radius, "radius_from": radius_from, "inflation": inflation}
        if math.isfinite(localization.vertical_radius):
            details["vertical_radius"] = localization.vertical_radius
        if by_column is not None:
            details["inflation_range"] = [float(inflation * by_column.min()), float(inflation * by_column.max())]
        if by_level is not None:
            details["layer_spread_factors"] = np.sqrt(by_level).ravel().round(3).tolist()
        details["spread_factors"] = dict(zip(self.grid.variables, np.sqrt(factors[:-1]).tolist(), strict=True))
        if offsets.offsets:
            details["bias"] = offsets.summary()
        rows = None
        if diagnose:
            withheld, skill = cross_validate(validation, used.variance)
            details |= skill | measure_influence(validation)
            rows = diagnose_rows(space, assimilated, prior.mean, posterior.mean, withheld)
        return Analysis(
            forecast=prior.mean,
            mean=posterior.mean,
            anomalies=posterior.anomalies,
            spread=posterior.spread,
            precision=assimilated.precision_on_grid() if len(posterior.anomalies) else np.empty(0),
            flags=space.as_given().flags,
            memory=memory,
            rows=rows,
            details=details,
        )

    def localization_so_far(self, context: Context) -> Localization:
        """The localization, with the radii that have been chosen so far."""
        horizontal = RadiusState.load(context.memory) if self.choose_radius else None
        vertical = VerticalRadiusState.load(context.memory) if self.choose_vertical_radius else None
        radius = self.localization.radius if horizontal is None else horizontal.radius
        return self.localization.with_radius(radius, None if vertical is None else vertical.radius)

    def _add_climate(self, space: ObsSpace, forecasts: Array, season: float | None) -> ObsSpace:
        """The library's mean and variance at each row, if anything needs them. An anomaly gets that mean added."""
        anomalies = np.array([isinstance(obs_type.anomaly_from, str) for obs_type in space.obs_types.values()])
        origin = self.network.climate if self.library is None and self.network is not None else self.library
        if anomalies.any() and origin is None:
            name = list(space.obs_types)[anomalies.argmax()]
            raise PcanenError(f"type {name} is an anomaly from the library's mean; give library, or the mean itself")
        wanted = self.outlier_threshold is not None or self.spread == "auto" or anomalies.any()
        if origin is None or not wanted:
            return space
        if self._climatology is None or self._climatology.origin is not origin:
            self._climatology = Climatology(self.grid, origin)
        if not len(space):
            return space
        forecast = forecasts[0] if len(forecasts) == 1 else average_members(forecasts)
        climate = self._climatology.at(space.operator.linear, forecast, season)
        if (anomalies[space.types] & np.isnan(climate.mean)).any():
            raise PcanenError("the library's mean needs a linear operator; give anomaly_from as an array")
        space = replace(space, climate=climate, values=space.values + np.where(anomalies[space.types], climate.mean, 0))
        warn_of_a_flat_library(space)
        return space

    def _observe_prior(self, prior: Prior, space: ObsSpace) -> tuple[ObsSpace, Variances | None]:
        """The space with HA, and the members' variances if `spread` needs them."""
        wanted = needs_variances(self.spread, self.grid)
        if prior.shift is not None:
            space = replace(space, background=space.background + space.operator.linear(prior.shift.ravel()))
        if prior.obs_anomalies is None:
            return observe_members(space, prior.mean, prior.anomalies, variances=wanted)
        variances = (prior.variances or measure_variances(prior.anomalies)) if wanted else None
        return replace(space, obs_anomalies=prior.obs_anomalies), variances

    def _check_innovations(self, space: ObsSpace, prior: Prior, factors: Floats, context: Context) -> ObsSpace:
        """Judge the rows by the spread as it is known so far, and by the most that it could be."""
        if self.outlier_threshold is None and self.spread != "auto":
            return space
        state = self._inflation_so_far(context)
        inflation = state.factor * state.pattern_at(space) if self.inflation == "auto" else float(self.inflation)
        variance = inflation * factors[space.locations.variables] * space.ensemble_variance
        space = replace(space, background_variance=variance)
        space = limit_background_variance(space, prior.mean, spread_is_known=self.spread != "auto")
        return self.quality_control.check_innovations(space, spread_is_known=self.spread != "auto")

    def _estimate_size(
        self, prior: Prior, space: ObsSpace, variances: Variances | None, factors: Floats, context: Context
    ) -> tuple[Floats, float]:
        """The factors on each variable's variance, and the inflation, from the innovations if they are "auto"."""
        if self.spread == "auto":
            assert variances is not None
            factors = self.estimate_spread(prior, space, variances, context)
        if self.inflation != "auto":
            return factors, float(self.inflation)
        ensemble_variance = factors[space.locations.variables] * space.ensemble_variance
        localization = self.localization_so_far(context)
        state = estimate_inflation(space, ensemble_variance, localization, self._inflation_so_far(context))
        state.store(context.memory)
        return factors, state.factor

    def estimate_spread(self, prior: Prior, space: ObsSpace, variances: Variances, context: Context) -> Floats:
        """The factors that `spread="auto"` puts on each variable's variance."""
        factors, state = estimate_factors(space, variances, SpreadState.load(context.memory))
        state.store(context.memory)
        return factors

    @property
    def _sizes_levels(self) -> bool:
        """Levels are sized apart only where they are analysed apart."""
        apart = self.choose_vertical_radius or math.isfinite(self.localization.vertical_radius)
        return self.spread == "auto" and apart

    def _inflation_so_far(self, context: Context) -> InflationState:
        return InflationState.load(context.memory) or InflationState.first()

    def _inflation_pattern(self, context: Context) -> Array | None:
        """How adaptive inflation varies from column to column, (*horizontal), if it does."""
        pattern = self._inflation_so_far(context).inflation_pattern
        varies = self.inflation == "auto" and (pattern != 1).any()
        return pattern.reshape(self.grid.stacked_shape[1:]) if varies else None

    def _choose_radii(self, validation: CrossValidation, prior: Prior, context: Context) -> str:
        """Leave the localization to use in `validation`, and say where its radius is from."""
        space, memory, origin = validation.space, context.memory, "given"
        vertical = None
        if self.choose_vertical_radius:
            vertical = VerticalRadiusState.load(memory) or guess_vertical_radius(space, prior.anomalies, context.rng)
        if vertical is not None:
            vertical.store(memory)
        if self.choose_radius:
            state = RadiusState.load(memory) or guess_radius(space, prior.anomalies, context.rng)
            validation.localization = self.localization_so_far(context)
            origin, state = choose_radius(validation, state)
            state.store(memory)
        if vertical is not None:
            validation.localization = self.localization_so_far(context)
            choose_vertical_radius(validation, vertical).store(memory)
        validation.localization = self.localization_so_far(context)
        return origin

    def _members_to_keep(self, prior: Prior, keep_members: bool) -> int:
        if keep_members or prior.carried is None:
            return prior.anomalies.members
        return prior.carried

    def _update(
        self, prior: Prior, space: ObsSpace, localization: Localization, keep: int, pattern: Array | None
    ) -> Posterior:
        """`pattern` multiplies each cell's variance. The space's HA already has it."""
        update: Update = LocalUpdate(self.stride, scheme=self.scheme) if self.local else SerialUpdate()
        if pattern is None:
            return update(prior, space, localization, keep)
        scales = np.sqrt(pattern)
        if not self.local:
            prior = replace(prior, anomalies=InMemory(self.grid, read_all(prior.anomalies) * scales))
            return update(prior, space, localization, keep)
        mean, anomalies, spread, details = update(prior, space, localization, keep)  # which is linear in each cell
        anomalies = multiply_members(anomalies, scales)
        return Posterior(prior.mean + scales * (mean - prior.mean), anomalies, spread * scales, details)

    def _adjust_spread(
        self, posterior: Posterior, prior: Prior, inflation: float, pattern: Array | None, season: float | None
    ) -> Posterior:
        """Relax the spread, and limit what the innovations have added to that of members which go on.

        Only observations take a factor back, so the spread would otherwise grow without end at the depths, in the
        variables and on the days that nothing observes. Adaptive inflation leaves no cell with more spread than it
        had before, and `spread="auto"` none with more than that or the climate's.
        """
        going_on = self.carries_members or self.forecasts_per_cycle > 1
        if not (self.relaxation or (going_on and "auto" in (self.inflation, self.spread))):
            return posterior
        assert prior.factors is not None
        brought = measure_spread(prior.anomalies)[None]
        scaled = scale_variables(brought, self.grid, prior.factors)[0] * (1 if pattern is None else np.sqrt(pattern))
        spread = relax_to_prior_spread(scaled, posterior.spread, self.relaxation)
        if going_on and self.inflation == "auto":
            spread = np.minimum(spread, scale_variables(brought, self.grid, prior.factors / inflation)[0])
        if going_on and self.spread == "auto" and self._climatology is not None and (spread > brought[0]).any():
            spread = np.minimum(spread, np.maximum(brought[0], self._climatology.deviation(season)))
        anomalies = rescale_anomalies(posterior.anomalies, posterior.spread, spread)
        self.limit_members(anomalies, prior, brought[0])
        return posterior._replace(anomalies=anomalies, spread=spread)

    def limit_members(self, anomalies: Array, prior: Prior, blended: Array) -> None:
        """Limit some of the analysed `anomalies` further, in place. `blended` is the prior's unscaled spread."""

    def _watch(self, used: ObsSpace, context: Context) -> dict[str, Any]:
        """Compare the innovations with what the spread and the errors predict, and warn if they stay apart."""
        if not len(used):
            return {}
        ratio = innovation_ratio(used)
        warn_of_no_spread(used, ratio)
        state = watch_divergence(ratio, self.spread, DivergenceState.load(context.memory))
        state.store(context.memory)
        return {"innovation_ratio": ratio, "lost": state.has_diverged}


def _multiply_patterns(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return np.asarray(first * second)


def _with_labels(space: ObsSpace, profiles: Array | None, platforms: Array | None) -> ObsSpace:
    if profiles is not None:
        space = replace(space, profiles=number_labels(np.asarray(profiles)))
    return space if platforms is None else replace(space, platforms=np.asarray(platforms))


def _widen_if_needed(prior: Prior, space: ObsSpace) -> Prior:
    """The prior in float64, if a layer or an error is of a size whose square float32 could not hold."""
    layers = prior.mean.reshape(space.grid.stacked_shape[0], -1)
    sizes = np.concatenate([np.maximum(layers.max(axis=1), -layers.min(axis=1)), np.sqrt(space.variance)])
    if np.any((sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))):
        prior = replace(prior, anomalies=InDoublePrecision(prior.anomalies))
    return replace(prior, anomalies=hold_if_small(prior.anomalies))
