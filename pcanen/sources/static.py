"""Static members that stand for a whole library: its leading patterns, of states or of their changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcanen.errors import PcanenError
from pcanen.geometry.grid import Grid
from pcanen.library import Library
from pcanen.sources.protocol import Context
from pcanen.streams import Stream, generator


class StaticMembers:
    """The same members in every cycle, drawn from differences between states `lag` apart."""

    carries_members = False

    def __init__(
        self,
        grid: Grid,
        library: Any,
        *,
        selection: str = "leading",
        lag: int | None = None,
        band: Sequence[int] | None = None,
        seasonal: bool = False,
        seed: int = 0,
    ) -> None:
        if lag is None or band is not None or seasonal or selection != "draw":
            raise PcanenError("static members need selection=draw and a lag")
        self._grid, self._library, self._lag = grid, Library.of(library, grid), lag
        first = np.arange(len(self._library) - lag)
        if (runs := self._library.trajectories) is not None:
            first = first[runs[first] == runs[first + lag]]
        self._order = generator(seed, Stream.LIBRARY, 0).permutation(first)
        self._members = np.empty(0, np.float32)

    def __call__(self, forecast: NDArray[Any], context: Context) -> NDArray[np.float32]:
        if len(self._members) != context.members:
            rows = np.sort(self._order[: context.members])
            changes = self._library.read(rows + self._lag) - self._library.read(rows)
            self._members = changes.reshape(-1, *self._grid.shape) * np.float32(0.5**0.5)
        return self._members
