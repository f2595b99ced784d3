"""The scatter check: do neighbours differ by more than their errors and a smooth error of the forecast allow?

Let V be the variance of some rows' innovations, D half the mean square difference between nearest neighbours, and c the
members' correlation there. With errors of variance R, D = R + (1 - c) (V - R) (Hollingsworth and Lönnberg 1986).
Where D is far more, either some rows share an offset, and are rejected, or the errors are raised to the R that fits.
Roughness that the forecast itself has, as after a cold start, is not held against the rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcanen.observations.qc.background_error import agrees_at_a_bound
from pcanen.observations.qc.neighbours import Neighbours
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Booleans, Floats, Indices, group_means, ratio
from pcanen.support.errors import warn

_FEWEST_ROWS, _FEWEST_ON_A_LAYER, _SAMPLE = 10, 30, 2000
_ROUGHER = 2.0  # the forecast's error may change this many times as much between neighbours as the members do
_UNDERSTATED = 2.0  # errors that are within this factor of their variance are left as they are
_BEYOND_CHANCE = 2.5  # standard errors
_LEAST_NOISE, _MOST_NOISE = 0.5, 0.95  # of V; less noise than that cannot spoil the forecast
_EXPLAINED = 0.8  # of D, by an offset; the best split of plain noise explains 0.64
_LEAST_SHARE = 0.1  # of the rows, that can outvote the others by agreeing with the forecast
_CUTS, _SWEEPS = 12, 6


def scatter_check(space: ObsSpace, threshold: float) -> ObsSpace:
    """Offsets are sought among all types that have no estimated bias, and errors within each type."""
    biased = np.array([obs_type.bias is not None for obs_type in space.obs_types.values()])[space.types]
    kinds, checked = biased * (1 + space.types), space
    if not (rough := list(_find_rough(space, kinds))) and len(space.obs_types) == 1:
        return space
    total, variance = space.background_variance + space.variance, space.variance.copy()
    for rows, neighbours, _ in rough:
        units = (np.ones(len(space)), np.sqrt(total))  # an offset may be a constant, or follow the local deviation
        found = (_find_offset_rows(space.innovation / unit, total / unit**2, rows, neighbours) for unit in units)
        checked = checked.reject(max(found, key=np.any), "scatter")

    for rows, _, noise in _find_rough(checked, space.types):
        if not noise:
            continue
        variance[rows] = np.maximum(variance[rows], noise * total[rows])
        name = list(space.obs_types)[space.types[rows[0]]]
        what = f"observations of type {name}" if name else "observations"
        warn(f"neighbouring {what} differ by far more than their stated errors, which were raised to fit")
    raised = replace(checked, variance=variance, background_variance=np.maximum(total - variance, 0))
    return checked.reduce_to(raised, np.arange(len(space)))


def _find_rough(space: ObsSpace, kinds: Indices) -> Iterator[tuple[Indices, Neighbours, float]]:
    """Each set of rows whose D is too great, with its R over B + R, or 0 to leave R. Sparse layers are pooled."""
    among = space.used & ~agrees_at_a_bound(space)
    neighbours, total = Neighbours(space, among, kinds), space.background_variance + space.variance
    layers = space.layers * (len(space.obs_types) + 1) + kinds
    pooled = -1 - (space.quantities * (len(space.obs_types) + 1) + kinds)
    labels = np.where(np.bincount(layers, among)[layers] >= _FEWEST_ON_A_LAYER, layers, pooled)
    order = np.flatnonzero(among)[np.argsort(labels[among], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        ones = rows[:: 1 + len(rows) // _SAMPLE]
        if len(ones) < _FEWEST_ROWS:
            continue
        others, exist = (column[:, 0] for column in neighbours.of(ones))
        ones, others = ones[exist], others[exist]
        scale = np.sqrt(total[ones] + total[others])
        steps, in_forecast = ((own[ones] - own[others]) / scale for own in (space.innovation, space.background))
        squares, forecasts_part = steps**2, -steps * in_forecast
        if len(ones) < _FEWEST_ROWS or not squares.any():
            continue
        first, second = (space.obs_anomalies[:, own].astype(np.float64) for own in (ones, others))
        apart = 1 - ratio(2 * np.sum(first * second, axis=0), np.sum(first**2 + second**2, axis=0)).mean()  # 1 - c
        mean = np.average(space.innovation[rows], weights=1 / total[rows])
        whole = np.mean((space.innovation[rows] - mean) ** 2 / total[rows])  # V
        stated = np.mean(space.variance[ones] / total[ones])
        allowed = _UNDERSTATED * stated + _ROUGHER * apart * max(whole - stated, 0)
        forecast_is_rough = forecasts_part.sum() > _BEYOND_CHANCE * np.linalg.norm(forecasts_part)
        between = np.mean(squares - forecast_is_rough * forecasts_part)  # D
        noise = (between - apart * whole) / max(1 - apart, 0.1)
        by_chance = 1 + _BEYOND_CHANCE * np.linalg.norm(squares) / squares.sum()
        if between > by_chance * allowed:
            yield rows, neighbours, min(noise, _MOST_NOISE * whole) if noise > _LEAST_NOISE * whole else 0


def _find_offset_rows(innovation: Floats, variance: Floats, rows: Indices, neighbours: Neighbours) -> Booleans:
    """If `rows` are two smooth fields an offset apart, those of the one that disagrees with the forecast.

    They are first cut in two by their innovations. Then each row joins the field that its neighbours put it nearer to
    (iterated conditional modes; Besag 1986).
    """
    near, exist = neighbours.of(rows)
    weights = exist / np.arange(1, near.shape[1] + 1) / variance[near]

    def departures(values: Array) -> Floats:
        return ratio(np.sum(weights * (1.0 * values[rows, None] - values[near]), axis=1), weights.sum(axis=1))

    def fit(higher: Booleans) -> tuple[float, Floats]:
        """The offset, and the departures from the neighbours that it leaves."""
        steps = departures(higher)
        offset = float(ratio(steps @ rough, steps @ steps))
        return offset, rough - offset * steps

    rough, cuts = departures(innovation), np.linspace(innovation[rows].min(), innovation[rows].max(), _CUTS)
    higher = min((innovation > cut for cut in cuts), key=lambda higher: np.square(fit(higher)[1]).sum())
    for sweep in range(_SWEEPS):
        (offset, left), turn = fit(higher), slice(sweep % 2, None, 2)  # neighbours that change together only swap
        higher[rows[turn]] = (left + offset * higher[rows] > offset / 2)[turn]

    offset, left = fit(higher)
    means = np.abs(group_means(higher[rows].astype(np.intp), innovation[rows]))
    is_far = np.zeros(len(innovation), bool)
    is_far[rows] = higher[rows] == means.argmax()
    has_offset = left @ left < (1 - _EXPLAINED) * (rough @ rough) and means.min() < offset / 3
    is_outvoted = is_far[rows].mean() <= 1 - _LEAST_SHARE and not neighbours.lie_together(rows, is_far)
    return is_far & has_offset & is_outvoted
