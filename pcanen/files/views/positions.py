"""Positions for a restart that has none: from a grid file, from its library, or from a projection."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcanen.files.cf.roles import RECORDS, Roles
from pcanen.files.cf.staggering import is_staggered
from pcanen.files.layouts.lookup import find_number
from pcanen.files.layouts.schema import Lookup, ProjectedAxis
from pcanen.files.netcdf import open_dataset
from pcanen.files.views.part import make_part, without_ghosts
from pcanen.files.views.tiles import join_tiles, tile_in_name
from pcanen.files.views.view import View, merge_datasets
from pcanen.support.errors import PcanenError, first_line
from pcanen.support.folders import matching_paths

_AXES = {"lat": "y", "y": "y", "lon": "x", "x": "x", "vertical": "vertical", "cell": "cell", "tile": "tile"}


class GridFile(NamedTuple):
    roles: Roles
    label: str


def add_positions(view: View, grid_file: GridFile | None, *, required: bool) -> View:
    """Add positions from a grid file or a projection. A `required` grid file that does not fit is refused."""
    if grid_file is not None:
        view = _with_grid(view, grid_file.roles, grid_file.label, required=required)
    return _with_projection(view)


def open_grid_file(view: View) -> GridFile | None:
    """The grid file that the layout states, or all that its pattern matches.

    For a view with no positions it may also be the file that a global attribute names, if that is beside it.
    """
    path = view.layout.grid or _named_grid_file(view)
    if path is None:
        return None
    label = f"grid file {path}"
    parts = []
    for own in (not Path(path).exists() and matching_paths(path)) or [Path(path)]:
        part = make_part(own, str(own), None, open_dataset(own, "grid file", decode=False), view.layout, label)
        parts.append(without_ghosts(part, label, view.roles.sizes))
    numbers = [tile_in_name(part) for part in parts]
    if len(set(numbers)) == 1:
        dataset = merge_datasets([part.dataset for part in parts])
    elif tile_in_name(view.parts[0]) in numbers and view.parts[0].tile is None:  # one tile is analysed by itself
        dataset = parts[numbers.index(tile_in_name(view.parts[0]))].dataset
    else:
        dataset = join_tiles([replace(part, tile=tile) for part, tile in zip(parts, numbers, strict=True)], label)[0]
    return GridFile(Roles(dataset, layout=view.layout), label)


def _named_grid_file(view: View) -> str | None:
    source = view.parts[0].source
    named = [str(view.dataset.attrs[key]).strip() for key in view.layout.grid_attributes if key in view.dataset.attrs]
    if not named or not isinstance(source, str | Path) or view.roles.geographic:
        return None
    folder = Path(source).parent
    return next((str(path) for path in (folder / named[0], folder / Path(named[0]).name) if path.is_file()), None)


def _with_grid(view: View, grid: Roles, label: str, *, required: bool) -> View:
    """Add the variables of a grid file that the view lacks, and that lie along its dimensions."""
    variables = _fitting_variables(view, grid, list(grid.variables))
    has_fields = any(variable.ndim for variable in variables.values())
    if required and not has_fields and not _holds_grid_of(view, grid):
        theirs = {dim: size for dim, size in grid.sizes.items() if grid.of(dim) in _AXES}
        ours = {dim: size for dim, size in view.roles.sizes.items() if view.roles.of(dim) in _AXES}
        raise PcanenError(
            f"{label} has dimensions {theirs} and {view.label} has {ours}; give the grid of this run, "
            "or state the dimensions' roles and ghost cells in the layout"
        )
    return view.with_variables(variables, label) if has_fields else view


def _holds_grid_of(view: View, grid: Roles) -> bool:
    shared = [name for name in grid.geographic if name in view.roles.variables]
    return bool(shared) and all(
        view.roles.at_record(name, {}).shape == grid.at_record(name, {}).shape for name in shared
    )


def with_library_grid(view: View, library: Roles, label: str) -> View:
    """For a view with no latitudes, add the positions and static fields of its library's first file."""
    if view.roles.geographic or not (library.geographic or view.layout.name):
        return view
    static = [name for name in library.variables if name in library.geographic or not library.records(name)]
    variables = _fitting_variables(view, library, static)
    has_positions = any(name in library.geographic or name in library.sizes for name in variables)
    return view.with_variables(variables, label) if has_positions else view


def _fitting_variables(view: View, other: Roles, names: list[str]) -> dict[str, xr.Variable]:
    """Those of `names` that the view lacks, at their first record, on the view's names for their dimensions."""
    matches = {dim: _matching_dimension(view.roles, other, dim) for dim in other.sizes}
    variables = {}
    for name in names:
        if name in view.dataset.variables or not other.numeric(name) or other.stated.get(name) in RECORDS:
            continue
        spare = [dim for dim in other.dims(name) if other.of(dim) in RECORDS or other.sizes[dim] == 1]
        spare = [dim for dim in spare if matches[dim] is None]
        dims = [matches[dim] for dim in other.dims(name) if dim not in spare]
        if None not in dims and len(set(dims)) == len(dims) and name not in spare:
            variable = other.variables[name].to_base_variable().isel(dict.fromkeys(spare, 0))
            variable.dims = tuple(dims)
            variables[name] = variable
    return variables


def _matching_dimension(view: Roles, other: Roles, dim: str) -> str | None:
    """The view's dimension of the same name and length, or else one of that length, axis and staggering."""
    if other.of(dim) in RECORDS:
        return None
    if view.sizes.get(dim) == other.sizes[dim]:
        return dim
    axis = _AXES.get(other.of(dim))
    alike = [name for name, size in view.sizes.items() if size == other.sizes[dim] and name not in other.sizes]
    alike = [name for name in alike if axis and _AXES.get(view.of(name)) == axis]
    alike = [name for name in alike if is_staggered(view, name) == is_staggered(other, dim)]
    return alike[0] if len(alike) == 1 or (alike and axis in ("y", "x")) else None


def _with_projection(view: View) -> View:
    """For a view with no latitudes, compute them from the layout's projection."""
    projection = view.layout.projection
    if projection is None or view.roles.geographic:
        return view
    if not {projection.x.dimension, projection.y.dimension} <= view.roles.sizes.keys():
        return view
    import pyproj

    parameters: dict[str, Any] = {}
    for key, lookup in projection.crs.items():
        number = find_number(view.dataset, lookup)
        parameters[key] = lookup if number is None else number  # a name such as lcc stands for itself
    try:
        to_map = pyproj.Proj(**parameters)
    except pyproj.exceptions.ProjError as error:
        raise PcanenError(
            f"the projection of {view.label} is not valid ({first_line(error)}); mend projection.crs in the layout"
        ) from None
    anchor = (0.0, 0.0)
    if projection.anchor:
        lat, lon = (_required_number(view, lookup) for lookup in projection.anchor)
        anchor = to_map(lon, lat)
    x, y = np.meshgrid(anchor[0] + _centres(view, projection.x), anchor[1] + _centres(view, projection.y))
    longitudes, latitudes = (x, y) if to_map.crs.is_geographic else to_map(x, y, inverse=True)
    dims = projection.y.dimension, projection.x.dimension
    variables = {
        "lat": xr.Variable(dims, latitudes, {"units": "degrees_north"}),
        "lon": xr.Variable(dims, longitudes, {"units": "degrees_east"}),
        "crs": xr.Variable((), 0, {"proj4": to_map.srs}),
    }
    return view.with_variables(variables, "the projection")


def _centres(view: View, axis: ProjectedAxis) -> Any:
    size, step = view.roles.sizes[axis.dimension], _required_number(view, axis.step)
    edge = -size * step / 2 if axis.edge is None else _required_number(view, axis.edge)
    return edge + step * (np.arange(size) + 0.5)


def _required_number(view: View, lookup: Lookup) -> float:
    number = find_number(view.dataset, lookup)
    if number is None:
        raise PcanenError(f"{view.label} has no number {lookup!r}, which its projection needs; mend the layout")
    return number
