import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pcanen
from pcanen.kernels import lorenz96, runge_kutta, runtime
from tests import helpers


@given(st.integers(0, 22), st.integers(1, 70), st.floats(-1, 1), st.floats(-10, 10))
def test_tendency_matches_the_fft_form(half, J, h, F):
    K = 2 * half + 1
    x = 3 * np.random.default_rng(J).standard_normal((2, K * J))
    expected = [helpers.tendency(row, K, J, h, F) for row in x]
    np.testing.assert_allclose(pcanen.MultiscaleL96(K, J, h, F).tendency(x), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("K", "J"), [(119, 3), (121, 1), (129, 7), (255, 40), (257, 2)])
def test_tendency_matches_the_fft_form_with_many_large_scales(K, J, rng):
    x = 3 * rng.standard_normal(K * J)
    expected = helpers.tendency(x, K, J, 0.5, 8)
    np.testing.assert_allclose(pcanen.MultiscaleL96(K, J).tendency(x), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("K", "J"), [(1, 1), (3, 1), (5, 33), (131, 5)])
def test_forecast_matches_scipy_at_any_size(K, J, rng):
    x = 3 * rng.standard_normal(K * J)
    exact = solve_ivp(lambda _, y: helpers.tendency(y, K, J, 0.5, 8), (0, 0.2), x, "DOP853", rtol=1e-12, atol=1e-12)
    forecast = pcanen.MultiscaleL96(K, J, rtol=1e-11, atol=1e-11)(x, 0.2)
    np.testing.assert_allclose(forecast, exact.y[:, -1], rtol=0, atol=1e-8)


def test_advection_conserves_energy(rng):
    x = 3 * rng.standard_normal(2624)
    assert x @ (pcanen.MultiscaleL96().tendency(x) + x - 8) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("tolerance", "allowed"), [(1e-11, 1e-8), (1e-4, 5e-3)])
def test_forecast_matches_scipy(tolerance, allowed, rng):
    model = pcanen.MultiscaleL96(rtol=tolerance, atol=tolerance)
    x = pcanen.MultiscaleL96()(rng.standard_normal(2624), 5.0)
    exact = solve_ivp(lambda _, y: helpers.tendency(y, 41, 64, 0.5, 8), (0, 0.2), x, "DOP853", rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(model(x, 0.2), exact.y[:, -1], rtol=0, atol=allowed)


def test_steps_converge_at_fifth_order(small, states):
    def march(steps):
        rings, places = runge_kutta.storage(small._exact)
        x, new, _, slope = (rings[start : start + 144] for start in places[:4])
        x[:] = states[0]
        for _ in range(steps):
            slope[:] = small.tendency(x)
            runge_kutta.step(rings, places, 0.2 / steps, small._exact, 1.0, 1.0, lorenz96.workspace(small._exact))
            x[:] = new
        return x

    coarse, fine = (np.linalg.norm(march(steps) - march(1024)) for steps in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(5, abs=0.3)


def test_a_member_is_forecast_as_if_alone(small, states):
    np.testing.assert_array_equal(small(states[:5], 0.3)[3], small(states[3], 0.3))
    np.testing.assert_array_equal(small(states[0], 0), states[0])


def test_threads_share_out_every_member_once(small, states, monkeypatch):
    alone = [small(state, 0.2) for state in states[:23]]
    monkeypatch.setattr(runtime, "thread_count", lambda: 3)
    np.testing.assert_array_equal(small(states[:23], 0.2), alone)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-8])
def test_a_member_that_blows_up_does_not_taint_the_next(tolerance, rng):
    model = pcanen.MultiscaleL96(7, 40, rtol=tolerance, atol=tolerance)
    states = rng.standard_normal((2, 280))
    states[0, -1] = np.nan
    out = np.empty_like(states)
    runge_kutta.integrate(np.zeros(1, np.intp), states, out, 0.2, model._loose, tolerance, tolerance)
    assert np.isnan(out[0]).all()
    np.testing.assert_array_equal(out[1], model(states[1], 0.2))


def test_any_memory_layout_gives_the_same_forecast(small, states):
    x = states[0]
    frozen = x.copy()
    frozen.flags.writeable = False
    for variant in (x.astype(">f8"), np.repeat(x, 2)[::2], frozen, x.tolist()):
        np.testing.assert_array_equal(small(variant, 0.2), small(x, 0.2))
        np.testing.assert_array_equal(small.tendency(variant), small.tendency(x))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model: model(np.zeros(143), 0.2), "shape"),
        (lambda model: model.tendency(np.zeros((2, 2, 144))), "shape"),
        (lambda model: model(np.full(144, np.nan), 0.2), "NaN"),
        (lambda model: model(np.append(np.zeros(143), np.inf), 0), "NaN"),
        (lambda model: model.tendency(np.full(144, np.inf)), "NaN"),
        (lambda model: model(np.zeros(144), -1), "dt"),
        (lambda model: model("state", 0.2), "real numbers"),
        (lambda model: model(1e150 * np.arange(144.0), 0.2), "blew up"),
        (lambda _: pcanen.MultiscaleL96(K=40), "odd"),
        (lambda _: pcanen.MultiscaleL96(J=0), "J must"),
    ],
)
def test_refusals(small, call, words):
    with pytest.raises(pcanen.PcanenError, match=words):
        call(small)
