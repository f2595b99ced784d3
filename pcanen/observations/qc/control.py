"""Which checks run, and in what order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pcanen.observations.qc.background import background_check
from pcanen.observations.qc.background_error import estimate_background_variance
from pcanen.observations.qc.blacklist import blacklist_check
from pcanen.observations.qc.buddy import buddy_check
from pcanen.observations.qc.gross import gross_check
from pcanen.observations.qc.robust_weight import robust_weight
from pcanen.observations.qc.scatter import scatter_check
from pcanen.observations.space import ObsSpace
from pcanen.support.errors import PcanenError, positive
from pcanen.support.settings import import_named

Check = Callable[[ObsSpace, float], ObsSpace]  # the number is `outlier_threshold`
CHECKS: dict[str, Check] = {  # in the order in which they run
    "gross": gross_check,
    "background": background_check,
    "buddy": buddy_check,
    "scatter": scatter_check,
    "blacklist": blacklist_check,
    "robust_weight": robust_weight,
}


@dataclass(frozen=True)
class QualityControl:
    """`checks`, in their order, at `threshold` deviations. With no threshold, none runs."""

    threshold: float | None
    checks: tuple[Check, ...]

    @classmethod
    def from_settings(cls, outlier_threshold: Any, checks: Any) -> "QualityControl":
        """`checks` lists built-in checks by name, and a user's own as functions or as `module.function`.

        A user's checks run after the built-in ones that reject, and before the robust weight.
        """
        checks = list(CHECKS) if checks is None else checks
        if isinstance(checks, str) or not isinstance(checks, Sequence):
            raise PcanenError(f"checks must list some of {', '.join(CHECKS)}, as in [gross,background], not {checks!r}")
        built_in = [check for name, check in CHECKS.items() if name in checks]
        added = [_find_check(check) for check in checks if not (isinstance(check, str) and check in CHECKS)]
        ordered = sorted(built_in + added, key=lambda check: check is robust_weight)
        if outlier_threshold is None:
            if added:
                raise PcanenError("no check runs with outlier_threshold=null; give a threshold, such as 5")
            return cls(None, ())
        return cls(positive("outlier_threshold", outlier_threshold), tuple(ordered))

    def check_values(self, space: ObsSpace) -> ObsSpace:
        """The check that needs no members. It runs before superobs are made, so that a wild row spoils no other."""
        if self.threshold is None or gross_check not in self.checks:
            return space
        return gross_check(space, self.threshold)

    def check_innovations(self, space: ObsSpace, *, spread_is_known: bool) -> ObsSpace:
        """The other checks, on a space whose `background_variance` is the method's own."""
        if self.threshold is None or not len(space):
            return space
        space = estimate_background_variance(space, spread_is_known=spread_is_known)
        for check in self.checks:
            if check is not gross_check:
                space = check(space, self.threshold)
                if not isinstance(space, ObsSpace):
                    raise PcanenError(f"a check must return the observation space, not {type(space).__name__}")
        return space


def _find_check(check: Any) -> Check:
    found = import_named("checks", check) if isinstance(check, str) and "." in check else check
    if not callable(found):
        raise PcanenError(f"checks has {check!r}; give some of {', '.join(CHECKS)}, or your own as module.function")
    return found
