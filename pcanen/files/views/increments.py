"""A file of increments: in the forecast's layout, and under the names that the model's incremental update reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import Packing
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import is_field
from pcanen.files.changed_copy import GroupChange
from pcanen.files.layouts.schema import Layout
from pcanen.files.views.followers import floats_of
from pcanen.support.errors import warn

_OF_AN_INCREMENT = ("units", "long_name", "description", "coordinates", "grid_mapping", "mesh", "location")


def increment_of(change: GroupChange, layout: Layout, time: Any) -> xr.Dataset:
    """The group with analysis minus forecast in its changed variables, and without its other fields.

    The increments are unpacked, and are missing where the forecast is. `time` is the analysis's, or None.
    """
    roles = Roles(change.before)
    positions = roles.coordinates | roles.cell_bounds | roles.geographic.keys()
    other_fields = [name for name in roles.variables if is_field(roles, name) and name not in positions]
    dataset = change.before.drop_vars([name for name in other_fields if name not in change.names])
    for name in change.names:
        dataset[name] = _like(change.before.variables[name], _difference(change, name))

    if for_the_model := _for_the_model(change, layout):
        dataset = dataset.assign(for_the_model)
        dates = [name for name in layout.increment.dates if name not in dataset.variables]
        dataset = dataset.assign(dict.fromkeys(dates, xr.Variable((), _as_digits(time), None, {"_FillValue": None})))
        dataset.encoding["unlimited_dims"] = [dim for dim in dataset.sizes if roles.of(str(dim)) == "time"]
    return dataset


def warn_of_lost_increments(layout: Layout, analysed: Sequence[str]) -> None:
    """Name the analysed variables that the model's incremental update does not read."""
    read = {spelling for name in layout.increment.differences.values() for spelling in layout.spellings(name)}
    sources = {name: (layout.variable(name).follows or ("", ()))[1][:1] for name in analysed}
    if read and (lost := [name for name in analysed if not read & {name, *sources[name]}]):
        warn(
            f"the incremental update of layout {layout.name} reads no increment of {', '.join(lost)}; "
            "only a restart from the analysis changes them"
        )


def _for_the_model(change: GroupChange, layout: Layout) -> dict[str, xr.Variable]:
    """A model reads every cell of every name, so land and the variables that were not analysed are zero."""
    rule, stored = layout.increment, change.before.variables
    variables = {}
    for new_name, source in {**rule.differences, **rule.forecasts}.items():
        if (name := layout.spelling_in(stored, source)) is not None:
            values = floats_of(stored[name]) if new_name in rule.forecasts else _difference(change, name)
            variables[new_name] = _like(stored[name], values.fillna(0), rule.attributes)
            variables[new_name].encoding["_FillValue"] = None
    return variables


def _difference(change: GroupChange, name: str) -> xr.Variable:
    return floats_of(change.after.variables[name]) - floats_of(change.before.variables[name])


def _like(forecast: xr.Variable, values: xr.Variable, more_attributes: Sequence[str] = ()) -> xr.Variable:
    attributes = {key: value for key, value in forecast.attrs.items() if key in (*_OF_AN_INCREMENT, *more_attributes)}
    encoding = {key: value for key, value in forecast.encoding.items() if key in _OF_AN_INCREMENT}
    if np.dtype(forecast.encoding.get("dtype", forecast.dtype)).kind == "f":
        encoding["_FillValue"] = forecast.encoding.get("_FillValue")
    return xr.Variable(forecast.dims, values.values.astype(Packing.of(forecast).precision), attributes, encoding)


def _as_digits(time: Any) -> float:
    """YYYYMMDD.hhmmss, or 0 if the time is no date."""
    date = time.astype("datetime64[s]").item() if isinstance(time, np.datetime64) else time
    return float(date.strftime("%Y%m%d.%H%M%S")) if hasattr(date, "strftime") else 0.0
