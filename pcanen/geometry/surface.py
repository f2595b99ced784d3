"""One set of horizontal points, checked: where they are, and how far apart."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pcanen.geometry import repair
from pcanen.geometry.axis import Axis, canonical, checked_axis
from pcanen.geometry.description import Points
from pcanen.geometry.metric import EARTH_RADIUS, degrees_of, unit_vectors
from pcanen.support.arrays import Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats

LONE_CELL = 0.25  # degrees across a cell that has no bounds and no neighbour
_WIDEST_SEAM = 12  # steps between the ends of an axis that goes round, with its halo


class Surface:
    """`Points` on a grid. `land` is the mask of their variables' layers, or None.

    Attributes:
        axes: the points' own axes.
        spherical: whether positions are latitudes and longitudes.
        mesh: whether they are a line of cells that may lie anywhere.
        plane: a mesh's y and x, (cells, 2), or None. They are its positions, unless it is spherical.
    """

    def __init__(self, points: Points, periodic: tuple[bool, ...]) -> None:
        if len(points.axes) != len(periodic):
            raise PcanenError(f"the axes {list(points.axes)} do not fit {len(periodic)} horizontal dimensions")
        self.points, self.periodic = points, periodic
        axes = [
            checked_axis(name, values, wraps, points.bounds.get(name), name in points.angular)
            for (name, values), wraps in zip(points.axes.items(), periodic, strict=True)
        ]
        names = [canonical(axis.name) for axis in axes]
        if names == ["lon", "lat"]:
            raise PcanenError(f"the axes are {list(points.axes)}; put latitude and then longitude last")
        self.axes = _with_lone_cells(axes)
        self.shape = tuple(axis.values.size for axis in axes)
        self._given = None
        if points.lat is not None or points.lon is not None:
            self._given = np.stack([self._field("lat", points.lat), self._field("lon", points.lon)], axis=-1)
        self.spherical = self._given is not None or names == ["lat", "lon"]
        self.plane = None if points.plane is None else floats("the mesh's y and x", points.plane).astype(np.float64)
        self.mesh = len(axes) == 1 and (self.spherical or self.plane is not None)
        self.angle = None if points.angle is None else self._field("angle", points.angle)
        self.sea = np.ones(self.shape, bool)

    def _field(self, name: str, given: Any) -> Floats:
        values = floats(f"coordinate {name}", np.nan if given is None else given)
        if values.shape != self.shape:
            raise PcanenError(f"coordinate {name} has shape {values.shape} for cells of shape {self.shape}; mend it")
        return values.astype(np.float64)

    @property
    def window(self) -> tuple[slice, ...]:
        """These points within the grid's horizontal shape, which may be padded."""
        return tuple(slice(size) for size in self.shape)

    @cached_property
    def _trusted(self) -> Booleans:
        assert self._given is not None
        return repair.find_trusted(self._given, self.sea)

    @cached_property
    def rectilinear(self) -> tuple[Axis, ...] | None:
        """The axes whose product the positions are, or None if there are none."""
        if self.mesh:
            return None
        if self._given is None:
            return self.axes
        lines = repair.separate_axes(self._given, self._trusted)
        if lines is None:
            return None
        return _with_lone_cells(list(map(checked_axis, ("lat", "lon"), lines, self.periodic)))

    @cached_property
    def vectors(self) -> Floats:
        """On the sphere, the points as unit vectors (*shape, 3); NaN over land whose position is unknown."""
        if self.rectilinear is not None:
            return unit_vectors(self.positions)
        assert self._given is not None
        vectors = unit_vectors(np.where(self._trusted[..., None], self._given, np.nan))
        if not self.mesh and not self._trusted.all():
            vectors = repair.extrapolate(vectors)
        lost = np.isnan(vectors[..., 0]) & self.sea
        if lost.any():
            raise PcanenError(
                f"{lost.sum()} cells hold data but have no latitude and longitude in degrees, the first at index "
                f"{tuple(np.argwhere(lost)[0].tolist())}; mend the coordinates, or mask those cells"
            )
        return vectors

    @cached_property
    def positions(self) -> Floats:
        """(*shape, coordinates), all finite: land with no position takes that of a cell nearby."""
        if self.rectilinear is not None:
            return np.stack(np.meshgrid(*(axis.values for axis in self.rectilinear), indexing="ij"), axis=-1)
        if self._given is None:
            assert self.plane is not None
            if lost := np.count_nonzero(np.isnan(self.plane).any(axis=1) & self.sea):
                raise PcanenError(f"{lost} cells hold data but have no x and y; mend those, or mask the cells")
            return repair.filled(self.plane)
        if self._trusted.all():
            return self._given
        return repair.filled(np.where(self._trusted[..., None], self._given, degrees_of(self.vectors)))

    def positions_at(self, indices: tuple[Indices, ...]) -> Floats:
        """The positions of some cells, by their index along each axis. Padding has its neighbour's."""
        inside = tuple(np.minimum(index, size - 1) for index, size in zip(indices, self.shape, strict=True))
        if self.rectilinear is None:
            return self.positions[inside]
        return np.stack([axis.values[index] for axis, index in zip(self.rectilinear, inside, strict=True)], axis=-1)

    @cached_property
    def steps(self) -> list[float]:
        """The mean distance between cells along each axis; on a mesh, between neighbours."""
        if self.mesh:
            from pcanen.geometry.mesh import mean_spacing

            return [mean_spacing(EARTH_RADIUS * self.vectors if self.spherical else self.positions) or 1.0]
        if self.rectilinear is None:
            chords = [repair.lengths(np.diff(self.vectors, axis=axis)) for axis in (0, 1)]
            known = [lengths[np.isfinite(lengths)] for lengths in chords]
            steps = [float(2 * EARTH_RADIUS * np.arcsin(lengths / 2).sum()) / max(lengths.size, 1) for lengths in known]
        else:
            steps = [axis.step for axis in self.rectilinear]
            if self.spherical:
                shrink = float(np.cos(np.radians(self.rectilinear[0].values)).mean())
                steps = [math.radians(steps[0]) * EARTH_RADIUS, math.radians(steps[1]) * EARTH_RADIUS * shrink]
        return [step or max(steps) or 1.0 for step in steps]

    def check_periodic(self) -> None:
        """Refuse to join the ends of a curvilinear axis that are far apart on the globe: there is no such distance."""
        for index, axis in enumerate(self.axes):
            if axis.period and self.rectilinear is None and not self.mesh:
                lines = np.moveaxis(self.vectors, index, 0)
                gaps = repair.lengths(lines[0] - lines[-1])
                known = gaps[np.isfinite(gaps)]
                if known.size and EARTH_RADIUS * np.median(known) > _WIDEST_SEAM * self.steps[index]:
                    raise PcanenError(f"the ends of {axis.name} do not meet on the globe; do not make it periodic")

    def mismatch(self, other: "Surface") -> str | None:
        """The coordinates in which `other` differs by more than a hundredth of a cell, or None."""
        if self.shape != other.shape or self.spherical != other.spherical:
            return "horizontal grids"
        if not self.spherical and self.plane is not None and other.plane is not None:
            rounding = 1e-7 * np.nanmax(np.abs(self.plane))  # of single precision
            return "x and y" if (np.abs(self.plane - other.plane) > max(self.steps[0] / 100, rounding)).any() else None
        if self._given is None and other._given is None:
            pairs = zip(self.axes, other.axes, strict=True)
            return next((f"{axis.name} coordinates" for axis, second in pairs if not axis.matches(second.values)), None)
        one, two = (surface.positions if surface._given is None else surface._given for surface in (self, other))
        compared = repair.plausible(one) & repair.plausible(two) & self.sea & other.sea
        if np.array_equal(one[compared], two[compared]):
            return None
        apart = EARTH_RADIUS * repair.lengths(unit_vectors(one[compared]) - unit_vectors(two[compared]))
        rounding = 0.005  # km: a longitude in single precision
        return "latitudes and longitudes" if apart.max() > max(min(self.steps) / 100, rounding) else None


def _with_lone_cells(axes: list[Axis]) -> tuple[Axis, ...]:
    """Give an axis of one cell, without bounds, the width of the other axis's cells."""
    geographic = [canonical(axis.name) in ("lat", "lon") for axis in axes]
    width = max(axis.step for axis in axes) if len(set(geographic)) == 1 else 0.0
    for index, axis in enumerate(axes):
        half = (width or LONE_CELL * geographic[index]) / 2
        if axis.values.size == 1 and axis.ends is None and half:
            axes[index] = axis._replace(ends=(axis.values[0] - half, axis.values[0] + half))
    return tuple(axes)
