"""Training an emulator for a mesh: its library is mapped to a lattice, and an emulator is trained on that."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.library import Climate, Library
from pcanen.methods.sources.on_lattice import MappedStates, remap_forcing
from pcanen.networks.kept_states import PAIRS, keep_states
from pcanen.networks.network import LATTICE, Network
from pcanen.networks.remap import Remap, lay_lattice
from pcanen.support.arrays import Array, Indices, Singles, ratio
from pcanen.support.errors import whole
from pcanen.training.emulator import choose_pairs, train_emulator
from pcanen.training.pairs import Succession

_PERSISTENCE_PAIRS = 300


def train_on_mesh(
    library: Library, forcing: Forcing, settings: Mapping[str, Any], seed: int, folder: Path | None
) -> Network:
    """The result describes the mesh, and holds the lattice's network, whose scores and verdict it shares."""
    grid, succession, lag = library.grid, Succession.of(library), whole("lag", settings["lag"])
    climate, remap = Climate.fit(library, np.arange(len(library))), Remap(grid, lay_lattice(grid))
    mean = climate.mean(None)
    centre = remap.state_on_lattice(mean)

    def to_lattice(states: Array) -> Singles:
        return centre + remap.to_lattice(grid.states(library.name, states).reshape(-1, *mean.shape) - mean)

    mapped = replace(library, grid=remap.lattice, states=MappedStates(library.states, to_lattice), paths=())
    inner = train_emulator(mapped, remap_forcing(forcing, remap), settings, seed, folder)

    rows = choose_pairs(library, climate, succession, PAIRS.count_runs(settings["patterns"], grid))
    normalisation, tensors = Network.describe(grid, climate)
    tensors |= keep_states(PAIRS, library, climate, rows)
    tensors["persistence"] = _measure_persistence(library, mean, remap, succession.firsts(lag), lag)
    tensors |= {LATTICE + name: tensor for name, tensor in inner.tensors.items() if name != PAIRS.tensor}
    archive = {"archive": list(library.paths)} if library.paths and not len(rows) else {}
    normalisation["lattice"] = inner.normalisation
    return Network(inner.architecture, normalisation, inner.training | archive, tensors)


def _measure_persistence(library: Library, mean: Singles, remap: Remap, firsts: Indices, lag: int) -> Singles:
    """In each cell, the correlation over `lag` steps of the detail that the lattice cannot hold, from 0 to 1."""
    sums = np.zeros((3, *mean.shape))
    for row in firsts[:: 1 + len(firsts) // _PERSISTENCE_PAIRS]:
        anomalies = library.read(np.array([row, row + lag])) - mean
        before, after = anomalies - remap.to_mesh(remap.to_lattice(anomalies))
        sums += before * after, before**2, after**2
    return ratio(sums[0], np.sqrt(sums[1] * sums[2])).clip(0, 1).astype(np.float32)
