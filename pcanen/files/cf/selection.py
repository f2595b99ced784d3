"""Which variables of a dataset are a model's state, and why the others are not."""

import re

import numpy as np

from pcanen.files.cf.formulas import formula_terms
from pcanen.files.cf.roles import Roles, standard_name, text, title
from pcanen.units import stated

_STATIC_STANDARD_NAMES = (
    r"\w*(_mask|sea_floor_depth\w*|cell_area|coriolis_parameter|_of_cell_[xy]_size)|surface_altitude"
    r"|(land|sea)_area_fraction|angle_of_rotation\w*|region|area_type|soil_type"
)
_STATIC_TITLES = (
    r"bathymetr|coriolis|map scale factor|terrain height|orography|^base[ -]state|coordinates? metric"
    r"|^(\w+[ /-]){0,2}mask\b"
    r"|angle between|(co)?sine of (the )?(map|clockwise)|cell area|area of .*cells?|sea floor depth|ocean depth"
)
_STATIC_NAMES = (
    r"(\w+_)?mask(_\w+)?|[tuvf]mask\w*|mask[csw]|(land|lake)mask|xland|lsm|wet(_[uvc])?|hfac[csw]|p[mn]|anglet?"
    r"|mapfac_\w+|(cos|sin)(alpha|_rot)|angle(cs|sn)|e[12][tuvf]|e3[tuvw]_0|ff_[tf]|[tu]?area(cell[oa]|_[tuv])?"
    r"|d[xy](t|u|c[uv])|bathy\w*|deptho|orog|topo\w*|gdep[tuvw]\w*|phb|pb|mub|z_(rho|r|w)|[xy]_(rho|u|v|psi)|nav_lev"
)
_UNDESCRIBED = "integers with no units"  # codes, unless a file has nothing else
_CODES = r"(\w+_)?(flags?|qc|quality\w*|count|index|id|category|type)|ivgtyp|isltyp|lu_index"


def reason_to_leave(roles: Roles, name: str) -> str | None:
    """Why a variable is not analysed unless it is asked for, or None if it is."""
    variable = roles.variables[name]
    if name in roles.cell_bounds or name in roles.coordinates or name in roles.geographic:
        return "a coordinate"
    if not is_field(roles, name):
        return "not a field"
    said = variable.encoding | variable.attrs
    standard = standard_name(variable)
    static = re.fullmatch(_STATIC_STANDARD_NAMES, standard) or (
        not standard and re.fullmatch(_STATIC_NAMES, name.lower())
    )
    if static or (re.search(_STATIC_TITLES, title(variable)) and not standard) or name in _fixed_terms(roles):
        return "static"
    whole = (
        np.dtype(said.get("dtype", variable.dtype)).kind in "iu" and not {"scale_factor", "add_offset"} & said.keys()
    )
    measured = stated(text(variable, "units")) or standard
    coded = {"flag_values", "flag_masks", "flag_meanings", "cf_role"} & said.keys() or standard.endswith("status_flag")
    if coded or (re.fullmatch(_CODES, name.lower()) and whole):
        return "codes or counts"
    return _UNDESCRIBED if whole and not measured else None


def is_field(roles: Roles, name: str) -> bool:
    """Whether a variable holds numbers that have a place."""
    return roles.numeric(name) and name not in roles.sizes and bool(roles.space(name))


def _fixed_terms(roles: Roles) -> set[str]:
    """The terms of vertical coordinates, but for the free surface and the surface pressure."""
    terms = [formula_terms(own) for own in roles.variables.values() if "formula_terms" in own.attrs | own.encoding]
    return {name for own in terms for term, name in own.items() if term not in ("eta", "ps")}


def candidates(roles: Roles) -> list[str]:
    """The variables that are analysed, if they are on one grid and change with time."""
    reasons = {name: reason_to_leave(roles, name) for name in sorted(roles.variables)}
    found = [name for name, reason in reasons.items() if reason is None]
    return found or [name for name, reason in reasons.items() if reason == _UNDESCRIBED]
