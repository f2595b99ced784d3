"""How far an observation's neighbours bear it out. A real error of the forecast is seldom seen by one row alone."""

import numpy as np

from pcanen.methods.pipeline.batch import Floats, Indices

_EACH_SIDE = 3
_BITS = 12  # of each coordinate


def borne_out(scores: Floats, points: Floats, layers: Indices) -> Floats:
    """The part of each of `scores`, innovations in deviations, that half of its six neighbours share, in size.

    Neighbours are on the same layer, and are found along a Z-order curve through `points` (rows, dimensions),
    which takes one sort.
    """
    order = np.lexsort([_z_order(points), layers])
    offsets = np.concatenate([np.arange(-_EACH_SIDE, 0), np.arange(1, _EACH_SIDE + 1)])
    large = np.flatnonzero(np.abs(scores[order]) > 1)
    places, rows = large[:, None] + offsets, order[large]
    neighbours = order[places.clip(0, len(order) - 1)]
    real = (places >= 0) & (places < len(order)) & (layers[neighbours] == layers[rows, None])
    real &= (points[neighbours] != points[rows, None]).any(axis=2)  # an instrument cannot vouch for itself
    agreeing = np.sort(real * scores[neighbours] * np.sign(scores[rows, None]), axis=1)[:, _EACH_SIDE]
    shared = np.zeros(len(scores))
    shared[rows] = agreeing.clip(0, np.abs(scores[rows]))
    return shared


def _z_order(points: Floats) -> Indices:
    """The bits of the coordinates, interleaved."""
    dimensions, steps = points.shape[1], np.arange(2**_BITS)
    spaced = sum(((steps >> bit) & 1) << (bit * dimensions) for bit in range(_BITS))
    low, width = points.min(axis=0), np.ptp(points, axis=0).max() or 1
    whole = ((points - low) * ((2**_BITS - 1) / width)).astype(np.intp)
    return np.asarray(spaced)[whole] @ (1 << np.arange(dimensions))
