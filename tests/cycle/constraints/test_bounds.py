import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcanen.cycle.constraints.bounds import rests_on_least
from tests.cycle.constraints.states import (
    LON,
    MEMBERS,
    analyse,
    library_of,
    observe,
    repairs_of,
    smooth,
    state,
    unrepaired,
    values_of,
)


def plume(seed, shift=0.0):
    return np.clip((LON - 6 - shift) / 3 + smooth(seed), 0, None)


@pytest.mark.parametrize(
    ("floor", "sign", "units"), [(0.0, 1, ""), (1e-6, 1, "none"), (271.35, 1, "K"), (0.0, -1, "J m-3"), (7.0, -1, "")]
)
def test_a_variable_stays_on_its_side_of_the_value_that_it_rests_on(floor, sign, units):
    members = [state(q7=(floor + sign * plume(seed), {"units": units})) for seed in range(MEMBERS)]
    rows = observe(state(q7=floor + sign * plume(99, shift=3)).q7, 0.05)
    free, result = values_of(unrepaired(members, rows), "q7"), analyse(members, rows)
    beyond = sign * (free - floor) < 0
    assert beyond.mean() > 0.05
    np.testing.assert_array_equal(values_of(result, "q7"), np.where(beyond, floor, free))
    assert repairs_of(result)["floor" if sign > 0 else "ceiling", "q7"]["values"] == beyond.sum()
    assert result.summary["bounded"] == {}


def test_a_variable_that_is_never_negative_stays_so_though_it_never_touches_zero():
    states = [state(dust=np.exp(smooth(seed))) for seed in range(21)]
    rows = observe(0.01 * states[0].dust, 0.01)
    assert unrepaired(states[0], rows, library_of(states[1:])).analysis.dust.min() < 0
    assert analyse(states[0], rows, library_of(states[1:])).analysis.dust.min() == 0


def test_one_negative_state_in_the_library_shows_that_there_is_no_floor():
    states = [state(dust=np.exp(smooth(seed))) for seed in range(60)]
    states[2].dust[0, 0] = -0.5  # in none of the states that are sampled first
    assert analyse(states[0], observe(0.01 * states[0].dust, 0.01), library_of(states[1:])).analysis.dust.min() < 0


@pytest.mark.parametrize(
    ("name", "attributes", "mean", "change", "step"),
    [
        ("sst", {"units": "degC"}, 20, 8, 0),
        ("sst", {"units": "degC"}, 20, 8, 0.5),
        ("anything", {}, 20, -8, 0.1),
        ("t2m", {"units": "degC"}, 5, -9, 0),
        ("uo", {"units": "m/s"}, 5, -9, 0),
        ("psi", {"long_name": "Streamfunction"}, -5, 9, 0),
    ],
)
def test_an_ordinary_field_can_leave_the_range_of_its_library(name, attributes, mean, change, step):
    fields = [mean + 0.7 * smooth(seed) for seed in range(31)]
    states = [state(**{name: (np.round(field / step) * step if step else field, attributes)}) for field in fields]
    result = analyse(states[0], observe(states[0][name] + change, 0.1), library_of(states[1:]))
    assert abs(result.analysis[name].mean() - mean) > 0.8 * abs(change)
    assert result.summary["repairs"] == []


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from([1e-6, 0.01, 0.3, 1.0]), st.booleans())
def test_no_floor_is_found_in_noise_however_coarsely_it_is_stored(seed, count, step, with_fixed_boundary):
    values = np.round(np.random.default_rng(seed).standard_normal((count, 300)) / step) * step
    if with_fixed_boundary:
        values[:, :40] = -9.0
    assert not rests_on_least(values)


def test_stated_bounds_come_before_learned_ones():
    members = [state(q=plume(seed)) for seed in range(MEMBERS)]
    rows = observe(state(q=plume(99, shift=3)).q, 0.05)
    free = values_of(unrepaired(members, rows), "q")
    for constraints in ({"bounds": {"q": [None, None]}}, {"free": ["q"]}):
        np.testing.assert_array_equal(values_of(analyse(members, rows, None, constraints), "q"), free)

    result = analyse(members, rows, None, {"bounds": {"q": [-0.01, 2]}})
    expected = np.clip(free, -0.01, np.maximum(values_of(members, "q"), 2))
    np.testing.assert_array_equal(values_of(result, "q"), expected)
    assert result.summary["bounded"] == {"q": (expected != free).sum()}
    np.testing.assert_array_equal(values_of(analyse(members, rows, bounds={"q": [-0.01, 2]}), "q"), free.clip(-0.01, 2))
