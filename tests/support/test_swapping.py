"""A folder has one writer, its old result outlasts any failure, and only what pcanen wrote is replaced."""

import errno
import shutil
from pathlib import Path

import pytest

from pcanen import PcanenError
from pcanen.support.folders import Folder
from pcanen.support.storage import write_tensors
from tests.stored import recipes

STORED = Path(recipes.__file__).parent
ANALYZE = *recipes.COMMANDS["analyze"], "figures=false"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(command, files, *, overwrite=True, then=None):
    with Folder(Path("a"), command, {}, overwrite) as folder:
        for name, text in files.items():
            path = folder.begin() / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if name.endswith(".safetensors"):
                write_tensors(path, "network", {}, {"text": text})
            else:
                path.write_text(text)
        if then:
            raise then
        folder.finish({})


def contents(folder="a"):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def test_a_second_writer_is_refused_and_the_first_finishes():
    with Folder(Path("a"), "simulate", {}, True) as first:
        with pytest.raises(PcanenError, match="another job is writing to a"):
            write("simulate", {"library.nc": "second"})
        first.finish({})
    assert sorted(contents()) == [".pcanen.json", "job.json", "summary.json"]


def test_a_disk_without_locks_can_be_written_to(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    write("simulate", {"library.nc": "new"})
    assert sorted(contents()) == [".pcanen.json", "job.json", "library.nc", "summary.json"]


def test_commands_without_out_get_a_folder_each(command, monkeypatch):
    monkeypatch.setattr("pcanen.cli.simulate.execute", lambda job: job.finish({}))
    for _ in range(3):
        command("simulate")
    assert len(list(Path("runs").glob("*/summary.json"))) == 3


def test_a_failed_redo_leaves_the_folder_as_it_was():
    write("analyze", {"analysis.nc": "old", "members/1.nc": "old"})
    before = contents()
    with pytest.raises(KeyboardInterrupt):
        write("analyze", {"analysis.nc": "new"}, then=KeyboardInterrupt)
    assert contents() == before
    write("analyze", {"analysis.nc": "new"})
    assert sorted(path.name for path in Path("a").iterdir()) == [
        ".pcanen.json",
        "analysis.nc",
        "job.json",
        "summary.json",
    ]


@pytest.mark.parametrize("moves", range(5))
def test_a_swap_that_is_cut_short_is_never_taken_for_a_result_and_is_completed(moves, monkeypatch):
    write("analyze", {"analysis.nc": "old", "spread.nc": "old", "repairs.nc": "old"})
    move, allowed = shutil.move, iter(range(moves))

    def move_until_killed(*paths):
        if next(allowed, None) is None:
            raise SystemExit
        move(*paths)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(shutil, "move", move_until_killed)
        write("analyze", {"analysis.nc": "new", "spread.nc": "new"})
    assert "summary.json" not in contents() or contents()["analysis.nc"] == contents()["spread.nc"] == b"new"
    with pytest.raises(PcanenError, match="earlier result"):
        write("analyze", {}, overwrite=False)
    assert sorted(contents()) == [".pcanen.json", "analysis.nc", "job.json", "spread.nc", "summary.json"]
    assert contents()["analysis.nc"] == contents()["spread.nc"] == b"new"


def test_a_stopped_redo_resumes_only_the_same_work():
    write("train", {"network.safetensors": "old"})
    found = []
    for steps in (1, 1, 2):
        with Folder(Path("a"), "train", {"steps": steps}, True) as folder:
            latest = folder.keep_progress(trains=True) / "checkpoints/latest.safetensors"
            found.append(latest.exists())
            write_tensors(latest, "checkpoint", {}, {})
    assert found == [False, True, False]
    assert b"old" in contents()["network.safetensors"]


def test_a_network_is_replaced_only_by_the_command_that_trained_it():
    networks = dict.fromkeys(["network.safetensors", "checkpoints/001.safetensors"], "trained")
    write("train", networks)
    for _ in range(2):
        write("analyze", {"analysis.nc": "new"})
        with pytest.raises(PcanenError, match="trained by `pcanen train`"):
            write("analyze", {"network.safetensors": "own"})
    assert all(b"trained" in contents()[name] for name in networks)
    write("train", {"network.safetensors": "again"})
    assert sorted(contents()) == [".pcanen.json", "analysis.nc", "job.json", "network.safetensors", "summary.json"]


@pytest.mark.parametrize("name", ["analysis.nc", "increment.png", "members/1.nc", "increments"])
def test_a_file_that_the_user_added_or_changed_is_kept(name):
    write("analyze", {"analysis.nc": "old", "members/1.nc": "old"})
    Path("a", name).write_text("mine")
    before = contents()
    with pytest.raises(PcanenError, match=f"{name} is not from pcanen"):
        write("analyze", dict.fromkeys(["analysis.nc", "increment.png", "members/1.nc", "increments/1.nc"], "new"))
    assert contents() == before


def test_a_folder_of_the_first_release_is_replaced_but_for_the_users_files(command):
    shutil.copytree(STORED / "format3/day1", "a")
    recipes.write_inputs()
    Path("a/repairs.nc").write_text("mine")
    Path("a/observations.csv").write_text("lat,lon,value\n")
    command(*ANALYZE, "out=a", "overwrite=true", refused="observations.csv is not from pcanen")
    Path("a/observations.csv").unlink()
    command(*ANALYZE, "out=a", "overwrite=true")
    assert contents()["repairs.nc"] == b"mine"
    assert not {"carried/000.safetensors", "increment.png"} & set(contents())


@pytest.mark.parametrize("recorded", [True, False])
def test_a_report_replaces_its_own_pictures_and_no_others(command, monkeypatch, recorded):
    from matplotlib.figure import Figure

    from pcanen.reports.page import Section

    monkeypatch.setattr("pcanen.cli.report.build_sections", lambda _: [Section("Spread", "", figure=Figure((1, 1)))])
    for own in (False, False, True):
        if own:
            Figure((2, 1)).savefig("a/spread.png")
        before = contents()
        command("report", STORED / "format3/day1", "out=a", refused="spread.png is not from pcanen" if own else None)
        if not recorded:
            Path("a/.pcanen.json").unlink(missing_ok=True)
    assert contents() == before
