"""NetCDF observations as rows: points, profiles, ragged arrays, swaths and grids."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from pcanen.arrays import Array, Booleans, Indices
from pcanen.errors import PcanenError, first_line, require_memory
from pcanen.files.tables.sheet import Sheet, heading_key

Links = dict[Hashable, Indices]  # for each dimension, every row's place along it


def outline(dataset: xr.Dataset, owner: str) -> Sheet:
    """A sheet with every variable's name and attributes, and no rows."""
    attributes = {name: own.attrs for name, own in dataset.variables.items()}
    return Sheet(owner, pd.DataFrame(columns=list(attributes)), attributes)


def sheets(dataset: xr.Dataset, measured: Sequence[Hashable], owner: str) -> Iterator[Sheet]:
    """A sheet for each shape among the variables `measured`, with a row for each value.

    Every other variable that has one value for each row is a column.
    """
    for dims in dict.fromkeys(dataset[name].dims for name in measured):
        shape = [dataset.sizes[dim] for dim in dims]
        require_memory(f"reading {owner}", 200 * math.prod(shape), "cut the file to the region and time first")
        indices = dict(zip(dims, np.indices(shape).reshape(len(dims), math.prod(shape)), strict=True))
        _follow_links(dataset, indices, math.prod(shape), owner)
        others = {name for name in measured if dataset[name].dims != dims}
        along = {
            name: own for name, own in dataset.variables.items() if set(own.dims) <= set(indices) and name not in others
        }
        try:
            columns = {name: _column(name, own, indices, math.prod(shape)) for name, own in along.items()}
        except (OSError, RuntimeError) as error:
            raise PcanenError(f"cannot read {owner} ({first_line(error)}); check the file") from None
        yield Sheet(owner, pd.DataFrame(columns, copy=False), {name: own.attrs for name, own in along.items()})


def _follow_links(dataset: xr.Dataset, indices: Links, count: int, owner: str) -> None:
    """Add the dimensions that the rows imply: of length 1, or the profiles and stations of a ragged array (CF 9.3)."""
    record = next((dim for dim in indices if heading_key(dim) == "time"), None)
    for dim, size in dataset.sizes.items():
        if size == 1:
            indices.setdefault(dim, np.zeros(count, np.intp))
        elif record and heading_key(dim) in ("lat", "lon", "position") and size == dataset.sizes[record]:
            indices.setdefault(dim, indices[record])  # OceanSITES gives a track's positions their own dimensions
    for _ in ("profiles", "their stations"):
        for name, own in dataset.variables.items():
            samples, instances = own.attrs.get("sample_dimension"), own.attrs.get("instance_dimension")
            if own.ndim == 1 and samples in indices and own.dims[0] not in indices:
                owners = np.repeat(np.arange(own.size), np.nan_to_num(own.values).astype(np.intp).clip(0))
                if len(owners) != dataset.sizes[samples]:
                    raise PcanenError(f"{owner}: {name} does not add up to the length of {samples}; mend the counts")
                indices[own.dims[0]] = owners[indices[samples]]
            elif own.ndim == 1 and instances in dataset.sizes and instances not in indices and own.dims[0] in indices:
                if not ((own.values >= 0) & (own.values < dataset.sizes[instances])).all():
                    raise PcanenError(f"{owner}: {name} points beyond {instances}; drop those samples")
                indices[instances] = own.values.astype(np.intp)[indices[own.dims[0]]]


def _column(name: Hashable, variable: xr.Variable, indices: Links, count: int) -> Any:
    values = variable.values
    values = values.astype(values.dtype.newbyteorder("="), copy=False) if values.dtype.kind in "fiu" else values
    if values.dtype.kind in "SUOT":
        codes, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
        cells = [cell.decode("utf-8", "replace").strip() if isinstance(cell, bytes) else cell for cell in distinct]
        values = np.fromiter(cells, object, len(cells))[codes].reshape(values.shape)
    elif values.dtype.kind in "fiu" and heading_key(name) != "lon":  # many files give -180..180 and hold 0..360
        invalid = _invalid(variable, values)
        values = np.where(invalid, np.nan, values) if invalid.any() else values
    return values[tuple(indices[dim] for dim in variable.dims)] if variable.ndim else np.repeat(values, count)


def _invalid(variable: xr.Variable, values: Array) -> Booleans:
    """What netCDF4 masks and xarray does not: values beyond the valid range, and the default fill value."""
    attrs, encoding = variable.attrs, variable.encoding
    stored_type = np.dtype(encoding.get("dtype", values.dtype))
    stored = (values - np.float64(encoding.get("add_offset", 0))) / np.float64(encoding.get("scale_factor", 1))
    stored = np.rint(stored) if stored_type.kind in "iu" else stored
    invalid = np.zeros(values.shape, bool)
    if "dtype" in encoding and encoding.get("_FillValue") is None and stored_type.itemsize > 1:
        invalid |= stored == netCDF4.default_fillvals.get(stored_type.str[1:])
    if {"flag_values", "flag_masks"} & attrs.keys():
        return invalid
    limits = list(np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])))
    for limit, beyond in zip(limits, (np.less, np.greater), strict=False):
        limit = np.asarray(limit).item() if isinstance(limit, np.generic) else limit
        if isinstance(limit, int | float):
            unpacked = isinstance(limit, float) and stored_type.kind in "iu"
            invalid |= beyond(values if unpacked else stored, limit)
    return invalid
