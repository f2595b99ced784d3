"""Observations as a user gives them."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.fills import is_missing
from pcanen.observations.flags import Flag
from pcanen.observations.types import ObsType
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, floats

_DIRECTIONS = ("", "east", "north")
Types = Mapping[str, ObsType | Mapping[str, Any]]


class Observations:
    """One cycle's observations, assimilated in the order given. `first + second` joins two sets.

    Args:
        indices: flat indices into the grid. For positions between cells, use `Observations.at`.
        values: the observed values. NaN, masked entries and fill values (-999, -9999, 1e20) are skipped.
        variance: the error variance, one for all or one each.
        flags: a `Flag` for each. Rows with any but `Flag.USED` are left out, and keep that flag.
        type: the name of each row's type, by which it is diagnosed.
        types: the settings of any of those types, as in {"sla": {"radius": 150, "bias": "auto"}}: `error_factor`,
            `radius`, `vertical_radius`, `changes`, `monitor`, `bias`, `sum_over` and `anomaly_from`.
        platform: the name of each row's instrument. One that is mostly wrong is named and left out.
        profile: a label that the rows of one profile share. Cross-validation withholds them together.
        time: when each row was measured, less the time of the analysis, so negative for an earlier row.
        time_start, time_end: the same, for a row that is a mean over that span.
        equivalents: (forecasts, rows): what each forecast gives for each row, if the model computed that itself.
            Where they are NaN, the observation operator is used.

    >>> len(pcanen.Observations([3, 7], [0.5, 1.2], 0.01) + pcanen.Observations([9], [0.1], 0.04, type="buoy"))
    3
    """

    def __init__(
        self,
        indices: ArrayLike,
        values: ArrayLike,
        variance: ArrayLike,
        *,
        flags: ArrayLike | None = None,
        type: ArrayLike | None = None,
        types: Types | None = None,
        platform: ArrayLike | None = None,
        profile: ArrayLike | None = None,
        time: ArrayLike | None = None,
        time_start: ArrayLike | None = None,
        time_end: ArrayLike | None = None,
        equivalents: ArrayLike | None = None,
    ) -> None:
        self.values = np.atleast_1d(floats("values", values)).astype(np.float64)
        if self.values.ndim != 1:
            raise PcanenError(f"values has shape {self.values.shape}; give one value for each observation")
        self.missing = is_missing(self.values)
        self.variance = self._column("variance", floats("variance", variance))
        self.flags = self._check_flags(flags)
        self._check_variance()
        self.indices = self._check_indices(indices)

        self.type = self._labels("type", type, str)
        self.types = {name: _check_type(name, settings) for name, settings in (types or {}).items()}
        self._check_type_names()
        self.platform = self._labels("platform", platform)
        self.profile = self._labels("profile", profile)
        self.time = self._numbers("time", time)
        self.time_start: Floats | None
        self.time_end: Floats | None
        self.time_start, self.time_end = self._span("time_start", time_start, "time_end", time_end)
        self.equivalents = None if equivalents is None else self._check_equivalents(equivalents)

        # What the rows measure, if they are not at `indices`: set by `at`, `through` and `+`.
        self.coordinates: dict[str, Floats] | None = None
        self.variable: Array | None = None
        self.direction: Array | None = None
        self.formula: Array | None = None
        self.bearing: Floats | None = None
        self.footprint: Floats | None = None
        self.depth_top: Floats | None = None
        self.depth_bottom: Floats | None = None
        self.operator: Any = None
        self.parts: tuple[Observations, ...] = ()

    @classmethod
    def at(
        cls,
        coordinates: Mapping[str, ArrayLike],
        values: ArrayLike,
        variance: ArrayLike,
        variable: ArrayLike | None = None,
        *,
        direction: ArrayLike | None = None,
        formula: ArrayLike | None = None,
        bearing: ArrayLike | None = None,
        footprint: ArrayLike | None = None,
        depth_top: ArrayLike | None = None,
        depth_bottom: ArrayLike | None = None,
        **columns: Any,
    ) -> "Observations":
        """Observations at any positions, given by the grid's coordinate names and interpolated multilinearly.

        Args:
            coordinates: besides the grid's own axes, these may hold `lat` and `lon`, and `depth` (m, down),
                `height` (m, up) or `pressure` (Pa), with NaN where a row lacks one.
            variable: what each row measures, when the grid has several.
            direction: "east" or "north" for a row that measures that component of a vector stored along the
                grid, and "" otherwise.
            formula: makes a row a function of several variables at its position, such as "hypot(u, v)", or "".
            bearing: makes a row the velocity toward that compass direction, in degrees clockwise from north.
            footprint: makes a row the area mean within that distance: km on the sphere, or else the grid's units.
            depth_top, depth_bottom: make a row the mean over that layer, in m, weighted by thickness.
            columns: `flags`, `type`, `types`, `platform`, `profile`, `time`, `time_start`, `time_end` and
                `equivalents`, as in `Observations`.

        `bearing`, `footprint` and the depths are NaN for the rows that have none.

        >>> len(pcanen.Observations.at({"lat": [10.5, 12.0], "lon": [-30.2, 331.0]}, [24.1, 23.7], 0.04))
        2
        """
        self = cls(np.zeros(np.size(values), int), values, variance, **columns)
        self.coordinates = self._check_coordinates(coordinates)
        self.variable = self._labels("variable", variable, str)
        self.direction = self._labels("direction", direction, str)
        if self.direction is not None and not (known := np.isin(self.direction, _DIRECTIONS)).all():
            raise PcanenError(f'direction must be "east", "north" or "", not "{self.direction[~known][0]}"')
        self.formula = self._labels("formula", formula, str)
        self.bearing = self._numbers("bearing", bearing)
        self.footprint = self._numbers("footprint", footprint)
        if self.footprint is not None and (self.footprint < 0).any():
            raise PcanenError(f"footprint is a distance, so it cannot be {np.nanmin(self.footprint):g}")
        self.depth_top, self.depth_bottom = self._span("depth_top", depth_top, "depth_bottom", depth_bottom)
        return self

    @classmethod
    def through(
        cls,
        operator: Any | Callable[[Array], ArrayLike],
        values: ArrayLike,
        variance: ArrayLike,
        coordinates: Mapping[str, ArrayLike] | None = None,
        variable: ArrayLike | None = None,
        **columns: Any,
    ) -> "Observations":
        """Observations through an operator of your own.

        Args:
            operator: a SciPy sparse matrix of (rows, `grid.size`), or a function from one state to the rows'
                equivalents, which may be nonlinear. It gets a float64 copy, with NaN in masked cells.
            coordinates: where each row is, as in `at`. They only localize. A matrix's rows are by default
                in the middle of the cells that they weigh.
            variable: the variable that a function's rows mostly measure, whose spread they then help to set.
            columns: as in `at`.

        A function is applied to every whole member, up to twice a cycle, so the members must fit in this process.
        Its rows skip the gross check. A matrix's row that weighs a masked cell is flagged `masked`. Neither kind of
        row is merged into superobs.

        >>> speed = pcanen.Observations.through(lambda state: abs(state[[4]]), [2.0], 0.1, coordinates={"x": [4]})
        >>> len(speed)
        1
        """
        from scipy import sparse

        self = cls(np.zeros(np.size(values), int), values, variance, **columns)
        if isinstance(operator, np.ndarray) or sparse.issparse(operator):
            operator = _check_matrix(operator, len(self))
        elif not callable(operator):
            raise PcanenError(f"operator must be a sparse matrix or a function, not {type(operator).__name__}")
        elif coordinates is None:
            raise PcanenError("a function's rows need coordinates, as in {'lat': lat, 'lon': lon}, to localize them")
        self.operator = operator
        self.coordinates = None if coordinates is None else self._check_coordinates(coordinates)
        self.variable = self._labels("variable", variable, str)
        return self

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<{len(self)} observations>"

    def __add__(self, other: "Observations") -> "Observations":
        if not isinstance(other, Observations):
            return NotImplemented
        parts = (*(self.parts or [self]), *(other.parts or [other]))

        def join(name: str, empty: Any) -> Array | None:
            columns = [getattr(part, name) for part in (self, other)]
            given = [column for column in columns if column is not None]
            if not given:
                return None
            if given[0].shape[:-1] != given[-1].shape[:-1]:
                raise PcanenError(f"{name} are for {len(given[0])} and {len(given[-1])} forecasts; give as many")
            for index, part in enumerate((self, other)):
                if columns[index] is None:
                    columns[index] = np.full((*given[0].shape[:-1], len(part)), empty)
            return np.concatenate(columns, axis=-1)

        numbers = ("indices", "values", "variance", "flags", "time", "time_start", "time_end", "equivalents")
        columns: dict[str, Any] = {name: join(name, np.nan) for name in numbers}
        columns |= {name: join(name, "") for name in ("type", "platform", "profile")}
        joined = Observations(**columns, types=self.types | other.types)
        joined.parts = parts
        return joined

    def _column(self, name: str, given: Array, dtype: Any = np.float64) -> Array:
        if given.size != 1 and given.shape != self.values.shape:
            raise PcanenError(f"{name} has shape {given.shape} for {len(self)} values; give one, or one each")
        return np.broadcast_to(given.ravel(), self.values.shape).astype(dtype)

    def _numbers(self, name: str, given: ArrayLike | None) -> Floats | None:
        return None if given is None else self._column(name, floats(name, given))

    def _labels(self, name: str, given: ArrayLike | None, dtype: Any = None) -> Array | None:
        if given is None:
            return None
        labels = np.asarray(given)
        return self._column(name, labels, dtype or labels.dtype)

    def _span(
        self, first: str, starts: ArrayLike | None, last: str, ends: ArrayLike | None
    ) -> tuple[Floats, Floats] | tuple[None, None]:
        """Both ends of a layer or of a stretch of time."""
        low, high = self._numbers(first, starts), self._numbers(last, ends)
        if low is None and high is None:
            return None, None
        if low is None or high is None or (np.isnan(low) != np.isnan(high)).any():
            raise PcanenError(f"{first} and {last} go together; give both for a row, or neither")
        if (backward := low > high).any():
            row = int(backward.argmax())
            raise PcanenError(f"observation {row} has {first} {low[row]:g} beyond {last} {high[row]:g}; swap them")
        return low, high

    def _check_coordinates(self, coordinates: Any) -> dict[str, Floats]:
        if not isinstance(coordinates, Mapping):
            raise PcanenError("coordinates must map each of the grid's coordinate names to positions")
        return {name: self._column(name, floats(name, given)) for name, given in coordinates.items()}

    def _check_flags(self, flags: ArrayLike | None) -> Array:
        if flags is None:
            return np.zeros(len(self), np.int8)
        if not np.isin(flags, list(Flag)).all():
            raise PcanenError(f"flags must be whole numbers from 0, for a row to use, to {max(Flag):d}")
        return self._column("flags", np.asarray(flags), np.int8)

    def _check_variance(self) -> None:
        wanted = ~self.missing & ((self.flags == Flag.USED) | (self.flags == Flag.MONITORED))
        bad = wanted & ~((self.variance > 0) & np.isfinite(self.variance))
        if bad.any():
            row = int(bad.argmax())
            raise PcanenError(f"variance must be positive and finite, but observation {row} has {self.variance[row]}")

    def _check_indices(self, indices: ArrayLike) -> Array:
        cells = np.atleast_1d(floats("indices", indices))
        if cells.shape != self.values.shape:
            raise PcanenError(f"indices has shape {cells.shape} but values has {self.values.shape}; give one each")
        bad = ~((cells >= 0) & (cells < 2**53) & (cells == np.floor(cells)))
        if bad.any():
            raise PcanenError(f"indices must be whole numbers from 0, not {cells[bad][0]:g}")
        return cells.astype(np.intp)

    def _check_type_names(self) -> None:
        if self.types and self.type is None:
            raise PcanenError(f"types describes {', '.join(self.types)}, but no row has a type; give type too")

    def _check_equivalents(self, equivalents: ArrayLike) -> Floats:
        values = floats("equivalents", equivalents).astype(np.float64)
        if values.ndim != 2 or values.shape[1] != len(self):
            raise PcanenError(f"equivalents has shape {values.shape}; give (forecasts, {len(self)})")
        values[:, is_missing(values).any(axis=0)] = np.nan
        return values


def _check_type(name: str, settings: Any) -> ObsType:
    if isinstance(settings, ObsType):
        return settings
    keys = [field.name for field in fields(ObsType)]
    if not isinstance(settings, Mapping):
        raise PcanenError(f"type {name} must be a mapping of some of {', '.join(keys)}")
    if unknown := [key for key in settings if key not in keys]:
        raise PcanenError(f"type {name} has no setting {unknown[0]!r}; it has {', '.join(keys)}")
    try:
        return ObsType(**settings)
    except PcanenError as error:
        raise PcanenError(f"type {name}: {error}") from None


def _check_matrix(matrix: Any, rows: int) -> Any:
    """A float64 copy in compressed rows."""
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != rows:
        raise PcanenError(f"operator has shape {matrix.shape} for {rows} values; give (rows, grid.size)")
    if matrix.dtype.kind not in "fiub":
        raise PcanenError(f"operator must hold real numbers, not {matrix.dtype}")
    copy = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(copy.data).all():
        raise PcanenError("operator has a weight that is NaN or infinite; mend it")
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy
