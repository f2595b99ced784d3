import argparse
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pcanen
from pcanen.support.settings import options
from tests.helpers import ESRF, SMALL
from tests.stored import recipes


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def python(*arguments, **environment):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_twin_gives_what_python_gives_and_is_quiet_in_a_pipe(command, small):
    output = command("twin", *ESRF, "seed=3", "out=my runs/é (1)")
    assert (output.err, len(output.out.splitlines())) == ("", 1)
    method = pcanen.preset("esrf", small.grid, members=8, radius=4)
    expected = [float(pcanen.twin(small, method, 10, seed, spin_up=2).rmse) for seed in (3, 4)]
    found = summary("my runs/é (1)")
    assert found["trial_rmse"] == expected
    assert {"rmse", "rmse_se", "spread", "crps", "forecasts_per_cycle", "seconds_per_cycle", "versions"} <= set(found)
    assert xr.load_dataset("my runs/é (1)/trial-1.nc").truth.shape == (10, 144)


def test_an_earlier_result_is_kept_unless_asked(command):
    command("twin", *ESRF, "out=a")
    before = summary("a")
    command("twin", *ESRF, "trials=1", "out=a", refused="overwrite=true")
    command("twin", *ESRF, "method.radius=-1", "out=a", "overwrite=true", refused="radius")
    assert summary("a") == before
    command("twin", *ESRF, "trials=1", "out=a", "overwrite=true")
    assert not Path("a/trial-1.nc").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("twim", "no command"),
        ("twin method.raduis=3", "no setting method.raduis"),
        ("twin method=enkf", "choose from anenoi"),
        ("twin cycles=many", "cycles must"),
        ("twin model.K=40", "odd"),
        ("twin method.network=absent", "not a file"),
        ("twin cycles=1000000000", "GB"),
        ("twin =", "--help"),
        ("twin figures=never", "figures must"),
        ("analyze", "forecast= is required"),
        ("simulate states=0", "states must"),
        ("train library=absent.nc", "absent.nc"),
        ("report absent", "no summary.json"),
    ],
)
def test_refusals_are_one_line_and_write_nothing(command, arguments, words):
    command(*arguments.split(), refused=words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["today\\", "it's\\\\", "a\\'b", "C:\\runs\\1"])
@pytest.mark.parametrize("form", ["{}", "[{0},{0}]"])
def test_a_path_reaches_the_command_as_it_was_typed(command, monkeypatch, name, form):
    jobs = []
    monkeypatch.setattr("pcanen.cli.inspect.execute", jobs.append)
    Path(name).touch()
    command("inspect", f"file={form.format(name)}")
    assert jobs[0].settings["file"] == (name if form == "{}" else [name, name])


def test_a_backslash_after_a_folder_is_no_part_of_its_name(command):
    command(*recipes.COMMANDS["simulate"], "out=library\\")
    assert Path("library/library.nc").exists()
    command("report", "library\\")


def test_help_is_shown_under_an_argparse_that_takes_only_text_as_python_3_14_does(command, monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def add_text_only(parser, *names, **options):
        assert isinstance(options.get("help", ""), str)
        return add_argument(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_text_only)
    assert "overwrite: false" in command("report", "here", "--help").out
    assert argparse.ArgumentParser.add_argument is add_text_only


def test_without_figures_matplotlib_is_not_imported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes.write_inputs()
    script = "import sys, pcanen.cli.main as m; assert not m.main(sys.argv[1:]); assert 'matplotlib' not in sys.modules"
    python("-c", script, *recipes.COMMANDS["analyze"][:4], "method=enoi", "figures=false", "out=a")
    assert Path("a/analysis.nc").exists()
    assert not list(Path().rglob("*.png"))


def test_simulate_train_twin_and_report_chain(command):
    command("simulate", "model.K=9", "model.J=16", "trajectories=5", "states=10", "out=library")
    tiny = ("network.steps=20", "network.checkpoints=2", "network.encoder_sizes=[3,1]", "network.decoder_sizes=[3,1]")
    command("train", "library=library/library.nc", *tiny, "out=all/net")
    assert Path("all/net/loss.png").exists()
    command("twin", "method=enoi", "library=library/library.nc", "method.members=10", *SMALL, "out=all/enoi")
    command("twin", *ESRF, "out=all/esrf")
    swept = ("method.network=all/net/checkpoints/0*.safetensors", "method.radius=2,4", "method.members=10")
    command("twin", "-m", *swept, *SMALL, "out=all/sweep")
    assert len(list(Path("all/sweep/cache").glob("truth-*.safetensors"))) == 2
    command("report", "all")
    page = Path("all/report/report.html").read_text("utf-8")
    scores = [float(score) for score in re.findall(r"<td>([\d.]+) ± ", page)]
    assert scores == sorted(round(summary(path.parent)["rmse"], 3) for path in Path("all").rglob("twin.png"))
    assert page.count("data:image/png") == len(list(Path("all/report").glob("*.png"))) == 9
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_parallel_sweep_survives_a_diverged_job_and_skips_finished_ones(tmp_path, launcher):
    arguments = ["-m", "pcanen", "twin", "-m", *ESRF, f"hydra/launcher={launcher}", f"out={tmp_path}"]
    python(*arguments, "method.inflation=1e30,1.1")
    jobs = {summary(path.parent)["status"]: path for path in tmp_path.glob("*/summary.json")}
    assert set(jobs) == {"done", "diverged"}
    written = jobs["done"].stat().st_mtime_ns
    python(*arguments[:-2], arguments[-1], "method.inflation=1.2,1.1")
    assert jobs["done"].stat().st_mtime_ns == written
    assert len(list(tmp_path.glob("*/summary.json"))) == 3


@pytest.mark.parametrize("sweep", options("sweep"))
def test_every_sweep_makes_valid_jobs(command, monkeypatch, sweep):
    from pcanen.cli import twin
    from pcanen.methods.build import from_settings

    jobs = []
    monkeypatch.setattr(twin, "execute", jobs.append)
    narrowed = {"grid": ("method.spread=0.8", "method.noise=0.5")}
    command("twin", f"sweep={sweep}", *narrowed.get(sweep, ()), "out=a")
    assert jobs
    for job in jobs[:: max(1, len(jobs) // 4)]:
        grid = job.build_model().grid
        assert from_settings(job.settings["method"], grid, np.eye(100, grid.size).reshape(-1, *grid.shape)).members >= 2


def test_a_killed_run_resumes_to_the_same_result(command):
    arguments = ["twin", *ESRF, "cycles=300", "trials=4"]
    with subprocess.Popen([sys.executable, "-m", "pcanen", *arguments, "out=killed"]) as process:
        while process.poll() is None and not Path("killed/trial-0.nc").exists():
            time.sleep(0.005)
        process.kill()
    assert not Path("killed/summary.json").exists()
    command(*arguments, "out=killed")
    command(*arguments, "out=whole")
    assert summary("killed")["trial_rmse"] == summary("whole")["trial_rmse"]


def test_one_thread_and_two_give_identical_bits_and_no_jax():
    script = """
import hashlib, sys, pcanen
assert not {"jax", "numba"} & set(sys.modules)
model = pcanen.MultiscaleL96()
run = pcanen.twin(model, pcanen.preset("esrf", model.grid, wavelength=128, large_radius=300), cycles=3, spin_up=1)
assert "jax" not in sys.modules
print(hashlib.sha256(run.analysis.values.tobytes()).hexdigest())
"""
    assert python("-c", script, NUMBA_NUM_THREADS="1") == python("-c", script, NUMBA_NUM_THREADS="2")


def test_members_are_the_same_when_sharded_over_devices(tmp_path):
    script = """
import sys, jax, numpy as np, pcanen
from pcanen.methods.sources.protocol import Context
source = pcanen.ConstructedAnalogs(pcanen.Grid(400, True), "conv_vae", patches=2, noise=0.5)
np.save(sys.argv[1], source(3 * np.sin(np.arange(400.0)), Context(10, np.random.default_rng(0))))
print(jax.device_count())
"""
    for count in (1, 3):
        flags = f"--xla_force_host_platform_device_count={count}"
        assert (
            int(python("-c", script, tmp_path / f"{count}.npy", XLA_FLAGS=flags, NUMBA_NUM_THREADS=str(count))) == count
        )
    np.testing.assert_allclose(np.load(tmp_path / "3.npy"), np.load(tmp_path / "1.npy"), atol=1e-3)
