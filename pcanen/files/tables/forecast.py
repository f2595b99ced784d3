"""What the reading of observations needs to know of the forecast."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.files.coast import TERRAIN_NAMES
from pcanen.files.state_file import StateFile
from pcanen.files.tables.quantities import Meaning
from pcanen.files.tables.sheet import heading_key
from pcanen.geometry.axis import canonical
from pcanen.geometry.grid import Grid
from pcanen.geometry.horizontal import place_horizontally
from pcanen.geometry.levels import at_columns
from pcanen.support import units
from pcanen.support.arrays import Array, Floats

_GRAVITY = 9.80665


class Forecast:
    """The forecast's grid, and what its file says of each variable.

    Attributes:
        attributes: those of every variable in the file, analysed or not.
        aliases: the grid's name for each of the file's horizontal coordinates.
        cartesian_axes: the coordinates that run along an axis which is counted in cells: the axis and the values.
        position: the scalar latitude and longitude of a grid that does not place by them, such as one water column.
        tracers: where in the file each variable is that shares one with others.
    """

    def __init__(self, grid: Grid, file: StateFile | None = None) -> None:
        self.grid, self._file = grid, file
        self._variables: Mapping[Any, Any] = {} if file is None else file.dataset.variables
        self.attributes = {str(name): variable.attrs for name, variable in self._variables.items()}
        self.cartesian_axes = {} if file is None else file.cartesian_axes
        self.aliases = {name: axis for name, (axis, _) in self.cartesian_axes.items()}
        self.aliases |= {} if file is None else file.aliases
        self.position = {} if file is None else file.position
        self.tracers = {} if file is None else file.roles.tracers

    @cached_property
    def _meanings(self) -> dict[str, Meaning]:
        return {name: self._read_meaning(name) for name in self.grid.variables}

    def _read_meaning(self, name: str) -> Meaning:
        """A restart's name, such as WRF's U_2, may say less than the name in the model's other files."""
        spellings = () if self._file is None else self._file.roles.layout.spellings(name)
        return replace(Meaning.of(heading_key(name), self.attributes.get(name, {})), aliases=spellings)

    @cached_property
    def dates(self) -> Array | None:
        """Of its records, if they are in the ordinary calendar."""
        times = None if self._file is None else self._file.times()
        return times if times is not None and times.dtype.kind == "M" else None

    def meaning(self, variable: str) -> Meaning:
        return self._meanings[variable]

    def units(self, variable: str) -> str:
        return self.grid.layers[self.grid.variables[variable][0]].units if self.grid.layers else ""

    @cached_property
    def vertical_axes(self) -> set[str]:
        return {levels.vertical.name for levels in self.grid.verticals.values()}

    def has_depths(self, variable: str) -> bool:
        return variable in self.grid.verticals and "depth" in self.grid.verticals[variable].known

    def is_at_surface(self, variable: str) -> bool:
        """Whether a variable has no levels, or only a scalar height such as 2 m."""
        levels = self.grid.verticals.get(variable)
        return levels is None or (len(levels.axis.values) == 1 and "pressure" not in levels.known)

    def is_along_grid(self, variable: str) -> bool:
        return any(variable in pair for pair in self.grid.vectors)

    def is_component(self, variable: str) -> bool:
        """Whether a variable is one component of a horizontal vector."""
        meaning = self.meaning(variable)
        is_velocity = any(name.endswith((" x", " y")) for name in meaning.quantities)
        is_paired = any(variable in pair for pair in self.grid.vectors + self.grid.compass_vectors)
        return is_paired or is_velocity or bool(meaning.direction)

    def has_field(self, standard_name: str) -> bool:
        """Whether the file has a three-dimensional field with this standard name."""
        fields = (variable for variable in self._variables.values() if variable.ndim >= 3)
        return any(variable.attrs.get("standard_name") == standard_name for variable in fields)

    def ground_altitude(self, variable: str, coordinates: Mapping[str, Floats]) -> Floats | None:
        """The model's ground under each row, in m above sea level. None if the file does not have it."""
        if self._file is None:
            return None
        subgrid = self._file.vector.fields[variable].subgrid
        name = next((name for name in self._terrain_candidates() if subgrid.reaches(name)), None)
        if name is None:
            return None
        stated = str(self.attributes[name].get("units", ""))
        is_geopotential = units.convertible(stated, "m2 s-2") or name.lower() == "phis"
        scale = 1 / _GRAVITY if is_geopotential else units.conversion(stated, "m")[0]
        terrain = np.broadcast_to(subgrid.read(name, {})[0], subgrid.shape).reshape(1, -1) * scale
        given = {canonical(key): positions for key, positions in coordinates.items()}
        count = len(next(iter(given.values())))
        stencil = place_horizontally(self.grid.surfaces[variable], self.grid.centre, given, count)[0]
        return at_columns(terrain, stencil.cells, stencil.weights)[:, 0]

    def _terrain_candidates(self) -> list[str]:
        """Fields with no levels that hold the ground's altitude or geopotential, those with a standard name first."""
        assert self._file is not None
        by_standard_name, by_name = [], []
        for name, attributes in self.attributes.items():
            stated = str(attributes.get("units", ""))
            has_height = not units.stated(stated) or any(units.convertible(stated, unit) for unit in ("m", "m2 s-2"))
            if not has_height or not 1 <= len(self._file.roles.space(name)) <= 2:
                continue
            if attributes.get("standard_name") in ("surface_altitude", "surface_geopotential"):
                by_standard_name.append(name)
            elif re.fullmatch(TERRAIN_NAMES, name.lower()):
                by_name.append(name)
        return by_standard_name + by_name
