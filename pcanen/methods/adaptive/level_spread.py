"""The part of `spread=auto` that varies with height or depth.

One factor sizes a whole variable, and it is set by the levels where the errors are largest. But the members' profile
of variance is the climate's, and a forecast's is not. Slow levels, such as the deep sea, vary much over a library and
go wrong little in a cycle. Members that are too wide there put the observations' noise into levels that never shed it.

So each level gets a factor g on its variance, of at most 1, by maximum likelihood (Dee 1995). With d ~ N(0, g B + R)
at each row, and log g a random walk from level to level, the factors minimise

    sum over rows [log(g B + R) + d^2 / (g B + R)] / 2 + sum over levels (step of log g)^2 / (2 s^2)

All the variables at a level share g. So the levels and variables that the observations cannot judge follow those
that they can.
"""

import numpy as np

from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Indices, totals

_FACTORS = 2.0 ** -np.arange(0, 7.5, 0.5)  # that are tried
_STEP = 0.5  # s
_BEYOND_CHANCE = 4.0  # the least gain in the logarithm of the likelihood for which any level is changed


def estimate_level_factors(space: ObsSpace, variance: Floats) -> Array | None:
    """The factor on each layer's variance, (layers, 1, ...), or None if none is needed. `variance` is B."""
    grid = space.grid
    layered = np.array([len(layers) > 1 for layers in grid.variables.values()])[grid.layer_variables]
    layered &= np.isfinite(grid.levels)
    layers = space.locations.cells // grid.layer_size
    rows = np.flatnonzero(space.used & (space.locations.variables >= 0) & layered[layers])
    if not len(rows):
        return None
    levels = np.unique(grid.levels[layered])
    level_of_row = np.searchsorted(levels, grid.levels[layers[rows]])
    squares, members, errors = space.innovation[rows] ** 2, variance[rows], space.variance[rows]

    def misfit(factor: float) -> Array:
        expected = factor * members + errors
        return totals(level_of_row, np.log(expected) + squares / expected, len(levels)) / 2

    losses = np.column_stack([misfit(factor) for factor in _FACTORS])
    choices, loss = _find_best_path(losses)
    if losses[:, 0].sum() - loss < _BEYOND_CHANCE:
        return None
    factors = np.ones(len(layered))
    factors[layered] = _FACTORS[choices][np.searchsorted(levels, grid.levels[layered])]
    return factors.reshape(-1, *[1] * len(grid.horizontal))


def _find_best_path(losses: Floats) -> tuple[Indices, float]:
    """A factor for each level, from `losses` (levels, factors), and their whole loss: Viterbi's algorithm."""
    logs = np.log(_FACTORS)
    steps = np.subtract.outer(logs, logs) ** 2 / (2 * _STEP**2)
    so_far, origins = losses[0], []
    for level in losses[1:]:
        arrivals = so_far + steps  # at each factor, from each factor of the level before
        origins.append(arrivals.argmin(axis=1))
        so_far = arrivals.min(axis=1) + level
    path = [int(so_far.argmin())]
    for origin in reversed(origins):
        path.append(int(origin[path[-1]]))
    return np.array(path[::-1]), float(so_far.min())
