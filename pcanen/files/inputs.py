"""Opening a forecast and its library together, on the cells that both have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError, warn
from pcanen.files.layout import Layout, gridded
from pcanen.files.library import Archive
from pcanen.files.netcdf import describe, open_dataset
from pcanen.geometry.grid import Grid
from pcanen.library import Library


@dataclass(frozen=True, eq=False)
class Inputs:
    """The forecasts and the library of one analysis.

    Attributes:
        layouts: one for each forecast file.
        states: every record of every file, in that order, as (records, *grid.shape) with NaN where missing.
        grid: the grid of the first file's last record, with the mask of the analysis.
        notes: what was left out and why, for a summary.
    """

    layouts: tuple[Layout, ...]
    states: NDArray[Any]
    grid: Grid
    library: Library | None
    notes: dict[str, Any]

    @property
    def layout(self) -> Layout:
        return self.layouts[0]

    def grid_at(self, record: int) -> Grid:
        """The grid at one record of the first file. Levels follow the free surface, and a nest may move."""
        return self.grid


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
    datasets = [open_dataset(source, "forecast") for source in sources]
    variables = [variables] if isinstance(variables, str) else variables
    archive = None if library is None else Archive(library, variables, among=gridded(datasets[0]))
    if archive is not None:
        variables = archive.layouts[0].variables
    elif variables is None:
        trained = {layer[0] for layer in (network and network.normalisation["layers"]) or ()}
        variables = [name for name in gridded(datasets[0]) if name in trained] or gridded(datasets[0])
    layouts = tuple(
        Layout(dataset, variables, describe(source, "forecast"))
        for source, dataset in zip(sources, datasets, strict=True)
    )
    states = np.concatenate([layout.read(np.arange(layout.count)) for layout in layouts])
    missing = np.isnan(states).mean(axis=0) > 0.5
    if missing.all():
        raise PcanenError(f"{layouts[0].owner} is missing everywhere; check the file")
    if archive is None:
        return Inputs(layouts, states, layouts[0].grid(missing, periodic), None, {})
    layouts[0].check_same(archive.layouts[0])
    past = archive.library(periodic, missing)
    if past.grid.mask is not None and (lost := int(np.sum(past.grid.mask & ~missing))):
        warn(f"{lost} cells are missing in some state of {past.name}, and are left as forecast")
    return Inputs(layouts, states, past.grid, past, {})
