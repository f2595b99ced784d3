"""Cycling a model in memory: analyse, forecast, and again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.cycle.online.physical import find_rules_in_memory
from pcanen.cycle.step import step
from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.store import Store
from pcanen.files.dates import add_seconds, seasons_of, seconds_of
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.method import Method
from pcanen.models.checked import Model, advance
from pcanen.observations.operators.window import Window, match_records
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, require_memory
from pcanen.support.progress import track
from pcanen.support.streams import Stream, generator

_REPAIRED = "repaired_forecasts"  # in the memory: the next starts, where they are not just the mean plus its anomalies
_MOST_STOPS = 100  # in a cycle, unless `records` asks for more
_ROUNDING = 1e-9  # of a cycle


@dataclass(frozen=True, eq=False)
class Calendar:
    """When the cycles are: `dt` apart in the model's own unit, and on `dates` if they have any."""

    dt: float
    dates: Array | None = None

    def date(self, index: int, offset: float = 0.0) -> Any:
        """The date at a time `offset` from cycle `index`, in the model's unit."""
        if self.dates is None:
            return None
        return add_seconds(self.dates[index], offset / self.dt * self._interval(index + (offset > 0)))

    def background(self, index: int, forecasts: Store, forcing: Forcing | None) -> Background:
        elapsed = self.dt if index else None
        if self.dates is None:
            return Background(forecasts, elapsed=elapsed, time=index * self.dt, interval=elapsed, forcing=forcing)
        today, seasons = self.dates[index : index + 1], seasons_of(self.dates[index : index + 1])
        assert seasons is not None
        background = Background(forecasts, seasons.item(), elapsed, time=seconds_of(today).item(), forcing=forcing)
        if index == 0:
            return background
        return replace(background, interval=self._interval(index), start_date=self.dates[index - 1])

    def _interval(self, index: int) -> float:
        """The seconds before cycle `index`, or the nearest such stretch."""
        assert self.dates is not None
        end = int(np.clip(index, 1, len(self.dates) - 1))
        return float(np.ptp(seconds_of(self.dates[max(end - 1, 0) : end + 1])))


def check_pair(model: Any, method: Any) -> None:
    if not callable(model):
        raise PcanenError(f"model must be a callable (state, dt) -> state, not {type(model).__name__}")
    if not isinstance(method, Method):
        raise PcanenError(f"method must be an EnOI or an ESRF, not {method!r}; make one with pcanen.preset")
    if (shape := getattr(getattr(model, "grid", None), "shape", method.grid.shape)) != method.grid.shape:
        raise PcanenError(f"the model's grid has shape {shape} but the method's has {method.grid.shape}")
    count = method.forecasts_per_cycle
    require_memory(f"cycling {count} forecasts", 8.0 * count * method.grid.size, "lower members")


def cycle(
    model: Model,
    method: Method,
    initial: Array,
    observations: Sequence[Observations | None],
    calendar: Calendar,
    seed: int,
    *,
    forcing: Forcing | None = None,
    bounds: Mapping[str, Any] | None = None,
    resume: tuple[int, Analysis | None] = (0, None),
    keep_members: bool = True,
    records: int | None = None,
    smooth: int = 0,
) -> Iterator[Analysis]:
    """Yield each cycle's analysis. `initial` is the first forecasts, (forecasts per cycle, *shape).

    `resume` is a number of finished cycles and the last one's analysis. Without `keep_members`, an analysis has
    only the anomalies that the next cycle needs. `bounds`, `records` and `smooth` are as in `assimilate`.
    """
    (start, previous), dt = resume, calendar.dt
    for index in track(range(start, len(observations)), str(method.settings["name"])):
        given = observations[index]
        given = Observations([], [], 1.0) if given is None else given
        stops = plan_stops(given, dt, records)
        if previous is None:  # there is no forecast before the first, so an earlier row meets that
            starts, start_time, stops = initial, 0.0, stops[stops >= 0]
        else:
            starts, start_time = _find_starts(method, previous), -dt
        forecasts, given = _forecast_window(model, method.grid, starts, start_time, stops, given, calendar, index)
        try:
            rules = find_rules_in_memory(method, forecasts, given, bounds)
            background = calendar.background(index, Store(forecasts), forcing)
            rng = generator(seed, Stream.MEMBERS, index)
            stepped = step(
                method,
                rules,
                Store(forecasts[:, None]),
                background,
                given,
                previous,
                rng,
                keep_members=keep_members,
                smooth=smooth,
            )
        except PcanenError as error:
            raise type(error)(f"cycle {index}: {error}") from None
        previous = stepped.analysis
        previous.memory.pop(_REPAIRED, None)
        if stepped.repairs.each and len(forecasts) > 1:
            previous.memory[_REPAIRED] = stepped.states.array[:, -1]
        yield previous


def _find_starts(method: Method, analysis: Analysis) -> Array:
    return analysis.memory[_REPAIRED] if _REPAIRED in analysis.memory else np.array(list(method.each_start(analysis)))


def plan_stops(observations: Observations, dt: float, records: int | None) -> Floats:
    """The rising times, less that of the analysis, at which the model is stopped for the rows to meet it."""
    columns = observations.time, observations.time_start, observations.time_end
    times = np.concatenate([[0.0], *(column[np.isfinite(column)] for column in columns if column is not None)])
    if np.abs(times).max() > dt * (1 + _ROUNDING):
        raise PcanenError(
            f"an observation's time is {times[np.abs(times).argmax()]:g}, over a cycle of {dt:g} from its analysis; "
            "give times less that of the analysis, in the units of dt"
        )
    if records is not None:
        steps = np.rint(times * records / dt)
        return np.arange(steps.min(), steps.max() + 1) * dt / records
    times = np.unique(times)
    times = times[(np.abs(times) > _ROUNDING * dt) | (times == 0)]
    stops = times[np.diff(times, prepend=-np.inf) > _ROUNDING * dt]
    if len(stops) > _MOST_STOPS:
        raise PcanenError(
            f"a cycle's observations have {len(stops)} different times, and the model would stop at each; "
            "set records, the number of even stops in a cycle"
        )
    return stops


def _forecast_window(
    model: Model,
    grid: Grid,
    states: Array,
    time: float,
    stops: Floats,
    observations: Observations,
    calendar: Calendar,
    index: int,
) -> tuple[Array, Observations]:
    """Run from `states` at `time` through `stops`. Gives the forecasts at time 0, and the rows' equivalents."""
    analysed = int(np.searchsorted(stops, 0))
    window = Window(observations, *match_records(observations, stops), analysed, lambda _: grid)
    forecasts, cycle_length = states, abs(time)
    for record, stop in enumerate(stops.tolist()):
        if record != analysed and not window.needs(record):
            continue
        if stop - time > _ROUNDING * cycle_length:
            states, time = advance(model, grid, states, stop - time, f"cycle {index}", calendar.date(index, time)), stop
        if window.needs(record):
            window.add(record, Store(states))
        if record == analysed:
            forecasts = states
    return forecasts, window.finish()
