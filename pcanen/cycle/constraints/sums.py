"""Parts that add up to a whole: the thicknesses of layers, the areas of ice categories, the fractions of a cell."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.statements import TOTALS, UNBOUNDED, SumRule
from pcanen.files.cf.varying_levels import thickness_factor
from pcanen.support.arrays import Array, Booleans, Indices, ratio
from pcanen.support.errors import PcanenError
from pcanen.support.units import convertible, known, same_units

_EXACT, _NEARLY = 1e-3, 0.1  # how much a sum varies, against what unrelated parts would give
_LEEWAY = 2.0  # times the range of a column's totals
_FULL = 0.9  # fractions whose sum comes this near to the whole, and never passes it, share one cell
_MOST_PARTS = 10  # among which sums of several variables are sought
_THICKNESS_UNITS = ("m", "Pa", "kg m-2")


@dataclass(frozen=True, eq=False)
class Sum:
    """The parts are scaled together, above the floor that they rest on, until they have the total that is wanted.

    Attributes:
        layers, wet: the parts, (parts, levels), and their wet cells, (parts, levels, columns).
        total_layers: the variable that holds the total, if one does. The sum then changes as much as it does.
        leeway: otherwise, how far the update may move the sum from the forecast's.
        factor: from the units of that variable to those of the parts.
    """

    rule: SumRule
    layers: Indices
    wet: Booleans
    total_layers: slice | None
    leeway: Array | float
    factor: float = 1.0

    kind = "sum"

    @property
    def variables(self) -> tuple[str, ...]:
        return self.rule.of if self.total_layers is None else (*self.rule.of, self.rule.total)

    def repair(self, analysis: Array, forecast: Array, update: Array) -> None:
        parts, old_parts = analysis[self.layers].astype(np.float64), forecast[self.layers].astype(np.float64)
        before = old_parts.sum(axis=0)
        if self.total_layers is None:
            change = np.clip(update[self.layers].sum(axis=0, dtype=np.float64) - before, -self.leeway, self.leeway)
        else:
            change = self.factor * (analysis[self.total_layers].astype(np.float64) - forecast[self.total_layers])
        wanted = before + change
        low, high = np.minimum(before, max(self.rule.within[0], 0)), np.maximum(before, self.rule.within[1])
        rounding = len(parts) * np.finfo(analysis.dtype).eps
        total = np.clip(wanted, low, high)
        now = parts.sum(axis=0)
        wrong = (np.abs(now - total) > rounding * total) | (now > high)
        wrong &= (parts != old_parts).any(axis=0) | (total != before)

        total = np.minimum(total, high * (1 - rounding))  # a model may stop at a sum that rounds to just above 1
        counts = self.wet.sum(axis=0)
        floor = np.minimum(max(old_parts.min(where=self.wet, initial=np.inf), 0), ratio(total, counts))
        floor = self.wet * np.minimum(floor, parts.min(axis=0, where=self.wet, initial=np.inf).clip(0))
        excess = (parts - floor).clip(0)
        excess = np.where(excess.any(axis=0), excess, (old_parts - floor).clip(0))
        scaled = floor + excess * ratio(total - floor.sum(axis=0), excess.sum(axis=0))
        analysis[self.layers] = np.where(wrong, scaled, parts)

        if self.total_layers is not None:
            reached = np.where(wrong, scaled.sum(axis=0), total)
            missed = np.abs(reached - wanted) > 4 * rounding * wanted
            held = forecast[self.total_layers] + (reached - before) / self.factor
            held = np.where(forecast[self.total_layers] >= 0, held.clip(0), held) if self._is_area else held
            np.copyto(analysis[self.total_layers], held, where=missed & (counts > 0))

    @property
    def _is_area(self) -> bool:
        return self.rule.within != UNBOUNDED

    def describe(self) -> str:
        words = f"the sum of {', '.join(self.rule.of)}"
        if self.total_layers is not None:
            words += f" follows {self.rule.total}"
        else:
            words += " is the forecast's" if self.rule.total == "forecast" else " is analysed"
        return words + (", from {:g} to {:g}".format(*self.rule.within) if self._is_area else "")


def build_sum(rule: SumRule, evidence: Evidence) -> Sum:
    """A total that is not in the state counts as "analysed"."""
    grid = evidence.grid
    would_freeze = len(rule.of) == evidence.shape(rule.of[0])[0] == 1 and rule.total == "forecast"
    if would_freeze or len({evidence.shape(name) for name in rule.of}) > 1:
        raise PcanenError(f"{', '.join(rule.of)} cannot be summed; give one variable with levels, or several alike")
    layers = np.stack([grid.variables[name] for name in rule.of])
    layers = layers.T if len(rule.of) == 1 else layers
    wet = grid.wet[layers].reshape(*layers.shape, -1)
    if rule.total in grid.variables and rule.total not in TOTALS:
        if evidence.shape(rule.total) != (layers.shape[1], *evidence.shape(rule.of[0])[1:]):
            raise PcanenError(f"{rule.total} has not the shape of the sum of {', '.join(rule.of)}; name another total")
        factor = thickness_factor(evidence.file.units(rule.total), evidence.file.units(rule.of[0]))
        return Sum(rule, layers, wet, evidence.layers(rule.total), np.inf, factor)
    if rule.total == "forecast":
        return Sum(rule, layers, wet, None, 0.0)
    totals = _sample_parts(rule.of, evidence).sum(axis=1, dtype=np.float64)
    if rule.within != UNBOUNDED or len(totals) < 2:
        return Sum(rule, layers, wet, None, np.inf)
    ranges = np.ptp(totals, axis=0)
    return Sum(rule, layers, wet, None, _LEEWAY * np.maximum(ranges, np.median(ranges[wet.any(axis=0)])))


def find_sums(names: Sequence[str], evidence: Evidence) -> Iterator[SumRule]:
    """The sums that the states keep, among those of `names` that are never negative."""
    amounts = [name for name in names if evidence.forecast_ranges[name][0] >= 0 and not evidence.is_signed(name)]
    amounts = [name for name in amounts if not evidence.file.meaning(name).is_salinity]
    alike = defaultdict(list)
    for name in amounts:
        if evidence.shape(name)[0] > 1 and (rule := _sum_over_levels(name, names, evidence)):
            yield rule
        else:
            alike[evidence.shape(name), evidence.file.units(name)].append(name)
    for group in alike.values():
        if 1 < len(group) <= _MOST_PARTS:
            yield from _sums_of_variables(group, evidence)


def _sample_parts(names: Sequence[str], evidence: Evidence) -> Array:
    """(states, parts, levels, columns)."""
    if len(names) == 1:
        return evidence.sample(names[0])[:, :, None]
    return np.stack([evidence.sample(name) for name in names], axis=1)


def _deviation(states: Array) -> float:
    """The root of the summed squares of the departures from the first state."""
    return float(np.sqrt(np.square(states - states[0], dtype=np.float64).sum()))


def _sum_over_levels(name: str, others: Sequence[str], evidence: Evidence) -> SumRule | None:
    parts, units = evidence.sample(name), evidence.file.units(name)
    totals, of_parts = parts.sum(axis=1, dtype=np.float64), _deviation(parts)
    if parts.min() < 0 or not of_parts:
        return None
    of_totals = _deviation(totals)
    if of_totals < _EXACT * of_parts:
        return SumRule((name,))

    whole = 100.0 if units in ("%", "percent") else 1.0
    is_fraction = not known(units) or same_units(units, "1") or whole == 100
    shares_a_cell = is_fraction and _FULL * whole <= totals.max() <= (1 + 1e-5) * whole
    within = (0.0, whole) if shares_a_cell else UNBOUNDED
    is_thickness = not known(units) or any(convertible(units, unit) for unit in _THICKNESS_UNITS)
    for other in others:
        if evidence.shape(other) == (1, *evidence.shape(name)[1:]):
            factor = thickness_factor(evidence.file.units(other), units)
            mismatch = _deviation(totals - factor * evidence.sample(other)[:, 0])
            if mismatch < _NEARLY * of_totals:
                return SumRule((name,), other, within)
    if shares_a_cell or (is_thickness and of_totals < _NEARLY * of_parts):
        return SumRule((name,), "analysed", within)
    return None


def _sums_of_variables(names: Sequence[str], evidence: Evidence) -> Iterator[SumRule]:
    """The smallest sets whose sum is the same in every state, found from the covariances of the variables."""
    departures = [(evidence.sample(name)[1:] - evidence.sample(name)[0]).ravel().astype(np.float64) for name in names]
    covariances = np.array([[one @ other for other in departures] for one in departures])
    left = set(np.flatnonzero(np.diag(covariances)).tolist())
    for size in range(2, len(names) + 1):
        for subset in combinations(sorted(left), size):
            block = covariances[np.ix_(subset, subset)]
            if left.issuperset(subset) and block.sum() < _EXACT**2 * np.trace(block):
                left -= set(subset)
                yield SumRule(tuple(names[number] for number in subset))
