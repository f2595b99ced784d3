"""Writing an analysis into a copy of the model's file, so that nothing else in it changes."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from pcanen.files.cf.packing import Packing, stale_attributes
from pcanen.files.lock import netcdf_lock
from pcanen.files.state_file import StateFile
from pcanen.support.arrays import Array
from pcanen.support.storage import PathLike, replacing

_SLAB_VALUES = 2**22  # how much of a variable is rewritten at once


class GroupChange(NamedTuple):
    """One group of a file (None is its root) before and after the analysis, and the variables that may differ."""

    before: xr.Dataset
    after: xr.Dataset
    names: Sequence[str]
    group: str | None = None


def write_changed_copy(path: Path, original: PathLike, changes: Sequence[GroupChange]) -> None:
    """Copy a file byte for byte, then write the cells that have changed.

    The format, attributes, packing and fill values stay the original's, so a model can restart from the copy.
    Only attributes that the change makes false are dropped.
    """
    with _open_copy(path, original) as file:
        for change in changes:
            group = file[change.group] if change.group else file
            for name in change.names:
                if _rewrite(group[name], name, change.before[name].variable, change.after[name].variable):
                    _drop_stale_attributes(group[name])


def write_plain_copy(
    path: Path, original: PathLike, state_file: StateFile, states: Array, records: Sequence[int]
) -> None:
    """The same for `states` at `records`, where the file stores the variables of `state_file` as they are read.

    No dataset of the analysis is made, and each value is read only once.
    """
    with _open_copy(path, original) as file:
        for name in state_file.variables:
            stored = file[name][...]
            if state_file.put(name, stored, states, records):
                file[name][...] = stored
                _drop_stale_attributes(file[name])


@contextmanager
def _open_copy(path: Path, original: PathLike) -> Iterator[Any]:
    with replacing(path) as scratch:
        shutil.copyfile(original, scratch)
        with netcdf_lock, _open_for_update(scratch) as file:
            yield file


@contextmanager
def _open_for_update(path: Path) -> Iterator[Any]:
    """The NetCDF library reads plain HDF5, but will not write to it. That takes h5py."""
    try:
        file = netCDF4.Dataset(path, "a")
        file.set_auto_maskandscale(False)
    except OSError:
        import h5py

        file = h5py.File(path, "r+")
    with file:
        yield file


def _drop_stale_attributes(target: Any) -> None:
    if isinstance(target, netCDF4.Variable):
        for key in stale_attributes(target.ncattrs()):
            target.delncattr(key)
    else:
        for key in stale_attributes(target.attrs):
            del target.attrs[key]


def _rewrite(target: Any, name: str, before: xr.Variable, after: xr.Variable) -> bool:
    """Store the values of `after` that differ from `before`, a slab at a time. Returns whether any did."""
    packing = Packing.of(before, lambda: before.values)
    any_changed = False
    for slab in _slabs(before.shape):
        values = after[slab].values
        changed = np.isfinite(values) & (values != before[slab].values)
        if changed.any():
            stored = np.array(target[slab])
            stored[changed] = packing.pack(values[changed], name).view(stored.dtype.newbyteorder("="))
            target[slab] = stored
            any_changed = True
    return any_changed


def _slabs(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Indices that cover an array in pieces, cut along as few leading axes as keeps them small."""
    cut = 0
    while math.prod(shape[cut:]) > _SLAB_VALUES and cut + 2 < len(shape):
        cut += 1
    whole_axes = tuple(map(slice, shape[cut:]))
    return [(*(slice(at, at + 1) for at in index), *whole_axes) for index in np.ndindex(shape[:cut])]
