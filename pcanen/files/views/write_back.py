"""From an analysed view back to the model's files: to every time level, ghost cell and subdomain."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import Packing, with_values
from pcanen.files.changed_copy import GroupChange
from pcanen.files.netcdf import savable
from pcanen.files.state_file import StateFile
from pcanen.files.views.followers import Update, followers, update_of
from pcanen.files.views.part import Part
from pcanen.files.views.view import View
from pcanen.support.arrays import Booleans, Floats


def is_plain_file(view: View, state_file: StateFile) -> bool:
    """Whether the view is the root of one file, which stores the analysed variables as floats, and each just once."""
    part, *others = view.parts
    if others or part.group or not (isinstance(part.source, str | Path) and Path(part.source).is_file()):
        return False
    names = state_file.variables
    return not followers(view, names) and all(
        field.packing.is_plain and _stored_names(part, name, names) == [name] and _is_whole(part, name, view)
        for name, field in state_file.vector.fields.items()
    )


def change_files(view: View, analysis: xr.Dataset, analysed: Sequence[str]) -> dict[str, list[GroupChange]]:
    """By file name, each group with the analysis in it. `analysis` is the view's dataset with `analysed` changed."""
    following = followers(view, analysed)
    changed = list(dict.fromkeys([*analysed, *following]))
    variables: list[dict[str, xr.Variable]] = [{} for _ in view.parts]
    for name in changed:
        update = None
        for part, new_variables in zip(view.parts, variables, strict=True):
            for stored_name in _stored_names(part, name, changed):
                if stored_name == name and name not in following and _is_whole(part, name, view):
                    new_variables[name] = analysis.variables[name].copy(deep=False)
                    new_variables[name].attrs = _kept_attributes(part.stored.variables[name], analysis.variables[name])
                    new_variables[name].encoding = part.stored.variables[name].encoding
                    continue
                update = update or update_of(view, analysis, name, following)
                new_variables[stored_name] = _apply_update(update, part, stored_name, view.periodic)

    changes: dict[str, list[GroupChange]] = {}
    for part, new_variables in zip(view.parts, variables, strict=True):
        after = savable(part.stored.assign(new_variables))
        changes.setdefault(part.file_name, []).append(GroupChange(part.stored, after, list(new_variables), part.group))
    return changes


def _kept_attributes(stored: xr.Variable, analysed: xr.Variable) -> dict[str, object]:
    """The file's attributes, and not the layout's, less those that the analysis has made stale."""
    return {key: value for key, value in stored.attrs.items() if key in analysed.attrs}


def _stored_names(part: Part, name: str, changed: Sequence[str]) -> list[str]:
    """The part's variables that hold the view's variable `name`, at any time level."""
    current = [stored for stored in part.dims if part.names.get(stored, stored) == name]
    levels = [level for level in part.layout.variable(name).time_levels if level in part.dims]
    return current + [level for level in levels if level not in changed]


def _is_whole(part: Part, name: str, view: View) -> bool:
    """Whether the view has a variable just as this part stores it."""
    cut = {*part.sources, *part.current, *part.repeated_records}
    return part.stored[name].dims == view.dataset[name].dims and not cut & set(part.dims[name])


def _apply_update(update: Update, part: Part, name: str, periodic: Sequence[str]) -> xr.Variable:
    """A stored variable with the increment of the view's cell that each of its cells stands for.

    A ghost cell beyond a closed edge stands for the nearest cell. Ghost cells that the model left at zero stay so,
    and so do walls.
    """
    target = part.variable(name)
    stored = np.array(target.values)
    packing = Packing.of(target, lambda: stored)
    old = packing.unpack_masked(stored)
    before, after = (_at_stored_cells(variable, part, target, periodic) for variable in update[:2])

    new = np.where(old == before, after, old + (after - before))
    if np.fmin.reduce(after, axis=None) >= 0 and np.fmin.reduce(old, axis=None) >= 0:  # an amount stays one
        new = np.where(new < 0, np.minimum(old, after), new)
    changed = np.isfinite(new) & (after != before)
    for dim in part.interior.keys() & set(target.dims):
        is_ghost, beyond_edge = _ghost_cells(part, target, dim, update.before.sizes[dim], dim in periodic)
        changed &= ~(is_ghost & (old == 0) & (before != 0))
        changed &= ~(beyond_edge & ((old == 0) | part.layout.dimension(dim).walls))
    if not changed.any():
        return part.stored.variables[name]
    stored[changed] = packing.quantize(new[changed], name)
    return with_values(part.stored.variables[name], stored)


def _at_stored_cells(variable: xr.Variable, part: Part, target: xr.Variable, periodic: Sequence[str]) -> Floats:
    index = {}
    for dim, sources in {**part.sources, **part.repeated_records}.items():
        if dim in variable.dims:
            size = variable.sizes[dim]
            index[dim] = sources % size if dim in periodic else np.clip(sources, 0, size - 1)
    return variable.isel(index).set_dims(target.sizes).transpose(*target.dims).values


def _ghost_cells(part: Part, target: xr.Variable, dim: str, view_size: int, wraps: bool) -> tuple[Booleans, Booleans]:
    """Which stored cells along `dim` are ghosts, and which of those lie beyond a closed edge of the domain."""
    sources = part.sources[dim]
    is_ghost = np.ones(len(sources), bool)
    is_ghost[part.interior[dim]] = False
    beyond_edge = ((sources < 0) | (sources >= view_size)) & (not wraps)
    shape = [-1 if other == dim else 1 for other in target.dims]
    return is_ghost.reshape(shape), beyond_edge.reshape(shape)
