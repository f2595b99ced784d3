"""Maps of fields and of observations, in true latitude and longitude where the grid has them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.arrays import Array, Floats, Indices
from pcanen.geometry.axis import Axis
from pcanen.geometry.grid import Grid
from pcanen.geometry.sites import Sites
from pcanen.observations.table import Flag
from pcanen.reports import raster
from pcanen.reports.canvas import INK, Canvas, Colour
from pcanen.reports.projection import View, fitted

Pixels = NDArray[np.uint8]
_MOST_PANELS, _MOST_DOTS, _MOST_MARKS, _SAMPLE = 6, 3000, 50_000, 10_000
_ALONE, _SHARED = (460, 820), (290, 400)  # rows and columns of a map
_LEFT, _TOP, _RIGHT, _BOTTOM = 70, 34, 100, 44
_LAND, _SEA, _NOTHING, _LINE = (200, 200, 200), (236, 243, 249), (255, 255, 255), (33, 102, 172)
_DIVERGING = [(5, 48, 97), (67, 147, 195), (247, 247, 247), (214, 96, 77), (103, 0, 31)]
_SEQUENTIAL = [(255, 250, 215), (150, 212, 180), (55, 165, 195), (35, 90, 165), (10, 30, 90)]
_FLAG_COLOURS = {
    Flag.USED: (130, 150, 165),
    Flag.MISSING: (0, 0, 0),
    Flag.OUTSIDE: (0, 114, 178),
    Flag.MASKED: (140, 81, 10),
    Flag.OUTLIER: (213, 30, 0),
    Flag.UNKNOWN_VARIABLE: (204, 121, 167),
    Flag.BAD_QC: (230, 159, 0),
    Flag.NO_ERROR: (0, 158, 115),
    Flag.OUTSIDE_WINDOW: (117, 60, 190),
}


def fields(grid: Grid, values: Array, title: str, used: Sites | None = None, *, signed: bool = True) -> Canvas:
    """Each variable of a state, on the level where it is largest, with a dot for each observation in `used`.

    `title` is such as "Increment". Of more than six variables, the observed ones come first. Observations
    that would hide the field are thinned.
    """
    layers = values.reshape(grid.stacked_shape)
    counts = np.bincount([] if used is None else used.variables, minlength=len(grid.variables))
    numbers = np.sort(np.argsort(counts == 0, kind="stable")[:_MOST_PANELS])
    room = _ALONE if len(numbers) == 1 else _SHARED
    view = _view(grid, room)
    across, rows, columns = min(len(numbers), 2), *(room if view is None else view.size)
    width, height = _LEFT + max(columns, _SHARED[1]) + _RIGHT, _TOP + rows + _BOTTOM
    canvas = Canvas(across * width, math.ceil(len(numbers) / across) * height)
    colours = _ramp(_DIVERGING if signed else _SEQUENTIAL)
    shown: dict[Any, Array] = {}
    for panel, number in enumerate(numbers):
        name = list(grid.variables)[number]
        surface, layer = grid.surfaces[name], _largest(layers, grid.variables[name])
        field = _field(grid, layers, layer)[surface.window]
        high = float(np.fmax.reduce(np.abs(field), axis=None, initial=0)) or 1.0
        low = -high if signed else 0.0
        corner = _LEFT + panel % across * width, _TOP + panel // across * height
        heading = _heading(grid, title, name, layer)
        dots = np.zeros((0, len(grid.metric.periods))) if used is None else used.positions[used.variables == number]
        dots = dots[:: 1 + len(dots) // (_MOST_DOTS * columns // _ALONE[1])]
        if view is None:
            _curve(canvas, corner, room, surface.axes[0], field, (low, high), dots, heading)
            continue
        if surface not in shown:
            shown[surface] = raster.cells_shown(surface, view)
        pixels = _coloured((field.ravel()[shown[surface]] - low) / (high - low), shown[surface] < 0, colours)
        _mark(pixels, view.pixels(dots), INK, 3 if len(dots) < 300 else 2)
        canvas.panel(corner, pixels, heading, width - _LEFT)
        canvas.axes(corner, view, [axis.name for axis in grid.horizontal])
        canvas.colour_bar((corner[0] + columns + 14, corner[1]), rows, colours, low, high)
    return canvas


def flagged(grid: Grid, positions: Floats, flags: Array) -> Canvas:
    """Every observation, coloured by its `Flag`, over the grid's sea and land. `positions` is as in `Sites`."""
    placed = np.isfinite(positions).all(axis=1)
    if grid.spherical:
        placed &= np.abs(positions[:, 0]) <= 90
    present = [flag for flag in Flag if (flags == flag).any()]
    view = _view(grid, _ALONE, positions[placed])
    if view is None:  # a line: each flag has a row
        low, high = grid.horizontal[0].extent
        view = View(np.array([-1, low]), np.array([len(Flag), high]), (200, _ALONE[1]))
        pixels, names = np.full((*view.size, 3), _NOTHING, np.uint8), ["flag", grid.horizontal[0].name]
        positions = np.column_stack([flags, positions])
    else:
        shown, names = raster.cells_shown(grid.centre, view), [axis.name for axis in grid.horizontal]
        pixels = _coloured(np.where(grid.centre.sea.ravel()[shown], 0, np.nan), shown < 0, _ramp([_SEA, _SEA]))
    for flag in present:
        rows = np.flatnonzero(placed & (flags == flag))
        size = (2 if flag == Flag.USED else 3) + 2 * (len(rows) < 300)
        _mark(pixels, view.pixels(positions[rows[:: 1 + len(rows) // _MOST_MARKS]]), _FLAG_COLOURS[flag], size)
    canvas = Canvas(_LEFT + max(view.size[1], 300) + 220, _TOP + max(view.size[0], 20 * len(present)) + _BOTTOM)
    canvas.panel((_LEFT, _TOP), pixels, "Observations by flag", 400)
    canvas.axes((_LEFT, _TOP), view, names)
    entries = [(f"{flag.name.lower()} ({np.sum(flags == flag):,})", _FLAG_COLOURS[flag]) for flag in present]
    canvas.key((_LEFT + view.size[1] + 16, _TOP), entries)
    return canvas


def _heading(grid: Grid, title: str, name: str, layer: int) -> str:
    units = grid.layers[layer].units if grid.layers else ""
    heading = title + f" of {name}" * bool(name) + f" ({units})" * bool(units)
    if name not in grid.verticals:
        return heading
    vertical = grid.verticals[name].vertical
    return f"{heading} at {vertical.name} {grid.levels[layer]:.4g} {vertical.units}"


def _view(grid: Grid, room: tuple[int, int], positions: Floats | None = None) -> View | None:
    """Of the grid, and of those `positions` that are near it. None for a line, which has no map."""
    if len(grid.metric.periods) == 1:
        return None
    outline = raster.outline(grid.centre)
    view = fitted(outline, grid.spherical, room)
    if positions is not None:
        positions = positions[:: 1 + len(positions) // _SAMPLE]
        near = (np.abs(view.pixels(positions) / view.size - 0.5) < 1).all(axis=1)
        view = fitted(np.vstack([outline, positions[near]]), grid.spherical, room)
    return view


def _largest(layers: Array, own: Indices) -> int:
    """Of a variable's layers, the one with the largest squares, judged on a sample of its cells."""
    stride = math.ceil((layers[0].size / _SAMPLE) ** (1 / (layers.ndim - 1)))
    sample = layers[(slice(None), *[slice(None, None, stride)] * (layers.ndim - 1))][own]
    return int(own[np.nansum(np.square(sample.reshape(len(own), -1), dtype=np.float64), axis=1).argmax()])


def _field(grid: Grid, layers: Array, layer: int) -> Array:
    return (
        layers[layer] if grid.mask is None else np.where(grid.mask.reshape(layers.shape)[layer], np.nan, layers[layer])
    )


def _ramp(stops: Sequence[Colour]) -> Pixels:
    places = np.linspace(0, 1, len(stops))
    return np.stack([np.interp(np.linspace(0, 1, 253), places, own) for own in zip(*stops, strict=True)], 1).astype(
        np.uint8
    )


def _coloured(shares: Floats, empty: Array, colours: Pixels) -> Pixels:
    """Pixels for `shares` of the colour scale, in which NaN is land."""
    places = np.nan_to_num(np.clip(shares, 0, 1) * (len(colours) - 1) + 0.5, nan=len(colours)).astype(np.uint8)
    places[empty] = len(colours) + 1
    return np.vstack([colours, np.array([_LAND, _NOTHING], np.uint8)]).take(places, axis=0)


def _mark(pixels: Pixels, places: Floats, colour: Colour, size: int) -> None:
    """Paint a square of `size` pixels at each (row, column) that is on the map."""
    limits = np.array(pixels.shape[:2])
    corners = np.floor(places[((places >= 0) & (places <= limits)).all(axis=1)] - size / 2 + 0.5).astype(np.intp)
    for offset in np.ndindex(size, size):
        pixels[tuple(np.clip(corners + offset, 0, limits - 1).T)] = colour


def _curve(
    canvas: Canvas,
    corner: tuple[int, int],
    room: tuple[int, int],
    axis: Axis,
    field: Array,
    limits: tuple[float, float],
    dots: Floats,
    title: str,
) -> None:
    """A field along a line, with the observations' positions marked at zero."""
    low, high = np.array([1.05 * np.array(limits), axis.extent]).T
    view, thinned = View(low, high, room), slice(None, None, 1 + len(field) // _SAMPLE)
    pixels = np.full((*room, 3), _NOTHING, np.uint8)
    _mark(pixels, view.pixels(np.column_stack([np.zeros(len(dots)), dots])), INK, 2)
    canvas.panel(corner, pixels, title, room[1] + _RIGHT)
    canvas.line(corner, view.pixels(np.column_stack([field, axis.values])[thinned]), _LINE)
    canvas.axes(corner, view, ["", axis.name])
