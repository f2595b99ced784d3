"""A globe, and an emulator that needs no training."""

import jax
import numpy as np
from flax import nnx

from pcanen import Grid, Network
from pcanen.ensemble.library import Climate
from pcanen.networks.maps import geometry_maps
from pcanen.networks.modules import build
from pcanen.networks.polar import highest_wavenumbers
from pcanen.support import settings as configs
from pcanen.training.sizing import multigrid_architecture

SMALLEST = {"width": 4, "blocks": 1, "levels": 0, "stride": 1}


def globe(rows, columns, layers=2, edge=90.0):
    latitudes = np.linspace(-edge, edge, 2 * rows + 1)[1::2]
    coordinates = {"z": np.arange(layers), "lat": latitudes, "lon": np.arange(columns) * 360 / columns}
    return Grid((layers, rows, columns), (False, False, True), coordinates=coordinates)


def untrained(grid, change=1.0, **settings):
    """An emulator whose every weight is random, so that each path through it counts."""
    geometry, shape = geometry_maps(grid), grid.stacked_shape
    architecture = multigrid_architecture(configs.load("network", "emulator", settings), grid, geometry.shape[-1])
    module, rng = nnx.eval_shape(lambda: build(architecture, 0)), np.random.default_rng(0)
    nnx.update(module, jax.tree.map(lambda leaf: 0.3 * rng.standard_normal(leaf.shape, np.float32), nnx.state(module)))
    ones = np.ones((shape[0], 1, 1), np.float32)
    training = {"scores": {"explained": 1.0}, "span": None, "dated": False}
    network = Network.trained(architecture, module, grid, Climate(np.zeros((1, *shape), np.float32), ones), training)
    network.tensors.update(change=change * ones, geometry=geometry, highest_wavenumbers=highest_wavenumbers(grid))
    return network
