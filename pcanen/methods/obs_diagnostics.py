"""What an analysis can say of itself: the fate of each row, its skill at withheld ones, and how much they told."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcanen.methods.adaptive.cross_validation import CrossValidation
from pcanen.methods.analysis import Analysis, ObsDiagnostics
from pcanen.observations.flags import COMPARED, Flag
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Indices, totals
from pcanen.support.errors import warn
from pcanen.update.letkf.at_observations import degrees_of_freedom

_WORK = 2500  # see `CrossValidation.sample`
_FEWEST_BLOCKS = 8
_BEYOND_CHANCE = 2.7  # standard errors
_WORTH_SAYING = 1.05  # times the forecast's error
_DOWNWEIGHTED = 0.9  # a row that keeps less of its gain is counted


def count_rows(space: ObsSpace) -> dict[str, Any]:
    """How many of the given rows were merged and into how many, were down-weighted, and failed each check."""
    rows = space.to_given(np.arange(len(space)), -1)
    parts = np.bincount(rows[rows >= 0], minlength=len(space))
    used, outliers = space.used, space.flags == Flag.OUTLIER
    checks, by_check = np.unique(space.rejected_by[outliers].astype(str), return_inverse=True)
    return {
        "merged": {"rows": int(parts[used & (parts > 1)].sum()), "into": int(np.sum(used & (parts > 1)))},
        "softened": int(parts[used & (space.weights < _DOWNWEIGHTED)].sum()),
        "rejected_by": dict(zip(checks.tolist(), totals(by_check, parts[outliers]).astype(int).tolist(), strict=True)),
    }


def average_innovations(used: ObsSpace) -> dict[str, Any]:
    """Their mean and root mean square by variable, which are NaN for one that has no rows."""
    names, variables = used.grid.variables, used.locations.variables % (len(used.grid.variables) + 1)
    counts = np.bincount(variables, minlength=len(names))[: len(names)]
    mean, square = (
        totals(variables, used.innovation**power, len(names))[: len(names)] / np.where(counts, counts, np.nan)
        for power in (1, 2)
    )
    return {
        "innovation_mean": dict(zip(names, mean.tolist(), strict=True)),
        "innovation_rms": dict(zip(names, np.sqrt(square).tolist(), strict=True)),
    }


def measure_influence(validation: CrossValidation) -> dict[str, Any]:
    """The degrees of freedom for signal, the trace of HK (Cardinali et al. 2004): in all, and of each type."""
    space = validation.space
    localization = validation.localization.with_radius(validation.localization.radius / validation.reach)
    by_type = {
        name: degrees_of_freedom(space, localization, np.flatnonzero(space.types == number))
        for number, name in enumerate(space.obs_types)
    }
    return {"degrees_of_freedom": sum(by_type.values()), "degrees_of_freedom_by_type": by_type}


def cross_validate(validation: CrossValidation, stated: Floats) -> tuple[Floats, dict[str, Any]]:
    """Each row's withheld residual, NaN but for a sample, and a summary. It warns if the forecast did better.

    `stated` is each row's error variance before the robust weight.
    """
    space, radius = validation.space, validation.localization.radius
    withheld = np.full(len(space), np.nan)
    if not len(space) or not validation.groups.any():
        return withheld, {}
    rows = validation.sample(_WORK, radius)
    withheld[rows] = validation.residuals(rows, radius)
    before, after, variables = space.innovation[rows], withheld[rows], space.locations.variables[rows]
    expected = np.sqrt(space.ensemble_variance[rows] + stated[rows])
    by_variable = {}
    for number, name in enumerate(space.grid.variables):
        if not (among := variables == number).any():
            continue
        errors = by_variable[name] = _compare_errors(before[among], after[among])
        if is_worse(before[among], after[among], validation.groups[rows[among]]):
            analysis = f"the analysis of {name}" if name else "the analysis"
            warn(
                f"{analysis} is worse than the forecast at withheld observations, with "
                f"an error of {errors['analysis_rms']:.3g} against {errors['forecast_rms']:.3g}; raise their errors, "
                "lower radius or spread, or check that the library is like the forecast"
            )
    return withheld, {"withheld": _compare_errors(before / expected, after / expected) | {"variables": by_variable}}


def is_worse(before: Floats, after: Floats, groups: Indices) -> bool:
    """Whether `after` is larger beyond chance, by a paired test in which each group counts once."""
    group = np.unique(groups, return_inverse=True)[1]
    losses = np.bincount(group, after**2 - before**2)
    if len(losses) < _FEWEST_BLOCKS or after @ after <= _WORTH_SAYING**2 * (before @ before):
        return False
    return bool(losses.mean() > _BEYOND_CHANCE * losses.std(ddof=1) / np.sqrt(len(losses)))


def diagnose_rows(
    space: ObsSpace, assimilated: ObsSpace, forecast: Array, analysis: Array, withheld: Floats
) -> ObsDiagnostics:
    """What became of each observation given. `assimilated` is the used rows of `space`, and `withheld` is theirs."""

    def from_assimilated(column: Floats) -> Floats:
        in_space = np.full(len(space), np.nan)
        in_space[space.used] = column
        return space.to_given(in_space)

    given = space.as_given()
    compared = np.isin(given.flags, COMPARED)
    innovation = np.where(compared, given.innovation, np.nan)
    error = np.sqrt(np.where(compared, given.variance, np.nan))

    # A superob's error is shared out as the errors that its parts would need to weigh as much together.
    parts = space.to_given(np.arange(len(space)), -1)[given.used]
    precision = totals(parts, 1 / given.variance[given.used], len(space))[space.used]
    return ObsDiagnostics(
        innovation=innovation,
        residual=innovation - _observe_change(given, forecast, analysis),
        deviation=np.where(compared, space.to_given(np.sqrt(space.ensemble_variance)), np.nan),
        error=error,
        error_used=error * from_assimilated(np.sqrt(assimilated.variance * precision)),
        withheld=innovation + from_assimilated(withheld - assimilated.innovation),
        space=given,
    )


def replace_mean(analysis: Analysis, mean: Array) -> Analysis:
    """The analysis with another mean, and the residuals that go with it."""
    rows = analysis.rows
    if rows is None:
        return replace(analysis, mean=mean)
    residual = rows.residual - _observe_change(rows.space, analysis.mean, mean)
    return replace(analysis, mean=mean, rows=replace(rows, residual=residual))


def _observe_change(space: ObsSpace, before: Array, after: Array) -> Floats:
    """H(after) - H(before), or NaN for a row that only the model can compute."""
    operator = space.operator
    change = operator(after.ravel()) - operator(before.ravel())
    return np.where((operator.linear.counts > 0) | operator.nonlinear, change, np.nan)


def _compare_errors(before: Floats, after: Floats) -> dict[str, Any]:
    forecast, analysis = (float(np.sqrt(np.mean(errors**2))) for errors in (before, after))
    return {"count": len(before), "forecast_rms": forecast, "analysis_rms": analysis}
