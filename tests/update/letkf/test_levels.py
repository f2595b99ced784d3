"""Weights at a few levels, against those of every level."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pcanen import Grid, Localization
from pcanen.geometry.description import Placement, Vertical
from pcanen.update.letkf import weights
from tests.update.letkf.test_analysis import kalman_everywhere, problem, rms
from tests.update.problems import local_update

DEPTHS = 5.0 * np.arange(24)


def flat():
    layers = [(name, depth, "") for name in ("s", "t") for depth in DEPTHS] + [("ssh", None, "")]
    return Grid((49, 8, 9), layers=layers, vertical="depth")


def following():
    sigma = DEPTHS / DEPTHS[-1]
    depth = sigma[:, None, None] * (80 + 4 * np.arange(9) + np.arange(8)[:, None])
    placements = {"t": Placement(vertical=Vertical("s", depth=depth))}
    return Grid((24, 8, 9), layers=[("t", level, "") for level in sigma], vertical="s", placements=placements)


@pytest.fixture
def solved(monkeypatch):
    """The level of each node that any observation reached."""
    levels, solve_batch = [], weights._solve_batch

    def noting(result, batch, nodes, pools, near, scheme, terms):
        levels.extend(nodes.levels if len(near) or terms else ())
        solve_batch(result, batch, nodes, pools, near, scheme, terms)

    monkeypatch.setattr(weights, "_solve_batch", noting)
    return levels


@pytest.mark.parametrize("taper", ["gaussian", "gaspari_cohn"])
@pytest.mark.parametrize("make", [flat, following])
def test_a_few_levels_are_solved_once_each_and_come_near_the_kalman_filter(make, taper, solved):
    anomalies, space, *_ = problem(make(), count=30)
    localization = Localization(anomalies.grid, 8, taper, vertical_radius=60)
    increment, variance = kalman_everywhere(anomalies.values, space, localization)
    new = local_update(anomalies, space, localization, keep_members=True)
    assert rms(new.mean - increment) < 0.08 * rms(increment)
    assert rms(new.spread - np.sqrt(variance)) < 0.05 * rms(new.spread)
    np.testing.assert_allclose(new.spread, new.members.array.std(axis=0, ddof=1), atol=1e-10)
    levels, nodes = np.unique(solved, return_counts=True)
    assert len(levels) <= 8
    assert nodes.max() <= 9  # those of one level


def test_levels_out_of_reach_get_no_weights_and_keep_their_members(solved):
    anomalies, space, *_ = problem(flat(), count=200)
    space = space[space.locations.levels < 10]
    new = local_update(anomalies, space, Localization(anomalies.grid, 8, vertical_radius=15), keep_members=True)
    assert np.nanmax(solved) < 55
    assert new.mean[:4].all()
    assert not new.mean[12:24].any()
    np.testing.assert_array_equal(new.members.array[:, 12:24], anomalies.values[:, 12:24])
    np.testing.assert_allclose(new.spread, new.members.array.std(axis=0, ddof=1), atol=1e-10)


def test_rows_without_a_level_are_solved_once_for_all_levels(solved):
    anomalies, space, *_ = problem(flat())
    space = replace(space, locations=replace(space.locations, levels=np.full(len(space), np.nan)))
    limited = local_update(anomalies, space, Localization(anomalies.grid, 8, vertical_radius=15), stride=2)
    assert np.isnan(solved).all()
    unlimited = local_update(anomalies, space, Localization(anomalies.grid, 8, vertical_radius=math.inf), stride=2)
    np.testing.assert_array_equal(limited.mean, unlimited.mean)
