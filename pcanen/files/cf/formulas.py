"""Levels that differ between columns: CF's parametric coordinates, and the ways of ROMS, CROCO, WRF and MOM6.

Each function gives some of depth, height and pressure (m down from the sea surface, m up, Pa) as
(levels, *horizontal) in the file's order of levels, and perhaps the `limits` of each column.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from pcanen.arrays import Floats
from pcanen.files.cf.packing import plain
from pcanen.files.cf.roles import Roles, text, title
from pcanen.files.cf.staggering import interpolated
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.units import conversion, convertible

_WRF_GRAVITY = 9.81
_REFERENCE_PRESSURE = 1e5
_PRESSURES = ("ps", "p0", "ap", "ptop")
_LENGTHS = ("eta", "depth", "depth_c", "orog", "zlev", "ztop", "zsurf1", "zsurf2")


def formula_terms(variable: xr.Variable) -> dict[str, str]:
    return {term.lower(): name for term, name in re.findall(r"(\w+)\s*:\s*(\S+)", text(variable, "formula_terms"))}


def in_units(roles: Roles, name: str, values: Floats, units: str) -> Floats:
    """The values of variable `name` in `units`, which they are taken to be in unless it states others."""
    own = text(roles.variables[name], "units")
    return values * conversion(own, units)[0] if convertible(own, units) else values


def parametric(subgrid: Subgrid, level: str, record: Record) -> dict[str, Floats]:
    """By the `formula_terms` of a coordinate along `level`, which cf-xarray evaluates."""
    roles = subgrid.roles
    for name, variable in roles.variables.items():
        named = formula_terms(variable) if name not in roles.cell_bounds else {}
        if named and (name == level or level in variable.dims) and subgrid.reaches(name):
            present = {term: own for term, own in named.items() if roles.numeric(own)}
            terms = {term: _term(subgrid, term, own, level, record) for term, own in present.items()}
            standard = re.sub(r"_at_\w+_location", "", text(variable, "standard_name"))
            if standard == "hybrid_sigma_pressure":  # as CDO writes it
                standard = "atmosphere_hybrid_sigma_pressure_coordinate"
            standard = standard.replace("/general", "")  # as FVCOM writes it
            if standard == "ocean_sigma_coordinate" and np.nanmin(terms.get("sigma", -1)) >= 0:  # counted downward
                terms["sigma"] = -terms["sigma"]
            if found := _evaluated(standard, terms):
                return found
    return {}


def hybrid(subgrid: Subgrid, level: str, record: Record) -> dict[str, Floats]:
    """CAM's and ECMWF's hybrid levels, where formula terms are absent or name what the file lacks."""
    roles = subgrid.roles
    spelled = {name.lower(): name for name in roles.variables if roles.numeric(name)}
    surface = next((spelled[name] for name in ("ps", "aps", "sp", "lnsp") if name in spelled), None)
    names = [spelled.get(f"hy{letter}{'i' if level == 'ilev' else 'm'}") for letter in "ab"]
    if surface is None or None in names or not re.fullmatch(r"i?lev(el)?|mlev|hybrid", level):
        return {}
    if (
        not roles.numeric(level)
        or not subgrid.reaches(surface)
        or convertible(text(roles.variables[level], "units"), "m")
    ):
        return {}
    own = roles.variables[level]
    if roles.space(str(names[0])) != [level] and "hybrid" not in f"{text(own, 'standard_name')} {title(own)}":
        return {}  # the tables have outlived an interpolation to pressure levels
    a, b = (_term(subgrid, "a", str(name), level, record) for name in names)
    ps = (
        np.exp(subgrid.read(surface, record))
        if surface.lower() == "lnsp"
        else _term(subgrid, "ps", surface, level, record)
    )
    if a.max() <= 1:  # a share of a reference pressure
        a = a * (_term(subgrid, "p0", spelled["p0"], level, record) if "p0" in spelled else _REFERENCE_PRESSURE)
    return {"pressure": a + b * ps}


def _term(subgrid: Subgrid, term: str, name: str, level: str, record: Record) -> Floats:
    roles = subgrid.roles
    dims = roles.space(name)
    if len(dims) == 1 and dims[0] not in (level, *subgrid.names):  # a table of all the model's levels
        values = plain(roles.at_record(name, record))
        if len(values) != roles.sizes.get(level, 1):
            values = values[np.clip(plain(roles.variables[level]).astype(np.intp) - 1, 0, len(values) - 1)]
        values = values.reshape(-1, *[1] * len(subgrid.dims))
    else:
        values = subgrid.read(name, record, level)
    if term in _PRESSURES:
        return in_units(roles, name, values, "Pa")
    return in_units(roles, name, values, "m") if term in _LENGTHS else values


def _evaluated(standard: str, terms: dict[str, Floats]) -> dict[str, Floats]:
    from cf_xarray.parametric import TRANSFORM_FROM_STDNAME

    if standard not in TRANSFORM_FROM_STDNAME or not terms:
        return {}
    rank = next(iter(terms.values())).ndim
    if ocean := standard.startswith("ocean"):
        terms["eta"] = np.nan_to_num(terms.get("eta", np.zeros([1] * rank)))
    terms.setdefault("ptop", np.zeros([1] * rank))
    dims = ("level", "y", "x")[:rank]
    labelled = {term: xr.DataArray(own.astype(np.float32), dims=dims).squeeze() for term, own in terms.items()}
    try:
        formula = TRANSFORM_FROM_STDNAME[standard]
        unnamed = type(formula.__name__, (formula,), {"computed_standard_name": ""})  # it needs exact standard names
        found = unnamed.from_terms(labelled).decode()  # type: ignore[attr-defined]
    except (KeyError, ValueError):
        return {}
    values = found.variable.set_dims(dims).values
    if not ocean:
        return {"pressure" if "sigma" in standard or "pressure" in standard else "height": values}
    found = {"depth": terms["eta"].astype(np.float32) - values}
    fractions = terms.get("s", terms.get("sigma"))
    if fractions is not None and "z" not in standard and _spans_the_column(fractions):
        floor = (terms["depth"] + terms["eta"])[0]
        found["limits"] = np.stack([np.zeros_like(floor), floor])
    return dict(found)


def _spans_the_column(fractions: Floats) -> bool:
    """Whether levels from -1 to 0 are all there, and not a few cut out of a file."""
    levels = np.sort(fractions.reshape(len(fractions), -1)[:, 0])
    return len(levels) > 1 and levels[0] + 1 <= levels[1] - levels[0] and -levels[-1] <= levels[-1] - levels[-2]


def roms(subgrid: Subgrid, level: str, record: Record) -> dict[str, Floats]:
    """ROMS and CROCO files without usable formula terms, which keep some of the terms as global attributes."""
    roles = subgrid.roles
    if level not in ("s_rho", "s_w") or not roles.numeric("h") or not subgrid.reaches("h"):
        return {}

    def term(*names: str) -> Any:
        for name in names:
            if roles.numeric(name):
                return subgrid.read(name, record, level)
            if np.asarray(value := roles.dataset.attrs.get(name, "")).dtype.kind in "fiu":
                return np.reshape(value, (-1, *[1] * len(subgrid.dims)))
        return None

    letter = level[2]
    terms = {"s": term(f"sc_{letter}", level), "c": term(f"Cs_{letter}", f"Cs_{level[2:]}"), "depth_c": term("hc")}
    if any(own is None for own in terms.values()) or {len(terms["s"]), len(terms["c"])} != {roles.sizes.get(level, 1)}:
        return {}
    transform = term("Vtransform")
    newer = roles.dataset.attrs.get("VertCoordType") == "NEW" if transform is None else transform.flat[0] == 2
    terms |= {"depth": term("h")} | ({"eta": term("zeta")} if roles.numeric("zeta") else {})
    return _evaluated("ocean_s_coordinate_g2" if newer else "ocean_s_coordinate_g1", terms)


def wrf(subgrid: Subgrid, level: str, record: Record) -> dict[str, Floats]:
    """Height above sea level from the geopotential, and pressure, each a base state plus a perturbation."""
    roles, found = subgrid.roles, {}
    if level not in ("bottom_top", "bottom_top_stag") or level not in roles.sizes:
        return {}
    levels, on_faces = np.arange(roles.sizes[level], dtype=np.float64), level.endswith("_stag")
    geopotential = ("PHB", "PH_2" if roles.numeric("PH_2") else "PH")  # a restart has two time levels
    if all(map(roles.numeric, geopotential)):
        faces = np.add(*(subgrid.read(name, record, "bottom_top_stag") for name in geopotential)) / _WRF_GRAVITY
        found["height"] = faces if on_faces else interpolated(faces, levels + 0.5, 0)
        found["limits"] = faces[[0, min(len(levels) - on_faces, len(faces) - 1)]]
    if roles.numeric("P") and roles.numeric("PB"):
        centres = subgrid.read("PB", record, "bottom_top") + subgrid.read("P", record, "bottom_top")
        found["pressure"] = interpolated(centres, levels - 0.5, 0, extend=True) if on_faces else centres
    return found


def layered(subgrid: Subgrid, level: str, record: Record) -> dict[str, Floats]:
    """An ocean of layers with a field of their thicknesses, from the top down."""
    roles = subgrid.roles
    for name, variable in roles.variables.items():
        thickness = text(variable, "standard_name") == "cell_thickness" or title(variable) == "layer thickness"
        if thickness and level in variable.dims and roles.numeric(name) and subgrid.reaches(name):
            heights = np.nan_to_num(in_units(roles, name, subgrid.read(name, record, level), "m"))
            floors = np.cumsum(heights, axis=0)
            return {"depth": floors - heights / 2, "limits": np.stack([np.zeros_like(floors[-1]), floors[-1]])}
    return {}
