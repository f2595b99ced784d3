"""How states are shared among devices and tiles. Host devices stand in for GPUs."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from pcanen.ensemble.store import Store
from pcanen.methods.background import Background
from pcanen.methods.sources import movers
from pcanen.networks import devices, emulator
from pcanen.networks.stepper import Stepper
from tests.memory import spill

from .untrained import SMALLEST, globe, untrained

GRID = globe(48, 16)
STATES = np.random.default_rng(0).standard_normal((7, *GRID.shape), np.float32)
_ON_THREE_DEVICES = """
import sys, numpy as np
from tests.networks.test_stepper import *
apply_passes, used = emulator.apply_passes, set()
def noting(*arguments):
    used.update((moved := apply_passes(*arguments)).devices())
    return moved
emulator.apply_passes = noting
np.save(sys.argv[1], Stepper(untrained(GRID, 0.3, **SMALLEST), GRID)(STATES, 2))
assert len(used) == 3
"""


@pytest.fixture(scope="module")
def network():
    return untrained(GRID, 0.3, **SMALLEST)


@pytest.fixture(scope="module")
def twice(network):
    stepper = Stepper(network, GRID)
    return stepper(stepper(STATES))


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call of the compiled passes."""
    apply_passes, noted = emulator.apply_passes, []
    monkeypatch.setattr(emulator, "apply_passes", lambda *given: noted.append(given) or apply_passes(*given))
    return noted


def test_all_passes_are_one_call_on_the_device_at_full_precision(network, twice, calls, monkeypatch):
    np.testing.assert_allclose(Stepper(network, GRID)(STATES, 2), twice, atol=1e-4)
    (arguments,) = calls
    monkeypatch.undo()
    products = [line for line in emulator.apply_passes.lower(*arguments).as_text().splitlines() if "dot_gen" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_batches_follow_an_accelerators_free_memory(network, twice, calls, monkeypatch):
    stepper = Stepper(network, GRID)
    statistics = {"bytes_limit": 9 * stepper.measure_work(48 * 16), "bytes_in_use": 2 * stepper.measure_work(48 * 16)}
    assert (devices.measure_device_room() is None) == (jax.default_backend() == "cpu")
    with monkeypatch.context() as card:
        card.setattr(jax, "local_devices", lambda: [SimpleNamespace(platform="gpu", memory_stats=lambda: statistics)])
        room = devices.measure_device_room()
    monkeypatch.setattr(devices, "measure_device_room", lambda: room)
    np.testing.assert_allclose(stepper(STATES, 2), twice, atol=1e-4)
    assert [len(arguments[4]) for arguments in calls] == [3, 3, 3]


def test_several_devices_give_the_answer_of_one(twice, tmp_path):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", _ON_THREE_DEVICES, tmp_path / "moved.npy"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
    np.testing.assert_allclose(np.load(tmp_path / "moved.npy"), twice, atol=1e-4)


def test_members_moved_in_place_tile_by_tile_are_those_moved_whole(network, twice, calls, monkeypatch):
    spill(monkeypatch, 2**20)
    monkeypatch.setattr(devices, "measure_device_room", lambda: None)
    monkeypatch.setattr(movers, "TILE_BYTES", Stepper(network, GRID).measure_work(21 * 16))
    moved = Store.of(STATES, 7)
    movers.ByNetwork(network, GRID, 2).move(moved, Background(moved[:1]), None)
    np.testing.assert_allclose(moved.array, twice, atol=1e-4)
    assert max(arguments[4].size for arguments in calls) < STATES[0].size / 2
