"""The climate limits emulated members, and holds still what the library holds still."""

import numpy as np
import pytest

import pcanen
from pcanen import Grid
from pcanen.ensemble.library import Library
from pcanen.ensemble.store import Store
from pcanen.methods.sources.climate import SeasonalClimate


def test_members_are_scaled_back_only_where_they_outgrow_the_climate(rng):
    grid = Grid((2, 20, 30), (False, True), layers=[("heat", None, "K"), ("salt", None, "")])
    units = np.array([100, 0.01])[:, None, None]
    library, members = (size * units * rng.standard_normal((30, *grid.shape)) for size in (1, 0.1))
    climate, limited = SeasonalClimate(grid, Library(grid, library)), Store(members.copy())
    assert climate.limit(limited, None) == 0
    np.testing.assert_array_equal(limited.array, members)

    limited.array[:, 1, 6:13, :7] *= 100
    assert 49 / 1200 <= climate.limit(limited, None) <= 121 / 1200
    np.testing.assert_array_equal(limited.array[:, 0], members[:, 0])
    np.testing.assert_array_equal(limited.array[..., 10:25], members[..., 10:25])
    np.testing.assert_allclose(limited.array[:, 1, 8:11, 2:5].std(), 0.01, rtol=0.15)


def test_a_boundary_that_the_archive_holds_fixed_gets_no_increment_from_a_sloppy_emulator(rng):
    library = rng.standard_normal((40, 12))
    library[:, 0] = 3.0

    def leaky(state, dt):
        return 0.9 * state + 0.1 * np.roll(state, -1)

    settings = {"network": leaky, "members": 10, "radius": 3, "correct_mean": True}
    method = pcanen.preset("emulated", Grid(12), library=library, **settings)
    rows = pcanen.Observations([1, 2], [1.0, -1.0], 0.1)
    run = pcanen.assimilate(lambda state, dt: state, method, library[0], [rows] * 4, dt=1)
    np.testing.assert_allclose(run.analysis.values[:, 0], 3.0, atol=1e-5)
    assert abs(run.analysis.values[-1, 1] - 1) < 0.3


def test_a_drifting_layer_starts_with_the_spread_of_its_changes_and_not_of_its_drift(rng):
    """The deep layer warms by 0.01 a state, so it changes by 0.64 in 64 of them, beside noise of 0.1."""
    grid = Grid((2, 200), periodic=True, layers=[("temp", 0.0, "K"), ("temp", 2000.0, "K")], vertical="depth")
    states = rng.standard_normal((1000, *grid.shape)) * [[1.0], [0.1]]
    states[:, 1] += 0.01 * np.arange(1000)[:, None]
    members = SeasonalClimate(grid, Library(grid, states)).draw_first(40, states[-1], None, rng).array
    surface, deep = np.sqrt(members.var(axis=0, ddof=1).mean(axis=1))
    assert surface == pytest.approx(np.sqrt(1 + 0.5**2), rel=0.05)
    assert deep == pytest.approx(np.sqrt(0.64**2 / 2 + 0.1**2), rel=0.05)


def test_a_member_that_blows_up_in_one_cell_is_replaced_and_no_other_is_touched(rng):
    grid = Grid((60, 60))
    library, members = (size * rng.standard_normal((30, *grid.shape)) for size in (1, 0.2))
    members[7, 20, 30] = 40  # its mean square is still under the climate's
    mended = Store(members.copy())
    assert SeasonalClimate(grid, Library(grid, library)).replace_blown_up(mended, 0 * members[0], None, rng) == 1
    np.testing.assert_array_equal(np.delete(mended.array, 7, axis=0), np.delete(members, 7, axis=0))
    assert mended.array[7].std() == pytest.approx(0.2, rel=0.1)


def test_members_as_wide_as_the_climate_have_not_blown_up(rng):
    grid = Grid((60, 60))
    library, members = np.linspace(0.01, 1, 60) ** 4 * rng.standard_normal((2, 48, *grid.shape))
    climate = SeasonalClimate(grid, Library(grid, library))
    assert climate.replace_blown_up(Store(members), 0 * members[0], None, rng) == 0
