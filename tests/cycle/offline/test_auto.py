import json
from pathlib import Path

import pytest

import pcanen
from pcanen import PcanenError
from pcanen.methods.presets import PRESETS
from pcanen.support import settings as configs
from tests.stored import recipes

STORED = Path(recipes.__file__).with_name("format2")
FORECAST, TABLE, LIBRARY = recipes.sea()


def chosen(forecast=FORECAST, library=LIBRARY, **settings):
    result = pcanen.analyze(forecast, TABLE, library, **settings)
    return result.summary["settings"]["method"]["name"], result


def ensemble(count):
    return [FORECAST + 0.1 * (LIBRARY.isel(time=index, drop=True) - 10) for index in range(count)]


@pytest.mark.parametrize(
    ("count", "library", "expected"), [(3, LIBRARY, "hybrid"), (3, None, "esrf"), (10, LIBRARY, "hybrid")]
)
def test_several_forecasts_make_a_hybrid_or_an_ensemble_filter(count, library, expected):
    assert chosen(ensemble(count), library)[0] == expected


def test_one_forecast_gets_enoi_exactly_and_needs_a_library():
    name, result = chosen(radius=150)
    assert name == "enoi"
    assert result.analysis.equals(pcanen.analyze(FORECAST, TABLE, LIBRARY, "enoi", radius=150).analysis)
    with pytest.raises(PcanenError, match="enoi needs library"):
        chosen(library=None)


def test_a_network_picks_its_method_and_the_next_day_keeps_it():
    assert chosen(network=STORED / "emulator.safetensors", members=6)[0] == "emulated"
    name, first = chosen(network=STORED / "network.safetensors", members=6)
    assert name == "pcanenoi"
    assert 0 < first.summary["analysis"]["shares"]["static"] < 1
    first = pcanen.analyze(FORECAST, TABLE, LIBRARY, "anenoi", members=6)
    assert (
        chosen(FORECAST.assign_coords(time=FORECAST.time.to_index().shift(1, "D")), previous=first, members=6)[0]
        == "anenoi"
    )


def test_without_a_library_the_static_share_comes_from_the_states_that_the_network_keeps(tmp_path):
    tiny = {"steps": 2, "checkpoints": 1, "batch": 2, "encoder_width": 4, "decoder_width": 4}
    pcanen.train(library=LIBRARY, out=tmp_path, **tiny)
    settings = {"network": tmp_path / "network.safetensors", "members": 6, "radius": 150, "lag": None}
    _, with_library = chosen(**settings)
    _, without = chosen(library=None, **settings)
    assert without.summary["analysis"]["shares"]["static"] > 0
    difference = abs(without.increment - with_library.increment).max()
    assert (difference < 0.01 * abs(with_library.increment).max()).to_array().all()


@pytest.mark.parametrize("setting", ["method.noise=0.5", "network=conv_vae", "network.steps=8", "method.patches=null"])
def test_an_autoencoders_setting_still_means_the_papers_method(setting, command):
    recipes.write_inputs()
    command("analyze", "forecast=f.nc", "observations=o.csv", setting, refused="pcanenoi needs library")


def test_the_command_says_what_it_chose_and_only_analyze_chooses(command):
    recipes.write_inputs()
    printed = command("analyze", "forecast=f.nc", "observations=o.csv", "library=l.nc", "method.lag=2", "out=day")
    assert "Method enoi" in printed.out
    settings = json.loads(Path("day/summary.json").read_text())["settings"]["method"]
    assert (settings["lag"], settings["selection"], settings["spread"]) == (2, "leading", "auto")
    command("twin", "method=auto", refused="only for `analyze`")


def test_auto_takes_every_presets_settings_and_no_others(command):
    shown = command("analyze", "--help").out
    assert all(
        f"{key}: preset" in shown for name in PRESETS for key in configs.load("method", name, {}) if key != "name"
    )
    command("analyze", "forecast=f.nc", "observations=o.csv", "method.radus=3", refused="no setting method.radus")
