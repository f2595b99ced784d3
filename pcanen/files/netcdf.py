"""Opening a user's NetCDF file, and writing a changed copy of one."""

import shutil
import warnings
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pcanen.errors import PcanenError, first_line, warn
from pcanen.storage import PathLike, check_version, replacing


def open_dataset(source: Any, role: str) -> xr.Dataset:
    """A path, opened lazily, or an xarray object, as a dataset. `role` names it in a refusal."""
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name="state" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        return source
    if not isinstance(source, str | Path):
        raise PcanenError(f"{role} must be a NetCDF path or an xarray object, not {type(source).__name__}")
    if not Path(source).is_file():
        raise PcanenError(f"{role} {source} is not a file; check the path")
    options: dict[str, Any] = {"engine": "netcdf4", "decode_timedelta": False, "cache": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            try:
                dataset = xr.open_dataset(source, **options)
            except (ValueError, OverflowError):  # times such as "months since" have no dates
                dataset = xr.open_dataset(source, decode_times=False, **options)
        _check_length(Path(source))
    except (OSError, ValueError) as error:
        raise PcanenError(
            f"{role} {source} is not a readable NetCDF file ({first_line(error)}); check the file"
        ) from None
    if {"format_version", "versions"} <= dataset.attrs.keys():
        check_version(source, dataset.attrs["format_version"])
    return dataset


def _check_length(path: Path) -> None:
    """The NetCDF-3 library reads zeros past the end of a truncated file, where NetCDF-4 refuses."""
    with netCDF4.Dataset(path) as file:
        needed = (
            sum(own.size * own.dtype.itemsize for own in file.variables.values())
            if file.disk_format == "NETCDF3"
            else 0
        )
    if path.stat().st_size < needed:
        raise OSError("it is cut short")


def describe(source: Any, role: str) -> str:
    return f"{role} {source}" if isinstance(source, str | Path) else f"the {role}"


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    with replacing(path) as scratch:
        dataset.to_netcdf(scratch, engine="netcdf4")


def write_changed_copy(path: Path, original: PathLike, before: xr.Dataset, after: xr.Dataset, names: list[str]) -> None:
    """Copy a file byte for byte, then write the cells of `names` that differ between `before` and `after`.

    So the format, layout, attributes, packing and fill values are the original's, and a model can restart from it.
    """
    with replacing(path) as scratch:
        shutil.copyfile(original, scratch)
        with netCDF4.Dataset(scratch, "a") as file:
            file.set_auto_maskandscale(False)
            for name in names:
                values, raw = after[name].values, np.array(file[name][...])
                changed = np.isfinite(values) & (values != before[name].values)
                raw[changed] = _packed(values[changed], file[name])
                file[name][...] = raw


def _packed(values: NDArray[Any], variable: Any) -> NDArray[Any]:
    stored = (values.astype(np.float64) - getattr(variable, "add_offset", 0)) / getattr(variable, "scale_factor", 1)
    dtype = variable.dtype.newbyteorder("=")
    if dtype.kind == "f":
        return stored
    actual = np.dtype(f"u{dtype.itemsize}") if getattr(variable, "_Unsigned", "") == "true" else dtype
    low, high = int(np.iinfo(actual).min), int(np.iinfo(actual).max)
    marks = [np.ravel(getattr(variable, key, [])).astype(dtype).view(actual) for key in ("_FillValue", "missing_value")]
    fills = np.concatenate(marks)
    rounded = np.clip(np.rint(stored), low, high)
    if beyond := int(np.sum(rounded != np.rint(stored))):
        warn(
            f"{beyond} values of {variable.name} do not fit its packing and were clipped; store the forecast as floats"
        )
    while (hit := np.isin(rounded, fills)).any():  # a value must not become a hole
        rounded[hit] += 1 if fills.min() < (low + high) / 2 else -1
    return rounded.astype(actual).view(dtype)
