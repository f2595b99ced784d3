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


def unproject(roles: Roles, mapping: str, y: str, x: str) -> Floats | None:
    """(lat, lon) last, of the product of coordinates `y` and `x`; None if pyproj cannot read the mapping."""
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
    for name in (x, y):
        values, units = as_floats(roles.variables[name]), text(roles.variables[name], "units")
        if crs.is_projected and units.startswith("rad"):  # a geostationary satellite's scan angles
            values = values * float(attributes.get("perspective_point_height", 1))
        elif crs.is_projected and convertible(units, "m"):
            values = values * conversion(units, "m")[0] / crs.axis_info[0].unit_conversion_factor
        axes.append(values)
    eastings, northings = np.meshgrid(*axes)
    lon, lat = transformer.transform(eastings, northings)
    positions = np.stack([lat, lon], axis=-1)
    return np.where(np.isfinite(positions), positions, np.nan)


def mesh_centres(roles: Roles, name: str) -> Floats | None:
    """(cells, 2): the centres of the faces or edges of the UGRID mesh that variable `name` is on."""
    variable = roles.variables[name]
    mesh = roles.variables.get(text(variable, "mesh"))
    if mesh is None:
        return None
    nodes = {roles.geographic.get(axis): axis for axis in text(mesh, "node_coordinates").split()}
    table = roles.variables.get(text(mesh, f"{text(variable, 'location')}_node_connectivity"))
    if table is None or not {"lat", "lon"} <= nodes.keys():
        return None
    cells = [dim for dim in table.dims if dim in variable.dims]
    corners = as_floats(table.transpose(*cells, ...)) - float(text(table, "start_index") or 0)
    present = corners >= 0
    vectors = unit_vectors(np.stack([as_floats(roles.variables[nodes[role]]) for role in ("lat", "lon")], axis=-1))
    total = (vectors[np.where(present, corners, 0).astype(np.intp)] * present[..., None]).sum(axis=1)
    return degrees_of(total / np.linalg.norm(total, axis=-1, keepdims=True))
