"""How an observation file is understood, in a few lines and with no forecast at hand."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pcanen.arrays import Booleans, Floats
from pcanen.errors import PcanenError
from pcanen.files.netcdf import open_dataset
from pcanen.files.tables import arrays, platforms, positions, quality, sources, uncertainty
from pcanen.files.tables.argo import adjusted_column, adjusted_rows, best_values
from pcanen.files.tables.matching import described
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.files.tables.times import read_times, time_column
from pcanen.observations.table import is_missing

_MOST_VARIABLES = 12


def is_observations(source: Any) -> bool:
    """Whether `source` is a table, or NetCDF that holds points, profiles or a satellite's pixels and no model state."""
    source = sources.each_source(source)[0]
    if isinstance(source, pd.DataFrame) or sources.is_text(source):
        return True
    dataset = open_dataset(source, "file")
    outline = arrays.outline(dataset, "")
    kind = str(dataset.attrs.get("featureType", dataset.attrs.get("cdm_data_type", "grid"))).lower()
    tabular = set(dataset.sizes) & {"obs", "row", "N_PROF", "N_POINTS"}
    return bool(kind != "grid" or tabular or outline.named("value", "error_sd", "quality_level", "juld"))


def describe_observations(source: Any, decimal: str | None = None) -> list[str]:
    """Positions, variables, units, errors, times and platforms, and the rows that would be left out."""
    lines: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        files = sources.each_source(source)
        for sheet in sources.sheets(files[0], {"x", "y", "z"}, _value_columns):
            lines += _sheet_lines(sheet, decimal)
    lines += dict.fromkeys(f"note: {own.message}" for own in caught)
    return lines + [f"files: {len(files)}, of which this is the first"] * (len(files) > 1)


def _position_columns(sheet: Sheet) -> dict[str, Hashable]:
    found = {kind: positions.usual_column(sheet, kind) for kind in positions.NAMES}
    found |= {name: sheet.first(name) for name in "xyz" if sheet.first(name) not in found.values()}
    return {kind: column for kind, column in found.items() if column is not None}


def _value_columns(sheet: Sheet) -> list[Hashable]:
    """`value`; or the columns of known quantities, or with errors of their own; or else all others with units."""
    if (column := sheet.only("value", "value")) is not None:
        return [column]
    others = {*_position_columns(sheet).values(), time_column(sheet), platforms.platform_column(sheet)}
    others |= {adjusted_column(sheet, own) for own in sheet.columns} | {uncertainty.general_column(sheet)}
    free = [own for own in sheet.columns if own not in others and not quality.is_flag(sheet, own)]
    known = [own for own in free if described(sheet, own).quantities or uncertainty.own_column(sheet, own)]
    found = known or [own for own in free if sheet.units(own) or _holds_numbers(sheet, own)]
    if not found:
        raise PcanenError(f"{sheet.owner} has no column of values, only {positions.listed(sheet)}; add one")
    return found


def _holds_numbers(sheet: Sheet, column: Hashable) -> bool:
    return bool(pd.to_numeric(sheet.frame[column].iloc[:100], errors="coerce").notna().sum() > min(len(sheet), 100) / 2)


def _sheet_lines(sheet: Sheet, decimal: str | None) -> Iterator[str]:
    placing, measured = _position_columns(sheet), _value_columns(sheet)[:_MOST_VARIABLES]
    errors = {own: uncertainty.own_column(sheet, own) or uncertainty.general_column(sheet) for own in measured}
    sheet.settle([*placing.values(), *measured, *filter(None, errors.values())], decimal)
    yield f"{'Argo profiles' if sheet.is_argo else 'observations'}: {len(sheet):,} rows"
    yield "positions: " + (
        "; ".join(_span(sheet, own) for own in placing.values()) or "the forecast's own axes, if any"
    )
    yield "times: " + _times_text(sheet)
    if (names := platforms.platforms(sheet)) is not None:
        distinct = list(filter(None, pd.unique(names)))
        yield f"platforms: {len(distinct):,} ({', '.join(distinct[:5])}{', ...' * (len(distinct) > 5)})"
    if (profiles := platforms.profiles(sheet, [])) is not None:
        yield f"profiles: {profiles.max() + 1:,}"

    marks = cache(partial(quality.marked_bad, sheet))
    misplaced = quality.bad_throughout(sheet, placing.values(), marks)
    unplaced = np.zeros(len(sheet), bool)
    for kind in {"lat", "lon", "x", "y"} & set(placing):
        unplaced |= is_missing(sheet.numbers(placing[kind]))
    for column, error in errors.items():
        values = best_values(sheet, column)
        stated = None if error is None else uncertainty.stated_errors(sheet, error, np.zeros(len(sheet), bool))
        given = ~is_missing(values) | ~is_missing(sheet.numbers(column))
        reasons = {
            "bad_qc": given & (misplaced | quality.bad_rows(sheet, [column], marks)),
            "missing": is_missing(values) | unplaced,
            "no_error": np.zeros(len(sheet), bool) if stated is None else np.isnan(stated),
        }
        fates = np.select(list(reasons.values()), list(reasons), "")
        source = "no errors, so give error_sd=" if error is None else f"errors from {error}"
        if adjusted := int(np.sum(adjusted_rows(sheet, column) & ~reasons["missing"])):
            source += f"; {adjusted:,} adjusted"
        for label, rows in _variables(sheet, column):
            counts = Counter(fates[rows].tolist())
            left = ", ".join(f"{counts[reason]:,} {reason}" for reason in reasons if counts[reason]) or "none"
            span = _span(sheet, column, values[rows & (fates == "")], label)
            yield f"variable {span}; {source}; {counts['']:,} usable; left out: {left}"


def _variables(sheet: Sheet, column: Hashable) -> list[tuple[str, Booleans]]:
    named = sheet.only("variable", "variable") if heading_key(column) == "value" else None
    if named is None:
        return [("", np.ones(len(sheet), bool))]
    codes, labels = sheet.labels(named)
    return [(label, codes == code) for code, label in enumerate(labels[:_MOST_VARIABLES])]


def _span(sheet: Sheet, column: Hashable, values: Floats | None = None, label: str = "") -> str:
    values = best_values(sheet, column) if values is None else values
    values = values[~is_missing(values)]
    span = f"{values.min():.5g} to {values.max():.5g}" if values.size else "empty"
    return f"{label or column} {span} ({sheet.units(column) or 'units not stated'})"


def _times_text(sheet: Sheet) -> str:
    try:
        times = read_times(sheet)
    except PcanenError as error:
        return f"not used: {error}"
    if times is None or not (known := times[~np.isnat(times)]).size:
        return "none"
    return " to ".join(np.datetime_as_string([known.min(), known.max()], "m")) + " UTC"
