"""Where observations are, as far as localization needs to know."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Locations:
    """One entry for each observation.

    Attributes:
        positions: (observations, coordinates), like `grid.columns`.
        levels: in `grid.elevation`, and NaN without a vertical position.
        variables: counted along `grid.variables`, and -1 for a row that measures no single one of them.
        cells: the flat index of the nearest cell.
    """

    positions: Floats
    levels: Floats
    variables: Indices
    cells: Indices

    @classmethod
    def of_cells(cls, grid: Grid, cells: Indices) -> "Locations":
        """The centres of the cells with these flat indices."""
        layer, *horizontal = np.unravel_index(cells, grid.stacked_shape)
        variables = grid.layer_variables[layer]
        positions = grid.centre.positions_at(tuple(horizontal))
        for number, surface in enumerate(grid.surfaces.values()):
            if surface is not grid.centre:
                rows = variables == number
                positions[rows] = surface.positions_at(tuple(index[rows] for index in horizontal))
        elevations = grid.elevations
        levels = elevations.ravel()[cells] if elevations.shape[1] > 1 else elevations[layer, 0]
        return cls(positions, levels.astype(np.float64, copy=False), variables, cells)

    @classmethod
    def concatenate(cls, parts: list["Locations"]) -> "Locations":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Any) -> "Locations":
        return Locations(*(column[rows] for column in vars(self).values()))
