import numpy as np
import pytest

from pcanen import Grid, Observations
from pcanen.methods.adaptive.mean_correction import CorrectionState, weigh_correction
from pcanen.observations.space import ObsSpace


@pytest.mark.parametrize(("true_share", "expected"), [(1, 1), (0.5, 0.5), (0, 0), (-1, 0)])
def test_the_mean_is_corrected_as_far_as_the_innovations_bear_out(true_share, expected, rng):
    state, ring = CorrectionState(), Grid(120, periodic=True)
    assert state.share == 0
    for _ in range(200):
        correction = 0.2 * rng.standard_normal(120)
        observations = Observations(np.arange(120), rng.normal(true_share * correction), 1.0)
        state = weigh_correction(ObsSpace.of(observations, ring, np.zeros(120)), correction, state)
    assert state.share == pytest.approx(expected, abs=0.12)
