"""Judging a library's states by their tallies: which are blank, holed, blown up, or in other units.

Each function takes the `rows` to judge, and perhaps the forecast's values at the tally's sampled cells.
"""

import copy
import math

import numpy as np

from pcanen.files.tally import Tally
from pcanen.support.arrays import Array, Booleans, Floats, Indices

_FEWEST_TO_JUDGE = 5
_MOST_HOLED = 0.2  # the share of the states that may be left out for their gaps
_LARGE_HOLE = 0.9  # of the usual number of cells
_GAP = 5.0  # the jump in size that sets states apart
_GAP_IN_BURSTS = 50.0  # the same for rain, ice or plankton
_PEAK_GAP = 8.0  # the same for the peaks of such states, where they cover the usual area
_FEWEST_PEAKS = 12
_OTHER_SIZE = 2.5  # the least factor by which other units change a state's numbers


def describe_mismatch(tally: Tally, rows: Indices, forecast: Array) -> str | None:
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


def find_blank_states(tally: Tally) -> dict[int, str]:
    """The states that have no data, or under half of what is usual."""
    if not tally.present.any():
        return {}
    usual = np.median(tally.present[tally.present > 0])
    rows = np.flatnonzero(tally.present < usual / 2).tolist()
    return {row: "is mostly missing" if tally.present[row] else "is missing everywhere" for row in rows}


def find_holed_states(tally: Tally, rows: Indices) -> dict[int, str]:
    """The few states that lack cells which the others have. Kept, they would take those cells out of the analysis.

    If many states have gaps, as under clouds or on tidal flats, only the few with large ones are left out.
    """
    present = tally.present[rows]
    for share in (1.0, _LARGE_HOLE) if len(rows) >= _FEWEST_TO_JUDGE else ():
        usual = np.median(present)
        holed = rows[present < share * usual]
        if len(holed) <= _MOST_HOLED * len(rows):
            return {int(row): f"lacks {usual - tally.present[row]:.0f} cells that the others have" for row in holed}
    return {}


def unwrap_angles(tally: Tally, forecast: Array | None, turn: float) -> tuple[Tally, Array | None]:
    """Both with their angles moved by whole turns to near the states' mean, so that crossing north is no jump."""
    are_angles = (tally.lowest >= -0.501 * turn) & (tally.highest <= 1.001 * turn)
    are_angles &= np.isfinite(tally.sample).any(axis=1)
    resultants = np.nansum(np.exp(2j * np.pi / turn * tally.sample[are_angles]), axis=0)
    overall = np.angle(resultants.sum()) % (2 * np.pi)
    mean = (overall + np.angle(resultants * np.exp(-1j * overall))) * turn / (2 * np.pi)

    def unwrap(angles: Array) -> Array:
        return angles - turn * np.round((angles - mean) / turn)

    moved = copy.deepcopy(tally)
    moved.sample[are_angles] = sample = unwrap(tally.sample[are_angles])
    moved.lowest[are_angles], moved.highest[are_angles] = np.nanmin(sample, axis=1), np.nanmax(sample, axis=1)
    return moved, None if forecast is None else unwrap(forecast)


def find_outlying_states(tally: Tally, rows: Indices, forecast_sample: Array | None) -> dict[int, str]:
    """The states among `rows` that stand far apart from the rest, in their extremes or throughout.

    The states are ranked by their extremes, and by their distance from the median state. Those above a jump of `_GAP`
    in either ranking are faulty, and so is a flat field. Rain, ice and plankton come in bursts and need a wider jump,
    so such a state in other units may pass.
    """
    complete = np.isfinite(tally.sample[rows]).all(axis=0)
    sample = tally.sample[rows][:, complete]
    varies = np.ptp(sample, axis=0) > 0 if len(rows) >= _FEWEST_TO_JUDGE else np.zeros(0, bool)
    if 1 < len(rows) < _FEWEST_TO_JUDGE and forecast_sample is not None:
        return _find_far_from_forecast(tally, rows, forecast_sample)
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


def _find_far_from_forecast(tally: Tally, rows: Indices, forecast: Array) -> dict[int, str]:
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
