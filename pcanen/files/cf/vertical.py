"""A variable's vertical axis, and its levels as depth, height or pressure."""

import re
from typing import Any

import numpy as np

from pcanen.files.cf import varying_levels
from pcanen.files.cf.dimension import Dimension, read_dimension
from pcanen.files.cf.formulas import formula_terms
from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles, text, title
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.geometry.axis import canonical
from pcanen.geometry.description import KINDS, Vertical
from pcanen.support.arrays import Array, Floats
from pcanen.support.units import convertible, stated

_DEPTH_NAMES = r".*depth.*|z_?[tw]"
_HEIGHT_WORDS = r".*(height|altitude).*|alt"
_LEVEL_NAMES = r"depth[tuvw]?|height|altitude|pres(sure)?"
_LEVEL_TITLES = (
    r"geo(metric|potential) height.*|(air )?pressure"
    r"|(height|depth|altitude)( (above|below) .*| (of|at) .*(level|layer|point|cent(er|re))s?)?"
)
_NUMBERING = r"generali[sz]ed|(level|layer).(number|index)"
_MANDATORY_HECTOPASCALS = (850, 925)  # no count of levels and no usual depth is either
_MOST_HECTOPASCALS = 1100


def level_of(roles: Roles, name: str, stacked: list[str], label: str) -> Dimension | None:
    """The vertical axis of variable `name`: the dimension that stacks its fields, or a scalar coordinate."""
    if stacked:
        return read_dimension(roles, max(stacked, key=roles.sizes.__getitem__), label)
    lists_coordinates = text(roles.variables[name], "coordinates")
    coordinates = roles.listed_coordinates(name) if lists_coordinates else sorted(roles.coordinates)
    scalars = [other for other in coordinates if roles.numeric(other) and not roles.dims(other)]
    scalars = [
        other for other in scalars if roles.of(other) == "vertical" and np.isfinite(roles.variables[other].values)
    ]
    levels = [other for other in scalars if _vertical_kind(roles, other, roles.variables[other].values)]
    levels = levels or [other for other in scalars if re.fullmatch("p?lev(el)?", other.lower())]
    return read_dimension(roles, levels[0], label) if len(levels) == 1 else None


def fixed_levels(roles: Roles, level: Dimension) -> dict[str, Floats]:
    """The levels, (levels,) in the grid's order, by the coordinates that are the same in every column."""
    found: dict[str, Floats] = {}
    for name in [level.coordinate, *_auxiliaries(roles, level.name)]:
        if name is not None and set(roles.space(name)) <= {level.name}:
            values = level.stored if name == level.coordinate else as_floats(roles.at_record(name, {})).ravel()
            if name == level.coordinate or _can_be_levels(values):
                found = _by_kind(roles, name, values[level.order]) | found
    return found


def _can_be_levels(values: Floats) -> bool:
    """Levels follow one another. A coefficient of a hybrid coordinate stands still, or rises and falls."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).all() or (steps < 0).all())


def axis_name(roles: Roles, level: Dimension) -> str:
    """The grid's name for a vertical axis. One that is called height but only numbers its levels is `height_level`."""
    kind = canonical(level.name)
    if kind not in KINDS or (level.coordinate and not _only_numbers(roles, level.coordinate, level.stored)):
        return level.name
    return f"{kind}_level"


def describe_vertical(subgrid: Subgrid, level: Dimension, record: Record) -> Vertical:
    """The description of `level` at the points of `subgrid`, at one record."""
    found: dict[str, Any] = fixed_levels(subgrid.roles, level)
    varying = _varying_levels(subgrid, level, record, has_fixed=bool(found))
    limits = varying.pop("limits", None)
    for kind, values in varying.items():
        ordered = values[level.order].astype(np.float32, copy=False)
        same_in_all_columns = ordered[0].size == 1
        found[kind] = ordered.ravel() if same_in_all_columns else np.broadcast_to(ordered, (len(level), *subgrid.shape))
    if limits is not None and next(kind for kind in KINDS if kind in found) in varying:
        found["limits"] = np.broadcast_to(limits, (2, *subgrid.shape))
    bounds = level.bounds(subgrid.roles)
    if bounds is None and not varying and "depth" in found:
        bounds = _bounds_from_the_surface(level.values)
    coordinate = subgrid.roles.variables.get(level.coordinate or "")
    positive = "" if coordinate is None else text(coordinate, "positive").lower()
    return Vertical(axis_name(subgrid.roles, level), level.units, bounds=bounds, positive=positive, **found)


def _varying_levels(subgrid: Subgrid, level: Dimension, record: Record, *, has_fixed: bool) -> dict[str, Array]:
    """A user's layout outranks the file's formula terms, and those outrank a shipped layout."""
    roles = subgrid.roles
    readers = [varying_levels.from_formula_terms, varying_levels.from_hybrid_tables, varying_levels.from_layout]
    if level.name in (roles.layout.user_statements.get("levels") or ()):
        readers.reverse()
    varying: dict[str, Array] = {}
    for reader in readers:
        varying = varying or reader(subgrid, level.name, record)
    for name in _auxiliaries(roles, level.name):
        wanted = name in roles.coordinates or not has_fixed  # geopotential height on pressure levels is a field
        if wanted and set(roles.space(name)) > {level.name} and subgrid.reaches(name):
            varying = _by_kind(roles, name, subgrid.read(name, record, level.name)) | varying
    if not varying and not has_fixed:
        varying = _between_faces(subgrid, level, record)
    if not varying and (not has_fixed or _is_nominal(roles, level)):
        varying = varying_levels.from_thickness(subgrid, level.name, record)
    return varying


def _between_faces(subgrid: Subgrid, level: Dimension, record: Record) -> dict[str, Array]:
    """Halfway between the values of a field that says where the layers' faces are, such as ICON's z_ifc."""
    roles = subgrid.roles
    found: dict[str, Floats] = {}
    for dim, size in roles.sizes.items():
        if size == len(level.stored) + 1 > 2 and roles.of(dim) == roles.of(level.name) == "vertical":
            for name in _auxiliaries(roles, dim):
                if set(roles.space(name)) > {dim} and subgrid.reaches(name):
                    found |= _by_kind(roles, name, subgrid.read(name, record, dim))
    return {kind: (faces[1:] + faces[:-1]) / 2 for kind, faces in found.items()}


def _is_nominal(roles: Roles, level: Dimension) -> bool:
    """Whether an axis numbers layers that move, so that its own values are not where they are."""
    if level.coordinate is None:
        return False
    words = f"{level.coordinate.lower()} {title(roles.variables[level.coordinate])}"
    return bool(re.search(r"\blayers?\b", words)) or roles.vocabulary.mentions("nominal_levels", words)


def _bounds_from_the_surface(depths: Floats) -> Floats | None:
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
    return [name for name in along if name not in roles.geographic and _may_give_levels(roles, name)]


def _may_give_levels(roles: Roles, name: str) -> bool:
    if name in roles.coordinates or re.fullmatch(_LEVEL_NAMES, name.lower()):
        return True
    if roles.vocabulary.knows("levels", name) or roles.vocabulary.knows("elevations", name):
        return True
    is_titled = re.fullmatch(_LEVEL_TITLES, title(roles.variables[name]).replace("_", " "))
    if is_titled and stated(text(roles.variables[name], "units")):
        return True
    has_standard_name = bool(text(roles.variables[name], "standard_name"))  # a flux too may be "positive" down
    return roles.stated[name] == "vertical" and has_standard_name


def _vertical_kind(roles: Roles, name: str, values: Any) -> tuple[str, float] | None:
    """Whether a coordinate is a depth, a height, "either" of those or a pressure, and the factor that makes it one."""
    variable = roles.variables[name]
    units, standard = text(variable, "units"), text(variable, "standard_name")
    if standard.endswith("_coordinate") or formula_terms(variable):
        return None
    words = f"{name} {standard} {title(variable)}".lower()
    if "coefficient" in words or _only_numbers(roles, name, values):
        return None
    if units != "m" and convertible(units, "Pa"):
        return None if "hybrid" in words and np.ndim(values) < 2 else ("pressure", 1.0)
    if not stated(units) and name in roles.coordinates and _is_unlabelled_pressure(words, values):
        return "pressure", 100.0 if np.nanmax(values) <= _MOST_HECTOPASCALS else 1.0
    is_model_s_depth = roles.vocabulary.knows("levels", name) and roles.vocabulary.knows("depths", name)
    is_named_length = is_model_s_depth or re.search("depth|height|altitude", words)
    if convertible(units, "m") or (not stated(units) and is_named_length):
        return _length_kind(roles, name, words, values)
    return None


def _only_numbers(roles: Roles, name: str, values: Any) -> bool:
    """Whether an axis counts its levels, or gives fractions of the column, whatever it is called."""
    variable = roles.variables[name]
    if np.ndim(values) > 1 or roles.layout.variable(name).attributes.get("units"):
        return False
    if re.search(_NUMBERING, f"{text(variable, 'standard_name')} {title(variable)}"):
        return True
    if stated(text(variable, "units")) or np.size(values) < 2:
        return False
    counts = (np.abs(np.diff(values)) == 1).all() and not (values % 1).any()
    return bool(counts or np.abs(values).max() <= 1)


def _is_unlabelled_pressure(words: str, values: Any) -> bool:
    if "depth" in words or "hybrid" in words:
        return False
    named = re.search(r"^plev|isobaric|pressure.level", words) and np.nanmax(values) > 100
    return bool(named or (words.startswith("lev") and np.isin(values, _MANDATORY_HECTOPASCALS).any()))


def _length_kind(roles: Roles, name: str, words: str, values: Any) -> tuple[str, float] | None:
    positive = text(roles.variables[name], "positive").lower()
    none_above_zero = not (np.asarray(values) > 0).any()
    named_as_depth = re.fullmatch(_DEPTH_NAMES, name.lower()) or roles.vocabulary.knows("depths", name)
    if "depth" in words or (not positive and named_as_depth):
        return "depth", -1.0 if np.nanmean(values) < 0 else 1.0
    if positive == "down":
        return "depth", -1.0 if none_above_zero else 1.0
    named_as_height = re.fullmatch(_HEIGHT_WORDS, words)
    if none_above_zero or roles.vocabulary.knows("elevations", name):
        return ("height", 1.0) if named_as_height and not np.any(values) else ("depth", -1.0)
    if positive == "up" or named_as_height:
        return "height", 1.0
    return ("either", 1.0) if name in roles.sizes else None  # whichever an observation calls it


def _by_kind(roles: Roles, name: str, values: Floats) -> dict[str, Floats]:
    """The values of a coordinate as depth, height or pressure, in m or Pa."""
    found = _vertical_kind(roles, name, values)
    if found is None:
        return {}
    kind, factor = found
    kinds = ("depth", "height") if kind == "either" else (kind,)
    return {kind: factor * varying_levels.in_units(roles, name, values, KINDS[kind]) for kind in kinds}
