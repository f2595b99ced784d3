"""What a layout can state, as types, and the checks that a user's YAML must pass. docs/layouts.md is the reference."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from pcanen.support.errors import PcanenError, finite, one_of, whole
from pcanen.support.parsers import Parser, by_name, list_of, parse_flag, parse_keys, parse_mapping, parse_name, record

# A number, or the name of a variable or global attribute that holds one, or alternatives of which the first
# that the file has counts. `name[2]` is one entry of a list.
Lookup = float | str | tuple[float | str, ...]

ROLES = ("x", "y", "cell", "tile", "vertical", "category", "time", "time_level", "member")
NAME_KINDS = (
    "x",
    "y",
    "vertical",
    "tracers",
    "tile_files",
    "static",
    "accumulated",
    "codes",
    "masks",
    "angles",
    "levels",
    "depths",
    "elevations",
    "nominal_levels",
)
DIAGNOSTIC_FORMULAS = {  # with the number of variables that each needs, and the number that it takes
    "same": (1, 1),
    "moist_potential_temperature": (2, 2),
    "inverse_density": (5, 7),
    "gas_pressure": (4, 5),
    "column_sum": (1, 1),
    "depth_mean": (1, 2),
    "stretched_by": (1, 2),
    "proportional_to": (1, 1),
    "tracer_of": (1, 1),
}


@dataclass(frozen=True)
class DimensionRule:
    """What one dimension is.

    Attributes:
        ghost: how many cells at its low end, and at its high end, are outside the domain.
        periodic: whether it wraps. If that is not stated, it does when its ghost cells repeat the far side.
        walls: whether the ghost cells beyond an edge that does not wrap hold a wall's fixed values.
        current, counted_from: which time level is the model's state, and whether the first is 0 or 1.
        supergrid: whether it has the edges of the cells as well as their centres, in turn.
        start, size: where the file's subdomain begins in the whole domain, and the length of that.
        index, owner: on a mesh, the variables with each cell's global number, and with the subdomain that computes it.
    """

    role: str | None = None
    ghost: tuple[int, int] = (0, 0)
    periodic: bool | None = None
    walls: bool = False
    current: Lookup | None = None
    counted_from: int = 0
    start: Lookup | None = None
    supergrid: bool = False
    size: Lookup | None = None
    index: str | None = None
    owner: str | None = None


@dataclass(frozen=True)
class VariableRule:
    """What one variable is.

    Attributes:
        dimensions: names for its dimensions, in a file that has none.
        attributes: CF attributes that the file lacks or has wrong.
        tracers: names for the quantities that it holds along a dimension of categories.
        aliases: its names in the model's other files, such as its history.
        time_levels: the variables that hold it at other time steps.
        follows: a formula of `DIAGNOSTIC_FORMULAS` and its variables, which give the increment if it is not analysed.
        new, empty: its value where the area or volume that it follows appears, and where that vanishes.
    """

    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    tracers: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    time_levels: tuple[str, ...] = ()
    follows: tuple[str, tuple[str, ...]] | None = None
    new: float = 0.0
    empty: float = 0.0


@dataclass(frozen=True)
class DateRule:
    """Where a file that has no CF time keeps its date. The parts of the time of day are added up.

    Attributes:
        elapsed_days: the length of the run, whose fraction of a day has passed since `hhmm`.
        ends_day: whether a state at midnight bears the date of the day that has ended.
    """

    yyyymmdd: Lookup | None = None
    year: Lookup | None = None
    month: Lookup = 1
    day: Lookup = 1
    hhmm: Lookup | None = None
    hour: Lookup | None = None
    seconds: Lookup | None = None
    elapsed_days: Lookup | None = None
    ends_day: bool = False
    calendar: str = "proleptic_gregorian"


@dataclass(frozen=True)
class IncrementRule:
    """What the model's incremental update reads.

    Attributes:
        differences, forecasts: by its names, the variables whose increments it wants, and those that it wants whole.
        dates: the scalars that hold the analysis's time, as YYYYMMDD.hhmmss.
        attributes: those that each variable must keep.
    """

    differences: Mapping[str, str] = field(default_factory=dict)
    forecasts: Mapping[str, str] = field(default_factory=dict)
    dates: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()


@dataclass(frozen=True)
class LevelFormula:
    """A formula for the levels of a vertical dimension, and where the file keeps each of its terms."""

    formula: str = ""
    terms: Mapping[str, Lookup] = field(default_factory=dict)


@dataclass(frozen=True)
class ProjectedAxis:
    """Evenly spaced cells. The first begins at `edge` from the anchor; without one, the middle is at the anchor."""

    dimension: str = ""
    step: Lookup = 1.0
    edge: Lookup | None = None


@dataclass(frozen=True)
class Projection:
    """A map projection as PROJ parameters, its two axes, and the latitude and longitude that they are measured from."""

    crs: Mapping[str, Lookup] = field(default_factory=dict)
    x: ProjectedAxis = ProjectedAxis()
    y: ProjectedAxis = ProjectedAxis()
    anchor: tuple[Lookup, ...] = ()


@dataclass(frozen=True)
class Signature:
    """What a file must have, all of it. `values` gives numbers, or patterns of text, of scalars and attributes."""

    dimensions: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    values: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Layout:
    """A model's files. The empty layout leaves everything to CF.

    Attributes:
        name: a shipped layout's name, or a user's path.
        statements: the YAML, as a mapping, with that of its base merged in.
        user_statements: the part of it that the user wrote.
        cases: further statements, each for the files that have one of its signatures.
        without_cases: the layout as it was before the cases that fit some files were merged in.
        has_base: whether it says which shipped layout it builds on, if any, so that no signature need be sought.
    """

    name: str = ""
    statements: Mapping[str, Any] = field(default_factory=dict)
    user_statements: Mapping[str, Any] = field(default_factory=dict)
    without_cases: "Layout | None" = None
    has_base: bool = False
    signature: tuple[Signature, ...] = ()
    cases: tuple[tuple[tuple[Signature, ...], Mapping[str, Any]], ...] = ()
    group: tuple[str, ...] = ()
    grid: str | None = None
    grid_attributes: tuple[str, ...] = ()
    projection: Projection | None = None
    projected: bool = False
    axes_only: bool = False  # only a dimension's coordinate places it, and one of length 1 is passed over
    arakawa: str | None = None
    time_step: Lookup | None = None
    date: DateRule | None = None
    increment: IncrementRule = IncrementRule()
    file_count: Lookup | None = None
    dimensions: Mapping[str, DimensionRule] = field(default_factory=dict)
    variables: Mapping[str, VariableRule] = field(default_factory=dict)
    levels: Mapping[str, tuple[LevelFormula, ...]] = field(default_factory=dict)
    analysed: tuple[str, ...] | None = None
    derived: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    perturbed: tuple[str, ...] = ()
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    vectors: tuple[tuple[str, ...], ...] = ()
    rotations: tuple[tuple[str, ...], ...] = ()
    constraints: Mapping[str, Any] = field(default_factory=dict)

    def dimension(self, name: str) -> DimensionRule:
        return self.dimensions.get(name, DimensionRule())

    def variable(self, name: str) -> VariableRule:
        """The rule of the variable that has this name or alias, or else of the first pattern that fits it."""
        by_pattern = (rule for pattern, rule in self.variables.items() if fnmatchcase(name, pattern))
        return self.variables.get(self.spellings(name)[0]) or next(by_pattern, VariableRule())

    def lists(self, patterns: Iterable[str], name: str) -> bool:
        """Whether a variable is among some names, such as those of `derived`, which may have wildcards."""
        return any(own == pattern or fnmatchcase(own, pattern) for pattern in patterns for own in self.spellings(name))

    def finds(self, pattern: str, names: Iterable[object]) -> bool:
        """Whether one of a file's `names` is what the layout calls `pattern`."""
        return any(self.lists([pattern], str(name)) for name in names)

    def spelling_in(self, variables: Container[object], name: str) -> str | None:
        return next((spelling for spelling in self.spellings(name) if spelling in variables), None)

    def spellings(self, name: str) -> tuple[str, ...]:
        """All names of a variable, with the layout's first."""
        if name in self.variables:
            return (name, *self.variables[name].aliases)
        return next(((key, *rule.aliases) for key, rule in self.variables.items() if name in rule.aliases), (name,))


def parse_layout(statements: Mapping[str, Any], name: str, user_statements: Mapping[str, Any]) -> Layout:
    try:
        return Layout(name, statements, user_statements, **parse_keys("", statements, _LAYOUT_KEYS))
    except PcanenError as error:
        raise PcanenError(f"layout {name}: {error}") from None


def merge_statements(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings are merged key by key. Anything else is replaced, and null unsets a key."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            value = merge_statements(merged[key], value)
        merged[key] = value
    return merged


def _count(path: str, value: Any) -> int:
    return whole(path, value, 0)


def _lookup(path: str, value: Any) -> Lookup:
    if isinstance(value, list | tuple):
        return tuple(value if all(isinstance(entry, str | int | float) for entry in value) else parse_name(path, value))
    return value if isinstance(value, int | float) else parse_name(path, value)


def _two(parser: Parser) -> Parser:
    def parse(path: str, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise PcanenError(f"{path} needs a list of two, not {value!r}")
        return tuple(parser(path, entry) for entry in value)

    return parse


def _ghost(path: str, value: Any) -> tuple[int, int]:
    return _two(_count)(path, value if isinstance(value, list | tuple) else [value, value])


def _follows(path: str, value: Any) -> tuple[str, tuple[str, ...]]:
    if isinstance(value, str):
        return "same", (value,)
    formula, names = next(iter(parse_mapping(path, value).items()), ("", ()))
    least, most = DIAGNOSTIC_FORMULAS[one_of(path, formula, DIAGNOSTIC_FORMULAS)]
    if not least <= len(_names(path, names)) <= most:
        needed = least if least == most else f"{least} to {most}"
        raise PcanenError(f"{path}.{formula} needs {needed} variables, not {names!r}")
    return formula, _names(path, names)


def _case(path: str, value: Any) -> tuple[tuple[Signature, ...], Mapping[str, Any]]:
    """A case may state only part of a key, so its values are checked once it is merged."""
    parsers = dict.fromkeys(_LAYOUT_KEYS, lambda _, entry: entry) | {"signature": _LAYOUT_KEYS["signature"]}
    parsed = parse_keys(path, value, parsers)
    if "signature" not in parsed:
        raise PcanenError(f"each of {path} needs a signature; add it")
    return parsed["signature"], {key: entry for key, entry in value.items() if key != "signature"}


_names = list_of(parse_name)
_axis = record(ProjectedAxis, ("dimension", "step"), dimension=parse_name, step=_lookup, edge=_lookup)
_dimension = record(
    DimensionRule,
    role=lambda path, value: one_of(path, value, ROLES),
    ghost=_ghost,
    periodic=parse_flag,
    walls=parse_flag,
    current=_lookup,
    counted_from=_count,
    start=_lookup,
    supergrid=parse_flag,
    size=_lookup,
    index=parse_name,
    owner=parse_name,
)
_variable = record(
    VariableRule,
    dimensions=_names,
    attributes=parse_mapping,
    tracers=_names,
    aliases=_names,
    time_levels=_names,
    follows=_follows,
    new=finite,
    empty=finite,
)
_date_parts = dict.fromkeys(("yyyymmdd", "year", "month", "day", "hhmm", "hour", "seconds", "elapsed_days"), _lookup)
_increment = record(
    IncrementRule, differences=by_name(parse_name), forecasts=by_name(parse_name), dates=_names, attributes=_names
)
_LAYOUT_KEYS: dict[str, Parser] = {
    "signature": list_of(
        record(Signature, dimensions=_names, variables=_names, attributes=_names, values=parse_mapping)
    ),
    "cases": list_of(_case),
    "group": _names,
    "grid": parse_name,
    "grid_attributes": _names,
    "projection": record(Projection, ("crs", "x", "y"), crs=by_name(_lookup), x=_axis, y=_axis, anchor=_two(_lookup)),
    "projected": parse_flag,
    "axes_only": parse_flag,
    "arakawa": lambda path, value: one_of(path, value, ("B", "C", "D")),
    "time_step": _lookup,
    "date": record(DateRule, (), ends_day=parse_flag, calendar=parse_name, **_date_parts),
    "increment": _increment,
    "file_count": _lookup,
    "dimensions": by_name(lambda path, value: _dimension(path, {"role": value} if isinstance(value, str) else value)),
    "variables": by_name(_variable),
    "levels": by_name(list_of(record(LevelFormula, ("formula", "terms"), formula=parse_name, terms=by_name(_lookup)))),
    "analysed": _names,
    "derived": _names,
    "static": _names,
    "perturbed": _names,
    "names": lambda path, value: parse_keys(path, value, dict.fromkeys(NAME_KINDS, _names)),
    "vectors": list_of(_two(parse_name)),
    "rotations": list_of(_two(parse_name)),
    "constraints": parse_mapping,
}
