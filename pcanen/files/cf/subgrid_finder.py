"""Finding the horizontal points of each variable of a dataset."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcanen.files.cf import projections
from pcanen.files.cf.dimension import Dimension, dimension
from pcanen.files.cf.packing import plain
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import Subgrid, point_type, split_space
from pcanen.geometry.metric import wrapped
from pcanen.geometry.repair import plausible, seams

_WIDEST_HALO = 4


class SubgridFinder:
    """Finds the subgrid of each variable of a dataset. Variables at the same points get the same one."""

    def __init__(self, roles: Roles, label: str) -> None:
        self.roles, self.label = roles, label
        self._found: dict[Any, Subgrid] = {}
        self._pairs: dict[str, tuple[str, str] | None] = {}

    def of(self, name: str, component: str = "t") -> Subgrid:
        """`component` is "u" or "v" for a vector's, which settles a choice between coordinates on the same axes."""
        dims = split_space(self.roles, name)[1]
        pair = self._own_pair(name, dims, component)
        restart = {"nav_lat", "tn", "un", "vn"} <= self.roles.variables.keys()  # NEMO's gives only T points
        shifted = restart and pair is not None and pair[0] == "nav_lat"
        shifts = (0.5 * (shifted and component == "v"), 0.5 * (shifted and component == "u"))
        key = (*dims, pair, shifts)
        if key not in self._found:
            self._found[key] = self._subgrid(name, dims, pair, shifts)
        return self._found[key]

    def _own_pair(self, name: str, dims: Sequence[str], component: str) -> tuple[str, str] | None:
        """The latitude and longitude that both span `dims`."""
        fitting = [own for own in self._latitudes() if set(self.roles.space(own)) == set(dims) and self._pair(own)]
        fitting = [own for own in fitting if own in self.roles.listed(name)] or fitting
        order = {"t": "t", "u": "uft", "v": "vuft"}[component] + "tuvf"  # on a B grid, v is at the points of u
        best = min(fitting, key=lambda own: order.index(point_type(own)), default=None)
        return None if best is None else self._pair(best)

    def _latitudes(self) -> list[str]:
        return [name for name, role in self.roles.geographic.items() if role == "lat"]

    def _pair(self, lat: str) -> tuple[str, str] | None:
        """A latitude with its longitude, unless they are placeholders: all missing, or all one point."""
        if lat not in self._pairs:
            roles = self.roles
            same = [own for own in roles.geographic if set(roles.space(own)) == set(roles.space(lat))]
            longitudes = [own for own in same if roles.geographic[own] == "lon"]
            stem = re.sub(r"lat(itude)?|gphi", "", lat.lower())
            lon = min(longitudes, key=lambda own: re.sub(r"lon(gitude|g)?|glam", "", own.lower()) != stem, default=None)
            self._pairs[lat] = (lat, lon) if lon is not None and self._real(lat, lon) else None
        return self._pairs[lat]

    def _real(self, *names: str) -> bool:
        both = [plain(self.roles.at_record(name, {})) for name in names]
        spans = np.array([np.fmax.reduce(own, axis=None) - np.fmin.reduce(own, axis=None) for own in both])
        return bool(np.isfinite(spans).all() and (spans.any() or both[0].size == 1))

    def _subgrid(self, name: str, names: list[str], pair: tuple[str, str] | None, shifts: tuple[float, ...]) -> Subgrid:
        roles = self.roles
        mapping = projections.grid_mapping(roles, name)
        subgrid = Subgrid(roles, tuple(dimension(roles, dim, self.label) for dim in names), pair, shifts)
        if pair is None:
            parents = [own for own in self._latitudes() if len(roles.space(own)) == len(names) == 2]
            parents = [own for own in parents if subgrid.reaches(own) and self._pair(own)]
            if parents:
                subgrid = replace(subgrid, pair=self._pair(min(parents, key=lambda own: point_type(own) != "t")))
            elif axes := self._geographic_axes(name, names):
                return Subgrid(roles, axes, (str(axes[0].coordinate), str(axes[1].coordinate)))
            elif len(names) == 1:
                return replace(subgrid, implied=projections.from_nodes(roles, name))
            elif mapping is not None and all(dim.coordinate for dim in subgrid.dims):
                subgrid = replace(subgrid, implied=projections.unprojected(roles, mapping, *names))
        if not subgrid.spherical or len(names) == 1:
            return subgrid
        return _south_first(
            _closed(replace(subgrid, projected=mapping is not None or "MAP_PROJ" in roles.dataset.attrs))
        )

    def _geographic_axes(self, name: str, names: list[str]) -> tuple[Dimension, ...] | None:
        """Latitude and longitude as two axes. Either may be a scalar, as it is in a section."""
        roles, axes = self.roles, []
        for role in ("lat", "lon"):
            dims = [dim for dim in names if roles.of(dim) == role and roles.along(dim, role)]
            scalars = [own for own in roles.coordinates if roles.geographic.get(own) == role and not roles.dims(own)]
            if dims:
                choices = roles.along(dims[0], role)
                axes.append(dimension(roles, dims[0], self.label, dims[0] if dims[0] in choices else choices[0]))
            elif len(scalars) == 1 and len(names) == 1 and roles.of(names[0]) in ("lat", "lon"):
                axes.append(dimension(roles, scalars[0], self.label))
        return tuple(axes) if len(axes) == 2 else None


def _south_first(subgrid: Subgrid) -> Subgrid:
    """Rows that are parallels run northward, as they do when latitude is an axis."""
    lat = subgrid.positions({})[..., 0]
    if subgrid.projected or not (lat == lat[:, :1]).all() or lat[-1, 0] >= lat[0, 0]:
        return subgrid
    return replace(subgrid, dims=(subgrid.dims[0].reversed(), subgrid.dims[1]))


def _closed(subgrid: Subgrid) -> Subgrid:
    """A curvilinear subgrid without the halo that repeats its first cells, and with its seam marked."""
    positions, dims = subgrid.stored_positions({}), list(subgrid.dims)
    for axis, dim in enumerate(dims):
        lines = np.moveaxis(positions, axis, 0)
        if len(lines) <= 2 * _WIDEST_HALO or dim.has_copies:
            continue
        apart = [np.abs(wrapped(lines[:width] - lines[-width:])).max(axis=-1) for width in range(1, _WIDEST_HALO + 1)]
        steps = np.abs(wrapped(lines[_WIDEST_HALO] - lines[_WIDEST_HALO - 1])).max(axis=-1)
        telling = (steps > 0) & plausible(lines[0]) & lines[0].any(axis=-1)
        repeats = [telling.any() and (own < steps / 100)[:, telling].mean() > 0.8 for own in apart]
        if any(repeats):
            dims[axis] = dim.without_halo(1 + repeats.index(True))
        elif seams(*np.moveaxis(lines[[0, 1, -2, -1]], -1, 0))[0]:
            dims[axis] = replace(dim, ring=True)
    return replace(subgrid, dims=tuple(dims))
