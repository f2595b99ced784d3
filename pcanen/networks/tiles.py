"""Constructed analogs for one tile of the grid at a time, the same as those made all at once."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pcanen.ensemble.anomalies import Tile, centre
from pcanen.geometry.grid import Grid
from pcanen.geometry.patches import Patches, Windows
from pcanen.networks.latents import draw_latents
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Indices

_ROUNDING = 8  # pieces are a multiple of this many sites long, so that few shapes are compiled


class Pieces(NamedTuple):
    """Along one axis, the parts of one member's patches that a tile needs, halos included.

    Attributes:
        patches, offsets: which patch each piece is from, and how many cells into it the piece starts.
        cells: (pieces, length).
        weights: sparse (tile, pieces * length): how much each cell of each piece counts in the tile.
    """

    patches: Indices
    offsets: Indices
    cells: Indices
    weights: csr_array


def pieces(windows: Windows, member: int, span: slice, halo: int, stride: int) -> Pieces:
    """Cut `member`'s patches down to `span` and `halo` cells around it. A piece never leaves its patch."""
    cells, weights = windows.indices[member], windows.weights[member]
    window, size = cells.shape[1], span.stop - span.start
    quantum = _ROUNDING * stride
    length = min(window, quantum * math.ceil((size + 2 * halo + stride) / quantum))

    # A patch that goes right round a ring can meet the tile twice, so pieces are runs of needed cells.
    needed = (weights > 0) & (cells >= span.start) & (cells < span.stop)
    edges = np.diff(needed.astype(np.int8), axis=1, prepend=0, append=0)
    (patches, firsts), (_, ends) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    offsets = np.clip((firsts - halo) // stride * stride, 0, window - length)
    along = offsets[:, None] + np.arange(length)
    piece_cells, piece_weights = cells[patches[:, None], along], weights[patches[:, None], along]
    used = (along >= firsts[:, None]) & (along < ends[:, None])
    places = piece_cells[used] - span.start, np.flatnonzero(used)
    return Pieces(patches, offsets, piece_cells, csr_array((piece_weights[used], places), shape=(size, used.size)))


@dataclass(frozen=True, eq=False)
class TiledAnalogs:
    """The anomalies of constructed analogs, decoded only where they are read.

    Attributes:
        state: the forecast as the network takes it, (channels, *horizontal).
        streams: for each member and each row of its patches, the random generator's state where that row's
            noise begins. The noise itself would be nearly as big as the ensemble.
        batch_cells: the most cells to decode at once.
    """

    grid: Grid
    network: Network
    patches: Patches
    state: Array
    noise: float
    streams: list[list[dict[str, Any]]]
    batch_cells: int
    whole_columns = True

    @property
    def members(self) -> int:
        return len(self.streams)

    def read(self, layers: slice, tile: Tile) -> Array:
        sizes = [span.stop - span.start for span in tile]
        members = np.empty((self.members, self.grid.stacked_shape[0], *sizes), np.float32)
        surplus, mean = np.zeros((self.members, 1, *sizes), np.float32), np.zeros(members.shape[1:], np.float32)
        module = self.network.module
        for member in range(self.members):
            cuts = [
                pieces(axis, member, span, module.halo, module.stride)
                for axis, span in zip(self.patches.axes, tile, strict=True)
            ]
            decoded = self._decode(member, cuts)
            members[member] = _join(decoded, [cut.weights for cut in cuts])
            if self.patches.overlap:
                mean += _join(decoded, [cut.weights.power(2) for cut in cuts]) / self.members
                surplus[member] = math.prod(np.ix_(*(cut.weights.sum(axis=1) for cut in cuts))) - 1
        if self.patches.overlap:  # weights that keep the variance sum to more than 1, which must not inflate the mean
            members -= surplus * mean
        members *= self.network.climate.scale
        members = members[:, self.network.match_layers(self.grid.layers).to_grid]
        if self.grid.mask is not None:
            members *= ~self.grid.mask.reshape(self.grid.stacked_shape)[:, *tile]
        return centre(members[:, layers])

    def _decode(self, member: int, cuts: list[Pieces]) -> Array:
        """Every piece, side by side: (pieces * length along each axis, channels)."""
        from pcanen.networks.construct import decode_in_batches

        counts, lengths = zip(*(cut.cells.shape for cut in cuts), strict=True)
        side_by_side = np.moveaxis(self.state, 0, -1)[np.ix_(*(cut.cells.ravel() for cut in cuts))]
        noise = self._noise(member, cuts)
        most = max(1, self.batch_cells // math.prod(lengths))
        if len(cuts) == 1:
            decoded = decode_in_batches(self.network.module, side_by_side.reshape(*counts, *lengths, -1), noise, most)
            return decoded.reshape(-1, decoded.shape[-1])
        windows = side_by_side.reshape(counts[0], lengths[0], counts[1], lengths[1], -1).swapaxes(1, 2)
        decoded = decode_in_batches(self.network.module, windows.reshape(-1, *windows.shape[2:]), noise, most)
        return decoded.reshape(*counts, *lengths, -1).swapaxes(1, 2).reshape(*side_by_side.shape[:2], -1)

    def _noise(self, member: int, cuts: list[Pieces]) -> Array:
        """Each piece's part of its patch's latent noise, (pieces, *latent shape)."""
        module, columns = self.network.module, cuts[-1]
        row_length = self.patches.axes[-1].indices.shape[1]

        def sites(cut: Pieces) -> Indices:
            return (cut.offsets[:, None] + np.arange(0, cut.cells.shape[1], module.stride)) // module.stride

        def row_of_patches(row: int) -> Array:
            stream = self.streams[member][row]
            bits = getattr(np.random, stream["bit_generator"])()
            bits.state = stream
            count = min(row_length, int(columns.patches.max()) + 1)
            return draw_latents(self.network, self.noise, count, self.patches.window, np.random.Generator(bits))

        if module.patch is not None:
            return row_of_patches(0)[columns.patches]
        if len(cuts) == 1:
            return row_of_patches(0)[columns.patches[:, None], sites(columns)]
        rows = [
            row_of_patches(row)[columns.patches[:, None, None], row_sites[:, None], sites(columns)[:, None]]
            for row, row_sites in zip(cuts[0].patches, sites(cuts[0]), strict=True)
        ]
        return np.concatenate(rows)


def noise_streams(network: Network, patches: Patches, rng: np.random.Generator) -> list[list[dict[str, Any]]]:
    """`TiledAnalogs.streams`. It leaves `rng` where drawing all the noise would."""
    members, row_length, _ = patches.axes[-1].indices.shape

    def skip_row() -> dict[str, Any]:
        start = dict(rng.bit_generator.state)
        draw_latents(network, 1.0, row_length, patches.window, rng)
        return start

    return [[skip_row() for _ in range(patches.count // row_length)] for _ in range(members)]


def _join(decoded: Array, weights: list[csr_array]) -> Array:
    """Sum pieces that lie side by side into a tile, (channels, *tile)."""
    for axis, matrix in enumerate(weights):
        along = np.moveaxis(decoded, axis, 0)
        summed = matrix @ along.reshape(len(along), -1)
        decoded = np.moveaxis(summed.reshape(-1, *along.shape[1:]), 0, axis)
    return np.moveaxis(decoded, -1, 0)
