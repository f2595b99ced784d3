"""What each variable and dimension of a dataset stands for."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import plain
from pcanen.units import convertible, stated

RECORDS = ("time", "member", "record")  # the roles of dimensions that count states
HORIZONTAL = ("lat", "lon", "y", "x", "cell")

_CRITERIA = {"latitude": "lat", "longitude": "lon", "T": "time", "Z": "vertical", "vertical": "vertical"}
_CRITERIA |= {"Y": "y", "X": "x"}
_STANDARD_NAMES = {
    r"latitude_at_\w+": "lat",
    r"longitude_at_\w+": "lon",
    r"realization": "member",
    r"forecast_(reference_time|period)": "time",
    r"sea_water_pressure\w*|depth_below_\w+": "vertical",
}
_PLACE = r"s?(_\w{1,6}|[a-z]|2d|cell|vertex|edge)?"
_GEOGRAPHIC_NAMES = {
    rf"(nav_|geo|grid|[xytuvc])?lat(itude)?{_PLACE}|gphi[tuvf]": "lat",
    rf"(nav_|geo|grid|[xtuvc])?lon(g|gitude)?{_PLACE}|lng|glam[tuvf]": "lon",
}
_STEMS = "lat(itude)?|lon(gitude|g)?|lng|gphi|glam"
_DIMENSION_NAMES = {
    r"t|mt|(.*_)?times?(_.*|\d)?|date|year|month|day|cycle|step|lead(time)?"
    r"|prediction_timedelta|forecast_(hour|period)|fhour": "time",
    r"(ens(emble)?_?)?mem(ber)?s?(_id)?|ens(emble)?|number|reali[sz]ations?|runs?|traj(ector(y|ies))?"
    r"|simulations?": "member",
    r"records?|states?|samples?": "record",
    r"expver": "version",
    r"z(_.*|[ltwi]|axis.*)?|n?k|nz\d?|.*depth.*|p?lev.*|.*_lev.*|.*layers?(_stag)?|height.*|alt(itude)?|pres.*|isobaric.*"
    r"|sig(ma|lay|lev)|s_(rho|w)|s[tw]_ocean|bottom_top.*|interface|hybrid|n?vert.*levels.*|[im]lev": "vertical",
    r"y(_.*|[hqtucg]|p1|axis.*)?|n?j(_g)?|ny|eta(_.*)?|south_north.*|[nr]lat|grid_lat.*|northing": "y",
    r"x(_.*|[hqtucg]|p1|axis.*)?|n?i(_g)?|nx|xi(_.*)?|west_east.*|[nr]lon|grid_lon.*|easting": "x",
}


def text(variable: xr.Variable, key: str) -> str:
    """An attribute as text, also one that xarray has moved to the encoding; "" if there is none."""
    value = variable.attrs.get(key, variable.encoding.get(key))
    return "" if value is None else (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def standard_name(variable: xr.Variable) -> str:
    """CF's name, without the placeholder that GRIB readers give to a variable that has none."""
    name = text(variable, "standard_name")
    return name if stated(name) else ""


def title(variable: xr.Variable) -> str:
    """What a variable says about itself in words, in lower case."""
    return f"{text(variable, 'long_name')} {text(variable, 'description')}".strip().lower()


def first_match(patterns: Mapping[str, Any], name: str) -> Any:
    return next((found for pattern, found in patterns.items() if re.fullmatch(pattern, name.lower())), None)


def stated_role(variable: xr.Variable) -> str | None:
    """What a variable's attributes say that it is, by cf-xarray's criteria."""
    from cf_xarray.criteria import coordinate_criteria

    standard, units = text(variable, "standard_name"), text(variable, "units")
    if standard in ("grid_latitude", "grid_longitude"):  # whatever its units claim
        return "y" if standard == "grid_latitude" else "x"
    if role := first_match(_STANDARD_NAMES, standard):
        return str(role)
    if text(variable, "cf_role") == "trajectory_id":
        return "member"
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(?:(n)(?:orth)?|e(?:ast)?)", units.lower()):
        return "lat" if direction[1] else "lon"
    if variable.dtype.kind in "Mm" or " since " in units or text(variable, "calendar"):
        return "time"
    for key, role in _CRITERIA.items():
        for attribute, expected in coordinate_criteria[key].items():
            if attribute != "long_name" and text(variable, attribute).lower() in map(str.lower, expected):
                return role
    return None


class Roles:
    """The roles in one dataset. `given` settles those of some dimensions.

    A dimension is "time", "member", "record", "version" (ERA5's `expver`), "vertical", "lat", "lon", "y", "x",
    "cell" (of a mesh) or "other". With `axes_only`, only a dimension's own coordinate places it, and one of length 1
    is passed over: the networks of format 1 were trained on files read so.
    """

    def __init__(self, dataset: xr.Dataset, given: Mapping[str, str] | None = None, *, axes_only: bool = False) -> None:
        self.dataset, self.axes_only = dataset, axes_only
        self.variables = {str(name): variable for name, variable in dataset.variables.items()}
        self.sizes = {str(dim): size for dim, size in dataset.sizes.items()}
        self._dimensions = dict(given or {})

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(map(str, self.variables[name].dims))

    def numeric(self, name: str) -> bool:
        return name in self.variables and self.variables[name].dtype.kind in "fiu"

    def listed(self, name: str) -> list[str]:
        """The variables that the `coordinates` attribute of `name` lists."""
        return [own for own in text(self.variables[name], "coordinates").split() if own in self.variables]

    @cached_property
    def coordinates(self) -> set[str]:
        """The variables that are declared to be coordinates."""
        return set(map(str, self.dataset.coords)).union(*map(self.listed, self.variables))

    @cached_property
    def cell_bounds(self) -> set[str]:
        declared = {text(own, key) for own in self.variables.values() for key in ("bounds", "climatology", "edges")}
        pattern = r".*_(bnds|bounds|vertices)|(bounds|vertices)_.*"
        return {name for name in self.variables if name in declared or re.fullmatch(pattern, name)}

    @cached_property
    def stated(self) -> dict[str, str | None]:
        return {name: stated_role(own) for name, own in self.variables.items() if name not in self.cell_bounds}

    @cached_property
    def geographic(self) -> dict[str, str]:
        """The variables that hold true latitudes or longitudes: "lat" or "lon" for each."""
        found = {}
        for name, role in self.stated.items():
            variable = self.variables[name]
            units = text(variable, "units").lower()
            angle = not stated(units) or units.startswith(("deg", "rad", "°"))
            named = first_match(_GEOGRAPHIC_NAMES, name) if angle and role in (None, "x", "y") else None
            if angle and stated(units) and role in (None, "x", "y"):
                named = named or {"latitude": "lat", "longitude": "lon"}.get(title(variable))
            if role in ("x", "y") and angle and self._mappings == {"latitude_longitude"}:
                named = "lat" if role == "y" else "lon"
            if text(variable, "standard_name").startswith("grid_") or "rotated" in title(variable):
                named = None
            if self.is_rotated(name):
                continue
            if self.numeric(name) and (role in ("lat", "lon") or named) and (name in self.sizes or not self.axes_only):
                found[name] = str(named or role)
        return {name: role for name, role in found.items() if self._vouched_for(name, found)}

    def _vouched_for(self, name: str, found: Mapping[str, str]) -> bool:
        """A field that only its name makes a latitude needs a longitude that is named alike, and the other way."""
        variable = self.variables[name]
        if variable.ndim < 2 or self.stated[name] or stated(text(variable, "units")) or name in self.coordinates:
            return True
        affixes = {own: re.sub(_STEMS, "|", own.lower(), count=1) for own in found}
        return any(affixes[own] == affixes[name] and found[own] != found[name] for own in found)

    def is_rotated(self, name: str) -> bool:
        """Whether an axis is a latitude or longitude about a rotated pole, though it may be dressed as a true one."""
        variable = self.variables[name]
        standard, units = text(variable, "standard_name"), text(variable, "units").lower()
        if name not in self.sizes or standard in ("latitude", "longitude") or self.axes_only:
            return False
        if re.fullmatch("rlat|rlon", name.lower()) or "rotated" in title(variable):
            return True
        mapped = "rotated_latitude_longitude" in self._mappings
        return mapped and units in ("degree", "degrees")

    def in_radians(self, name: str) -> bool:
        """Of a latitude or longitude. MPAS's are, whether they say so or not."""
        units = text(self.variables[name], "units").lower()
        return units.startswith("rad") or (not units and bool(re.fullmatch("(lat|lon)(Cell|Vertex|Edge)", name)))

    @cached_property
    def _mappings(self) -> set[str]:
        return {text(own, "grid_mapping_name") for own in self.variables.values()} - {""}

    def along(self, dim: str, role: str) -> list[str]:
        """The latitudes or the longitudes that vary along `dim` alone, besides any records."""
        names = [name for name, own in self.geographic.items() if own == role and dim in self.dims(name)]
        return [name for name in names if all(own == dim or self._counts(own) for own in self.dims(name))]

    def _counts(self, dim: str) -> bool:
        return (self._dimensions.get(dim) or self.stated.get(dim) or first_match(_DIMENSION_NAMES, dim)) in RECORDS

    def of(self, dim: str) -> str:
        if dim not in self._dimensions:
            role = self._role(dim)
            self._dimensions[dim] = "other" if self.axes_only and role in ("y", "x", "cell") else role
        return self._dimensions[dim]

    def _role(self, dim: str) -> str:
        own = self.geographic.get(dim) or self.stated.get(dim)
        if own in ("lat", "lon") and dim not in self.geographic and self.is_rotated(dim):
            own = "y" if own == "lat" else "x"
        named = first_match(_DIMENSION_NAMES, dim)
        if own in ("time", "member", "vertical") or (own is None and named in (*RECORDS, "version")):
            return str(own or named)
        lat, lon = self.along(dim, "lat"), self.along(dim, "lon")
        if lat or lon:
            return "cell" if lat and lon else "lat" if lat else "lon"
        if own is not None:
            return own
        if dim in self.variables and self._is_pressure(dim):
            return "vertical"
        if any(text(variable, "mesh") and self.dims(name)[-1:] == (dim,) for name, variable in self.variables.items()):
            return str(named or "cell")
        helpers = {self.stated.get(name) for name in self.coordinates if self.dims(name) == (dim,)}
        helped = next((role for role in ("time", "member", "vertical", "y", "x") if role in helpers), None)
        bare = {"lat": "y", "lon": "x"}.get(first_match(_GEOGRAPHIC_NAMES, dim))
        return str(helped or named or bare or self._by_latitude(dim))

    def _by_latitude(self, dim: str) -> str:
        """Of the two dimensions of a field of latitudes, "y" for the one along which they change more."""
        for name, role in self.geographic.items():
            variable = self.variables[name]
            if role == "lat" and variable.ndim == 2 and dim in variable.dims and min(variable.shape) > 1:
                steps = [np.abs(np.diff(plain(variable), axis=axis)) for axis in (0, 1)]
                changes = [np.median(own[own < 90]) if (own < 90).any() else 0.0 for own in steps]
                return "y" if variable.dims[int(np.argmax(changes))] == dim else "x"
        return "other"

    def _is_pressure(self, name: str) -> bool:
        return convertible(text(self.variables[name], "units"), "Pa")

    def records(self, name: str) -> list[str]:
        """The dimensions of a variable that count states, with members first, so that a run's states are together."""
        dims = [dim for dim in self.dims(name) if self.of(dim) in RECORDS]
        return sorted(dims, key=lambda dim: self.of(dim) != "member")

    def space(self, name: str) -> list[str]:
        """A variable's other dimensions. One of length 1 counts only if it has a position."""
        dims = [dim for dim in self.dims(name) if self.of(dim) not in (*RECORDS, "version")]
        return [dim for dim in dims if self.sizes[dim] != 1 or self._placed(dim)]

    def _placed(self, dim: str) -> bool:
        role = self.of(dim)
        if self.axes_only and role != "vertical":
            return False
        if role == "vertical":
            return any(dim in self.dims(name) and self.stated.get(name) == role for name in self.variables) or (
                self.numeric(dim)
            )
        return any(dim in self.dims(name) for name in self.geographic) or (role != "other" and self.numeric(dim))

    def at_record(self, name: str, record: Mapping[str, int]) -> xr.Variable:
        """A variable without its dimensions that count states, or that are of length 1 and mean nothing."""
        dropped = set(self.dims(name)) - set(self.space(name))
        return self.variables[name].isel({dim: record.get(dim, -1) for dim in dropped})
