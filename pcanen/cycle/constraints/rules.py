"""All that one analysis must obey: what is stated first, and then what the forecasts and the library show."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcanen.cycle.constraints.bounds import Bounds, LearnedLimit
from pcanen.cycle.constraints.codes import Code, find_codes
from pcanen.cycle.constraints.contents import build_content, find_contents
from pcanen.cycle.constraints.evidence import Evidence
from pcanen.cycle.constraints.protocol import Constraint
from pcanen.cycle.constraints.repairs import Repairs, repair_states
from pcanen.cycle.constraints.seawater import Freezing, find_seawater, is_liquid
from pcanen.cycle.constraints.stability import build_stability, is_stratified
from pcanen.cycle.constraints.statements import UNBOUNDED, Range, Statements, parse_bounds, with_transform
from pcanen.cycle.constraints.sums import build_sum, find_sums
from pcanen.cycle.constraints.transforms import Transform, Transforms, build_direction, build_logarithm, find_turn
from pcanen.ensemble.store import Store
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Rules:
    """The variables in which a state is analysed, and its constraints in the order in which they are applied."""

    transforms: Transforms
    constraints: Sequence[Constraint]

    def repair(self, analyses: Store, forecasts: Store) -> Repairs:
        """Both are (members, times, *grid.shape). `analyses` is changed in place."""
        return repair_states(self.constraints, analyses, forecasts, self.transforms.grid)

    def average(self, members: Store) -> Array:
        """The mean of the members' states. A direction has its circular mean, and a code the first member's value."""
        if len(members) == 1:
            return members.array[0]
        mean = self.transforms.average(members)
        for constraint in self.constraints:
            if isinstance(constraint, Code):
                cells: Any = (..., constraint.layers, *[slice(None)] * (len(self.transforms.grid.shape) - 1))
                mean[cells] = members.member(0)[cells]
        return mean

    def limits(self) -> Floats:
        """The least and the greatest value of each layer, (2, layers), in the variables that are not transformed."""
        grid = self.transforms.grid
        limits = np.repeat([[-np.inf], [np.inf]], grid.stacked_shape[0], axis=1)
        transformed = {transform.name for transform in self.transforms.each}
        for rule in self.constraints:
            if isinstance(rule, Bounds | LearnedLimit) and rule.name not in transformed:
                layers = grid.variables[rule.name]
                limits[:, layers] = limits[:, layers].clip(rule.low, rule.high)
        return limits

    def summarize(self, repairs: Repairs) -> dict[str, Any]:
        """The summary's keys."""
        bounded = [constraint.name for constraint in self.constraints if isinstance(constraint, Bounds)]
        rules = [transform.describe() for transform in self.transforms.each]
        rules += [constraint.describe() for constraint in self.constraints]
        return {
            "bounded": {name: repairs.count(Bounds.kind, name) for name in bounded},
            "constraints": [rule for rule in dict.fromkeys(rules) if rule],
            "repairs": repairs.summary(),
        }


def find_rules(
    evidence: Evidence,
    statements: Statements,
    implied: Mapping[str, Range],
    observations: Observations,
    *,
    bounds: Any = None,
    transform: Any = None,
) -> Rules:
    """Statements of variables that are not analysed are passed over.

    Args:
        implied: the ranges that the file gives or implies.
        observations: a variable that has any is no code.
        bounds, transform: the settings of `analyze`.
    """
    variables = [name for name, layers in evidence.grid.variables.items() if evidence.grid.wet_counts[layers].any()]
    statements = with_transform(statements, transform, evidence.grid.variables)
    given = parse_bounds(bounds, evidence.grid.variables)
    stated_ranges = {**statements.bounds, **given}
    open_names = [name for name in variables if statements.learn and name not in statements.free]

    transforms = list(_find_transforms(statements, variables, open_names, evidence))
    directions = {transform.name for transform in transforms} - set(statements.transform)
    may_be_codes = set(open_names) - statements.names - {*given, *directions}
    codes = [name for name in variables if name in statements.codes]
    codes += find_codes([name for name in variables if name in may_be_codes], evidence, observations)
    open_names = [name for name in open_names if name not in directions and name not in codes]

    ranges = {name: ends for name, ends in {**implied, **stated_ranges}.items() if name in variables}
    clips = [
        Bounds(name, evidence.layers(name), evidence.wet(name), *ends, always=name in given)
        for name, ends in ranges.items()
    ]
    limits = _find_limits([name for name in open_names if name not in stated_ranges], implied, evidence)
    joint = [
        *_find_parts(statements, variables, open_names, evidence),
        *_find_water(statements, open_names, given, evidence),
    ]
    last_clips = [clip for clip in clips if clip.always and any(clip.name in rule.variables for rule in joint)]
    unchanged = [Code(name, evidence.layers(name)) for name in codes]
    return Rules(Transforms(evidence.grid, transforms), [*unchanged, *clips, *limits, *joint, *last_clips])


def _find_transforms(
    statements: Statements, variables: Sequence[str], open_names: Sequence[str], evidence: Evidence
) -> Iterator[Transform]:
    for name in variables:
        if name in statements.transform:
            yield build_logarithm(name, evidence)
        elif name in statements.directions:
            yield build_direction(name, statements.directions[name], evidence)
        elif name in open_names and name not in statements.names and (turn := find_turn(name, evidence)):
            yield build_direction(name, turn, evidence)


def _find_limits(names: Sequence[str], implied: Mapping[str, Range], evidence: Evidence) -> Iterator[LearnedLimit]:
    """Where the forecasts reach an implied bound, there is no other to learn."""
    for name in names:
        (low, high), (least, most) = implied.get(name, UNBOUNDED), evidence.forecast_ranges[name]
        if low < least:
            yield LearnedLimit(name, 1, evidence)
        if high > most:
            yield LearnedLimit(name, -1, evidence)


def _find_parts(
    statements: Statements, variables: Sequence[str], open_names: Sequence[str], evidence: Evidence
) -> Iterator[Constraint]:
    """The sums of areas and thicknesses, and then what the areas hold."""
    contents = {name: area for area, names in statements.contents.items() for name in names}
    contents = {name: area for name, area in contents.items() if name in variables and area in variables}
    contents |= dict(find_contents([name for name in open_names if name not in contents], evidence))
    sums = [rule for rule in statements.sums if set(rule.of) <= set(variables)]
    summed = {name for rule in sums for name in rule.of}
    sums += find_sums([name for name in open_names if name not in summed and name not in contents], evidence)
    yield from (build_sum(rule, evidence) for rule in sums)
    yield from (build_content(name, area, evidence) for name, area in contents.items())


def _find_water(
    statements: Statements, open_names: list[str], given: Collection[str], evidence: Evidence
) -> Iterator[Constraint]:
    rule, forecast = statements.seawater, evidence.forecasts.array[0]
    for water in find_seawater(rule, open_names, evidence):
        has_range = water.temperature in given or water.temperature in statements.bounds
        if rule.freezing or (rule.freezing is None and not has_range and is_liquid(water, evidence)):
            yield Freezing(water)
        if len(water.layers) > 1 and rule.stable is not False:
            stability = build_stability(water, rule.equation_of_state, forecast)
            if rule.stable or is_stratified(stability, forecast):
                yield stability
