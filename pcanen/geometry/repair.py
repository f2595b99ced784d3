"""Making two-dimensional latitudes and longitudes usable, and recognising their shape.

Models that skip land leave NaN, fill values, zeros or stale memory in its coordinates. Points here are
unit vectors, (rows, columns, 3), with NaN for an unknown one.
"""

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.metric import unit_vectors, wrapped
from pcanen.support.arrays import Booleans, Floats, Indices

_RINGS = 2  # of land whose position is continued from the sea


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...c,...c->...", vectors, vectors))


def plausible(positions: Floats) -> Booleans:
    return (np.abs(positions[..., 0]) <= 90.001) & (np.abs(positions[..., 1]) <= 720)


def find_trusted(positions: Floats, sea: Booleans) -> Booleans:
    """Sea with a possible position, and land that lies in a block of three by three evenly spaced points."""
    known = plausible(positions)
    if sea.all() or known.ndim == 1 or min(known.shape) < 3:
        return known
    vectors = unit_vectors(np.where(known[..., None], positions, np.nan))
    blocks: Booleans = np.ones((known.shape[0] - 2, known.shape[1] - 2), bool)
    for axis in (0, 1):
        steps = np.diff(np.moveaxis(vectors, axis, 0), axis=0)
        even = lengths(steps[1:] - steps[:-1]) < 0.5 * lengths(steps[1:] + steps[:-1])
        blocks &= np.moveaxis(even[:, 2:] & even[:, 1:-1] & even[:, :-2], 0, axis)
    regular: Booleans = known & sea
    for row, column in np.ndindex(3, 3):
        regular[row : row + blocks.shape[0], column : column + blocks.shape[1]] |= blocks
    return regular


def extrapolate(vectors: Floats) -> Floats:
    """`vectors` with unknown points near known ones extrapolated along the axes, so that coastal cells are whole."""
    vectors = vectors.copy()
    for _ in range(_RINGS):
        rows, columns = np.nonzero(np.isnan(vectors[..., 0]))
        padded = np.pad(vectors, ((2, 2), (2, 2), (0, 0)), constant_values=np.nan)
        total = np.zeros((len(rows), 3))
        for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            near, far, behind = (padded[rows + 2 + n * down, columns + 2 + n * right] for n in (1, 2, -1))
            total += np.nan_to_num(2 * near - far) + np.nan_to_num(near + behind)
        size = lengths(total)
        vectors[rows, columns] = total / np.where(size > 0, size, np.nan)[:, None]
    return vectors


def widen(vectors: Floats) -> tuple[Floats, Indices]:
    """The points, and the flat index of each. A lone row or column becomes two, so that its cells are square."""
    index = np.arange(vectors[..., 0].size).reshape(vectors.shape[:2])
    for axis in (0, 1):
        if vectors.shape[axis] == 1 < vectors.shape[1 - axis]:
            aside = np.cross(vectors, np.gradient(vectors, axis=1 - axis)) / 4
            vectors, index = np.concatenate([vectors - aside, vectors + aside], axis), index.repeat(2, axis)
            vectors /= lengths(vectors)[..., None]
    return vectors, index


def filled(positions: Floats) -> Floats:
    """`positions`, (*shape, coordinates), with each unknown one copied from the nearest along an axis."""
    for axis in reversed(range(positions.ndim - 1)):
        unknown = np.isnan(positions[..., 0])
        if unknown.any():
            positions = np.take_along_axis(positions, _nearest_known(unknown, axis)[..., None], axis)
    return positions


def _nearest_known(unknown: Booleans, axis: int) -> Indices:
    unknown = np.moveaxis(unknown, axis, -1)
    size = unknown.shape[-1]
    index = np.arange(size)
    before = np.maximum.accumulate(np.where(unknown, -2 * size, index), axis=-1)
    after = np.minimum.accumulate(np.where(unknown, 3 * size, index)[..., ::-1], axis=-1)[..., ::-1]
    nearest = np.where(index - before <= after - index, before, after)
    return np.moveaxis(np.clip(nearest, 0, size - 1), -1, axis)


def separate_axes(positions: Floats, known: Booleans) -> tuple[Floats, Floats] | None:
    """The latitude of each row and the longitude of each column, if that is all there is to `positions`."""
    if not known.any():
        return None
    axes = []
    for axis in (0, 1):
        values, present = np.moveaxis(positions[..., axis], axis, 0), np.moveaxis(known, axis, 0)
        lines = np.flatnonzero(present.any(axis=1))
        sample = values[lines, present[lines].argmax(axis=1)]
        steps = np.diff(np.unwrap(sample, period=360)) / np.diff(lines)
        if not ((steps > 0).all() or (steps < 0).all()) or (len(lines) == 1 < len(values)):
            return None
        departures = wrapped(np.where(present[lines], values[lines], sample[:, None]) - sample[:, None])
        if np.abs(departures).max() > (1e-3 * np.abs(steps).min() if steps.size else 1e-5):
            return None
        index = np.arange(len(values))
        line = np.interp(index, lines, np.unwrap(sample, period=360))
        if steps.size:
            line += steps[0] * np.minimum(index - lines[0], 0) + steps[-1] * np.maximum(index - lines[-1], 0)
        axes.append(line)
    return (axes[0], axes[1]) if np.ptp(axes[1]) <= 360 and np.abs(axes[0]).max() <= 90.001 else None


def closes(vectors: Floats, axis: int) -> bool:
    """Whether one more step along `axis` leads from its last cells to its first."""
    lines = np.moveaxis(vectors, axis, 0)
    if len(lines) < 3:
        return False
    last, gap, first = lines[-1] - lines[-2], lines[0] - lines[-1], lines[1] - lines[0]
    known = np.isfinite(last + first).all(axis=-1) & (lengths(last) > 1e-9)
    step = (lengths(last) + lengths(first)) / 2
    fits = (np.einsum("nc,nc->n", gap, last + first) > 0) & (np.abs(lengths(gap) - step) < 0.5 * step)
    return bool(known.any() and fits[known].mean() > 0.5)


def seams(lat: ArrayLike, lon: ArrayLike) -> tuple[bool, bool]:
    """Whether each axis of two-dimensional coordinates goes right round the globe, without repeating a cell."""
    positions = np.stack([lat, lon], axis=-1).astype(np.float64)
    vectors = unit_vectors(np.where(plausible(positions)[..., None], positions, np.nan))
    return closes(vectors, 0), closes(vectors, 1)
