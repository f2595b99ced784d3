"""How much more memory this process may take: what the machine has free, or less under a job's or container's limit."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


class _Controller(NamedTuple):
    """The memory controller's folder and files. `cache` names the page cache in memory.stat, which can be freed."""

    folder: str
    limit: str
    usage: str
    cache: tuple[str, str]


_VERSION_1 = _Controller(
    "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
)
_VERSION_2 = _Controller("", "memory.max", "memory.current", ("active_file", "inactive_file"))


def measure_free_memory() -> int:
    """In bytes."""
    rooms = [psutil.virtual_memory().available, *_measure_cgroups(), *_measure_ulimit(), *_measure_slurm_job()]
    return max(0, min(rooms))


def _measure_cgroups() -> Iterator[int]:
    """The room in this process's control group and in each above it. Containers and most batch systems limit those."""
    try:
        memberships = _MEMBERSHIP.read_text("utf-8").splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        controller = _VERSION_1 if controllers else _VERSION_2
        group = Path(path.lstrip("/"))
        for ancestor in (group, *group.parents):
            try:
                yield _read_room(_CGROUPS / controller.folder / ancestor, controller)
            except (OSError, ValueError):  # a group that a container cannot see, or whose limit is "max"
                continue


def _read_room(group: Path, controller: _Controller) -> int:
    limit = int((group / controller.limit).read_text())
    usage = int((group / controller.usage).read_text())
    statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    cache = sum(int(statistics.get(name, 0)) for name in controller.cache)
    return limit - usage + cache


def _measure_ulimit() -> Iterator[int]:
    """The room under `ulimit -v`, by which Grid Engine and some PBS sites limit a job."""
    if sys.platform == "linux":
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _measure_slurm_job() -> Iterator[int]:
    """The room in what a SLURM job asked for, which some sites enforce without control groups. 0 asks for all."""

    def read(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdecimal() else 0

    megabytes = read("SLURM_MEM_PER_NODE") or read("SLURM_MEM_PER_CPU") * read("SLURM_CPUS_ON_NODE")
    if megabytes:
        yield megabytes * 2**20 - psutil.Process().memory_info().rss
