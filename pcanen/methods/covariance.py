"""One ensemble whose covariance is that of several, each at its size and with its share.

    P = (1 - w) (M A M' + q B) + w B

M A M' is the covariance of members that a model or an emulator has moved, and B that of static ones. Q = q B is added
to the moved members as noise, so they carry it on (Hamill and Whitaker 2005). The share w is in the gain alone (Hamill
and Snyder 2000). `tuning.py` finds the numbers, and they are applied here, once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcanen.ensemble.anomalies import Anomalies, ByColumn, Joined, Summed, Variances, centre
from pcanen.methods.parts import FORECASTS, Slot
from pcanen.methods.sources.protocol import Draw
from pcanen.observations.members import observe_forecasts, observe_members, scale_cells, scale_members
from pcanen.observations.operators.streaming import measure_variances
from pcanen.observations.space import ObsSpace
from pcanen.support.arrays import Array, Floats
from pcanen.update.protocol import Prior

_LEAST_SHARE = 1e-8  # a part with no share is still updated, so that its members can go on


@dataclass(frozen=True, eq=False)
class Observed:
    """A part's members, with their HA and, if it was asked for, their size. `goes_on` to the next cycle or not."""

    name: str
    draw: Draw
    obs_anomalies: Array
    variances: Variances | None
    goes_on: bool

    @property
    def has_spread(self) -> bool:
        return self.variances is None or bool(self.variances.squares.any())

    def in_space(self, space: ObsSpace) -> ObsSpace:
        return replace(space, obs_anomalies=self.obs_anomalies)


@dataclass(frozen=True, eq=False)
class Tuning:
    """All that the settings and the innovations choose of the covariance.

    Attributes:
        factors: for each part, the factor on each variable's variance, with a last one for rows of no one variable.
        shares: each part's share.
        additive: q, as the whole state needs it.
        additive_by_column: the q that is added, which is more in some regions; None if there is none anywhere.
        inflation, pattern: factors on the whole covariance: a number, and if it varies, one for each column.
    """

    factors: Sequence[Floats]
    shares: Floats
    additive: float = 0.0
    additive_by_column: Array | None = None
    inflation: float = 1.0
    pattern: Array | None = None


def observe(
    draws: dict[str, Draw], going_on: Sequence[str], space: ObsSpace, mean: Array, *, sizes: bool
) -> tuple[list[Observed], ObsSpace]:
    """Apply H to each part. The first gives the background of the rows that are not linear in the state."""
    parts: list[Observed] = []
    for name, draw in draws.items():
        if name == FORECASTS and space.equivalents is not None:
            obs_anomalies = observe_forecasts(space, mean, draw.anomalies)
            variances = measure_variances(draw.anomalies) if sizes else None
        else:
            observed, variances = observe_members(space, mean, draw.anomalies, variances=sizes)
            obs_anomalies, space = observed.obs_anomalies, space if parts else observed
        parts.append(Observed(name, draw, obs_anomalies, variances, name in going_on))
    return parts, space


def join(
    parts: Sequence[Observed], tuning: Tuning, space: ObsSpace, mean: Array, rng: np.random.Generator
) -> tuple[Prior, ObsSpace, dict[str, Slot]]:
    """The prior, the space with its HA, and where each part is. It uses up the parts' own HA."""
    grid, spaces, scales = space.grid, [], []
    for part, factors in zip(parts, tuning.factors, strict=True):
        factors = tuning.inflation * factors
        spaces.append(scale_members(part.in_space(space), mean, part.draw.anomalies, factors))
        scales.append(np.sqrt(factors[grid.layer_variables]))
    if len(parts) == 1:
        anomalies = parts[0].draw.anomalies
        slots = {parts[0].name: Slot(0, anomalies.members, 1.0)}
        return Prior(mean, anomalies, scales[0], tuning.pattern), scale_cells(spaces[0], tuning.pattern), slots

    ensembles: list[Anomalies] = [
        Joined((part.draw.anomalies,), (scale,)) for part, scale in zip(parts, scales, strict=True)
    ]
    at_rows = [scaled.obs_anomalies for scaled in spaces]
    if (added := tuning.additive_by_column) is not None:
        noise = ByColumn((ensembles[-1],), np.sqrt(added))
        noise_at_rows = scale_cells(replace(spaces[-1], obs_anomalies=at_rows[-1].copy()), added).obs_anomalies
        for number in (number for number, part in enumerate(parts) if part.draw.moved):
            mixtures = draw_mixtures(ensembles[number].members, noise.members, rng)
            ensembles[number] = Summed((ensembles[number], noise), (1.0, mixtures))
            at_rows[number] = at_rows[number] + mixtures @ noise_at_rows

    needed = [number for number, part in enumerate(parts) if part.goes_on or tuning.shares[number]]
    total, start, slots = sum(ensembles[number].members for number in needed), 0, {}
    for number in needed:
        count, share = ensembles[number].members, max(tuning.shares[number], _LEAST_SHARE)
        slots[parts[number].name] = Slot(start, start + count, float(np.sqrt(share * (total - 1) / (count - 1))))
        start += count
    weights = tuple(slot.scale for slot in slots.values())
    obs_anomalies = np.concatenate([weight * at_rows[number] for number, weight in zip(needed, weights, strict=True)])
    prior = Prior(mean, Joined.of([ensembles[number] for number in needed], weights), pattern=tuning.pattern)
    return prior, scale_cells(replace(spaces[0], obs_anomalies=obs_anomalies), tuning.pattern), slots


def draw_mixtures(count: int, members: int, rng: np.random.Generator) -> Floats:
    """Weights (count, members) that give centred draws with the members' covariance."""
    return centre(rng.standard_normal((count, members)) / np.sqrt(members - 1))
