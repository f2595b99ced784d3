"""What an update is: from the prior and the observation space to the posterior."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from pcanen.ensemble.anomalies import Anomalies, Variances
from pcanen.geometry.localization import Localization
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError, warn


@dataclass(frozen=True, eq=False)
class Prior:
    """The background and its ensemble.

    Attributes:
        mean: the state to update, zero on land.
        anomalies: the members less their mean.
        factors: what each variable's variance is to be multiplied by, if not 1. The space's HA already has them.
        obs_anomalies: HA, if the method has applied H to its members itself.
        variances: the members' size, if the method has measured it.
        shift: what the method has added to the forecasts' mean to get `mean`, if anything.
        carried: how many of the members, from the first on, the next cycle needs, if not all.
        forecasts: the true forecasts' own anomalies, where they are the first part of a blend.
        details: what is reported in `Analysis.details`.
    """

    mean: Array
    anomalies: Anomalies
    factors: Floats | None = None
    obs_anomalies: Array | None = None
    variances: Variances | None = None
    shift: Array | None = None
    carried: int | None = None
    forecasts: Anomalies | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Posterior(NamedTuple):
    """The analysis. `spread` is that of all the members, and `anomalies` has those that were kept, if any."""

    mean: Array
    anomalies: Array
    spread: Array
    details: dict[str, Any]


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
