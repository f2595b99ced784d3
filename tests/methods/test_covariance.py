"""Blended covariances against the Kalman equations, and weights against innovations of known covariance."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import pcanen
from pcanen import Grid, Observations, PcanenError
from pcanen.methods.adaptive.hybrid_weight import shares_of
from pcanen.methods.filters import Blend
from pcanen.methods.parts import Part
from pcanen.methods.sources.static import StaticMembers
from tests.fields import rms, starts

PLAIN = {"inflation": 1.0, "spread": None, "radius": math.inf, "outlier_threshold": None}


def fixed(members):
    return lambda forecast, context: members


def analyse(method, forecasts, observations, previous=None, seed=0):
    return method.analyze(forecasts, observations, rng=np.random.default_rng(seed), previous=previous, elapsed=1.0)


@pytest.mark.parametrize("weight", [0, 0.3, 1])
@pytest.mark.parametrize("update", ["serial", "local"])
def test_a_hybrid_is_the_kalman_filter_of_the_blended_covariance(weight, update, rng):
    forecasts, static = rng.standard_normal((4, 12)), 5 * rng.standard_normal((9, 12))
    own, other = np.cov(forecasts.T), np.cov(static.T)
    blended = (1 - weight) * own + weight * other * np.trace(own) / np.trace(other)
    gain = blended[:, 3] / (blended[3, 3] + 0.5)

    settings = {"forecasts": 4, "source": fixed(static), "members": 9, "weight": weight, "update": update}
    method = pcanen.preset("hybrid", Grid(12), **settings, **PLAIN)
    analysis = analyse(method, forecasts, Observations([3], [1.0], 0.5))
    mean = forecasts.mean(axis=0)
    np.testing.assert_allclose(analysis.mean, mean + gain * (1 - mean[3]), atol=1e-5)
    np.testing.assert_allclose(np.cov(analysis.anomalies.T), blended - np.outer(gain, blended[3]), atol=1e-5)

    reduced = gain / (1 + np.sqrt(0.5 / (blended[3, 3] + 0.5)))  # Whitaker and Hamill (2002)
    expected = analysis.mean + (forecasts - mean) - np.outer(forecasts[:, 3] - mean[3], reduced)
    np.testing.assert_allclose(starts(method, analysis), expected, atol=1e-3 if weight == 1 else 1e-5)


def test_weights_split_what_is_left():
    np.testing.assert_allclose(shares_of([0.6, 0.25]), [0.4, 0.45, 0.15])


@pytest.mark.filterwarnings("ignore:no observation is usable")
def test_a_source_gets_its_own_members_and_memory_though_a_forecast_is_lost(rng):
    members, contexts = rng.standard_normal((6, 10)), []

    def source(forecast, context):
        contexts.append(replace(context, memory=dict(context.memory)))
        context.memory["calls"] = np.array(context.memory.get("calls", 0) + 1)
        return members

    method = pcanen.preset("hybrid", Grid(10), forecasts=4, source=source, members=6, weight=0.2, **PLAIN)
    forecasts, nothing = rng.standard_normal((4, 10)), Observations([], [], 1.0)
    first = analyse(method, forecasts, nothing)
    second = analyse(method, forecasts[:3], nothing, first)
    third = analyse(method, forecasts[:1], nothing, second)

    assert [context.memory for context in contexts] == [{}, {"calls": 1}, {"calls": 2}]
    for context, given in zip(contexts[1:], (forecasts, forecasts[:3]), strict=True):
        size = np.sqrt(given.var(axis=0, ddof=1).sum() / members.var(axis=0, ddof=1).sum())
        np.testing.assert_allclose(context.previous.anomalies, size * (members - members.mean(axis=0)), atol=1e-5)
    np.testing.assert_allclose(starts(method, second), forecasts[:3], atol=1e-5)
    np.testing.assert_allclose(starts(method, third), forecasts[:1], atol=1e-5)


def test_identical_forecasts_leave_the_covariance_to_the_source_and_then_part(rng):
    static, forecast = rng.standard_normal((9, 12)), rng.standard_normal(12)
    observations = Observations([2, 7], [1.0, -1.0], 0.5)
    hybrid = pcanen.preset("hybrid", Grid(12), forecasts=3, source=fixed(static), members=9, **PLAIN)
    alone = pcanen.EnOI(fixed(static), pcanen.Localization(Grid(12), math.inf), members=9)
    expected = analyse(alone, forecast[None], observations)
    analysis = analyse(hybrid, np.tile(forecast, (3, 1)), observations)
    np.testing.assert_allclose(analysis.mean, expected.mean, atol=1e-5)
    parted = starts(hybrid, analysis)
    np.testing.assert_allclose(parted.mean(axis=0), expected.mean, atol=1e-5)
    assert parted.var(axis=0, ddof=1).mean() == pytest.approx(np.mean(expected.spread**2), rel=0.3)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.filterwarnings("ignore:no observation is usable")
def test_the_forecasts_mean_is_corrected_to_the_emulated_members_mean(count, rng):
    """The mean of the members' squares exceeds the square of their mean by their variance."""
    settings = {"source": "emulated", "network": lambda state, dt: state**2, "members": 9, "forecasts": count}
    library, nothing = 0.3 * rng.standard_normal((20, 12)), Observations([], [], 1.0)
    own = {"correct_mean": True, "weight": 0}
    method = pcanen.preset("hybrid", Grid(12), library=library, source_settings=own, **settings, **PLAIN)
    first = analyse(method, 0.3 * rng.standard_normal((count, 12)), nothing)
    forecasts = starts(method, first) ** 2
    added = analyse(method, forecasts, nothing, first).mean - forecasts.mean(axis=0)
    lacking = method.anomalies_to_score(first).var(axis=0) - starts(method, first).var(axis=0)
    np.testing.assert_allclose(added, lacking, atol=1e-6)


def smooth(rng, count, length):
    fields = gaussian_filter1d(rng.standard_normal((count, 600)), length, mode="wrap")
    return fields / fields.std()


@pytest.mark.parametrize(("share", "gross", "size"), [(0.1, 0, 1), (0.8, 0, 1), (0.8, 0.2, 1), (0.1, 0.2, 30)])
@pytest.mark.filterwarnings("ignore:the filter has lost the truth")
def test_auto_finds_the_share_that_made_the_innovations(share, gross, size, rng):
    """Both parts have the same variance everywhere, so only their correlations tell them apart."""
    settings = {"forecasts": 150, "source": fixed(smooth(rng, 150, 2.0)), "members": 150}
    settings |= {"spread": None, "outlier_threshold": None, "model_error": None}
    method, analysis = pcanen.preset("hybrid", Grid(600, periodic=True), radius=8, **settings), None
    forecasts = smooth(rng, 150, 0.5)
    for cycle in range(12):
        truth = size * (np.sqrt(1 - share) * smooth(rng, 1, 0.5) + np.sqrt(share) * smooth(rng, 1, 2.0))[0]
        values = truth + 0.5 * rng.standard_normal(600) + 1000 * size * (rng.random(600) < gross)
        observations = Observations(np.arange(600), values, 0.25)
        analysis = analyse(method, forecasts - forecasts.mean(axis=0), observations, analysis, cycle)
    assert analysis.details["weight"] == pytest.approx(share, abs=0.12)


def test_with_the_model_as_its_emulator_emulated_is_nearly_an_ensemble_filter(small, states):
    def rmse(name, **settings):
        return pcanen.twin(small, pcanen.preset(name, small.grid, library=states, **settings), 80, burn_in=40).rmse

    observed = {"members": 30, "radius": 4, "wavelength": None, "large_radius": None}
    assert rmse("emulated", network=small, **observed) < 0.7 * rmse("enoi", spread="auto", **observed)


@pytest.mark.parametrize(("name", "count"), [("emulated", 1), ("hybrid", 3)])
def test_days_need_only_the_last_analysis_with_land_and_two_units(name, count, rng):
    """A new method each day gives what one method does, and other units for one variable change nothing."""
    mask = np.broadcast_to(rng.random((6, 8)) < 0.2, (2, 6, 8))
    grid = Grid(mask.shape, (False, True), mask, layers=[("heat", None, ""), ("salt", None, "")])
    library, start = rng.standard_normal((30, *grid.shape)), rng.standard_normal((count, *grid.shape))
    wet = np.flatnonzero(~mask)[::2]
    values = rng.standard_normal((4, len(wet)))

    def model(state, dt):
        return 0.9 * np.roll(np.nan_to_num(state), 1, -1)

    def days(units, renewed):
        scale = np.broadcast_to(np.reshape(units, (2, 1, 1)), grid.shape)
        source = {"forecasts": count, "source": "emulated"} if name == "hybrid" else {}
        method, analysis, forecasts = None, None, grid.states("start", start * scale)
        for day, seen in enumerate(values):
            if renewed or method is None:
                method = pcanen.preset(
                    name, grid, library=library * scale, network=model, members=8, radius=2, **source
                )
            observations = Observations(wet, seen * scale.ravel()[wet], scale.ravel()[wet] ** 2)
            analysis = analyse(method, forecasts, observations, analysis, day)
            forecasts = grid.states("forecasts", [model(state, 1) for state in starts(method, analysis)])
        json.dumps([method.settings, analysis.details])
        assert not analysis.anomalies[:, mask].any()
        return analysis.mean / scale

    expected = days([1, 1], renewed=False)
    np.testing.assert_array_equal(days([1, 1], renewed=True), expected)
    np.testing.assert_allclose(days([1024, 1 / 1024], renewed=False), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("hybrid", {"weight": 1.5}, "from 0 to 1"),
        ("hybrid", {"weight": "half"}, "auto or a number"),
        ("hybrid", {"forecasts": 0}, "forecasts must"),
        ("hybrid", {"source": "esrf"}, "source must be"),
        ("hybrid", {"source": "pcanenoi"}, "needs a network"),
        ("hybrid", {"source_settings": {"lags": 2}}, "did you mean lag"),
        ("hybrid", {"source_settings": {"radius": 2}}, "the hybrid's setting"),
        ("hybrid", {"source": fixed(None), "source_settings": {"lag": 2}}, "given by name"),
        ("hybrid", {"network": "conv_vae"}, "network"),
        ("hybrid", {"library": None}, "give library"),
        ("emulated", {}, "no shipped network"),
    ],
)
def test_refusals(name, settings, words, rng):
    with pytest.raises(PcanenError, match=words):
        pcanen.preset(name, Grid(10), **{"library": rng.standard_normal((20, 10))} | settings)


def test_sources_that_stream_blend_as_they_do_in_memory(rng, monkeypatch):
    grid, observations = Grid((6, 8)), Observations([3, 20, 41], [1.0, -1.0, 0.5], 0.2)
    libraries = [size * rng.standard_normal((12, 6, 8)) for size in (1, 5)]
    parts = [Part(name, StaticMembers(grid, states), 12, 0.3) for name, states in zip("ab", libraries, strict=True)]
    method = Blend(parts, pcanen.Localization(grid, 3), update="local", spread="auto")
    expected = analyse(method, np.zeros((1, 6, 8)), observations)
    monkeypatch.setattr("pcanen.ensemble.anomalies.HOLD_BYTES", 0)
    monkeypatch.setattr("pcanen.methods.sources.protocol.draw_anomalies", None)
    np.testing.assert_allclose(analyse(method, np.zeros((1, 6, 8)), observations).mean, expected.mean, atol=1e-5)


def test_overstated_errors_are_named_and_leave_a_spread(rng):
    method = pcanen.preset("enoi", Grid(600), library=smooth(rng, 30, 2.0), members=30, spread="auto")
    with pytest.warns(pcanen.PcanenWarning, match="stated errors of the observations are larger"):
        analysis = analyse(method, np.zeros((1, 600)), Observations(np.arange(600), rng.normal(0, 0.2, 600), 0.36))
    assert analysis.details["spread_factors"][""] == pytest.approx(0.2 / np.sqrt(2), rel=0.15)


def cycle_a_forced_surface(cycles, start=1.0):
    """A surface that a forcing moves and the model lacks, over a still deep. Only the surface is observed."""
    rng, grid = np.random.default_rng(0), Grid((2, 60))

    def draw(count):
        return 3 * gaussian_filter1d(rng.standard_normal((count, 2, 60)), 2, mode="wrap") * [[1], [0.1]]

    method = pcanen.preset("hybrid", grid, library=3 * draw(80), forecasts=4, members=30, radius=3)
    members, truth, previous = start * draw(4), draw(1)[0], None
    first = members.std(axis=0, ddof=1)
    for cycle in range(cycles):
        truth[0] += 0.5 * draw(1)[0, 0]
        rows = Observations(np.arange(60), rng.normal(truth[0], 0.1), 0.01)
        previous = analyse(method, members, rows, previous, seed=cycle)
        members = starts(method, previous)
    return first, members.std(axis=0, ddof=1)


def test_forecasts_do_not_drift_apart_where_observations_are_weak():
    first, last = cycle_a_forced_surface(20)
    assert rms(last[1]) < rms(first[1])


def test_forecasts_that_have_collapsed_regain_a_spread():
    first, last = cycle_a_forced_surface(2, start=1e-4)
    assert rms(last[0]) > 100 * rms(first[0])


def test_static_members_bring_the_cheaper_scheme_only_where_the_update_is_left_to_pcanen():
    def scheme(blended=True, **settings):
        method = pcanen.preset("hybrid", Grid((300, 300)), source=fixed(None), **settings)
        return method._choose_update(blended=blended).scheme

    assert (scheme(), scheme(blended=False)) == ("denkf", None)
    assert (scheme(update="local"), scheme(scheme="etkf")) == (None, "etkf")


def cycle_a_slow_deep(seed):
    """The deep is unrelated to the observed surface, where four forecasts have the truth's statistics."""
    rng, grid = np.random.default_rng(seed), Grid((2, 1, 120))

    def draw(count, width):
        return gaussian_filter1d(rng.standard_normal((count, 120)), width, mode="wrap") * np.sqrt(3.5 * width)

    library = np.stack([draw(80, 6), draw(80, 6)], axis=1)[:, :, None]
    settings = {"members": 60, "radius": 4, "vertical_radius": 9, "sampling_correction": False}
    method = pcanen.preset("hybrid", grid, library=library, forecasts=4, **settings)
    members, previous = np.stack([draw(4, 1), draw(4, 1)], axis=1), None
    first_guess = members[:, 1].mean(axis=0)
    for cycle in range(8):
        members[:, 0] = draw(4, 1)
        truth = rng.standard_normal(4) @ (members[:, 0] - members[:, 0].mean(axis=0)) / 2 + members[:, 0].mean(axis=0)
        cells = np.arange(0, 120, 4)
        rows = Observations(cells, rng.normal(truth[cells], 1), 1.0)
        previous = analyse(method, members[:, :, None], rows, previous, cycle)
        members = starts(method, previous)[:, :, 0]
    return previous.details["weight"], rms(previous.mean[1, 0] - first_guess)


def test_a_few_forecasts_put_less_noise_into_an_unobserved_layer(monkeypatch):
    weight, noise = cycle_a_slow_deep(0)
    assert weight == pytest.approx(1 / (1 + 3 * 0.05))
    monkeypatch.setattr("pcanen.methods.adaptive.hybrid_weight.least_source_share", lambda forecasts: 0.0)
    assert noise < 0.8 * cycle_a_slow_deep(0)[1]


@pytest.mark.parametrize(("spread", "needs_noise"), [(0.7, False), (0.05, True)])
def test_forecasts_get_noise_only_where_inflation_cannot_widen_them_enough(spread, needs_noise, rng):
    def draw(count):
        return gaussian_filter1d(rng.standard_normal((count, 600)), 2, mode="wrap") * np.sqrt(4 * np.sqrt(np.pi))

    method, previous = pcanen.preset("hybrid", Grid(600), library=draw(80), radius=3, weight=0.3), None
    for cycle in range(4):
        members, rows = spread * draw(5), Observations(np.arange(600), rng.normal(draw(1)[0], 0.3), 0.09)
        previous = analyse(method, members - members.mean(axis=0), rows, previous, seed=cycle)
    assert (previous.details["additive_inflation"] > 0.5) == needs_noise
    assert needs_noise or (previous.details["additive_inflation"] == 0 and previous.details["inflation"] > 1.2)
