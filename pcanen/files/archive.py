"""Libraries in NetCDF files, Zarr stores or xarray objects, read lazily."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pcanen.ensemble.library import Library
from pcanen.files.cf.field import Field
from pcanen.files.cf.masks import marked_land
from pcanen.files.cf.selection import ACCUMULATED, is_field, may_be_a_total
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.land import zero_land
from pcanen.files.layouts.catalogue import load_layout
from pcanen.files.library_files import LibraryFiles
from pcanen.files.netcdf import write_dataset
from pcanen.files.series import Series, match_series
from pcanen.files.state_file import Reference, StateFile
from pcanen.files.stored import StoredStates
from pcanen.files.survey import Survey, survey_library
from pcanen.files.views.tracers import with_tracers
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, Indices
from pcanen.support.errors import PcanenError, warn

_MOST_NAMED = 3  # faulty states that a warning names one by one
_FEWEST_RISES = 5  # that show a field to be a running total


@dataclass(frozen=True, eq=False)
class CheckedLibrary:
    """A library's sound states, of the variables that change.

    Attributes:
        packed: `gaps`, `always_missing` and `land`, as bits.
        notes: what was left out or converted.
    """

    vector: StateVector
    states: StoredStates
    packed: Array
    runs: Indices
    name: str
    notes: dict[str, Any]

    @property
    def gaps(self) -> Booleans:
        """The cells that are missing in some state."""
        return self._unpack(0)

    @property
    def always_missing(self) -> Booleans:
        return self._unpack(1)

    @property
    def land(self) -> Booleans:
        """The cells that are land by a mask, or by being zero."""
        return self._unpack(2)

    def _unpack(self, number: int) -> Booleans:
        shape = self.vector.shape
        return np.unpackbits(self.packed[number], count=math.prod(shape)).reshape(shape).view(bool)

    def library(self, grid: Grid) -> Library:
        runs = self.runs if self.runs.any() else None
        return Library(grid, self.states, runs, self.states.seasons, self.name, self.states.seconds)


class Archive:
    """The states of one or more datasets on one grid: run by run, in order of time.

    Args:
        source: a path, a pattern, an xarray object, or a list of those. Each may hold any of the variables.
        variables: which to take, if not all that change.
        like: the forecast, which sets the grid and the units.
        layout: the setting `layout`.
    """

    def __init__(
        self, source: Any, variables: Sequence[str] | None = None, like: StateFile | None = None, layout: Any = None
    ) -> None:
        opened = source if isinstance(source, LibraryFiles) else LibraryFiles(source, load_layout(layout))
        self.name, self.views, self._paths = opened.name, opened.views, opened.paths
        self._variables_given = bool(variables)
        names = [variables] if isinstance(variables, str) else list(variables or ())
        names = (
            like.variables if like is not None else with_tracers(opened.roles[0], names) or opened.changing_variables()
        )
        names_by_file = [[name for name in names if is_field(roles, name)] for roles in opened.roles]
        if absent := [name for name in names if not any(name in held for held in names_by_file)]:
            raise PcanenError(
                f"{self.name} has no gridded variable {absent[0]!r}; it has {opened.changing_variables()}"
            )
        if not names:
            raise PcanenError(f"{self.name} has no gridded variable to analyse; check the file")

        self.left_out: dict[str, str] = {}
        self.vector = self._describe_vector(opened, names_by_file) if like is None else like.vector
        self.files = self._check_files(opened, names_by_file, opened.labels[0] if like is None else like.label)
        holders = {
            name: tuple(file for file in self.files if name in file.vector.fields) for name in self.vector.fields
        }
        series = {files: Series.of(files) for files in set(holders.values())}
        shared = match_series({name: series[files] for name, files in holders.items()}, self.name)
        self.states = StoredStates(shared, self.vector, on_disk=opened.on_disk)

    def _describe_vector(self, opened: LibraryFiles, names_by_file: list[list[str]]) -> StateVector:
        """Each variable as the first dataset that has it describes it."""
        fields: dict[str, Field] = {}
        for roles, label, names in zip(opened.roles, opened.labels, names_by_file, strict=True):
            if new_names := [name for name in names if name not in fields and name not in self.left_out]:
                file = StateFile(roles, new_names, label)
                self.left_out |= file.left_out
                for name, field in file.vector.fields.items():
                    first = next(iter(fields.values()), field)
                    if _may_be_one_grid(field.subgrid, first.subgrid):
                        fields[name] = field
                    else:
                        self.left_out[name] = f"not on the grid of {first.name}"
        return StateVector(fields)

    def _check_files(self, opened: LibraryFiles, names_by_file: list[list[str]], first_label: str) -> list[StateFile]:
        files: list[StateFile] = []
        for roles, label, names in zip(opened.roles, opened.labels, names_by_file, strict=True):
            if wanted := sorted(name for name in names if name in self.vector.fields):
                alike = next((file for file in reversed(files) if file.variables == wanted), None)
                files.append(StateFile(roles, wanted, label, like=Reference(self.vector, first_label, alike)))
        return files

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Indices) -> Array:
        return self.states[rows]

    def library(self, periodic: Sequence[str] | None = None) -> Library:
        """The sound states, on a grid that masks land and every cell that is missing in one of them."""
        checked = self.check()
        if periodic is None:
            periodic = self.views[0].periodic_axes(checked.vector.subgrids[0])
        grid = checked.vector.grid(checked.gaps | checked.land, periodic, {})
        return replace(checked.library(grid), paths=self._paths)

    def check(self, forecast: Array | None = None) -> CheckedLibrary:
        """Read the states once, and leave out the faulty ones with a warning. `forecast` is one state."""
        survey = survey_library(self.states, forecast)
        if not any(tally.present[survey.kept].any() for tally in survey.tallies.values()):
            raise PcanenError(
                f"{self.name} has no state that holds all of {', '.join(survey.tallies)}; check the files"
            )
        for name, numbers in survey.unlike.items():
            warn(f"{name} of {self.name} {numbers}; if they are in different units, say which in their attributes")
        changing = [name for name, tally in survey.tallies.items() if tally.changes]
        totals = [name for name in changing if self._is_running_total(name, survey)]
        changing = [name for name in changing if name not in totals] or changing
        names = list(self.vector.fields) if self._variables_given or not changing else changing
        vector = self.vector.select(names)
        sound = {name: series.select(survey.kept) for name, series in self.states.series.items()}
        states = StoredStates(sound, vector, on_disk=self.states.on_disk)

        gaps, always_missing = np.ones(vector.shape, bool), np.ones(vector.shape, bool)
        for name in names:
            gaps[vector.cells(name)] = survey.tallies[name].missing > 0
            always_missing[vector.cells(name)] = survey.tallies[name].missing == len(states)
        land = self._find_land(vector, states, survey, forecast, gaps)

        runs = self.states.runs
        if self.states.seconds is None:  # with no times to show a gap, the states after one start a new run
            runs = np.cumsum(np.isin(np.arange(len(runs)), list(survey.faults)) | (np.diff(runs, prepend=0) != 0))
        unchosen = [name for name in self.vector.fields if name not in names]
        constant = {name: ACCUMULATED if name in totals else "the same in every state" for name in unchosen}
        notes = {
            "variables_left_out": self.left_out | constant,
            "states_left_out": self._report_faults(survey),
            "converted": self._conversions(),
        }
        packed = np.array([np.packbits(mask) for mask in (gaps, always_missing, land)])
        return CheckedLibrary(vector, states, packed, runs[survey.kept], self.name, notes)

    def _is_running_total(self, name: str, survey: Survey) -> bool:
        """Whether a field such as the rain grows from state to state in every cell, but for where a run starts anew."""
        if not may_be_a_total(self.states.series[name].files[0].roles, name):
            return False
        steps = np.diff(survey.tallies[name].sample[survey.kept], axis=0)
        rises, falls = (steps > 0).any(axis=1), (steps < 0).any(axis=1)
        return int(np.sum(rises & ~falls)) >= max(_FEWEST_RISES, 2 * int(np.sum(falls)))

    def _find_land(
        self, vector: StateVector, states: StoredStates, survey: Survey, forecast: Array | None, gaps: Booleans
    ) -> Booleans:
        """By the masks in the first file that has each variable, and by the cells that are always zero."""
        land, tallies = np.zeros(vector.shape, bool), survey.tallies
        zeros = {name: tallies[name].zeros for name in vector.fields}
        has_zeros = any(counts.max() == len(states) for counts in zeros.values())
        example = np.full(vector.shape, np.nan, np.float32) if has_zeros else None
        for name in vector.fields:
            if forecast is None:
                block = next(states.blocks(name, np.array([len(states) - 1])))[1][0]
            else:
                block = forecast[self.vector.cells(name)]
            field, block = states.series[name].files[0].vector.fields[name], block.astype(np.float32, copy=False)
            land[vector.cells(name)] = marked_land(field.subgrid, field.level, block)
            if example is not None:
                example[vector.cells(name)] = np.where(tallies[name].is_zero(block), 0, block)
        return land if example is None else land | zero_land(vector, zeros, len(states), example, gaps | land)

    def _report_faults(self, survey: Survey) -> dict[str, str]:
        faults = {}
        for row, (name, fault) in survey.faults.items():
            faults[self.states.describe_state(row, name)] = f"{name} {fault}"
        for state, fault in list(faults.items())[:_MOST_NAMED]:
            warn(f"{state} is left out: its {fault}")
        if len(faults) > _MOST_NAMED:
            warn(f"{len(faults)} states of {self.name} are left out in all; `pcanen inspect` lists them")
        return faults

    def _conversions(self) -> dict[str, str]:
        fields = [field for file in self.files for field in file.vector.fields.values() if field.conversion != (1, 0)]
        return {field.name: f"from {field.units} to {self.vector.fields[field.name].units}" for field in fields}


def _may_be_one_grid(subgrid: Subgrid, other: Subgrid) -> bool:
    if len(subgrid.dims) != len(other.dims) or subgrid.spherical != other.spherical:
        return False
    if subgrid.is_mesh and other.is_mesh:
        return True
    stagger = 1 if len(subgrid.dims) == 2 else 0
    return all(abs(ours - theirs) <= stagger for ours, theirs in zip(subgrid.shape, other.shape, strict=True))


def write_library(path: Path, library: Library, attrs: Mapping[str, Any]) -> None:
    """Write a simulated library. Its periodic axes are marked, so that it reads back on the same grid."""
    grid = library.grid
    coordinates: dict[str, Any] = {"trajectory": ("sample", library.trajectories)}
    if library.times is not None:
        coordinates["time"] = "sample", library.times, {"axis": "T"}
    for axis in grid.axes:
        coordinates[axis.name] = axis.name, axis.values, {"periodic": "true"} if axis.period else {}
    write_dataset(path, xr.Dataset({"state": (("sample", *grid.dims), library.states)}, coordinates, dict(attrs)))
