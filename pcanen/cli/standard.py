"""`${standard:KEY}` in a config: that setting in the chosen model's own experiment."""

from operator import attrgetter
from typing import Any

from pcanen.experiments.standard import DOUBLE_GYRE, LORENZ96

_GYRE_TARGETS = ("pcanen.DoubleGyre", "pcanen.models.double_gyre.DoubleGyre")


def setting(config: Any, key: str) -> Any:
    return attrgetter(key)(DOUBLE_GYRE if config.model["_target_"] in _GYRE_TARGETS else LORENZ96)
