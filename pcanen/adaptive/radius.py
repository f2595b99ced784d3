"""Choosing the localization radius from the observations, or else from the members' correlation length."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcanen.adaptive.cross_validation import Withholding, wet_cells
from pcanen.adaptive.spread import STALE
from pcanen.arrays import Array, Floats, Indices, ratio
from pcanen.errors import warn
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites, at_indices

Memory = dict[str, Array]
_RUNGS = 32  # of a ladder of radii that starts at half a cell, each sqrt(2) times the last
_RADII_TO_A_LENGTH = 1.6  # the first guess, in correlation lengths
_GUESS_DOUBT = 1.5  # rungs
_LEAST_GROUPS = 10  # withheld, over this and earlier cycles
_SETTLED_GROUPS, _SETTLED_EVERY = 600, 4  # after so many groups, only one cycle in so many searches
_USUAL_TRIES, _MOST_TRIES = 5, 10  # radii in the first search; it goes on only while the loss keeps falling
_REMEMBERED = 3000  # withheld rows
_PAIRS = 1500


class Choice(NamedTuple):
    radius: float
    how: str


def first_guess(grid: Grid, sites: Sites, observe: Callable[[Sites], Floats], rng: np.random.Generator) -> Memory:
    """What `choose_radius` starts from. `observe` gives the members at any sites."""
    ladder = _ladder(grid)
    wanted = _RADII_TO_A_LENGTH * correlation_length(grid, _busiest_layer(sites, grid), observe, rng)
    guess = float(np.interp(math.log(wanted), np.log(ladder), np.arange(len(ladder))))
    memory = {"radius": ladder[round(guess)], "radius_guess": guess, "radius_steps": np.zeros(_RUNGS - 1)}
    return {name: np.array(value) for name, value in (memory | {"radius_counts": [0, 0]}).items()}


def choose_radius(withholding: Withholding, work: float, memory: Memory) -> Choice:
    """The rung of the ladder that best predicts withheld observations, here and in the cycles in `memory`.

    The loss of a radius is the sum of e^2 / 2 s^2 over withheld residuals e of variance s^2, plus a pull toward
    the first guess, which decides when the observations cannot. Only differences between neighbouring rungs are
    kept, so a cycle need try no more than the best so far and its neighbours. Once many rows have been withheld,
    most cycles try nothing. `work` is as in `Withholding.sample`, for all the tries.
    """
    grid, (groups, cycles) = withholding.localization.grid, memory["radius_counts"]
    resting = groups >= _SETTLED_GROUPS and cycles % _SETTLED_EVERY
    searched = not resting and len(withholding.evidence) > 1 and withholding.groups.any()
    if searched:
        groups += _search(withholding, work / _USUAL_TRIES, 3 if groups else _MOST_TRIES, memory)
    memory["radius_counts"] = np.array([groups, cycles + 1])
    if groups >= _LEAST_GROUPS:
        if searched:
            ladder = _trusted_ladder(withholding, memory)
            memory["radius"] = np.array(ladder[_best(memory["radius_steps"], memory["radius_guess"], len(ladder))])
        return Choice(float(memory["radius"]), "cross-validation" if searched else "previous")
    radius = float(memory["radius"])
    if not cycles and len(withholding.evidence):
        warn(
            f"too few separate observations to choose a radius by; it is {radius:g}{' km' * grid.spherical}, "
            "from the library's correlation length, unless you set radius"
        )
    return Choice(radius, "library")


def _search(withholding: Withholding, work: float, tries: int, memory: Memory) -> int:
    """Add today's losses to those in `memory`. Returns how many groups were withheld."""
    evidence, ladder = withholding.evidence, _trusted_ladder(withholding, memory)
    size = np.mean(evidence.innovation**2 / evidence.variance)
    if memory.get("radius_size", 0) > STALE * size:
        memory["radius_steps"] = memory["radius_steps"] * size / memory["radius_size"]
    memory["radius_size"] = np.array(np.sqrt(size * memory.get("radius_size", size)))
    centre = _best(memory["radius_steps"], memory["radius_guess"], len(ladder))
    rows = withholding.sample(work, ladder[centre])
    steps = memory["radius_steps"] = memory["radius_steps"] * math.exp(-len(rows) / _REMEMBERED)
    residuals = {centre: withholding.residuals(rows, ladder[centre])}
    weight = _weights(residuals[centre], evidence.variance[rows], evidence.sites.variables[rows])
    groups = len(np.unique(withholding.groups[rows]))
    weight *= groups / len(rows)  # the rows of a neighbourhood say much the same
    best = centre
    while len(residuals) < tries and (rung := _next_rung(best, residuals, len(ladder))) is not None:
        residuals[rung] = withholding.residuals(rows, ladder[rung])
        lower = rung if rung + 1 in residuals else rung - 1
        steps[lower] += weight @ (residuals[lower + 1] ** 2 - residuals[lower] ** 2) / 2
        best = _best(steps, memory["radius_guess"], len(ladder))
    return groups


def _trusted_ladder(withholding: Withholding, memory: Memory) -> Floats:
    """Withheld rows cannot show the harm that a long radius does far from them all, so there the guess is the most."""
    ladder = _ladder(withholding.localization.grid)
    return ladder if withholding.sees_all else ladder[: round(float(memory["radius_guess"])) + 1]


def _best(steps: Floats, guess: Array, rungs: int) -> int:
    losses = np.concatenate([[0], np.cumsum(steps)])[:rungs]
    return int(np.argmin(losses + ((np.arange(rungs) - guess) / _GUESS_DOUBT) ** 2 / 2))


def correlation_length(grid: Grid, layer: int, observe: Callable[[Sites], Floats], rng: np.random.Generator) -> float:
    """The distance at which the members' mean correlation on `layer` falls to exp(-1/2), from random pairs of cells."""
    shape = np.array(grid.stacked_shape[1:])
    ones = wet_cells(grid, layer, _PAIRS, rng)
    places = np.stack(np.unravel_index(ones, grid.stacked_shape)[1:], axis=1)
    axes = rng.integers(len(shape), size=_PAIRS)
    places[np.arange(_PAIRS), axes] += (shape[axes] ** rng.random(_PAIRS)).astype(np.intp)
    others = np.ravel_multi_index((layer, *(places % shape).T), grid.stacked_shape)
    sites = at_indices(grid, np.concatenate([ones, others]))

    first, second = np.split(observe(sites).astype(np.float64), 2, axis=1)
    sizes = np.sqrt(np.sum(first**2, axis=0) * np.sum(second**2, axis=0))
    distance = grid.metric.distance(*np.split(sites.positions, 2))
    usable = np.flatnonzero((sizes > 0) & (distance > 0))
    if len(usable) < 20:
        return min(grid.steps)
    correlation = ratio(np.sum(first * second, axis=0), sizes)
    bins = np.array_split(usable[np.argsort(distance[usable])], 20)
    distances = np.array([0, *(distance[own].mean() for own in bins)])
    correlations = np.minimum.accumulate([1, *(correlation[own].mean() for own in bins)])
    return float(np.interp(-math.exp(-0.5), -correlations, distances))


def _ladder(grid: Grid) -> Floats:
    """From half a cell to the width of the grid, in round numbers."""
    radii = min(grid.steps) / 2 * math.sqrt(2) ** np.arange(_RUNGS)
    width = max(grid.steps) * max(grid.stacked_shape[1:])
    return np.array([float(f"{radius:.2g}") for radius in radii[radii <= 1.5 * width]])


def _busiest_layer(sites: Sites, grid: Grid) -> int:
    size = grid.size // grid.stacked_shape[0]
    if len(sites):
        return int(np.bincount(sites.nearest // size).argmax())
    return 0 if grid.mask is None else int(grid.mask.argmin()) // size


def _next_rung(best: int, tried: dict[int, Floats], count: int) -> int | None:
    """The next to try, if `best` is not yet between two that were tried. Those tried are consecutive."""
    if best <= min(tried) and min(tried) > 0:
        return min(tried) - 1
    if best >= max(tried) and max(tried) < count - 1:
        return max(tried) + 1
    return None


def _weights(residuals: Floats, variance: Floats, variables: Indices) -> Floats:
    """1 / s^2: the row's own error variance, plus what is typical of its variable's residuals beyond that."""
    precision = 1 / (variance + np.median(variance))
    excess = ratio(np.bincount(variables, precision * (residuals**2 - variance)), np.bincount(variables, precision))
    return 1 / (variance + np.maximum(excess, 0)[variables])
