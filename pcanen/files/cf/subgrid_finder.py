"""Finding the horizontal points of each variable of a dataset."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcanen.files.cf import projections
from pcanen.files.cf.dimension import Dimension, counted, read_dimension
from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import Subgrid, point_type, read_plane, split_space
from pcanen.geometry.metric import wrapped
from pcanen.geometry.repair import plausible, seams
from pcanen.support.arrays import Floats

Pair = tuple[str, str]  # the names of a latitude and its longitude

_WIDEST_HALO = 4
_PREFERRED_POINTS = {"t": "tuvf", "u": "uftv", "v": "vuft"}  # on a B grid, v is at the points of u
_ARAKAWA_SHIFTS = {("B", "u"): (0.5, 0.5), ("B", "v"): (0.5, 0.5), ("C", "u"): (0.0, 0.5), ("C", "v"): (0.5, 0.0)}


class SubgridFinder:
    """Finds the subgrid of each variable of a dataset. Variables at the same points get the same one."""

    def __init__(self, roles: Roles, label: str) -> None:
        self.roles, self.label = roles, label
        self._subgrids: dict[Any, Subgrid] = {}
        self._pairs: dict[str, Pair | None] = {}

    def find(self, name: str, component: str = "t") -> Subgrid:
        """`component` is "u" or "v" for a vector's, which settles a choice between coordinates on the same axes."""
        dims = split_space(self.roles, name)[1]
        pair = self._pair_on(dims, name, component)
        shifts = (0.0, 0.0)
        if pair is not None and point_type(pair[0]) == "t" and len(dims) > 1:
            shifts = _ARAKAWA_SHIFTS.get((self.roles.layout.arakawa or "", component), shifts)
        key = (*dims, pair, shifts)
        if key not in self._subgrids:
            self._subgrids[key] = self._describe(name, dims, pair, shifts)
        return self._subgrids[key]

    def _pair_on(self, dims: Sequence[str], name: str, component: str) -> Pair | None:
        """The latitude and longitude of variable `name`, if there are any that span all of `dims`."""
        latitudes = [lat for lat in self._latitudes() if set(self.roles.space(lat)) == set(dims) and self._pair(lat)]
        latitudes = [lat for lat in latitudes if lat in self.roles.listed_coordinates(name)] or latitudes
        best = min(latitudes, key=lambda lat: _PREFERRED_POINTS[component].index(point_type(lat)), default=None)
        return None if best is None else self._pair(best)

    def _latitudes(self) -> list[str]:
        return [name for name, role in self.roles.geographic.items() if role == "lat"]

    def _pair(self, lat: str) -> Pair | None:
        """A latitude with its longitude, unless they are placeholders."""
        if lat not in self._pairs:
            roles = self.roles
            longitudes = [name for name, role in roles.geographic.items() if role == "lon"]
            longitudes = [lon for lon in longitudes if set(roles.space(lon)) == set(roles.space(lat))]
            affixes = re.sub(r"lat(itude)?|gphi", "", lat.lower())
            namesakes = [lon for lon in longitudes if re.sub(r"lon(gitude|g)?|glam", "", lon.lower()) == affixes]
            lon = next(iter(namesakes or longitudes), None)
            self._pairs[lat] = None if lon is None or self._are_placeholders(lat, lon) else (lat, lon)
        return self._pairs[lat]

    def _are_placeholders(self, lat: str, lon: str) -> bool:
        """Whether they are all missing, or all one point."""
        both = [as_floats(self.roles.at_record(name, {})) for name in (lat, lon)]
        spans = np.array([np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None) for values in both])
        return not (np.isfinite(spans).all() and (spans.any() or both[0].size == 1))

    def _describe(self, name: str, dims: list[str], pair: Pair | None, shifts: tuple[float, ...]) -> Subgrid:
        roles = self.roles
        if len(dims) == 3:
            tiles = Subgrid(roles, tuple(counted(dim, roles.sizes[dim]) for dim in dims), pair, shifts)
            return replace(tiles, pair=pair or self._pair_nearby(tiles), projected=roles.layout.projected)
        mapping = projections.grid_mapping(roles, name)
        subgrid = Subgrid(roles, tuple(read_dimension(roles, dim, self.label) for dim in dims), pair, shifts)
        if len(dims) == 1:
            subgrid = self._with_plane(subgrid, name)
        if pair is None:
            if neighbour := self._pair_nearby(subgrid):
                subgrid = replace(subgrid, pair=neighbour)
            elif axes := self._geographic_axes(dims):
                return Subgrid(roles, axes, (str(axes[0].coordinate), str(axes[1].coordinate)))
            elif len(dims) == 1:
                implied = projections.mesh_centres(roles, name)
                if implied is None and mapping is not None and subgrid.plane is not None:
                    implied = projections.unproject(roles, mapping, *subgrid.plane_names, points=subgrid.plane)
                return replace(subgrid, implied=implied)
            elif mapping is not None and all(dim.coordinate for dim in subgrid.dims):
                subgrid = replace(subgrid, implied=projections.unproject(roles, mapping, *dims))
        if not subgrid.spherical or len(dims) == 1:
            return subgrid
        subgrid = replace(subgrid, projected=mapping is not None or roles.layout.projected)
        return _south_first(_without_halos(subgrid))

    def _with_plane(self, subgrid: Subgrid, name: str) -> Subgrid:
        """A line of cells with their y and x: their own, or the middle of their nodes'. Placeholders are none."""
        roles, dim = self.roles, subgrid.names[0]
        if dim in roles.planes:
            plane = read_plane(roles, dim)
        elif (corners := projections.mesh_corners(roles, name)) is not None and corners[0] in roles.planes:
            dim, plane = corners[0], projections.mean_of_corners(read_plane(roles, corners[0]), corners[1])
        else:
            return subgrid
        varies = (np.fmax.reduce(plane) > np.fmin.reduce(plane)).any()
        is_in_space = subgrid.spherical and f"z{roles.planes[dim][1][1:]}" in roles.variables  # as MPAS's xCell is
        return replace(subgrid, plane=plane, plane_names=roles.planes[dim]) if varies and not is_in_space else subgrid

    def _pair_nearby(self, subgrid: Subgrid) -> Pair | None:
        """The positions of points that `subgrid` is staggered from; those of cell centres if there are any.

        The edges of tiles lie between their corners, so that two tiles put an edge which they share in one place.
        """
        latitudes = [lat for lat in self._latitudes() if len(self.roles.space(lat)) == len(subgrid.dims) > 1]
        latitudes = [lat for lat in latitudes if subgrid.reaches(lat) and self._pair(lat)]
        if subgrid.tiled:
            sizes = {lat: self.roles.at_record(lat, {}).size for lat in latitudes}
            latitudes.sort(key=lambda lat: (sizes[lat] != subgrid.shape[0], -sizes[lat]))
        return self._pair(min(latitudes, key=lambda lat: point_type(lat) != "t")) if latitudes else None

    def _geographic_axes(self, dims: list[str]) -> tuple[Dimension, ...] | None:
        """Latitude and longitude as two axes. Either may be a scalar, as it is in a section."""
        roles, axes = self.roles, []
        for role in ("lat", "lon"):
            along = [dim for dim in dims if roles.of(dim) == role and roles.along(dim, role)]
            scalars = [
                name for name in roles.coordinates if roles.geographic.get(name) == role and not roles.dims(name)
            ]
            if along:
                coordinates = roles.along(along[0], role)
                coordinate = along[0] if along[0] in coordinates else coordinates[0]
                axes.append(read_dimension(roles, along[0], self.label, coordinate))
            elif len(scalars) == 1 and len(dims) == 1 and roles.of(dims[0]) in ("lat", "lon"):
                axes.append(read_dimension(roles, scalars[0], self.label))
        return tuple(axes) if len(axes) == 2 else None


def _south_first(subgrid: Subgrid) -> Subgrid:
    """Rows that are parallels run northward, as they do when latitude is an axis."""
    lat = subgrid.positions({})[..., 0]
    if subgrid.projected or not (lat == lat[:, :1]).all() or lat[-1, 0] >= lat[0, 0]:
        return subgrid
    return replace(subgrid, dims=(subgrid.dims[0].flip(), subgrid.dims[1]))


def _without_halos(subgrid: Subgrid) -> Subgrid:
    """A curvilinear subgrid without the halo that repeats its first cells, and with its seam marked."""
    positions, dims = subgrid.stored_positions({}), list(subgrid.dims)
    for axis, dim in enumerate(dims):
        lines = np.moveaxis(positions, axis, 0)
        if len(lines) <= 2 * _WIDEST_HALO or dim.has_copies:
            continue
        if overlap := _overlap(lines):
            dims[axis] = dim.without_halo(overlap)
        elif seams(*np.moveaxis(lines[[0, 1, -2, -1]], -1, 0))[0]:
            dims[axis] = replace(dim, ring=True)
    return replace(subgrid, dims=tuple(dims))


def _overlap(lines: Floats) -> int:
    """How many of the last lines of positions repeat the first, to a hundredth of a step in most of their cells."""
    steps = np.abs(wrapped(lines[_WIDEST_HALO] - lines[_WIDEST_HALO - 1])).max(axis=-1)
    known = (steps > 0) & plausible(lines[0]) & lines[0].any(axis=-1)
    for width in range(1, _WIDEST_HALO + 1):
        distances = np.abs(wrapped(lines[:width] - lines[-width:])).max(axis=-1)
        if known.any() and (distances < steps / 100)[:, known].mean() > 0.8:
            return width
    return 0
