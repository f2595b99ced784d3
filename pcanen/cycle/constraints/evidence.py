"""What the forecasts and the library show of each variable."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from pcanen.ensemble.library import BLOCK_BYTES, Library
from pcanen.ensemble.store import Store
from pcanen.files.cf.limits import is_signed, natural_limits
from pcanen.files.state_file import StateFile
from pcanen.files.tables.forecast import Forecast
from pcanen.files.tables.quantities import Meaning
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.units import convertible

_SAMPLE_VALUES = 2**23
_FEWEST_STATES, _MOST_STATES = 2, 16  # in a sample, from the forecasts and again from the library
_SIGNED = r"temperature|surface.(height|elevation)|anomaly|stream.?function|^psi$|vorticity|divergence|stress|wind.[xy]"
_MOST_CHECKED = 256  # states of the library


@dataclass(frozen=True, eq=False)
class Evidence:
    """`forecasts` is (members, layers, columns), and the first of them is `record` of `state_file`, if there is one.

    The library is read only when it is asked for, a variable at a time.
    """

    grid: Grid
    forecasts: Store
    library: Library | None
    state_file: StateFile | None = None
    record: int = 0
    _samples: dict[str, Array] = field(default_factory=dict)
    _ranges: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def file(self) -> Forecast:
        """What the file says of each variable."""
        return Forecast(self.grid, self.state_file)

    def layers(self, name: str) -> slice:
        layers = self.grid.variables[name]
        return slice(int(layers[0]), int(layers[-1]) + 1)

    def shape(self, name: str) -> tuple[int, ...]:
        return len(self.grid.variables[name]), *self.grid.surfaces[name].shape

    def wet(self, name: str) -> Booleans:
        """(levels, columns)."""
        return self.grid.wet[self.layers(name)].reshape(-1, self.grid.layer_size)

    def natural_limits(self, name: str) -> tuple[float, float]:
        """By what the file says of a variable, or else by its name and units."""
        if self.state_file is not None:
            return natural_limits(name, self.state_file.dataset.variables[name])
        return natural_limits(name, xr.Variable((), 0, {"units": self.file.units(name)}))

    def is_signed(self, name: str) -> bool:
        """Whether zero is no special value for the quantity: a component, an anomaly, a level or a temperature."""
        meaning = self.file.meaning(name)
        if self.file.is_component(name) or convertible(self.file.units(name), "K"):
            return True
        description = meaning.standard_name or meaning.long_name or name.lower()
        return is_signed(description) or bool(re.search(_SIGNED, " ".join([description, *meaning.quantities])))

    @cached_property
    def forecast_ranges(self) -> dict[str, tuple[float, float]]:
        """Each variable's least and greatest value in all the forecasts."""
        ranges = {}
        for name in self.grid.variables:
            lows, highs = zip(
                *(self.range_of(name, field) for field in self.forecasts[:, self.layers(name)]), strict=True
            )
            ranges[name] = min(lows), max(highs)
        return ranges

    def whole_range(self, name: str) -> tuple[float, float]:
        """The same in the forecasts and the library. Of a very long library, evenly spaced states are read."""
        ranges = [self.forecast_ranges[name]]
        if (library := self.library) is not None:
            rows = _spaced(len(library), _MOST_CHECKED)
            step = max(1, BLOCK_BYTES // (16 * self.wet(name).size))
            blocks = np.split(rows, range(step, len(rows), step))
            ranges += library.remember(
                f"range of {name}", None, lambda: [self.range_of(name, self._read(name, block)) for block in blocks]
            )
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    def sample(self, name: str) -> Array:
        """The same few forecasts and library states for each variable: (states, levels, columns), zero on land."""
        if name not in self._samples:
            self._samples[name] = np.stack([self.sampled_state(name, place) for place in range(len(self._sampled))])
        return self._samples[name]

    def past_sample(self, name: str) -> Array:
        """The library's part of the sample, or without a library all of it."""
        return self.sample(name)[[self.library is None or not is_forecast for is_forecast, _ in self._sampled]]

    def sampled_state(self, name: str, place: int) -> Array:
        """One state of the sample, for a grid on which all of it is much to hold."""
        is_forecast, number = self._sampled[place]
        if is_forecast:
            return self.forecasts[:, self.layers(name)].member(number).astype(np.float32, copy=False)
        assert self.library is not None
        rows = np.array([row for is_forecast, row in self._sampled if not is_forecast])
        if len(rows) * self.grid.size > _SAMPLE_VALUES:
            return np.asarray(self._read(name, np.array([number]))[0])
        sample = self.library.remember(f"sample of {name}", rows.tobytes(), lambda: self._read(name, rows))
        return np.asarray(sample[np.searchsorted(rows, number)])

    def sampled_ranges(self, name: str) -> Floats:
        """The least and the greatest value in each state of the sample, (states, 2)."""
        if name not in self._ranges:
            places = range(len(self._sampled))
            self._ranges[name] = np.array([self.range_of(name, self.sampled_state(name, place)) for place in places])
        return self._ranges[name]

    @cached_property
    def _sampled(self) -> list[tuple[bool, int]]:
        """For each state of the sample, whether it is a forecast, and its number among those or in the library."""
        count = int(np.clip(_SAMPLE_VALUES // self.grid.size, _FEWEST_STATES, _MOST_STATES))
        rows = [] if self.library is None else _spaced(len(self.library), count).tolist()
        members = _spaced(len(self.forecasts), count).tolist()
        return [(True, member) for member in members] + [(False, row) for row in rows]

    def meanings_beside(self, name: str) -> dict[str, Meaning]:
        """The file's variables that have the dimensions of `name`, and are not analysed."""
        if self.state_file is None:
            return {}
        variables = self.state_file.dataset.variables
        beside = [str(other) for other, variable in variables.items() if variable.dims == variables[name].dims]
        unanalysed = [other for other in beside if other not in self.grid.variables]
        return {other: Meaning.of(other.lower(), variables[other].attrs) for other in unanalysed}

    def read_beside(self, other: str) -> Array:
        """One of those in the first forecast, (levels, *its points), with NaN where it is missing."""
        assert self.state_file is not None
        state_file = StateFile(self.state_file.roles, [other], self.state_file.label)
        return state_file.read(np.array([self.record]))[0]

    def _read(self, name: str, rows: Indices) -> Array:
        assert self.library is not None
        return self.library.part(rows, self.layers(name)).reshape(len(rows), -1, self.grid.layer_size)

    def range_of(self, name: str, states: Array) -> tuple[float, float]:
        return self.extreme_of(name, states, 1), self.extreme_of(name, states, -1)

    def extreme_of(self, name: str, states: Array, side: int) -> float:
        """The least (`side` 1) or the greatest (-1) of a variable's values, (..., levels, columns), at sea."""
        wet = True if self.grid.mask is None else self.wet(name)
        return float((np.min if side > 0 else np.max)(states, where=wet, initial=side * np.inf))


def _spaced(length: int, count: int) -> Indices:
    return np.unique(np.linspace(0, length - 1, count).round().astype(np.intp))
