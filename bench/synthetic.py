"""Synthetic oceans whose true error covariance is known, as files, and the cost of a whole process."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

DEGREES = 0.1  # between cells
METRES = 10.0  # between levels
CORRELATION = 8.0  # the Gaussian length of the errors' correlation, in cells and in levels
ERROR = 0.2  # of an observation of temperature, whose forecast has an error of 1
RADIUS = 90.0  # km
CLIMATE = {"temp": (15.0, 1.0), "salt": (35.0, 0.2)}  # mean and deviation
_SALT_FROM_TEMPERATURE = 0.7  # their correlation
THREAD_SETTINGS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"

# A child's peak memory starts from its parent's, so commands are started by a process that holds nothing.
_STARTER = """
import json, os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(child.pid, 0)
print(json.dumps([status, usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024]))
"""


@dataclass(frozen=True)
class Ocean:
    """A square of `side` cells. With several levels it has salinity too. Only temperature is observed."""

    side: int
    levels: int
    members: int
    observations: int
    profiles: bool = False  # whether observations are at any depth, or all at the surface

    @property
    def variables(self) -> list[str]:
        return list(CLIMATE)[: 1 + (self.levels > 1)]

    @property
    def values(self) -> int:
        return self.side**2 * self.levels * len(self.variables)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        cells = DEGREES * np.arange(self.side)
        horizontal = {"lat": cells - cells.mean(), "lon": 150 + cells}
        return {"depth": METRES * (np.arange(self.levels) + 0.5), **horizontal} if self.levels > 1 else horizontal

    def folder(self, root: Path) -> Path:
        return root / f"{self.side}x{self.side}x{self.levels}-{self.members}"

    def table(self, root: Path) -> Path:
        return self.folder(root) / f"observations-{self.observations}.csv"

    def errors(self, seed: int) -> dict[str, np.ndarray]:
        """One draw of the forecast's error. It is a sum of Gaussian bumps with random heights."""
        rng = np.random.default_rng(seed)
        down, across = _bumps(self.levels), _bumps(self.side)
        heights = rng.standard_normal((2, down.shape[1], across.shape[1], across.shape[1]), np.float32)
        heights[1] = _SALT_FROM_TEMPERATURE * heights[0] + (1 - _SALT_FROM_TEMPERATURE**2) ** 0.5 * heights[1]
        shape = [len(values) for values in self.axes.values()]
        return {
            name: CLIMATE[name][1] * (across @ np.tensordot(down, height, 1) @ across.T).reshape(shape)
            for name, height in zip(self.variables, heights, strict=False)
        }

    def state(self, seed: int) -> dict[str, np.ndarray]:
        """Seed 0 is the truth, and the library has those from 2 on."""
        return {name: CLIMATE[name][0] + error for name, error in self.errors(seed).items()}

    def forecast(self) -> dict[str, np.ndarray]:
        errors = self.errors(1)
        return {name: truth + errors[name] for name, truth in self.state(0).items()}

    def observe(self, day: int = 0) -> pd.DataFrame:
        """Of the truth as it is at first. Each `day` has other places and errors."""
        rng = np.random.default_rng(self.observations + day)
        truth = self.state(0)["temp"]
        indices = rng.uniform(0, np.subtract(truth.shape, 1), (self.observations, truth.ndim)).T
        if self.levels > 1 and not self.profiles:
            indices[0] = 0
        pairs = zip(self.axes.items(), indices, strict=True)
        table = {name: np.interp(index, np.arange(len(values)), values) for (name, values), index in pairs}
        values = map_coordinates(truth, indices, order=1, mode="nearest") + rng.normal(0, ERROR, self.observations)
        return pd.DataFrame(table).assign(variable="temp", value=values, error_sd=ERROR).round(5)

    def create(self, path: Path, names: list[str], records: int = 0) -> netCDF4.Dataset:
        """An open file with coordinates, and empty variables."""
        units = {"time": "days since 2000-01-01", "depth": "m", "lat": "degrees_north", "lon": "degrees_east"}
        axes = {"time": np.arange(records), **self.axes} if records else self.axes
        path.parent.mkdir(parents=True, exist_ok=True)
        dataset = netCDF4.Dataset(path, "w")
        dataset.set_fill_off()
        for name, values in axes.items():
            dataset.createDimension(name, len(values))
            coordinate = dataset.createVariable(name, np.float64, (name,))
            coordinate[:], coordinate.units = values, units[name]
        for name in names:
            dataset.createVariable(name, np.float32, tuple(axes))
        return dataset

    def save(self, path: Path, fields: dict[str, np.ndarray]) -> None:
        with self.create(path, list(fields)) as dataset:
            for name, field in fields.items():
                dataset[name][:] = field

    def write(self, root: Path) -> None:
        """The library, the forecast and the observations, unless they are there."""
        folder = self.folder(root)
        if not (folder / "forecast.nc").exists():
            with self.create(folder / "library.nc", self.variables, self.members) as library:
                for member in range(self.members):
                    for name, field in self.state(2 + member).items():
                        library[name][member] = field
            self.save(folder / "forecast.nc", self.forecast())
        if not self.table(root).exists():
            self.observe().to_csv(self.table(root), index=False)

    def member(self, number: int, forecast: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """One of an ensemble around the `forecast`, with the anomalies of the library's state of that number."""
        return {name: forecast[name] + error for name, error in self.errors(2 + number).items()}

    def write_ensemble(self, root: Path) -> None:
        """A file for each member, unless they are there."""
        forecast = self.forecast()
        for number in range(self.members):
            if not (path := self.folder(root) / "ensemble" / f"member{number:03}.nc").exists():
                self.save(path, self.member(number, forecast))

    def default_command(self, root: Path, out: Path, method: str) -> list[str]:
        """`pcanen analyze` with the library's states as members, or the ensemble, or both."""
        folder = self.folder(root)
        files = {"forecast": folder / ("ensemble/member*.nc" if method in ("esrf", "hybrid") else "forecast.nc")}
        files |= {"observations": self.table(root)} | ({} if method == "esrf" else {"library": folder / "library.nc"})
        command = [sys.executable, "-m", "pcanen", "analyze", f"method={method}", f"out='{out}'"]
        return command + [f"{key}='{path}'" for key, path in files.items()]

    def command(self, root: Path, out: Path, method: str = "enoi", **more: str) -> list[str]:
        """The same with a given radius, none in the vertical, and the members at their own spread."""
        settings = {"members": self.members, "radius": RADIUS, "vertical_radius": "null", "stride": 3}
        settings |= {"spread": 1.0} if method == "enoi" else {"spread": "null", "inflation": 1.0}
        overrides = [f"method.{key}={value}" for key, value in (settings | more).items()]
        return self.default_command(root, out, method) + overrides

    def score(self, *analyses: Path) -> tuple[float, float]:
        """The RMSE of the mean temperature of some files, at the surface and everywhere."""
        total = np.zeros(self.side**2 * self.levels)
        for path in analyses:
            with netCDF4.Dataset(path) as dataset:
                dataset.set_auto_mask(False)
                total += dataset["temp"][:].ravel()
        squares = np.square(total / len(analyses) - self.state(0)["temp"].ravel())
        return float(squares[: self.side**2].mean() ** 0.5), float(squares.mean() ** 0.5)


def _bumps(size: int) -> np.ndarray:
    """(size, bumps), whose product with its transpose is the Gaussian correlation."""
    centres = np.arange(-3 * CORRELATION, size + 3 * CORRELATION, CORRELATION / 2)
    bumps = np.exp(-(((np.arange(size)[:, None] - centres) / CORRELATION) ** 2))
    bumps[bumps < 1e-8] = 0
    return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True, order=True)
class Cost:
    """Seconds of CPU and on the clock, and peak memory in MB."""

    cpu: float
    wall: float
    peak: float

    def then(self, other: "Cost") -> "Cost":
        return Cost(self.cpu + other.cpu, self.wall + other.wall, max(self.peak, other.peak))


def pin_to_cores(count: int = 1) -> None:
    """This process and those that it starts, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])


def measure(command: list[str], folder: Path, threads: int = 1) -> Cost:
    """Run a command in `folder`, with so many `threads` in each of its libraries."""
    environment = os.environ | dict.fromkeys(THREAD_SETTINGS, str(threads))
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    started = [sys.executable, "-S", "-c", _STARTER, *command]
    result = subprocess.run(started, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if result.returncode or json.loads(result.stdout)[0]:
        raise SystemExit(f"{' '.join(command)} failed:\n{result.stderr[-2000:]}")
    return Cost(*json.loads(result.stdout)[1:])
