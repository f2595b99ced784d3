"""One state's files as one CF dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pcanen.files.cf.packing import as_floats
from pcanen.files.cf.roles import Roles
from pcanen.files.cf.subgrid import Subgrid
from pcanen.files.layouts.schema import Layout
from pcanen.files.views.clashes import rename_dimensions, with_own_positions
from pcanen.files.views.part import Part
from pcanen.files.views.tiles import TILE, join_tiles
from pcanen.files.views.tracers import split_tracers
from pcanen.support.errors import PcanenError


@dataclass(frozen=True, eq=False)
class View:
    """The `parts` of one or more files, joined into `dataset`.

    Attributes:
        label: names it in a refusal.
        positions_from: what gave it the positions that its files lack, or "".
    """

    label: str
    layout: Layout
    parts: tuple[Part, ...]
    dataset: xr.Dataset
    positions_from: str = ""

    @property
    def name(self) -> str:
        """The name of its first file."""
        return self.parts[0].file_name

    @property
    def sources(self) -> dict[str, Any]:
        """The path, or the xarray object, of each file by its name."""
        return {part.file_name: part.source for part in self.parts}

    @cached_property
    def roles(self) -> Roles:
        return Roles(self.dataset, layout=self.layout)

    def periodic_axes(self, subgrid: Subgrid) -> list[str] | None:
        """The setting `periodic` that the layout implies, or None if it adds nothing to what the coordinates show."""
        if subgrid.spherical and not subgrid.rectilinear:  # a curvilinear grid wraps only where its ends meet
            return None
        if not set(subgrid.names) & set(self.periodic):
            return None
        return [dim.name for dim in subgrid.dims if dim.ring or dim.name in self.periodic]

    @cached_property
    def periodic(self) -> list[str]:
        """The dimensions that wrap: as the layout states, or because their ghost cells repeat the far side."""
        stated = {str(dim): self.layout.dimension(str(dim)).periodic for dim in self.dataset.sizes}
        return [dim for dim, wraps in stated.items() if wraps or (wraps is None and self._ghosts_wrap(dim))]

    def _ghosts_wrap(self, dim: str) -> bool:
        """Judged on the largest variable that is not all zero there. A staggered twin of `dim` is judged by itself."""
        for part in self.parts:
            if dim not in part.interior:
                continue
            sources, size = part.sources[dim], self.dataset.sizes[dim]
            beyond = np.flatnonzero((sources < 0) | (sources >= size))
            inner = {other: cells for other, cells in part.interior.items() if other != dim}
            names = [name for name in part.dims if dim in part.dims[name] and len(part.dims[name]) > 1]
            for name in sorted(names, key=lambda name: -part.stored[name].size) if beyond.size else ():
                ghosts = part.variable(name).isel({**inner, **part.current, dim: beyond}, missing_dims="ignore")
                far_side = self._at_cells_of(part, name, ghosts, {dim: sources[beyond] % size})
                values = as_floats(ghosts)
                if far_side is not None and np.ptp(np.nan_to_num(values)):
                    return bool(np.array_equal(values, as_floats(far_side), equal_nan=True))
        return False

    def _at_cells_of(self, part: Part, name: str, like: xr.Variable, cells: dict[str, Any]) -> xr.Variable | None:
        """The view's values at `cells`, and along other dimensions at the part's inner cells."""
        variable = self.dataset.variables.get(part.names.get(name, name))
        if variable is None or variable.dtype.kind not in "fiu":
            return None
        inner = {dim: sources[part.interior.get(dim, ...)] for dim, sources in part.sources.items()}
        index = {**inner, **part.repeated_records, **cells}
        return variable.isel({dim: at for dim, at in index.items() if dim in (*like.dims, TILE)}, missing_dims="ignore")

    def with_variables(self, variables: dict[str, xr.Variable], origin: str) -> "View":
        """The view with more static variables, which come from `origin`."""
        if not variables:
            return self
        layout = replace(self.layout, static=(*self.layout.static, *variables))
        return replace(self, dataset=self.dataset.assign(variables), layout=layout, positions_from=origin)


def make_view(subdomains: Sequence[Sequence[Part]], layout: Layout, label: str) -> View:
    """Join the parts in each of `subdomains` side by side, and then merge their variables."""
    joined: list[xr.Dataset] = []
    parts: list[Part] = []
    for number, pieces in enumerate(subdomains):
        dataset, placed = join_tiles(pieces, label)
        if joined:
            earlier = Roles(merge_datasets(joined), layout=layout)
            new_names = rename_dimensions(Roles(dataset, layout=layout), earlier, number)
            if TILE in new_names:
                raise PcanenError(f"{label} lacks some of the tiles like {pieces[0].file_name}; give all its files")
            dataset = with_own_positions(Roles(dataset.rename(new_names), layout=layout), earlier, number)
            placed = [part.with_dimensions(new_names) for part in placed] if new_names else placed
        joined.append(dataset)
        parts += placed
    view = View(label, layout, tuple(parts), merge_datasets(joined))
    dataset = split_tracers(view.roles, label)
    return view if dataset is view.dataset else replace(view, dataset=dataset)


def merge_datasets(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each variable and attribute is taken from the first dataset that has it."""
    if len(datasets) == 1:
        return datasets[0]
    variables: dict[Any, xr.Variable] = {}
    attributes: dict[Any, Any] = {}
    for dataset in datasets:
        variables |= {name: variable for name, variable in dataset.variables.items() if name not in variables}
        attributes = dataset.attrs | attributes
    coordinates = {name for dataset in datasets for name in dataset.coords}
    return xr.Dataset(variables, attrs=attributes).set_coords(list(coordinates))
