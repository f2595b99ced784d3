"""An area and what it holds, such as the volume of ice or of the snow on it. They vanish together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.support.arrays import Array, Floats
from pcanen.support.errors import PcanenError
from pcanen.support.units import known, same_units

_MARGIN = 2.0  # the factor by which a content per area may pass what the states show
_FEWEST_VANISHED = 10


@dataclass(frozen=True, eq=False)
class Content:
    """The content per area, such as the thickness of ice, stays from `low` to `high`, which are (levels, 1).

    So a content is zero where its area is. Ice that the analysis makes gets a volume, and a sliver does not pile up.
    """

    name: str
    area: str
    layers: slice
    area_layers: slice
    low: Floats
    high: Floats

    kind = "content"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        content, area = analysis[self.layers], analysis[self.area_layers]
        changed = (content != forecast[self.layers]) | (area != forecast[self.area_layers])
        with np.errstate(invalid="ignore"):
            held = np.where(area > 0, np.clip(content, area * self.low, area * self.high), 0)
        np.copyto(content, held, where=changed)

    def describe(self) -> str:
        return f"{self.name} vanishes with {self.area}"


def build_content(name: str, area: str, evidence: Evidence) -> Content:
    if evidence.shape(name) != evidence.shape(area):
        raise PcanenError(f"{name} has not the shape of {area}, so it cannot be its content; name another area")
    contents, areas = evidence.sample(name), evidence.sample(area)
    covered = areas > 0
    per_area = contents / np.where(covered, areas, 1).astype(np.float64)
    low = per_area.min(axis=(0, 2), where=covered, initial=np.inf)
    high = per_area.max(axis=(0, 2), where=covered, initial=-np.inf)
    low, high = np.where(low > high, low.min(), low), np.where(low > high, high.max(), high)  # by the other categories
    never_covered = low > high
    low = np.where(never_covered, -np.inf, np.minimum(low * _MARGIN, low / _MARGIN))
    high = np.where(never_covered, np.inf, np.maximum(high * _MARGIN, high / _MARGIN))
    return Content(name, area, evidence.layers(name), evidence.layers(area), low[:, None], high[:, None])


def find_contents(names: Sequence[str], evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Each variable of one sign that is zero whenever a fraction is, with that fraction."""
    ranges = evidence.forecast_ranges
    fractions = [name for name in names if ranges[name][0] == 0 and _is_fraction(name, evidence)]
    fractions.sort(key=lambda name: "ice fraction" not in evidence.file.meaning(name).quantities)
    taken = set()
    for area in fractions:
        if area in taken:
            continue
        taken.add(area)
        vanished = evidence.sample(area) == 0
        for name in names:
            if name in taken or 0 not in ranges[name] or evidence.shape(name) != evidence.shape(area):
                continue
            present = evidence.sample(name) != 0
            comes_and_goes = vanished & present.any(axis=0)
            if comes_and_goes.sum() >= _FEWEST_VANISHED and not (vanished & present).any():
                taken.add(name)
                yield name, area


def _is_fraction(name: str, evidence: Evidence) -> bool:
    units, most = evidence.file.units(name), evidence.forecast_ranges[name][1]
    if units in ("%", "percent"):
        return most <= 100.001
    return (not known(units) or same_units(units, "1")) and 0.05 < most <= 1.00001
