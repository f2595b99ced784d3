"""Judging an analysis by observations that it did not see, which needs no truth and no model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.locations import Locations
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, Indices, ratio
from pcanen.update.letkf.at_observations import analyze_at_observations

_LEAST_ROWS, _MOST_ROWS = 60, 800  # that are withheld in turn
_PAIRS = 2**21  # of a place and an observation, measured to find how far apart observations are
_SERIAL_REACH = 1.4  # a taper on the gain fades sooner than one on an accurate observation's precision
_LEAST_BLOCKS = 6  # across the observed region


@dataclass(eq=False)
class CrossValidation:
    """Block cross-validation (Roberts et al. 2017): analyses at some observations, each without its neighbourhood.

    `serial` says which update the radii are meant for.
    """

    space: ObsSpace
    localization: Localization
    serial: bool
    rng: np.random.Generator

    def residuals(self, rows: Indices, radius: float, vertical_radius: float | None = None) -> Floats:
        """The observations in `rows`, minus the analyses that did not see them."""
        localization = self.localization.with_radius(self.localization.radius, vertical_radius)
        analysis = analyze_at_observations(self.space, localization, rows, self.groups, radius / self.reach)
        return self.space.innovation[rows] - analysis.increment

    @property
    def reach(self) -> float:
        """The update's radius over that of the local analysis which stands in for it here."""
        return _SERIAL_REACH if self.serial else 1.0

    def sample(self, work: float, radius: float) -> Indices:
        """As many rows as `work` pays for. Its unit is a row with no neighbours, at 50 members."""
        count = len(self._points)
        ones, others = (self._points[self.rng.integers(count, size=size)] for size in (32, 256))
        near = _squared_distances(ones, others) < (3 * radius) ** 2
        each = (1 + count * near.mean() / 100) * max(self.space.members / 50, 0.3) ** 2
        size = int(np.clip(work / each, _LEAST_ROWS, _MOST_ROWS))
        return np.arange(count) if count <= size else np.sort(self.rng.choice(count, size, replace=False))

    @cached_property
    def groups(self) -> Indices:
        """A number for each row's neighbourhood: a block, at all depths, with the whole of any profile in it.

        A withheld row should be as far from the rest as a cell of the grid is from the observations. So blocks are
        one cell wide for scattered observations, and wider for tracks and clusters.
        """
        points = self._points
        if self.space.profiles is not None:
            labels = np.where(self.space.profiles < 0, -1 - np.arange(len(points)), self.space.profiles)
            _, first, profile = np.unique(labels, return_index=True, return_inverse=True)
            points = points[first[profile]]
        blocks = np.floor((points - points.min(axis=0)) / self._block_width + 1e-3).astype(np.intp)
        return np.unique(np.ravel_multi_index(tuple(blocks.T), blocks.max(axis=0) + 1), return_inverse=True)[1]

    @cached_property
    def _points(self) -> Floats:
        points = self.localization.grid.metric.embedded(self.space.locations.positions)
        return points - points.mean(axis=0)

    @property
    def covers_the_grid(self) -> bool:
        """Whether withheld rows are as far from the rest as nearly every cell is. Beside a lone swath, they are not."""
        gaps, spacing = self._distances
        return bool(np.quantile(gaps, 0.9) <= max(4 * spacing, 0.6 * self._block_width))

    @cached_property
    def _block_width(self) -> float:
        gaps, spacing = self._distances
        widest = np.ptp(self._points, axis=0).max() / _LEAST_BLOCKS
        return float(max(min(4 * (np.median(gaps) - 1.25 * spacing), widest), min(self.localization.grid.steps) / 2))

    @cached_property
    def _distances(self) -> tuple[Floats, float]:
        """From some cells to their nearest observations, and from a typical observation to the next."""
        grid, points, locations = self.localization.grid, self._points, self.space.locations
        count = int(np.clip(_PAIRS // 2 // len(points), 16, 128))
        centre = grid.metric.embedded(locations.positions[:1]) - points[:1]
        layer = int(locations.cells[0]) // grid.layer_size
        places = (
            grid.metric.embedded(Locations.of_cells(grid, draw_wet_cells(grid, layer, count, self.rng)).positions)
            - centre
        )
        gaps = np.sqrt(np.maximum(_squared_distances(places, points).min(axis=1), 0))

        between = _squared_distances(points[self.rng.integers(len(points), size=count)], points)
        between[between < (min(grid.steps) / 100) ** 2] = np.inf  # itself, and the rest of its profile
        return gaps, float(np.median(np.sqrt(between.min(axis=1))))


def weigh_residuals(validation: CrossValidation, rows: Indices, residuals: Floats) -> tuple[Floats, int]:
    """The weight of each of the withheld `rows` in a loss, and how many blocks they are in.

    It is 1 / s^2, where s^2 is the row's own error variance plus what is typical of its variable's `residuals`
    beyond that. The rows of a block say much the same, so together they count once.
    """
    variance, quantities = validation.space.variance[rows], validation.space.quantities[rows]
    precision = 1 / (variance + np.median(variance))
    excess = ratio(np.bincount(quantities, precision * (residuals**2 - variance)), np.bincount(quantities, precision))
    blocks = len(np.unique(validation.groups[rows]))
    return blocks / len(rows) / (variance + np.maximum(excess, 0)[quantities]), blocks


def draw_wet_cells(grid: Grid, layer: int, count: int, rng: np.random.Generator) -> Indices:
    """Flat indices of `count` unmasked cells of a layer, drawn with replacement."""
    size = grid.layer_size
    if grid.mask is None:
        return layer * size + rng.integers(size, size=count)
    return layer * size + rng.choice(np.flatnonzero(grid.wet[layer]), count)


def _squared_distances(ones: Floats, others: Floats) -> Array:
    squares = -2 * ones @ others.T
    squares += np.einsum("kd,kd->k", others, others)
    squares += np.einsum("kd,kd->k", ones, ones)[:, None]
    return squares
