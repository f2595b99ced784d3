"""How observation files are understood, in a few lines and with no forecast at hand."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcanen.files.readers import argo, netcdf, products, registry
from pcanen.files.tables import platforms, positions, radials, uncertainty
from pcanen.files.tables.equivalents import equivalent_columns
from pcanen.files.tables.matching import column_meaning, is_value_candidate, label_column, stated_value_columns
from pcanen.files.tables.quality import QualityControl, is_qc_column
from pcanen.files.tables.sheet import Sheet
from pcanen.files.tables.sources import is_yaml, observation_types
from pcanen.files.tables.times import read_times, time_column
from pcanen.files.tables.types import ANALYSIS_KEYS, TypeDescription
from pcanen.geometry.fills import is_missing
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, warn
from pcanen.support.storage import plain, replacing

_MOST_VARIABLES = 12
_MOST_PLATFORMS = 5
_PLAIN_AXES = ("x", "y", "z")
_DIMENSIONS_OF_ROWS = {"obs", "row", "N_PROF", "N_POINTS", "Location", "nlocs"}
_FEATURES = ("timeseries_id", "profile_id", "trajectory_id")
_EXTENTS = ("footprint", "depth_top", "depth_bottom")


def is_observations(source: Any) -> bool:
    """Whether `source` is a table, observation types, or NetCDF that holds points, profiles or a satellite's pixels."""
    if is_yaml(source):
        return True
    first = observation_types(source)[0].files[0]
    if isinstance(first, pd.DataFrame) or (isinstance(first, str | Path) and not netcdf.is_netcdf(Path(first))):
        return True
    with netcdf.open_flat(first) as dataset:
        outline = netcdf.outline(dataset, first)
        kind = str(dataset.attrs.get("featureType", dataset.attrs.get("cdm_data_type", ""))).lower()
        has_rows = set(dataset.sizes) & _DIMENSIONS_OF_ROWS or outline.named(
            "value", "error_sd", "quality_level", "juld"
        )
        if _has_own_times(dataset, outline) or outline.with_attribute("cf_role", *_FEATURES):
            return True
        return bool(has_rows or (kind != "grid" and (kind or products.identify(outline, TypeDescription()))))


def _has_own_times(dataset: xr.Dataset, outline: Sheet) -> bool:
    """Whether times run along the latitudes' own dimensions, as those of points, tracks and swaths do."""
    lats = [*outline.named("lat"), *outline.with_attribute("standard_name", "latitude")]
    times = [variable for variable in dataset.variables.values() if variable.dtype.kind == "M" and variable.size > 1]
    return any(set(time.dims) <= set(dataset[lat].dims) for lat in lats if dataset[lat].ndim < 3 for time in times)


def describe_observations(source: Any, decimal: str | None = None) -> list[str]:
    """For the first file of each type: its product, positions, times, variables, and the rows to be left out."""
    lines: list[str] = []
    for description in _distinct_types(source):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if description.name:
                lines.append(_type_line(description))
            for sheet in _first_sheets(description):
                lines += _sheet_lines(sheet, decimal)
        lines += dict.fromkeys(f"note: {warning.message}" for warning in caught)
        if len(description.files) > 1:
            lines.append(f"files: {len(description.files)}, of which this is the first")
        elif not description.files:
            lines.append("files: none")
    return lines


def write_types(source: Any, path: Path) -> None:
    """Write the types of `source` as YAML, with their products' descriptions spelled out, to be edited."""
    import yaml

    if path.exists():
        raise PcanenError(f"{path} exists; choose another name, or remove it")
    types = {}
    for description in _distinct_types(source):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheet = next(iter(list(_first_sheets(description))), None)
        keys = (description if sheet is None else sheet.description).stated()
        given = description.files if description.name or isinstance(source, list) else [source]
        files = [str(Path(file).absolute()) for file in given]
        keys |= {"files": files[0] if len(files) == 1 else files, "product": False}
        types[description.name or (sheet is not None and sheet.product) or "mine"] = keys
    with replacing(path) as scratch:
        scratch.write_text(yaml.safe_dump(plain(types), sort_keys=False, default_flow_style=None, width=120), "utf-8")


def _distinct_types(source: Any) -> list[TypeDescription]:
    """The named types, after one for all plain files."""
    descriptions = registry.load_types(source)
    plain_files = [file for description in descriptions if not description.name for file in description.files]
    named = [description for description in descriptions if description.name]
    return [TypeDescription(files=plain_files), *named] if plain_files else named


def _first_sheets(description: TypeDescription) -> Iterator[Sheet]:
    for file in description.files[:1]:
        yield from registry.open_sheets(file, description, _PLAIN_AXES, _value_columns)


def _type_line(description: TypeDescription) -> str:
    keys = ("observes", "anomaly_from", "error_sd", *ANALYSIS_KEYS)
    settings = [f"{key} {value}" for key in keys if (value := getattr(description, key)) is not None]
    return f"type {description.name}: {'; '.join(settings) or 'no settings of its own'}"


def _position_columns(sheet: Sheet) -> dict[str, Hashable]:
    found = {kind: positions.usual_column(sheet, kind) for kind in positions.NAMES}
    found |= {name: sheet.first(name) for name in _PLAIN_AXES if sheet.first(name) not in found.values()}
    found |= {axis: sheet.require(axis, name) for axis, name in (sheet.description.coordinates or {}).items()}
    return {kind: column for kind, column in found.items() if column is not None}


def _value_columns(sheet: Sheet) -> list[Hashable]:
    """The stated ones; or the columns of known quantities, or with errors of their own; or else all with numbers."""
    if stated := stated_value_columns(sheet):
        return stated
    others = {*_position_columns(sheet).values(), time_column(sheet), platforms.platform_column(sheet)}
    others |= {argo.adjusted_twin(sheet, column) for column in sheet.columns}
    others.add(uncertainty.general_error_column(sheet))
    free = [column for column in sheet.columns if column not in others and is_value_candidate(sheet, column)]
    free = [column for column in free if not is_qc_column(sheet, column)]
    known = [column for column in free if column_meaning(sheet, column).quantities]
    if radial := [column for column in known if "radial current" in column_meaning(sheet, column).quantities]:
        return radial
    if not isinstance(sheet.description.error, str) or "{value}" in sheet.description.error:
        known = [column for column in free if column in known or uncertainty.specific_error_column(sheet, column)]
    found = known or [column for column in free if sheet.units(column) or _holds_numbers(sheet, column)]
    if not found:
        raise PcanenError(f"{sheet.owner} has no column of values, only {sheet.listed()}; {sheet.hint(value='COLUMN')}")
    return found


def _holds_numbers(sheet: Sheet, column: Hashable) -> bool:
    first_cells = pd.to_numeric(sheet.frame[sheet.sources_of(column)[0]].iloc[:100], errors="coerce")
    return bool(first_cells.notna().sum() > len(first_cells) / 2)


def _sheet_lines(sheet: Sheet, decimal: str | None) -> Iterator[str]:
    position_columns, value_columns = _position_columns(sheet), _value_columns(sheet)[:_MOST_VARIABLES]
    errors = {column: uncertainty.error_column(sheet, column) for column in value_columns}
    sheet.parse_numbers([*position_columns.values(), *value_columns, *errors.values()], decimal)
    adjusted = argo.apply_data_modes(sheet)
    yield f"observations: {len(sheet):,} rows"
    yield f"product description: {sheet.product or 'none'}"
    if not sheet.description.name:
        yield f"types: {_default_types_text(sheet, value_columns)}"
    spans = [_span(sheet, column) for column in position_columns.values()]
    yield "positions: " + ("; ".join(spans) or "the forecast's own axes, if any")
    yield "times: " + _times_text(sheet)
    if (names := platforms.read_platforms(sheet)) is not None:
        distinct = list(filter(None, pd.unique(names)))
        more = ", ..." if len(distinct) > _MOST_PLATFORMS else ""
        yield f"platforms: {len(distinct):,} ({', '.join(distinct[:_MOST_PLATFORMS])}{more})"
    if (profiles := platforms.number_profiles(sheet, [])) is not None:
        yield f"profiles: {profiles.max() + 1:,}"
    for key, column in {
        "bearing": radials.bearing_column(sheet),
        **{key: sheet.column_for(key) for key in _EXTENTS},
    }.items():
        if column is not None:
            yield f"{key}: {_span(sheet, column)}"

    quality = QualityControl(sheet, position_columns.values())
    unplaced = np.zeros(len(sheet), bool)
    for kind in {"lat", "lon", "x", "y"} & set(position_columns):
        unplaced |= is_missing(sheet.numbers(position_columns[kind]))
    for column, error_column in errors.items():
        yield from _variable_lines(sheet, quality, column, error_column, unplaced, adjusted.get(column))
    quality.warn_of_unapplied()


def _default_types_text(sheet: Sheet, value_columns: list[Hashable]) -> str:
    if (column := sheet.first("type")) is not None:
        return ", ".join(sheet.labels(column)[1][:_MOST_VARIABLES]) + f", from the column {column}"
    if "radial current" in column_meaning(sheet, value_columns[0]).quantities:
        return sheet.product or "radials"
    prefix = f"{sheet.product}_" if sheet.product else ""
    return f"{prefix}NAME, for each variable NAME of the forecast that the rows observe"


def _variable_lines(
    sheet: Sheet,
    quality: QualityControl,
    column: Hashable,
    error_column: Hashable | None,
    unplaced: Booleans,
    is_adjusted: Booleans | None,
) -> Iterator[str]:
    values, nothing = sheet.measurements(column), np.zeros(len(sheet), bool)
    was_given = ~np.isnan(values) | ~is_missing(sheet.numbers(column, as_given=True))
    needs_errors = error_column is not None and not sheet.says("error_sd")
    try:
        is_bad = quality.bad_rows(column)
    except PcanenError as error:
        warn(f"an analysis would be refused: {error}")
        is_bad = nothing
    reasons = {
        "bad_qc": was_given & is_bad,
        "missing": np.isnan(values) | unplaced,
        "no_error": np.isnan(uncertainty.stated_errors(sheet, error_column, nothing)) if needs_errors else nothing,
    }
    fates = np.select(list(reasons.values()), list(reasons), "")
    if error_column is not None:
        remarks = [f"errors from {error_column}"]
    else:
        remarks = ["errors from the type" if sheet.says("error_sd") else "no errors, so give error_sd="]
    if is_adjusted is not None and (count := int(np.sum(is_adjusted & ~reasons["missing"]))):
        remarks.append(f"{count:,} adjusted")
    if members := equivalent_columns(sheet, column):
        remarks.append(f"equivalents of {len(members)} forecasts")
    for label, rows in _labelled_rows(sheet, column):
        counts = Counter(fates[rows].tolist())
        left_out = ", ".join(f"{counts[reason]:,} {reason}" for reason in reasons if counts[reason]) or "none"
        span = _span(sheet, column, values[rows & (fates == "")], label)
        yield f"variable {span}; {'; '.join(remarks)}; {counts['']:,} usable; left out: {left_out}"


def _labelled_rows(sheet: Sheet, column: Hashable) -> list[tuple[str, Booleans]]:
    if (labelling := label_column(sheet, column)) is None:
        return [("", np.ones(len(sheet), bool))]
    codes, labels = sheet.labels(labelling)
    return [(label, codes == code) for code, label in enumerate(labels[:_MOST_VARIABLES])]


def _span(sheet: Sheet, column: Hashable, values: Floats | None = None, label: str = "") -> str:
    values = sheet.numbers(column) if values is None else values
    values = values[~is_missing(values)]
    span = f"{values.min():.5g} to {values.max():.5g}" if values.size else "empty"
    return f"{label or column} {span} ({sheet.units(column) or 'units not stated'})"


def _times_text(sheet: Sheet) -> str:
    try:
        columns = read_times(sheet)
    except PcanenError as error:
        return f"not used: {error}"
    times = columns.get("time", np.zeros(0, "datetime64[us]"))
    known = times[~np.isnat(times)]
    if not known.size:
        return "none"
    means = ", as means from time_start to time_end" if "time_start" in columns else ""
    return " to ".join(np.datetime_as_string([known.min(), known.max()], "m")) + f" UTC{means}"
