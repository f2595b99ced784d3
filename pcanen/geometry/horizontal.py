"""Placing observations among one surface's points, by latitude and longitude or by its own axes."""

from collections.abc import Mapping, Sequence

import numpy as np

from pcanen.geometry import curvilinear, mesh
from pcanen.geometry.axis import Axis, Stencil, canonical, product
from pcanen.geometry.description import PLANE
from pcanen.geometry.metric import degrees_of
from pcanen.geometry.surface import Surface
from pcanen.support.arrays import Floats
from pcanen.support.errors import PcanenError

Given = Mapping[str, Floats]  # by canonical name, with NaN where a row has none


def place_horizontally(surface: Surface, centre: Surface, given: Given, count: int) -> tuple[Stencil, Floats]:
    """The stencil over `surface`'s own cells, and the positions, which are NaN for rows that give none.

    A row is placed by the first that it has of: latitude and longitude, a mesh's y and x, the surface's own axes,
    and the axes of `centre`.
    """
    routes = [_on_plane(surface, given), _by_own_axes(surface, given, count)]
    if surface.spherical and surface.rectilinear is not surface.axes and {"lat", "lon"} <= set(given):
        routes.insert(0, at_positions(surface, np.stack([given["lat"], given["lon"]], axis=1)))
    if surface is not centre and _names(surface.axes) != _names(centre.axes):
        if surface.spherical and centre.rectilinear is not centre.axes:
            if (found := _by_own_axes(centre, given, count)) is not None:
                stencil, positions = at_positions(surface, found[1])
                routes.append((stencil._replace(outside=stencil.outside | found[0].outside), positions))
        elif not surface.mesh:  # the same coordinate under another name: x for x_u
            pairs = zip(_names(surface.axes), _names(centre.axes), strict=True)
            renamed = {name: given[other] for name, other in pairs if other in given}
            routes.append(_by_own_axes(surface, {**given, **renamed}, count))
    usable = [route for route in routes if route is not None]
    if not usable:
        wanted = ["lat", "lon"] if surface.spherical else [axis.name for axis in surface.axes]
        wanted = list(PLANE) if surface.mesh and not surface.spherical else wanted
        absent = next(name for name in wanted if canonical(name) not in given)
        raise PcanenError(f"the observations have no {absent!r}, only {list(given)}; add that coordinate")
    stencil, positions = usable[0]
    for other, its_positions in usable[1:]:
        rows = np.isnan(positions).any(axis=1)
        for first, second in zip((*stencil, positions), (*other, its_positions), strict=True):
            first[rows] = second[rows]
    return stencil, positions


def at_positions(surface: Surface, positions: Floats) -> tuple[Stencil, Floats]:
    """The stencil at (lat, lon) on a spherical surface, and the positions in its own range of longitudes."""
    if surface.rectilinear is not None:
        return _along(surface.rectilinear, list(positions.T))
    possible = (np.abs(positions[:, 0]) <= 90.001) & np.isfinite(positions[:, 1])
    corners = 3 if surface.mesh else 4
    stencil = Stencil(
        np.zeros((len(positions), corners), np.intp), np.eye(1, corners).repeat(len(positions), 0), ~possible
    )
    if possible.any():
        known = positions[possible]
        found = mesh.stencil(surface.vectors, known) if surface.mesh else curvilinear.stencil(surface, known)
        stencil.cells[possible], stencil.weights[possible], stencil.outside[possible] = found
    return stencil, positions.copy()


def _on_plane(surface: Surface, given: Given) -> tuple[Stencil, Floats] | None:
    """None unless both the surface and the observations have y and x."""
    if surface.plane is None or not set(PLANE) <= set(given):
        return None
    positions = np.stack([given[name] for name in PLANE], axis=1)
    known = np.asarray(np.isfinite(positions).all(axis=1))
    stencil = mesh.stencil(surface.plane, np.where(known[:, None], positions, np.nanmean(surface.plane, axis=0)))
    if surface.spherical:
        positions = _positions_of(surface, stencil)
    return stencil._replace(outside=stencil.outside | ~known), np.where(known[:, None], positions, np.nan)


def _positions_of(surface: Surface, stencil: Stencil) -> Floats:
    if not surface.spherical:
        return np.asarray(np.einsum("kpc,kp->kc", surface.positions[stencil.cells], stencil.weights))
    vectors = np.nan_to_num(surface.vectors.reshape(-1, 3)[stencil.cells])
    return degrees_of(np.einsum("kpc,kp->kc", vectors, stencil.weights))


def _names(axes: Sequence[Axis]) -> list[str]:
    return [canonical(axis.name) for axis in axes]


def _by_own_axes(surface: Surface, given: Given, count: int) -> tuple[Stencil, Floats] | None:
    """None if the observations lack one of the axes. An axis of one cell need not be given."""
    names = _names(surface.axes)
    if any(name not in given and axis.values.size > 1 for name, axis in zip(names, surface.axes, strict=True)):
        return None
    values = [given.get(name, np.full(count, axis.values[0])) for name, axis in zip(names, surface.axes, strict=True)]
    stencil, positions = _along(surface.axes, values)
    if surface.rectilinear is surface.axes:
        return stencil, positions
    if surface.mesh:  # cells that are neighbours in number may be anywhere
        nearest = np.take_along_axis(stencil.cells, stencil.weights.argmax(axis=1)[:, None], axis=1)
        stencil = Stencil(nearest.repeat(3, axis=1), np.eye(1, 3).repeat(count, axis=0), stencil.outside)
    true = _positions_of(surface, stencil)
    if surface.rectilinear is not None:
        true = _along(surface.rectilinear, list(true.T))[1]
    return stencil, np.where(np.isnan(positions).any(axis=1, keepdims=True), np.nan, true)


def _along(axes: Sequence[Axis], values: Sequence[Floats]) -> tuple[Stencil, Floats]:
    stencils, positions = zip(*map(Axis.bracket, axes, values), strict=True)
    stencil = stencils[0] if len(axes) == 1 else product(stencils[0], stencils[1], axes[1].values.size)
    return stencil, np.stack(positions, axis=1)
