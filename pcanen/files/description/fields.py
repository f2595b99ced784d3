"""The variables of a dataset that make one state together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcanen.files.description.dimension import Dimension
from pcanen.files.description.field import Field
from pcanen.files.description.finding import Sites
from pcanen.files.description.packing import Packing
from pcanen.files.description.roles import Roles
from pcanen.files.description.sites import Site, split_space
from pcanen.files.description.vectors import vector_pairs
from pcanen.files.description.vertical import fixed_levels, level_of
from pcanen.geometry.metric import unit_vectors, wrapped
from pcanen.geometry.repair import plausible

_SAME_REGION = 0.25  # how far apart the middles of two sets of points may be, as a share of their extent


def counted(roles: Roles, name: str) -> list[str]:
    """The dimensions along which a variable has other than one state."""
    return [dim for dim in roles.records(name) if roles.sizes[dim] != 1]


def describe_fields(roles: Roles, names: Sequence[str], owner: str) -> tuple[dict[str, Field], dict[str, str]]:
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
    finder = Sites(roles, owner)
    sites = {name: finder.of(name, components.get(name, "t")) for name in horizontal}
    if not sites:
        return {}, left_out

    def merit(name: str) -> tuple[bool, int, int, int, int]:
        site = sites[name]
        company = sum(own is site for own in sites.values()) if len(site.dims) == 1 and site.spherical else 0
        return site.spherical, len(site.dims), len(counted(roles, name)), company, roles.variables[name].size

    anchor = max(sites, key=merit)
    together = {site: _on_one_grid(site, sites[anchor]) for site in set(sites.values())}
    fields: dict[str, Field] = {}
    levels: dict[str, Dimension] = {}
    for name, site in sites.items():
        if set(counted(roles, name)) != set(counted(roles, anchor)):
            left_out[name] = "static" if not counted(roles, name) else f"not at the times of {anchor}"
        elif len(site.dims) < len(sites[anchor].dims) and not site.spherical:
            left_out[name] = "not a field"
        elif not together[site]:
            left_out[name] = f"not on the grid of {anchor}"
        else:
            level = level_of(roles, name, split_space(roles, name)[0], owner)
            fields[name] = _field(roles, name, site, level and levels.setdefault(level.name, level))
    return fields, left_out


def _tiled(roles: Roles, name: str) -> bool:
    """Whether a variable's latitudes have three horizontal dimensions, as on a cubed sphere."""
    spans = [{dim for dim in roles.space(own) if roles.sizes[dim] > 1} for own in roles.geographic]
    return any(len(own) > 2 and own <= set(roles.dims(name)) and "vertical" not in map(roles.of, own) for own in spans)


def _field(roles: Roles, name: str, site: Site, level: Dimension | None) -> Field:
    variable = roles.variables[name]
    packing = Packing.of(variable, lambda: roles.at_record(name, {}).values)
    versions = next((dim for dim in roles.dims(name) if roles.of(dim) == "version"), None)
    return Field(name, variable, packing, site, level, versions)


def rehoused(field: Field, roles: Roles) -> Field:
    """The same field in another dataset with the same coordinates."""
    return _field(roles, field.name, field.site, field.level)


def _on_one_grid(site: Site, anchor: Site) -> bool:
    """Whether two sites are the same, or are staggered from one another."""
    if site is anchor:
        return True
    if len(site.dims) != len(anchor.dims) or site.spherical != anchor.spherical:
        return False
    if site.spherical and len(site.dims) == 1:  # a mesh's nodes and faces are numbered apart
        return False
    for own, other in zip(site.dims, anchor.dims, strict=True):
        roles = {site.roles.of(dim.name) for dim in (own, other)}
        if own.name != other.name and (abs(len(own) - len(other)) > 1 or (not site.spherical and "other" in roles)):
            return False
        if own.coordinate and other.coordinate and own.units == other.units and len(other) > 1 and not own.ring:
            apart = own.values[:1] - other.values[:1]
            if np.abs(wrapped(apart) if own.angular else apart)[0] > 1.01 * np.diff(other.values).max():
                return False
    if not site.spherical or site.rectilinear:
        return True
    clouds = [unit_vectors(own[plausible(own)]) for own in (site.positions({}), anchor.positions({}))]
    extent = float(np.ptp(clouds[1], axis=0).max())
    return math.dist(*(own.mean(axis=0) for own in clouds)) <= extent * max(_SAME_REGION, 1 / min(anchor.shape))


def adopted(fields: Mapping[str, Field], like: Mapping[str, Field]) -> dict[str, Field]:
    """`fields`, with the positions of `like` where a file leaves out its own, and their levels in the same order."""
    result = {}
    for name, field in fields.items():
        model = like.get(name, field)
        long = tuple(dim for dim in field.site.dims if len(dim) > 1)
        if len(long) == len(model.site.dims) < len(field.site.dims):  # a section, of which only this says where
            field = replace(field, site=Site(field.site.roles, long))
        elif _lacks_positions(field.site, model.site):
            field = replace(field, site=model.site)
        level = field.level
        if level is not None and model.level is not None and len(level) == len(model.level):
            if level.coordinate is None and not fixed_levels(fields[name].site.roles, level):
                field = replace(field, level=replace(model.level, name=level.name, coordinate=None))
            elif _upside_down(fields[name], model):
                field = replace(field, level=level.reversed())
        result[name] = field
    return result


def _lacks_positions(site: Site, model: Site) -> bool:
    """Whether `site` has the dimensions of `model` and nothing that sets it apart, but says less."""
    theirs = {dim.name: dim for dim in model.dims if dim.name in model.roles.sizes}
    if site.spherical or set(site.names) != set(theirs):
        return False
    if any(len(dim.stored) != len(theirs[dim.name].stored) for dim in site.dims):
        return False
    shared = [dim for dim in site.dims if dim.coordinate and dim.coordinate == theirs[dim.name].coordinate]
    return all(np.allclose(dim.stored, theirs[dim.name].stored, rtol=1e-6) for dim in shared)


def _upside_down(field: Field, model: Field) -> bool:
    """Whether the same depths or heights rise in one and fall in the other."""
    assert field.level is not None and model.level is not None
    own, other = fixed_levels(field.site.roles, field.level), fixed_levels(model.site.roles, model.level)
    return any((own[kind][-1] - own[kind][0]) * (other[kind][-1] - other[kind][0]) < 0 for kind in own if kind in other)
