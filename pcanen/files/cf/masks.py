"""Land that a file marks with a variable of its own, or with a number that stands out."""

import re

import numpy as np

from pcanen.arrays import Array, Booleans
from pcanen.files.cf.dimension import Dimension
from pcanen.files.cf.roles import text
from pcanen.files.cf.subgrid import Subgrid, point_type, split_space

_OCEAN_MODELS = r"mask_(rho|u|v|psi)|[tuv]mask(util)?|wet(_[uvc])?"  # 1 on water, whatever their attributes say
_OTHERS = r"\w*mask\w*|lsm|land|sea|ocean|kmt|mbathy"
_FILL = re.compile(r"9\.9+0*e\+\d+|1\.0+e\+(0[4-9]|[1-9]\d)|3\.276[78]0e\+04|1\.26765e\+30")  # the last is HYCOM's


def marked_land(subgrid: Subgrid, level: Dimension | None, values: Array) -> Booleans | None:
    """Where a variable with these `values` is on land by the dataset's masks, or by a fill that it does not declare."""
    masked, filled = _masked(subgrid, level, values), _filled(values)
    return masked if filled is None else filled if masked is None else masked | filled


def _filled(values: Array) -> Booleans | None:
    """The cells that hold a number such as -999, if that is far beyond all the others."""
    for extreme in (float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))):
        if abs(extreme) >= 99 and _FILL.fullmatch(f"{abs(extreme):.5e}"):
            rest = values[np.isfinite(values) & (values != extreme)]
            if rest.size and np.ptp(rest) > 0:
                gap = np.abs(rest - extreme).min()
                if gap > 2 * np.abs(rest).max() or (extreme < 0 <= rest.min() and gap > np.ptp(rest)):
                    return values == extreme
    return None


def _masked(subgrid: Subgrid, level: Dimension | None, values: Array) -> Booleans | None:
    """Where a variable with these `values`, (levels, *subgrid.shape), is on land by the dataset's masks.

    An ocean model's mask is believed, and a face between two cells is water only if both are. Any other
    mask may be an atmosphere's, so it counts only if the variable is one constant on one side of it.
    """
    roles = subgrid.roles
    level_name = None if level is None else level.name

    def fits(name: str) -> bool:
        stacked, horizontal = split_space(roles, name)
        foreign = level_name is not None and any(roles.sizes[own] not in (1, len(values)) for own in stacked)
        return roles.numeric(name) and len(horizontal) == len(subgrid.dims) and subgrid.reaches(name) and not foreign

    def water(name: str) -> Booleans:
        stacked = split_space(roles, name)[0]
        wet = subgrid.read(name, {}, stacked[0] if stacked and level is not None else None) > 0.75
        return np.broadcast_to(wet[level.order] if level is not None and len(wet) > 1 else wet, values.shape)

    standard_names = {name: text(variable, "standard_name") for name, variable in roles.variables.items()}
    ocean = not any(re.search(r"air_|wind|precipitation", own) for own in standard_names.values())
    ocean &= any(own.startswith("sea_water") for own in standard_names.values())
    believed = [name for name in roles.variables if re.fullmatch(_OCEAN_MODELS, name.lower())]
    believed += [name for name, standard in standard_names.items() if ocean and standard == "sea_binary_mask"]
    believed = list(filter(fits, believed))
    for wanted in (subgrid.point_type, "t"):
        for name in sorted(believed, key=lambda own: -roles.variables[own].ndim):
            if point_type(name) == wanted and (wet := water(name)).any():
                return ~wet
    for name, standard in standard_names.items():
        if (standard.endswith("binary_mask") or re.fullmatch(_OTHERS, name.lower())) and fits(name):
            wet = water(name)
            for side in (~wet, wet):
                if _spread(values[side]) == 0 and _spread(values[~side]) > 0 and side.sum() > len(side):
                    return side
    return None


def _spread(values: Array) -> float:
    """NaN if there are no values."""
    return float(np.fmax.reduce(values, initial=np.nan) - np.fmin.reduce(values, initial=np.nan))
