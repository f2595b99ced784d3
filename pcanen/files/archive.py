"""Libraries in NetCDF files, Zarr stores or xarray objects, read lazily."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pcanen.arrays import Array, Booleans, Indices
from pcanen.errors import PcanenError, warn
from pcanen.files.cf.masks import marked_land
from pcanen.files.cf.roles import HORIZONTAL, Roles
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.land import zero_land
from pcanen.files.netcdf import describe, open_dataset, write_dataset
from pcanen.files.state_file import Reference, StateFile
from pcanen.files.stored import Series, StoredStates, matched
from pcanen.files.survey import Survey, survey
from pcanen.folders import matching_paths
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.progress import track

_MOST_NAMED = 3  # faulty states that a warning names one by one


def expand(source: Any) -> list[Any]:
    """The paths or objects that `source` stands for: itself, a pattern's matches, or those of each in a list."""
    if isinstance(source, Sequence | Iterator) and not isinstance(source, str):
        return [own for item in source for own in expand(item)]
    if isinstance(source, str | Path) and not Path(source).exists():
        return [*matching_paths(source)] or [source]
    return [source]


class LibraryFiles:
    """A library's datasets, opened. A `forecast` tells the roles of the dimensions that they share with it."""

    def __init__(self, source: Any, forecast: Roles | None = None) -> None:
        sources = expand(source)
        if not sources:
            raise PcanenError("the library is an empty list; give it files")
        self.name = describe(source, "library")
        self.labels = [describe(own, "library") for own in sources]
        self.on_disk = all(isinstance(own, str | Path) for own in sources)
        self.roles = []
        for index in track(range(len(sources)), "Opening the library"):
            dataset = open_dataset(sources[index], "library", decode=False)
            self.roles.append(_roles(dataset, forecast, alone=len(sources) == 1))

    def changing(self) -> list[str]:
        """The variables that could be analysed, without those that stand still in a dataset of many states."""
        names = set()
        for roles in self.roles:
            own = candidates(roles)
            names |= {name for name in own if roles.records(name)} or set(own)
        timed = {name for roles in self.roles for name in names if name in roles.variables and roles.records(name)}
        return sorted(timed or names)


def _roles(dataset: xr.Dataset, forecast: Roles | None, alone: bool) -> Roles:
    """With no time or members, a dimension that the forecast lacks counts states, as does a lone dataset's first."""
    given = {}
    if forecast is not None:
        bare = [dim for dim, size in forecast.sizes.items() if dataset.sizes.get(dim) == size and dim not in dataset]
        given = {dim: forecast.of(dim) for dim in bare if forecast.of(dim) in ("vertical", *HORIZONTAL)}
    axes_only = forecast is not None and forecast.axes_only
    roles = Roles(dataset, given, axes_only=axes_only)
    names = candidates(roles) if alone or forecast is not None else []
    if forecast is not None:
        names = [name for name in names if name in forecast.variables]
    if not names:
        return roles
    largest = max(names, key=lambda name: roles.variables[name].size)
    if any(roles.sizes[dim] > 1 for name in names for dim in roles.records(name)):
        runs = [] if forecast is None else _runs(roles, forecast, largest)
        return Roles(dataset, given | dict.fromkeys(runs, "member"), axes_only=axes_only) if runs else roles
    dims, of_a_state = roles.space(largest), [] if forecast is None else forecast.space(largest)
    spare = [dim for dim in dims if roles.of(dim) == "other"]
    if forecast is not None and [roles.sizes[dim] for dim in dims[1:]] != [forecast.sizes[dim] for dim in of_a_state]:
        spare = [dim for dim in spare if dim not in of_a_state]
    if not spare or len(dims) <= max(len(of_a_state), 1):
        return roles
    return Roles(dataset, given | {spare[0]: "record"}, axes_only=axes_only)


def _runs(roles: Roles, forecast: Roles, name: str) -> list[str]:
    """The dimensions of no known role that a variable has besides its times and the forecast's space."""
    spare = [dim for dim in roles.space(name) if roles.of(dim) == "other" and dim not in forecast.sizes]
    return spare if len(roles.space(name)) - len(spare) >= len(forecast.space(name)) else []


@dataclass(frozen=True, eq=False)
class CheckedLibrary:
    """A library's sound states, of the variables that change.

    Attributes:
        gaps, land: the cells that are missing in some state, and those that are land by a mask or by being zero.
        notes: what was left out or converted.
    """

    vector: StateVector
    states: StoredStates
    gaps: Booleans
    land: Booleans
    runs: Indices
    name: str
    notes: dict[str, Any] = field(default_factory=dict)

    def library(self, grid: Grid) -> Library:
        runs = self.runs if self.runs.any() else None
        return Library(grid, self.states, runs, self.states.seasons, self.name, self.states.seconds)


class Archive:
    """The states of one or more datasets on one grid: run by run, in order of time.

    Args:
        source: a path, a pattern, an xarray object, or a list of those. Each may hold any of the variables.
        variables: which to take, if not all that change.
        like: the forecast's file, which sets the grid and the units.
    """

    def __init__(self, source: Any, variables: Sequence[str] | None = None, like: StateFile | None = None) -> None:
        library_files = source if isinstance(source, LibraryFiles) else LibraryFiles(source)
        self.name = library_files.name
        self._chosen = bool(variables)
        names = [variables] if isinstance(variables, str) else list(variables or ())
        names = like.variables if like is not None else names or library_files.changing()
        held = [[name for name in names if is_field(roles, name)] for roles in library_files.roles]
        if absent := [name for name in names if not any(name in own for own in held)]:
            raise PcanenError(f"{self.name} has no gridded variable {absent[0]!r}; it has {library_files.changing()}")
        if not names:
            raise PcanenError(f"{self.name} has no gridded variable to analyse; check the file")
        self.left_out: dict[str, str] = {}
        self.vector = self._vector_of(library_files, held) if like is None else like.vector
        first = library_files.labels[0] if like is None else like.label
        self.files: list[StateFile] = []
        for roles, label, own in zip(library_files.roles, library_files.labels, held, strict=True):
            if wanted := [name for name in own if name in self.vector.fields]:
                twin = next((own for own in self.files[::-1] if own.variables == sorted(wanted)), None)
                self.files.append(StateFile(roles, wanted, label, like=Reference(self.vector, first, twin)))
        homes = {name: tuple(own for own in self.files if name in own.vector.fields) for name in self.vector.fields}
        series = {files: Series.of(files) for files in set(homes.values())}
        shared = matched({name: series[own] for name, own in homes.items()}, self.name)
        self.states = StoredStates(shared, self.vector, on_disk=library_files.on_disk)

    def _vector_of(self, library_files: LibraryFiles, held: list[list[str]]) -> StateVector:
        """Each variable as the first dataset that has it describes it."""
        fields: dict[str, Any] = {}
        for roles, label, own in zip(library_files.roles, library_files.labels, held, strict=True):
            if new := [name for name in own if name not in fields and name not in self.left_out]:
                file = StateFile(roles, new, label)
                self.left_out |= file.left_out
                for name, found in file.vector.fields.items():
                    anchor = next(iter(fields.values()), found)
                    if _near(found.subgrid, anchor.subgrid):
                        fields[name] = found
                    else:
                        self.left_out[name] = f"not on the grid of {anchor.name}"
        return StateVector(fields)

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Indices) -> Array:
        return self.states[rows]

    def library(self, periodic: Sequence[str] | None = None) -> Library:
        """The sound states, on a grid that masks land and every cell that is missing in one of them."""
        checked = self.checked()
        return checked.library(checked.vector.grid(checked.gaps | checked.land, periodic, {}))

    def checked(self, forecast: Array | None = None) -> CheckedLibrary:
        """Read the states once, and leave out the faulty ones with a warning. `forecast` is one state."""
        found = survey(self.states, forecast)
        if not any(tally.present[found.kept].any() for tally in found.tallies.values()):
            raise PcanenError(f"{self.name} has no state that holds all of {', '.join(found.tallies)}; check the files")
        for name, numbers in found.unlike.items():
            warn(f"{name} of {self.name} {numbers}; if they are in different units, say which in their attributes")
        changing = [name for name, tally in found.tallies.items() if tally.changes]
        names = list(self.vector.fields) if self._chosen or not changing else changing
        vector = StateVector({name: self.vector.fields[name] for name in names})
        sound = {name: own.select(found.kept) for name, own in self.states.series.items()}
        states = StoredStates(sound, vector, on_disk=self.states.on_disk)

        gaps, land = np.ones(vector.shape, bool), np.zeros(vector.shape, bool)
        state = np.full(vector.shape, np.nan, np.float32)
        for name in names:
            gaps[vector.cells(name)] = found.tallies[name].missing > 0
            state[vector.cells(name)] = self._example(name, states, forecast)
            own = state[vector.cells(name)]
            land[vector.cells(name)] = self._marked(name, own)
            own[found.tallies[name].is_zero(own)] = 0
        land |= zero_land(vector, {name: found.tallies[name].zeros for name in names}, len(states), state, gaps | land)

        runs = self.states.runs
        if self.states.seconds is None:  # with no times to show a gap, the states after one start a new run
            runs = np.cumsum(np.isin(np.arange(len(runs)), list(found.faults)) | (np.diff(runs, prepend=0) != 0))
        left_out = self.left_out | {name: "the same in every state" for name in self.vector.fields if name not in names}
        notes = {
            "variables_left_out": left_out,
            "states_left_out": self._reported(found),
            "converted": self._converted(),
        }
        return CheckedLibrary(vector, states, gaps, land, runs[found.kept], self.name, notes)

    def _example(self, name: str, states: StoredStates, forecast: Array | None) -> Array:
        if forecast is not None:
            return forecast[self.vector.cells(name)]
        return next(states.blocks(name, np.array([len(states) - 1])))[1][0]

    def _marked(self, name: str, values: Array) -> Booleans | bool:
        """Land by the masks in the first file that has the variable."""
        own = self.states.series[name].files[0].vector.fields[name]
        marked = marked_land(own.subgrid, own.level, values)
        return False if marked is None else marked

    def _reported(self, found: Survey) -> dict[str, str]:
        faults = {
            self.states.describe_state(row, name): f"{name} {fault}" for row, (name, fault) in found.faults.items()
        }
        for label, fault in list(faults.items())[:_MOST_NAMED]:
            warn(f"{label} is left out: its {fault}")
        if len(faults) > _MOST_NAMED:
            warn(f"{len(faults)} states of {self.name} are left out in all; `pcanen inspect` lists them")
        return faults

    def _converted(self) -> dict[str, str]:
        fields = [own for file in self.files for own in file.vector.fields.values() if own.conversion != (1, 0)]
        return {own.name: f"from {own.units} to {self.vector.fields[own.name].units}" for own in fields}


def _near(subgrid: Subgrid, anchor: Subgrid) -> bool:
    sizes = zip(subgrid.shape, anchor.shape, strict=False)
    alike = len(subgrid.dims) == len(anchor.dims) and subgrid.spherical == anchor.spherical
    return alike and all(abs(own - other) <= (len(subgrid.dims) == 2) for own, other in sizes)


def write_library(path: Path, library: Library, attrs: Mapping[str, Any]) -> None:
    """Write a simulated library. Its periodic axes are marked, so that it reads back on the same grid."""
    grid = library.grid
    coordinates: dict[str, Any] = {"trajectory": ("sample", library.trajectories)}
    if library.times is not None:
        coordinates["time"] = "sample", library.times, {"axis": "T"}
    coordinates |= {
        axis.name: (axis.name, axis.values, {"periodic": "true"} if axis.period else {}) for axis in grid.axes
    }
    write_dataset(path, xr.Dataset({"state": (("sample", *grid.dims), library.states)}, coordinates, dict(attrs)))
