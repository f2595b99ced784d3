"""The one step under `analyze`, `assimilate` and `twin`: analyse the forecasts, and make the results physical."""

from dataclasses import dataclass, replace

import numpy as np

from pcanen.cycle import smoother
from pcanen.cycle.constraints.repairs import Repairs
from pcanen.cycle.constraints.rules import Rules
from pcanen.ensemble.store import Store, set_aside
from pcanen.geometry.halo import with_equal_halo
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.method import Method
from pcanen.methods.obs_diagnostics import replace_mean
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Stepped:
    """`states` is each forecast's analysis, (forecasts, times, *grid.shape), as the model is to be given it."""

    analysis: Analysis
    states: Store
    repairs: Repairs


def step(
    method: Method,
    rules: Rules,
    forecasts: Store,
    background: Background,
    observations: Observations,
    previous: Analysis | None,
    rng: np.random.Generator,
    *,
    keep_members: bool = False,
    only_states: bool = False,
    diagnose: bool = False,
    smooth: int = 0,
) -> Stepped:
    """One cycle's analysis. Its `analysis` is the next cycle's `previous`.

    Args:
        forecasts: (count, times, *grid.shape), in the model's own variables. Each time gets the increment of the last.
        background, observations: at that last time, and in the variables of the analysis, such as logarithms.
        only_states: the caller goes on from `states`. Members that no source needs then give their room to those.
        smooth: how many earlier analyses are corrected too. They are in `analysis.lagged`.
    """
    background, previous = replace(background, limits=rules.limits), smoother.within_lag(previous, smooth)
    analysis = method.update_background(
        background, observations, previous, rng, keep_members=keep_members, diagnose=diagnose
    )
    set_aside()
    is_spare = only_states and not (method.carries_members or smooth)
    states = _add_increments(method, analysis, forecasts, rules, analysis.members[:, None] if is_spare else None)
    if is_spare:
        analysis = replace(analysis, members=analysis.members[:0])
    set_aside()
    repairs = rules.repair(states, forecasts)
    if repairs.each or rules.transforms.each:
        analysis = replace_mean(analysis, states[:, -1].map(rules.transforms.encode).mean())
    if smooth:
        analysis = smoother.carry_on(method, rules, analysis, rules.average(states)[-1], background.time, smooth)
    return Stepped(analysis, states, repairs)


def _add_increments(method: Method, analysis: Analysis, forecasts: Store, rules: Rules, spare: Store | None) -> Store:
    def add_increment(start: Array, forecast: Array) -> Array:
        before = rules.transforms.encode(forecast)
        member = with_equal_halo(method.grid, before[-1], start)[None]
        if len(before) > 1:
            member = before + (member - before[-1])
        return rules.transforms.decode(member, before, forecast)

    return Store.of(map(add_increment, method.each_start(analysis), forecasts), len(forecasts), spare)
