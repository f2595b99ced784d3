"""Each check alone, on a space that is set by hand, and the switches."""

from dataclasses import replace

import numpy as np
import pytest

from pcanen import Grid, Observations, PcanenError, PcanenWarning
from pcanen.ensemble.library import Library
from pcanen.observations.climatology import Climatology
from pcanen.observations.qc.background import background_check
from pcanen.observations.qc.blacklist import blacklist_check
from pcanen.observations.qc.buddy import buddy_check
from pcanen.observations.qc.gross import gross_check
from pcanen.observations.qc.robust_weight import robust_weight
from pcanen.observations.space import ObsSpace
from tests.fields import analysed, enoi, sample, world

LINE = Grid(60)


def space_of(values, forecast=0.0, **columns):
    """A row at every cell, with B + R = 1."""
    space = ObsSpace.of(Observations(np.arange(60), values, 0.36, **columns), LINE, np.full(60, forecast))
    return replace(space, background_variance=np.full(60, 0.64))


def outliers(space):
    return np.flatnonzero(~space.used).tolist()


@pytest.fixture
def values(rng):
    return rng.uniform(-1, 1, 60)


def test_the_gross_check_rejects_what_is_far_from_both_climate_and_forecast(values):
    library = Library(LINE, np.outer([0.8, -0.8, 0.0], np.ones(60)))  # a variance of 0.64
    values[:4] = 4.9, 5.1, 24.9, 25.1
    space = space_of(values, forecast=20.0)
    space = replace(space, climate=Climatology(LINE, library).at(space.operator, np.full(60, 20.0), None))
    assert outliers(gross_check(space, 5)) == [1, 3]


def test_the_background_check_rejects_beyond_the_threshold(values):
    values[:4] = 2.9, 3.1, -2.9, -3.1
    checked = background_check(space_of(values), 3)
    assert outliers(checked) == [1, 3]
    assert checked.rejected_by[[0, 1]].tolist() == ["", "background"]


def test_the_buddy_check_keeps_an_event_and_not_a_spike(values):
    values[20:25], values[40] = [7, 9, 10, 9, 7], 10
    suspected = background_check(space_of(values), 5)
    assert outliers(suspected) == [20, 21, 22, 23, 24, 40]
    assert outliers(buddy_check(suspected, 5)) == [40]


def test_the_blacklist_takes_the_rest_of_a_broken_platform(values):
    values[:6] += np.arange(10, 70, 10)
    suspected = background_check(space_of(values, platform=np.arange(60) // 10), 5)
    with pytest.warns(PcanenWarning, match="10 of 10 observations from platform 0 "):
        assert outliers(blacklist_check(suspected, 5)) == list(range(10))


def test_the_robust_weight_is_the_k_factor_while_outliers_are_few(values):
    values[:2] = 2, 4
    weights = robust_weight(space_of(values), 5).weights
    np.testing.assert_allclose(weights[:3], [1, (1 + 0.64 * 12 / 4) ** -0.5, 1])


@pytest.mark.parametrize(
    ("checks", "expected"),
    [(None, {"gross": 1, "background": 1}), (["gross"], {"gross": 1}), (["background"], {"background": 2}), ([], {})],
)
def test_each_check_has_a_switch(rng, checks, expected):
    library, forecast, truth = world(rng, skill=0.1)
    cells, values = sample(truth, 100, 0.03, rng)
    values[:2] += 30, 2
    result = analysed(enoi(library, radius=3, checks=checks), forecast, Observations(cells, values, 0.03**2))
    assert result.details["rejected_by"] == expected
    assert (result.details["softened"] > 0) <= (checks is None)


def reject_the_first(space, threshold):
    return space.reject(np.arange(len(space)) == 0, "first")


@pytest.mark.parametrize("check", [reject_the_first, f"{__name__}.reject_the_first"])
def test_a_users_check_is_given_as_a_function_or_by_name(rng, check):
    library, forecast, truth = world(rng)
    observations = Observations(*sample(truth, 20, 0.1, rng), 0.01)
    result = analysed(enoi(library, radius=3, checks=["gross", check]), forecast, observations)
    assert np.flatnonzero(result.flags).tolist() == [0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"checks": "gross"}, "must list"),
        ({"checks": ["grosss"]}, "checks has 'grosss'"),
        ({"checks": ["no.such"]}, "cannot be imported"),
        ({"checks": [reject_the_first], "outlier_threshold": None}, "give a threshold"),
    ],
)
def test_wrong_checks_are_refused(rng, settings, words):
    with pytest.raises(PcanenError, match=words):
        enoi(world(rng)[0], **settings)
