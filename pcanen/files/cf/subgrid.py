"""A set of horizontal points: its latitudes and longitudes, and other fields brought to it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcanen.files.cf.dimension import Dimension, counted
from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import HORIZONTAL, Roles
from pcanen.files.cf.staggering import fractional_indices, interpolate, is_staggered
from pcanen.geometry import mesh
from pcanen.geometry.axis import Stencil
from pcanen.geometry.levels import at_columns
from pcanen.geometry.metric import degrees_of, unit_vectors
from pcanen.geometry.repair import plausible
from pcanen.support.arrays import Array, Floats

Record = Mapping[str, int]  # an index along each dimension that counts states; the last where none is given
_RANKS = {"vertical": 0, "other": 1, "tile": 1, "cell": 2, "y": 2, "lat": 2, "x": 3, "lon": 3}


def split_space(roles: Roles, name: str) -> tuple[list[str], list[str]]:
    """A variable's dimensions of space: those that stack its fields, and the horizontal ones, tiles first."""
    dims = sorted(sorted(roles.space(name), reverse=True), key=lambda dim: _RANKS[roles.of(dim)])
    tiles = [dim for dim in dims if roles.of(dim) == "tile"]
    dims = [dim for dim in dims if dim not in tiles]
    position_dims = [roles.space(coordinate) for coordinate in roles.geographic if coordinate != name]
    position_dims = [[dim for dim in space if dim not in tiles] for space in position_dims]
    widest = max((space for space in position_dims if set(space) <= set(dims)), key=len, default=[])
    known = [dim for dim in dims if roles.of(dim) in HORIZONTAL]
    if len(widest) == 2:
        horizontal = [dim for dim in dims if dim in widest]
    elif cells := [dim for dim in known if roles.of(dim) == "cell"]:
        horizontal = cells[-1:]
    else:
        horizontal = ([dim for dim in dims if roles.of(dim) != "vertical"] or dims[-1:])[-2:]
    return [dim for dim in dims if dim not in horizontal], tiles + horizontal


def read_plane(roles: Roles, dim: str) -> Floats:
    """(cells, 2), the y and x along one of `roles.planes`."""
    return np.stack([as_floats(roles.variables[name]) for name in roles.planes[dim]], axis=1)


def point_type(name: str) -> str:
    """ "u", "v" or "f" if the name of a coordinate or a mask says that it is staggered, else "t"."""
    found = re.fullmatch(r"([uv])(?:mask|lat|long?)\w*|\w*(?:_|gphi|glam|mask)([uvf]|psi|c)", name.lower())
    letter = (found[1] or found[2]) if found else "t"
    return letter if letter in "tuv" else "f"


@dataclass(frozen=True, eq=False)
class Subgrid:
    """One set of horizontal points of a dataset. With three `dims` it is tiled, and its cells make one mesh.

    Attributes:
        pair: the variables of latitude and longitude. They are on other points if these have none of their own.
        shifts: how far these points are from those of `pair`, in cells, if their dimensions do not say.
        implied: (*sizes in the file, 2), latitude and longitude from a grid mapping or a mesh's nodes.
        projected: whether the axes are those of a map projection.
        plane, plane_names: (cells in the file, 2), the y and x of a mesh on a map; and the variables that give them.
    """

    roles: Roles
    dims: tuple[Dimension, ...]
    pair: tuple[str, str] | None = None
    shifts: tuple[float, ...] = (0.0, 0.0)
    implied: Floats | None = None
    projected: bool = False
    plane: Floats | None = None
    plane_names: tuple[str, ...] = ()

    @property
    def tiled(self) -> bool:
        return len(self.dims) == 3

    @property
    def is_mesh(self) -> bool:
        return self.tiled or (len(self.dims) == 1 and (self.spherical or self.plane is not None))

    @cached_property
    def axes(self) -> tuple[Dimension, ...]:
        """Its dimensions in a state."""
        return (counted("cell", math.prod(map(len, self.dims))),) if self.tiled else self.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dim.name for dim in self.dims)

    @property
    def spherical(self) -> bool:
        return self.pair is not None or self.implied is not None

    @property
    def rectilinear(self) -> bool:
        """Whether the dimensions' coordinates are themselves the latitudes and longitudes."""
        return self.pair == tuple(dim.coordinate for dim in self.dims)

    @property
    def point_type(self) -> str:
        """ "t" on cell centres; "u", "v" or "f" on the faces across x, those across y, or the corners."""
        if self.pair is not None and point_type(self.pair[0]) != "t":
            return point_type(self.pair[0])
        across = [
            is_staggered(self.roles, dim) or bool(shift)
            for dim, shift in zip(self.names[-2:], self.shifts, strict=False)
        ]
        if all(across) and point_type(self.names[-1]) != "t":
            return point_type(self.names[-1])
        return "tuvf"[across[-1] + 2 * (len(across) == 2 and across[0])]

    @property
    def moves(self) -> bool:
        """Whether the points differ between the first record and the last, as a moving nest's do."""
        record_dims = [dim for name in self.pair or () for dim in self.roles.records(name) if self.roles.sizes[dim] > 1]
        if not record_dims:
            return False
        return not np.array_equal(self.positions(dict.fromkeys(record_dims, 0)), self.positions({}), equal_nan=True)

    def reaches(self, name: str) -> bool:
        """Whether `read` can bring the variable `name` here."""
        return self.is_beside(name) or self._mesh_of(name) is not None

    def is_beside(self, name: str) -> bool:
        """Whether the variable `name` is at these points, or staggered from them."""
        theirs = self._horizontal_dims(name)
        sizes = zip(theirs, self.dims, strict=False)
        near = all(abs(self.roles.sizes[other] - len(dim.stored)) <= 1 for other, dim in sizes)
        return set(theirs) <= set(self.names) or (len(theirs) == len(self.dims) > 1 and near)

    def _mesh_of(self, name: str) -> str | None:
        """The dimension of a variable on other points of this mesh, if they are known in the same terms as these."""
        roles, theirs = self.roles, self._horizontal_dims(name)
        if len(theirs) != 1 or len(self.dims) != 1 or not self.is_mesh or theirs[0] in self.names:
            return None
        on_map = self.plane is not None and theirs[0] in roles.planes
        on_sphere = self.spherical and roles.along(theirs[0], "lat") and roles.along(theirs[0], "lon")
        return theirs[0] if on_map or on_sphere else None

    @cached_property
    def _stencils(self) -> dict[str, Stencil]:
        return {}

    def _stencil_in(self, dim: str) -> Stencil:
        """These points, in the file's order, among those of the dimension `dim`."""
        if dim not in self._stencils:
            roles = self.roles
            if self.plane is not None and dim in roles.planes:
                theirs, ours = read_plane(roles, dim), self.plane
            else:
                pair = roles.along(dim, "lat")[0], roles.along(dim, "lon")[0]
                positions = Subgrid(roles, (counted(dim, roles.sizes[dim]),), pair).stored_positions({})
                theirs, ours = unit_vectors(positions), self.stored_positions({})
            self._stencils[dim] = mesh.stencil(theirs, np.nan_to_num(ours))
        return self._stencils[dim]

    def _horizontal_dims(self, name: str) -> list[str]:
        return [dim for dim in split_space(self.roles, name)[1] if self.roles.of(dim) != "vertical"]

    def read(self, name: str, record: Record, level: str | None = None) -> Floats:
        """A helper variable at these points, as (levels, *shape), with length 1 where it does not vary."""
        return self.in_grid_order(self._carry_here(self._read_stored(name, record, level), name))

    def read_angle(self, name: str, record: Record, *, degrees: bool | None) -> Floats:
        """A field of angles at these points, in radians. Between 179 and -179 degrees lies 180.

        If `degrees` is not known, they are stored in radians unless some are more than a turn.
        """
        stored = self._read_stored(name, record)[0]
        if degrees is None:
            degrees = bool((np.abs(stored) > 2.01 * np.pi).any())
        radians = np.radians(stored) if degrees else stored
        sine, cosine = self.in_grid_order(self._carry_here(np.stack([np.sin(radians), np.cos(radians)]), name))
        return np.broadcast_to(np.arctan2(sine, cosine), self.shape)

    def _read_stored(self, name: str, record: Record, level: str | None = None) -> Floats:
        """A variable in the file's order, as (levels, *horizontal). Of any other dimension, the first is taken."""
        variable, theirs = self.roles.at_record(name, record), self._horizontal_dims(name)
        wanted = [level, *(self.names if set(theirs) <= set(self.names) else theirs)]
        variable = variable.isel({dim: 0 for dim in variable.dims if dim not in wanted})
        shape = [variable.sizes.get(dim, 1) for dim in wanted]
        loaded = variable.compute().transpose(*(dim for dim in wanted if dim in variable.dims))
        return as_floats(loaded).reshape(shape)

    def _carry_here(self, values: Floats, name: str, *, extend: bool = False) -> Floats:
        """`values`, whose last axes are the horizontal ones of `name`, moved to these points."""
        if (dim := self._mesh_of(name)) is not None:
            return at_columns(values, *self._stencil_in(dim)[:2]).T
        theirs = self._horizontal_dims(name)
        if len(theirs) != len(self.dims) or theirs[::-1] == list(self.names):
            return values
        shifts = (0.0, *self.shifts) if point_type(name) == "t" else (0.0, 0.0, 0.0)
        for axis, (source, target) in enumerate(zip(theirs, self.names, strict=True)):
            at = fractional_indices(self.roles, source, target) + shifts[axis - len(theirs)]
            values = interpolate(values, at, axis - len(theirs), extend=extend)
        return values

    def in_grid_order(self, values: Array) -> Array:
        """`values`, whose last axes are in the file's order or of length 1, in the grid's."""
        if self.tiled:
            sizes = tuple(map(len, self.dims)) if math.prod(values.shape[-3:]) > 1 else (1, 1, 1)
            return np.broadcast_to(values, (*values.shape[:-3], *sizes)).reshape(*values.shape[:-3], -1)
        for axis, dim in enumerate(self.dims, start=-len(self.dims)):
            values = values if values.shape[axis] == 1 else values.take(dim.order, axis)
        return values

    def positions(self, record: Record) -> Floats:
        """(*shape, 2): latitude and longitude in degrees."""
        return np.moveaxis(self.in_grid_order(np.moveaxis(self.stored_positions(record), -1, 0)), 0, -1)

    def stored_positions(self, record: Record) -> Floats:
        """The same in the file's order, copies included."""
        if self.pair is None:
            assert self.implied is not None
            return self.implied
        both = [self._read_stored(name, record)[0] for name in self.pair]
        radians = self.roles.in_radians(self.pair[0])
        positions = np.stack(np.broadcast_arrays(*(map(np.degrees, both) if radians else both)), axis=-1)
        lon = positions[..., 1]
        lon[(lon > 720) & (lon < 1080)] -= 720  # HYCOM's wind on past two turns
        if set(self._horizontal_dims(self.pair[0])) <= set(self.names) and not any(self.shifts):
            return positions
        vectors = np.moveaxis(unit_vectors(np.where(plausible(positions)[..., None], positions, np.nan)), -1, 0)
        vectors = np.moveaxis(self._carry_here(vectors, self.pair[0], extend=True), 0, -1)
        return degrees_of(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
