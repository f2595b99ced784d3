"""A later day uses the network of the first, and never trains."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import pcanen
from pcanen import PcanenError
from tests.stored import recipes

pytestmark = pytest.mark.filterwarnings("ignore::pcanen.support.errors.PcanenWarning")
STORED = Path(recipes.__file__).parent / "format3"


def test_a_later_day_finds_the_first_days_network_or_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pcanen.cycle.offline.choices.train_on_library", pytest.fail)
    shutil.copy(STORED / "network.safetensors", "mine.safetensors")
    forecast, table, library = recipes.sea()
    forecast = forecast.drop_vars("time")
    settings = {"members": 6, "radius": 200, "figures": False}
    pcanen.analyze(forecast, table, library, network="mine.safetensors", out="1", **settings)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    second = pcanen.analyze(forecast, table, library, previous="../1", **settings)
    network = pcanen.Network.load("../mine.safetensors")
    assert second.carried.named_network["checksum"] == network.checksum

    replace(network, tensors={name: 2 * own for name, own in network.tensors.items()}).save("../mine.safetensors")
    with pytest.raises(PcanenError, match=r"mine\.safetensors, which is gone or changed"):
        pcanen.analyze(forecast, table, library, previous=second, **settings)
    with pytest.raises(PcanenError, match="does not say which network"):
        pcanen.analyze(forecast, table, library, previous=STORED / "day1")
