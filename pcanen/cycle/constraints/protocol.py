"""What a constraint is."""

from typing import Protocol

from pcanen.support.arrays import Array


class Constraint(Protocol):
    """A rule that a state must obey. States are (layers, columns), with zeros on land.

    An analysis that equals its forecast is left alone, so a repair never acts where the update did not. Only the
    ranges of the setting `bounds` always hold.
    """

    @property
    def kind(self) -> str:
        """The word under which its repairs are counted."""

    @property
    def variables(self) -> tuple[str, ...]:
        """Those that a repair may change."""

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        """Change `analysis` in place until it obeys. `update` is the analysis as it was before any repair."""

    def describe(self) -> str:
        """The rule in a few words, for the summary."""
