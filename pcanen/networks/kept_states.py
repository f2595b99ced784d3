"""The sample of its library that an autoencoder keeps, so that a static share needs no library later.

It keeps none on a grid of over 200,000 values, unless the whole library fits. Nor do the shipped autoencoders.
"""

import numpy as np

from pcanen.arrays import Array
from pcanen.geometry.grid import Grid
from pcanen.library import Climate, Library
from pcanen.networks.network import Network

_MOST_STATES = 100  # the default number of static members
_FEWEST_STATES = 20  # a smaller sample of a longer library is not kept
_MOST_VALUES = 2**22  # 8 MB, whatever the grid


def keep_states(library: Library, climate: Climate) -> dict[str, Array]:
    """The tensors that hold states from all over `library`, standardised. A very large grid has none."""
    count = min(len(library), _MOST_STATES, _MOST_VALUES // library.grid.size)
    if count < min(len(library), _FEWEST_STATES):
        return {}
    rows = np.linspace(0, len(library) - 1, count).round().astype(np.intp)
    standard = (library.read(rows) - climate.terms[0]) * library.grid.wet / climate.scale
    largest = np.finfo(np.float16).max
    return {"states": standard.clip(-largest, largest).astype(np.float16)}


def read_kept_states(network: Network, grid: Grid) -> Library | None:
    """The sample as a library, or None if the network has none of this grid's size."""
    standard = network.tensors.get("states")
    if standard is None or standard.shape[1:] != grid.stacked_shape:
        return None
    states = standard * network.climate.scale + network.climate.terms[0]
    trajectories = np.arange(len(states))  # they are not consecutive, so no difference may span two
    return Library(grid, states.reshape(-1, *grid.shape), trajectories, name=f"the sample of states in {network.name}")
