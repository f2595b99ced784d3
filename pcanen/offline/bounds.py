"""Keeping variables within their physical range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pcanen.arrays import Array
from pcanen.errors import PcanenError
from pcanen.geometry.grid import Grid

Range = tuple[float, float]


@dataclass(frozen=True)
class Bounds:
    """`given` ranges are the user's, and always hold. `implied` ones are the file's: a forecast that is
    already beyond one is not moved further out, and not moved back either."""

    grid: Grid
    given: Mapping[str, Range]
    implied: Mapping[str, Range]

    @classmethod
    def of(cls, bounds: Any, implied: Mapping[str, Range], grid: Grid) -> "Bounds":
        if bounds is not None and not isinstance(bounds, Mapping):
            raise PcanenError(f"bounds must map variables to ranges, as in {{aice:[0,1]}}, not {bounds!r}")
        for name in bounds or ():
            if name not in grid.variables:
                raise PcanenError(f"bounds names {name!r}, but the variables are {list(grid.variables)}; use those")
        given = {name: _checked_range(name, own) for name, own in (bounds or {}).items()}
        return cls(grid, given, {name: own for name, own in implied.items() if name in grid.variables})

    def clip(self, states: Array, forecasts: Array) -> dict[str, int]:
        """Bound `states` (..., *grid.shape) in place, and count the values of each variable that moved."""
        counts = {}
        for name, (low, high) in {**self.implied, **self.given}.items():
            layers = self.grid.variables[name]
            own: Any = (..., layers, *[slice(None)] * (len(self.grid.shape) - 1))
            values = states[own]
            if name in self.given:
                bounded = np.clip(values, low, high)
            else:
                bounded = np.clip(values, np.minimum(forecasts[own], low), np.maximum(forecasts[own], high))
            if self.grid.mask is not None:
                bounded = np.where(self.grid.mask[layers], values, bounded)
            counts[name] = int(np.sum(bounded != values))
            states[own] = bounded
        return counts


def _checked_range(name: str, ends: Any) -> Range:
    if isinstance(ends, list | tuple | np.ndarray) and len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if isinstance(low, Real) and isinstance(high, Real) and low < high:
            return float(low), float(high)
    raise PcanenError(f"bounds of {name} must be [low,high], with null for no limit, not {ends!r}")
