"""What a grid is told about where each variable's cells are. Arrays have the variable's own, unpadded sizes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcanen.support.units import same_units

KINDS = {"depth": "m", "height": "m", "pressure": "Pa"}  # the vertical positions that any grid understands
PLANE = ("y", "x")  # the coordinates of a mesh on a map


class Layer(NamedTuple):
    """One horizontal field of a state. `level` is None for a variable without a vertical axis."""

    variable: str
    level: float | None = None
    units: str = ""

    def __str__(self) -> str:
        level = "" if self.level is None else f" at {self.level:g}"
        return f"{self.variable}{level} in {self.units or 'no units'}"

    def matches(self, other: "Layer") -> bool:
        """Whether both are the same field. A level that is not stated agrees with any."""
        level = self.level is None or other.level is None or np.isclose(self.level, other.level, rtol=1e-5)
        return self.variable == other.variable and bool(level) and same_units(self.units, other.units)


@dataclass(frozen=True, eq=False)
class Points:
    """A set of horizontal positions. Variables at the same points share one object.

    Attributes:
        axes: the one or two horizontal axes by name, in order, with their monotonic values (or a count
            from 0). Axes named `lat` and `lon` make a rectilinear grid on the sphere.
        lat, lon: in degrees, when the axes are something else: (rows, columns), or (cells,) on a mesh.
            They may hold anything at masked cells.
        bounds: CF's cell bounds, (cells, 2), of any of the axes.
        units: of any of the axes.
        angular: the axes that are longitudes of their own, as on a rotated pole.
        angle: in radians, anticlockwise from east to the direction of a vector's x component, at these points.
        plane: (cells, 2), the y and x of a mesh's cells on a map. `units` may have theirs.
    """

    axes: Mapping[str, ArrayLike]
    lat: ArrayLike | None = None
    lon: ArrayLike | None = None
    bounds: Mapping[str, ArrayLike] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    angular: tuple[str, ...] = ()
    angle: ArrayLike | None = None
    plane: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Vertical:
    """A variable's vertical axis, whose own values are the `level`s of its layers. One level is an axis too.

    Attributes:
        name, units: the axis's own.
        depth, height, pressure: whichever are known, in m down, m up and Pa. Each is (levels,), or
            (levels, *horizontal) where it differs between columns, with NaN allowed at masked cells.
            Ocean levels are given as depth.
        bounds: CF's cell bounds, (levels, 2), in the axis's own units.
        limits: the two ends of each column (sea surface and floor), (2, *horizontal), measured like the
            first of depth, height and pressure that is given.
        positive: CF's "up" or "down", the way in which the axis's own values rise, if it is stated.
    """

    name: str
    units: str = ""
    depth: ArrayLike | None = None
    height: ArrayLike | None = None
    pressure: ArrayLike | None = None
    bounds: ArrayLike | None = None
    limits: ArrayLike | None = None
    positive: str = ""


class Placement(NamedTuple):
    """Where one variable is. Without `points` it is at the grid's `coordinates`."""

    points: Points | None = None
    vertical: Vertical | None = None
