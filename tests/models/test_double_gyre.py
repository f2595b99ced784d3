"""The double gyre against its equations in plain NumPy, its conservation laws, and its experiment."""

import json

import numpy as np
import pytest
from scipy import fft

import pcanen
from pcanen.cli.main import main
from pcanen.files.archive import Archive
from pcanen.models.nature import first_forecasts, nature_run
from pcanen.models.simulate import simulate
from pcanen.models.standard import DOUBLE_GYRE
from pcanen.support.streams import Stream, generator

H = 1 / 128
GYRE = pcanen.DoubleGyre()


def at(field, north, east):
    return field[1 + north : 128 + north, 1 + east : 128 + east]


def laplacian(field):
    neighbours = at(field, 1, 0) + at(field, -1, 0) + at(field, 0, 1) + at(field, 0, -1)
    return np.pad((neighbours - 4 * at(field, 0, 0)) / H**2, 1)


def vorticity(psi):
    return laplacian(psi) - 1600 * psi


def inverted(q):
    second = (2 * np.cos(np.pi * np.arange(1, 128) / 128) - 2) / H**2
    return np.pad(fft.idstn(fft.dstn(at(q, 0, 0), 1) / (np.add.outer(second, second) - 1600), 1), 1)


def tendency(psi, friction):
    """Arakawa's Jacobian is the mean of the plain form and the two flux forms."""

    def dx(field):
        return np.gradient(field, H, axis=1)

    def dy(field):
        return np.gradient(field, H, axis=0)

    q = vorticity(psi)
    plain = dx(psi) * dy(q) - dy(psi) * dx(q)
    fluxes = dx(psi * dy(q)) - dy(psi * dx(q)) + dy(q * dx(psi)) - dx(q * dy(psi))
    wind = 2 * np.pi * np.sin(2 * np.pi * H * np.arange(129))[:, None]
    slope = -dx(psi) - 1e-5 * (plain + fluxes) / 3 - friction * laplacian(laplacian(laplacian(psi))) - wind
    return np.pad(at(slope, 0, 0), 1)


def forecast(psi, steps, dt, friction):
    q = vorticity(psi)
    for _ in range(steps):
        k1 = tendency(inverted(q), friction)
        k2 = tendency(inverted(q + dt / 2 * k1), friction)
        k3 = tendency(inverted(q + dt / 2 * k2), friction)
        k4 = tendency(inverted(q + dt * k3), friction)
        q = q + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return inverted(q)


@pytest.fixture(scope="module")
def psi():
    return GYRE(GYRE.start(np.random.default_rng(100)), 100.0)


@pytest.mark.parametrize("friction", [0, 2e-12, 2e-11])
def test_the_model_follows_its_equations(psi, friction):
    model, expected = pcanen.DoubleGyre(friction), tendency(psi, friction)
    np.testing.assert_allclose(model.tendency(psi), expected, atol=2e-5 * np.abs(expected).max())
    np.testing.assert_allclose(model(psi, 10.0), forecast(psi, 8, 1.25, friction), atol=2e-4)


def test_the_inversion_is_exact_for_every_wave(rng):
    noise = np.pad(rng.standard_normal((127, 127)), 1)
    np.testing.assert_allclose(GYRE(noise, 1e-12), noise, atol=1e-5)


def test_the_jacobian_conserves_vorticity_energy_and_enstrophy(rng):
    psi = np.pad(30 * rng.standard_normal((121, 121)), 4)  # clear of the walls, which absorb vorticity
    advection = (GYRE.tendency(psi) + GYRE.tendency(-psi)) / 2 - GYRE.tendency(0 * psi)  # the quadratic term
    assert np.abs(advection).mean() > 1000
    for weight in (1, psi, vorticity(psi)):
        assert abs(np.sum(weight * advection)) < 1e-7 * np.abs(weight * advection).sum()


def test_steps_converge_at_fourth_order(psi):
    exact = forecast(psi, 64, 5 / 64, 2e-12)
    coarse, fine = (np.linalg.norm(pcanen.DoubleGyre(step=step)(psi, 5.0) - exact) for step in (5 / 4, 5 / 8))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


def test_a_member_is_forecast_as_if_alone_and_walls_are_zero(psi):
    raised = psi.copy()
    raised[[0, -1]] = raised[:, [0, -1]] = 7
    np.testing.assert_array_equal(GYRE(np.stack([-psi, raised]), 5.0)[1], GYRE(psi, 5.0))


def test_currents_too_fast_for_the_step_get_shorter_steps(psi):
    with np.errstate(all="ignore"):
        assert not np.isfinite(forecast(4 * psi, 8, 1.25, 2e-12)).all()
    assert np.std(GYRE(4 * psi, 10.0) - forecast(4 * psi, 64, 10 / 64, 2e-12)) < 0.02 * np.std(4 * psi)


def test_runs_are_at_equilibrium_and_forget_their_stored_state():
    """Even from one stored state, a truth and an archive end as far apart as two unrelated states."""

    class FromOneState(pcanen.DoubleGyre):
        def start(self, rng):
            while np.std((state := super().start(rng)) - first) > 1:
                pass
            return state

    first, model = GYRE.start(np.random.default_rng(0)), FromOneState()
    truth = nature_run(model, model.grid, 1, 5.0, DOUBLE_GYRE.spin_up, generator(0, Stream.TRUTH))[0]
    archive = simulate(model, model.grid, states=100, seed=0)
    assert 8 < np.std(truth) < 10
    assert np.std(archive.states - truth, axis=(1, 2)).min() > 8  # the climate's deviation is 8.3
    np.testing.assert_array_equal(archive.times, 5 * np.arange(100))


def test_first_forecasts_are_far_from_each_other():
    first = first_forecasts(GYRE, GYRE.grid, 0, 50.0, 5.0, 3)
    assert np.std(np.diff(first, axis=0), axis=(1, 2)).min() > 7


def test_its_300_observations_move_together(psi, rng):
    indices = np.array([DOUBLE_GYRE.observe(psi, rng).indices for _ in range(500)]).reshape(500, 300)
    assert set(indices[:, 0]) == set(range(55))
    assert (indices - indices[:, :1] == np.arange(300) * 16641 // 300).all()


def test_commands_take_its_experiment_and_settings_unless_told_otherwise(tmp_path):
    quick = ["model=double_gyre", "spin_up=50"]
    twin = ["twin", *quick, "method=esrf", "method.members=3", "trials=1", "cycles=3", "observe.variance=1"]
    assert main([*twin, f"out={tmp_path / 'twin'}"]) == 0
    settings = json.loads((tmp_path / "twin/summary.json").read_text())["settings"]
    assert (settings["dt"], settings["spin_up"]) == (5, 50)
    observe = {"every": 55.47, "variance": 1, "random": False, "shift": True, "stations": None, "layout": None}
    assert settings["observe"] == observe

    method = pcanen.preset("esrf", GYRE.grid, members=3)
    assert method.settings["radius"] == settings["method"]["radius"] < 45
    assert pcanen.preset("esrf", pcanen.Grid((129, 129)), members=3).settings["radius"] == "auto"
    observe = pcanen.ObservingNetwork(55.47, 1, shift=True)
    run = pcanen.twin(GYRE, method, cycles=3, spin_up=50, observe=observe)
    assert run.rmse == pytest.approx(json.loads((tmp_path / "twin/summary.json").read_text())["rmse"])
    assert run.burn_in == 1

    assert main(["simulate", *quick, "states=4", f"out={tmp_path / 'library'}"]) == 0
    library = Archive(tmp_path / "library/library.nc").library()
    states = library.read(np.arange(4))[:, 0]
    np.testing.assert_allclose(GYRE(states[2], 5.0), states[3], atol=1e-4)
    np.testing.assert_array_equal(library.times, [0, 5, 10, 15])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: GYRE(np.zeros((128, 128)), 5), "shape"),
        (lambda: GYRE(np.full((129, 129), np.nan), 5), "NaN"),
        (lambda: GYRE(np.zeros((129, 129)), -5), "dt"),
        (lambda: GYRE(1e6 * np.eye(129), 5), "blew up"),
        (lambda: pcanen.DoubleGyre(friction=-1), "friction"),
        (lambda: pcanen.DoubleGyre(friction=1e-9), "keep step under"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(pcanen.PcanenError, match=words):
        call()
