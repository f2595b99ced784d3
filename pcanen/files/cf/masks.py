"""Land that a file marks with a mask, or with a fill value that it does not declare."""

import re

import numpy as np

from pcanen.files.cf.dimension import Dimension
from pcanen.files.cf.roles import Roles, text
from pcanen.files.cf.subgrid import Subgrid, point_type, split_space
from pcanen.support.arrays import Array, Booleans

_MASK_NAMES = r"\w*mask\w*|lsm|land|sea|ocean|kmt|mbathy"
# Nines, powers of ten, the ends of a short integer, and HYCOM's 2^100.
_FILLS = re.compile(r"9\.9+0*e\+\d+|1\.0+e\+(0[4-9]|[1-9]\d)|3\.276[78]0e\+04|1\.26765e\+30")


def marked_land(subgrid: Subgrid, level: Dimension | None, values: Array) -> Booleans:
    """Where a variable with these `values`, (levels, *subgrid.shape), is on land."""
    land = np.zeros(values.shape, bool)
    for found in (_masked_land(subgrid, level, values), undeclared_fill(values)):
        if found is not None:
            land |= found
    return land


def undeclared_fill(values: Array) -> Booleans | None:
    """The cells that hold a number such as -999, if that is far beyond all the others."""
    for extreme in (float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))):
        if abs(extreme) < 99 or not _FILLS.fullmatch(f"{abs(extreme):.5e}"):
            continue
        others = values[np.isfinite(values) & (values != extreme)]
        if others.size and np.ptp(others) > 0:
            gap = np.abs(others - extreme).min()
            negative_among_positives = extreme < 0 <= others.min()
            if gap > 2 * np.abs(others).max() or (negative_among_positives and gap > np.ptp(others)):
                return values == extreme
    return None


def _masked_land(subgrid: Subgrid, level: Dimension | None, values: Array) -> Booleans | None:
    """An ocean model's mask is trusted, and a face between two cells is water only if both are.

    Any other mask may be an atmosphere's, so it counts only if the variable is one constant on one side of it.
    """
    roles = subgrid.roles
    trusted = [name for name in _ocean_masks(roles) if _mask_fits(subgrid, level, len(values), name)]
    trusted.sort(key=lambda name: -roles.variables[name].ndim)
    for points in (subgrid.point_type, "t"):
        for name in trusted:
            if point_type(name) == points and (water := _read_mask(subgrid, level, name, values.shape)).any():
                return ~water

    for name, variable in roles.variables.items():
        is_mask = text(variable, "standard_name").endswith("binary_mask") or re.fullmatch(_MASK_NAMES, name.lower())
        if is_mask and _mask_fits(subgrid, level, len(values), name):
            ones = _read_mask(subgrid, level, name, values.shape)
            for side in (~ones, ones):
                if _range(values[side]) == 0 and _range(values[~side]) > 0 and side.sum() > len(side):
                    return side
    return None


def _ocean_masks(roles: Roles) -> list[str]:
    """The masks that are 1 on water, in a file of an ocean model."""
    standard_names = {name: text(variable, "standard_name") for name, variable in roles.variables.items()}
    has_air = any(re.search(r"air_|wind|precipitation", standard) for standard in standard_names.values())
    has_sea = any(standard.startswith("sea_water") for standard in standard_names.values())
    masks = [name for name in roles.variables if roles.vocabulary.knows("masks", name)]
    if has_sea and not has_air:
        masks += [name for name, standard in standard_names.items() if standard == "sea_binary_mask"]
    return masks


def _mask_fits(subgrid: Subgrid, level: Dimension | None, level_count: int, name: str) -> bool:
    roles = subgrid.roles
    stacked, horizontal = split_space(roles, name)
    if level is not None and any(roles.sizes[dim] not in (1, level_count) for dim in stacked):
        return False
    return roles.numeric(name) and len(horizontal) == len(subgrid.dims) and subgrid.is_beside(name)


def _read_mask(subgrid: Subgrid, level: Dimension | None, name: str, shape: tuple[int, ...]) -> Booleans:
    """Where the mask is 1. Carried to a face between a 0 and a 1, it is a half."""
    stacked = split_space(subgrid.roles, name)[0]
    ones = subgrid.read(name, {}, stacked[0] if stacked and level is not None else None) > 0.75
    if level is not None and len(ones) > 1:
        ones = ones[level.order]
    return np.broadcast_to(ones, shape)


def _range(values: Array) -> float:
    """NaN if there are no values."""
    return float(np.fmax.reduce(values, initial=np.nan) - np.fmin.reduce(values, initial=np.nan))
