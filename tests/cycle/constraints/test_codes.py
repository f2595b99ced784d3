import numpy as np

from tests.cycle.constraints.states import MEMBERS, analyse, observe, smooth, state, unrepaired, values_of


def surface(seed, units="none", scale=1.0):
    heat = smooth(seed)
    return state(heat=heat, kind=(scale * np.digitize(heat, [-0.5, 0.5]), {"units": units}))


ROWS = observe(surface(99).heat, 0.1)


def test_a_code_is_left_as_forecast_in_every_member_and_in_the_mean():
    members = [surface(seed) for seed in range(MEMBERS)]
    result = analyse(members, ROWS)
    np.testing.assert_array_equal(values_of(result, "kind"), values_of(members, "kind"))
    np.testing.assert_array_equal(result.analysis.kind, members[0].kind)
    assert not result.increment.kind.any()
    np.testing.assert_array_equal(values_of(result, "heat"), values_of(unrepaired(members, ROWS), "heat"))


def test_whole_numbers_with_units_or_with_observations_are_analysed():
    assert analyse([surface(seed, "K") for seed in range(MEMBERS)], ROWS).increment.kind.any()
    assert analyse([surface(seed) for seed in range(MEMBERS)], observe(surface(99).kind, 0.1)).increment.kind.any()


def test_a_layout_can_name_a_code_that_does_not_look_like_one():
    members = [surface(seed, scale=0.25) for seed in range(MEMBERS)]
    result = analyse(members, ROWS, None, {"codes": ["kind"]})
    np.testing.assert_array_equal(values_of(result, "kind"), values_of(members, "kind"))
