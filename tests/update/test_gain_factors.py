"""A factor on each cell's gain, against blending a plain update with its prior in NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from pcanen import Localization
from pcanen.observations.operators.linear import LinearOperator
from pcanen.tiles import pieces
from pcanen.update.gain_factors import GainFactors
from pcanen.update.letkf.analysis import LocalUpdate
from pcanen.update.protocol import Prior
from pcanen.update.serial import SerialUpdate
from tests.update.letkf.test_analysis import problem, staggered
from tests.update.letkf.test_levels import flat

UPDATES = {"serial": lambda shape: SerialUpdate(), "local": lambda shape: LocalUpdate(tiles=pieces.tiles(shape, 40))}


def with_factors(grid, rng):
    """A prior without and with them, the space, and the factors and the members' scales in each cell."""
    anomalies, space, *_ = problem(grid, members=20)
    layers, *shape = grid.stacked_shape
    at_nodes = rng.random((layers, 2)) * (np.arange(layers) < 0.6 * layers)[:, None]
    east = rng.random(grid.layer_size)
    shares = np.column_stack([1 - east, east])
    interpolation = LinearOperator.from_stencil(np.tile([0, 1], (len(east), 1)), shares, 2)
    prior = Prior(np.zeros(grid.shape), anomalies, rng.uniform(0.5, 2, layers), rng.uniform(0.5, 2, (1, *shape)))
    scales = prior.scales[:, None, None] * np.sqrt(prior.pattern)
    factored = replace(prior, gain_factors=GainFactors(grid, at_nodes, interpolation))
    return prior, factored, space, (at_nodes @ shares.T).reshape(grid.shape), scales


@pytest.mark.parametrize("make", [flat, staggered])
@pytest.mark.parametrize("name", UPDATES)
def test_each_cell_goes_its_share_of_the_way(name, make, rng):
    grid = make()
    prior, factored, space, kept, scales = with_factors(grid, rng)
    update, localization = UPDATES[name](grid.shape[1:]), Localization(grid, 6 * grid.steps[0], vertical_radius=40)
    plain, new = (update(one, space, localization, 20) for one in (prior, factored))
    members = kept * plain.members.array + (1 - kept) * scales * prior.anomalies.values
    np.testing.assert_allclose(new.mean, kept * plain.mean, atol=1e-6)
    np.testing.assert_allclose(new.members.array, members, atol=1e-6)
    np.testing.assert_allclose(new.spread, members.std(axis=0, ddof=1), atol=1e-6)


def test_without_members_the_spread_goes_that_share_of_the_way(rng):
    grid = flat()
    prior, factored, space, kept, scales = with_factors(grid, rng)
    plain, new = (LocalUpdate()(one, space, Localization(grid, 6), 0) for one in (prior, factored))
    before = scales * prior.anomalies.values.std(axis=0, ddof=1)
    np.testing.assert_allclose(new.mean, kept * plain.mean, atol=1e-6)
    np.testing.assert_allclose(new.spread, kept * plain.spread + (1 - kept) * before, atol=1e-6)
