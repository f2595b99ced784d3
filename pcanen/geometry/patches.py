"""Shifted patches (the paper's section 3.1), on closed axes and with overlap too."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.kernels import patches as kernels
from pcanen.kernels.runtime import threaded
from pcanen.support.arrays import Array, Floats, Indices, Singles
from pcanen.support.errors import PcanenError, whole

_GOLDEN = (5**0.5 - 1) / 2


class Windows(NamedTuple):
    """Along one axis, the cells of each member's patches and their weights: (members, patches, window)."""

    indices: Indices
    weights: Singles


def windows(size: int, periodic: bool, count: int, shifts: Indices, overlap: int, stride: int) -> Windows:
    """Cut an axis at shift + j size / count. The squares of the weights on each cell sum to 1.

    A window is its patch, plus the overlap, rounded up to whole strides. On a closed axis a shift adds
    a patch, and the end windows slide inward so that the network sees real cells.
    """
    length = math.ceil((math.ceil(size / count) + overlap) / stride) * stride
    cuts = shifts[:, None] + np.arange(0 if periodic else -1, count + 1) * size // count - overlap // 2
    starts = cuts[:, :-1]
    if not periodic:
        if not shifts.any():
            cuts, starts = cuts[:, 1:], starts[:, 1:]
        starts = np.clip(starts, 0, max(size - length, 0))
        cuts[:, 0], cuts[:, -1] = -2 * size, 2 * size
    cells = starts[..., None] + np.arange(length)

    def ramp(cut: Indices) -> Floats:
        return np.clip((cells - cut[..., None] + 0.5) / max(overlap, 1e-9), 0, 1)

    weights = np.sin(np.pi / 2 * ramp(cuts[:, :-1])) * np.sin(np.pi / 2 * (1 - ramp(cuts[:, 1:])))
    if periodic:
        return Windows(cells % size, weights.astype(np.float32))
    return Windows(np.minimum(cells, size - 1), (weights * (cells < size)).astype(np.float32))


class Patches:
    """Each member's patches on a grid: `counts` along each horizontal axis.

    Member i of N is shifted by i / N of a patch along the last axis. Along the other it is shifted by
    multiples of the golden ratio, so that the shifts fill the plane.
    """

    def __init__(
        self,
        grid: Grid,
        counts: int | Sequence[int],
        members: int,
        *,
        stride: int = 1,
        overlap: int = 0,
        shift: bool = True,
    ) -> None:
        self.shape = grid.stacked_shape
        axes = grid.horizontal
        listed = [counts] * len(axes) if np.ndim(counts) == 0 else list(counts)  # type: ignore[arg-type]
        if len(listed) != len(axes):
            raise PcanenError(f"patches={counts} does not fit {len(axes)} horizontal axes; give one count, or one each")
        self.overlap = whole("overlap", overlap, 0)
        fractions = (np.arange(members) * _GOLDEN % 1, np.arange(members) / members)[-len(axes) :]
        self.axes = []
        for axis, given, fraction in zip(axes, listed, fractions, strict=True):
            size, count = axis.values.size, whole("patches", given)
            if count > size:
                raise PcanenError(f"patches={count} is more than the {size} cells along {axis.name}; lower it")
            if overlap > size // count:
                raise PcanenError(f"overlap={overlap} is more than a patch of {size // count} cells; lower it")
            moves = shift and (count > 1 or bool(axis.period))
            shifts = (fraction * (size // count) * moves + 1e-9).astype(np.intp)
            self.axes.append(windows(size, bool(axis.period), count, shifts, overlap, stride))
        self.window = tuple(axis.indices.shape[2] for axis in self.axes)
        self.count = math.prod(axis.indices.shape[1] for axis in self.axes)
        whole_axis = Windows(np.zeros((members, 1, 1), np.intp), np.ones((members, 1, 1), np.float32))
        self._plane = (whole_axis, *self.axes)[-2:]

    def cut(self, state: Array, members: slice = slice(None)) -> Array:
        """(channels, *horizontal) to (members, patches, *window, channels)."""
        rows, columns = (axis.indices[members] for axis in self._plane)
        out = np.empty(
            (len(rows), rows.shape[1], columns.shape[1], rows.shape[2], columns.shape[2], len(state)),
            state.dtype,
        )
        threaded(kernels.patch, len(out), state.reshape(len(state), -1, state.shape[-1]), (rows, columns), out)
        return out.reshape(len(out), self.count, *self.window, len(state))

    def join(self, patches: Array, members: slice = slice(None), *, power: int = 2) -> Array:
        """Sum patches into (members, channels, *horizontal), with the weights raised to `power`.

        With power 2 this undoes `cut`. With power 1 it keeps the variance of independent patches.
        """
        rows, columns = (axis.indices[members] for axis in self._plane)
        weights = tuple(axis.weights[members] ** power for axis in self._plane)
        count, channels = len(rows), patches.shape[-1]
        tiles = patches.reshape(count, rows.shape[1], columns.shape[1], rows.shape[2], columns.shape[2], channels)
        out = np.zeros((count, channels, *self.shape[1:]), patches.dtype)
        threaded(
            kernels.unpatch,
            count,
            tiles,
            (rows, columns),
            weights,
            out.reshape(count, channels, -1, self.shape[-1]),
        )
        return out
