"""`weight=auto`: the share of each part of a blended covariance, from the innovations.

Innovations d have covariance S = R + sum_k a_k C_k, where C_k is part k's localized covariance at the
observations. Their variances alone hardly tell the parts apart, but the products of neighbours do. Each
cycle adds one step of Fisher scoring for the a_k (Rao's MINQUE) to running sums:

    information_kl = tr(S^-1 C_k S^-1 C_l) / 2
    evidence_k = (d' S^-1 C_k S^-1 d - tr(S^-1 C_k S^-1 R)) / 2

so that information @ a = evidence in expectation. Only a few blocks of neighbours are used, so the cost
does not grow with the number of observations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcanen.arrays import Array, Floats, Indices
from pcanen.errors import PcanenError, finite
from pcanen.geometry.localization import Localization
from pcanen.geometry.sites import Sites
from pcanen.kernels.runtime import one_blas_thread
from pcanen.observations.table import Located

Weight = float | str
_BLOCK_ROWS, _BLOCKS = 80, 8
_REMEMBERED = 15_000  # observations
_FIRST_GUESS = 0.4
_GUESS_INFORMATION = 5.0  # it counts as a measurement with a deviation of 0.45
_LIMITS = 0.02, 0.98  # no part is ever switched off for good
_GROSS = 4.0  # deviations
_CHI_SQUARE_MEDIAN, _MEDIAN_NOISE = 0.4549, 2.33  # the second is the median's relative deviation times sqrt(count)
_MISFITS = 2.0 ** np.array(sorted(range(-8, 17), key=abs))


def checked_weight(weight: Any) -> Weight:
    if isinstance(weight, str) and weight == "auto":
        return weight
    if isinstance(weight, str) or not 0 <= finite("weight", weight) <= 1:
        raise PcanenError(f"weight must be auto or a number from 0 to 1, not {weight!r}")
    return float(weight)


def shares_of(weights: Sequence[float]) -> Floats:
    """The parts' shares, when each weight splits what is left between one part and all that follow it."""
    left = np.cumprod([1.0, *weights])
    return np.asarray(left - np.append(left[1:], 0))


def current_weights(given: Sequence[Weight], memory: dict[str, Array]) -> list[float]:
    """`given`, with each auto replaced by what the sums in `memory` say."""
    guesses = [_FIRST_GUESS if isinstance(weight, str) else weight for weight in given]
    if "auto" not in given or not _has_sums(memory, len(given) + 1):
        return guesses
    from scipy.optimize import nnls

    information = memory["weight_information"] + _GUESS_INFORMATION * np.eye(len(given) + 1)
    evidence = memory["weight_evidence"] + _GUESS_INFORMATION * shares_of(guesses)
    root = np.linalg.cholesky(information)
    sizes = nnls(root.T, np.linalg.solve(root, evidence))[0]
    from_here_on = np.cumsum(sizes[::-1])[::-1]
    return [
        float(np.clip(rest / whole, *_LIMITS)) if weight == "auto" and whole > 0 else guess
        for weight, guess, whole, rest in zip(given, guesses, from_here_on, from_here_on[1:], strict=False)
    ]


def learn(
    parts: Sequence[Array],
    shares: Floats,
    *,
    forecast: Array,
    located: Located,
    localization: Localization,
    rng: np.random.Generator,
    memory: dict[str, Array],
) -> None:
    """Add this cycle's innovations to the sums in `memory`.

    `parts` are anomalies (members, *shape), all of one size, and `shares` is how they are now blended.
    """
    if len(located) == 0:
        return
    points = _in_radii(located.sites, localization)
    blocks = _neighbours(points, rng)
    rows = np.concatenate(blocks)
    block_of = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])

    sites, error = located.sites[rows], np.sqrt(located.variance[rows])
    innovation = (located.values[rows] - sites.observe(forecast.ravel())) / error
    seen = [sites.observe(part.reshape(len(part), -1)) / (error * np.sqrt(len(part) - 1)) for part in parts]
    variance = shares @ np.array([np.square(members).sum(axis=0) for members in seen])
    misfit = _misfit(innovation, variance)
    sound = innovation**2 <= _GROSS**2 * (misfit * variance + 1)

    information, evidence = np.zeros((len(parts), len(parts))), np.zeros(len(parts))
    if _has_sums(memory, len(parts)):
        kept = np.exp(-len(rows) / _REMEMBERED)
        information, evidence = kept * memory["weight_information"], kept * memory["weight_evidence"]
    with one_blas_thread():
        for block in range(len(blocks)):
            own = np.flatnonzero(sound & (block_of == block))
            taper = _taper(points[rows[own]], sites.levels[own] / localization.vertical_radius)
            covariances = np.array([misfit * taper * (members[:, own].T @ members[:, own]) for members in seen])
            more_information, more_evidence = _scoring_step(covariances, shares, innovation[own])
            information += more_information
            evidence += more_evidence
    memory["weight_information"], memory["weight_evidence"] = information, evidence


def _has_sums(memory: dict[str, Array], parts: int) -> bool:
    return len(memory.get("weight_evidence", ())) == parts


def _scoring_step(covariances: Floats, shares: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """The information and the evidence of one block, in units in which R is the identity."""
    inverse = np.linalg.inv(np.eye(len(innovation)) + np.tensordot(shares, covariances, 1))
    whitened = inverse @ covariances
    weighted = inverse @ innovation
    information = np.einsum("kij,lji->kl", whitened, whitened) / 2
    evidence = (covariances @ weighted @ weighted - np.einsum("kij,ij->k", whitened, inverse)) / 2
    return information, evidence


def _misfit(innovation: Floats, variance: Floats) -> float:
    """The power of two nearest 1 by which `variance` explains the median innovation, as after a cold start."""
    ratios = np.median(innovation**2 / (_MISFITS[:, None] * variance + 1), axis=1) / _CHI_SQUARE_MEDIAN
    surprise = np.abs(np.log(np.maximum(ratios, 1e-300))) * np.sqrt(len(innovation)) / _MEDIAN_NOISE
    return float(_MISFITS[np.maximum(surprise, max(3.0, surprise.min() + 1)).argmin()])


def _in_radii(sites: Sites, localization: Localization) -> Floats:
    return np.asarray(localization.grid.metric.embedded(sites.positions) / localization.radius)


def _taper(points: Floats, levels: Floats) -> Floats:
    """A Gaussian between all pairs. A row without a level is put at the top, so that the matrix stays positive."""
    top = levels[np.isfinite(levels)].min(initial=0.0)
    places = np.column_stack([points, np.where(np.isfinite(levels), levels, top)])
    return np.asarray(np.exp(-sum(np.subtract.outer(axis, axis) ** 2 for axis in places.T) / 2))


def _neighbours(points: Floats, rng: np.random.Generator) -> list[Indices]:
    """A few small blocks of nearby rows: halve each block along its longest side, and keep some at random."""
    blocks = [np.arange(len(points))]
    while max(map(len, blocks)) > _BLOCK_ROWS:
        halves = []
        for block in blocks:
            longest = np.ptp(points[block], axis=0).argmax()
            halves += np.array_split(block[np.argsort(points[block, longest], kind="stable")], 2)
        blocks = [halves[index] for index in rng.permutation(len(halves))[:_BLOCKS]]
    return blocks
