"""Streaming a long run to a folder, so that it needs little memory and can resume.

While it runs, `parts/` holds stretches of cycles and the last analysis. When it ends they become
`run.nc`. The analysis is written after its stretch, so a kill at any moment leaves a consistent pair.
The folder may hold the user's own things too, so only files that pcanen wrote are ever removed.
"""

import contextlib
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pcanen.cycle.online.identity import Identity
from pcanen.cycle.online.runs import align_smoothed, dataset, stack
from pcanen.cycle.state import analysis_from, tensors_of
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.migrations.defaults import preset_as_released
from pcanen.migrations.runs import with_columns
from pcanen.support.errors import PcanenError
from pcanen.support.storage import holds_our_tensors, read_tensors, replacing, write_tensors

_BYTES, _SECONDS = 2**26, 20.0  # held before a stretch is written


class Journal:
    """Only a run with the same `identity` resumes. One that release 0.1 began gets a method with its defaults."""

    def __init__(self, folder: Path, identity: Identity, overwrite: bool) -> None:
        self.result = folder / "run.nc"
        self._parts = folder / "parts"
        self._state = self._parts / "state.safetensors"
        self._partial = self._parts / "partial.nc"
        self.identity = identity
        self.done = 0
        self.last: Analysis | None = None
        self._rows: list[dict[str, Any]] = []
        self._flushed = time.monotonic()

        for path in [self.result, *self._working_files()]:
            if path.exists() and not _is_ours(path):
                raise PcanenError(f"{path} is not from pcanen, and the run would replace it; choose another out")
        if overwrite:
            self._clear()
        elif self._state.exists():
            self._resume()
        elif self.result.exists():
            raise PcanenError(f"{self.result} holds an earlier result; choose another out, or overwrite=True")
        self._record = self.identity.record  # taken now: a run may change what it was given

    def add(self, row: dict[str, Any], analysis: Analysis) -> None:
        self._rows.append(row)
        self.last = analysis
        if 3 * analysis.mean.nbytes * len(self._rows) > _BYTES or time.monotonic() - self._flushed > _SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._rows and self.last is not None:
            done = self.done + len(self._rows)
            write_tensors(self._parts / f"{self.done}.safetensors", "run part", stack(self._rows), {})
            write_tensors(self._state, "run state", tensors_of(self.last), {**self._record, "cycles": done})
            self.done, self._rows, self._flushed = done, [], time.monotonic()

    def collect(self, grid: Grid, dt: float, attrs: dict[str, Any], *, finished: bool) -> xr.Dataset:
        """Join the stretches, one at a time, into a file and open it lazily."""
        self.flush()
        if not self.done:
            return dataset({}, grid, dt, attrs)
        path = self.result if finished else self._partial
        with replacing(path) as scratch:
            start, newest = 0, max(int(path.stem) for path in self._working_files()[2:] if int(path.stem) < self.done)
            columns = self._read_part(newest)
            while start < self.done:
                part = with_columns(self._read_part(start), columns)
                cycles = start + np.arange(len(part["analysis"]))
                if start == 0:
                    dataset(part, grid, dt, attrs).to_netcdf(scratch, unlimited_dims=["cycle"])
                else:
                    with netCDF4.Dataset(scratch, "a") as file:
                        for name, values in (part | {"cycle": cycles, "time": dt * cycles}).items():
                            file[name][start : start + len(cycles)] = values
                start += len(cycles)
            with netCDF4.Dataset(scratch, "a") as file:
                align_smoothed(file, self.last)
        if finished:
            self._clear()
        return xr.open_dataset(path)

    def _read_part(self, start: int) -> dict[str, Any]:
        return read_tensors(self._parts / f"{start}.safetensors", "run part")[0]

    def _resume(self) -> None:
        tensors, metadata = read_tensors(self._state, "run state")
        if metadata["format_version"] < 4 or not self.identity.matches(metadata):
            with contextlib.suppress(PcanenError):  # the defaults of 0.1 may not fit this grid
                self.identity = replace(self.identity, method=preset_as_released(self.identity.method))
        if not self.identity.matches(metadata):
            folder = self.result.parent
            raise PcanenError(f"{folder} holds part of a run with other inputs; choose another out, or overwrite=True")
        self.done = metadata["cycles"]
        self.last = analysis_from(tensors)

    def _working_files(self) -> list[Path]:
        """The state comes first: once it is gone, nothing is taken for part of a run."""
        stretches = [path for path in self._parts.glob("*.safetensors") if path.stem.isdigit()]
        return [self._state, self._partial, *stretches]

    def _clear(self) -> None:
        for path in self._working_files():
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # the user has files there too
            self._parts.rmdir()


def _is_ours(path: Path) -> bool:
    if path.suffix == ".safetensors":
        return holds_our_tensors(path)
    try:
        with netCDF4.Dataset(path) as file:
            return {"format_version", "versions"} <= set(file.ncattrs())
    except OSError:
        return False
