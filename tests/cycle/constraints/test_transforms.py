import numpy as np
import pytest

import pcanen
from tests.cycle.constraints.states import MEMBERS, analyse, library_of, observe, smooth, state, values_of

DIRECTION = {"units": "degree", "standard_name": "sea_surface_wave_from_direction"}


def between_cells(field, error):
    return observe(field.interp(lat=field.lat[1:] - 0.4, lon=field.lon[1:] - 0.3), error)


@pytest.mark.parametrize("with_library", [False, True])
@pytest.mark.parametrize(
    ("attributes", "turn", "start", "constraints"),
    [
        (DIRECTION, 360, 0, None),
        ({"units": "degrees"}, 360, -180, None),
        ({}, 360, 0, None),
        ({"units": "rad", "long_name": "wind direction"}, 2 * np.pi, 0, None),
        ({"units": "h"}, 24, 0, {"directions": {"turning": 24}}),
    ],
)
def test_directions_across_the_cut_are_analysed_as_those_far_from_it(
    attributes, turn, start, constraints, with_library
):
    def run(centre, wrap, constraints):
        states = [state(turning=(wrap(centre + turn / 24 * smooth(seed)), attributes)) for seed in range(MEMBERS)]
        rows = between_cells(state(turning=centre + turn / 24 * smooth(99)).turning, turn / 200)
        inputs = (states[0], library_of(states[1:])) if with_library else (states, None)
        return analyse(inputs[0], rows.assign(value=wrap(rows.value)), inputs[1], constraints, merge=False)

    across = run(start, lambda angle: (angle - start) % turn + start, constraints)
    far = run(start + turn / 2, lambda angle: angle, {"learn": False})
    tolerance = turn / 500  # unit vectors are not interpolated quite as numbers are
    assert start <= across.analysis.turning.min() < across.analysis.turning.max() < start + turn
    np.testing.assert_allclose((across.analysis.turning - far.analysis.turning) % turn, turn / 2, atol=tolerance)
    np.testing.assert_allclose(across.increment.turning, far.increment.turning, atol=tolerance)
    np.testing.assert_allclose(across.spread.turning, far.spread.turning, atol=tolerance)


@pytest.mark.parametrize("with_library", [False, True])
def test_an_analysis_in_logarithms_is_the_exponential_of_that_of_the_logarithms(with_library):
    logs = [state(chl=smooth(seed), other=smooth(seed) + smooth(seed + 100)) for seed in range(MEMBERS)]
    amounts = [member.assign(chl=np.exp(member.chl)) for member in logs]
    rows = between_cells(state(chl=smooth(99)).chl, np.sqrt(np.log(1 + 0.3**2)))
    given = rows.assign(value=np.exp(rows.value), error_sd=0.3 * np.exp(rows.value))

    def run(states, rows, **settings):
        return (
            analyse(states[0], rows, library_of(states[1:]), **settings)
            if with_library
            else analyse(states, rows, **settings)
        )

    result, expected = run(amounts, given, transform={"chl": "log"}), run(logs, rows)
    analyses, expected_analyses = ([each.analysis] if with_library else each for each in (result, expected))
    np.testing.assert_allclose(np.log(values_of(analyses, "chl")), values_of(expected_analyses, "chl"), atol=1e-4)
    np.testing.assert_allclose(result.analysis.other, expected.analysis.other, atol=1e-4)
    forecast = values_of(amounts[:1] if with_library else amounts, "chl").mean(axis=0)
    np.testing.assert_allclose(result.increment.chl, result.analysis.chl - forecast, atol=1e-6)


def test_zeros_have_a_logarithm_and_stay_zero_where_nothing_is_observed():
    members = [state(chl=np.exp(smooth(seed)) * (smooth(seed) > -1)) for seed in range(MEMBERS)]
    rows = observe(members[0].chl.isel(lon=[0]), 0.2, 8).assign(value=[0, -0.1, 1, 2, 1, 1, 3, 1])
    analyses = values_of(analyse(members, rows, radius=100, transform={"chl": "log"}), "chl")
    assert 0 <= analyses.min() < analyses.max() < 100
    np.testing.assert_allclose(analyses[..., 8:], values_of(members, "chl")[..., 8:], rtol=1e-5, atol=1e-8)


def test_a_run_cannot_change_its_transform():
    members = [state(chl=np.exp(smooth(seed))) for seed in range(4)]
    rows = observe(members[0].chl, 0.2)
    first = analyse(members, rows, transform={"chl": "log"})
    analyse(members, rows, transform={"chl": "log"}, previous=first)
    with pytest.raises(pcanen.PcanenError, match="transform="):
        analyse(members, rows, previous=first)


def test_a_forecast_s_clipped_zeros_do_no_harm_in_logarithms():
    states = [state(chl=np.exp(smooth(seed))) for seed in range(MEMBERS)]
    truth = states[0].chl * np.exp(0.5 * smooth(99))
    forecast = states[0].copy(deep=True)
    forecast.chl[..., 3:6, 3:6] = 0
    rows = between_cells(truth, 0.1)

    def error(constraints):
        analysis = analyse(forecast, rows, library_of(states[1:]), constraints).analysis
        return float(np.sqrt(np.square(analysis.chl - truth).mean()))

    assert error({"transform": {"chl": "log"}}) < error(None)
