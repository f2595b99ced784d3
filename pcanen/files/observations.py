"""Observations from CSV, NetCDF, pandas or xarray, as one table in the forecast's terms."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pcanen import units
from pcanen.arrays import Array, Floats, Indices
from pcanen.errors import PcanenError, warn
from pcanen.files.cf.times import time_units
from pcanen.files.state_file import StateFile
from pcanen.files.tables import platforms, positions, sources, uncertainty
from pcanen.files.tables.argo import adjusted_column
from pcanen.files.tables.matching import SAME_NAME, Forecast, Match, match_columns
from pcanen.files.tables.measured import Measured, Measurer
from pcanen.files.tables.overview import describe_observations as describe_observations
from pcanen.files.tables.overview import is_observations as is_observations
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.files.tables.times import model_times, read_times
from pcanen.geometry.description import KINDS
from pcanen.geometry.grid import Grid
from pcanen.observations.table import Flag, Observations

Arrays = dict[str, Array]


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """What was read. The arrays have one entry for each observation, in the order of the input.

    Attributes:
        observations: in the model's units, with the flags that the file alone settles.
        table: the input's own columns. A wide table's row is repeated for each of its variables, and gains
            `variable`, `value` and `error_sd` as they are used.
        times: UTC, NaT where a row has none; None without a time column.
        model_times: in their place, plain numbers on the time axis of a forecast that has no dates.
        platforms: the name of each row's float, buoy or ship, "" where it has none.
        profiles: a whole number from 0 that the rows of one profile share.
        notes: what was matched and converted, in words.
    """

    observations: Observations
    table: pd.DataFrame
    times: NDArray[np.datetime64] | None = None
    platforms: NDArray[np.str_] | None = None
    profiles: Indices | None = None
    notes: tuple[str, ...] = ()
    model_times: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Part:
    """The observations of one sheet."""

    table: pd.DataFrame
    coordinates: Arrays
    columns: Arrays
    notes: list[str]


def read_observations(
    source: Any,
    grid: Grid,
    layout: StateFile | None = None,
    *,
    decimal: str | None = None,
    error_sd: float | Mapping[str, float] | None = None,
    need_times: bool = False,
    undated: bool = False,
) -> ObservationTable:
    """The observations in `source`: a path, a glob, a DataFrame, a Dataset, or a list of them.

    Args:
        grid, layout: the forecast's. The layout tells what its variables are, by their attributes.
        decimal: "point" or "comma", for text whose numbers could be read either way.
        error_sd: the error of rows that have none, and the least of any, in the forecast's units.
        need_times: refuse times that cannot be read. Otherwise they are left out, with a warning.
        undated: the forecast has several times but no dates, so a time may be a plain number.
    """
    variables = {} if layout is None else layout.dataset.variables
    attributes = {str(name): own.attrs for name, own in variables.items()}
    forecast = Forecast(grid, attributes, {} if layout is None else layout.aliases, getattr(layout, "position", {}))
    floors = uncertainty.floors(error_sd, list(grid.variables))
    names = set(map(heading_key, [*grid.variables, *grid.coordinate_units, *forecast.aliases])) - {""}
    clock = time_units(layout.roles) if undated and layout is not None else None

    def timed(sheet: Sheet) -> Arrays:
        numbers = None if clock is None else model_times(sheet, clock)
        return _times(sheet, need_times) if numbers is None else {"model_times": numbers}

    parts = [
        _part(sheet, forecast, decimal, floors, timed)
        for own in sources.each_source(source)
        for sheet in sources.sheets(own, names, lambda outline: list(_value_columns(outline, forecast, {})))
    ]
    return _joined(parts)


def _value_columns(
    sheet: Sheet, forecast: Forecast, placing: Mapping[str, Hashable]
) -> Mapping[Hashable, Match | None]:
    """The column `value` of a long table, or else those that are named for a variable, with their matches."""
    if (column := sheet.only("value", "value")) is not None:
        return {column: None}
    if matches := match_columns(sheet, forecast, set(placing.values())):
        return matches
    wanted = " or ".join(map(repr, filter(None, ["value", *forecast.grid.variables])))
    raise PcanenError(f"{sheet.owner} has no column {wanted}, only {positions.listed(sheet)}; add or rename it")


def _part(
    sheet: Sheet, forecast: Forecast, decimal: str | None, floors: dict[str, float], timed: Callable[[Sheet], Arrays]
) -> _Part:
    placing = positions.position_columns(sheet, forecast)
    matches = _value_columns(sheet, forecast, placing)
    errors = {column: uncertainty.own_column(sheet, column) or uncertainty.general_column(sheet) for column in matches}
    if not floors and all(column is None for column in errors.values()):
        raise PcanenError(f"{sheet.owner} has no column 'error_sd'; add it, or give the errors with error_sd=")
    numeric = [*placing.values(), *matches, *errors.values(), *(adjusted_column(sheet, own) for own in matches)]
    sheet.settle([column for column in numeric if column is not None], decimal)
    _check_shared_errors(sheet, forecast, matches, errors)

    coordinates, placed_by = positions.coordinates(sheet, forecast, placing, set(matches))
    restated = positions.restated(sheet, forecast, placing, coordinates)
    measurer = Measurer(sheet, forecast, floors, placed_by)
    series = [measurer.measure(column, errors[column], match) for column, match in matches.items()]
    _warn_of_errors(sheet, series, floors)
    shared: dict[str, Any] = {**timed(sheet), "platforms": platforms.platforms(sheet)}
    vertical = {*KINDS, *(levels.vertical.name for levels in forecast.grid.verticals.values())}
    for own in series if vertical.isdisjoint(coordinates) else ():
        _check_levels(sheet, forecast.grid, own)
    places = [own for name, own in (coordinates | shared).items() if name not in vertical and own is not None]
    shared["profiles"] = platforms.profiles(sheet, places if vertical & set(coordinates) else [])

    def interleaved(arrays: Sequence[Array]) -> Array:
        return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1).ravel()

    columns = {name: np.repeat(own, len(series)) for name, own in shared.items() if own is not None}
    for name in ("values", "errors", "flags", "variables", "directions"):
        columns[name] = interleaved([getattr(own, name) for own in series])
    far = np.repeat(positions.elsewhere(sheet, forecast), len(series))
    columns["flags"][far & (columns["flags"] == Flag.USED)] = Flag.OUTSIDE
    for name in {*coordinates, *(name for own in series for name in own.coordinates)}:
        given = coordinates.get(name, np.full(len(sheet), np.nan))
        coordinates[name] = interleaved([_filled(given, own.coordinates.get(name)) for own in series])
    table, notes = _with_columns(sheet.frame.reset_index(drop=True), restated), measurer.notes
    if None not in matches.values():
        table = _long_table(table, columns)
        others = {column: own for column, own in matches.items() if own and own.rank != SAME_NAME}
        notes[:0] = [f"{column} observes {own.variable}" for column, own in others.items()]
    return _Part(table, coordinates, columns, notes)


def _filled(given: Array, others: Array | None) -> Array:
    return given if others is None else np.where(np.isnan(given), others, given)


def _check_shared_errors(
    sheet: Sheet, forecast: Forecast, matches: Mapping[Hashable, Match | None], errors: Mapping[Hashable, Hashable]
) -> None:
    """One error cannot serve a temperature and a salinity in the same row."""
    general = uncertainty.general_column(sheet)
    sharing = {column: own for column, own in matches.items() if own and general and errors[column] == general}
    wanted = [forecast.units(own.variable) for own in sharing.values()]
    if all(units.same_units(own, wanted[0]) for own in wanted):
        return
    if (np.isfinite([sheet.numbers(column) for column in sharing]).sum(axis=0) > 1).any():
        raise PcanenError(
            f"{sheet.owner} has one {general} for {' and '.join(map(str, sharing))}, whose units differ; "
            f"give each its own column, such as {heading_key(next(iter(sharing)))}_error"
        )


def _check_levels(sheet: Sheet, grid: Grid, measured: Measured) -> None:
    """Refuse rows that need a level, in a sheet that gives none."""
    for name, levels in grid.verticals.items():
        if len(levels.axis.values) > 1 and not measured.coordinates and (measured.variables == name).any():
            names = " or ".join(map(repr, dict.fromkeys([levels.vertical.name, *levels.known])))
            raise PcanenError(f"{sheet.owner} has no column {names}, but {name or 'the grid'} has levels; add it")


def _warn_of_errors(sheet: Sheet, series: Sequence[Measured], floors: Mapping[str, float]) -> None:
    if count := sum(int(np.sum(own.flags == Flag.NO_ERROR)) for own in series):
        warn(f"{sheet.owner}: {count} observations have no error, and are left out; error_sd= gives them one")
    elif sheet.is_argo and not floors:
        warn(
            "Argo's errors are its sensors' alone, far below what a grid can resolve; "
            "set a floor, such as error_sd=0.2, or one for each variable"
        )


def _times(sheet: Sheet, needed: bool) -> Arrays:
    try:
        return {} if (times := read_times(sheet)) is None else {"times": times}
    except PcanenError as error:
        if needed:
            raise
        warn(f"the observations' times are not used: {error}")
        return {}


def _long_table(wide: pd.DataFrame, columns: Arrays) -> pd.DataFrame:
    added = {"variable": columns["variables"], "value": columns["values"], "error_sd": columns["errors"]}
    repeats = len(added["value"]) // max(len(wide), 1)
    table = wide if repeats <= 1 else wide.take(np.repeat(np.arange(len(wide)), repeats)).reset_index(drop=True)
    return _with_columns(table, added)


def _with_columns(table: pd.DataFrame, added: Arrays) -> pd.DataFrame:
    """A column of the user's with one of the added names is kept, as `input_NAME`."""
    keys = set(map(heading_key, added))
    return table.rename(columns=lambda name: f"input_{name}" if heading_key(name) in keys else name).assign(**added)


def _joined(parts: Sequence[_Part]) -> ObservationTable:
    """The parts end to end. Where one lacks a column that another has, its rows are empty there."""

    def joined(arrays: Sequence[Arrays], name: str, empty: Any) -> Any:
        if not any(name in own for own in arrays):
            return None
        sizes = (len(part.table) for part in parts)
        return np.concatenate([own.get(name, np.full(size, empty)) for own, size in zip(arrays, sizes, strict=True)])

    columns, places = [part.columns for part in parts], [part.coordinates for part in parts]
    if any("profiles" in own for own in columns):
        start = 0
        for own in columns:
            own["profiles"] = start + own.get("profiles", np.arange(len(own["values"])))
            start = own["profiles"].max(initial=start - 1) + 1
    observations = Observations.at(
        {name: joined(places, name, np.nan) for name in dict.fromkeys(name for own in places for name in own)},
        joined(columns, "values", np.nan),
        np.nan_to_num(joined(columns, "errors", np.nan), nan=1.0) ** 2,
        _as_text(joined(columns, "variables", "")),
        direction=_as_text(joined(columns, "directions", "")),
        flags=joined(columns, "flags", 0),
    )
    return ObservationTable(
        observations,
        parts[0].table if len(parts) == 1 else pd.concat([part.table for part in parts], ignore_index=True),
        joined(columns, "times", np.datetime64("NaT", "us")),
        joined(columns, "platforms", ""),
        joined(columns, "profiles", 0),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        joined(columns, "model_times", np.nan),
    )


def _as_text(names: NDArray[np.object_]) -> NDArray[np.str_] | None:
    """None if all are empty."""
    codes, distinct = pd.factorize(names)
    return np.array(distinct, str)[codes] if any(distinct) or not len(names) else None
