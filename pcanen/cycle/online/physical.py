"""The rules of an analysis in memory, from the names and units of the grid's layers and from the states."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.rules import Rules, find_rules
from pcanen.cycle.constraints.statements import UNBOUNDED, parse_statements
from pcanen.cycle.constraints.transforms import Transforms
from pcanen.ensemble.store import Store
from pcanen.files.cf.limits import limits_of
from pcanen.methods.method import Method
from pcanen.models.grids import ModelGrid
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array


def find_rules_in_memory(
    method: Method, forecasts: Array, observations: Observations, bounds: Mapping[str, Any] | None
) -> Rules:
    """The rules that files get, but no change of variable. No built-in model has a bounded field.

    One forecast with no library shows too little to learn a rule from.
    """
    grid = method.grid
    if isinstance(grid, ModelGrid) and bounds is None:
        return Rules(Transforms(grid), ())
    evidence = Evidence(grid, Store(forecasts.reshape(len(forecasts), -1, grid.layer_size)), method.library)
    implied = {}
    for name in grid.variables:
        if math.isfinite((natural := evidence.natural_limits(name))[0]):
            implied[name] = limits_of(natural, evidence.forecasts.array[0, evidence.layers(name)])
    implied = {name: ends for name, ends in implied.items() if ends != UNBOUNDED}
    statements = parse_statements({"learn": method.library is not None or len(forecasts) > 1}, str)
    return replace(find_rules(evidence, statements, implied, observations, bounds=bounds), transforms=Transforms(grid))
