"""An analysis in the form of the forecast's files: as datasets, and as a folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from pcanen.cycle.offline.day import Outcome
from pcanen.cycle.offline.smoothed import smoothed_dataset
from pcanen.ensemble.store import set_aside
from pcanen.files.changed_copy import GroupChange, write_changed_copy, write_plain_copy
from pcanen.files.coast import save_coast
from pcanen.files.lock import netcdf_lock
from pcanen.files.netcdf import write_dataset, write_groups
from pcanen.files.tables.export import write_csv
from pcanen.files.views.increments import increment_of, warn_of_lost_increments
from pcanen.files.views.tracers import join_tracers
from pcanen.files.views.view import View, merge_datasets
from pcanen.files.views.write_back import change_files, is_plain_file
from pcanen.support.arrays import Array
from pcanen.support.folders import Folder
from pcanen.support.provenance import provenance


class _NewStates(NamedTuple):
    """New `states` for some `records` of one forecast, which is number `file` of `Inputs.files`."""

    file: int
    states: Array
    records: list[int]


def _member_states(outcome: Outcome) -> Iterator[_NewStates]:
    """The analysis of each forecast's files. Members that were left out, and a member's gaps, stay as they are."""
    forecasts = outcome.forecasts
    files = np.array([member.file for member in forecasts.members])
    for file in np.unique(files).tolist():
        numbers = np.flatnonzero(files == file).tolist()
        members = slice(numbers[0], numbers[-1] + 1)
        set_aside()
        states = outcome.states[members].array
        if forecasts.gaps is not None:
            states = np.where(forecasts.gaps[members].load()[:, outcome.met], np.nan, states)
        records = [member.records[time] for member in forecasts.members[members] for time in outcome.met]
        yield _NewStates(file, states, records)


def _in_first_member(outcome: Outcome, states: Array) -> _NewStates:
    first = outcome.forecasts.members[0]
    return _NewStates(first.file, states, [first.records[time] for time in outcome.met])


def _has_several_files(outcome: Outcome) -> bool:
    return len({member.file for member in outcome.forecasts.members}) > 1


def _main_states(outcome: Outcome) -> _NewStates:
    """What `analysis.nc` holds: the forecast analysed or, of members in separate files, their mean in the first."""
    if _has_several_files(outcome):
        return _in_first_member(outcome, outcome.mean)
    return next(_member_states(outcome))


def _view_of(outcome: Outcome, new: _NewStates) -> View:
    return outcome.forecasts.inputs.views[new.file]


def _analysed_view(outcome: Outcome, new: _NewStates) -> GroupChange:
    state_file = outcome.forecasts.inputs.files[new.file]
    after = state_file.write(outcome.grid.restore(new.states), new.records)
    return GroupChange(state_file.dataset, *join_tracers(state_file.roles, after, state_file.variables))


def _analysed_files(outcome: Outcome, new: _NewStates) -> dict[str, list[GroupChange]]:
    change = _analysed_view(outcome, new)
    return change_files(_view_of(outcome, new), change.after, change.names)


def _as_one_file(outcome: Outcome, new: _NewStates) -> list[GroupChange]:
    """The forecast's file analysed or, of a state in several files, the whole state."""
    if len(_view_of(outcome, new).sources) > 1:
        return [_analysed_view(outcome, new)]
    return next(iter(_analysed_files(outcome, new).values()))


def _in_memory(view: View, changes: Sequence[GroupChange]) -> xr.Dataset:
    """A file's groups as one dataset, which outlives the file."""
    dataset = merge_datasets([change.after for change in changes])
    return dataset.load() if any(isinstance(source, str | Path) for source in view.sources.values()) else dataset


@netcdf_lock
def analysis_dataset(outcome: Outcome) -> xr.Dataset:
    new = _main_states(outcome)
    return _in_memory(_view_of(outcome, new), _as_one_file(outcome, new))


def has_copies(outcome: Outcome) -> bool:
    """Whether the forecast's files get copies besides `analysis.nc`: those of an ensemble, or of a split state."""
    return outcome.forecasts.ensemble or len(outcome.forecasts.inputs.views[0].sources) > 1


@netcdf_lock
def file_datasets(outcome: Outcome) -> dict[str, xr.Dataset]:
    """The analysis of each file of an ensemble or a split state, by the file's name."""
    datasets = {}
    for new in _member_states(outcome) if has_copies(outcome) else ():
        for name, changes in _analysed_files(outcome, new).items():
            datasets[name] = _in_memory(_view_of(outcome, new), changes)
    return datasets


@netcdf_lock
def statistic_dataset(outcome: Outcome, values: Array) -> xr.Dataset:
    """An increment or a spread, on the forecast's coordinates."""
    first = outcome.forecasts.members[0]
    return outcome.forecasts.inputs.files[first.file].to_dataset(values, first.records[outcome.met[-1]]).load()


def smoothed(outcome: Outcome) -> xr.Dataset | None:
    return smoothed_dataset(outcome.carried.analysis, outcome.forecasts, outcome.met[-1], outcome.carried.clock)


def _repairs_dataset(outcome: Outcome) -> xr.Dataset:
    """In how many members each cell was repaired, with a variable such as `temp_stability` for each repair."""
    kinds = dict.fromkeys(kind for kind, _ in outcome.repairs.each)
    counts = {kind: statistic_dataset(outcome, outcome.repairs.as_state(kind)) for kind in kinds}
    dataset = next(iter(counts.values())).drop_vars(outcome.grid.variables)
    for kind, name in outcome.repairs.each:
        dataset[f"{name}_{kind}"] = counts[kind][name].assign_attrs(long_name="number of repairs", units="1")
    return dataset


def _tendency_dataset(outcome: Outcome, correction: Array) -> xr.Dataset:
    """The learned error as a tendency to add to the model's: each second, or each cycle if times are not dates."""
    clock = outcome.carried.clock
    seconds = clock.elapsed if clock.dated else None
    dataset = statistic_dataset(outcome, correction / (seconds or 1))
    for name in outcome.grid.variables:
        attributes = dataset[name].attrs
        attributes["long_name"] = f"tendency of {name} that the model lacks" + ("" if seconds else ", in a cycle")
        attributes.pop("standard_name", None)
        if seconds:
            attributes["units"] = f"{attributes.get('units', '')} s-1".strip()
    return dataset


def copies_folder(outcome: Outcome) -> str:
    return "members" if outcome.forecasts.ensemble else "analysis"


def write_folder(outcome: Outcome, folder: Folder, *, figures: bool, increment: bool) -> None:
    path = folder.begin()
    for new in _member_states(outcome) if has_copies(outcome) else ():
        _write_copies(outcome, new, path, increment=increment)
    set_aside()
    _write_main(outcome, path, increment=increment)
    set_aside()
    attributes = provenance(outcome.summary["settings"])
    write_dataset(path / "spread.nc", statistic_dataset(outcome, outcome.spread).assign_attrs(attributes))
    if (earlier := smoothed(outcome)) is not None:
        write_dataset(path / "smoothed.nc", earlier.assign_attrs(attributes))
    set_aside()
    if outcome.repairs.each:
        write_dataset(path / "repairs.nc", _repairs_dataset(outcome))
    if outcome.correction is not None:
        write_dataset(path / "model_error.nc", _tendency_dataset(outcome, outcome.correction))
    write_csv(path / "observations.csv", outcome.table)
    if figures:
        from pcanen.reports import maps, style  # Matplotlib is slow to import

        figure = maps.draw_fields(outcome.grid, outcome.increment, "Increment", outcome.used, coast=outcome.coast)
        style.save(figure, path / "increment.png")
    set_aside()
    outcome.innovations.save(path)
    save_coast(path, outcome.coast)
    outcome.carried.save(path)
    folder.finish(outcome.summary | {"settings": {**(folder.settings or {}), **outcome.summary["settings"]}})


@netcdf_lock
def _write_copies(outcome: Outcome, new: _NewStates, folder: Path, *, increment: bool) -> None:
    sources = _view_of(outcome, new).sources
    if not increment and _write_if_plain(outcome, new, folder / copies_folder(outcome) / next(iter(sources))):
        return
    for name, changes in _analysed_files(outcome, new).items():
        _write_analysis(folder / copies_folder(outcome) / name, sources[name], changes)
        if increment:
            _write_increment(outcome, folder / "increments" / name, changes)


@netcdf_lock
def _write_main(outcome: Outcome, folder: Path, *, increment: bool) -> None:
    new = _main_states(outcome)
    if not increment and _write_if_plain(outcome, new, folder / "analysis.nc"):
        return
    first_source, *other_sources = _view_of(outcome, new).sources.values()
    changes = _as_one_file(outcome, new)
    _write_analysis(folder / "analysis.nc", None if other_sources else first_source, changes)
    if increment:
        if _has_several_files(outcome):  # the mean's increment, and not the mean less the first member
            first_forecast = outcome.forecasts.states.member(0)[outcome.met]
            changes = _as_one_file(outcome, _in_first_member(outcome, first_forecast + outcome.increment))
        _write_increment(outcome, folder / "increment.nc", changes)
        warn_of_lost_increments(_view_of(outcome, new).layout, outcome.forecasts.inputs.file.variables)


def _write_if_plain(outcome: Outcome, new: _NewStates, path: Path) -> bool:
    """Write a forecast's copy by the short way, if that serves. Returns whether it did."""
    view, state_file = _view_of(outcome, new), outcome.forecasts.inputs.files[new.file]
    if not is_plain_file(view, state_file):
        return False
    write_plain_copy(path, view.parts[0].source, state_file, outcome.grid.restore(new.states), new.records)
    return True


def _write_analysis(path: Path, source: object, changes: Sequence[GroupChange]) -> None:
    """A changed copy of a file. A Zarr store or an xarray object becomes a new NetCDF file."""
    if isinstance(source, str | Path) and Path(source).is_file():
        write_changed_copy(path, source, changes)
    else:
        write_groups(path, {change.group: change.after for change in changes})


def _write_increment(outcome: Outcome, path: Path, changes: Sequence[GroupChange]) -> None:
    layout, times = outcome.forecasts.inputs.views[0].layout, outcome.forecasts.times
    time = None if times is None else times[outcome.met[-1]]
    write_groups(path, {change.group: increment_of(change, layout, time) for change in changes})
