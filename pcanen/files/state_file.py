"""How a dataset's gridded variables map onto a grid's states, and back."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcanen.arrays import Array, Booleans, Floats, Indices
from pcanen.errors import PcanenError, first_line
from pcanen.files.cf.agreement import check_places, converted, fingerprint
from pcanen.files.cf.field import Field
from pcanen.files.cf.fields import adopted, counted, describe_fields, rehoused
from pcanen.files.cf.limits import limits_of, natural_limits
from pcanen.files.cf.masks import marked_land
from pcanen.files.cf.packing import savable, stale
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.times import valid_times
from pcanen.files.dates import seasons_of
from pcanen.geometry.grid import Grid

_RUN_VALUES = 2**20  # masked at once, unless one record is more: few enough to stay in the cache
_OF_THE_FIELD = ("units", "long_name", "grid_mapping", "mesh", "location")  # what is as true of an increment


def gridded(dataset: xr.Dataset) -> list[str]:
    """The variables that could be analysed: not coordinates, static fields or bookkeeping."""
    return candidates(Roles(dataset))


class Reference(NamedTuple):
    """Fields that lend their positions to a file that has none, and set its units; and the name of their file.

    `twin` was found to agree with them. A file with the same coordinates then needs no describing of its own.
    """

    vector: StateVector
    label: str
    twin: "StateFile | None" = None


class StateFile:
    """The variables `names` of a dataset, as states (layers, *horizontal) in a standard order.

    The dataset's times and members count its records. A variable that is not on the grid of the largest, nor
    staggered from it, is left out, and `left_out` says why.

    Args:
        label: names the dataset in a refusal.
        like: what it must agree with.
    """

    def __init__(
        self, dataset: xr.Dataset | Roles, names: Sequence[str], label: str, *, like: Reference | None = None
    ) -> None:
        roles = dataset if isinstance(dataset, Roles) else Roles(dataset)
        self.roles, self.dataset, self.label = roles, roles.dataset, label
        if absent := [name for name in names if not is_field(roles, name)]:
            raise PcanenError(f"{label} has no gridded variable {absent[0]!r}; it has {candidates(roles)}")
        if not names:
            raise PcanenError(f"{label} has no gridded variable to analyse; check the file")
        if empty := [dim for name in names for dim in roles.dims(name) if not roles.sizes[dim]]:
            raise PcanenError(f"{label} is empty along {empty[0]}; check that the run which wrote it finished")
        self.left_out: dict[str, str] = {}
        try:
            self.vector = StateVector(self._described(names, like))
        except (OSError, RuntimeError) as error:
            raise self._unreadable("the coordinates", error) from None
        self.records = counted(roles, self.variables[0])
        self.count = math.prod(roles.sizes[dim] for dim in self.records)

    def _described(self, names: Sequence[str], like: Reference | None) -> dict[str, Field]:
        both = "" if like is None else f"{like.label} and {self.label}"
        if like is not None and like.twin is not None and like.twin.fingerprint == self.fingerprint:
            fields = {name: rehoused(like.twin.vector.fields[name], self.roles) for name in names}
            return converted(fields, like.vector.fields, both)
        fields, self.left_out = describe_fields(self.roles, names, self.label)
        if not fields or (like is not None and self.left_out):
            name, reason = next(iter(self.left_out.items()))
            mend = "" if ";" in reason else "; leave it out with variables="
            raise PcanenError(f"{self.label} has {name}, which is {reason}{mend}")
        if like is None:
            return fields
        fields = adopted(fields, like.vector.fields)
        check_places(fields, like.vector.fields, both)
        return converted(fields, like.vector.fields, both)

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        return fingerprint(self.roles)

    @property
    def variables(self) -> list[str]:
        return list(self.vector.fields)

    @property
    def aliases(self) -> dict[str, str]:
        """The grid's name for each of the dataset's horizontal coordinates."""
        return self.vector.aliases

    @property
    def position(self) -> dict[str, float]:
        """The scalar "lat" and "lon" of a grid that does not place by them, such as a single water column."""
        roles = self.roles
        scalars = {role: name for name, role in roles.geographic.items() if not roles.dims(name)}
        unplaced = {} if self.vector.subgrids[0].spherical or roles.axes_only else scalars
        return {role: float(roles.variables[name].values) for role, name in unplaced.items()}

    @property
    def moves(self) -> bool:
        """Whether the horizontal positions differ between records."""
        return self.vector.subgrids[0].moves

    def only(self, names: Sequence[str]) -> "StateFile":
        """The same with fewer variables."""
        fewer = copy.copy(self)
        fewer.vector = StateVector({name: self.vector.fields[name] for name in names})
        return fewer

    def grid(self, mask: Booleans | None = None, periodic: Sequence[str] | None = None, record: int = -1) -> Grid:
        """The grid at one record. `periodic` names the dimensions that wrap.

        By default those go right round the globe, or have a coordinate with an attribute `periodic` or `modulo`.
        """
        return self.vector.grid(mask, periodic, self._index(record))

    def _index(self, record: int) -> dict[str, int]:
        sizes = [self.roles.sizes[dim] for dim in self.records]
        return dict(zip(self.records, map(int, np.unravel_index(record % self.count, sizes)), strict=True))

    def times(self) -> Array | None:
        """Each record's valid time: datetime64, cftime dates, or a model's own numbers."""
        return valid_times(self.roles, self.records)

    def seasons(self) -> Floats | None:
        """Each record's date as a fraction of the year, if the dataset has dates."""
        times = self.times()
        return None if times is None else seasons_of(times)

    def members(self) -> Indices | None:
        """Each record's ensemble member, counted from 0, if there is a dimension of members."""
        members = math.prod(self.roles.sizes[dim] for dim in self.records if self.roles.of(dim) == "member")
        return None if members == 1 else np.arange(self.count) // (self.count // members)

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits of the variables that have any: their valid range, within what their meaning allows."""
        found = {}
        for name, field in self.vector.fields.items():
            low, high = natural_limits(name, field.variable)
            if math.isfinite(low):
                low, high = limits_of((low, high), field.read(self._index(-1)))
            found[name] = max(low, field.packing.limits[0]), min(high, field.packing.limits[1])
        return {name: ends for name, ends in found.items() if ends != (-math.inf, math.inf)}

    def read(self, rows: Indices) -> Array:
        """States (len(rows), layers, *horizontal), NaN where missing. Only those rows leave the disk."""
        precision = np.result_type(*(field.packing.precision for field in self.vector.fields.values()))
        states = np.empty((len(rows), *self.vector.shape), precision)
        for name, field in self.vector.fields.items():
            if field.subgrid.shape != self.vector.shape[1:]:
                states[:, self.vector.spans[name]] = np.nan
            for places, blocks in self.blocks(name, np.asarray(rows)):
                states[(places, *self.vector.cells(name))] = blocks
        return states

    def blocks(
        self, name: str, rows: Indices, window: tuple[slice, ...] = (), *, masked: bool = True
    ) -> Iterator[tuple[slice, Array]]:
        """A field's `window` at `rows`, some consecutive records at a time, with their places in `rows`."""
        field = self.vector.fields[name]
        sizes = [len(range(size)[cells]) for size, cells in zip(field.shape, window, strict=False)]
        size = math.prod([*sizes, *field.shape[len(window) :]])
        longest = max(1, _RUN_VALUES // max(size, 1)) if masked else len(rows)
        for places in self._runs(rows, longest):
            index: dict[str, Any] = self._index(rows[places.start])
            for dim in self.records[-1:]:
                index[dim] = slice(index[dim], index[dim] + places.stop - places.start)
            try:
                yield places, field.read(index, window, masked=masked)
            except (OSError, RuntimeError) as error:
                raise self._unreadable(name, error) from None

    def _runs(self, rows: Indices, longest: int) -> list[slice]:
        """The stretches of `rows` that one call can read: consecutive along the last dimension of records."""
        innermost = self.roles.sizes[self.records[-1]] if self.records else 1
        breaks = [0, *(np.flatnonzero((np.diff(rows) != 1) | (rows[1:] % innermost == 0)) + 1).tolist(), len(rows)]
        stretches = [range(start, end) for start, end in pairwise(breaks) if end > start]
        return [slice(first, min(first + longest, own.stop)) for own in stretches for first in own[::longest]]

    def _unreadable(self, what: str, error: Exception) -> PcanenError:
        return PcanenError(f"cannot read {what} from {self.label} ({first_line(error)}); check the file")

    def land(self, state: Array) -> Booleans:
        """Where one of the dataset's states is missing, or is land by the dataset's own masks."""
        land = np.isnan(state)
        for name, field in self.vector.fields.items():
            cells = self.vector.cells(name)
            if (marked := marked_land(field.subgrid, field.level, state[cells])) is not None:
                land[cells] |= marked
        return land

    def write(self, states: Array, records: Sequence[int] | None = None) -> xr.Dataset:
        """A copy of the dataset with the values of `states` at `records`, by default the last, where they are not NaN.

        Each value is one that its variable can store, so the copy can be saved as it is.
        """
        states = states.reshape(-1, *self.vector.shape)
        result = self.dataset.copy()
        for name, field in self.vector.fields.items():
            values, changed = np.array(field.variable.values), False
            for record, state in zip([-1] if records is None else records, states, strict=True):
                changed |= field.put(values, self._index(record), state[self.vector.cells(name)])
            result[name] = field.variable.copy(deep=False, data=values)
            for key in stale(field.variable.attrs) if changed else ():
                del result.variables[name].attrs[key]
        for variable in result.variables.values():
            variable.encoding = savable(variable)
        return result

    def fields(self, state: Array, record: int = -1) -> xr.Dataset:
        """`state` as plain floats on the coordinates of one record: NaN on land, and 0 elsewhere for its NaN."""
        index = self._index(record)
        land = self.land(self.read(np.array([record % self.count]))[0])
        wanted = [*self.variables, *(own for subgrid in self.vector.subgrids for own in self._helpers(subgrid.pair))]
        result = self.dataset[list(dict.fromkeys(wanted))].isel({dim: [at] for dim, at in index.items()})
        result = result.set_coords([name for subgrid in self.vector.subgrids for name in subgrid.pair or ()]).copy()
        for name, field in self.vector.fields.items():
            cells, dims = self.vector.cells(name), field.variable.dims
            values = np.empty(result[name].shape, np.promote_types(state.dtype, np.float32))
            for view in field.blocks_of(values, {}):
                view[...] = field.in_file_order(np.where(land[cells] | np.isnan(state[cells]), 0, state[cells]))
                view[field.in_file_order(land[cells])] = np.nan
            attributes = {key: value for key, value in field.variable.attrs.items() if key in _OF_THE_FIELD}
            result[name] = xr.Variable(dims, values, attributes, _listing(field.variable.encoding, result))
        for variable in result.variables.values():
            variable.encoding = savable(variable)
        return result

    def _helpers(self, pair: tuple[str, str] | None) -> list[str]:
        """The variables besides coordinates that place the fields."""
        keys = {"grid_mapping_name", "cf_role"}
        return [*(pair or ()), *(name for name, own in self.roles.variables.items() if keys & own.attrs.keys())]


def _listing(encoding: Mapping[Any, Any], dataset: xr.Dataset) -> dict[str, str]:
    """An encoding that lists those of a variable's coordinates that `dataset` has."""
    names = [name for name in str(encoding.get("coordinates") or "").split() if name in dataset.variables]
    return {"coordinates": " ".join(names)} if names else {}
