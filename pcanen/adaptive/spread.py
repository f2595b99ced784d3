"""Setting the size of an ensemble's anomalies, by a number or from the innovations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcanen.arrays import Array, Floats, Indices, ratio, totals
from pcanen.errors import PcanenError, finite
from pcanen.geometry.grid import Grid
from pcanen.observations.table import Located

Spread = float | str | Mapping[str, float] | None
_REMEMBERED = 2000  # observations of each variable over which `auto` averages
STALE = 4.0  # cycles whose errors had this many times today's variance, as in a cold start, are forgotten
_TELLING = 20  # observations that can show that


def checked_spread(spread: Spread, grid: Grid) -> Spread:
    if spread is None or spread == "auto":
        return spread
    if isinstance(spread, str):
        raise PcanenError(f"spread must be a number or auto, not {spread!r}")
    if not isinstance(spread, Mapping):
        return finite("spread", spread, least=0)
    if set(spread) != set(grid.variables):
        raise PcanenError(f"spread names {list(spread)} but the variables are {list(grid.variables)}; give one each")
    return {name: finite(f"spread of {name}", spread[name], least=0) for name in grid.variables}


@dataclass(frozen=True, eq=False)
class Variances:
    """An ensemble's size: for each layer, the sum of its anomalies' squares, and how many cells are unmasked."""

    grid: Grid
    squares: Floats
    cells: Indices
    members: int

    @classmethod
    def of(cls, anomalies: Array, grid: Grid) -> "Variances":
        layers = anomalies.reshape(len(anomalies), grid.stacked_shape[0], -1)
        squares = np.einsum("mlc,mlc->lc", layers, layers).sum(axis=1, dtype=np.float64)
        return cls(grid, squares, _unmasked_cells(grid), len(anomalies))

    @classmethod
    def from_layer_means(cls, means: Floats, grid: Grid, members: int) -> "Variances":
        cells = _unmasked_cells(grid)
        return cls(grid, means * cells * (members - 1), cells, members)

    def by_variable(self) -> Floats:
        """The variance averaged over each variable's unmasked cells."""
        counts = np.maximum(np.bincount(self.grid.layer_variables, self.cells), 1)
        return np.bincount(self.grid.layer_variables, self.squares) / counts / (self.members - 1)

    def factors_to_reach(self, wanted: Floats) -> Floats:
        """What gives each variable the mean variance `wanted`, which has one entry a layer, or NaN to skip it."""
        known, variables = ~np.isnan(wanted), self.grid.layer_variables
        have = np.bincount(variables, self.squares * known) / (self.members - 1)
        want = np.bincount(variables, np.where(known, wanted * self.cells, 0))
        return np.where(have > 0, ratio(want, have), np.inf)


def _unmasked_cells(grid: Grid) -> Indices:
    layers = grid.stacked_shape[0]
    cells = np.full(layers, grid.size // layers)
    return cells if grid.mask is None else cells - grid.mask.reshape(layers, -1).sum(axis=1)


def fixed_factors(spread: float | Mapping[str, float], variances: Floats) -> Floats:
    """What each variable's variance is multiplied by. One number cannot be in several variables' units,
    so there it is a multiple of the source's own spread."""
    if not isinstance(spread, Mapping) and len(variances) > 1:
        return np.full(len(variances), spread**2)
    wanted = np.square(list(spread.values()) if isinstance(spread, Mapping) else [spread])
    return wanted / np.where(variances > 0, variances, np.inf)


def estimated_factors(
    located: Located,
    innovation: Floats,
    seen: Floats,
    sound: Floats,
    variances: Floats,
    most: Floats,
    memory: dict[str, Array],
) -> Floats:
    """Factors on each variable's variance such that E[d^2] = H B H' + R holds on average, and at most `most`.

    `seen` is the ensemble's variance at each observation, `sound` the chance that it is not a gross error, and
    `variances` the ensemble's mean variances. Sums over recent cycles are kept in `memory`. An estimate within its
    own noise of zero is raised to half that noise, and an unobserved variable takes the others' mean factor.
    """
    variable, count = located.sites.variables, len(variances)

    def total(values: Floats) -> Floats:
        return totals(variable, values, count)

    rows = total(sound)
    typical = ratio(total(sound * innovation**2), rows)
    scale = located.variance + typical[variable]
    weight = sound * (ratio(rows, total(sound / scale))[variable] / scale) ** 2  # a noisy row says less
    weight *= ratio(rows, total(weight))[variable]

    today = np.array(
        [
            total(weight * (innovation**2 - located.variance)),
            total(weight * ratio(seen, variances[variable])),
            total(2 * (weight * located.variance) ** 2),
        ]
    )
    remembered = memory.get("spread_sums", np.zeros(today.shape)) * np.exp(-rows / _REMEMBERED)
    then, now = ratio(remembered[0], remembered[1]), ratio(total(weight * innovation**2), today[1])
    remembered *= np.where((rows >= _TELLING) & (then > STALE * now), ratio(now, then), 1)
    excess, coverage, noise_variance = memory["spread_sums"] = today + remembered

    known = (coverage > 0) & (variances > 0)
    estimate = ratio(np.maximum(excess, np.sqrt(noise_variance) / 2), coverage * variances)
    factors = np.where(known, np.minimum(estimate, most), 1.0)
    if (factors[known] > 0).any():
        factors[~known] = np.exp(np.log(factors[known & (factors > 0)]).mean())
    return factors
