"""Setting the size of an ensemble's anomalies, by a number or from the innovations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError, finite
from pcanen.geometry.grid import Grid
from pcanen.geometry.observations import Located

Spread = float | str | Mapping[str, float] | None
Floats = NDArray[np.float64]
_REMEMBERED = 2000  # observations of each variable over which `auto` averages
_CHI_SQUARE_MEDIAN = 0.4549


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


def mean_variances(anomalies: NDArray[Any], grid: Grid) -> Floats:
    """The ensemble's variance averaged over each variable's unmasked cells."""
    layers = anomalies.reshape(len(anomalies), len(grid.levels), -1)
    squares = np.einsum("mlc,mlc->lc", layers, layers).sum(axis=1, dtype=np.float64)
    cells = np.full(len(squares), layers.shape[2])
    if grid.mask is not None:
        cells -= grid.mask.reshape(len(squares), -1).sum(axis=1)
    counts = np.maximum(np.bincount(grid.layer_variables, cells), 1)
    return np.bincount(grid.layer_variables, squares) / counts / (len(anomalies) - 1)


def fixed_factors(spread: float | Mapping[str, float], variances: Floats) -> Floats:
    """What each variable's variance is multiplied by. One number cannot be in several variables' units,
    so there it is a multiple of the source's own spread."""
    if not isinstance(spread, Mapping) and len(variances) > 1:
        return np.full(len(variances), spread**2)
    wanted = np.square(list(spread.values()) if isinstance(spread, Mapping) else [spread])
    return wanted / np.where(variances > 0, variances, np.inf)


def robust_factors(located: Located, innovation: Floats, expected: Floats, count: int) -> Floats:
    """Factors on `expected`, the variance at each observation, that gross errors cannot sway."""
    factors = np.ones(count)
    for variable in np.unique(located.sites.variables):
        own = (located.sites.variables == variable) & (expected > 0)
        if own.sum() >= 5:  # fewer cannot outvote an outlier; the source's own spread is the better guess
            implied = (innovation[own] ** 2 / _CHI_SQUARE_MEDIAN - located.variance[own]) / expected[own]
            floor = np.median(located.variance[own] / expected[own])
            factors[variable] = max(np.median(implied), min(floor, 1.0))
    return factors


def estimated_factors(
    located: Located, innovation: Floats, seen: Floats, variances: Floats, memory: dict[str, NDArray[Any]]
) -> Floats:
    """Factors on each variable's variance such that E[d^2] = H B H' + R holds on average.

    `seen` is the ensemble's variance at each observation. Sums over recent cycles are kept in `memory`.
    An estimate within its own noise of zero is raised to half that noise, and an unobserved variable
    takes the others' mean factor.
    """
    variable, count = located.sites.variables, len(variances)
    share = seen / np.where(variances > 0, variances, np.inf)[variable]
    numbers = np.bincount(variable, minlength=count)
    typical = np.bincount(variable, innovation**2, count) / np.maximum(numbers, 1)
    weight = (located.variance + typical[variable]) ** -2.0  # a noisy observation says less about the forecast
    weight *= (numbers / np.maximum(np.bincount(variable, weight, count), 1e-300))[variable]
    terms = weight * (innovation**2 - located.variance), weight * share, 2 * (weight * located.variance) ** 2
    sums = np.array([np.bincount(variable, term, count) for term in terms])
    sums = memory["spread_sums"] = sums + memory.get("spread_sums", 0) * np.exp(-numbers / _REMEMBERED)
    known = (sums[1] > 0) & (variances > 0)
    factors = np.ones(count)
    factors[known] = np.maximum(sums[0], np.sqrt(sums[2]) / 2)[known] / (sums[1] * variances)[known]
    if known.any():
        factors[~known] = np.exp(np.log(factors[known]).mean())
    return factors
