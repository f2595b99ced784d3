"""The climate of the forecast's season, which gives emulated members their first states and limits their spread."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from pcanen.ensemble.anomalies import find_varying
from pcanen.ensemble.library import Library, month_of
from pcanen.ensemble.store import Store, cell_by_cell, stretches
from pcanen.geometry.grid import Grid
from pcanen.methods.sources.mixtures import Picked
from pcanen.methods.sources.snapshots import differences
from pcanen.support.arrays import Array, Booleans, Indices, ratio
from pcanen.support.errors import warn
from pcanen.tiles.pieces import measure_spread

_STATES = 64  # on which the climate's variance is measured
_REGION = 5  # cells along each axis over which variances are averaged
_DOUBT = 0.5  # of a first forecast's departure from the climate
_SLOW = 64  # states of the library; a layer that has not half forgotten itself by then is drifting
_STRAY, _UNHEARD_OF = 3.0, 6.0  # times the other members' worst departure, and the climate's deviation


class SeasonalClimate:
    """A library with no dates has one season."""

    def __init__(self, grid: Grid, library: Library) -> None:
        self._grid, self._library = grid, library

    @cached_property
    def varies(self) -> Booleans:
        return find_varying(self._variance(None), self._grid)

    def draw(self, count: int, season: float | None, rng: np.random.Generator) -> Store:
        """The anomalies of `count` states from all over the season, or of mixtures if it has too few."""
        rows = self._library.rows_in_season(month_of(season), count)
        rows = np.unique(rows[((np.arange(count) + rng.random()) * len(rows) / count).astype(np.intp)])
        return make_up(self._read_anomalies(rng.permutation(rows)), count, rng)

    def draw_first(self, count: int, forecast: Array, season: float | None, rng: np.random.Generator) -> Store:
        """First members also differ by the forecast's own departure from the climate, which may be all error."""
        departure = self._depart_from_climate(forecast, self._spaced_rows(month_of(season), count))
        members = self.draw(count, season, rng)
        for member, share in zip(members, np.resize([_DOUBT, -_DOUBT], count), strict=True):
            for part, own in stretches(member, departure):
                part += share * own
        self._discount_drift(members, season)
        return members

    def _depart_from_climate(self, forecast: Array, rows: Indices) -> Array:
        total = np.zeros(self._grid.stacked_shape)
        for row in rows[:, None]:
            total += self._library.read(row)[0]
        fields = forecast, total.reshape(forecast.shape), self.varies & self._grid.wet.reshape(forecast.shape)
        return cell_by_cell(lambda state, summed, free: (state - summed / len(rows)) * free, *fields)

    def _discount_drift(self, members: Store, season: float | None) -> None:
        """Scale `members`, in place, so that a layer that drifts over the library keeps only the size of its changes.

        The deep sea may be far from its mean and yet all but right. The size of the whole is left to `spread`.
        """
        grid, library = self._grid, self._library
        firsts = differences(library, _SLOW).firsts
        if len(firsts) < 3 * _SLOW:
            return
        rows = _spaced(firsts, _STATES // 4)[:, None]
        squares = [_by_layer((library.read(row + _SLOW)[0] - library.read(row)[0]) ** 2) for row in rows]
        changes, own = np.mean(squares, axis=0) / 2, _by_layer(members.variance().reshape(grid.stacked_shape))
        factors = np.where(2 * changes < _by_layer(self._variance(season)), np.sqrt(ratio(changes, own)), 1)
        factors = ratio(factors, factors[own > 0].max(initial=0)).astype(np.float32)
        members.multiply(np.repeat(factors, grid.layer_size).reshape(grid.shape))

    def replace_blown_up(self, members: Store, control: Array, season: float | None, rng: np.random.Generator) -> int:
        """Overwrite the members that have blown up with the mean of the others, plus anomalies of the climate.

        A member is judged by the cell that is furthest from the `control`, since a blow-up starts in one place, and the
        update passes it to the rest. The other members set the limit, between the climate's mean and its wildest cell.
        """
        squares, peaks = np.array([self._measure_departure(member, control) for member in members]).swapaxes(0, 1)
        finite, variances = np.isfinite(squares).all(axis=1), self._variance(season).reshape(len(self._grid.wet), -1)
        climate = variances.mean(axis=1)
        usual = np.median(peaks[finite], axis=0) if finite.any() else 0
        most = np.clip(_STRAY**2 * usual, _UNHEARD_OF**2 * climate, _UNHEARD_OF**2 * variances.max(axis=1))
        sound = finite & ((peaks <= most) | (most == 0)).all(axis=1)
        if sound.all():
            return 0
        if 2 * sound.sum() < len(members):
            warn("most emulated members blew up, so all start afresh; train the emulator longer, or use method=enoi")
            sound[:] = False
        kept, lost = np.flatnonzero(sound).tolist(), np.flatnonzero(~sound).tolist()
        mean = members.take(kept).mean() if kept else control
        size = np.sqrt(min(np.median(ratio(squares[kept], climate)), 1)) if kept else 1.0
        for member, anomaly in zip(members.each(lost), self.draw(len(members), season, rng).each(lost), strict=True):
            member[...] = mean + size * anomaly
        return len(lost)

    def _measure_departure(self, member: Array, control: Array) -> Array:
        """The mean and the largest of its squares in each layer, (2, layers)."""
        fields = (field.reshape(len(self._grid.wet), -1) for field in (member, control, self.varies))
        with np.errstate(over="ignore", invalid="ignore"):
            each = (np.square((own - centre) * varies) for own, centre, varies in stretches(*fields))
            return np.hstack([(squares.mean(axis=1), squares.max(axis=1)) for squares in each])

    def limit(self, anomalies: Store, season: float | None) -> float:
        """Scale `anomalies` back, in place, in the regions where they vary more than the climate.

        Returns the share of the cells that were scaled. A layer that never varies in the library is not judged.
        """
        grid = self._grid
        anomalies.multiply(self.varies)
        factors = cell_by_cell(
            self._scale_back, anomalies.variance().reshape(grid.stacked_shape), self._variance(season)
        )
        outgrown = factors < 1
        if outgrown.any():
            anomalies.multiply(factors.reshape(grid.shape))
        return float(outgrown[grid.wet].mean())

    def _scale_back(self, variance: Array, climate: Array) -> Array:
        own, usual = self._smooth(variance), self._smooth(climate)
        return np.asarray(np.sqrt(np.where((own > usual) & (usual > 0), ratio(usual, own), 1), dtype=np.float32))

    def _variance(self, season: float | None) -> Array:
        """(layers, *horizontal). With no season it is that of the whole library."""
        month = month_of(season) if self._library.seasons is not None else None

        def measure() -> Array:
            spread = measure_spread(Picked(self._grid, self._library, self._spaced_rows(month, _STATES)))
            return cell_by_cell(lambda own: np.square(own, dtype=np.float32), spread.reshape(self._grid.stacked_shape))

        return self._library.remember("variance" if month is None else "seasonal variance", month, measure)

    def _spaced_rows(self, month: int | None, count: int) -> Indices:
        return _spaced(self._library.rows_in_season(month, count), count)

    def _read_anomalies(self, rows: Indices) -> Store:
        first, wet = self._library.read(rows[:1])[0], self._grid.wet  # taken off first, so a fixed cell is exactly zero
        states = ((self._library.read(row)[0] - first) * wet for row in rows[:, None])
        anomalies = Store.of(states, len(rows)).reshape(len(rows), *self._grid.shape)
        anomalies.centre()
        return anomalies

    def _smooth(self, fields: Array) -> Array:
        if self._grid.mesh:
            return fields
        modes = ["wrap" if axis.period else "nearest" for axis in self._grid.horizontal]
        return np.asarray(uniform_filter(fields.astype(np.float64), _REGION, mode=modes, axes=range(1, fields.ndim)))


def _spaced(rows: Indices, count: int) -> Indices:
    return np.unique(rows[np.linspace(0, len(rows) - 1, count).astype(np.intp)])


def _by_layer(fields: Array) -> Array:
    return np.asarray(fields.reshape(len(fields), -1).mean(axis=1, dtype=np.float64))


def make_up(anomalies: Store, count: int, rng: np.random.Generator) -> Store:
    """`anomalies`, made up to `count` with random mixtures of them that have the same covariance."""
    have = len(anomalies)
    if have == count:
        return anomalies
    weights = rng.standard_normal((count - have, have), np.float32) / math.sqrt(have - 1)
    return anomalies.across(lambda cells: np.concatenate([cells, weights @ cells]), count)
