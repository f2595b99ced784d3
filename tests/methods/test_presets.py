from inspect import signature

import numpy as np
import pytest

import pcanen
from pcanen import EnOI, Grid, Localization, Observations, PcanenError
from pcanen.methods.presets import PRESETS
from pcanen.methods.sources.protocol import Context
from pcanen.support.settings import options
from tests.helpers import centred

RING = Grid(400, True)
SCORES = {  # in the short run below, where the climate's error is 3.5
    "anenoi": 2.28,
    "canenoi": 1.04,
    "emulated": 0.45,
    "enoi": 2.19,
    "esrf": 0.40,
    "hybrid": 1.66,
    "learned": 0.32,
    "pcanenoi": 0.87,
    "pcanenoi_ae": 1.03,
    "pcanenoi_paper": 1.00,
}


def white(forecast, context):
    return context.rng.standard_normal((context.members, *forecast.shape))


def once(method, observations, initial=None):
    initial = np.zeros(method.grid.shape) if initial is None else initial
    return pcanen.assimilate(lambda state, dt: state, method, initial, [observations]).isel(cycle=0)


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_assimilates(name):
    """The contract, on the shipped weights: from a cold start, a few cycles come near the preset's score."""
    model = pcanen.MultiscaleL96()
    library = model(np.random.default_rng(0).standard_normal((60, 2624)), 8.0)
    run = pcanen.twin(
        model, pcanen.preset(name, model.grid, library=library, members=40, radius=8), cycles=30, burn_in=20
    )
    from_library = name in ("enoi", "anenoi")
    assert run.rmse < 1.15 * SCORES[name]
    # Once settled, a library method's analysis and forecast differ by less than chance does, so its start is checked.
    cycles = slice(10) if from_library else slice(20, None)
    assert run.analysis_error[cycles].mean() < run.forecast_error[cycles].mean() - 0.05 * from_library
    assert run.forecasts_per_cycle == {"esrf": 40, "hybrid": 5}.get(name, 1)


def test_members_are_centred_and_scaled_to_the_spread():
    method = EnOI(lambda *given: 100 + 7 * white(*given), Localization(RING, 2), members=10, spread=0.8, inflation=1.5)
    result = once(method, Observations([0], [0.0], 1e30))
    assert float((result.spread**2).mean()) == pytest.approx(0.8**2 * 1.5)
    assert not result.analysis.any()


def test_inflation_of_one_changes_nothing(rng):
    members, observations = centred(rng, 6, 400).astype(np.float32).astype(float), Observations([3, 9], [1, 2], 0.5)
    localization = Localization(RING, 4)
    anomalies = (members - members.mean(axis=0)).astype(np.float32)
    expected = pcanen.serial_update(members.mean(axis=0), anomalies, observations, localization)[0]
    found = once(pcanen.ESRF(localization, members=6, inflation=1), observations, members)
    np.testing.assert_array_equal(found.analysis, expected)


def test_auto_finds_each_variables_forecast_error_despite_an_outlier(rng):
    grid = Grid((2, 4000), layers=[("a", None, ""), ("b", None, "")])
    cells = np.arange(0, 8000, 2)
    size = np.where(cells < 4000, 3.0, 0.002)
    values = size * (rng.standard_normal(4000) + 0.5 * rng.standard_normal(4000))
    values[5] = 1e4
    method = EnOI(white, Localization(grid, 0.1), members=30, spread="auto", outlier_threshold=5)
    result = once(method, Observations(cells, values, (0.5 * size) ** 2))
    np.testing.assert_allclose(np.sqrt((result.spread[:, 1::2] ** 2).mean("x")), [3, 0.002], rtol=0.06)
    assert result.observations_skipped == 1


def test_the_innovation_check_is_off_unless_asked():
    observations = Observations([0, 50], [0.5, 60], 1)
    for threshold, skipped in ((None, 0), (5, 1)):
        result = once(
            EnOI(white, Localization(RING, 2), members=10, spread=1, outlier_threshold=threshold), observations
        )
        assert result.observations_skipped == skipped
        assert (result.analysis[50] == 0) == bool(skipped)


def test_library_sources(small, states, rng):
    nearest = pcanen.NearestAnalogs(small.grid, states)(states[7] + 0.1, Context(5, rng))
    expected = np.sort(np.argsort(np.linalg.norm(states - states[7] - 0.1, axis=1))[:5])
    np.testing.assert_allclose(nearest, states[expected], rtol=1e-6)
    draw = pcanen.LibraryDraw(small.grid, states)
    first, second = (draw(state, Context(20, rng)).copy() for state in states[:2])
    np.testing.assert_array_equal(first, second)
    assert len({row.tobytes() for row in first} & {row.tobytes() for row in states.astype(np.float32)}) == 20


def test_a_source_sees_the_last_analysis_and_its_own_notes():
    seen = []

    def source(forecast, context):
        seen.append((context.previous, context.memory.get("count", 0)))
        context.memory["count"] = np.array(seen[-1][1] + 1)
        return white(forecast, context)

    method = EnOI(source, Localization(RING, 2), members=5)
    run = pcanen.assimilate(
        lambda state, dt: state + dt, method, np.zeros(400), [Observations([4], [1], 0.25)] * 3, dt=2
    )
    assert [count for _, count in seen] == [0, 1, 2]
    assert seen[0][0] is None
    assert seen[1][0].precision[4] == 4
    np.testing.assert_array_equal(seen[2][0].mean + 2, run.forecast[2])


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("enkf", {}, "must be one of"),
        ("esrf", {"raduis": 3}, "did you mean radius"),
        ("esrf", {"members": 1}, "at least 2"),
        ("esrf", {"members": 10**10}, "GB"),
        ("esrf", {"inflation": 0}, "inflation"),
        ("esrf", {"relaxation": 1.5}, "relaxation"),
        ("esrf", {"update": "fast"}, "update"),
        ("esrf", {"merge": "yes"}, "merge"),
        ("esrf", {"radius": 0}, "radius"),
        ("esrf", {"radius": "big"}, "radius"),
        ("enoi", {}, "library"),
        ("enoi", {"library": np.zeros((5, 400)), "members": 50, "selection": "draw"}, "fewer than members"),
        ("anenoi", {"library": np.zeros((500, 40))}, "shape"),
        ("pcanenoi", {"spread": "big"}, "spread"),
        ("pcanenoi", {"patches": 401}, "patches"),
        ("pcanenoi", {"network": "learned"}, "model of errors"),
        ("pcanenoi", {"network": "nowhere.safetensors"}, "not a file"),
        ("pcanenoi_paper", {}, "grids of 328, 656"),
        ("learned", {"network": "conv_vae"}, "autoencoder"),
    ],
)
def test_refused_presets(name, settings, words):
    with pytest.raises(PcanenError, match=words):
        pcanen.preset(name, RING, **settings)


@pytest.mark.parametrize(("result", "words"), [(np.zeros((3, 400)), "3 members"), (np.full((5, 400), np.nan), "NaN")])
def test_a_bad_source_is_named(result, words):
    with pytest.raises(PcanenError, match=f"cycle 0: the source.*{words}"):
        once(EnOI(lambda *_: result, Localization(RING, 2), members=5), Observations([0], [0], 1))


def test_the_table_of_presets_is_that_of_the_configs():
    assert sorted(PRESETS) == options("method")


def ramps(forecast, context, slope=1.0):
    return slope * np.outer(np.arange(context.members), np.ones(forecast.size))


@pytest.mark.parametrize("name", ["enoi", "hybrid"])
def test_a_users_function_is_named_with_its_settings(name):
    named = {"source": f"{__name__}.ramps", "source_settings": {"slope": 3}, "members": 3, "spread": None}
    method = pcanen.preset(name, Grid(5), **named, **{"forecasts": 1} if name == "hybrid" else {})
    result = method.analyze(np.zeros((1, 5)), Observations([2], [1.0], 9.0), rng=np.random.default_rng(0))
    assert result.mean[2] == pytest.approx(0.5)
    with pytest.raises(PcanenError, match="cannot be imported"):
        pcanen.preset(name, Grid(5), source="no.such_source")


def test_public_constructors_list_their_keywords():
    for constructor in (EnOI, pcanen.ESRF):
        assert {"localization", "members", "inflation", "checks", "update"} <= set(signature(constructor).parameters)
