"""What earlier releases stored still opens, and what they left unfinished resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from safetensors.numpy import load_file

import pcanen
from pcanen.cycle.offline.carried import Carried
from pcanen.networks.kept_states import SINGLES, read_kept_states

from .stored import recipes

FORMATS = sorted(path.name for path in (Path(__file__).parent / "stored").glob("format*"))

since_format_2 = pytest.mark.parametrize("stored", FORMATS[1:], indirect=True)
since_format_3 = pytest.mark.parametrize("stored", FORMATS[2:], indirect=True)


@pytest.fixture(autouse=True, params=FORMATS)
def stored(request, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "stored" / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def assert_same_training(resumed, network):
    assert resumed.training["history"][0]["loss"] == network.training["history"][0]["loss"]
    for name, tensor in network.tensors.items():
        np.testing.assert_allclose(resumed.tensors[name], tensor, atol=2e-3)


@pytest.mark.usefixtures("full_precision")
def test_a_network_opens_and_is_what_its_stopped_training_resumes_to():
    network, resumed = pcanen.Network.load("network.safetensors"), recipes.train("train_stopped")
    assert_same_training(resumed, network)
    forecast, table, _ = recipes.sea()
    rows = pcanen.analyze(forecast, table, network=network, members=10, outlier_threshold=None).observations
    assert (abs(rows.residual) < abs(rows.innovation)).all()


@since_format_2
def test_an_emulator_opens_and_is_what_its_stopped_training_resumes_to():
    network, resumed = pcanen.Network.load("emulator.safetensors"), recipes.train_emulator("emulator_stopped")
    assert_same_training(resumed, network)


@since_format_3
def test_a_multigrid_emulator_opens_with_its_verdict_and_moves_a_state_as_it_did():
    network = pcanen.Network.load("multigrid.safetensors")
    assert network.architecture["design"] == "multigrid"
    assert "fit to use: " in network.verdict
    np.testing.assert_allclose(recipes.move_by_multigrid(), np.load("moved.npy"), atol=1e-4)


@since_format_3
def test_an_autoencoders_kept_states_are_its_library():
    library = recipes.sea()[2].temp.to_numpy()
    grid = pcanen.Grid((4, 6), mask=np.isnan(library[0]))
    kept = read_kept_states(SINGLES, pcanen.Network.load("network.safetensors"), grid)
    np.testing.assert_allclose(kept.read(np.arange(12))[:, 0], np.nan_to_num(library), atol=2e-3)


@since_format_2
def test_a_daily_run_carries_on_to_the_stored_next_day():
    """The covariance of `emulated` changed in format 4, so only from then on is the stored analysis the same."""
    recipes.analyze_day(2, "again")
    again, expected = (json.loads(Path(folder, "summary.json").read_text()) for folder in ("again", "day2"))
    assert (again["cycle"], again["time"]) == (1, expected["time"])
    assert again["analysis"]["shares"]["emulated"] > 0
    assert again["variables"]["temp"]["residual_rms"] < 0.2 * again["variables"]["temp"]["innovation_rms"]
    if expected["format_version"] >= 4:
        xr.testing.assert_allclose(xr.load_dataset("again/analysis.nc"), xr.load_dataset("day2/analysis.nc"), atol=1e-4)


@since_format_2
def test_a_days_members_open_whole():
    stored = [path for path in ("day1/carried/000.safetensors", "day1/state.safetensors") if Path(path).exists()]
    np.testing.assert_array_equal(Carried.load(Path("day1")).analysis.anomalies, load_file(stored[0])["anomalies"])


def test_a_stopped_run_resumes_to_the_stored_result():
    with recipes.stream("assimilate_stopped") as resumed:
        expected = xr.load_dataset("assimilate/run.nc")
        for name in expected:
            np.testing.assert_allclose(resumed[name], expected[name], atol=1e-5, err_msg=name)
        assert resumed.radius[-1] == 2


def test_a_stopped_command_resumes_to_the_stored_scores(command):
    expected = json.loads(Path("twin/summary.json").read_text())["trial_rmse"]
    Path("twin/summary.json").unlink()
    Path("twin/trial-1.nc").unlink()
    command(*recipes.COMMANDS["twin"], "out=twin")
    assert json.loads(Path("twin/summary.json").read_text())["trial_rmse"] == pytest.approx(expected, rel=1e-3)


def test_a_library_is_read_and_results_are_reported_and_replaced(command):
    enoi = "method=enoi", "method.members=12", "cycles=3", "trials=1", "spin_up=1"
    command("twin", *recipes.MODEL, *enoi, "library=simulate/library.nc", "out=new")
    for folder, shown in {"twin": "esrf", "analyze": "temp"}.items():
        command("report", folder)
        assert shown in Path(folder, "report/report.html").read_text("utf-8")
    recipes.write_inputs()
    command(*recipes.COMMANDS["analyze"], "out=analyze", refused="earlier result")
    command(*recipes.COMMANDS["analyze"], "out=analyze", "overwrite=true")
