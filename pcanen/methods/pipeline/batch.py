"""The rows that are still in use, and the way back from them to the rows that were given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.arrays import Array, Booleans, Floats, Indices
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.observations.table import Flag, Located


@dataclass(frozen=True, eq=False)
class Batch:
    """`owners` gives, for each row that was given, the row of `located` that stands for it, or -1."""

    located: Located
    owners: Indices

    @classmethod
    def of(cls, located: Located) -> "Batch":
        used = located.flags == Flag.USED
        return cls(located, np.where(used, np.cumsum(used) - 1, -1))

    def __len__(self) -> int:
        return len(self.located)

    def without(self, outliers: Booleans) -> "Batch":
        """Flag every given row that one of `outliers` stands for."""
        if not outliers.any():
            return self
        old, keep = self.located, ~outliers
        flags = np.where(self.to_given(outliers, False), Flag.OUTLIER, old.flags).astype(np.int8)
        located = replace(old, sites=old.sites[keep], values=old.values[keep], variance=old.variance[keep], flags=flags)
        return Batch(located, self.to_given(np.where(keep, np.cumsum(keep) - 1, -1), -1))

    def with_variance(self, variance: Floats) -> "Batch":
        return Batch(replace(self.located, variance=variance), self.owners)

    def to_given(self, values: Array, otherwise: Any = np.nan) -> Array:
        """A value for each row here, as one for each row given."""
        return np.append(values, otherwise)[self.owners]

    def from_given(self, values: Array) -> Array:
        """For each row here, the value of one of the given rows that it stands for."""
        given = np.flatnonzero(self.owners >= 0)
        picks = np.empty(len(self), np.intp)
        picks[self.owners[given]] = given
        return values[picks]


def layers_of(sites: Sites, grid: Grid) -> Indices:
    """The layer that weighs most in each observation."""
    return sites.nearest // (grid.size // grid.stacked_shape[0])
