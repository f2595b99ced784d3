"""Sums that all levels share, against sums made anew for each."""

from dataclasses import replace

import numpy as np
import pytest

from pcanen import Grid, Localization, Observations
from pcanen.tiles import pieces
from pcanen.update.letkf import bands, planes
from tests.update.letkf.test_analysis import problem
from tests.update.letkf.test_levels import DEPTHS, following
from tests.update.problems import assert_same, local_update, space_of


def basin():
    """Its floor slopes, so that each level has other nodes."""
    layers = [("t", depth, "") for depth in DEPTHS] + [("ssh", None, "")]
    mask = np.broadcast_to(np.append(DEPTHS, 0)[:, None, None] > 6 * np.arange(30), (25, 12, 30))
    return Grid((25, 12, 30), mask=mask, layers=layers, vertical="depth")


def satellites_and_profiles(grid, dtype, variance=0.3, profiles=40):
    rng, (anomalies, *_) = np.random.default_rng(1), problem(grid, dtype=dtype)
    columns = rng.integers(grid.layer_size, size=(2, 150))
    cells = np.r_[columns[0], grid.size - 1 - columns[1], rng.integers(grid.size, size=profiles)]
    return anomalies, space_of(Observations(cells, rng.normal(size=len(cells)), variance), anomalies)


@pytest.mark.parametrize("keep_members", [False, True])
@pytest.mark.parametrize("profiles", [0, 40])
@pytest.mark.parametrize(
    ("dtype", "variance", "tolerance"), [(np.float64, 0.3, 1e-9), (np.float32, 0.3, 2e-4), (np.float32, 1e-5, 2e-3)]
)
def test_shared_sums_change_no_result(dtype, variance, tolerance, profiles, keep_members, monkeypatch):
    anomalies, space = satellites_and_profiles(basin(), dtype, variance, profiles)
    localization = Localization(anomalies.grid, 6, vertical_radius=30)
    found = bands.Band.of(space, localization, None).pools.planes
    np.testing.assert_array_equal([plane.level for plane in found], [0, np.nan])

    options = {"keep_members": keep_members, "tiles": pieces.tiles((12, 30), 200)}
    shared = local_update(anomalies, space, localization, **options)
    monkeypatch.setattr(bands, "split_off_planes", lambda pools, grid: pools)
    assert_same(shared, local_update(anomalies, space, localization, **options), atol=tolerance)


def test_levels_that_follow_the_terrain_share_the_sums_of_rows_at_one_depth(monkeypatch):
    anomalies, space, *_ = problem(following(), count=200)
    space = replace(space, locations=replace(space.locations, levels=np.where(np.arange(200) % 4, 0.0, 50.0)))
    localization = Localization(anomalies.grid, 5, vertical_radius=30)
    assert len(bands.Band.of(space, localization, None).pools.planes) == 1
    shared = local_update(anomalies, space, localization, keep_members=True)
    monkeypatch.setattr(bands, "split_off_planes", lambda pools, grid: pools)
    assert_same(shared, local_update(anomalies, space, localization, keep_members=True), atol=1e-9)


def test_a_node_is_summed_once_for_all_levels(monkeypatch):
    anomalies, space = satellites_and_profiles(basin(), np.float64)
    summed, sum_at = [], planes.PlaneSums._sum_at

    def noting(self, nodes):
        summed.extend((id(self), *position) for position in nodes.positions.tolist())
        return sum_at(self, nodes)

    monkeypatch.setattr(planes.PlaneSums, "_sum_at", noting)
    local_update(anomalies, space, Localization(anomalies.grid, 6, vertical_radius=30))
    assert 0 < len(summed) == len(set(summed))
