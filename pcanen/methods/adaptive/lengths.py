"""How far the members' correlations reach along a layer, from random pairs of cells."""

import math

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.geometry.locations import Locations
from pcanen.methods.adaptive.cross_validation import draw_wet_cells
from pcanen.observations.operators.linear import LinearOperator
from pcanen.observations.operators.streaming import observe_anomalies
from pcanen.support.arrays import Floats, Indices, ratio

_PAIRS, _BINS = 1500, 20


def correlation_length(anomalies: Anomalies, layer: int, rng: np.random.Generator) -> float:
    """The distance at which the members' mean correlation on a layer falls to exp(-1/2)."""
    distances, bins = _correlate(anomalies, draw_wet_cells(anomalies.grid, layer, _PAIRS, rng), rng)
    return _fall(distances, [one.mean() for one in bins]) or min(anomalies.grid.steps)


def signal_length(anomalies: Anomalies, cells: Indices, rng: np.random.Generator) -> float:
    """The distance from `cells` at which the optimal localization of Ménétrier et al. (2015) falls to exp(-1/2).

    That is the share of the mean squared correlation of N members that is not their sampling noise, 1 / (N - 1).
    """
    distances, bins = _correlate(anomalies, rng.choice(cells, 2 * _PAIRS), rng)
    squares = np.array([np.mean(one**2) for one in bins])
    shares = 1 - ratio(np.ones_like(squares), (anomalies.members - 1) * squares)
    return _fall(distances, list(shares)) or min(anomalies.grid.steps)


def _correlate(anomalies: Anomalies, ones: Indices, rng: np.random.Generator) -> tuple[list[float], list[Floats]]:
    """The correlations of the cells `ones` with others of their layers, in bins, and the mean distance in each bin."""
    grid = anomalies.grid
    shape = np.array(grid.stacked_shape[1:])
    layers, *indices = np.unravel_index(ones, grid.stacked_shape)
    places = np.stack(indices, axis=1)
    axes = rng.integers(len(shape), size=len(ones))
    places[np.arange(len(ones)), axes] += (shape[axes] ** rng.random(len(ones))).astype(np.intp)
    cells = np.concatenate([ones, np.ravel_multi_index((layers, *(places % shape).T), grid.stacked_shape)])

    at_cells = observe_anomalies(LinearOperator.at_cells(cells, grid.size), anomalies).obs_anomalies
    first, second = np.split(at_cells.astype(np.float64), 2, axis=1)
    sizes = np.sqrt(np.sum(first**2, axis=0) * np.sum(second**2, axis=0))
    distance = grid.metric.distance(*np.split(Locations.of_cells(grid, cells).positions, 2))
    usable = np.flatnonzero((sizes > 0) & (distance > 0))
    if len(usable) < _BINS:
        return [], []
    correlation = ratio(np.sum(first * second, axis=0), sizes)
    bins = np.array_split(usable[np.argsort(distance[usable])], _BINS)
    return [distance[pairs].mean() for pairs in bins], [correlation[pairs] for pairs in bins]


def _fall(distances: list[float], values: list[float]) -> float:
    """Where `values`, which are 1 at no distance, first fall to exp(-1/2). It is 0 if there are none."""
    return float(np.interp(-math.exp(-0.5), -np.minimum.accumulate([1, *values]), [0, *distances]))
