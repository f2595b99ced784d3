"""One dimension of space, with its cells in a standard order."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles, text
from pcanen.geometry.metric import wrapped
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError

_SAME_DEGREES = 1e-4


@dataclass(frozen=True, eq=False)
class Dimension:
    """A dimension of a dataset, or a scalar coordinate taken for one of length 1.

    Attributes:
        coordinate: the variable that gives `stored`, if any does.
        stored: its values in the file's order, or else a count from 0.
        order: the file's index of each of the grid's cells. It leaves out the copies that a file may hold of some.
        sources: the grid's index of each of the file's cells, copies included.
        ring: whether the last cell is next to the first.
    """

    name: str
    coordinate: str | None
    stored: Floats
    order: Indices
    sources: Indices
    units: str = ""
    ring: bool = False
    angular: bool = False

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def values(self) -> Floats:
        """The coordinates of the grid's cells, rising."""
        values = self.stored[self.order]
        return np.unwrap(_from_greenwich(values), period=360) if self.angular else values

    @property
    def has_copies(self) -> bool:
        return len(self.sources) > len(self.order)

    def window(self, cells: slice) -> tuple[slice, slice | Indices]:
        """What to read from the file for some of the grid's cells, and how to put that in the grid's order."""
        wanted = self.order[cells]
        if not wanted.size:
            return slice(0, 0), slice(None)
        read, steps = slice(int(wanted.min()), int(wanted.max()) + 1), np.diff(wanted)
        if (steps == 1).all() or (steps == -1).all():
            return read, slice(None, None, 1 if wanted[0] == read.start else -1)
        return read, wanted - read.start

    def flip(self) -> "Dimension":
        return replace(self, order=self.order[::-1], sources=len(self) - 1 - self.sources)

    def without_halo(self, overlap: int) -> "Dimension":
        """As a ring whose last `overlap` cells repeat the first. Models compute the inner one of each pair."""
        size, start = len(self.stored) - overlap, overlap // 2
        return replace(
            self, order=start + np.arange(size), sources=(np.arange(len(self.stored)) - start) % size, ring=True
        )

    def bounds(self, roles: Roles) -> Floats | None:
        """CF's cell bounds, or MOM's edges, as (cells, 2) in the grid's order."""
        if self.coordinate not in roles.variables:
            return None
        coordinate = roles.variables[self.coordinate]
        name = text(coordinate, "bounds") or text(coordinate, "edges")
        if not roles.numeric(name):
            return None
        variable = roles.at_record(name, {})
        if variable.shape == (len(self.stored) + 1,) and len(self.stored) > 1:
            edges = as_floats(variable)
            return np.stack([edges[:-1], edges[1:]], axis=1)[self.order]
        if variable.size != 2 * len(self.stored):
            return None
        if self.name in variable.dims:
            variable = variable.transpose(self.name, ...)
        return as_floats(variable).reshape(-1, 2)[self.order]


def counted(name: str, size: int) -> Dimension:
    """A dimension whose cells are in the file's order."""
    cells = np.arange(size)
    return Dimension(name, None, cells.astype(np.float64), cells, cells)


def _is_unwritten(roles: Roles, name: str) -> bool:
    """Whether a coordinate of integers was defined and given no values, as those of ICON's restarts are."""
    variable = roles.variables[name]
    return variable.dtype.kind in "iu" and variable.size > 1 and not np.ptp(variable.values)


def read_dimension(roles: Roles, name: str, label: str, coordinate: str | None = None) -> Dimension:
    """The dimension `name`, ordered by `coordinate`, or else by its own.

    Longitudes start east of their widest gap, or at Greenwich if they go right round. So the same
    cells get the same order however a file stores them.
    """
    coordinate = coordinate or name
    if not roles.numeric(coordinate) or set(roles.space(coordinate)) - {name} or _is_unwritten(roles, coordinate):
        return counted(name, roles.sizes[name])
    variable = roles.variables[coordinate]
    stored, units = np.ravel(as_floats(roles.at_record(coordinate, {}))), text(variable, "units")
    if coordinate in roles.geographic and roles.in_radians(coordinate):
        stored, units = np.degrees(stored), "degrees"
    rotated = text(variable, "standard_name") == "grid_longitude" or coordinate.lower() in ("rlon", "grid_longitude")
    rotated |= roles.is_rotated(coordinate) and roles.of(name) == "x"
    angular = rotated or roles.geographic.get(coordinate) == "lon"
    wraps = bool({"periodic", "modulo"} & variable.attrs.keys())
    if not np.isfinite(stored).all() or not np.diff(stored if angular else np.sort(stored)).all():
        raise PcanenError(f"{label} has repeated or missing values of {coordinate}; drop those rows or columns")
    order, sources, ring = _order_longitudes(stored) if angular else _order_rising(stored)
    return Dimension(name, coordinate, stored, order, sources, units, ring or (wraps and not angular), angular)


def _order_rising(values: Array) -> tuple[Indices, Indices, bool]:
    order = np.argsort(values, kind="stable")
    return order, np.argsort(order), False


def _from_greenwich(longitudes: Array) -> Array:
    return (longitudes + _SAME_DEGREES) % 360 - _SAME_DEGREES


def _order_longitudes(longitudes: Array) -> tuple[Indices, Indices, bool]:
    """The order and sources of longitudes, and whether they go right round.

    Of two that are a turn apart, the one nearer the middle of the file is kept: the other is a halo.
    """
    values, cells = _from_greenwich(longitudes), np.arange(len(longitudes))
    step = np.median(np.abs(wrapped(np.diff(longitudes)))) if len(cells) > 1 else 0.0
    rising = np.argsort(values, kind="stable")
    meridians = np.empty(len(cells), np.intp)
    meridians[rising] = np.cumsum(np.diff(values[rising], prepend=-np.inf) > step / 1000) - 1
    inner_first = np.lexsort((np.abs(cells - cells.mean()), meridians))
    order = inner_first[np.unique(meridians[inner_first], return_index=True)[1]]
    gaps = np.diff(values[order], append=values[order[0]] + 360)
    ring = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    start = 0 if ring else 1 + int(gaps.argmax())
    return np.roll(order, -start), (meridians - start) % len(order), bool(ring)
