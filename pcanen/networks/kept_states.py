"""The sample of its library that a network keeps, so that it needs no library later. A large grid has none.

An autoencoder keeps single states, in the tensor `states`. An emulator keeps pairs, in `patterns`: the earlier
state of every pair, and then the later of every pair. Both are standardised, and in half precision.
The shipped autoencoders keep none.
"""

from typing import NamedTuple

import numpy as np

from pcanen.ensemble.library import Climate, Library
from pcanen.geometry.grid import Grid
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Indices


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


def read_standardised(sample: Sample, network: Network, grid: Grid) -> Array | None:
    """The standardised sample, or None if there is none for this grid. Pairs are repeated round a longer ring."""
    if sample.tensor not in network.tensors:
        return None
    standard = network.tensors[sample.tensor][:, network.match_layers(grid.layers).to_grid]
    if standard.shape[1:] == grid.stacked_shape:
        return standard
    return standard[..., np.arange(grid.stacked_shape[-1]) % standard.shape[-1]] if sample.length > 1 else None


def read_kept_states(sample: Sample, network: Network, grid: Grid) -> Library | None:
    """The sample as a library. Each run is a trajectory, so that no difference spans two."""
    if (standard := read_standardised(sample, network, grid)) is None:
        return None
    by_run = np.arange(len(standard)).reshape(sample.length, -1).T.ravel()
    climate = network.climate_on(grid)
    states = standard[by_run] * climate.scale + climate.terms[0]
    trajectories = np.arange(len(states)) // sample.length
    return Library(grid, states.reshape(-1, *grid.shape), trajectories, name=f"the sample of states in {network.name}")
