"""The observation space: all that the checks, the adaptive estimates and the updates know of the observations."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.geometry.locations import Locations
from pcanen.observations.climatology import ClimateAtRows
from pcanen.observations.flags import COMPARED, Flag
from pcanen.observations.operators.placing import place
from pcanen.observations.operators.protocol import Operator
from pcanen.observations.table import Observations
from pcanen.observations.types import ObsType
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats, warn

_SHARED = {"by_row": False}  # marks the fields that do not have an entry for each row


class Origin(NamedTuple):
    """The way back to the observations as they were `given`.

    For each of them, `rows` is the row that now stands for it, or -1, and `departures` is by how much its own
    innovation exceeds that row's.
    """

    given: "ObsSpace"
    rows: Indices
    departures: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ObsSpace:
    """A table with a row for each observation. A check takes one, and returns it with some rows rejected.

    Attributes:
        operator: H.
        locations: where the rows are, for localization.
        values, variance: y, and the diagonal of R. An anomaly has its mean added, and a bias is taken off.
        background: H(x), the forecast's equivalent of each row, at the row's own time.
        flags: a `Flag` for each row.
        types: each row's place in `obs_types`, the types by name.
        kinds: rows may be merged only if they have the same number here, and not -1.
        times, platforms, profiles: as in `Observations`, if they were given. Profiles are numbered, with -1 for none.
        equivalents: H(x) of each forecast, (forecasts, rows), where that is not H of its state now; else NaN.
        climate: the library's mean and variance at the rows, if there is a library.
        obs_anomalies: HA, (members, rows), once there are members.
        background_variance: B, the forecast's error variance at each row as the checks take it to be.
        largest_variance: the most that B can be.
        weights: the share of its Kalman gain that each row keeps.
        rejected_by: the name of the check that made a row an outlier.
        origin: set once rows have been dropped or merged.
    """

    grid: Grid = field(metadata=_SHARED)
    operator: Operator
    locations: Locations
    values: Floats
    variance: Floats
    background: Floats
    flags: Array
    types: Indices
    obs_types: dict[str, ObsType] = field(metadata=_SHARED)
    kinds: Indices
    times: Floats | None = None
    platforms: Array | None = None
    profiles: Indices | None = None
    equivalents: Floats | None = None
    climate: ClimateAtRows | None = None
    obs_anomalies: Array
    background_variance: Floats
    largest_variance: Floats
    weights: Floats
    rejected_by: Array
    origin: Origin | None = field(default=None, metadata=_SHARED)

    @classmethod
    def of(cls, observations: Observations, grid: Grid, mean: Array, forecasts: int = 1) -> "ObsSpace":
        """Every row as it was given, with H applied to the `mean` of so many `forecasts`, which is zero on land."""
        operator, locations, flags, kinds = place(observations, grid)
        count = len(observations)
        types, obs_types = _number_types(observations)
        monitored = np.array([obs_type.monitor for obs_type in obs_types.values()])[types]
        flags[monitored & (flags == Flag.USED)] = Flag.MONITORED
        error_factors = np.array([obs_type.error_factor for obs_type in obs_types.values()])

        background = operator(mean.ravel())
        equivalents = _equivalents_for(observations, forecasts)
        if equivalents is not None:
            background = np.where(np.isnan(equivalents[0]), background, equivalents.mean(axis=0))
        no_operator = (locations.variables < 0) & (operator.linear.counts == 0) & ~operator.nonlinear
        if equivalents is None:
            _flag_compared(flags, no_operator, Flag.UNKNOWN_VARIABLE)

        values = observations.values + _stated_means(operator, grid, types, obs_types)
        _flag_compared(flags, ~np.isfinite(values - background), Flag.MISSING)
        space = cls(
            grid=grid,
            operator=operator,
            locations=locations,
            values=values,
            variance=observations.variance * error_factors[types] ** 2,
            background=background,
            flags=flags,
            types=types,
            obs_types=obs_types,
            kinds=kinds,
            times=observations.time,
            platforms=observations.platform,
            profiles=None if observations.profile is None else number_labels(observations.profile),
            equivalents=equivalents,
            obs_anomalies=np.empty((0, count)),
            background_variance=np.zeros(count),
            largest_variance=np.full(count, np.inf),
            weights=np.ones(count),
            rejected_by=np.array([""], object).repeat(count),
        )
        _warn_of_duplicates(space)
        return space

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "ObsSpace":
        """Some of the rows, with no way back to the others."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self if self.origin is None else replace(self, origin=None)
        columns = {column.name: getattr(self, column.name) for column in fields(self) if column.metadata != _SHARED}
        for name, column in columns.items():
            if column is not None:
                columns[name] = column[..., rows] if isinstance(column, np.ndarray) else column[rows]
        return replace(self, origin=None, **columns)

    @cached_property
    def innovation(self) -> Floats:
        """d = y - H(x)."""
        return self.values - self.background

    @property
    def used(self) -> Booleans:
        return np.asarray(self.flags == Flag.USED)

    @property
    def members(self) -> int:
        return len(self.obs_anomalies)

    @cached_property
    def ensemble_variance(self) -> Floats:
        """The members' variance at each row: the diagonal of H P H'."""
        squares = np.einsum("mk,mk->k", self.obs_anomalies, self.obs_anomalies, dtype=np.float64)
        return np.asarray(squares / (self.members - 1))

    @property
    def quantities(self) -> Indices:
        """A number that rows in the same units share: their variable's, or their type's if they have none."""
        variables = self.locations.variables
        return np.where(variables >= 0, variables, len(self.grid.variables) + self.types)

    @property
    def layers(self) -> Indices:
        """A number that rows share if they are of one quantity and nearest the same layer of the state."""
        layers = self.locations.cells // self.grid.layer_size
        return np.where(self.locations.variables >= 0, layers, layers + (1 + self.types) * self.grid.stacked_shape[0])

    @property
    def is_linear(self) -> bool:
        """Whether HA is a matrix times the members as they are at the time of the analysis."""
        from_forecasts = self.equivalents is not None and len(self.equivalents) > 1
        return not (from_forecasts or self.operator.nonlinear.any())

    def reject(self, rows: Booleans, check: str) -> "ObsSpace":
        """The space with those of `rows` that are in use flagged as outliers by the named check."""
        rows = rows & self.used
        if not rows.any():
            return self
        flags = np.where(rows, np.int8(Flag.OUTLIER), self.flags)
        return replace(self, flags=flags, rejected_by=np.where(rows, check, self.rejected_by))

    def accept(self, rows: Booleans) -> "ObsSpace":
        """The space with the outliers among `rows` in use again."""
        rows = rows & (self.flags == Flag.OUTLIER)
        flags = np.where(rows, np.int8(Flag.USED), self.flags)
        return replace(self, flags=flags, rejected_by=np.where(rows, "", self.rejected_by))

    def drop_unusable(self) -> "ObsSpace":
        """The rows that can be compared with the forecast. `as_given` brings the others back."""
        compared = np.isin(self.flags, COMPARED)
        if compared.all():
            return self
        return self.reduce_to(self[compared], np.where(compared, np.cumsum(compared) - 1, -1))

    def reduce_to(self, reduced: "ObsSpace", rows: Indices) -> "ObsSpace":
        """`reduced`, with its way back. Row k here is part of its row `rows[k]`, or of none if that is -1."""
        departures = self.innovation - _take(reduced.innovation, rows, np.nan)
        if self.origin is None:
            return replace(reduced, origin=Origin(self, rows, departures))
        departures = self.origin.departures + self.to_given(departures)
        return replace(reduced, origin=Origin(self.origin.given, self.to_given(rows, -1), departures))

    def to_given(self, column: Array, otherwise: Any = np.nan) -> Array:
        """A value for each row here, as one for each observation given."""
        return column if self.origin is None else _take(column, self.origin.rows, otherwise)

    def from_given(self, rows: Booleans) -> Booleans:
        """The rows here that stand for any of those given `rows`."""
        if self.origin is None:
            return rows
        return np.bincount(self.origin.rows[rows & (self.origin.rows >= 0)], minlength=len(self)) > 0

    def as_given(self) -> "ObsSpace":
        """Every observation as it was given, with its flag and its innovation as they are now."""
        if self.origin is None:
            return self
        given, rows, departures = self.origin
        return replace(
            given,
            background=given.values - self.to_given(self.innovation) - departures,
            flags=np.where(rows >= 0, self.to_given(self.flags, 0), given.flags).astype(np.int8),
            rejected_by=self.to_given(self.rejected_by, ""),
        )

    def by_reach(self, localization: Localization) -> list[tuple[Indices, Localization]]:
        """The rows that share a localization, with that localization: the method's own, or a type's."""
        reaches = [obs_type.reach for obs_type in self.obs_types.values()]
        groups = []
        for reach in dict.fromkeys(reaches):
            rows = np.flatnonzero(np.array([other == reach for other in reaches])[self.types])
            if len(rows):
                groups.append((rows, localization.for_type(*reach) if any(reach) else localization))
        return groups

    def precision_on_grid(self) -> Floats:
        """1 / R, spread onto the cells that each row weighs, or put in its nearest one: (*grid.shape)."""
        linear, precision = self.operator.linear, 1 / self.variance
        on_grid = linear.spread_onto_cells(precision)
        unweighted = linear.counts == 0
        np.add.at(on_grid, self.locations.cells[unweighted], precision[unweighted])
        return on_grid.reshape(self.grid.shape)


def number_labels(labels: Array) -> Indices:
    """A number for each label, and -1 for one that is empty, NaN or negative."""
    blank = ~(labels >= 0) if labels.dtype.kind in "iuf" else np.isin(labels.astype(str), ("", "nan", "None"))
    numbers = np.unique(labels if labels.dtype.kind != "O" else labels.astype(str), return_inverse=True)[1]
    return np.where(blank, -1, numbers)


def _flag_compared(flags: Array, rows: Booleans, flag: Flag) -> None:
    """Give `flag`, in place, to those of `rows` that would be compared with the forecast."""
    if rows.any():
        flags[rows & np.isin(flags, COMPARED)] = flag


def _take(column: Array, rows: Indices, otherwise: Any) -> Array:
    return np.append(column, np.array([otherwise], object if column.dtype == object else None))[rows]


def _number_types(observations: Observations) -> tuple[Indices, dict[str, ObsType]]:
    """Each row's type as a number, and the types in that order. Rows with none are of the type ""."""
    labels = observations.type
    if labels is None or not len(labels):
        return np.zeros(len(observations), np.intp), {"": ObsType()}
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))  # types come in long runs
    names, numbers = np.unique(labels[starts], return_inverse=True)
    types = np.repeat(numbers, np.diff(starts, append=len(labels)))
    return types, {name: observations.types.get(name, ObsType()) for name in names.tolist()}


def _equivalents_for(observations: Observations, forecasts: int) -> Floats | None:
    """Those of an ensemble are of no use to a method that runs one forecast."""
    equivalents = observations.equivalents
    if equivalents is None or np.isnan(equivalents[0]).all() or forecasts == 1 < len(equivalents):
        return None
    if len(equivalents) != forecasts:
        raise PcanenError(
            f"the observations have the equivalents of {len(equivalents)} members, but there are {forecasts} "
            "forecasts; give one for each, in the same order"
        )
    return equivalents


def _stated_means(operator: Operator, grid: Grid, types: Indices, obs_types: dict[str, ObsType]) -> Floats:
    """H of the mean that a row is an anomaly from, where its type gives that mean as an array, and otherwise 0."""
    means = np.zeros(len(types))
    for number, (name, obs_type) in enumerate(obs_types.items()):
        if isinstance(obs_type.anomaly_from, str | None):
            continue
        mean = floats(f"anomaly_from of type {name}", obs_type.anomaly_from)
        if mean.shape not in (grid.shape, grid.stacked_shape[1:]):
            shapes = f"{grid.stacked_shape[1:]} or {grid.shape}"
            raise PcanenError(f"anomaly_from of type {name} has shape {mean.shape}; give the mean as {shapes}")
        state = np.where(grid.wet, mean.reshape(-1, *grid.stacked_shape[1:]), 0)
        means[types == number] = operator[types == number](state.ravel())
    return means


def _warn_of_duplicates(space: ObsSpace) -> None:
    """Only the rows that share a cheap mixture of their numbers are compared."""
    used = space.used
    if np.diff(np.sort(space.values[used])).all():
        return
    at = space.locations
    columns = [space.values, space.variance, at.positions, np.nan_to_num(at.levels), at.variables]
    columns.append(space.background + (0 if space.times is None else np.nan_to_num(space.times)))
    rows = np.column_stack(columns)[used]
    mixtures = (rows * np.sqrt([2, 3, 5, 7, 11, 13, 17])[: rows.shape[1]]).sum(axis=1)
    _, mixture_of, counts = np.unique(mixtures, return_inverse=True, return_counts=True)
    suspects = rows[counts[mixture_of] > 1]
    if repeats := len(suspects) - len(np.unique(suspects, axis=0)):
        warn(f"{repeats} observations are exact duplicates of others; all are used, so drop any that are copies")
