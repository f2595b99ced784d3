"""What a method finds for itself: the radius, the inflation, its skill, and whether it has lost the truth."""

import json
import warnings

import numpy as np
import pytest

import pcanen
from pcanen import EnOI, Grid, Localization, Observations, PcanenError, PcanenWarning
from pcanen.ensemble.anomalies import InMemory
from pcanen.methods.adaptive.lengths import correlation_length, signal_length
from tests.fields import GRID, analysed, enoi, rms, sample, smooth, starts, world

RING = Grid(200, True)


@pytest.mark.parametrize("width", [1.5, 4])
def test_the_correlation_length_is_that_of_the_fields(rng, width):
    members = smooth(rng, 60, width, (80, 80))
    length = correlation_length(InMemory(Grid((80, 80), True), members), 0, rng)
    assert length == pytest.approx(np.sqrt(2) * width, rel=0.15)


@pytest.mark.parametrize("update", ["serial", "local"])
@pytest.mark.parametrize(("library_width", "error_width"), [(2, 2), (6, 1)])
def test_the_chosen_radius_is_near_the_best(rng, update, library_width, error_width):
    """In the second pair the library is too smooth, so that its correlation length misleads."""
    grid = Grid((40, 40))
    library, truth = smooth(rng, 12, library_width, grid.shape), smooth(rng, 1, error_width, grid.shape)[0]
    observations = Observations(*sample(truth, 500, 0.2, rng), 0.04)
    chosen, *fixed = (
        analysed(enoi(library, grid, radius=radius, update=update), 0 * truth, observations, keep_members=False)
        for radius in ("auto", 1, 1.4, 2, 2.8, 4, 8)
    )
    assert (chosen.details["radius_from"], chosen.details["update"]) == ("cross-validation", update)
    assert rms(chosen.mean - truth) < 1.1 * min(rms(own.mean - truth) for own in fixed)


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_swath_does_not_choose_a_radius_that_harms_the_rest(seed):
    rng, grid = np.random.default_rng(seed), Grid((30, 40))
    library, truth = smooth(rng, 60, 2, grid.shape), smooth(rng, 1, 2, grid.shape)[0]
    cells = np.arange(1200).reshape(30, 40)[:, 12:22].ravel()
    observations = Observations(cells, rng.normal(truth.ravel()[cells], 0.03), 0.03**2)
    chosen, short = (analysed(enoi(library, grid, radius=own), 0 * truth, observations) for own in ("auto", 4))
    assert rms(chosen.mean - truth) < 1.03 * rms(short.mean - truth) < rms(truth)


def test_few_rows_fall_back_on_the_library_until_enough_cycles_have_passed(rng):
    library, forecast, truth = world(rng)
    method, previous, hows = enoi(library), None, []
    with pytest.warns(PcanenWarning, match="too few.*correlation length") as caught:
        for _ in range(4):
            previous = analysed(method, forecast, Observations(*sample(truth, 4, 0.1, rng), 0.01), previous=previous)
            hows.append(previous.details["radius_from"])
    assert len(caught) == 1
    assert hows == ["library", "library", "cross-validation", "cross-validation"]
    lone = analysed(enoi(library), forecast, Observations([0], [truth[0, 0]], 0.01), previous=previous)
    assert (lone.details["radius"], lone.details["radius_from"]) == (previous.details["radius"], "previous")


def test_withheld_residuals_and_freedom_are_the_kalman_filters(rng):
    library, forecast, truth = world(rng)
    cells, values = sample(truth, 24, 0.3, rng)
    groups = np.arange(24) // 3
    method = enoi(library, radius=np.inf, spread=None, outlier_threshold=None)
    result = analysed(method, forecast, Observations(cells, values, 0.09, profile=groups), diagnose=True)

    covariance, innovation = np.cov(library.reshape(40, -1)[:, cells].T), values - forecast.ravel()[cells]
    total = covariance + 0.09 * np.eye(24)
    freedom = np.trace(np.linalg.solve(total, covariance))
    assert result.details["degrees_of_freedom"] == pytest.approx(freedom, rel=1e-3)
    np.testing.assert_allclose(result.rows.deviation, np.sqrt(np.diag(covariance)), rtol=1e-4)
    np.testing.assert_allclose(result.rows.residual, values - result.mean.ravel()[cells])
    missed = np.empty(24)
    for group in range(8):
        own = groups == group
        missed[own] = innovation[own] - covariance[own][:, ~own] @ np.linalg.solve(
            total[~own][:, ~own], innovation[~own]
        )
    np.testing.assert_allclose(result.rows.withheld, missed, atol=1e-3)
    assert result.details["withheld"]["variables"][""]["analysis_rms"] == pytest.approx(rms(missed), rel=1e-3)
    json.dumps(result.details | {"radius": "inf"}, allow_nan=False)


def test_a_track_is_withheld_by_the_stretch(rng):
    """Its next pixel would predict a pixel far better than the analysis does the field."""
    grid = Grid((60, 60))
    library, truth = smooth(rng, 30, 3, grid.shape), smooth(rng, 1, 3, grid.shape)[0]
    cells = np.arange(3600).reshape(60, 60)[5::16].ravel()
    observations = Observations(cells, truth.ravel()[cells], 0.05**2)
    result = analysed(enoi(library, grid, radius=5), 0 * truth, observations, diagnose=True)
    assert 0.3 < rms(result.rows.withheld) / rms(result.mean - truth) < 1.5
    assert rms(result.rows.withheld) > 4 * rms(result.rows.residual)


def test_an_analysis_that_fits_noise_draws_a_warning(rng):
    library, forecast, truth = world(rng, skill=0.2)
    cells, values = sample(truth, 150, 0.5, rng)
    with pytest.warns(PcanenWarning, match="worse than the forecast at withheld"):
        unchecked = enoi(library, radius=4, outlier_threshold=None)  # the scatter check would raise these errors
        bad = analysed(unchecked, forecast, Observations(cells, values, 0.01**2), diagnose=True)
    assert rms(bad.mean - truth) > rms(forecast - truth)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        analysed(enoi(library, radius=4), forecast, Observations(cells, values, 0.5**2), diagnose=True)


@pytest.mark.parametrize("update", ["serial", "local"])
def test_relaxation_takes_the_spread_part_of_the_way_back(rng, update):
    forecasts, observations = smooth(rng, 10, 3, (200,)), Observations([20, 90], [1.0, -1.0], 0.1)
    plain, relaxed = (
        pcanen.preset("esrf", RING, radius=5, spread=None, inflation=1.2, relaxation=share, update=update).analyze(
            forecasts, observations, rng=rng
        )
        for share in (0.0, 0.7)
    )
    wanted = 0.3 * plain.spread + 0.7 * np.sqrt(1.2) * forecasts.std(axis=0, ddof=1)
    np.testing.assert_allclose(relaxed.anomalies.std(axis=0, ddof=1), wanted, rtol=1e-4)
    np.testing.assert_allclose(relaxed.spread, wanted, rtol=1e-4)
    np.testing.assert_array_equal(relaxed.mean, plain.mean)


@pytest.mark.parametrize(("error_variance", "inflation"), [(2.0, 2.0), (0.5, 1.0), (100.0, 4.0)])
@pytest.mark.filterwarnings("ignore:the filter has lost")
def test_inflation_is_found_within_its_bounds_as_members_come_and_go(rng, error_variance, inflation):
    method, previous = pcanen.preset("esrf", RING, members=30, radius=1, spread=None), None
    for day in range(20):
        forecasts = rng.standard_normal((30 - day % 3, 200))
        values = forecasts.mean(axis=0) + np.sqrt(error_variance + 0.1) * rng.standard_normal(200)
        previous = method.analyze(forecasts, Observations(np.arange(200), values, 0.1), rng=rng, previous=previous)
    assert previous.details["inflation"] == pytest.approx(inflation, rel=0.08)
    assert len(starts(method, previous)) == len(forecasts)
    with pytest.raises(PcanenError, match="at least 2 forecasts"):
        method.analyze(forecasts[:1], Observations([0], [0.0], 1.0), rng=rng)


@pytest.mark.parametrize("update", ["serial", "local"])
@pytest.mark.parametrize("relaxation", [0.0, 0.5])
@pytest.mark.filterwarnings("ignore:no observation")
def test_adaptive_inflation_leaves_unobserved_members_as_they_came(rng, update, relaxation):
    method = pcanen.preset("esrf", RING, members=12, radius=2, spread=None, update=update, relaxation=relaxation)
    forecasts = rng.standard_normal((12, 200))
    first = method.analyze(forecasts, Observations(np.arange(50), rng.normal(0, 3, 50), 0.1), rng=rng)
    assert first.details["inflation"] > 1.5
    np.testing.assert_allclose(starts(method, first)[:, 70:180], forecasts[:, 70:180], atol=1e-5)
    assert (first.spread <= 1.0001 * forecasts.std(axis=0, ddof=1)).all()
    unobserved = method.analyze(forecasts, Observations([], [], 1.0), rng=rng, previous=first)
    np.testing.assert_allclose(starts(method, unobserved), forecasts, atol=1e-5)


def test_a_filter_that_loses_the_truth_says_so_once(small, states):
    with pytest.warns(PcanenWarning, match="lost the truth") as caught:
        lost = pcanen.twin(small, pcanen.preset("esrf", small.grid, members=5), cycles=50)
    assert len(caught) == 1
    assert lost.rmse > 5 * lost.mean_spread
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name, settings in (("esrf", {"members": 40, "radius": 6}), ("enoi", {"library": states})):
            pcanen.twin(small, pcanen.preset(name, small.grid, **settings), cycles=50)


@pytest.mark.parametrize(("size", "update"), [(200, "serial"), (60_000, "local")])
def test_auto_is_local_on_a_large_state(rng, size, update):
    members = rng.standard_normal((4, size))
    method = EnOI(lambda *_: members, Localization(Grid(size), 50), members=4, update="auto")
    result = analysed(method, np.zeros(size), Observations([7], [1.0], 1.0))
    variance = members[:, 7].var(ddof=1)
    assert result.details["update"] == update
    assert result.mean[7] == pytest.approx(variance / (variance + 1), rel=0.03)


@pytest.mark.parametrize("update", ["serial", "local"])
def test_no_usable_row_leaves_the_forecast(rng, update):
    library, forecast, _ = world(rng)
    with pytest.warns(PcanenWarning, match="no observation is usable"):
        result = analysed(enoi(library, update=update), forecast, Observations([3], [np.nan], 1.0), diagnose=True)
    np.testing.assert_array_equal(result.mean, forecast)
    assert np.isnan(result.rows.innovation).all()
    assert result.spread.shape == GRID.shape


@pytest.mark.parametrize("members", [10, 40, 160])
def test_the_signal_length_is_where_the_squared_correlation_nears_the_sampling_noise(rng, members):
    """The fields' correlation c is exp(-r^2 / 4 w^2), and its mean sample square is c^2 + (1 - c^2)^2 / (N - 1)."""
    width, distances = 3, np.linspace(0, 40, 401)
    squares = np.exp(-(distances**2) / (2 * width**2))
    shares = 1 - 1 / ((members - 1) * squares + (1 - squares) ** 2)
    anomalies = smooth(rng, members, width, (120, 120))
    anomalies = InMemory(Grid((120, 120), True), anomalies - anomalies.mean(axis=0))
    expected = distances[np.argmax(shares < np.exp(-0.5))]
    assert signal_length(anomalies, np.arange(120**2), rng) == pytest.approx(expected, rel=0.15)
