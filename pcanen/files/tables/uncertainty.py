"""The errors that a file states, and those that `error_sd` gives."""

import re
from collections.abc import Hashable, Mapping

import numpy as np

from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.support import units
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, positive

_RELATIVE = ("relative_error", "rel_error", "rel_err", "relative_uncertainty")
_SUFFIXES = (
    "error_sd",
    "adjusted_error",
    "error",
    "err",
    "uncertainty",
    "standard_error",
    "stderr",
    "sd",
    "std",
    *_RELATIVE,
)
_PREFIXES = ("error_sd", "error", "err")
_GENERAL = ("error_sd", "obs_error", "error", "uncertainty", "obs_err", "err", "error_std", "std", "stdev", *_RELATIVE)


def error_floors(error_sd: float | Mapping[str, float] | None, variables: list[str]) -> dict[str, float]:
    """The least error of each variable that the setting names. One number also serves "", the rows of no variable."""
    if error_sd is None:
        return {}
    if not isinstance(error_sd, Mapping):
        return dict.fromkeys([*variables, ""], positive("error_sd", error_sd))
    names = {name.lower(): name for name in variables} | {name: name for name in variables}
    floors = {}
    for key, error in error_sd.items():
        variable = names.get(key, names.get(str(key).lower()))
        if variable is None:
            raise PcanenError(f"error_sd names {key!r}, which is not analysed; use some of {', '.join(variables)}")
        floors[variable] = positive(f"error_sd of {key}", error)
    return floors


def error_column(sheet: Sheet, column: Hashable) -> Hashable | None:
    """The column that holds the errors of a column of values."""
    if sheet.description.error is False:
        return None
    return specific_error_column(sheet, column) or general_error_column(sheet)


def specific_error_column(sheet: Sheet, column: Hashable) -> Hashable | None:
    """The column that holds the errors of this one alone: the type's, or by CF's attributes, or by its name."""
    if (stated := sheet.companion("error", column)) is not None:
        return stated
    key = heading_key(column)
    if key == "value":
        return sheet.only("error_sd", "error_sd") or sheet.first(*(f"value_{end}" for end in _SUFFIXES), *_GENERAL)
    for other in sheet.ancillary_columns(column):
        if sheet.attribute(other, "standard_name").endswith(" standard_error"):
            return other
    stems = dict.fromkeys([key, key.removesuffix("_adjusted"), heading_stem(column)])
    names = [f"{stem}_{suffix}" for stem in stems for suffix in _SUFFIXES]
    names += [f"{prefix}_{stem}" for stem in stems for prefix in _PREFIXES]
    return sheet.first(*names) or next(filter(None, (sheet.only(name, name) for name in names)), None)


def general_error_column(sheet: Sheet) -> Hashable | None:
    """The column of errors that names no variable."""
    return sheet.only("error_sd", "error_sd") or sheet.first(*_GENERAL)


def relative_unit(sheet: Sheet, column: Hashable, value_units: str, *, salinity: bool) -> float | None:
    """The share of the value that an error of 1 stands for, if the column holds relative errors."""
    stated = sheet.units(column)
    words = f"{heading_key(column)} {sheet.attribute(column, 'long_name')}".lower()
    is_ratio = units.convertible(stated, "1")
    if re.search(r"(rel(ative)?|fractional)[ _](err|unc|st|sd)", words) and (is_ratio or not stated):
        return units.conversion(stated, "1")[0]
    is_amount = units.known(value_units) and not any(units.convertible(value_units, own) for own in ("1", "K"))
    return 0.01 if is_ratio and (is_amount or salinity) and units.same_units(stated, "percent") else None


def stated_errors(sheet: Sheet, column: Hashable, needed: Booleans) -> Floats:
    """Errors in the column's own units, NaN where there is none.

    Products put 0 or -1 for no estimate. In a user's own `error_sd` that is a mistake, if the row is `needed`.
    """
    errors = sheet.measurements(column)
    usable = (errors > 1e-150) & (errors < 1e150)
    wrong = ~usable & ~np.isnan(errors) & needed
    if wrong.any() and heading_key(column) == "error_sd":
        raise PcanenError(
            f"{sheet.where(int(wrong.argmax()))}: error_sd is {errors[wrong][0]:g}; "
            "it must be positive and finite, so mend it or leave it empty"
        )
    return np.where(usable, errors, np.nan)
