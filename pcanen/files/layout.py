"""How a dataset's gridded variables map onto a grid's states, and back."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pcanen.errors import PcanenError, first_line
from pcanen.files.dates import seasons_of
from pcanen.files.dimensions import role, standard_order
from pcanen.geometry.grid import Grid, Layer


def gridded(dataset: xr.Dataset) -> list[str]:
    """The variables that could be analysed: real numbers, packed or not, that vary in space."""
    bounds = {own.attrs.get("bounds") for own in dataset.variables.values()}

    def suits(name: str, own: xr.DataArray) -> bool:
        packed = {"scale_factor", "add_offset"} & own.encoding.keys()
        real = own.dtype.kind == "f" and (np.dtype(own.encoding.get("dtype", own.dtype)).kind == "f" or bool(packed))
        spatial = any(size > 1 and role(dataset, dim) != "time" for dim, size in own.sizes.items())
        return real and spatial and name not in bounds and not name.endswith(("_bnds", "_bounds"))

    return sorted(str(name) for name, own in dataset.data_vars.items() if suits(str(name), own))


class Layout:
    """The variables `names` of a dataset, as states (layers, *horizontal) in a standard order.

    Dimensions of length 1 are passed over, and time counts the states. The horizontal dimensions are
    those of the largest variable; a variable on others (a staggered one) is left out and listed in `skipped`.
    """

    def __init__(self, dataset: xr.Dataset, names: Sequence[str], owner: str, record: Hashable | None = None) -> None:
        self.dataset, self.owner = dataset, owner
        if absent := [name for name in names if name not in gridded(dataset)]:
            raise PcanenError(f"{owner} has no gridded variable {absent[0]!r}; it has {gridded(dataset)}")
        if not names:
            raise PcanenError(f"{owner} has no gridded floating-point variable; check the file")
        largest = max((dataset[name] for name in names), key=lambda own: own.size)
        roles = {
            dim: "time" if dim == record else role(dataset, dim) for dim, size in largest.sizes.items() if size > 1
        }
        self.records = [dim for dim in roles if roles[dim] == "time"]
        self.count = math.prod(dataset.sizes[dim] for dim in self.records)
        rank = {"vertical": 0, "other": 1, "lat": 2, "lon": 3}
        space = sorted(sorted(set(roles) - set(self.records), key=str, reverse=True), key=lambda dim: rank[roles[dim]])
        if len(space) > 3:
            raise PcanenError(f"{owner} has {largest.name} on {space}; keep time and at most three of space")
        self.horizontal = space[1:] if len(space) > 1 and roles[space[0]] == "vertical" else space[-2:]
        self._orders = {dim: standard_order(dataset, dim, owner) for dim in self.horizontal}
        self._names = [roles[dim] if roles[dim] in ("lat", "lon") else str(dim) for dim in self.horizontal]

        self.verticals: dict[str, list[Hashable]] = {}
        self.layers: list[Layer] = []
        for name in sorted(names):
            own = dataset[name]
            extra = [
                dim for dim, size in own.sizes.items() if size > 1 and dim not in (*self.horizontal, *self.records)
            ]
            if len(extra) <= 1 and {*self.horizontal, *self.records} <= set(own.dims):
                self.verticals[name] = extra
                self._orders |= {dim: standard_order(dataset, dim, owner) for dim in extra}
                levels = self._orders[extra[0]][1].tolist() if extra else [None]
                self.layers += [Layer(name, level, str(own.attrs.get("units", ""))) for level in levels]
        self.variables = list(self.verticals)
        self.skipped = [name for name in names if name not in self.verticals]

    def grid(
        self, mask: NDArray[np.bool_] | None = None, periodic: Sequence[str] | None = None, record: int = -1
    ) -> Grid:
        """`periodic` names the dimensions that wrap. By default they are longitudes that go right round,
        and coordinates with an attribute `periodic` or `modulo`."""
        dims = [str(dim) for dim in self.horizontal]
        if periodic is not None and (isinstance(periodic, str | bool) or set(periodic) - set(dims)):
            raise PcanenError(f"periodic must be a list of some of {dims}, not {periodic!r}")
        wraps = [self._orders[dim][2] if periodic is None else dim in periodic for dim in self.horizontal]
        coordinates = {name: self._orders[dim][1] for name, dim in zip(self._names, self.horizontal, strict=True)}
        vertical = next((str(extra[0]) for extra in self.verticals.values() if extra), "level")
        shape = (len(self.layers), *map(len, coordinates.values()))
        return Grid(shape, wraps, mask, coordinates, layers=self.layers, vertical=vertical)

    @property
    def aliases(self) -> dict[str, str]:
        """The grid's name for each horizontal dimension of the dataset."""
        return dict(zip(map(str, self.horizontal), self._names, strict=True))

    def seasons(self) -> NDArray[np.float64] | None:
        """Each state's date as a fraction of the year, if the dataset has dates."""
        times = self.times()
        return None if times is None else seasons_of(times)

    def members(self) -> NDArray[np.intp] | None:
        """Each record's ensemble member, counted from 0, if there is a member dimension."""
        return None

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The limits of the variables that have any."""
        return {}

    def fields(self, state: NDArray[Any], record: int = -1) -> xr.Dataset:
        """`state` as a dataset of plain floats, on the coordinates of one record."""
        return self.write(np.nan_to_num(state))[self.variables].where(self.dataset[self.variables].notnull())

    def times(self) -> NDArray[Any] | None:
        """Each record's valid time."""
        for name, coordinate in self.dataset.coords.items():
            fits = list(coordinate.dims) == self.records or (self.count == coordinate.size == 1)
            if fits and "reference" not in str(name) and seasons_of(coordinate.values.ravel()) is not None:
                return coordinate.values.ravel()
        return None

    def read(self, rows: NDArray[np.intp]) -> NDArray[Any]:
        """States (len(rows), layers, *horizontal), NaN where missing. Only those rows leave the disk."""
        sizes = [self.dataset.sizes[dim] for dim in self.records] or [1]
        picks = {
            dim: xr.Variable("_row", at) for dim, at in zip(self.records, np.unravel_index(rows, sizes), strict=False)
        }
        fields = []
        for name, vertical in self.verticals.items():
            dims = [*vertical, *self.horizontal]
            try:
                own = self.dataset[name].variable.isel(picks).load()
            except (OSError, RuntimeError) as error:
                raise PcanenError(
                    f"cannot read {name} from {self.owner} ({first_line(error)}); check the file"
                ) from None
            values = own.transpose(..., *(["_row"] if picks else []), *dims).values
            values = values.reshape(-1, *(own.sizes[dim] for dim in dims))
            for axis, dim in enumerate(dims, start=1):
                if (np.diff(self._orders[dim][0]) != 1).any():
                    values = values.take(self._orders[dim][0], axis)
            fields.append(values if vertical else values[:, None])
        states = np.concatenate(fields, axis=1)
        states[~(np.abs(states) < 1e19)] = np.nan  # NetCDF's default fill, and 1e20, need no attribute
        return states if picks else np.repeat(states, len(rows), axis=0)

    def write(self, state: NDArray[Any], records: Sequence[int] | None = None) -> xr.Dataset:
        """A copy of a one-state dataset with the values of `state`, where that is not NaN."""
        result, start = self.dataset.copy(), 0
        for name, vertical in self.verticals.items():
            own, dims = self.dataset[name], [*vertical, *self.horizontal]
            shape = [own.sizes[dim] for dim in dims]
            stop = start + (shape[0] if vertical else 1)
            values = np.empty(shape)
            values[np.ix_(*(self._orders[dim][0] for dim in dims))] = state[start:stop].reshape(shape)
            values = xr.Variable(dims, values).set_dims(own.sizes).transpose(*own.dims).values
            result[name] = own.copy(data=np.where(np.isnan(values), own.values, values).astype(own.dtype))
            start = stop
        return result

    def check_same(self, other: "Layout") -> None:
        """Refuse a layout with another grid, other levels or other units, naming both."""
        both, grids = f"{self.owner} and {other.owner}", (self.grid(), other.grid())
        if grids[0].shape != grids[1].shape or grids[0].spherical != grids[1].spherical:
            one, two = (dict(zip(grid.dims, grid.shape, strict=True)) for grid in grids)
            raise PcanenError(f"{both} are on different grids, {one} and {two}; regrid one of them")
        for axis, second in zip(grids[0].axes, grids[1].axes, strict=True):
            if not axis.matches(second.values):
                raise PcanenError(f"{both} have different {axis.name} coordinates; regrid one of them")
        for layer, counterpart in zip(self.layers, other.layers, strict=True):
            if not layer.matches(counterpart):
                raise PcanenError(f"{both} disagree: {layer} against {counterpart}; convert one of them")
