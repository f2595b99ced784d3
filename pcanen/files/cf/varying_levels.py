"""Levels that differ between columns: from CF's formula terms, from a layout's, or from layer thicknesses.

Each function gives some of "depth", "height" and "pressure" (m down from the sea surface, m up, Pa) as
(levels, *horizontal) in the file's order of levels, and perhaps the "limits" of each column.
"""

import re
from collections.abc import Mapping

import numpy as np

from pcanen.files.cf.formulas import FORMULAS, evaluate, formula_terms
from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles, text, title
from pcanen.files.cf.staggering import interpolate, is_staggered
from pcanen.files.cf.subgrid import Record, Subgrid, split_space
from pcanen.files.layouts.lookup import alternatives
from pcanen.files.layouts.schema import LevelFormula, Lookup
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError
from pcanen.support.units import conversion, convertible, stated

_GRAVITY = 9.81  # m s-2, as in WRF
_SEA_WATER_DENSITY = 1035.0  # kg m-3, for thicknesses that are given as mass per area
_REFERENCE_PRESSURE = 1e5
_PRESSURE_TERMS = ("ps", "p0", "ap", "ptop")
_LENGTH_TERMS = ("eta", "depth", "depth_c", "orog", "zlev", "ztop", "zsurf1", "zsurf2")


def in_units(roles: Roles, name: str, values: Floats, units: str) -> Floats:
    """The values of variable `name` in `units`, which they are taken to be in unless it states others."""
    stated_units = text(roles.variables[name], "units")
    return values * conversion(stated_units, units)[0] if convertible(stated_units, units) else values


def thickness_factor(source: str, target: str) -> float:
    """From the units of one thickness to those of another. Either may be a mass of sea water per area."""

    def in_metres(units: str) -> float:
        if convertible(units, "kg m-2"):
            return conversion(units, "kg m-2")[0] / _SEA_WATER_DENSITY
        return conversion(units, "m")[0] if convertible(units, "m") else 1.0

    if not (stated(source) and stated(target)):
        return 1.0
    return conversion(source, target)[0] if convertible(source, target) else in_metres(source) / in_metres(target)


def from_formula_terms(subgrid: Subgrid, level: str, record: Record) -> dict[str, Array]:
    """By the attribute `formula_terms` of a coordinate along `level`."""
    roles = subgrid.roles
    for name, variable in roles.variables.items():
        holders = {} if name in roles.cell_bounds else formula_terms(variable)
        if not holders or not (name == level or level in variable.dims) or not subgrid.reaches(name):
            continue
        present = {term: holder for term, holder in holders.items() if roles.numeric(holder)}
        terms = {term: _read_term(subgrid, term, holder, level, record) for term, holder in present.items()}
        standard_name = _cf_spelling(text(variable, "standard_name"))
        if standard_name == "ocean_sigma_coordinate" and np.nanmin(terms.get("sigma", -1)) >= 0:  # counted downward
            terms["sigma"] = -terms["sigma"]
        if found := evaluate(standard_name, terms):
            return found
    return {}


def _cf_spelling(standard_name: str) -> str:
    if standard_name == "hybrid_sigma_pressure":  # as CDO writes it
        return "atmosphere_hybrid_sigma_pressure_coordinate"
    return re.sub(r"_at_\w+_location|/general", "", standard_name)  # as ROMS's tools and FVCOM write them


def from_hybrid_tables(subgrid: Subgrid, level: str, record: Record) -> dict[str, Array]:
    """By `hyam` and `hybm`, as CAM and CDO write them, where formula terms are absent or name what the file lacks."""
    roles = subgrid.roles
    if not re.fullmatch(r"i?lev(el)?|mlev|hybrid", level) or not roles.numeric(level):
        return {}
    spellings = {name.lower(): name for name in roles.variables if roles.numeric(name)}
    surface = next((spellings[name] for name in ("ps", "aps", "sp", "lnsp") if name in spellings), None)
    place = "i" if level == "ilev" else "m"
    a_name, b_name = spellings.get(f"hya{place}"), spellings.get(f"hyb{place}")
    axis = roles.variables[level]
    if not (surface and a_name and b_name and subgrid.reaches(surface)) or convertible(text(axis, "units"), "m"):
        return {}
    if roles.space(a_name) != [level] and "hybrid" not in f"{text(axis, 'standard_name')} {title(axis)}":
        return {}  # the tables have outlived an interpolation to pressure levels

    a = _read_term(subgrid, "a", a_name, level, record)
    b = _read_term(subgrid, "b", b_name, level, record)
    if surface.lower() == "lnsp":
        surface_pressure = np.exp(subgrid.read(surface, record))
    else:
        surface_pressure = _read_term(subgrid, "ps", surface, level, record)
    if a.max() <= 1:  # a share of a reference pressure
        has_reference = "p0" in spellings
        a = a * (_read_term(subgrid, "p0", spellings["p0"], level, record) if has_reference else _REFERENCE_PRESSURE)
    return {"pressure": a + b * surface_pressure}


def _read_term(subgrid: Subgrid, term: str, name: str, level: str, record: Record) -> Floats:
    roles = subgrid.roles
    dims = roles.space(name)
    if len(dims) == 1 and dims[0] not in (level, *subgrid.names) and roles.of(dims[0]) != "cell":  # a table of levels
        values = as_floats(roles.at_record(name, record))
        if len(values) != roles.sizes.get(level, 1) and level in roles.variables:
            level_numbers = as_floats(roles.variables[level]).astype(np.intp)
            values = values[np.clip(level_numbers - 1, 0, len(values) - 1)]
        values = _as_column(subgrid, values)
    else:
        values = subgrid.read(name, record, level)
    if term in _PRESSURE_TERMS:
        return in_units(roles, name, values, "Pa")
    return in_units(roles, name, values, "m") if term in _LENGTH_TERMS else values


def _as_column(subgrid: Subgrid, values: Array | float) -> Floats:
    return np.reshape(values, (-1, *[1] * len(subgrid.shape))).astype(np.float64)


def from_layout(subgrid: Subgrid, level: str, record: Record) -> dict[str, Array]:
    """By the formulas that the layout states for `level`, as far as the file has their terms."""
    found: dict[str, Array] = {}
    for formula in subgrid.roles.layout.levels.get(level, ()):
        found |= _evaluate_stated(subgrid, formula, level, record)
    return found


def _evaluate_stated(subgrid: Subgrid, rule: LevelFormula, level: str, record: Record) -> dict[str, Array]:
    roles = subgrid.roles
    if rule.formula in FORMULAS:
        terms = {}
        for term, lookup in rule.terms.items():
            if (values := _find_term(subgrid, term.lower(), lookup, level, record)) is not None:
                terms[term.lower()] = values
        fit = all(len(values) in (1, roles.sizes.get(level, 1)) for values in terms.values())
        return evaluate(rule.formula, terms) if fit else {}

    fields = _find_fields(roles, {term: lookup for term, lookup in rule.terms.items() if term != "top"})
    if rule.formula not in ("geopotential", "pressure", "thickness"):
        raise PcanenError(
            f"layout {roles.layout.name} has no formula {rule.formula!r}; use geopotential, pressure, thickness, "
            "or the standard name of one of CF's parametric coordinates"
        )
    if not fields or level not in roles.sizes:
        return {}
    if rule.formula == "thickness" and convertible(text(roles.variables[fields[0]], "units") or "m", "Pa"):
        thickness = in_units(roles, fields[0], subgrid.read(fields[0], record, level), "Pa")
        lid = _find_term(subgrid, "ptop", rule.terms.get("top", 0), level, record)
        return {"pressure": (0 if lid is None else lid[:1]) + np.cumsum(thickness, axis=0) - thickness / 2}
    if rule.formula == "thickness":
        return _from_thickness_field(subgrid, fields[0], level, record)

    field_level = next(iter(split_space(roles, fields[0])[0]), level)
    total = np.sum(np.broadcast_arrays(*(subgrid.read(name, record, field_level) for name in fields)), axis=0)
    half_step = (is_staggered(roles, field_level) - is_staggered(roles, level)) / 2
    places = np.arange(roles.sizes[level], dtype=np.float64) + half_step
    if rule.formula == "pressure":
        return {"pressure": interpolate(total, places, 0, extend=True)}
    heights = total / _GRAVITY
    top = min(int(np.ceil(places[-1])), len(heights) - 1)
    return {"height": interpolate(heights, places, 0), "limits": heights[[0, top]]}


def _find_fields(roles: Roles, terms: Mapping[str, Lookup]) -> list[str]:
    """The variable of each term, or none unless the file has them all."""
    choices = [[str(name) for name in alternatives(lookup) if roles.numeric(str(name))] for lookup in terms.values()]
    return [names[0] for names in choices] if all(choices) else []


def _find_term(subgrid: Subgrid, term: str, lookup: Lookup, level: str, record: Record) -> Floats | None:
    """A term that is a number, a variable or a global attribute, or is spaced evenly from -1 to 0."""
    roles = subgrid.roles
    count = roles.sizes.get(level, 1)
    even = {"even_centres": (np.arange(count) + 0.5) / count - 1, "even_faces": np.linspace(-1, 0, count)}
    for choice in alternatives(lookup):
        if not isinstance(choice, str):
            return _as_column(subgrid, choice)
        if roles.numeric(choice) and (len(roles.space(choice)) < 2 or subgrid.reaches(choice)):
            return _read_term(subgrid, term, choice, level, record)
        values = np.asarray(roles.dataset.attrs.get(choice, even.get(choice, "")))
        if values.dtype.kind in "fiu":
            return _as_column(subgrid, values)
    return None


def from_thickness(subgrid: Subgrid, level: str, record: Record) -> dict[str, Array]:
    """By a field that says that it is the thickness of the layers."""
    roles = subgrid.roles
    for name, variable in roles.variables.items():
        is_thickness = text(variable, "standard_name") == "cell_thickness" or title(variable) == "layer thickness"
        if is_thickness and level in variable.dims and roles.numeric(name) and subgrid.reaches(name):
            return _from_thickness_field(subgrid, name, level, record)
    return {}


def _from_thickness_field(subgrid: Subgrid, name: str, level: str, record: Record) -> dict[str, Array]:
    """The layers are stored from the top down."""
    roles = subgrid.roles
    thickness = np.nan_to_num(subgrid.read(name, record, level))
    thickness = thickness * thickness_factor(text(roles.variables[name], "units"), "m")
    floors = np.cumsum(thickness, axis=0)
    return {"depth": floors - thickness / 2, "limits": np.stack([np.zeros_like(floors[-1]), floors[-1]])}
