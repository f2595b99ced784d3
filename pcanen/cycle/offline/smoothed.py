"""The smoother on files: today's forecasts matched to the earlier members, and the smoothed analyses as a dataset."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pcanen.cycle.offline.carried import Clock
from pcanen.cycle.offline.forecasts import Forecasts
from pcanen.ensemble.store import Store
from pcanen.files.dates import add_seconds
from pcanen.files.timeline import Timeline
from pcanen.methods.analysis import Analysis, Lagged
from pcanen.methods.parts import FORECASTS
from pcanen.support.errors import warn


def match_forecasts(last: Analysis, names_then: list[str], forecasts: Forecasts) -> Analysis:
    """`last`, with its lagged true members in the order of today's. One that was left out then has no anomaly.

    `names_then` has those that were used first. Names that change from day to day are matched in their sorted order.
    """
    if not last.lagged or FORECASTS not in last.lagged[-1].members:
        return last
    names = [member.name for member in forecasts.members]
    all_names = [*names, *forecasts.left_out]
    if not set(names) & set(names_then) and len(all_names) == len(names_then):
        names = list(map(dict(zip(sorted(all_names), sorted(names_then), strict=True)).__getitem__, names))
    used_then = names_then[: len(last.lagged[-1].members[FORECASTS])]
    if names == used_then:
        return last
    places = {place: used_then.index(name) for place, name in enumerate(names) if name in used_then}
    if len(places) < 2:
        warn("today's forecasts cannot be matched to the last ones by name, so they correct no earlier analysis")

    def reorder(earlier: Lagged) -> Lagged:
        members = dict(earlier.members)
        if (then := members.pop(FORECASTS, None)) is not None and len(places) > 1:
            matched = then.take(list(places.values()))
            matched.centre()
            members[FORECASTS] = Store.zeros((len(names), *then.shape[1:]), then.dtype)
            for place, member in zip(places, matched, strict=True):
                members[FORECASTS][place].write(member)
        return replace(earlier, members=members)

    return replace(last, lagged=tuple(map(reorder, last.lagged)))


def smoothed_dataset(analysis: Analysis, forecasts: Forecasts, analysed: int, clock: Clock) -> xr.Dataset | None:
    """The earlier analyses that today's has corrected, oldest first. Days with no time are counted by cycle."""
    if not (earlier := analysis.lagged[:-1]):
        return None
    lags = np.arange(len(earlier), 0, -1)
    times, now = np.array([one.time for one in earlier], float), clock.seconds
    if now is None or np.isnan(times).any():
        times = clock.cycle - lags
    elif clock.dated and forecasts.times is not None:
        times = np.array([add_seconds(forecasts.times[analysed], time - now) for time in times])
    first = forecasts.members[0]
    series = Timeline(forecasts.inputs.files[first.file], first.records[analysed], times)
    series.add_states([one.state for one in earlier])
    series.add_states([one.spread for one in earlier], "_spread", "standard deviation")
    return series.dataset.assign_coords(lag=("time", lags, {"long_name": "later analyses that have corrected it"}))
