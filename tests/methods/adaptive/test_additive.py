"""The share of static members that moved ones get as noise."""

import numpy as np
import pytest

from pcanen import Grid, Localization, Observations
from pcanen.methods.adaptive.inflation import AdditiveState, estimate_additive
from pcanen.observations.space import ObsSpace

RING = Grid(4000, periodic=True)


@pytest.mark.parametrize(("moved", "lacking", "share"), [(0.1, 0.02, 0.0), (1.0, 1.0, 0.48)])
def test_noise_makes_up_a_large_shortfall_and_not_one_within_the_doubt_of_the_errors(rng, moved, lacking, share):
    ones, state = np.ones(RING.size), AdditiveState.first()
    for _ in range(60):
        values = rng.normal(0, np.sqrt(1 + moved + lacking), RING.size)
        space = ObsSpace.of(Observations(np.arange(RING.size), values, 1.0), RING, 0 * ones)
        state = estimate_additive(space, moved * ones, (moved + lacking) * ones, Localization(RING, 5), state)
    assert state.share == pytest.approx(share, abs=0.03)
