"""A table of observations from CSV, NetCDF, pandas or xarray."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pcanen.errors import PcanenError, floats
from pcanen.files.delimited import Table
from pcanen.files.netcdf import describe, open_dataset
from pcanen.geometry.grid import Grid, canonical
from pcanen.geometry.observations import Observations, is_missing
from pcanen.units import same_units

_REQUIRED = ("value", "error_sd")


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """What was read. Every field has one entry for each observation, in the order of the input.

    Attributes:
        observations: in the model's units, with the flags that the file alone settles.
        table: the input's own columns.
        times: UTC, NaT where a row has none; None without a time column.
        platforms: the name of each row's float, buoy or ship, "" where it has none.
        profiles: a whole number from 0 that the rows of one profile share.
    """

    observations: Observations
    table: pd.DataFrame
    times: NDArray[np.datetime64] | None = None
    platforms: NDArray[np.str_] | None = None
    profiles: NDArray[np.intp] | None = None

    def __iter__(self) -> Any:
        return iter((self.observations, self.table))


def read_observations(
    source: Any,
    grid: Grid,
    layout: Any = None,
    decimal: str | None = None,
    *,
    error_sd: float | Mapping[str, float] | None = None,
) -> ObservationTable:
    """The observations in `source`, for a forecast on `grid` that is stored as `layout` says."""
    aliases = getattr(layout, "aliases", layout or {})
    owner = describe(source, "observations")
    synonyms = {heading_key(other): heading_key(name) for other, name in aliases.items()}
    text = None
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=not any(source.index.names))
    elif isinstance(source, str | Path) and not _is_netcdf(Path(source)):
        text = Table(
            Path(source),
            lambda cells: set(_REQUIRED) <= set(map(heading_key, cells)),
            " and ".join(_REQUIRED),
        )
        frame = text.frame
    else:
        frame = _flattened(open_dataset(source, "observations"), grid, owner)

    keys = [synonyms.get(key, key) for key in map(heading_key, frame.columns)]
    needed = [axis.name for axis in grid.horizontal] + list(_REQUIRED) + ["variable"] * (len(grid.variables) > 1)
    columns: dict[str, Any] = {}
    for name in dict.fromkeys([*needed, "variable", *[grid.vertical] * (len(grid.levels) > len(grid.variables))]):
        matches = [column for column, key in zip(frame.columns, keys, strict=True) if key == heading_key(name)]
        if len(matches) > 1:
            raise PcanenError(f"{owner} has {name} twice, as {matches}; drop one")
        if not matches and name in needed:
            raise PcanenError(f"{owner} has no column {name!r}, only {list(frame.columns)}; add or rename it")
        if matches:
            columns[name] = matches[0]
    variable = columns.pop("variable", None)

    if text is None:
        numbers = {
            column: floats(f"{column} in {owner}", frame[column].to_numpy(na_value=np.nan))
            for column in columns.values()
        }
    else:
        numbers, frame = text.numbers(list(columns.values()), decimal), text.frame
    given = {name: numbers[column].astype(np.float64) for name, column in columns.items()}
    values, deviations = (given.pop(name) for name in _REQUIRED)
    if (bad := ~((deviations > 1e-150) & (deviations < 1e19)) & ~is_missing(values)).any():
        where = f"{'line' if text else 'row'} {frame.index[bad.argmax()]}"
        raise PcanenError(f"{owner}, {where}: error_sd is {deviations[bad][0]:g}; it must be positive and finite")
    frame = frame.reset_index(drop=True)
    for column, parsed in numbers.items():
        frame[column] = parsed
    names = None if variable is None else frame[variable].fillna("").to_numpy(str)
    return ObservationTable(
        Observations.at(given, values, np.where(is_missing(values), 1, deviations) ** 2, names), frame
    )


def heading_key(heading: Any) -> str:
    """A heading without its case, quotes, units in brackets, or choice of spaces and hyphens."""
    name = re.sub(r"\s*[(\[].*[)\]]$", "", str(heading).strip().strip("'\"\u200b"))
    name = canonical(re.sub(r"[\s.-]+", "_", name.strip()))
    return "error_sd" if name == "errorsd" else name


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    except OSError:
        return False


def _flattened(dataset: xr.Dataset, grid: Grid, owner: str) -> pd.DataFrame:
    """One row for each `value`, with every variable that lies along it."""
    value = next((dataset[name] for name in dataset.variables if heading_key(name) == "value"), None)
    if value is None:
        raise PcanenError(f"{owner} has no variable 'value', only {list(dataset.variables)}; add or rename it")
    units = str(value.attrs.get("units", ""))
    if grid.layers and len(grid.variables) == 1 and not same_units(units, grid.layers[0].units):
        raise PcanenError(f"{owner} is in {units} but the forecast has {grid.layers[0]}; convert one of them")
    along = {name: own for name, own in dataset.variables.items() if set(own.dims) <= set(value.dims)}
    columns = {name: own.set_dims(value.sizes).transpose(*value.dims).values.ravel() for name, own in along.items()}
    decoded = {name: np.char.decode(own, "utf-8", "replace") for name, own in columns.items() if own.dtype.kind == "S"}
    native = {name: own.astype(own.dtype.newbyteorder("=")) for name, own in (columns | decoded).items()}
    return pd.DataFrame(native).map(lambda cell: cell.decode("utf-8", "replace") if isinstance(cell, bytes) else cell)
