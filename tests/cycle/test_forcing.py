"""An emulator that is driven by forcing, in `train`, `analyze` and `assimilate`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import pcanen
from pcanen import PcanenError
from pcanen.networks.stepper import Stepper

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
SHAPE, TRAINED = (8, 12), 200
AXES = {"y": np.arange(8.0), "x": np.arange(12.0)}
GRID = pcanen.Grid(SHAPE, (False, True), coordinates=AXES)
DATES = pd.date_range("2021-01-01", periods=TRAINED + 4).to_numpy()
SUPPLY = 3.5 * gaussian_filter(np.random.default_rng(0).standard_normal((len(DATES), *SHAPE)), (0, 1, 1), mode="wrap")
SETTINGS = {"members": 12, "static_members": 12, "radius": 1.5}
BOUNDS = {"h": (0, None)}


def flow(depth, supply):
    """Water runs east, and gains or loses a `supply` that is unrelated to the day before's."""
    return np.maximum(0.7 * np.roll(depth, 1, axis=-1) + supply, 0)


def model(state, dt, date):
    return flow(state, SUPPLY[np.searchsorted(DATES, date) + 1])


def series(name, values):
    coordinates = {"time": DATES, "y": AXES["y"], "x": ("x", AXES["x"], {"periodic": "true"})}
    return xr.Dataset({name: (("time", "y", "x"), values, {"units": "m"})}, coordinates)


TRUTH = np.zeros(SUPPLY.shape)
for day, supply in enumerate(SUPPLY):
    TRUTH[day] = flow(TRUTH[day - 1], supply)
STATES, FORCING = series("h", TRUTH), series("supply", SUPPLY)
ARCHIVE = STATES.isel(time=slice(TRAINED))


@pytest.fixture(scope="module")
def network():
    sizes = {"width": 8, "blocks": 2, "levels": 0, "stride": 1, "steps": 300, "batch": 4, "checkpoints": 1}
    return pcanen.train("emulator", library=ARCHIVE, forcing=FORCING, learning_rate=1e-2, **sizes)


def on_files(network, forcing):
    """Three days from a wrong first forecast, with every other cell observed."""
    forecast, days = TRUTH[0], [None]
    for day in range(TRAINED, TRAINED + 3):
        table = STATES.h[day].to_dataframe("value").reset_index()[::2].assign(error_sd=0.1)
        given = {"network": network, "forcing": forcing, "bounds": BOUNDS, "previous": days[-1]}
        state = STATES.isel(time=[day]).copy(data={"h": forecast[None]})
        days.append(pcanen.analyze(state, table, ARCHIVE, **given, **SETTINGS))
        forecast = model(days[-1].analysis.h.values[0], 1, DATES[day])
    return days[1:]


def in_memory(network, forcing, cycles=None, **settings):
    """The same three days, or `cycles`."""
    cells = np.arange(0, GRID.size, 2)
    cycles = cycles or [pcanen.Observations(cells, truth.ravel()[cells], 0.01) for truth in TRUTH[TRAINED:-1]]
    method = pcanen.preset("emulated", GRID, network=network, library=TRUTH[:TRAINED], **SETTINGS | settings)
    given = {"dates": DATES[TRAINED:][: len(cycles)], "forcing": forcing, "bounds": {"": (0, None)}}
    return pcanen.assimilate(model, method, TRUTH[0], cycles, dt=1, **given)


def test_it_learns_what_no_emulator_could_without_the_forcing(network):
    """The best that one could do is the mean over all the supplies that might come."""
    blind = np.array([flow(state, SUPPLY).mean(axis=0) for state in TRUTH[:-1]])
    unforced_miss = np.mean((blind - TRUTH[1:]) ** 2) / np.mean(np.diff(TRUTH, axis=0) ** 2)
    assert 1 - network.training["scores"]["explained"] < 0.2 * unforced_miss


def test_analyze_moves_members_by_the_forcing_of_its_own_day(network):
    a_day_late = FORCING.copy(data={"supply": np.roll(SUPPLY, 1, axis=0)})
    right, wrong = (on_files(network, forcing)[-1].summary["analysis"] for forcing in (FORCING, a_day_late))
    assert right["unexplained_change"] < 0.15
    assert wrong["unexplained_change"] > 0.7


def test_assimilate_does_too_and_so_trusts_the_members(network):
    a_day_late = FORCING.copy(data={"supply": np.roll(SUPPLY, 1, axis=0)})
    right, wrong = (in_memory(network, forcing) for forcing in (FORCING, a_day_late))
    assert right.weight[-1] < 0.1
    assert wrong.weight[-1] > 0.9


@pytest.mark.parametrize("run", [on_files, in_memory])
@pytest.mark.parametrize(
    ("forcing", "words"),
    [
        (None, "is driven by supply; give forcing"),
        (FORCING.rename(supply="wind"), "is driven by supply; give forcing"),
        (FORCING.isel(time=slice(TRAINED)), "no supply from 2021-07-20 00:00 to 2021-07-21 00:00; give the forcing"),
    ],
)
def test_forcing_that_is_missing_or_for_another_time_is_refused_in_one_line(network, run, forcing, words):
    with pytest.raises(PcanenError, match=words) as refusal:
        run(network, forcing)
    assert "\n" not in str(refusal.value)


def test_training_refuses_forcing_for_another_time():
    with pytest.raises(PcanenError, match="supply for other times than"):
        pcanen.train("emulator", library=ARCHIVE, forcing=FORCING.isel(time=slice(20)))


@pytest.mark.parametrize("run", [on_files, in_memory])
def test_the_emulator_is_given_members_within_their_bounds(network, run, monkeypatch):
    move, given = Stepper.__call__, []
    monkeypatch.setattr(Stepper, "__call__", lambda *call: given.append(call[1].copy()) or move(*call))
    run(network, FORCING)
    assert [members.min() for members in given] == [0, 0]


def test_uncertain_forcing_gives_each_member_its_own(network):
    """After a nearly exact analysis, only the supply can part the members."""
    everywhere = pcanen.Observations(np.arange(GRID.size), TRUTH[TRAINED].ravel(), 1e-4)
    alone = {"weight": 0, "spread": None, "relaxation": 0.0}
    exact, unknown = (in_memory(network, FORCING, [everywhere, None], forcing_error=error, **alone) for error in (0, 1))
    expected = flow(unknown.analysis.values[0], SUPPLY).std(axis=0).mean()
    assert unknown.spread[1].mean() == pytest.approx(expected, rel=0.25)
    assert exact.spread[1].mean() < 0.1 * expected
