"""Named regions, each a box in latitude and longitude or in the grid's own coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcanen.geometry.axis import canonical
from pcanen.support.arrays import Booleans, Floats
from pcanen.support.errors import PcanenError, finite

EVERYWHERE = "all"


class Regions:
    """The whole domain, and then the `boxes`, as in {"tropics": {"lat": [-20, 20]}}. A box includes its edges."""

    def __init__(self, boxes: Mapping[str, Any] | None, coordinates: Sequence[str]) -> None:
        self._coordinates = list(map(canonical, coordinates))
        self._example = f"as in regions='{{mine: {{{coordinates[0]}: [10, 20]}}}}'"
        if not isinstance(boxes, Mapping | None) or EVERYWHERE in (boxes or {}):
            raise PcanenError(f"regions must give each a box, and a name other than {EVERYWHERE}, {self._example}")
        self._boxes = {str(name): self._check(name, box) for name, box in {EVERYWHERE: {}, **(boxes or {})}.items()}
        self.names = list(self._boxes)

    def _check(self, name: str, box: Any) -> dict[str, list[float]]:
        if not isinstance(box, Mapping):
            raise PcanenError(f"region {name} must give the ends of a box, {self._example}")
        checked = {}
        for given, ends in box.items():
            if (key := canonical(str(given))) not in self._coordinates:
                raise PcanenError(f"region {name} has {given}; choose from {', '.join(self._coordinates)}")
            if np.ndim(ends) != 1 or len(ends) != 2:
                raise PcanenError(f"region {name} must give {given} two ends, {self._example}")
            numbers = [finite(f"{given} of region {name}", end) for end in ends]
            checked[key] = numbers if key == "lon" else sorted(numbers)
        return checked

    def hold(self, positions: Floats) -> Booleans:
        """(regions, positions). Longitudes run eastward from the first end to the second."""
        inside = np.ones((len(self.names), len(positions)), bool)
        for row, box in zip(inside, self._boxes.values(), strict=True):
            for key, (first, last) in box.items():
                values = positions[:, self._coordinates.index(key)]
                if key != "lon":
                    row &= (first <= values) & (values <= last)
                elif last - first < 360:
                    row &= (values - first) % 360 <= (last - first) % 360
        return inside
