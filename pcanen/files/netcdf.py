"""Opening a user's NetCDF file or Zarr store, and writing a changed copy of one."""

import math
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pcanen.errors import PcanenError, first_line
from pcanen.files.cf.packing import Packing, savable, stale
from pcanen.files.classic import is_cut_short
from pcanen.files.lock import netcdf_lock
from pcanen.storage import PathLike, check_version, replacing

_SLAB_VALUES = 2**22  # how much of a variable is rewritten at once
_open_datasets: ContextVar[list[xr.Dataset] | None] = ContextVar("open datasets", default=None)


@contextmanager
def closing_files() -> Iterator[None]:
    """Close every file that `open_dataset` opens within the block.

    HDF5 shares an open file, with its caches, among all who open that path in a process. A file that stayed
    open would be read as it was, even after the model had written a new one in its place.
    """
    datasets: list[xr.Dataset] = []
    token = _open_datasets.set(datasets)
    try:
        yield
    finally:
        _open_datasets.reset(token)
        with netcdf_lock:
            for dataset in datasets:
                dataset.close()


def is_zarr(path: PathLike) -> bool:
    return any((Path(path) / name).is_file() for name in (".zgroup", "zarr.json"))


def open_dataset(source: Any, role: str, *, decode: bool = True) -> xr.Dataset:
    """A path, opened lazily, or an xarray object, as a dataset. `role` names it in a refusal.

    Without `decode` a file's numbers are as stored, which is the fastest way to read them.
    """
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name="state" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        return source
    if not isinstance(source, str | Path):
        raise PcanenError(f"{role} must be a NetCDF path or an xarray object, not {type(source).__name__}")
    if not (Path(source).is_file() or is_zarr(source)):
        mend = f"give a pattern such as {Path(source) / '*.nc'}" if Path(source).is_dir() else "check the path"
        raise PcanenError(f"{role} {source} is not a file; {mend}")
    try:
        with netcdf_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # xarray's remarks on encodings, which `Packing` settles
            dataset = _opened(Path(source), decode)
    except (OSError, ValueError, KeyError) as error:
        kind = "Zarr store" if is_zarr(source) else "NetCDF file"
        raise PcanenError(f"{role} {source} is not a readable {kind} ({first_line(error)}); check the file") from None
    if (datasets := _open_datasets.get()) is not None:
        datasets.append(dataset)
    if {"format_version", "versions"} <= dataset.attrs.keys():
        check_version(source, dataset.attrs["format_version"])
    return dataset


def _opened(path: Path, decode: bool) -> xr.Dataset:
    options: dict[str, Any] = {"cache": False}
    options |= {"engine": "zarr"} if is_zarr(path) else {"engine": "netcdf4", "lock": netcdf_lock}
    if path.is_file() and (not path.stat().st_size or is_cut_short(path)):
        raise OSError("it is cut short" if path.stat().st_size else "it is empty")
    if not decode:
        return xr.open_dataset(path, decode_cf=False, **options)
    try:
        return xr.open_dataset(path, decode_timedelta=False, **options)
    except (ValueError, OverflowError):  # times such as "months since" have no dates
        return xr.open_dataset(path, decode_timedelta=False, decode_times=False, **options)


def describe(source: Any, role: str) -> str:
    return f"{role} {source}" if isinstance(source, str | Path) else f"the {role}"


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = savable(variable)
    with replacing(path) as scratch, netcdf_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of packed coordinates that have no fill value
        dataset.to_netcdf(scratch, engine="netcdf4")


def write_changed_copy(
    path: Path, original: PathLike, before: xr.Dataset, after: xr.Dataset, names: Sequence[str]
) -> None:
    """Copy a file byte for byte, then write the cells of `names` that differ between `before` and `after`.

    So the format, layout, attributes, packing and fill values are the original's, and a model can restart from it.
    Only attributes that the change makes false are dropped. A Zarr store becomes a NetCDF file.
    """
    if is_zarr(original):
        write_dataset(path, after)
        return
    with replacing(path) as scratch:
        shutil.copyfile(original, scratch)
        with netcdf_lock, netCDF4.Dataset(scratch, "a") as file:
            file.set_auto_maskandscale(False)
            for name in names:
                if _rewrite(file[name], before[name].variable, after[name].variable):
                    for key in stale(file[name].ncattrs()):
                        file[name].delncattr(key)


def _rewrite(target: Any, before: xr.Variable, after: xr.Variable) -> bool:
    """Store the values of `after` that differ from `before`, a slab at a time. Whether any did."""
    packing = Packing.of(before, lambda: before.values)
    changes = False
    for slab in _slabs(before.shape):
        values = after[slab].values
        changed = np.isfinite(values) & (values != before[slab].values)
        if changed.any():
            stored = np.array(target[slab])
            stored[changed] = packing.pack(values[changed], target.name).view(stored.dtype.newbyteorder("="))
            target[slab] = stored
            changes = True
    return changes


def _slabs(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Indices that cover an array in pieces, cut along as few leading axes as keeps them small."""
    cut = next(
        axis for axis in range(len(shape) + 1) if math.prod(shape[axis:]) <= _SLAB_VALUES or axis + 2 >= len(shape)
    )
    return [(*(slice(at, at + 1) for at in index), *map(slice, shape[cut:])) for index in np.ndindex(shape[:cut])]
