"""`${standard:KEY}` in a config: that setting in the chosen model's own experiment."""

from operator import attrgetter
from typing import Any

from pcanen.models.standard import BY_MODEL, LORENZ96

_BY_TARGET = {
    f"{home}.{kind.__name__}": experiment
    for kind, experiment in BY_MODEL.items()
    for home in ("pcanen", kind.__module__)
}


def look_up_setting(config: Any, key: str) -> Any:
    return attrgetter(key)(_BY_TARGET.get(config.model["_target_"], LORENZ96))
