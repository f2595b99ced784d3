"""Streaming a long run to a folder, so that it needs little memory and can resume.

While it runs, `parts/` holds stretches of cycles and the last analysis. When it ends they become
`run.nc`. The analysis is written after its stretch, so a kill at any moment leaves a consistent pair.
"""

import shutil
import time
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pcanen.errors import PcanenError
from pcanen.experiments.results import dataset, stack
from pcanen.geometry.grid import Grid
from pcanen.sources.protocol import Analysis
from pcanen.storage import read_tensors, replacing, write_tensors

_BYTES, _SECONDS = 2**26, 20.0  # held before a stretch is written


class Journal:
    """`identity` stands for all the run's inputs: only a run with the same one resumes."""

    def __init__(self, folder: Path, identity: str, overwrite: bool) -> None:
        self.result, self._parts, self._identity = folder / "run.nc", folder / "parts", identity
        self._state = self._parts / "state.safetensors"
        self.done, self.last = 0, None
        self._rows: list[dict[str, Any]] = []
        self._flushed = time.monotonic()
        if overwrite:
            shutil.rmtree(self._parts, ignore_errors=True)
        elif self._state.exists():
            tensors, metadata = read_tensors(self._state, "run state")
            if metadata["identity"] != identity:
                raise PcanenError(
                    f"{folder} holds part of a run with other inputs; choose another out, or overwrite=True"
                )
            memory = {name.removeprefix("memory/"): tensors.pop(name) for name in list(tensors) if "/" in name}
            self.done, self.last = metadata["cycles"], Analysis(**tensors, memory=memory)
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
            tensors = dict(vars(self.last))
            tensors |= {f"memory/{name}": value for name, value in tensors.pop("memory").items()}
            write_tensors(self._state, "run state", tensors, {"identity": self._identity, "cycles": done})
            self.done, self._rows, self._flushed = done, [], time.monotonic()

    def collect(self, grid: Grid, dt: float, attrs: dict[str, Any], *, finished: bool) -> xr.Dataset:
        """Join the stretches, one at a time, into a file and open it lazily."""
        self.flush()
        if not self.done:
            return dataset({}, grid, dt, attrs)
        path = self.result if finished else self._parts / "partial.nc"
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
            self._state.unlink()
            shutil.rmtree(self._parts)
        return xr.open_dataset(path)
