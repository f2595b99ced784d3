"""Placing observations on every kind of grid."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator

from pcanen import Grid, Observations, PcanenError
from pcanen.geometry.description import Placement, Points, Vertical
from pcanen.geometry.fills import is_huge_fill, is_missing
from pcanen.geometry.halo import with_equal_halo
from pcanen.geometry.levels import sea_depth, sea_pressure
from pcanen.geometry.metric import Metric
from pcanen.geometry.repair import seams
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from tests.grids import curved, degrees, heading, kilometres, patch, placed, roms, tripolar, vectors

CENTRES = st.tuples(st.sampled_from([-90, -40, 0, 55, 88, 90]), st.sampled_from([-180, 0, 100, 179.9]))


def column(vertical, levels, **others):
    """A grid of variable `a` on `levels`, and of `others`, each a (Vertical, levels), over three points at 45 N."""
    axes = {"a": (vertical, levels), **others}
    layers = [(name, level, "") for name, (_, own) in axes.items() for level in own]
    placements = {name: Placement(None, own) for name, (own, _) in axes.items()}
    return Grid((len(layers), 1, 3), coordinates={"lat": [45], "lon": [0, 1, 2]}, layers=layers, placements=placements)


def level_at(grid, variable="a", **coordinates):
    """The own level that H gives at each position, and the flags."""
    rows, flags = placed(grid, variable, lat=45, lon=1, **coordinates)
    return rows.operator(grid.levels.repeat(3)), flags.tolist()


@given(CENTRES, st.floats(0, 360), st.sampled_from([0.001, 0.3]), st.sampled_from([0, 0.7, 4]))
def test_a_curvilinear_grid_gives_back_the_indices_of_a_position(centre, turn, step, shear):
    position, rng = patch(centre, turn, step, shear), np.random.default_rng(0)
    row, across = rng.uniform(-1.5, 11.5, 300), rng.uniform(-1.5, 13.5, 300)
    rows, flags = placed(curved(position), **dict(zip(("lat", "lon"), position(row, across), strict=True)))
    beyond = np.maximum(np.abs(row - 5) - 5, np.abs(across - 6) - 6)
    slack = 0.03 * (1 + shear) ** 2  # cells' sides are straight, and the patch's are not
    assert (flags[beyond < 0.5 - slack] == Flag.USED).all()
    assert (flags[beyond > 0.5 + slack] == Flag.OUTSIDE).all()
    found = rows.operator(np.indices((11, 13)).reshape(2, -1).astype(float))
    np.testing.assert_allclose(found[:, beyond < 0], np.stack([row, across])[:, beyond < 0], atol=slack)


@given(st.sampled_from([-200.0, -10.0, 170.0, 350.0]), st.booleans(), st.booleans())
def test_a_rectilinear_grid_in_two_dimensions_gives_the_rectilinear_answer(west, falling, transposed):
    rng = np.random.default_rng(0)
    lat, lon = np.cumsum(rng.uniform(1, 2, 9))[:: -1 if falling else 1], west + np.cumsum(rng.uniform(1, 2, 12))
    field, mask = rng.standard_normal((9, 12)), rng.random((9, 12)) < 0.2
    plain = Grid((9, 12), mask=mask, coordinates={"lat": lat, "lon": lon})
    turn = np.transpose if transposed else np.asarray
    lats, lons = map(turn, np.meshgrid(lat, (lon + 180) % 360 - 180, indexing="ij"))
    other = Grid(lats.shape, mask=turn(mask), coordinates={"lat": lats, "lon": lons})
    where = {"lat": rng.uniform(-2, 18, 300), "lon": west + rng.uniform(-2, 22, 300)}
    (rows, flags), (its_rows, its_flags) = placed(plain, **where), placed(other, **where)
    np.testing.assert_array_equal(its_flags, flags)
    used = flags == Flag.USED
    np.testing.assert_allclose(its_rows.operator(turn(field).ravel())[used], rows.operator(field.ravel())[used])
    assert sorted(other.steps) == pytest.approx(sorted(plain.steps), rel=1e-4 if transposed else 1e-12)


def test_rectilinear_grids_need_no_scipy():
    program = """
import sys, numba, numpy as np, pcanen
numbas_own = {name for name in sys.modules if name.startswith("scipy")}
from pcanen.observations.operators.placing import place
lat, lon = np.mgrid[:5, :6]
for coordinates in {"lat": lat, "lon": lon}, {"lat": lat[:, 0], "lon": lon[0]}:
    grid = pcanen.Grid((5, 6), coordinates=coordinates)
    place(pcanen.Observations.at({"lat": 1, "lon": 2}, [1], 1), grid), grid.steps
assert {name for name in sys.modules if name.startswith("scipy")} == numbas_own
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("halo", [0, 1, 2])
def test_no_position_falls_through_a_seam_a_fold_or_the_pole(halo, rng):
    lat, lon = tripolar(halo)
    where = rng.uniform(62, 90, 3000), rng.uniform(-180, 180, 3000)
    rows, flags = placed(Grid(lat.shape, coordinates={"lat": lat, "lon": lon}), lat=where[0], lon=where[1])
    assert not flags.any()
    found = degrees(rows.operator(vectors(lat, lon).reshape(-1, 3).T).T)
    errors = kilometres(found, where)
    assert np.median(errors) < 10
    assert errors.max() < (40 if halo else 220)  # half a cell, at a fold with no row beyond it
    assert seams(lat, lon) == (False, not halo)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_halo_stays_a_copy(sign, rng):
    def with_halo(inner):
        return np.pad(np.vstack([inner, sign * inner[-1:, ::-1]]), ((0, 0), (1, 1)), "wrap")

    lat, lon = tripolar(1)
    grid = Grid(lat.shape, coordinates={"lat": lat, "lon": lon})
    forecast, analysis = with_halo(rng.standard_normal((8, 40))), rng.standard_normal(lat.shape)
    np.testing.assert_array_equal(with_equal_halo(grid, forecast, analysis), with_halo(analysis[:8, 1:-1]))
    np.testing.assert_array_equal(with_equal_halo(grid, analysis, 2 * analysis), 2 * analysis)


@pytest.mark.parametrize("garbage", [np.nan, 0.0, -1.0, 1e20, "random"])
def test_coordinates_over_land_may_be_anything(garbage, rng):
    position, land = patch((1, 1)), np.zeros((11, 13), bool)
    land[3:8, 4:9] = land[:2, :3] = True
    lat, lon = (
        np.where(land, rng.uniform(-4, 4, land.shape) if garbage == "random" else garbage, own)
        for own in position(*np.indices(land.shape))
    )
    clean, dirty = curved(position, mask=land), Grid(land.shape, mask=land, coordinates={"lat": lat, "lon": lon})
    where = dict(zip(("lat", "lon"), position(rng.uniform(0, 10, 500), rng.uniform(0, 12, 500)), strict=True))
    (rows, flags), (its_rows, its_flags) = placed(clean, **where), placed(dirty, **where)
    np.testing.assert_array_equal(its_flags == Flag.USED, flags == Flag.USED)
    field, used = rng.standard_normal(land.size), flags == Flag.USED
    np.testing.assert_allclose(its_rows.operator(field)[used], rows.operator(field)[used], atol=0.01)
    assert dirty.steps == pytest.approx(clean.steps, rel=1e-3)
    assert np.isfinite(dirty.columns).all()
    assert dirty.mismatch(clean) is None


def test_sea_without_coordinates_is_refused():
    lat, lon = patch((0, 0))(*np.indices((11, 13)))
    lat[:6] = np.nan
    with pytest.raises(PcanenError, match="no latitude and longitude"):
        placed(Grid(lat.shape, coordinates={"lat": lat, "lon": lon}), lat=0, lon=0)


@given(CENTRES)
def test_a_mesh_interpolates_as_delaunay_does_and_ends_at_its_coast(centre):
    position, rng = patch(centre, step=0.1), np.random.default_rng(0)
    nodes = rng.permutation(np.indices((11, 13)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (143, 2)))
    lat, lon = position(*nodes.T)
    grid = Grid((2, 143), coordinates={"depth": [0, 10], "lat": lat, "lon": lon})
    inside = rng.uniform(1, 9, (100, 2))
    where = position(*np.vstack([inside, nodes[:5], [[-3, 5], [5, 16]]]).T)
    rows, flags = placed(grid, lat=where[0], lon=where[1], depth=10)
    assert flags.tolist() == [Flag.USED] * 105 + [Flag.OUTSIDE] * 2
    field = rng.standard_normal((2, 143))
    expected = LinearNDInterpolator(nodes, field[1])(np.vstack([inside, nodes[:5]]))
    np.testing.assert_allclose(rows.operator(field.ravel())[:105], expected, atol=2e-3)
    assert grid.steps == pytest.approx([10], rel=0.1)


def test_the_files_own_axes_work_beside_latitude_and_longitude():
    axes = {"rlat": np.arange(11.0), "rlon": 354.0 + np.arange(13)}
    position = patch((50, 10))
    points = Points(axes, *position(*np.indices((11, 13))), angular=("rlon",))
    grid = Grid((1, 11, 13), layers=[("t", None, "")], placements={"t": Placement(points)})
    lat, lon = position(3.5, 8.25)
    nan = np.nan
    rows, flags = placed(grid, lat=[lat, nan, nan, nan], lon=lon, rlat=[nan, 3.5, 3.5, nan], rlon=[0, 362.25, 2.25, 0])
    assert flags.tolist() == [0, 0, 0, Flag.MISSING]
    np.testing.assert_allclose(rows.operator(np.indices((11, 13))[1].ravel())[:3], 8.25, atol=0.01)
    assert kilometres(rows.locations.positions[:3].T, (lat, lon)).max() < 0.1


def test_staggered_variables_are_at_their_own_points_and_depths(rng):
    grid, position = roms(land=False)
    row, across = rng.uniform(1, 9, 50), rng.uniform(1, 11, 50)
    depth = rng.uniform(0.1, 0.9, 50) * (100 + 50 * across)
    lat, lon = position(row, across)
    for name, offset in (("temp", 0), ("u", 0.5), ("v", 0)):
        rows, flags = placed(grid, name, lat=lat, lon=lon, depth=depth)
        assert not flags.any()
        columns = np.broadcast_to(np.arange(13) + offset, grid.shape)
        np.testing.assert_allclose(rows.operator(columns.ravel()), across, atol=0.01)
        np.testing.assert_allclose(rows.operator(np.nan_to_num(grid.elevations).ravel()), depth)
        np.testing.assert_allclose(rows.locations.levels, depth)
        by_centre = placed(grid, name, eta_temp=row, xi_temp=across, height=-depth)[0]
        np.testing.assert_allclose(by_centre.operator(columns.ravel()), across, atol=0.01)
    assert grid.mask[grid.variables["u"], :, -1].all()
    assert grid.mask.sum() == 4 * (11 + 13)


def test_a_column_runs_from_the_surface_to_the_floor():
    grid, position = roms()
    lat, lon = position(np.array([5, 5, 5, 5, 5, 0]), np.array([2, 2, 2, 2, 10, 0]))
    flags = placed(grid, "temp", lat=lat, lon=lon, depth=[0, 199, 205, np.nan, 205, 50])[1]
    assert flags.tolist() == [0, 0, Flag.OUTSIDE, Flag.MISSING, 0, Flag.MASKED]


def test_eastward_and_northward_rows_are_rotated(rng):
    grid, position = roms()
    state = np.zeros(grid.shape)
    for name, offset, part in (("u", (0, 0.5), np.real), ("v", (0.5, 0), np.imag)):
        turn = heading(position, *(np.indices((11, 13)) + np.reshape(offset, (2, 1, 1))))
        state[grid.variables[name]] = part((3 - 2j) * np.exp(-1j * turn))
    lat, lon = position(rng.uniform(3, 9, 4), rng.uniform(3, 11, 4))
    rows, flags = placed(grid, ["u", "v", "u", "u"], ["east", "north", "north", ""], lat=lat, lon=lon, depth=50)
    assert not flags.any()
    assert (~rows.operator.is_average).tolist() == [True, True, True, False]
    along = 3 * np.cos(np.pi / 6) - 2 * np.sin(np.pi / 6)
    np.testing.assert_allclose(rows.operator(state.ravel()), [3, -2, -2, along], atol=0.06)
    np.testing.assert_allclose(rows.operator(state.ravel())[:3], [3, -2, -2], atol=1e-3)
    with pytest.raises(PcanenError, match=r"eastward.*u and v.*no angle"):
        placed(roms(angle=False)[0], "u", "east", lat=lat, lon=lon, depth=50)


def test_a_row_that_names_no_variable_goes_to_the_only_one_on_centres():
    centres, faces = Points({"x": [0.5, 1.5]}), Points({"x_u": [0, 1, 2]})
    described = {
        "layers": [("u", None, ""), ("t", None, "")],
        "placements": {"u": Placement(faces), "t": Placement(centres)},
    }
    grid = Grid((2, 3), centre="t", **described)
    assert placed(grid, x=0.5)[0].locations.cells.tolist() == [3]
    assert placed(grid, "u", x=[1.0, 2.0])[0].locations.cells.tolist() == [1, 2]
    for ambiguous in (Grid((2, 3), **described), roms()[0]):
        with pytest.raises(PcanenError, match="several variables"):
            placed(ambiguous, x=0.5)


def test_each_variable_is_placed_on_its_own_vertical_axis():
    z, w = np.array([500.0, 1500, 4000]), np.array([0.0, -10, -20])
    grid = column(Vertical("z_t", "cm", depth=z / 100), z, w=(Vertical("z_w", "m", height=w), w))
    assert level_at(grid, ["a", "w"], depth=[10, 15])[0] == pytest.approx([1000, -15])
    assert level_at(grid, ["a", "w"], z_t=[700, np.nan], z_w=[np.nan, -3])[0] == pytest.approx([700, -3])
    assert level_at(grid, ["a", "w"], pressure=[2e5, 1e5])[0] == pytest.approx([1984, -9.92], rel=1e-3)
    assert level_at(grid, depth=[np.nan, -999, 60])[1] == [Flag.MISSING, Flag.MISSING, Flag.OUTSIDE]
    assert grid.elevations[:, 0] == pytest.approx([500, 1500, 4000, 0, 1000, 2000])
    with pytest.raises(PcanenError, match="'z_t' or 'depth'"):
        level_at(grid)


def test_an_axis_named_pressure_keeps_its_units():
    hectopascals, pascals = np.array([1000.0, 850, 500]), np.array([9e4, 7e4])
    other = Vertical("plev", "Pa", pressure=pascals), pascals
    grid = column(Vertical("pressure", "hPa", pressure=100 * hectopascals), hectopascals, b=other)
    assert grid.coordinate_units["pressure"] == "hPa"
    assert level_at(grid, ["a", "b"], pressure=[800, 800])[0] == pytest.approx([800, 8e4])
    with pytest.raises(PcanenError, match="add that coordinate"):
        level_at(grid, height=1500)


def test_sea_pressure_has_its_published_check_value():
    assert sea_depth(np.array(1e8), np.array(30.0)) == pytest.approx(9712.653, abs=1e-3)
    assert sea_pressure(np.array(9712.653), np.array(30.0)) == pytest.approx(1e8, rel=1e-5)


def test_an_axis_of_one_cell_is_still_a_position():
    grid = column(Vertical("deptht", "m", depth=[0.5]), [0.5])
    assert level_at(grid, depth=[0, 3, np.nan, 100])[1] == [0, 0, 0, Flag.OUTSIDE]
    assert placed(grid, lat=[45.3, 47], lon=1)[1].tolist() == [0, Flag.OUTSIDE]
    assert placed(grid, lon=1)[1].tolist() == [0]
    assert grid.mismatch(column(Vertical("deptht", "m", depth=[90]), [90])) == "levels"


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_slanting_section_is_one_cell_wide(turn):
    position = patch((40, 10))
    lat, lon = map(turn, position(*np.indices((1, 13))))
    where = position(np.array([0, 0.4, -0.4, 0.7, 0]), np.array([3, 3.5, 7.25, 4, 13]))
    rows, flags = placed(Grid(lat.shape, coordinates={"lat": lat, "lon": lon}), lat=where[0], lon=where[1])
    assert flags.tolist() == [0, 0, 0, Flag.OUTSIDE, Flag.OUTSIDE]
    assert rows.operator(np.arange(13.0))[:3] == pytest.approx([3, 3.5, 7.25], abs=0.01)


def test_bounds_give_the_ends_of_an_axis():
    levels = np.array([10.0, 25, 35])
    grid = column(Vertical("z", "m", depth=levels, bounds=[[0, 20], [20, 30], [30, 36]]), levels)
    assert level_at(grid, depth=[1, 35.5, 37])[1] == [0, 0, Flag.OUTSIDE]
    points = Points({"lon": [0, 10]}, bounds={"lon": [[352, 5], [5, 11]]})
    grid = Grid((1, 2), layers=[("t", None, "")], placements={"t": Placement(points)})
    assert placed(grid, lon=[353, 351, 12])[1].tolist() == [0, Flag.OUTSIDE, Flag.OUTSIDE]


def test_only_conventional_numbers_are_fills():
    data, fills = [1.05e19, 2.7e20, -6e23, 3e35, 1e21], [1e20, -1e34, 9.96921e36, np.inf, np.nan]
    for dtype in (np.float32, np.float64):
        assert is_huge_fill(np.array([*data, -999, *fills], dtype)).tolist() == [False] * 6 + [True] * 5
        assert is_missing(np.array([*data, -999, *fills], dtype)).tolist() == [False] * 5 + [True] * 6


def test_preset_flags_are_kept():
    observations = Observations([0, 1, 2], [1, 1, np.nan], [1, np.nan, 1], flags=[0, Flag.NO_ERROR, Flag.BAD_QC])
    assert place(observations, Grid(3)).flags.tolist() == [0, Flag.NO_ERROR, Flag.BAD_QC]


@pytest.mark.parametrize("metric", [Metric(True, (0, 360)), Metric(True, (0, 40)), Metric(False, (0, 50))])
def test_embedded_points_find_every_pair_in_reach(metric, rng):
    ones, others = rng.uniform((-89, -100), (89, 300), (2, 200, 2))
    distance = metric.distance(ones[:, None], others)
    reach = np.quantile(distance, 0.1)
    np.testing.assert_array_equal(metric.pairs(ones, others, reach)[:2], np.nonzero(distance <= reach))


def test_grids_are_compared_copied_and_sent_whole():
    grid = roms()[0]
    assert pickle.loads(pickle.dumps(grid)).mismatch(grid.with_mask(None)) is None
    assert curved(patch((0, 0))).mismatch(curved(patch((0, 0.1)))) == "latitudes and longitudes"


@pytest.mark.parametrize(
    ("shape", "coordinates", "words"),
    [
        ((3, 4), {"lat": np.zeros((4, 3)), "lon": np.zeros((4, 3))}, "lat has shape"),
        ((3, 4), {"lat": np.zeros((3, 4)), "lon": np.arange(4)}, "lon has shape"),
        ((3, 4), {"y": np.zeros((3, 4)), "x": np.zeros((3, 4))}, "only lat and lon"),
        ((3, 4), {"lon": np.arange(3), "lat": np.arange(4)}, "latitude and then longitude"),
    ],
)
def test_coordinates_that_do_not_fit_are_refused(shape, coordinates, words):
    with pytest.raises(PcanenError, match=words):
        Grid(shape, coordinates=coordinates)
