"""One pass over a library, which finds its land, its static fields, and its blank or broken states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcanen.arrays import Array, Booleans, Floats, Indices
from pcanen.files.stored import StoredStates
from pcanen.progress import track

_PIECE_VALUES, _CHUNKED_PIECE_VALUES = 2**20, 2**24  # of one state, read at once
_BATCH_VALUES = 2**26  # between steps of the progress bar
_SAMPLE_CELLS, _SAMPLE_VALUES = 4000, 2**21  # kept of each variable: of each state, and in all
_FEWEST_TO_JUDGE = 5
_FEWEST_PEAKS, _PEAK_GAP = 12, 8.0
_OTHER_SIZE = 2.5  # the least factor by which other units change a state's numbers
_GAP, _GAP_IN_BURSTS = 5.0, 50.0  # the jump in size that sets states apart


class Tally:
    """What the pass keeps of one variable, whose block has `shape`.

    Attributes:
        missing, zeros: for each cell, in how many states it is so. `offsets` are what a change of units makes of zero.
        present, lowest, highest: for each state, how many cells have data, and their extremes.
        sample: (states, cells), the values at the flat indices `sampled`.
        changes: whether any state differs from the first.
    """

    def __init__(self, shape: tuple[int, ...], count: int, offsets: Sequence[float] = ()) -> None:
        self.offsets = offsets
        size, counter = math.prod(shape), np.min_scalar_type(count)
        self.shape, self.changes = shape, False
        self.missing, self.zeros = np.zeros(shape, counter), np.zeros(shape, counter)
        self.present = np.zeros(count, np.intp)
        self.lowest, self.highest = np.full(count, np.nan), np.full(count, np.nan)
        kept = min(size, _SAMPLE_CELLS, max(64, _SAMPLE_VALUES // count))
        self.sampled = (
            np.unique((np.arange(kept) * 0.6180339887 % 1 * size).astype(np.intp)) if kept < size else np.arange(size)
        )
        self.sample = np.full((count, len(self.sampled)), np.nan)
        self._first: dict[int, Array] = {}

    def is_zero(self, values: Array) -> Booleans:
        zeros = values == 0
        for offset in self.offsets:
            zeros |= values == offset
        return zeros

    def pieces(self, chunked: bool) -> list[slice]:
        step = max(1, (_CHUNKED_PIECE_VALUES if chunked else _PIECE_VALUES) // math.prod(self.shape[1:]))
        return [slice(start, start + step) for start in range(0, self.shape[0], step)]

    def add(self, rows: Indices, levels: slice, values: Array) -> None:
        """Count `values`, (len(rows), levels, *horizontal), with NaN where missing."""
        flat = values.reshape(len(rows), -1)
        lowest, absent = flat.min(axis=1), np.zeros(len(rows), np.intp)
        if np.isnan(lowest).any():
            gaps = np.isnan(values)
            self.missing[levels] += gaps.sum(axis=0, dtype=self.missing.dtype)
            lowest, absent = np.fmin.reduce(flat, axis=1), np.array([np.count_nonzero(state) for state in gaps])
        highest = np.fmax.reduce(flat, axis=1)
        if (self.offsets or ((lowest <= 0) & (highest >= 0)).any()) and (zeros := self.is_zero(values)).any():
            self.zeros[levels] += zeros.sum(axis=0, dtype=self.zeros.dtype)
        self.present[rows] += flat.shape[1] - absent
        self.lowest[rows], self.highest[rows] = np.fmin(self.lowest[rows], lowest), np.fmax(self.highest[rows], highest)
        places = self.sampled - levels.start * math.prod(self.shape[1:])
        inside = np.flatnonzero((places >= 0) & (places < flat.shape[1]))
        self.sample[rows[:, None], inside] = flat[:, places[inside]]
        for state in () if self.changes else flat[~np.isnan(highest)]:
            if not np.array_equal(self._first.setdefault(levels.start, state), state, equal_nan=True):
                self.changes, self._first = True, {}
                break

    def remove(self, levels: slice, values: Array) -> None:
        """Take states out of the counts of each cell."""
        self.missing[levels] -= np.isnan(values).sum(axis=0, dtype=self.missing.dtype)
        self.zeros[levels] -= self.is_zero(values).sum(axis=0, dtype=self.zeros.dtype)


@dataclass(frozen=True, eq=False)
class Survey:
    """The tallies of the `kept` rows, and for each other row the variable that shows its fault and what that is.

    `unlike` tells of each variable whose numbers are not of the forecast's size in any state.
    """

    tallies: dict[str, Tally]
    kept: Indices
    faults: dict[int, tuple[str, str]]
    unlike: dict[str, str]


def survey_library(states: StoredStates, forecast: Array | None = None) -> Survey:
    """Read every state once, and those with faults again. A `forecast` shows which of two groups is the sound one."""
    count = len(states)
    tallies = {}
    for name, cells in states.cells.items():
        offsets = {file.vector.fields[name].conversion[1] for file in states.series[name].files} - {0}
        tallies[name] = Tally(tuple(cut.stop - (cut.start or 0) for cut in cells), count, sorted(offsets))
    batch = max(1, _BATCH_VALUES // math.prod(states.shape))
    for start in track(range(0, count, batch), "Checking the library"):
        rows = np.arange(start, min(start + batch, count))
        for name, tally in tallies.items():
            for levels in tally.pieces(states.whole_layers):
                for places, values in states.blocks(name, rows, (levels,)):
                    tally.add(rows[places], levels, values)

    faults: dict[int, tuple[str, str]] = {}
    for name, tally in tallies.items():
        faults = {row: (name, fault) for row, fault in _find_blank_states(tally).items()} | faults
    for name, tally in tallies.items():
        sound = np.setdiff1d(np.arange(count), list(faults))
        forecast_sample = None if forecast is None else forecast[states.cells[name]].flat[tally.sampled]
        faults = {
            row: (name, fault) for row, fault in _find_outlying_states(tally, sound, forecast_sample).items()
        } | faults
    for name, tally in tallies.items() if faults else ():
        for levels in tally.pieces(states.whole_layers):
            for _, values in states.blocks(name, np.array(sorted(faults)), (levels,)):
                tally.remove(levels, values)
    kept, unlike = np.setdiff1d(np.arange(count), list(faults)), {}
    for name, tally in tallies.items():
        if forecast is not None and (
            numbers := _describe_mismatch(tally, kept, forecast[states.cells[name]].flat[tally.sampled])
        ):
            unlike[name] = numbers
    return Survey(tallies, kept, dict(sorted(faults.items())), unlike)


def _describe_mismatch(tally: Tally, rows: Indices, forecast: Array) -> str | None:
    """How a whole library differs from the forecast, if it is far off or far larger. Anomalies about zero are fine."""
    sample = tally.sample[rows]
    compared = np.isfinite(sample).all(axis=0) & np.isfinite(forecast) & (forecast != 0)
    if len(rows) < _FEWEST_TO_JUDGE or not compared.any():
        return None
    sample, forecast = sample[:, compared], forecast[compared].astype(np.float64)
    anomalies = abs(sample.mean()) < sample.std()
    apart = max(sample.min() - forecast.max(), forecast.min() - sample.max())
    far_off = not anomalies and apart > 3 * max(np.ptp(sample), np.ptp(forecast))
    larger = np.abs(sample).max(axis=1).min() > _GAP**2 * np.abs(forecast).max()
    numbers = f"runs from {sample.min():.4g} to {sample.max():.4g} where the forecast's runs from"
    return f"{numbers} {forecast.min():.4g} to {forecast.max():.4g}" if far_off or larger else None


def _find_blank_states(tally: Tally) -> dict[int, str]:
    """The states that have no data, or under half of what is usual."""
    if not tally.present.any():
        return {}
    usual = np.median(tally.present[tally.present > 0])
    rows = np.flatnonzero(tally.present < usual / 2).tolist()
    return {row: "is mostly missing" if tally.present[row] else "is missing everywhere" for row in rows}


def _find_outlying_states(tally: Tally, rows: Indices, forecast_sample: Array | None) -> dict[int, str]:
    """The states among `rows` that stand far apart from the rest, in their extremes or throughout."""
    complete = np.isfinite(tally.sample[rows]).all(axis=0)
    sample = tally.sample[rows][:, complete]
    varies = np.ptp(sample, axis=0) > 0 if len(rows) >= _FEWEST_TO_JUDGE else np.zeros(0, bool)
    if 1 < len(rows) < _FEWEST_TO_JUDGE and forecast_sample is not None:
        return _far_from_forecast(tally, rows, forecast_sample)
    if not varies.any():
        return {}
    sample, lowest, highest = sample[:, varies], tally.lowest[rows], tally.highest[rows]
    usual = np.quantile(sample, 0.5, axis=0, method="lower")
    bursts = _comes_in_bursts(sample)
    gap = _GAP_IN_BURSTS if bursts else _GAP
    middle = np.median(usual)
    if forecast_sample is not None and np.isfinite(forecast_sample[complete][varies]).any():
        middles = np.median(sample, axis=1)
        middle = middles[np.abs(middles - np.nanmedian(forecast_sample[complete][varies])).argmin()]

    extreme = _beyond_gap(np.maximum(highest - middle, middle - lowest), gap, least_kept=0.75 if bursts else 0.2)
    distant = _beyond_gap(np.sqrt(np.square(sample - usual).mean(axis=1)), gap, least_kept=0.75)
    spans = highest - lowest
    sizes = np.maximum(np.abs(lowest), np.abs(highest))
    if extreme.mean() <= 0.25:
        sound = ~(extreme | distant)
    else:  # so many may be another season or another run, unless their numbers are of another size
        size = np.median(sizes[~extreme])
        sound = ~extreme | ((sizes > size / _OTHER_SIZE) & (sizes < size * _OTHER_SIZE))
    if bursts:
        sound &= (lowest > -np.quantile(highest, 0.75)) | (np.quantile(lowest, 0.25) < 0) | (lowest >= 0)
        sound &= ~_has_rescaled_peak(highest, np.count_nonzero(sample > sample.min(), axis=1))
    else:
        sound &= spans >= np.median(spans[sound]) / _GAP_IN_BURSTS  # not a flat field
    typical = f"{np.median(lowest[sound]):.4g} to {np.median(highest[sound]):.4g}"
    return {
        int(rows[at]): f"runs from {lowest[at]:.4g} to {highest[at]:.4g} and is far from the others, which run from "
        f"{typical}: it blew up, or is in other units"
        for at in np.flatnonzero(~sound)
    }


def _far_from_forecast(tally: Tally, rows: Indices, forecast: Array) -> dict[int, str]:
    """Of too few states to judge one another, those far larger than the forecast and the rest, or far from both."""
    known = forecast[np.isfinite(forecast)].astype(np.float64)
    if not known.size:
        return {}
    lowest, highest, middle = tally.lowest[rows], tally.highest[rows], np.median(known)
    sizes = np.maximum(highest - middle, middle - lowest)
    usual = max(np.quantile(sizes, 0.5, method="lower"), np.ptp(known))
    return {
        int(rows[at]): f"runs from {lowest[at]:.4g} to {highest[at]:.4g} and is far from the forecast and the "
        "others: it blew up, or is in other units"
        for at in np.flatnonzero((sizes > _GAP**2 * usual) & (usual > 0))
    }


def _has_rescaled_peak(peaks: Floats, wet: Indices) -> Booleans:
    """The states of rain or ice that cover as many cells as the others, yet whose peak is of another order.

    A dry day or a storm changes the cover too. The jump must be wider than the whole range of the others' peaks.
    """
    usual = (peaks > 0) & (wet > np.median(wet) / 2) & (wet < np.median(wet) * 2)
    ordered = np.sort(peaks[usual])
    odd = np.zeros(len(peaks), bool)
    if len(ordered) < _FEWEST_TO_JUDGE:
        return odd
    jumps = ordered[1:] / ordered[:-1]
    at = int(jumps.argmax()) + 1
    rest = max(ordered[:at], ordered[at:], key=len)
    sure = len(ordered) >= _FEWEST_PEAKS or rest[-1] < 1.5 * rest[0]  # ice is at its ceiling somewhere on most days
    if sure and len(rest) >= 0.75 * len(ordered) and jumps.max() > max(_PEAK_GAP, rest[-1] / rest[0]):
        odd = usual & ((peaks < rest[0]) | (peaks > rest[-1]))
    return odd


def _comes_in_bursts(sample: Floats) -> bool:
    """Whether values rest at a floor, as rain and ice do, or are positive and vary by factors, as plankton does."""
    at_floor = np.count_nonzero(sample == sample.min(axis=0), axis=0) - 1
    ordered = np.sort(sample, axis=0)
    low, middle = ordered[1], ordered[(len(sample) + 1) // 2]
    patchy = np.mean(sample.max(axis=1) > 2 * sample.min(axis=1)) > 0.5
    by_factors = patchy and np.mean(low >= 0) > 0.95 and np.mean(middle > 1.5 * low) > 0.25
    return bool(at_floor.mean() > 0.2 * len(sample) or by_factors)


def _beyond_gap(sizes: Floats, gap: float, least_kept: float) -> Booleans:
    """Which `sizes` are above a jump by a factor of `gap`, or are far above the median as a run is that blows up."""
    ordered = np.sort(sizes[sizes > 0])
    if len(ordered) < _FEWEST_TO_JUDGE:
        return np.zeros(len(sizes), bool)
    first = max(math.floor(least_kept * len(ordered)), 3)
    jumps = np.flatnonzero(ordered[first:] > gap * ordered[first - 1 : -1])
    limit = ordered[first + jumps[0]] if jumps.size else math.inf
    return (sizes >= limit) | (sizes > gap**2 * max(np.median(ordered), ordered[first - 1]))
