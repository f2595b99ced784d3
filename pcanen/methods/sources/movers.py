"""The two ways to move members from the last analysis to the forecast's time: by a network, or by a callable."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from pcanen.ensemble.anomalies import HOLD_BYTES, Tile
from pcanen.ensemble.store import Store, set_aside
from pcanen.geometry.grid import Grid
from pcanen.methods.background import Background
from pcanen.models.checked import takes_date
from pcanen.networks.drivers import YEAR, Drivers, Maps, Step, Weather
from pcanen.networks.network import Network
from pcanen.networks.stepper import Stepper, Window
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, PcanenError, floats, positive, whole
from pcanen.tiles.tasks import current_client, run_each, share_gpu

_Job = tuple[Array, int, Window | None, Array | None]  # the arguments of a `Stepper`
TILE_BYTES = 2**29  # that moving one tile may take, on a processor or on a Dask worker
_AT_ONCE_BYTES = 2**25  # an ensemble up to this size is moved in one call, in this process
_SLACK = 0.15  # of a pass, by which a cycle may miss a whole number of them
_MOST_PASSES = 1000


class Mover(Protocol):
    """`precision` is what it works in, and `has_weather` whether it can give each state forcing of its own."""

    precision: type
    has_weather: bool

    def check(self, background: Background) -> None:
        """Refuse, on a first cycle, what would be refused on the next."""

    def move(self, states: Store, background: Background, weather: Weather | None) -> None:
        """Take `states` from the last analysis to the time of `background`, in place. One that blew up may hold NaN."""


class ByNetwork:
    """Applies an emulator `passes` times a cycle, or as often as the times say.

    A large ensemble is moved tile by tile, here or on the current Dask client.
    """

    precision: type = np.float32

    def __init__(self, network: Network, grid: Grid, passes: int | None) -> None:
        network.require("emulator")
        network.check(grid)
        self._network, self._grid, self._drivers = network, grid, Drivers.of(network, grid)
        self._passes = None if passes is None else whole("passes", passes)
        self.has_weather = self._drivers.has_weather

    def check(self, background: Background) -> None:
        self._drivers.check(background.forcing)

    def move(self, states: Store, background: Background, weather: Weather | None) -> None:
        passes = self.count_passes(background)
        if not self._drivers:
            self._apply(states, passes, None)
            return
        for step in self._list_steps(background, passes):
            self._apply(states, 1, self._drivers.over(step, background.forcing, weather))

    def _list_steps(self, background: Background, passes: int) -> Iterator[Step]:
        time, season = background.time, background.season
        length = background.interval / passes if background.interval else self._network.training["span"] or 1.0
        for before in length * np.arange(passes, 0, -1):
            yield Step(
                None if time is None else time - before, length, None if season is None else season - before / YEAR
            )

    def _apply(self, states: Store, passes: int, maps: Maps | None) -> None:
        if 4 * math.prod(states.shape) <= _AT_ONCE_BYTES:
            states.write(self._stepper(states.array, passes, None, maps and maps(slice(None))))
            return
        stacked = states.reshape(-1, *self._grid.stacked_shape)
        tiles, together = self._plan_tiles()
        if len(tiles) == 1:
            self._move_tiles(stacked, tiles, together, passes, maps)
        else:
            for _ in range(passes):  # a halo is good for one
                self._move_tiles(stacked, tiles, together, 1, maps)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy sent to a worker builds its own stepper."""
        return type(self), (self._network, self._grid, self._passes)

    def _plan_tiles(self) -> tuple[list[Tile], int]:
        """The tiles, and how many members go in one job. In one process, both follow the devices' memory."""
        if current_client() is not None:
            share_gpu()
            return self._stepper.cut_into_tiles(TILE_BYTES), 1
        import jax

        from pcanen.networks import devices

        room = devices.measure_device_room()
        together = 1 if room is None else max(1, HOLD_BYTES // (4 * self._grid.size))
        return self._stepper.cut_into_tiles(room or TILE_BYTES), together * jax.local_device_count()

    def _move_tiles(self, states: Store, tiles: list[Tile], together: int, passes: int, maps: Maps | None) -> None:
        """Overwrite `states`, (count, layers, *horizontal), a tile of a few members at a time."""
        windows = [self._stepper.window(tile) for tile in tiles] if len(tiles) > 1 else [None]
        numbers = np.array_split(np.arange(len(states)), math.ceil(len(states) / together))
        batches = [slice(int(batch[0]), int(batch[-1]) + 1) for batch in numbers]

        def cut_jobs() -> Iterator[_Job]:
            for batch in batches:
                # A copy, since a tile's result overwrites its neighbours' halos.
                before = states.take(range(batch.start, batch.stop)).array
                drivers = maps and maps(batch)
                for window in windows:
                    if window is None:
                        yield before, passes, None, drivers
                    else:
                        part = window.cut(before)
                        set_aside(before)
                        yield part, passes, window, None if drivers is None else window.cut(drivers)

        results = run_each(ByNetwork._move_job, self, cut_jobs(), len(batches) * len(tiles), "Moving members")
        for (batch, tile), moved in zip(itertools.product(batches, tiles), results, strict=True):
            states[batch, :, *tile].write(moved)

    def _move_job(self, job: _Job) -> Array:
        moved, window = self._stepper(*job), job[2]
        return moved if window is None else np.ascontiguousarray(moved[:, :, *window.tile])

    @cached_property
    def _stepper(self) -> Stepper:
        """Built on first use, since a cold start has no need of JAX."""
        return Stepper(self._network, self._grid)

    def count_passes(self, background: Background) -> int:
        span, dated = self._network.training["span"], self._network.training["dated"]
        counted = (self._passes or 1) * background.cycles
        time = background.interval if dated and background.interval else background.elapsed
        if self._passes is not None or span is None or time is None or (background.season is not None and not dated):
            return counted
        passes = np.round(time / span)
        if 1 <= passes <= _MOST_PASSES and abs(time / span - passes) <= _SLACK:
            return int(passes)
        if dated and (background.season is None or not background.interval):  # the cycle's length is not in seconds
            return counted
        raise PcanenError(
            f"{self._network.name} moves states by a time of {span:g}, which does not fit a cycle of {time:g}; "
            "train on states whose spacing divides the cycle, or set passes if the two are in different units"
        )


class ByCallable:
    """Calls a cheap model on one state at a time: a float64 copy that it may overwrite, NaN in masked cells."""

    precision: type = np.float64
    has_weather = False

    def __init__(self, model: Callable[..., Any], grid: Grid, dt: float | None) -> None:
        self._model, self._grid = model, grid
        self._dt = None if dt is None else positive("dt", dt)
        self._takes_date = takes_date(model)
        self._takes_dt = _accepts(model, 2, self._takes_date)
        if not self._takes_dt and not _accepts(model, 1, self._takes_date):
            raise PcanenError("a callable given as network must take (state, dt) or (state); wrap it in one that does")

    def check(self, background: Background) -> None:
        if self._takes_date and background.season is None:
            raise PcanenError("the callable given as network takes a date, but the forecast has none; give it one")

    def move(self, states: Store, background: Background, weather: Weather | None) -> None:
        self.check(background)
        dt = background.elapsed if self._dt is None else self._dt * background.cycles
        if self._takes_dt and dt is None:
            raise PcanenError("the time since the last analysis is unknown, and the callable needs it; give dt")
        date = {"date": background.start_date} if self._takes_date else {}
        forecast = partial(self._forecast, *[dt] * self._takes_dt, **date)
        for state in states:
            for _ in range(1 if self._takes_dt else background.cycles):
                state[...] = forecast(state=state)

    def _forecast(self, *dt: float | None, state: Array, **date: Any) -> Array:
        grid = self._grid
        if not np.isfinite(state).all():
            return state
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                result = self._model(np.array(grid.restore(state), np.float64), *dt, **date)
        except (DivergenceError, ArithmeticError):
            return np.full(grid.shape, np.nan)
        moved = floats("the callable's result", result)
        if moved.shape != grid.shape:
            raise PcanenError(f"the callable returned shape {moved.shape} but the grid has shape {grid.shape}")
        return moved if grid.mask is None else np.where(grid.mask, 0, moved)


def _accepts(function: Callable[..., Any], count: int, dated: bool) -> bool:
    """Whether `function` takes `count` arguments, and a date if `dated`. One with no signature is taken on trust."""
    try:
        inspect.signature(function).bind(*range(count), **{"date": None} if dated else {})
    except TypeError:
        return False
    except ValueError:
        return True
    return True
