"""Forcing in NetCDF files, Zarr stores or xarray objects, each field with its own times."""

from typing import Any

import numpy as np

from pcanen.ensemble.forcing import Forcing, ForcingField
from pcanen.files.archive import Archive
from pcanen.files.cf.selection import reason_to_leave
from pcanen.files.library_files import LibraryFiles
from pcanen.files.lock import netcdf_lock
from pcanen.files.views.view import View
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Indices
from pcanen.support.errors import PcanenError


@netcdf_lock
def open_forcing(source: Any, grid: Grid, like: View | None = None) -> Forcing:
    """Every gridded field of `source`. `like` is the model's own file, whose layout and dimensions it shares."""
    if source is None:
        return {}
    if isinstance(source, dict):  # opened already
        return source
    layout = None if like is None else like.layout.without_cases or like.layout
    opened = LibraryFiles(source, layout if layout and layout.name else None, like, role="forcing")
    names = {
        name
        for roles in opened.roles
        for name in roles.variables
        if reason_to_leave(roles, name) not in ("a coordinate", "not a field")
    }
    if not names:
        raise PcanenError(f"{opened.name} has no gridded field; give fields on the model's grid")
    return {name: _open_field(opened, name, grid) for name in sorted(names)}


def _open_field(opened: LibraryFiles, name: str, grid: Grid) -> ForcingField:
    archive = Archive(opened, [name])
    states, field = archive.states, archive.vector.fields[name]
    shape, wanted = archive.vector.shape[1:], grid.stacked_shape[1:]
    staggered = len(shape) == len(wanted) and np.all(np.abs(np.subtract(wanted, shape)) <= len(shape) - 1)
    own = archive.vector.grid(None, None, {})
    if not (_is_of_mesh(own, grid) if grid.mesh else staggered and _lies_on(own, grid)):
        raise PcanenError(f"{opened.name} has {name} on another grid than the model's; interpolate it to that")
    varies = any(name in roles.variables and roles.records(name) for roles in opened.roles)
    varies &= len(states) > 1 or states.times is not None
    if varies and states.times is None:
        raise PcanenError(f"{opened.name} has {len(states)} records of {name}, with no times; give it a time axis")
    if varies and states.runs.any():
        raise PcanenError(f"{opened.name} has several runs of {name}; give one series")
    return ForcingField(_OnGrid(archive, wanted), states.seconds if varies else None, field.units)


def _is_of_mesh(own: Grid, grid: Grid) -> bool:
    """Whether it is at one of a mesh's sets of points. With no positions of its own, only their number can tell."""
    alike = [surface for surface in grid.surfaces.values() if surface.shape == own.centre.shape]
    return any(not own.mesh or not surface.mismatch(own.centre) for surface in alike)


def _lies_on(own: Grid, grid: Grid) -> bool:
    """Whether the first and the last column are each within a cell or two of the model's, as staggered ones are."""
    if not (own.spherical and grid.spherical):
        return True
    corners = [columns.reshape(-1, 2)[[0, -1]] for columns in (own.columns, grid.columns)]
    return not (grid.metric.distance(*corners) > 2 * max(grid.steps)).any()


class _OnGrid:
    """A field's records, with a staggered edge cut off or filled up to the `shape` of the model's layers."""

    def __init__(self, archive: Archive, shape: tuple[int, ...]) -> None:
        self._archive, self._shape = archive, shape

    def __len__(self) -> int:
        return len(self._archive)

    def __getitem__(self, rows: Indices) -> Array:
        records = self._archive[rows][:, :, *map(slice, self._shape)]
        widths = [(0, 0), (0, 0), *((0, size) for size in np.subtract(self._shape, records.shape[2:]))]
        return np.pad(records, widths, constant_values=np.nan)
