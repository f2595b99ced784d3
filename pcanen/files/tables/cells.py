"""Values that a file calls statistics over their cells, by CF's `cell_methods` and `bounds` (CF 7.1 and 7.3)."""

import re
from collections.abc import Hashable

import numpy as np

from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.positions import usual_column
from pcanen.files.tables.rows import Rows
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.files.tables.times import read_span, time_column
from pcanen.files.tables.vertical import convert_level
from pcanen.support.arrays import Booleans
from pcanen.support.errors import PcanenError

_LIKE_A_MEAN = ("mean", "average", "median", "mid_range")
_KM_A_DEGREE = 111.195


def read_methods(cell_methods: str) -> dict[str, str]:
    """The method along each axis, from such as "lat: lon: mean where sea time: maximum (interval: 1 hour)".

    Of several along one axis, one that is no mean counts.
    """
    methods: dict[str, str] = {}
    for axes, method in re.findall(r"((?:\w+: *)+)(\w+)", re.sub(r"\(.*?\)", "", cell_methods.lower())):
        for axis in map(heading_key, re.findall(r"\w+", axes)):
            if methods.get(axis, "mean") in ("point", *_LIKE_A_MEAN):
                methods[axis] = method
    return methods


def apply_methods(
    sheet: Sheet, forecast: Forecast, rows: Rows, selected: Booleans, column: Hashable, name: str
) -> None:
    """Make the rows means over their bounds, for the variable `name`. Refuses a statistic that it does not hold."""
    stated = sheet.description.cell_methods
    methods = read_methods(sheet.attribute(column, "cell_methods") if stated is None else str(stated or ""))
    held = read_methods(str(forecast.attributes.get(name, {}).get("cell_methods", "")))
    for axis, method in methods.items():
        if method not in ("point", *_LIKE_A_MEAN, *held.values()):
            raise PcanenError(
                f"{sheet.owner}: {column} is a {method} over {axis}, and {name} is not said to be; "
                f"to compare them all the same, {sheet.hint(cell_methods=False)}"
            )
    means = {axis for axis, method in methods.items() if method in _LIKE_A_MEAN}
    if not means:
        return

    def find_bounds(coordinate: Hashable | None, *axes: str) -> tuple[Hashable, Hashable] | None:
        ends = sheet.attributes.get(coordinate, {}).get("bound_columns")
        return ends if means & {heading_key(coordinate), *axes} else None

    extents = {}
    is_dated = "time" in rows.extras and rows.extras["time"].dtype.kind == "M"
    if is_dated and not sheet.says("time_start") and (ends := find_bounds(time_column(sheet), "time")):
        extents["time_start"], extents["time_end"] = np.sort(read_span(sheet, ends), axis=0)
    depth = usual_column(sheet, "depth")
    if forecast.has_depths(name) and not sheet.says("depth_top") and (ends := find_bounds(depth, "depth")):
        depths = [np.abs(convert_level(sheet, end, "depth", "m", "down", "m")) for end in ends]
        extents["depth_top"], extents["depth_bottom"] = np.sort(depths, axis=0)
    lat, lon = (find_bounds(usual_column(sheet, kind), kind, "area") for kind in ("lat", "lon"))
    if forecast.grid.spherical and not sheet.says("footprint") and lat and lon:  # the circle of the cell's area
        (south, north), (west, east) = ([sheet.measurements(end) for end in ends] for ends in (lat, lon))
        width = np.abs((east - west + 180) % 360 - 180) * np.cos(np.radians(south + north) / 2)
        extents["footprint"] = _KM_A_DEGREE * np.sqrt(np.abs(width * (north - south)) / np.pi)
    for first, last in (("time_start", "time_end"), ("depth_top", "depth_bottom")):
        if first in extents:
            selected = selected & ~np.isnan(extents[last])
    for key, values in extents.items():
        rows.set_extra(key, selected, values[selected])
    if extents:
        sheet.notes.append(f"{column} is a mean over its cell, which gave {', '.join(extents)}")
