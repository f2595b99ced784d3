"""One group of one file, and which of its values are the model's state."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.cf.roles import RECORDS, Roles
from pcanen.files.cf.times import valid_times
from pcanen.files.dates import seconds_of
from pcanen.files.layouts.lookup import find_number
from pcanen.files.layouts.schema import Layout
from pcanen.support.arrays import Indices
from pcanen.support.errors import PcanenError

_UNNAMED = r"(phony_)?dim_\d+"  # what the NetCDF library and xarray call dimensions that have no name


@dataclass(frozen=True, eq=False)
class Part:
    """A group of a file, and how it maps onto a view.

    Attributes:
        file_name: the file's path from the folder that holds all the forecast's files.
        stored: the group as it is in the file.
        dims: for each variable that the view has, the view's names for its dimensions.
        names: the view's name for each variable that it calls otherwise.
        interior: for each dimension with ghost cells, the other cells.
        current: for each dimension of time levels, the one that is the state.
        repeated_records: for a time dimension whose last records are time levels, the record of the view that each
            stored record stands for.
        sources: for each dimension that was cut or joined, the view's cell that each stored cell stands for.
            It is out of range for a ghost cell beyond the domain.
        tile: the number of the tile that it holds, if the grid has a file for each.
    """

    source: Any
    file_name: str
    group: str | None
    stored: xr.Dataset
    layout: Layout
    dims: Mapping[str, tuple[str, ...]]
    names: Mapping[str, str] = field(default_factory=dict)
    interior: Mapping[str, slice] = field(default_factory=dict)
    current: Mapping[str, int] = field(default_factory=dict)
    repeated_records: Mapping[str, Indices] = field(default_factory=dict)
    sources: Mapping[str, Indices] = field(default_factory=dict)
    tile: int | None = None

    def variable(self, name: str) -> xr.Variable:
        """A stored variable, whole, with the view's names for its dimensions."""
        variable = self.stored.variables[name]
        if variable.dims != self.dims[name]:
            variable = variable.to_base_variable()
            variable.dims = self.dims[name]
        return variable

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The stored length of each dimension, by the view's name for it."""
        shapes = ((dims, self.stored.variables[name].shape) for name, dims in self.dims.items())
        return {dim: size for dims, shape in shapes for dim, size in zip(dims, shape, strict=True)}

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The state, without ghost cells and spare time levels. It is `stored` itself if the layout changes nothing."""
        own_names = [name for name in self.dims if self.layout.spellings(name)[0] == name]
        attributes = {name: self.layout.variable(name).attributes for name in own_names}
        for name in self.dims.keys() - attributes.keys():  # an alias that does not say what it is means the same
            meaning = self.layout.variable(name).attributes.get("standard_name")
            if meaning and "standard_name" not in self.stored.variables[name].attrs:
                attributes[name] = {"standard_name": meaning}
        same_dims = all(self.dims.get(str(name)) == stored.dims for name, stored in self.stored.variables.items())
        records = {dim: _last_of_each(sources) for dim, sources in self.repeated_records.items()}
        selection: dict[str, Any] = {**self.interior, **self.current, **records}
        if same_dims and not (selection or self.names or any(attributes.values())):
            return self.stored

        variables = {}
        for name in self.dims:
            variable = self.variable(name).isel(selection, missing_dims="ignore")
            variable.attrs = {**variable.attrs, **attributes.get(name, {})}
            variables[self.names.get(name, name)] = variable
        dataset = xr.Dataset(variables, attrs=self.stored.attrs)
        return dataset.set_coords([name for name in self.stored.coords if name in variables])

    @cached_property
    def roles(self) -> Roles:
        return Roles(self.dataset, layout=self.layout)

    def with_dimensions(self, new_names: Mapping[str, str]) -> "Part":
        """The same part with other names in the view for some dimensions."""

        def rename(by_dimension: Mapping[str, Any]) -> dict[str, Any]:
            return {new_names.get(dim, dim): value for dim, value in by_dimension.items()}

        return replace(
            self,
            dims={name: tuple(new_names.get(dim, dim) for dim in dims) for name, dims in self.dims.items()},
            names={**self.names, **{dim: new for dim, new in new_names.items() if dim in self.dims}},
            interior=rename(self.interior),
            current=rename(self.current),
            repeated_records=rename(self.repeated_records),
            sources=rename(self.sources),
        )


def _last_of_each(sources: Indices) -> Indices:
    return np.flatnonzero(np.append(np.diff(sources) != 0, True))


def make_part(source: Any, file_name: str, group: str | None, stored: xr.Dataset, layout: Layout, label: str) -> Part:
    """A part whose dimensions have their names. Nothing is selected yet."""
    dims = {str(name): tuple(map(str, variable.dims)) for name, variable in stored.variables.items()}
    unnamed = [name for name in dims if dims[name] and all(re.fullmatch(_UNNAMED, dim) for dim in dims[name])]
    stated = {name: layout.variable(name).dimensions for name in unnamed if layout.variable(name).dimensions}
    sizes: dict[str, int] = {}
    for name, new_dims in stated.items():
        shape = stored.variables[name].shape
        fits = len(new_dims) == len(shape) == len(set(new_dims))
        if not fits or any(sizes.setdefault(dim, size) != size for dim, size in zip(new_dims, shape, strict=True)):
            raise PcanenError(
                f"{name} of {label} has shape {shape}, which does not fit {list(new_dims)} in layout {layout.name}; "
                f"mend variables.{name}.dimensions"
            )
    if stated:
        dims = {name: stated.get(name, dims[name]) for name in dims if name in stated or name not in unnamed}
    return Part(source, file_name, group, stored, layout, dims)


def with_names(part: Part, wanted: Collection[str]) -> Part:
    """Call each variable by the one of its spellings that is `wanted`, such as the restart's name in a history file."""
    names = {}
    for name in part.layout.variables:
        spellings = part.layout.spellings(name)
        present = [spelling for spelling in spellings if spelling in part.dims]
        targets = [spelling for spelling in spellings if spelling in wanted]
        if present and targets and not set(present) & set(targets):
            names[present[0]] = targets[0]
    return replace(part, names=names) if names else part


def without_ghosts(part: Part, label: str, inner_sizes: Mapping[str, int]) -> Part:
    """A dimension whose length is already that in `inner_sizes` has no ghost cells, as in a history file."""
    interior = {}
    for dim, size in part.sizes.items():
        low, high = part.layout.dimension(dim).ghost
        if part.layout.dimension(dim).supergrid:
            interior[dim] = slice(1, size, 2)
        elif low + high and size != inner_sizes.get(dim):
            if size <= low + high:
                raise PcanenError(f"{label} has {size} cells along {dim}, all ghosts; mend dimensions.{dim}.ghost")
            interior[dim] = slice(low, size - high)
    return replace(part, interior=interior) if interior else part


def at_current_level(part: Part, label: str, *, in_library: bool) -> Part:
    """Select the time level that is the state. In a library, records are always states of their own."""
    current = {}
    for dim, size in part.sizes.items():
        rule = part.layout.dimension(dim)
        if rule.role != "time_level" or (in_library and Roles(part.stored).of(dim) in RECORDS):
            continue
        number = find_number(part.stored, rule.current)
        if number is None and rule.current is not None:
            raise PcanenError(f"{label} has no {rule.current!r} to tell its time level; mend dimensions.{dim}.current")
        current[dim] = size - 1 if number is None else int(number) - rule.counted_from
        if not 0 <= current[dim] < size:
            raise PcanenError(f"{label} has no time level {number:g} of {dim}; mend dimensions.{dim}.counted_from")
    part = replace(part, current=current) if current else part
    return part if in_library else _with_repeated_records(part)


def _with_repeated_records(part: Part) -> Part:
    """Records that are one time step before the last are time levels of its state."""
    step = find_number(part.stored, part.layout.time_step)
    if step is None:
        return part
    dims = [dim for dim, size in part.roles.sizes.items() if size > 1 and part.roles.of(dim) == "time"]
    times = valid_times(part.roles, dims) if len(dims) == 1 else None
    if times is None:
        return part
    seconds = seconds_of(times)
    if not np.isclose(seconds[-1] - seconds[-2], step, rtol=1e-3):
        return part
    sources = np.minimum(np.arange(len(times)), len(times) - 2)
    return replace(part, repeated_records={dims[0]: sources})
