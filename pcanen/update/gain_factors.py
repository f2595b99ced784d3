"""A factor from 0 to 1 on each cell's gain, which is how the correction for sampling error reaches an update."""

from dataclasses import dataclass

import numpy as np

from pcanen.ensemble.anomalies import Tile
from pcanen.geometry.grid import Grid
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Indices, Singles


@dataclass(frozen=True, eq=False)
class GainFactors:
    """`at_nodes` is (layers, nodes). With no `interpolation` from those to the columns, each layer has one factor."""

    grid: Grid
    at_nodes: Array
    interpolation: LinearOperator | None

    def read(self, layers: Indices, tile: Tile) -> Singles:
        """(layers, the tile's columns), or (layers, 1) if each layer has one."""
        grid, at_nodes = self.grid, self.at_nodes[layers]
        if self.interpolation is None or not np.ptp(at_nodes, axis=1).any():
            return at_nodes[:, :1]
        cells = np.ravel_multi_index(tuple(np.mgrid[tile]), grid.stacked_shape[1:]).ravel()
        if not grid.mesh:
            return np.asarray(self.interpolation[cells](at_nodes, np.float32), np.float32)
        columns = grid.column_of(layers[:, None] * grid.layer_size + cells)
        return np.array([self.interpolation[own](row) for own, row in zip(columns, at_nodes, strict=True)], np.float32)

    def summary(self) -> dict[str, float]:
        """The mean for each variable."""
        return {name: float(self.at_nodes[layers].mean()) for name, layers in self.grid.variables.items()}
