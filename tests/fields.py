"""Smooth random fields with a known truth, for the tests of the methods."""

import numpy as np
from scipy.ndimage import gaussian_filter

import pcanen

GRID = pcanen.Grid((20, 24))
CAREFUL = {"spread": "auto", "radius": "auto", "outlier_threshold": 5, "merge": True, "selection": "leading"}


def smooth(rng, count, width=2.0, shape=GRID.shape):
    """Unit variance, and a correlation of exp(-d^2 / (4 width^2))."""
    fields = gaussian_filter(rng.standard_normal((count, *shape)), (0, *[width] * len(shape)), mode="wrap")
    return fields / fields.std()


def world(rng, size=1.0, skill=0.5, mean=288.0):
    """A library of deviation `size`, a forecast, and a truth that is `skill` deviations from it."""
    fields = size * smooth(rng, 42)
    kept = 1 - skill**2 / 2
    return mean + fields[:40], mean + fields[40], mean + kept * fields[40] + np.sqrt(1 - kept**2) * fields[41]


def sample(truth, count, error, rng):
    cells = rng.choice(truth.size, count, replace=False)
    return cells, rng.normal(truth, error).ravel()[cells]


def enoi(library, grid=GRID, **settings):
    return pcanen.preset("enoi", grid, library=library, **CAREFUL | settings)


def analysed(method, forecast, observations, **options):
    return method.analyze(forecast[None], observations, rng=np.random.default_rng(0), **options)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def starts(method, analysis):
    return np.array(list(method.each_start(analysis)))
