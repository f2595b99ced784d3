"""The largest error that a forecast can have. It keeps a majority of bad rows from passing as a bad forecast."""

from dataclasses import replace

import numpy as np

from pcanen.observations.qc.blacklist import find_unit_error
from pcanen.observations.qc.neighbours import Neighbours
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, Floats, group_means
from pcanen.support.errors import warn

MARGIN = 2.0  # the forecast's error variance may be this many times what the library implies, since it is a sample
_BEYOND_MEMBERS = 9.0  # with no library, the error variance may be this many times the members'
_FEWEST_ROWS = 5
_BEYOND_ERROR = 3.0  # deviations of an observation's error


def limit_background_variance(space: ObsSpace, forecast: Array, *, spread_is_known: bool) -> ObsSpace:
    """Set `largest_variance` to the error variance of a forecast with no skill at all.

    With a library of mean M and variance V, that is V + (H(x) - M)^2, with a margin. With none, it is the variance
    between unrelated places on the row's layer, or a multiple of the members' variance if that is more.
    """
    if space.climate is not None:
        largest = MARGIN * (space.climate.variance + (space.background - space.climate.mean) ** 2)
        return replace(space, largest_variance=np.nan_to_num(largest, nan=np.inf))

    between_places = 2 * _spatial_variance(space, forecast) * space.operator.linear.magnitudes**2
    members = np.maximum(space.background_variance, group_means(space.layers, space.background_variance)[space.layers])
    unknown = (space.locations.variables < 0) | space.operator.nonlinear
    if not spread_is_known:
        unknown |= between_places == 0
    unknown |= _starts_from_rest(space, between_places / 2)
    largest = np.maximum(between_places, _BEYOND_MEMBERS * members)
    return replace(space, largest_variance=np.where(unknown, np.inf, largest))


def largest_at_a_row(space: ObsSpace) -> Floats:
    """The most that B can be at one row, where a rare or a displaced event may be, and not on average."""
    if space.climate is None:
        return space.largest_variance
    return np.fmax(space.largest_variance, MARGIN * space.climate.wide_variance)


def warn_of_a_flat_library(space: ObsSpace) -> None:
    """Name the rows that differ from a library which never varies there, since its members cannot reach them."""
    assert space.climate is not None
    flat = space.used & (space.climate.variance == 0)
    differing = np.sum(flat & ((space.values - space.climate.mean) ** 2 > _BEYOND_ERROR**2 * space.variance))
    if differing >= 3 and 2 * differing > flat.sum():
        warn(
            f"the library never varies at {differing} observations that differ from it, so its members cannot correct "
            "the forecast there; check that it covers the whole grid, and has no fill value as data"
        )


def _spatial_variance(space: ObsSpace, forecast: Array) -> Floats:
    """The forecast's variance across each row's layer."""
    grid = space.grid
    layers, fields = space.locations.cells // grid.layer_size, forecast.reshape(grid.stacked_shape)
    variances = np.zeros(len(fields))
    for layer in np.flatnonzero(np.bincount(layers)):
        values = fields[layer][grid.wet[layer]]
        variances[layer] = values.var(dtype=np.float64) if values.size and np.ptp(values) else 0
    return variances[layers]


def _starts_from_rest(space: ObsSpace, spatial_variance: Floats) -> Booleans:
    """The rows of layers that are far flatter than a smooth field that is observed there, and not in other units."""
    neighbours, layers = Neighbours(space), space.layers
    at_rest = np.zeros(len(space), bool)
    for layer in np.flatnonzero(np.bincount(layers) >= _FEWEST_ROWS):
        rows = np.flatnonzero(layers == layer)
        values = space.values[rows]
        flat = np.median(np.abs(values - np.median(values))) ** 2 > spatial_variance[rows[0]]
        if flat and neighbours.are_alike(rows, space.values):
            at_rest[rows] = find_unit_error(values, space.background[rows]) is None
    return at_rest
