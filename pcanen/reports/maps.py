"""Maps of fields and of observations, in true latitude and longitude where the grid has them.

Every analysis draws one, so the panels are placed by arithmetic: a layout engine would draw the figure twice.
"""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcanen.geometry.description import PLANE
from pcanen.geometry.grid import Grid
from pcanen.geometry.locations import Locations
from pcanen.observations.flags import Flag
from pcanen.reports.charts import Chart
from pcanen.reports.style import escape
from pcanen.reports.text import with_units
from pcanen.support.arrays import Array, Floats, Indices

_MOST_PANELS = 6
_MOST_DOTS = 3000  # on a field, which more would hide
_MOST_FLAGGED = 50_000
_SAMPLE = 10_000  # enough values to choose a level or a map's limits
_LAND = "#c8c8c8"
_SEA = "#ecf3f9"
_SPARE_COLOURS = ("#7f7f00", "#17becf", "#f032e6", "#004d40")  # for the flags that have none below
_FLAG_COLOURS = {
    Flag.USED: "#8296a5",
    Flag.MISSING: "#000000",
    Flag.OUTSIDE: "#0072b2",
    Flag.MASKED: "#8c510a",
    Flag.OUTLIER: "#d51e00",
    Flag.UNKNOWN_VARIABLE: "#cc79a7",
    Flag.BAD_QC: "#e69f00",
    Flag.NO_ERROR: "#009e73",
    Flag.OUTSIDE_WINDOW: "#753cbe",
}


Limits = tuple[float, float]


class _Size(NamedTuple):
    """In inches."""

    width: float
    height: float


_ALONE = _Size(7.4, 4.2)
_SHARED = _Size(3.7, 2.7)
_LEFT, _TOP, _BOTTOM = 0.8, 0.4, 0.55
_COLOUR_BAR_ROOM, _LEGEND_ROOM = 1.0, 2.2


def draw_fields(
    grid: Grid,
    state: Array,
    title: str,
    used: Locations | None = None,
    *,
    signed: bool = True,
    coast: Array | None = None,
) -> Figure:
    """Each variable of a state, on the level where it is largest, with a dot for each observation in `used`.

    `title` is such as "Increment". Of more than six variables, the observed ones come first. A field that is not
    `signed` is grey where it is zero, since a restart's land may be known only by that. `coast` is from
    `find_coast`. Without it the coast is that of the grid's mask.
    """
    layers = state.reshape(grid.stacked_shape)
    observed = np.zeros(0, np.intp) if used is None else used.variables
    positions = np.zeros((0, len(grid.metric.periods))) if used is None else used.positions
    counts = np.bincount(observed, minlength=len(grid.variables))
    numbers = np.sort(np.argsort(counts == 0, kind="stable")[:_MOST_PANELS])
    room = _ALONE if len(numbers) == 1 else _SHARED
    painter = _Line(grid) if _is_line(grid) else _Map(grid, coast)
    figure, panels = _place_panels(len(numbers), painter.fit_into(room), _COLOUR_BAR_ROOM)
    for axes, number in zip(panels, numbers, strict=True):
        name = list(grid.variables)[number]
        layer = _find_largest_layer(layers, grid.variables[name])
        field = _mask_land(grid, layers, layer)[grid.surfaces[name].window]
        if not signed:
            field = np.where(field == 0, np.nan, field)
        dots = _thin(positions[observed == number], round(_MOST_DOTS * room.width / _ALONE.width))
        painter.draw_field(axes, name, field, dots, signed)
        axes.set_title(_write_heading(grid, title, name, layer), loc="left", size=10, y=1)
    return figure


def draw_counts(grid: Grid, counts: Array, title: str, coast: Array | None = None) -> Figure:
    """Each variable of a state of counts, summed over its levels. Of more than six, the largest are drawn."""
    layers = counts.reshape(grid.stacked_shape)
    sums = {name: layers[levels].sum(axis=0)[grid.surfaces[name].window] for name, levels in grid.variables.items()}
    names = sorted(sums, key=lambda name: -sums[name].sum())[:_MOST_PANELS]
    painter = _Line(grid) if _is_line(grid) else _Map(grid, coast)
    figure, panels = _place_panels(len(names), painter.fit_into(_SHARED), _COLOUR_BAR_ROOM)
    no_dots = np.zeros((0, len(grid.metric.periods)))
    for axes, name in zip(panels, names, strict=True):
        painter.draw_field(axes, name, np.where(grid.surfaces[name].sea, sums[name], np.nan), no_dots, False)
        axes.set_title(escape(f"{title}: {name}"), loc="left", size=10, y=1)
    return figure


def draw_differences(grid: Grid, correlation: Array, growth: Array, coast: Array | None) -> Figure:
    """An emulator's two figures of how it moves differences, each given for every cell."""
    painter = _Line(grid) if _is_line(grid) else _Map(grid, coast)
    figure, panels = _place_panels(2, painter.fit_into(_SHARED), _COLOUR_BAR_ROOM)
    no_dots = np.zeros((0, len(grid.metric.periods)))
    painter.draw_field(panels[0], "", correlation, no_dots, False, (0, 1), "YlOrRd_r")
    painter.draw_field(panels[1], "", growth, no_dots, True, (0.5, 1.5))
    for axes, title in zip(panels, ("Correlation with the model's", "Size over the model's"), strict=True):
        axes.set_title(title, loc="left", size=10, y=1)
    return figure


def draw_on_one_scale(
    grid: Grid, layer: int, fields: Mapping[str, Array], limits: Limits | None, coast: Array | None, *, units: bool
) -> Figure:
    """Fields of one layer, by their titles, with NaN on land. Without `limits` the scale spans them all."""
    name = list(grid.variables)[grid.layer_variables[layer]]
    painter = _Line(grid) if _is_line(grid) else _Map(grid, coast)
    figure, panels = _place_panels(len(fields), painter.fit_into(_SHARED), _COLOUR_BAR_ROOM)
    values = np.ma.masked_invalid(list(fields.values())).compressed()
    low, high = limits or ((float(values.min()), float(values.max())) if len(values) else (0.0, 0.0))
    no_dots, window = np.zeros((0, len(grid.metric.periods))), grid.surfaces[name].window
    for axes, (title, field) in zip(panels, fields.items(), strict=True):
        painter.draw_field(axes, name, field[window], no_dots, False, (low, high if high > low else low + 1))
        heading = _write_heading(grid, "", name, layer, units=units).removeprefix("of ")
        axes.set_title(f"{escape(title)}\n{heading}", loc="left", size=9, y=1)
    return figure


def draw_flags(grid: Grid, positions: Floats, flags: Array, coast: Array | None = None) -> Figure:
    """Every observation, coloured by its `Flag`, over the grid's sea and land. `positions` is like `grid.columns`."""
    placed = np.isfinite(positions).all(axis=1)
    if grid.spherical:
        placed &= np.abs(positions[:, 0]) <= 90
    painter = _Line(grid) if _is_line(grid) else _Map(grid, coast, positions[placed])
    figure, (axes,) = _place_panels(1, painter.fit_into(_ALONE), _LEGEND_ROOM)
    painter.draw_background(axes)
    spare_colours = cycle(_SPARE_COLOURS)
    for flag in map(Flag, np.unique(flags).tolist()):
        points = painter.place(_thin(positions[placed & (flags == flag)], _MOST_FLAGGED), flag)
        size = 1.5 if flag == Flag.USED else 2.2
        if len(points) < 300:
            size += 1.5
        label = f"{flag.name.lower()} ({np.sum(flags == flag):,})"
        _draw_dots(axes, points, size, _FLAG_COLOURS.get(flag) or next(spare_colours), label)
    axes.set_title("Observations by flag", loc="left", size=10, y=1)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), markerscale=2, fontsize=9)
    return figure


class _Map:
    """Draws on a grid of two dimensions, or a mesh. The map also takes in those `positions` that are near the grid."""

    def __init__(self, grid: Grid, coast: Array | None, positions: Floats | None = None) -> None:
        self.grid = grid
        self.coast = coast if coast is not None and coast.shape == grid.centre.shape else grid.centre.sea
        self.chart = Chart.fit(grid.centre)
        surfaces = {grid.centre, *grid.surfaces.values()}
        self.cells = {surface: self.chart.outline_cells(surface) for surface in surfaces}
        self.bounds = self.chart.find_bounds(self.cells[grid.centre].corners)
        if positions is not None:
            points = self.chart.project(_thin(positions, _SAMPLE))
            size = self.bounds[1] - self.bounds[0]
            near = (np.abs(points - self.bounds.mean(axis=0)) < size).all(axis=1)
            padded = [points[near] - 0.01 * size, points[near] + 0.01 * size]
            self.bounds = self.chart.find_bounds(np.vstack([self.bounds, *padded]))

    def fit_into(self, room: _Size) -> _Size:
        aspect = self.chart.find_aspect(self.bounds)
        width = min(room.width, room.height / aspect)
        return _Size(width, width * aspect)

    def place(self, positions: Floats, flag: Flag) -> Floats:
        return self.chart.project(positions)

    def draw_field(
        self,
        axes: Axes,
        name: str,
        field: Array,
        dots: Floats,
        signed: bool,
        limits: Limits | None = None,
        colours: str = "YlGnBu",
    ) -> None:
        reach = float(np.fmax.reduce(np.abs(field), axis=None, initial=0)) or 1.0
        low, high = limits or (-reach if signed else 0.0, reach)
        norm = Normalize(low, high)
        cmap = colormaps["RdBu_r" if signed else colours].with_extremes(under=_LAND)
        values = np.nan_to_num(field.clip(low, high), nan=2 * low - high)  # land lies below the scale
        self.chart.fill(axes, self.cells[self.grid.surfaces[name]], values, cmap, norm)
        _draw_dots(axes, self.chart.project(dots), 2.0 if len(dots) < 300 else 1.2)
        self._frame(axes)
        _add_colour_bar(axes, ScalarMappable(norm, cmap))

    def draw_background(self, axes: Axes) -> None:
        centre = self.grid.centre
        cmap = ListedColormap([_LAND, _SEA])
        self.chart.fill(axes, self.cells[centre], centre.sea.astype(float), cmap, Normalize(0, 1))
        self._frame(axes)

    def _frame(self, axes: Axes) -> None:
        self.chart.outline(axes, self.cells[self.grid.centre], self.coast)
        names = PLANE if self.grid.mesh else [escape(axis.name) for axis in self.grid.horizontal]
        self.chart.frame(axes, self.bounds, list(names))


class _Line:
    """Draws on a grid of one dimension: a field as a curve, and each flag on a row."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def fit_into(self, room: _Size) -> _Size:
        return _Size(room.width, _SHARED.height)

    def place(self, positions: Floats, flag: Flag) -> Floats:
        return np.column_stack([positions, np.full(len(positions), flag.value)])

    def draw_field(
        self,
        axes: Axes,
        name: str,
        field: Array,
        dots: Floats,
        signed: bool,
        limits: Limits | None = None,
        colours: str = "YlGnBu",
    ) -> None:
        (axis,) = self.grid.surfaces[name].axes
        axes.plot(_thin(axis.values, _SAMPLE), _thin(field, _SAMPLE), linewidth=1)
        _draw_dots(axes, np.column_stack([dots, np.zeros(len(dots))]), 1.5)
        axes.set(xlim=axis.extent, xlabel=escape(axis.name))

    def draw_background(self, axes: Axes) -> None:
        (axis,) = self.grid.horizontal
        axes.set(xlim=axis.extent, xlabel=escape(axis.name), ylim=(max(Flag) + 1, -1), yticks=[])


def _is_line(grid: Grid) -> bool:
    return len(grid.metric.periods) == 1


def _place_panels(count: int, size: _Size, right: float) -> tuple[Figure, list[Axes]]:
    """A figure with panels of that size, two abreast, each with `right` inches free beside it."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    slot = _Size(_LEFT + max(size.width, _SHARED.width) + right, _TOP + size.height + _BOTTOM)
    whole = _Size(columns * slot.width, rows * slot.height)
    figure = Figure(whole)
    panels = []
    for number in range(count):
        row, column = divmod(number, columns)
        left = (column * slot.width + _LEFT) / whole.width
        bottom = ((rows - 1 - row) * slot.height + _BOTTOM) / whole.height
        axes = figure.add_axes((left, bottom, size.width / whole.width, size.height / whole.height))
        axes.tick_params(labelsize=8)
        panels.append(axes)
    return figure, panels


def _add_colour_bar(axes: Axes, scale: ScalarMappable) -> None:
    figure = axes.figure
    assert isinstance(figure, Figure)
    box = axes.get_position()
    thickness = 0.12 / figure.get_figwidth()
    bar = figure.add_axes((box.x1 + thickness, box.y0, thickness, box.height))
    bar.tick_params(labelsize=8)
    figure.colorbar(scale, cax=bar, ticks=MaxNLocator(5), format="%.4g")


def _draw_dots(axes: Axes, points: Floats, size: float, colour: str = "#222222", label: str = "") -> None:
    axes.plot(*points.T, "s", markersize=size, markeredgewidth=0, color=colour, label=label)


def _thin(rows: Array, most: int) -> Array:
    return rows[:: 1 + len(rows) // most]


def _write_heading(grid: Grid, title: str, name: str, layer: int, *, units: bool = True) -> str:
    heading = f"{title} of {name}" if name else title
    heading = with_units(heading, grid.layers[layer].units if grid.layers and units else "")
    if name in grid.verticals:
        vertical = grid.verticals[name].vertical
        heading += f" at {vertical.name} {grid.levels[layer]:.4g} {vertical.units}".removesuffix(" 1")
    return escape(" ".join(heading.split())[:100])


def _find_largest_layer(layers: Array, candidates: Indices) -> int:
    """The layer with the largest sum of squares, judged on a sample of its cells."""
    dimensions = layers.ndim - 1
    stride = math.ceil((layers[0].size / _SAMPLE) ** (1 / dimensions))
    sample = layers[(slice(None), *[slice(None, None, stride)] * dimensions)][candidates]
    squares = np.square(sample.reshape(len(candidates), -1), dtype=np.float64)
    return int(candidates[np.nansum(squares, axis=1).argmax()])


def _mask_land(grid: Grid, layers: Array, layer: int) -> Array:
    if grid.mask is None:
        return layers[layer]
    return np.where(grid.mask.reshape(layers.shape)[layer], np.nan, layers[layer])
