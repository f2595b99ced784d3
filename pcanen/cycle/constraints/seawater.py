"""Sea water in a state: its temperature, salinity and depths, and the point at which it freezes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.cycle.constraints.density import Teos10
from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.statements import SeawaterRule
from pcanen.support.arrays import Array, Booleans, Floats, Indices
from pcanen.support.errors import PcanenError
from pcanen.support.units import conversion, convertible, known

_USUAL_SALINITY = 35.0
_KELVIN = 273.15
_COLDEST, _WARMEST = -3.5, 45.0  # degrees Celsius: a field beyond them is not the sea's own temperature
_NOT_WATER = r"anomal|difference|increment|tendency|perturbation|soil|\bice\b|snow|\bair\b|skin"
_SALINITY_OF = {"sea temperature": "sea salinity", "sea surface temperature": "sea surface salinity"}


@dataclass(frozen=True, eq=False)
class Seawater:
    """A temperature and its salinity.

    Attributes:
        layers, salinity_layers: where they are in a state. Salinity has None if it is not analysed.
        fixed_salinity: in that case, the first forecast's, or a usual value: broadcast to (levels, columns).
        depths: in m, (levels, columns), or None if the file does not tell.
        to_celsius: the scale and offset from the temperature's units.
    """

    temperature: str
    salinity: str | None
    layers: Indices
    salinity_layers: Indices | None
    fixed_salinity: Array
    wet: Booleans
    depths: Array | None
    to_celsius: tuple[float, float]
    teos10: Teos10

    def read(self, state: Array, level: int, columns: Any) -> tuple[Floats, Floats, Array]:
        """The temperature in degrees Celsius, the salinity and the depth, in some columns of one level."""
        scale, offset = self.to_celsius
        temperature = state[self.layers[level], columns].astype(np.float64) * scale + offset
        salinity = self.fixed_salinity[level] if self.salinity_layers is None else state[self.salinity_layers[level]]
        depth = np.zeros_like(temperature) if self.depths is None else self.depths[level, columns]
        return temperature, salinity[columns].astype(np.float64), depth


@dataclass(frozen=True, eq=False)
class Freezing:
    """Water is not cooled below its freezing point by TEOS-10, or below the forecast if that is colder still."""

    water: Seawater

    kind = "freezing"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.water.temperature,)

    @property
    def _warm(self) -> float:
        """In the state's units, a temperature at which no water freezes."""
        scale, offset = self.water.to_celsius
        return (0.1 - offset) / scale

    def is_met(self, analysis: Array) -> bool:
        """Whether it is plain that no repair is needed."""
        layers = zip(self.water.layers, self.water.wet, strict=True)
        return not any((wet & (analysis[layer] < self._warm)).any() for layer, wet in layers)

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        water = self.water
        scale, offset = water.to_celsius
        for level, layer in enumerate(water.layers):
            cold = np.flatnonzero(water.wet[level] & (analysis[layer] < self._warm))
            if cold.size:
                _, salinity, depth = water.read(analysis, level, cold)
                freezing = (water.teos10.freezing_point(salinity, depth) - offset) / scale
                analysis[layer, cold] = np.fmax(analysis[layer, cold], np.minimum(freezing, forecast[layer, cold]))

    def describe(self) -> str:
        return f"{self.water.temperature} stays above the freezing point"


def find_seawater(rule: SeawaterRule, names: list[str], evidence: Evidence) -> list[Seawater]:
    """The stated temperature, and those of `names` that say that they are the sea's."""
    found = []
    for name in evidence.grid.variables:
        if name == rule.temperature:
            found.append(_describe_water(name, rule.salinity or _find_salinity(name, evidence), evidence))
        elif name in names and _is_sea_temperature(name, evidence):
            found.append(_describe_water(name, _find_salinity(name, evidence), evidence))
    return found


def _is_sea_temperature(name: str, evidence: Evidence) -> bool:
    meaning, units = evidence.file.meaning(name), evidence.file.units(name)
    words = f"{meaning.standard_name or meaning.long_name}".replace("_", " ")
    if re.search(_NOT_WATER, words) or (known(units) and not convertible(units, "K")):
        return False
    quantities = meaning.quantities
    if not quantities & set(_SALINITY_OF) and not re.search(r"(sea|ocean|water).*temperature", words):
        return False
    may_be_air = "air temperature" in quantities
    if may_be_air and not (evidence.file.has_depths(name) or _find_salinity(name, evidence)):
        return False
    scale, offset = _to_celsius(name, evidence)
    mean = evidence.forecasts[:, evidence.layers(name)].member(0).mean(where=evidence.wet(name), dtype=np.float64)
    return bool(_COLDEST < scale * mean + offset < _WARMEST)


def is_liquid(water: Seawater, evidence: Evidence) -> bool:
    """Whether no forecast is far below freezing, as an anomaly or the surface of ice may be."""
    scale, offset = water.to_celsius
    return scale * evidence.forecast_ranges[water.temperature][0] + offset > _COLDEST


def _find_salinity(temperature: str, evidence: Evidence) -> str | None:
    """A salinity in the same cells: among the analysed variables, or else in the file."""
    for name in evidence.grid.variables:
        if evidence.file.meaning(name).is_salinity and evidence.shape(name) == evidence.shape(temperature):
            return name
    beside = evidence.meanings_beside(temperature).items()
    return next((name for name, meaning in beside if meaning.quantities & {*_SALINITY_OF.values()}), None)


def _to_celsius(name: str, evidence: Evidence) -> tuple[float, float]:
    units = evidence.file.units(name)
    if known(units) and convertible(units, "K"):
        return conversion(units, "degC")
    return 1.0, -_KELVIN if evidence.forecast_ranges[name][0] > 200 else 0.0


def _describe_water(temperature: str, salinity: str | None, evidence: Evidence) -> Seawater:
    grid, file = evidence.grid, evidence.file
    wet, fixed_salinity = evidence.wet(temperature), np.array(_USUAL_SALINITY)
    analysed = salinity if salinity in grid.variables else None
    if analysed is not None:
        if evidence.shape(analysed) != evidence.shape(temperature):
            raise PcanenError(f"{salinity} has not the shape of {temperature}; name the salinity of the same cells")
        wet = wet & evidence.wet(analysed)
    elif salinity in evidence.meanings_beside(temperature):
        values = np.nan_to_num(evidence.read_beside(salinity), nan=_USUAL_SALINITY)
        fixed_salinity = _on_columns(values, temperature, evidence)

    levels = grid.verticals.get(temperature)
    depths = None if levels is None else levels.measured("depth")
    if depths is not None:
        depths = depths if depths.shape[1] == 1 else _on_columns(depths, temperature, evidence)
        depths = np.broadcast_to(np.nan_to_num(depths).clip(0), wet.shape)
    absolute = analysed is not None and file.meaning(analysed).scale == "absolute"
    scale = file.meaning(temperature).scale or "potential"
    return Seawater(
        temperature=temperature,
        salinity=analysed,
        layers=grid.variables[temperature],
        salinity_layers=None if analysed is None else grid.variables[analysed],
        fixed_salinity=np.broadcast_to(fixed_salinity, wet.shape),
        wet=wet,
        depths=depths,
        to_celsius=_to_celsius(temperature, evidence),
        teos10=Teos10(scale, absolute),
    )


def _on_columns(values: Array, name: str, evidence: Evidence) -> Array:
    """Values at a variable's own points, padded to the state's columns."""
    grid, surface = evidence.grid, evidence.grid.surfaces[name]
    padded = np.zeros((len(values), *grid.stacked_shape[1:]), values.dtype)
    padded[(slice(None), *surface.window)] = values.reshape(len(values), *surface.shape)
    return padded.reshape(len(values), -1)
