"""A grid's cells on Matplotlib axes: in the grid's coordinates, in latitude and longitude, or around a pole."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pcanen.geometry.axis import Axis
from pcanen.geometry.metric import degrees_of, wrapped
from pcanen.geometry.repair import widen
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Array, Floats, Indices

_MOST_CELLS = 80_000  # a larger field is thinned, since a map has few more pixels
_MESH_PIXELS = 250  # along each side of the picture of a mesh


class Quadrilaterals(NamedTuple):
    """`corners` is (rows + 1, columns + 1, 2), as (x, y). `cells` is the flat index that each shows, or -1."""

    corners: Floats
    cells: Indices


@dataclass(frozen=True)
class Chart:
    """The plane that a map is drawn in.

    Attributes:
        meridian: the central longitude, or None if the grid is not on the sphere.
        pole: 1 or -1 for the azimuthal equidistant projection around that pole, in degrees from it; else 0.
    """

    meridian: float | None = None
    pole: int = 0

    @classmethod
    def fit(cls, surface: Surface) -> "Chart":
        """Centred opposite the widest gap in longitude, and polar if the cells surround a pole in one hemisphere."""
        if not surface.spherical:
            return cls()
        lat, lon = _sample_positions(surface)
        lon = np.sort(lon % 360)
        gaps = np.diff(lon, append=lon[0] + 360)
        meridian = float(wrapped(lon[gaps.argmax()] + gaps.max() / 2 + 180))
        if gaps.max() < 10:
            meridian = 0.0
        hemisphere = 1 if lat.mean() > 0 else -1
        poleward = hemisphere * lat
        polar = poleward.min() > 15 and poleward.max() > 75 and gaps.max() < 270
        return cls(meridian, hemisphere if polar else 0)

    def project(self, positions: Floats) -> Floats:
        """Positions (..., 2), which are (lat, lon) or else (y, x), as (x, y) in the plane."""
        if self.meridian is None:
            return positions[..., ::-1]
        lat = positions[..., 0]
        east = wrapped(positions[..., 1] - self.meridian)
        if not self.pole:
            return np.stack([self.meridian + east, lat], axis=-1)
        distance = 90 - self.pole * lat
        angle = np.radians(east)
        return np.stack([distance * np.sin(angle), -self.pole * distance * np.cos(angle)], axis=-1)

    def outline_cells(self, surface: Surface) -> Quadrilaterals:
        """The surface's cells in the plane, thinned if there are very many."""
        if surface.mesh:
            return self._rasterize_mesh(surface)
        window = _choose_window(surface)
        cells = np.arange(math.prod(surface.shape)).reshape(surface.shape)[window]
        if surface.rectilinear is not None:
            edges = [_find_edges(axis, part) for axis, part in zip(surface.rectilinear, window, strict=True)]
            if surface.spherical:
                edges[0] = edges[0].clip(-90, 90)
            return Quadrilaterals(self.project(np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1)), cells)
        centres, order = widen(surface.vectors[window])
        padded = np.pad(centres, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
        between_rows = padded[1:] + padded[:-1]
        corners = degrees_of(between_rows[:, 1:] + between_rows[:, :-1])
        return Quadrilaterals(self.project(corners), cells.ravel()[order])

    def _rasterize_mesh(self, surface: Surface) -> Quadrilaterals:
        """Pixels that each show the nearest cell, if that is no further off than its own neighbours are."""
        from scipy.spatial import KDTree

        cells = np.arange(surface.shape[0])[_choose_window(surface)]
        points = self.project(degrees_of(surface.vectors[cells]) if surface.spherical else surface.positions[cells])
        known = np.isfinite(points[:, 0])
        cells, points = cells[known], points[known]
        tree = KDTree(points, balanced_tree=False)
        spacing = tree.query(points, [min(4, len(points))])[0][:, 0]
        margin = np.median(spacing) / 2 or 0.5
        edges = np.linspace(points.min(axis=0) - margin, points.max(axis=0) + margin, _MESH_PIXELS + 1)
        centres = (edges[1:] + edges[:-1]) / 2
        distance, nearest = tree.query(np.stack(np.meshgrid(*centres.T), axis=-1))
        near = distance <= np.maximum(spacing[nearest], margin)
        return Quadrilaterals(np.stack(np.meshgrid(*edges.T), axis=-1), np.where(near, cells[nearest], -1))

    def find_bounds(self, points: Floats) -> Floats:
        """The lower left and upper right of a map of `points`, (..., 2) in the plane."""
        points = points.reshape(-1, 2)
        bounds = np.array([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
        if self._has_seam and np.ptp(bounds[:, 0]) > 340:
            bounds[:, 0] = np.add(self.meridian or 0.0, [-180, 180])
        return bounds + np.where(bounds[1] > bounds[0], 0, [[-0.5], [0.5]])

    def find_aspect(self, bounds: Floats) -> float:
        """The height over the width at which a map keeps shapes at its middle, unless it would be a sliver."""
        width, height = bounds[1] - bounds[0]
        if self._has_seam and width < 360:
            width *= max(math.cos(math.radians(bounds[:, 1].mean())), 0.1)
        return float(np.clip(height / width, 0.15, 4))

    def fill(self, axes: Axes, quadrilaterals: Quadrilaterals, field: Array, cmap: Colormap, norm: Normalize) -> None:
        """Paint each cell by its value in `field`. A cell that lies across the seam is painted at both edges."""
        corners, cells = quadrilaterals
        values = field.ravel()[cells]
        outlines = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]])
        widths = np.ptp(outlines[..., 0], axis=0)
        shown = (cells >= 0) & np.isfinite(widths)
        split = shown & (widths > 180) & self._has_seam
        style: dict[str, Any] = {"cmap": cmap, "norm": norm, "antialiased": False}
        x, y = np.moveaxis(np.nan_to_num(corners), -1, 0)
        axes.pcolormesh(x, y, np.ma.masked_where(split | ~shown, values), **style)
        if split.any():
            eastern = outlines[:, split].swapaxes(0, 1)
            eastern[..., 0] += np.where(eastern[..., 0] < (self.meridian or 0.0), 360, 0)
            both = np.concatenate([eastern, eastern - [360, 0]])
            axes.add_collection(PolyCollection(list(both), array=np.tile(values[split], 2), linewidths=0, **style))

    def outline(self, axes: Axes, quadrilaterals: Quadrilaterals, region: Array) -> None:
        """Draw the edges between the cells in `region` and the others."""
        segments = []
        for corners, cells in (quadrilaterals, (quadrilaterals.corners.swapaxes(0, 1), quadrilaterals.cells.T)):
            inside = region.ravel()[cells]
            parted = (inside[1:] != inside[:-1]) & (cells[1:] >= 0) & (cells[:-1] >= 0)
            segments.append(np.stack([corners[1:-1, :-1][parted], corners[1:-1, 1:][parted]], axis=1))
        edges = np.concatenate(segments)
        across_seam = (np.ptp(edges[..., 0], axis=1) > 180) & self._has_seam
        axes.add_collection(LineCollection(list(edges[~across_seam]), colors="0.25", linewidths=0.5))

    def frame(self, axes: Axes, bounds: Floats, names: list[str]) -> None:
        """Set the limits, and label the coordinates. `names` are those of the grid's axes, the upward one first."""
        axes.set(xlim=bounds[:, 0], ylim=bounds[:, 1])
        if self.meridian is None:
            axes.set(ylabel=names[0], xlabel=names[1])
        elif self.pole:
            axes.set(xticks=[], yticks=[])
            self._draw_graticule(axes, bounds)
        else:
            width, height = bounds[1] - bounds[0]
            axes.xaxis.set_major_locator(_space_degrees(width))
            axes.yaxis.set_major_locator(_space_degrees(height))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: _format_degrees(wrapped(lon), "E", "W")))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda lat, _: _format_degrees(lat, "N", "S")))

    @property
    def _has_seam(self) -> bool:
        return self.meridian is not None and not self.pole

    def _draw_graticule(self, axes: Axes, bounds: Floats) -> None:
        """Parallels and meridians around a pole, each labelled where it first lies well inside the map."""
        reach = float(np.hypot(*np.abs(bounds).max(axis=0)))
        distances = np.asarray(_space_degrees(reach).tick_values(0, reach))[1:]
        around = (self.meridian or 0.0) + np.linspace(20, 380, 361)
        inward = self.pole * np.linspace(90 - reach, 90, 200)
        lines = {}
        for lat in self.pole * (90 - distances):
            lines[_format_degrees(lat, "N", "S")] = np.broadcast_arrays(lat, around)
        for lon in range(-135, 181, 45):
            lines[_format_degrees(lon, "E", "W")] = np.broadcast_arrays(inward, lon)
        margin = 0.06 * (bounds[1] - bounds[0])
        for label, positions in lines.items():
            points = self.project(np.stack(positions, axis=-1))
            axes.plot(*points.T, color="0.55", linewidth=0.5)
            inside = ((points > bounds[0] + margin) & (points < bounds[1] - margin)).all(axis=1)
            if inside.sum() > 10:
                x, y = points[inside][0]
                axes.text(x, y, label, ha="center", va="center", size=8)


def _choose_window(surface: Surface) -> tuple[slice, ...]:
    """Every so many cells along each axis, so that no more than `_MOST_CELLS` are left."""
    stride = math.ceil((math.prod(surface.shape) / _MOST_CELLS) ** (1 / len(surface.shape)))
    return tuple(slice(None, None, min(stride, max(size // 2, 1))) for size in surface.shape)


def _sample_positions(surface: Surface) -> tuple[Floats, Floats]:
    """Latitudes and longitudes that span a spherical surface. The two need not pair up."""
    if surface.rectilinear is not None:
        lat, lon = surface.rectilinear
        return np.array(lat.extent), np.linspace(*lon.extent, 73)
    positions = degrees_of(surface.vectors[_choose_window(surface)]).reshape(-1, 2)
    positions = positions[np.isfinite(positions[:, 0])]
    return positions[:, 0], positions[:, 1]


def _find_edges(axis: Axis, part: slice) -> Floats:
    """The edges of the cells in `part`, in the axis's order: midway between them, and its extent at the ends."""
    centres = axis.values[part]
    first, last = axis.extent if centres[-1] >= centres[0] else axis.extent[::-1]
    return np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])


def _space_degrees(span: float) -> MaxNLocator:
    """Ticks every 30 or 60 degrees on a wide map, and at round numbers on a narrow one."""
    if span > 100:
        return MaxNLocator(6, steps=[1, 3, 6, 10])
    return MaxNLocator(5, steps=[1, 2, 5, 10])


def _format_degrees(value: Any, positive: str, negative: str) -> str:
    size = round(abs(float(value)), 8)
    if size in (0, 180):
        return f"{size:g}°"
    return f"{size:g}°{positive if value > 0 else negative}"
