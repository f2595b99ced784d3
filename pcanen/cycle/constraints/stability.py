"""Static stability: an increment may not put denser water over lighter."""

from dataclasses import dataclass

import numpy as np

from pcanen.cycle.constraints.density import Polynomial, Teos10
from pcanen.cycle.constraints.seawater import Seawater
from pcanen.support.arrays import Array, Floats, Indices

_MARGIN = 0.1  # the share of the forecast's stratification that a repair restores, against rounding
_GENTLE_SWEEPS = 8  # after these, two levels that are still unstable get no increment
_MOST_INVERTED = 0.1  # against the stable steps in density, in a field that counts as stratified
_SAMPLED_COLUMNS = 2000
_UPPER, _MIDDLE, _LOWER = 0.0, 0.5, 1.0  # where two parcels are compared, as a share of the way down between them


@dataclass(frozen=True, eq=False)
class Stability:
    """No two neighbouring levels become unstable, and none that are unstable in the forecast become more so.

    The step in density between two levels is found with both parcels moved to one depth. Models differ in which,
    so it is found at the upper level, at the lower, and between them. Where it falls below min(0, the forecast's),
    the increments of temperature and salinity are reduced together, on the upper level if it became denser, and on
    the lower if it became lighter. That may unsettle the next pair, so the column is swept up and down until none is
    left. The other levels keep their increments.

    `order` lists the levels from the top down.
    """

    water: Seawater
    equation: Teos10 | Polynomial
    order: Indices

    kind = "stability"

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in (self.water.temperature, self.water.salinity) if name)

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        wet = self.water.wet[self.order]
        moved = np.zeros_like(wet)
        for layers in self._layers:
            for level, layer in enumerate(layers[self.order]):
                moved[level] |= analysis[layer] != forecast[layer]
        both_wet = wet[:-1] & wet[1:]
        pending = both_wet & (moved[:-1] | moved[1:])
        sweep = 0
        while pending.any():
            for pair in range(len(pending))[:: 1 if sweep % 2 else -1]:
                columns = self._find_inverted(analysis, pair, np.flatnonzero(pending[pair]))
                pending[pair] = False
                near = slice(max(pair - 1, 0), pair + 2)
                for at in (_MIDDLE, _UPPER, _LOWER):
                    reduced = self._reduce(analysis, forecast, pair, columns, at, gently=sweep < _GENTLE_SWEEPS)
                    pending[near, reduced] = both_wet[near, reduced]
            sweep += 1

    def describe(self) -> str:
        equation = "TEOS-10" if isinstance(self.equation, Teos10) else "the layout's equation of state"
        return f"{' and '.join(self.variables)} keep each column stable, by {equation}"

    def density_steps(self, state: Array) -> Floats:
        """The lower level's density less the upper's, for every pair in a sample of the columns."""
        wet, stride = self.water.wet[self.order], 1 + state.shape[1] // _SAMPLED_COLUMNS
        steps = []
        for pair in range(len(wet) - 1):
            upper, lower = self._densities(state, pair, np.flatnonzero(wet[pair] & wet[pair + 1])[::stride])
            steps.append(lower - upper)
        return np.concatenate(steps)

    @property
    def _layers(self) -> list[Indices]:
        return [layers for layers in (self.water.layers, self.water.salinity_layers) if layers is not None]

    def _densities(self, state: Array, pair: int, columns: Indices, at: float = _MIDDLE) -> tuple[Floats, Floats]:
        upper, lower = (self.water.read(state, level, columns) for level in self.order[pair : pair + 2])
        between = (1 - at) * upper[2] + at * lower[2]
        return self.equation.density(*upper, between), self.equation.density(*lower, between)

    def _find_inverted(self, state: Array, pair: int, columns: Indices) -> Indices:
        """The columns in which the pair is unstable at either level's depth."""
        inverted = [np.greater(*self._densities(state, pair, columns, at)) for at in (_UPPER, _LOWER)]
        return columns[inverted[0] | inverted[1]]

    def _reduce(
        self, analysis: Array, forecast: Array, pair: int, columns: Indices, at: float, *, gently: bool
    ) -> Indices:
        """Mend one pair of levels, and return the columns in which it was unstable."""
        upper, lower = self._densities(analysis, pair, columns, at)
        inverted = lower < upper
        columns, upper, lower = columns[inverted], upper[inverted], lower[inverted]
        old_upper, old_lower = self._densities(forecast, pair, columns, at)
        step, old_step = lower - upper, old_lower - old_upper
        worse = step < old_step
        harms = np.maximum([upper - old_upper, old_lower - lower], 0)[:, worse]
        shortfall = (np.minimum(old_step, _MARGIN * old_step) - step)[worse]
        columns = columns[worse]
        shares = np.where(harms > 0, 1 - shortfall / np.maximum(harms.sum(axis=0), shortfall), 1) * gently
        for level, share in zip(self.order[pair : pair + 2], shares, strict=True):
            for layers in self._layers:
                cells = layers[level], columns[share < 1]
                analysis[cells] = forecast[cells] + share[share < 1] * (analysis[cells] - forecast[cells])
        return columns


def build_stability(water: Seawater, equation: Polynomial | None, forecast: Array) -> Stability:
    """Where the file gives no depths, the top is the end at which the forecast is lighter."""
    stability = Stability(water, equation or water.teos10, np.arange(len(water.layers)))
    if water.depths is None:
        top_is_first = np.nansum(stability.density_steps(forecast)) >= 0
    else:
        top_is_first = np.diff(water.depths, axis=0).sum(where=water.wet[:-1] & water.wet[1:]) >= 0
    return stability if top_is_first else Stability(water, stability.equation, stability.order[::-1])


def is_stratified(stability: Stability, forecast: Array) -> bool:
    """Whether the forecast is stable nearly everywhere, as a model that mixes unstable water leaves it."""
    steps = stability.density_steps(forecast)
    return bool(-steps[steps < 0].sum() < _MOST_INVERTED * steps[steps > 0].sum())
