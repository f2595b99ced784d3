"""Where observations are on a grid, as rows of the observation operator H."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.arrays import Array, Booleans, Floats, Indices


@dataclass(frozen=True, eq=False)
class Sites:
    """Row k of H has `weights[k]` at the flat indices `cells[k]`.

    `positions` is (observations, coordinates), like `grid.columns`. `levels` is in `grid.elevation`, and
    NaN without a vertical position. `variables` counts along `grid.variables`, with -1 for an unknown one.
    """

    cells: Indices
    weights: Floats
    positions: Floats
    levels: Floats
    variables: Indices

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Any) -> "Sites":
        return Sites(*(field[rows] for field in vars(self).values()))

    @property
    def nearest(self) -> Indices:
        """Each row's heaviest cell."""
        return self.cells[np.arange(len(self)), np.abs(self.weights).argmax(axis=1)]

    @property
    def rotated(self) -> Booleans:
        """The rows that are no average of cells: they turn the two components of a vector east or north."""
        return (self.weights < 0).any(axis=1) | (self.weights.sum(axis=1) > 1 + 1e-6)

    def same_as(self, other: "Sites") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(a.shape == b.shape and a.tobytes() == b.tobytes() for a, b in pairs)

    def observe(self, states: Array) -> Array:
        """H x along the last axis of flat states."""
        if self.cells.shape[1] == 1:
            return states[..., self.cells[:, 0]]
        return np.einsum("...kc,kc->...k", states[..., self.cells], self.weights)
