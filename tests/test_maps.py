import numpy as np
import pytest
from PIL import Image

from pcanen import Grid
from pcanen.observations.table import Flag
from pcanen.reports import maps, raster
from pcanen.reports.projection import fitted

from .grids import curved, kilometres, patch, placed, roms, tripolar


def globe(lat, lon):
    return Grid(lat.shape, coordinates={"lat": lat, "lon": lon})


GRIDS = {
    "date line": lambda: curved(patch((-30, 180))),
    "south pole": lambda: curved(patch((-90, 0))),
    "section": lambda: curved(patch((0, 0), turn=2), (1, 4)),
    "fold": lambda: globe(*tripolar(1)),
    "turned globe": lambda: globe(*patch((20, 0), step=10)(*np.mgrid[-3:14, :36])),
    "mesh": lambda: globe(*(own.ravel() for own in patch((10, 180))(*np.indices((11, 13))))),
    "rectilinear": lambda: Grid(
        (5, 36), (False, True), None, {"lat": np.arange(20, -21, -10), "lon": np.arange(0, 360, 10)}
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_each_pixel_shows_the_cell_at_its_position(name):
    grid = GRIDS[name]()
    view = fitted(raster.outline(grid.centre), True, (200, 300))
    shown = raster.cells_shown(grid.centre, view)[::3, ::3]
    lat, lon = (own[::3, ::3] for own in np.broadcast_arrays(*view.centres()))
    cells = grid.columns.reshape(-1, 2)
    assert (shown >= 0).mean() > 0.4
    assert kilometres(cells[shown].T, (lat.T, lon.T)).T[shown >= 0].max() < 1.5 * max(grid.steps)
    covered = (placed(grid, lat=lat.ravel(), lon=lon.ravel())[1] == Flag.USED) & (
        np.abs(lat.ravel()) < 80 + 10 * abs(view.pole)
    )
    assert (shown.ravel()[covered] >= 0).mean() > 0.99


def colours(canvas):
    return set(map(tuple, np.unique(np.asarray(canvas.image)[::2, ::2].reshape(-1, 3), axis=0).tolist()))


def test_fields_show_the_largest_level_its_sign_and_the_land(tmp_path):
    grid, position = roms()
    state = np.zeros(grid.shape)
    state[3, 5:] = 2
    sites = placed(grid, "temp", lat=position(4, 4)[0], lon=position(4, 4)[1], depth=30)[0]
    maps.fields(grid, state, "Increment", sites).save(tmp_path / "map.png")
    with Image.open(tmp_path / "map.png") as image:
        pixels = np.asarray(image)
    red, blue, land = ((pixels == own).all(axis=-1).mean() for own in ((103, 0, 31), (5, 48, 97), (200, 200, 200)))
    assert red > 0.01 > 0.001 > blue
    assert land > 0.001


@pytest.mark.parametrize("shape", [(30,), (1,), (1, 1), (1, 30), (3, 4, 5)])
def test_any_plain_grid_is_drawn_with_its_flags(shape):
    grid = Grid(shape)
    sites, flags = placed(grid, x=[0, 0, np.nan, 1e9], y=0, z=0)
    assert maps.fields(grid, np.zeros(shape), "Increment", sites[:0]).image.width > 400
    flags[1] = Flag.OUTLIER
    assert (213, 30, 0) in colours(maps.flagged(grid, sites.positions, flags))
