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
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.geometry.localization import Localization
from pcanen.kernels.runtime import one_blas_thread
from pcanen.methods.adaptive.blocks import gaussian_taper, neighbourhoods
from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.methods.adaptive.spread import BEYOND_CHANCE
from pcanen.observations.qc.background_error import CHI_SQUARE_MEDIAN
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats, ratio
from pcanen.support.errors import PcanenError, finite

Weight = float | str
_BLOCK_ROWS, _BLOCKS = 80, 8
_REMEMBERED = 15_000  # observations
_GUESS_INFORMATION = 5.0  # the first guess, of equal shares, counts as a measurement with a deviation of 0.45
_DISTRUST = 0.3, 0.7  # where it starts, and where it is whole
_BETWEEN_LAYERS = 0.05  # a usual mean square of the errors' correlations between two layers


@dataclass(frozen=True)
class WeightState(Stored):
    """The running sums."""

    weight_information: Floats
    weight_evidence: Floats


def check_weight(weight: Any) -> Weight:
    if isinstance(weight, str) and weight == "auto":
        return weight
    if isinstance(weight, str) or not 0 <= finite("weight", weight) <= 1:
        raise PcanenError(f"weight must be auto or a number from 0 to 1, not {weight!r}")
    return float(weight)


def shares_of(weights: Sequence[float] | Floats) -> Floats:
    """The parts' shares, when each weight splits what is left between one part and all that follow it."""
    left = np.cumprod([1.0, *weights])
    return np.asarray(left - np.append(left[1:], 0))


def current_weights(given: Sequence[Weight], state: WeightState | None) -> list[float]:
    """`given`, with each auto replaced by what the sums in `state` say."""
    guesses = [0.5 if isinstance(weight, str) else weight for weight in given]
    if "auto" not in given or state is None or len(state.weight_evidence) != len(given) + 1:
        return guesses
    from scipy.optimize import nnls

    information = state.weight_information + _GUESS_INFORMATION * np.eye(len(given) + 1)
    evidence = state.weight_evidence + _GUESS_INFORMATION * shares_of(guesses)
    root = np.linalg.cholesky(information)
    sizes = nnls(root.T, np.linalg.solve(root, evidence))[0]
    from_here_on = np.cumsum(sizes[::-1])[::-1]
    return [
        float(rest / whole) if weight == "auto" and whole > 0 else guess
        for weight, guess, whole, rest in zip(given, guesses, from_here_on, from_here_on[1:], strict=False)
    ]


def distrust(missed: float) -> float:
    """The static share beside emulated members, which miss that share of a step's change or of the error's variance."""
    return float(np.interp(missed, _DISTRUST, [0, 1]))


def least_source_share(forecasts: int) -> float:
    """The least share that the source of a hybrid keeps, in a state of several layers.

    The innovations judge only the covariances between observed values. Those with other levels and variables are
    mostly weak, and N forecasts give a correlation c with a noise of variance 1 / (N - 1). The share of them that
    leaves the least error is (N - 1) c^2 / (1 + (N - 1) c^2) (Ledoit and Wolf 2004). With more, their noise adds up
    in a slow layer, such as the deep sea's salinity.
    """
    return 1 / (1 + (forecasts - 1) * _BETWEEN_LAYERS)


def choose_weights(
    given: Sequence[Weight],
    parts: Sequence[Floats],
    space: ObsSpace,
    localization: Localization,
    memory: Memory,
    rng: np.random.Generator,
) -> list[float]:
    """`given`, with each auto replaced by what this cycle and the earlier ones say."""
    state = WeightState.load(memory)
    state = estimate_weights(parts, shares_of(current_weights(given, state)), space, localization, state, rng)
    if state is not None:
        state.store(memory)
    return current_weights(given, state)


def estimate_weights(
    parts: Sequence[Floats],
    shares: Floats,
    space: ObsSpace,
    localization: Localization,
    state: WeightState | None,
    rng: np.random.Generator,
) -> WeightState | None:
    """Add this cycle's innovations to the sums in `state`.

    `parts` are the HA of ensembles that are all of one size, and `shares` is how they are now blended.
    """
    used = np.flatnonzero(space.used)
    if not len(used):
        return state
    blocks = neighbourhoods(space.locations[used], localization, _BLOCK_ROWS, (_BLOCKS, rng))
    rows = used[np.concatenate(blocks)]
    block_of = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])

    error = np.sqrt(space.variance[rows])
    innovation = space.innovation[rows] / error
    scaled = [part[:, rows] / (error * np.sqrt(len(part) - 1)) for part in parts]
    variance = shares @ np.array([np.square(members).sum(axis=0) for members in scaled])
    excess = np.median(innovation**2) / CHI_SQUARE_MEDIAN - 1
    misfit = max(float(ratio(np.asarray(excess), variance.mean())), 1)  # above 1 after a cold start
    sound = innovation**2 <= BEYOND_CHANCE**2 * (misfit * variance + 1)

    information, evidence = np.zeros((len(parts), len(parts))), np.zeros(len(parts))
    if state is not None and len(state.weight_evidence) == len(parts):
        retained = np.exp(-len(rows) / _REMEMBERED)
        information, evidence = retained * state.weight_information, retained * state.weight_evidence
    with one_blas_thread():
        for block in range(len(blocks)):
            inside = np.flatnonzero(sound & (block_of == block))
            taper = gaussian_taper(space.locations[rows[inside]], localization)
            covariances = np.array([misfit * taper * (part[:, inside].T @ part[:, inside]) for part in scaled])
            more_information, more_evidence = _scoring_step(covariances, shares, innovation[inside])
            information += more_information
            evidence += more_evidence
    return WeightState(information, evidence)


def _scoring_step(covariances: Floats, shares: Floats, innovation: Floats) -> tuple[Floats, Floats]:
    """The information and the evidence of one block, in units in which R is the identity."""
    inverse = np.linalg.inv(np.eye(len(innovation)) + np.tensordot(shares, covariances, 1))
    whitened = inverse @ covariances
    weighted = inverse @ innovation
    information = np.einsum("kij,lji->kl", whitened, whitened) / 2
    evidence = (covariances @ weighted @ weighted - np.einsum("kij,ij->k", whitened, inverse)) / 2
    return information, evidence
