"""Maps are judged by their pixels."""

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image

from pcanen import Grid
from pcanen.geometry.metric import wrapped
from pcanen.observations.flags import Flag
from pcanen.reports import charts, maps
from pcanen.reports.style import save
from tests.grids import curved, kilometres, patch, placed, roms, tripolar


def globe(lat, lon):
    return Grid(lat.shape, coordinates={"lat": lat, "lon": lon})


GRIDS = {
    "date line": lambda: curved(patch((-30, 180))),
    "south pole": lambda: curved(patch((-90, 0))),
    "section": lambda: curved(patch((0, 0), turn=2), (1, 4)),
    "fold": lambda: globe(*tripolar(1)),
    "turned globe": lambda: globe(*patch((20, 0), step=10)(*np.mgrid[-3:14, :36])),
    "mesh": lambda: globe(*(degrees.ravel() for degrees in patch((10, 180))(*np.indices((11, 13))))),
    "rectilinear": lambda: Grid(
        (5, 36), (False, True), None, {"lat": np.arange(20, -21, -10), "lon": np.arange(0, 360, 10)}
    ),
}


def render(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].astype(int)


def paint_cell_numbers(grid):
    """The cell that each pixel of a map shows, or -1, and the pixel's latitude and longitude."""
    chart = charts.Chart.fit(grid.centre)
    cells = chart.outline_cells(grid.centre)
    bounds = chart.find_bounds(cells.corners)
    figure = Figure((3, 2), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=bounds[:, 0], ylim=bounds[:, 1])
    axes.set_axis_off()
    numbers = np.arange(grid.size)
    codes = np.column_stack([numbers // 256, numbers % 256, 0 * numbers]) / 255
    chart.fill(axes, cells, numbers, ListedColormap(codes), Normalize(-0.5, grid.size - 0.5))
    red, green, blue = np.moveaxis(render(figure)[::-1], -1, 0)
    rows, columns = np.indices(red.shape) + 0.5
    x, y = axes.transData.inverted().transform(np.column_stack([columns.ravel(), rows.ravel()])).T
    lat, lon = y, x
    if chart.pole:
        lat = chart.pole * (90 - np.hypot(x, y))
        lon = chart.meridian + np.degrees(np.arctan2(x, -chart.pole * y))
    shown = np.where(blue == 0, 256 * red + green, -1).ravel()
    return shown[::7], lat[::7], wrapped(lon[::7]), chart


@pytest.mark.parametrize("name", GRIDS)
def test_each_pixel_shows_the_cell_at_its_position(name):
    grid = GRIDS[name]()
    shown, lat, lon, chart = paint_cell_numbers(grid)
    painted = shown >= 0
    assert painted.mean() > 0.4
    centres = grid.columns.reshape(-1, 2)[shown]
    assert kilometres(centres.T, (lat, lon))[painted].max() < 1.5 * max(grid.steps)
    covered = (placed(grid, lat=lat, lon=lon)[1] == Flag.USED) & (np.abs(lat) < 80 + 10 * abs(chart.pole))
    assert painted[covered].mean() > 0.99


@pytest.mark.parametrize("name", ["rectilinear", "date line"])
def test_a_thinned_map_keeps_its_cells_in_place(name, monkeypatch):
    monkeypatch.setattr(charts, "_MOST_CELLS", 50)
    grid = GRIDS[name]()
    shown, lat, lon, _ = paint_cell_numbers(grid)
    assert 30 < len(set(shown)) <= 55
    centres = grid.columns.reshape(-1, 2)[shown]
    assert kilometres(centres.T, (lat, lon))[shown >= 0].max() < 2 * max(grid.steps)


def test_fields_show_the_largest_level_its_sign_and_the_land(tmp_path):
    grid, position = roms()
    state = np.zeros(grid.shape)
    state[3, 5:] = 2
    sites = placed(grid, "temp", lat=position(4, 4)[0], lon=position(4, 4)[1], depth=30)[0]
    figure = maps.draw_fields(grid, state, "Increment", sites.locations)
    assert figure.axes[1].get_title("left") == "Increment of temp at s -0.3"
    save(figure, tmp_path / "map.png")
    with Image.open(tmp_path / "map.png") as image:
        pixels = np.asarray(image.convert("RGB")).astype(int)
    colours = [*colormaps["RdBu_r"]([1.0, 0.0], bytes=True)[:, :3], (200, 200, 200)]
    red, blue, land = ((np.abs(pixels - colour) <= 1).all(axis=-1).mean() for colour in colours)
    assert red > 0.01 > 0.001 > blue
    assert land > 0.001


@pytest.mark.parametrize("signed", [False, True])
def test_cells_with_no_spread_are_grey_like_land(signed):
    state = np.ones((6, 8))
    state[:, :4] = 0
    pixels = render(maps.draw_fields(Grid(state.shape), state, "Field", signed=signed))
    grey = (pixels[..., :3] == 200).all(axis=-1).mean()
    assert (grey > 0.1) != signed


@pytest.mark.parametrize("shape", [(30,), (1,), (1, 1), (1, 30), (3, 4, 5)])
def test_any_plain_grid_is_drawn_with_its_flags(shape):
    grid = Grid(shape)
    sites, flags = placed(grid, x=[0, 0, np.nan, 1e9], y=0, z=0)
    figure = maps.draw_fields(grid, np.zeros(shape), "Increment", sites.locations[:0])
    assert render(figure).shape[1] > 400
    low, high = figure.axes[0].get_xlim()
    assert low < 0 <= shape[-1] - 1 < high
    flags[1] = Flag.OUTLIER
    figure = maps.draw_flags(grid, sites.locations.positions, flags)
    figure.axes[0].get_legend().remove()
    assert (render(figure) == (213, 30, 0)).all(axis=-1).any()
