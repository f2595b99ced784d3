"""The members of earlier analyses, as more ensembles for today's weights (Evensen and van Leeuwen 2000).

Only members that a model or an emulator has moved since have a covariance through time. Static members, and the noise
and the inflation that were added on the way, have none, so the earlier members get no part of those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, InMemory, Joined, split_off_mean
from pcanen.ensemble.store import Store
from pcanen.geometry.grid import Grid
from pcanen.methods.analysis import Analysis, Lagged
from pcanen.methods.parts import FORECASTS, Part, Slot
from pcanen.methods.sources.protocol import MovingSource
from pcanen.update.protocol import Change


def moved_members(parts: Sequence[Part], analysis: Analysis) -> dict[str, Store]:
    """The anomalies that the model or an emulator will move on, by the name of their part."""
    moving = [part.name for part in parts if isinstance(part.source, MovingSource)]
    if not parts or not parts[0].name:  # the one part has the whole analysis
        return dict.fromkeys(moving if parts else [FORECASTS], analysis.members)
    slots = {name: Slot.load(analysis.memory, name) for name in (FORECASTS, *moving)}
    return {name: slot.members_of(analysis) for name, slot in slots.items() if slot is not None}


def still_present(earlier: Sequence[Lagged], slots: Mapping[str, Slot]) -> list[Lagged]:
    """Each analysis with those of its parts that today's ensemble still has, if it has any."""

    def goes_on(name: str, members: Store) -> bool:
        return name in slots and len(members) == slots[name].stop - slots[name].start

    each = (replace(one, members=dict(filter(lambda part: goes_on(*part), one.members.items()))) for one in earlier)
    return [one for one in each if one.members]


def join(earlier: Lagged, slots: Mapping[str, Slot], grid: Grid) -> Anomalies:
    """Its members in the places, and with the shares, that they have in today's ensemble."""
    end = max(slots[name].stop for name in earlier.members)
    leading = {name: slot for name, slot in slots.items() if slot.stop <= end}
    parts = (
        split_off_mean(earlier.members[name], grid)[1]
        if name in earlier.members
        else InMemory(grid, np.broadcast_to(np.float32(0), (slot.stop - slot.start, *grid.shape)))
        for name, slot in leading.items()
    )
    return Joined(tuple(parts), tuple(slot.scale for slot in leading.values()))


def split(earlier: Lagged, change: Change, slots: Mapping[str, Slot]) -> Lagged:
    """The inverse of `join`, after the update."""
    members = {name: change.members[slots[name].start : slots[name].stop] for name in earlier.members}
    for name, part in members.items():
        part.multiply(np.asarray(1 / slots[name].scale, part.dtype))
    return replace(earlier, members=members, increment=change.increment)
