"""The maps of an analysis that `analyze` leaves to the report, drawn from its folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pcanen.files.coast import load_coast
from pcanen.files.inputs import open_inputs
from pcanen.files.netcdf import closing_files, open_dataset
from pcanen.files.tables.sheet import heading_key
from pcanen.geometry.fills import is_missing
from pcanen.geometry.grid import Grid, canonical
from pcanen.geometry.horizontal import place_horizontally
from pcanen.observations.flags import Flag
from pcanen.reports import levels, maps
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, PcanenWarning, first_line, warn


@closing_files()
def collect_maps(folder: Path) -> dict[str, Path | Figure]:
    """The increment, spread, repairs, flags and model's error, as far as the folder has what they need."""
    found: dict[str, Path | Figure] = {}
    if (folder / "increment.png").exists():
        found["increment"] = folder / "increment.png"
    if not (folder / "spread.nc").exists():
        return found
    coast = None
    with _leaving_out(folder):
        coast, spread = load_coast(folder), open_inputs(folder / "spread.nc")
        state = np.nan_to_num(spread.states.member(-1))
        found["spread"] = maps.draw_fields(spread.grid, state, "Spread", signed=False, coast=coast)
        table = pd.read_csv(folder / "observations.csv", low_memory=False)
        table = table[table["flag"] != "missing"]  # cloud, and a profile's padding, would hide the rest
        if len(table):
            found["flags"] = _draw_flags(table, spread.grid, spread.file.aliases, coast)
    if (folder / "repairs.nc").exists():
        with _leaving_out(folder):
            found["repairs"] = _draw_repairs(folder / "repairs.nc", coast)
    if (folder / "model_error.nc").exists():
        with _leaving_out(folder):
            learned = open_inputs(folder / "model_error.nc")
            tendency = np.nan_to_num(learned.states.member(-1))
            found["model error"] = maps.draw_fields(learned.grid, tendency, "Tendency", coast=coast)
            if learned.grid.verticals:
                found["model error by level"] = levels.draw_layers(learned.grid, tendency)
    return found


@contextmanager
def _leaving_out(folder: Path) -> Iterator[None]:
    """A map that cannot be drawn is named, and does not stop the report."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PcanenWarning)  # `analyze` has said them of the forecast
            yield
    except (PcanenError, OSError) as error:
        warn(f"a map of {folder} is left out of the report: {first_line(error)}")


def _draw_repairs(path: Path, coast: Array | None) -> Figure:
    """The counts are renamed, since one such as `temp_bounds` would be taken for the edges of cells."""
    dataset = open_dataset(path, "repairs")
    counts = [str(name) for name in dataset.filter_by_attrs(long_name="number of repairs").data_vars]
    names = {name: "{} ({})".format(*name.rsplit("_", 1)) for name in counts}
    repairs = open_inputs(dataset.rename_vars(names), variables=list(names.values()))
    return maps.draw_counts(repairs.grid, np.nan_to_num(repairs.states.member(-1)), "Repairs", coast)


def _draw_flags(table: pd.DataFrame, grid: Grid, aliases: dict[str, str], coast: Array | None) -> Figure:
    names = {heading_key(other): name for other, name in aliases.items()}
    names |= {heading_key(name): name for name in grid.coordinate_units}
    given = {}
    for column in table.columns:
        if (name := names.get(heading_key(column))) is not None:
            values = pd.to_numeric(table[column], errors="coerce").to_numpy(np.float64)
            given[canonical(name)] = np.where(is_missing(values), np.nan, values)
    positions = place_horizontally(grid.centre, grid.centre, given, len(table))[1]
    flags = table["flag"].map({flag.name.lower(): flag.value for flag in Flag}).to_numpy()
    return maps.draw_flags(grid, positions, flags, coast)
