"""Opening a forecast and its library together, on the cells that both have."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pcanen.ensemble.library import Library
from pcanen.ensemble.store import Store
from pcanen.files.archive import Archive, CheckedLibrary
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.land import blank_undeclared_fills, forecast_land, typical_state, zero_land_of_members
from pcanen.files.layouts.catalogue import load_layout
from pcanen.files.library_files import LibraryFiles, expand
from pcanen.files.lock import netcdf_lock
from pcanen.files.netcdf import Closers, current_closers
from pcanen.files.state_file import Reference, StateFile
from pcanen.files.views.checks import (
    layout_notes,
    refuse_other_fixed_fields,
    refuse_unknown_dimensions,
    warn_of_unused_statements,
)
from pcanen.files.views.grouping import open_forecast_views
from pcanen.files.views.positions import add_positions, open_grid_file, with_library_grid
from pcanen.files.views.tracers import with_tracers
from pcanen.files.views.view import View
from pcanen.geometry.grid import Grid
from pcanen.migrations.networks import layout_as_trained
from pcanen.support.arrays import Array, Booleans
from pcanen.support.errors import PcanenError, require_memory, warn

_WORKING_BYTES = 16  # the least that an analysis takes for each value of the state, besides the forecast


@dataclass(frozen=True, eq=False)
class Inputs:
    """The forecasts and the library of one analysis.

    Attributes:
        views, files: for each forecast, its files as one dataset, and the states in that.
        states: every record of every forecast, in that order, as (records, *grid.shape) with NaN where missing.
        same_gaps: whether all the states lack the same cells, and are finite elsewhere, as is usual.
        grid: the grid of the first forecast's last record, with the mask of the analysis.
        notes: the layout, and what was left out and why, for a summary.
        unreadable: by name, why the members whose files are not whole are left out.
        opened: the library as the next cycle can take it over.
    """

    views: tuple[View, ...]
    files: tuple[StateFile, ...]
    states: Store
    same_gaps: bool
    grid: Grid
    library: Library | None
    notes: dict[str, Any]
    periodic: Sequence[str] | None = None
    unreadable: Mapping[str, str] = field(default_factory=dict)
    opened: "OpenedLibrary | None" = None

    @property
    def file(self) -> StateFile:
        return self.files[0]

    @property
    def constraints(self) -> Mapping[str, Any]:
        """The layout's `constraints`, as written."""
        return self.views[0].layout.constraints

    def grid_at(self, record: int) -> Grid:
        """The grid at one record of the first forecast. Levels follow the free surface, and a nest may move."""
        levels = [values for vertical in self.grid.verticals.values() for values in vertical.known.values()]
        changes = self.file.moves or any(values.shape[1] > 1 for values in levels)
        if (record + 1) % self.file.count == 0 or not changes:
            return self.grid
        return self.file.grid(self.grid.mask, self.periodic, record)


@dataclass(frozen=True, eq=False)
class OpenedLibrary:
    """A library that has been opened and surveyed. `key` has all that those depend on, and `source` keeps it valid."""

    source: Any
    key: Any
    files: LibraryFiles
    checked: CheckedLibrary
    library: Library
    closers: Closers


@netcdf_lock
def open_inputs(
    forecast: Any,
    library: Any = None,
    *,
    variables: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
    network: Any = None,
    layout: Any = None,
    earlier: OpenedLibrary | None = None,
) -> Inputs:
    """`forecast` is a path, a glob, an xarray object, or a list of those. `network` is a loaded one.

    The `earlier` cycle's library is not opened again, if it is the same, and its files have not changed.
    """
    layout = layout_as_trained(layout, network)
    library = list(library) if isinstance(library, Iterator) else library
    given = [variables] if isinstance(variables, str) else list(variables or ())
    trained = _variables_of(network)
    views, unreadable = open_forecast_views(name_sources(forecast), load_layout(layout), trained or given)
    key = _identify(library), repr((views[0].layout, trained, given, periodic))
    earlier = earlier if earlier is not None and earlier.key == key else None
    current_closers().extend(earlier.closers if earlier else ())
    views, library_files = _open_library(views, library, earlier.files if earlier else None)
    roles = [view.roles for view in views]

    chosen = with_tracers(roles[0], given) or (trained if all(is_field(roles[0], name) for name in trained) else [])
    names = chosen or _shared_variables(roles[0], views[0].label, library_files)
    refuse_unknown_dimensions(views[0], roles[0], names, None if library_files is None else library_files.roles[0])
    files = _describe_files(views, roles, names, warn_of_static=bool(chosen))
    refuse_other_fixed_fields(views, files[0].variables)
    _require_room(files)
    states, same_gaps = _read_states(files)
    telling = states[-1:] if same_gaps else states  # members with the same gaps all show the same land
    land = forecast_land(files, telling)
    example = typical_state(telling)

    checked = None
    notes: dict[str, Any] = {"variables_left_out": dict(files[0].left_out)}
    if library_files is None:
        land |= zero_land_of_members(files[0], states, example, land)
    else:
        checked = earlier.checked if earlier else Archive(library_files, chosen, like=files[0]).check(example)
        notes = checked.notes | {"variables_left_out": files[0].left_out | checked.notes["variables_left_out"]}
        if checked.vector.shape != files[0].vector.shape:
            kept = _cells_of(checked, files[0])
            states, land, example = states.map(lambda batch: batch[:, *kept]), land[kept], example[kept]
            files = [file.select(list(checked.vector.fields)) for file in files]
        land = _add_library_land(land, example, checked, views[0])
    land = _add_network_land(land, example, network, files[0], has_library=checked is not None)
    if land.all():
        raise PcanenError(
            f"{files[0].label} has data at no cell where its library has; check that they are of one model"
        )

    if periodic is None and _may_wrap(network):
        periodic = views[0].periodic_axes(files[0].vector.subgrids[0])
    grid = files[0].grid(land, periodic)
    notes |= layout_notes(views[0], files[0].variables)
    opened = None
    if library_files is not None and checked is not None:
        same_land = earlier is not None and np.array_equal(earlier.library.grid.mask, grid.mask)  # type: ignore[arg-type]
        states_on_grid = earlier.library if earlier and same_land else checked.library(grid)
        closers = earlier.closers if earlier else list(current_closers())
        opened = OpenedLibrary(library, key, library_files, checked, states_on_grid, closers)
    return Inputs(
        views=tuple(views),
        files=tuple(files),
        states=states,
        same_gaps=same_gaps,
        grid=grid,
        library=opened.library if opened else None,
        notes={key: note for key, note in notes.items() if note},
        periodic=periodic,
        unreadable=unreadable,
        opened=opened,
    )


def name_sources(forecast: Any) -> dict[str, Any]:
    """Each file by its path from the folder that holds them all, so that run1/restart.nc keeps its run."""
    sources = expand(forecast)
    if not sources:
        raise PcanenError("forecast is an empty list; give at least one file")
    if not all(isinstance(source, str | Path) for source in sources):
        return {f"{number}.nc": source for number, source in enumerate(sources)}
    paths = [Path(os.path.abspath(source)) for source in sources]  # noqa: PTH100 (a link keeps its name)
    root = os.path.commonpath([path.parent for path in paths])
    names = [path.relative_to(root).as_posix() for path in paths]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise PcanenError(f"forecast lists {name} {count} times; give each member once")
    return dict(zip(names, sources, strict=True))


def _identify(library: Any) -> list[Any]:
    """Each file with its size and time, or each object in memory."""
    sources = [Path(source) if isinstance(source, str) else source for source in expand(library)]
    stamps = [source.stat() if isinstance(source, Path) and source.exists() else None for source in sources]
    return [
        (stamp.st_ino, stamp.st_size, stamp.st_mtime_ns) if stamp else id(source)
        for source, stamp in zip(sources, stamps, strict=True)
    ]


def _open_library(
    views: list[View], library: Any, opened: LibraryFiles | None
) -> tuple[list[View], LibraryFiles | None]:
    """Open the library in the forecast's layout, and give both the positions that their files lack."""
    grid_file = open_grid_file(views[0])
    views = [add_positions(view, grid_file, required=True) for view in views]
    if library is None:
        warn_of_unused_statements(views[:1])
        return views, None
    layout = views[0].layout.without_cases or views[0].layout
    opened = opened or LibraryFiles(library, layout if layout.name else None, views[0], grid_file)
    warn_of_unused_statements([views[0], opened.views[0]])
    return [with_library_grid(view, opened.roles[0], opened.labels[0]) for view in views], opened


def _variables_of(network: Any) -> list[str]:
    layers = () if network is None else network.normalisation.get("layers") or ()
    return list(dict.fromkeys(layer[0] for layer in layers))


def _may_wrap(network: Any) -> bool:
    """A network that was trained on a closed grid keeps it closed."""
    return any(getattr(network, "architecture", {}).get("periodic", [True]))


def _shared_variables(roles: Roles, label: str, library_files: LibraryFiles | None) -> list[str]:
    names = candidates(roles)
    if library_files is None:
        return [name for name in names if roles.records(name)] or names
    theirs = library_files.changing_variables()
    if names and not set(names) & set(theirs):
        raise PcanenError(
            f"{library_files.name} has {theirs} but {label} has {names}; they must share a variable, or say which are "
            f"the same, as in layout='{{variables: {{{names[0]}: {{aliases: [{next(iter(theirs), 'NAME')}]}}}}}}'"
        )
    return [name for name in names if name in theirs]


def _describe_files(
    views: Sequence[View], roles: Sequence[Roles], names: Sequence[str], *, warn_of_static: bool
) -> list[StateFile]:
    first = StateFile(roles[0], names, views[0].label)
    for name, reason in first.left_out.items():
        if warn_of_static or reason not in ("static", "not a field"):
            warn(f"{name} of {first.label} is left as forecast, since it is {reason}")
    files = [first]
    for view, member_roles in zip(views[1:], roles[1:], strict=True):
        files.append(
            StateFile(member_roles, first.variables, view.label, like=Reference(first.vector, first.label, first))
        )
    return files


def _require_room(files: Sequence[StateFile]) -> None:
    """Refuse a grid before any of it is read. One forecast's records are all in memory, and members wait on disk."""
    first, cells = files[0], math.prod(files[0].vector.shape)
    records = first.count if len(files) == 1 and first.members() is None else 1
    size = cells * (_WORKING_BYTES + 4.0 * records)
    require_memory(f"{first.label}, with {cells:,} values a state,", size, "give the job more, or fewer variables")


def _read_states(files: Sequence[StateFile]) -> tuple[Store, bool]:
    """`Inputs.states` and `Inputs.same_gaps`."""
    for file in files:
        for name, member_field in file.vector.fields.items():
            if member_field.conversion != (1, 0):
                units = f"{member_field.units} but other members in {files[0].vector.fields[name].units}"
                raise PcanenError(f"{file.label} has {name} in {units}; convert it")
    records = [(file, record) for file in files for record in range(file.count)]
    dtype = np.result_type(*(field.packing.precision for file in files for field in file.vector.fields.values()))
    shape = len(records), *files[0].vector.shape
    states = Store.zeros(shape, dtype)
    if len(files) == 1 and files[0].members() is None:
        return Store(files[0].read(np.arange(len(states)), out=states.array)), False
    state, present, same_gaps = np.empty(shape[1:], dtype), None, True
    for number, (file, record) in enumerate(records):
        file.read(np.array([record]), out=state[None])
        blank_undeclared_fills(file.vector, state)
        present = ~np.isnan(state) if present is None else present
        same_gaps = same_gaps and np.array_equal(np.isfinite(state), present)
        states[number].write(state)
    return states, same_gaps


def _cells_of(checked: CheckedLibrary, file: StateFile) -> tuple[Any, ...]:
    """Where the library's variables are in a state of the forecast."""
    layers = np.r_[tuple(file.vector.spans[name] for name in checked.vector.fields)]
    return (layers, *map(slice, checked.vector.shape[1:]))


def _add_library_land(land: Booleans, example: Array, checked: CheckedLibrary, view: View) -> Booleans:
    """A history file masks the land that its restart fills with zeros, or does not describe at all."""
    is_land = checked.always_missing if view.positions_from else checked.always_missing & (example == 0)
    return _add_gaps(land | checked.land | is_land, checked.gaps, f"some state of {checked.name}")


def _add_network_land(land: Booleans, example: Array, network: Any, file: StateFile, *, has_library: bool) -> Booleans:
    trained_land = getattr(network, "mask", None)
    if trained_land is None or trained_land.shape != land.shape:
        return land
    trained_land = trained_land[network.match_layers(file.vector.layers).to_grid]
    if not has_library:  # the zeros that its library showed to be land
        land = land | (trained_land & (example == 0))
    return _add_gaps(land, trained_land, f"the library of {network.name}")


def _add_gaps(land: Booleans, gaps: Booleans, where: str) -> Booleans:
    if lost := np.count_nonzero(gaps & ~land):
        warn(f"{lost} cells are missing in {where}, and are left as forecast")
    return land | gaps
