"""The ensembles that a method's covariance is made of, and where each lies among the members of an analysis."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.methods.adaptive.hybrid_weight import Weight
from pcanen.methods.adaptive.memory import Memory
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.sources.protocol import Context, Draw, Source, carries_members, draw_from
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array

FORECASTS = "forecasts"  # the name of the true forecasts' part


@dataclass(frozen=True)
class Part:
    """`members` from `source`. `weight` is the share of this part and all later ones, against the part before.

    A part with no name is a method's only one, and has the whole of its analysis and its memory.
    """

    name: str
    source: Source
    members: int
    weight: Weight = "auto"

    def draw(
        self, mean: Array, background: Background, space: ObsSpace, context: Context, grid: Grid, *, tiled: bool
    ) -> Draw:
        """Call the source as if it were the only one: it finds its own members and its own memory in the context."""
        if not self.name:
            return draw_from(self.source, mean, background, space, context, grid, tiled=tiled)
        prefix = f"{self.name}."
        keys = [key for key in context.memory if key.startswith(prefix)]
        memory = {key.removeprefix(prefix): context.memory.pop(key) for key in keys}
        previous = context.previous
        if previous is not None:
            slot = Slot.load(previous.memory, self.name) if carries_members(self.source) else None
            members = previous.members[:0] if slot is None else slot.members_of(previous)
            previous = replace(previous, members=members, memory=dict(memory))
        count = min(self.members, getattr(self.source, "distinct_members", self.members))
        alone = replace(context, members=count, previous=previous, memory=memory)
        draw = draw_from(self.source, mean, background, space, alone, grid, tiled=tiled)
        context.memory.update({prefix + key: value for key, value in memory.items()})
        return draw


class Slot(NamedTuple):
    """Where a part's members are in the joined ensemble, and what they were multiplied by for their share."""

    start: int
    stop: int
    scale: float

    @classmethod
    def load(cls, memory: Memory, name: str) -> "Slot | None":
        if f"rows_of_{name}" not in memory:
            return None
        start, stop = memory[f"rows_of_{name}"].tolist()
        return cls(start, stop, float(memory[f"scale_of_{name}"]))

    def store(self, memory: Memory, name: str) -> None:
        memory[f"rows_of_{name}"], memory[f"scale_of_{name}"] = np.array([self.start, self.stop]), np.array(self.scale)

    def members_of(self, analysis: Analysis) -> Store:
        """The part's anomalies after the update, as they would be with the whole covariance to themselves."""
        members, scale = analysis.members[self.start : self.stop], np.float32(self.scale)
        return members if scale == 1 else members.map(lambda batch: batch / scale)
