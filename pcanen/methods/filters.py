"""The two assimilation methods: EnOI with any source, and the ensemble square-root filter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import DivergenceError, PcanenError, one_of, positive, require_memory, whole
from pcanen.geometry.localization import Localization
from pcanen.geometry.observations import Flag, Located, Observations, locate, place
from pcanen.methods.spread import (
    Spread,
    checked_spread,
    estimated_factors,
    fixed_factors,
    mean_variances,
    robust_factors,
)
from pcanen.methods.update import grid_of, update
from pcanen.sources.protocol import Analysis, Context, Rows, Source

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Prior:
    """What an update starts from. `details` are reported in `Analysis.details`.

    `anomalies` are centred, zero on land, and (members, *shape), which the update may overwrite; or, for the
    local update, an `Anomalies` that is read a piece at a time.
    """

    mean: Array
    anomalies: Any
    details: dict[str, Any] = field(default_factory=dict)


class Method:
    """What all methods share: all that follows once there is a mean and its anomalies."""

    forecasts_per_cycle = 1
    carries_members = True  # whether the next cycle reads this one's anomalies

    def __init__(
        self,
        localization: Localization,
        *,
        members: int,
        spread: Spread = None,
        inflation: float = 1.0,
        outlier_threshold: float | None = None,
        update: str = "serial",
        stride: int | None = None,
    ) -> None:
        self.grid, self.localization = grid_of(localization), localization
        self.members = whole("members", members, least=2)
        require_memory(f"members={members}", 24.0 * self.members * self.grid.size, "lower members")
        self.spread = checked_spread(spread, self.grid)
        self.inflation = positive("inflation", inflation)
        self.outlier_threshold = None if outlier_threshold is None else positive("outlier_threshold", outlier_threshold)
        self.update = one_of("update", update, ("serial", "local", "auto"))
        self.stride = None if stride is None else whole("stride", stride)
        self.settings: dict[str, Any] = {
            "name": type(self).__name__,
            "members": self.members,
            "radius": localization.radius,
            "spread": self.spread,
            "inflation": self.inflation,
        }

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        """The mean and its anomalies, from `forecasts` (count, *shape). `located` is the usable observations."""
        raise NotImplementedError

    def starts(self, analysis: Analysis) -> Array:
        """The states to forecast from, (forecasts_per_cycle, *shape)."""
        return analysis.mean[None]

    def _analyze(self, forecasts: Array, observations: Observations, rng: Any, previous: Any, season: Any) -> Analysis:
        return self.analyze(forecasts, observations, rng=rng, previous=previous, season=season)

    def analyze(
        self,
        forecasts: Array,
        observations: Observations,
        *,
        rng: np.random.Generator,
        previous: Analysis | None = None,
        season: float | None = None,
        elapsed: float | None = None,
        keep_members: bool = True,
        diagnose: bool = False,
        groups: Array | None = None,
        platforms: Array | None = None,
    ) -> Analysis:
        """One analysis of `forecasts`, (count, *shape), with zeros in masked cells."""
        grid = self.grid
        located = locate(observations, grid)
        context = Context(self.members, rng, previous, season, dict(previous.memory) if previous else {}, elapsed)
        prior = self.prior(forecasts, context, located)
        forecast, anomalies = prior.mean, prior.anomalies
        factors, located = self._calibrate(forecast, anomalies, located, context.memory)
        if (factors != 1).any():
            layers = anomalies.reshape(len(anomalies), len(grid.levels), -1)
            layers *= np.sqrt(factors)[grid.layer_variables, None].astype(anomalies.dtype)
        rows = None
        mean, updated = update(forecast, anomalies, located, self.localization)
        spread = np.sqrt(np.einsum("m...,m...->...", updated, updated) / (len(updated) - 1))
        precision = located.precision(grid.size).reshape(grid.shape)
        if diagnose:
            sites, placed = place(observations, grid)[0], np.isin(located.flags, (Flag.USED, Flag.OUTLIER))
            misfits = [observations.values - sites.observe(state.ravel()) for state in (forecast, mean)]
            deviation = sites.observe(anomalies.reshape(len(anomalies), -1)).std(axis=0, ddof=1)
            error = np.sqrt(observations.variance)
            rows = Rows(*(np.where(placed, own, np.nan) for own in (*misfits, deviation, error, error, np.nan)))
        details = {"update": "serial", "radius": self.localization.radius, "radius_from": "given"} | prior.details
        return Analysis(forecast, mean, updated, spread, precision, located.flags, context.memory, rows, details)

    def _calibrate(
        self, forecast: Array, anomalies: Array, located: Located, memory: dict[str, Array]
    ) -> tuple[Array, Located]:
        """The factor on each variable's variance, and the observations that pass the innovation check."""
        factors = np.ones(len(self.grid.variables))
        if self.spread is None and self.outlier_threshold is None:
            return factors * self.inflation, located
        variances = mean_variances(anomalies, self.grid)
        if not isinstance(self.spread, str | None):
            factors = fixed_factors(self.spread, variances)
        if self.spread != "auto" and self.outlier_threshold is None:
            return factors * self.inflation, located

        innovation, variable = located.innovation(forecast), located.sites.variables
        seen = np.square(located.sites.observe(anomalies.reshape(len(anomalies), -1)), dtype=np.float64).sum(axis=0)
        seen /= len(anomalies) - 1
        outliers = np.zeros(len(located), bool)
        if self.outlier_threshold is not None:
            expected = np.maximum(seen, variances[variable])  # a quiet spot in the ensemble is no proof
            robust = robust_factors(located, innovation, expected, len(factors))
            # A fixed spread that is too small must not lock the filter out of its observations.
            widest = robust if self.spread == "auto" else np.maximum(factors * self.inflation, robust * (robust != 1))
            outliers = innovation**2 > self.outlier_threshold**2 * (widest[variable] * expected + located.variance)
            located = located.without(outliers)
        if self.spread == "auto":
            factors = estimated_factors(located, innovation[~outliers], seen[~outliers], variances, memory)
        return factors * self.inflation, located


def anomalies_of(source: Source, forecast: Array, context: Context, grid: Any) -> Array:
    """The source's members, checked and centred."""
    members = source(forecast.copy(), context)
    try:
        members = grid.states("the source's result", members)
    except PcanenError as error:
        raise DivergenceError(str(error)) from None
    if len(members) != context.members:
        raise PcanenError(f"the source returned {len(members)} members; it must return {context.members}")
    anomalies = members - members[0]  # exact for equal members, and accurate for a large mean in float32
    anomalies -= anomalies.mean(axis=0)
    return anomalies


class EnOI(Method):
    """Ensemble optimal interpolation: one forecast a cycle, and members from `source`.

    The members are centred on their own mean, scaled, and attached to the forecast.

    Args:
        source: a callable `(forecast, context) -> members`.
        spread: the root mean variance that members are scaled to (the paper's f); "auto" to estimate it
            from the innovations; None to keep the source's. With several variables, a mapping gives each
            in its own units, and one number multiplies the source's spread.
        inflation: multiplies the covariance after that.
        outlier_threshold: leave out observations whose innovation is this many deviations from zero.
    """

    def __init__(self, source: Source, localization: Localization, *, members: int, **options: Any) -> None:
        super().__init__(localization, members=members, **options)
        if not callable(source):
            raise PcanenError(f"source must be a callable (forecast, context) -> members, not {type(source).__name__}")
        self.source = source
        self.carries_members = getattr(source, "carries_members", True)

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        return Prior(forecasts[0], anomalies_of(self.source, forecasts[0], context, self.grid))


class ESRF(Method):
    """The ensemble square-root filter: every member is forecast by the model."""

    carries_members = False  # the model carries them

    def __init__(self, localization: Localization, *, members: int, **options: Any) -> None:
        super().__init__(localization, members=members, **options)
        self.forecasts_per_cycle = self.members

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        mean = forecasts.mean(axis=0)
        return Prior(mean, np.subtract(forecasts, mean, out=np.empty(forecasts.shape, np.float32)))

    def starts(self, analysis: Analysis) -> Array:
        return analysis.mean + analysis.anomalies
