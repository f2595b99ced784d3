import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import pcanen
from pcanen.methods.sources.learned import draw
from pcanen.methods.sources.protocol import Context
from pcanen.networks.error_model import whiten
from pcanen.training.loop import Trainer

STACK = {"width": 8, "sizes": [3, 3, 1], "order": 2, "window": 32, "batch": 8}
TINY = {
    "rounds": 4,
    "runs": 2,
    "cycles": 60,
    "steps_per_round": 100,
    "members": 20,
    "learning_rate": 1e-2,
    "fine": STACK,
}


def test_members_have_exactly_the_covariance_asked_for(rng):
    """One partial correlation r is an AR(1) process, with correlation r^lag."""
    deviation = np.float32(rng.uniform(0.5, 2, 300))
    members = draw(deviation, np.full((300, 1), 0.5, np.float32), True, Context(50, rng))
    np.testing.assert_allclose(members.mean(axis=0), 0, atol=1e-5)
    for lag in range(8):
        found = (members * np.roll(members, lag, axis=1)).sum(axis=0) / 49
        np.testing.assert_allclose(found, deviation * np.roll(deviation, lag) * 0.5**lag, atol=1e-4)


def test_the_likelihood_is_that_of_the_members_covariance(rng):
    deviation, partials = np.float32(rng.uniform(0.5, 2, 15)), np.float32(rng.uniform(-0.7, 0.7, (15, 3)))
    partials[np.arange(15)[:, None] <= np.arange(3)] = 0
    covariance = np.cov(draw(deviation, partials, False, Context(40, rng)).T.astype(float))
    np.testing.assert_allclose(np.diag(covariance), deviation**2, rtol=1e-4)
    errors = np.float32(rng.standard_normal(15))
    residuals, logs = whiten(errors[None], np.log(deviation)[None], partials[None])
    found = np.sum(norm.logpdf(residuals[-1]) - logs[-1])
    assert found == pytest.approx(multivariate_normal(cov=covariance).logpdf(errors), rel=1e-3)


def test_training_on_a_users_model_learns_and_resumes(tmp_path, monkeypatch):
    def model(state, dt):
        """Chaotic maps that stretch every error by 1.5, so that the Kalman filter's error has a closed form."""
        return 1.5 * np.arcsin(np.sin(state))

    grid, observe = pcanen.Grid(30), pcanen.ObservingNetwork(every=1, variance=0.01)
    arguments = {"model": model, "grid": grid, "observe": observe, "dt": 1, **TINY}
    network = pcanen.train("learned", **arguments)
    run = pcanen.twin(model, pcanen.preset("learned", grid, network=network), cycles=200, dt=1, observe=observe)
    kalman = np.sqrt(0.01 * (1 - 1 / 1.5**2))
    assert [float(run.rmse), float(run.mean_spread)] == pytest.approx([kalman, kalman], rel=0.08)

    descend = Trainer.descend
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Trainer, "descend", lambda self, batch: descend(self, batch) if self.step < 250 else 1 / 0)
        pcanen.train("learned", out=tmp_path, **arguments)
    assert pcanen.train("learned", out=tmp_path, **arguments).checksum == network.checksum


def test_training_never_replays_a_reported_truth(small):
    from pcanen.training.learned import _Twins

    method = pcanen.preset("esrf", small.grid, members=2)
    twins = _Twins(small, small.grid, [], dt=0.2, spin_up=9.0, cycles=1, seed=0)
    truth = pcanen.twin(small, method, cycles=1, seed=0).truth.values
    assert min(np.std(own - truth) for own in (twins.truth(), twins.truth(0, 0))) > 2


def test_a_line_with_one_named_layer_gets_the_same_analyses(rng):
    state, given = 3 * rng.standard_normal(300), [pcanen.Observations([5, 70], [1, 2], 0.5)] * 2
    plain, layered = (
        pcanen.assimilate(lambda own, dt: own, pcanen.preset("learned", grid), state.reshape(grid.shape), given)
        for grid in (pcanen.Grid(300, True), pcanen.Grid((1, 300), True, layers=[("x", None, "")]))
    )
    np.testing.assert_allclose(np.ravel(layered.analysis), np.ravel(plain.analysis), atol=1e-5)


def test_planes_are_refused():
    grid = pcanen.Grid((8, 8))
    with pytest.raises(pcanen.PcanenError, match="one-dimensional"):
        pcanen.preset("learned", grid)
    with pytest.raises(pcanen.PcanenError, match="one-dimensional"):
        pcanen.train("learned", model=lambda state, dt: state, grid=grid)
