"""`spread=auto` for members that are carried from cycle to cycle, and how far those members are trusted.

Carried members bring their own size, which in a good filter is known far better than one cycle's innovations can
tell it. So the factor on their variance is a Bayesian estimate (Anderson 2007): the inflation that they have
usually needed, moved towards today's measurement as far as its noise allows.

Two signs show that the members do not move as the errors do. They may need much more or much less inflation, cycle
after cycle, as with a wrong model. Or the emulator may miss much of what the true forecast did. Multiplying such
members would breed whatever the observations cannot see. So static ones take a share of the covariance, and
replace a share of the members themselves, which is additive inflation (Hamill and Whitaker 2005).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcanen.methods.adaptive.memory import Stored
from pcanen.methods.adaptive.spread import measure_factors
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Floats

_FIRST_INFLATION, _USUAL_LIMITS = 1.04, (0.4, 2.5)
# Some of the error is of shapes that the members lack. Inflating to cover it only swells those that they have.
_UNREPRESENTED = 1.4  # the error's variance at the observations, over the members'
_FORGETTING = 0.03  # the share of the way that the usual inflation goes back to the first in a cycle
_COMMON_DEVIATION, _SEPARATE_DEVIATION = 0.15, 0.1  # of a cycle's factor from the usual, and of a variable's from it
_FASTEST_LEARNING, _LARGEST_STEP = 0.1, 0.5  # of the usual inflation; the step is in its logarithm
_LEAST_FACTOR = 0.5  # unless static members would be sized smaller still
_SURPRISE_RETAINED, _BEYOND_CHANCE = 0.8, 3.0  # from cycle to cycle; and in deviations
_ODD_INFLATION = 0.15, 0.5  # where trust starts to fall, and is gone: in the logarithm of the usual inflation
_ODD_EMULATOR = 0.2, 0.6  # and in the share of the forecast's change that the emulator misses
_ODD_AREA = 0.015, 0.05  # and in the share of the columns that the guard has lately taken over
_MOST_REFRESHED, _MOST_STATIC = 0.5, 0.8


@dataclass(frozen=True)
class CarriedState(Stored):
    """The factor on their variance that the members have usually needed, and by how much they lately needed more.

    `surprise` is a running sum of unit variance.
    """

    usual_inflation: float
    surprise: float = 0.0

    @classmethod
    def first(cls) -> "CarriedState":
        return cls(_FIRST_INFLATION)


class Distrust(NamedTuple):
    """The share of the members' variance that static ones replace in a cycle, and their least share of the covariance.

    The innovations cannot judge the second by themselves, since bad members cause errors of their own shape.
    """

    refreshed: float = 0.0
    static: float = 0.0

    @classmethod
    def of(cls, state: CarriedState, unexplained: float, guarded: float) -> "Distrust":
        by_size = float(np.interp(abs(np.log(state.usual_inflation)), _ODD_INFLATION, [0, 1]))
        by_motion = float(max(np.interp(unexplained, _ODD_EMULATOR, [0, 1]), np.interp(guarded, _ODD_AREA, [0, 1])))
        return cls(_MOST_REFRESHED * max(by_size, by_motion), max(_MOST_STATIC * by_size, by_motion))


def estimate_carried_factors(space: ObsSpace, static: Floats, state: CarriedState) -> tuple[Floats, CarriedState]:
    """The factor on each variable's variance, with a last one for the rows of none, and the new state.

    `static` are the factors that members with no size of their own would get.
    """
    usual = state.usual_inflation
    measured, information = measure_factors(space, _UNREPRESENTED * usual)
    measured, information = measured / _UNREPRESENTED, information * _UNREPRESENTED**2
    if not (total := information.sum()):
        return np.ones(len(measured)), state
    pooled = measured @ information / total
    deviations = np.clip((pooled - usual) * np.sqrt(total), -_BEYOND_CHANCE, 2 * _BEYOND_CHANCE)
    surprise = float(_SURPRISE_RETAINED * state.surprise + np.sqrt(1 - _SURPRISE_RETAINED**2) * deviations)
    # Members that have collapsed look certain of their size, so it is the surprise that widens the prior.
    doubt = total * (usual * _COMMON_DEVIATION) ** 2 + max(max(surprise, 0) ** 2 / _BEYOND_CHANCE**2 - 1, 0)
    gain = doubt / (1 + doubt)
    if pooled < 0 and gain < 0.5:  # no size explains that, so it is chance, or overstated errors
        return np.full(len(measured), usual), CarriedState(usual, surprise)

    least = np.minimum(static, _LEAST_FACTOR)
    common = max(usual + gain * (pooled - usual), least.min(), 1e-30)
    doubts = information * (common * _SEPARATE_DEVIATION) ** 2
    factors = np.maximum(common + doubts / (1 + doubts) * (measured - pooled), least)
    step = np.clip(np.log(common / usual), -_LARGEST_STEP, _LARGEST_STEP)
    learning = min(gain / 2, _FASTEST_LEARNING)  # slow enough not to overshoot, since the members keep each factor
    usual *= np.exp(learning * step) * (_FIRST_INFLATION / usual) ** _FORGETTING
    return factors, CarriedState(float(np.clip(usual, *_USUAL_LIMITS)), surprise)
