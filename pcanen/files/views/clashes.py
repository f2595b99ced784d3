"""Files of one state that use one name for different points, as NEMO's for T, U and V points do."""

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import RECORDS, Roles
from pcanen.files.cf.selection import is_field
from pcanen.files.cf.vectors import vector_pairs


def rename_dimensions(roles: Roles, earlier: Roles, number: int) -> dict[str, str]:
    """New names for the dimensions of file `number` that have another length or other values in the `earlier` files.

    Each takes the name of the earlier dimension that is the same as it, if there is one.
    """

    def agree(dim: str, other: str) -> bool:
        if roles.sizes[dim] != earlier.sizes[other]:
            return False
        are_axes = roles.numeric(dim) and earlier.numeric(other) and roles.of(dim) not in RECORDS
        return not are_axes or _are_equal(roles.variables[dim], earlier.variables[other])

    new_names: dict[str, str] = {}
    for dim in [dim for dim in roles.sizes if dim in earlier.sizes and not agree(dim, dim)]:
        free = [other for other in earlier.sizes if other not in (*roles.sizes, *new_names.values())]
        twins = [other for other in free if earlier.of(other) == roles.of(dim) != "other" and agree(dim, other)]
        new_names[dim] = twins[0] if twins and roles.numeric(dim) else f"{dim}_{number}"
    return new_names


def with_own_positions(roles: Roles, earlier: Roles, number: int) -> xr.Dataset:
    """The dataset, with other names for its positions if the `earlier` files have different ones by those names."""
    positions = [name for name in (*roles.geographic, *sum(roles.planes.values(), ())) if name not in roles.sizes]
    shared = [name for name in positions if earlier.numeric(name) and roles.dims(name)]
    ours, theirs = ({name: own.at_record(name, {}) for name in shared} for own in (roles, earlier))
    if all(ours[name].dims == theirs[name].dims and _are_equal(ours[name], theirs[name]) for name in shared):
        return roles.dataset
    components = {letter for pair in vector_pairs(roles) for name, letter in zip(pair, "uv", strict=True) if name}
    points = components.pop() if len(components) == 1 else str(number)  # the letter tells which mask is theirs
    points = str(number) if f"{shared[0]}_{points}" in earlier.variables else points
    new_names = {name: f"{name}_{points}" for name in shared}
    dataset = roles.dataset.rename(new_names).copy()
    for name in roles.variables.keys() - set(positions):
        if is_field(roles, name):
            own = [other for other in shared if set(roles.space(other)) <= set(roles.dims(name))]
            listed = [new_names.get(other, other) for other in dict.fromkeys([*roles.listed_coordinates(name), *own])]
            dataset.variables[name].attrs.pop("coordinates", None)
            dataset.variables[name].encoding["coordinates"] = " ".join(listed) or None
    return dataset


def _are_equal(one: xr.Variable, other: xr.Variable) -> bool:
    return one.shape == other.shape and np.allclose(as_floats(one), as_floats(other), 1e-7, 0, equal_nan=True)
