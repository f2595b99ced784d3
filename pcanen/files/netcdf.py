"""Opening a NetCDF or HDF5 file or a Zarr store, and writing a new NetCDF file."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from pcanen.files.cf.packing import savable_encoding
from pcanen.files.classic import is_cut_short
from pcanen.files.formats import foreign_format
from pcanen.files.lock import netcdf_lock
from pcanen.support.errors import PcanenError, first_line
from pcanen.support.storage import PathLike, check_version, replacing

Closers = list[Callable[[], None]]
_closers: ContextVar[Closers] = ContextVar("closers")


@contextmanager
def closing_files() -> Iterator[None]:
    """Close every file that `open_dataset` opens within the block.

    HDF5 shares an open file, with its caches, among all who open that path in a process. A file that stayed
    open would be read as it was, even after the model had written a new one in its place.
    """
    closers: Closers = []
    token = _closers.set(closers)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Duplicate dimension names")  # at each copy of a table such as GEOS has
            yield
    finally:
        _closers.reset(token)
        with netcdf_lock:
            for close in closers:
                close()


def current_closers() -> Closers:
    """What ends this block of `closing_files`. A dataset that is read again in a later one opens its file again."""
    return _closers.get([])


def is_zarr(path: PathLike) -> bool:
    return any((Path(path) / name).is_file() for name in (".zgroup", "zarr.json"))


def describe(source: Any, role: str) -> str:
    """A source as a refusal names it, such as "forecast day1.nc"."""
    return f"{role} {source}" if isinstance(source, str | Path) else f"the {role}"


def open_dataset(source: Any, role: str, *, decode: bool = True, group: str | None = None) -> xr.Dataset:
    """A path, opened lazily, or an xarray object, as a dataset. `role` names it in a refusal.

    Without `decode` a file's numbers are as stored, which is the fastest way to read them.
    """
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name="state" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        return source
    if not isinstance(source, str | Path):
        raise PcanenError(f"{role} must be a NetCDF path or an xarray object, not {type(source).__name__}")
    try:
        with netcdf_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # xarray's remarks on encodings, which `Packing` settles
            dataset = _open_path(Path(source), decode, group)
    except (OSError, ValueError, KeyError) as error:
        raise PcanenError(f"{role} {source} {_why_unreadable(Path(source), error)}") from None
    current_closers().append(dataset._close or dataset.close)  # `close` works only once
    if {"format_version", "versions"} <= dataset.attrs.keys():
        check_version(source, dataset.attrs["format_version"])
    return dataset


def _open_path(path: Path, decode: bool, group: str | None) -> xr.Dataset:
    options: dict[str, Any] = {"cache": False, "group": group}
    if is_zarr(path):
        options |= {"engine": "zarr"}
    elif not path.is_file():
        raise FileNotFoundError
    elif not path.stat().st_size:
        raise OSError("it is empty")
    elif is_cut_short(path):
        raise OSError("it is cut short")
    else:
        options |= {"engine": "netcdf4", "lock": netcdf_lock}
    if not decode:
        return xr.open_dataset(path, decode_cf=False, **options)
    try:
        return xr.open_dataset(path, decode_timedelta=False, **options)
    except (ValueError, OverflowError):  # times such as "months since" have no dates
        return xr.open_dataset(path, decode_timedelta=False, decode_times=False, **options)


def _why_unreadable(path: Path, error: Exception) -> str:
    if foreign := foreign_format(path):
        return f"is {foreign[0]}, which pcanen does not read; {foreign[1]}"
    if is_zarr(path):
        return f"is not a readable Zarr store ({first_line(error)}); check the file"
    if path.is_file():
        return f"is not a readable NetCDF file ({first_line(error)}); check the file"
    return (
        f"is not a file; give a pattern such as {path / '*.nc'}" if path.is_dir() else "is not a file; check the path"
    )


def variables_by_group(source: Any) -> dict[str, list[str]]:
    """The variables in each group below a file's root, by the group's path. An xarray object has none."""
    if not isinstance(source, str | Path):
        return {}
    if is_zarr(source):
        import zarr

        members = zarr.open_group(source, mode="r").members(max_depth=None)
        return {path: list(member.array_keys()) for path, member in members if isinstance(member, zarr.Group)}
    found = {}
    with netcdf_lock, netCDF4.Dataset(source) as file:
        waiting = list(file.groups.values())
        while waiting:
            group = waiting.pop(0)
            found[group.path.lstrip("/")] = list(group.variables)
            waiting += group.groups.values()
    return found


def savable(dataset: xr.Dataset) -> xr.Dataset:
    """A shallow copy with encodings and attributes that NetCDF can hold."""
    dataset = dataset.copy()
    dataset.attrs = _netcdf_attributes(dataset.attrs)
    for variable in dataset.variables.values():
        variable.encoding = savable_encoding(variable)
        variable.attrs = _netcdf_attributes(variable.attrs)
    return dataset


def _netcdf_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Zarr's attributes are JSON. Those that are not text, numbers or a row of either become JSON text."""

    def fits(value: Any) -> bool:
        if not isinstance(value, list | tuple):
            return not (value is None or isinstance(value, bool | np.bool_ | Mapping))
        all_text = all(isinstance(entry, str) for entry in value)
        return all_text or all(isinstance(entry, int | float | np.number) and fits(entry) for entry in value)

    return {key: value if fits(value) else json.dumps(value, default=str) for key, value in attributes.items()}


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    write_groups(path, {None: dataset})


def write_groups(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    """Write a new file with a dataset in each group. None is the root.

    `to_netcdf` would first import Dask's scheduler, if that is installed, which takes a third of a second.
    """
    with replacing(path) as scratch, netcdf_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of packed coordinates that have no fill value
        for number, (group, dataset) in enumerate(groups.items()):
            unlimited = [dim for dim in dataset.encoding.get("unlimited_dims", ()) if dim in dataset.dims]
            with NetCDF4DataStore.open(str(scratch), "a" if number else "w", group=group, lock=netcdf_lock) as store:
                savable(dataset).load().dump_to_store(store, unlimited_dims=unlimited)
