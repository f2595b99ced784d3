"""The fields that drive a model and are no part of its state: the ground, the weather above a sea, an open boundary."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcanen.ensemble.library import States
from pcanen.support.arrays import Floats, Indices, Singles

_SLACK = 1.1  # months differ in length


@dataclass(frozen=True, eq=False)
class ForcingField:
    """`states` reads (count, layers, *horizontal), with NaN where there is no value. A fixed field has no `times`.

    The times rise, and are in the units of `Library.times`.
    """

    states: States
    times: Floats | None
    units: str = ""

    @property
    def spacing(self) -> float:
        """The usual time between two records."""
        assert self.times is not None
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def covers(self, start: float, end: float, spacing: float) -> bool:
        """Whether every moment from `start` to `end` is within half a `spacing` of a record."""
        assert self.times is not None
        times = self.times[self._rows_around(start, end)]
        moments = np.clip([start, *(times[1:] + times[:-1]) / 2, end], start, end)
        return bool(np.abs(moments[:, None] - times).min(axis=1).max() <= _SLACK * spacing / 2)

    def over(self, start: float, end: float) -> Singles:
        """The mean from `start` to `end`, and then the value at `end`, as (2 layers, *horizontal).

        The field is taken to be linear between its records.
        """
        assert self.times is not None
        rows = self._rows_around(start, end)
        times = self.times[rows]
        moments = np.unique(np.clip([start, *times, end], start, end))
        shares = np.array([np.interp(moments, times, record) for record in np.eye(len(rows))])
        weights = np.array([np.trapezoid(shares, moments) / (end - start), shares[:, -1]], np.float32)
        return np.concatenate(np.tensordot(weights, np.asarray(self.states[rows], np.float32), 1))

    def _rows_around(self, start: float, end: float) -> Indices:
        assert self.times is not None
        first = max(int(np.searchsorted(self.times, start, "right")) - 1, 0)
        last = min(int(np.searchsorted(self.times, end)), len(self.times) - 1)
        return np.arange(first, last + 1)


Forcing = Mapping[str, ForcingField]
