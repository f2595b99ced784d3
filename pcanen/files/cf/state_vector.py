"""Fields stacked as the layers of a state, and the grid that they make."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.arrays import Booleans, Floats
from pcanen.errors import PcanenError
from pcanen.files.cf.compass import compass_pairs
from pcanen.files.cf.dimension import Dimension, dimension
from pcanen.files.cf.field import Field
from pcanen.files.cf.subgrid import Record, Subgrid
from pcanen.files.cf.vectors import angle, vector_pairs
from pcanen.files.cf.vertical import vertical
from pcanen.geometry.axis import canonical
from pcanen.geometry.description import Layer, Placement, Points, Vertical
from pcanen.geometry.grid import Grid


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

    @cached_property
    def subgrids(self) -> list[Subgrid]:
        """The sets of points, with that of the cell centres first."""
        everyone = [field.subgrid for field in self.fields.values()]
        scalars = {field.subgrid for name, field in self.fields.items() if not any(name in own for own in self.vectors)}
        ranked = sorted(everyone, key=lambda own: (own.point_type != "t", own not in scalars, -everyone.count(own)))
        return list(dict.fromkeys(ranked))

    @cached_property
    def vectors(self) -> list[tuple[str | None, str | None]]:
        """The components along the grid of each vector, with None for one that is not in the state."""
        datasets = dict.fromkeys(field.subgrid.roles for field in self.fields.values())
        pairs = [
            [name if name in self.fields else None for name in own] for roles in datasets for own in vector_pairs(roles)
        ]
        return list(dict.fromkeys((x, y) for x, y in pairs if x or y))

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The grid's name for each of the dataset's horizontal coordinates."""
        names: dict[str, str] = {}
        for subgrid in self.subgrids:
            if not (subgrid.rectilinear and _own_axes(subgrid)):
                names |= {dim.name: label for label, dim in axes_of(subgrid).items() if not label.startswith("grid_l")}
            if not subgrid.spherical:
                stated = {subgrid.roles.stated.get(dim.name): label for label, dim in axes_of(subgrid).items()}
                names |= {role: stated[role] for role in "xy" if role in stated and role not in subgrid.roles.sizes}
            names |= dict(zip(subgrid.pair or (), ("lat", "lon"), strict=False))
        return names

    def grid(self, mask: Booleans | None, periodic: Sequence[str] | None, record: Record) -> Grid:
        points = {subgrid: points_of(subgrid, record, turned=bool(self.vectors)) for subgrid in self.subgrids}
        verticals: dict[Any, Vertical] = {}
        placements = {}
        for name, field in self.fields.items():
            key = field.subgrid, field.level
            if field.level is not None and key not in verticals:
                verticals[key] = vertical(field.subgrid, field.level, record)
            placements[name] = Placement(points[field.subgrid], verticals.get(key))
        deepest = max(self.fields.values(), key=lambda own: (own.shape[0], own.level is not None))
        return Grid(
            self.shape,
            self._wraps(periodic),
            mask,
            layers=self.layers,
            vertical="level" if deepest.level is None else deepest.level.name,
            placements=placements,
            vectors=self.vectors,
            compass_vectors=compass_pairs({name: field.variable for name, field in self.fields.items()}),
            centre=next(name for name, field in self.fields.items() if field.subgrid is self.subgrids[0]),
        )

    def _wraps(self, periodic: Sequence[str] | None) -> list[bool]:
        if periodic is None:
            return [dim.ring for dim in self.subgrids[0].dims]
        names = [{subgrid.names[axis] for subgrid in self.subgrids} for axis in range(len(self.shape) - 1)]
        if isinstance(periodic, str | bool) or set(periodic) - set().union(*names):
            raise PcanenError(f"periodic must be a list of some of {list(self.subgrids[0].names)}, not {periodic!r}")
        return [bool(own & set(periodic)) for own in names]


def axes_of(subgrid: Subgrid) -> dict[str, Dimension]:
    """A subgrid's axes by the grid's names for them, which are `lat` and `lon` only for true ones."""
    axes = {}
    for dim in subgrid.dims:
        role = subgrid.roles.geographic.get(dim.coordinate or "")
        if subgrid.rectilinear or not subgrid.spherical:
            axes[role or dim.name] = dim
        else:
            axes[f"grid_{canonical(dim.name)}" if canonical(dim.name) in ("lat", "lon") else dim.name] = dim
    return axes


def points_of(subgrid: Subgrid, record: Record, *, turned: bool = False) -> Points:
    """The description of a subgrid. With `turned` it has the grid's angle, if that is known."""
    axes = axes_of(subgrid)
    if subgrid.rectilinear and (own := _own_axes(subgrid)):
        lat, lon = np.meshgrid(*(dim.values for dim in subgrid.dims), indexing="ij")
        return Points(own, lat, lon)
    bounds = {label: dim.bounds(subgrid.roles) for label, dim in axes.items()}
    listed = subgrid.spherical and not subgrid.rectilinear
    positions: Any = np.moveaxis(subgrid.positions(record), -1, 0) if listed else (None, None)
    return Points(
        {label: dim.values for label, dim in axes.items()},
        lat=positions[0],
        lon=positions[1],
        bounds={label: own for label, own in bounds.items() if own is not None},
        units={label: dim.units for label, dim in axes.items()},
        angular=tuple(label for label, dim in axes.items() if dim.angular),
        angle=angle(subgrid, record) if turned else None,
    )


def _own_axes(subgrid: Subgrid) -> dict[str, Floats] | None:
    """For `lat(y)` and `lon(x)`, the values of y and x, if the grid's order leaves them monotonic."""
    if any(dim.coordinate == dim.name or canonical(dim.name) in ("lat", "lon") for dim in subgrid.dims):
        return None
    axes = {dim.name: dimension(subgrid.roles, dim.name, "the dataset").stored[dim.order] for dim in subgrid.dims}
    return axes if all(abs(np.sign(np.diff(own)).sum()) == len(own) - 1 for own in axes.values()) else None
