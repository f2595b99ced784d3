"""Quantities that a model keeps in one variable, along a dimension, as variables of their own."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pcanen.files.cf.roles import TRACER_OF, Roles
from pcanen.files.cf.selection import is_field
from pcanen.support.errors import PcanenError


def split_tracers(roles: Roles, label: str) -> xr.Dataset:
    """The dataset with a variable for each tracer, beside the one that holds them all."""
    tracers = {}
    for name, whole in roles.variables.items():
        if (dim := _tracer_dimension(roles, name)) is None:
            continue
        names = roles.layout.variable(name).tracers or [f"{name}_{word}" for word in _labels(roles, dim)]
        if len(set(names) - roles.variables.keys()) != roles.sizes[dim] or len(names) != roles.sizes[dim]:
            raise PcanenError(
                f"{name} of {label} has {roles.sizes[dim]} tracers along {dim}; "
                f"list as many new names under variables.{name}.tracers in the layout"
            )
        for index, own_name in enumerate(names):
            tracer = tracers[own_name] = whole.isel({dim: index})
            tracer.attrs = {**whole.attrs, **roles.layout.variable(own_name).attributes}
            tracer.encoding = {key: value for key, value in whole.encoding.items() if "chunk" not in key}
            tracer.encoding[TRACER_OF] = name, dim, index
    return roles.dataset.assign(tracers) if tracers else roles.dataset


def _tracer_dimension(roles: Roles, name: str) -> str | None:
    """The dimension of categories of a field that has levels too, or whose tracers the layout names."""
    dims = [dim for dim in roles.dims(name) if _counts_categories(roles, dim)]
    if len(dims) != 1 or not is_field(roles, name):
        return None
    if roles.layout.variable(name).tracers:
        return dims[0]
    others = [roles.of(dim) for dim in roles.space(name) if dim != dims[0] and roles.of(dim) != "tile"]
    has_levels = len(others) > 2 or (len(others) == 2 and bool({"vertical", "cell"} & set(others)))
    return dims[0] if has_levels else None


def _counts_categories(roles: Roles, dim: str) -> bool:
    if (stated := roles.layout.dimension(dim).role) is not None:
        return stated == "category"
    return roles.vocabulary.knows("tracers", dim)


def _labels(roles: Roles, dim: str) -> list[str]:
    """The dimension's coordinate, if that is text, and else a count from 0."""
    if dim in roles.variables and roles.variables[dim].dtype.kind in "SUO" and roles.dims(dim) == (dim,):
        return [re.sub(r"\W+", "_", word.strip()) for word in roles.variables[dim].values.astype(str)]
    return list(map(str, range(roles.sizes[dim])))


def with_tracers(roles: Roles, names: Sequence[str]) -> list[str]:
    """`names`, with its tracers in place of each variable that holds some."""
    held = {name: [tracer for tracer, place in roles.tracers.items() if place.whole == name] for name in names}
    return [own for name in names for own in held[name] or [name]]


def join_tracers(roles: Roles, analysis: xr.Dataset, analysed: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """`analysis` with the tracers put back in the variables that hold them, and the names of what has changed."""
    wholes: dict[str, xr.Variable] = {}
    for name in roles.tracers.keys() & set(analysed):
        whole, dim, index = roles.tracers[name]
        if whole not in wholes:
            wholes[whole] = analysis.variables[whole].copy(data=np.array(analysis.variables[whole].values))
        wholes[whole][{dim: index}] = analysis.variables[name]
    names = [name for name in analysed if name not in roles.tracers]
    return analysis.assign(wholes) if wholes else analysis, [*names, *sorted(wholes)]
