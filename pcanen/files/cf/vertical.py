"""A variable's vertical axis, and its levels as depth, height or pressure."""

import re
from typing import Any

import numpy as np

from pcanen.arrays import Floats
from pcanen.files.cf import formulas
from pcanen.files.cf.dimension import Dimension, dimension
from pcanen.files.cf.packing import plain
from pcanen.files.cf.roles import Roles, text, title
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.geometry.description import KINDS, Vertical
from pcanen.units import convertible, stated

_DEPTH_NAMES = r".*depth.*|gdep[tuvw].*|z_?[ltiw]|s[tw]_ocean|nav_lev|layer|interface"
_HEIGHT_NAMES = r".*(height|altitude).*|alt"
_OCEAN_HEIGHTS = r"z_(rho|r|w|u|v)|zmid|zcor|zcoordinates"
_NAMED_LEVELS = rf"depth[tuvw]?|gdep[tuvw](_0|_1d)?|nav_lev|zs|{_OCEAN_HEIGHTS}|height|altitude|z_mc|pres(sure)?"
_MANDATORY_HECTOPASCALS = (850, 925)  # no count of levels and no usual depth is either
_MOST_HECTOPASCALS = 1100


def level_of(roles: Roles, name: str, stacked: list[str], label: str) -> Dimension | None:
    """The vertical axis of variable `name`: the dimension that stacks its fields, or a scalar coordinate."""
    if stacked:
        return dimension(roles, max(stacked, key=roles.sizes.__getitem__), label)
    candidates = roles.listed(name) if text(roles.variables[name], "coordinates") else sorted(roles.coordinates)
    scalars = [own for own in candidates if not roles.dims(own) and roles.numeric(own)]
    scalars = [own for own in scalars if roles.of(own) == "vertical" and np.isfinite(roles.variables[own].values)]
    physical = [own for own in scalars if _kind(roles, own, roles.variables[own].values)]
    physical = physical or [own for own in scalars if re.fullmatch("p?lev(el)?", own.lower())]
    return dimension(roles, physical[0], label) if len(physical) == 1 else None


def fixed_levels(roles: Roles, level: Dimension) -> dict[str, Floats]:
    """The levels, (levels,) in the grid's order, by the coordinates that are the same in every column."""
    found: dict[str, Floats] = {}
    for name in [level.coordinate, *_auxiliaries(roles, level.name)]:
        if name is not None and set(roles.space(name)) <= {level.name}:
            values = level.stored if name == level.coordinate else plain(roles.at_record(name, {})).ravel()
            found = _measured(roles, name, values[level.order]) | found
    return found


def vertical(subgrid: Subgrid, level: Dimension, record: Record) -> Vertical:
    """The description of `level` at the points of `subgrid`, at one record."""
    roles = subgrid.roles
    found: dict[str, Any] = fixed_levels(roles, level)
    varying: dict[str, Floats] = {}
    for formula in (formulas.parametric, formulas.hybrid, formulas.roms, formulas.wrf):
        varying = varying or formula(subgrid, level.name, record)
    for name in _auxiliaries(roles, level.name):
        wanted = name in roles.coordinates or not found  # geopotential height on pressure levels is a field
        if wanted and set(roles.space(name)) > {level.name} and subgrid.reaches(name):
            varying = _measured(roles, name, subgrid.read(name, record, level.name)) | varying
    nominal = level.coordinate is not None and "pseudo" in title(roles.variables[level.coordinate])
    if not varying and (nominal or not found):
        varying = formulas.layered(subgrid, level.name, record)

    limits = varying.pop("limits", None)
    for kind, values in varying.items():
        ordered = values[level.order].astype(np.float32, copy=False)
        found[kind] = (
            ordered.ravel() if ordered[0].size == 1 else np.broadcast_to(ordered, (len(level), *subgrid.shape))
        )
    if limits is not None and next(kind for kind in KINDS if kind in found) in varying:
        found["limits"] = np.broadcast_to(limits, (2, *subgrid.shape))
    bounds = level.bounds(roles)
    if bounds is None and not varying and "depth" in found:
        bounds = _from_the_surface(level.values)
    return Vertical(level.name, level.units, bounds=bounds, **found)


def _from_the_surface(depths: Floats) -> Floats | None:
    """Bounds that reach the surface, for levels that begin within a step of it and would otherwise stop short."""
    sizes = np.sort(np.abs(depths))
    if len(sizes) < 2 or not sizes[1] / 3 < sizes[0] <= sizes[1] / 2:
        return None
    edges = np.concatenate([[0], (sizes[1:] + sizes[:-1]) / 2, [1.5 * sizes[-1] - sizes[-2] / 2]])
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    return bounds if depths[0] > 0 else -bounds[::-1]


def _auxiliaries(roles: Roles, level: str) -> list[str]:
    """The other variables along dimension `level` that may say where it is."""
    along = [name for name in roles.stated if name != level and level in roles.dims(name) and roles.numeric(name)]

    def locates(name: str) -> bool:
        variable = roles.variables[name]
        only_a_sign = not text(variable, "standard_name") and name not in roles.coordinates  # a flux may be "positive"
        declared = roles.stated[name] == "vertical" and not only_a_sign
        return declared or name in roles.coordinates or bool(re.fullmatch(_NAMED_LEVELS, name.lower()))

    return [name for name in along if locates(name) and name not in roles.geographic]


def _kind(roles: Roles, name: str, values: Any) -> tuple[str, float] | None:
    """Whether a coordinate is a depth, a height or a pressure, and the factor that makes it one."""
    variable = roles.variables[name]
    units, standard, positive = (text(variable, key) for key in ("units", "standard_name", "positive"))
    if standard.endswith("_coordinate") or formulas.formula_terms(variable):
        return None
    if units != "m" and convertible(units, "Pa"):
        return "pressure", 1.0
    words = f"{name} {standard} {title(variable)}".lower()
    if not stated(units) and name in roles.coordinates and "depth" not in words and "hybrid" not in words:
        named = re.search(r"^plev|isobaric|pressure.level", words) and np.nanmax(values) > 100
        if named or (re.match("lev", words) and np.isin(values, _MANDATORY_HECTOPASCALS).any()):
            return "pressure", 100.0 if np.nanmax(values) <= _MOST_HECTOPASCALS else 1.0
    if not (convertible(units, "m") or (not stated(units) and re.search("depth|height|altitude", words))):
        return None
    below = not (np.asarray(values) > 0).any()
    positive = positive.lower()
    if "depth" in words or (not positive and re.fullmatch(_DEPTH_NAMES, name.lower())):
        return "depth", -1.0 if np.nanmean(values) < 0 else 1.0
    if positive == "down":
        return "depth", -1.0 if below else 1.0
    if below or re.fullmatch(_OCEAN_HEIGHTS, name.lower()):
        return ("height", 1.0) if re.fullmatch(_HEIGHT_NAMES, words) and not np.any(values) else ("depth", -1.0)
    if positive == "up" or re.fullmatch(_HEIGHT_NAMES, words):
        return "height", 1.0
    return ("either", 1.0) if name in roles.sizes else None  # whichever an observation calls it


def _measured(roles: Roles, name: str, values: Floats) -> dict[str, Floats]:
    found = _kind(roles, name, values)
    if found is None:
        return {}
    kind, factor = found
    kinds = ("depth", "height") if kind == "either" else (kind,)
    return {own: factor * formulas.in_units(roles, name, values, KINDS[own]) for own in kinds}
