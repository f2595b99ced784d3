"""Moving the members of a mesh with an emulator that works on a lattice.

With the maps A to the lattice and B back, the emulator N, and a state's anomaly a from the library's mean,

    a' = B N(A a) + rho (a - B A a)

The last term is the detail that the lattice cannot hold. It fades by rho, its correlation over a step of the library.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.library import States
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.methods.background import Background
from pcanen.methods.sources.movers import ByNetwork
from pcanen.networks.drivers import Weather
from pcanen.networks.network import Network
from pcanen.networks.remap import Remap, read_lattice
from pcanen.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class MappedStates:
    """`states`, each mapped by `function` as it is read."""

    states: States
    function: Callable[[Array], Array]

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Indices) -> Array:
        return self.function(self.states[rows])


def remap_forcing(forcing: Forcing, remap: Remap) -> Forcing:
    return {
        name: replace(own, states=MappedStates(own.states, remap.forcing_on_lattice)) for name, own in forcing.items()
    }


class OnLattice:
    """A mover for a mesh. The arguments are those of `ByNetwork`."""

    precision: type = np.float32

    def __init__(self, network: Network, grid: Grid, passes: int | None) -> None:
        network.require("emulator")
        network.check(grid)
        self._grid, self._lattice = grid, read_lattice(network.on_lattice, grid.spherical)
        self._mean, self._persistence = network.climate.mean(None), network.tensors["persistence"]
        self._mover = ByNetwork(network.on_lattice, self._lattice, passes)
        self.has_weather = self._mover.has_weather

    @cached_property
    def _remap(self) -> Remap:
        return Remap(self._grid, self._lattice)

    def check(self, background: Background) -> None:
        self._mover.check(background)

    def move(self, states: Store, background: Background, weather: Weather | None) -> None:
        remap, wet = self._remap, self._grid.wet
        stacked, centre = states.reshape(-1, *wet.shape), remap.state_on_lattice(self._mean * wet)
        kept = self._persistence ** self._mover.count_passes(background)
        on_lattice = Store.zeros((len(states), *centre.shape), np.float32)
        for number, state in enumerate(stacked):
            anomaly = ((state - self._mean) * wet)[None]
            resolved = remap.to_lattice(anomaly)
            on_lattice[number].write(centre + resolved[0])
            state[...] = (self._mean + kept * (anomaly - remap.to_mesh(resolved))[0]) * wet
        forcing = background.forcing and remap_forcing(background.forcing, remap)
        self._mover.move(on_lattice, replace(background, forcing=forcing), weather)
        with np.errstate(over="ignore", invalid="ignore"):
            for state, moved in zip(stacked, on_lattice, strict=True):
                state += remap.to_mesh((moved - centre)[None])[0]
