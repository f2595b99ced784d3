"""Localization: how far an observation reaches, and how its effect fades."""

import copy
import math

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.scales import Scales
from pcanen.support.arrays import Booleans, Indices
from pcanen.support.errors import PcanenError, one_of, positive

_GASPARI_COHN_REACH = 2 / math.sqrt(0.3)


class Localization:
    """A taper on the Kalman gain, exp(-(d / radius)^2 / 2) by default (the paper's L is `radius`).

    Args:
        grid: distances are in its coordinates: cells by default, km on latitude and longitude.
        radius: `math.inf` for no localization.
        taper: "gaussian", or "gaspari_cohn", which has the same curvature at 0 and ends at 3.65 radii.
        cutoff: the Gaussian is cut at this many radii, where it is 4e-5 by default; `math.inf` for uncut.
        vertical_radius: the radius along the levels, in the units of their axis, or in m or Pa where they
            follow the terrain. By default it is `radius` on a plain three-dimensional grid, and unlimited
            on latitude and longitude or with layers.
        wavelength, large_radius: both, for a two-scale analysis. Waves longer than `wavelength` are
            updated first, with `large_radius`, and the rest then with `radius`.

    A variable with no level, such as sea level, is tapered horizontally only. So is one whose levels do not compare
    with the others', such as a height among pressures.

    >>> round(pcanen.Localization(pcanen.Grid(40), radius=3, taper="gaspari_cohn").cutoff, 2)
    3.65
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

        self.changes: tuple[str, ...] | None = None  # the variables that are reached, if not all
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

    def with_radius(self, radius: float, vertical_radius: float | None = None) -> "Localization":
        """A copy with other radii, and the same taper and large scales; or this one, if its radii are those."""
        vertical_radius = vertical_radius or self.vertical_radius
        if (radius, vertical_radius) == (self.radius, self.vertical_radius):
            return self
        other = copy.copy(self)
        other.radius = positive("radius", radius, infinite=True)
        other.vertical_radius = vertical_radius
        if self.large is not None:
            scales, wide = self.large
            other.large = scales, wide.with_radius(wide.radius, vertical_radius)
        return other

    def for_type(
        self, radius: float | None, vertical_radius: float | None, changes: tuple[str, ...] | None
    ) -> "Localization":
        """The localization of one type of observation. None keeps a setting, and so does `large_radius`."""
        other = copy.copy(self.with_radius(radius or self.radius, vertical_radius))
        other.changes = changes
        if self.large is not None:
            scales, wide = self.large
            other.large = scales, wide.for_type(None, vertical_radius, changes)
        return other

    def may_change(self, variables: Indices) -> Booleans:
        """Whether each of `variables`, counted along the grid's, is reached. -1, which is no one variable, is."""
        reached = [self.changes is None or name in self.changes for name in self.grid.variables]
        return np.array([*reached, True])[variables]
