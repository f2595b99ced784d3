"""What an analysis can say of itself: the fate of each row, its skill at withheld ones, and how much they told."""

from typing import Any

import numpy as np

from pcanen.adaptive.cross_validation import Withholding
from pcanen.arrays import Array, Floats, Indices
from pcanen.errors import warn
from pcanen.methods.pipeline.batch import Batch
from pcanen.observations.table import Flag, Observations
from pcanen.results.analysis import Rows
from pcanen.update import letkf

_WORK = 2500  # see `Withholding.sample`
_LEAST_GROUPS = 8
_BEYOND_CHANCE = 2.7  # standard errors
_WORTH_SAYING = 1.05  # times the forecast's error


def validate(withholding: Withholding, radius: float, stated: Floats) -> tuple[Floats, dict[str, Any]]:
    """Each row's withheld residual, NaN but for a sample, and a summary. It warns if the forecast did better.

    `stated` is each row's error variance before softening.
    """
    evidence, localization = withholding.evidence, withholding.localization
    withheld = np.full(len(stated), np.nan)
    if not len(stated):
        return withheld, {"degrees_of_freedom": 0.0}
    effective = localization.with_radius(radius / withholding.reach)
    details: dict[str, Any] = {"degrees_of_freedom": float(letkf.degrees_of_freedom(evidence, effective))}
    if not withholding.groups.any():
        return withheld, details

    rows = withholding.sample(_WORK, radius)
    withheld[rows] = withholding.residuals(rows, radius)
    before, after, variables = evidence.innovation[rows], withheld[rows], evidence.sites.variables[rows]
    expected = np.sqrt(evidence.seen[:, rows].var(axis=0, ddof=1) + stated[rows])
    details["withheld"] = _errors(before / expected, after / expected) | {"variables": {}}
    for number, name in enumerate(localization.grid.variables):
        if not (own := variables == number).any():
            continue
        errors = details["withheld"]["variables"][name] = _errors(before[own], after[own])
        if is_worse(before[own], after[own], withholding.groups[rows[own]]):
            warn(
                f"the analysis{f' of {name}' * bool(name)} is worse than the forecast at withheld observations, with "
                f"an error of {errors['analysis_rms']:.3g} against {errors['forecast_rms']:.3g}; raise their errors, "
                "lower radius or spread, or check that the library is like the forecast"
            )
    return withheld, details


def is_worse(before: Floats, after: Floats, groups: Indices) -> bool:
    """Whether `after` is larger beyond chance, by a paired test in which each group counts once."""
    group = np.unique(groups, return_inverse=True)[1]
    losses = np.bincount(group, after**2 - before**2)
    if len(losses) < _LEAST_GROUPS or after @ after <= _WORTH_SAYING**2 * (before @ before):
        return False
    return bool(losses.mean() > _BEYOND_CHANCE * losses.std(ddof=1) / np.sqrt(len(losses)))


def rows_of(
    observations: Observations,
    batch: Batch,
    states: tuple[Array, Array],
    deviation: Floats,
    withheld: Floats,
) -> Rows:
    """`states` are the forecast and the analysis. `deviation` has an entry a given row, and `withheld` a batch's."""
    located = batch.located
    assert located.placed is not None
    placed = np.isin(located.flags, (Flag.USED, Flag.OUTLIER))
    innovation, residual = (
        np.where(placed, observations.values - located.placed.observe(state.ravel()), np.nan) for state in states
    )
    error = np.sqrt(np.where(placed, observations.variance, np.nan))

    # A merged row's error is shared out as the errors that its parts would need to weigh as much together.
    used = batch.owners >= 0
    precision = np.bincount(batch.owners[used], 1 / observations.variance[used], len(batch))
    error_used = error * batch.to_given(np.sqrt(located.variance * precision))
    missed = batch.to_given(withheld - located.innovation(states[0]))
    return Rows(innovation, residual, deviation, error, error_used, innovation + missed, located.placed)


def _errors(before: Floats, after: Floats) -> dict[str, Any]:
    forecast, analysis = (float(np.sqrt(np.mean(own**2))) for own in (before, after))
    return {"count": len(before), "forecast_rms": forecast, "analysis_rms": analysis}
