"""Observations at their own times: each row meets the forecasts' record that is nearest to it, or a mean of several.

With one forecast this is FGAT, the first guess at the appropriate time. With an ensemble, HA too is taken at the
rows' times, which is the 4D-LETKF of Hunt et al. (2007).
"""

import copy
from collections.abc import Callable

import numpy as np

from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.observations.flags import COMPARED
from pcanen.observations.operators.placing import Placed, place
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats, Indices

_ROUNDING = 1e-9  # of the window's length


def match_records(observations: Observations, times: Floats) -> tuple[Indices, Indices]:
    """The first and the last of the records, at the rising `times`, whose mean each row is compared with.

    A row with a span takes the records within it, or the one nearest its middle if there are none. A row with no
    time takes the record of the analysis, at time 0.
    """
    count = len(observations)
    instants = np.full(count, np.nan) if observations.time is None else observations.time
    starts, ends = observations.time_start, observations.time_end
    if starts is not None and ends is not None:
        instants = np.where(np.isnan(starts), instants, (starts + ends) / 2)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.nan_to_num(instants))
    if starts is None or ends is None:
        return nearest, nearest
    rounding = _ROUNDING * np.ptp(times)
    first, last = np.searchsorted(times, starts - rounding), np.searchsorted(times, ends + rounding) - 1
    spanned = ~np.isnan(starts) & (first <= last)
    return np.where(spanned, first, nearest), np.where(spanned, last, nearest)


class Window:
    """Sums each forecast's equivalents of `observations` as its records come by, so that no record need be kept.

    `first` and `last` are from `match_records`. A row that meets only the record `analysed` needs nothing.
    """

    def __init__(
        self, observations: Observations, first: Indices, last: Indices, analysed: int, grid_at: Callable[[int], Grid]
    ) -> None:
        self._observations, self._first, self._last, self._grid_at = observations, first, last, grid_at
        self._wanted = np.isin(observations.flags, COMPARED) & ~observations.missing
        self._wanted &= (first != analysed) | (last != analysed)
        self._flags = observations.flags.copy()
        self._sums: Floats | None = None
        self._placed: tuple[Grid, Placed] | None = None

    def needs(self, record: int) -> bool:
        return bool(self._rows_at(record).any())

    def add(self, record: int, forecasts: Store) -> None:
        """Apply H to `forecasts`, (count, *grid.shape), for the rows that meet this record."""
        grid, rows = self._grid_at(record), self._rows_at(record)
        if self._placed is None or self._placed[0] is not grid:
            self._placed = grid, place(self._observations, grid)
        placed = self._placed[1]
        if self._sums is None:
            self._sums = np.zeros((len(forecasts), len(rows)))
        has_operator = (placed.operator.linear.counts > 0) | placed.operator.nonlinear
        self._wanted &= has_operator | ~rows
        rows &= has_operator
        operator = placed.operator[rows]
        self._sums[:, rows] += np.concatenate(
            [operator(batch.reshape(len(batch), -1)) for batch in forecasts.batches()]
        )
        self._flags[rows] = np.where(np.isin(placed.flags, COMPARED), self._flags, placed.flags)[rows]

    def finish(self) -> Observations:
        """The observations with their `equivalents`. Those that the model computed itself are kept."""
        if self._sums is None:
            return self._observations
        equivalents = np.where(self._wanted, self._sums / (self._last - self._first + 1), np.nan)
        given = self._observations.equivalents
        if given is not None and (len(equivalents) > 1 or len(given) == 1):
            equivalents = (
                np.where(np.isnan(given[:1]), equivalents, given) if given.shape == equivalents.shape else given
            )
        observations = copy.copy(self._observations)
        observations.equivalents, observations.flags = equivalents, self._flags
        return observations

    def _rows_at(self, record: int) -> Array:
        return self._wanted & (self._first <= record) & (record <= self._last)
