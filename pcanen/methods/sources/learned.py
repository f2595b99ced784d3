"""Members drawn from a network's model of the forecast's own errors. This source is not in the paper."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.linalg import helmert

from pcanen.ensemble.library import Library
from pcanen.geometry.grid import Grid
from pcanen.kernels.lattice import GROUP, synthesize
from pcanen.kernels.runtime import threaded
from pcanen.methods.sources.predictors import Predictors
from pcanen.methods.sources.protocol import Context
from pcanen.networks.network import Network
from pcanen.support.arrays import Array, Singles
from pcanen.support.errors import PcanenError
from pcanen.support.storage import PathLike

_LEAD = 64  # points of a ring that the recurrence runs through before it starts


def require_line(grid: Grid) -> None:
    if len(grid.horizontal) > 1 or grid.size != grid.shape[-1]:
        raise PcanenError(f"the learned source takes one one-dimensional field, not shape {grid.shape}; use emulated")


class LearnedErrors:
    """Members with the error covariance that `network` predicts, from `pcanen.train("learned", ...)`.

    The network runs once a cycle, whatever the number of members, and gives the spread too.

    >>> grid = pcanen.MultiscaleL96().grid
    >>> method = pcanen.EnOI(pcanen.LearnedErrors(grid, "learned"), pcanen.Localization(grid, radius=8), members=40)
    """

    def __init__(self, grid: Grid, network: PathLike | Network) -> None:
        from pcanen.networks.layers import flatten

        require_line(grid)
        network = self.network = Network.load(network)
        network.require("errors")
        network.check(grid)
        wavelength = network.architecture["wavelength"]
        if wavelength is not None and grid.size < 2 * wavelength:
            raise PcanenError(
                f"{network.name} has waves of {wavelength} cells but the grid has {grid.size}; train your own"
            )
        self._grid = grid
        self._predictors = Predictors(grid, wavelength, network.climate.terms.item(), network.climate.scale.item())
        self._reaches = [stack.reach for stack in network.module.stacks]
        self._assemble, self._weights = flatten(network.module)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], grid: Grid, library: Library | None, seed: int) -> Self:
        return cls(grid, settings["network"])

    @staticmethod
    def complete_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
        """A null radius or pair of scales is what the network was trained with."""
        training = Network.load(settings["network"]).training
        keys = ("radius", "wavelength", "large_radius")
        trained = {key: training.get(key) if settings[key] is None else settings[key] for key in keys}
        if None in (trained["wavelength"], trained["large_radius"]):
            trained |= {"wavelength": None, "large_radius": None}
        return {**settings, **trained}

    def __call__(self, forecast: Array, context: Context) -> Singles:
        from pcanen.networks.error_model import predict

        periodic, padded = self._grid.periodic[0], []
        for scale, inputs in enumerate(self._predictors(forecast, context)):
            context.memory[f"inputs{scale}"] = inputs
            cells = np.arange(-self._reaches[scale], len(inputs) + self._reaches[scale])
            padded.append(inputs.take(cells, axis=0, mode="wrap" if periodic else "clip"))
        parts = []
        for scale, (deviation, partials) in enumerate(predict(self._assemble, self._weights, padded)):
            deviation = context.memory[f"deviation{scale}"] = np.array(deviation)
            parts.append(draw(deviation * self._predictors.scale, np.array(partials), periodic, context))
        scales = self._predictors.scales
        if scales is not None:
            parts[0] += scales.refine(parts[1] - scales.coarsen(parts[0]))
        return parts[0].reshape(-1, *self._grid.shape)


def draw(deviation: Array, partials: Array, periodic: bool, context: Context) -> Singles:
    """Members (members, points) with the given deviations and partial correlations.

    N members can carry N - 1 exactly uncorrelated noise patterns. Neighbouring points take different
    ones, so the members' covariance has no sampling error at the distances that localization keeps.
    """
    members, size = context.members, len(deviation)
    stretches = math.ceil(size / (members - 1))
    cells = np.arange(size)
    patterns = cells - (cells * stretches // size * size + stretches - 1) // stretches
    picks = context.rng.permutation(members - 1)[patterns] + (members - 1) * context.rng.integers(2, size=size)
    out = np.empty((members, size), np.float32)
    arguments = deviation, partials, _patterns(members), picks, _LEAD * periodic, out
    threaded(synthesize, math.ceil(members / GROUP), *arguments, grain=1 + 1000 // size)
    return out


@cache
def _patterns(members: int) -> Singles:
    """Rows with mean 0, sample variance 1 and no correlation, that look Gaussian; then their negatives."""
    rotation = np.linalg.qr(np.random.default_rng(members).standard_normal((members - 1, members - 1)))[0]
    rows = math.sqrt(members - 1) * rotation @ helmert(members)
    return np.pad(np.concatenate([rows, -rows]), ((0, 0), (0, -members % GROUP))).astype(np.float32)
