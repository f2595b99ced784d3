"""Latitudes and longitudes that a file implies: by CF's grid mappings, or by a mesh's nodes."""

from typing import Any

import numpy as np

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles, text
from pcanen.geometry.metric import degrees_of, unit_vectors
from pcanen.support.arrays import Floats
from pcanen.support.units import conversion, convertible

_CRS_STRINGS = ("epsg_code", "proj4_string", "proj4", "proj4text", "proj4string")
_MOST_FALSE_METRES = 4e7


def grid_mapping(roles: Roles, name: str) -> str | None:
    """The variable that describes the projection of variable `name`: the one it names, or the only one."""
    keys = ("grid_mapping_name", "crs_wkt", "spatial_ref", *_CRS_STRINGS)
    mappings = [other for other, variable in roles.variables.items() if any(text(variable, key) for key in keys)]
    named = text(roles.variables[name], "grid_mapping").replace(":", " ").split()[:1]
    chosen = [mapping for mapping in mappings if mapping in named] or mappings
    return chosen[0] if len(chosen) == 1 and not roles.axes_only else None


def unproject(roles: Roles, mapping: str, y: str, x: str, *, points: Floats | None = None) -> Floats | None:
    """(lat, lon) last, of the product of coordinates `y` and `x`, or of `points` (cells, 2) in their units.

    It is None if pyproj cannot read the mapping.
    """
    import pyproj

    attributes: dict[Any, Any] = dict(roles.variables[mapping].attrs)
    for key, name in (("false_easting", x), ("false_northing", y)):  # CF gives them in the axes' units, pyproj in m
        units = text(roles.variables[name], "units")
        if np.asarray(attributes.get(key, "")).dtype.kind in "fiu" and convertible(units, "m"):
            metres = float(np.ravel(attributes[key])[0]) * conversion(units, "m")[0]
            attributes[key] = metres if abs(metres) < _MOST_FALSE_METRES else attributes[key]
    crs_strings = [attributes[key] for key in _CRS_STRINGS if key in attributes]
    try:
        in_cf = not crs_strings or {"grid_mapping_name", "crs_wkt", "spatial_ref"} & attributes.keys()
        crs = pyproj.CRS.from_cf(attributes) if in_cf else pyproj.CRS.from_user_input(crs_strings[0])
        earth = crs.source_crs if crs.is_derived and crs.is_geographic else crs.geodetic_crs
        transformer = pyproj.Transformer.from_crs(crs, earth, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError):
        return None
    axes = []
    for axis, name in ((1, x), (0, y)):
        values = as_floats(roles.variables[name]) if points is None else points[:, axis]
        units = text(roles.variables[name], "units")
        if crs.is_projected and units.startswith("rad"):  # a geostationary satellite's scan angles
            values = values * float(attributes.get("perspective_point_height", 1))
        elif crs.is_projected and convertible(units, "m"):
            values = values * conversion(units, "m")[0] / crs.axis_info[0].unit_conversion_factor
        axes.append(values)
    eastings, northings = np.meshgrid(*axes) if points is None else axes
    lon, lat = transformer.transform(eastings, northings)
    positions = np.stack([lat, lon], axis=-1)
    return np.where(np.isfinite(positions), positions, np.nan)


def mesh_centres(roles: Roles, name: str) -> Floats | None:
    """(cells, 2): the latitudes and longitudes of the faces or edges of the UGRID mesh that variable `name` is on."""
    if (corners := mesh_corners(roles, name)) is None:
        return None
    nodes = [roles.along(corners[0], role) for role in ("lat", "lon")]
    if not all(nodes):
        return None
    positions = np.stack([as_floats(roles.variables[names[0]]) for names in nodes], axis=-1)
    return degrees_of(mean_of_corners(unit_vectors(positions), corners[1]))


def mesh_corners(roles: Roles, name: str) -> tuple[str, Floats] | None:
    """The dimension of a UGRID mesh's nodes, and the nodes (cells, corners) of each cell of variable `name`."""
    variable = roles.variables[name]
    mesh = roles.variables.get(text(variable, "mesh"))
    if mesh is None:
        return None
    nodes = [axis for axis in text(mesh, "node_coordinates").split() if axis in roles.variables]
    table = roles.variables.get(text(mesh, f"{text(variable, 'location')}_node_connectivity"))
    if table is None or not nodes:
        return None
    cells = [dim for dim in table.dims if dim in variable.dims]
    return roles.dims(nodes[0])[0], as_floats(table.transpose(*cells, ...)) - float(text(table, "start_index") or 0)


def mean_of_corners(points: Floats, corners: Floats) -> Floats:
    """A corner that is negative or NaN is absent."""
    present = corners >= 0
    total = (points[np.where(present, corners, 0).astype(np.intp)] * present[..., None]).sum(axis=1)
    return np.asarray(total / present.sum(axis=1, keepdims=True))
