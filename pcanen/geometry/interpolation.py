"""The observation operator: multilinear interpolation that respects the mask."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError
from pcanen.geometry.grid import Axis, Grid, canonical

Floats = NDArray[np.float64]
Corners = tuple[NDArray[np.intp], Floats]  # indices and weights, each (observations, corners)


@dataclass(frozen=True, eq=False)
class Sites:
    """Where observations are: row k of H has `weights[k]` at the flat indices `cells[k]`.

    `positions` is (observations, horizontal axes), `levels` is NaN without a vertical position, and
    `variables` counts along `grid.variables`, with -1 for an unknown one.
    """

    cells: NDArray[np.intp]
    weights: Floats
    positions: Floats
    levels: Floats
    variables: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Any) -> "Sites":
        return Sites(*(field[rows] for field in vars(self).values()))

    def same_as(self, other: "Sites") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(a.shape == b.shape and a.tobytes() == b.tobytes() for a, b in pairs)

    def observe(self, states: NDArray[Any]) -> NDArray[Any]:
        """H x along the last axis of flat states."""
        if self.cells.shape[1] == 1:
            return states[..., self.cells[:, 0]]
        return np.einsum("...kc,kc->...k", states[..., self.cells], self.weights)


def at_indices(grid: Grid, indices: NDArray[np.intp]) -> Sites:
    if indices.size and indices.max() >= grid.size:
        raise PcanenError(
            f"observation index {indices.max()} is out of range; the grid's run from 0 to {grid.size - 1}"
        )
    layer, *horizontal = np.unravel_index(indices, grid.stacked_shape)
    positions = np.stack([axis.values[index] for axis, index in zip(grid.horizontal, horizontal, strict=True)], 1)
    weights = np.ones(len(indices)) if grid.mask is None else np.where(grid.mask.ravel()[indices], 0.0, 1.0)
    return Sites(indices[:, None], weights[:, None], positions, grid.levels[layer], grid.layer_variables[layer])


def at_coordinates(
    grid: Grid, coordinates: Mapping[str, Floats], variable: NDArray[np.str_] | None
) -> tuple[Sites, NDArray[np.bool_]]:
    """The sites, and which lie outside the grid. A site whose nearest cell is masked has no weights."""
    given = {canonical(name): values for name, values in coordinates.items()}
    for axis in grid.horizontal:
        if canonical(axis.name) not in given:
            raise PcanenError(f"the observations have no {axis.name!r}, only {list(coordinates)}; add that coordinate")
    placed = [_bracket(axis, given[canonical(axis.name)]) for axis in grid.horizontal]
    positions = np.stack([position for _, position, _ in placed], axis=1)
    variables = _variable_numbers(grid, variable, len(positions))
    (cells, weights), levels, outside = _vertical(grid, given, variables)

    for axis, ((indices, shares), _, beyond) in zip(grid.horizontal, placed, strict=True):
        corners = 2 * cells.shape[1]
        cells = (cells[:, :, None] * axis.values.size + indices[:, None]).reshape(-1, corners)
        weights = (weights[:, :, None] * shares[:, None]).reshape(-1, corners)
        outside |= beyond
    if grid.mask is not None:
        open_weights = weights * ~grid.mask.ravel()[cells]
        usable = open_weights.max(axis=1) >= weights.max(axis=1) - 1e-9
        weights = open_weights / np.where(usable, open_weights.sum(axis=1), np.inf)[:, None]
    return Sites(cells, weights, positions, levels, variables), outside


def _variable_numbers(grid: Grid, variable: NDArray[np.str_] | None, count: int) -> NDArray[np.intp]:
    names = list(grid.variables)
    if variable is None or names == [""]:
        if len(names) > 1:
            raise PcanenError(f"the state has several variables ({', '.join(names)}); give each observation's variable")
        return np.zeros(count, np.intp)
    numbers = {name.lower(): number for number, name in enumerate(names)}
    numbers |= {name: number for number, name in enumerate(names)}
    if len(names) == 1:
        numbers[""] = 0
    return np.array([numbers.get(name.strip(), numbers.get(name.strip().lower(), -1)) for name in variable], np.intp)


def _vertical(
    grid: Grid, given: Mapping[str, Floats], variables: NDArray[np.intp]
) -> tuple[Corners, Floats, NDArray[np.bool_]]:
    """Each observation's layers and their weights, its level, and whether that is outside its variable's."""
    count = len(variables)
    layers, weights = np.zeros((count, 2), np.intp), np.tile([1.0, 0.0], (count, 1))
    levels, outside = np.full(count, np.nan), np.zeros(count, bool)
    for number, own in enumerate(grid.variables.values()):
        rows = variables == number
        if len(own) == 1 or not rows.any():
            layers[rows], levels[rows] = own[0], grid.levels[own[0]]
            continue
        if canonical(grid.vertical) not in given:
            raise PcanenError(
                f"the observations have no {grid.vertical!r}, but the grid has levels; add that coordinate"
            )
        axis = Axis(grid.vertical, grid.levels[own], grid.vertical_period)
        (indices, weights[rows]), levels[rows], outside[rows] = _bracket(axis, given[canonical(axis.name)][rows])
        layers[rows] = own[indices]
    corners = 2 if weights[:, 1].any() else 1
    return (layers[:, :corners], weights[:, :corners]), levels, outside


def _bracket(axis: Axis, given: Floats) -> tuple[Corners, Floats, NDArray[np.bool_]]:
    """The two cells around each position, the position in the axis's own range, and whether it is outside.

    The end cells of a closed axis reach half a step beyond their centres.
    """
    sign, values = axis.rising()
    size = values.size
    before, after = (values[1] - values[0], values[-1] - values[-2]) if size > 1 else (1e-6, 1e-6)
    known = np.abs(given) < (720 if canonical(axis.name) in ("lat", "lon") else 1e19)  # not a fill value
    positions = np.where(known, sign * given, values[0])
    if axis.period:
        positions = values[0] + (positions - values[0]) % axis.period
        values = np.append(values, max(values[0] + axis.period, values[-1]))
    elif canonical(axis.name) == "lon":
        west = (values[0] + values[-1]) / 2 - 180
        positions = west + (positions - west) % 360
    outside = ~known | (positions < values[0] - before / 2) | (positions > values[-1] + after / 2)
    place = np.interp(positions, values, np.arange(values.size))
    lower = np.floor(place).astype(np.intp)
    share = place - lower
    upper = (lower + 1) % size if axis.period else np.minimum(lower + 1, size - 1)
    corners = np.stack([lower % size, upper], axis=1), np.stack([1 - share, share], axis=1)
    return corners, np.where(known, sign * positions, np.nan), outside
