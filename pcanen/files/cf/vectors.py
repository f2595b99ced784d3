"""The vectors that a file stores along its grid, and the angle that turns them to east and north."""

import re

import numpy as np

from pcanen.files.cf.roles import Roles, standard_name, text, title
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.geometry.metric import unit_vectors
from pcanen.support.arrays import Floats
from pcanen.support.units import convertible, stated


def vector_pairs(roles: Roles) -> list[tuple[str | None, str | None]]:
    """The x and y components of each vector along the grid. One that is not in the dataset is None."""
    vectors: dict[str, list[str | None]] = {}
    for name in roles.variables:
        if found := _component(roles, name):
            key, axis = found
            components = vectors.setdefault(key, [None, None])
            components[axis] = components[axis] or name
    return [(x, y) for x, y in vectors.values()]


def _component(roles: Roles, name: str) -> tuple[str, int] | None:
    """A key that both components of a vector share, and 0 for x or 1 for y."""
    variable = roles.variables[name]
    standard = re.sub(r"_at_\w_location", "", standard_name(variable))
    if name in roles.coordinates or re.search(r"(?<!grid_)(east|north)ward", f"{name} {standard or title(variable)}"):
        return None
    for x_name, y_name in roles.vocabulary.vectors:
        if name in (x_name, y_name):
            return x_name, int(name == y_name)
    along_grid = re.search(r"(?:^|_)(x|y|grid_eastward|grid_northward)_(?=wind|velocity|stress)", standard)
    if name[0] in "uvUV":
        partner = name[0].translate(str.maketrans("uvUV", "vuVU")) + name[1:]
        units = text(variable, "units")
        may_be_velocity = not stated(units) or convertible(units, "m/s")
        if along_grid or (may_be_velocity and (partner in roles.variables or len(name) <= 2)):
            return min(name, partner), int(name[0] in "vV")
    if along_grid is None:
        return None
    key = f"{standard.replace(along_grid[0], '_', 1)} {variable.ndim}"
    return key, int(along_grid[1] in ("y", "grid_northward"))


def grid_angle(subgrid: Subgrid, record: Record, along_y: bool = False) -> Floats | None:
    """Radians anticlockwise from east to the grid's x direction, if the file states it or its projection implies it.

    The lines of a cubed sphere do not cross at right angles. At the points of components `along_y` on its D grid, the
    angle is a quarter turn less than that of the y direction.
    """
    roles = subgrid.roles
    if subgrid.rectilinear or not subgrid.spherical:
        return None
    for name, variable in roles.variables.items():
        is_angle = roles.vocabulary.knows("angles", name) or text(variable, "standard_name").endswith("from_east_to_x")
        if is_angle and roles.numeric(name) and subgrid.is_beside(name):
            units = text(variable, "units").lower()
            return subgrid.read_angle(name, record, degrees=units.startswith("deg") if stated(units) else None)

    spellings = {name.lower(): name for name in roles.variables}
    for cosine_name, sine_name in roles.vocabulary.rotations:
        cosine = spellings.get(cosine_name.lower(), "")
        sine = spellings.get(sine_name.lower().removeprefix("-"), "")
        if roles.numeric(cosine) and roles.numeric(sine) and subgrid.is_beside(cosine):
            angle = np.arctan2(subgrid.read(sine, record), subgrid.read(cosine, record))[0]
            return np.broadcast_to(-angle if sine_name.startswith("-") else angle, subgrid.shape)
    if not subgrid.projected or len(subgrid.dims[-1]) == 1:
        return None
    if along_y and subgrid.tiled and roles.layout.arakawa == "D":
        return _angle_of_lines(subgrid, record, -2) - np.pi / 2
    return _angle_of_lines(subgrid, record, -1)


def _angle_of_lines(subgrid: Subgrid, record: Record, axis: int) -> Floats:
    positions = subgrid.positions(record).reshape(*map(len, subgrid.dims), 2)
    step = np.gradient(unit_vectors(positions), axis=axis - 1, edge_order=2 if len(subgrid.dims[axis]) > 2 else 1)
    lat, lon = np.moveaxis(np.radians(positions), -1, 0)
    eastward = step[..., 1] * np.cos(lon) - step[..., 0] * np.sin(lon)
    northward = step[..., 2] * np.cos(lat) - np.sin(lat) * (step[..., 0] * np.cos(lon) + step[..., 1] * np.sin(lon))
    return np.arctan2(northward, eastward).reshape(subgrid.shape)
