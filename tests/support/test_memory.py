"""A request is weighed against the job's or container's limit, and not only the machine's memory."""

import sys

import psutil
import pytest

from pcanen import PcanenError
from pcanen.support import memory
from pcanen.support.errors import require_memory

MB = 10**6
VERSION_2 = ("memory.max", "memory.current", "")
VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


@pytest.fixture(autouse=True)
def without_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)


def write_group(folder, names, limit):
    """300 MB are in use, of which 100 MB are page cache."""
    limit_file, usage_file, prefix = names
    folder.mkdir(parents=True, exist_ok=True)
    (folder / limit_file).write_text(f"{limit}\n")
    (folder / usage_file).write_text(f"{300 * MB}\n")
    (folder / "memory.stat").write_text(f"anon 7\n{prefix}active_file {30 * MB}\n{prefix}inactive_file {70 * MB}\n")


@pytest.mark.parametrize(
    ("membership", "names", "limits"),
    [
        ("0::/", VERSION_2, {"": 500 * MB}),
        ("0::/slurm/job/step", VERSION_2, {"slurm": 900 * MB, "slurm/job": 500 * MB, "slurm/job/step": "max"}),
        ("5:cpu:/\n4:memory:/job\n0::/", VERSION_1, {"memory": 2**63 - 4096, "memory/job": 500 * MB}),
        ("4:memory:/docker/seen-only-by-the-host", VERSION_1, {"memory": 500 * MB}),
    ],
)
def test_the_tightest_control_group_decides(tmp_path, membership, names, limits):
    (tmp_path / "membership").write_text(membership + "\n")
    for folder, limit in limits.items():
        write_group(tmp_path / folder, names, limit)
    assert memory.measure_free_memory() == 300 * MB
    require_memory("this", 290 * MB, "ask for less")
    with pytest.raises(PcanenError, match=r"needs about 0\.4 GB but 0\.3 GB is free"):
        require_memory("this", 400 * MB, "ask for less")


def test_without_a_limit_the_machine_decides(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert memory.measure_free_memory() == pytest.approx(psutil.virtual_memory().available, rel=0.2)


@pytest.mark.parametrize("name", ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"])
def test_a_slurm_job_has_what_it_asked_for(monkeypatch, name):
    megabytes = psutil.Process().memory_info().rss // 2**20 + 200
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv(name, str(megabytes if name.endswith("NODE") else megabytes // 4))
    assert memory.measure_free_memory() == pytest.approx(200 * 2**20, rel=0.1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_counts(monkeypatch):
    limit = psutil.Process().memory_info().vms + 200 * MB
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (limit, limit))
    assert memory.measure_free_memory() == pytest.approx(200 * MB, rel=0.1)
