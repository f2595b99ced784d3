"""Opening a forecast and its library together, on the cells that both have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.arrays import Array, Booleans
from pcanen.errors import PcanenError, warn
from pcanen.files.archive import Archive, LibraryFiles
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.land import zero_land
from pcanen.files.lock import netcdf_lock
from pcanen.files.netcdf import describe, open_dataset
from pcanen.files.state_file import Reference, StateFile
from pcanen.geometry.grid import Grid
from pcanen.library import Library

_FEWEST_FOR_ZEROS = 3  # members whose zeros can tell land from the edge of the ice


@dataclass(frozen=True, eq=False)
class Inputs:
    """The forecasts and the library of one analysis.

    Attributes:
        files: one for each forecast file.
        states: every record of every file, in that order, as (records, *grid.shape) with NaN where missing.
        grid: the grid of the first file's last record, with the mask of the analysis.
        notes: what was left out and why, for a summary.
    """

    files: tuple[StateFile, ...]
    states: Array
    grid: Grid
    library: Library | None
    notes: dict[str, Any]
    periodic: Sequence[str] | None = None

    @property
    def file(self) -> StateFile:
        return self.files[0]

    def grid_at(self, record: int) -> Grid:
        """The grid at one record of the first file. Levels follow the free surface, and a nest may move."""
        follows = any(own.shape[1] > 1 for levels in self.grid.verticals.values() for own in levels.known.values())
        if (record + 1) % self.file.count == 0 or not (follows or self.file.moves):
            return self.grid
        return self.file.grid(self.grid.mask, self.periodic, record)


@netcdf_lock
def open_inputs(
    forecast: Any,
    library: Any = None,
    *,
    variables: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
    network: Any = None,
) -> Inputs:
    """`forecast` is a path or an xarray object, or a list of them for an ensemble. `network` is a loaded one."""
    sources = list(forecast) if isinstance(forecast, list | tuple) else [forecast]
    axes_only = getattr(network, "format_version", None) == 1
    datasets = [Roles(open_dataset(source, "forecast"), axes_only=axes_only) for source in sources]
    labels = [describe(source, "forecast") for source in sources]
    library_files = None if library is None else LibraryFiles(library, datasets[0])
    chosen = [variables] if isinstance(variables, str) else list(variables or _trained(network, datasets[0]))
    first = StateFile(datasets[0], chosen or _shared(datasets[0], labels[0], library_files), labels[0])
    for name, reason in first.left_out.items():
        if reason not in ("static", "not a field") or chosen:
            warn(f"{name} of {first.label} is left as forecast, since it is {reason}")
    like, others = Reference(first.vector, first.label, first), zip(datasets[1:], labels[1:], strict=True)
    files = [first, *(StateFile(roles, first.variables, label, like=like) for roles, label in others)]
    states = _read(files)
    example = _example(states)
    mask = _land(files, states, example)

    checked = None if library_files is None else Archive(library_files, chosen, like=first).checked(example)
    notes: dict[str, Any] = {"variables_left_out": dict(first.left_out)}
    if checked is not None:
        notes = checked.notes | {"variables_left_out": first.left_out | checked.notes["variables_left_out"]}
        if checked.vector.shape != first.vector.shape:
            layers = np.r_[tuple(first.vector.spans[name] for name in checked.vector.fields)]
            kept = (layers, *map(slice, checked.vector.shape[1:]))
            states, mask = np.ascontiguousarray(states[(slice(None), *kept)]), mask[kept]
            files = [file.only(list(checked.vector.fields)) for file in files]
        mask = _with_gaps(mask | checked.land, checked.gaps, f"some state of {checked.name}")
    elif len(states) >= _FEWEST_FOR_ZEROS:
        mask |= _zero_in_all(first, states, example, mask)
    remembered = getattr(network, "mask", None)
    if remembered is not None and remembered.shape == mask.shape:
        if checked is None:  # the zeros that its library showed to be land
            mask |= remembered & (example == 0)
        mask = _with_gaps(mask, remembered, f"the library of {network.name}")
    if mask.all():
        raise PcanenError(f"{first.label} has data at no cell where its library has; check that they are of one model")

    grid = files[0].grid(mask, periodic)
    past = None if checked is None else checked.library(grid)
    return Inputs(tuple(files), states, grid, past, {key: own for key, own in notes.items() if own}, periodic)


def _trained(network: Any, roles: Roles) -> list[str]:
    """The variables that a network knows, if the forecast has them all."""
    layers = () if network is None else network.normalisation.get("layers") or ()
    names = list(dict.fromkeys(layer[0] for layer in layers))
    return names if all(is_field(roles, name) for name in names) else []


def _shared(roles: Roles, label: str, library_files: LibraryFiles | None) -> list[str]:
    names = candidates(roles)
    if library_files is None:
        return [name for name in names if roles.records(name)] or names
    theirs = library_files.changing()
    if names and not set(names) & set(theirs):
        raise PcanenError(f"{library_files.name} has {theirs} but {label} has {names}; they must share a variable")
    return [name for name in names if name in theirs]


def _read(files: Sequence[StateFile]) -> Array:
    for file in files:
        if converted := [own for own in file.vector.fields.values() if own.conversion != (1, 0)]:
            own, units = converted[0], files[0].vector.fields[converted[0].name].units
            raise PcanenError(f"{file.label} has {own.name} in {own.units} but other members in {units}; convert it")
    parts = [file.read(np.arange(file.count)) for file in files]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _example(states: Array) -> Array:
    """The last of the states that have the most data."""
    if len(states) == 1:
        return states[0]
    return states[::-1][np.argmin([np.count_nonzero(np.isnan(state)) for state in states[::-1]])]


def _land(files: Sequence[StateFile], states: Array, example: Array) -> Booleans:
    """What the first file marks as land, and what is missing in most members, or at any time that is not blank."""
    land = files[0].land(example)
    if land.all():
        raise PcanenError(f"{files[0].label} is missing everywhere; check the file")
    if len(states) == 1:
        return land
    missing = np.zeros(land.shape, np.min_scalar_type(len(states)))
    counted = 0
    for gaps in map(np.isnan, states):
        if np.count_nonzero(gaps & ~land) < np.count_nonzero(~land) / 2:
            missing += gaps
            counted += 1
    ensemble = len(files) > 1 or files[0].members() is not None
    return land | (missing > (counted // 2 if ensemble else 0))


def _zero_in_all(file: StateFile, states: Array, example: Array, known: Booleans) -> Any:
    sound = [state for state in states if not (np.isnan(state) & ~known).any()]
    zeros = np.zeros(known.shape, np.min_scalar_type(len(states)))
    for state in sound:
        zeros += state == 0
    blocks = {name: zeros[file.vector.cells(name)] for name in file.variables}
    return len(sound) >= _FEWEST_FOR_ZEROS and zero_land(file.vector, blocks, len(sound), example, known)


def _with_gaps(mask: Booleans, gaps: Booleans, where: str) -> Booleans:
    if lost := np.count_nonzero(gaps & ~mask):
        warn(f"{lost} cells are missing in {where}, and are left as forecast")
    return mask | gaps
