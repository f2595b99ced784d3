"""Observations from files, pandas or xarray, as one table in the forecast's terms.

A reader (`readers/`) opens each file as a `Sheet`. The modules of `tables/` find its columns, and turn each column
of values into `Rows`. Those of all files are joined into `Observations`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen.files.cf.times import time_units
from pcanen.files.readers import argo, registry
from pcanen.files.readers.products import products
from pcanen.files.state_file import StateFile
from pcanen.files.tables import matching, platforms, positions, radials, uncertainty, vertical
from pcanen.files.tables.extents import read_extents
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.quality import QualityControl
from pcanen.files.tables.ranking import Match, Rank
from pcanen.files.tables.rows import Rows, concatenate, interleave
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.files.tables.times import read_times, time_column
from pcanen.files.tables.type_names import name_types, sea_level_types, with_library_means
from pcanen.files.tables.types import TypeDescription, make_obs_type
from pcanen.files.tables.values import ValueReader
from pcanen.geometry.description import KINDS
from pcanen.geometry.grid import Grid
from pcanen.observations.flags import Flag
from pcanen.observations.table import Observations
from pcanen.support import units
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, warn
from pcanen.support.formulas import Formula

Matches = Mapping[Hashable, Match | None]

_TO_PLACE_LEVELS = (
    ". The forecast's levels are only numbers: to place rows by depth, height or pressure, say which of its variables "
    "holds those, as in layout='{variables: {NAME: {attributes: {standard_name: depth, units: m}}}}' "
    "(or altitude, or air_pressure)"
)
_PASSED_ON = ("platform", "profile", "bearing", "footprint", "depth_top", "depth_bottom")


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """What was read. The arrays have one entry for each observation, in the order of the input.

    Attributes:
        observations: in the model's units, with types, platforms, profiles, and the flags that the file settles.
        table: the input's own columns, and `type`. A wide table's row is repeated for each of its variables, and
            gains `variable`, `value` and `error_sd` as they are used.
        times: UTC, NaT where a row has none; None without a time column.
        model_times: in their place, plain numbers on the time axis of a forecast that has no dates.
        time_spans: the start and the end of the rows that are means over time, as dates or numbers likewise.
        sea_levels: the types that observe only the sea's height and state no `bias`. They may be on another datum.
        notes: what was matched and converted, in words.
    """

    observations: Observations
    table: pd.DataFrame
    times: NDArray[np.datetime64] | None = None
    model_times: Floats | None = None
    time_spans: tuple[Array, Array] | None = None
    sea_levels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def read_observations(
    source: Any,
    grid: Grid,
    file: StateFile | None = None,
    *,
    decimal: str | None = None,
    error_sd: float | Mapping[str, float] | None = None,
    need_times: bool | None = False,
    undated: bool = False,
) -> ObservationTable:
    """The observations in `source`: a path, a glob, a DataFrame, a Dataset, observation types, or a list of them.

    Args:
        grid, file: the forecast's. The file tells what its variables are, by their attributes.
        decimal: "point" or "comma", for text whose numbers could be read either way.
        error_sd: the error of rows that have none, and the least of any, in the forecast's units.
        need_times: refuse times that cannot be read; with None, only if they differ. Otherwise they draw a warning.
        undated: the forecast has several times but no dates, so a time may be a plain number.
    """
    forecast = Forecast(grid, file)
    descriptions = registry.load_types(source)
    floors = [_check_against(forecast, description, error_sd) for description in descriptions]
    names = set(map(heading_key, [*grid.variables, *grid.coordinate_units, *forecast.aliases])) - {""}
    model_time_units = time_units(file.roles) if undated and file is not None else None

    def choose_values(outline: Sheet) -> list[Hashable]:
        return list(matching.value_columns(outline, forecast, ()))

    parts, tables, notes = [], [], []
    types: dict[str, dict[str, Any]] = {}
    for description, type_floors in zip(descriptions, floors, strict=True):
        if not description.files:
            warn(f"observation type {description.name} has no files")
        for path in description.files:
            for sheet in registry.open_sheets(path, description, names, choose_values):
                rows, table = _read_sheet(sheet, forecast, type_floors, decimal, model_time_units, need_times)
                types |= name_types(sheet, rows)
                parts.append(rows)
                tables.append(table)
                notes += sheet.notes
    if not parts:
        parts = [Rows.of(np.zeros(0), dict.fromkeys(grid.coordinate_units, np.zeros(0)), {"type": np.zeros(0, object)})]
        tables = [pd.DataFrame(columns=list(grid.coordinate_units))]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    rows = _join(parts)
    types = with_library_means(rows, types)
    table = _add_columns(table, {"type": rows.extras["type"]})
    return _as_table(rows, table, types, sea_level_types(rows, types, forecast), notes)


def _check_against(forecast: Forecast, description: TypeDescription, error_sd: Any) -> dict[str, float]:
    """Refuse a type that does not fit the forecast, and return its least errors: its own, or else the setting's."""
    variables = list(forecast.grid.variables)
    description.obs_type().check(description.name, forecast.grid)
    observed = Formula(description.formula).names if isinstance(description.formula, str) else description.observes
    matching.check_observes(description.name, observed, forecast)
    return uncertainty.error_floors(error_sd, variables) | uncertainty.error_floors(description.error_sd, variables)


def _read_sheet(
    sheet: Sheet,
    forecast: Forecast,
    floors: Mapping[str, float],
    decimal: str | None,
    model_time_units: str | None,
    need_times: bool | None,
) -> tuple[Rows, pd.DataFrame]:
    """A sheet's observations, and the table that has a line for each."""
    axis_columns = positions.position_columns(sheet, forecast)
    matches = matching.value_columns(sheet, forecast, set(axis_columns.values()))
    errors = {column: uncertainty.error_column(sheet, column) for column in matches}
    if not floors and all(column is None for column in errors.values()):
        mend = sheet.hint(error_sd="NUMBER") if sheet.description.name else "add it, or give the errors with error_sd="
        raise PcanenError(f"{sheet.owner} has no column 'error_sd'; {mend}")
    twins = [argo.adjusted_twin(sheet, column) for column in matches]
    sheet.parse_numbers([*axis_columns.values(), *matches, *errors.values(), *twins], decimal)
    argo.apply_data_modes(sheet)
    _check_shared_errors(sheet, forecast, matches, errors)
    radials.check_components(sheet, forecast, matches)

    horizontal = positions.horizontal_coordinates(sheet, forecast, axis_columns)
    added_columns = positions.changed_coordinates(sheet, forecast, axis_columns, horizontal)
    is_elsewhere = positions.prefer_named_cells(forecast, horizontal) | positions.far_from_single_column(
        sheet, forecast
    )
    levels, level_columns = vertical.vertical_coordinates(sheet, forecast, axis_columns, matches, horizontal)
    extras = _shared_columns(sheet, forecast, horizontal, levels, model_time_units, need_times)

    quality = QualityControl(sheet, [*axis_columns.values(), *level_columns])
    reader = ValueReader(sheet, forecast, quality, floors, horizontal | levels, extras)
    parts = [reader.read(column, errors[column], match) for column, match in matches.items()]
    quality.warn_of_unapplied()
    for rows in parts:
        _check_levels(sheet, forecast, rows)
        rows.leave_out(is_elsewhere, Flag.OUTSIDE)
    rows = interleave(_check_members(parts))
    _warn_of_errors(sheet, rows, floors)
    sheet.notes[:0] = _match_notes(sheet, matches)

    table = _add_columns(sheet.frame.reset_index(drop=True), added_columns)
    is_long = [heading_key(column) for column in matches] == ["value"]
    return rows, table if is_long else _as_long_table(table, rows)


def _shared_columns(
    sheet: Sheet,
    forecast: Forecast,
    horizontal: Mapping[str, Floats],
    levels: Mapping[str, Floats],
    model_time_units: str | None,
    need_times: bool | None,
) -> dict[str, Array]:
    """The times, platforms, profiles, footprints and layers, which every variable of a row shares."""
    for key in ("time", "time_start", "time_end"):
        sheet.stated(key)  # a column that the type names must be there, even if its times are not needed
    try:
        columns = read_times(sheet, model_time_units, forecast.dates)
    except PcanenError as error:
        column = time_column(sheet)
        if need_times or (need_times is None and (column is None or sheet.cells(column).nunique() > 1)):
            raise
        warn(f"the observations' times are not used: {error}")
        columns = {}
    if (names := platforms.read_platforms(sheet)) is not None:
        columns["platform"] = names
    places = [*horizontal.values(), *columns.values()] if levels else []
    if (profiles := platforms.number_profiles(sheet, places)) is not None:
        columns["profile"] = profiles
    return columns | read_extents(sheet, forecast)


def _match_notes(sheet: Sheet, matches: Matches) -> list[str]:
    notes = [f"the columns were read as those of the product {sheet.product}"] if sheet.product else []
    for column, match in matches.items():
        if match is not None and (match.rank != Rank.SAME_NAME or heading_key(column) != heading_key(match.variable)):
            notes.append(f"{column} observes {match.variable or 'the state'}")
    return notes


def _check_shared_errors(sheet: Sheet, forecast: Forecast, matches: Matches, errors: Mapping[Hashable, Any]) -> None:
    """One error cannot serve a temperature and a salinity in the same row."""
    general = uncertainty.general_error_column(sheet)
    sharing = {column: match for column, match in matches.items() if match and general and errors[column] == general}
    wanted = [forecast.units(match.variable) for match in sharing.values()]
    if all(units.same_units(stated, wanted[0]) for stated in wanted):
        return
    if (np.isfinite([sheet.numbers(column) for column in sharing]).sum(axis=0) > 1).any():
        raise PcanenError(
            f"{sheet.owner} has one {general} for {' and '.join(map(str, sharing))}, whose units differ; "
            f"give each its own column, such as {heading_key(next(iter(sharing)))}_error"
        )


def _check_levels(sheet: Sheet, forecast: Forecast, rows: Rows) -> None:
    """Refuse rows that need a level, in a sheet that gives none."""
    has_level = any(name in forecast.vertical_axes or heading_key(name) in KINDS for name in rows.coordinates)
    if has_level or "depth_top" in rows.extras or isinstance(sheet.description.sum_over, str):
        return
    for variable, levels in forecast.grid.verticals.items():
        if len(levels.axis.values) > 1 and (rows.variables == variable).any():
            names = " or ".join(map(repr, dict.fromkeys([levels.vertical.name, *levels.known])))
            kind = next(iter(levels.known), None)
            mend = sheet.hint(**{kind: "COLUMN"}) if kind else sheet.hint(coordinates={levels.vertical.name: "COLUMN"})
            surface = ", or depth: surface" if kind == "depth" else ""
            if kind is None:
                mend += _TO_PLACE_LEVELS
            raise PcanenError(
                f"{sheet.owner} has no column {names}, but {variable or 'the grid'} has levels; {mend}{surface}"
            )


def _check_members(parts: Sequence[Rows]) -> Sequence[Rows]:
    counts = sorted({rows.extras["equivalents"].shape[1] for rows in parts if "equivalents" in rows.extras})
    if len(counts) > 1:
        raise PcanenError(
            f"some observations have equivalents of {counts[0]} forecasts and others of {counts[-1]}; "
            "give one for each forecast, or give their type equivalents: false"
        )
    return parts


def _warn_of_errors(sheet: Sheet, rows: Rows, floors: Mapping[str, float]) -> None:
    if count := int(np.sum(rows.flags == Flag.NO_ERROR)):
        warn(f"{sheet.owner}: {count} observations have no error, and are left out; error_sd= gives them one")
    elif not floors and (advice := products().get(sheet.product, {}).get("without_error_sd")):
        warn(advice)


def _as_long_table(wide: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    repeats = len(rows) // max(len(wide), 1)
    table = wide if repeats <= 1 else wide.take(np.repeat(np.arange(len(wide)), repeats)).reset_index(drop=True)
    return _add_columns(table, {"variable": rows.variables, "value": rows.values, "error_sd": rows.errors})


def _add_columns(table: pd.DataFrame, added: Mapping[str, Array]) -> pd.DataFrame:
    """A column of the user's with one of the added names is kept, as `input_NAME`."""
    keys = set(map(heading_key, added))
    return table.rename(columns=lambda name: f"input_{name}" if heading_key(name) in keys else name).assign(**added)


def _join(parts: Sequence[Rows]) -> Rows:
    """The sheets' rows end to end, with their profiles numbered throughout."""
    if any("profile" in rows.extras for rows in parts):
        start = 0
        for rows in parts:
            rows.extras["profile"] = start + rows.extras.get("profile", np.arange(len(rows)))
            start = rows.extras["profile"].max(initial=start - 1) + 1
    if len({rows.extras["time"].dtype.kind for rows in parts if "time" in rows.extras}) > 1:
        raise PcanenError("some observations have dates and others the model's own time; give all the latter")
    return concatenate(_check_members(parts))


def _as_table(
    rows: Rows, table: pd.DataFrame, types: Mapping[str, Any], sea_levels: tuple[str, ...], notes: Sequence[str]
) -> ObservationTable:
    extras = rows.extras
    observations = Observations.at(
        rows.coordinates,
        rows.values,
        np.nan_to_num(rows.errors, nan=1.0) ** 2,
        _as_text(rows.variables),
        direction=_as_text(extras.get("direction")),
        formula=_as_text(extras.get("formula")),
        flags=rows.flags,
        type=_as_text(extras["type"]),
        types={name: make_obs_type(settings) for name, settings in types.items()},
        equivalents=extras["equivalents"].T if "equivalents" in extras else None,
        **{name: extras[name] for name in _PASSED_ON if name in extras},
    )
    times = extras.get("time")
    is_dated = times is not None and times.dtype.kind == "M"
    return ObservationTable(
        observations=observations,
        table=table,
        times=times if is_dated else None,
        model_times=None if is_dated else times,
        time_spans=(extras["time_start"], extras["time_end"]) if "time_start" in extras else None,
        sea_levels=sea_levels,
        notes=tuple(dict.fromkeys(notes)),
    )


def _as_text(names: Array | None) -> NDArray[np.str_] | None:
    """None if all are empty."""
    if names is None:
        return None
    codes, distinct = pd.factorize(names)
    return np.array(distinct, str)[codes] if any(distinct) or not len(names) else None
