"""What an observation operator is."""

from typing import Any, Protocol

from pcanen.observations.operators.linear import LinearOperator
from pcanen.support.arrays import Array, Booleans, Floats, Indices


class Operator(Protocol):
    """H: what each of some observations would measure in a given state."""

    def __len__(self) -> int:
        """The number of rows."""

    def __getitem__(self, rows: Any) -> "Operator":
        """The operator of some of the rows."""

    def __call__(self, states: Array) -> Floats:
        """H(x), (..., rows), of flat states (..., grid.size) that are zero in masked cells."""

    @property
    def linear(self) -> LinearOperator:
        """H as a matrix, which is empty in the `nonlinear` rows. A matrix lets members be read a piece at a time."""

    @property
    def nonlinear(self) -> Booleans:
        """The rows that no matrix gives."""

    def average(self, groups: Indices, shares: Floats, firsts: Indices) -> "Operator":
        """The operator of each group's mean, weighted by `shares`. `firsts` has each group's first row.

        The rows of a group weigh the same cells, in the same order, and a nonlinear row is alone in its group.
        """
