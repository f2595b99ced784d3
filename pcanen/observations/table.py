"""Observations as a user gives them, and as the update needs them: located on a grid and flagged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcanen.arrays import Array, Booleans, Floats
from pcanen.errors import PcanenError, floats, warn
from pcanen.geometry.fills import is_missing as is_missing
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites, at_coordinates, at_indices

_DIRECTIONS = ("", "east", "north")


class Flag(IntEnum):
    """What became of an observation."""

    USED = 0
    MISSING = 1
    OUTSIDE = 2
    MASKED = 3
    OUTLIER = 4
    UNKNOWN_VARIABLE = 5
    BAD_QC = 6
    NO_ERROR = 7
    OUTSIDE_WINDOW = 8


class Observations:
    """One cycle's observations, assimilated in the order given.

    Args:
        indices: flat indices into the grid. For positions between cells, use `Observations.at`.
        values: the observed values. NaN, masked entries and fill values (-999, -9999, 1e20) are skipped.
        variance: the error variance, one for all or one each.
        flags: a `Flag` for each. Rows with any but `Flag.USED` are left out, and keep that flag.
    """

    def __init__(
        self, indices: ArrayLike, values: ArrayLike, variance: ArrayLike, *, flags: ArrayLike | None = None
    ) -> None:
        self.values = np.atleast_1d(floats("values", values)).astype(np.float64)
        if self.values.ndim != 1:
            raise PcanenError(f"values has shape {self.values.shape}; give one value for each observation")
        self.missing = is_missing(self.values)
        self.variance = self._column("variance", floats("variance", variance))
        self.flags = np.zeros(len(self), np.int8)
        if flags is not None:
            if not np.isin(flags, list(Flag)).all():
                raise PcanenError(f"flags must be whole numbers from 0, for a row to use, to {max(Flag):d}")
            self.flags = self._column("flags", np.asarray(flags), np.int8)
        bad = ~((self.variance > 0) & np.isfinite(self.variance)) & ~self.missing & (self.flags == Flag.USED)
        if bad.any():
            first = int(bad.argmax())
            raise PcanenError(
                f"variance must be positive and finite, but observation {first} has {self.variance[first]}"
            )
        places = np.atleast_1d(floats("indices", indices))
        if places.shape != self.values.shape:
            raise PcanenError(f"indices has shape {places.shape} but values has {self.values.shape}; give one each")
        bad = ~((places >= 0) & (places < 2**53) & (places == np.floor(places)))
        if bad.any():
            raise PcanenError(f"indices must be whole numbers from 0, not {places[bad][0]:g}")
        self.indices = places.astype(np.intp)
        self.coordinates: dict[str, Floats] | None = None
        self.variable: NDArray[np.str_] | None = None
        self.direction: NDArray[np.str_] | None = None

    @classmethod
    def at(
        cls,
        coordinates: Mapping[str, ArrayLike],
        values: ArrayLike,
        variance: ArrayLike,
        variable: ArrayLike | None = None,
        *,
        direction: ArrayLike | None = None,
        flags: ArrayLike | None = None,
    ) -> "Observations":
        """Observations at any positions, given by the grid's coordinate names and interpolated multilinearly.

        Besides the grid's own axes, `coordinates` may hold `lat` and `lon`, and `depth` (m, down), `height`
        (m, up) or `pressure` (Pa), with NaN where a row lacks one. `variable` names what each row measures,
        when the grid has several. `direction` is "east" or "north" for a row that measures that component
        of a vector stored along the grid, and "" otherwise.

        >>> len(Observations.at({"lat": [10.5, 12.0], "lon": [-30.2, 331.0]}, [24.1, 23.7], 0.04))
        2
        """
        if not isinstance(coordinates, Mapping):
            raise PcanenError("coordinates must map each of the grid's coordinate names to positions")
        self = cls(np.zeros(np.size(values), int), values, variance, flags=flags)
        self.coordinates = {name: self._column(name, floats(name, given)) for name, given in coordinates.items()}
        self.variable = None if variable is None else self._column("variable", np.asarray(variable), str)
        if direction is not None:
            self.direction = self._column("direction", np.asarray(direction), str)
            if not (known := np.isin(self.direction, _DIRECTIONS)).all():
                raise PcanenError(f'direction must be "east", "north" or "", not "{self.direction[~known][0]}"')
        return self

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<{len(self)} observations>"

    def _column(self, name: str, given: Array, dtype: type = np.float64) -> Array:
        if given.size != 1 and given.shape != self.values.shape:
            raise PcanenError(f"{name} has shape {given.shape} for {len(self)} values; give one, or one each")
        return np.broadcast_to(given.ravel(), self.values.shape).astype(dtype)


@dataclass(frozen=True, eq=False)
class Located:
    """The usable observations, and in `flags` the fate of all that were given.

    `placed` has the sites of all that were given.
    """

    sites: Sites
    values: Floats
    variance: Floats
    flags: NDArray[np.int8]
    placed: Sites | None = None

    def __len__(self) -> int:
        return len(self.values)

    def innovation(self, state: Array) -> Floats:
        return self.values - self.sites.observe(state.ravel())

    def without(self, outliers: Booleans) -> "Located":
        if not outliers.any():
            return self
        flags = self.flags.copy()
        flags[np.flatnonzero(flags == Flag.USED)[outliers]] = Flag.OUTLIER
        keep = ~outliers
        return replace(
            self, sites=self.sites[keep], values=self.values[keep], variance=self.variance[keep], flags=flags
        )

    def precision(self, size: int) -> Floats:
        """1 / variance, spread onto the cells that each observation touches."""
        shares = np.abs(self.sites.weights) / self.variance[:, None]
        return np.bincount(self.sites.cells.ravel(), shares.ravel(), size).astype(np.float64, copy=False)


def place(observations: Observations, grid: Grid) -> tuple[Sites, NDArray[np.int8]]:
    """Where every observation falls on `grid`, and its flag."""
    if not isinstance(observations, Observations):
        raise PcanenError(f"observations must be pcanen.Observations, not {type(observations).__name__}")
    flags = np.zeros(len(observations), np.int8)
    if observations.coordinates is None:
        sites = at_indices(grid, observations.indices)
    else:
        named = observations.variable, observations.direction
        sites, outside, unplaced = at_coordinates(grid, observations.coordinates, *named)
        flags[outside] = Flag.OUTSIDE
        flags[unplaced] = Flag.MISSING
        flags[sites.variables < 0] = Flag.UNKNOWN_VARIABLE
    if grid.mask is not None:
        flags[(flags == Flag.USED) & ~sites.weights.any(axis=1)] = Flag.MASKED
    flags[observations.missing] = Flag.MISSING
    return sites, np.where(observations.flags, observations.flags, flags)


def locate(observations: Observations, grid: Grid) -> Located:
    placed, flags = place(observations, grid)
    sites, values, variance = placed, observations.values, observations.variance
    if flags.any():
        keep = flags == Flag.USED
        sites, values, variance = sites[keep], values[keep], variance[keep]
    if repeats := _repeats(sites, values, variance):
        warn(f"{repeats} observations are exact duplicates of others; all are used, so drop any that are copies")
    return Located(sites, values, variance, flags, placed)


def _repeats(sites: Sites, values: Floats, variance: Floats) -> int:
    """How many rows equal an earlier one. Only those that share a cheap mixture of their numbers are compared."""
    if np.diff(np.sort(values)).all():
        return 0
    rows = np.column_stack([values, variance, sites.positions, np.nan_to_num(sites.levels), sites.variables])
    mixtures = (rows * np.sqrt([2, 3, 5, 7, 11, 13])[: rows.shape[1]]).sum(axis=1)
    _, mixture_of, counts = np.unique(mixtures, return_inverse=True, return_counts=True)
    suspects = rows[counts[mixture_of] > 1]
    return len(suspects) - len(np.unique(suspects, axis=0))
