"""The two assimilation methods: EnOI with any source, and the ensemble square-root filter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import DivergenceError, PcanenError, positive, require_memory, whole
from pcanen.geometry.localization import Localization
from pcanen.geometry.observations import Located, Observations, locate
from pcanen.methods.spread import (
    Spread,
    checked_spread,
    estimated_factors,
    fixed_factors,
    mean_variances,
    robust_factors,
)
from pcanen.methods.update import grid_of, update
from pcanen.sources.protocol import Analysis, Context, Source

Array = NDArray[Any]


class Method:
    """What EnOI and the ESRF share: all that follows once there is a mean and its anomalies."""

    forecasts_per_cycle: int

    def __init__(
        self,
        localization: Localization,
        members: int,
        spread: Spread,
        inflation: float,
        outlier_threshold: float | None,
    ) -> None:
        self.grid, self.localization = grid_of(localization), localization
        self.members = whole("members", members, least=2)
        require_memory(f"members={members}", 24.0 * self.members * self.grid.size, "lower members")
        self.spread = checked_spread(spread, self.grid)
        self.inflation = positive("inflation", inflation)
        self.outlier_threshold = None if outlier_threshold is None else positive("outlier_threshold", outlier_threshold)
        self.settings: dict[str, Any] = {
            "name": type(self).__name__,
            "members": self.members,
            "radius": localization.radius,
            "spread": self.spread,
            "inflation": self.inflation,
        }

    def _prior(self, forecasts: Array, context: Context) -> tuple[Array, Array]:
        """The mean, and anomalies that the caller may overwrite."""
        raise NotImplementedError

    def _starts(self, analysis: Analysis) -> Array:
        """The states to forecast from, (forecasts_per_cycle, *shape)."""
        raise NotImplementedError

    def _analyze(
        self,
        forecasts: Array,
        observations: Observations,
        rng: np.random.Generator,
        previous: Analysis | None = None,
        season: float | None = None,
    ) -> Analysis:
        grid = self.grid
        located = locate(observations, grid)
        context = Context(self.members, rng, previous, season, dict(previous.memory) if previous else {})
        forecast, anomalies = self._prior(forecasts, context)
        factors, located = self._calibrate(forecast, anomalies, located, context.memory)
        if (factors != 1).any():
            layers = anomalies.reshape(self.members, len(grid.levels), -1)
            layers *= np.sqrt(factors)[grid.layer_variables, None].astype(anomalies.dtype)
        mean, anomalies = update(forecast, anomalies, located, self.localization)
        spread = np.sqrt(np.einsum("m...,m...->...", anomalies, anomalies) / (self.members - 1))
        precision = located.precision(grid.size).reshape(grid.shape)
        return Analysis(forecast, mean, anomalies, spread, precision, located.flags, context.memory)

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
        seen = np.square(located.sites.observe(anomalies.reshape(self.members, -1)), dtype=np.float64).sum(axis=0)
        seen /= self.members - 1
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

    forecasts_per_cycle = 1

    def __init__(
        self,
        source: Source,
        localization: Localization,
        *,
        members: int,
        spread: Spread = None,
        inflation: float = 1.0,
        outlier_threshold: float | None = None,
    ) -> None:
        super().__init__(localization, members, spread, inflation, outlier_threshold)
        if not callable(source):
            raise PcanenError(f"source must be a callable (forecast, context) -> members, not {type(source).__name__}")
        self.source = source

    def _prior(self, forecasts: Array, context: Context) -> tuple[Array, Array]:
        members = self.source(forecasts[0].copy(), context)
        try:
            members = self.grid.states("the source's result", members)
        except PcanenError as error:
            raise DivergenceError(str(error)) from None
        if len(members) != self.members:
            raise PcanenError(f"the source returned {len(members)} members; it must return {self.members}")
        anomalies = members - members[0]  # exact for equal members, and accurate for a large mean in float32
        anomalies -= anomalies.mean(axis=0)
        return forecasts[0], anomalies

    def _starts(self, analysis: Analysis) -> Array:
        return analysis.mean[None]


class ESRF(Method):
    """The serial ensemble square-root filter: every member is forecast by the model.

    `inflation` multiplies the forecast covariance, and `outlier_threshold` is as in `EnOI`. The mean is
    kept in float64 and the anomalies are updated in float32.
    """

    def __init__(
        self,
        localization: Localization,
        *,
        members: int,
        inflation: float = 1.0,
        outlier_threshold: float | None = None,
    ) -> None:
        super().__init__(localization, members, None, inflation, outlier_threshold)
        self.forecasts_per_cycle = self.members

    def _prior(self, forecasts: Array, context: Context) -> tuple[Array, Array]:
        mean = forecasts.mean(axis=0)
        return mean, np.subtract(forecasts, mean, out=np.empty(forecasts.shape, np.float32))

    def _starts(self, analysis: Analysis) -> Array:
        return analysis.mean + analysis.anomalies
