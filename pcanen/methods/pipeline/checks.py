"""Two checks of an observation: against all that the library has seen, and against the forecast's local error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.arrays import Booleans, Floats, Indices, ratio
from pcanen.methods.pipeline.climatology import Usual

K = 2.0  # the K-factor: no single row moves the state by more than this many deviations
_CHI_SQUARE_MEDIAN = 0.4549
_LEAST_ROWS = 5  # fewer cannot outvote a bad one
_LEAST_ON_A_LAYER = 10
MANY_BAD = 0.1  # beyond this share of rejected rows, others are taken to be hiding among the rest
_ROUNDS = 8


def implausible(innovation: Floats, variance: Floats, usual: Usual, threshold: float) -> Booleans:
    """Rows more than `threshold` of the library's deviations from both its mean and the forecast.

    No other row has a say, so any number of bad ones fail. A good row passes however poor the forecast is.
    """
    nearer = np.minimum(np.abs(innovation), np.abs(innovation + usual.offset))
    return nearer > threshold * np.sqrt(usual.widest + variance)


def stuck(values: Floats, innovation: Floats, variables: Indices, usual: Usual) -> Booleans:
    """Rows that repeat one value which is unusual where they are, while the other rows vary and fit far better.

    A dry day or full ice cover repeats too, but is what the library expects there.
    """
    found, deviation = np.zeros(len(values), bool), np.sqrt(usual.variance)
    for variable in np.flatnonzero(np.bincount(variables) >= 3 * _LEAST_ROWS):
        own = variables == variable
        distinct, counts = np.unique(values[own], return_counts=True)
        if len(counts) <= _LEAST_ROWS or counts.max() < max(5 * np.sort(counts)[-2], 2 * _LEAST_ROWS, own.sum() / 5):
            continue
        same = own & (values == distinct[counts.argmax()])
        unusual = np.mean(np.abs(innovation + usual.offset)[same] > deviation[same]) > 0.75
        misses = ratio(np.abs(innovation), deviation)
        found |= same & (unusual and np.median(misses[same]) > 2 * np.median(misses[own & ~same]))
    return found


@dataclass(frozen=True, eq=False)
class Misfits:
    """Innovations and what to judge them by, one entry a row.

    Attributes:
        variance: of the observation's error, R.
        shape: the forecast's error variance, B, up to a factor for each variable.
        least, most: bounds on B. With too few rows to find the factor, B is `otherwise`.
        telling: whether the row says anything of the factor.
        condemned: whether the row is already rejected, and only counts toward how many are bad.
    """

    innovation: Floats
    variance: Floats
    shape: Floats
    least: Floats
    most: Floats
    otherwise: Floats
    telling: Booleans
    condemned: Booleans
    variables: Indices
    layers: Indices

    def __getitem__(self, rows: Any) -> "Misfits":
        return replace(self, **{name: own[rows] for name, own in vars(self).items()})

    def bounded(self, expected: Floats) -> Floats:
        return np.maximum(np.minimum(expected, self.most), self.least)


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each row: whether it is rejected, the chance that it is sound, and the B that it was judged by."""

    outliers: Booleans
    sound: Floats
    expected: Floats


def check(misfits: Misfits, threshold: float) -> Verdict:
    """Reject rows with d^2 > threshold^2 (B + R), where B is sized so that the sound rows agree with it."""
    count = len(misfits.innovation)
    outliers, sound, expected = np.zeros(count, bool), np.ones(count), np.zeros(count)
    for variable in np.unique(misfits.variables):
        rows = misfits.variables == variable
        own = misfits if rows.all() else misfits[rows]
        expected[rows] = _expected(own, threshold)
        outliers[rows], sound[rows] = _judged(own, expected[rows], threshold)
    return Verdict(outliers, sound, expected)


def k_factor(innovation: Floats, expected: Floats, variance: Floats) -> Floats:
    """The share of its gain that each row keeps: (B + R) / sqrt((B + R)^2 + B e / K^2).

    This is the K-factor of Sakov and Sandery (2017), with e = d^2 - K^2 (B + R), if positive, in place of d^2.
    So a row within K deviations keeps all its weight, and none moves the state by more than K sqrt(B).
    """
    total = expected + variance
    excess = np.maximum(innovation**2 / total - K**2, 0)
    return (1 + expected / total * excess / K**2) ** -0.5


def softened(variance: Floats, forecast_variance: Floats, share: Floats) -> Floats:
    """The R that gives a row `share` of its gain B / (B + R)."""
    return variance + (forecast_variance + variance) * (1 / np.maximum(share, 1e-6) - 1)


def _judged(misfits: Misfits, expected: Floats, threshold: float) -> tuple[Booleans, Floats]:
    """The outliers, and each row's chance of being sound.

    Where many rows are bad, they are taken to lie as thickly inside the threshold as they do in any stretch beyond it.
    """
    distance = np.abs(misfits.innovation) / np.sqrt(expected + misfits.variance)
    outliers = (distance > threshold) | misfits.condemned
    if outliers.mean() <= MANY_BAD:
        return outliers, np.where(outliers, 0.0, 1.0)
    beyond = np.maximum(np.sort(distance[outliers]) - threshold, threshold)
    bad_density = np.max(np.arange(1, len(beyond) + 1) / (2 * beyond))
    good_count = max(np.sum(~outliers) - 2 * threshold * bad_density, np.sum(~outliers) / 2)
    good_density = good_count * np.exp(-(np.minimum(distance, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
    return outliers, ratio(good_density, good_density + bad_density) * ~outliers


def _expected(misfits: Misfits, threshold: float) -> Floats:
    """B for one variable's rows. The factor comes from a median, taken again without the rows that it rejects."""
    shape, variance, squares = misfits.shape, misfits.variance, misfits.innovation**2
    telling = np.flatnonzero(misfits.telling & ~misfits.condemned & (shape > 0))
    if len(telling) < _LEAST_ROWS:
        return misfits.bounded(misfits.otherwise)
    implied = ratio(squares / _CHI_SQUARE_MEDIAN - variance, shape)
    telling = telling[np.argsort(implied[telling])]
    say = np.minimum(shape / shape[telling].mean(), 1)  # a quiet place shows little but the observation's error
    undetectable = np.median(variance[telling] / shape[telling]) / 4

    polluted = misfits.condemned.mean() > MANY_BAD and misfits.condemned.sum() > 1
    doubt = 1 if polluted else 1 + 20 / len(telling)  # a median of few good rows may be far too low

    def median(rows: Indices, sound: Floats) -> float:
        votes = np.cumsum(say[rows] * sound[rows])
        return doubt * max(implied[rows[np.searchsorted(votes, votes[-1] / 2)]], undetectable)

    sound, factor = np.ones(len(shape)), np.inf
    for _ in range(_ROUNDS):
        before, factor = factor, median(telling, sound)
        if factor > 0.98 * before:
            break
        sound = _judged(misfits, misfits.bounded(factor * shape), threshold)[1]

    # Real errors have heavier tails than a median allows for, and a level may be worse forecast than the rest.
    weight = sound[telling] / (variance[telling] + factor * shape[telling].mean()) ** 2
    mean = ratio(weight @ (squares - variance)[telling], weight @ shape[telling])
    factors = np.full(misfits.layers.max() + 1, max(factor, float(mean)))
    crowded = np.flatnonzero(np.bincount(misfits.layers[telling]) >= _LEAST_ON_A_LAYER)
    if np.ptp(misfits.layers) and np.mean(sound == 0) < 0.5:
        for layer in crowded:
            rows = telling[misfits.layers[telling] == layer]
            factors[layer] = max(factors[layer], float(np.median(implied[rows])))
    return misfits.bounded(factors[misfits.layers] * shape)
