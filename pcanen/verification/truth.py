"""Forecasts beside a gridded truth."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pcanen.files.inputs import Inputs
from pcanen.geometry.cells import relative_areas
from pcanen.geometry.locations import Locations
from pcanen.support.errors import PcanenError
from pcanen.verification.runs import Forecast, Forecasts, When, by_valid_time
from pcanen.verification.scores import Errors, Sample


class Truth:
    """Gridded states on the forecast's grid. Each cell counts by its area, and levels count alike."""

    def __init__(self, states: Forecasts, like: Inputs) -> None:
        self.states, self._grid = by_valid_time(states), like.grid
        for state in self.states.values():
            if len(files := {member.file for member in state.members}) > 1:
                raise PcanenError(f"the truth has {len(files)} files for {state.label}; give one, each with its time")
        self._areas = relative_areas(like.grid).ravel()
        self.fates: Counter[str] = Counter()

    def covers(self, when: When) -> bool:
        return when.valid in self.states

    def compare(self, when: When, forecasts: Sequence[Forecast], before: Forecast | None) -> Iterator[Sample]:
        """A layer at a time."""
        grid = self._grid
        truth = self.states[when.valid].read().mean()
        runs = [(forecast.read(), forecast.spread and forecast.spread.read()) for forecast in forecasts]
        persisted = None if before is None else before.read().mean()
        for layer, wet in enumerate(grid.wet):
            cells = np.flatnonzero(wet & np.isfinite(truth[layer]))
            true = truth[layer].ravel()[cells].astype(np.float64)
            errors = [
                Errors.of(
                    members[:, layer].load().reshape(len(members), -1)[:, cells] - true,
                    None if spread is None else spread[layer].ravel()[cells],
                )
                for members, spread in runs
            ]
            positions = Locations.of_cells(grid, layer * grid.layer_size + cells).positions
            persistence = None if persisted is None else persisted[layer].ravel()[cells] - true
            sample = Sample(np.full(len(cells), layer), positions, self._areas[cells], 0 * true, errors, persistence)
            scored = int(sample.known.sum())
            self.fates.update({"scored": scored, "where a forecast is missing": len(cells) - scored})
            yield sample
