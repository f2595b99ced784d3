"""Types of observation with their own radii, and variables that they may not change, against the Kalman equations."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from pcanen import Grid, Localization
from pcanen.observations.types import ObsType
from pcanen.update.letkf.at_observations import analyze_at_observations
from tests.update.letkf.test_analysis import kalman, kalman_everywhere, problem, rms, staggered, tapers, terrain
from tests.update.problems import local_update

TYPES = {
    "plain": ObsType(),
    "near": ObsType(radius=70, vertical_radius=15),
    "far": ObsType(radius=400, changes=("t",)),
    "everywhere": ObsType(radius=math.inf, vertical_radius=60, changes=("ssh",)),
}


def with_types(space, obs_types):
    return replace(space, types=np.arange(len(space)) % len(obs_types), obs_types=obs_types)


def tapers_by_type(space, localization, position, level, variable, radius=None):
    """Each row's taper at one value of the state. `radius` replaces even a type's."""
    result = np.zeros(len(space))
    for number, obs_type in enumerate(space.obs_types.values()):
        if obs_type.changes is None or variable in obs_type.changes:
            alone = Localization(
                localization.grid,
                radius or obs_type.radius or localization.radius,
                localization.taper,
                vertical_radius=obs_type.vertical_radius or localization.vertical_radius,
            )
            result += tapers(alone, position, level, space.locations) * (space.types == number)
    return result


def kalman_by_type(values, space, localization, radius=None):
    return kalman_everywhere(values, space, localization, partial(tapers_by_type, space, localization, radius=radius))


@pytest.mark.parametrize(
    ("make", "taper", "vertical_radius"), [(staggered, "gaussian", None), (terrain, "gaspari_cohn", 40)]
)
def test_each_row_has_the_taper_of_its_type(make, taper, vertical_radius):
    grid = make()
    anomalies, space, *_ = problem(grid)
    space, localization = with_types(space, TYPES), Localization(grid, 150, taper, vertical_radius=vertical_radius)
    increment, variance = kalman_by_type(anomalies.values, space, localization)
    for keep_members in (False, True):
        new = local_update(anomalies, space, localization, stride=1, keep_members=keep_members)
        np.testing.assert_allclose(new.mean, increment, atol=1e-10)
        np.testing.assert_allclose(new.spread**2, variance, atol=1e-10)
    np.testing.assert_allclose(new.members.array.var(axis=0, ddof=1), variance, atol=1e-10)


@pytest.mark.parametrize("scales", [{}, {"wavelength": 400, "large_radius": 900}])
def test_a_variable_that_no_type_may_change_keeps_its_mean_and_members(scales):
    grid = terrain()
    anomalies, space, *_ = problem(grid)
    space = with_types(space, {"profiles": ObsType(changes=("t",))})
    new = local_update(anomalies, space, Localization(grid, 330, **scales), keep_members=True)
    assert new.mean[:3].all()
    assert not new.mean[3].any()
    np.testing.assert_allclose(new.members.array[:, 3], anomalies.values[:, 3], atol=1e-12)


def test_nodes_are_spaced_for_the_shortest_radius():
    grid = Grid((60, 60), True)
    anomalies, space, *_ = problem(grid, count=300, smooth=4)
    space = with_types(space, {"plain": ObsType(), "near": ObsType(radius=6)})
    exact, default = (local_update(anomalies, space, Localization(grid, 25), stride=stride) for stride in (1, None))
    assert default.details["stride"] == 2
    assert rms(default.mean - exact.mean) < 0.05 * rms(exact.mean)


def test_on_two_scales_a_type_sets_the_small_radius_and_what_both_may_change():
    layers = [("t", None, ""), ("ssh", None, "")]
    grid = Grid((2, 48), True, coordinates={"x": np.arange(48)}, layers=layers)
    anomalies, space, *_ = problem(grid)
    space = with_types(space, {"plain": ObsType(), "wide": ObsType(radius=4, changes=("ssh",))})
    localization = Localization(grid, 2, wavelength=12, large_radius=9)
    large = np.fft.irfft(np.fft.rfft(anomalies.values) * (np.arange(25) <= 4))
    small = anomalies.values - large
    large_at_rows, small_at_rows = (space.operator(band.reshape(7, -1)) for band in (large, small))
    first = replace(space, obs_anomalies=large_at_rows, variance=space.variance + small_at_rows.var(axis=0, ddof=1))
    increment = kalman_by_type(large, first, localization, radius=9)[0]
    second = replace(space, obs_anomalies=small_at_rows, background=space.operator(increment.ravel()))
    increment += kalman_by_type(small, second, localization)[0]
    np.testing.assert_allclose(local_update(anomalies, space, localization, stride=1).mean, increment, atol=1e-10)


def test_at_the_observations_another_radius_replaces_only_the_methods():
    grid = staggered()
    space = with_types(problem(grid)[1], TYPES)
    locations, groups, rows = space.locations, np.arange(len(space)) % 5, np.arange(len(space))[::-1]
    result = analyze_at_observations(space, Localization(grid, 1.0), rows, groups, radius=200, stride=1)
    for row, increment, variance in zip(rows, *result, strict=True):
        variable = list(grid.variables)[locations.variables[row]]
        place = locations.positions[row], locations.levels[row]
        taper = tapers_by_type(space, Localization(grid, 200), *place, variable) * (groups != groups[row])
        assert (increment, variance) == pytest.approx(kalman(space.obs_anomalies[:, row], space, taper), abs=1e-10)
