"""Placing positions on a curvilinear grid: the nearest point by a k-d tree, then the cell's own bilinear map.

A cell's corners are four neighbouring points. It is drawn in longitude and latitude, which is exact on a
rectilinear grid, or near a pole on the plane that touches the sphere at the position.
At a north fold with no row beyond it, the half cell on each side takes that side's last row.
"""

import numpy as np

from pcanen.geometry import repair
from pcanen.geometry.axis import Stencil
from pcanen.geometry.metric import degrees_of, unit_vectors, wrapped
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array, Floats, Indices

_BATCH = 2**15  # positions at once: their corners stay in the cache
_MOVES = 8  # from cell to cell towards a position
_STARTS = 6  # nearest points to set out from, where the grid folds or has holes
_SLACK = 1e-7  # of a cell
_POLAR_LATITUDE, _POLAR_WIDTH = 60.0, 2.0  # degrees: beyond both, a cell's sides are too curved in longitude


def stencil(surface: Surface, positions: Floats) -> Stencil:
    """The four cells around each finite (lat, lon). The edge cells reach half a step beyond their centres."""
    vectors, index = repair.widen(surface.vectors)
    cells = _Cells(vectors)
    found = Stencil(
        np.zeros((len(positions), 4), np.intp), np.zeros((len(positions), 4)), np.ones(len(positions), bool)
    )
    order = np.argsort(np.floor(positions[:, 0]) * 360 + positions[:, 1] % 360)  # neighbours together, for the cache
    for batch in np.array_split(order, 1 + len(order) // _BATCH):
        found.cells[batch], found.weights[batch], found.outside[batch] = cells.place(positions[batch])
    return found._replace(cells=index.ravel()[found.cells])


class _Cells:
    """The cells between points (rows, columns, 3). One is named by the (row, column) of its first corner."""

    def __init__(self, vectors: Floats) -> None:
        from scipy.spatial import cKDTree

        self.shape = np.array(vectors.shape[:2])
        self.vectors = vectors.reshape(-1, 3)
        self.known = np.flatnonzero(np.isfinite(self.vectors[:, 0]))
        self.degrees = degrees_of(self.vectors)
        self.tree = cKDTree(self.vectors[self.known], balanced_tree=False, compact_nodes=False)
        self.closed = np.array([repair.closes(vectors, axis) for axis in (0, 1)])
        self.margins = np.array([[_margin(vectors, axis, end) for axis in (0, 1)] for end in (0, -1)])
        steps = (repair.lengths(np.diff(vectors, axis=axis)) for axis in (0, 1))
        self.reach = 2 * max(np.nanmax(step, initial=1e-9) for step in steps)  # no cell lies farther from a point

    def place(self, positions: Floats) -> Stencil:
        targets = unit_vectors(positions)
        cell, share = np.zeros((len(positions), 2), np.intp), np.zeros((len(positions), 2))
        excess = np.full(len(positions), np.inf)  # how far beyond its best cell each position is, in steps
        rows = np.arange(len(positions))
        for ranks in ([1], list(range(2, _STARTS + 1))):
            starts = self.tree.query(targets[rows], ranks, distance_upper_bound=self.reach)[1]
            for start in starts.T:
                trying = (start < len(self.known)) & (excess[rows] > _SLACK)
                tried = rows[trying]
                new_cell, new_share, new_excess = self._walk(
                    self.known[start[trying]], positions[tried], targets[tried]
                )
                better = new_excess < excess[tried]
                tried = tried[better]
                cell[tried], share[tried], excess[tried] = new_cell[better], new_share[better], new_excess[better]
            rows = rows[(excess[rows] > _SLACK) & (starts[:, 0] < len(self.known))]
        down, right = np.clip(share, 0, 1).T
        weights = np.stack([(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right], axis=1)
        weights[weights < _SLACK] = 0  # so that a position on a point takes that point alone
        beyond = np.maximum(-share - self.margins[0], share - 1 - self.margins[1])
        outside = np.isinf(excess) | (beyond > _SLACK).any(axis=1)
        return Stencil(self._corners(cell), weights / weights.sum(axis=1, keepdims=True), outside)

    def _walk(self, start: Indices, positions: Floats, targets: Floats) -> tuple[Indices, Floats, Floats]:
        """From the points `start`, move to the cell that holds each position, or as near to it as cells go."""
        cell = self._existing(np.stack(np.divmod(start, self.shape[1]), axis=1))
        best_cell, best_share, best_excess = cell.copy(), np.zeros(cell.shape), np.full(len(cell), np.inf)
        rows = np.arange(len(cell))
        for _ in range(_MOVES):
            share = _inverse_bilinear(self._drawn(self._corners(cell), positions[rows], targets[rows]))
            excess = np.nan_to_num(np.abs(share - np.clip(share, 0, 1)).sum(axis=1), nan=np.inf)
            better = excess < best_excess[rows]
            improved = rows[better]
            best_cell[improved], best_share[improved], best_excess[improved] = (
                cell[better],
                share[better],
                excess[better],
            )
            moves = np.clip(np.floor(np.nan_to_num(share, nan=-1)), -3, 3).astype(np.intp)
            following = self._existing(cell + moves)
            going = (excess > _SLACK) & (following != cell).any(axis=1)
            rows, cell = rows[going], following[going]
            if not len(rows):
                break
        return best_cell, best_share, best_excess

    def _existing(self, cell: Indices) -> Indices:
        return np.where(self.closed, cell % self.shape, np.clip(cell, 0, np.maximum(self.shape - 2, 0)))

    def _corners(self, cell: Indices) -> Indices:
        (row, column), (next_row, next_column) = cell.T, ((cell + 1) % self.shape).T
        return np.stack([r * self.shape[1] + c for r in (row, next_row) for c in (column, next_column)], axis=1)

    def _drawn(self, corners: Indices, positions: Floats, targets: Floats) -> Array:
        """The corners, (positions, 4), as complex numbers on a plane whose origin is the position."""
        offsets = self.degrees[corners] - positions[:, None]
        first = wrapped(offsets[:, :1, 1])
        east = first + wrapped(offsets[..., 1] - first)
        plane = east + 1j * offsets[..., 0]
        width = np.abs(east - first).max(axis=1)
        polar = ((np.abs(positions[:, 0]) > _POLAR_LATITUDE) & (width > _POLAR_WIDTH)) | (width > 60)
        if polar.any():
            up, points = targets[polar], self.vectors[corners[polar]]
            eastward = unit_vectors(positions[polar] * [0, 1] + [0, 90])
            across, along, height = (
                np.einsum("kpc,kc->kp", points, axis) for axis in (eastward, np.cross(up, eastward), up)
            )
            plane[polar] = (across + 1j * along) * (1 / np.where(height > 0.1, height, np.nan))
        return plane


def _inverse_bilinear(corners: Array) -> Floats:
    """The shares (down, right) at which a cell's bilinear map reaches the origin; NaN for a cell with no area.

    The map is a + down b + right c + down right d. Crossing it with c + down d leaves a quadratic in down.
    """

    def cross(one: Array, other: Array) -> Floats:
        return one.real * other.imag - one.imag * other.real

    a = corners[:, 0]
    b, c = corners[:, 2] - a, corners[:, 1] - a
    d = corners[:, 3] - a - b - c
    square, linear, constant = cross(b, d), cross(a, d) + cross(b, c), cross(a, c)
    turning = np.sign(cross(b + d / 2, c + d / 2))  # of the two roots, the one where the map turns as at the centre
    with np.errstate(all="ignore"):
        root = turning * np.sqrt(np.maximum(linear**2 - 4 * square * constant, 0))
        down = np.where(linear * turning > 0, -2 * constant / (linear + root), (root - linear) / (2 * square))
        line = c + down * d
        right = np.where(line == 0, 0.5, -((a + down * b) / line).real)
        shares = np.stack([down, right], axis=1)
        missed = np.abs(a + down * b + right * line) > 0.05 * np.abs(b + c + d) + 0.05 * np.abs(b - c)
    return np.where(np.isfinite(shares) & (turning != 0)[:, None] & ~missed[:, None], shares, np.nan)


def _margin(vectors: Floats, axis: int, end: int) -> float:
    """How far an edge's cells reach, in steps: half, or a whole one if the grid goes on there, as at a fold."""
    lines = np.moveaxis(vectors, axis, 0)
    if len(lines) < 2:
        return 0.5
    edge, inner = lines[end], lines[1 if end == 0 else -2]
    step = repair.lengths(edge - inner)
    facing = [np.roll(edge[::-1], shift, axis=0) for shift in (-1, 0, 1)]
    gaps = np.min([repair.lengths(2 * edge - inner - other) for other in facing], axis=0)
    return 1.0 if len(edge) > 4 and np.mean(gaps < 0.5 * step) > 0.5 else 0.5
