"""The model's error is learned where there is one, and nowhere else."""

import numpy as np
import pytest
import xarray as xr

import pcanen
from pcanen import Grid, Observations
from pcanen.methods.adaptive.mean_correction import borne_out
from pcanen.methods.adaptive.model_error import ModelError
from pcanen.observations.space import ObsSpace
from pcanen.reports.pictures import collect_maps

SIZE, CYCLES = 40, 150
RING = Grid(SIZE, periodic=True)
HEATING = 0.3 + 0.3 * np.cos(2 * np.pi * np.arange(SIZE) / SIZE)


def advect(state, dt):
    return 0.9 * np.roll(state, 1)


def run_freely(count, rng, heating=0.0):
    states = [rng.standard_normal(SIZE)]
    for _ in range(count + 30):
        states.append(advect(states[-1], 1) + heating + 0.2 * rng.standard_normal(SIZE))
    return np.array(states[-count:])


def errors_of(heating, model_error, observe=None):
    rng = np.random.default_rng(0)
    library, truth = run_freely(300, rng), run_freely(CYCLES, rng, heating)
    observe = observe or (lambda state, rng: Observations(np.arange(SIZE), rng.normal(state, 0.5), 0.25))
    method = pcanen.preset("enoi", RING, library=library, radius=2, spread=0.3, model_error=model_error)
    run = pcanen.assimilate(advect, method, truth[0], [observe(state, rng) for state in truth], dt=1)
    return (run.analysis.values - truth)[CYCLES // 2 :]


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_the_regression_finds_an_error_that_depends_on_the_column_the_place_and_the_season(rng):
    grid = Grid((2, 30), layers=[("u", None, "m/s"), ("T", None, "K")])
    place = np.linspace(-1, 1, 30)

    def error(state, season):
        return np.array([0.1 * (state[1] - 280) + place**2, -0.2 * state[0] + np.cos(2 * np.pi * season)])

    states = rng.standard_normal((41, 2, 30)) + np.array([[0], [280]])
    learned = ModelError.first(states[0], grid)
    assert learned.predict(states[0], 0.0, grid) is None
    for state, season in zip(states[1:], rng.random(40), strict=True):
        learned = learned.learn(state, error(state, season), season, grid, rng)
    np.testing.assert_allclose(learned.predict(states[0], 0.4, grid), error(states[0], 0.4), atol=0.03)


@pytest.mark.parametrize("longitudes", [np.arange(0.0, 360, 5), (np.arange(150.0, 210) + 180) % 360 - 180])
def test_the_learned_error_has_no_step_at_a_seam_or_the_date_line(longitudes, rng):
    """Only one column has increments, so a fit that is not smooth across the seam leaves its neighbour out."""
    lat, lon = np.meshgrid(np.linspace(-60, 60, 13), longitudes, indexing="ij")
    grid = Grid(lat.shape, coordinates={"lat": lat, "lon": lon})
    after_seam = int(longitudes.argmin())
    state, increment = np.zeros(grid.shape), np.zeros(grid.shape)
    state[0, 0], increment[:, after_seam] = 1, 1
    learned = ModelError.first(state, grid).learn(state, increment, None, grid, rng)
    along = learned.predict(state, None, grid)[6]
    assert along[after_seam - 1] == pytest.approx(along[after_seam], rel=0.1)


def test_a_wrong_model_becomes_nearly_as_good_as_a_right_one_which_is_not_harmed():
    right = rms(errors_of(0.0, None))
    assert rms(errors_of(HEATING, None)) > 2 * right
    assert rms(errors_of(HEATING, "auto")) < 1.1 * right
    assert rms(errors_of(0.0, "auto")) < 1.03 * right


def test_a_biased_type_is_not_learned_as_the_error_of_the_model():
    def observe(state, rng):
        cells = np.arange(SIZE)
        values = rng.normal(state + cells % 2, 0.5)
        kinds = np.where(cells % 2, "satellite", "buoy")
        return Observations(cells, values, 0.25, type=kinds, types={"satellite": {"bias": "auto"}})

    assert abs(errors_of(0.0, "auto", observe).mean()) < 0.1


def test_a_bias_that_static_members_spread_to_an_unobserved_level_does_not_add_up_there():
    """Both levels vary alike in the library, but only the upper one is heated. Each increment so wrongs the lower."""
    rng, grid = np.random.default_rng(0), Grid((2, SIZE), periodic=True, layers=[("T", 0.0, "K"), ("T", 9.0, "K")])
    library, truth = np.repeat(run_freely(300, rng)[:, None], 2, axis=1), run_freely(CYCLES, rng, HEATING)
    observations = [Observations(np.arange(SIZE), rng.normal(state, 0.5), 0.25) for state in truth]
    method = pcanen.preset("enoi", grid, library=library, radius=2, vertical_radius=None, spread=0.3)
    analysis = None
    for rows in observations:
        forecast = np.zeros(grid.shape) if analysis is None else 0.9 * np.roll(analysis.mean, 1, axis=1)
        analysis = method.analyze(forecast[None], rows, rng=rng, previous=analysis)
    upper, lower = analysis.correction.mean(axis=1)
    assert upper == pytest.approx(HEATING.mean(), rel=0.3)
    assert lower < 0.3 * upper


def test_each_layer_is_corrected_as_far_as_its_own_innovations_bear_out(rng):
    """The same error is predicted in three layers. The first has it, the second has none, and the third is unseen."""
    grid, memory = Grid((3, SIZE), layers=[("T", depth, "K") for depth in (0.0, 5.0, 9.0)]), {}
    for _ in range(100):
        values = rng.normal(np.repeat([0.3, 0], SIZE), 0.5)
        space = ObsSpace.of(Observations(np.arange(2 * SIZE), values, 0.25), grid, np.zeros(grid.shape))
        shares = borne_out(np.full(grid.shape, 0.3), space, memory, "", by_layer=True)
    np.testing.assert_allclose(shares, [1, 0, 0], atol=0.1)


def test_the_correction_fades_toward_a_wall_as_the_members_do():
    rng, shape = np.random.default_rng(0), np.sin(np.pi * np.arange(SIZE) / SIZE)
    method = pcanen.preset("enoi", RING, library=shape * run_freely(300, rng), radius=2, spread=0.3)
    analysis, inside = None, np.arange(1, SIZE)
    for _ in range(40):
        rows = Observations(inside, rng.normal(np.full(SIZE - 1, 0.3), 0.05), 0.05**2)
        analysis = method.analyze(0.01 * rng.standard_normal((1, SIZE)), rows, rng=rng, previous=analysis)
    assert analysis.correction[SIZE // 2] == pytest.approx(0.3, rel=0.15)
    assert analysis.correction[0] == 0
    assert analysis.correction[1] < 0.2 * analysis.correction[SIZE // 2]


def test_a_day_holds_the_error_as_a_tendency_which_the_report_draws(tmp_path, rng):
    """The truth stands still, and the model cools the upper level by 0.864 K a day, which is 1e-5 K a second."""
    coordinates = {"depth": ("depth", [5.0, 50.0], {"units": "m"}), "x": np.arange(12.0)}

    def states(values, first):
        times = np.datetime64("2020-01-01", "ns") + np.timedelta64(1, "D") * (first + np.arange(len(values)))
        return xr.Dataset({"temp": (("time", "depth", "x"), values, {"units": "K"})}, coordinates | {"time": times})

    library, truth = states(280 + rng.standard_normal((60, 2, 12)), -60), 280 + rng.standard_normal((1, 2, 12))
    rows = states(truth, 0).temp[0].drop_vars("time").to_dataframe("value").reset_index()
    state, previous = truth, None
    for day in range(14):
        forecast = states(state - np.array([[0.864], [0]]), day)
        out = tmp_path / "day" if day == 13 else None
        settings = {"error_sd": 0.05, "radius": 1, "vertical_radius": 5, "spread": 1, "model_error": "auto"}
        previous = pcanen.analyze(forecast, rows, library, previous=previous, out=out, figures=False, **settings)
        state = previous.analysis.temp.values
    tendency = xr.load_dataset(tmp_path / "day/model_error.nc").temp
    assert tendency.units == "K s-1"
    np.testing.assert_allclose(tendency.mean("x")[0], [1e-5, 0], atol=3e-6)
    assert {"model error", "model error by level"} <= collect_maps(tmp_path / "day").keys()


def test_another_value_is_refused():
    with pytest.raises(pcanen.PcanenError, match="model_error must be auto or null"):
        pcanen.preset("esrf", RING, model_error=True)
