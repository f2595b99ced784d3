"""When the update is local, its scheme, and how far apart its nodes are."""

from typing import Any

from pcanen.geometry.grid import Grid
from pcanen.support.errors import one_of, whole
from pcanen.update.letkf.schemes import SCHEMES

DEFAULT_SCHEME = "etkf"
LOCAL_ABOVE = 50_000  # values in a state
_NODES_PER_RADIUS = 2.67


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


def default_stride(grid: Grid, radius: float) -> int:
    return int(_natural_spacing(grid, radius))


def pool_width(grid: Grid, radius: float) -> float:
    """In cells. Pools as wide as nodes are apart can cost more accuracy than the interpolation does."""
    spacing = _natural_spacing(grid, radius)
    return min(spacing, max(2.0, spacing / 2))
