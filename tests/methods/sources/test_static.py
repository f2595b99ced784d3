"""Static members from a library: its patterns, its differences, and reading them in pieces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcanen
from pcanen import Grid, Observations, PcanenError
from pcanen.ensemble.anomalies import read_all
from pcanen.ensemble.library import Library
from pcanen.methods.sources.protocol import Context
from pcanen.methods.sources.static import StaticMembers
from tests.fields import GRID, analysed, enoi, smooth

LINE = Grid(30)


def members_of(library, count, grid=LINE, **settings):
    return StaticMembers(grid, library, **settings)(np.zeros(grid.shape), Context(count, np.random.default_rng(0)))


def walk(rng, count):
    return 300 + rng.standard_normal((count, 30)).cumsum(axis=1)


@given(st.integers(2, 40), st.integers(2, 40))
def test_members_keep_the_variance_and_with_enough_of_them_the_covariance(states, members):
    library = walk(np.random.default_rng(states), states)
    found, wanted = np.cov(members_of(library, members).T), np.cov(library.T)
    assert np.trace(found) == pytest.approx(np.trace(wanted), rel=1e-3)
    if members >= states:
        np.testing.assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize("states", [200, 800])
def test_leading_patterns_are_nearer_the_covariance_than_a_draw_and_the_seed_matters(rng, states):
    library = walk(rng, states)
    wanted = np.cov(library.T)
    leading, draw = (np.cov(members_of(library, 12, selection=own).T) for own in ("leading", "draw"))
    np.testing.assert_allclose(np.linalg.eigvalsh(leading)[-4:], np.linalg.eigvalsh(wanted)[-4:], rtol=0.03)
    assert np.linalg.norm(leading - wanted) < 0.2 * np.linalg.norm(draw - wanted)
    assert np.abs(np.cov(members_of(library, 12, seed=1).T) - leading).max() > 0.01


def test_differences_and_bands_are_what_numpy_gives(rng):
    library = walk(rng, 20)
    changes = (library[3:] - library[:-3]) / np.sqrt(2)
    np.testing.assert_allclose(np.cov(members_of(library, 25, lag=3).T), np.cov(changes.T), atol=1e-3)
    passed = np.array([library[t + 2 : t + 4].mean(axis=0) - library[t : t + 6].mean(axis=0) for t in range(15)])
    np.testing.assert_allclose(np.cov(members_of(library, 25, band=(2, 6)).T), np.cov(passed.T), atol=1e-3)


@pytest.mark.parametrize("settings", [{"lag": 2}, {"band": [1, 4]}])
@pytest.mark.parametrize("known", ["trajectories", "times"])
def test_no_snapshot_spans_a_gap_or_two_runs(rng, settings, known):
    runs = np.repeat([0, 1, 2], 10)
    states = rng.standard_normal((30, 30))
    breaks = {known: runs if known == "trajectories" else 86400.0 * (np.arange(30) + 5 * runs)}
    level, jumping = (Library(LINE, own, **breaks) for own in (states, states + 100 * runs[:, None]))
    np.testing.assert_allclose(members_of(jumping, 30, **settings), members_of(level, 30, **settings), atol=1e-3)


def test_auto_takes_differences_only_under_a_slow_change(rng):
    weather = rng.standard_normal((400, 30))
    season = 5 * np.sin(np.arange(400) / 100)[:, None]
    assert StaticMembers(LINE, weather, lag="auto").lag is None
    assert StaticMembers(LINE, weather + season, lag="auto").lag == 64


def test_a_multiple_of_the_librarys_spread_keeps_its_meaning(rng):
    grid = Grid((2, 30), layers=[("a", None, ""), ("b", None, "")])
    library = rng.standard_normal((400, 2, 30)) + 5 * np.sin(np.arange(400) / 100)[:, None, None]
    method = enoi(library, grid, lag="auto", spread=0.5, radius=3, members=20)
    spread = analysed(method, library[0], Observations([0], [library[0, 0, 0]], 1e12)).spread
    assert np.mean(spread**2) == pytest.approx(0.25 * library.var(axis=0, ddof=1).mean(), rel=0.01)


def test_the_annual_cycle_is_removed(rng):
    seasons, weather = np.arange(48) / 12 % 1, rng.standard_normal((48, 30))
    library = Library(LINE, weather, seasons=seasons)
    warm = replace(library, states=weather + 9 * np.cos(2 * np.pi * seasons)[:, None])
    plain, seasonal = (np.cov(members_of(own, 50, seasonal=True).T) for own in (library, warm))
    np.testing.assert_allclose(seasonal, plain, atol=1e-4)


class OnlyInParts:
    """A library on disk that notes the most that was asked of it at once."""

    def __init__(self, states):
        self.states, self.most = states, 0

    def __len__(self):
        return len(self.states)

    def part(self, rows, layers, tile):
        piece = self.states[(rows, layers, *tile)].astype(np.float32)
        self.most = max(self.most, piece.size)
        return piece


@pytest.mark.parametrize("settings", [{"selection": "draw"}, {}, {"lag": 2}])
def test_the_local_update_streams_the_library(rng, monkeypatch, settings):
    grid, states = Grid((6, *GRID.shape)), smooth(rng, 180).reshape(30, 6, *GRID.shape)
    observations = Observations(rng.choice(grid.size, 40), rng.standard_normal(40), 0.1)

    def mean(library):
        method = enoi(library, grid, update="local", members=12, radius=4, **settings)
        return analysed(method, states[0], observations, keep_members=False).mean

    held, disk = mean(states), OnlyInParts(states)
    monkeypatch.setattr("pcanen.ensemble.anomalies.HOLD_BYTES", 0)
    monkeypatch.setattr("pcanen.tiles.pieces.PIECE_BYTES", 4 * 12 * GRID.size)
    np.testing.assert_allclose(mean(Library(grid, disk)), held, atol=1e-4)
    assert disk.most <= states.size / 6


@pytest.mark.parametrize("seasonal", [False, True])
@pytest.mark.parametrize("source", [pcanen.LibraryDraw, pcanen.NearestAnalogs])
def test_tiles_hold_the_same_members(rng, source, seasonal):
    library = Library(GRID, 15 + smooth(rng, 48), seasons=np.arange(48) / 12 % 1)
    source, context = source(GRID, library, seasonal=seasonal), Context(8, rng, season=0.3)
    members = source(library.states[0], context)
    tiled = read_all(source.tiled(library.states[0], context))
    np.testing.assert_allclose(tiled, members - members.mean(axis=0), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lag": 9}, "gives 1 snapshots.*lower lag"),
        ({"lag": 1, "band": [1, 3]}, "one of them"),
        ({"band": [3, 3]}, "second number of band"),
        ({"band": 3}, "two numbers"),
        ({"selection": "best"}, "selection"),
        ({"selection": "draw", "lag": 1}, "fewer than members"),
    ],
)
def test_refusals(rng, settings, words):
    with pytest.raises(PcanenError, match=words):
        enoi(walk(rng, 10), LINE, **settings)


def test_a_small_library_gives_all_that_it_has(rng):
    assert enoi(walk(rng, 7), LINE).members == 7
