"""A library of model states, in memory or on disk, and its climate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Floats, Indices, Singles
from pcanen.support.errors import PcanenError

BLOCK_BYTES = 2**27  # how much of a library is read at once
_HARMONICS = 3
_SEASON = 0.125  # of a year: how far a season reaches either way from the middle of its month
Result = TypeVar("Result")


class States(Protocol):
    """Anything that reads states by an array of row numbers, as an array does."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: Indices, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Library:
    """States on `grid`, oldest first.

    `trajectories` numbers the independent run that each state came from, and `seasons` gives each
    state's date as a fraction of the year. `times` are seconds since 1970 for dated states, and else the
    model's own time. Any of the three may be unknown. `paths` are the files or patterns that hold the states, if
    any do.
    """

    grid: Grid
    states: States
    trajectories: Indices | None = None
    seasons: Floats | None = None
    name: str = "library"
    times: Floats | None = None
    paths: tuple[str, ...] = ()
    _remembered: dict[str, tuple[Any, Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, states: Any, grid: Grid) -> "Library":
        """A library from an array, or the one given if it is on the same grid.

        An array is (count, *grid.shape), or (trajectories, count, *grid.shape) for several runs.
        """
        if isinstance(states, np.ndarray) and states.shape[2:] == grid.shape and states.shape[1] > 1:
            runs = np.repeat(np.arange(len(states)), states.shape[1])
            return cls(grid, grid.states("library", states.reshape(-1, *grid.shape)), runs)
        if not isinstance(states, Library):
            return cls(grid, grid.states("library", states))
        if states.grid.stacked_shape != grid.stacked_shape:
            raise PcanenError(f"{states.name} has shape {states.grid.shape} but the grid has shape {grid.shape}")
        return states

    def __len__(self) -> int:
        return len(self.states)

    def __getstate__(self) -> dict[str, Any]:
        """A copy sent to a worker leaves behind what was remembered."""
        return vars(self) | {"_remembered": {}}

    def remember(self, kind: str, key: Any, compute: Callable[[], Result]) -> Result:
        """What `compute` makes of the states. It is kept until that `kind` of result is wanted for another `key`."""
        if kind not in self._remembered or self._remembered[kind][0] != key:
            self._remembered.pop(kind, None)
            self._remembered[kind] = key, compute()
        result: Result = self._remembered[kind][1]
        return result

    def rows_in_season(self, month: int | None, fewest: int, rows: Indices | None = None) -> Indices:
        """Those of `rows` in the season of `month`, which is widened until it has the `fewest`. With no dates, all."""
        rows = np.arange(len(self)) if rows is None else rows
        if month is None or self.seasons is None or len(rows) <= fewest:
            return rows
        away = np.abs((self.seasons[rows] - (month + 0.5) / 12 + 0.5) % 1 - 0.5)
        return rows[away <= max(_SEASON, np.sort(away)[fewest - 1])]

    @property
    def block(self) -> int:
        """How many states to hold at once."""
        return max(1, BLOCK_BYTES // (4 * self.grid.size))

    @property
    def whole_layers(self) -> bool:
        """Whether a band of rows costs about as much to read as its whole layer, as in most compressed files."""
        return bool(getattr(self.states, "whole_layers", False))

    @property
    def thread_safe(self) -> bool:
        """Whether several threads may read parts at once."""
        return isinstance(self.states, np.ndarray) or bool(getattr(self.states, "thread_safe", False))

    def read(self, rows: Indices) -> Singles:
        """The states in `rows`, as (len(rows), *grid.stacked_shape), with zeros in masked cells."""
        states = self.grid.states(self.name, self.states[rows])
        return states.astype(np.float32, copy=False).reshape(-1, *self.grid.stacked_shape)

    def part(self, rows: Indices, layers: slice = slice(None), tile: tuple[slice, ...] = ()) -> Singles:
        """`read(rows)[:, layers, *tile]`, as a new array. No more than that is read from disk."""
        rows = np.asarray(rows, np.intp)
        window: Any = (layers, *tile)
        shape = self.grid.stacked_shape
        if hasattr(self.states, "part"):
            values = self.states.part(rows, layers, tile)
        elif isinstance(self.states, np.ndarray):
            values = self.states.reshape(-1, *shape)[(rows, *window)].astype(np.float32, copy=False)
        else:
            values = self.read(rows)[(slice(None), *window)].copy()
        if self.grid.mask is not None:
            np.copyto(values, 0, where=self.grid.mask.reshape(shape)[window])
        return values

    def blocks(self, rows: Indices) -> Iterator[Indices]:
        return (rows[start : start + self.block] for start in range(0, len(rows), self.block))

    def split(self, fraction: float) -> tuple[Indices, Indices]:
        """Rows to train and to validate on: the last trajectories if there are several, or the last stretch."""
        if len(self) < 2:
            raise PcanenError(f"{self.name} has {len(self)} state; training needs at least 2")
        runs = self.trajectories
        groups = np.arange(len(self)) if runs is None or np.ptp(runs) == 0 else runs
        names = np.unique(groups)
        held = np.isin(groups, names[-min(len(names) - 1, max(1, round(fraction * len(names)))) :])
        return np.flatnonzero(~held), np.flatnonzero(held)

    def annual_harmonics(self, rows: Indices) -> Floats:
        """The mean and the first annual harmonics at every state's date, (states, terms), if `rows` can fit them."""
        if self.seasons is None:
            raise PcanenError(f"{self.name} has no dates to find a seasonal cycle in; set seasonal=false")
        design = _harmonics(self.seasons)
        if len(rows) < 2 * design.shape[1] or np.linalg.cond(design[rows]) > 10:
            raise PcanenError(f"{self.name} does not cover enough of the year; set seasonal=false")
        return design

    def anomalies(self, rows: Indices, climate: "Climate") -> Singles:
        """The states in `rows`, less their climate's mean."""
        return self.read(rows) - climate.mean(None if self.seasons is None else self.seasons[rows])


@dataclass(frozen=True, eq=False)
class Climate:
    """What is taken off a state, and what it is divided by, before a network sees it.

    `terms` is (terms, layers, *horizontal): the mean, then any annual harmonics. Its horizontal sizes
    are 1 where the climate is the same everywhere. `scale` is (layers, 1, ...).
    """

    terms: Singles
    scale: Singles

    @property
    def seasonal(self) -> bool:
        return len(self.terms) > 1

    def mean(self, season: Floats | float | None) -> Singles:
        if not self.seasonal:
            return self.terms[0]
        if season is None:
            raise PcanenError("a seasonal cycle is removed, so the forecast needs a date; give it a time")
        return np.tensordot(_harmonics(season).astype(np.float32), self.terms, 1)

    @classmethod
    def fit(cls, library: Library, rows: Indices, *, seasonal: bool = False) -> "Climate":
        """Least squares over `rows`, a block at a time. An unbroken ring gets one mean a layer."""
        grid = library.grid
        shape = grid.stacked_shape
        space = tuple(range(1, len(shape)))
        design = np.ones((len(library), 1))
        if seasonal:
            design = library.annual_harmonics(rows)
        weights = np.zeros(design.T.shape)
        weights[:, rows] = np.linalg.pinv(design[rows])
        terms = np.zeros((len(weights), *shape))
        for block in library.blocks(rows):
            terms += np.tensordot(weights[:, block], library.read(block), 1)
        if len(shape) == 2 and all(grid.periodic) and grid.mask is None and not seasonal:
            terms = terms.mean(axis=-1, keepdims=True)
        centre = cls(terms.astype(np.float32), np.ones(1, np.float32))
        squares = np.zeros(shape)
        for block in library.blocks(rows):
            squares += np.square(library.anomalies(block, centre)).sum(axis=0, dtype=np.float64)
        cells = grid.wet.sum(space, keepdims=True)
        scale = np.sqrt(squares.sum(space, keepdims=True) / (np.maximum(cells, 1) * len(rows)))
        return cls(centre.terms, np.where(scale > 0, scale, 1).astype(np.float32))


def month_of(season: float | None) -> int | None:
    """The twelfth of the year, from 0."""
    return None if season is None else int(12 * season) % 12


def _harmonics(season: Floats | float) -> Floats:
    angles = 2 * np.pi * np.multiply.outer(season, np.arange(1, _HARMONICS + 1))
    return np.concatenate([np.ones_like(angles[..., :1]), np.cos(angles), np.sin(angles)], axis=-1)
