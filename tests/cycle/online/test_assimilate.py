import json

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import pcanen
from pcanen import DivergenceError, Observations, PcanenError
from pcanen.cycle.online import journal
from pcanen.models.scores import crps_and_ranks, summarize


@pytest.fixture
def setup(small, states, rng):
    method = pcanen.preset("enoi", small.grid, library=states, members=20, radius=4, spread="auto")
    return method, states[0], [Observations(np.arange(0, 144, 2), 3 * rng.standard_normal(72), 1) for _ in range(8)]


def failing(model, at, failure):
    """The model, but with `failure(state)` for its forecast of cycle `at`."""
    calls = iter(range(1, 1000))
    return lambda state, dt: failure(state) if next(calls) == at else model(state, dt)


def interrupt(_):
    raise KeyboardInterrupt


def test_scores_follow_their_definitions(rng):
    members, truth = rng.standard_normal((7, 300)), rng.standard_normal(300)
    crps, ranks = crps_and_ranks(members, truth)
    assert crps == pytest.approx(np.abs(members - truth).mean() - np.abs(members[:, None] - members).mean() / 2)
    np.testing.assert_array_equal(ranks, np.bincount((members < truth).sum(axis=0), minlength=8))


def test_twin_scores_and_records_itself(small):
    method = pcanen.preset("esrf", small.grid, members=30, radius=6, inflation=1.1)
    runs = [pcanen.twin(small, method, cycles=50, seed=seed) for seed in (0, 1)]
    errors = [float(np.sqrt(((run.analysis - run.truth) ** 2).mean("x"))[10:].mean()) for run in runs]
    summary = summarize(runs)
    assert summary["rmse"] == pytest.approx(np.mean(errors))
    assert summary["rmse_se"] == pytest.approx(abs(errors[0] - errors[1]) / 2)
    assert json.loads(runs[1].settings)["method"]["radius"] == 6
    assert json.loads(runs[1].versions)["numpy"] == np.__version__
    assert runs[1].seed == 1


def test_a_seed_gives_every_method_the_same_truth_and_observations(small, setup):
    drawn = []

    def observe(truth, rng):
        drawn.append(pcanen.ObservingNetwork(random=True)(truth, rng))
        return drawn[-1]

    methods = setup[0], pcanen.preset("esrf", small.grid, members=5)
    first, second = (pcanen.twin(small, method, cycles=3, observe=observe) for method in methods)
    np.testing.assert_array_equal(first.truth, second.truth)
    np.testing.assert_array_equal(drawn[2].values, drawn[5].values)
    assert np.std(first.forecast[0] - first.truth[0]) > 2  # the first forecast knows nothing of the truth


def test_enoi_calls_the_model_once_a_cycle_on_its_own_copy(setup):
    calls = []

    def model(state, dt):
        calls.append(state.shape)
        state *= 0.5
        return state

    run = pcanen.assimilate(model, *setup)
    assert calls == [(144,)] * 7
    np.testing.assert_array_equal(run.forecast[1:], 0.5 * run.analysis[:-1])


@pytest.mark.parametrize("failure", [lambda state: state * np.nan, lambda state: state[1:], lambda _: None])
@pytest.mark.parametrize("streamed", [False, True])
def test_a_failing_model_names_the_cycle_and_keeps_the_rest(small, setup, failure, streamed, tmp_path):
    with pytest.raises(DivergenceError, match="cycle 3") as caught:
        pcanen.assimilate(failing(small, 3, failure), *setup, out=tmp_path if streamed else None)
    xr.testing.assert_equal(caught.value.partial, pcanen.assimilate(small, *setup).isel(cycle=slice(3)))


def test_a_streamed_run_resumes_to_the_same_result(small, setup, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_BYTES", 5000)
    with pytest.raises(KeyboardInterrupt):
        pcanen.assimilate(failing(small, 5, interrupt), *setup, out=tmp_path)
    with pytest.raises(PcanenError, match="other inputs"):
        pcanen.assimilate(small, *setup, seed=1, out=tmp_path)
    with pcanen.assimilate(failing(small, 4, interrupt), *setup, out=tmp_path) as resumed:  # only 3 forecasts are left
        xr.testing.assert_equal(resumed, pcanen.assimilate(small, *setup))
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    with pytest.raises(PcanenError, match="earlier result"):
        pcanen.assimilate(small, *setup, out=tmp_path)
    with pcanen.assimilate(small, *setup[:2], setup[2][:2], out=tmp_path, overwrite=True) as replaced:
        assert replaced.sizes["cycle"] == 2


def test_a_masked_three_dimensional_twin(rng):
    mask = rng.random((2, 6, 8)) < 0.2
    grid = pcanen.Grid(mask.shape, (False, False, True), mask)
    method = pcanen.preset("esrf", grid, members=20, radius=1)
    run = pcanen.twin(
        lambda state, dt: np.roll(np.nan_to_num(state), 0, -1), method, 20, observe=pcanen.ObservingNetwork(1)
    )
    np.testing.assert_array_equal(np.isnan(run.analysis[-1]), mask)
    assert run.analysis_error[-1] < 0.3


def test_refusals(small, setup):
    method, initial, observations = setup
    for call, words in [
        (lambda: pcanen.assimilate(small, "enoi", initial, observations), "preset"),
        (lambda: pcanen.assimilate(small, method, initial[1:], observations), "initial has shape"),
        (lambda: pcanen.assimilate(small, method, initial, observations[0]), "for each cycle"),
        (lambda: pcanen.assimilate(small, pcanen.preset("esrf", small.grid), initial, observations), "ensemble"),
        (lambda: pcanen.twin(pcanen.MultiscaleL96(), method), "grid"),
        (lambda: pcanen.twin(small, method, cycles=10**12), "GB"),
        (lambda: pcanen.twin(small, method, cycles=5, burn_in=5), "burn_in"),
        (lambda: pcanen.twin(small, method, seed=-1), "seed"),
    ]:
        with pytest.raises(PcanenError, match=words):
            call()


@pytest.mark.filterwarnings("ignore:no observation is usable")
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_model_with_a_parameter_date_gets_that_of_its_state(setup, calendar):
    """The last cycle stops half way, for a row of that time."""
    dates = xr.date_range("2020-02-28", periods=3, calendar=calendar).to_numpy()
    calls = []

    def model(state, dt, date):
        calls.append((date, dt))
        return state

    cycles = [None, None, Observations([4], [1.0], 1.0, time=-1.0)]
    pcanen.assimilate(model, *setup[:2], cycles, dt=2, dates=dates)
    assert calls == [(dates[0], 2), (dates[1], 1), (dates[1] + (dates[2] - dates[1]) / 2, 1)]
    with pytest.raises(PcanenError, match="takes a date; give dates"):
        pcanen.assimilate(model, *setup)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
@pytest.mark.parametrize("streamed", [False, True])
def test_the_result_has_each_cycles_innovations_radius_and_weight(streamed, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_BYTES", 0)
    grid = pcanen.Grid((2, 40), layers=[("a", None, ""), ("b", None, "")])
    library, values = rng.standard_normal((30, 2, 40)), rng.standard_normal((3, 2, 20))
    method = pcanen.preset("hybrid", grid, library=library, forecasts=3, radius=2.5, weight=0.3)
    cycles = [*(Observations(np.arange(0, 80, 2), seen.ravel(), 1.0) for seen in values), None]
    with pcanen.assimilate(
        lambda state, dt: state, method, library[:3], cycles, out=tmp_path if streamed else None
    ) as run:
        innovations = values - run.forecast.values[:3, :, ::2]
        np.testing.assert_allclose(run.innovation_mean[:3], innovations.mean(axis=2), atol=1e-6)
        np.testing.assert_allclose(
            run.innovation_rms.sel(variable="b")[:3] ** 2, np.mean(innovations[:, 1] ** 2, axis=1)
        )
        assert run.innovation_rms[3].isnull().all()
        np.testing.assert_allclose([run.radius, run.weight], [[2.5] * 4, [0.3] * 4])


def test_a_preset_rejects_a_wild_value_and_keeps_rain_from_going_negative(rng):
    grid = pcanen.Grid((1, 60), layers=[("rain", None, "mm")])
    library = np.maximum(gaussian_filter1d(rng.normal(0, 9, (60, 1, 60)), 3), 0)
    rows = Observations(np.arange(0, 60, 5), np.append(np.zeros(11), 999), 0.01)
    run = pcanen.assimilate(
        lambda state, dt: state, pcanen.preset("enoi", grid, library=library[1:]), library[0], [rows]
    )
    assert run.observations_skipped[0] == 1
    assert run.analysis.min() == 0
    assert run.analysis.mean() < 0.5 * library[0].mean()
