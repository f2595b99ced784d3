"""Members constructed by an autoencoder, patch by patch: cAnEnOI and p-cAnEnOI (the paper's algorithm 1)."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pcanen.ensemble.anomalies import HOLD_BYTES, Anomalies, InMemory, centre
from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.geometry.patches import Patches
from pcanen.methods.sources.protocol import Context
from pcanen.networks.kept_states import SINGLES, read_kept_states
from pcanen.networks.latents import draw_latents, usual_noise
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Singles
from pcanen.support.errors import PcanenError, finite, positive, require_memory
from pcanen.support.storage import PathLike

if TYPE_CHECKING:
    from pcanen.networks.construct import Constructor


class ConstructedAnalogs:
    """Each patch of each member is d(e(forecast's patch) + noise eps), with eps standard normal.

    For a plain autoencoder, eps has the covariance of the latents instead (the paper's section 3.2).

    Args:
        network: a shipped name, the path of a weights file, or a `Network`.
        patches: the paper's p, along each horizontal axis or one count for each. None takes the size of
            the patches that the network was trained on.
        noise: the paper's r_z. None takes what usually suits a network of that kind.
        overlap: cells over which neighbouring patches blend. The blend keeps the variance.
        shift: whether the cuts move from member to member.
        memory_gb: a budget for the network's working arrays; members are decoded in chunks that fit.

    >>> grid = pcanen.MultiscaleL96().grid
    >>> source = pcanen.ConstructedAnalogs(grid, "conv_vae", patches=4, noise=0.7)
    >>> method = pcanen.EnOI(source, pcanen.Localization(grid, radius=7), members=100, spread=0.85)
    """

    carries_members = False

    def __init__(
        self,
        grid: Grid,
        network: PathLike | Network,
        *,
        patches: int | Sequence[int] | None,
        noise: float | None,
        overlap: int = 0,
        shift: bool = True,
        memory_gb: float = 0.5,
    ) -> None:
        self._grid, self.network = grid, Network.load(network)
        self.network.require("conv", "paper")
        self.network.check(grid)
        self._order = self.network.match_layers(grid.layers)
        self.noise = usual_noise(self.network) if noise is None else finite("noise", noise, least=0)
        self._budget = positive("memory_gb", memory_gb) * 1e9
        self.patches = self._trained_counts() if patches is None else patches
        self._layout = {"stride": self.network.module.stride, "overlap": overlap, "shift": shift}
        self._prepared: dict[int, tuple[Patches, Constructor]] = {}
        fixed, window = self.network.module.patch, Patches(grid, self.patches, 2, **self._layout).window
        if fixed is not None and window != (fixed,):
            size = grid.stacked_shape[1]
            raise PcanenError(
                f"{self.network.name} takes patches of exactly {fixed} cells, which patches={self.patches} and "
                f"overlap={overlap} do not cut from {size}; grids of {fixed}, {2 * fixed}, {3 * fixed}, ... cells fit "
                "with patches=1, 2, 3, ..., and a conv network fits any"
            )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], grid: Grid, library: Library | None, seed: int) -> Self:
        keys = ("patches", "noise", "overlap", "shift", "memory_gb")
        return cls(grid, settings["network"], **{key: settings[key] for key in keys})

    @cached_property
    def library(self) -> Library | None:
        """The sample of its library that the network keeps, if it has one."""
        return read_kept_states(SINGLES, self.network, self._grid)

    def __call__(self, forecast: Array, context: Context) -> Singles:
        grid, climate = self._grid, self.network.climate
        patches, construct = self._prepare(context.members)
        state = self._standardise(forecast, context.season)
        members = np.empty((context.members, *grid.stacked_shape), np.float32)
        chunks = [slice(start, start + construct.chunk) for start in range(0, len(members), construct.chunk)]
        mean = np.zeros(grid.stacked_shape, np.float32)
        for chunk in chunks:
            decoded = construct(state, self._draw(len(members[chunk]), patches, context.rng), chunk)
            members[chunk] = patches.join(decoded, chunk, power=1)
            if patches.overlap:
                mean += patches.join(decoded, chunk).sum(axis=0) / len(members)
        if patches.overlap:  # weights that keep the variance sum to more than 1, which must not inflate the mean
            for chunk in chunks:
                ones = np.ones((len(members[chunk]), patches.count, *patches.window, 1), np.float32)
                members[chunk] -= (patches.join(ones, chunk, power=1) - 1) * mean
        members *= climate.scale
        members += climate.mean(context.season)
        return members[:, self._order.to_grid].reshape(-1, *grid.shape)

    def tiled(self, forecast: Array, context: Context) -> Anomalies:
        """The anomalies of the same members, decoded a tile at a time unless they are small enough to hold."""
        grid = self._grid
        if 4 * context.members * grid.size <= min(HOLD_BYTES, self._budget):
            return InMemory(grid, centre(grid.states("the network's result", self(forecast, context))))
        from pcanen.networks.tiles import TiledAnalogs, noise_streams  # brings SciPy's sparse arrays

        patches = Patches(grid, self.patches, context.members, **self._layout)
        state = self._standardise(forecast, context.season)
        streams = noise_streams(self.network, patches, context.rng)
        return TiledAnalogs(
            grid, self.network, patches, state, self.noise, streams, int(self._budget / self._cell_bytes)
        )

    @property
    def _cell_bytes(self) -> float:
        return 4.0 * (self.network.module.working_values + 4 * self._grid.stacked_shape[0])

    def _standardise(self, forecast: Array, season: float | None) -> Singles:
        """The network's input, (channels, *horizontal)."""
        grid, climate = self._grid, self.network.climate
        layers = forecast.reshape(grid.stacked_shape)[self._order.to_network]
        state = ((layers - climate.mean(season)) / climate.scale).astype(np.float32)
        mask = ~grid.wet[self._order.to_network]
        state[mask] = 0
        return np.concatenate([state, mask], dtype=np.float32) if self.network.module.masked else state

    def _trained_counts(self) -> list[int]:
        window = self.network.training["patch_shape"]
        return [math.ceil(size / length) for size, length in zip(self._grid.stacked_shape[1:], window, strict=True)]

    def _prepare(self, members: int) -> tuple[Patches, "Constructor"]:
        from pcanen.networks.construct import Constructor

        if members not in self._prepared:
            module = self.network.module
            patches = Patches(self._grid, self.patches, members, **self._layout)
            each = self._cell_bytes * patches.count * math.prod(patches.window)
            require_memory("decoding one member", each, "use a smaller grid or a narrower network")
            self._prepared[members] = patches, Constructor(module, patches, int(self._budget / each))
        return self._prepared[members]

    def _draw(self, members: int, patches: Patches, rng: np.random.Generator) -> Singles:
        """Latent noise, (members, patches, *latent shape). A member's does not depend on the chunk size."""
        noise = draw_latents(self.network, self.noise, members * patches.count, patches.window, rng)
        return noise.reshape(members, patches.count, *noise.shape[1:])
