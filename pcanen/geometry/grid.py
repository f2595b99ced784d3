"""The grid that states live on."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.axis import Axis as Axis
from pcanen.geometry.axis import canonical as canonical
from pcanen.geometry.coordinates import parse_coordinates
from pcanen.geometry.description import KINDS, PLANE, Placement, Points, Vertical
from pcanen.geometry.description import Layer as Layer
from pcanen.geometry.elevation import Elevation
from pcanen.geometry.levels import Levels
from pcanen.geometry.metric import Metric
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats, whole
from pcanen.support.units import same_units as same_units


class Grid:
    """A grid of one, two or three dimensions: rectilinear, curvilinear, staggered, or a mesh.

    Args:
        shape: the shape of a state. With three dimensions, the first is vertical.
        periodic: whether each axis wraps, or one answer for all.
        mask: booleans of the grid's shape, True at cells that hold no data (land), as in `numpy.ma`.
        coordinates: the values along each axis by name, in the order of the axes; by default `z`, `y`
            and `x`, counted in cells. With `lat` and `lon`, in degrees, as the last two, distances are
            great-circle and in km. Those two may be (rows, columns) arrays, or give each cell of a mesh,
            as may `y` and `x`.
        layers: for several variables, a `(variable, level, units)` for each index of the first axis.
            `coordinates` and `periodic` then describe the other axes only.
        vertical: the name that observations give the levels of `layers`.
        placements: by variable, its own horizontal points and vertical axis. A variable with fewer
            points than the grid fills it from index 0, and the rest is masked.
        vectors: pairs of variables that are the x and y components of a vector along the grid. One
            of a pair is None if it is not in the state.
        compass_vectors: pairs of variables that are the eastward and northward components of a vector.
        centre: a variable on cell centres, if some are staggered. By default, the commonest points.

    >>> j, i = np.mgrid[:20, :30]
    >>> pcanen.Grid((20, 30), coordinates={"lat": 50 + 0.1 * j + 0.02 * i, "lon": 0.2 * i - 0.03 * j}).spherical
    True
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        periodic: bool | Sequence[bool] = False,
        mask: ArrayLike | None = None,
        coordinates: Mapping[str, ArrayLike] | None = None,
        *,
        layers: Sequence[tuple[str, float | None, str]] | None = None,
        vertical: str = "level",
        placements: Mapping[str, Placement] | None = None,
        vectors: Sequence[tuple[str | None, str | None]] = (),
        compass_vectors: Sequence[tuple[str, str]] = (),
        centre: str | None = None,
    ) -> None:
        self.shape = tuple(whole("each size in shape", size) for size in np.atleast_1d(shape).tolist())
        self.size = math.prod(self.shape)
        self.layers = None if layers is None else tuple(Layer(*layer) for layer in layers)
        if not 1 + (layers is not None) <= len(self.shape) <= 3:
            raise PcanenError(f"shape {self.shape} must have 1 to 3 axes, and at least 2 with layers")
        if self.layers is not None and len(self.layers) != self.shape[0]:
            raise PcanenError(f"{len(self.layers)} layers do not fit shape {self.shape}; give {self.shape[0]}")
        sizes = self.shape[layers is not None :]
        if np.ndim(periodic) and np.shape(periodic) != (len(sizes),):
            raise PcanenError(f"periodic={periodic!r} does not fit {len(sizes)} axes; give one value for each")
        self.periodic = tuple(bool(wraps) for wraps in np.broadcast_to(periodic, len(sizes)))
        self.placements, self.vectors = dict(placements or {}), tuple(vectors)
        self.compass_vectors = tuple(compass_vectors)
        self.located = coordinates is not None or any(placement.points for placement in self.placements.values())
        self._coordinates = coordinates

        points, stack = parse_coordinates(coordinates, sizes, layered=layers is not None)
        horizontal = sizes[-len(points.axes) :]
        self.stacked_shape = (self.size // math.prod(horizontal), *horizontal)
        self.vertical = vertical if stack is None else stack[0]
        self.levels = np.array([layer.level for layer in self.layers or [Layer("")]], np.float64)
        if stack is not None:
            self.levels = stack[1]
        named = {*self.placements, *(name for pair in self.vectors + self.compass_vectors for name in pair), centre} - {
            None
        }
        if unknown := named - set(self.variables):
            raise PcanenError(f"{unknown.pop()!r} is not among the grid's variables, {list(self.variables)}")

        self.surfaces = self._surfaces(points)
        everyone = list(self.surfaces.values())
        self._centre_name = centre
        self.centre = max(everyone, key=everyone.count) if centre is None else self.surfaces[centre]
        self.spherical, self.mesh = self.centre.spherical, self.centre.mesh
        if any(surface.spherical != self.spherical for surface in everyone):
            raise PcanenError("only some variables have latitude and longitude; give them for all, or analyse fewer")
        self.verticals = self._verticals(periodic=stack is not None and self.periodic[0])
        self.horizontal = tuple(map(Axis.resize, self.centre.axes, horizontal))
        self.axes = self.horizontal if stack is None else (self.verticals[""].axis, *self.horizontal)
        self.vertical_period = 0.0 if stack is None else self.axes[0].period
        self.mask = self._check_mask(mask)

    def _surfaces(self, default: Points) -> dict[str, Surface]:
        built: dict[Points, Surface] = {}
        surfaces = {}
        for name in self.variables:
            points = self.placements.get(name, Placement()).points or default
            if points not in built:
                built[points] = Surface(points, self.periodic[-len(default.axes) :])
            surfaces[name] = built[points]
            if np.greater(built[points].shape, self.stacked_shape[1:]).any():
                raise PcanenError(f"{name} has {built[points].shape} points, more than shape {self.shape} holds")
        return surfaces

    def _verticals(self, periodic: bool) -> dict[str, Levels]:
        """The levels of each variable that has any."""
        verticals = {}
        for name, layers in self.variables.items():
            if len(layers) > 1 or np.isfinite(self.levels[layers[0]]):
                vertical = self.placements.get(name, Placement()).vertical or Vertical(self.vertical)
                verticals[name] = Levels(vertical, self.levels[layers], self.surfaces[name].shape, periodic)
        return verticals

    def _check_mask(self, given: ArrayLike | None) -> Booleans | None:
        """The mask with the padding added. Each surface learns where it has sea."""
        staggered = any(surface.shape != self.stacked_shape[1:] for surface in self.surfaces.values())
        if given is None and not staggered:
            return None
        mask = np.zeros(self.shape, bool) if given is None else np.asarray(given)
        if mask.shape != self.shape or not (mask.dtype == bool or np.isin(mask, (0, 1)).all()):
            raise PcanenError(f"mask must be booleans of shape {self.shape}, not {mask.dtype} of shape {mask.shape}")
        mask = mask.astype(bool, order="C").reshape(self.stacked_shape)
        for surface in self.surfaces.values():
            surface.sea[...] = False
        for name, surface in self.surfaces.items():
            padding = np.ones(self.stacked_shape[1:], bool)
            padding[surface.window] = False
            for layer in self.variables[name]:
                mask[layer] |= padding
                surface.sea |= ~mask[layer][surface.window]
        if mask.all():
            raise PcanenError("mask hides every cell; True marks the cells that hold no data")
        return mask.reshape(self.shape) if mask.any() else None

    def __repr__(self) -> str:
        masked = "" if self.mask is None else ", masked"
        return f"Grid({self.shape}, periodic={self.periodic}{masked})"

    def with_mask(self, mask: ArrayLike | None) -> "Grid":
        """The same grid with another mask."""
        described: dict[str, Any] = {"placements": self.placements, "vectors": self.vectors}
        described["compass_vectors"] = self.compass_vectors
        described |= {"layers": self.layers, "vertical": self.vertical, "centre": self._centre_name}
        return Grid(self.shape, self.periodic, mask, self._coordinates, **described)

    @property
    def layer_size(self) -> int:
        """The number of cells in one layer."""
        return self.size // self.stacked_shape[0]

    @property
    def wet(self) -> Booleans:
        """The cells that hold data, in `stacked_shape`. It is read-only."""
        if self.mask is None:
            return np.broadcast_to(True, self.stacked_shape)
        return self._unmasked

    @cached_property
    def _unmasked(self) -> Booleans:
        assert self.mask is not None
        wet = ~self.mask.reshape(self.stacked_shape)
        wet.flags.writeable = False
        return wet

    @cached_property
    def wet_counts(self) -> Indices:
        """The number of cells that hold data in each layer."""
        if self.mask is None:
            return np.full(self.stacked_shape[0], self.layer_size)
        layers = self.mask.reshape(self.stacked_shape)
        return self.layer_size - np.array([np.count_nonzero(layer) for layer in layers])

    @property
    def steps(self) -> list[float]:
        """The mean distance between cells along each horizontal axis."""
        return list(self.centre.steps)

    @property
    def dims(self) -> tuple[str, ...]:
        names = tuple(axis.name for axis in self.axes)
        return names if self.layers is None else ("layer", *names)

    @cached_property
    def variables(self) -> dict[str, Indices]:
        """The indices in `stacked_shape[0]` of each variable. A grid without layers has one, unnamed."""
        names = np.array([layer.variable for layer in self.layers or [Layer("")] * self.stacked_shape[0]])
        return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}

    @cached_property
    def layer_variables(self) -> Indices:
        """For each index in `stacked_shape[0]`, its variable's place in `variables`."""
        numbers = np.empty(self.stacked_shape[0], np.intp)
        for number, layers in enumerate(self.variables.values()):
            numbers[layers] = number
        return numbers

    @property
    def default_variable(self) -> str | None:
        """What an observation that names no variable measures: the only one on cell centres, if there is one."""
        if len(self.variables) == 1:
            return next(iter(self.variables))
        everyone = list(self.surfaces.values())
        tied = {surface for surface in everyone if everyone.count(surface) == everyone.count(self.centre)}
        centred = [name for name, surface in self.surfaces.items() if surface is self.centre]
        return centred[0] if len(centred) == 1 and (self._centre_name is not None or len(tied) == 1) else None

    @cached_property
    def coordinate_units(self) -> dict[str, str]:
        """Every coordinate that `Observations.at` may give on this grid, and its units; "" if they are unstated."""
        units = {"lat": "degrees_north", "lon": "degrees_east"} if self.spherical else {}
        for surface in self.surfaces.values():
            units = {axis.name: surface.points.units.get(axis.name, "") for axis in surface.axes} | units
            units |= {name: surface.points.units.get(name, "") for name in PLANE if surface.plane is not None}
        vertical_units = {levels.vertical.name: levels.vertical.units for levels in self.verticals.values()}
        taken = set(map(canonical, vertical_units | units))
        if any(levels.known for levels in self.verticals.values()):
            units |= {kind: standard for kind, standard in KINDS.items() if kind not in taken}
        return vertical_units | units

    @cached_property
    def rectilinear(self) -> tuple[Axis, ...] | None:
        """The axes whose product `columns` is, or None on a curvilinear grid or a mesh."""
        axes = self.centre.rectilinear
        return None if axes is None else tuple(map(Axis.resize, axes, self.stacked_shape[1:]))

    @cached_property
    def metric(self) -> Metric:
        """Distances between positions, such as `columns` and those of observations."""
        self.centre.check_periodic()
        periods = (0.0, 0.0) if self.rectilinear is None else tuple(axis.period for axis in self.rectilinear)
        return Metric(True, (periods[0], periods[1] or 360.0)) if self.spherical else Metric(False, periods)

    @cached_property
    def columns(self) -> Floats:
        """The position of every column's centre, (*horizontal, coordinates): (lat, lon) on the sphere."""
        if self.rectilinear is not None:
            return np.stack(np.meshgrid(*(axis.values for axis in self.rectilinear), indexing="ij"), axis=-1)
        return self.columns_of(self.centre)

    def columns_of(self, surface: Surface) -> Floats:
        """Like `columns`, for the points of one of `surfaces`. Padding repeats its neighbour."""
        padding = [(0, full - size) for full, size in zip(self.stacked_shape[1:], surface.shape, strict=True)]
        return np.pad(surface.positions, [*padding, (0, 0)], mode="edge") if np.any(padding) else surface.positions

    def column_of(self, cells: Indices) -> Indices:
        """The flat index in `columns` of each of these flat cells. A cell of another mesh is in the nearest column."""
        layers, columns = np.divmod(cells, self.layer_size)
        return columns if self._nearest is None else self._nearest[0][self.layer_variables[layers], columns]

    def cells_in(self, columns: Indices) -> Indices:
        """(layers, columns): the flat cells in some of `columns`, or on another mesh the nearest ones."""
        own = columns if self._nearest is None else self._nearest[1][:, columns][self.layer_variables]
        return np.arange(self.stacked_shape[0])[:, None] * self.layer_size + own

    def from_columns(self, values: Array) -> Array:
        """A number for each of `columns`, as (1 or layers, *horizontal)."""
        if self._nearest is None:
            return values.reshape(1, *self.stacked_shape[1:])
        return np.asarray(values[self._nearest[0]][self.layer_variables])

    @cached_property
    def _nearest(self) -> Indices | None:
        """If there are several meshes, (2, variables, cells): the column by each cell, and the cell by each column."""
        surfaces = set(self.surfaces.values())
        if not self.mesh or len(surfaces) == 1:
            return None
        from scipy.spatial import cKDTree

        points = {surface: self.metric.embedded(self.columns_of(surface)) for surface in surfaces}
        trees = {surface: cKDTree(points[surface][surface.window], balanced_tree=False) for surface in surfaces}
        columns, centre = points[self.centre], trees[self.centre]
        found = {surface: (centre.query(points[surface])[1], trees[surface].query(columns)[1]) for surface in surfaces}
        return np.stack([found[surface] for surface in self.surfaces.values()], axis=1)

    @cached_property
    def elevation(self) -> Elevation:
        """The coordinate in which vertical distance is measured."""
        return Elevation(self.verticals, self.vertical)

    def elevation_of(self, layer: int) -> Array:
        """A layer's place in `elevation`: one number, NaN if it has none, or a field if it follows the terrain."""
        name = list(self.variables)[self.layer_variables[layer]]
        if name not in self.elevation.fields:
            return np.array(np.nan)
        values = self.elevation.fields[name][np.searchsorted(self.variables[name], layer)]
        if values.size == 1:
            return values.reshape(())
        field = np.full(self.stacked_shape[1:], np.nan, values.dtype)
        field[self.surfaces[name].window] = values.reshape(self.surfaces[name].shape)
        return field

    @cached_property
    def elevations(self) -> Array:
        """`elevation_of` every layer: (layers, 1), or (layers, columns) if any follows the terrain."""
        layers = np.broadcast_arrays(*map(self.elevation_of, range(self.stacked_shape[0])))
        return np.stack(layers).reshape(len(layers), -1)

    def mismatch(self, other: "Grid") -> str | None:
        """What `other` has differently, such as "lat coordinates", or None. Masks and units are not compared."""
        if self.stacked_shape != other.stacked_shape or len(self.variables) != len(other.variables):
            return "shapes"
        for surface, second in dict.fromkeys(zip(self.surfaces.values(), other.surfaces.values(), strict=True)):
            if difference := surface.mismatch(second):
                return difference
        stated = np.isfinite(self.levels) & np.isfinite(other.levels)
        return None if np.allclose(self.levels[stated], other.levels[stated], rtol=1e-5) else "levels"

    def state(self, name: str, values: Any) -> Array:
        """One checked state, with zeros in masked cells."""
        array = floats(name, values)
        if array.shape != self.shape:
            raise PcanenError(f"{name} has shape {array.shape} but the grid has shape {self.shape}")
        return self._zero_land(name, array)

    def states(self, name: str, values: Any) -> Array:
        """A checked array of states, (count, *shape), with zeros in masked cells."""
        array = floats(name, values)
        if array.shape[1:] != self.shape:
            wanted = ", ".join(map(str, self.shape))
            raise PcanenError(f"{name} has shape {array.shape} but states on the grid need (count, {wanted})")
        return self._zero_land(name, array)

    def restore(self, values: Array) -> Array:
        """`values` with NaN in masked cells."""
        return values if self.mask is None else np.where(self.mask, np.nan, values)

    def _zero_land(self, name: str, array: Array) -> Array:
        if self.mask is not None:
            array = np.where(self.mask, 0, array)
        if not np.isfinite(array).all():
            where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
            raise PcanenError(f"{name} is NaN or infinite at index {where}; mend it, or mask that cell")
        return array
