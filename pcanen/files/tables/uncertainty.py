"""The errors that a file states, and those that `error_sd=` gives."""

from collections.abc import Hashable, Mapping

import numpy as np

from pcanen.arrays import Booleans, Floats
from pcanen.errors import PcanenError, positive
from pcanen.files.tables.sheet import Sheet, heading_key, heading_stem
from pcanen.observations.table import is_missing

_SUFFIXES = ("error_sd", "adjusted_error", "error", "err", "uncertainty", "standard_error", "stderr", "sd", "std")
_GENERAL = ("error_sd", "obs_error", "error", "uncertainty", "obs_err", "err", "error_std", "std", "stdev")
_GHRSST = {"sea_surface_temperature": "sses_standard_deviation", "analysed_sst": "analysis_error"}


def floors(error_sd: float | Mapping[str, float] | None, variables: list[str]) -> dict[str, float]:
    """The least error of each variable that the setting names."""
    if error_sd is None:
        return {}
    if not isinstance(error_sd, Mapping):
        return dict.fromkeys(variables, positive("error_sd", error_sd))
    names = {name.lower(): name for name in variables} | {name: name for name in variables}
    if unknown := [key for key in error_sd if key not in names and str(key).lower() not in names]:
        raise PcanenError(f"error_sd names {unknown[0]!r}, which is not analysed; use some of {', '.join(variables)}")
    return {names.get(key) or names[key.lower()]: positive(f"error_sd of {key}", own) for key, own in error_sd.items()}


def own_column(sheet: Sheet, column: Hashable) -> Hashable | None:
    """The column that holds the errors of this one alone."""
    key = heading_key(column)
    if key == "value":
        return sheet.only("error_sd", "error_sd") or sheet.first(*(f"value_{own}" for own in _SUFFIXES), *_GENERAL)
    stems = dict.fromkeys([key, key.removesuffix("_adjusted"), heading_stem(column)])
    names = [f"{stem}_{suffix}" for stem in stems for suffix in _SUFFIXES]
    names += [f"{prefix}_{stem}" for stem in stems for prefix in ("error_sd", "error", "err")]
    if key in _GHRSST:
        names.append(_GHRSST[key])
    listed = sheet.attribute(column, "ancillary_variables").split()
    described = [own for own in listed if sheet.attribute(own, "standard_name").endswith(" standard_error")]
    found = described[0] if described else sheet.first(*names)
    return found or next((sheet.only(name, name) for name in names if sheet.only(name, name) is not None), None)


def general_column(sheet: Sheet) -> Hashable | None:
    """The column of errors that names no variable."""
    return sheet.only("error_sd", "error_sd") or sheet.first(*_GENERAL)


def stated_errors(sheet: Sheet, column: Hashable, needed: Booleans) -> Floats:
    """Errors in the column's own units, NaN where there is none.

    Products put 0 or -1 for no estimate. In a user's own `error_sd` that is a mistake, if the row is `needed`.
    """
    errors = sheet.numbers(column)
    usable = (errors > 1e-150) & (errors < 1e150) & ~is_missing(errors)
    wrong = ~usable & ~is_missing(errors) & needed
    if wrong.any() and heading_key(column) == "error_sd":
        raise PcanenError(
            f"{sheet.where(int(wrong.argmax()))}: error_sd is {errors[wrong][0]:g}; "
            "it must be positive and finite, so mend it or leave it empty"
        )
    return np.where(usable, errors, np.nan)
