"""One analysis, from the forecasts and the observations as given to the result and its diagnostics."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcanen.adaptive.cross_validation import Withholding
from pcanen.adaptive.inflation import innovation_ratio, limiting_factors, relaxation_factors, watch
from pcanen.adaptive.radius import Choice, choose_radius, first_guess
from pcanen.adaptive.spread import Spread, checked_spread
from pcanen.arrays import Array, Indices
from pcanen.ensemble import Anomalies
from pcanen.errors import PcanenError, finite, positive, require_memory, whole
from pcanen.geometry.localization import Localization
from pcanen.library import Climate, Library
from pcanen.methods.calibration import Calibrated, Calibration
from pcanen.methods.diagnostics import rows_of, validate
from pcanen.methods.pipeline.batch import Batch
from pcanen.methods.pipeline.climatology import Climatology
from pcanen.methods.pipeline.steps import Screened, screen
from pcanen.methods.updates import update_of, with_room
from pcanen.observations.table import Located, Observations, locate
from pcanen.results.analysis import Analysis
from pcanen.sources.protocol import Context
from pcanen.update import letkf
from pcanen.update.serial import grid_of

_LOST, _LOST_WITH_A_FIXED_SPREAD = 2.0, 5.0  # a spread that is tuned for the least error can be far below that error
_FIRST_SEARCH = 8000  # see `Withholding.sample`: the least that is spent on a radius with no earlier cycle to go on


@dataclass(frozen=True, eq=False)
class Prior:
    """What an update starts from. `details` are reported in `Analysis.details`.

    `anomalies` are centred and zero on land: an array (members, *shape), which the update may overwrite, or an
    `Anomalies`, which the local update reads a piece at a time.
    """

    mean: Array
    anomalies: Array | Anomalies
    details: dict[str, Any] = field(default_factory=dict)


class Method:
    """What all methods share: all that follows once there is a mean and its anomalies. A subclass gives `prior`.

    Args:
        spread: the root mean variance that members are scaled to (the paper's f); "auto" to estimate it
            from the innovations; None to keep the members' own. With several variables, a mapping gives each
            in its own units, and one number multiplies the members' spread.
        inflation: multiplies the covariance after that; "auto" tracks it from the innovations.
        relaxation: after the update, the spread goes this share of the way back to what it was.
        outlier_threshold: leave out observations whose innovation is this many deviations from zero, and
            soften those that are kept. None does neither.
        merge: whether observations between the same grid points become one.
        choose_radius: whether the observations choose the radius, in place of the localization's own.
        update: "serial", "local", or "auto" for the local update on large problems.
        stride: the local update solves on every so many columns; None follows the radius.

    Attributes:
        library, climate: what the model has been seen to do, which limits the check and `spread="auto"`. The
            climate is a network's, and serves if there is no library.
        local: whether the update is the local one.
    """

    forecasts_per_cycle = 1
    carries_members = True  # whether the next cycle reads this one's anomalies
    streams = False  # whether the local update never needs all the members in memory
    library: Library | None = None
    climate: Climate | None = None

    def __init__(
        self,
        localization: Localization,
        *,
        members: int,
        spread: Spread = None,
        inflation: float | str = 1.0,
        relaxation: float = 0.0,
        outlier_threshold: float | None = None,
        merge: bool = False,
        choose_radius: bool = False,
        update: str = "serial",
        stride: int | None = None,
    ) -> None:
        self.grid, self.localization = grid_of(localization), localization
        self.members = whole("members", members, least=2)
        self.update, self.stride = update, letkf.checked_stride(stride)
        self.local = letkf.choose(update, self.grid) == "local"
        if not (self.local and self.streams):
            copies = 2 if self.local else 6
            require_memory(f"members={members}", 4.0 * copies * self.members * self.grid.size, "lower members")
        self.spread = checked_spread(spread, self.grid)
        self.inflation = inflation if inflation == "auto" else positive("inflation", inflation)
        self.relaxation = finite("relaxation", relaxation, least=0)
        if self.relaxation > 1:
            raise PcanenError(f"relaxation is a share, from 0 to 1, not {relaxation!r}")
        self.outlier_threshold = None if outlier_threshold is None else positive("outlier_threshold", outlier_threshold)
        if not isinstance(merge, bool):
            raise PcanenError(f"merge must be true or false, not {merge!r}")
        self.merge, self.choose_radius = merge, choose_radius
        self._known: Climatology | None = None
        self.settings: dict[str, Any] = {
            "name": type(self).__name__,
            "members": self.members,
            "radius": "auto" if choose_radius else localization.radius,
            "spread": self.spread,
            "inflation": self.inflation,
        }
        others = {"relaxation": self.relaxation, "merge": merge, "update": self.local and "local", "stride": stride}
        self.settings |= {name: value for name, value in others.items() if value}

    def prior(self, forecasts: Array, context: Context, located: Located) -> Prior:
        """The mean and its anomalies. `located` is the observations, merged, less those that the library rules out."""
        raise NotImplementedError

    def starts(self, analysis: Analysis) -> Array:
        """The states to forecast from, (forecasts, *shape)."""
        return analysis.mean[None]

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
            previous, season, elapsed, cycles: as in `Context`.
            keep_members: False lets the update skip the analysis's anomalies.
            diagnose: adds `Analysis.rows`, the errors at withheld observations, and degrees of freedom for signal.
            groups: a label for each observation, such as its profile. Rows with one label are withheld together.
            platforms: a label for each observation, so that a platform that is mostly wrong is named and left out.
        """
        grid, memory = self.grid, dict(previous.memory) if previous else {}
        context = Context(self.members, rng, previous, season, memory, elapsed, cycles)
        screened = self._screened(locate(observations, grid), forecasts, season, platforms)
        prior = self.prior(forecasts, context, screened.batch.located)
        keep = keep_members or bool(self.relaxation)
        anomalies = with_room(prior.anomalies, prior.mean, screened.batch.located, grid)
        update = update_of(anomalies, grid, serial=not self.local, stride=self.stride, keep_members=keep)

        calibration = Calibration(self.spread, self.inflation, self.outlier_threshold)
        ready = calibration(screened, prior.mean, update, memory, all_rows=self.local or self.choose_radius or diagnose)
        located = ready.batch.located
        choice = Choice(self.localization.radius, "given")
        if self.choose_radius or diagnose:
            withholding = self._withholding(ready, prior.mean, groups, rng)
        if self.choose_radius:
            if "radius" not in memory:
                memory |= first_guess(grid, located.sites, update.observe, rng)
            work = max(_FIRST_SEARCH * (previous is None), update.members * grid.size / 2000 + len(located) / 2)
            choice = choose_radius(withholding, work, memory)
        localization = self._localized(choice.radius)

        limited = self.inflation == "auto" and keep
        before = update.spread() if self.relaxation or limited else None
        new = update(prior.mean, located, ready.seen, ready.factors, localization)
        if before is not None:
            scales = np.sqrt(ready.factors)[grid.layer_variables, None]
            before = (before.reshape(len(scales), -1) * scales).reshape(grid.shape)
            widening = relaxation_factors(before, new.spread, self.relaxation)
            if limited:
                widening *= limiting_factors(before / math.sqrt(ready.details["inflation"]), new.spread * widening)
            new = new._replace(anomalies=new.anomalies * widening, spread=new.spread * widening)

        details = new.details | {"radius": choice.radius, "radius_from": choice.how} | ready.details | prior.details
        details |= self._watched(ready, memory)
        rows = None
        if diagnose:
            withheld, found = validate(withholding, choice.radius, ready.stated)
            rows = rows_of(observations, ready.batch, (prior.mean, new.mean), ready.deviation, withheld)
            details |= found
        precision = located.precision(grid.size).reshape(grid.shape) if len(new.anomalies) else np.empty(0)
        return Analysis(
            prior.mean, new.mean, new.anomalies, new.spread, precision, located.flags, memory, rows, details
        )

    def _screened(self, located: Located, forecasts: Array, season: float | None, platforms: Array | None) -> Screened:
        limited = self.outlier_threshold is not None or self.spread == "auto"
        if not (len(located) and (limited or self.merge)):
            return Screened(self.grid, Batch.of(located), None, located, None, platforms)
        return screen(
            located,
            forecasts[0] if len(forecasts) == 1 else forecasts.mean(axis=0),
            self.grid,
            climatology=self._climatology() if limited else None,
            season=season,
            threshold=self.outlier_threshold,
            merging=self.merge,
            platforms=None if platforms is None else np.asarray(platforms),
        )

    def _climatology(self) -> Climatology | None:
        origin = self.climate if self.library is None else self.library
        if origin is not None and (self._known is None or self._known.origin is not origin):
            self._known = Climatology(self.grid, origin)
        return self._known

    def _localized(self, radius: float) -> Localization:
        return self.localization if radius == self.localization.radius else self.localization.with_radius(radius)

    def _withholding(
        self, ready: Calibrated, forecast: Array, groups: Array | None, rng: np.random.Generator
    ) -> Withholding:
        located = ready.batch.located
        evidence = letkf.Evidence(located.sites, ready.seen, located.innovation(forecast), located.variance)
        profiles = None if groups is None else ready.batch.from_given(_numbers(np.asarray(groups)))
        return Withholding(evidence, self.localization, profiles, not self.local, rng)

    def _watched(self, ready: Calibrated, memory: dict[str, Array]) -> dict[str, Any]:
        if not len(ready.watched[0]):
            return {}
        size = innovation_ratio(*ready.watched)
        limit = _LOST if self.spread in (None, "auto") else _LOST_WITH_A_FIXED_SPREAD
        mend = (
            "raise inflation or members, or lower radius" if self.spread is None else "raise spread, or check the model"
        )
        return {"innovation_ratio": size, "lost": watch(size, limit, memory, mend)}


def _numbers(labels: Array) -> Indices:
    """A number for each label, and -1 for one that is empty, NaN or negative."""
    blank = ~(labels >= 0) if labels.dtype.kind in "iuf" else np.isin(labels.astype(str), ("", "nan", "None"))
    numbers = np.unique(labels if labels.dtype.kind != "O" else labels.astype(str), return_inverse=True)[1]
    return np.where(blank, -1, numbers)
