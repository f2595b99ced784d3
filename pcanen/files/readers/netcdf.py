"""NetCDF observations as rows: points, profiles, ragged arrays, swaths and grids, also in groups."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from pcanen.files.lock import netcdf_lock
from pcanen.files.netcdf import open_dataset
from pcanen.files.tables.sheet import Sheet, heading_key
from pcanen.support.arrays import Array, Booleans, Indices
from pcanen.support.errors import PcanenError, first_line, require_memory

Links = dict[Hashable, Indices]  # for each dimension, every row's place along it

_HDF5 = b"\x89HDF"
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5)
_BYTES_A_ROW = 200


def is_netcdf(path: Path) -> bool:
    """Whether a path is NetCDF, or a folder, which may be a Zarr store."""
    return path.is_dir() or _first_bytes(path) in _SIGNATURES


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError:
        return b""


@contextmanager
def open_flat(source: Any) -> Iterator[xr.Dataset]:
    """A path or an xarray object as one lazy dataset, with the variables of all its groups."""
    if isinstance(source, xr.DataTree):
        yield _flatten({node.path: node.to_dataset(inherit=False) for node in source.subtree})
        return
    if not isinstance(source, str | Path):
        yield open_dataset(source, "observations")
        return
    groups = {"/": open_dataset(source, "observations")}
    with ExitStack() as files:
        files.callback(_close, groups)
        if _first_bytes(Path(source)) == _HDF5:
            _open_groups(Path(source), groups)
        yield _flatten(groups)


def _close(groups: dict[str, xr.Dataset]) -> None:
    with netcdf_lock:
        for dataset in groups.values():
            dataset.close()


def _open_groups(path: Path, groups: dict[str, xr.Dataset]) -> None:
    def descend(group: Any) -> list[str]:
        return [name for child in group.groups.values() for name in (child.path, *descend(child))]

    options: dict[str, Any] = {"engine": "netcdf4", "lock": netcdf_lock, "cache": False, "decode_timedelta": False}
    with netcdf_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray's remarks on encodings
        with netCDF4.Dataset(path) as file:
            names = descend(file)
        for name in names:
            try:
                groups[name] = xr.open_dataset(path, group=name, **options)
            except (ValueError, OverflowError):  # times such as "months since" have no dates
                groups[name] = xr.open_dataset(path, group=name, decode_times=False, **options)


def _flatten(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """A variable keeps its name if no other has it, and is otherwise known by its path, as in `ObsError/salinity`.

    Its attribute `group_path` has that path in any case.
    """
    if len(groups) == 1:
        return groups["/"]
    counts = Counter(name for group in groups.values() for name in group.variables)
    sizes: dict[Hashable, int] = {}
    variables = {}
    for path, group in groups.items():
        prefix = "" if path == "/" else f"{path.strip('/')}/"
        clashes = {dim for dim, size in group.sizes.items() if sizes.setdefault(dim, size) != size}
        for name, variable in group.variables.items():
            variable = variable.to_base_variable().copy(deep=False)
            variable.dims = tuple(f"{prefix}{dim}" if dim in clashes else dim for dim in variable.dims)
            variable.attrs = variable.attrs | {"group_path": f"{prefix}{name}"}
            variables[name if counts[name] == 1 else f"{prefix}{name}"] = variable
    return xr.Dataset(variables, attrs=groups["/"].attrs)


def outline(dataset: xr.Dataset, source: Any) -> Sheet:
    """A sheet with every variable's name and attributes, and no rows."""
    attributes = {name: variable.attrs for name, variable in dataset.variables.items()}
    return Sheet(source, pd.DataFrame(columns=list(attributes)), attributes, dataset.attrs)


def sheets(dataset: xr.Dataset, value_names: Sequence[Hashable], outline: Sheet) -> Iterator[Sheet]:
    """A sheet for each shape among the variables `value_names`, with a row for each value.

    Every other variable that has one value for each row is a column.
    """
    for dims in dict.fromkeys(dataset[name].dims for name in value_names):
        shape = [dataset.sizes[dim] for dim in dims]
        count = math.prod(shape)
        require_memory(f"reading {outline.owner}", _BYTES_A_ROW * count, "cut the file to the region and time first")
        indices = dict(zip(dims, np.indices(shape).reshape(len(dims), count), strict=True))
        _follow_links(dataset, indices, count, outline.owner)
        of_other_shapes = {name for name in value_names if dataset[name].dims != dims}
        variables = {
            name: variable
            for name, variable in dataset.variables.items()
            if set(variable.dims) <= set(indices) and name not in of_other_shapes
        }
        attributes = {name: variable.attrs | _name_zone(variable, dataset) for name, variable in variables.items()}
        if outline.description.cell_methods or any("cell_methods" in attributes.get(name, ()) for name in value_names):
            _add_bounds(dataset, variables, attributes)
        try:
            columns = {name: _read_column(name, variable, indices, count) for name, variable in variables.items()}
        except (OSError, RuntimeError) as error:
            raise PcanenError(f"cannot read {outline.owner} ({first_line(error)}); check the file") from None
        yield Sheet(outline.source, pd.DataFrame(columns, copy=False), attributes, dataset.attrs)


def _name_zone(variable: xr.Variable, dataset: xr.Dataset) -> dict[str, Any]:
    """CF's times are UTC, unless their units name no zone and an attribute does."""
    units = str(variable.encoding.get("units", variable.attrs.get("units", "")))
    if variable.dtype.kind != "M" and " since " not in units:
        return {}
    attributes = (dataset.attrs if units else {}) | variable.attrs  # a reader has converted the dates that it made
    stated = {heading_key(name): value for name, value in attributes.items()}
    zone = next((stated[name] for name in ("time_zone", "timezone") if name in stated), "UTC")
    return {"time_zone": "UTC" if re.search(r"(Z|UTC|GMT|:\d\d ?[+-][\d:]+)$", units) else zone}


def _add_bounds(dataset: xr.Dataset, variables: dict[Any, xr.Variable], attributes: dict[Any, Any]) -> None:
    """Add each end of a coordinate's cells as a variable, and name the two in its attribute `bound_columns`."""
    for name, variable in list(variables.items()):
        stated = variable.encoding | variable.attrs
        bounds = dataset.variables.get(stated.get("bounds", stated.get("climatology")))
        if bounds is not None and bounds.dims[:-1] == variable.dims and bounds.shape[-1:] == (2,):
            ends = f"{name}_bound_1", f"{name}_bound_2"
            kept = {key: value for key, value in attributes[name].items() if key in ("units", "positive", "time_zone")}
            attributes[name]["bound_columns"] = ends
            for number, end in enumerate(ends):
                variables[end] = bounds[..., number]
                attributes[end] = kept | {"coverage_content_type": "coordinate"}


def _follow_links(dataset: xr.Dataset, indices: Links, count: int, owner: str) -> None:
    """Add the dimensions that the rows imply: of length 1, or the profiles and stations of a ragged array (CF 9.3)."""
    record = next((dim for dim in indices if heading_key(dim) == "time"), None)
    for dim, size in dataset.sizes.items():
        if size == 1:
            indices.setdefault(dim, np.zeros(count, np.intp))
        elif record and heading_key(dim) in ("lat", "lon", "position") and size == dataset.sizes[record]:
            indices.setdefault(dim, indices[record])  # OceanSITES gives a track's positions their own dimensions
    for _ in ("profiles", "their stations"):
        for name, variable in dataset.variables.items():
            if variable.ndim == 1:
                _follow_link(dataset, name, indices, owner)


def _follow_link(dataset: xr.Dataset, name: Hashable, indices: Links, owner: str) -> None:
    """Follow a variable that counts each profile's samples, or that gives each sample's profile."""
    variable = dataset.variables[name]
    dim = variable.dims[0]
    samples, instances = variable.attrs.get("sample_dimension"), variable.attrs.get("instance_dimension")
    if samples in indices and dim not in indices:
        profiles = np.repeat(np.arange(variable.size), np.nan_to_num(variable.values).astype(np.intp).clip(0))
        if len(profiles) != dataset.sizes[samples]:
            raise PcanenError(f"{owner}: {name} does not add up to the length of {samples}; mend the counts")
        indices[dim] = profiles[indices[samples]]
    elif instances in dataset.sizes and instances not in indices and dim in indices:
        if not ((variable.values >= 0) & (variable.values < dataset.sizes[instances])).all():
            raise PcanenError(f"{owner}: {name} points beyond {instances}; drop those samples")
        indices[instances] = variable.values.astype(np.intp)[indices[dim]]


def _read_column(name: Hashable, variable: xr.Variable, indices: Links, count: int) -> Any:
    """A variable's value at each row, with text decoded and invalid numbers NaN."""
    values = variable.values
    values = values.astype(values.dtype.newbyteorder("="), copy=False) if values.dtype.kind in "fiu" else values
    if values.dtype.kind in "SUOT":
        codes, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
        cells = [cell.decode("utf-8", "replace").strip() if isinstance(cell, bytes) else cell for cell in distinct]
        values = np.fromiter(cells, object, len(cells))[codes].reshape(values.shape)
    elif values.dtype.kind in "fiu" and heading_key(name) != "lon":  # many files give -180..180 and hold 0..360
        invalid = _invalid(variable, values)
        if "seconds of day" in str(variable.attrs.get("units")):  # an orbit runs on past midnight
            invalid &= ~((values >= 0) & (values < 2 * 86_400))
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
