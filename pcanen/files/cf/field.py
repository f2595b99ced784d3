"""One variable of a dataset, read in the grid's order and written back in the file's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.cf.dimension import Dimension
from pcanen.files.cf.packing import Packing
from pcanen.files.cf.roles import text
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.lock import netcdf_lock
from pcanen.support.arrays import Array

EVERYTHING = slice(None)
_SLAB_VALUES = 2**19  # worked on at once: few enough to stay in the cache
_FILTERS = ("zlib", "szip", "zstd", "bzip2", "blosc", "fletcher32")


@dataclass(frozen=True, eq=False)
class Field:
    """A variable, and where its cells are. A block of it is (levels, *subgrid.shape).

    Attributes:
        versions: a dimension along which each cell has data at one index at most, as ERA5's `expver`.
        conversion: the scale and offset that bring what is read to the units of the analysis.
    """

    name: str
    variable: xr.Variable
    packing: Packing
    subgrid: Subgrid
    level: Dimension | None
    versions: str | None = None
    conversion: tuple[float, float] = (1.0, 0.0)

    @property
    def units(self) -> str:
        return text(self.variable, "units")

    @property
    def shape(self) -> tuple[int, ...]:
        return (1 if self.level is None else len(self.level), *self.subgrid.shape)

    @property
    def is_filtered(self) -> bool:
        """Whether it is stored in chunks that are decoded whole, as a compressed variable is."""
        encoding = self.variable.encoding
        return "chunks" in encoding or any(encoding.get(key) for key in _FILTERS)

    def split_levels(self, slabs: int = 1) -> list[slice]:
        """Its levels in runs that hold about so many slabs."""
        step = max(1, slabs * _SLAB_VALUES // math.prod(self.subgrid.shape))
        return [slice(start, start + step) for start in range(0, self.shape[0], step)]

    @property
    def in_large_chunks(self) -> bool:
        """Whether reading a few of its rows costs about as much as reading a whole level."""
        encoding, rows = self.variable.encoding, self.subgrid.dims[0]
        if ("source" not in encoding and "chunks" not in encoding) or rows.name not in self.variable.dims:
            return False
        if self.subgrid.tiled:
            return True
        axis = self.variable.dims.index(rows.name)
        chunks = encoding.get("chunksizes") or encoding.get("chunks")
        transposed = len(self.subgrid.dims) == 2 and axis == self.variable.ndim - 1
        return transposed or bool(self.is_filtered and chunks and len(chunks) > axis and chunks[axis] > len(rows) / 8)

    @property
    def _dims(self) -> tuple[Dimension | None, ...]:
        return (self.level, *self.subgrid.dims)

    def read(self, records: Mapping[str, int | slice], window: tuple[slice, ...] = (), *, masked: bool = True) -> Array:
        """(records, *block[window]), perhaps a view. `records` indexes the dimensions that count states.

        Missing cells are NaN if `masked`, and otherwise hold anything, which is faster.
        """
        if not self.subgrid.tiled:
            return self._read_box(records, window, masked)
        levels, cells = (*window, EVERYTHING, EVERYTHING)[:2]
        start, stop, step = cells.indices(self.shape[1])
        size = self.shape[1] // len(self.subgrid.dims[0])
        tiles = self._read_box(records, (levels, slice(start // size, math.ceil(stop / size))), masked)
        before = start - start % size
        return tiles.reshape(*tiles.shape[:2], tiles.shape[2] * size)[..., start - before : stop - before : step]

    def _read_box(self, records: Mapping[str, int | slice], window: tuple[slice, ...], masked: bool) -> Array:
        """`window` is along the file's own dimensions."""
        index: dict[Any, Any] = dict.fromkeys(self.variable.dims, 0) | dict(records)
        arrangement = []
        for axis, dim in enumerate(self._dims):
            cells = window[axis] if axis < len(window) else EVERYTHING
            if dim is not None and dim.name in index:
                index[dim.name], order = dim.window(cells)
            else:
                order = cells
            arrangement.append(order)
        values = self._values(index, records, masked or self.versions is not None)
        for version in range(1, self.variable.sizes[self.versions] if self.versions else 0):
            values = np.where(np.isnan(values), self._values(index | {self.versions: version}, records, True), values)
        for axis, order in enumerate(arrangement, start=1):
            values = values[(EVERYTHING,) * axis + (order,)] if isinstance(order, slice) else values.take(order, axis)
        return values if self.conversion == (1, 0) else values * self.conversion[0] + self.conversion[1]

    def _values(self, index: Mapping[Any, Any], records: Mapping[str, Any], masked: bool) -> Array:
        with netcdf_lock:  # a dataset that the caller opened has only xarray's lock
            read = np.asarray(self.variable[tuple(index[dim] for dim in self.variable.dims)].values)
        record_dim = next((dim for dim, at in records.items() if isinstance(at, slice)), None)
        read = self._as_blocks(read, index, record_dim)
        return self.packing.unpack_masked(read) if masked else self.packing.unpack(read)

    def _as_blocks(self, read: Array, index: Mapping[Any, Any], record_dim: str | None) -> Array:
        """A view of `variable[index]` as (records, levels, *horizontal), each still in the file's order."""
        kept = [dim for dim in self.variable.dims if isinstance(index[dim], slice)]
        wanted = [record_dim, *(None if dim is None else dim.name for dim in self._dims)]
        read = read.transpose([kept.index(dim) for dim in wanted if dim in kept])
        return read[tuple(EVERYTHING if dim in kept else None for dim in wanted)]

    def blocks_of(self, array: Array, record: Mapping[str, int]) -> list[Array]:
        """Views of one record of `array`, which has the variable's shape, in the file's order: one for each version."""
        spatial = {dim.name: EVERYTHING for dim in self._dims if dim is not None}
        index: dict[Any, Any] = dict.fromkeys(self.variable.dims, 0) | dict(record) | spatial
        versions = range(self.variable.sizes[self.versions] if self.versions else 1)
        blocks = []
        for version in versions:
            at_version = index | {self.versions: version}
            view = array[(*(at_version[dim] for dim in self.variable.dims), ...)]
            blocks.append(self._as_blocks(view, index, None)[0])
        return blocks

    def in_file_order(self, block: Array) -> Array:
        """A block with its cells where the file has them, copies included."""
        block = block.reshape(len(block), *map(len, self.subgrid.dims))
        for axis, dim in enumerate(self._dims):
            if dim is not None and (dim.has_copies or (np.diff(dim.sources) != 1).any()):
                block = block.take(dim.sources, axis)
        return block

    def put(self, array: Array, record: Mapping[str, int], block: Array) -> bool:
        """Write `block` into `array`, which is as `variable` reads, where both have data. Whether any changed."""
        wanted, changes = self.in_file_order(block), False
        has_copies = any(dim.has_copies for dim in self.subgrid.dims)
        as_they_are = not has_copies and self.packing.holds(wanted)
        for view in self.blocks_of(array, record):
            for levels in self.split_levels() if as_they_are and len(view) == self.shape[0] else [EVERYTHING]:
                old = self.packing.unpack_masked(view[levels])
                new = self._for_copies(wanted, old) if has_copies else wanted[levels]
                changed = np.isfinite(new) & np.isfinite(old) & (new != old)
                if not changed.any():
                    continue
                changes = True
                if as_they_are:
                    np.copyto(view[levels], new, where=changed)
                else:
                    view[changed] = self.packing.quantize(new[changed], self.name)
        return changes

    def _for_copies(self, wanted: Array, old: Array) -> Array:
        """A copy of a cell moves as far as its original, so equal ones stay equal. A halo left at zero stays so."""
        originals = old
        for axis, dim in enumerate(self.subgrid.dims, start=1):
            originals = originals.take(dim.order[dim.sources], axis)
        return np.where(old == originals, wanted, np.where(old == 0, np.nan, old + (wanted - originals)))
