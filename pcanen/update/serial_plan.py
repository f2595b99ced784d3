"""Batches of observations, laid out for the serial update's kernels."""

import math
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.localization import Localization
from pcanen.geometry.sites import Sites
from pcanen.geometry.tapers import Tapers
from pcanen.kernels.taper import TILE

Triple = tuple[Array, Array, Array]


class Plan:
    """The observations `rows`. `support`, `operator` and `blocks` are for `sweep`; `entries` estimates the tapers."""

    def __init__(self, tapers: Tapers, sites: Sites, rows: slice, size: int) -> None:
        cells, weights = sites.cells[rows], sites.weights[rows]
        self.rows, self.dtype = rows, tapers.dtype
        self.support, columns = np.unique(cells.ravel(), return_inverse=True)
        self.operator = np.arange(len(cells) + 1) * cells.shape[1], columns, weights.astype(tapers.dtype).ravel()
        self.blocks = (*tapers.on_cells(rows, self.support),)
        self.entries = self.blocks[2].size * size // max(self.support.size, TILE)
        self._waiting: Tapers | None = tapers
        self._tiles = math.ceil(size / TILE)

    @property
    def is_complete(self) -> bool:
        return self._waiting is None

    def schedule(self) -> Triple:
        """For `replay`. It is made on first use, so that another thread can do that during the sweep."""
        if self._waiting is not None:
            blocks = self._waiting.on_state(self.rows)
            begins = np.searchsorted(blocks.tiles, np.arange(self._tiles + 1))
            self._schedule, self._waiting = (begins, blocks.owners, blocks.tapers), None
        return self._schedule


_last_plan: WeakKeyDictionary[Localization, tuple[Sites, Plan]] = WeakKeyDictionary()


def plans(localization: Localization, sites: Sites, dtype: np.dtype[Any]) -> Iterator[Plan]:
    """Plans for consecutive batches. Many observing networks stay put, so a lone batch's plan is kept once used."""
    kept = _last_plan.get(localization)
    if kept and kept[1].dtype == dtype and kept[0].same_as(sites):
        yield kept[1]
        return
    tapers = Tapers(localization, sites, dtype)
    for rows in tapers.batches():
        plan = Plan(tapers, sites, rows, localization.grid.size)
        yield plan
        if rows.stop - rows.start == len(sites):
            _last_plan[localization] = Sites(*(field.copy() for field in vars(sites).values())), plan
