"""The one cycling loop: analyse, forecast, and again."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.kernels.allocator import reuse_freed_arrays
from pcanen.methods.analysis import Analysis
from pcanen.methods.method import Method
from pcanen.models.checked import Model, advance
from pcanen.observations.operators.window import Window, match_records
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, require_memory
from pcanen.support.progress import track
from pcanen.support.streams import Stream, generator

_MOST_STOPS = 100  # in a cycle, unless `records` asks for more
_ROUNDING = 1e-9  # of a cycle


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
    dt: float,
    seed: int,
    *,
    seasons: Floats | None = None,
    resume: tuple[int, Analysis | None] = (0, None),
    keep_members: bool = True,
    records: int | None = None,
) -> Iterator[Analysis]:
    """Yield each cycle's analysis. `initial` is the first forecasts, (forecasts per cycle, *shape).

    `resume` is a number of finished cycles and the last one's analysis. Without `keep_members`, an analysis has
    only the anomalies that the next cycle needs. `records` is as in `assimilate`.
    """
    reuse_freed_arrays()
    start, previous = resume
    for index in track(range(start, len(observations)), str(method.settings["name"])):
        given = observations[index]
        given = Observations([], [], 1.0) if given is None else given
        stops = plan_stops(given, dt, records)
        if previous is None:  # there is no forecast before the first, so an earlier row meets that
            starts, start_time, stops = initial, 0.0, stops[stops >= 0]
        else:
            starts, start_time = method.starts(previous), -dt
        forecasts, given = _forecast_window(model, method.grid, starts, start_time, stops, given, f"cycle {index}")
        try:
            previous = method.analyze(
                forecasts,
                given,
                rng=generator(seed, Stream.MEMBERS, index),
                previous=previous,
                season=None if seasons is None else seasons[index],
                elapsed=None if previous is None else dt,
                keep_members=keep_members,
            )
        except PcanenError as error:
            raise type(error)(f"cycle {index}: {error}") from None
        yield previous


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
    model: Model, grid: Grid, states: Array, time: float, stops: Floats, observations: Observations, when: str
) -> tuple[Array, Observations]:
    """Run from `states` at `time` through `stops`. Gives the forecasts at time 0, and the rows' equivalents."""
    analysed = int(np.searchsorted(stops, 0))
    window = Window(observations, *match_records(observations, stops), analysed, lambda _: grid)
    forecasts, cycle_length = states, abs(time)
    for record, stop in enumerate(stops.tolist()):
        if record != analysed and not window.needs(record):
            continue
        if stop - time > _ROUNDING * cycle_length:
            states, time = advance(model, grid, states, stop - time, when), stop
        if window.needs(record):
            window.add(record, states)
        if record == analysed:
            forecasts = states
    return forecasts, window.finish()
