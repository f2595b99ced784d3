"""Codes that are stored as floats, such as a type of surface. No value lies between two of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.observations.operators.placing import place
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.units import known, same_units


@dataclass(frozen=True, eq=False)
class Code:
    """It is left as forecast."""

    name: str
    layers: slice

    kind = "code"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        analysis[self.layers] = forecast[self.layers]

    def describe(self) -> str:
        return f"{self.name} is a code, and is left as forecast"


def find_codes(names: Sequence[str], evidence: Evidence, observations: Observations) -> list[str]:
    """Those of `names` that look like codes, and are neither observed nor amounts by their description."""
    codes = [name for name in names if _looks_like_a_code(name, evidence)]
    if not codes:
        return []
    observed = place(observations, evidence.grid).locations.variables
    return [name for name in codes if list(evidence.grid.variables).index(name) not in observed]


def _looks_like_a_code(name: str, evidence: Evidence) -> bool:
    """Whether a variable has no physical units, and holds only whole numbers, of more than one value."""
    units = evidence.file.units(name)
    if known(units) and not same_units(units, "1"):
        return False
    if evidence.natural_limits(name)[0] == 0:
        return False
    if not _are_whole(evidence.forecasts[:, evidence.layers(name)].member(0)):
        return False
    sample = evidence.sample(name)[:, evidence.wet(name)]
    return _are_whole(sample) and np.ptp(sample) > 0


def _are_whole(values: Array) -> bool:
    """From 2^23 up, every single-precision number is whole, and that says nothing."""
    return bool(np.all(values == np.round(values)) and np.abs(values).max(initial=0) < 2**23)
