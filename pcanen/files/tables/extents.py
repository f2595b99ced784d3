"""Rows that are means over an area or a layer: the columns `footprint`, `depth_top` and `depth_bottom`."""

from collections.abc import Hashable

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.sheet import Sheet
from pcanen.files.tables.vertical import convert_level
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, warn


def read_extents(sheet: Sheet, forecast: Forecast) -> dict[str, Floats]:
    """Those of the three columns that the sheet has, with NaN in the rows that are points."""
    extents = {}
    if (column := sheet.column_for("footprint")) is not None:
        extents["footprint"] = _read_footprints(sheet, forecast, column)
    if (columns := span_columns(sheet, "depth_top", "depth_bottom")) is not None:
        top, bottom = (convert_level(sheet, column, "depth", "m", "down", "m") for column in columns)
        if not ((top > 0) | (bottom > 0)).any():  # a depth is below the surface, however it is signed
            top, bottom = np.abs(top), np.abs(bottom)
        check_span(sheet, columns, top, bottom)
        extents |= {"depth_top": top, "depth_bottom": bottom}
    return extents


def _read_footprints(sheet: Sheet, forecast: Forecast, column: Hashable) -> Floats:
    """In km on the sphere, and otherwise in the units of the grid's axes."""
    grid = forecast.grid
    wanted = "km" if grid.spherical else grid.coordinate_units["x" if grid.mesh else grid.centre.axes[-1].name]
    radii = sheet.measurements(column) * sheet.scaling(column, sheet.units(column), wanted, "its distances")[0]
    if (negative := radii < 0).any():
        row = int(negative.argmax())
        raise PcanenError(f"{sheet.where(row)}: {column} is {radii[row]:g}, but it is a distance; mend it or empty it")
    return radii


def span_columns(sheet: Sheet, first_key: str, last_key: str) -> tuple[Hashable, Hashable] | None:
    """The columns for both ends of a layer or of a stretch of time. One alone is not used."""
    first, last = sheet.column_for(first_key), sheet.column_for(last_key)
    if first is not None and last is not None:
        return first, last
    if first is not None or last is not None:
        key, absent = (first_key, last_key) if last is None else (last_key, first_key)
        problem = f"{sheet.owner} has {key} but no {absent}"
        if sheet.says(key):
            raise PcanenError(f"{problem}; {sheet.hint(**{absent: 'COLUMN'})}")
        warn(f"{problem}, so its rows are not taken for means; if they are, {sheet.hint(**{absent: 'COLUMN'})}")
    return None


def check_span(sheet: Sheet, columns: tuple[Hashable, Hashable], first: Array, last: Array) -> None:
    if (unpaired := np.isnan(first) != np.isnan(last)).any():
        where = sheet.where(int(unpaired.argmax()))
        raise PcanenError(f"{where}: only one of {columns[0]} and {columns[1]} is given; give both, or neither")
    if (backward := first > last).any():
        raise PcanenError(f"{sheet.where(int(backward.argmax()))}: {columns[0]} is beyond {columns[1]}; swap them")
