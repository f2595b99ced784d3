"""Observation types as a user or a product describes them in YAML."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any

from pcanen.observations.types import ObsType
from pcanen.support.errors import PcanenError
from pcanen.support.formulas import Formula

Column = str | float | bool | None  # a heading, one number for all rows, or false for none
Rule = Any  # which values of a QC column are good: a list, "any", or a mapping with min, max or bad_bits

_SCALES = ("in-situ", "potential", "conservative", "practical", "absolute")
ANALYSIS_KEYS = ("error_factor", "radius", "vertical_radius", "changes", "monitor", "bias", "sum_over")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_names(value: Any) -> bool:
    return _is_name(value) or (isinstance(value, list | tuple) and bool(value) and all(map(_is_name, value)))


def _is_name_map(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(_is_name, value.values()))


def _is_rule(rule: Rule) -> bool:
    if isinstance(rule, Mapping):
        bits = rule.get("bad_bits", [])
        has_bits = isinstance(bits, list | tuple) and all(isinstance(bit, int) and 0 <= bit < 63 for bit in bits)
        has_limits = all(_is_number(rule.get(key, 0)) for key in ("min", "max"))
        return bool(rule) and set(rule) <= {"min", "max", "bad_bits"} and has_bits and has_limits
    codes = rule if isinstance(rule, list | tuple) else [rule]
    return bool(codes) and all(isinstance(code, str | Real) for code in codes)


def _is_qc(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(rule is None or _is_rule(rule) for rule in value.values())
    return value is False or _is_names(value)


def _is_units(value: Any) -> bool:
    """YAML reads the units 1 and 1e-3 as numbers."""
    return all(
        _is_name(units) or _is_number(units) for units in (value.values() if isinstance(value, Mapping) else [value])
    )


def _is_attributes(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(entry, Mapping) for entry in value.values())


def _is_mean(value: Any) -> bool:
    if isinstance(value, Mapping) and not hasattr(value, "dims"):
        return "file" in value and set(value) <= {"file", "variable"}
    return value is False or isinstance(value, str | Path) or hasattr(value, "dims")


def _is_positive(value: Any) -> bool:
    return _is_number(value) and 0 < value < math.inf


def _is_error_sd(value: Any) -> bool:
    return all(map(_is_positive, value.values() if isinstance(value, Mapping) else [value]))


# The keys, what they must be in words, and the test of that. `ObsType` checks the analysis's keys.
_CHECKS: list[tuple[str, str, Callable[[Any], bool]]] = [
    ("optional", "true or false", lambda value: isinstance(value, bool)),
    ("reader standard_name", "a name", _is_name),
    ("value prefer", "a column's name, or a list of them", _is_names),
    ("time_zone", "a column, a zone's name, or hours ahead of UTC", lambda value: _is_name(value) or _is_number(value)),
    ("cell_methods", "as in CF, such as 'time: mean', or false", lambda value: value is False or _is_name(value)),
    ("product", "a product's name, or false", lambda value: value is False or _is_name(value)),
    (
        "variable time time_offset time_start time_end platform",
        "a column's name, or false",
        lambda value: value is False or _is_name(value),
    ),
    (
        "lat lon depth height height_above_ground pressure elevation footprint depth_top depth_bottom bearing",
        "a column's name, a number, or false",
        lambda value: value is False or _is_name(value) or _is_number(value),
    ),
    (
        "error subtract add",
        "a column's name, one for each column of values, or false",
        lambda value: value is False or _is_name(value) or _is_name_map(value),
    ),
    ("profile", "a column's name, a list of them, or false", lambda value: value is False or _is_names(value)),
    ("observes", "a variable's name, or one for each column", lambda value: _is_names(value) or _is_name_map(value)),
    (
        "units",
        "text, or one for each column",
        _is_units,
    ),
    ("coordinates", "a mapping of the forecast's axes to columns", _is_name_map),
    ("attributes", "a mapping of columns to their attributes", _is_attributes),
    ("missing", "numbers or words", lambda value: all(_is_number(own) or _is_name(own) for own in as_list(value))),
    ("derive", "a mapping of new columns to their formulas", _is_name_map),
    ("formula", "arithmetic on the forecast's variables, or false", lambda value: value is False or _is_name(value)),
    ("anomaly_from", "library, a column, a file, {file: PATH, variable: NAME}, or false", _is_mean),
    ("model_holds", f"one or two of {', '.join(_SCALES)}", lambda value: all(v in _SCALES for v in as_list(value))),
    ("lapse_rate", "a number, in K per km", lambda value: _is_number(value) and math.isfinite(value)),
    (
        "equivalents",
        "a pattern with one * for the member's number, or false",
        lambda value: value is False or (_is_name(value) and value.count("*") == 1),
    ),
    ("error_sd", "a positive number, or one for each variable", _is_error_sd),
    ("qc", "a column's name, a list of them, a mapping of columns to their good values, or false", _is_qc),
    ("good", "a list of values, or a mapping with min, max or bad_bits", _is_rule),
]


@dataclass(frozen=True, eq=False)
class TypeDescription:
    """One observation type. Every field but `name` is a key of the YAML, and None where it is not stated.

    docs/observation-types.md explains each key. The files of a plain `observations=` have a description with no name.
    """

    name: str = ""
    # Where the rows are
    files: Any = None
    optional: bool | None = None
    reader: str | None = None
    product: str | bool | None = None
    # What they measure
    value: Any = None
    prefer: Any = None
    variable: Column = None
    observes: Any = None
    standard_name: str | None = None
    units: Mapping[str, str] | None = None
    attributes: Mapping[str, Mapping[str, Any]] | None = None
    missing: Any = None
    derive: Mapping[str, str] | None = None
    subtract: Any = None
    add: Any = None
    formula: str | bool | None = None
    anomaly_from: Any = None
    model_holds: Any = None
    lapse_rate: float | None = None
    equivalents: Any = None
    # Their errors and flags
    error: Any = None
    error_sd: float | Mapping[str, float] | None = None
    qc: Any = None
    good: Rule = None
    # Where and when they are
    lat: Column = None
    lon: Column = None
    coordinates: Mapping[str, str] | None = None
    depth: Column = None
    height: Column = None
    height_above_ground: Column = None
    pressure: Column = None
    elevation: Column = None
    time: Column = None
    time_offset: Column = None
    time_zone: str | float | None = None
    platform: Column = None
    profile: Any = None
    # What they are a mean or a component of
    cell_methods: str | bool | None = None
    footprint: Column = None
    depth_top: Column = None
    depth_bottom: Column = None
    time_start: Column = None
    time_end: Column = None
    bearing: Column = None
    # How the analysis uses them: see `ObsType`
    error_factor: float | None = None
    radius: Any = None
    vertical_radius: Any = None
    changes: Any = None
    monitor: bool | None = None
    bias: Any = None
    sum_over: Any = None

    @classmethod
    def from_mapping(cls, name: str, keys: Mapping[str, Any]) -> "TypeDescription":
        """The description with every key checked."""
        for key in keys:
            if key not in KEYS:
                close = get_close_matches(str(key), KEYS, 1)
                mend = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(KEYS)}"
                raise PcanenError(f"observation type {name} has no key {key!r}; {mend}")
        for group, wanted, is_valid in _CHECKS:
            for key in group.split():
                if keys.get(key) is not None and not is_valid(keys[key]):
                    raise PcanenError(f"observation type {name}: {key} must be {wanted}, not {keys[key]!r}")
        settled = dict(keys)
        if _is_names(keys.get("qc")):
            settled["qc"] = dict.fromkeys(as_list(keys["qc"]))
        if (units := keys.get("units")) is not None:
            by_column = units if isinstance(units, Mapping) else {"{value}": units}
            settled["units"] = {str(column): str(stated) for column, stated in by_column.items()}
        try:
            for text in (keys.get("derive") or {}).values():
                Formula(text)
            if keys.get("formula"):
                settled["observes"] = Formula(keys["formula"]).names[0]
            description = cls(name, **settled)
            description.obs_type()
        except PcanenError as error:
            raise PcanenError(f"observation type {name}: {error}") from None
        return description

    def analysis_settings(self) -> dict[str, Any]:
        """The stated keys that are for the analysis, and not for the reading of files."""
        return {key: value for key, value in self.stated().items() if key in ANALYSIS_KEYS}

    def obs_type(self) -> ObsType:
        return make_obs_type(self.analysis_settings())

    def stated(self) -> dict[str, Any]:
        """The keys that are given."""
        return {key: getattr(self, key) for key in KEYS if getattr(self, key) is not None}

    def with_defaults(self, product: "TypeDescription") -> "TypeDescription":
        """This description, completed by a product's. The product's QC rules hold unless `good` replaces them."""
        defaults = product.stated()
        if self.good is not None and self.qc is None and product.qc:
            defaults["qc"] = dict.fromkeys(product.qc)
        keys = defaults | self.stated()
        for key in ("qc", "attributes", "units"):
            if defaults.get(key) and keys[key]:
                keys[key] = {**defaults[key], **keys[key]}
        if self.good is None and self.qc and product.qc:
            keys["qc"] |= {name: rule for name, rule in product.qc.items() if keys["qc"][name] is None}
        return TypeDescription(self.name, **keys)


KEYS = [entry.name for entry in fields(TypeDescription) if entry.name != "name"]


def make_obs_type(settings: Mapping[str, Any]) -> ObsType:
    """In a description, `bias: false` says that no offset is wanted, not even for a datum."""
    return ObsType(**{key: value for key, value in settings.items() if not (key == "bias" and value is False)})


def as_list(value: Any) -> list[Any]:
    """A key that takes one value or several, as a list. None and false give an empty one."""
    if value is None or value is False:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]
