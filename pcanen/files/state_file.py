"""A dataset's gridded variables as a sequence of states on a grid, and back."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcanen.files.cf.agreement import adopt_positions, check_positions, convert_units, fingerprint
from pcanen.files.cf.field import Field
from pcanen.files.cf.fields import describe_fields, make_field, record_dims
from pcanen.files.cf.limits import limits_of, natural_limits
from pcanen.files.cf.masks import marked_land
from pcanen.files.cf.packing import with_values
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.selection import candidates, is_field
from pcanen.files.cf.state_vector import StateVector
from pcanen.files.cf.times import valid_times
from pcanen.files.dates import seasons_of
from pcanen.files.netcdf import savable
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, first_line

_BATCH_VALUES = 2**20  # masked at once, unless one record is more: few enough to stay in the cache
_SLABS_A_READ = 4  # which repay xarray's cost for a call
_OF_ANY_STATISTIC = ("units", "long_name", "grid_mapping", "mesh", "location")  # as true of a spread as of the field


class Reference(NamedTuple):
    """Fields that lend their positions to a file that has none, and set its units; and the label of their file.

    `checked` is a file that agrees with them. One with the same coordinates then needs no check of its own.
    """

    vector: StateVector
    label: str
    checked: "StateFile | None" = None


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
            self.vector = StateVector(self._describe_fields(names, like))
        except (OSError, RuntimeError) as error:
            raise self._read_error("the coordinates", error) from None
        self.records = record_dims(roles, self.variables[0])
        self.count = math.prod(roles.sizes[dim] for dim in self.records)

    def _describe_fields(self, names: Sequence[str], like: Reference | None) -> dict[str, Field]:
        both = "" if like is None else f"{like.label} and {self.label}"
        if like is not None and like.checked is not None and like.checked.fingerprint == self.fingerprint:
            known = like.checked.vector.fields
            fields = {name: make_field(self.roles, name, known[name].subgrid, known[name].level) for name in names}
            return convert_units(fields, like.vector.fields, both)
        fields, self.left_out = describe_fields(self.roles, names, self.label)
        if not fields or (like is not None and self.left_out):
            name, reason = next(iter(self.left_out.items()))
            mend = "" if ";" in reason else "; leave it out with variables="
            raise PcanenError(f"{self.label} has {name}, which is {reason}{mend}")
        if like is None:
            return fields
        fields = adopt_positions(fields, like.vector.fields)
        check_positions(fields, like.vector.fields, both)
        return convert_units(fields, like.vector.fields, both)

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

    @cached_property
    def cartesian_axes(self) -> dict[str, tuple[str, Floats]]:
        """On a grid that is counted in cells, the coordinates that rise along one axis: the axis and the values.

        ROMS's `x_rho` and `y_rho` are such, in a basin that has no latitudes.
        """
        centres, found = self.vector.subgrids[0], {}
        if centres.spherical or centres.is_mesh or any(dim.coordinate for dim in centres.dims):
            return {}
        for name in sorted(self.roles.coordinates):
            if self.roles.numeric(name) and set(self.roles.space(name)) == set(centres.names):
                for axis, dim in enumerate(centres.names):
                    lines = np.moveaxis(centres.read(name, {})[0], axis, -1).reshape(-1, centres.shape[axis])
                    if np.allclose(lines, lines[0]) and (np.diff(lines[0]) > 0).all() and lines.shape[1] > 1:
                        found[name] = dim, lines[0]
        return found

    @property
    def position(self) -> dict[str, float]:
        """The scalar "lat" and "lon" of a grid that does not place by them, such as a single water column."""
        roles = self.roles
        if self.vector.subgrids[0].spherical or roles.axes_only:
            return {}
        scalars = {role: name for name, role in roles.geographic.items() if not roles.dims(name)}
        return {role: float(roles.variables[name].values) for role, name in scalars.items()}

    @property
    def moves(self) -> bool:
        """Whether the horizontal positions differ between records."""
        return self.vector.subgrids[0].moves

    def select(self, names: Sequence[str]) -> "StateFile":
        """The same with fewer variables."""
        fewer = copy.copy(self)
        fewer.vector = self.vector.select(names)
        return fewer

    def grid(self, mask: Booleans | None = None, periodic: Sequence[str] | None = None, record: int = -1) -> Grid:
        """The grid at one record. `periodic` names the dimensions that wrap.

        By default those go right round the globe, or have a coordinate with an attribute `periodic` or `modulo`.
        """
        return self.vector.grid(mask, periodic, self._record_index(record))

    def _record_index(self, record: int) -> dict[str, int]:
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
                low, high = limits_of((low, high), field.read(self._record_index(-1)))
            found[name] = max(low, field.packing.limits[0]), min(high, field.packing.limits[1])
        return {name: ends for name, ends in found.items() if ends != (-math.inf, math.inf)}

    def read(self, rows: Indices, out: Array | None = None) -> Array:
        """States (len(rows), layers, *horizontal), NaN where missing. Only those rows leave the disk."""
        precision = np.result_type(*(field.packing.precision for field in self.vector.fields.values()))
        states = np.empty((len(rows), *self.vector.shape), precision) if out is None else out
        for name, field in self.vector.fields.items():
            if field.subgrid.shape != self.vector.shape[1:]:
                states[:, self.vector.spans[name]] = np.nan
            target = states[:, *self.vector.cells(name)]
            for levels in [slice(None)] if field.is_filtered else field.split_levels(_SLABS_A_READ):
                for places, blocks in self.blocks(name, np.asarray(rows), (levels,)):
                    target[places, levels] = blocks
        return states

    def blocks(
        self, name: str, rows: Indices, window: tuple[slice, ...] = (), *, masked: bool = True
    ) -> Iterator[tuple[slice, Array]]:
        """A field's `window` at `rows`, some consecutive records at a time, with their places in `rows`."""
        field = self.vector.fields[name]
        sizes = [len(range(size)[cells]) for size, cells in zip(field.shape, window, strict=False)]
        record_values = math.prod([*sizes, *field.shape[len(window) :]])
        longest = max(1, _BATCH_VALUES // max(record_values, 1)) if masked else len(rows)
        for places in self._batches(rows, longest):
            index: dict[str, Any] = self._record_index(rows[places.start])
            for dim in self.records[-1:]:
                index[dim] = slice(index[dim], index[dim] + places.stop - places.start)
            try:
                yield places, field.read(index, window, masked=masked)
            except (OSError, RuntimeError) as error:
                raise self._read_error(name, error) from None

    def _batches(self, rows: Indices, longest: int) -> list[slice]:
        """The stretches of `rows` that one call can read: consecutive along the last dimension of records."""
        innermost = self.roles.sizes[self.records[-1]] if self.records else 1
        jumps = (np.diff(rows) != 1) | (rows[1:] % innermost == 0)
        edges = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(rows)]
        stretches = [(start, end) for start, end in pairwise(edges) if end > start]
        return [
            slice(first, min(first + longest, end)) for start, end in stretches for first in range(start, end, longest)
        ]

    def _read_error(self, what: str, error: Exception) -> PcanenError:
        return PcanenError(f"cannot read {what} from {self.label} ({first_line(error)}); check the file")

    def marked_land(self, state: Array) -> Booleans:
        """Where one of the dataset's states is land by the dataset's masks, or by a fill that it does not declare."""
        land = np.zeros(state.shape, bool)
        for name, field in self.vector.fields.items():
            cells = self.vector.cells(name)
            land[cells] = marked_land(field.subgrid, field.level, state[cells])
        return land

    def write(self, states: Array, records: Sequence[int] | None = None) -> xr.Dataset:
        """A copy of the dataset with the values of `states` at `records`, by default the last, where they are not NaN.

        Each value is one that its variable can store, so the copy can be saved as it is.
        """
        result = self.dataset.copy()
        for name, field in self.vector.fields.items():
            values = np.array(field.variable.values)
            changed = self.put(name, values, states, [-1] if records is None else records)
            result[name] = with_values(field.variable, values) if changed else field.variable.copy(False, values)
        return savable(result)

    def put(self, name: str, values: Array, states: Array, records: Sequence[int]) -> bool:
        """Write `states` into `records` of `values`, which are all of one variable. Returns whether any changed."""
        field, changed = self.vector.fields[name], False
        for record, state in zip(records, states.reshape(-1, *self.vector.shape), strict=True):
            changed |= field.put(values, self._record_index(record), state[self.vector.cells(name)])
        return changed

    def to_dataset(self, statistic: Array, record: int = -1) -> xr.Dataset:
        """An increment or a spread as plain floats on one record's coordinates: NaN on land, and else 0 for its NaN."""
        land = self._find_gaps(record)
        positions = [name for subgrid in self.vector.subgrids for name in (*(subgrid.pair or ()), *subgrid.plane_names)]
        result = self.dataset[list(dict.fromkeys([*self.variables, *positions, *self._grid_descriptions()]))]
        result = result.isel({dim: [at] for dim, at in self._record_index(record).items()})
        result = result.set_coords(positions).copy()
        for name, field in self.vector.fields.items():
            cells = self.vector.cells(name)
            block = statistic[cells]
            if land[cells].any() or not np.isfinite(block).all():
                block = np.where(land[cells], np.nan, np.nan_to_num(block))
            values = np.empty(result[name].shape, np.promote_types(statistic.dtype, np.float32))
            for view in field.blocks_of(values, {}):
                view[...] = field.in_file_order(block)
            attributes = {key: value for key, value in field.variable.attrs.items() if key in _OF_ANY_STATISTIC}
            encoding = _coordinates_encoding(field.variable.encoding, result)
            result[name] = xr.Variable(field.variable.dims, values, attributes, encoding)
        return savable(result)

    def _find_gaps(self, record: int) -> Booleans:
        state = self.read(np.array([record % self.count]))[0]
        return np.asarray(np.isnan(state) | self.marked_land(state))

    def _grid_descriptions(self) -> list[str]:
        """The variables that describe a projection or a mesh."""
        keys = {"grid_mapping_name", "cf_role"}
        return [name for name, variable in self.roles.variables.items() if keys & variable.attrs.keys()]


def _coordinates_encoding(encoding: Mapping[Any, Any], dataset: xr.Dataset) -> dict[str, str]:
    """An encoding that lists those of a variable's coordinates that `dataset` has."""
    names = [name for name in str(encoding.get("coordinates") or "").split() if name in dataset.variables]
    return {"coordinates": " ".join(names)} if names else {}
