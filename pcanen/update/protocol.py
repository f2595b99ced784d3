"""What an update is: from the prior and the observation space to the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pcanen.ensemble.anomalies import Anomalies
from pcanen.ensemble.store import Store
from pcanen.geometry.localization import Localization
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, warn
from pcanen.update.gain_factors import GainFactors


@dataclass(frozen=True, eq=False)
class Prior:
    """The background and its ensemble.

    Attributes:
        mean: the state to update, zero on land.
        anomalies: the members less their mean.
        scales, pattern: if the members are not yet of their size, what each layer is to be multiplied by, and then
            the variance of each column. The space's HA already has both.
        others: further ensembles that get the same weights, such as the same members at an earlier time. Each has the
            leading members, and the rest count as zero.
        gain_factors: multiply each cell's gain, in all of them.
    """

    mean: Array
    anomalies: Anomalies
    scales: Floats | None = None
    pattern: Array | None = None
    others: Sequence[Anomalies] = ()
    gain_factors: GainFactors | None = None

    def scale_field(self, fields: Array) -> Array:
        """`fields`, (..., *grid.shape), scaled as the members are to be. With no change, there is no copy."""
        if self.pattern is None and (self.scales is None or (self.scales == 1).all()):
            return fields
        shape, scales = self.anomalies.grid.stacked_shape, np.ones(1) if self.scales is None else self.scales
        factors = scales.astype(fields.dtype).reshape(-1, *[1] * (len(shape) - 1))
        if self.pattern is not None:
            factors = factors * np.sqrt(self.pattern, dtype=fields.dtype)
        return np.asarray(fields.reshape(-1, *shape) * factors).reshape(fields.shape)


class Change(NamedTuple):
    """What an update makes of an ensemble: its mean's `increment`, and its new anomalies with their `spread`."""

    increment: Array
    members: Store
    spread: Array


class Posterior(NamedTuple):
    """The analysis. `spread` is that of all the members, and `members` has the anomalies of those that were kept.

    `others` has an entry for each of the prior's.
    """

    mean: Array
    members: Store
    spread: Array
    details: dict[str, Any]
    others: Sequence[Change] = ()


class Update(Protocol):
    def __call__(self, prior: Prior, space: ObsSpace, localization: Localization, keep: int) -> Posterior:
        """Assimilate every row of `space`. At least the first `keep` members' anomalies are returned."""


def check_localization(localization: Any) -> Localization:
    if not isinstance(localization, Localization):
        raise PcanenError(f"localization must be a pcanen.Localization, not {type(localization).__name__}")
    return localization


def warn_of_no_update(space: ObsSpace) -> None:
    cause = "the ensemble has no spread" if len(space) else "no observation is usable"
    warn(f"{cause}, so the analysis is the forecast")
