"""The local update against the Kalman equations, written out for each cell in plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from pcanen import Grid, Localization, Observations, PcanenError, analyze, serial_update
from pcanen.ensemble.anomalies import InMemory, Joined
from pcanen.geometry.description import Placement, Points, Vertical
from pcanen.kernels import runtime
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.tiles import pieces
from pcanen.update.letkf import weights
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.letkf.at_observations import analyze_at_observations, degrees_of_freedom
from pcanen.update.letkf.pools import pool_observations
from pcanen.update.letkf.settings import check_scheme, check_stride, choose_update
from pcanen.update.protocol import Prior
from tests.memory import on_linux, peak_growth
from tests.update.problems import assert_same, local_update, space_of


def land(shape, share=0.25):
    return np.random.default_rng(5).random(shape) < share


def bent(rows, columns, shift=0.0):
    j, i = np.mgrid[:rows, :columns]
    return 60 + 0.5 * j + 0.1 * (i + shift), 175 + (i + shift) - 0.2 * j


def staggered():
    placements = {"u": Placement(Points({"y": np.arange(10), "xu": np.arange(11)}, *bent(10, 11, 0.5)))}
    layers = [("t", 5, ""), ("t", 50, ""), ("u", 5, ""), ("u", 50, ""), ("ssh", None, "")]
    coordinates = dict(zip(("lat", "lon"), bent(10, 12), strict=True))
    return Grid((5, 10, 12), False, land((5, 10, 12)), coordinates, layers=layers, placements=placements)


def terrain():
    sigma = np.array([0.1, 0.5, 0.9])
    depth = sigma[:, None, None] * (40 + 10 * np.arange(12) + np.arange(10)[:, None])
    layers = [*(("t", level, "") for level in sigma), ("ssh", None, "")]
    placements = {"t": Placement(vertical=Vertical("s", depth=depth))}
    coordinates = {"lat": 0.5 * np.arange(10), "lon": 0.5 * np.arange(12)}
    return Grid((4, 10, 12), False, None, coordinates, layers=layers, vertical="s", placements=placements)


def mesh():
    lat, lon = np.random.default_rng(3).uniform(-4, 4, (2, 200))
    return Grid(200, coordinates={"lat": lat, "lon": lon})


def globe(lon):
    return Grid((13, 16), (False, True), land((13, 16)), {"lat": np.linspace(-90, 90, 13), "lon": lon})


GRIDS = {  # each with a radius of about six cells, and a vertical radius
    "line": (lambda: Grid(60), 6, None),
    "ring": (lambda: Grid(61, True), 6, None),
    "torus": (lambda: Grid((14, 17), True, land((14, 17))), 6, None),
    "box": (lambda: Grid((4, 9, 10), (True, False, False)), 6, 1.5),
    "globe": (lambda: globe(22.5 * np.arange(16)), 9000, None),
    "curvilinear": (
        lambda: Grid((10, 12), coordinates=dict(zip(("lat", "lon"), bent(10, 12), strict=True))),
        330,
        None,
    ),
    "staggered": (staggered, 330, 40),
    "terrain": (terrain, 330, 40),
    "mesh": (mesh, 250, None),
}


def problem(grid, members=7, count=40, dtype=np.float64, smooth=0):
    """Anomalies, and observations of one more draw like them."""
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((members + 1, *grid.stacked_shape))
    if smooth:
        draws = gaussian_filter(draws, smooth, mode="wrap", axes=range(2, draws.ndim))
    draws = grid.states("draws", (draws / draws.std()).reshape(-1, *grid.shape))
    anomalies = InMemory(grid, (draws[1:] - draws[1:].mean(axis=0)).astype(dtype))
    indices, variance = rng.integers(grid.size, size=count), rng.uniform(0.1, 0.5, count)
    values = draws[0].ravel()[indices] + np.sqrt(variance) * rng.standard_normal(count)
    observations = Observations(indices, values, variance)
    return anomalies, space_of(observations, anomalies), observations, draws[0]


def tapers(localization, position, level, locations):
    grid = localization.grid
    vertical = np.nan_to_num(np.abs(level - locations.levels))
    if grid.vertical_period:
        vertical = np.minimum(vertical, grid.vertical_period - vertical)
    horizontal = grid.metric.distance(position, locations.positions)
    distance = np.hypot(horizontal / localization.radius, vertical / localization.vertical_radius)
    if localization.taper == "gaussian":
        return np.exp(-(distance**2) / 2) * (distance <= localization.cutoff / math.sqrt(2))
    r = np.maximum(distance * math.sqrt(0.3), 1e-9)
    near = -(r**5) / 4 + r**4 / 2 + 5 * r**3 / 8 - 5 * r**2 / 3 + 1
    far = r**5 / 12 - r**4 / 2 + 5 * r**3 / 8 + 5 * r**2 / 3 - 5 * r + 4 - 2 / (3 * r)
    return np.where(r <= 1, near, np.where(r < 2, far, 0))


def kalman(x, space, taper):
    """One value's increment and variance, in observation space, with the taper on anomalies and innovations."""
    y = space.obs_anomalies * taper
    covariance = x @ y / (len(x) - 1)
    gain = np.linalg.solve(y.T @ y / (len(x) - 1) + np.diag(space.variance), covariance)
    return gain @ (taper * space.innovation), x @ x / (len(x) - 1) - gain @ covariance


def kalman_everywhere(values, space, localization, tapers_at=None):
    """The increment and the variance in every cell. `tapers_at` takes a position, a level and a variable."""
    tapers_at = tapers_at or (lambda position, level, _: tapers(localization, position, level, space.locations))
    grid = localization.grid
    values = values.reshape(len(values), *grid.stacked_shape)
    result = np.zeros((2, *grid.stacked_shape))
    for name, layers in grid.variables.items():
        positions = grid.columns_of(grid.surfaces[name])
        for layer in layers:
            levels = np.broadcast_to(grid.elevation_of(layer), grid.stacked_shape[1:])
            for cell in np.ndindex(levels.shape):
                taper = tapers_at(positions[cell], levels[cell], name)
                result[:, layer, *cell] = kalman(values[:, layer, *cell], space, taper)
    return result.reshape(2, *grid.shape)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("taper", ["gaussian", "gaspari_cohn"])
@pytest.mark.parametrize("name", GRIDS)
def test_every_column_solves_the_kalman_equations(name, taper):
    make, radius, vertical_radius = GRIDS[name]
    grid = make()
    localization = Localization(grid, radius / 3, taper, vertical_radius=vertical_radius)
    anomalies, space, *_ = problem(grid)
    increment, variance = kalman_everywhere(anomalies.values, space, localization)
    for keep_members in (False, True):
        new = local_update(anomalies, space, localization, stride=1, keep_members=keep_members)
        np.testing.assert_allclose(new.mean, increment, atol=1e-10)
        np.testing.assert_allclose(new.spread**2, variance, atol=1e-10)
    np.testing.assert_allclose(new.members.array.var(axis=0, ddof=1), variance, atol=1e-10)
    np.testing.assert_allclose(new.members.array.mean(axis=0), 0, atol=1e-10)


@pytest.mark.parametrize("name", GRIDS)
def test_interpolated_weights_are_near_the_exact_ones(name):
    make, radius, vertical_radius = GRIDS[name]
    grid = make()
    localization = Localization(grid, radius, vertical_radius=vertical_radius)
    anomalies, space, *_ = problem(grid)
    exact, strided = (local_update(anomalies, space, localization, stride=stride) for stride in (1, 2))
    assert 0 < rms(strided.mean - exact.mean) < 0.1 * rms(exact.mean)
    assert rms(strided.spread - exact.spread) < 0.05 * rms(exact.spread)


@pytest.mark.parametrize("members", [2, 15, 16, 31, 32, 70])
def test_without_localization_it_is_the_ensemble_transform_filter(members):
    grid = Grid((6, 7))
    anomalies, space, observations, _ = problem(grid, members)
    new = local_update(anomalies, space, Localization(grid, math.inf), keep_members=True)
    mean, serial = serial_update(np.zeros(grid.shape), anomalies.values, observations)
    np.testing.assert_allclose(new.mean, mean, atol=1e-10)
    np.testing.assert_allclose(new.spread, serial.std(axis=0, ddof=1), atol=1e-10)
    cheap = local_update(anomalies, space, Localization(grid, math.inf))
    np.testing.assert_allclose([cheap.mean, cheap.spread], [new.mean, new.spread], atol=1e-10)
    scaled = space.obs_anomalies / np.sqrt((members - 1) * space.variance)
    values, vectors = np.linalg.eigh(np.eye(members) + scaled @ scaled.T)
    root = vectors / np.sqrt(values) @ vectors.T
    np.testing.assert_allclose(new.members.array, np.tensordot(root, anomalies.values, 1), atol=1e-10)


@pytest.mark.parametrize("stride", [1, 3])
def test_few_observations_are_solved_in_their_own_space_to_the_same_end(stride, monkeypatch):
    grid = Grid((20, 60))
    anomalies, space, *_ = problem(grid, members=40, count=60)
    results = []
    for few in (0, 10):
        monkeypatch.setattr(weights, "_FEW", few)
        results.append(local_update(anomalies, space, Localization(grid, 4), stride=stride, keep_members=True))
    assert_same(results[0], results[1], atol=1e-10)
    assert not np.array_equal(results[0].members.array, results[1].members.array)


@pytest.mark.parametrize(("members", "count"), [(7, 40), (40, 12), (35, 90)])
def test_the_denkf_updates_the_anomalies_with_half_the_gain(members, count):
    grid = Grid(50)
    anomalies, space, *_ = problem(grid, members, count)
    localization = Localization(grid, 4)
    new = local_update(anomalies, space, localization, stride=1, keep_members=True, scheme="denkf")
    np.testing.assert_allclose(new.mean, kalman_everywhere(anomalies.values, space, localization)[0], atol=1e-10)
    for cell, x in enumerate(anomalies.values.T):
        y = space.obs_anomalies * tapers(localization, np.array([cell]), np.nan, space.locations)
        gain = np.linalg.solve(y.T @ y + (members - 1) * np.diag(space.variance), x @ y)
        np.testing.assert_allclose(new.members.array[:, cell], x - y @ gain / 2, atol=1e-10)
    np.testing.assert_allclose(new.spread, new.members.array.std(axis=0, ddof=1), atol=1e-10)


@pytest.mark.parametrize("scales", [{}, {"wavelength": 12, "large_radius": 9}])
def test_only_the_leading_members_are_kept_and_the_spread_is_that_of_all(scales):
    grid = Grid(48, True)
    anomalies, space, *_ = problem(grid)
    prior, localization = Prior(np.zeros(48), anomalies), Localization(grid, 3, **scales)
    some, every = (LocalUpdate()(prior, space, localization, keep) for keep in (3, 7))
    np.testing.assert_array_equal(some.members.array, every.members.array[:3])
    np.testing.assert_allclose(some.spread, every.members.array.std(axis=0, ddof=1), atol=1e-10)


@pytest.mark.parametrize(("vertical_radius", "count"), [(math.inf, 3), (2, 12)])
def test_the_rows_of_a_station_are_summed_once_if_they_share_a_taper(vertical_radius, count):
    grid = Grid((4, 6, 6))
    cells = (36 * np.arange(4)[:, None] + [3, 4, 20]).ravel()
    space = space_of(Observations(cells, np.arange(12.0), 1.0), problem(grid)[0])
    localization = Localization(grid, 2, vertical_radius=vertical_radius)
    assert len(pool_observations(space, localization, exact=True).counts) == count


def test_nearly_exact_observations_are_fitted_in_single_precision():
    grid = Grid(30)
    anomalies, space, *_ = problem(grid, members=20, count=5, dtype=np.float32)
    precise = replace(space, variance=np.full(5, 1e-12))
    new = local_update(anomalies, precise, Localization(grid, math.inf), keep_members=True)
    assert new.members.array.dtype == np.float32
    np.testing.assert_allclose(space.operator(new.mean), space.innovation, atol=1e-3)
    assert space.operator(new.spread).max() < 1e-3


@pytest.mark.filterwarnings("ignore:.*duplicates")
@pytest.mark.parametrize(("radius", "count"), [(8, 200), (8, 8000), (16, 1000)])
def test_the_default_stride_costs_under_one_per_cent(radius, count):
    grid = Grid((96, 96), True)
    anomalies, space, _, truth = problem(grid, members=20, count=count, smooth=0.7 * radius)
    exact, default = (local_update(anomalies, space, Localization(grid, radius), stride=stride) for stride in (1, None))
    assert default.details["stride"] >= radius // 3
    assert rms(default.mean - truth) < 1.01 * rms(exact.mean - truth)


def test_land_does_not_change_the_sea_beside_it():
    """Nodes fall on land, whose columns are all zero and here have no position either."""
    shape, mask = (20, 24), land((20, 24), 0.5)
    lat, lon = 0.5 * np.indices(shape)
    coast = Grid(shape, mask=mask, coordinates={"lat": np.where(mask, np.nan, lat), "lon": np.where(mask, np.nan, lon)})
    sea = Grid(shape, coordinates={"lat": lat[:, 0], "lon": lon[0]})
    anomalies, space, *_ = problem(coast)
    filled = InMemory(sea, np.where(mask, 1e6, anomalies.values))
    with_land = local_update(anomalies, space, Localization(coast, 500))
    without = local_update(filled, space, Localization(sea, 500))
    assert with_land.details["stride"] == 3
    for one, other in ((with_land.mean, without.mean), (with_land.spread, without.spread)):
        np.testing.assert_allclose(one, np.where(mask, 0, other), atol=1e-10)


def test_one_observation_reaches_about_as_far_as_in_the_serial_update():
    grid = Grid(201)
    values = np.outer([1.0, -1.0], np.ones(201)) / np.sqrt(2)
    observations = Observations([100], [1.0], 1.0)
    space, localization = space_of(observations, InMemory(grid, values)), Localization(grid, 20)
    increment = local_update(InMemory(grid, values), space, localization).mean
    serial = serial_update(np.zeros(201), values, observations, localization)[0]
    assert np.sum(increment > 0.25) == pytest.approx(np.sum(serial > 0.25), rel=0.15)


def test_two_scales_are_two_kalman_updates():
    grid = Grid((2, 48), (False, True), layers=None, coordinates={"y": [0, 1], "x": np.arange(48)})
    localization = Localization(grid, 2, wavelength=12, large_radius=9)
    anomalies, space, *_ = problem(grid)
    spectrum = np.fft.rfft(anomalies.values.mean(axis=1, keepdims=True))
    large = np.broadcast_to(np.fft.irfft(spectrum * (np.arange(25) <= 4)), anomalies.values.shape)
    small = anomalies.values - large
    large_at_rows, small_at_rows = (space.operator(band.reshape(7, -1)) for band in (large, small))
    first = replace(space, obs_anomalies=large_at_rows, variance=space.variance + small_at_rows.var(axis=0, ddof=1))
    increment = kalman_everywhere(large, first, Localization(grid, 9))[0]
    second = replace(space, obs_anomalies=small_at_rows, background=space.operator(increment.ravel()))
    increment += kalman_everywhere(small, second, Localization(grid, 2))[0]
    new = local_update(anomalies, space, localization, stride=1, keep_members=True)
    np.testing.assert_allclose(new.mean, increment, atol=1e-10)
    np.testing.assert_allclose(new.spread, new.members.array.std(axis=0, ddof=1), atol=1e-10)


class Streamed:
    """Anomalies that are not `InMemory`, and note what is read."""

    def __init__(self, held, whole_columns=False):
        self.grid, self.members, self.held, self.whole_columns = held.grid, held.members, held, whole_columns
        self.reads = []

    def read(self, layers, tile):
        piece = self.held.read(layers, tile).copy()
        self.reads.append((layers, piece.size))
        return piece


@pytest.mark.parametrize("whole_columns", [False, True])
@pytest.mark.parametrize(
    ("name", "scales"), [*((name, {}) for name in GRIDS), ("box", {"wavelength": 5, "large_radius": 12})]
)
def test_any_tiling_and_any_piece_size_give_the_same(name, scales, whole_columns, monkeypatch):
    make, radius, vertical_radius = GRIDS[name]
    grid = make()
    localization = Localization(grid, radius, vertical_radius=vertical_radius, **scales)
    anomalies, space, *_ = problem(grid)
    factors = np.linspace(2, 3, len(grid.variables))
    expected = local_update(anomalies, space, localization, factors, keep_members=True)

    monkeypatch.setattr(pieces, "PIECE_BYTES", 1000)
    monkeypatch.setattr(pieces, "COLUMN_BYTES", 3000)
    monkeypatch.setattr(pieces, "WEIGHT_BYTES", 8000)
    streamed = Streamed(anomalies, whole_columns)
    observed = observe_anomalies(space.operator, streamed, variances=True)
    np.testing.assert_allclose(observed.obs_anomalies, space.obs_anomalies, atol=1e-12)
    variances = grid.restore(anomalies.values.var(axis=0, ddof=1)).reshape(grid.stacked_shape[0], -1)
    np.testing.assert_allclose(observed.variances.squares / (6 * grid.wet_counts), np.nanmean(variances, axis=1))
    for tiles in (None, pieces.tiles(grid.stacked_shape[1:], 35, least_rows=5)):
        new = local_update(streamed, space, localization, factors, keep_members=True, tiles=tiles)
        assert_same(new, expected, atol=1e-10)
    if whole_columns:
        assert all(layers == slice(0, grid.stacked_shape[0]) for layers, _ in streamed.reads)
    else:
        assert max(size for _, size in streamed.reads) < anomalies.values.size


def test_only_observed_layers_are_read_for_the_observations():
    grid = Grid((6, 5, 5))
    streamed = Streamed(problem(grid)[0])
    space = space_of(Observations.at({"z": [2.5], "y": [1.2], "x": [3.4]}, [0.0], 1.0), streamed)
    np.testing.assert_allclose(space.obs_anomalies, space.operator(streamed.held.values.reshape(7, -1)))
    assert [layers for layers, _ in streamed.reads] == [slice(2, 4)]


def test_factors_and_joined_parts_scale_the_members():
    grid = staggered()
    anomalies, space, *_ = problem(grid)
    localization, factors = Localization(grid, 330), np.array([4.0, 0.25, 9.0])
    scales = np.sqrt(factors)[grid.layer_variables]
    scaled = InMemory(grid, anomalies.values * scales[:, None, None])
    joined = Joined((InMemory(grid, anomalies.values[:3]), InMemory(grid, scaled.values[3:] / 2)), (scales, 2.0))
    expected = local_update(scaled, space, localization, keep_members=True)
    for source, given_factors in ((anomalies, factors), (joined, None)):
        new = local_update(source, space, localization, given_factors, keep_members=True)
        assert_same(new, expected, atol=1e-10)


@pytest.mark.parametrize("columns", [140 * 140, 3000])
def test_any_number_of_threads_gives_the_same_bits(columns, monkeypatch):
    grid = Grid((3, 140, 140))
    anomalies, space, *_ = problem(grid, count=2000, dtype=np.float32)
    localization, tiles, results = Localization(grid, 8, vertical_radius=4), pieces.tiles((140, 140), columns), []
    for threads in (1, 3):
        monkeypatch.setattr(runtime, "thread_count", lambda threads=threads: threads)
        results.append(local_update(anomalies, space, localization, keep_members=True, tiles=tiles))
    assert_same(*results, atol=0, rtol=0)


@pytest.mark.filterwarnings("ignore:no observation")
def test_with_no_observations_nothing_changes():
    grid = Grid((8, 9), mask=np.arange(72).reshape(8, 9) < 36)
    anomalies, space, *_ = problem(grid, count=0)
    for scales in ({}, {"wavelength": 5, "large_radius": 12}):
        tiles = pieces.tiles((8, 9), 18)  # some are all land
        new = local_update(anomalies, space, Localization(grid, 6, **scales), keep_members=True, tiles=tiles)
        assert not new.mean.any()
        np.testing.assert_allclose(new.members.array, anomalies.values, atol=1e-12)
    assert degrees_of_freedom(space, Localization(grid, 6)) == 0


@pytest.mark.parametrize("name", ["ring", "globe", "terrain"])
def test_the_analysis_at_withheld_sites_leaves_out_their_groups(name):
    make, radius, vertical_radius = GRIDS[name]
    grid = make()
    space = problem(grid)[1]
    locations, groups, rows = space.locations, np.arange(len(space)) % 5, np.array([7, 0, 3, 12])
    given = Localization(grid, 1.0, vertical_radius=vertical_radius)
    result = analyze_at_observations(space, given, rows, groups, radius=radius / 2, stride=1)
    for row, increment, variance in zip(rows, *result, strict=True):
        taper = tapers(given.with_radius(radius / 2), locations.positions[row], locations.levels[row], locations)
        expected = kalman(space.obs_anomalies[:, row], space, taper * (groups != groups[row]))
        assert (increment, variance) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("count", "tolerance"), [(40, 1e-9), (1000, 0.1)])
def test_degrees_of_freedom_are_the_trace_of_the_gain(count, tolerance):
    grid = Grid(2000)
    space = problem(grid, count=count)[1]
    signal = np.linalg.svd(space.obs_anomalies / np.sqrt(6 * space.variance), compute_uv=False) ** 2
    freedom = degrees_of_freedom(space, Localization(grid, math.inf))
    assert freedom == pytest.approx(np.sum(signal / (1 + signal)), rel=tolerance)


def test_settings():
    assert [choose_update("auto", Grid(size)) for size in (50_000, 50_001)] == ["serial", "local"]
    assert choose_update("serial", Grid(50_001)) == "serial"
    with pytest.raises(PcanenError, match="update must be one of"):
        choose_update("fast", Grid(5))
    with pytest.raises(PcanenError, match="scheme must be one of"):
        check_scheme("enkf")
    for stride in (0, 2.5, "3", True):
        with pytest.raises(PcanenError, match="stride must be a whole number"):
            check_stride(stride)


@on_linux
def test_a_library_on_disk_is_never_all_in_memory(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((60, 24, 128, 128), np.float32)
    states = xr.Dataset({"t": (("time", "depth", "y", "x"), values)})
    states = states.assign_coords({name: np.arange(size) for name, size in states.sizes.items()})
    states.depth.attrs["units"] = "m"
    states.to_netcdf(tmp_path / "library.nc")
    table = pd.DataFrame({name: rng.uniform(0, 20, 50) for name in ("depth", "y", "x")}).assign(value=0.0, error_sd=1)
    arguments = states.isel(time=0, drop=True), table, tmp_path / "library.nc", "enoi"
    held = analyze(*arguments, radius=8)
    monkeypatch.setattr("pcanen.ensemble.anomalies.HOLD_BYTES", 0)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 2**20)
    monkeypatch.setattr(pieces, "WEIGHT_BYTES", 2**20)
    streamed = analyze(*arguments, radius=8)
    assert peak_growth(lambda: analyze(*arguments, radius=8)) < 0.75 * values.nbytes
    assert streamed.summary["analysis"]["update"] == "local"
    xr.testing.assert_allclose(streamed.analysis, held.analysis, atol=1e-5)


@pytest.mark.parametrize("error", [1.0, 0.05, 0.001])
@pytest.mark.parametrize("scheme", ["etkf", "denkf"])
def test_single_precision_gives_the_analysis_of_double_however_exact_the_observations(error, scheme):
    grid = Grid((14, 17))
    double, space, *_ = problem(grid, members=12, count=60, smooth=2)
    space = replace(space, variance=np.full(len(space), error**2))
    expected, found = (
        local_update(anomalies, space, Localization(grid, 4), stride=2, keep_members=True, scheme=scheme)
        for anomalies in (double, InMemory(grid, double.values.astype(np.float32)))
    )
    np.testing.assert_allclose(found.mean, expected.mean, atol=2e-4)
    np.testing.assert_allclose(found.members.array, expected.members.array, atol=2e-4)
