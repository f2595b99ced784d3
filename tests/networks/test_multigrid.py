import jax
import numpy as np
import pytest
from flax import nnx
from scipy.ndimage import zoom

from pcanen import Grid
from pcanen.geometry.cells import cell_widths, find_poles
from pcanen.networks.emulator import filter_rows
from pcanen.networks.modules import build
from pcanen.networks.polar import highest_wavenumbers
from pcanen.networks.stencils import Edges, coarsen, differences, refine
from pcanen.networks.stepper import Stepper
from pcanen.support import settings as configs
from pcanen.training.sizing import multigrid_architecture

from .untrained import globe, untrained

LAND = np.random.default_rng(0).random((2, 71, 83)) < 0.2


def test_widths_and_poles_come_from_the_grid():
    grid = globe(18, 36)
    along_meridian, along_parallel = cell_widths(grid)
    np.testing.assert_allclose(along_meridian, 1111.95, rtol=1e-4)
    np.testing.assert_allclose(along_parallel, 1111.95 * np.cos(np.radians(grid.columns[..., 0])), rtol=2e-3)
    assert find_poles(grid) == (True, True)
    assert find_poles(globe(18, 36, edge=70)) == find_poles(Grid((18, 36), True)) == (False, False)


def test_differences_go_on_across_a_seam_and_a_pole():
    """x = cos(lat) cos(lon) is smooth at the poles, where its northward slope is -sin(lat) cos(lon)."""
    grid = globe(36, 72)
    lat, lon = np.radians(np.moveaxis(grid.columns, -1, 0))
    field, ones = (np.cos(lat) * np.cos(lon))[None, ..., None], np.ones((1, 36, 72, 2))
    north, east, *_ = differences(field, ones, Edges((False, True), (True, True)), np.ones(1))
    np.testing.assert_allclose(north[0, ..., 0] / np.radians(10), -np.sin(lat) * np.cos(lon), atol=2e-3)
    np.testing.assert_allclose(east[0, ..., 0] / np.radians(10), -np.cos(lat) * np.sin(lon), atol=2e-3)


def test_levels_are_joined_by_means_and_bilinear_interpolation(rng):
    field = rng.standard_normal((1, 6, 8, 2))
    np.testing.assert_allclose(coarsen(field, 2), field.reshape(1, 3, 2, 4, 2, 2).mean((2, 4)), atol=1e-6)
    expected = zoom(field, (1, 2, 2, 1), order=1, grid_mode=True, mode="nearest")
    np.testing.assert_allclose(refine(field, (11, 16), Edges()), expected[:, :11], atol=1e-6)


def test_the_polar_filter_removes_only_what_the_equator_could_not_resolve():
    grid = globe(18, 36)
    longitudes = np.radians(grid.columns[..., 1])
    field = (np.cos(2 * longitudes) + np.cos(12 * longitudes)).astype(np.float32)
    expected = np.where(abs(grid.columns[..., 0]) > 60, np.cos(2 * longitudes), field)
    filtered = filter_rows(jax.numpy.asarray(field[None, ..., None]), np.arange(18), highest_wavenumbers(grid))
    np.testing.assert_allclose(filtered[0, ..., 0], expected, atol=1e-5)
    land = np.zeros(grid.shape, bool)
    land[0, 0, 3] = True
    assert highest_wavenumbers(grid.with_mask(land))[[0, -1]].tolist() == [18, 3]


@pytest.mark.parametrize(
    ("grid", "stride", "tile"),
    [
        (globe(80, 64), 1, np.s_[38:43, 0:7]),  # over the seam
        (globe(80, 64), 1, np.s_[0:5, 10:20]),  # at a pole
        (Grid(LAND.shape, (False, False, True), LAND), 2, np.s_[61:, 75:]),
    ],
)
def test_a_tile_with_its_halo_moves_as_it_does_in_the_whole_state(grid, stride, tile, rng):
    stepper = Stepper(untrained(grid, width=4, blocks=2, levels=1, stride=stride), grid)
    states = grid.states("states", rng.standard_normal((1, *grid.shape)))
    window = stepper.window(tile)
    assert window.cut(states).size < states.size / 2
    moved = stepper(window.cut(states), window=window)
    np.testing.assert_allclose(moved[..., *window.tile], stepper(states)[..., *tile], atol=1e-3)


def test_the_cost_grows_no_faster_than_the_number_of_layers():
    def operations(layers):
        architecture = multigrid_architecture(configs.load("network", "emulator", {}), globe(32, 64, layers), 6)
        return nnx.eval_shape(lambda: build(architecture, 0)).operations((32, 64))

    assert operations(800) - operations(400) == pytest.approx(2 * (operations(400) - operations(200)))
    assert operations(200) < 8 * operations(25)
