"""The two ways to move members from the last analysis to the forecast's time: by a network, or by a callable."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from pcanen.ensemble.anomalies import HOLD_BYTES, Tile
from pcanen.ensemble.store import change_members, is_large, load_members, put
from pcanen.geometry.grid import Grid
from pcanen.methods.sources.protocol import Context
from pcanen.networks.network import Network
from pcanen.networks.stepper import Stepper, Window
from pcanen.support.arrays import Array
from pcanen.support.errors import DivergenceError, PcanenError, floats, positive, whole
from pcanen.tiles.tasks import current_client, run_each, share_gpu

# Of states (count, *grid.shape), which it may overwrite. One that blew up may hold NaN.
Mover = Callable[[Array, Context], Array]
TILE_BYTES = 2**30  # that moving one tile may take, on a processor or on a Dask worker
_SLACK = 0.15  # of a pass, by which a cycle may miss a whole number of them
_MOST_PASSES = 1000
_YEAR = 365.25 * 86400  # seconds


class ByNetwork:
    """Applies an emulator `passes` times a cycle, or as often as the times say.

    A large ensemble is moved tile by tile, here or on the current Dask client.
    """

    def __init__(self, network: Network, grid: Grid, passes: int | None) -> None:
        network.require("emulator")
        network.check(grid)
        self._network, self._grid = network, grid
        self._passes = None if passes is None else whole("passes", passes)

    def __call__(self, states: Array, context: Context) -> Array:
        passes = self._passes_in(context)
        if not is_large(states.shape):
            return self._stepper(states, passes)
        stacked = states.reshape(-1, *self._grid.stacked_shape)
        tiles, together = self._plan_tiles()
        if len(tiles) == 1:
            self._move_tiles(stacked, tiles, together, passes)
        else:
            for _ in range(passes):  # a halo is good for one
                self._move_tiles(stacked, tiles, together, 1)
        return stacked.reshape(states.shape)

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

    def _move_tiles(self, states: Array, tiles: list[Tile], together: int, passes: int) -> None:
        """Overwrite `states`, (count, layers, *horizontal), a tile of a few members at a time."""
        windows = [self._stepper.window(tile) for tile in tiles] if len(tiles) > 1 else [None]
        batches = np.array_split(states, math.ceil(len(states) / together))

        def cut_jobs() -> Iterator[tuple[Array, int, Window | None]]:
            for batch in batches:
                before = load_members(batch)  # a copy, since a tile's result overwrites its neighbours' halos
                for window in windows:
                    yield before if window is None else window.cut(before), passes, window

        results = run_each(ByNetwork._move_job, self, cut_jobs(), len(batches) * len(tiles), "Moving members")
        for (batch, tile), moved in zip(itertools.product(batches, tiles), results, strict=True):
            put(batch[:, :, *tile], moved)

    def _move_job(self, job: tuple[Array, int, Window | None]) -> Array:
        moved, window = self._stepper(*job), job[-1]
        return moved if window is None else np.ascontiguousarray(moved[:, :, *window.tile])

    @cached_property
    def _stepper(self) -> Stepper:
        """Built on first use, since a cold start has no need of JAX."""
        return Stepper(self._network, self._grid)

    def _passes_in(self, context: Context) -> int:
        span, dated = self._network.training["span"], self._network.training["dated"]
        counted = (self._passes or 1) * context.cycles
        if self._passes is not None or span is None or context.elapsed is None:
            return counted
        if context.season is None:
            times = [context.elapsed]
        elif dated:  # a run in memory has dates beside a time step in the model's own units
            times = [context.elapsed, (context.season - float(context.memory.get("season", np.nan))) % 1 * _YEAR]
        else:
            return counted
        for time in times:
            passes = np.round(time / span)
            if 1 <= passes <= _MOST_PASSES and abs(time / span - passes) <= _SLACK:
                return int(passes)
        if dated and context.season is None:  # the cycle's length is not in seconds
            return counted
        raise PcanenError(
            f"{self._network.name} moves states by a time of {span:g}, which does not fit a cycle of {times[0]:g}; "
            "train on states whose spacing divides the cycle, or set passes if the two are in different units"
        )


class ByCallable:
    """Calls a cheap model on one state at a time: a float64 copy that it may overwrite, NaN in masked cells."""

    def __init__(self, model: Callable[..., Any], grid: Grid, dt: float | None) -> None:
        self._model, self._grid = model, grid
        self._dt = None if dt is None else positive("dt", dt)
        self._takes_dt = _accepts(model, 2)
        if not self._takes_dt and not _accepts(model, 1):
            raise PcanenError("a callable given as network must take (state, dt) or (state); wrap it in one that does")

    def __call__(self, states: Array, context: Context) -> Array:
        return change_members(partial(self._move_batch, context=context), states)

    def _move_batch(self, states: Array, context: Context) -> Array:
        if not self._takes_dt:
            for _ in range(context.cycles):
                states = np.stack([self._forecast(state) for state in states])
            return states
        dt = context.elapsed if self._dt is None else self._dt * context.cycles
        if dt is None:
            raise PcanenError("the time since the last analysis is unknown, and the callable needs it; give dt")
        return np.stack([self._forecast(state, dt) for state in states])

    def _forecast(self, state: Array, *dt: float) -> Array:
        grid = self._grid
        if not np.isfinite(state).all():
            return state
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                result = self._model(np.array(grid.restore(state), np.float64), *dt)
        except (DivergenceError, ArithmeticError):
            return np.full(grid.shape, np.nan)
        moved = floats("the callable's result", result)
        if moved.shape != grid.shape:
            raise PcanenError(f"the callable returned shape {moved.shape} but the grid has shape {grid.shape}")
        return np.array(moved) if grid.mask is None else np.where(grid.mask, 0, moved)  # it may reuse its buffer


def _accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether `function` can be called with `count` arguments. One that has no signature is taken on trust."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        return True
    return True
