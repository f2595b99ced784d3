"""`vertical_radius=auto`."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from pcanen import Grid, Observations
from pcanen.ensemble.anomalies import InMemory, centre
from pcanen.methods.adaptive.vertical_radius import vertical_correlation_length
from tests.fields import analysed, enoi, rms

DEPTHS = 10.0 * np.arange(20)
GRID = Grid((20, 16, 16), layers=[("temp", depth, "K") for depth in DEPTHS], vertical="depth")


def draw(rng, count, levels):
    """Fields whose correlation falls to exp(-1/2) in sqrt(2) `levels`."""
    noise = rng.standard_normal((count, 60, 16, 16))
    fields = gaussian_filter(noise, (0, levels, 2, 2), mode="wrap")[:, :20]
    return fields / fields.std()


@pytest.mark.parametrize(("levels", "expected"), [(1.5, 21), (4, 57), (40, np.inf)])
def test_the_correlation_length_is_that_of_the_members(rng, levels, expected):
    anomalies = InMemory(GRID, centre(draw(rng, 30, levels)))
    length = vertical_correlation_length(anomalies, rng.integers(GRID.size, size=200))
    assert length == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("update", ["serial", "local"])
def test_surface_rows_leave_the_deep_alone(rng, update):
    library, truth = draw(rng, 20, 2), draw(rng, 1, 2)[0]
    observations = Observations(np.arange(256), rng.normal(truth[0].ravel(), 0.1), 0.01)
    settings = {"radius": 3, "update": update, "sampling_correction": False}
    chosen, unlimited = (
        analysed(enoi(library, GRID, vertical_radius=radius, **settings), 0 * truth, observations)
        for radius in ("auto", None)
    )
    assert rms(chosen.mean[12:]) < 0.1 * rms(unlimited.mean[12:])
    assert rms((chosen.mean - truth)[10:]) < min(1.01 * rms(truth[10:]), rms((unlimited.mean - truth)[10:]))
    assert rms((chosen.mean - truth)[:3]) < 1.05 * rms((unlimited.mean - truth)[:3])


def test_profiles_shorten_a_radius_that_a_smooth_library_overstates(rng):
    library, previous = draw(rng, 12, 6), None
    method = enoi(library, GRID, radius=3, vertical_radius="auto")
    for _ in range(3):
        truth = draw(rng, 1, 1)[0]
        cells = (rng.choice(256, 60, replace=False) + 256 * np.arange(20)[:, None]).ravel()
        previous = analysed(
            method, 0 * truth, Observations(cells, rng.normal(truth.ravel()[cells], 0.1), 0.01), previous=previous
        )
    assert previous.details["vertical_radius"] == previous.memory["vertical_guess"] / 2


def test_beside_a_vertical_radius_the_search_for_the_radius_withholds_enough_to_be_steady(rng, monkeypatch):
    """The same observations are analysed again and again, and only the choice of the withheld rows differs."""
    library, truth = draw(rng, 100, 2), draw(rng, 1, 2)[0]
    cells = (rng.choice(256, 60, replace=False) + 256 * np.arange(20)[:, None]).ravel()
    observations = Observations(cells, rng.normal(truth.ravel()[cells], 0.3), 0.09)
    method = enoi(library, GRID, vertical_radius=60, update="local", stride=8, outlier_threshold=None)

    def scatter():
        analyses = (method.analyze(0 * truth[None], observations, rng=np.random.default_rng(seed)) for seed in range(6))
        steps = np.array([analysis.memory["radius_steps"] for analysis in analyses])
        return steps[:, steps.all(axis=0)].std(axis=0).mean()

    steady = scatter()
    monkeypatch.setattr("pcanen.methods.adaptive.radius._WORK_BY_LEVELS", 1)
    assert steady < 0.6 * scatter()


def test_the_search_for_the_radius_grows_rarer_as_it_confirms_itself(rng):
    library, truth = draw(rng, 20, 2), draw(rng, 1, 2)[0]
    observations = Observations(np.arange(256), rng.normal(truth[0].ravel(), 0.3), 0.09)
    method, previous, searches = enoi(library, GRID, outlier_threshold=None), None, []
    for cycle in range(40):
        previous = analysed(method, 0 * truth, observations, previous=previous)
        searches += [cycle] * (previous.details["radius_from"] == "cross-validation")
    assert searches[-2:] == [16, 32]
