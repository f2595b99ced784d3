"""The tiles of a grid such as a cubed sphere, which the model wrote as a file each, stacked along one dimension."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pcanen.files.cf.packing import same_packing
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import split_space
from pcanen.files.cf.subgrid_finder import SubgridFinder
from pcanen.files.views.part import Part
from pcanen.files.views.subdomains import join_subdomains
from pcanen.geometry.metric import unit_vectors
from pcanen.geometry.repair import lengths, plausible
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError

TILE = "tile"


def tile_in_name(part: Part) -> int | None:
    """The number in a name such as fv_core.res.tile3.nc: the file's own, or else the one that it came from."""
    names = part.stored.attrs.get("filename", ""), part.stored.encoding.get("source", ""), part.file_name
    words = part.roles.vocabulary.find_all("tile_files", " ".join(map(str, names)))
    digits = re.findall(r"\d+", words[-1]) if words else []
    return int(digits[-1]) if digits else None


def tiles_by_position(parts: Sequence[Part]) -> list[int] | None:
    """Each part's tile, counted from 1, if their two-dimensional latitudes and longitudes show that there are several.

    In any usual order, the first part differs from the second or the last.
    """
    first = _read_points(parts[0])
    if first is None or all(_overlap(first, _read_points(other)) for other in (parts[1], parts[-1])):
        return None
    tiles: list[Floats] = []
    numbers = []
    for points in map(_read_points, parts):
        if points is None or points.shape != first.shape:
            return None
        number = next((number for number, tile in enumerate(tiles) if _overlap(tile, points)), len(tiles))
        tiles += [points] * (number == len(tiles))
        numbers.append(number + 1)
    return numbers


def _read_points(part: Part) -> Floats | None:
    """(rows, columns, 3) on the unit sphere, with NaN where a position is missing."""
    roles = part.roles
    latitudes = [name for name, role in roles.geographic.items() if role == "lat" and len(roles.space(name)) == 2]
    subgrid = SubgridFinder(roles, part.file_name).find(latitudes[0]) if latitudes else None
    if subgrid is None or not subgrid.spherical or min(subgrid.shape) < 2:
        return None
    positions = subgrid.positions({})
    return unit_vectors(np.where(plausible(positions)[..., None], positions, np.nan))


def _overlap(one: Floats, other: Floats | None) -> bool:
    """Whether the middle of `one` is within a cell of `other`, as far as is known."""
    row, column = (size // 2 for size in one.shape[:2])
    step = lengths(one[row, column] - one[row - 1, column - 1])
    return other is None or not np.fmin.reduce(lengths(other - one[row, column]), axis=None) > step


def join_tiles(parts: Sequence[Part], label: str) -> tuple[xr.Dataset, list[Part]]:
    """The whole grid, and the parts with their `sources` set. Each tile may be in several subdomains."""
    numbers = sorted({part.tile for part in parts if part.tile is not None})
    if not numbers:
        return join_subdomains(parts, label)
    tiles, placed = [], []
    for index, number in enumerate(numbers):
        dataset, pieces = join_subdomains([part for part in parts if part.tile == number], label)
        tiles.append(dataset)
        placed += [replace(part, sources={**part.sources, TILE: np.array(index)}) for part in pieces]

    roles = Roles(tiles[0], layout=parts[0].layout)
    variables: dict[Hashable, xr.Variable] = {TILE: xr.Variable(TILE, numbers, {"axis": TILE})}
    for name, first in roles.variables.items():
        if not roles.numeric(name) or len(split_space(roles, name)[1]) < 2:
            variables.setdefault(name, first)
            continue
        fields = [tile.variables[name] for tile in tiles if name in tile.variables]
        if sum(field.sizes == first.sizes and same_packing(field, first) for field in fields) < len(tiles):
            raise PcanenError(f"the tiles of {label} differ in the size or packing of {name}; analyse a nest by itself")
        encoding = {key: value for key, value in first.encoding.items() if "chunk" not in key and "shape" not in key}
        lazy = indexing.LazilyIndexedArray(_Stack(fields))
        variables[name] = xr.Variable((TILE, *first.dims), lazy, first.attrs, encoding)
    dataset = xr.Dataset(variables, attrs=tiles[0].attrs)
    return dataset.set_coords(list(tiles[0].coords)), placed


class _Stack(BackendArray):
    """Variables of one shape along a new first axis. Only what an index touches is read."""

    def __init__(self, pieces: Sequence[Any]) -> None:
        self._pieces = pieces
        self.shape, self.dtype = (len(pieces), *pieces[0].shape), pieces[0].dtype

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        if not isinstance(key[0], slice):
            return np.array(self._pieces[key[0]][key[1:]].values)
        blocks = [piece[key[1:]].values for piece in self._pieces[key[0]]]
        return np.array(blocks, self.dtype).reshape(len(blocks), *self._pieces[0][key[1:]].shape)
