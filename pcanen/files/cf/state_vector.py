"""Fields stacked as the layers of a state, and the grid that they make."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.files.cf.compass import compass_pairs
from pcanen.files.cf.dimension import Dimension, read_dimension
from pcanen.files.cf.field import Field
from pcanen.files.cf.roles import text
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.files.cf.vectors import grid_angle, vector_pairs
from pcanen.files.cf.vertical import axis_name, describe_vertical
from pcanen.geometry.axis import canonical
from pcanen.geometry.description import PLANE, Layer, Placement, Points, Vertical
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError


class StateVector:
    """Fields in order of name, as states (layers, *horizontal). One with fewer points is padded at the high end."""

    def __init__(self, fields: Mapping[str, Field]) -> None:
        self.fields = {name: fields[name] for name in sorted(fields)}
        self.layers: list[Layer] = []
        self.spans: dict[str, slice] = {}
        for name, field in self.fields.items():
            levels = [None] if field.level is None else field.level.values.tolist()
            self.spans[name] = slice(len(self.layers), len(self.layers) + len(levels))
            self.layers += [Layer(name, level, field.units) for level in levels]
        sizes = np.max([field.subgrid.shape for field in self.fields.values()], axis=0)
        self.shape: tuple[int, ...] = (len(self.layers), *sizes.tolist())

    def cells(self, name: str) -> tuple[slice, ...]:
        """Where a field's block is in a state."""
        return (self.spans[name], *map(slice, self.fields[name].subgrid.shape))

    def select(self, names: Sequence[str]) -> "StateVector":
        return StateVector({name: self.fields[name] for name in names})

    @cached_property
    def subgrids(self) -> list[Subgrid]:
        """The sets of points, with that of the cell centres first."""
        components = {name for pair in self.vectors for name in pair}
        of_each_field = [field.subgrid for field in self.fields.values()]
        of_scalars = {field.subgrid for name, field in self.fields.items() if name not in components}

        def rank(subgrid: Subgrid) -> tuple[bool, bool, int]:
            return subgrid.point_type != "t", subgrid not in of_scalars, -of_each_field.count(subgrid)

        return list(dict.fromkeys(sorted(of_each_field, key=rank)))

    @cached_property
    def vectors(self) -> list[tuple[str | None, str | None]]:
        """The components along the grid of each vector, with None for one that is not in the state."""
        datasets = dict.fromkeys(field.subgrid.roles for field in self.fields.values())
        pairs = [pair for roles in datasets for pair in vector_pairs(roles)]
        pairs = [(x if x in self.fields else None, y if y in self.fields else None) for x, y in pairs]
        return list(dict.fromkeys(pair for pair in pairs if any(pair)))

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The grid's name for each of the dataset's horizontal coordinates."""
        aliases: dict[str, str] = {}
        for subgrid in self.subgrids:
            roles, axes = subgrid.roles, axes_of(subgrid)
            if not (subgrid.rectilinear and _index_axes(subgrid)):
                aliases |= {dim.name: name for name, dim in axes.items() if not name.startswith("grid_l")}
            if not subgrid.spherical:
                by_role = {roles.stated.get(dim.name): name for name, dim in axes.items()}
                aliases |= {role: by_role[role] for role in "xy" if role in by_role and role not in roles.sizes}
            aliases |= dict(zip(subgrid.pair or (), ("lat", "lon"), strict=False))
            aliases |= dict(zip(subgrid.plane_names, PLANE, strict=False))
        return aliases

    def grid(self, mask: Booleans | None, periodic: Sequence[str] | None, record: Record) -> Grid:
        if any(subgrid.tiled and not subgrid.spherical for subgrid in self.subgrids):
            raise PcanenError(
                f"{', '.join(self.fields)}: the files are tiles of one grid, and not all tiles have latitudes and "
                "longitudes; give those of each, as in layout='{grid: grid_spec.tile*.nc}'"
            )
        along_y = {self.fields[y].subgrid for _, y in self.vectors if y is not None}
        points = {
            subgrid: points_of(
                subgrid, record, grid_angle(subgrid, record, subgrid in along_y) if self.vectors else None
            )
            for subgrid in self.subgrids
        }
        verticals: dict[Any, Vertical] = {}
        placements = {}
        for name, field in self.fields.items():
            key = field.subgrid, field.level
            if field.level is not None and key not in verticals:
                verticals[key] = describe_vertical(field.subgrid, field.level, record)
            placements[name] = Placement(points[field.subgrid], verticals.get(key))
        deepest = max(self.fields.values(), key=lambda field: (field.shape[0], field.level is not None))
        return Grid(
            self.shape,
            self._periodic_axes(periodic),
            mask,
            layers=self.layers,
            vertical="level" if deepest.level is None else axis_name(deepest.subgrid.roles, deepest.level),
            placements=placements,
            vectors=self.vectors,
            compass_vectors=compass_pairs({name: field.variable for name, field in self.fields.items()}),
            centre=next(name for name, field in self.fields.items() if field.subgrid is self.subgrids[0]),
        )

    def _periodic_axes(self, periodic: Sequence[str] | None) -> list[bool]:
        centres = self.subgrids[0]
        if periodic is None or centres.tiled:
            return [dim.ring for dim in centres.axes]
        names_by_axis = [{subgrid.names[axis] for subgrid in self.subgrids} for axis in range(len(centres.dims))]
        if isinstance(periodic, str | bool) or set(periodic) - set().union(*names_by_axis):
            raise PcanenError(f"periodic must be a list of some of {list(centres.names)}, not {periodic!r}")
        return [bool(names & set(periodic)) for names in names_by_axis]


def axes_of(subgrid: Subgrid) -> dict[str, Dimension]:
    """A subgrid's axes by the grid's names for them, which are `lat` and `lon` only for true ones."""
    axes = {}
    for dim in subgrid.axes:
        if subgrid.rectilinear or not subgrid.spherical:
            axes[subgrid.roles.geographic.get(dim.coordinate or "", dim.name)] = dim
        elif canonical(dim.name) in ("lat", "lon"):
            axes[f"grid_{canonical(dim.name)}"] = dim
        else:
            axes[dim.name] = dim
    return axes


def points_of(subgrid: Subgrid, record: Record, angle: Floats | None = None) -> Points:
    """The description of a subgrid."""
    if subgrid.rectilinear and (index_axes := _index_axes(subgrid)):
        lat, lon = np.meshgrid(*(dim.values for dim in subgrid.dims), indexing="ij")
        return Points(index_axes, lat, lon)
    axes = axes_of(subgrid)
    bounds = {name: dim.bounds(subgrid.roles) for name, dim in axes.items()}
    positions: Any = None, None
    if subgrid.spherical and not subgrid.rectilinear:
        positions = np.moveaxis(subgrid.positions(record), -1, 0)
    units = {name: dim.units for name, dim in axes.items()}
    for name, own in zip(PLANE, subgrid.plane_names, strict=False):
        units[name] = text(subgrid.roles.variables[own], "units")
    return Points(
        {name: dim.values for name, dim in axes.items()},
        lat=positions[0],
        lon=positions[1],
        bounds={name: edges for name, edges in bounds.items() if edges is not None},
        units=units,
        angular=tuple(name for name, dim in axes.items() if dim.angular),
        angle=angle,
        plane=None if subgrid.plane is None else subgrid.plane[subgrid.dims[0].order],
    )


def _index_axes(subgrid: Subgrid) -> dict[str, Floats] | None:
    """For `lat(y)` and `lon(x)`, the values of y and x, if the grid's order leaves them monotonic."""
    if any(dim.coordinate == dim.name or canonical(dim.name) in ("lat", "lon") for dim in subgrid.dims):
        return None
    axes = {dim.name: read_dimension(subgrid.roles, dim.name, "the dataset").stored[dim.order] for dim in subgrid.dims}
    steps = [np.diff(values) for values in axes.values()]
    return axes if all((step > 0).all() or (step < 0).all() for step in steps) else None
