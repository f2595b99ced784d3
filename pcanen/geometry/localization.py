"""Localization: how far an observation reaches, and how its effect fades."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError, one_of, positive
from pcanen.geometry.grid import Axis, Grid
from pcanen.geometry.interpolation import Sites
from pcanen.geometry.scales import Scales
from pcanen.kernels.taper import EARTH_RADIUS, footprints

_BATCH_ENTRIES = 2**22  # observation-point pairs held at once
_GASPARI_COHN_REACH = 2 / math.sqrt(0.3)
_POINT = Axis("", np.zeros(1), 0.0)
Footprints = tuple[NDArray[np.intp], NDArray[np.intp], NDArray[Any]]  # sparse rows: starts, points, tapers


class Localization:
    """A taper on the Kalman gain, exp(-(d / radius)^2 / 2) by default (the paper's L is `radius`).

    Args:
        grid: distances are in its coordinates: cells by default, km on latitude and longitude.
        radius: `math.inf` for no localization.
        taper: "gaussian", or "gaspari_cohn", which has the same curvature at 0 and ends at 3.65 radii.
        cutoff: the Gaussian is cut at this many radii, where it is 4e-5 by default; `math.inf` for uncut.
        vertical_radius: the radius along the levels. By default it is `radius` on a plain
            three-dimensional grid, and unlimited on latitude and longitude or with layers.
        wavelength, large_radius: both, for a two-scale analysis. Waves longer than `wavelength` are
            updated first, with `large_radius`, and the rest then with `radius`.
    """

    def __init__(
        self,
        grid: Grid,
        radius: float,
        taper: str = "gaussian",
        *,
        cutoff: float = 4.5,
        vertical_radius: float | None = None,
        wavelength: float | None = None,
        large_radius: float | None = None,
    ) -> None:
        if not isinstance(grid, Grid):
            raise PcanenError(f"grid must be a pcanen.Grid, not {type(grid).__name__}")
        self.grid = grid
        self.radius = positive("radius", radius, infinite=True)
        self.taper = one_of("taper", taper, ("gaussian", "gaspari_cohn"))
        cutoff = positive("cutoff", cutoff, infinite=True)
        self.cutoff = min(cutoff, 40.0) if taper == "gaussian" else _GASPARI_COHN_REACH  # exp underflows at 39
        if vertical_radius is None:
            vertical_radius = math.inf if grid.spherical or grid.layers else radius
        self.vertical_radius = positive("vertical_radius", vertical_radius, infinite=True)

        self.large: tuple[Scales, Localization] | None = None
        if (wavelength is None) != (large_radius is None):
            raise PcanenError("a two-scale analysis needs both wavelength and large_radius; give both or neither")
        if wavelength is not None:
            scales = Scales(grid, wavelength, oversampling=4)
            wide = positive("large_radius", large_radius, infinite=True)
            self.large = (
                scales,
                Localization(scales.coarse, wide, taper, cutoff=cutoff, vertical_radius=vertical_radius),
            )

    def __repr__(self) -> str:
        return f"Localization({self.grid}, radius={self.radius:g}, taper={self.taper!r})"

    def with_radius(self, radius: float) -> "Localization":
        """A copy with another horizontal radius, and the same taper, vertical radius and large scales."""
        other = copy.copy(self)
        other.radius = positive("radius", radius, infinite=True)
        return other

    def footprints(self, sites: Sites, dtype: np.dtype[Any]) -> Iterator[tuple[slice, Footprints]]:
        """The taper around each site, for consecutive batches of sites small enough to hold."""
        rows, columns = (_POINT, *self.grid.horizontal)[-2:]
        positions = np.zeros((len(sites), 2))
        positions[:, -sites.positions.shape[1] :] = sites.positions
        reaches = self._reaches(positions[:, 0])
        windows = np.stack(
            [_window(rows, positions[:, 0], reaches[0]), _window(columns, positions[:, 1], reaches[1])], 1
        )
        totals = np.cumsum(windows[:, 0, 1] * windows[:, 1, 1] * len(self.grid.levels))
        edges = [0, *(np.flatnonzero(np.diff(totals // _BATCH_ENTRIES)) + 1), len(sites)]
        for batch in map(slice, edges[:-1], edges[1:]):
            vertical = self._vertical(sites.levels[batch])
            most = int(np.sum(windows[batch, :, 1].prod(axis=1) * (vertical <= self.cutoff**2).sum(axis=1)))
            starts, points, tapers = (
                np.empty(len(vertical) + 1, np.intp),
                np.empty(most, np.intp),
                np.empty(most, dtype),
            )
            axes, periods = (rows.values, columns.values), (rows.period, columns.period)
            shape = self.grid.spherical, self.radius, self.cutoff, self.taper == "gaussian"
            footprints(vertical, positions[batch], windows[batch], axes, periods, *shape, starts, points, tapers)
            yield batch, (starts, points[: starts[-1]], tapers[: starts[-1]])

    def _reaches(self, latitudes: NDArray[np.float64]) -> tuple[Any, Any]:
        """How far the cutoff lies along each horizontal axis, in that axis's coordinate."""
        reach = self.cutoff * self.radius * (1 + 1e-9)
        if not self.grid.spherical:
            return reach, reach
        angle = min(reach / EARTH_RADIUS, math.pi)
        over_pole = np.abs(latitudes) + math.degrees(angle) >= 90
        ratio = np.minimum(math.sin(angle) / np.maximum(np.cos(np.radians(latitudes)), 1e-12), 1)
        return math.degrees(angle), np.where(over_pole, 180.0, np.degrees(np.arcsin(ratio)))

    def _vertical(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Squared distance to each layer, in vertical radii; 0 where either has no level."""
        distance = np.abs(levels[:, None] - self.grid.levels)
        if self.grid.vertical_period:
            distance = np.minimum(distance, self.grid.vertical_period - distance)
        return np.nan_to_num(distance / self.vertical_radius) ** 2


def _window(axis: Axis, centres: NDArray[np.float64], reach: Any) -> NDArray[np.intp]:
    """The first index and the number of the cells within `reach` of each centre, each cell at most once."""
    sign, values = axis.rising()
    size = values.size
    if axis.period:
        values = np.concatenate([values - axis.period, values, values + axis.period])
    first = np.searchsorted(values, sign * centres - reach, "left")
    count = np.searchsorted(values, sign * centres + reach, "right") - first
    return np.stack([first % size, np.minimum(count, size)], axis=1)
