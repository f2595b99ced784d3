"""A long run of the model, opened beside the analysis that it started from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcanen.cycle.constraints.rules import Rules
from pcanen.cycle.offline import choices
from pcanen.cycle.offline.callables import without_layer_axis
from pcanen.cycle.offline.carried import Carried, open_previous
from pcanen.cycle.offline.forecasts import Forecasts, Member
from pcanen.cycle.offline.physical import read_rules
from pcanen.cycle.offline.timing import is_dated
from pcanen.ensemble.forcing import Forcing
from pcanen.ensemble.store import Store
from pcanen.files.cf.times import lead_times
from pcanen.files.dates import format_time, seconds_of
from pcanen.files.forcing import open_forcing
from pcanen.files.inputs import Inputs, open_inputs
from pcanen.methods.build import from_settings
from pcanen.methods.method import Method
from pcanen.observations.table import Observations
from pcanen.support import settings as configs
from pcanen.support.arrays import Array
from pcanen.support.errors import PcanenError, warn
from pcanen.support.folders import Folder, named_paths

START_AGAIN = "give the run that started from that analysis"
_SLACK = 0.15  # of a cycle, by which a record may miss a whole number of them
_SAME_TIME = 1e-4  # of a cycle
_NO_UPDATE = {"forecasts": 1, "outlier_threshold": None, "model_error": None}
_NO_UPDATE |= dict.fromkeys(("radius", "vertical_radius", "wavelength", "large_radius", "checks"))


class Record(NamedTuple):
    """One of the run's states: its `row` in `Inputs.states`, and its time after the analysis, also in `cycles`."""

    row: int
    time: Any
    lead: float
    cycles: int


@dataclass(frozen=True, eq=False)
class LongRun:
    """`records` are the states that are whole cycles after the analysis, in order."""

    inputs: Inputs
    records: list[Record]
    previous: Carried
    method: Method
    rules: Rules
    forcing: Forcing

    def read(self, record: Record) -> Array:
        return _read_state(self.inputs, record)

    def name_leads(self) -> list[str]:
        leads = [record.lead for record in self.records]
        return [f"+{lead / 3600:g} h" if self.previous.clock.dated else f"+{lead:g}" for lead in leads]


def open_long_run(settings: Mapping[str, Any], folder: Folder | None) -> LongRun:
    previous = open_previous(settings["previous"], folder)
    if previous is None or previous.method.get("source") != "emulated":
        whose = "none is given" if previous is None else f"{previous.owner} is from {previous.method['name']}"
        raise PcanenError(f"forecast needs the members of an analysis by method=emulated, and {whose}; cycle with that")
    given = previous.settings
    method = configs.load("method", previous.method["name"], {}) | dict(given["method"]) | _NO_UPDATE
    method["network"] = _choose_network(settings["network"], previous)
    network = choices.given_network(method)
    library = _choose_library(settings["library"], previous)
    inputs = open_inputs(
        settings["forecast"],
        network.find_archive() if library is None and network is not None else library,
        variables=list(dict.fromkeys(layer.variable for layer in previous.layers)),
        periodic=given.get("periodic"),
        network=network,
        layout=given.get("layout"),
        earlier=previous.opened,
    )
    for name, reason in inputs.unreadable.items():
        raise PcanenError(f"{name} of the forecast cannot be used: {reason}")
    records = _choose_records(inputs, previous)

    first = Store(_read_state(inputs, records[0])[None, None])
    as_forecast = Forecasts(inputs, [Member("", 0, (0,))], first, None, None, {}, in_library=False)
    rules = read_rules(as_forecast, Observations([], [], 1.0), _bounds_of(given), previous.method.get("transform"))
    if settings["network"] is not None:
        method = without_layer_axis(method, inputs.grid)
    built = from_settings(method, inputs.grid, rules.transforms.encode_library(inputs.library), seed=given["seed"])
    forcing = open_forcing(settings["forcing"], inputs.grid, inputs.views[0])
    return LongRun(inputs, records, previous, built, rules, forcing)


def _bounds_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A summary spells out an infinite bound."""
    bounds = settings.get("bounds") or {}
    return {name: [None if end in ("inf", "-inf") else end for end in ends] for name, ends in bounds.items()}


def _read_state(inputs: Inputs, record: Record) -> Array:
    return inputs.grid.state(f"the forecast for {format_time(record.time)}", inputs.states.member(record.row))


def _choose_network(given: Any, previous: Carried) -> Any:
    if given is not None:
        return given
    if callable(used := previous.settings["method"].get("network")):
        return used
    if (network := previous.find_network()) is None:
        raise PcanenError(f"{previous.owner} does not hold what moved its members; give network again")
    return network


def _choose_library(given: Any, previous: Carried) -> Any:
    """The noise was sized for the analysis's own library, so no other stands in for it unasked."""
    used = previous.settings.get("library")
    if given is not None or used is None:
        return given
    if previous.opened is None and not any(named_paths(used)):
        raise PcanenError(f"{previous.owner} used the library {used}, which is not found from here; give library")
    return used


def _choose_records(inputs: Inputs, previous: Carried) -> list[Record]:
    clock, stamps = previous.clock, [file.times() for file in inputs.files]
    if clock.seconds is None or any(times is None or is_dated(times) != clock.dated for times in stamps):
        raise PcanenError(f"the forecast and {previous.owner} do not both have times; give each state its time")
    times = np.concatenate([times for times in stamps if times is not None])
    leads = seconds_of(times) - clock.seconds
    if len(np.unique(leads)) < len(leads):
        raise PcanenError("the forecast has several states for one time; give one run, and not an ensemble")
    if leads.max() <= 0:
        raise PcanenError(f"the forecast ends no later than {previous.owner}, for {clock.time}; {START_AGAIN}")
    step = clock.step or float(leads[leads > 0].min())
    if np.abs(leads).min() > _SAME_TIME * step and abs(start := _find_start(inputs, leads)) > _SAME_TIME * step:
        side = "before" if start < 0 else "after"
        raise PcanenError(f"the forecast starts {side} {previous.owner}, which is for {clock.time}; {START_AGAIN}")

    records = []
    for cycles in np.unique(np.rint(leads[leads > -_SAME_TIME * step] / step)).astype(int).tolist():
        row = int(np.abs(leads - cycles * step).argmin())
        if abs(leads[row] / step - cycles) <= (_SLACK if cycles else _SAME_TIME):
            records.append(Record(row, times[row], float(leads[row]), cycles))
    if not records or not records[-1].cycles:
        raise PcanenError("none of the forecast's states is a whole number of cycles after the analysis; store such")
    if left_out := int(np.sum(leads > -_SAME_TIME * step)) - len(records):
        warn(f"{left_out} of the forecast's {len(leads)} states are between cycles, and are left out")
    return records


def _find_start(inputs: Inputs, leads: Array) -> float:
    """When a run began, from the analysis on, as far as its files say. Without a word, that is at the analysis."""
    stated = lead_times(inputs.file.roles, inputs.file.records)
    return min(float(leads.min()), 0.0) if stated is None else float(leads[0] - stated[0])
