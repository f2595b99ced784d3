"""An analysis in the forecast's own form: as datasets, and as a folder of files."""

from pathlib import Path

import numpy as np
import xarray as xr

from pcanen.arrays import Array
from pcanen.files.lock import netcdf_lock
from pcanen.files.netcdf import write_changed_copy, write_dataset
from pcanen.files.tables.export import write_csv
from pcanen.folders import Folder
from pcanen.offline.step import Outcome
from pcanen.results.provenance import provenance

Change = tuple[int, Array, list[int]]  # a forecast file's number, new states, and the records that they replace


def main_change(outcome: Outcome) -> Change:
    """What `analysis.nc` holds: the forecast file analysed or, of an ensemble of files, the mean in the first."""
    changes = list(member_changes(outcome).values())
    if len(changes) == 1:
        return changes[0]
    first = outcome.forecasts.members[0]
    mean = outcome.grid.restore(outcome.states.mean(axis=0))
    return first.file, mean, [first.records[time] for time in outcome.met]


def member_changes(outcome: Outcome) -> dict[str, Change]:
    """Each forecast file's analysis, by its name. Members that were left out stay as they are."""
    forecasts = outcome.forecasts
    files = np.array([member.file for member in forecasts.members])
    changes = {}
    for file in np.unique(files).tolist():
        own = np.flatnonzero(files == file).tolist()
        states = outcome.states[own[0] : own[-1] + 1].reshape(-1, *outcome.grid.shape)
        records = [forecasts.members[number].records[time] for number in own for time in outcome.met]
        changes[forecasts.file_names[file]] = file, outcome.grid.restore(states), records
    return changes


@netcdf_lock
def as_dataset(outcome: Outcome, change: Change) -> xr.Dataset:
    """The analysed copy of a forecast file. It is in memory, so that it outlives the file."""
    dataset = _changed(outcome, change)
    return dataset.load() if isinstance(outcome.forecasts.sources[change[0]], str | Path) else dataset


def _changed(outcome: Outcome, change: Change) -> xr.Dataset:
    file, states, records = change
    return outcome.forecasts.inputs.files[file].write(states, records)


@netcdf_lock
def as_fields(outcome: Outcome, values: Array) -> xr.Dataset:
    """An increment or a spread, on the forecast's coordinates."""
    first = outcome.forecasts.members[0]
    return outcome.forecasts.inputs.files[first.file].fields(values, first.records[outcome.met[-1]]).load()


def write_folder(outcome: Outcome, folder: Folder, *, figures: bool) -> None:
    """The summary comes last, so a folder that has one is whole."""
    members = member_changes(outcome) if outcome.forecasts.ensemble else {}
    folder.begin([f"members/{name}" for name in members])
    for name, change in members.items():
        _write_copy(folder.path / "members" / name, outcome, change)
    _write_copy(folder.path / "analysis.nc", outcome, main_change(outcome))
    spread = as_fields(outcome, outcome.spread).assign_attrs(provenance(outcome.summary["settings"]))
    write_dataset(folder.path / "spread.nc", spread)
    write_csv(folder.path / "observations.csv", outcome.table)
    if figures:
        from pcanen.reports import maps, style  # Matplotlib is slow to import

        figure = maps.draw_fields(outcome.grid, outcome.increment, "Increment", outcome.used)
        style.save(figure, folder.path / "increment.png")
    outcome.carried.save(folder.path)
    folder.finish(outcome.summary | {"settings": {**folder.settings, **outcome.summary["settings"]}})


@netcdf_lock
def _write_copy(path: Path, outcome: Outcome, change: Change) -> None:
    source, state_file = outcome.forecasts.sources[change[0]], outcome.forecasts.inputs.files[change[0]]
    if isinstance(source, str | Path) and Path(source).is_file():
        write_changed_copy(path, source, state_file.dataset, _changed(outcome, change), state_file.variables)
    else:
        write_dataset(path, _changed(outcome, change))
