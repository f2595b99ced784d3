"""Work that release 0.1 began goes on with its defaults, whatever today's are."""

import json

import numpy as np
import pytest

import pcanen
from pcanen.migrations.defaults import day_as_begun, preset_as_released, released_defaults, twin_as_begun
from pcanen.support import settings as configs

GRID, LIBRARY = pcanen.Grid(10, periodic=True), np.random.default_rng(0).standard_normal((120, 10))


def roll(state, dt):
    return np.roll(state, 1)


@pytest.mark.parametrize("name", ["enoi", "anenoi", "esrf", "hybrid", "emulated"])
def test_a_preset_is_made_again_with_the_old_defaults_and_what_was_given(name):
    given = {"taper": "gaspari_cohn", "radius": 3} | ({"network": roll} if name == "emulated" else {})
    settings = preset_as_released(pcanen.preset(name, GRID, library=LIBRARY, **given)).settings
    expected = released_defaults(name) | given | ({"network": "roll"} if name == "emulated" else {})
    assert {key: settings.get(key, value) for key, value in expected.items()} == expected


def test_a_run_of_the_old_defaults_resumes_after_a_second_stop(tmp_path):
    def run(method, model):
        return pcanen.assimilate(model, method, LIBRARY[0], [pcanen.Observations([3], [1.0], 0.1)] * 3, out=tmp_path)

    method = pcanen.preset("enoi", GRID, library=LIBRARY)
    with pytest.raises(pcanen.DivergenceError):
        run(preset_as_released(method), lambda state, dt: state * np.nan)
    with pytest.raises(pcanen.PcanenError, match="other inputs"):
        run(pcanen.preset("enoi", GRID, library=LIBRARY, radius=5), roll)
    with run(method, roll) as resumed:
        assert resumed.radius.values.tolist() == [24, 24, 24]


def test_a_stopped_twin_keeps_its_defaults_but_not_against_a_given_setting(tmp_path):
    """A model with no tuned settings had Lorenz-96's."""
    job = {"format_version": 3, "command": "twin", "settings": {"method": released_defaults("enoi")}}
    (tmp_path / "job.json").write_text(json.dumps(job))
    today = configs.load("method", "enoi", {"spread": 2.0})
    assert twin_as_begun(tmp_path, today, "mine") == today
    (tmp_path / "trial-0.nc").touch()
    begun = twin_as_begun(tmp_path, today, "mine")
    assert (begun["radius"], begun["selection"], begun["spread"]) == (24, "draw", 2.0)


def test_a_day_carries_on_the_old_number_of_members_unless_another_is_given():
    assert day_as_begun(configs.load("method", "emulated", {}), {"members": 36})["members"] == 36
    assert day_as_begun(configs.load("method", "emulated", {"members": 7}), {"members": 36})["members"] == 7
