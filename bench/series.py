"""Cycling on real series of fields, with damped persistence as the forecast, since no real model is at hand.

The data folder holds four files, none of which is in this repository:

    hadisst_5x5.nc                       monthly `sst`: HadISST, Met Office Hadley Centre (Rayner et al. 2003)
    ncep_air_6h_2013-2014.nc             6-hourly `air`: NCEP/NCAR Reanalysis, NOAA PSL (Kalnay et al. 1996)
    ncep_slp_natl_daily_2001-2010.nc     daily `slp`: the same
    globcurrent_agulhas_daily_2002.nc    daily eastward current `u` off South Africa: ESA GlobCurrent

The Met Office's monthly OSTIA comes from the iris-sample-data package.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import pcanen
from pcanen.ensemble.library import Library
from pcanen.methods.method import Method

OBSERVED = 0.035  # of the cells, drawn anew each cycle
ERROR = 0.2  # of an observation, in deviations of the library


class _File(NamedTuple):
    name: str
    variable: str
    cycles: int  # that are run, at the end of the series; tuning runs as many just before
    dropped: int  # of those, from the scores


FILES = {
    "hadisst": _File("hadisst_5x5.nc", "sst", 72, 6),
    "air": _File("ncep_air_6h_2013-2014.nc", "air", 120, 10),
    "slp": _File("ncep_slp_natl_daily_2001-2010.nc", "slp", 120, 10),
    "agulhas": _File("globcurrent_agulhas_daily_2002.nc", "u", 60, 10),
    "ostia": _File("ostia_monthly.nc", "surface_temperature", 14, 2),
}


@dataclass(frozen=True, eq=False)
class Series:
    """Anomalies in deviations of `library`, and the `truth` (cycles, *shape) that follows it."""

    library: Library
    truth: NDArray[Any]
    dropped: int

    @property
    def grid(self) -> pcanen.Grid:
        return self.library.grid

    @cached_property
    def damping(self) -> float:
        """The library's correlation from one state to the next."""
        states = self.library.read(np.arange(len(self.library))).astype(np.float64)
        return float(np.sum(states[1:] * states[:-1]) / np.sum(states[:-1] ** 2))

    def observations(self, seed: int) -> list[pcanen.Observations]:
        rng, sea, cycles = np.random.default_rng(seed), np.flatnonzero(np.isfinite(self.truth[0])), []
        for state in self.truth:
            cells = rng.choice(sea, round(OBSERVED * len(sea)), replace=False)
            cycles.append(pcanen.Observations(cells, rng.normal(state.ravel()[cells], ERROR), ERROR**2))
        return cycles

    def score(self, method: Method, seed: int) -> float:
        """The time mean of the analysis's RMS error, from a first forecast of zero."""
        first = np.zeros(self.grid.shape)
        run = pcanen.assimilate(lambda state, dt: self.damping * state, method, first, self.observations(seed), 1, seed)
        squares = (run.analysis.values - self.truth)[self.dropped :] ** 2
        return float(np.sqrt(np.nanmean(squares, axis=(1, 2))).mean())


def load(name: str, folder: str | Path, *, tuning: bool = False) -> Series:
    """One of `FILES`. With `tuning`, the truth is an earlier stretch, and the reported one is left unread."""
    file = FILES[name]
    if name == "ostia":
        import iris_sample_data

        folder = iris_sample_data.path
    data = xr.load_dataset(Path(folder) / file.name)[file.variable]
    data = data[: len(data) - tuning * file.cycles]
    count = len(data) - file.cycles
    land = np.isnan(data.values).any(axis=0)
    anomalies = _without_cycles(np.where(land, 0, data.values).astype(np.float64), data.time.values, count)
    anomalies /= anomalies[:count, ~land].std()

    latitudes, longitudes = (data[dim].values for dim in data.dims[1:])
    periodic = False, np.ptp(longitudes) > 355
    grid = pcanen.Grid(land.shape, periodic, land, {"lat": latitudes, "lon": longitudes})
    library = Library(grid, anomalies[:count].astype(np.float32))
    return Series(library, np.where(land, np.nan, anomalies[count:]), file.dropped)


def _without_cycles(states: NDArray[Any], times: NDArray[Any], count: int) -> NDArray[Any]:
    """Less the mean, any daily cycle, and two annual harmonics if the first `count` states span a year."""
    days = (times - times[0]) / np.timedelta64(1, "D")
    annual = 2 * np.pi * np.outer(days / 365.25, [1, 2] if days[count] > 365 else [])
    hours = np.round(24 * (days % 1)) if days[1] < 1 else np.zeros(len(days))
    design = np.column_stack([np.equal.outer(hours, np.unique(hours)), np.cos(annual), np.sin(annual)])
    flat = states.reshape(len(states), -1)
    return (flat - design @ np.linalg.lstsq(design[:count], flat[:count])[0]).reshape(states.shape)
