"""Batches of observations, laid out for the serial update's kernels."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.kernels.taper import TILE
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Indices
from pcanen.update.tapers import Points, Tapers


class Schedule(NamedTuple):
    """For `replay`: where each tile's blocks begin, their observations, and their tapers."""

    begins: Indices
    owners: Indices
    tapers: Array


class SweepPlan:
    """The observations `rows`, which are the `batch` of those of `tapers`.

    `support`, `operator` and `blocks` are for `sweep`, and `entries` estimates the size of the tapers. `joined`
    has the points of all the observations, if HA is updated beside the state.
    """

    def __init__(
        self, rows: Indices, linear: LinearOperator, tapers: Tapers, batch: slice, joined: Points | None
    ) -> None:
        self.rows, self.is_last = rows, False
        self.support, columns = np.unique(linear.cells.astype(np.intp), return_inverse=True)
        self.operator = linear.starts.astype(np.intp), columns, linear.weights.astype(tapers.dtype)
        self.blocks = (*tapers.by_observation(batch, (joined or tapers.state).take(self.support)),)
        self.entries = self.blocks[2].size * tapers.state.count // max(self.support.size, TILE)
        self._tapers, self._batch, self._joined = tapers, batch, joined
        self._on_state: Schedule | None = None

    @property
    def is_complete(self) -> bool:
        return self._on_state is not None

    def on_state(self) -> Schedule:
        """It is made on first use, so that another thread can do that during the sweep."""
        if self._on_state is None:
            self._on_state = self._schedule(self._tapers.state)
        return self._on_state

    def on_observations(self) -> Schedule:
        assert self._joined is not None
        return self._schedule(self._joined)

    def _schedule(self, points: Points) -> Schedule:
        blocks = self._tapers.by_tile(self._batch, points)
        return Schedule(np.searchsorted(blocks.tiles, np.arange(points.tiles + 1)), blocks.owners, blocks.tapers)


_last_plan: WeakKeyDictionary[Localization, tuple[list[bytes], SweepPlan]] = WeakKeyDictionary()


def plan_batches(space: ObsSpace, localization: Localization, dtype: np.dtype[Any]) -> Iterator[SweepPlan]:
    """Plans for consecutive batches of rows, with the types that have a localization of their own apart.

    Many observing networks stay put, so the plan of a lone batch is kept once it has been used.
    """
    groups = space.by_reach(localization)
    reusable = space.is_linear and len(groups) == 1 and groups[0][1] is localization
    fingerprint = _fingerprint(space, dtype) if reusable else []
    if reusable and (kept := _last_plan.get(localization)) and kept[0] == fingerprint:
        yield kept[1]
        return
    left = len(space)
    for rows, reach in groups:
        tapers = Tapers(reach, space.locations[rows], dtype)
        joined = None if space.is_linear else Points.of_observations(space.locations, reach)
        for batch in tapers.batches(joined):
            chosen = rows[batch]
            linear = space.operator.linear if joined is None else LinearOperator.at_cells(chosen, len(space))
            if joined is None and len(chosen) < len(space):
                linear = linear[chosen]
            plan = SweepPlan(chosen, linear, tapers, batch, joined)
            left -= len(chosen)
            plan.is_last = not left
            yield plan
            if reusable and len(chosen) == len(space):
                _last_plan[localization] = fingerprint, plan


def _fingerprint(space: ObsSpace, dtype: np.dtype[Any]) -> list[bytes]:
    """All that a plan depends on."""
    linear, locations = space.operator.linear, space.locations
    arrays = linear.counts, linear.cells, linear.weights, locations.positions, locations.levels
    return [dtype.str.encode(), *(array.tobytes() for array in arrays)]
