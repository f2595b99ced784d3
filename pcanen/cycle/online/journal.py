"""Streaming a long run to a folder, so that it needs little memory and can resume.

While it runs, `parts/` holds stretches of cycles and the last analysis. When it ends they become
`run.nc`. The analysis is written after its stretch, so a kill at any moment leaves a consistent pair.
The folder may hold the user's own things too, so only files that pcanen wrote are ever removed.
"""

import contextlib
import time
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pcanen.cycle.online.identity import Identity
from pcanen.cycle.online.runs import dataset, stack
from pcanen.cycle.state import analysis_from, tensors_of
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.support.errors import PcanenError
from pcanen.support.storage import holds_our_tensors, read_tensors, replacing, write_tensors

_BYTES, _SECONDS = 2**26, 20.0  # held before a stretch is written


class Journal:
    """Only a run with the same `identity` resumes."""

    def __init__(self, folder: Path, identity: Identity, overwrite: bool) -> None:
        self.result = folder / "run.nc"
        self._parts = folder / "parts"
        self._state = self._parts / "state.safetensors"
        self._partial = self._parts / "partial.nc"
        self._identity = identity
        self._record = identity.record  # taken now: a run may change what it was given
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
            start = 0
            while start < self.done:
                part = read_tensors(self._parts / f"{start}.safetensors", "run part")[0]
                cycles = start + np.arange(len(part["analysis"]))
                if start == 0:
                    dataset(part, grid, dt, attrs).to_netcdf(scratch, unlimited_dims=["cycle"])
                else:
                    with netCDF4.Dataset(scratch, "a") as file:
                        for name, values in (part | {"cycle": cycles, "time": dt * cycles}).items():
                            file[name][start : start + len(cycles)] = values
                start += len(cycles)
        if finished:
            self._clear()
        return xr.open_dataset(path)

    def _resume(self) -> None:
        tensors, metadata = read_tensors(self._state, "run state")
        if not self._identity.matches(metadata):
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
