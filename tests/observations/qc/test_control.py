"""The checks together, and the bounded spread, on fields with a known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcanen
from pcanen import EnOI, Grid, Localization, Observations, PcanenWarning
from pcanen.observations.flags import Flag
from pcanen.observations.qc.robust_weight import k_factor, weighted_variance
from tests.fields import GRID, analysed, enoi, rms, sample, smooth, world

pytestmark = pytest.mark.filterwarnings("ignore:too few separate")
HUNDREDFOLD = np.geomspace(0.01, 1, GRID.shape[0])[:, None]
seeds = st.integers(0, 10**6)


def gross_errors(kind, count, rng):
    """In deviations of the library."""
    signs = rng.choice([-1, 1], count)
    return {
        "offset": np.full(count, 273.0),
        "near": 6 + rng.random(count),
        "both signs": signs * rng.uniform(8, 50, count),
        "anywhere": rng.normal(0, 20, count),
    }[kind]


@pytest.mark.filterwarnings("ignore:.*far|.*deviations from")
@given(seeds, st.floats(0, 0.8), st.sampled_from(["offset", "near", "both signs", "anywhere"]), st.booleans())
def test_gross_errors_never_make_the_analysis_worse(seed, share, kind, uneven):
    rng = np.random.default_rng(seed)
    size = np.broadcast_to(HUNDREDFOLD if uneven else 1.0, GRID.shape)
    library, forecast, truth = world(rng, size)
    cells, values = sample(truth, 150, 0.1 * size, rng)
    bad = round(share * len(cells))
    values[:bad] += size.ravel()[cells[:bad]] * gross_errors(kind, bad, rng)
    result = analysed(enoi(library), forecast, Observations(cells, values, (0.1 * size.ravel()[cells]) ** 2))
    assert rms(result.mean - truth) <= rms(forecast - truth)


@given(seeds, st.sampled_from([0.2, 0.5, 1.4]), st.sampled_from([0.002, 0.05]), st.sampled_from(["auto", 0.05]))
def test_good_rows_are_kept_where_the_deviation_varies_a_hundredfold(seed, skill, error, spread):
    rng = np.random.default_rng(seed)
    library, forecast, truth = world(rng, HUNDREDFOLD, skill)
    cells, values = sample(truth, 400, error, rng)
    result = analysed(enoi(library, spread=spread, radius=5), forecast, Observations(cells, values, error**2))
    assert np.mean(result.flags == Flag.OUTLIER) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_rain_is_kept_though_most_rows_are_dry(seed):
    rng = np.random.default_rng(seed)
    base = smooth(rng, 42)
    base[41] = 0.8 * base[40] + 0.6 * base[41]
    rain = 12 * np.maximum(base - 0.6, 0)
    cells, values = sample(rain[41], 400, 0.0, rng)
    result = analysed(enoi(rain[:40]), rain[40], Observations(cells, values, 0.5**2))
    assert np.mean(result.flags == Flag.OUTLIER) < 0.01
    assert rms(result.mean - rain[41]) < 0.6 * rms(rain[40] - rain[41])


def test_one_miss_is_bad_in_a_quiet_place_and_good_in_a_lively_one(rng):
    library, forecast, truth = world(rng, HUNDREDFOLD)
    cells, values = sample(truth, 60, 0.002, rng)
    cells[:2] = 5, GRID.size - 5
    values[:2] = forecast.ravel()[cells[:2]] + 0.5
    flags = analysed(enoi(library), forecast, Observations(cells, values, 0.002**2)).flags
    assert np.flatnonzero(flags).tolist() == [0]


def test_a_skilful_forecast_rejects_what_the_library_would_allow(rng):
    library, forecast, truth = world(rng, skill=0.1)
    cells, values = sample(truth, 200, 0.03, rng)
    values[:60] += 2
    flags = analysed(enoi(library), forecast, Observations(cells, values, 0.03**2)).flags
    assert np.flatnonzero(flags).tolist() == list(range(60))


@pytest.mark.parametrize("skill", [0.15, 0.5])
@pytest.mark.parametrize("spoil", [lambda values: values + 4.5, lambda values: 0 * values + 291], ids=["bias", "stuck"])
def test_a_plausible_majority_does_not_outvote_good_rows_in_its_midst(rng, skill, spoil):
    library, forecast, truth = world(rng, skill=skill)
    cells, values = sample(truth, 200, 0.1, rng)
    values[:160] = spoil(values[:160])
    with pytest.warns(PcanenWarning, match="of 200 observations"):
        result = analysed(enoi(library), forecast, Observations(cells, values, 0.01))
    assert result.flags[:160].all()
    assert rms(result.mean - truth) < rms(forecast - truth)


def test_a_forecast_that_is_wrong_over_most_of_the_grid_is_corrected(rng):
    library, forecast, truth = world(rng, skill=0.15)
    forecast[:15] -= 4.5
    result = analysed(enoi(library), forecast, Observations(*sample(truth, 200, 0.1, rng), 0.01))
    assert not result.flags.any()
    assert rms(result.mean - truth) < 0.3 * rms(forecast - truth)


@pytest.mark.parametrize("spread", ["auto", 1.0])
@pytest.mark.parametrize("count", [3, 100])
def test_a_cold_start_is_not_locked_out(rng, spread, count):
    library, _, truth = world(rng)
    cells, values = sample(truth, count, 0.1, rng)
    result = analysed(enoi(library, spread=spread), np.zeros(GRID.shape), Observations(cells, values, 0.01))
    assert not result.flags.any()
    assert rms(result.mean.ravel()[cells] - values) < 0.1 * 288


def test_a_cold_start_recovers_as_fast_as_with_no_check_and_is_then_forgotten(rng):
    library, forecast, truth = world(rng)
    cycles = [Observations(*sample(truth, 80, 0.1, rng), 0.01) for _ in range(10)]
    checked, free = (
        pcanen.assimilate(lambda state, dt: state, enoi(library, radius=3, **own), forecast - 20, cycles)
        for own in ({}, {"outlier_threshold": None})
    )
    assert rms(checked.analysis[-1] - truth) < 1.2 * rms(free.analysis[-1] - truth) < 2
    assert rms(checked.spread[-1]) < 1


@pytest.mark.parametrize("spread", ["auto", 0.3])
def test_a_start_from_rest_needs_no_library(rng, spread):
    truth, members = 10 * smooth(rng, 1, 3)[0], smooth(rng, 20, 3)
    method = EnOI(lambda *_: members, Localization(GRID, 4), members=20, spread=spread, outlier_threshold=5)
    result = analysed(method, 0.01 * rng.standard_normal(GRID.shape), Observations(*sample(truth, 80, 0.1, rng), 0.01))
    assert not result.flags.any()
    assert rms(result.mean - truth) < 0.4 * rms(truth)


def test_a_lone_row_is_judged_by_a_spread_that_is_given(rng):
    library = 10 * smooth(rng, 40)
    observations = Observations([7, 300], [1.0, 8.0], 0.01)
    result = analysed(enoi(library, spread=1, outlier_threshold=3), np.zeros(GRID.shape), observations)
    assert result.flags.tolist() == [Flag.USED, Flag.OUTLIER]


@pytest.mark.parametrize("update", ["serial", "local"])
@pytest.mark.parametrize("unit", [1e-24, 1e24])
def test_the_units_do_not_matter(rng, update, unit):
    library, forecast, truth = world(rng, mean=25)
    cells, values = sample(truth, 60, 0.1, rng)
    plain, scaled = (
        analysed(enoi(own * library, update=update), own * forecast, Observations(cells, own * values, 0.01 * own**2))
        for own in (1, unit)
    )
    np.testing.assert_allclose(scaled.mean / unit, plain.mean, atol=1e-3)
    np.testing.assert_allclose(scaled.spread / unit, plain.spread, atol=1e-3)


@pytest.mark.parametrize("count", [1, 5, 200])
@pytest.mark.parametrize(
    ("mean", "size", "spoil", "words"),
    [
        (288, 1, lambda values: values - 273.15, "Celsius on a field in kelvin"),
        (15, 1, lambda values: values + 273.15, "kelvin on a field in Celsius"),
        (0.5, 0.1, lambda values: 100 * values, "per cent on a fraction"),
        (50, 5, lambda values: values / 100, "a fraction on per cent"),
    ],
)
def test_other_units_are_left_out_and_named(rng, count, mean, size, spoil, words):
    library, forecast, truth = world(rng, size, mean=mean)
    cells, values = sample(truth, count, 0.0, rng)
    with pytest.warns(PcanenWarning) as caught:
        result = analysed(enoi(library), forecast, Observations(cells, spoil(values), (size / 10) ** 2))
    assert any(words in str(own.message) and f"{count} of {count}" in str(own.message) for own in caught)
    np.testing.assert_array_equal(result.mean, forecast)


def test_a_per_cent_near_zero_goes_with_the_rest(rng):
    ice = np.clip(0.3 + 0.6 * smooth(rng, 41), 0, 1)
    cells, values = sample(ice[40], 300, 0.0, rng)
    cells[0], values[0] = ice[40].argmin(), 0.005
    with pytest.warns(PcanenWarning, match="per cent"):
        result = analysed(enoi(ice[:40]), ice[40], Observations(cells, 100 * values, 0.05**2))
    assert (result.flags[values > 0] == Flag.OUTLIER).all()


def test_a_fill_is_named(rng):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 100, 0.1, rng)
    values[:70] = 8888
    with pytest.warns(PcanenWarning, match="70 of 100 .*8888 looks like a fill"):
        result = analysed(enoi(library), forecast, Observations(cells, values, 0.01))
    assert rms(result.mean - truth) < rms(forecast - truth)


def test_a_broken_platform_is_named_and_left_out_whole(rng):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 100, 0.1, rng)
    values[:10] += np.linspace(1, 40, 10)
    platforms = np.repeat([f"buoy{number}" for number in range(10)], 10)
    with pytest.warns(PcanenWarning, match="10 of 10 observations from platform buoy0 "):
        result = analysed(enoi(library), forecast, Observations(cells, values, 0.01, platform=platforms))
    assert np.flatnonzero(result.flags).tolist() == list(range(10))


@pytest.mark.parametrize(
    ("count", "scale", "offset", "words"), [(80, 1, -273.15, "Celsius"), (100, 100, 0, "per cent")]
)
@pytest.mark.filterwarnings("ignore:no observation")
def test_an_ensemble_with_no_library_is_not_outvoted_either(rng, count, scale, offset, words):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 100, 0.1, rng)
    values[:count] = scale * values[:count] + offset
    method = pcanen.preset("esrf", GRID, members=40, radius=5, outlier_threshold=5, inflation="auto")
    with pytest.warns(PcanenWarning, match=f"{count} of 100 .*{words}"):
        result = method.analyze(forecast + (library - 288) / 2, Observations(cells, values, 0.01), rng=rng)
    assert np.flatnonzero(result.flags).tolist() == list(range(count))


@pytest.mark.parametrize("threshold", [5, None])
@pytest.mark.filterwarnings("ignore:.*deviations from|no observation")
def test_misses_in_a_quiet_place_do_not_blow_up_the_spread(rng, threshold):
    library, forecast, _ = world(rng, HUNDREDFOLD)
    cells = np.arange(0, 72, 2)
    observations = Observations(cells, forecast.ravel()[cells] + 0.3, 0.1**2)
    result = analysed(enoi(library, outlier_threshold=threshold), forecast, observations)
    assert result.details["spread_factors"][""] < 2.5
    assert rms(result.spread[-1]) < 2.5


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_the_k_factor_spares_small_innovations_and_bounds_the_increment(innovation, forecast, error):
    raised = weighted_variance(error, forecast, k_factor(np.array(innovation), forecast, error))
    excess = max(innovation**2 - 4 * (forecast + error), 0)
    assert raised == pytest.approx(np.sqrt((forecast + error) ** 2 + forecast * excess / 4) - forecast)
    assert abs(innovation) * forecast / (forecast + raised) <= 2 * np.sqrt(forecast) * (1 + 1e-9)


@pytest.mark.parametrize(("threshold", "increment"), [(5, 2.0), (None, 4.0)])
def test_softening_is_part_of_the_check(rng, threshold, increment):
    pair = np.array([[-1.0], [1.0]]) * np.ones(10)
    method = EnOI(lambda *_: pair, Localization(Grid(10), 2), members=2, spread=1, outlier_threshold=threshold)
    assert analysed(method, np.zeros(10), Observations([3], [4.0], 1e-8)).mean[3] == pytest.approx(increment)


@pytest.mark.parametrize("seed", range(8))
def test_an_event_that_the_forecast_missed_is_kept_where_several_rows_see_it(seed):
    rng = np.random.default_rng(seed)
    library, forecast, truth = world(rng, skill=0.1)
    row, column = np.indices(GRID.shape) - rng.uniform(5, 15, (2, 1, 1))
    truth = truth - 2.5 * np.exp(-(row**2 + column**2) / 12)
    observations = Observations(*sample(truth, 90, 0.1, rng), 0.01)
    checked, free = (analysed(enoi(library, outlier_threshold=value), forecast, observations) for value in (5, None))
    assert rms(checked.mean - truth) < max(0.5 * rms(forecast - truth), 1.15 * rms(free.mean - truth))


def test_a_library_that_never_varies_where_rows_lie_is_named(rng):
    library, forecast, truth = world(rng)
    library[:, :, -4:] = 0
    with pytest.warns(PcanenWarning, match="library never varies at 4 observations"):
        analysed(enoi(library, radius=3), forecast, Observations(np.arange(24), truth[0], 0.3))
