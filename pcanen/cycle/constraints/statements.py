"""What a layout's `constraints` and the settings `bounds` and `transform` state. docs/layouts.md is the reference."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from pcanen.cycle.constraints.density import Polynomial
from pcanen.support.errors import PcanenError, finite, one_of, positive
from pcanen.support.parsers import by_name, list_of, parse_flag, parse_keys, parse_name, record

Range = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)
TOTALS = ("forecast", "analysed")


@dataclass(frozen=True)
class SumRule:
    """Parts that add up: the levels of one variable, or several variables. `total` is in `TOTALS`, or a variable."""

    of: tuple[str, ...]
    total: str = "forecast"
    within: Range = UNBOUNDED


@dataclass(frozen=True)
class SeawaterRule:
    """`stable` and `freezing` are None where the states are to show whether they hold. None is TEOS-10, too."""

    temperature: str | None = None
    salinity: str | None = None
    equation_of_state: Polynomial | None = None
    stable: bool | None = None
    freezing: bool | None = None


@dataclass(frozen=True)
class Statements:
    """A layout's `constraints`.

    Attributes:
        directions: each direction's full turn, in its units.
        contents: for each area, the variables that vanish with it.
        transform: "log" for each variable that is analysed in logarithms.
        free: the variables of which nothing is learned from the states.
        learn: whether anything is.
    """

    bounds: Mapping[str, Range] = field(default_factory=dict)
    sums: tuple[SumRule, ...] = ()
    contents: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    codes: tuple[str, ...] = ()
    directions: Mapping[str, float] = field(default_factory=dict)
    transform: Mapping[str, str] = field(default_factory=dict)
    seawater: SeawaterRule = SeawaterRule()
    free: tuple[str, ...] = ()
    learn: bool = True

    @property
    def names(self) -> set[str]:
        """Every variable that is spoken of."""
        names = {*self.bounds, *self.contents, *self.codes, *self.directions, *self.transform, *self.free}
        names |= {name for contents in self.contents.values() for name in contents}
        names |= {name for rule in self.sums for name in (*rule.of, rule.total) if name not in TOTALS}
        return names | {name for name in (self.seawater.temperature, self.seawater.salinity) if name}


def parse_statements(given: Mapping[str, Any], rename: Callable[[str], str] = str) -> Statements:
    """`rename` gives the state's name for a variable that the layout knows by another."""

    def name(path: str, value: Any) -> str:
        return rename(parse_name(path, value))

    def sum_rule(path: str, value: Any) -> SumRule:
        keys = parse_keys(path, value, {"of": names, "total": name, "within": parse_range})
        if not keys.get("of"):
            raise PcanenError(f"each of {path} needs `of`, as in {{of: h}}; add it")
        keys.setdefault("total", "analysed" if "within" in keys else "forecast")
        return SumRule(**keys)

    def directions(path: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return by_name(positive, name)(path, value)
        return dict.fromkeys(names(path, value), 360.0)

    names = list_of(name)
    switches = {"stable": parse_flag, "freezing": parse_flag}
    parse = record(
        Statements,
        bounds=by_name(parse_range, name),
        sums=list_of(sum_rule),
        contents=by_name(names, name),
        codes=names,
        directions=directions,
        transform=by_name(_parse_transform, name),
        seawater=record(
            SeawaterRule, (), temperature=name, salinity=name, equation_of_state=_parse_equation, **switches
        ),
        free=names,
        learn=parse_flag,
    )
    return parse("constraints", given)


def with_transform(statements: Statements, transform: Any, variables: Collection[str]) -> Statements:
    """The statements with the setting `transform`, in which null undoes a layout's."""
    merged = dict(statements.transform)
    for name, kind in _check_setting("transform", transform, "{chl:log}", variables).items():
        merged[name] = "" if kind is None else _parse_transform(f"transform of {name}", kind)
    return replace(statements, transform={name: kind for name, kind in merged.items() if kind})


def parse_bounds(bounds: Any, variables: Collection[str]) -> dict[str, Range]:
    """The setting `bounds`."""
    given = _check_setting("bounds", bounds, "{aice:[0,1]}", variables)
    return {name: parse_range(f"bounds of {name}", ends) for name, ends in given.items()}


def parse_range(path: str, ends: Any) -> Range:
    if isinstance(ends, list | tuple | np.ndarray) and len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if isinstance(low, Real) and isinstance(high, Real) and low < high:
            return float(low), float(high)
    raise PcanenError(f"{path} must be [low,high], with null for no limit, not {ends!r}")


def _check_setting(setting: str, given: Any, example: str, variables: Collection[str]) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise PcanenError(f"{setting} must map variables to values, as in {example}, not {given!r}")
    for name in given or ():
        if name not in variables:
            raise PcanenError(f"{setting} names {name!r}, but the variables are {list(variables)}; use those")
    return given or {}


def _parse_transform(path: str, value: Any) -> str:
    return one_of(path, value, ("log",))


def _parse_equation(path: str, value: Any) -> Polynomial | None:
    if not isinstance(value, Mapping):
        one_of(path, value, ("teos10",))
        return None
    coefficients = {coefficient.name: finite for coefficient in fields(Polynomial)}
    return record(Polynomial, ("thermal_expansion", "haline_contraction"), **coefficients)(path, value)
