"""Between the members and the update: check the observations, size the members, and soften what is doubtful."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.adaptive.inflation import Memory, estimated_inflation
from pcanen.adaptive.spread import Spread, Variances, estimated_factors, fixed_factors
from pcanen.arrays import Array, Floats, ratio
from pcanen.methods.pipeline.batch import Batch
from pcanen.methods.pipeline.checks import softened
from pcanen.methods.pipeline.steps import MARGIN, Checked, Screened, ceilings, checked
from pcanen.methods.updates import LocalUpdate, SerialUpdate
from pcanen.observations.table import Flag

_WATCHED_ROWS = 128  # the members are found at no more than these, if nothing else needs them


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What the update needs.

    Attributes:
        batch, stated: the rows to use, and their error variances before softening.
        factors: on each variable's variance, with the inflation.
        seen: the members at those rows, times the root of the factors; of no rows unless all were asked for.
        deviation: the forecast's predicted error at each row that was given, or NaN.
        watched: the innovations of some or all of those rows, and the variances predicted for them.
    """

    batch: Batch
    stated: Floats
    factors: Floats
    seen: Array
    deviation: Floats
    watched: tuple[Floats, Floats]
    details: dict[str, Any]


@dataclass(frozen=True)
class Calibration:
    """The settings are those of `Method`."""

    spread: Spread
    inflation: float | str
    threshold: float | None

    def __call__(
        self, screened: Screened, forecast: Array, update: SerialUpdate | LocalUpdate, memory: Memory, *, all_rows: bool
    ) -> Calibrated:
        batch, located = screened.batch, screened.batch.located
        adaptive = self.threshold is not None or "auto" in (self.spread, self.inflation)
        rows = slice(None, None, 1 if adaptive or all_rows else 1 + len(batch) // _WATCHED_ROWS)
        sites, names = located.sites[rows], list(screened.grid.variables)
        multiple = isinstance(self.spread, float) and len(names) > 1
        members, variances = update.survey(sites, variances=self.spread is not None and not multiple)
        seen = np.einsum("mk,mk->k", members, members, dtype=np.float64) / (update.members - 1)
        innovation = located.values[rows] - sites.observe(forecast.ravel())

        factors = np.ones(len(names))
        if not isinstance(self.spread, str | None):
            factors = fixed_factors(self.spread, factors if variances is None else variances.by_variable())
        inflation, verdict = self._inflation_so_far(memory), Checked.passed(len(batch))
        if adaptive:
            verdict, factors = self._adapted(screened, forecast, seen, update.members, variances, factors, memory)
        kept, batch = ~verdict.outliers, batch.without(verdict.outliers)
        if self.inflation == "auto":
            scaled = (factors[sites.variables] * seen)[kept]
            inflation = estimated_inflation(batch.located, innovation[kept], scaled, memory)

        details = _counts(batch, verdict.share[kept]) | {"inflation": inflation}
        details["spread_factors"] = dict(zip(names, np.sqrt(factors).tolist(), strict=True))
        factors = factors * inflation
        predicted, stated = factors[sites.variables] * seen, batch.located.variance
        watched = innovation[kept[rows]], (predicted + located.variance[rows])[kept[rows]]
        if self.threshold is not None:
            batch = batch.with_variance(softened(stated, predicted[kept], verdict.share[kept]))
        if not all_rows:
            return Calibrated(batch, stated, factors, members[:, :0], np.empty(0), watched, details)
        members = members if kept.all() else members[:, kept]
        members *= np.sqrt(factors)[batch.located.sites.variables].astype(members.dtype)
        deviation = screened.batch.to_given(np.sqrt(predicted))
        return Calibrated(batch, stated, factors, members, deviation, watched, details)

    def _inflation_so_far(self, memory: Memory) -> float:
        return float(memory.get("inflation", [1])[0] if self.inflation == "auto" else self.inflation)

    def _adapted(
        self,
        screened: Screened,
        forecast: Array,
        seen: Floats,
        members: int,
        variances: Variances | None,
        factors: Floats,
        memory: Memory,
    ) -> tuple[Checked, Floats]:
        """The check's verdict on each row, and the factors, estimated if `spread` is auto."""
        located, auto = screened.batch.located, self.spread == "auto"
        inflation, verdict = self._inflation_so_far(memory), Checked.passed(len(located))
        ceiling = ceilings(screened, forecast, (factors * inflation)[located.sites.variables] * seen, unitless=auto)
        if self.threshold is not None:
            fixed = None if auto else factors * inflation
            verdict = checked(
                screened, forecast, seen, members=members, factors=fixed, ceiling=ceiling, threshold=self.threshold
            )
        if auto:
            assert variances is not None
            sound = verdict.sound * ~verdict.outliers
            most = _most(screened, seen, ceiling, sound, variances)
            innovation = located.innovation(forecast)
            factors = estimated_factors(located, innovation, seen, sound, variances.by_variable(), most, memory)
        return verdict, factors


def _most(screened: Screened, seen: Floats, ceiling: Floats, sound: Floats, variances: Variances) -> Floats:
    """The largest factors that the forecast's error could need, both at the rows and over their whole layers."""
    rows, count = sound > 0, len(screened.grid.variables)
    variable = screened.batch.located.sites.variables[rows]
    have = np.bincount(variable, seen[rows], count)
    most = np.where(have > 0, ratio(np.bincount(variable, ceiling[rows], count), np.where(have > 0, have, 1)), np.inf)
    if screened.usual is None:
        return most
    return np.minimum(most, variances.factors_to_reach(MARGIN * screened.usual.layer_ceilings))


def _counts(batch: Batch, share: Floats) -> dict[str, Any]:
    """How many of the given rows were merged, into how many, and how many lost a tenth or more of their gain."""
    parts = np.bincount(batch.owners[batch.located.flags == Flag.USED], minlength=len(batch))
    merged = {"rows": int(parts[parts > 1].sum()), "into": int(np.sum(parts > 1))}
    return {"merged": merged, "softened": int(parts[share < 0.9].sum())}
