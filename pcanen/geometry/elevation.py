"""One vertical coordinate for all of a grid's variables, in which vertical distance is measured."""

from collections.abc import Mapping

from pcanen.geometry.description import KINDS
from pcanen.geometry.levels import Levels
from pcanen.support.arrays import Array


class Elevation:
    """The grid's own vertical axis or, where levels follow the terrain, their depth, height or pressure.

    Attributes:
        units: of that coordinate, and so of a vertical radius.
        varies: whether any variable's levels differ between columns.
        fields: by variable, its levels in that coordinate, (levels, 1 or its own cells). A variable is
            left out if it has no levels, or none that compare with the others'.
        factors: by variable, the factor from its own axis to that coordinate, where one factor does it.
    """

    def __init__(self, verticals: Mapping[str, Levels], name: str) -> None:
        self.units, self.varies = "", False
        self.fields: dict[str, Array] = {}
        self.factors: dict[str, float] = {}
        if not verticals:
            return

        def rank(levels: Levels) -> tuple[bool, bool, bool]:
            varies = any(field.shape[1] > 1 for field in levels.known.values())
            return len(levels.axis.values) > 1, varies, levels.vertical.name == name

        reference = max(verticals.values(), key=rank)
        kind = next(iter(reference.known), "")
        following = rank(reference)[1]
        unit = 1.0 if following else reference.scale(kind)
        self.units = KINDS[kind] if following else reference.vertical.units
        for variable, levels in verticals.items():
            measured = levels.measured(kind)
            same_axis = levels.vertical.name == reference.vertical.name or not (levels.known or reference.known)
            if same_axis and not (following and measured is not None):
                if not following:
                    self.fields[variable], self.factors[variable] = levels.axis.values[:, None], 1.0
            elif measured is not None and unit is not None:
                self.fields[variable] = measured if unit == 1 else measured / unit
                if (scale := levels.scale(kind)) is not None:
                    self.factors[variable] = scale / unit
        self.varies = any(field.shape[1] > 1 for field in self.fields.values())
