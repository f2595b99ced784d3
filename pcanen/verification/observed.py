"""Forecasts beside observations."""

import copy
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcanen.cycle.offline.innovations import FILE, Innovations, identify
from pcanen.cycle.offline.timing import DAY, in_calendar, is_dated
from pcanen.ensemble.store import Store
from pcanen.files.dates import seconds_of
from pcanen.files.inputs import Inputs
from pcanen.files.observations import read_observations
from pcanen.geometry.grid import Grid
from pcanen.observations.climatology import Climatology
from pcanen.observations.flags import COMPARED, Flag
from pcanen.observations.space import ObsSpace
from pcanen.observations.table import Observations
from pcanen.reports.runs import Run
from pcanen.support.arrays import Array, Floats, Indices
from pcanen.support.errors import PcanenError
from pcanen.verification.runs import Forecast, Forecasts, When, by_valid_time
from pcanen.verification.scores import Errors, Sample

_NO_ERROR = 1e-30  # an observation needs no error to verify a forecast
_UNMET = "that meet no forecast"


class Observed:
    """Observations, each at the valid time that is nearest to it. Those that `days` assimilated are left out."""

    def __init__(
        self, source: Any, run: Forecasts, like: Inputs, days: Sequence[Run], window: float | None, **options: Any
    ) -> None:
        times = np.array([forecast.time for _, forecast in sorted(by_valid_time(run).items())])
        dated, error_sd = is_dated(times), options.pop("error_sd")
        if isinstance(error_sd, Mapping | None):
            error_sd = dict.fromkeys(like.grid.variables, _NO_ERROR) | dict(error_sd or {})
        given = read_observations(
            source, like.grid, like.file, error_sd=error_sd, need_times=dated, undated=not dated, **options
        )
        self._observations, self._like = given.observations, like
        self._climatology = None if like.library is None else Climatology(like.grid, like.library)
        self._assimilated = _list_assimilated(days)
        row_times = given.model_times if not dated or given.times is None else in_calendar(given.times, times)
        self._rows = _assign_rows(row_times, seconds_of(times).round(6), window, len(given.observations), dated)
        flags = np.where(given.observations.missing, Flag.MISSING, given.observations.flags)
        self._fates = np.where(np.isin(flags, COMPARED), _UNMET, _name_flags(flags))

    @property
    def fates(self) -> Counter[str]:
        return Counter(self._fates.tolist())

    def covers(self, when: When) -> bool:
        return when.valid in self._rows

    def compare(self, when: When, forecasts: Sequence[Forecast], before: Forecast | None) -> Iterator[Sample]:
        rows = self._rows[when.valid]
        observations, grids = _take(self._observations, rows), {}
        for forecast in filter(None, [*forecasts, before]):
            grids[forecast] = forecast.grid(self._like)
        spaces = {grid: self._place(observations, grid) for grid in dict.fromkeys(grids.values())}
        space = spaces[grids[forecasts[0]]]
        errors = [_observe(forecast, spaces[grids[forecast]]) for forecast in forecasts]
        persistence = None if before is None else _observe(before, spaces[grids[before]]).error

        locations = space.locations
        names = np.array([*space.grid.variables, ""])[locations.variables]
        is_assimilated = np.isin(identify(names, locations.positions, observations.values), self._assimilated)
        layers = locations.cells // space.grid.layer_size
        errors = [run._replace(error=np.where(is_assimilated, np.nan, run.error)) for run in errors]
        sample = Sample(layers, locations.positions, np.ones(len(rows)), space.variance, errors, persistence)
        fates = np.select(
            [sample.known | (self._fates[rows] == "scored"), ~np.isin(space.flags, COMPARED), is_assimilated],
            ["scored", _name_flags(space.flags), "assimilated"],
            "where a forecast is missing",
        )
        self._fates[rows] = fates
        yield sample

    def _place(self, observations: Observations, grid: Grid) -> ObsSpace:
        """An anomaly gets the library's mean added."""
        nothing = np.zeros(grid.shape)
        space = ObsSpace.of(observations, grid, nothing)
        space.flags[(space.locations.variables < 0) & np.isin(space.flags, COMPARED)] = Flag.UNKNOWN_VARIABLE
        anomalies = np.array([isinstance(obs_type.anomaly_from, str) for obs_type in space.obs_types.values()])
        if not anomalies.any():
            return space
        if self._climatology is None:
            name = list(space.obs_types)[anomalies.argmax()]
            raise PcanenError(f"type {name} is an anomaly from the library's mean; give library, or the mean itself")
        mean = self._climatology.at(space.operator.linear, nothing, None).mean
        return replace(space, values=space.values + np.where(anomalies[space.types], mean, 0))


def _observe(forecast: Forecast, space: ObsSpace) -> Errors:
    """A spread is interpolated as a field is."""

    def apply(operator: Any, states: Store) -> Floats:
        return np.array([operator(np.where(space.grid.wet, state, 0).ravel()) for state in states])

    spread = None
    if forecast.spread is not None:
        linear = space.operator.linear
        (spread,) = apply(replace(linear, weights=np.abs(linear.weights)), Store(forecast.spread.read()[None]))
        spread[space.operator.nonlinear] = np.nan
    values = np.where(np.isin(space.flags, COMPARED), space.values, np.nan)
    return Errors.of(apply(space.operator, forecast.read()) - values, spread)


def _assign_rows(
    times: Floats | None, valid: Floats, window: float | None, count: int, dated: bool
) -> dict[float, Indices]:
    """The rows that each valid time has. By default it reaches half the usual step, or half a day if it is alone."""
    if times is None:
        if len(valid) > 1:
            raise PcanenError(f"the forecasts are for {len(valid)} times, but the observations have none; add a time")
        return {float(valid[0]): np.arange(count)}
    if window is None:
        window = float(np.median(np.diff(valid))) / 2 if len(valid) > 1 else DAY / 2 if dated else 0.0
    nearest = np.searchsorted((valid[1:] + valid[:-1]) / 2, np.nan_to_num(times))
    rows = np.flatnonzero(np.abs(times - valid[nearest]) <= window + 1e-6)
    return {float(valid[at]): rows[places] for at, places in pd.Series(rows).groupby(nearest[rows]).indices.items()}


def _take(observations: Observations, rows: Indices) -> Observations:
    """Some rows, without the equivalents that other forecasts computed."""
    part = copy.copy(observations)
    for name, column in vars(observations).items():
        if isinstance(column, np.ndarray):
            setattr(part, name, column[..., rows])
    part.coordinates = {name: column[rows] for name, column in (observations.coordinates or {}).items()}
    part.equivalents = None
    return part


def _name_flags(flags: Array) -> Array:
    return np.array([flag.name.lower() for flag in Flag], object)[flags]


def _list_assimilated(days: Sequence[Run]) -> Array:
    kept = (Innovations.load(run.folder) for run in days if (run.folder / FILE).exists())
    used = [day.identify()[day.columns["flag"] == Flag.USED] for day in kept]
    return np.concatenate([np.empty(0, np.uint64), *used])
