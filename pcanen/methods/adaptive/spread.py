"""Setting the size of an ensemble's anomalies, by a number or from the innovations.

Factors on the variance have an entry for each variable, and a last one for the rows that measure no single variable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcanen.ensemble.anomalies import Variances
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.memory import Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, Floats, ratio, totals
from pcanen.support.errors import PcanenError, finite, warn

Spread = float | str | Mapping[str, float] | None
_LAYER_MARGIN = 1.1  # over a whole layer, the spread's square may be this many times that of an error with no skill
STALE = 4.0  # cycles whose errors had this many times today's variance, as in a cold start, are forgotten
_REMEMBERED = 2000  # observations of each variable over which `auto` averages
_FEWEST_ROWS = 20  # that can show the earlier cycles to be stale, or the stated errors too large
_OVERSTATED = 1.5  # R over the innovations' variance
BEYOND_CHANCE = 4.0  # deviations


@dataclass(frozen=True)
class SpreadState(Stored):
    """For each variable, over recent cycles: sum w (d^2 - R), sum w B / (mean variance), and the first's noise."""

    spread_sums: Floats


def check_spread(spread: Spread, grid: Grid) -> Spread:
    if spread is None or spread == "auto":
        return spread
    if isinstance(spread, str):
        raise PcanenError(f"spread must be a number or auto, not {spread!r}")
    if not isinstance(spread, Mapping):
        return finite("spread", spread, least=0)
    if set(spread) != set(grid.variables):
        raise PcanenError(f"spread names {list(spread)} but the variables are {list(grid.variables)}; give one each")
    return {name: finite(f"spread of {name}", spread[name], least=0) for name in grid.variables}


def needs_variances(spread: Spread, grid: Grid) -> bool:
    """One number cannot be in several variables' units, so there it is a multiple of the members' own spread."""
    return spread is not None and not (isinstance(spread, float) and len(grid.variables) > 1)


def given_factors(spread: Spread, grid: Grid, variances: Variances | None) -> Floats:
    """The factors that a number or a mapping asks for. They are 1 for None, and for "auto" until it is estimated."""
    count = len(grid.variables)
    if spread is None or isinstance(spread, str):
        return np.ones(count + 1)
    wanted = np.square(list(spread.values()) if isinstance(spread, Mapping) else [spread])
    if variances is None:
        return np.full(count + 1, wanted[0])
    factors = ratio(wanted, variances.by_variable())
    return np.append(factors, geometric_mean(factors))


def estimate_factors(space: ObsSpace, variances: Variances, state: SpreadState | None) -> tuple[Floats, SpreadState]:
    """Factors f such that E[d^2] = f B + R holds on average (Desroziers et al. 2005), and the new state.

        f = sum w (d^2 - R) / sum w B

    The weight w is less for a noisy row. An estimate within its own noise of zero is raised to half that noise.
    Where R is plainly overstated, f B is half the innovations' variance. An unobserved variable takes the others'
    mean factor.
    """
    sizes = variances.by_variable()
    sizes = np.append(sizes, geometric_mean(sizes))
    sums = _sum_innovations(space)
    rows, coverage = sums.rows, ratio(sums.members, sizes)
    excess = np.where(_find_overstated(sums, space.grid), sums.squares / 2, sums.squares - sums.errors)
    today = np.array([excess, coverage, sums.noise])

    earlier = np.zeros(today.shape)
    if state is not None:
        earlier[:, : state.spread_sums.shape[1]] = state.spread_sums
    earlier *= np.exp(-rows / _REMEMBERED)
    then, now = ratio(earlier[0], earlier[1]), ratio(sums.squares, coverage)
    earlier *= np.where((rows >= _FEWEST_ROWS) & (then > STALE * now), ratio(now, then), 1)
    excess, coverage, noise_variance = remembered = today + earlier

    known = (coverage > 0) & (sizes > 0)
    estimate = ratio(np.maximum(excess, np.sqrt(noise_variance) / 2), coverage * sizes)
    estimate = np.minimum(estimate, largest_factors(space, variances))
    return np.where(known, estimate, geometric_mean(estimate[known])), SpreadState(remembered)


class _Sums(NamedTuple):
    """Over each variable's rows: their count, sum w d^2, sum w R, sum w B, and the variance of the second if B = 0."""

    rows: Floats
    squares: Floats
    errors: Floats
    members: Floats
    noise: Floats


def _sum_innovations(space: ObsSpace) -> _Sums:
    count = len(space.grid.variables) + 1
    variable, squares, used = space.locations.variables % count, space.innovation**2, space.used

    def total(values: Array) -> Floats:
        return totals(variable, values, count)

    rows = total(used)
    scale = space.variance + ratio(total(used * squares), rows)[variable]
    weight = used * (ratio(rows, total(used / scale))[variable] / scale) ** 2
    weight *= ratio(rows, total(weight))[variable]
    errors, members = weight * space.variance, weight * space.ensemble_variance
    return _Sums(rows, total(weight * squares), total(errors), total(members), total(2 * errors**2))


def _find_overstated(sums: _Sums, grid: Grid) -> Booleans:
    """The variables whose innovations are smaller than their stated errors alone, beyond chance. Each is named."""
    shortfall = -np.log(np.maximum(ratio(sums.squares, sums.errors), 1e-30))
    overstated = (shortfall * sums.errors > BEYOND_CHANCE * np.sqrt(sums.noise)) & (shortfall > np.log(_OVERSTATED))
    overstated &= (sums.rows >= _FEWEST_ROWS) & (sums.squares > 0)
    for name in np.compress(overstated, [*grid.variables, ""]):
        warn(
            f"the stated errors of {name or 'the observations'} are larger than their departures from the forecast, "
            "so the spread is only a guess; state smaller errors, or give spread"
        )
    return np.asarray(overstated)


def largest_factors(space: ObsSpace, variances: Variances) -> Floats:
    """The most that the forecast's error could need, both at the rows and over their whole layers."""
    rows, count = space.used, len(space.grid.variables) + 1
    variable = space.locations.variables[rows] % count
    have = totals(variable, space.ensemble_variance[rows], count)
    most = totals(variable, space.largest_variance[rows], count) / np.where(have > 0, have, 1)
    most = np.where(have > 0, most, np.inf)
    if space.climate is not None:
        most[:-1] = np.minimum(most[:-1], variances.factors_to_reach(_LAYER_MARGIN * space.climate.no_skill_variance))
    return most


def geometric_mean(values: Floats) -> float:
    """Of the positive values, or 1 if there are none."""
    return float(np.exp(np.log(values[values > 0]).mean())) if (values > 0).any() else 1.0
