"""How much of a correction of the forecast to apply: as much as the innovations have borne out.

If the correction s is right, the innovations d of the uncorrected forecast have the expectation H s. So its share
is the regression of d on H s over past cycles, shrunk towards zero, and kept from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from pcanen.methods.adaptive.memory import Memory, Stored
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, group_means, totals

_PRIOR_INFORMATION = 4.0  # a share of 0, with a deviation of 0.5
_MOST_INFORMATION = 2.0  # of one cycle, since neighbouring innovations are not independent
_RETAINED = 0.99  # of the sums, from cycle to cycle


@dataclass(frozen=True)
class CorrectionState(Stored):
    """The running sums of d H s / S and of (H s)^2 / S, where S is the innovations' variance: in all, or by layer."""

    correction_evidence: Floats | float = 0.0
    correction_information: Floats | float = 0.0

    @property
    def share(self) -> Floats:
        return np.asarray(np.clip(self.correction_evidence / (self.correction_information + _PRIOR_INFORMATION), 0, 1))


def borne_out(change: Array, space: ObsSpace, memory: Memory, prefix: str, *, by_layer: bool = False) -> Floats:
    """The share of a `change` to the forecast, by this cycle's innovations and by those that `memory` has seen."""
    state = CorrectionState.load(memory, prefix) or CorrectionState()
    state = weigh_correction(space, space.operator.linear(change.ravel()), state, by_layer=by_layer)
    state.store(memory, prefix)
    return state.share


def weigh_correction(
    space: ObsSpace, at_rows: Floats, state: CorrectionState, *, by_layer: bool = False
) -> CorrectionState:
    """Add this cycle to the sums. `at_rows` is H s, and `space` has the uncorrected forecast."""
    used, grid = space.used, space.grid
    innovation, correction = space.innovation[used], at_rows[used]
    alike = (space.layers if by_layer else space.quantities)[used]
    variance = np.maximum(space.variance[used], group_means(alike, innovation**2)[alike])

    def add_up(terms: Floats) -> Floats:
        return totals(space.locations.cells[used] // grid.layer_size, terms, len(grid.wet)) if by_layer else terms.sum()

    evidence, information = add_up(innovation * correction / variance), add_up(correction**2 / variance)
    weight = _MOST_INFORMATION / np.maximum(information, _MOST_INFORMATION)
    return CorrectionState(
        _RETAINED * state.correction_evidence + weight * evidence,
        _RETAINED * state.correction_information + weight * information,
    )
