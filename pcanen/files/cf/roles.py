"""What each variable and dimension of a dataset stands for: by its layout, by CF's attributes, and last by name."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import as_floats
from pcanen.files.layouts.catalogue import NO_LAYOUT, Vocabulary
from pcanen.files.layouts.schema import Layout
from pcanen.support.units import convertible, stated

RECORDS = ("time", "member", "record")  # the roles of dimensions that count states
HORIZONTAL = ("lat", "lon", "y", "x", "cell", "tile")
TRACER_OF = "tracer_of"  # the key of a tracer's encoding that has its `TracerPlace`

_CF_XARRAY_ROLES = {
    "latitude": "lat",
    "longitude": "lon",
    "T": "time",
    "Z": "vertical",
    "vertical": "vertical",
    "Y": "y",
    "X": "x",
}
_STANDARD_NAMES = {
    r"latitude_at_\w+": "lat",
    r"longitude_at_\w+": "lon",
    r"realization": "member",
    r"forecast_(reference_time|period)": "time",
    r"sea_water_pressure\w*|depth_below_\w+": "vertical",
}
_POINT_SUFFIX = r"s?(_\w{1,6}|[a-z]|2d|cell|vertex|edge)?"
_GEOGRAPHIC_NAMES = {
    rf"(nav_|geo|grid|[xytuvc])?lat(itude)?{_POINT_SUFFIX}|gphi[tuvf]": "lat",
    rf"(nav_|geo|grid|[xtuvc])?lon(g|gitude)?{_POINT_SUFFIX}|lng|glam[tuvf]": "lon",
}
_GEOGRAPHIC_STEMS = "lat(itude)?|lon(gitude|g)?|lng|gphi|glam"
_DIMENSION_NAMES = {
    r"t|mt|(.*_)?time(s|steps?)?(_.*|\d)?|date|year|month|day|cycle|step|lead(time)?"
    r"|prediction_timedelta|forecast_(hour|period)|fhour": "time",
    r"(ens(emble)?_?)?mem(ber)?s?(_id)?|ens(emble)?|number|reali[sz]ations?|runs?|traj(ector(y|ies))?"
    r"|simulations?": "member",
    r"records?|states?|samples?": "record",
    r"expver": "version",
    r"z(_.*|[ltwi]|axis.*)?|n?k|nz\d?|.*depth.*|p?lev.*|.*_lev.*|.*layers?(_stag)?|height.*|alt(itude)?|pres.*"
    r"|isobaric.*|sig(ma|lay|lev)|hybrid|n?vert.*levels.*|[im]lev": "vertical",
    r"y(_.*|[hqtucg]|p1|axis.*)?|n?j(_g)?|ny|[nr]lat|grid_lat.*|northing": "y",
    r"x(_.*|[hqtucg]|p1|axis.*)?|n?i(_g)?|nx|[nr]lon|grid_lon.*|easting": "x",
}


_X_NAMES = r"(.*_|flowelem)?x(_.*|c|cc|zw|u|cell|edge|vertex)?"


class TracerPlace(NamedTuple):
    """A tracer is the variable `whole` at one `index` of `dim`."""

    whole: str
    dim: str
    index: int  # type: ignore[assignment]


def text(variable: xr.Variable, key: str) -> str:
    """An attribute as text, also one that xarray has moved to the encoding; "" if there is none."""
    value = variable.attrs.get(key, variable.encoding.get(key))
    if value is None:
        return ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def standard_name(variable: xr.Variable) -> str:
    """CF's name, without the placeholder that GRIB readers give to a variable that has none."""
    name = text(variable, "standard_name")
    return name if stated(name) else ""


def title(variable: xr.Variable) -> str:
    """What a variable says about itself in words, in lower case."""
    return f"{text(variable, 'long_name')} {text(variable, 'description')}".strip().lower()


def _first_match(patterns: Mapping[str, str], name: str) -> str | None:
    return next((role for pattern, role in patterns.items() if re.fullmatch(pattern, name.lower())), None)


def _role_by_attributes(variable: xr.Variable) -> str | None:
    from cf_xarray.criteria import coordinate_criteria

    standard, units = text(variable, "standard_name"), text(variable, "units")
    if standard in ("grid_latitude", "grid_longitude"):  # whatever its units claim
        return "y" if standard == "grid_latitude" else "x"
    if role := _first_match(_STANDARD_NAMES, standard):
        return role
    if text(variable, "cf_role") == "trajectory_id":
        return "member"
    if text(variable, "axis") == "tile":
        return "tile"
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(?:(n)(?:orth)?|e(?:ast)?)", units.lower()):
        return "lat" if direction[1] else "lon"
    if variable.dtype.kind in "Mm" or " since " in units or text(variable, "calendar"):
        return "time"
    for key, role in _CF_XARRAY_ROLES.items():
        for attribute, expected in coordinate_criteria[key].items():
            if attribute != "long_name" and text(variable, attribute).lower() in map(str.lower, expected):
                return role
    return None


class Roles:
    """The roles in one dataset.

    A dimension is "time", "member", "record", "version" (ERA5's `expver`), "vertical", "lat", "lon", "y", "x",
    "cell" (of a mesh), "tile" (of a cubed sphere) or "other".

    Args:
        given: the roles of some dimensions, which are taken as they are.
    """

    def __init__(
        self, dataset: xr.Dataset, given: Mapping[str, str] | None = None, *, layout: Layout = NO_LAYOUT
    ) -> None:
        self.dataset, self.layout, self.axes_only = dataset, layout, layout.axes_only
        self.vocabulary = Vocabulary(layout)
        self.variables = {str(name): variable for name, variable in dataset.variables.items()}
        self.sizes = {str(dim): size for dim, size in dataset.sizes.items()}
        self._dimension_roles = dict(given or {})

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(map(str, self.variables[name].dims))

    def numeric(self, name: str) -> bool:
        return name in self.variables and self.variables[name].dtype.kind in "fiu"

    def listed_coordinates(self, name: str) -> list[str]:
        """The variables that the `coordinates` attribute of `name` lists."""
        return [other for other in text(self.variables[name], "coordinates").split() if other in self.variables]

    @cached_property
    def coordinates(self) -> set[str]:
        """The variables that are declared to be coordinates, and the y and x of meshes."""
        return self._declared.union(*self.planes.values())

    @cached_property
    def _declared(self) -> set[str]:
        return set(map(str, self.dataset.coords)).union(*map(self.listed_coordinates, self.variables))

    @cached_property
    def planes(self) -> dict[str, tuple[str, str]]:
        """For each dimension that counts the cells of a mesh on a map, the variables with their y and x."""
        lines = [name for name in self.stated if self._may_be_on_a_map(name) and not self.axes_only]
        found: dict[str, tuple[str, str]] = {}
        for x in (name for name in lines if self.stated[name] == "x" or re.fullmatch(_X_NAMES, name.lower())):
            others = [name for name in lines if self.dims(name) == self.dims(x) and name != x]
            namesakes = [name for name in others if name.lower().replace("x", "y") == x.lower().replace("x", "y")]
            for y in namesakes or [name for name in others if self.stated[name] == "y"]:
                found.setdefault(self.dims(x)[0], (y, x))
        return found

    def _may_be_on_a_map(self, name: str) -> bool:
        """Whether a variable is a length along one dimension. With no units it must not look like the state."""
        dims, units = self.dims(name), text(self.variables[name], "units")
        if len(dims) != 1 or name in self.sizes or not self.numeric(name) or self.stated[name] not in (None, "x", "y"):
            return False
        if self._counts_states(dims[0]) or (self.numeric(dims[0]) and stated(text(self.variables[dims[0]], "units"))):
            return False  # a track, or a line with distances of its own
        if stated(units):
            return convertible(units, "m")
        has_wider = any(variable.ndim > 1 and dims[0] in variable.dims for variable in self.variables.values())
        return (has_wider and name[0] in "xyXY") or name in self._declared or self.stated[name] is not None

    @cached_property
    def tracers(self) -> dict[str, TracerPlace]:
        """The variables that are each one of several that another holds."""
        encodings = {name: variable.encoding for name, variable in self.variables.items()}
        return {name: TracerPlace(*own[TRACER_OF]) for name, own in encodings.items() if TRACER_OF in own}

    @cached_property
    def cell_bounds(self) -> set[str]:
        keys = "bounds", "climatology", "edges"
        declared = {text(variable, key) for variable in self.variables.values() for key in keys}
        pattern = r".*_(bnds|bounds|vertices)|(bounds|vertices)_.*"
        return {name for name in self.variables if name in declared or re.fullmatch(pattern, name)}

    @cached_property
    def stated(self) -> dict[str, str | None]:
        """What each variable's attributes say that it is."""
        names = [name for name in self.variables if name not in self.cell_bounds]
        return {name: _role_by_attributes(self.variables[name]) for name in names}

    @cached_property
    def geographic(self) -> dict[str, str]:
        """The variables that hold true latitudes or longitudes: "lat" or "lon" for each."""
        names = [name for name in self.stated if self.numeric(name) and (name in self.sizes or not self.axes_only)]
        found = {name: role for name in names if (role := self._geographic_role(name))}
        return {name: role for name, role in found.items() if self._is_confirmed(name, found)}

    def _geographic_role(self, name: str) -> str | None:
        if self.is_rotated(name):
            return None
        variable, role = self.variables[name], self.stated[name]
        if role in ("lat", "lon"):
            return role
        units = text(variable, "units").lower()
        may_be_angle = not stated(units) or units.startswith(("deg", "rad", "°"))
        about_another_pole = text(variable, "standard_name").startswith("grid_") or "rotated" in title(variable)
        if role not in (None, "x", "y") or not may_be_angle or about_another_pole:
            return None
        if role is not None and self._grid_mappings == {"latitude_longitude"}:
            return "lat" if role == "y" else "lon"
        by_title = {"latitude": "lat", "longitude": "lon"}.get(title(variable)) if stated(units) else None
        return _first_match(_GEOGRAPHIC_NAMES, name) or by_title

    def _is_confirmed(self, name: str, found: Mapping[str, str]) -> bool:
        """A field that only its name makes a latitude needs a longitude that is named alike, and the other way."""
        variable = self.variables[name]
        if variable.ndim < 2 or self.stated[name] or stated(text(variable, "units")) or name in self._declared:
            return True
        affixes = {other: re.sub(_GEOGRAPHIC_STEMS, "|", other.lower(), count=1) for other in found}
        return any(affixes[other] == affixes[name] and found[other] != found[name] for other in found)

    def is_rotated(self, name: str) -> bool:
        """Whether an axis is a latitude or longitude about a rotated pole, though it may be labelled as a true one."""
        variable = self.variables[name]
        if name not in self.sizes or text(variable, "standard_name") in ("latitude", "longitude") or self.axes_only:
            return False
        if re.fullmatch("rlat|rlon", name.lower()) or "rotated" in title(variable):
            return True
        in_plain_degrees = text(variable, "units").lower() in ("degree", "degrees")
        return in_plain_degrees and "rotated_latitude_longitude" in self._grid_mappings

    def in_radians(self, name: str) -> bool:
        """Of a latitude or longitude. MPAS's are, whether they say so or not."""
        units = text(self.variables[name], "units").lower()
        return units.startswith("rad") or (not units and bool(re.fullmatch("(lat|lon)(Cell|Vertex|Edge)", name)))

    @cached_property
    def _grid_mappings(self) -> set[str]:
        return {text(variable, "grid_mapping_name") for variable in self.variables.values()} - {""}

    def along(self, dim: str, role: str) -> list[str]:
        """The latitudes or the longitudes that vary along `dim` alone, besides any records."""
        names = [name for name, found in self.geographic.items() if found == role and dim in self.dims(name)]
        return [name for name in names if all(other == dim or self._counts_states(other) for other in self.dims(name))]

    def _counts_states(self, dim: str) -> bool:
        known = self._dimension_roles.get(dim) or self._role_by_layout(dim) or self.stated.get(dim)
        return (known or self._role_by_name(dim)) in RECORDS

    def of(self, dim: str) -> str:
        """The role of a dimension."""
        if dim not in self._dimension_roles:
            role, by_layout = self._infer_role(dim), self._role_by_layout(dim)
            if by_layout is not None and not (by_layout in ("x", "y") and role in ("lat", "lon")):
                role = by_layout
            self._dimension_roles[dim] = "other" if self.axes_only and role in ("y", "x", "cell", "tile") else role
        return self._dimension_roles[dim]

    def _role_by_layout(self, dim: str) -> str | None:
        role = self.layout.dimension(dim).role
        return {"category": "other", "time_level": None}.get(role or "", role)

    def _role_by_name(self, dim: str) -> str | None:
        by_model = (role for role in ("vertical", "y", "x") if self.vocabulary.knows(role, dim))
        return _first_match(_DIMENSION_NAMES, dim) or next(by_model, None)

    def _infer_role(self, dim: str) -> str:
        by_coordinate = self.geographic.get(dim) or self.stated.get(dim)
        if by_coordinate in ("lat", "lon") and dim not in self.geographic and self.is_rotated(dim):
            by_coordinate = "y" if by_coordinate == "lat" else "x"
        by_name = self._role_by_name(dim)
        if by_coordinate in ("time", "member", "vertical"):
            return by_coordinate
        if by_coordinate is None and by_name in (*RECORDS, "version"):
            return str(by_name)
        lat, lon = self.along(dim, "lat"), self.along(dim, "lon")
        if (lat and lon) or dim in self.planes:
            return "cell"
        if by_name is None and self._counts_tiles(dim):
            return "tile"
        if lat or lon:
            return "lat" if lat else "lon"
        if by_coordinate is not None:
            return by_coordinate
        if dim in self.variables and convertible(text(self.variables[dim], "units"), "Pa"):
            return "vertical"
        if any(text(variable, "mesh") and variable.dims[-1:] == (dim,) for variable in self.variables.values()):
            return by_name or "cell"
        auxiliaries = {self.stated.get(name) for name in self.coordinates if self.dims(name) == (dim,)}
        by_auxiliary = next((role for role in ("time", "member", "vertical", "y", "x") if role in auxiliaries), None)
        by_geographic_name = {"lat": "y", "lon": "x"}.get(_first_match(_GEOGRAPHIC_NAMES, dim) or "")
        return by_auxiliary or by_name or by_geographic_name or self._role_by_latitude(dim)

    def _counts_tiles(self, dim: str) -> bool:
        """Whether it is the shortest of three dimensions of a field of latitudes, none of which counts levels."""
        for name in (name for name, role in self.geographic.items() if role == "lat"):
            dims = sorted((own for own in self.dims(name) if not self._counts_states(own)), key=self.sizes.__getitem__)
            has_levels = any("vertical" in (self.stated.get(own), self._role_by_name(own)) for own in dims)
            unnamed = [own for own in dims if self._role_by_name(own) is None]
            if len(dims) == 3 and self.sizes[dims[1]] > 1 and unnamed[:1] == [dim] and not has_levels:
                return True
        return False

    def _role_by_latitude(self, dim: str) -> str:
        """Of the two dimensions of a field of latitudes, "y" for the one along which they change more."""
        for name, role in self.geographic.items():
            variable = self.variables[name]
            if role == "lat" and variable.ndim == 2 and dim in variable.dims and min(variable.shape) > 1:
                changes = []
                for axis in (0, 1):
                    steps = np.abs(np.diff(as_floats(variable), axis=axis))
                    steps = steps[steps < 90]
                    changes.append(np.median(steps) if steps.size else 0.0)
                return "y" if variable.dims[int(np.argmax(changes))] == dim else "x"
        return "other"

    def records(self, name: str) -> list[str]:
        """The dimensions of a variable that count states, with members first, so that a run's states are together."""
        dims = [dim for dim in self.dims(name) if self.of(dim) in RECORDS]
        return sorted(dims, key=lambda dim: self.of(dim) != "member")

    def space(self, name: str) -> list[str]:
        """A variable's other dimensions. One of length 1 counts only if it has a position."""
        dims = [dim for dim in self.dims(name) if self.of(dim) not in (*RECORDS, "version")]
        return [dim for dim in dims if self.sizes[dim] != 1 or self._has_position(dim)]

    def _has_position(self, dim: str) -> bool:
        role = self.of(dim)
        if role == "vertical":
            levels = (name for name in self.variables if self.stated.get(name) == "vertical")
            return self.numeric(dim) or any(dim in self.dims(name) for name in levels)
        if self.axes_only:
            return False
        return any(dim in self.dims(name) for name in self.geographic) or (role != "other" and self.numeric(dim))

    def at_record(self, name: str, record: Mapping[str, Any]) -> xr.Variable:
        """A variable without its dimensions that count states, or that are of length 1 and mean nothing."""
        dropped = set(self.dims(name)) - set(self.space(name))
        return self.variables[name].isel({dim: record.get(dim, -1) for dim in dropped})
