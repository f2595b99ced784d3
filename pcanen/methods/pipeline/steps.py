"""The steps in their order: those that need only the forecast, and then those that need its members."""

from dataclasses import dataclass

import numpy as np

from pcanen.arrays import Array, Booleans, Floats, Indices, ratio
from pcanen.errors import warn
from pcanen.geometry.grid import Grid
from pcanen.methods.pipeline.batch import Batch, layers_of
from pcanen.methods.pipeline.buddies import Buddies
from pcanen.methods.pipeline.causes import Given, blame, fitting_slip
from pcanen.methods.pipeline.checks import MANY_BAD, K, Misfits, check, implausible, k_factor, stuck
from pcanen.methods.pipeline.climatology import Climatology, Usual
from pcanen.methods.pipeline.merging import merge
from pcanen.observations.table import Flag, Located

MARGIN = 2.0  # the forecast's error variance may be this many times what the library implies, since it is a sample
_BEYOND_MEMBERS = 9.0  # with no library, the error variance may be this many times the members'
_USUAL_RANGE = 2.5  # deviations of the library
_CHANCE_MEMBERS = 5  # among this many members, a quiet spot may well be chance


@dataclass(frozen=True, eq=False)
class Screened:
    """The rows that go on, and the climate there. `first` and `first_usual` are the same before any step."""

    grid: Grid
    batch: Batch
    usual: Usual | None
    first: Located
    first_usual: Usual | None
    platforms: Array | None

    def given(self, forecast: Array) -> Given:
        rows, sites = np.flatnonzero(self.first.flags == Flag.USED), self.first.sites
        platforms = None if self.platforms is None else self.platforms[rows]
        return Given(rows, self.first.values, sites.observe(forecast.ravel()), sites.variables, platforms)


@dataclass(frozen=True, eq=False)
class Checked:
    """For each row: whether it is rejected, the chance that it is sound, and the share of its gain that it keeps."""

    outliers: Booleans
    sound: Floats
    share: Floats

    @classmethod
    def passed(cls, count: int) -> "Checked":
        return cls(np.zeros(count, bool), np.ones(count), np.ones(count))


def screen(
    located: Located,
    forecast: Array,
    grid: Grid,
    *,
    climatology: Climatology | None,
    season: float | None,
    threshold: float | None,
    merging: bool,
    platforms: Array | None,
) -> Screened:
    """Leave out what the library rules out, and then merge, so that a wild row spoils no other."""
    usual = None if climatology is None else climatology.at(located.sites, forecast, season)
    start = Screened(grid, Batch.of(located), usual, located, usual, platforms)
    batch, innovation = start.batch, located.innovation(forecast)
    if usual is not None and threshold is not None:
        far = implausible(innovation, located.variance, usual, threshold)
        far |= stuck(located.values, innovation, located.sites.variables, usual)
        if far.any():
            far |= blame(start.given(forecast), far, list(grid.variables))[0]
            batch, innovation = batch.without(far), innovation[~far]
    if merging and len(batch):
        batch = merge(batch, innovation, grid)
    if usual is not None and len(batch) < len(located):
        usual = usual[batch.from_given(start.batch.owners)]
    return Screened(grid, batch, usual, located, start.usual, platforms)


def ceilings(screened: Screened, forecast: Array, own: Floats, *, unitless: bool) -> Floats:
    """The largest error variance that the forecast can have at each row.

    With no library, that is the variance between unrelated places on the row's layer, or a multiple of `own`,
    the members' variance. Nothing is known if the layer is uniform and the members' size is `unitless`,
    or if the forecast starts from rest.
    """
    if screened.usual is not None:
        return MARGIN * screened.usual.ceiling
    grid = screened.grid
    layers, fields = layers_of(screened.batch.located.sites, grid), forecast.reshape(grid.stacked_shape[0], -1)
    spatial = np.zeros(len(fields))
    for layer in np.unique(layers):
        wet = slice(None) if grid.mask is None else ~grid.mask.reshape(fields.shape)[layer]
        spatial[layer] = fields[layer][wet].var(dtype=np.float64) if np.ptp(fields[layer][wet]) else 0
    most = np.maximum(2 * spatial[layers], _BEYOND_MEMBERS * np.maximum(own, _layer_means(own, layers)))
    unknown = (unitless & (spatial[layers] == 0)) | _at_rest(screened, forecast, layers, spatial)
    return np.where(unknown, np.inf, most)


def _at_rest(screened: Screened, forecast: Array, layers: Indices, spatial: Floats) -> Booleans:
    """The rows of layers that are far flatter, in `spatial` variance, than a smooth field that is observed there."""
    located, found = screened.batch.located, np.zeros(len(layers), bool)
    buddies = Buddies(screened.grid, located.sites.positions, layers)
    for layer in np.flatnonzero(np.bincount(layers) >= 5):
        rows = np.flatnonzero(layers == layer)
        values = located.values[rows]
        if np.median(np.abs(values - np.median(values))) ** 2 > spatial[layer] and buddies.smooth(rows, located.values):
            found[rows] = fitting_slip(values, located.sites[rows].observe(forecast.ravel())) is None
    return found


def checked(
    screened: Screened,
    forecast: Array,
    seen: Floats,
    *,
    members: int,
    factors: Floats | None,
    ceiling: Floats,
    threshold: float,
) -> Checked:
    """Judge each row by the forecast's error there, and say why if many fail.

    `seen` is the members' variance at each row, and `factors` what each variable's will be multiplied by, or None
    if that is yet to be estimated. A fixed spread that is too small does not lock the observations out.
    """
    misfits = _misfits(screened, forecast, seen, members, factors, ceiling)
    innovation, variance, count = misfits.innovation, misfits.variance, len(seen)
    buddies = Buddies(screened.grid, screened.batch.located.sites.positions, misfits.layers)
    for variable in np.unique(misfits.variables):
        rows = np.flatnonzero((misfits.variables == variable) & misfits.telling & (misfits.shape > 0))
        misfits.condemned[buddies.contradicted(rows, innovation, variance, misfits.shape)] = True

    verdict = check(_with_the_condemned(misfits, screened, forecast), threshold)
    outliers, sound, expected = verdict.outliers[:count], verdict.sound[:count], verdict.expected[:count]
    faulty = _faulty(outliers, screened, forecast)
    deviation = np.sqrt(expected + variance)
    unexplained = np.abs(innovation) / deviation
    if np.any(unexplained > K) and sound.mean() >= 1 - MANY_BAD:  # among many bad rows, buddies prove nothing
        possible = ~faulty & (~outliers | (innovation**2 <= threshold**2 * (misfits.most + variance)))
        shared = buddies.borne_out(possible * innovation / deviation)
        unexplained = (unexplained - shared) / np.maximum(shared, 1)
        spared = outliers & possible & (unexplained <= threshold)
        outliers, sound = outliers & ~spared, np.where(spared, 1.0, sound)
    return Checked(outliers | faulty, sound, sound * k_factor(unexplained * deviation, expected, variance))


def _misfits(
    screened: Screened, forecast: Array, seen: Floats, members: int, factors: Floats | None, ceiling: Floats
) -> Misfits:
    """A quiet spot among the members is no proof, so their variance is raised to the library's pattern."""
    located, usual = screened.batch.located, screened.usual
    innovation, layers = located.innovation(forecast), layers_of(located.sites, screened.grid)
    factor = np.zeros(len(seen)) if factors is None else factors[located.sites.variables]
    if usual is None:
        shape = np.maximum(seen, _layer_means(seen, layers) * min(_CHANCE_MEMBERS / members, 1))
        least, most, telling = factor * shape, ceiling, np.ones(len(seen), bool)
        otherwise = shape if factors is None else least
    else:
        shape = np.maximum(seen, usual.widest * ratio(_layer_means(seen, layers), _layer_means(usual.variance, layers)))
        stray = np.maximum(np.abs(usual.offset) - _USUAL_RANGE * np.sqrt(usual.variance), 0)
        homeward = innovation * usual.offset < 0  # a row that pulls a stray forecast back is believed
        least, most = np.maximum(factor * shape, stray**2 * homeward), np.maximum(ceiling, MARGIN * usual.widest)
        telling = ~(usual.resting & (innovation**2 < 4 * located.variance))
        otherwise = most / MARGIN if factors is None else least
    rows = innovation, located.variance, shape, least, most, otherwise, telling, np.zeros(len(seen), bool)
    return Misfits(*rows, located.sites.variables, layers)


def _with_the_condemned(misfits: Misfits, screened: Screened, forecast: Array) -> Misfits:
    """The rows that the library ruled out are added at the end: they show how thickly the bad ones lie."""
    first, usual = screened.first, screened.usual
    gone = screened.batch.owners[first.flags == Flag.USED] < 0
    if usual is None or screened.first_usual is None or not gone.any():
        return misfits
    there, sites, count = screened.first_usual[gone], first.sites[gone], len(screened.grid.variables)
    sizes = ratio(*(np.bincount(misfits.variables, own, count) for own in (misfits.shape, usual.widest)))
    shape, most = sizes[sites.variables] * there.widest, MARGIN * np.maximum(there.ceiling, there.widest)
    rows = first.innovation(forecast)[gone], first.variance[gone], shape, 0 * shape, most, most / MARGIN
    condemned = np.ones(len(shape), bool)
    more = Misfits(*rows, ~condemned, condemned, sites.variables, layers_of(sites, screened.grid))
    return Misfits(*map(np.concatenate, zip(vars(misfits).values(), vars(more).values(), strict=True)))


def _faulty(outliers: Booleans, screened: Screened, forecast: Array) -> Booleans:
    """The rows with a fault that many share, such as their units or their platform. Each fault draws a warning."""
    batch = screened.batch
    far = batch.to_given(outliers, True)[screened.first.flags == Flag.USED]
    if not far.any():
        return outliers
    given = screened.given(forecast)
    suspects, messages = blame(given, far, list(screened.grid.variables))
    for message in messages:
        warn(message)
    owners = batch.owners[given.rows[suspects]]
    return np.bincount(owners[owners >= 0], minlength=len(batch)) > 0


def _layer_means(values: Floats, layers: Indices) -> Floats:
    """For each row, the mean of `values` over the rows of its layer."""
    return ratio(np.bincount(layers, values), np.bincount(layers))[layers]
