"""Libraries in NetCDF files, read lazily."""

import glob
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pcanen.errors import PcanenError
from pcanen.files.dates import seconds_of
from pcanen.files.dimensions import role
from pcanen.files.layout import Layout, gridded
from pcanen.files.netcdf import describe, open_dataset, write_dataset
from pcanen.library import BLOCK_BYTES, Library


class Archive:
    """The states of one or more datasets on one grid, in order of time."""

    def __init__(self, source: Any, variables: Sequence[str] | None = None, among: Sequence[str] | None = None) -> None:
        """Takes `variables`, or else every gridded variable that is in `among`."""
        self.name = describe(source, "library")
        sources = [source]
        if isinstance(source, str | Path) and not Path(source).exists():
            sources = sorted(glob.glob(str(source))) or sources  # noqa: PTH207 (the pattern may be absolute)
        datasets = [open_dataset(own, "library") for own in sources]
        names = variables or [name for name in gridded(datasets[0]) if among is None or name in among]
        if among is not None and not names:
            raise PcanenError(
                f"{self.name} has {gridded(datasets[0])} but the forecast has {among}; they must share a variable"
            )
        self.layouts: list[Layout] = []
        for own, dataset in zip(sources, datasets, strict=True):
            record = _record(dataset, names) if len(sources) == 1 else None
            self.layouts.append(Layout(dataset, names, describe(own, "library"), record))
            self.layouts[0].check_same(self.layouts[-1])
            names = self.layouts[0].variables
        self.skipped = self.layouts[0].skipped
        starts = [_start(layout.dataset) for layout in self.layouts]
        if all(start is not None and type(start) is type(starts[0]) for start in starts):
            self.layouts = [self.layouts[index] for index in np.argsort(starts, kind="stable")]
        self._ends = np.cumsum([layout.count for layout in self.layouts])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def __getitem__(self, rows: NDArray[np.intp]) -> NDArray[Any]:
        files = np.searchsorted(self._ends, rows, "right")
        parts = [
            self.layouts[i].read(rows[files == i] - self._ends[i] + self.layouts[i].count) for i in np.unique(files)
        ]
        return np.concatenate(parts)[np.argsort(np.argsort(files, kind="stable"))]

    def gaps(self) -> NDArray[np.bool_]:
        """The cells that are missing in any state."""
        mask = np.zeros(self.layouts[0].grid().shape, bool)
        step = max(1, BLOCK_BYTES // (8 * mask.size))
        for start in range(0, len(self), step):
            missing = np.isnan(self[np.arange(start, min(start + step, len(self)))])
            if (empty := missing.reshape(len(missing), -1).all(axis=1)).any():
                raise PcanenError(f"state {start + empty.argmax()} of {self.name} is missing everywhere; drop it")
            mask |= missing.any(axis=0)
        return mask

    def library(self, periodic: Sequence[str] | None = None, mask: NDArray[np.bool_] | None = None) -> Library:
        """`mask` hides cells besides the gaps."""
        grid = self.layouts[0].grid(self.gaps() | (False if mask is None else mask), periodic)
        seasons = [layout.seasons() for layout in self.layouts]
        dated = [own for own in seasons if own is not None]
        runs = self.layouts[0].dataset.variables.get("trajectory")
        trajectories = runs.values if runs is not None and runs.shape == (len(self),) else None
        if len(dated) < len(seasons):
            return Library(grid, self, trajectories, None, self.name)
        times = np.concatenate([seconds_of(np.asarray(layout.times())) for layout in self.layouts])
        return Library(grid, self, trajectories, np.concatenate(dated), self.name, times)


def _record(dataset: xr.Dataset, names: Sequence[str]) -> Any:
    """In a lone dataset with no time, the dimension that counts states: the first that is not space."""
    dims = [dim for name in names if name in dataset for dim, size in dataset[name].sizes.items() if size > 1]
    roles = [role(dataset, dim) for dim in dims]
    return None if "time" in roles or "other" not in roles or len(set(dims)) < 2 else dims[roles.index("other")]


def _start(dataset: xr.Dataset) -> Any:
    dates = (
        own.values.flat[0] for own in dataset.coords.values() if "calendar" in own.encoding or own.dtype.kind == "M"
    )
    return next(dates, None)


def write_library(path: Path, library: Library, attrs: Mapping[str, Any]) -> None:
    """Write a simulated library. Its periodic axes are marked, so that it reads back on the same grid."""
    grid = library.grid
    coordinates: dict[str, Any] = {"trajectory": ("sample", library.trajectories)}
    coordinates |= {
        axis.name: (axis.name, axis.values, {"periodic": "true"} if axis.period else {}) for axis in grid.axes
    }
    write_dataset(path, xr.Dataset({"state": (("sample", *grid.dims), library.states)}, coordinates, dict(attrs)))
