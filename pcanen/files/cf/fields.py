"""The variables of a dataset that make one state together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcanen.files.cf.dimension import Dimension
from pcanen.files.cf.field import Field
from pcanen.files.cf.packing import Packing
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import Subgrid, split_space
from pcanen.files.cf.subgrid_finder import SubgridFinder
from pcanen.files.cf.vectors import vector_pairs
from pcanen.files.cf.vertical import fixed_levels, level_of
from pcanen.geometry.metric import unit_vectors, wrapped
from pcanen.geometry.repair import plausible

_SAME_REGION = 0.25  # how far apart the middles of two sets of points may be, as a share of their extent


def counted(roles: Roles, name: str) -> list[str]:
    """The dimensions along which a variable has other than one state."""
    return [dim for dim in roles.records(name) if roles.sizes[dim] != 1]


def describe_fields(roles: Roles, names: Sequence[str], label: str) -> tuple[dict[str, Field], dict[str, str]]:
    """The fields among `names` that are on one grid, staggered or not, and why each of the others is left out."""
    left_out, horizontal = {}, {}
    for name in sorted(names):
        stacked, dims = split_space(roles, name)
        if _tiled(roles, name):
            left_out[name] = "on a grid of several tiles; stack their cells along one dimension, as a mesh"
        elif len([dim for dim in stacked if roles.sizes[dim] > 1]) > 1:
            left_out[name] = f"on {stacked + dims}; keep time and at most three of space"
        else:
            horizontal[name] = dims
    components = {name: letter for pair in vector_pairs(roles) for name, letter in zip(pair, "uv", strict=True)}
    finder = SubgridFinder(roles, label)
    subgrids = {name: finder.of(name, components.get(name, "t")) for name in horizontal}
    if not subgrids:
        return {}, left_out

    def merit(name: str) -> tuple[bool, int, int, int, int]:
        subgrid = subgrids[name]
        company = (
            sum(own is subgrid for own in subgrids.values()) if len(subgrid.dims) == 1 and subgrid.spherical else 0
        )
        return subgrid.spherical, len(subgrid.dims), len(counted(roles, name)), company, roles.variables[name].size

    anchor = max(subgrids, key=merit)
    together = {subgrid: _on_one_grid(subgrid, subgrids[anchor]) for subgrid in set(subgrids.values())}
    fields: dict[str, Field] = {}
    levels: dict[str, Dimension] = {}
    for name, subgrid in subgrids.items():
        if set(counted(roles, name)) != set(counted(roles, anchor)):
            left_out[name] = "static" if not counted(roles, name) else f"not at the times of {anchor}"
        elif len(subgrid.dims) < len(subgrids[anchor].dims) and not subgrid.spherical:
            left_out[name] = "not a field"
        elif not together[subgrid]:
            left_out[name] = f"not on the grid of {anchor}"
        else:
            level = level_of(roles, name, split_space(roles, name)[0], label)
            fields[name] = _field(roles, name, subgrid, level and levels.setdefault(level.name, level))
    return fields, left_out


def _tiled(roles: Roles, name: str) -> bool:
    """Whether a variable's latitudes have three horizontal dimensions, as on a cubed sphere."""
    spans = [{dim for dim in roles.space(own) if roles.sizes[dim] > 1} for own in roles.geographic]
    return any(len(own) > 2 and own <= set(roles.dims(name)) and "vertical" not in map(roles.of, own) for own in spans)


def _field(roles: Roles, name: str, subgrid: Subgrid, level: Dimension | None) -> Field:
    variable = roles.variables[name]
    packing = Packing.of(variable, lambda: roles.at_record(name, {}).values)
    versions = next((dim for dim in roles.dims(name) if roles.of(dim) == "version"), None)
    return Field(name, variable, packing, subgrid, level, versions)


def rehoused(field: Field, roles: Roles) -> Field:
    """The same field in another dataset with the same coordinates."""
    return _field(roles, field.name, field.subgrid, field.level)


def _on_one_grid(subgrid: Subgrid, anchor: Subgrid) -> bool:
    """Whether two subgrids are the same, or are staggered from one another."""
    if subgrid is anchor:
        return True
    if len(subgrid.dims) != len(anchor.dims) or subgrid.spherical != anchor.spherical:
        return False
    if subgrid.spherical and len(subgrid.dims) == 1:  # a mesh's nodes and faces are numbered apart
        return False
    for own, other in zip(subgrid.dims, anchor.dims, strict=True):
        roles = {subgrid.roles.of(dim.name) for dim in (own, other)}
        if own.name != other.name and (abs(len(own) - len(other)) > 1 or (not subgrid.spherical and "other" in roles)):
            return False
        if own.coordinate and other.coordinate and own.units == other.units and len(other) > 1 and not own.ring:
            apart = own.values[:1] - other.values[:1]
            if np.abs(wrapped(apart) if own.angular else apart)[0] > 1.01 * np.diff(other.values).max():
                return False
    if not subgrid.spherical or subgrid.rectilinear:
        return True
    clouds = [unit_vectors(own[plausible(own)]) for own in (subgrid.positions({}), anchor.positions({}))]
    extent = float(np.ptp(clouds[1], axis=0).max())
    return math.dist(*(own.mean(axis=0) for own in clouds)) <= extent * max(_SAME_REGION, 1 / min(anchor.shape))


def adopted(fields: Mapping[str, Field], like: Mapping[str, Field]) -> dict[str, Field]:
    """`fields`, with the positions of `like` where a file leaves out its own, and their levels in the same order."""
    result = {}
    for name, field in fields.items():
        model = like.get(name, field)
        long = tuple(dim for dim in field.subgrid.dims if len(dim) > 1)
        if len(long) == len(model.subgrid.dims) < len(field.subgrid.dims):  # a section, of which only this says where
            field = replace(field, subgrid=Subgrid(field.subgrid.roles, long))
        elif _lacks_positions(field.subgrid, model.subgrid):
            field = replace(field, subgrid=model.subgrid)
        level = field.level
        if level is not None and model.level is not None and len(level) == len(model.level):
            if level.coordinate is None and not fixed_levels(fields[name].subgrid.roles, level):
                field = replace(field, level=replace(model.level, name=level.name, coordinate=None))
            elif _upside_down(fields[name], model):
                field = replace(field, level=level.reversed())
        result[name] = field
    return result


def _lacks_positions(subgrid: Subgrid, model: Subgrid) -> bool:
    """Whether `subgrid` has the dimensions of `model` and nothing that sets it apart, but says less."""
    theirs = {dim.name: dim for dim in model.dims if dim.name in model.roles.sizes}
    if subgrid.spherical or set(subgrid.names) != set(theirs):
        return False
    if any(len(dim.stored) != len(theirs[dim.name].stored) for dim in subgrid.dims):
        return False
    shared = [dim for dim in subgrid.dims if dim.coordinate and dim.coordinate == theirs[dim.name].coordinate]
    return all(np.allclose(dim.stored, theirs[dim.name].stored, rtol=1e-6) for dim in shared)


def _upside_down(field: Field, model: Field) -> bool:
    """Whether the same depths or heights rise in one and fall in the other."""
    assert field.level is not None and model.level is not None
    own, other = fixed_levels(field.subgrid.roles, field.level), fixed_levels(model.subgrid.roles, model.level)
    return any((own[kind][-1] - own[kind][0]) * (other[kind][-1] - other[kind][0]) < 0 for kind in own if kind in other)
