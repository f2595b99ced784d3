"""Giving each cell only its share of the increment, in the mean and in the members."""

import itertools
from functools import lru_cache

import numpy as np

from pcanen.ensemble.anomalies import spread_of
from pcanen.ensemble.store import set_aside
from pcanen.geometry.localization import Localization
from pcanen.methods.sampling.factors import find_factors
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array
from pcanen.tiles import pieces
from pcanen.update.protocol import Posterior, Prior


def correct_sampling_error(
    posterior: Posterior, prior: Prior, space: ObsSpace, localization: Localization
) -> Posterior:
    """The posterior as if each cell's gain had been multiplied by its factor. Its members are changed in place."""
    grid, shape = space.grid, space.grid.stacked_shape
    if shape[0] == 1 or not len(space):
        return posterior
    found = find_factors(prior.anomalies, space, localization)
    layers = np.flatnonzero(found.at_nodes.min(axis=1) < 1)

    @lru_cache(1)  # a run's tiles come one after another
    def factors_of(first: int, stop: int) -> Array:
        factors = np.array([found.of_layer(layer) for layer in range(first, stop)], np.float32)
        if grid.mesh:
            columns = grid.column_of(np.arange(first * grid.layer_size, stop * grid.layer_size))
            factors = np.take_along_axis(factors, columns.reshape(factors.shape), axis=1)
        return factors.reshape(-1, *shape[1:])

    mean, spread, before = (field.reshape(shape) for field in (posterior.mean, posterior.spread, prior.mean))
    members = posterior.members.reshape(-1, *shape)
    for run, tile in itertools.product(*pieces.cut_into_pieces(prior.anomalies, layers)):
        cells = (run, *tile)
        kept, scale = factors_of(run.start, run.stop)[:, *tile], prior.cell_scales(spread.dtype, cells)
        start = pieces.read(prior.anomalies, run, tile).reshape(-1, *kept.shape)
        mean[cells] = kept * mean[cells] + (1 - kept.astype(mean.dtype)) * before[cells]
        spread[cells] = kept * spread[cells] + (1 - kept) * scale * spread_of(start)
        if len(members):
            blended = kept * members[:, *cells].load() + (1 - kept) * scale * start[: len(members)]
            members[:, *cells].write(blended)
            if len(members) == len(start):
                spread[cells] = spread_of(blended)
        del start  # before the next is read
        set_aside(mean[cells], spread[cells], before[cells])

    for other, change in zip(prior.others, posterior.others, strict=True):
        for layer in layers.tolist():
            change.increment.reshape(shape)[layer] *= factors_of(layer, layer + 1)[0]
        for run, tile in itertools.product(*pieces.cut_into_pieces(other, layers)):
            kept = factors_of(run.start, run.stop)[:, *tile]
            updated = change.members.reshape(-1, *shape)[:, run, *tile]
            updated.write(kept * updated.load() + (1 - kept) * pieces.read(other, run, tile).reshape(updated.shape))

    shares = {name: float(found.at_nodes[own].mean()) for name, own in grid.variables.items()}
    details = posterior.details | {"increment_kept": shares}
    mean, members, spread = mean.reshape(grid.shape), members.reshape(-1, *grid.shape), spread.reshape(grid.shape)
    return Posterior(mean, members, spread, details, posterior.others)
