import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pcanen
from pcanen import DivergenceError, PcanenError
from pcanen.geometry.cells import relative_areas
from pcanen.models import atmosphere
from pcanen.models.nature import forecasts_near

SMALL = pcanen.Atmosphere(truncation=5, levels=2)


def test_the_default_grid_is_t21_with_areas_that_follow_the_gaussian_weights():
    grid = pcanen.Atmosphere().grid
    assert grid.shape == (25, 32, 64)
    assert {name: len(layers) for name, layers in grid.variables.items()} == {"u": 8, "v": 8, "T": 8, "ps": 1}
    np.testing.assert_allclose(relative_areas(grid)[:, 0], 16 * np.polynomial.legendre.leggauss(32)[1], rtol=0.01)


def test_the_forcing_drives_westerlies_aloft_and_keeps_the_mass(rng):
    state = SMALL(SMALL.start(rng), 24 * 30)
    latitudes = SMALL.grid.columns[..., 0]
    assert state[0][(abs(latitudes) > 25) & (abs(latitudes) < 60)].min() > 3
    assert state[5][abs(latitudes) < 20].mean() > state[5][abs(latitudes) > 60].mean() + 10
    assert np.mean(state[-1] * relative_areas(SMALL.grid)) == pytest.approx(1000, abs=0.5)
    np.testing.assert_allclose(SMALL(SMALL(state, 6), 6), SMALL(np.stack([state, state]), 12)[1], atol=0.02)


def test_bad_states_and_a_missing_extra_are_explained(rng, monkeypatch):
    state = SMALL.start(rng)
    with pytest.raises(PcanenError, match=r"needs \(7, 8, 16\)"):
        SMALL(state[1:], 6)
    with pytest.raises(PcanenError, match="pressure that is not positive"):
        SMALL(0 * state, 6)
    state[:4] = 1e5 * rng.standard_normal(state[:4].shape)
    with pytest.raises(DivergenceError, match="blew up"):
        SMALL(state, 6)
    monkeypatch.setattr(atmosphere, "find_spec", lambda name: None)
    with pytest.raises(PcanenError, match=r"pip install 'pcanen\[atmosphere\]'"):
        pcanen.Atmosphere()


def test_stations_observe_whole_columns_and_are_spread_by_area(rng):
    grid = pcanen.Atmosphere().grid
    fixed, moving = pcanen.Stations(grid, 40), pcanen.Stations(grid, 40, random=True)
    truth = np.arange(grid.size, dtype=float).reshape(grid.shape) * 100

    def columns(stations):
        return np.rint(stations(truth, rng).values / 100).astype(int).reshape(25, 40) % 2048

    first = columns(fixed)
    assert (first == columns(fixed)[0]).all()
    drawn = np.concatenate([columns(moving)[0] for _ in range(50)])
    assert np.mean(abs(grid.columns.reshape(-1, 2)[drawn, 0]) < 30) == pytest.approx(0.5, abs=0.05)
    with pytest.raises(PcanenError, match="do not fit"):
        pcanen.Stations(grid, 2049)


def test_a_near_start_has_the_stated_share_of_the_climates_anomalies(rng):
    first = forecasts_near(np.full(4000, 7.0), 0.2, 50 + 3 * rng.standard_normal((12, 4000)))
    assert np.sqrt(np.mean((first.mean(axis=0) - 7) ** 2)) == pytest.approx(0.6, rel=0.05)
    assert np.sqrt(first.var(axis=0, ddof=1).mean()) == pytest.approx(0.6, rel=0.05)


def test_a_twin_scores_each_variable_by_area_and_leads_with_the_wind(command):
    small = "model=atmosphere", "model.truncation=5", "model.levels=2", "observe.stations=30", "spin_up=240"
    printed = command("twin", *small, "method=esrf", "method.members=4", "cycles=6", "trials=1", "out=run")
    run, summary = xr.load_dataset("run/trial-0.nc"), json.loads(Path("run/summary.json").read_text())
    squares = ((run.analysis - run.truth) ** 2).weighted(np.cos(np.radians(run.lat))).mean(("lat", "lon")).values[2:]
    layers = SMALL.grid.variables
    expected = {name: np.sqrt(squares[:, layers[name]].mean(axis=1)).mean() for name in layers}
    assert summary["rmse_by_variable"] == pytest.approx(expected, rel=0.01)
    assert summary["rmse"] == pytest.approx(summary["rmse_by_variable"]["u"])
    assert int(run.observations_used[0]) == 30 * 7
    assert "RMSE by variable: u" in printed.out
    command("report", "run")
    assert "Truth, error and spread" in Path("run/report/report.html").read_text("utf-8")


def test_training_on_a_simulated_library_keeps_the_models_variables(command, monkeypatch):
    small = "model=atmosphere", "model.truncation=5", "model.levels=2", "spin_up=6"
    command("simulate", *small, "states=3", "out=run")

    def stop(settings, library, *rest):
        raise PcanenError(f"the variables are {' '.join(library.grid.variables)}")

    monkeypatch.setattr("pcanen.cli.train.from_settings", stop)
    command("train", *small, "library=run/library.nc", "out=network", refused="the variables are u v T ps")
