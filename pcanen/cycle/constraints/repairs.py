"""The one place where constraints are applied to the states that are written, and where their repairs are counted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcanen.cycle.constraints.bounds import Bounds, LearnedLimit
from pcanen.cycle.constraints.protocol import Constraint
from pcanen.cycle.constraints.seawater import Freezing
from pcanen.ensemble.store import Store, cell_by_cell
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array


@dataclass(eq=False)
class Repair:
    """What one kind of constraint did to one variable. `counts`, (levels, columns), is over members and times."""

    counts: Array
    largest: float = 0.0


@dataclass(frozen=True, eq=False)
class Repairs:
    """Each `Repair`, by its kind and its variable."""

    grid: Grid
    each: dict[tuple[str, str], Repair] = field(default_factory=dict)

    def add(self, kind: str, name: str, before: Store, state: Array) -> None:
        """Count where a variable of `state` differs from its levels `before`."""
        layers = self.grid.variables[name].tolist()
        for level, (old, new) in enumerate(zip(before, Store(state).each(layers), strict=True)):
            if (changed := new != old).any():
                if (kind, name) not in self.each:
                    self.each[kind, name] = Repair(Store.zeros((len(layers), len(new)), np.uint16).array)
                repair = self.each[kind, name]
                repair.counts[level] += changed
                repair.largest = max(repair.largest, float(np.abs(new[changed] - old[changed]).max()))

    def count(self, kind: str, name: str) -> int:
        return int(self.each[kind, name].counts.sum()) if (kind, name) in self.each else 0

    def summary(self) -> list[dict[str, Any]]:
        """`values` counts over all members, and `columns` those that have a repair in any."""
        return [
            {
                "kind": kind,
                "variable": name,
                "values": self.count(kind, name),
                "columns": int(repair.counts.any(axis=0).sum()),
                "of_columns": int(self.grid.surfaces[name].sea.sum()),
                "largest": repair.largest,
            }
            for (kind, name), repair in self.each.items()
        ]

    def as_state(self, kind: str) -> Array:
        """The counts of one kind of repair, in the grid's shape."""
        state = np.zeros((self.grid.stacked_shape[0], self.grid.layer_size), np.float32)
        for name, layers in self.grid.variables.items():
            if (kind, name) in self.each:
                state[layers] = self.each[kind, name].counts
        return state.reshape(self.grid.shape)


def repair_states(constraints: Sequence[Constraint], analyses: Store, forecasts: Store, grid: Grid) -> Repairs:
    """Repair `analyses`, a contiguous (members, times, *grid.shape), in place, by each constraint in turn."""
    repairs, flat = Repairs(grid), (-1, grid.layer_size)
    pairs = (pair for members in zip(analyses, forecasts, strict=True) for pair in zip(*members, strict=True))
    for states in pairs if constraints else ():
        analysis, forecast = (state.reshape(flat) for state in states)
        update = None  # the analysis before any repair
        for constraint in constraints:
            if isinstance(constraint, Bounds | LearnedLimit | Freezing) and constraint.is_met(analysis):
                continue
            update = cell_by_cell(np.copy, analysis) if update is None else update
            before = {name: Store(analysis).take(grid.variables[name].tolist()) for name in constraint.variables}
            constraint.repair(analysis, forecast, update)
            for name, levels in before.items():
                repairs.add(constraint.kind, name, levels, analysis)
    return repairs
