"""Choosing the localization radius by cross-validation, starting from the members' correlations."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.cross_validation import CrossValidation, weigh_residuals
from pcanen.methods.adaptive.lengths import correlation_length, signal_length
from pcanen.methods.adaptive.memory import Stored
from pcanen.methods.adaptive.spread import STALE
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, Indices
from pcanen.support.errors import warn

_CANDIDATES = 32  # radii, from half a cell, each sqrt(2) times the last
RADII_TO_A_LENGTH = 1.6  # the first guess, in correlation lengths
_GUESS_DEVIATION = 1.5  # candidates
_FEWEST_BLOCKS = 10  # withheld, over this and earlier cycles
_SETTLED_BLOCKS = 600  # withheld, after which most cycles do not search
_LEAST_WAIT, _MOST_WAIT = 4, 32  # cycles from one search to the next after that
_USUAL_TRIES, _MOST_TRIES = 5, 10  # radii in the first search; it goes on only while the loss keeps falling
_FIRST_WORK = 8000  # see `CrossValidation.sample`: the least that is spent with no earlier cycle to go on
_WORK_BY_LEVELS = 5  # times as much is spent beside a vertical radius, since the rows of a profile count once
_REMEMBERED = 3000  # withheld blocks


@dataclass(frozen=True)
class RadiusState(Stored):
    """What the search has found so far.

    Attributes:
        radius: the best so far.
        radius_guess: what the members suggest, as a fractional index into the candidates.
        radius_steps: the loss of each candidate less that of the one before.
        radius_counts: the blocks withheld so far, and the cycles.
        radius_size: a running mean of d^2 / R, by which losses from a cold start are forgotten.
        radius_wait: the cycles between searches once they have settled. It doubles when one confirms the radius.
    """

    radius: float
    radius_guess: float
    radius_steps: Floats
    radius_counts: Indices
    radius_size: float = 0.0
    radius_wait: int = _LEAST_WAIT


def guess_radius(space: ObsSpace, anomalies: Anomalies, rng: np.random.Generator) -> RadiusState:
    """The state to start from: a radius that suits the members on the layer with the most observations."""
    grid, candidates = space.grid, _list_candidates(space.grid)
    cells = space.locations.cells if len(space) else np.array([grid.wet.argmax()])
    wanted = RADII_TO_A_LENGTH * correlation_length(anomalies, int(np.bincount(cells // grid.layer_size).argmax()), rng)
    guess = _place_among(candidates, wanted)
    return RadiusState(float(candidates[round(guess)]), guess, np.zeros(_CANDIDATES - 1), np.zeros(2, np.int64))


def choose_radius(validation: CrossValidation, state: RadiusState, moved: Anomalies | None) -> tuple[str, RadiusState]:
    """The candidate that best predicts withheld observations, in this cycle and in earlier ones.

    The loss of a radius is the sum of e^2 / 2 s^2 over withheld residuals e of variance s^2, plus a pull toward
    the guess, which decides when the observations cannot. Only differences between neighbouring candidates
    are kept, so a cycle need try no more than the best so far and its neighbours. Once many rows have been
    withheld, most cycles try nothing.

    If all the members were `moved` from the last analysis, their correlations are the errors' own, but for sampling
    noise. Each search then guesses again: the radius reaches as far as they stand above that noise.

    Returns where the radius is from ("cross-validation", "previous" or "library"), and the state that has it.
    """
    space, (blocks, cycles) = validation.space, state.radius_counts
    had_settled = blocks >= _SETTLED_BLOCKS
    searching = not (had_settled and cycles % state.radius_wait) and len(space) > 1 and validation.groups.any()
    if searching:
        if moved is not None and cycles:
            wanted = signal_length(moved, space.locations.cells, validation.rng)
            state = replace(state, radius_guess=_place_among(_list_candidates(space.grid), wanted))
        work = max(0 if cycles else _FIRST_WORK, space.members * space.grid.size / 2000 + len(space) / 2)
        if math.isfinite(validation.localization.vertical_radius):
            work *= _WORK_BY_LEVELS
        state, withheld = _search(validation, work / _USUAL_TRIES, 3 if blocks else _MOST_TRIES, state)
        blocks += withheld
    state = replace(state, radius_counts=np.array([blocks, cycles + 1]))
    if blocks < _FEWEST_BLOCKS:
        if not cycles and len(space):
            units = " km" if space.grid.spherical else ""
            warn(
                f"too few separate observations to choose a radius by; it is {state.radius:g}{units}, "
                "from the library's correlation length, unless you set radius"
            )
        return "library", state
    if not searching:
        return "previous", state
    candidates = _trusted_candidates(validation, state)
    radius = float(candidates[_best(state.radius_steps, state.radius_guess, len(candidates))])
    confirmed = radius == state.radius and had_settled
    wait = min(2 * state.radius_wait, _MOST_WAIT) if confirmed else _LEAST_WAIT
    return "cross-validation", replace(state, radius=radius, radius_wait=wait)


def _search(validation: CrossValidation, work: float, tries: int, state: RadiusState) -> tuple[RadiusState, int]:
    """The state with today's losses added, and how many blocks were withheld."""
    space, candidates = validation.space, _trusted_candidates(validation, state)
    size, steps = float(np.mean(space.innovation**2 / space.variance)), state.radius_steps
    if state.radius_size > STALE * size:
        steps = steps * size / state.radius_size
    best = _best(steps, state.radius_guess, len(candidates))
    rows = validation.sample(work, candidates[best])

    residuals = {best: validation.residuals(rows, candidates[best])}
    weight, blocks = weigh_residuals(validation, rows, residuals[best])
    steps = steps * math.exp(-blocks / _REMEMBERED)
    while len(residuals) < tries and (index := _next_candidate(best, residuals, len(candidates))) is not None:
        residuals[index] = validation.residuals(rows, candidates[index])
        lower = index if index + 1 in residuals else index - 1
        steps[lower] += weight @ (residuals[lower + 1] ** 2 - residuals[lower] ** 2) / 2
        best = _best(steps, state.radius_guess, len(candidates))
    return replace(state, radius_steps=steps, radius_size=math.sqrt(size * (state.radius_size or size))), blocks


def _trusted_candidates(validation: CrossValidation, state: RadiusState) -> Floats:
    """Withheld rows cannot show the harm that a long radius does far from them all, so there the guess is the most."""
    candidates = _list_candidates(validation.space.grid)
    return candidates if validation.covers_the_grid else candidates[: round(state.radius_guess) + 1]


def _best(steps: Floats, guess: float, count: int) -> int:
    losses = np.concatenate([[0], np.cumsum(steps)])[:count]
    return int(np.argmin(losses + ((np.arange(count) - guess) / _GUESS_DEVIATION) ** 2 / 2))


def _place_among(candidates: Floats, radius: float) -> float:
    return float(np.interp(math.log(radius), np.log(candidates), np.arange(len(candidates))))


def _list_candidates(grid: Grid) -> Floats:
    """From half a cell to the width of the grid, in round numbers."""
    radii = min(grid.steps) / 2 * math.sqrt(2) ** np.arange(_CANDIDATES)
    width = max(grid.steps) * max(grid.stacked_shape[1:])
    return np.array([float(f"{radius:.2g}") for radius in radii[radii <= 1.5 * width]])


def _next_candidate(best: int, tried: dict[int, Floats], count: int) -> int | None:
    """The next to try, if `best` is not yet between two that were tried. Those tried are consecutive."""
    if best <= min(tried) and min(tried) > 0:
        return min(tried) - 1
    if best >= max(tried) and max(tried) < count - 1:
        return max(tried) + 1
    return None
