"""Which variables of a dataset are a model's state, and why the others are not."""

import re

import numpy as np

from pcanen.files.cf.formulas import formula_terms
from pcanen.files.cf.roles import Roles, standard_name, text, title
from pcanen.files.cf.subgrid import split_space
from pcanen.support.units import convertible, stated

DERIVED = "derived by the model"
ACCUMULATED = "a running total"

_STATIC_STANDARD_NAMES = (
    r"\w*(_mask|sea_floor_depth\w*|cell_area|coriolis_parameter|_of_cell_[xy]_size)|surface_altitude"
    r"|surface.geopotential(.height)?"
    r"|(land|sea)_area_fraction|angle_of_rotation\w*|region|area_type|soil_type"
)
_STATIC_TITLES = (
    r"bathymetr|coriolis|map scale factor|terrain height|orography|^base[ -]state|coordinates? metric"
    r"|^(\w+[ /-]){0,2}mask\b"
    r"|angle between|(co)?sine of (the )?(map|clockwise)|cell area|area of .*cells?|sea floor depth|ocean depth"
)
_STATIC_NAMES = r"(\w+_)?mask(_\w+)?|lsm|[tu]?area(cell[oa]|_[tuv])?|bathy\w*|orog|topo\w*|phis|hsurf|hgtsfc"
_TOTALS = r"accumulat|\baccum\b|cumulative|run[ -]total|running total|since (the )?(\w+ )?(start|begin|init)"
_OVER_A_PERIOD = r"\d[ -]?(h|hrs?|hours?|days?|min\w*)\b|hourly|daily|weekly|monthly|annual|\brate\b|accumulation.mode"
_ADDED_UP = r"prec|rain|snow.?fall|runoff|evap|\btp\b|\bacc|_acc|_sum\b"
_CODE_NAMES = r"(\w+_)?(flags?|qc|quality\w*|count|index|id|category|type)"
_UNDESCRIBED = "integers with no units"  # codes, unless a file has nothing else


def reason_to_leave(roles: Roles, name: str) -> str | None:
    """Why a variable is not analysed unless it is asked for, or None if it is."""
    if name in roles.cell_bounds or name in roles.coordinates or name in roles.geographic:
        return "a coordinate"
    if not is_field(roles, name):
        return "not a field"
    if any(place.whole == name for place in roles.tracers.values()):
        return "analysed tracer by tracer"
    layout = roles.layout
    if name in roles.tracers and name not in (*(layout.analysed or ()), *layout.derived, *layout.static):
        name = roles.tracers[name].whole
    spellings = set(layout.spellings(name))
    if spellings & set(layout.user_statements.get("analysed") or ()):
        return None
    if layout.lists(layout.static, name):
        return "static"
    if layout.lists(layout.derived, name) or (layout.variable(name).follows or [""])[0] == "tracer_of":
        return DERIVED
    if any(name in rule.time_levels and other in roles.variables for other, rule in layout.variables.items()):
        return "another time level"
    if layout.analysed is not None and spellings & set(layout.analysed):
        return None
    reason = "static" if _is_static(roles, name) else _reason_as_code(roles, name)
    reason = reason or (ACCUMULATED if _is_accumulated(roles, name) else None)
    return reason or (None if layout.analysed is None else "not among those that the layout analyses")


def is_field(roles: Roles, name: str) -> bool:
    """Whether a variable holds numbers that have a place."""
    return roles.numeric(name) and name not in roles.sizes and bool(roles.space(name))


def candidates(roles: Roles) -> list[str]:
    """The variables that are analysed, if they are on one grid and change with time."""
    reasons = {name: reason_to_leave(roles, name) for name in sorted(roles.variables)}
    groups = ([name for name in reasons if reasons[name] == reason] for reason in (None, ACCUMULATED, _UNDESCRIBED))
    return next(filter(None, groups), [])


def _is_accumulated(roles: Roles, name: str) -> bool:
    """A total since the run began, such as the fallen rain. One over a stated period is an ordinary field."""
    words = title(roles.variables[name])
    by_words = re.search(_TOTALS, words) and not re.search(_OVER_A_PERIOD, words)
    return bool(by_words) or roles.vocabulary.knows("accumulated", name)


def may_be_a_total(roles: Roles, name: str) -> bool:
    """Whether a variable is of a kind that models add up over a run, though it does not say so."""
    variable = roles.variables[name]
    words = f"{name.lower()} {standard_name(variable)} {title(variable)}"
    return bool(re.search(_ADDED_UP, words)) or convertible(text(variable, "units"), "J m-2")


def fixed_fields(roles: Roles, state: str) -> list[str]:
    """The fields with no levels that the model does not change: by what they are, or as they lack the times of `state`.

    A mask that may have times is not among them, since cells dry and freeze.
    """
    found, has_times = [], bool(roles.records(state))
    for name in roles.variables:
        if reason_to_leave(roles, name) in ("a coordinate", "not a field") or split_space(roles, name)[0]:
            continue
        is_static = _is_static(roles, name)
        is_timeless = has_times and not roles.records(name) and (is_static or not _reason_as_code(roles, name))
        if is_timeless or (is_static and np.unique(roles.at_record(name, {})).size > 2):
            found.append(name)
    return found


def _is_static(roles: Roles, name: str) -> bool:
    variable = roles.variables[name]
    if name in _fixed_formula_terms(roles):
        return True
    if standard := standard_name(variable):
        return bool(re.fullmatch(_STATIC_STANDARD_NAMES, standard))
    by_name = re.fullmatch(_STATIC_NAMES, name.lower()) or roles.vocabulary.knows("static", name)
    return bool(by_name or re.search(_STATIC_TITLES, title(variable)))


def _fixed_formula_terms(roles: Roles) -> set[str]:
    """The terms of vertical coordinates, but for the free surface and the surface pressure."""
    coordinates = [variable for variable in roles.variables.values() if text(variable, "formula_terms")]
    terms = [formula_terms(variable) for variable in coordinates]
    return {name for named in terms for term, name in named.items() if term not in ("eta", "ps")}


def _reason_as_code(roles: Roles, name: str) -> str | None:
    variable = roles.variables[name]
    metadata = variable.encoding | variable.attrs
    packed = {"scale_factor", "add_offset"} & metadata.keys()
    integers = np.dtype(metadata.get("dtype", variable.dtype)).kind in "iu" and not packed
    flagged = {"flag_values", "flag_masks", "flag_meanings", "cf_role"} & metadata.keys()
    named_as_code = re.fullmatch(_CODE_NAMES, name.lower()) or roles.vocabulary.knows("codes", name)
    if flagged or standard_name(variable).endswith("status_flag") or (integers and named_as_code):
        return "codes or counts"
    is_quantity = stated(text(variable, "units")) or standard_name(variable)
    return _UNDESCRIBED if integers and not is_quantity else None
