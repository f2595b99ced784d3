"""The members ride along the true forecast: cycle after cycle of the method itself, with no observations."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcanen.ensemble.store import Store
from pcanen.files.dates import add_seconds, seasons_of
from pcanen.forecasting.long_run import START_AGAIN, LongRun, Record
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.lagged import moved_members
from pcanen.methods.parts import FORECASTS, Slot
from pcanen.methods.sources.emulated import EmulatedMembers, EmulatedState
from pcanen.observations.table import Observations
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError
from pcanen.support.progress import track
from pcanen.support.streams import Stream, generator

_TRUSTED = 0.5  # the share of a cycle's change that an emulator may miss, if it is to judge where a run began
_CLEARLY = 2.0  # times a squared distance


def ride_along(run: LongRun) -> Iterator[tuple[Array, Store]]:
    """For each record, its state and the members' anomalies, which are in the variables of the analysis."""
    encode = run.rules.transforms.encode
    analysis = replace(run.previous.analysis_on(run.method.grid, encode(run.read(run.records[0]))), lagged=())
    _check_start(run, analysis)
    last, before = analysis, None
    for number in track(range(len(run.records)), "Moving the members"):
        record = run.records[number]
        state = run.read(record)
        for cycle, background in _list_cycles(run, before, record):
            # Where the run stored nothing, the emulator carries its last state on.
            mean = encode(state) if cycle == record.cycles else _emulator(run).advance(last.mean[None], background)[0]
            last = _move(run, analysis, last, replace(background, forecasts=Store(mean[None])), cycle)
        members = moved_members(run.method.parts, last)
        yield state, next(part for name, part in members.items() if name != FORECASTS)
        before = record


def _move(run: LongRun, analysis: Analysis, last: Analysis, background: Background, cycle: int) -> Analysis:
    """One cycle on. What the method has estimated, such as the size of its noise, stays as it was at the `analysis`."""
    rng = generator(run.previous.settings["seed"], Stream.MEMBERS, run.previous.clock.cycle, cycle)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no observation is usable")
        moved = run.method.update_background(
            background, Observations([], [], 1.0), last, rng, keep_members=False, diagnose=False
        )
    memory = {key: value for key, value in analysis.memory.items() if key != f"rows_of_{FORECASTS}"}
    for part in run.method.parts:
        if (slot := Slot.load(moved.memory, part.name)) is not None:
            slot.store(memory, part.name)
    return replace(moved, mean=background.forecasts.array[0], memory=memory)


def _list_cycles(run: LongRun, before: Record | None, record: Record) -> Iterator[tuple[int, Background]]:
    """The number and the time of each cycle from one record, or from the analysis, to the next."""
    clock, (done, lead) = run.previous.clock, (0, 0.0) if before is None else (before.cycles, before.lead)
    assert clock.seconds is not None
    for cycle in range(done + 1, record.cycles + 1):
        length = (record.lead - lead) / (record.cycles - done)
        early = (record.cycles - cycle) * length
        time, nothing = clock.seconds + record.lead - early, Store(np.empty(0))
        background = Background(nothing, None, length, 1, time, length, forcing=run.forcing, limits=run.rules.limits)
        if clock.dated:
            date = add_seconds(record.time, -early)
            season = seasons_of(np.array([date]))
            assert season is not None
            background = replace(background, season=season.item(), start_date=add_seconds(date, -length))
        yield cycle, background


def _emulator(run: LongRun) -> EmulatedMembers:
    return next(part.source for part in run.method.parts if isinstance(part.source, EmulatedMembers))


def _check_start(run: LongRun, analysis: Analysis) -> None:
    """Refuse a run that is clearly from another state, or from the one that the analysis corrected.

    If its first record is later than the analysis, both of those are moved there by the emulator, if that is any good.
    """
    first, skill = run.records[0], EmulatedState.load(analysis.memory, "emulated.")
    if first.cycles and (skill is None or skill.unexplained > _TRUSTED):
        return
    starts = np.stack([analysis.mean, analysis.forecast])
    for _, background in _list_cycles(run, None, first):
        starts = _emulator(run).advance(starts, background)

    def measure(field: Array) -> Array:
        return np.square(field, dtype=np.float64).reshape(len(run.method.grid.wet), -1).sum(axis=1)

    to_analysis, to_background = map(measure, run.rules.transforms.encode(run.read(first)) - starts)
    allowed = _CLEARLY * measure(starts[0] - analysis.mean) + measure(analysis.spread)
    corrected = measure(starts[0] - starts[1]) > 0
    if np.sum(_CLEARLY * to_background < to_analysis, where=corrected) > corrected.sum() / 2:
        raise PcanenError(f"the forecast follows the state that {run.previous.owner} corrected; {START_AGAIN}")
    if np.sum(to_analysis > allowed, where=allowed > 0) > np.count_nonzero(allowed) / 2:
        raise PcanenError(f"the forecast's first state is far from where {run.previous.owner} leads; {START_AGAIN}")
