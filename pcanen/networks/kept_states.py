"""The sample of its library that a network keeps, so that it needs no library later. A large grid has none.

An autoencoder keeps single states, in the tensor `states`. An emulator keeps pairs, in `patterns`: the earlier
state of every pair, and then the later of every pair. Both are standardised, and in half precision.
The shipped autoencoders keep none.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pcanen.arrays import Array, Indices
from pcanen.geometry.grid import Grid
from pcanen.library import Climate, Library
from pcanen.networks.network import Network


class Sample(NamedTuple):
    """A kind of sample, whose runs are `length` states long. It has at most `values`, whatever the grid."""

    tensor: str
    length: int
    values: int
    fewest_runs: int

    def count_runs(self, wanted: int, grid: Grid) -> int:
        """As many of the `wanted` runs as fit, or none if that is too few to stand for a library."""
        count = min(wanted, self.values // (self.length * grid.size))
        return count if count >= min(wanted, self.fewest_runs) else 0


SINGLES = Sample("states", 1, 2**22, 20)  # 8 MB
PAIRS = Sample("patterns", 2, 2**24, 13)  # 34 MB


def keep_states(sample: Sample, library: Library, climate: Climate, rows: Indices) -> dict[str, Array]:
    """The tensor that holds the states in `rows`, if there are any."""
    if not len(rows):
        return {}
    standard = (library.read(rows) - climate.terms[0]) * library.grid.wet / climate.scale
    largest = np.finfo(np.float16).max
    return {sample.tensor: standard.clip(-largest, largest).astype(np.float16)}


def note_archive(network: Network, library: Any) -> Network:
    """An emulator with no sample notes where the files of its `library` are, so that `analyze` can open them."""
    paths = library if isinstance(library, list | tuple) else [library]
    needs_states = network.architecture["kind"] == "emulator" and PAIRS.tensor not in network.tensors
    if not needs_states or not all(isinstance(path, str | os.PathLike) for path in paths):
        return network
    return replace(network, training=network.training | {"archive": [str(Path(path).absolute()) for path in paths]})


def find_archive(network: Network) -> list[str] | None:
    """The files that `note_archive` noted, if they are still there."""
    paths = network.training.get("archive")
    return list(paths) if paths and all(_matches_a_file(Path(path)) for path in paths) else None


def _matches_a_file(path: Path) -> bool:
    return path.exists() or any(Path(path.anchor).glob(str(path.relative_to(path.anchor))))


def read_standardised(sample: Sample, network: Network, grid: Grid) -> Array | None:
    """The sample as it is stored, or None if there is none for this grid. Pairs are repeated round a longer ring."""
    standard = network.tensors.get(sample.tensor)
    if standard is None or standard.shape[1:] == grid.stacked_shape:
        return standard
    return standard[..., np.arange(grid.stacked_shape[-1]) % standard.shape[-1]] if sample.length > 1 else None


def read_kept_states(sample: Sample, network: Network, grid: Grid) -> Library | None:
    """The sample as a library. Each run is a trajectory, so that no difference spans two."""
    if (standard := read_standardised(sample, network, grid)) is None:
        return None
    by_run = np.arange(len(standard)).reshape(sample.length, -1).T.ravel()
    states = standard[by_run] * network.climate.scale + network.climate.terms[0]
    trajectories = np.arange(len(states)) // sample.length
    return Library(grid, states.reshape(-1, *grid.shape), trajectories, name=f"the sample of states in {network.name}")
