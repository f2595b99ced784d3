"""The serial update, two scales and patches on every kind of grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcanen
from pcanen import Grid, Localization, Observations, PcanenError, serial_update
from pcanen.geometry.patches import Patches
from pcanen.geometry.scales import Scales
from pcanen.observations.operators.placing import place
from tests import helpers
from tests.grids import curved, footprint, kilometres, patch, roms, tripolar
from tests.helpers import centred


def gaussian(radii):
    return np.exp(-(radii**2) / 2) * (radii <= 4.5)


def globes():
    """Each grid by name, with its cells' latitudes and longitudes."""
    sector = np.arange(80.0, 90), np.arange(0.0, 271, 10)
    fold, pole = tripolar(1), patch((89, 180), step=1)(*np.indices((11, 13)))
    cloud = tuple(np.random.default_rng(0).permutation(np.reshape(pole, (2, -1)), axis=1))
    grids = {"sector": (Grid((10, 28), coordinates={"lat": sector[0], "lon": sector[1]}), np.ix_(*sector))}
    for name, (lat, lon) in {"fold": fold, "pole": pole, "mesh": cloud}.items():
        grids[name] = Grid(lat.shape, coordinates={"lat": lat, "lon": lon}), (lat, lon)
    return grids


GLOBES = globes()


@given(st.sampled_from(list(GLOBES)), st.floats(87, 89.4), st.floats(0, 270), st.sampled_from([40, 300, 9000]))
def test_distance_is_great_circle_across_seams_folds_and_poles(name, lat, lon, radius):
    grid, cells = GLOBES[name]
    taper = footprint(Localization(grid, radius), Observations.at({"lat": lat, "lon": lon}, [1], 1))
    np.testing.assert_allclose(taper, gaussian(kilometres(cells, (lat, lon)) / radius), atol=1e-9)


def test_a_channel_in_longitude_wraps_at_its_own_length():
    lat, lon = np.arange(40.0, 48), np.arange(10.0)
    grid = Grid((8, 10), (False, True), coordinates={"lat": lat, "lon": lon})
    taper = footprint(Localization(grid, 100), Observations.at({"lat": 43, "lon": 9.5}, [1], 1))
    apart = (lon - 9.5 + 5) % 10 - 5
    np.testing.assert_allclose(taper, gaussian(kilometres((lat[:, None], apart), (43, 0)) / 100), atol=1e-9)
    assert place(Observations.at({"lat": 43, "lon": [9.5, 100]}, [1, 2], 1), grid).flags.tolist() == [0, 2]


def test_a_curvilinear_axis_whose_ends_are_apart_cannot_be_periodic():
    with pytest.raises(PcanenError, match="do not meet"):
        place(Observations.at({"lat": 0, "lon": 0}, [1], 1), curved(patch((0, 0)), (11, 30), periodic=(False, True)))


@pytest.mark.parametrize("scales", [{}, {"wavelength": 9000, "large_radius": 4000}])
def test_a_rectilinear_grid_in_two_dimensions_gives_the_rectilinear_analysis(scales, rng):
    lat, lon = np.arange(-60.0, 61, 15), np.arange(0.0, 360, 20)
    mean, anomalies = rng.standard_normal((9, 18)), centred(rng, 5, 9, 18)
    where = {"lat": rng.uniform(-60, 60, 30), "lon": rng.uniform(-180, 180, 30)}
    observations = Observations.at(where, rng.standard_normal(30), 0.3)
    grids = (
        Grid((9, 18), (False, True), coordinates=dict(zip(("lat", "lon"), own, strict=True)))
        for own in ((lat, lon), np.meshgrid(lat, lon, indexing="ij"))
    )
    one, two = (serial_update(mean, anomalies, observations, Localization(grid, 1500, **scales)) for grid in grids)
    np.testing.assert_allclose(two[0], one[0], atol=1e-12)
    np.testing.assert_allclose(two[1], one[1], atol=1e-12)


def mixed_observations(position, rng, count=40):
    row, column = rng.uniform(3, 9, count), rng.uniform(3, 11, count)
    lat, lon = position(row, column)
    variable, direction = np.resize(["temp", "u", "v", "zeta"], count), np.resize(["", "east", "", ""], count)
    where = {"lat": lat, "lon": lon, "depth": rng.uniform(0.1, 0.9, count) * (100 + 50 * column)}
    return where, variable, direction


def test_staggered_terrain_following_update_matches_numpy(rng):
    grid, position = roms()
    where, variable, direction = mixed_observations(position, rng)
    observations = Observations.at(where, rng.standard_normal(40), 0.3, variable, direction=direction)
    offsets = np.array([(0, 0)] * 5 + [(0, 0.5)] * 4 + [(0.5, 0)] * 4)
    row, column = np.indices((11, 13))[:, None] + offsets.T[..., None, None]
    depths = (-grid.levels[:, None, None] * (100 + 50 * column)).ravel()
    cells = [own.ravel() for own in position(row, column)]
    across = kilometres(cells, (where["lat"][:, None], where["lon"][:, None])) / 20
    down = np.nan_to_num(depths - np.where(variable == "zeta", np.nan, where["depth"])[:, None]) / 80

    sea = ~grid.mask.ravel()
    mean, anomalies = rng.standard_normal(grid.size) * sea, centred(rng, 6, grid.size) * sea
    operator = place(observations, grid).operator(np.eye(grid.size)).T
    expected = helpers.serial_update(
        mean, anomalies, operator, observations.values, 0.3, gaussian(np.hypot(across, down))
    )
    localization = Localization(grid, 20, vertical_radius=80)
    found = serial_update(mean.reshape(grid.shape), anomalies.reshape(6, *grid.shape), observations, localization)
    np.testing.assert_allclose(found[0].ravel()[sea], expected[0][sea], atol=1e-9)
    np.testing.assert_allclose(found[1].reshape(6, -1)[:, sea], expected[1][:, sea], atol=1e-9)


def test_two_scales_carry_a_broad_error_beyond_the_radius_on_a_staggered_grid(rng):
    grid, position = roms(land=False)
    where, variable, direction = mixed_observations(position, rng, 80)
    errors = rng.standard_normal((21, 4))[:, grid.layer_variables, None, None] + 0.1 * rng.standard_normal(
        (21, *grid.shape)
    )
    truth, anomalies = errors[0], errors[1:] - errors[1:].mean(axis=0)
    operator = place(Observations.at(where, np.arange(80), 1, variable, direction=direction), grid).operator
    observations = Observations.at(where, operator(truth.ravel()), 0.01, variable, direction=direction)

    def error(**scales):
        localization = Localization(grid, 6, vertical_radius=2000, **scales)
        return np.sqrt(np.nanmean((serial_update(0 * truth, anomalies, observations, localization)[0] - truth) ** 2))

    assert error(wavelength=100, large_radius=300) < 0.5 * error()


def test_the_coarse_grid_lies_on_the_fine_one_and_refines_by_tiles(rng):
    position = patch((88, 180))
    scales = Scales(curved(position, (12, 14)), 400)
    rows, columns = scales.coarse.shape
    expected = position(
        *np.ix_((np.arange(rows) + 0.5) * 12 / rows - 0.5, (np.arange(columns) + 0.5) * 14 / columns - 0.5)
    )
    assert kilometres(np.moveaxis(scales.coarse.columns, -1, 0), expected).max() < 0.1
    coarse, tile = rng.standard_normal((3, rows, columns)), (slice(2, 7), slice(5, 6))
    np.testing.assert_allclose(scales.refine(coarse, tile), scales.refine(coarse)[:, 2:7, 5:6])


def test_patches_join_to_the_state_on_a_staggered_grid(rng):
    grid = roms()[0]
    state, patches = rng.standard_normal(grid.shape), Patches(grid, 2, 3, overlap=2)
    np.testing.assert_allclose(patches.join(patches.cut(state)), [state] * 3, atol=1e-6)


@pytest.mark.parametrize("name", ["enoi", "anenoi"])
def test_library_methods_run_on_a_mesh(name, rng):
    grid, (lat, lon) = GLOBES["mesh"]
    states = rng.standard_normal((31, 1)) + 0.1 * rng.standard_normal((31, 143))
    method = pcanen.preset(name, grid, library=states[1:], members=20, radius=500, spread=None)
    observations = Observations.at({"lat": lat[::5], "lon": lon[::5]}, states[0, ::5] + 1, 0.01)
    analysis = pcanen.assimilate(lambda state, dt: state, method, states[0], [observations]).analysis.values[0]
    assert np.abs(analysis - states[0] - 1).mean() < 0.15
    with pytest.raises(PcanenError, match="mesh"):
        Localization(grid, 100, wavelength=900, large_radius=900)
