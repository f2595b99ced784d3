"""A network finds its layers by name, so a grid may list them in any order."""

import numpy as np
import pytest

import pcanen
from pcanen import Grid, PcanenError
from pcanen.ensemble.anomalies import read_all
from pcanen.files.archive import Archive
from pcanen.methods.sources.protocol import Context
from pcanen.networks.stepper import Stepper
from tests.helpers import soundings

from .untrained import SMALLEST, untrained

ORDER = [1, 2, 0]  # not its own inverse


def reordered(grid, order=ORDER, layers=None):
    axes = {axis.name: axis.values for axis in grid.horizontal}
    layers = [(layers or grid.layers)[layer] for layer in order]
    return Grid(grid.shape, grid.periodic, grid.mask[order], axes, layers=layers, vertical=grid.vertical)


@pytest.fixture(scope="module")
def library(ocean):
    """Its layers are ssh, and then temp on two levels, of which the lower has more land."""
    return Archive(ocean).library()


@pytest.mark.parametrize("tiled", [False, True])
def test_an_autoencoder_constructs_the_same_members(ocean_network, library, tiled, monkeypatch):
    monkeypatch.setattr("pcanen.methods.sources.constructed.HOLD_BYTES", 0)
    state = library.read(np.arange(1))[0]

    def construct(grid, forecast):
        source = pcanen.ConstructedAnalogs(grid, ocean_network, patches=1, noise=0.5)
        context = Context(3, np.random.default_rng(0), season=0.0)
        members = read_all(source.tiled(forecast, context)) if tiled else source(forecast, context)
        return members, source.library.read(np.arange(3)), ocean_network.climate_on(grid).mean(0.3)[None]

    expected = construct(library.grid, state)
    for found, wanted in zip(construct(reordered(library.grid), state[ORDER]), expected, strict=True):
        np.testing.assert_allclose(found, wanted[:, ORDER], atol=1e-5)


@pytest.mark.filterwarnings("ignore::pcanen.PcanenWarning")
def test_an_emulator_of_arrays_in_the_models_own_order_serves_files(ocean, library):
    """Files give their variables in the order of the alphabet."""
    grid, states = reordered(library.grid), library.read(np.arange(12))
    network = untrained(grid, 0.01, **SMALLEST)
    network.tensors["climate/terms"][0] = states.mean(axis=0)[ORDER]
    network.tensors["climate/scale"] = np.float32([1, 0.5, 0.01])[:, None, None]

    def move(grid, states):
        return Stepper(network, grid)(states)

    np.testing.assert_allclose(move(library.grid, states)[:, ORDER], move(grid, states[:, ORDER]), atol=1e-5)
    previous, settings = None, {"network": network, "members": 6, "radius": 3000}
    for month in (41, 42):
        forecast = ocean.isel(time=[month])
        previous = pcanen.analyze(
            forecast, soundings(forecast), ocean.isel(time=slice(40)), previous=previous, **settings
        )
    assert previous.summary["analysis"]["replaced_members"] == 0
    assert not any("missing" in warning for warning in previous.summary["warnings"])


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (("temp", 100.0, "K"), "temp at 100 in degC where the forecast has temp at 100 in K"),
        (("temp", 50.0, "degC"), "where the forecast has"),
    ],
)
def test_other_layers_are_still_refused(ocean_network, library, last, words):
    with pytest.raises(PcanenError, match=words):
        ocean_network.check(reordered(library.grid, layers=[*library.grid.layers[:2], last]))
