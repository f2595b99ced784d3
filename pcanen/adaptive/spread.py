"""Setting the size of an ensemble's anomalies, by a number or from the innovations.

Factors on the variance have an entry for each variable, and a last one for the rows that measure no single variable.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcanen.adaptive.memory import Stored
from pcanen.arrays import Floats, ratio, totals
from pcanen.ensemble import Variances
from pcanen.errors import PcanenError, finite
from pcanen.geometry.grid import Grid
from pcanen.observations.space import ObsSpace

Spread = float | str | Mapping[str, float] | None
_LAYER_MARGIN = 1.1  # over a whole layer, the spread's square may be this many times that of an error with no skill
STALE = 4.0  # cycles whose errors had this many times today's variance, as in a cold start, are forgotten
_REMEMBERED = 2000  # observations of each variable over which `auto` averages
_FEWEST_TO_FORGET = 20  # observations that can show the earlier cycles to be stale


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
    return np.append(factors, _geometric_mean(factors))


def estimate_factors(space: ObsSpace, variances: Variances, state: SpreadState | None) -> tuple[Floats, SpreadState]:
    """Factors f such that E[d^2] = f B + R holds on average (Desroziers et al. 2005), and the new state.

        f = sum w (d^2 - R) / sum w B

    The weight w is less for a noisy row. An estimate within its own noise of
    zero is raised to half that noise. An unobserved variable takes the others' mean factor.
    """
    sizes = variances.by_variable()
    sizes = np.append(sizes, _geometric_mean(sizes))
    variable = space.locations.variables % len(sizes)
    squares, used = space.innovation**2, space.used

    def total(values: Floats) -> Floats:
        return totals(variable, values, len(sizes))

    rows = total(used)
    scale = space.variance + ratio(total(used * squares), rows)[variable]
    weight = used * (ratio(rows, total(used / scale))[variable] / scale) ** 2
    weight *= ratio(rows, total(weight))[variable]
    excess = total(weight * (squares - space.variance))
    coverage = total(weight * ratio(space.ensemble_variance, sizes[variable]))
    today = np.array([excess, coverage, total(2 * (weight * space.variance) ** 2)])

    earlier = np.zeros(today.shape)
    if state is not None:
        earlier[:, : state.spread_sums.shape[1]] = state.spread_sums
    earlier *= np.exp(-rows / _REMEMBERED)
    then, now = ratio(earlier[0], earlier[1]), ratio(total(weight * squares), coverage)
    earlier *= np.where((rows >= _FEWEST_TO_FORGET) & (then > STALE * now), ratio(now, then), 1)
    excess, coverage, noise_variance = sums = today + earlier

    known = (coverage > 0) & (sizes > 0)
    estimate = ratio(np.maximum(excess, np.sqrt(noise_variance) / 2), coverage * sizes)
    estimate = np.minimum(estimate, _largest_factors(space, variances))
    return np.where(known, estimate, _geometric_mean(estimate[known])), SpreadState(sums)


def _largest_factors(space: ObsSpace, variances: Variances) -> Floats:
    """The most that the forecast's error could need, both at the rows and over their whole layers."""
    rows, count = space.used, len(space.grid.variables) + 1
    variable = space.locations.variables[rows] % count
    have = totals(variable, space.ensemble_variance[rows], count)
    most = totals(variable, space.largest_variance[rows], count) / np.where(have > 0, have, 1)
    most = np.where(have > 0, most, np.inf)
    if space.climate is not None:
        most[:-1] = np.minimum(most[:-1], variances.factors_to_reach(_LAYER_MARGIN * space.climate.no_skill_variance))
    return most


def _geometric_mean(values: Floats) -> float:
    """Of the positive values, or 1 if there are none."""
    return float(np.exp(np.log(values[values > 0]).mean())) if (values > 0).any() else 1.0
