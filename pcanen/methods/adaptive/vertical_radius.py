"""`vertical_radius=auto`: from the members' vertical correlation length, and then by cross-validation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.grid import Grid
from pcanen.geometry.locations import Locations
from pcanen.methods.adaptive.cross_validation import CrossValidation, weigh_residuals
from pcanen.methods.adaptive.memory import Stored
from pcanen.methods.adaptive.radius import RADII_TO_A_LENGTH
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, Indices, ratio

_MULTIPLES = np.array([0.5, 1.0, 2.0, math.inf])  # of the first guess
_PENALTIES = np.array([0.5, 0.0, 0.5, 2.0])  # half the squared steps from the guess, which decide when rows cannot
_SETTLED_BLOCKS = 300  # withheld in all, after which the search ends
_WORK = 600  # see `CrossValidation.sample`
_COLUMNS = 200
_BINS = 12


@dataclass(frozen=True)
class VerticalRadiusState(Stored):
    """The first guess; the loss of each multiple of it, with its penalty; and how many blocks were withheld."""

    vertical_guess: float
    vertical_losses: Floats
    vertical_blocks: int

    @property
    def radius(self) -> float:
        return float(self.vertical_guess * _MULTIPLES[self.vertical_losses.argmin()])


def guess_vertical_radius(
    space: ObsSpace, anomalies: Anomalies, rng: np.random.Generator
) -> VerticalRadiusState | None:
    """The state to start from, or None while no row is on a variable that has several levels."""
    rows = _rows_on_levels(space)
    if not len(rows):
        return None
    per_layer = np.bincount(space.layers[rows])[space.layers[rows]]  # so that a dense surface does not hide the rest
    rows = rng.choice(rows, _COLUMNS, p=1 / per_layer / np.sum(1 / per_layer))
    guess = RADII_TO_A_LENGTH * vertical_correlation_length(anomalies, space.locations.cells[rows])
    return VerticalRadiusState(float(f"{guess:.2g}"), _PENALTIES.copy(), 0)


def choose_vertical_radius(validation: CrossValidation, state: VerticalRadiusState) -> VerticalRadiusState:
    """Add the loss of each multiple of the guess at withheld rows, as `choose_radius` does.

    Withheld rows show nothing of the depths that no row is near. So the search needs rows at several levels, and
    it looks beyond the guess only if no level is out of their reach.
    """
    space, radius, guess = validation.space, validation.localization.radius, state.vertical_guess
    levels = np.unique(space.locations.levels[_rows_on_levels(space)])
    settled = state.vertical_blocks >= _SETTLED_BLOCKS or math.isinf(guess)
    if settled or not len(levels) or np.ptp(levels) < guess / 2 or not validation.groups.any():
        return state
    top, bottom = _levels_of(space.grid)
    everywhere = levels[0] - guess <= top and bottom <= levels[-1] + guess
    rows = validation.sample(_WORK, radius)
    multiples = _MULTIPLES if everywhere else _MULTIPLES[:2]
    residuals = np.array([validation.residuals(rows, radius, guess * multiple) for multiple in multiples])
    weights, blocks = weigh_residuals(validation, rows, residuals[1])
    losses = state.vertical_losses.copy()
    losses[: len(multiples)] += (residuals**2 - residuals[1] ** 2) @ weights / 2
    return replace(state, vertical_losses=losses, vertical_blocks=state.vertical_blocks + blocks)


def vertical_correlation_length(anomalies: Anomalies, cells: Indices) -> float:
    """How far above or below `cells` the members' RMS correlation with them falls to exp(-1/2); inf if it never does.

    The sampling noise of N members, 1 / (N - 1), is taken off the mean square.
    """
    grid = anomalies.grid
    layers, columns = np.divmod(cells, grid.layer_size)
    pair, layer = np.nonzero(grid.layer_variables[layers, None] == grid.layer_variables)
    others = layer * grid.layer_size + columns[pair]
    at_cells = observe_anomalies(LinearOperator.at_cells(np.append(cells, others), grid.size), anomalies).obs_anomalies
    at_cells = at_cells.astype(np.float64)
    first, second = at_cells[:, pair], at_cells[:, len(cells) :]
    sizes = np.sum(first**2, axis=0) * np.sum(second**2, axis=0)
    noise = 1 / (anomalies.members - 1)
    squares = (ratio(np.sum(first * second, axis=0) ** 2, sizes) - noise) / max(1 - noise, 0.5)
    distance = np.abs(Locations.of_cells(grid, others).levels - Locations.of_cells(grid, cells).levels[pair])

    usable = np.flatnonzero((sizes > 0) & (distance > 0))
    if not len(usable) or anomalies.members < 3:
        return math.inf
    bins = np.array_split(usable[np.argsort(distance[usable])], min(_BINS, len(usable)))
    distances = np.array([0, *(distance[pairs].mean() for pairs in bins)])
    mean_squares = np.minimum.accumulate([1, *(squares[pairs].mean() for pairs in bins)])
    return float(np.interp(-math.exp(-1), -mean_squares, distances, right=math.inf))


def _rows_on_levels(space: ObsSpace) -> Indices:
    grid = space.grid
    layered = np.array([*(len(layers) > 1 for layers in grid.variables.values()), False])
    return np.flatnonzero(layered[space.locations.variables] & np.isfinite(space.locations.levels))


def _levels_of(grid: Grid) -> Floats:
    """The least and the greatest level of the grid."""
    fields = grid.elevation.fields.values()
    return np.array([min(map(np.nanmin, fields)), max(map(np.nanmax, fields))])
