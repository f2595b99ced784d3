"""A domain that the model wrote as one file for each subdomain, joined into one lazy dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pcanen.files.cf.packing import as_floats, same_packing
from pcanen.files.cf.roles import HORIZONTAL
from pcanen.files.layouts.lookup import find_number
from pcanen.files.views.part import Part
from pcanen.support.arrays import Array, Indices
from pcanen.support.errors import PcanenError


def global_positions(part: Part) -> dict[str, Array]:
    """For each horizontal dimension, a number for each cell that is the same in every file which holds that cell.

    It is what the layout states, or else the dimension's coordinate, or on a mesh latitude + i longitude.
    """
    roles, positions = part.roles, stated_positions(part)
    for dim in roles.sizes.keys() - positions.keys():
        role = roles.of(dim)
        if role == "cell" and roles.along(dim, "lat") and roles.along(dim, "lon"):
            lat, lon = (as_floats(roles.at_record(roles.along(dim, kind)[0], {})) for kind in ("lat", "lon"))
            positions[dim] = np.ravel(lat + 1j * lon)
        elif role in HORIZONTAL and roles.numeric(dim):
            positions[dim] = np.ravel(as_floats(roles.variables[dim]))
    return dict(sorted(positions.items()))


def stated_positions(part: Part) -> dict[str, Array]:
    positions: dict[str, Array] = {}
    for dim, size in part.dataset.sizes.items():
        rule = part.layout.dimension(str(dim))
        if rule.index in part.dataset.variables:
            positions[str(dim)] = np.ravel(as_floats(part.dataset.variables[rule.index]))
        elif (start := find_number(part.stored, rule.start)) is not None:
            positions[str(dim)] = start + np.arange(size)
    return positions


def lie_apart(first: Part, second: Part) -> bool:
    """Whether two parts are different subdomains, and not two states on about the same grid."""
    ours, theirs = global_positions(first), global_positions(second)
    stated = stated_positions(first)
    for dim in ours.keys() & theirs.keys():
        one, other = ours[dim], theirs[dim]
        if dim in stated or (np.iscomplexobj(one) and len(one) != len(other)):
            if not np.array_equal(one, other):
                return True
        elif _share_little(one.real, other.real) or _share_little(one.imag, other.imag):
            return True
    return False


def _share_little(one: Array, other: Array) -> bool:
    """Whether the ranges of two coordinates overlap by under half. Longitudes may be a turn apart."""
    if min(len(one), len(other)) < 2 or np.allclose(np.sort(one % 360)[[0, -1]], np.sort(other % 360)[[0, -1]]):
        return False
    overlap = min(one.max(), other.max()) - max(one.min(), other.min())
    return bool(overlap < min(np.ptp(one), np.ptp(other)) / 2)


def join_subdomains(parts: Sequence[Part], label: str) -> tuple[xr.Dataset, list[Part]]:
    """The whole domain, and the parts with their `sources` set. Cells that no part has are missing.

    A variable is left out if it lies along a dimension that differs between parts and has no positions.
    """
    if len(parts) == 1:
        return parts[0].dataset, [_with_sources(parts[0], {})]
    expected = find_number(parts[0].stored, parts[0].layout.file_count)
    if expected is not None and len(parts) < expected:
        raise PcanenError(f"{label} has {len(parts)} of its {expected:g} subdomains; give all their files")

    positions = [global_positions(part) for part in parts]
    cells: list[dict[str, Indices]] = [{} for _ in parts]
    sizes = {}
    for dim, first in positions[0].items():
        pieces = [found.get(dim, np.empty(0)) for found in positions]
        stated = _stated_axis(parts[0], dim)
        if len(stated) > len(first) or not all(np.array_equal(piece, first) for piece in pieces):
            whole_axis = np.unique(np.concatenate([*pieces, stated]))
            sizes[dim] = len(whole_axis)
            for part_cells, piece in zip(cells, pieces, strict=True):
                part_cells[dim] = np.searchsorted(whole_axis, piece)

    variables = {}
    for name, first_variable in parts[0].dataset.variables.items():
        holders = [(part, at) for part, at in zip(parts, cells, strict=True) if name in part.dataset.variables]
        shapes = {_uncut_shape(part.dataset.variables[name], sizes) for part, _ in holders}
        if len(shapes) == 1 and not sizes.keys() & set(first_variable.dims):
            variables[name] = first_variable
        elif len(shapes) == 1 and first_variable.dtype.kind in "fiu":
            variables[name] = _join_variable(str(name), holders, sizes, label)
    dataset = xr.Dataset(variables, attrs=parts[0].dataset.attrs)
    dataset = dataset.set_coords([name for name in parts[0].dataset.coords if name in variables])
    return dataset, [_with_sources(part, at) for part, at in zip(parts, cells, strict=True)]


def _stated_axis(part: Part, dim: str) -> Indices:
    """All cells of the whole domain, if the layout gives its size. A model may write no file for those on land."""
    rule = part.layout.dimension(dim)
    size = None if find_number(part.stored, rule.start) is None else find_number(part.stored, rule.size)
    return rule.counted_from + np.arange(int(size or 0))


def _uncut_shape(variable: xr.Variable, cut_dims: dict[str, int]) -> tuple[int, ...]:
    return tuple(size for dim, size in variable.sizes.items() if dim not in cut_dims)


def _with_sources(part: Part, cells: dict[str, Indices]) -> Part:
    """Ghost cells continue the count of the cells beside them."""
    sources = dict(cells)
    for dim, interior in part.interior.items():
        inner = cells.get(dim, np.arange(interior.stop - interior.start))
        step = -1 if inner[-1] < inner[0] else 1
        before = inner[0] - step * np.arange(interior.start, 0, -1)
        after = inner[-1] + step * np.arange(1, part.sizes[dim] - interior.stop + 1)
        sources[dim] = np.concatenate([before, inner, after])
    return replace(part, sources=sources) if sources else part


@dataclass(frozen=True, eq=False)
class _Tile:
    """One subdomain of a variable. For each axis, `cells` are its places in the whole, and `ranks` its claims."""

    variable: xr.Variable
    cells: list[Indices]
    ranks: list[Indices | None]


def _join_variable(
    name: str, holders: Sequence[tuple[Part, dict[str, Indices]]], sizes: dict[str, int], label: str
) -> xr.Variable:
    first = holders[0][0].dataset.variables[name]
    tiles = []
    for part, cells in holders:
        variable = part.dataset.variables[name]
        if not same_packing(variable, first):
            raise PcanenError(f"the subdomains of {label} pack {name} in different ways; join them into one file")
        places = [cells.get(str(dim), np.arange(size)) for dim, size in variable.sizes.items()]
        ranks = [_ranks(part, str(dim)) if dim in cells else None for dim in variable.dims]
        tiles.append(_Tile(variable, places, ranks))
    shape = tuple(sizes.get(str(dim), size) for dim, size in first.sizes.items())
    fill = np.nan if first.dtype.kind == "f" else first.attrs.get("_FillValue", 0)
    lazy = indexing.LazilyIndexedArray(_Mosaic(tiles, shape, first.dtype, fill))
    encoding = {key: value for key, value in first.encoding.items() if "chunk" not in key and "shape" not in key}
    return xr.Variable(first.dims, lazy, first.attrs, encoding)


def _ranks(part: Part, dim: str) -> Indices:
    """Where subdomains overlap, a cell comes from the one that computes it: its owner, or where it lies deeper."""
    size, owner = part.dataset.sizes[dim], part.layout.dimension(dim).owner
    if owner in part.dataset.variables:
        owners = part.dataset.variables[owner].values
        numbers, counts = np.unique(owners, return_counts=True)
        return (owners == numbers[counts.argmax()]).astype(np.intp)
    return np.minimum(np.arange(size), np.arange(size)[::-1])


class _Mosaic(BackendArray):
    """An array that reads only the tiles that an index touches."""

    def __init__(self, tiles: Sequence[_Tile], shape: tuple[int, ...], dtype: np.dtype[Any], fill: Any) -> None:
        self._tiles, self._fill = tiles, fill
        self.shape, self.dtype = shape, dtype

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        slices = [at if isinstance(at, slice) else slice(at, at + 1) for at in key]
        wanted = [range(size)[at] for size, at in zip(self.shape, slices, strict=True)]
        values = np.full([len(cells) for cells in wanted], self._fill, self.dtype)
        best_rank = np.full(values.shape, -1, np.int32)
        for tile in self._tiles:
            _paint(tile, wanted, values, best_rank)
        return values[tuple(slice(None) if isinstance(at, slice) else 0 for at in key)]


def _paint(tile: _Tile, wanted: Sequence[range], values: Array, best_rank: Array) -> None:
    """Copy the `wanted` cells of a tile into `values`, where no tile with a better claim has."""
    hits, targets = [], []
    for cells, span in zip(tile.cells, wanted, strict=True):
        hit = np.flatnonzero((cells >= span.start) & (cells < span.stop) & ((cells - span.start) % span.step == 0))
        if not hit.size:
            return
        hits.append(hit)
        targets.append((cells[hit] - span.start) // span.step)
    box = tile.variable[tuple(slice(hit[0], hit[-1] + 1) for hit in hits)].values
    block = box[np.ix_(*(hit - hit[0] for hit in hits))]

    rank = np.zeros(block.shape, np.intp)
    for ranks, along_axis in zip(tile.ranks, np.ix_(*hits), strict=True):
        if ranks is not None:
            rank += ranks[along_axis]
    target = np.ix_(*targets)
    values[target] = np.where(rank > best_rank[target], block, values[target])
    best_rank[target] = np.maximum(rank, best_rank[target])
