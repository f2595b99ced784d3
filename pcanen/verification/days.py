"""The forecasts of a run of days, scored by the innovations that each day kept."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcanen.cycle.offline.innovations import Innovations
from pcanen.observations.flags import Flag
from pcanen.reports.text import format_time
from pcanen.support.errors import PcanenError, one_of
from pcanen.verification.runs import find_days
from pcanen.verification.scores import Case, Errors, Plan, Sample


def plan_days(runs: Sequence[Any], settings: Mapping[str, Any]) -> Plan:
    """The lead is the usual time between the days, or 0 for a lone one. Days with no time are paired by their cycle."""
    folders = [{_find_time(day.folder): day.folder for day in find_days(run)} for run in runs]
    if not all(folders):
        raise PcanenError("only a folder of days is scored by its own innovations; give observations or truth")
    times = sorted(folders[0])
    first, fates = Innovations.load(folders[0][times[0]]), Counter[str]()
    given = settings["variables"] or list(first.grid["variables"])
    names = [one_of("variables", name, first.grid["variables"]) for name in np.atleast_1d(given).tolist()]
    lead = float(np.median(np.diff([seconds for seconds, _ in times]))) if len(times) > 1 else 0.0

    def compare(days: Sequence[Path]) -> Iterator[Sample]:
        kept = [Innovations.load(folder) for folder in days]
        if kept[0].grid != first.grid:
            raise PcanenError(f"{days[0]} has other variables or levels than the first day; give one run")
        for name, described in kept[-1].grid["variables"].items():
            if name in names and described["units"] != first.grid["variables"][name]["units"]:
                raise PcanenError(f"{days[-1]} analyses {name} in other units; give truth or observations")
        yield _pair([day.select(names) for day in kept], fates)

    wanted = times[settings["skip"] :]
    paired = [time for time in wanted if all(time in run for run in folders)]
    if wanted and not paired:
        raise PcanenError("forecast and reference have no day in common; give runs of the same times")
    cases = [Case(time[1], lead, compare([run[time] for run in folders])) for time in paired]
    return Plan(cases, first.grid, "innovations", first.clock["dated"], lambda: fates, len(wanted) - len(paired))


def _find_time(folder: Path) -> tuple[float, str]:
    """As a number, and in words."""
    clock = Innovations.load(folder).clock
    if clock["seconds"] is None:
        return clock["cycle"], f"cycle {clock['cycle']}"
    return clock["seconds"], format_time(clock["time"])


def _pair(days: Sequence[Innovations], fates: Counter[str]) -> Sample:
    """One day of each run, at the observations that all compared. One that any run accepted counts against all."""
    indexes = []
    for keys in map(Innovations.identify, days):
        indexes.append(pd.MultiIndex.from_arrays([keys, pd.Series(keys).groupby(keys).cumcount()]))
    places = np.array([index.get_indexer(indexes[0]) for index in indexes])
    shared = places[:, (places >= 0).all(axis=0)]
    accepted = np.any([day.columns["flag"][rows] != Flag.OUTLIER for day, rows in zip(days, shared, strict=True)], 0)
    fates.update({"scored": int(accepted.sum()), "outlier": int(np.sum(~accepted))})
    fates["that only one run has"] += sum(len(index) - shared.shape[1] for index in indexes)
    runs = [
        {name: column[rows] for name, column in day.columns.items()}
        for day, rows in zip(days, shared[:, accepted], strict=True)
    ]
    errors = [Errors.of_gaussian(-run["innovation"], run["spread"]) for run in runs]
    first = runs[0]
    return Sample(first["layer"], first["position"], np.ones(len(first["layer"])), first["error"] ** 2, errors)
