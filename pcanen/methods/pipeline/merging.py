"""Merging the observations that lie between the same grid points into one."""

from dataclasses import replace

import numpy as np

from pcanen.arrays import Floats, Indices, ratio, totals
from pcanen.geometry.grid import Grid
from pcanen.geometry.interpolation import Sites
from pcanen.geometry.metric import wrapped
from pcanen.methods.pipeline.batch import Batch, layers_of

_SHARED = 0.01  # of a row's error variance is taken to be common to a cell, however many rows it has
_FINE = 8  # rows whose interpolation weights agree to one part in this many are at one spot
_LEAST_PAIRS = 10  # at one spot, to measure the noise by
_WILD = 10.0  # a cell whose scatter is this many times the usual answers for it alone


def merge(batch: Batch, innovation: Floats, grid: Grid) -> Batch:
    """One row for each set of corners: the mean of the values and of the rows of H, weighted by 1 / variance.

    With n rows of variance R in a cell, the mean's error variance is

        R (noise / n + (structure + 0.01) (1 - 1 / n))

    Both terms are measured on each layer, in units of R. `noise`, at least 1, is the scatter of innovations at
    one spot, which averages out. `structure` is what more they scatter across a cell. That is signal finer than
    the grid, or error that neighbours share, and does not average out.
    """
    located, sites = batch.located, batch.located.sites
    corners = _keys(np.column_stack([sites.cells, sites.variables]))
    first, cell = _numbered(corners)
    if len(first) == len(batch):
        return batch
    counts, precision = np.bincount(cell), 1 / located.variance
    total = np.bincount(cell, precision)
    share = precision / total[cell]

    spots = corners + _keys(np.rint(_FINE * sites.weights).astype(np.intp))
    noise, structure = _scatter(innovation, precision, cell, spots, layers_of(sites[first], grid))
    common = (structure + _SHARED) * (counts - 1)
    variance = (noise + common) / total

    values = totals(cell, share * located.values)
    merged = replace(located, sites=_mean_sites(sites, first, cell, share, grid), values=values, variance=variance)
    return Batch(merged, batch.to_given(cell, -1))


def _scatter(
    innovation: Floats, precision: Floats, cell: Indices, spots: Indices, layer: Indices
) -> tuple[Floats, Floats]:
    """Each cell's `noise` and `structure`. `layer` has one entry a cell."""
    squares, freedom = _about_means(innovation, precision, cell)
    own = ratio(squares, freedom)
    tame = own <= _WILD * max(float(np.median(own[freedom > 0])), 1)

    def by_layer(values: Floats, layers: Indices) -> Floats:
        return totals(layers, values, layer.max() + 1)[layer]

    pooled = by_layer(freedom * tame, layer)
    across = ratio(by_layer(squares * tame, layer), pooled)
    crowded = np.flatnonzero((freedom > 0)[cell] & tame[cell])
    first, spot = _numbered(spots[crowded])
    spot_squares, spot_freedom = _about_means(innovation[crowded], precision[crowded], spot)
    spot_layer = layer[cell[crowded[first]]]
    pairs = by_layer(spot_freedom, spot_layer)
    measured = pairs >= _LEAST_PAIRS
    noise = np.where(measured, ratio(by_layer(spot_squares, spot_layer), pairs), 1)
    chance = 2 * np.sqrt(2 / np.maximum(np.where(measured, pairs, pooled), 1))  # two standard errors
    noise = np.minimum(noise * (1 + chance), across)
    structure = np.where(tame, across, own) - noise

    # A lone row keeps its own error, unless most rows of its layer are merged and show that error to be too small.
    dense = 2 * by_layer(freedom, layer) > by_layer(freedom + 1.0, layer)
    return np.maximum(np.where(freedom > 0, noise, across * dense), 1), structure


def _about_means(innovation: Floats, precision: Floats, group: Indices) -> tuple[Floats, Floats]:
    """Each group's chi-square about its own mean, and its degrees of freedom."""
    mean = np.bincount(group, precision * innovation) / np.bincount(group, precision)
    return totals(group, precision * (innovation - mean[group]) ** 2), totals(group, np.ones(len(group))) - 1


def _mean_sites(sites: Sites, first: Indices, cell: Indices, share: Floats, grid: Grid) -> Sites:
    def mean(values: Floats, period: float = 0.0) -> Floats:
        """Taken the short way across a seam."""
        return values[first] + np.bincount(cell, share * wrapped(values - values[first][cell], period))

    weights = np.stack([mean(column) for column in sites.weights.T], axis=1)
    positions = np.stack(list(map(mean, sites.positions.T, grid.metric.periods)), axis=1)
    levels = mean(sites.levels, grid.vertical_period)
    return replace(sites[first], weights=weights, positions=positions, levels=levels)


def _keys(columns: Indices) -> Indices:
    """One number a row, equal for equal rows. Unequal rows collide about once in 2^60 pairs."""
    return columns @ (2 * np.random.default_rng(columns.shape[1]).integers(2**62, size=columns.shape[1]) + 1)


def _numbered(keys: Indices) -> tuple[Indices, Indices]:
    """The first row with each key, in the rows' order, and each row's place in that list."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    is_first = np.zeros(len(keys), bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first][group]
