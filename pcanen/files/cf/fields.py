"""The variables of a dataset that make one state together."""

import math
from collections.abc import Sequence

import numpy as np

from pcanen.files.cf.dimension import Dimension
from pcanen.files.cf.field import Field
from pcanen.files.cf.packing import Packing
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import Subgrid, split_space
from pcanen.files.cf.subgrid_finder import SubgridFinder
from pcanen.files.cf.vectors import vector_pairs
from pcanen.files.cf.vertical import level_of
from pcanen.geometry.metric import unit_vectors, wrapped
from pcanen.geometry.repair import plausible

_SAME_REGION = 0.25  # how far apart the middles of two sets of points may be, as a share of their extent


def record_dims(roles: Roles, name: str) -> list[str]:
    """The dimensions along which a variable has other than one state."""
    return [dim for dim in roles.records(name) if roles.sizes[dim] != 1]


def describe_fields(roles: Roles, names: Sequence[str], label: str) -> tuple[dict[str, Field], dict[str, str]]:
    """The fields among `names` that are on any points of one grid or mesh, and why each other one is left out."""
    left_out = {name: reason for name in sorted(names) if (reason := _reason_by_shape(roles, name))}
    components = {name: letter for pair in vector_pairs(roles) for name, letter in zip(pair, "uv", strict=True)}
    finder = SubgridFinder(roles, label)
    subgrids = {name: finder.find(name, components.get(name, "t")) for name in sorted(names) if name not in left_out}
    if not subgrids:
        return {}, left_out

    main = _main_variable(roles, subgrids)
    on_main_grid = {subgrid: _on_one_grid(subgrid, subgrids[main]) for subgrid in set(subgrids.values())}
    fields: dict[str, Field] = {}
    levels: dict[str, Dimension] = {}
    for name, subgrid in subgrids.items():
        if set(record_dims(roles, name)) != set(record_dims(roles, main)):
            left_out[name] = f"not at the times of {main}" if record_dims(roles, name) else "static"
        elif len(subgrid.dims) < len(subgrids[main].dims) and not (subgrid.spherical or subgrid.is_mesh):
            left_out[name] = "not a field"
        elif not on_main_grid[subgrid]:
            left_out[name] = f"not on the grid of {main}"
        else:
            level = level_of(roles, name, split_space(roles, name)[0], label)
            fields[name] = make_field(roles, name, subgrid, level and levels.setdefault(level.name, level))
    return fields, left_out


def make_field(roles: Roles, name: str, subgrid: Subgrid, level: Dimension | None) -> Field:
    variable = roles.variables[name]
    packing = Packing.of(variable, lambda: roles.at_record(name, {}).values)
    versions = next((dim for dim in roles.dims(name) if roles.of(dim) == "version"), None)
    return Field(name, variable, packing, subgrid, level, versions)


def _reason_by_shape(roles: Roles, name: str) -> str | None:
    stacked, horizontal = split_space(roles, name)
    if sum(roles.sizes[dim] > 1 for dim in stacked) > 1:
        dim = min(stacked, key=lambda dim: (roles.of(dim) == "vertical", roles.sizes[dim]))
        return f"on {stacked + horizontal}; if {dim} counts tracers, set layout='{{dimensions: {{{dim}: category}}}}'"
    return None


def _main_variable(roles: Roles, subgrids: dict[str, Subgrid]) -> str:
    """The variable whose grid is the state's: the best placed and largest."""

    def rank(name: str) -> tuple[bool, int, int, int]:
        subgrid = subgrids[name]
        is_placed = subgrid.spherical or subgrid.is_mesh
        return is_placed, len(subgrid.dims), len(record_dims(roles, name)), roles.variables[name].size

    return max(subgrids, key=rank)


def _on_one_grid(subgrid: Subgrid, main: Subgrid) -> bool:
    """Whether two subgrids are the same, or are staggered from one another, or are points of one mesh."""
    if subgrid is main:
        return True
    if len(subgrid.dims) != len(main.dims) or subgrid.spherical != main.spherical:
        return False
    if subgrid.is_mesh or main.is_mesh:
        return subgrid.is_mesh and main.is_mesh
    if not all(_axes_interleave(subgrid, *pair) for pair in zip(subgrid.dims, main.dims, strict=True)):
        return False
    if not subgrid.spherical or subgrid.rectilinear:
        return True
    ours, theirs = (unit_vectors(points[plausible(points)]) for points in (subgrid.positions({}), main.positions({})))
    extent = float(np.ptp(theirs, axis=0).max())
    return math.dist(ours.mean(axis=0), theirs.mean(axis=0)) <= extent * max(_SAME_REGION, 1 / min(main.shape))


def _axes_interleave(subgrid: Subgrid, axis: Dimension, main: Dimension) -> bool:
    """Whether their lengths, and their first coordinates, differ by at most one cell."""
    if axis.name != main.name:
        unknown = not subgrid.spherical and "other" in (subgrid.roles.of(axis.name), subgrid.roles.of(main.name))
        if unknown or abs(len(axis) - len(main)) > 1:
            return False
    if axis.coordinate and main.coordinate and axis.units == main.units and len(main) > 1 and not axis.ring:
        offset = axis.values[:1] - main.values[:1]
        return not np.abs(wrapped(offset) if axis.angular else offset)[0] > 1.01 * np.diff(main.values).max()
    return True
