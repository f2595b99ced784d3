"""Small blocks of nearby observations, within which a localized covariance can be written out and inverted."""

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.geometry.locations import Locations
from pcanen.support.arrays import Floats, Indices


def neighbourhoods(
    locations: Locations,
    localization: Localization,
    size: int,
    sample: tuple[int, np.random.Generator] | None = None,
) -> list[Indices]:
    """Halve the rows along their longest side until no block has more than `size`.

    With `sample`, only that many blocks, drawn by its generator, are kept at each step.
    """
    points = _in_radii(locations, localization)
    blocks = [np.arange(len(points))] if len(points) else []
    while max(map(len, blocks), default=0) > size:
        halves = []
        for block in blocks:
            longest = np.ptp(points[block], axis=0).argmax()
            halves += np.array_split(block[np.argsort(points[block, longest], kind="stable")], 2)
        blocks = (
            halves if sample is None else [halves[index] for index in sample[1].permutation(len(halves))[: sample[0]]]
        )
    return blocks


def gaussian_taper(locations: Locations, localization: Localization) -> Floats:
    """Between all pairs of rows. One without a level is put at the top, so that the matrix stays positive."""
    levels = locations.levels / localization.vertical_radius
    top = levels[np.isfinite(levels)].min(initial=0.0)
    places = np.column_stack([_in_radii(locations, localization), np.where(np.isfinite(levels), levels, top)])
    return np.asarray(np.exp(-sum(np.subtract.outer(axis, axis) ** 2 for axis in places.T) / 2))


def _in_radii(locations: Locations, localization: Localization) -> Floats:
    return np.asarray(localization.grid.metric.embedded(locations.positions) / localization.radius)
