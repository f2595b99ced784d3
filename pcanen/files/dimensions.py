"""Telling what a dataset's dimensions are, and putting their cells in one standard order."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pcanen.errors import PcanenError
from pcanen.geometry.grid import canonical

_TIME = re.compile(r"t|mt|(.*_)?times?(_.*|\d)?|date|month|day|cycle|record|state|sample|member")
_VERTICAL = re.compile(r"z(_.*|l|t)?|k|.*depth.*|p?lev.*|.*_level.*|layer|height|altitude|pres.*|sigma|s_rho|st_ocean")


def role(dataset: xr.Dataset, dim: Hashable) -> str:
    """ "time", "lat", "lon", "vertical" or "other", from the CF attributes if they say, else from the name."""
    name = canonical(str(dim))
    coordinate = dataset.variables.get(dim)
    attrs = {} if coordinate is None else {key: str(value).lower() for key, value in coordinate.attrs.items()}
    units, standard = attrs.get("units", ""), attrs.get("standard_name", "")
    if standard == "latitude" or re.fullmatch(r"degrees?_?n(orth)?", units):
        return "lat"
    if standard == "longitude" or re.fullmatch(r"degrees?_?e(ast)?", units):
        return "lon"
    dated = coordinate is not None and (coordinate.dtype.kind in "Mm" or "calendar" in coordinate.encoding)
    if dated or " since " in units or attrs.get("axis") == "t" or _TIME.fullmatch(name):
        return "time"
    if attrs.get("axis") == "z" or "positive" in attrs or _VERTICAL.fullmatch(name):
        return "vertical"
    return name if name in ("lat", "lon") and coordinate is not None else "other"


def standard_order(dataset: xr.Dataset, dim: Hashable, owner: str) -> tuple[NDArray[np.intp], NDArray[Any], bool]:
    """The order that makes a dimension's coordinates rise, those coordinates, and whether it is a ring.

    Longitudes start east of their widest gap, or at Greenwich if they go right round. So the same
    cells get the same order however a file stores them.
    """
    if dim not in dataset.variables or dataset[dim].dtype.kind not in "fiu":
        return np.arange(dataset.sizes[dim]), np.arange(dataset.sizes[dim]), False
    values = dataset[dim].values.astype(np.float64)
    longitude = role(dataset, dim) == "lon"
    if longitude:
        values = (values + 1e-4) % 360 - 1e-4
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order], append=values.min() + 360 if longitude else np.inf)
    if not (gaps > 1e-5 * longitude).all():
        raise PcanenError(f"{owner} has repeated or missing values of {dim}; drop the repeated rows or columns")
    if not longitude:
        return order, values[order], bool({"periodic", "modulo"} & dataset[dim].attrs.keys())
    ring = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    if not ring:
        order = np.roll(order, -1 - int(gaps.argmax()))
    return order, np.unwrap(values[order], period=360), bool(ring)
