"""Reading the `coordinates` that a user gives a grid."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pcanen.geometry.axis import canonical
from pcanen.geometry.description import PLANE, Points
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError, floats

_DEFAULT_NAMES = ("z", "y", "x")


def parse_coordinates(
    coordinates: Mapping[str, ArrayLike] | None, sizes: tuple[int, ...], layered: bool
) -> tuple[Points, tuple[str, Floats] | None]:
    """The horizontal points, and the name and values of the vertical axis if one of `sizes` is that."""
    if coordinates is None:
        coordinates = dict(zip(_DEFAULT_NAMES[-len(sizes) :], map(np.arange, sizes), strict=True))
    if not isinstance(coordinates, Mapping):
        raise PcanenError(f"coordinates must map {len(sizes)} axis names to their values")
    axes = {name: floats(f"coordinate {name}", values) for name, values in coordinates.items()}
    names = {canonical(name): name for name in axes}
    lat = lon = plane = None
    count = min(len(sizes), 2)
    if {"lat", "lon"} <= set(names):
        if axes[names["lat"]].ndim == 2 or axes[names["lon"]].ndim == 2 or len(axes) == len(sizes) + 1:
            lat, lon = axes.pop(names["lat"]), axes.pop(names["lon"])
            count = max(lat.ndim, lon.ndim, 1)
            if len(axes) < len(sizes):  # the axes that are not given are counted in cells
                defaults = ("z", "cell") if count == 1 else _DEFAULT_NAMES
                unnamed = len(sizes) - len(axes)
                axes |= dict(zip(defaults[-unnamed:], map(np.arange, sizes[-unnamed:]), strict=False))
        elif list(names)[-2:] != ["lat", "lon"]:
            raise PcanenError(f"the axes are {list(coordinates)}; put latitude and then longitude last")
    elif set(PLANE) <= set(names) and len(axes) == len(sizes) + 1:
        y, x = (axes.pop(names[name]) for name in PLANE)
        if not y.shape == x.shape == sizes[-1:]:
            raise PcanenError(f"y and x have shapes {y.shape} and {x.shape}; give each {sizes[-1]} cells of the mesh")
        plane, count, axes["cell"] = np.stack([y, x], axis=1), 1, np.arange(sizes[-1])
    if len(axes) != len(sizes) or len(sizes) - count > (not layered):
        raise PcanenError(f"coordinates must map {len(sizes)} axis names to their values")
    for (name, values), size in zip(axes.items(), sizes, strict=True):
        if values.shape != (size,):
            raise PcanenError(
                f"coordinate {name} must be {size} finite values, as only lat and lon may be two-dimensional; "
                f"it has shape {values.shape}"
            )
    listed = [(name, values.astype(np.float64)) for name, values in axes.items()]
    return Points(dict(listed[-count:]), lat, lon, plane=plane), listed[0] if len(listed) > count else None
