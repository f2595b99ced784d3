"""Each operator against plain NumPy, and in both updates against the Kalman equations."""

import math

import numpy as np
import pytest
from scipy import sparse

import pcanen
from pcanen import ESRF, EnOI, Grid, Localization, Observations, PcanenError, serial_update
from pcanen.observations.flags import Flag
from pcanen.observations.operators.placing import place
from pcanen.observations.space import ObsSpace
from pcanen.observations.superobs import merge_superobs
from pcanen.update import tapers

LAT, LON, DEPTHS = np.arange(40.0, 62, 2), np.arange(0.0, 26, 2), [5.0, 20.0, 60.0, 140.0]
LAYERS = [("temp", depth, "K") for depth in DEPTHS] + [(name, None, "") for name in ("u", "v", "ssh")]
MASK = np.zeros((7, 11, 13), bool)
MASK[:, 4, 6] = MASK[3, :3] = True
GRID = Grid(
    MASK.shape, mask=MASK, coordinates={"lat": LAT, "lon": LON}, layers=LAYERS, vertical="depth", vectors=[("u", "v")]
)
UPDATES = pytest.mark.parametrize("update", ["serial", "local"])


def dense(observations, grid=GRID):
    """H, as (rows, *grid.shape)."""
    return place(observations, grid).operator(np.eye(grid.size)).T.reshape(-1, *grid.shape)


def at(lat, lon, variable, depth=np.nan, **columns):
    count = np.broadcast(lat, lon, depth).size
    return Observations.at({"lat": lat, "lon": lon, "depth": depth}, np.arange(count) + 1.0, 0.3, variable, **columns)


def kilometres(lat, lon):
    """From a position to every cell."""
    a, b, apart = np.radians(lat), np.radians(LAT)[:, None], np.radians(LON - lon)
    return 6371 * np.arccos(np.clip(np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(apart), -1, 1))


def test_a_footprint_is_the_area_mean_over_the_sea_in_reach():
    rows = dense(at([50.5, 50.5, 50.5], 11.3, "temp", depth=[12.5, 5, 5], footprint=[500, 20, np.nan]))
    weights = (kilometres(50.5, 11.3) <= 500) * np.cos(np.radians(LAT))[:, None] * ~MASK[0]
    np.testing.assert_allclose(rows[0, :2], [0.5 * weights / weights.sum()] * 2, atol=1e-6)
    np.testing.assert_array_equal(rows[1], rows[2])  # finer than the grid


def test_a_footprint_reaches_across_a_seam():
    row = dense(Observations.at({"x": 0.2}, [1.0], 1, footprint=2.5), Grid(10, periodic=True))[0]
    np.testing.assert_allclose(row[[8, 9, 0, 1, 2]], 0.2, atol=0.02)
    assert row.sum() == pytest.approx(1)


def test_a_layer_mean_weighs_each_cell_by_its_thickness_within_the_layer():
    """The cells' edges are 0, 12.5, 40, 100 and 180 m, and the southern floor is at 100 m."""
    tops, bottoms = [0, 30, 30, 120], [40, 150, 150, 150]
    observations = at([52, 52, 42, 42], 4, "temp", depth_top=tops, depth_bottom=bottoms)
    rows, placed = dense(observations), place(observations, GRID)
    np.testing.assert_allclose(rows[0, :4, 6, 2], [12.5 / 40, 27.5 / 40, 0, 0], atol=1e-9)
    np.testing.assert_allclose(rows[1, :4, 6, 2], [0, 10 / 120, 60 / 120, 50 / 120])
    np.testing.assert_allclose(rows[2, :4, 1, 2], [0, 1 / 7, 6 / 7, 0])
    assert placed.flags.tolist() == [0, 0, 0, Flag.MASKED]
    assert placed.locations.levels[2] == pytest.approx((20 + 6 * 60) / 7)


def test_a_bearing_takes_the_velocity_toward_it():
    bearings = np.array([0.0, 90, 225, 330])
    rows = dense(at(np.full(4, 52), 4, "u", bearing=bearings))
    np.testing.assert_allclose(rows[:, 4, 6, 2], np.sin(np.radians(bearings)), atol=1e-12)
    np.testing.assert_allclose(rows[:, 5, 6, 2], np.cos(np.radians(bearings)), atol=1e-12)


def test_a_sum_is_over_an_axis_or_over_variables():
    types = {"column": {"sum_over": "depth"}, "both": {"sum_over": ["v", "ssh"]}}
    rows = dense(at([52, 52], 4, "temp", type=["column", "both"], types=types))
    np.testing.assert_allclose(rows[:, :, 6, 2], [[1, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1, 1]])
    np.testing.assert_allclose(rows.sum(axis=(1, 2, 3)), [4, 2])


def everything(rng):
    """Rows of every linear kind."""
    lat, lon = rng.uniform(50, 58, 4), rng.uniform(2, 22, 4)
    matrix = sparse.random_array((3, GRID.size), density=0.01, rng=rng).toarray() * ~MASK.ravel()
    return (
        at(lat, lon, "temp", depth=30)
        + at(lat, lon, "ssh", footprint=400)
        + at(lat, lon, "temp", depth_top=0, depth_bottom=90, footprint=[np.nan, 300, np.nan, 300])
        + at(lat, lon, "u", bearing=rng.uniform(0, 360, 4))
        + at(lat, lon, "temp", type="heat", types={"heat": {"sum_over": "depth"}})
        + Observations.through(sparse.csr_array(matrix), [0.5, -0.5, 0.2], 0.3)
    )


def kalman(members, equivalents, observations):
    """The analysis mean and variance from flat members and their equivalents."""
    x, y = members - members.mean(axis=0), equivalents - equivalents.mean(axis=0)
    gain = np.linalg.solve(y.T @ y + (len(x) - 1) * np.diag(observations.variance), y.T @ x).T
    variance = x.var(axis=0, ddof=1) - np.sum(gain * (x.T @ y), axis=1) / (len(x) - 1)
    return members.mean(axis=0) + gain @ (observations.values - equivalents.mean(axis=0)), variance


def assert_is_kalman(result, members, equivalents, observations):
    mean, variance = kalman(members.reshape(len(members), -1), equivalents, observations)
    assert not result.flags.any()
    np.testing.assert_allclose(result.mean.ravel(), mean, atol=2e-4)
    np.testing.assert_allclose(result.spread.ravel() ** 2, variance, atol=2e-4)


@UPDATES
def test_every_linear_operator_gives_the_kalman_equations(rng, update):
    """Each variable has its own factor, which a row that mixes variables must follow."""
    observations, forecast = everything(rng), rng.standard_normal(GRID.shape) * ~MASK
    draws = rng.standard_normal((12, *GRID.shape)) * ~MASK
    spread = {"temp": 1.0, "u": 0.3, "v": 2.0, "ssh": 0.5}
    method = EnOI(lambda *_: draws, Localization(GRID, math.inf), members=12, spread=spread, update=update)
    result = method.analyze(forecast[None], observations, rng=rng)
    scales = np.array(list(result.details["spread_factors"].values()))[GRID.layer_variables, None, None]
    members = forecast + scales * (draws - draws.mean(axis=0))
    assert_is_kalman(result, members, np.tensordot(members, dense(observations), ([1, 2, 3], [1, 2, 3])), observations)


def speeds(state):
    assert np.isnan(state[MASK]).all()
    return np.hypot(state[4, 6:9, 2], state[5, 6:9, 2])


@UPDATES
@pytest.mark.parametrize("inflation", [1.0, 1.44])
def test_a_function_gives_the_ensemble_formula(rng, update, inflation, monkeypatch):
    monkeypatch.setattr(tapers, "_BATCH_ENTRIES", 2000)  # several batches
    points = at([50, 54], [8, 10], "ssh")
    observations = points + Observations.through(speeds, [1.0, 2.0, 0.5], 0.2, {"lat": LAT[6:9], "lon": 4})
    forecasts = rng.standard_normal((10, *GRID.shape)) * ~MASK
    method = ESRF(Localization(GRID, math.inf), members=10, update=update, inflation=inflation)
    result = method.analyze(forecasts, observations, rng=rng, diagnose=True)
    members = forecasts.mean(axis=0) + inflation**0.5 * (forecasts - forecasts.mean(axis=0))
    equivalents = np.array([[*np.tensordot(dense(points), x, 3), *speeds(GRID.restore(x))] for x in members])
    assert_is_kalman(result, members, equivalents, observations)
    np.testing.assert_allclose(result.rows.innovation, observations.values - equivalents.mean(axis=0), atol=1e-5)


@UPDATES
def test_the_models_own_equivalents_stand_in_for_the_operator(rng, update):
    forecasts = rng.standard_normal((10, *GRID.shape)) * ~MASK
    equivalents = np.column_stack([np.exp(forecasts[:, 0, 6, 2]), forecasts[:, 6, 5, 4] ** 2, forecasts[:, 6, 7, 5]])
    given = equivalents * [1, 1, np.nan]
    observations = at([52, 50, 54], [4, 8, 10], ["radiance", "ssh", "ssh"], equivalents=given)
    result = ESRF(Localization(GRID, math.inf), members=10, update=update).analyze(forecasts, observations, rng=rng)
    assert_is_kalman(result, forecasts, equivalents, observations)


@pytest.mark.parametrize("scales", [{}, {"wavelength": 16, "large_radius": 12}])
def test_a_function_that_picks_cells_is_localized_like_those_points(rng, scales, monkeypatch):
    monkeypatch.setattr(tapers, "_BATCH_ENTRIES", 300)
    ring, cells = Grid(96, periodic=True), np.arange(1, 96, 8)
    values, anomalies = rng.standard_normal(12), rng.standard_normal((8, 96))
    anomalies -= anomalies.mean(axis=0)
    points = Observations(cells, values, 0.5)
    picked = Observations.through(lambda state: state[cells], values, 0.5, {"x": cells})
    one, other = (
        serial_update(np.zeros(96), anomalies, rows, Localization(ring, 5, **scales)) for rows in (points, picked)
    )
    for expected, found in zip(one, other, strict=True):
        np.testing.assert_allclose(
            found, expected, atol=0.15 if scales else 1e-10
        )  # large scales move points to coarse cells


def test_a_matrix_row_is_in_the_middle_of_its_cells_and_never_on_land():
    matrix = np.zeros((2, *GRID.shape))
    matrix[0, 1, 6:9, 1:4] = matrix[1, 0, 4, 5:8] = 1
    placed = place(Observations.through(sparse.coo_array(matrix.reshape(2, -1)), [1, 2], 1), GRID)
    assert (*placed.locations.positions[0], placed.locations.levels[0]) == (54, 4, 20)
    assert placed.flags.tolist() == [Flag.USED, Flag.MASKED]


def test_superobs_never_mix_bearings_or_types():
    bearings, types = [10, 10, 20, 20, 20], ["a", "a", "a", "a", "b"]
    observations = at(np.linspace(52.1, 52.9, 5), 4.5, "u", bearing=bearings, type=types)
    merged = merge_superobs(ObsSpace.of(observations, GRID, np.zeros(GRID.shape)))
    np.testing.assert_allclose(merged.values, [1.5, 3.5, 5])


@pytest.mark.parametrize("mean", ["library", "array"])
def test_an_anomaly_is_compared_with_the_forecast_less_its_mean(rng, mean):
    library = (3 + rng.standard_normal((9, *GRID.shape))) * ~MASK
    types = {"sla": {"anomaly_from": "library" if mean == "library" else GRID.restore(library.mean(axis=0))[6]}}
    method = pcanen.preset("enoi", GRID, library=library, members=8, radius=300, spread=1.0)
    rows = method.analyze(library[:1], at(52, 4, "ssh", type="sla", types=types), rng=rng, diagnose=True).rows
    assert rows.innovation[0] == pytest.approx(1 - (library[0, 6, 6, 2] - library[:, 6, 6, 2].mean()), abs=1e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: Observations.through(lambda state: [1, 2], [1.0], 1, {"lat": 50, "lon": 4}),
            r"gave shape \(2,\) for 1",
        ),
        (lambda: Observations.through(lambda state: "text", [1.0], 1, {"lat": 50, "lon": 4}), "real numbers"),
        (lambda: Observations.through(speeds, [1.0], 1), "need coordinates"),
        (lambda: Observations.through(sparse.eye_array(1, 5), [1.0], 1), "5 columns"),
        (lambda: Observations.through(sparse.eye_array(2, 5), [1.0], 1), "for 1 values"),
        (lambda: Observations.through("H", [1.0], 1), "sparse matrix or a function"),
        (lambda: at(52, 4, "ssh", type="a", types={"a": {"raduis": 3}}), "no setting 'raduis'"),
        (lambda: at(52, 4, "ssh", type="a", types={"a": {"changes": ["salt"]}}), "names 'salt'"),
        (lambda: at(52, 4, "ssh", type="a", types={"a": {"radius": -1}}), "type a: radius"),
        (lambda: at(52, 4, "ssh", depth_top=0), "go together"),
        (lambda: at(52, 4, "ssh", footprint=-1), "distance"),
        (lambda: at(52, 4, "ssh", time=-5), "over a cycle"),
    ],
)
def test_a_wrong_operator_or_type_is_refused_before_the_model_runs(rng, make, words):
    def model(state, dt):
        raise AssertionError("the model ran")

    method = EnOI(lambda *_: rng.standard_normal((3, *GRID.shape)), Localization(GRID, 300), members=3)
    with pytest.raises(PcanenError, match=words):
        pcanen.assimilate(model, method, np.zeros(GRID.shape), [at(52, 4, "ssh"), make()], dt=1)
