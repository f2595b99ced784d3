"""Cells that a global grid stores twice: the columns past its seam, and the rows past a fold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.geometry.grid import Grid
from pcanen.geometry.metric import unit_vectors
from pcanen.geometry.repair import lengths
from pcanen.geometry.surface import Surface

Indices = NDArray[np.intp]
_WIDEST = 4  # cells in a halo
_SAME = 1e-6  # on the unit sphere: 6 m, or a few roundings of a longitude in single precision


def duplicates(surface: Surface) -> list[tuple[tuple[Indices, Indices], tuple[Indices, Indices]]]:
    """For each fold and seam, the (row, column) of its halo's sea cells and of the cells that they repeat."""
    if not surface.spherical or surface.mesh or surface.points.lat is None:
        return []
    index = np.moveaxis(np.indices(surface.shape), 0, -1)
    folds, seams = [], []
    for lines in (index, index.transpose(1, 0, 2)):
        for width in range(1, min(2 * _WIDEST, len(lines) // 2) + 1):
            ends, starts = lines[-width:], lines[:width]  # of the two, the one nearer the edge is the copy
            half = width // 2
            seams.append((np.concatenate([starts[:half], ends[half:]]), np.concatenate([ends[:half], starts[half:]])))
        for inward in (lines, lines[::-1]):
            for span in range(min(2 * _WIDEST, len(lines))):
                outer, inner = inward[: span // 2 + 1], inward[span::-1][: span // 2 + 1, ::-1]
                folds += [(outer, np.roll(inner, shift, axis=1)) for shift in (-1, 0, 1)]
    found = []
    for copies, originals in folds + seams:
        copy, original = (tuple(own.reshape(-1, 2).T) for own in (copies, originals))
        wet = surface.sea[copy] & surface.sea[original]
        apart = lengths(unit_vectors(surface.positions[copy]) - unit_vectors(surface.positions[original]))
        same = wet & (apart < min(_SAME, min(surface.steps) / 1e5))
        if same.sum() > 0.8 * wet.sum():
            found.append((tuple(own[same] for own in copy), tuple(own[same] for own in original)))
    return found  # type: ignore[return-value]


def with_equal_halo(grid: Grid, forecast: NDArray[Any], analysis: NDArray[Any]) -> NDArray[Any]:
    """`analysis` with each halo a copy of the cells that it repeats, for the variables where the forecast's is.

    A vector's components change sign across a fold, and do so here if they do in the forecast.
    """
    halos = {surface: duplicates(surface) for surface in set(grid.surfaces.values())}
    if not any(halos.values()):
        return analysis
    before, after = forecast.reshape(grid.stacked_shape), analysis.reshape(grid.stacked_shape).copy()
    for name, layers in grid.variables.items():
        for copy, original in halos[grid.surfaces[name]]:
            copies, originals = ((layers[:, None], *cells) for cells in (copy, original))
            for sign in (1, -1):
                if np.allclose(before[copies], sign * before[originals], rtol=1e-5, atol=0, equal_nan=True):
                    later = np.ravel_multi_index(copy, after.shape[1:]) > np.ravel_multi_index(
                        original, after.shape[1:]
                    )
                    for part in (later, ~later):  # in turn, since a row on the fold repeats itself
                        target, source = (
                            (layers[:, None], *(own[part] for own in cells)) for cells in (copy, original)
                        )
                        after[target] = sign * after[source]
                    break
    return after.reshape(analysis.shape)
