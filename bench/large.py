"""`pcanen analyze` of 100 million values, and of a tenth, on two Dask workers limited to 3 GB each.

    python -m bench.large [tenth] [whole] [--data FOLDER]

There are 20 members, and one observation for 200 values, at all depths. The whole needs 10 GB of disk.
"""

import argparse
import logging
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from bench.synthetic import Cost, Ocean, measure

CASES = {
    "tenth": Ocean(side=316, levels=50, members=20, observations=50_000, profiles=True),
    "whole": Ocean(side=1000, levels=50, members=20, observations=500_000, profiles=True),
}
_WARM_UP = Ocean(side=60, levels=8, members=20, observations=500, profiles=True)  # compiles the kernels


def _peak_megabytes() -> float:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def _processor_seconds() -> float:
    return time.process_time()


def on_two_workers(command: list[str], work: Path) -> tuple[Cost, float]:
    """The command's cost, with the cluster's processor time added, and a worker's peak memory in MB.

    The workers are new, so their imports count.
    """
    from distributed import Client, LocalCluster

    limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB"}
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    start = time.process_time()  # the scheduler runs in this process
    with LocalCluster(**limits, **private) as cluster, Client(cluster) as client:
        before = client.run(os.getpid)
        cost = measure([*command, f"scheduler='{cluster.scheduler_address}'"], work)
        if client.run(os.getpid) != before:
            raise SystemExit("a worker was restarted, perhaps for passing its memory limit")
        seconds = time.process_time() - start + sum(client.run(_processor_seconds).values())
        return replace(cost, cpu=cost.cpu + seconds), max(client.run(_peak_megabytes).values())


def run(ocean: Ocean, data: Path) -> tuple[float, str]:
    """The time on the clock, and a row of the table."""
    ocean.write(data)
    with tempfile.TemporaryDirectory() as work:
        cost, workers = on_two_workers(ocean.command(data, Path(work) / "out"), Path(work))
        error = ocean.score(Path(work) / "out" / "analysis.nc")[1]
    sizes = f"{ocean.values:,} | {ocean.observations:,}"
    return cost.wall, f"| {sizes} | {cost.wall:.1f} s | {workers:,.0f} MB | {cost.peak:,.0f} MB | {error:.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="tenth, whole, or both")
    parser.add_argument("--data", type=Path, help="where to keep the inputs for another run")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    print("| values | observations | clock | peak of a worker | peak of the command | RMSE |\n" + "| --- " * 6 + "|")
    times = {}
    with tempfile.TemporaryDirectory() as scratch:
        data = (options.data or Path(scratch)).resolve()
        run(_WARM_UP, data)
        for name in options.cases:
            times[name], row = run(CASES[name], data)
            print(row, flush=True)
    if len(times) == len(CASES):
        print(f"\nTen times the size takes {times['whole'] / times['tenth']:.1f} times as long.")


if __name__ == "__main__":
    main()
