"""An observation operator in which some rows are given by a user's function of the state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError, floats


@dataclass(frozen=True, eq=False)
class StateFunction:
    """`function` gives `count` values of one state. Row k of the operator is value `picks[k]`, unless that is -1."""

    function: Callable[[Array], Any]
    count: int
    picks: Indices

    def evaluate(self, state: Array, grid: Grid) -> Floats:
        """The picked values, of one flat state."""
        name = getattr(self.function, "__name__", "")
        given = np.array(grid.restore(state.reshape(grid.shape)), np.float64)
        values = np.atleast_1d(floats(f"the result of the operator {name}", self.function(given)))
        if values.shape != (self.count,):
            raise PcanenError(
                f"the operator {name} gave shape {values.shape} for {self.count} observations; return one value each"
            )
        return values[self.picks[self.picks >= 0]]


@dataclass(frozen=True, eq=False)
class NonlinearOperator:
    """Each row is given by `linear` or by one of `functions`."""

    grid: Grid
    linear: LinearOperator
    functions: tuple[StateFunction, ...]

    def __len__(self) -> int:
        return len(self.linear)

    def __getitem__(self, rows: Any) -> "NonlinearOperator":
        return NonlinearOperator(self.grid, self.linear[rows], self._functions_of(rows))

    def __call__(self, states: Array) -> Floats:
        flat = states.reshape(-1, self.grid.size)
        out = self.linear(flat)
        for function in self.functions:
            rows = np.flatnonzero(function.picks >= 0)
            for member, state in enumerate(flat):
                out[member, rows] = function.evaluate(state, self.grid)
        return out.reshape(*states.shape[:-1], len(self))

    @property
    def nonlinear(self) -> Booleans:
        rows = np.zeros(len(self), bool)
        for function in self.functions:
            rows |= function.picks >= 0
        return rows

    def average(self, groups: Indices, shares: Floats, firsts: Indices) -> "NonlinearOperator":
        return NonlinearOperator(self.grid, self.linear.average(groups, shares, firsts), self._functions_of(firsts))

    def _functions_of(self, rows: Any) -> tuple[StateFunction, ...]:
        functions = (replace(function, picks=function.picks[rows]) for function in self.functions)
        return tuple(function for function in functions if (function.picks >= 0).any())
