"""How much of a correction of the forecast to apply: as much as the innovations have borne out.

If the correction s is right, the innovations d of the uncorrected forecast have the expectation H s. So its share
is the regression of d on H s over past cycles, shrunk towards zero, and kept from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, group_means

_PRIOR_INFORMATION = 4.0  # a share of 0, with a deviation of 0.5
_MOST_INFORMATION = 2.0  # of one cycle, since neighbouring innovations are not independent
_RETAINED = 0.99  # of the sums, from cycle to cycle


@dataclass(frozen=True)
class CorrectionState(Stored):
    """The running sums of d H s / S and of (H s)^2 / S, where S is the innovations' variance."""

    correction_evidence: float = 0.0
    correction_information: float = 0.0

    @property
    def share(self) -> float:
        return float(np.clip(self.correction_evidence / (self.correction_information + _PRIOR_INFORMATION), 0, 1))


def borne_out(change: Array, space: ObsSpace, memory: Memory, prefix: str) -> float:
    """The share of a `change` to the forecast, by this cycle's innovations and by those that `memory` has seen."""
    state = CorrectionState.load(memory, prefix) or CorrectionState()
    state = weigh_correction(space, space.operator.linear(change.ravel()), state)
    state.store(memory, prefix)
    return state.share


def weigh_correction(space: ObsSpace, at_rows: Floats, state: CorrectionState) -> CorrectionState:
    """Add this cycle to the sums. `at_rows` is H s, and `space` has the uncorrected forecast."""
    used = space.used
    innovation, correction, quantities = space.innovation[used], at_rows[used], space.quantities[used]
    variance = np.maximum(space.variance[used], group_means(quantities, innovation**2)[quantities])
    evidence = float(innovation @ (correction / variance))
    information = float(correction @ (correction / variance))
    weight = _MOST_INFORMATION / max(information, _MOST_INFORMATION)
    return CorrectionState(
        _RETAINED * state.correction_evidence + weight * evidence,
        _RETAINED * state.correction_information + weight * information,
    )
