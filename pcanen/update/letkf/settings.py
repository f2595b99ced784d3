"""When the update is local, its scheme, and how far apart its nodes are."""

import math
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array
from pcanen.support.errors import one_of, whole
from pcanen.update.letkf.schemes import SCHEMES

DEFAULT_SCHEME = "etkf"
LOCAL_ABOVE = 50_000  # values in a state
_NODES_PER_RADIUS = 2.67
_NODES_PER_RADIUS_BY_LEVEL = 2.0


def choose_update(update: Any, grid: Grid) -> str:
    """The setting `update` as "serial" or "local", where it may also be "auto"."""
    if one_of("update", update, ("serial", "local", "auto")) != "auto":
        return str(update)
    return "local" if grid.size > LOCAL_ABOVE else "serial"


def check_stride(stride: Any) -> int | None:
    return None if stride is None else whole("stride", stride)


def check_scheme(scheme: Any) -> str | None:
    return None if scheme is None else str(one_of("scheme", scheme, SCHEMES))


def _natural_spacing(grid: Grid, radius: float) -> float:
    """The cells over which the weights hardly change, which is a fixed share of `radius`."""
    return max(1.0, min(radius / max(grid.steps) / _NODES_PER_RADIUS, max(grid.stacked_shape[1:])))


def default_stride(grid: Grid, radius: float, vertical_radius: float) -> int | Array:
    """A vertical radius needs nodes on several levels. They are then a little sparser, in cells along each axis."""
    spacing = radius / _NODES_PER_RADIUS_BY_LEVEL
    by_level = math.isfinite(vertical_radius) and grid.stacked_shape[0] > len(grid.variables)
    if not (by_level and max(grid.steps) < spacing < math.inf):
        return int(_natural_spacing(grid, radius))
    return np.round(spacing / np.array(grid.steps), 1)


def pool_width(grid: Grid, radius: float) -> float:
    """In cells. Pools as wide as nodes are apart can cost more accuracy than the interpolation does."""
    spacing = _natural_spacing(grid, radius)
    return min(spacing, max(2.0, spacing / 2))
