"""How much of the members' correlation between some rows and each layer of the state is real.

Its sign may change with direction, as that of pressure and wind does, so squares are averaged. With r^2 the mean square
over nearby pairs of a row and a cell, and n that of sampling noise alone, the best factor on one covariance is
1 - n / r^2 (Ménétrier et al. 2015). An increment sums those of many rows, whose noise partly cancels, so it gets

    f = 1 - (n / r^2)^2

For N independent members, n = 1 / (N - 1). A library's states are not independent, so n is measured, on pairs that are
far apart. f is 0 unless r^2 exceeds n beyond chance, by a test that allows for smooth fields (Clifford et al. 1989).
"""

from typing import NamedTuple

import numpy as np

from pcanen.support.arrays import Array, Booleans, Floats, ratio

_NEVER_NOISE = 0.5  # a greater r^2 is real even if distant pairs have it too, as with one pattern everywhere
_ROUNDING = 1e-6


class Targets(NamedTuple):
    """The members in some columns, (layers, columns, members), each cell of length 1 or 0, and their own r^2."""

    members: Array
    likeness: Array

    @classmethod
    def of(cls, members: Array) -> "Targets":
        return cls(members, np.square(members @ members.transpose(0, 2, 1)))


class Correlation(NamedTuple):
    """For each layer: r^2, and the factor on the covariance."""

    square: Floats
    factor: Floats


def standardise(members: Array) -> Array:
    """(members, ...) as (..., members), of length 1 along the members, or 0 where they have no spread."""
    members = members / np.where((largest := np.abs(members).max(axis=0)) > 0, largest, 1)
    members /= np.maximum(np.sqrt(np.einsum("m...,m...->...", members, members)), 1)
    return np.ascontiguousarray(np.moveaxis(members, 0, -1), np.float32)


def measure_correlation(
    rows: Array, nearby: list[Targets], others: Array, is_far: Booleans, chance: float
) -> Correlation:
    """The strongest of the correlations that `rows`, (rows, members), have with each of `nearby`.

    Args:
        nearby: each has one column for each row.
        others, is_far: members like those of `Targets`, and which of their columns are far from each row.
        chance: how often noise may pass the test.
    """
    from scipy.special import gammaincc  # slow to import

    distant = np.square(others.reshape(-1, rows.shape[1]) @ rows.T).reshape(len(others), -1)[:, is_far.ravel()]
    pairs = np.count_nonzero(distant, axis=1)
    noise = np.where(pairs, ratio(distant.sum(axis=1), pairs), 1 / (rows.shape[1] - 1)).clip(_ROUNDING)
    scatter = np.where(pairs > 1, ratio(np.einsum("lp,lp->l", distant, distant), pairs) / noise**2 - 1, 2)

    likeness, squares, factors = np.square(rows @ rows.T), [], []
    for targets in nearby:
        count = targets.likeness.diagonal(0, 1, 2) @ likeness.diagonal()
        independent = ratio(count**2, np.tensordot(targets.likeness, likeness))
        square = ratio(np.square(np.einsum("lkm,km->lk", targets.members, rows)).sum(axis=1), count)
        shape = independent / scatter.clip(_ROUNDING)  # of the gamma distribution that r^2 has by chance
        significant = (count > 0) & (gammaincc(shape, shape * square / noise) < chance)
        squares.append(square)
        factors.append(np.maximum(significant * (1 - ratio(noise, square) ** 2), 2 * (square / _NEVER_NOISE - 1)))
    return Correlation(np.max(squares, axis=0), np.max(factors, axis=0).clip(0, 1))
