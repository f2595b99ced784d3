"""Truths and libraries that the jobs of a sweep compute once and share."""

import hashlib
import json
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from pcanen.cli.job import Job
from pcanen.ensemble.library import Library
from pcanen.models.simulate import simulate
from pcanen.models.standard import experiment_of
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn
from pcanen.support.provenance import versions
from pcanen.support.storage import read_tensors, write_tensors

Arrays = dict[str, Array]


def compute_once(folder: Path | None, kind: str, key: Any, compute: Callable[[], Arrays]) -> Arrays:
    """`compute()`, kept under `key`. A job that needs what another is computing waits for it."""
    if folder is None:
        return compute()
    digest = hashlib.sha256(json.dumps([key, versions()["pcanen"]], sort_keys=True).encode()).hexdigest()
    path = folder / f"{kind}-{digest[:16]}.safetensors"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(OSError):  # where nothing can be locked, as on NFS with no lock service, each job computes it
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if path.exists():
            return read_tensors(path, kind)[0]
        arrays = compute()
        try:
            write_tensors(path, kind, arrays, {"key": key})
        except PcanenError as error:  # without a lock, another job may be writing it too
            warn(f"this job's {kind} is not cached: {error}")
        return arrays


def simulate_library(job: Job, model: Any, seed: int, interval: float | None = None) -> Library:
    """The library that `pcanen simulate` makes by default, or with another `interval` between its states."""
    interval = experiment_of(model).interval if interval is None else interval

    def compute() -> Arrays:
        library = simulate(model, model.grid, interval=interval, spin_up=job.settings["spin_up"], seed=seed)
        return {name: np.asarray(getattr(library, name)) for name in ("states", "trajectories", "times")}

    key = [job.settings["model"], job.settings["spin_up"], seed, interval]
    arrays = compute_once(job.cache, "library", key, compute)
    return Library(model.grid, arrays["states"], arrays["trajectories"], times=arrays["times"])
