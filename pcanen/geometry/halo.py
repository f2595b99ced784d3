"""Cells that a global grid stores twice: the columns past its seam, and the rows past a fold."""

from collections.abc import Iterator

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.metric import EARTH_RADIUS, unit_vectors
from pcanen.geometry.repair import lengths
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array, Indices

Pairs = tuple[Indices, Indices]  # flat indices among a surface's cells: copies, and their originals
_WIDEST = 8  # cells by which a grid overlaps itself
_SAME = 1e-3  # of a step


def with_equal_halo(grid: Grid, forecast: Array, analysis: Array) -> Array:
    """`analysis` with each halo a copy of the cells that it repeats, for the variables where the forecast's is.

    A vector's components change sign across a fold, and do so here if they do in the forecast.
    """
    halos = {surface: duplicates(surface) for surface in set(grid.surfaces.values())}
    if not any(halos.values()):
        return analysis
    before, after = forecast.reshape(grid.stacked_shape), analysis.reshape(grid.stacked_shape).copy()
    for name, surface in grid.surfaces.items():
        for pairs in halos[surface]:
            copies, originals = (
                (grid.variables[name][:, None], *np.divmod(cells, surface.shape[1])) for cells in pairs
            )
            for sign in (1, -1):
                if np.allclose(before[copies], sign * before[originals], rtol=1e-5, atol=0, equal_nan=True):
                    after[copies] = sign * after[originals]
                    break
    return after.reshape(analysis.shape)


def duplicates(surface: Surface) -> list[Pairs]:
    """The sea cells in the halo of each fold, and then of each seam."""
    if surface.mesh or surface.points.lat is None:
        return []
    index = np.arange(surface.sea.size).reshape(surface.shape)
    positions, sea = surface.positions.reshape(-1, 2), surface.sea.ravel()
    found = []
    for copies, originals in (*_folds(index), *_folds(index.T), *_seams(index), *_seams(index.T)):
        wet = sea[copies] & sea[originals]
        copies, originals = copies[wet], originals[wet]
        apart = EARTH_RADIUS * lengths(unit_vectors(positions[copies]) - unit_vectors(positions[originals]))
        same = apart < _SAME * min(surface.steps)
        if same.sum() > 0.8 * len(same):
            found.append((copies[same], originals[same]))
    return found


def _seams(lines: Indices) -> Iterator[Pairs]:
    """The ways in which the last lines might repeat the first. Of two cells, the one nearer its edge is the copy."""
    for width in range(1, min(_WIDEST, len(lines) // 2) + 1):
        starts, ends, half = lines[:width], lines[-width:], width // 2
        yield np.append(starts[:half], ends[half:]), np.append(ends[:half], starts[half:])


def _folds(lines: Indices) -> Iterator[Pairs]:
    """The ways in which the lines at either edge might repeat, reversed, those `span` lines in."""
    for inward in (lines, lines[::-1]):
        for span in range(min(_WIDEST, len(lines))):
            outer = inward[: span // 2 + 1]
            for shift in (-1, 0, 1):
                mirror = np.roll(inward[span::-1][: len(outer), ::-1], shift, axis=1)
                is_copy = np.ones(outer.shape, bool)
                if span % 2 == 0:  # the line on the fold repeats itself
                    is_copy[-1] = outer[-1] > mirror[-1]
                yield outer[is_copy], mirror[is_copy]
