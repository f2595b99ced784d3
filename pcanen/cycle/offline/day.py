"""One day's analysis, from opened files to arrays: read, time, analyse, repair, and carry on."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pcanen.cycle.constraints.repairs import Repairs
from pcanen.cycle.constraints.rules import Rules
from pcanen.cycle.offline import auto, choices, summary
from pcanen.cycle.offline.callables import without_layer_axis
from pcanen.cycle.offline.carried import Carried, Clock, land_of, memory_alone, open_previous, places_of
from pcanen.cycle.offline.day_observations import read_day
from pcanen.cycle.offline.forecasts import Forecasts, open_forecasts
from pcanen.cycle.offline.innovations import Innovations
from pcanen.cycle.offline.physical import check_network, read_rules
from pcanen.cycle.offline.request import AUTO, Request
from pcanen.cycle.offline.smoothed import match_forecasts
from pcanen.cycle.offline.timing import DAY, RowTimes, Schedule, check_window, estimate_cycle, schedule_rows, step_of
from pcanen.cycle.smoother import check_smooth
from pcanen.cycle.step import step
from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.store import Store, set_aside
from pcanen.files.coast import find_coast, list_fields
from pcanen.files.dates import add_seconds
from pcanen.files.forcing import open_forcing
from pcanen.files.observations import ObservationTable
from pcanen.files.readers.registry import load_types
from pcanen.geometry.grid import Grid
from pcanen.geometry.locations import Locations
from pcanen.methods.adaptive.bias import BiasState
from pcanen.methods.analysis import Analysis
from pcanen.methods.background import Background
from pcanen.methods.build import check_settings, from_settings
from pcanen.methods.presets import needs_library
from pcanen.migrations.defaults import day_as_begun
from pcanen.networks.network import Network
from pcanen.observations.flags import Flag
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, noting_warnings, whole
from pcanen.support.folders import Folder
from pcanen.support.provenance import versions
from pcanen.support.storage import plain
from pcanen.support.streams import Stream, generator
from pcanen.tiles.client import cluster

_FOR_A_FORECAST = ("library", "layout", "periodic", "bounds", "seed")
_ON_THE_EDGE = "rows_on_the_edge"


@dataclass(frozen=True, eq=False)
class Outcome:
    """An analysis as arrays.

    `states` is (members, len(met), *grid.shape): each forecast's analysis at each of its times that
    observations met, and `mean` is their mean. `increment` and `spread` are the mean's, at the last of those.
    `used` is where the observations that counted are. `correction` is what the forecast got for the model's error.
    """

    forecasts: Forecasts
    grid: Grid
    met: list[int]
    states: Store
    mean: Array
    repairs: Repairs
    increment: Array
    spread: Array
    correction: Array | None
    table: pd.DataFrame
    used: Locations
    innovations: Innovations
    coast: Array | None
    summary: dict[str, Any]
    carried: Carried


@dataclass(frozen=True, eq=False)
class _Day:
    """The inputs, opened and checked. `last` is the previous analysis on today's grid.

    `encoded` is `forecasts.states` in the variables of the analysis, as the schedule's observations are.
    """

    settings: dict[str, Any]
    forecasts: Forecasts
    given: ObservationTable
    schedule: Schedule
    grid: Grid
    rules: Rules
    encoded: Store
    forcing: Forcing
    clock: Clock
    last: Analysis | None
    coast: Array | None


def run(request: Request, folder: Folder | None = None) -> Outcome:
    """The inputs and settings are checked before a network is trained. Only training writes to `folder`."""
    with noting_warnings() as warned:
        outcome = _run(request, folder)
    return replace(outcome, summary=outcome.summary | {"warnings": warned})


def _run(request: Request, folder: Folder | None) -> Outcome:
    load_types(request.observations)  # a wrong type is refused before anything is read
    previous = open_previous(request.previous, folder)
    if request.method["name"] == AUTO and (name := auto.choose_before_reading(request, previous)):
        request = request.with_preset(name)
    if previous is not None:
        previous.check_method(choices.lasting_settings(request.method))
        request = choices.keep_network(request, previous)
        request = replace(request, method=day_as_begun(request.method, previous.method))
    to_train = request.method["name"] != AUTO and choices.network_to_train(request.method)
    day = _open_day(request, dict(request.method), previous)
    transforms = day.rules.transforms
    library = transforms.encode_library(day.forecasts.inputs.library)

    if to_train:  # a network that is not an emulator moves no members, so it is not trained in vain
        check_smooth(
            request.smooth, day.settings["name"], has_moved_members=day.forecasts.ensemble or to_train == "emulator"
        )

    with cluster(request.workers, request.scheduler):
        if to_train and library is not None:
            day.settings["network"] = choices.train_on_library(to_train, library, day.forcing, request, folder)
        method = from_settings(day.settings, day.grid, library, seed=request.seed)
        moves = day.forecasts.ensemble or method.moves_members
        smooth = check_smooth(request.smooth, day.settings["name"], has_moved_members=moves)
        lasting = choices.lasting_settings(day.settings, members=method.carries_members)
        lasting["transform"] = dict.fromkeys(transforms.logarithms, "log")
        if previous is not None:
            previous.check_method(lasting)
        # A forecast gets the same increment at each time that observations met, unless its grid moves between them.
        met = [day.schedule.analysed] if day.forecasts.inputs.file.moves else day.schedule.records
        forecasts = _take_times(day.forecasts.states, met)
        rng = generator(request.seed, Stream.MEMBERS, day.clock.cycle)
        observations = day.schedule.observations
        stepped = step(
            method,
            day.rules,
            forecasts,
            _background(day),
            observations,
            day.last,
            rng,
            only_states=True,
            diagnose=True,
            smooth=smooth,
        )

    set_aside()
    analysis, mean = stepped.analysis, day.rules.average(stepped.states)
    increment = transforms.subtract(mean[-1], day.rules.average(forecasts[:, -1]))
    spread = transforms.decode_spread(analysis.spread, mean[-1])
    analysis.memory[_ON_THE_EDGE] = day.schedule.on_the_edge
    record = {
        "time": day.clock.time,
        "cycle": day.clock.cycle,
        "missed_cycles": day.clock.missed,
        **summary.score_analysis(
            replace(analysis, spread=spread), increment, day.given.notes + day.schedule.notes, day.grid
        ),
        **day.rules.summarize(stepped.repairs),
        "forecasts": {"used": len(day.forecasts.members), "left_out": day.forecasts.left_out},
        "inputs": day.forecasts.inputs.notes,
        "settings": {"method": method.settings, "seed": request.seed},
        "versions": versions(),
    }
    carried = Carried(
        analysis=analysis if method.carries_members else memory_alone(analysis),
        clock=day.clock,
        method=lasting,
        members=[member.name for member in day.forecasts.members] + list(day.forecasts.left_out),
        layers=list(day.grid.layers or ()),
        places=places_of(day.grid),
        land=land_of(day.grid),
        network=network if isinstance(network := day.settings.get("network"), Network) else None,
        named_network=choices.name_network(day.settings, method.network),
        settings={key: getattr(request, key) for key in _FOR_A_FORECAST} | {"method": day.settings},
        opened=day.forecasts.inputs.opened,
    )
    assert analysis.rows is not None
    return Outcome(
        forecasts=day.forecasts,
        grid=day.grid,
        met=met,
        states=stepped.states,
        mean=mean,
        repairs=stepped.repairs,
        increment=increment,
        spread=spread,
        correction=None if analysis.correction is None else transforms.decode_spread(analysis.correction, mean[-1]),
        table=summary.annotate_table(day.given.table, analysis),
        used=analysis.rows.space.locations[analysis.flags == Flag.USED],
        innovations=Innovations.of(analysis, day.given.observations.values, transforms.logarithms, day.clock),
        coast=day.coast,
        summary=plain(record),
        carried=carried,
    )


def _open_day(request: Request, settings: dict[str, Any], previous: Carried | None) -> _Day:
    whole("seed", request.seed, 0)
    window = check_window(request.window)
    _require_library(request, settings)
    network = choices.given_network(settings)
    forecasts = open_forecasts(
        request.forecast,
        network.find_archive() if request.library is None and network is not None else request.library,
        expected=previous.members if previous else (),
        layout=request.layout,
        variables=request.variables,
        periodic=request.periodic,
        network=network,
        earlier=previous and previous.opened,
    )
    if settings["name"] == AUTO:
        settings = dict(request.with_preset(auto.choose_by_forecasts(request, forecasts)).method)
        _require_library(request, settings)
    inputs = forecasts.inputs
    settings = without_layer_axis(choices.fit_sizes(settings, forecasts), inputs.grid)
    check_settings(settings, inputs.grid)

    offsets = BiasState.load({} if previous is None else previous.analysis.memory)
    given = read_day(request, forecasts, offsets)
    rules = read_rules(forecasts, given.observations, request.bounds, request.transform)
    check_network(request.method, rules.transforms.logarithms)
    encoded = forecasts.states.map(rules.transforms.encode) if rules.transforms.each else forecasts.states
    length = estimate_cycle(forecasts.times, inputs.library, previous.clock if previous else None)
    times = given.times if given.model_times is None else given.model_times
    assimilated = None if previous is None else previous.analysis.memory.get(_ON_THE_EDGE)
    schedule = schedule_rows(
        rules.transforms.encode_equivalents(given.observations),
        RowTimes(times, *given.time_spans or ()),
        replace(forecasts, states=encoded),
        window=window,
        cycle_length=length,
        assimilated=assimilated,
    )
    schedule = replace(schedule, observations=rules.transforms.encode_values(schedule.observations))
    grid = forecasts.grid_at(schedule.analysed)
    clock = Clock.first(forecasts.times, schedule.analysed)
    last = None
    if previous is not None:
        last = previous.analysis_on(grid, forecasts.states.array[0, schedule.analysed])
        if request.smooth:
            last = match_forecasts(last, previous.members, forecasts)
        clock = clock.after(previous.clock, previous.owner, _likely_cycle(settings, step_of(inputs.library), clock))
    forcing = open_forcing(request.forcing, grid, inputs.views[0])
    coast = find_coast(list_fields(inputs.file, forcing, network))
    return _Day(settings, forecasts, given, schedule, grid, rules, encoded, forcing, clock, last, coast)


def _require_library(request: Request, settings: dict[str, Any]) -> None:
    if request.library is None and (needs_library(settings) or choices.network_to_train(settings)):
        raise PcanenError(f"{settings['name']} needs library, a file of past states on the forecast's grid")


def _background(day: _Day) -> Background:
    at, clock, times = day.schedule.analysed, day.clock, day.forecasts.times
    return Background(
        forecasts=day.encoded[:, at],
        season=day.forecasts.season_at(at),
        elapsed=clock.elapsed,
        cycles=1 + clock.missed,
        time=clock.seconds,
        interval=clock.elapsed,
        start_date=add_seconds(times[at], -clock.elapsed)
        if times is not None and clock.dated and clock.elapsed
        else None,
        forcing=day.forcing,
    )


def _take_times(states: Store, times: list[int]) -> Store:
    """Of `states` (members, times, *grid.shape). Neighbouring times need no copy."""
    if times[-1] - times[0] == len(times) - 1:
        return states[:, times[0] : times[-1] + 1]
    return states.map(lambda batch: batch[:, times])


def _likely_cycle(settings: dict[str, Any], archive_step: float | None, clock: Clock) -> float | None:
    """A cycle's length before a run has shown it. Output that is stored several times a day says little of it."""
    if archive_step is None or settings.get("dt") is not None:
        return None
    length = archive_step * (settings.get("passes") or 1)
    return max(length, DAY) if clock.dated else length
