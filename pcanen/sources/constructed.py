"""Members constructed by an autoencoder, patch by patch: cAnEnOI and p-cAnEnOI (the paper's algorithm 1)."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError, finite, positive, require_memory
from pcanen.geometry.grid import Grid
from pcanen.geometry.patches import Patches
from pcanen.kernels.runtime import one_blas_thread
from pcanen.networks.network import Network
from pcanen.sources.protocol import Context
from pcanen.storage import PathLike

if TYPE_CHECKING:
    from pcanen.networks.construct import Constructor


class ConstructedAnalogs:
    """Each patch of each member is d(e(forecast's patch) + noise eps), with eps standard normal.

    For a plain autoencoder, eps has the covariance of the latents instead (the paper's section 3.2).

    Args:
        network: a shipped name, the path of a weights file, or a `Network`.
        patches: the paper's p, along each horizontal axis or one count for each. None takes the size of
            the patches that the network was trained on.
        noise: the paper's r_z.
        overlap: cells over which neighbouring patches blend. The blend keeps the variance.
        shift: whether the cuts move from member to member.
        memory_gb: a budget for the network's working arrays; members are decoded in chunks that fit.
    """

    def __init__(
        self,
        grid: Grid,
        network: PathLike | Network,
        *,
        patches: int | Sequence[int] | None,
        noise: float,
        overlap: int = 0,
        shift: bool = True,
        memory_gb: float = 0.5,
    ) -> None:
        self._grid, self.network = grid, Network.load(network)
        self.network.require("conv", "paper")
        self.network.check(grid)
        self._noise = finite("noise", noise, least=0)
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

    def __call__(self, forecast: NDArray[Any], context: Context) -> NDArray[np.float32]:
        grid, climate = self._grid, self.network.climate
        patches, construct = self._prepare(context.members)
        centre = climate.mean(context.season)
        state = ((forecast.reshape(grid.stacked_shape) - centre) / climate.scale).astype(np.float32)
        mask = np.zeros(state.shape, bool) if grid.mask is None else grid.mask.reshape(state.shape)
        state[mask] = 0
        if self.network.module.masked:
            state = np.concatenate([state, mask], dtype=np.float32)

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
        members += centre
        return members.reshape(-1, *grid.shape)

    def _trained_counts(self) -> list[int]:
        window = self.network.training["patch_shape"]
        return [math.ceil(size / length) for size, length in zip(self._grid.stacked_shape[1:], window, strict=True)]

    def _prepare(self, members: int) -> tuple[Patches, "Constructor"]:
        from pcanen.networks.construct import Constructor

        if members not in self._prepared:
            module = self.network.module
            patches = Patches(self._grid, self.patches, members, **self._layout)
            cells = patches.count * math.prod(patches.window)
            each = 4.0 * cells * (module.working_values + 4 * self._grid.stacked_shape[0])
            require_memory("decoding one member", each, "use a smaller grid or a narrower network")
            self._prepared[members] = patches, Constructor(module, patches, int(self._budget / each))
        return self._prepared[members]

    def _draw(self, members: int, patches: Patches, rng: np.random.Generator) -> NDArray[np.float32]:
        """Latent noise, (members, patches, *latent shape). A member's does not depend on the chunk size."""
        shape = self.network.module.latent_shape(patches.window)
        factor = self.network.tensors.get("latent_factor")
        if factor is None:
            return self._noise * rng.standard_normal((members, patches.count, *shape), np.float32)
        # The factor is for a training patch. A larger patch is tiled with independent draws.
        tile = factor.shape[:-1]
        repeats = [math.ceil(size / length) for size, length in zip(shape, tile, strict=True)]
        white = rng.standard_normal((members * patches.count * math.prod(repeats), factor.shape[-1]), np.float32)
        with one_blas_thread():
            tiles = white @ (self._noise * factor.reshape(-1, factor.shape[-1])).T
        order = [0, *(axis + offset for axis in range(len(tile)) for offset in (1, 1 + len(tile)))]
        tiled = tiles.reshape(-1, *repeats, *tile).transpose(order).reshape(members, -1, *np.multiply(repeats, tile))
        return tiled[(..., *map(slice, shape))]
