"""Input beyond a limit is refused before it costs time or memory, and shared resources do not hang a job."""

import errno
import logging

import netCDF4
import numpy as np
import pytest

from pcanen import PcanenError, PcanenWarning
from pcanen.cli.cache import compute_once
from pcanen.files.inputs import open_inputs
from pcanen.files.layouts.catalogue import load_layout
from pcanen.files.tables.sources import observation_types
from pcanen.tiles import tasks

ALIASES = "\n".join(["a0: &a0 [x]", *(f"a{n}: &a{n} [{','.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 10))])
MERGES = "\n".join(["a0: &a0 {x: 1}", *(f"a{n}: &a{n} {{<<: [*a{n - 1}, *a{n - 1}]}}" for n in range(1, 40))])


@pytest.mark.parametrize("load", [observation_types, load_layout])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ALIASES, "20,000 values"),
        (MERGES, "limit of"),
        ("a: " + "[" * 5000 + "]" * 5000, "20 levels"),
        ("a: &a [*a]", "20 levels"),
        ("a: 1\n#" + "x" * 10**6, "1,000,000 bytes"),
        ("a: {b: 1}\nc: 2\na: {d: 1}", "line 3.*duplicate key a"),
    ],
    ids=["aliases", "merges", "deep", "circular", "large", "twice"],
)
def test_yaml_beyond_a_limit_is_refused_with_the_limit(tmp_path, load, text, words):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(PcanenError, match=f"mine.yaml.*{words}"):
        load(str(tmp_path / "mine.yaml"))


def test_types_share_keys_by_aliases_and_not_by_references(tmp_path, monkeypatch):
    monkeypatch.setenv("FILE", __file__)
    path = tmp_path / "types.yaml"
    path.write_text("a: &a\n  files: ${oc.env:FILE}\n  error_sd: 1e-1\nb: {<<: *a, error_sd: 2}")
    assert [(len(own.files), own.error_sd) for own in observation_types(path)] == [(1, 0.1), (1, 2)]
    path.write_text("a0: x\n" + "".join(f"a{n + 1}: ${{a{n}}}${{a{n}}}\n" for n in range(40)))
    with pytest.raises(PcanenError, match="by an alias"):
        observation_types(path)


def test_a_grid_beyond_the_jobs_memory_is_refused_unread(tmp_path, monkeypatch):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name, size in {"depth": 100, "y": 1000, "x": 1000}.items():
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = np.arange(size)
        file.createVariable("temp", "f4", ("depth", "y", "x"), chunksizes=(1, 100, 100))
    monkeypatch.setattr("pcanen.support.errors.measure_free_memory", lambda: 10**9)
    with pytest.raises(PcanenError, match=r"100,000,000 values a state, needs about 2.0 GB but 1.0 GB is free"):
        open_inputs(tmp_path / "huge.nc")


def test_two_jobs_that_write_one_cache_without_locks_both_finish(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def job():
        return compute_once(tmp_path, "library", 1, lambda: {"states": np.ones(3)})["states"].tolist()

    def write_while_the_other_does(descriptor):
        if not results:
            results.append(None)
            results[0] = job()

    results = []
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    monkeypatch.setattr("os.fsync", write_while_the_other_does)
    with pytest.warns(PcanenWarning, match="not cached"):
        results.append(job())
    assert [*results, job()] == [[1, 1, 1]] * 3


def test_workers_that_stay_paused_are_an_error(monkeypatch):
    distributed = pytest.importorskip("distributed")

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume the worker
        dask_worker.status = distributed.Status.paused

    monkeypatch.setattr(tasks, "PAUSE_SECONDS", 0.3)
    monkeypatch.setattr(tasks, "check_installations", lambda client: None)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None, silence_logs=logging.ERROR) as client:
        client.run(pause)
        with pytest.raises(PcanenError, match="paused for want of memory"):
            list(tasks.run_each(max, 1, [2], 1, "Waiting"))
