"""The numbers of the covariance in `covariance.py`: as the settings give them, or else from the innovations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcanen.geometry.grid import Grid
from pcanen.geometry.localization import Localization
from pcanen.methods.adaptive import hybrid_weight, inflation, spread
from pcanen.methods.adaptive.hybrid_weight import Weight
from pcanen.methods.adaptive.memory import Memory
from pcanen.methods.covariance import Observed, Tuning
from pcanen.methods.options import Options
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats, ratio


@dataclass(frozen=True, eq=False)
class Tuner:
    """Tunes one cycle's `parts`. Each estimator keeps its state in `memory`.

    `weights` has one entry for each part but the first: the share of it and all later ones, against the one before.
    `localization` has the radii that have been chosen so far.
    """

    options: Options
    parts: Sequence[Observed]
    weights: Sequence[Weight]
    localization: Localization
    memory: Memory
    rng: np.random.Generator

    def stated_variance(self, space: ObsSpace) -> ObsSpace:
        """The space with B as it is known before today's estimates, for the checks: that of the largest part."""
        largest = int(np.argmax([len(part.obs_anomalies) for part in self.parts]))
        space, factors = self.parts[largest].in_space(space), self._stated_factors[largest]
        state, stated = self._inflation_so_far, self.options.inflation
        factor = state.factor * state.pattern_at(space) if stated == "auto" else float(stated)
        return replace(space, background_variance=factor * _variance_at_rows(space, factors))

    def tune(self, space: ObsSpace) -> Tuning:
        tuning = Tuning(self._stated_factors, np.ones(1))
        for estimate in (self._size_static, self._size_noise, self._share_out, self._inflate):
            tuning = estimate(tuning, space)
        return tuning

    @property
    def _stated_factors(self) -> list[Floats]:
        """By `spread`, if it is a size. Otherwise each static part is first scaled to the size of the first part."""
        setting, grid = self.options.spread, self.localization.grid
        if len(self.parts) == 1 or (setting != "auto" and spread.needs_variances(setting, grid)):
            return [spread.given_factors(setting, grid, part.variances) for part in self.parts]
        first = next((part for part in self.parts if part.has_spread), self.parts[0])
        common = spread.given_factors(setting, grid, None)
        return [common * (1 if part.draw.moved else _size_against(first, part)) for part in self.parts]

    @property
    def _inflation_so_far(self) -> inflation.InflationState:
        return inflation.InflationState.load(self.memory) or inflation.InflationState.first()

    @property
    def _adds_noise(self) -> bool:
        """Whether moved members have static ones beside them, to take Q from."""
        return self.parts[0].draw.moved and not self.parts[-1].draw.moved

    def _size_static(self, tuning: Tuning, space: ObsSpace) -> Tuning:
        """`spread=auto`: B is sized as if it were the whole covariance.

        Moved members are sized only if they have no B. After the first cycle they bring a size and a balance that
        the innovations cannot better, so they then get one factor, and only if they are too narrow.
        """
        if self.options.spread != "auto":
            return tuning
        factors = list(tuning.factors)
        for number, part in enumerate(self.parts):
            if not (part.draw.moved and self._adds_noise):
                assert part.variances is not None
                prefix = "" if part is self.parts[-1] else f"size_of_{part.name}."
                last = spread.SpreadState.load(self.memory, prefix)
                factors[number], state = spread.estimate_factors(part.in_space(space), part.variances, last)
                state.store(self.memory, prefix)
                if part.draw.moved and last is not None:
                    factors[number] = np.full_like(factors[number], max(np.median(factors[number]), 1))
        return replace(tuning, factors=factors)

    def _size_noise(self, tuning: Tuning, space: ObsSpace) -> Tuning:
        """q, by which Q makes up what the moved members lack. Members that are all alike lack everything.

        Noise would crowd out the few growing patterns that a few forecasts hold. So `inflation=auto` goes first, and Q
        gives only what its largest factor could not.
        """
        if not self._adds_noise:
            return tuning
        moved = [part for part in self.parts if part.draw.moved]
        if not all(part.has_spread for part in moved):
            return _with_noise(tuning, 1.0, None, space.grid)
        if self.options.spread != "auto":
            return tuning
        static = _variance_at_rows(self.parts[-1].in_space(space), tuning.factors[-1])
        state = inflation.AdditiveState.load(self.memory) or inflation.AdditiveState.first()
        variance = moved[-1].in_space(space).ensemble_variance
        if self.options.inflation == "auto":
            variance = inflation.MOST * variance
        state = inflation.estimate_additive(space, variance, static, self.localization, state)
        state.store(self.memory)
        return _with_noise(tuning, state.share, state.by_column, space.grid)

    def _share_out(self, tuning: Tuning, space: ObsSpace) -> Tuning:
        """`weight=auto`. Moved members count alike, and emulated ones give way as far as they are not to be trusted."""
        weights = list(self.weights)
        for link, (before, part) in enumerate(zip(self.parts, self.parts[1:], strict=False)):
            if not before.has_spread or not part.has_spread:
                weights[link] = float(part.has_spread)
            elif weights[link] == "auto" and part.draw.moved:
                earlier, own = len(before.obs_anomalies) - 1, len(part.obs_anomalies) - 1
                weights[link] = own / (earlier + own)
            elif weights[link] == "auto" and before.draw.missed is not None:
                weights[link] = hybrid_weight.distrust(max(before.draw.missed, tuning.additive))
        if "auto" in weights:
            at_rows = [_at_one_size(part, self.parts[-1], tuning.factors[-1], space) for part in self.parts]
            estimated = hybrid_weight.choose_weights(weights, at_rows, space, self.localization, self.memory, self.rng)
            if weights[0] == "auto" and self.parts[0].draw.moved and space.grid.stacked_shape[0] > 1:
                estimated[0] = max(estimated[0], hybrid_weight.least_source_share(len(at_rows[0])))
            weights = list(estimated)
        return replace(tuning, shares=hybrid_weight.shares_of(np.array(weights, float)))

    def _inflate(self, tuning: Tuning, space: ObsSpace) -> Tuning:
        if self.options.inflation != "auto":
            return replace(tuning, inflation=float(self.options.inflation))
        each = zip(self.parts, tuning.factors, strict=True)
        variance = tuning.shares @ [_variance_at_rows(part.in_space(space), factors) for part, factors in each]
        state = inflation.estimate_inflation(space, variance, self.localization, self._inflation_so_far)
        state.store(self.memory)
        pattern = space.grid.from_columns(state.inflation_pattern) if state.inflation_pattern.size else None
        return replace(tuning, inflation=state.factor, pattern=pattern)


def _with_noise(tuning: Tuning, share: float, by_column: Array | None, grid: Grid) -> Tuning:
    everywhere = np.full([1] * len(grid.stacked_shape), share) if share else None
    added = everywhere if by_column is None else grid.from_columns(by_column)
    return replace(tuning, additive=share, additive_by_column=added)


def _variance_at_rows(space: ObsSpace, factors: Floats) -> Floats:
    return np.asarray(factors[space.locations.variables] * space.ensemble_variance)


def _size_against(wanted: Observed, part: Observed) -> float:
    """One factor for all variables, which keeps the part's own balance: the geometric mean of their ratios."""
    assert wanted.variances is not None
    assert part.variances is not None
    return spread.geometric_mean(ratio(wanted.variances.by_variable(), part.variances.by_variable()))


def _at_one_size(part: Observed, static: Observed, factors: Floats, space: ObsSpace) -> Floats:
    """The part's HA, if it were as large as the `static` one is with its `factors`."""
    return np.asarray(part.obs_anomalies * np.sqrt(_size_against(static, part) * factors)[space.locations.variables])
