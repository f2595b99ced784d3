"""The vectors that a file stores along its grid, and the angle that turns them to east and north."""

import re

import numpy as np

from pcanen.arrays import Floats
from pcanen.files.cf.roles import Roles, standard_name, text, title
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.geometry.metric import unit_vectors
from pcanen.units import convertible, stated

_OTHER_HALVES = {"vozocrtx": "vomecrty", "sozotaux": "sometauy", "sustr": "svstr", "taux": "tauy", "siu": "siv"}
_OTHER_HALVES |= {"ssu": "ssv", "SSU": "SSV", "tauuo": "tauvo", "water_u": "water_v", "sivelu": "sivelv"}
# A cosine, its sine, and the sign that makes their angle anticlockwise from east: WRF, MITgcm twice, NEMO, MOM6.
_ROTATIONS = (
    ("cosalpha", "sinalpha", 1),
    ("cs", "sn", 1),
    ("anglecs", "anglesn", 1),
    ("gcost", "gsint", 1),
    ("cos_rot", "sin_rot", -1),
)


def vector_pairs(roles: Roles) -> list[tuple[str | None, str | None]]:
    """The x and y components of each vector along the grid. One that is not in the dataset is None."""
    halves: dict[str, list[str | None]] = {}
    for name in roles.variables:
        if found := _component(roles, name):
            quantity, index = found
            if halves.setdefault(quantity, [None, None])[index] is None:
                halves[quantity][index] = name
    return [(x, y) for x, y in halves.values()]


def _component(roles: Roles, name: str) -> tuple[str, int] | None:
    """A key that both components of a vector share, and 0 for x or 1 for y."""
    variable = roles.variables[name]
    standard = re.sub(r"_at_\w_location", "", standard_name(variable))
    if name in roles.coordinates or re.search(r"(?<!grid_)(east|north)ward", f"{name} {standard or title(variable)}"):
        return None
    for first, second in _OTHER_HALVES.items():
        if name in (first, second):
            return first, int(name == second)
    along = re.search(r"(?:^|_)(x|y|grid_eastward|grid_northward)_(?=wind|velocity|stress)", standard)
    units = text(variable, "units")
    if name[0] in "uvUV":
        other = name[0].translate(str.maketrans("uvUV", "vuVU")) + name[1:]
        if along or ((other in roles.variables or len(name) <= 2) and (not stated(units) or convertible(units, "m/s"))):
            return min(name, other), int(name[0] in "vV")
    if along is None:
        return None
    return f"{standard.replace(along[0], '_', 1)} {variable.ndim}", int(along[1] in ("y", "grid_northward"))


def angle(subgrid: Subgrid, record: Record) -> Floats | None:
    """Radians anticlockwise from east to the grid's x direction, if the file states it or its projection implies it."""
    roles = subgrid.roles
    if subgrid.rectilinear or not subgrid.spherical or len(subgrid.dims) == 1:
        return None
    for name, variable in roles.variables.items():
        named = name.lower() in ("angle", "anglet") or text(variable, "standard_name").endswith("from_east_to_x")
        if named and roles.numeric(name) and subgrid.reaches(name):
            units = text(variable, "units").lower()
            degrees = units.startswith("deg") if stated(units) else None
            return subgrid.read_angle(name, record, degrees=degrees)
    spelled = {name.lower(): name for name in roles.variables}
    for cosine, sine, sign in _ROTATIONS:
        cosine, sine = spelled.get(cosine, ""), spelled.get(sine, "")
        if roles.numeric(cosine) and roles.numeric(sine) and subgrid.reaches(cosine):
            return np.broadcast_to(
                sign * np.arctan2(subgrid.read(sine, record), subgrid.read(cosine, record))[0], subgrid.shape
            )
    return _along_x(subgrid, record) if subgrid.projected and subgrid.shape[1] > 1 else None


def _along_x(subgrid: Subgrid, record: Record) -> Floats:
    positions = subgrid.positions(record)
    step = np.gradient(unit_vectors(positions), axis=1, edge_order=2 if subgrid.shape[1] > 2 else 1)
    lat, lon = np.moveaxis(np.radians(positions), -1, 0)
    eastward = step[..., 1] * np.cos(lon) - step[..., 0] * np.sin(lon)
    northward = step[..., 2] * np.cos(lat) - np.sin(lat) * (step[..., 0] * np.cos(lon) + step[..., 1] * np.sin(lon))
    return np.arctan2(northward, eastward)
