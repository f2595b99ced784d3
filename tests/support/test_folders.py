"""An `out` may hold the user's own things, and a resumed run must be the same run."""

import json
from pathlib import Path

import numpy as np
import pytest

import pcanen
from pcanen import PcanenError
from pcanen.support.storage import replacing
from tests.helpers import ESRF
from tests.stored import recipes


def plant(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("mine")
    return lambda: all(Path(name).read_text() == "mine" for name in names)


def stream(*, library_seed=0, radius=2, model=None, **options):
    def interrupt(state, dt):
        raise KeyboardInterrupt

    grid = pcanen.Grid(20, periodic=True)
    source = pcanen.LibraryDraw(grid, np.random.default_rng(library_seed).standard_normal((6, 20)))
    method = pcanen.EnOI(source, pcanen.Localization(grid, 2, vertical_radius=radius), members=6)
    given = [pcanen.Observations([3], [1.0], 0.1)] * 3
    return pcanen.assimilate(model or interrupt, method, np.zeros(20), given, out="a", **options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_streamed_run_leaves_the_users_parts_alone(overwrite):
    intact = plant("a/parts/notes.txt", "a/parts/deep/0.safetensors", "a/parts/model.safetensors")
    stream(model=lambda state, dt: state, overwrite=overwrite).close()
    assert intact()
    assert sorted(path.name for path in Path("a/parts").iterdir()) == ["deep", "model.safetensors", "notes.txt"]


@pytest.mark.parametrize("name", ["run.nc", "parts/0.safetensors", "parts/state.safetensors", "parts/partial.nc"])
def test_a_streamed_run_does_not_replace_a_file_of_the_users(name):
    intact = plant(f"a/{name}")
    with pytest.raises(PcanenError, match="not from pcanen"):
        stream(overwrite=True)
    assert intact()


@pytest.mark.parametrize("change", [{"library_seed": 1}, {"radius": 3}, {"dt": 1.0}])
def test_a_streamed_run_does_not_resume_with_other_inputs(change):
    with pytest.raises(KeyboardInterrupt):
        stream()
    with pytest.raises(PcanenError, match="other inputs"):
        stream(**change)


def test_a_second_streamed_run_is_refused_while_the_first_runs():
    def start_another(state, dt):
        with pytest.raises(PcanenError, match="another job is writing"):
            stream(overwrite=True)
        return state

    with stream(model=start_another) as run:
        assert run.sizes["cycle"] == 3


def test_a_command_replaces_only_its_own_files(command):
    recipes.write_inputs()
    analyze = *recipes.COMMANDS["analyze"], "overwrite=true"
    intact = plant("a/notes.txt", "a/checkpoints/model.safetensors", "a/members/one.nc", "a/trial-notes.nc")
    for arguments in (analyze, analyze, ("twin", *ESRF, "overwrite=true")):
        command(*arguments, "out=a")
    assert intact()
    for number, name in enumerate(["observations.csv", "summary.json", "job.json", "network.safetensors"]):
        intact = plant(f"{number}/{name}")
        command(*analyze, f"out={number}", refused="not from pcanen")
        assert intact()


def test_a_command_does_not_resume_over_a_changed_library(command):
    simulate = *recipes.COMMANDS["simulate"], "out=library", "overwrite=true"
    twin = "twin", *recipes.MODEL, "method=enoi", "method.members=8", "library=library/library.nc", "cycles=2", "out=a"
    command(*simulate)
    command(*twin, "trials=1")
    Path("a/summary.json").unlink()
    command(*simulate, "seed=101")
    command(*twin, "trials=1", refused="earlier result")


def test_a_bad_setting_is_refused_before_training(command):
    recipes.write_inputs()
    for setting in ("method.taper=gc", "method.noise=-1", "window=soon", "bounds={temp:3}", "seed=-1", "workers=0"):
        name = setting.partition("=")[0].removeprefix("method.")
        command(*recipes.COMMANDS["analyze"][:4], "network.steps=1", setting, "out=a", refused=name)
        assert not Path("a").exists()


def test_a_summary_is_strict_json_and_a_sweep_keeps_its_place_under_chdir(command):
    command("twin", "-m", *ESRF, "trials=1", "method.radius=inf", "hydra.job.chdir=true", "out=runs")
    (path,) = Path().rglob("summary.json")
    assert len(path.parts) == 3
    command("report", path.parent)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["settings"]["method"]["radius"] == "inf"


def test_scratch_from_a_killed_writer_is_cleared():
    plant(".x[1].nc.0123abcd.part", ".x[1].nc.mine.part")
    with replacing(Path("x[1].nc")) as scratch:
        scratch.write_text("whole")
    assert sorted(path.name for path in Path().iterdir()) == [".x[1].nc.mine.part", "x[1].nc"]
